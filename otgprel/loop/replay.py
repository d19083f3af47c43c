"""Runs a method against the calls that are known, until it needs a new one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otgprel import checks
from otgprel.arrays import Array, own_threads
from otgprel.loop.lane import Lane
from otgprel.loop.sources import whole_points
from otgprel.plans.opening import checking_crashes
from otgprel.plans.study import FINE, Request, Steps, Study
from otgprel.questions.progress import NotConverged

_MOST_IDLE_ROUNDS = 80


class Replay:
    """One run of a method, from the calls known at its start and a seed.

    A method is deterministic given these, so a study resumes by running it again: what it asks
    for is found in the logs, and it arrives where it was, with all its state. If a log holds
    calls that it does not ask for, the replay is `outdated`, and a new one starts from them all.
    """

    def __init__(self, study: Study, lanes: list[Lane]) -> None:
        self.study, self.lanes = study, {lane.source.name: lane for lane in lanes}
        self.fine = self._lane = self.lanes[FINE]
        study.progress.calls = self.fine.calls
        self.ending: tuple[bool, str] | None = None
        self._launched, self._idle_rounds = False, 0

    def launch(self, method: Callable[[Study], Steps], first_points: Array) -> None:
        """Begin with the user's own points, if any, and go on with the method."""
        self._steps = checking_crashes(self.study, method(self.study))
        self.fine.request(
            self.fine.standard_of(whole := whole_points(self.fine.source, first_points)), whole
        )

    def advance(self) -> tuple[str, Array]:
        """A source, and its physical points whose values the method lacks; none at the end."""
        while self.ending is None and not len(self._lane.lacking()):
            self._resume(self._closed())
        return self._lane.source.name, self._lane.lacking()

    @property
    def lags(self) -> bool:
        """Whether a log has calls that the method has not been given."""
        return any(lane.unseen() for lane in self.lanes.values())

    @property
    def outdated(self) -> bool:
        return any(map(self._has_strays, self.lanes.values()))

    @staticmethod
    def _has_strays(lane: Lane) -> bool:
        return bool(lane.unseen() - set(map(lane.answer, lane.wanted)))

    def _closed(self) -> Array:
        margins, is_new = self._lane.close()
        self._idle_rounds, self._lane = 0 if is_new else self._idle_rounds + 1, self.fine
        return margins

    def _resume(self, margins: Array) -> None:
        self.study.progress.calls = self.fine.calls
        try:
            self._check_progress()
            with own_threads():
                request = self._steps.send(margins) if self._launched else next(self._steps)
        except StopIteration as end:
            self.ending = True, end.value
        except NotConverged as end:
            self.ending = False, str(end)
        else:
            points, source = (
                request if isinstance(request, Request) else Request(np.asarray(request))
            )
            self._launched, self._lane = True, self.lanes[source]
            self._lane.request(points)

    def _check_progress(self) -> None:
        if self._idle_rounds > _MOST_IDLE_ROUNDS:
            raise NotConverged(
                "the method keeps asking for points that are known: the output may be noisy or "
                "discontinuous. ActiveReliability allows for noise"
            )
        if len(self.study.design) > checks.MOST_DESIGN_POINTS:
            raise NotConverged(
                f"the design has passed its limit of {checks.MOST_DESIGN_POINTS} points"
            )
