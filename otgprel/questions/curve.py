"""A curve: one surrogate, a gauge at each point, and calls where the error is largest."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.choice import Criterion
from otgprel.criteria.errors import Estimate, outlook, unexamined
from otgprel.events.held import HeldSpace
from otgprel.findings.curve import OUT_OF_REACH, Curve
from otgprel.findings.findings import Findings
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.verdicts import NOTABLE_SHARE
from otgprel.questions import doubts
from otgprel.questions.gauge import Gauge
from otgprel.questions.probability import Question
from otgprel.questions.progress import NotConverged, Progress
from otgprel.responses.committee import Member
from otgprel.responses.responses import Responses

_STATIONS = 7  # points that are assessed once the watched one is done; the others wait for the end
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

    def unproven(self, least: float) -> float:
        """The variance with a `least` relative error, and out to what caution would expect."""
        gap = (self.gauge.cautious_probability - self.probability) / 1.96
        return max(self.variance, (least * self.probability) ** 2) + gap**2

    @property
    def is_open(self) -> bool:
        return not self.bound and self.error >= self.gauge.allowance

    @property
    def urgency(self) -> tuple[bool, bool, bool, float]:
        """Remote points come after the others, whose calls lead towards them."""
        need = self.gauge.cautious_probability if self.is_remote else self.error
        return not self.bound, self.is_open, not self.is_remote, need


class CurveQuestion(Question):
    """A curve whose points are values of a held input."""

    def __init__(
        self,
        responses: Responses,
        progress: Progress,
        rng: np.random.Generator,
        name: str,
        grid: Array,
    ) -> None:
        super().__init__(responses, progress, rng)
        self._name, self._grid = name, grid
        values = np.unique(grid).tolist()
        self._points = [_Point(value, self._new_gauge()) for value in values]
        places = np.unique(np.linspace(0, len(values) - 1, _STATIONS).round().astype(int))
        self._stations = [self._points[place] for place in places]
        self._watched, self._searches = self._stations, 0

    def assess(self) -> Estimate:
        self._members, self._estimates = self.committee.members(), dict[_Point, Estimate]()
        self.responses.best = self._members[0].surrogate
        self._assess(self._watched)
        if not (self._worst().is_open and self.progress.target):
            self._assess(self._stations)
        if self._worst().bound:
            self._assess(self._points)
        return self._attend()

    def most_exposed(self) -> tuple[Surrogate, float]:
        reached = [point for point in self._stations if point.probability and not point.bound]
        rarest = min(reached or [self._worst()], key=lambda point: point.probability)
        return self._at(rarest.value, self._members[0].surrogate), rarest.probability

    def choose(self, count: int, criterion: Criterion) -> Array:
        point = self._worst()
        if point.bound:
            raise NotConverged(doubts.IMPOSSIBLE)
        self._searches += count if point.is_remote else 0
        return point.gauge.least_sure.surrogate.snapped(point.gauge.choose(count, criterion))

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
            raise NotConverged(doubts.IMPOSSIBLE)
        self._estimates = dict([worst])
        return self._attend()

    def conclude(self, final: Estimate) -> str:
        return f"at the worst point, {doubts.target_met(final, self.progress.aim)}"

    def answer(self, findings: Findings, converged: bool) -> Findings:
        """Those of the study as a whole, with the curve."""
        self._assess([] if converged else self._points)
        design = self.responses.design
        floor = doubts.recent_variation(findings.history, self.progress.calls)
        likeliest, rng = self._members[0].surrogate, np.random.default_rng(len(design))
        rows = []
        for point in self._points:
            own, avoided = self._at(point.value, likeliest), (0.0, 0.0)
            if likeliest.avoided is not None:
                seen = outlook(own, design.dimension, rng)
                avoided = unexamined(seen, design.dimension, rng)
            has_failed = bool(own.quantile(design.points, 0.0).min() <= 0.0)
            variance = point.variance if converged else point.unproven(floor if has_failed else 1.0)
            figures = (min(point.probability, 1.0), min(variance, 0.25))
            figures = (0.0, 0.0) if point.bound else figures
            is_unseen = not converged and (point.is_remote or not has_failed)
            unseen = max(avoided[1], doubts.unseen_probability(design.points, rng) * is_unseen)
            unproven = max(avoided[0], 0.0 if converged else doubts.unproven_part(*figures))
            rows.append((*figures, point.bound, unproven, unseen))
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
        return replace(findings, surrogate=likeliest, curve=curve)

    def _curve(self, curve: Curve) -> Curve:
        return curve

    def _at(self, value: float, surrogate: Surrogate) -> Surrogate:
        space = self.responses.problem.space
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
        view, cautious = estimate.view, point.gauge.cautious_probability
        is_remote = view.plug_in < max(NOTABLE_SHARE * view.expected, OUT_OF_REACH)
        if point.is_remote and not is_remote:  # the search has paid
            self._searches = 0
        point.is_remote = is_remote
        given_up = point.is_remote and cautious < doubts.RARE and self._searches >= doubts.PATIENCE
        point.bound = (
            max(_MARKOV * cautious, OUT_OF_REACH) if cautious < OUT_OF_REACH or given_up else 0.0
        )
        if self._is_past_plateau(point.value):
            point.bound = OUT_OF_REACH
        return estimate

    def _worst(self) -> _Point:
        return max(self._estimates, key=lambda point: point.urgency)

    def _attend(self) -> Estimate:
        """Watch the point that most needs calls, and give its estimate."""
        worst = self._worst()
        self._watched, self.gauge = [worst], worst.gauge
        return self._estimates[worst]


class ExceedanceQuestion(CurveQuestion):
    """A curve whose points are thresholds on one output."""

    def __init__(
        self,
        responses: Responses,
        progress: Progress,
        rng: np.random.Generator,
        name: str,
        grid: Array,
    ) -> None:
        _anchor(responses, grid)
        super().__init__(responses, progress, rng, name, grid)
        (self._output,) = responses.problem.components
        self._sign = self._output.sign
        responses.focus(self._output.margin(grid))

    def _curve(self, curve: Curve) -> Curve:
        origin = self._sign * self.responses.reading.origin
        return replace(curve, rising=self._sign, origin=origin).monotone()

    def _at(self, value: float, surrogate: Surrogate) -> Surrogate:
        level = self._level(value)
        if self._passes(
            self.responses.reading.plateaus()[1], level
        ):  # even the safest output fails
            level = math.inf
        return surrogate.lowered(level / self.responses.scales.item())

    def _is_past_plateau(self, value: float) -> bool:
        return not self._passes(self.responses.reading.plateaus()[0], self._level(value))

    def _level(self, value: float) -> float:
        return self.responses.reading.level(self._sign * value, self._output.strict)

    def _passes(self, margin: float, level: float) -> bool:
        on_it = math.isclose(margin, level, rel_tol=1e-12, abs_tol=1e-300)
        return not self._output.strict if on_it else margin < level


def _anchor(responses: Responses, thresholds: Array) -> None:
    """Measure the margins from the middle one of the thresholds that lie among the calls."""
    (output,), margins = responses.problem.components, responses.margins[:, 0]
    ordered = output.sign * np.unique(output.sign * thresholds)  # the rarest first
    levels = output.margin(ordered)
    among = ordered[(margins.min() < levels) & (levels < margins.max())]
    # From a threshold that every call passes, a plateau would not show as a safe bound.
    gaps = np.abs(levels - np.median(margins))
    nearest = ordered[np.lexsort([gaps, levels >= margins.max()])[0]]
    # From a threshold of zero, the output has no logarithm.
    among = among[among != 0.0] if np.count_nonzero(among) else among
    responses.move_threshold(float(among[len(among) // 2] if len(among) else nearest))
