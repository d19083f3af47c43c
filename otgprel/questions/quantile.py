"""A quantile: a failure probability whose threshold moves until it is the one asked."""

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
from otgprel.kriging.verdicts import SURPRISE
from otgprel.questions import doubts
from otgprel.questions.probability import Question
from otgprel.questions.progress import NotConverged, Progress
from otgprel.responses.reading import in_lower_tail
from otgprel.responses.responses import Responses
from otgprel.sampling.particles import SMALLEST_PROBABILITY
from otgprel.sampling.population import Population, classify_calls
from otgprel.sampling.quantiles import Tail

_NEAR = 0.4  # in the logarithm of the probability: the errors there are those at the quantile


class QuantileQuestion(Question):
    """The margins are measured from an output in the calls' tail, and the level starts there."""

    needs_failure = False

    def __init__(
        self, responses: Responses, progress: Progress, rng: np.random.Generator, level: float
    ) -> None:
        margins = responses.margins[:, 0]
        if len(np.unique(margins[np.isfinite(margins)])) > 1:
            start = responses.problem.outputs(np.array(in_lower_tail(margins)))
            responses.move_threshold(start.item())
        super().__init__(responses, progress, rng)
        self._asked, self._probability, self._level = level, min(level, 1.0 - level), 0.0
        self._population: Population | None = None

    def assess(self) -> Estimate:
        members = self.committee.members()
        self.responses.best = members[0].surrogate
        for aim in range(round(-math.log(SMALLEST_PROBABILITY, 100))):  # each gains two decades
            is_stuck = self._population is not None and self._move()
            level = self._level / self.responses.scales.item()
            lowered = [replace(each, surrogate=each.surrogate.lowered(level)) for each in members]
            estimate = self.gauge.assess(lowered, search=aim > 0)
            self._population = estimate.view.population
            gap = abs(math.log(max(estimate.probability, 1e-300) / self._probability))
            if is_stuck or gap < _NEAR:
                break
        clear = SURPRISE * self.progress.aim
        if is_stuck and gap > clear:  # only the side of the probability matters
            shrunk = estimate.surrogate_variance * (clear / gap) ** 2
            estimate = replace(estimate, surrogate_variance=shrunk)
        self._estimate = estimate
        factor = math.exp(1.96 * min(estimate.relative(estimate.surrogate_variance), 2.0))
        levels = self._tail().level(self._probability * np.array([1.0, factor, 1.0 / factor]))
        self.progress.answers[self.progress.calls] = self._outputs(levels)
        return estimate

    def refine(self, error: float) -> Estimate:
        """The estimate at the quantile itself, which a large population locates."""
        near = self.gauge.refine(error)
        self._population = near.view.population
        self._move()
        view = classify_calls(
            self._best.lowered(self._level / self.responses.scales.item()), self._population
        )
        ratio = view.expected / max(near.probability, 1e-300)
        return Estimate.expected(view, ratio**2 * near.surrogate_variance)

    def conclude(self, final: Estimate) -> str:
        if not np.isfinite(self._outputs(self._tail().level(self._probability))):
            raise NotConverged(
                "the quantile is beyond every finite output: calls that are infinite, or that "
                "fail, have more than the tail's probability"
            )
        return f"at the quantile, {doubts.target_met(final, self.progress.aim)}"

    def answer(self, findings: Findings, converged: bool) -> Findings:
        """From those of the last estimate, whose errors it takes, to those at the quantile."""
        probability, scale, tail = self._probability, self.responses.scales.item(), self._tail()
        ends = np.array([findings.interval(2.0 * ndtr(score) - 1.0) for score in SCORES])
        # If the true probability is higher than the estimate, the true quantile is further out.
        levels = tail.level(probability * findings.probability / np.maximum(ends[:, ::-1], 1e-300))
        if not converged:  # it may err the same way everywhere; by far more, if it is untested
            scores = SCORES * (1.0 if self.committee.is_tested else 3.0)
            for column, (side, outer) in enumerate(((-1.0, np.minimum), (1.0, np.maximum))):
                shifted = [self._tail(side * score).level(probability) for score in scores]
                levels[:, column] = outer(levels[:, column], shifted)
        estimate = self._outputs(tail.level(probability)).item()
        history = [
            (calls, q, *sorted(rest)) for calls, (q, *rest) in sorted(self.progress.answers.items())
        ]
        quantile = Quantile(
            self._asked, estimate, np.sort(self._outputs(levels)), np.array(history)
        )
        problem = self.responses.problem
        return replace(
            findings,
            problem=problem.rebuilt(threshold=problem.outputs(np.array(self._level)).item()),
            scales=findings.scales
            / self._best.components[0].warp.slope(np.array(self._level / scale)),
            quantile=quantile,
        )

    @property
    def _best(self) -> Surrogate:
        assert self.responses.best is not None
        return self.responses.best

    def _tail(self, shift: float | None = None) -> Tail:
        assert self._population is not None
        return Tail(
            self._best, self._population, np.random.default_rng(len(self.responses.design)), shift
        )

    def _move(self) -> bool:
        """Go to the quantile's level, and say if a plateau, a jump or a rounding is in the way.

        Calls within one cell all give the same value. What matters is the side of its border.
        """
        reading, earlier = self.responses.reading, self._level
        wanted = self._tail().level(self._probability).item() * self.responses.scales.item()
        low, high = reading.plateaus()
        if math.isinf(wanted):
            finite = reading.margins[np.isfinite(reading.margins)]
            low, high = max(low, finite.min()), min(high, finite.max())
        self._level = within = min(max(wanted, low), high)
        if reading.rounding:
            self._level = min(reading.level(within + reading.origin, False), high)
        self.responses.focus(np.array([self._level]))
        stays_on_border = self._level != within and self._level == earlier
        return bool(within != wanted or stays_on_border)

    def _outputs(self, levels: Array) -> Array:
        reading, problem = self.responses.reading, self.responses.problem
        margins = np.clip(levels * self.responses.scales.item(), *reading.plateaus())
        return problem.components[0].sign * reading.outputs(margins)
