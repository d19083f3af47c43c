"""Learning a curve: one surrogate, a gauge at each point, and calls where the error is largest."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.errors import Estimate, outlook
from otgprel.events.held import HeldSpace
from otgprel.findings.curve import OUT_OF_REACH, Curve
from otgprel.findings.findings import Findings
from otgprel.kriging.cells import snapped
from otgprel.kriging.surrogate import Surrogate
from otgprel.learning import safeguards
from otgprel.learning.committee import Member
from otgprel.learning.conclusion import recent_variation, unexamined
from otgprel.learning.gauge import Gauge
from otgprel.learning.learner import Learner
from otgprel.learning.search import unseen_probability
from otgprel.learning.study import NotConverged, Study

_WATCHED = 2  # points that are assessed at every step
_STATIONS = 7  # points that are assessed when those are done. The others wait for the end.
_SUSPECTED = 0.05  # under this share of predicted failure, a probability is all doubt
_UNLIKELY, _PATIENCE = 1e-5, 6  # a wary probability, and the calls made to find such a failure
_MARKOV = 20.0  # a probability passes so many times its mean one time in twenty at most


@dataclass(eq=False)
class _Point:
    """Its last figures. It is `remote` if the surrogate's mean shows no failure within reach."""

    value: float
    gauge: Gauge
    probability: float = 0.0
    variance: float = 0.0
    error: float = math.inf
    bound: float = 0.0
    is_remote: bool = False

    def note(self, estimate: Estimate) -> None:
        self.probability = estimate.probability
        self.variance = estimate.sampling_variance + estimate.surrogate_variance
        self.error = estimate.relative(estimate.surrogate_variance)

    @property
    def is_open(self) -> bool:
        return not self.bound and self.error >= self.gauge.allowance

    @property
    def urgency(self) -> tuple[bool, bool, bool, float]:
        """Remote points come after the others, whose calls lead towards them."""
        need = self.gauge.wary_probability if self.is_remote else self.error
        return not self.bound, self.is_open, not self.is_remote, need


