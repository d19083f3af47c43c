"""Which points come next: the logs of the calls, and the method replayed against them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from otgprel.arrays import Array
from otgprel.events.problem import Problem
from otgprel.loop.asynchronous import AsynchronousReplay
from otgprel.loop.lane import Lane
from otgprel.loop.replay import Replay
from otgprel.loop.settings import Settings
from otgprel.loop.sources import Source
from otgprel.plans.study import COARSE, FINE, Rules, Steps, Study
from otgprel.questions.progress import History
from otgprel.responses.responses import Responses
from otgprel.runs.calls import key
from otgprel.runs.log import CallLog


class Planner(Settings):
    """A method adds `_steps`, a generator of the points it wants."""

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._replay: Replay | None = None
        self._replay_revision = 0
        self._earlier_history: History = {}
        self._halt: str | None = None
        self._started = self._duration = 0.0
        self._runs_per_point, self._doubted = 1, set[bytes]()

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
        return len(self._sources[COARSE].log.calls) if COARSE in self._sources else 0

    @property
    def _log(self) -> CallLog:
        return self._sources[FINE].log

    def _next_points(self) -> tuple[Source, Array]:
        """At most a block of points, within the budget. Those that are outstanding come first."""
        fine, points = self._sources[FINE], list[Array]()
        source = next((s for s in reversed(self._sources.values()) if s.log.outstanding()), fine)
        if not source.log.outstanding() or (self._asynchronous and source is fine):
            name, new = self._advance()
            source, points = self._sources[name], list(new)
        wanted = {key(point): point for point in [*source.log.outstanding(), *points]}
        room = self._room() if source is fine else self._block_size
        hopeless = self._replay and self._replay.study.progress.hopeless
        if wanted and hopeless and not (room and self._has_budget):
            self._halt, room = hopeless, 0
        elif wanted and not room:
            self._halt = (
                f"the budget of {self._budget} calls is spent: "
                "raise it with setMaximumCallsNumber and run again to go on"
            )
        points = list(wanted.values())[: min(self._block_size, room)]
        return source, np.reshape(points, (-1, len(source.inputs)))

    def _history(self) -> History:
        return self._earlier_history | (self._replay.study.progress.history if self._replay else {})

    def _room(self) -> int:
        """The points that the budget can still pay for."""
        return max(self._budget - self.getCallsNumber(), 0) // self._runs_per_point

    def _advance(self) -> tuple[str, Array]:
        replay = self._replay
        try:
            is_current = replay is not None and self._replay_revision == self._revision
            if (
                replay is None
                or not is_current
                or (replay.study.responses.problem.folds and not self._learnt().folds)
            ):
                replay = self._restart(afresh=replay is not None)
            wanted = replay.advance()
            if replay.outdated:
                wanted = self._restart(afresh=True).advance()
        except BaseException:
            self._replay = None  # an exception ends a generator; the next one replays the log
            raise
        return wanted

    def _restart(self, afresh: bool) -> Replay:
        """From all the calls if `afresh`, and else from where the journal says the method began."""
        self._earlier_history = self._history()
        for log in (source.log for source in self._sources.values()):
            log.mark_start(len(log.calls) if afresh else log.start, self.getSeed())
        self._replay, self._replay_revision = self._new_replay(afresh=False), self._revision
        self._replay.launch(self._steps, self._design[:0] if self._given() else self._design)
        return self._replay

    def _new_replay(self, afresh: bool) -> Replay:
        problem, rules, lanes = self._learnt(), self._rules(), []
        for name, source in self._sources.items():
            start, given = len(source.log.calls) if afresh else source.log.start, self._given()
            lanes.append(
                Lane(source, problem, given * (name == FINE), start, rules.policy == "raise")
            )
        seed, start = self.getSeed(), lanes[0].calls
        rng = np.random.default_rng(seed if start == 0 else [seed, start])
        study = Study(self._responses(problem, rules, lanes), rules, rng)
        return (AsynchronousReplay if self._asynchronous else Replay)(study, lanes)

    def _responses(self, problem: Problem, rules: Rules, lanes: list[Lane]) -> Responses:
        return Responses(problem, lanes[0].design, rules.families, rules.policy)

    def _opened(self) -> Problem:
        """The one whose functions are run: the parts of a folded event."""
        return self._sources[FINE].parts or self._problem

    def _learnt(self) -> Problem:
        """The same, unless some calls gave only the folded output."""
        opened, calls = self._opened(), [*self._given(), *self._log.calls]
        is_blind = opened.folds and any(map(self._sources[FINE].lacks_parts, calls))
        return self._problem if is_blind else opened

    @contextmanager
    def _exclusive(self, *patience: float) -> Iterator[None]:
        with ExitStack() as locks:
            for source in self._sources.values():
                locks.enter_context(source.log.exclusive(*patience))
            yield
