"""Runs a method that chooses a new point as soon as a call ends."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otgprel.arrays import Array
from otgprel.loop.replay import Replay
from otgprel.plans.study import FINE, Steps, Study
from otgprel.runs.calls import DESIGN, Call, key


class AsynchronousReplay(Replay):
    """The method takes a step whenever fewer than a block of its points are pending.

    It is given the calls one at a time, in the order of the log, so that it can be replayed
    whatever their timing was; and it waits for what it asks of a cheaper source. Calls that outlast
    it are kept, and reopen the study only if one contradicts its last surrogate.
    """

    def launch(self, method: Callable[[Study], Steps], first_points: Array) -> None:
        super().launch(method, np.vstack([*self.fine.source.log.start_pending, first_points]))
        self._pending: dict[bytes, tuple[Array, Array]] = {}
        self._cursor, self._is_outdated, self._waits = self.fine.calls, False, False
        self._expect_request()

    def advance(self) -> tuple[str, Array]:
        """The physical points that are pending; none once the method has ended."""
        study, calls = self.study, self.fine.source.log.calls
        while not self._is_outdated:
            free = study.rules.block_size - len(self._pending)
            if self._lane is not self.fine:
                if len(lacking := self._lane.lacking()):
                    return self._lane.source.name, lacking
                self._closed()
            elif self.ending is None and free > 0 and not self._waits:
                standard = [point for _, point in self._pending.values()]
                study.design.pending, study.block_size = (
                    np.reshape(standard, (-1, study.dimension)),
                    free,
                )
                self._resume(np.empty((0, 1)))
                if self._lane is self.fine:
                    self._waits = not self._expect_request() and bool(self._pending)
                    self._idle_rounds = 0 if self._pending else self._idle_rounds + 1
            elif self._cursor < len(calls):
                self._receive(calls[self._cursor])
                self._cursor += 1
            else:
                break
        wanted = [] if self.ending else [physical for physical, _ in self._pending.values()]
        return FINE, np.reshape(wanted, (-1, len(self.fine.source.inputs)))

    @property
    def outdated(self) -> bool:
        others = (lane for lane in self.lanes.values() if lane is not self.fine)
        return self._is_outdated or any(map(self._has_strays, others))

    def _expect_request(self) -> bool:
        """Add the points of the last request to the pending ones, and say if any was new."""
        count, lane = len(self._pending), self.fine
        for physical, standard in zip(lane.wanted, lane.standard, strict=True):
            if lane.answer(physical) not in lane.seen:
                self._pending.setdefault(key(physical), (physical, standard))
        lane.request(lane.standard[:0])
        return len(self._pending) > count

    def _receive(self, call: Call) -> None:
        lane, responses = self.fine, self.study.responses
        if call.role != DESIGN or lane.answer(call.point) is not call:
            return
        asked = self._pending.pop(key(call.point if call.asked is None else call.asked), None)
        self._waits, self._is_outdated = False, asked is None
        if asked is not None and self.ending is None:
            lane.take([call], asked[1][None])
            self.study.progress.calls = lane.calls
        elif asked is not None:
            lane.seen.add(call)
            estimate, (point,) = self.study.progress.estimate, lane.place([call], asked[1][None])
            last = responses.best or (estimate.view.surrogate if estimate else responses.fit())
            self._is_outdated = responses.is_contradicted(
                last, point, lane.values_of([call], point[None])[0]
            )
