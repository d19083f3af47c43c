"""The runs of one source, on their way from its log to a design."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otgprel.arrays import Array
from otgprel.events.problem import Problem
from otgprel.loop.sources import Source, whole_points
from otgprel.responses.design import Design
from otgprel.runs.calls import DESIGN, VOID, Call, key

_STANDARD_DIGITS = 9


class Lane:
    """It starts from the `given` calls and the first ones of the log.

    `wanted` is the open request in the source's physical inputs, and `standard` in standard space.
    """

    def __init__(
        self, source: Source, problem: Problem, given: Sequence[Call], start: int, retries: bool
    ) -> None:
        self.source, self._problem, self._retries = source, problem, retries
        space, self._given = problem.space, {key(call.point): call for call in given}
        lacking = np.isin(space.random, np.setdiff1d(problem.solver.inputs, source.inputs))
        blind = space.ignoring(np.flatnonzero(lacking).tolist())
        self.design = Design(problem.sight, problem.solver.width, blind)
        self.seen, self.misplaced, self.calls = set[Call](), list[Array](), 0
        known = [*given, *source.log.calls[:start]]
        self.take([call for call in known if call.role != VOID and self.answer(call.point) is call])
        self.seen.update(known)
        self.calls = start
        self.request(self.design.points[:0])

    def answer(self, point: Array) -> Call | None:
        """The call at this point, unless it failed and is to be made again."""
        call = self.source.log.answer(point) or self._given.get(key(point))
        return call if call and (call.outputs is not None or not self._retries) else None

    def request(self, standard: Array, physical: Array | None = None) -> None:
        space = self.design.space
        self.standard = space.admissible(standard) if physical is None else standard
        self.wanted = (space.to_physical(self.standard) if physical is None else physical)[
            :, self.source.inputs
        ]

    def lacking(self) -> Array:
        points = {key(point): point for point in self.wanted if self.answer(point) is None}
        return np.reshape(list(points.values()), (-1, self.wanted.shape[1]))

    def close(self) -> tuple[Array, bool]:
        """The margins of the request, which has its answers; and whether any was new."""
        calls = [call for call in map(self.answer, self.wanted) if call is not None]
        is_new, margins = bool(set(calls) - self.seen), self.take(calls, self.standard)
        self.request(self.standard[:0])
        return margins, is_new

    def unseen(self) -> set[Call]:
        new = (
            call for call in self.source.log.calls if call.role == DESIGN and call not in self.seen
        )
        return {call for call in new if self.answer(call.point) is call}

    def values_of(self, calls: list[Call], points: Array) -> Array:
        """At their standard points; NaN for those that failed."""
        solver = self._problem.solver
        outputs = np.full((len(calls), len(solver.output_names)), np.nan)
        for row, call in zip(outputs, calls, strict=True):
            if call.outputs is not None and not self.source.is_stale(call):
                row[:] = self.source.seen(call, self._problem).outputs
        physical = self._physical(calls, points)
        solver.check(physical, values := solver.values(physical, outputs))
        return values

    def place(self, calls: list[Call], asked: Array | None = None) -> Array:
        """Their standard points: those `asked`, unless a file has rounded them."""
        points = np.empty((len(calls), self.design.dimension)) if asked is None else asked.copy()
        moved = [i for i, call in enumerate(calls) if asked is None or call.asked is not None]
        physical = whole_points(self.source, np.array([calls[index].point for index in moved]))
        points[moved] = self.standard_of(physical)
        return points

    def standard_of(self, physical: Array) -> Array:
        # The last digits depend on the units.
        return np.round(self.design.space.to_standard(physical), _STANDARD_DIGITS)

    def take(self, calls: list[Call], asked: Array | None = None) -> Array:
        """Add these calls to the design, and give their margins."""
        points = self.place(calls, asked)
        values, physical = self.values_of(calls, points), self._physical(calls, points)
        outputs = len(self._problem.solver.output_names)
        is_lost = self.design.space.misplaced(physical, self.design.snapped(points))
        for call, point, row, lost in zip(calls, points, values, is_lost, strict=True):
            if lost and call not in self.seen:
                self.misplaced.append(call.point)
            elif not (lost or self.source.is_stale(call)):
                seen = self.source.seen(call, self._problem)
                is_whole = seen.gradient is not None and len(seen.gradient) == outputs
                self.design.add(point, row, seen.gradient if is_whole else None)
            self.calls += call not in self.seen and self._given.get(key(call.point)) is not call
            self.seen.add(call)
        return self._problem.margins(values)

    def _physical(self, calls: list[Call], points: Array) -> Array:
        """Of all the inputs: those that the source does not take are as the design has them."""
        physical = whole_points(self.source, np.array([call.point for call in calls]))
        if len(others := np.setdiff1d(np.arange(physical.shape[1]), self.source.inputs)):
            drawn = self.design.space.to_physical(self.design.snapped(points))
            physical[:, others] = drawn[:, others]
        return physical
