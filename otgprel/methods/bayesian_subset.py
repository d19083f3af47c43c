"""Bayesian subset simulation (Li 2012, chapter 4)."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp

from otgprel import checks
from otgprel.arrays import Array, Indices
from otgprel.criteria.candidates import Candidates
from otgprel.criteria.errors import Estimate, posterior_mean_estimate
from otgprel.kriging.surrogate import Surrogate
from otgprel.loop.algorithm import Algorithm
from otgprel.methods.sur import sur_merit
from otgprel.plans import opening, safeguards, search
from otgprel.plans.study import Steps, Study
from otgprel.questions import doubts
from otgprel.questions.progress import NotConverged
from otgprel.sampling.particles import SMALLEST_PROBABILITY, Metropolis, residual_resampling
from otgprel.sampling.population import Classification, Population

_MOVES = 10
_STAGE_DOUBT = 0.05  # of an intermediate stage's probability
_LAST_DOUBT = 0.2  # of the estimate's standard deviation
_CANDIDATES = 150
_MOST_STAGES = 200
_MOST_STAGE_CALLS = 60  # in rounds; a stage only guides the particles, and may stay imprecise
_MOST_NUMBERS = 30_000_000


class BayesianSubsetSimulation(Algorithm):
    r"""Subset simulation on a surrogate that is refined level by level.

    Particles follow the densities :math:`q_t \propto f\,g_t`, where :math:`g_t` is the
    surrogate's probability of passing level :math:`t`, and the estimate is the product of the
    stages' ratios :math:`E_{t-1}[g_t / g_{t-1}]`.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        The failure event, or a union or intersection of such events.
    populationSize : int
        The number of particles.
    conditionalProbability : float
        The ratio of each stage but the last.

    References
    ----------
    L. Li, Sequential Design of Experiments to Estimate a Probability of Failure, PhD thesis,
    Supélec, 2012, chapter 4.

    Examples
    --------
    >>> import otgprel.benchmarks
    >>> algo = otgprel.BayesianSubsetSimulation(otgprel.benchmarks.getProblem("cubic").getEvent())
    >>> algo.run()
    >>> round(algo.getResult().getProbabilityEstimate(), 2)
    0.01
    """

    def __init__(
        self, event: Any, *, populationSize: int = 1000, conditionalProbability: float = 0.1
    ) -> None:
        super().__init__(event)
        self._most_particles = _MOST_NUMBERS // (_MOVES * self._problem.dimension)
        self._particles = checks.whole_number(
            "populationSize", populationSize, 50, self._most_particles
        )
        self._ratio = checks.positive("conditionalProbability", conditionalProbability, below=0.8)

    def _default_design_size(self) -> int:
        return min(5 * self._problem.sight.dimension, self._problem.sight.dimension + 14)

    def _steps(self, study: Study) -> Steps:
        yield from opening.start(study, self._default_design_size())
        yield from search.seek_failure(study)
        count = self._particles
        while True:
            estimate = yield from self._descend(study, count)
            doubts.check_not_certain(estimate.view)
            if study.progress.target is None:
                return "the last stage's misclassification is small beside the sampling error"
            if estimate.variation <= study.progress.target:
                return doubts.target_met(estimate, study.progress.target)
            if count >= self._most_particles:
                raise NotConverged(f"{count} particles, the limit, do not meet the target")
            count = min(
                math.ceil(1.3 * count * (estimate.variation / study.progress.target) ** 2),
                self._most_particles,
            )

    def _descend(self, study: Study, count: int) -> Generator[Array, Array, Estimate]:
        """Table 4.2: all the stages, with `count` particles."""
        size = _MOVES * count
        points = study.rng.standard_normal((size, study.dimension))
        stage = _Stage(points, np.zeros(size), np.arange(size), 0.0)
        metropolis, study.progress.stages = Metropolis(study.rng), []
        while len(study.progress.stages) < _MOST_STAGES and stage.log_mass > math.log(
            SMALLEST_PROBABILITY
        ):
            calls = study.progress.calls
            level, view = yield from self._refine(study, stage)
            ratio = view.expected / math.exp(stage.log_mass)
            unwarped = view.surrogate.components[0].warp.inverse(np.array(level))
            study.progress.stages.append(
                (float(unwarped * study.responses.scales[0]), ratio, study.progress.calls - calls)
            )
            if level == 0.0:
                return stage.estimate(view, study.rng)
            stage = stage.next(view, count, metropolis, study.rng)
        raise NotConverged(doubts.IMPOSSIBLE)

    def _refine(
        self, study: Study, stage: _Stage
    ) -> Generator[Array, Array, tuple[float, Classification]]:
        """One stage's calls. The level is solved again after each, and zero is the last."""
        rounds = 0
        while True:
            level, view = stage.classify(study.fit(), self._ratio)
            doubt = float(view.weights @ view.doubt)
            if level > 0.0:
                done = doubt <= _STAGE_DOUBT * view.expected or rounds >= _MOST_STAGE_CALLS
            else:
                estimate = study.record(stage.estimate(view, study.rng))
                done = (
                    doubt <= _LAST_DOUBT * math.sqrt(estimate.sampling_variance)
                    or doubt < 1e-6 * view.expected
                )
                if done and (points := safeguards.second_look(study, view)) is not None:
                    yield points
                    continue
            if done:
                return level, view
            rounds += 1
            candidates = Candidates.doubtful(view, _CANDIDATES, study.rng)
            yield candidates.batch(lambda some: sur_merit(some, "J3"), study.block_size)


