"""Which points come next: the logs of the calls, and the method replayed against them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from otgprel.arrays import Array
from otgprel.coupling.calls import Call, checked_call, key
from otgprel.coupling.log import CallLog
from otgprel.coupling.model import Model
from otgprel.events.problem import Problem
from otgprel.learning.conclusion import History
from otgprel.learning.study import Steps, Study
from otgprel.loop.asynchronous import AsynchronousReplay
from otgprel.loop.coarse import CoarseModel
from otgprel.loop.replay import Replay, lacks_parts
from otgprel.loop.settings import Settings


class Planner(Settings):
    """A method adds `_steps`, a generator of the points it wants."""

    _UNFOLDS = True

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._log = CallLog(len(self._problem.input_names), len(self._problem.value_names))
        self._parts = self._problem.parts() if self._UNFOLDS else None
        self._coarse: CoarseModel | None = None
        self._asks_coarse = self._accepts_change = False
        self._replay: Replay | None = None
        self._replay_revision = 0
        self._earlier_history: History = {}
        self._halt: str | None = None
        self._started = self._duration = 0.0
        self._runs_per_point = 1

    def _steps(self, study: Study) -> Steps:
        raise NotImplementedError

    def getSeed(self) -> int:
        """The seed: the one set, else the journal's, else one drawn from `ot.RandomGenerator`."""
        return self._log.seed if self._seed is None and self._log.seed >= 0 else super().getSeed()

    def getCallsNumber(self) -> int:
        """The calls of the whole study so far, failed and resumed ones included."""
        return len(self._log.calls)

    def getCoarseCallsNumber(self) -> int:
        """The calls of the coarse model, which :meth:`getCallsNumber` and the budget leave out."""
        return len(self._coarse.log.calls) if self._coarse else 0

    def _next_points(self) -> Array:
        """At most a block of points, within the budget."""
        self._asks_coarse = bool(self._coarse and self._coarse.log.outstanding())
        wanted = {key(point): point for point in self._logs()[self._asks_coarse].outstanding()}
        if self._asynchronous or not wanted:
            wanted |= {key(point): point for point in self._advance()}
            self._asks_coarse = bool(self._replay and self._replay.asks_coarse)
        room = self._block_size if self._asks_coarse else self._room()
        hopeless = self._replay and self._replay.study.hopeless
        if wanted and hopeless and not (room and self._has_budget):
            self._halt, room = hopeless, 0
        elif wanted and not room:
            self._halt = (
                f"the budget of {self._budget} calls is spent: "
                "raise it with setMaximumCallsNumber and run again to go on"
            )
        points = list(wanted.values())[: min(self._block_size, room)]
        return np.reshape(points, (-1, len(self._problem.input_names)))

    def _room(self) -> int:
        """The points that the budget can still pay for."""
        return max(self._budget - self.getCallsNumber(), 0) // self._runs_per_point

    def _advance(self) -> Array:
        replay = self._replay
        try:
            if replay is None or self._replay_revision != self._revision or replay.is_blind:
                replay = self._restart(afresh=replay is not None)
            points = replay.advance()
            if replay.outdated:
                points = self._restart(afresh=True).advance()
        except BaseException:
            self._replay = None  # an exception ends a generator; the next one replays the log
            raise
        return points

    def _restart(self, afresh: bool) -> Replay:
        """From all the calls if `afresh`, and else from where the journal says the method began."""
        if self._replay is not None:
            self._earlier_history |= self._replay.study.history
        for log in self._logs():
            log.mark_start(len(log.calls) if afresh else log.start, self.getSeed())
        self._replay, self._replay_revision = self._new_replay(afresh=False), self._revision
        to_compute = self._design if self._design_outputs is None else self._design[:0]
        self._replay.launch(self._steps, to_compute)
        return self._replay

    def _new_replay(self, afresh: bool) -> Replay:
        kind = AsynchronousReplay if self._asynchronous else Replay
        given, problem = self._given(), self._opened()
        if any(lacks_parts(call, problem) for call in [*given, *self._log.calls]):
            problem = self._problem
        rules, seed = self._rules(), self.getSeed()
        starts = [len(log.calls) if afresh else log.start for log in self._logs()]
        replay = kind(problem, rules, self._log, given, starts[0], seed)
        if self._coarse is not None:
            replay.accompany(
                Replay(problem, rules.of_coarse(), self._coarse.log, [], starts[1], seed)
            )
        return replay

    def _opened(self) -> Problem:
        """The parts of a folded event, unless an aid is given for its own output."""
        is_aided = self._use_gradient or self._coarse is not None
        return self._parts if self._parts and not is_aided else self._problem

    def _logs(self) -> list[CallLog]:
        """The fine model's, then the coarse one's."""
        return [self._log, self._coarse.log] if self._coarse else [self._log]

    @contextmanager
    def _exclusive(self, *patience: float) -> Iterator[None]:
        with ExitStack() as locks:
            for log in self._logs():
                locks.enter_context(log.exclusive(*patience))
            yield

    def _given(self) -> list[Call]:
        if self._design_outputs is None:
            return []
        given = map(checked_call, self._design, self._design_outputs)
        return [call.accepting_infinity(self._accept_infinity) for call in given]

    def _model(self) -> Model:
        return Model(self._problem.functions)
