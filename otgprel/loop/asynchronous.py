"""Runs a method that chooses a new point as soon as a call ends."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otgprel.arrays import Array
from otgprel.coupling.calls import DESIGN, Call, key
from otgprel.learning.study import Steps, Study
from otgprel.loop.replay import Replay

_CONTRADICTION = 3.0  # deviations


class AsynchronousReplay(Replay):
    """The method takes a step whenever fewer than a block of its points are pending.

    It is given the calls one at a time, in the order of the log, so that it can be replayed
    whatever their timing was. Calls that outlast it are kept, and reopen the study only if one
    contradicts its last surrogate.
    """

    def launch(self, method: Callable[[Study], Steps], first_points: Array) -> None:
        super().launch(method, np.vstack([*self._log.start_pending, first_points]))
        self._pending: dict[bytes, tuple[Array, Array]] = {}
        self._cursor, self._is_outdated, self._waits = self.study.calls, False, False
        self._expect_request()

    def advance(self) -> Array:
        """The physical points that are pending; none once the method has ended."""
        while not self._is_outdated:
            free = self.study.rules.block_size - len(self._pending)
            if self.ending is None and free > 0 and not self._waits:
                standard = [point for _, point in self._pending.values()]
                self.study.expect(np.reshape(standard, (-1, self.study.dimension)), free)
                self._resume(self.study.margins[:0])
                self._waits = not self._expect_request() and bool(self._pending)
                self._idle_rounds = 0 if self._pending else self._idle_rounds + 1
            elif self._cursor < len(self._log.calls):
                self._receive(self._log.calls[self._cursor])
                self._cursor += 1
            else:
                break
        wanted = [] if self.ending else [physical for physical, _ in self._pending.values()]
        return np.reshape(wanted, (-1, len(self._problem.input_names)))

    @property
    def outdated(self) -> bool:
        return self._is_outdated

    def _expect_request(self) -> bool:
        """Add the points of the last request to the pending ones, and say if any was new."""
        count = len(self._pending)
        for physical, standard in zip(self._physical, self._request, strict=True):
            known = self.answer(physical)
            if known is None or known not in self._seen:
                self._pending.setdefault(key(physical), (physical, standard))
        self._physical, self._request = self._physical[:0], self._request[:0]
        return len(self._pending) > count

    def _receive(self, call: Call) -> None:
        if call.role != DESIGN or self.answer(call.point) is not call:
            return
        asked = self._pending.pop(key(call.point if call.asked is None else call.asked), None)
        if asked is None:
            self._is_outdated = True
            return
        point = asked[1][None] if call.asked is None else self._standard([call])
        self._waits = False
        if self.ending is None:
            self._take([call], point)
        else:
            self._seen.add(call)
            self._is_outdated = self._contradicts(call, point)

    def _contradicts(self, call: Call, point: Array) -> bool:
        if call.outputs is None:
            return True
        surrogate = self.study.last_surrogate()
        problem = self.study.problem
        side = 1.0 if problem.fails(problem.values_of(call)[None]) else -1.0
        return side * surrogate.quantile(point, -side * _CONTRADICTION).item() > 0.0