@dataclass(frozen=True)
class _Stage:
    """A sample of the last density: every state of the particles' chains, not just their ends.

    `log_chances` are the logarithms of g at the points, `log_mass` is that of its integral, and
    `ancestors` says which point of the first sample each descends from.
    """

    points: Array
    log_chances: Array
    ancestors: Indices
    log_mass: float

    def classify(self, surrogate: Surrogate, ratio: float) -> tuple[float, Classification]:
        """The level that solves equation (4.19), and the points classified against it."""
        predict = surrogate.at_levels(self.points)

        def excess(level: float) -> float:
            mean, std = predict(level)
            terms = log_ndtr(-mean / std) - self.log_chances
            return float(logsumexp(terms)) - math.log(ratio * len(mean))

        level = 0.0
        if excess(0.0) < 0.0:
            top = float(surrogate.quantile(self.points, 6.0).max())
            level = brentq(excess, 0.0, top, xtol=1e-5 * top) if excess(top) > 0.0 else top
        population = Population(self.points, self.log_mass - self.log_chances)
        members = np.arange(len(self.points))
        return level, Classification(surrogate.above(level), population, members, *predict(level))

    def estimate(self, view: Classification, rng: np.random.Generator) -> Estimate:
        """The product (4.18). Its sampling variance is that between the first sample's families,
        which allows for all the correlation that resampling and moving leave."""
        families = np.bincount(self.ancestors, view.weights * view.failure_chance, len(self.points))
        variance = len(families) * float(families.var())
        return replace(posterior_mean_estimate(view, rng), sampling_variance=variance)

    def next(
        self,
        view: Classification,
        count: int,
        metropolis: Metropolis,
        rng: np.random.Generator,
    ) -> _Stage:
        """Reweight, resample and move."""

        def log_chance(points: Array) -> Array:
            mean, std = view.surrogate.predict(points)
            return log_ndtr(-mean / std)

        parents = residual_resampling(view.weights * view.failure_chance, count, rng)
        states = [(self.points[parents], log_ndtr(-view.score[parents]))]
        for _ in range(_MOVES):
            states.append(metropolis.move(*states[-1], log_chance))
        points, log_chances = map(np.concatenate, zip(*states[1:], strict=True))
        ancestors = np.tile(self.ancestors[parents], _MOVES)
        return _Stage(points, log_chances, ancestors, math.log(view.expected))