class CurveLearner(Learner):
    """A curve whose points are values of a held input."""

    def __init__(self, study: Study, name: str, grid: Array) -> None:
        super().__init__(study)
        self._name, self._grid = name, grid
        values = np.unique(grid).tolist()
        self._points = [_Point(value, Gauge(study, self.committee)) for value in values]
        places = np.unique(np.linspace(0, len(values) - 1, _STATIONS).round().astype(int))
        self._stations = [self._points[place] for place in places]
        self._watched, self._searches = self._stations, 0

    def assess(self) -> Estimate:
        self._members, self._estimates = self.committee.members(), dict[_Point, Estimate]()
        self.study.leader = self._members[0].surrogate
        self._assess(self._watched)
        if not (self._worst().is_open and self.study.target):
            self._assess(self._stations)
        if self._worst().bound:
            self._assess(self._points)
        return self._attend()

    def probes(self, known: Array, worth: float, count: int) -> Array:
        """At the rarest point, where the smallest hidden mode would matter."""
        reached = [point for point in self._stations if point.probability and not point.bound]
        rarest = min(reached or [self._worst()], key=lambda point: point.probability)
        surrogate = self._at(rarest.value, self._members[0].surrogate)
        found = self._modes.probes(surrogate, rarest.probability, known, worth, count)
        return snapped(found, surrogate.cells[: len(surrogate.cells) - len(self.study.cells)])

    def choose(self, count: int) -> Array:
        point = self._worst()
        if point.bound:
            raise NotConverged(safeguards.IMPOSSIBLE)
        self._searches += count if point.is_remote else 0
        return point.gauge.teacher.surrogate.snapped(point.gauge.choose(count))

    def refine(self, error: float) -> Estimate:
        self._assess(self._points)
        if self._worst().is_open:
            self._stations = list(dict.fromkeys([*self._stations, self._worst()]))
            return self._attend()
        worst = None
        for point in (point for point in self._points if not point.bound):
            point.note(final := point.gauge.refine(point.error))
            if worst is None or final.variation > worst[1].variation:
                worst = point, final
        if worst is None:
            raise NotConverged(safeguards.IMPOSSIBLE)
        self._estimates = dict([worst])
        return self._attend()

    def conclude(self, final: Estimate) -> str:
        return f"at the worst point, {safeguards.target_met(final, self.study.aim)}"

    def findings(self, findings: Findings, converged: bool) -> Findings:
        """Those of the study as a whole, with the curve."""
        self._assess([] if converged else self._points)
        floor = 0.0 if converged else recent_variation(findings.history, self.study.calls)
        leader, rng = self._members[0].surrogate, np.random.default_rng(len(self.study))
        rows = []
        for point in self._points:
            avoided = 0.0, 0.0
            if leader.avoided is not None:
                seen = outlook(self._at(point.value, leader), self.study.dimension, rng)
                avoided = unexamined(seen, self.study.dimension, rng)
            variance = min(max(point.variance, (floor * point.probability) ** 2), 0.25)
            figures = (0.0, 0.0) if point.bound else (min(point.probability, 1.0), variance)
            is_unseen = not converged and point.is_remote
            unseen = max(avoided[1], unseen_probability(self.study.points, rng) * is_unseen)
            rows.append((*figures, point.bound, avoided[0], unseen))
        table = np.array(rows)[np.unique(self._grid, return_inverse=True)[1]]
        probabilities, variances, bounds = table.T[:3]
        curve = self._curve(
            Curve(self._name, self._grid, probabilities, variances, bounds, table[:, 3:])
        )
        if bounded := [f"{point.value:g}" for point in self._points if point.bound]:
            findings = findings.warning(
                f"At {self._name} = {', '.join(bounded)} the event is impossible or out of reach. "
                "The estimate there is zero, and the upper bound rests on the surrogate alone."
            )
        return replace(findings, surrogate=leader, curve=curve)

    def _curve(self, curve: Curve) -> Curve:
        return curve

    def _at(self, value: float, surrogate: Surrogate) -> Surrogate:
        space = self.study.problem.space
        assert isinstance(space, HeldSpace)
        return surrogate.within(space.cell_at(value))

    def _is_past_plateau(self, value: float) -> bool:
        return False

    def _assess(self, points: list[_Point]) -> None:
        for point in points:
            if point not in self._estimates:
                self._estimates[point] = self._assessed(point, self._members)

    def _assessed(self, point: _Point, members: list[Member]) -> Estimate:
        seen = [replace(each, surrogate=self._at(point.value, each.surrogate)) for each in members]
        point.note(estimate := point.gauge.assess(seen))
        view, wary = estimate.view, point.gauge.wary_probability
        is_remote = view.plug_in < max(_SUSPECTED * view.expected, OUT_OF_REACH)
        if point.is_remote and not is_remote:  # the search has paid
            self._searches = 0
        point.is_remote = is_remote
        given_up = point.is_remote and wary < _UNLIKELY and self._searches >= _PATIENCE
        point.bound = max(_MARKOV * wary, OUT_OF_REACH) if wary < OUT_OF_REACH or given_up else 0.0
        if self._is_past_plateau(point.value):
            point.bound = OUT_OF_REACH
        return estimate

    def _worst(self) -> _Point:
        return max(self._estimates, key=lambda point: point.urgency)

    def _attend(self) -> Estimate:
        """Watch the points that most need calls, and give the estimate of the first."""
        ranked = sorted(self._estimates, key=lambda point: point.urgency)
        self._watched, self.gauge = ranked[-_WATCHED:], ranked[-1].gauge
        return self._estimates[ranked[-1]]


class ExceedanceLearner(CurveLearner):
    """A curve whose points are thresholds on one output."""

    def __init__(self, study: Study, name: str, grid: Array) -> None:
        super().__init__(study, name, grid)
        self._sign = study.problem.signs.item()
        margins = study.problem.margins(grid)
        study.components[0].span = float(margins.min()), float(margins.max())

    def _curve(self, curve: Curve) -> Curve:
        origin = self._sign * self.study.reading.origin
        return replace(curve, rising=self._sign, origin=origin).monotone()

    def _at(self, value: float, surrogate: Surrogate) -> Surrogate:
        level = self._level(value)
        if self._passes(self.study.reading.plateaus()[1], level):  # even the safest output fails
            level = math.inf
        return surrogate.lowered(level / self.study.scales.item())

    def _is_past_plateau(self, value: float) -> bool:
        return not self._passes(self.study.reading.plateaus()[0], self._level(value))

    def _level(self, value: float) -> float:
        return self.study.reading.level(self._sign * value, self.study.problem.strict.item())

    def _passes(self, margin: float, level: float) -> bool:
        on_it = math.isclose(margin, level, rel_tol=1e-12, abs_tol=1e-300)
        return not self.study.problem.strict.item() if on_it else margin < level


def anchor(study: Study, thresholds: Array) -> None:
    """Measure the margins from the middle one of the thresholds that lie among the calls."""
    problem, margins = study.problem, study.margins[study.valid, 0]
    ordered = problem.signs * np.unique(problem.signs * thresholds)  # the rarest first
    levels = problem.margins(ordered)
    among = ordered[(margins.min() < levels) & (levels < margins.max())]
    nearest = ordered[np.argmin(np.abs(levels - np.median(margins)))]
    # From a threshold of zero, the output has no logarithm.
    among = among[among != 0.0] if np.count_nonzero(among) else among
    study.move_threshold(float(among[len(among) // 2] if len(among) else nearest))
