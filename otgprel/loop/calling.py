"""The calls of one run: started, collected into the log, and wound down when something is wrong."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from otgprel.arrays import Array
from otgprel.coupling.evaluation import Evaluator
from otgprel.events.problem import Problem
from otgprel.loop.sources import Source
from otgprel.runs.calls import DESIGN, VOID, Call, key
from otgprel.runs.journal import JournalError


class Calling:
    """The runs under way are paid for, so they are collected before any trouble is raised."""

    def __init__(self, evaluator: Evaluator, source: Source, role: str, problem: Problem) -> None:
        self._evaluator, self.source, self._log = evaluator, source, source.log
        self._role, self._problem = role, problem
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
            try:
                self._log.add(*map(self._as_logged, calls))
            except JournalError as error:
                self._unwritable = error
                self._evaluator.forget_queued()
            new = (call.accepting_infinity(self._log.accepts_infinity) for call in calls)
            self.failed += [call for call in new if call.outputs is None and call.role != VOID]

    def raise_if_troubled(self) -> None:
        if self._unwritable is not None:
            raise self._unwritable
        self._evaluator.raise_if_troubled()

    def close(self) -> None:
        with suppress(JournalError):  # the calls stay queued for the next write
            self._log.add(*map(self._as_logged, self._evaluator.abandon()))

    def _as_logged(self, call: Call) -> Call:
        logged = self.source.logged(call, self._problem)
        return logged.accepting_infinity(self._log.accepts_infinity).in_role(self._role)
