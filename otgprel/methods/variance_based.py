"""Vb-AGP (Menz et al. 2021)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import Array
from otgprel.criteria.candidates import pointwise_batch
from otgprel.criteria.errors import Estimate, Trajectories
from otgprel.criteria.pointwise import expected_feasibility
from otgprel.loop.algorithm import Algorithm
from otgprel.plans import opening, safeguards, search
from otgprel.plans.growing_population import GrowingPopulation, too_few_failing
from otgprel.plans.study import Requests, Steps, Study
from otgprel.questions import doubts
from otgprel.sampling.nais import nais
from otgprel.sampling.population import Classification, Population, classify

_QUANTILE = 1.96  # of the intervals on variances
_FIRST_TRAJECTORIES, _MOST_TRAJECTORIES = 250, 4000
_NAIS_SIZE = 2500
_FEWEST_EFFECTIVE = 100.0  # failing points, under which a population is not worth learning on


class VarianceBasedActiveGP(Algorithm):
    r"""Active learning that always reduces the larger of the two errors.

    The variance of the estimate is split into :math:`V_X`, of sampling, and :math:`V_G`, of the
    surrogate. The population grows if the first is larger, and the model is called otherwise.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        The failure event, or a union or intersection of such events.
    sampler : {"MonteCarlo", "NAIS"}
        Non-parametric adaptive importance sampling suits rare events with fewer than ten inputs.
    populationSize : int, optional
        The first size of the population: 50000 with Monte Carlo, 10000 with NAIS.

    References
    ----------
    M. Menz, S. Dubreuil, J. Morio, C. Gogu, N. Bartoli, M. Chiron, Variance based sensitivity
    analysis for Monte Carlo and importance sampling reliability assessment with Gaussian
    processes, Structural Safety 93 (2021) 102116.

    Examples
    --------
    >>> import otgprel.benchmarks
    >>> algo = otgprel.VarianceBasedActiveGP(otgprel.benchmarks.getProblem("cubic").getEvent())
    >>> algo.run()
    >>> round(algo.getResult().getProbabilityEstimate(), 2)
    0.01
    """

    _DEFAULT_TARGET = 0.05

    def __init__(
        self, event: Any, *, sampler: str = "MonteCarlo", populationSize: int | None = None
    ) -> None:
        super().__init__(event)
        self._uses_nais = checks.one_of("sampler", sampler, ("MonteCarlo", "NAIS")) == "NAIS"
        if populationSize is None:
            populationSize = 10_000 if self._uses_nais else 50_000
        self._population_size = checks.population_size(populationSize, self._problem.dimension)

    def _steps(self, study: Study) -> Steps:
        yield from opening.start(study, self._default_design_size())
        if self._uses_nais:
            yield from _second_design(study)
        sample, full = self._new_sample(study), False
        while True:
            view = sample.population.classify(full)  # step 4
            trajectories = Trajectories(view, study.rng)
            sampling, surrogate = _two_variances(view, trajectories)  # step 5
            estimate = study.record(Estimate(view.expected, sampling.value, surrogate.value, view))
            target = study.progress.target or 0.0
            close = math.sqrt(sampling.high + surrogate.high) < target * view.plug_in  # step 6
            stale = self._uses_nais and sample.built_at < len(study.design)
            full = not view.complete and (close or too_few_failing(view))
            if full:
                continue
            if stale and (close or surrogate.value < sampling.value or _is_poor(view)):
                sample = self._new_sample(study)  # step 8.1
            elif too_few_failing(view):
                yield from sample.population.ensure_failures(view)
            elif close and (points := safeguards.second_look(study, view)) is not None:
                yield points
            elif close and (total := _total_within(estimate, trajectories, target)):  # step 7
                doubts.check_not_certain(view)
                return doubts.target_met(study.record(total), target)
            elif target and surrogate.value < sampling.value:  # step 8
                floor = max(estimate.relative(surrogate.value), 0.65 * target)
                sample.population.grow(estimate, 0.9 * floor)
            else:  # step 9
                pool = classify(view.surrogate, sample.candidates) if sample.candidates else view
                yield _most_feasible(pool if pool.doubt.any() else view, study.block_size)

    def _new_sample(self, study: Study) -> _Sample:
        if not self._uses_nais:
            return _Sample(GrowingPopulation(study, self._population_size), None, len(study.design))
        density, drawn = nais(study.fit(), study.dimension, _NAIS_SIZE, study.rng)
        population = GrowingPopulation(
            study, self._population_size, lambda size: density.draw(size, study.rng)
        )
        return _Sample(population, drawn, len(study.design))


@dataclass(frozen=True)
class _Sample:
    """A population, the candidates if they are others, and the design size it was built at."""

    population: GrowingPopulation
    candidates: Population | None
    built_at: int


@dataclass(frozen=True)
class _Variance:
    """An empirical variance with its asymptotic interval, equations (14) and (15)."""

    value: float
    low: float
    high: float

    @staticmethod
    def of(values: Array, zeros: int = 0, factor: float = 1.0) -> _Variance:
        """Of the values and as many more `zeros`, times a factor."""
        size = len(values) + zeros
        mean = float(values.sum()) / size
        squares = (values - mean) ** 2
        second = (float(squares.sum()) + zeros * mean**2) / size
        fourth = (float(squares @ squares) + zeros * mean**4) / size
        value = factor * second * size / (size - 1)
        half = factor * _QUANTILE * math.sqrt(size * max(fourth - second**2, 0.0)) / (size - 1)
        return _Variance(value, max(value - half, 0.0), value + half)


def _two_variances(view: Classification, trajectories: Trajectories) -> tuple[_Variance, _Variance]:
    """Equations (40) and (43), with trajectories added until their intervals separate."""
    size = len(view.population)
    terms = size * view.weights * view.failure_chance
    sampling = _Variance.of(terms, size - len(terms), 1.0 / size)
    draws = trajectories.probabilities(_FIRST_TRAJECTORIES)
    while True:
        surrogate = _Variance.of(draws)
        apart = surrogate.high < sampling.low or surrogate.low > sampling.high
        if apart or len(draws) >= _MOST_TRAJECTORIES:
            return sampling, surrogate
        draws = np.r_[draws, trajectories.probabilities(len(draws))]


def _total_within(estimate: Estimate, trajectories: Trajectories, target: float) -> Estimate | None:
    """The estimate with its bootstrapped total variance (24), if that surely meets the target."""
    allowed = (target * estimate.probability) ** 2
    draws = trajectories.probabilities(2 * _FIRST_TRAJECTORIES, bootstrap=True)
    while (total := _Variance.of(draws)).low <= allowed < total.high and len(
        draws
    ) < _MOST_TRAJECTORIES:
        draws = np.r_[draws, trajectories.probabilities(len(draws), bootstrap=True)]
    if total.high > allowed:
        return None
    # The joint term of equation (13) is reported with the surrogate's.
    surrogate = max(total.value - estimate.sampling_variance, estimate.surrogate_variance)
    return Estimate(estimate.probability, estimate.sampling_variance, surrogate, estimate.view)


def _second_design(study: Study) -> Requests:
    """Twice the dimension in calls, by feasibility among the points of a first NAIS run."""
    yield from search.seek_failure(study)
    _, candidates = nais(study.fit(), study.dimension, _NAIS_SIZE, study.rng)
    for _ in range(math.ceil(2 * study.dimension / study.block_size)):
        view = classify(study.fit(), candidates)
        if view.doubt.any():
            yield _most_feasible(view, study.block_size)


def _most_feasible(view: Classification, size: int) -> Array:
    return pointwise_batch(view, lambda mean, std, _: expected_feasibility(mean, std), size)


def _is_poor(view: Classification) -> bool:
    """Whether the failure region has moved away from the sampling density."""
    return view.expected**2 <= _FEWEST_EFFECTIVE * view.sampling_variance(view.failure_chance)
