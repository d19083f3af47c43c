"""Learning a quantile: a failure probability whose threshold moves until it is the one asked."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array
from otgprel.criteria.errors import Estimate
from otgprel.findings.findings import Findings
from otgprel.findings.quantile import SCORES, Quantile
from otgprel.kriging.surrogate import Surrogate
from otgprel.learning import safeguards
from otgprel.learning.learner import Learner
from otgprel.learning.study import NotConverged, Requests, Study
from otgprel.sampling.population import Population, classify
from otgprel.sampling.quantiles import Tail

_MOST_AIMS = 8  # each gains about two decades
_NEAR = 0.4  # in the logarithm of the probability: the errors there are those at the quantile
_SURE = 3.0  # deviations


def anchor(study: Study) -> None:
    """Measure the margins from an output in the calls' tail. The levels start from there."""
    margins = study.margins[study.valid, 0]
    distinct = np.unique(margins[np.isfinite(margins)])
    if len(distinct) > 1:
        place = min(max(len(distinct) // 4, 1), len(distinct) - 2)
        study.move_threshold(study.problem.outputs(distinct[place : place + 2].mean()).item())


class QuantileLearner(Learner):
    """`probability` is that of the tail, where the margin is under the level."""

    def __init__(self, study: Study, probability: float) -> None:
        super().__init__(study)
        self._probability, self._level = probability, 0.0
        self._population: Population | None = None
        self._history: dict[int, Array] = {}

    def seek(self) -> Requests:
        return safeguards.complete_design(self.study)

    def assess(self) -> Estimate:
        members = self.committee.members()
        self.study.leader = members[0].surrogate
        for aim in range(_MOST_AIMS):
            is_stuck = self._population is not None and self._move()
            level = self._level / self.study.scales.item()
            lowered = [replace(each, surrogate=each.surrogate.lowered(level)) for each in members]
            estimate = self.gauge.assess(lowered, search=aim > 0)
            self._population = estimate.view.population
            gap = abs(math.log(max(estimate.probability, 1e-300) / self._probability))
            if is_stuck or gap < _NEAR:
                break
        if is_stuck and gap > _SURE * self.study.aim:  # only the side of the probability matters
            shrunk = estimate.surrogate_variance * (_SURE * self.study.aim / gap) ** 2
            estimate = replace(estimate, surrogate_variance=shrunk)
        self._estimate = estimate
        factor = math.exp(1.96 * min(estimate.relative(estimate.surrogate_variance), 2.0))
        levels = self._tail().level(self._probability * np.array([1.0, factor, 1.0 / factor]))
        self._history[self.study.calls] = self._outputs(levels)
        return estimate

    def refine(self, error: float) -> Estimate:
        """The estimate at the quantile itself, which a large population locates."""
        near = self.gauge.refine(error)
        self._population = near.view.population
        self._move()
        view = classify(
            self._leader.lowered(self._level / self.study.scales.item()), self._population
        )
        ratio = view.expected / max(near.probability, 1e-300)
        return Estimate.expected(view, ratio**2 * near.surrogate_variance)

    def conclude(self, final: Estimate) -> str:
        if not np.isfinite(self._outputs(self._tail().level(self._probability))):
            raise NotConverged(
                "the quantile is beyond every finite output: calls that are infinite, or that "
                "fail, have more than the tail's probability"
            )
        return f"at the quantile, {safeguards.target_met(final, self.study.aim)}"

    def findings(self, findings: Findings, level: float, converged: bool) -> Findings:
        """From those of the last estimate, whose errors it takes, to those at the quantile."""
        probability, scale, tail = self._probability, self.study.scales.item(), self._tail()
        ends = np.array([findings.interval(2.0 * ndtr(score) - 1.0) for score in SCORES])
        # If the true probability is higher than the estimate, the true quantile is further out.
        levels = tail.level(probability * findings.probability / np.maximum(ends[:, ::-1], 1e-300))
        if not converged:  # an untested surrogate may err the same way everywhere
            for column, (side, outer) in enumerate(((-1.0, np.minimum), (1.0, np.maximum))):
                shifted = [self._tail(side * score).level(probability) for score in SCORES]
                levels[:, column] = outer(levels[:, column], shifted)
        estimate = self._outputs(tail.level(probability)).item()
        history = [(calls, q, *sorted(rest)) for calls, (q, *rest) in self._history.items()]
        quantile = Quantile(level, estimate, np.sort(self._outputs(levels)), np.array(history))
        problem = self.study.problem
        return replace(
            findings,
            problem=problem.rebuilt(threshold=problem.outputs(np.array(self._level)).item()),
            scales=findings.scales
            / self._leader.components[0].warp.slope(np.array(self._level / scale)),
            quantile=quantile,
        )

    def inherit(self, earlier: QuantileLearner) -> None:
        """Take over the estimates that another learner made on the way."""
        self._history = earlier._history | self._history

    @property
    def _leader(self) -> Surrogate:
        return self.study.last_surrogate()

    def _tail(self, shift: float | None = None) -> Tail:
        assert self._population is not None
        return Tail(self._leader, self._population, np.random.default_rng(len(self.study)), shift)

    def _move(self) -> bool:
        """Go to the quantile's level, and say if a plateau or a jump is in the way."""
        study, reading = self.study, self.study.reading
        wanted = self._tail().level(self._probability).item() * study.scales.item()
        low, high = reading.plateaus()
        if math.isinf(wanted):
            finite = reading.margins[np.isfinite(reading.margins)]
            low, high = max(low, finite.min()), min(high, finite.max())
        self._level = min(max(wanted, low), high)
        study.components[0].span = self._level, self._level
        return bool(self._level != wanted)

    def _outputs(self, levels: Array) -> Array:
        reading, problem = self.study.reading, self.study.problem
        margins = np.clip(levels * self.study.scales.item(), *reading.plateaus())
        return problem.signs.item() * reading.outputs(margins)
