"""The calls of one run: started, collected into the log, and wound down when something is wrong."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from otgprel.arrays import Array
from otgprel.coupling.calls import DESIGN, VOID, Call, checked_call, key
from otgprel.coupling.evaluation import Evaluator
from otgprel.coupling.journal import JournalError
from otgprel.coupling.log import CallLog
from otgprel.events.problem import Problem


class Calling:
    """The runs under way are paid for, so they are collected before any trouble is raised."""

    def __init__(self, evaluator: Evaluator, log: CallLog, role: str, problem: Problem) -> None:
        self._evaluator, self._log, self._role, self._problem = evaluator, log, role, problem
        self._unwritable: JournalError | None = None
        self.failed: list[Call] = []

    @property
    def is_busy(self) -> bool:
        return bool(self._evaluator.points)

    @property
    def is_troubled(self) -> bool:
        return self._evaluator.is_troubled or self._unwritable is not None

    def unstarted(self, points: Array) -> Array:
        started = set(map(key, self._evaluator.points))
        return points[np.array([key(point) not in started for point in points], bool)]

    def start(self, points: Array) -> None:
        """They are journalled first, so that a restart asks for them whatever the machine."""
        try:
            if self._role == DESIGN:
                self._log.hand_out(points)
        except JournalError as error:
            self._unwritable = error
        else:
            self._evaluator.start(points)

    def collect(self) -> None:
        """Wait for at least one run to end."""
        for calls in self._evaluator.collect():
            first = len(self._log.calls)
            try:
                self._log.add(*map(self._as_logged, calls))
            except JournalError as error:
                self._unwritable = error
                self._evaluator.forget_queued()
            new = self._log.calls[first:]
            self.failed += [call for call in new if call.outputs is None and call.role != VOID]

    def raise_if_troubled(self) -> None:
        if self._unwritable is not None:
            raise self._unwritable
        self._evaluator.raise_if_troubled()

    def close(self) -> None:
        with suppress(JournalError):  # the calls stay queued for the next write
            self._log.add(*map(self._as_logged, self._evaluator.abandon()))

    def _as_logged(self, call: Call) -> Call:
        """The log holds the event's own outputs, which are what `tell` is given too."""
        values = call.infinite if call.outputs is None else call.outputs
        if self._problem.folds and values is not None:
            own = checked_call(call.point, self._problem.own_values(values[None])[0])
            call = replace(own, parts=call.outputs)
        return call.in_role(self._role)
