"""Runs a method against the calls that are known, until it needs a new one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otgprel import checks
from otgprel.arrays import Array, own_threads
from otgprel.coupling.calls import DESIGN, VOID, Call, key
from otgprel.coupling.log import CallLog
from otgprel.events.problem import Problem
from otgprel.learning.study import CoarseRequest, NotConverged, Rules, Steps, Study

_MOST_IDLE_ROUNDS = 80
_STANDARD_DIGITS = 9


def lacks_parts(call: Call, problem: Problem) -> bool:
    return bool(problem.folds) and call.outputs is not None and call.parts is None


class Replay:
    """One run of a method, from the calls known at its start and a seed.

    A method is deterministic given these, so a study resumes by running it again: what it asks
    for is found in the log, and it arrives where it was, with all its state. If the log holds
    calls that it does not ask for, the replay is `outdated`, and a new one starts from them all.
    """

    def __init__(
        self, problem: Problem, rules: Rules, log: CallLog, given: list[Call], start: int, seed: int
    ) -> None:
        self._problem, self._log = problem, log
        self._given = {key(call.point): call for call in given}
        self._accepts_failures = rules.policy != "raise"
        rng = np.random.default_rng(seed if start == 0 else [seed, start])
        self.study = Study(problem, rules, rng)
        self._seen: set[Call] = set()
        known = [*given, *log.calls[:start]]
        usable = [call for call in known if call.role != VOID and self.answer(call.point) is call]
        self._take(usable, self._standard(usable))
        self._seen.update(known)
        self.study.calls = start
        self.ending: tuple[bool, str] | None = None
        self._steps: Steps | None = None
        self._request: Array = np.empty((0, 0))  # in standard space
        self._physical: Array = np.empty((0, 0))
        self._launched, self._idle_rounds = False, 0
        self._coarse: Replay | None = None
        self.asks_coarse = False

    def launch(self, method: Callable[[Study], Steps], first_points: Array) -> None:
        """Begin with the user's own points, if any, and go on with the method."""
        self._steps, self._physical = self.study.checking_crashes(method(self.study)), first_points
        self._request = self._round(self._problem.space.to_standard(first_points))

    def answer(self, point: Array) -> Call | None:
        """The call at this point. Under the policy "raise" a failed one is to be made again."""
        call = self._log.answer(point) or self._given.get(key(point))
        return call if call and (call.outputs is not None or self._accepts_failures) else None

    def accompany(self, coarse: Replay) -> None:
        """Pass the method's coarse requests to another replay, which has their log and study."""
        self._coarse, self.study.coarse = coarse, coarse.study

    def advance(self) -> Array:
        """The physical points whose values the method lacks; none once it has ended."""
        while self.ending is None:
            lane = self._coarse if self._coarse and self.asks_coarse else self
            answers = [lane.answer(point) for point in lane._physical]
            calls = [call for call in answers if call is not None]
            if len(calls) < len(answers):
                lacking = zip(lane._physical, answers, strict=True)
                return np.array(list({key(x): x for x, call in lacking if call is None}.values()))
            self._idle_rounds = 0 if set(calls) - lane._seen else self._idle_rounds + 1
            self._resume(lane._answered(calls))
        return self._physical[:0]

    @property
    def is_blind(self) -> bool:
        """Whether the method learns an event's parts, and has been told a call without them."""
        return any(lacks_parts(call, self._problem) for call in self._log.calls)

    @property
    def lags(self) -> bool:
        """Whether the log has calls that the method has not been given."""
        return bool(self._unseen()) or bool(self._coarse and self._coarse.lags)

    @property
    def outdated(self) -> bool:
        lanes = [self, self._coarse] if self._coarse else [self]
        return any(
            lane._unseen() - (set() if self.ending else set(map(lane.answer, lane._physical)))
            for lane in lanes
        )

    def _unseen(self) -> set[Call]:
        new = [call for call in self._log.calls if call.role == DESIGN and call not in self._seen]
        return {call for call in new if self.answer(call.point) is call}

    def _answered(self, calls: list[Call]) -> Array:
        """The margins of the request, which is then closed."""
        points = self._request.copy()
        if rounded := [index for index, call in enumerate(calls) if call.asked is not None]:
            points[rounded] = self._standard([calls[index] for index in rounded])
        self._physical = self._physical[:0]
        return self._take(calls, points)

    def _resume(self, margins: Array) -> None:
        assert self._steps is not None
        try:
            self._check_progress()
            with own_threads():
                request = self._steps.send(margins) if self._launched else next(self._steps)
        except StopIteration as end:
            self.ending = True, end.value
        except NotConverged as end:
            self.ending = False, str(end)
        else:
            self._launched, self.asks_coarse = True, isinstance(request, CoarseRequest)
            lane = self._coarse if self._coarse and self.asks_coarse else self
            points = request.points if isinstance(request, CoarseRequest) else request
            lane._request = self._problem.space.admissible(points)
            lane._physical = self._problem.space.to_physical(lane._request)

    def _check_progress(self) -> None:
        if self._idle_rounds > _MOST_IDLE_ROUNDS:
            raise NotConverged(
                "the method keeps asking for points that are known: the output may be noisy or "
                "discontinuous. ActiveReliability allows for noise"
            )
        if len(self.study) > checks.MOST_DESIGN_POINTS:
            raise NotConverged(
                f"the design has passed its limit of {checks.MOST_DESIGN_POINTS} points"
            )

    def _take(self, calls: list[Call], points: Array) -> Array:
        margins = np.empty((len(calls), len(self._problem.functions)))
        physical = np.reshape(
            [call.point for call in calls], (len(calls), len(self._problem.input_names))
        )
        misplaced = self._problem.space.misplaced(physical, points)
        for call, point, row, lost in zip(calls, points, margins, misplaced, strict=True):
            row[:] = self.study.margins_of(call)
            if not lost:
                self.study.add(point, call)
            elif call not in self._seen:
                self.study.warnings.append(
                    f"The point {self._problem.label(call.point)} is set aside: it lies too far in "
                    "the inputs' tails, or off their values, to have a place in the standard space."
                )
            if call not in self._seen and self._given.get(key(call.point)) is not call:
                self.study.calls += 1
            self._seen.add(call)
        return margins

    def _standard(self, calls: list[Call]) -> Array:
        physical = np.array([call.point for call in calls])
        return self._round(self._problem.space.to_standard(physical))

    @staticmethod
    def _round(points: Array) -> Array:
        return np.round(points, _STANDARD_DIGITS)  # the last digits depend on the units
