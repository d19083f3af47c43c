"""Limit-state inference (Wang, Lin and Li 2016)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import Array, squared_norms, systematic_draw
from otgprel.criteria.errors import Estimate
from otgprel.criteria.information import InformationGain, maximise_by_spsa
from otgprel.criteria.pointwise import normal_density
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.models import quadratic_families
from otgprel.loop.on_population import PopulationMethod
from otgprel.plans.study import Steps, Study
from otgprel.responses.committee import Committee
from otgprel.sampling.population import Classification

_LIMIT_POINTS = 200
_TRIALS = 20  # points tried for each place of the batch that SPSA starts from
_PERTURBATION = 0.3  # in standard space, for each point of the batch
_STD_FLOOR = 0.8  # of the typical deviation where signs are in doubt
_BOUNDED_RADIUS = 1.8  # about the reach of the paper's Latin hypercube
_GUARD = 1.5  # times the tolerance: the largest surrogate error at a stop


class LimitStateInference(PopulationMethod):
    r"""Batches of calls that teach most about where the limit state is.

    A point :math:`z` of the limit state is treated as an unknown parameter. Each batch maximises
    the expected Kullback-Leibler divergence from its prior to its posterior.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        The failure event, or a union or intersection of such events.
    populationSize : int
        The size of the Monte Carlo population.
    iterationsNumber : int
        The steps of the stochastic optimiser, SPSA, for each batch.
    tolerance : float
        It stops when two successive estimates differ by less than this, relatively. With zero it
        spends the budget.

    References
    ----------
    H. Wang, G. Lin, J. Li, Gaussian process surrogates for failure detection: a Bayesian
    experimental design approach, 2016.

    Examples
    --------
    >>> import otgprel.benchmarks
    >>> algo = otgprel.LimitStateInference(otgprel.benchmarks.getProblem("cubic").getEvent())
    >>> algo.setBlockSize(4)
    >>> algo.run()
    >>> round(algo.getResult().getProbabilityEstimate(), 2)
    0.01
    """

    _WHY_NOT_ASYNCHRONOUS = "it optimises the points of a block together"

    def __init__(
        self,
        event: Any,
        *,
        populationSize: int = 100_000,
        iterationsNumber: int = 50,
        tolerance: float = 0.02,
    ) -> None:
        super().__init__(event, populationSize)
        self._iterations = checks.whole_number("iterationsNumber", iterationsNumber, least=0)
        self._tolerance = checks.positive("tolerance", tolerance, below=1.0, or_zero=True)

    def _default_design_size(self) -> int:
        return max(6, self._problem.sight.dimension + 4)

    def _design_radius(self) -> float:
        """The far points of bounded inputs all lie on the faces of their box, and teach little."""
        return _BOUNDED_RADIUS if self._problem.space.is_bounded() else super()._design_radius()

    def _default_models(self) -> list[list[Hyperparameters]]:
        """The paper's squared exponential with a quadratic trend, and rougher models beside it."""
        return quadratic_families(self._problem.sight.dimension, self._problem.sight.physical_axes)

    def _steps(self, study: Study) -> Steps:
        self._committee = Committee(study.responses, study.rng)
        return super()._steps(study)

    def _estimate(self, study: Study, view: Classification) -> Estimate:
        return self._committee.judge(view)

    def _rule_met(self, study: Study, estimate: Estimate) -> str | None:
        earlier = [
            figures[0]
            for calls, figures in study.progress.history.items()
            if calls < study.progress.calls
        ]
        change = abs(estimate.probability - earlier[-1]) if earlier else 0.0
        # Two estimates can agree by chance, so the surrogate's error must be small as well.
        error = max(change, math.sqrt(estimate.surrogate_variance) / _GUARD)
        if self._committee.is_tested and error < self._tolerance * estimate.probability:
            return f"successive estimates differ by less than {self._tolerance:.2%}"
        return None

    def _choose(self, study: Study, view: Classification) -> Array:
        return informative_batch(view, study.block_size, self._iterations, study.rng)


def limit_state_sample(view: Classification, rng: np.random.Generator) -> Array:
    """Points of the population, drawn from the posterior of z: input density times N(0; mean, std).

    The deviation has a floor, or the few points with a mean near zero would take all the weight.
    """
    stake = view.weights * view.doubt
    std = np.maximum(view.std, _STD_FLOOR * float(stake @ view.std / stake.sum()))
    weights = view.weights * normal_density(view.score) / std
    return view.points(systematic_draw(weights, _LIMIT_POINTS, rng))


def informative_batch(
    view: Classification, size: int, iterations: int, rng: np.random.Generator
) -> Array:
    limit_points = limit_state_sample(view, rng)
    gain = InformationGain(view.surrogate, limit_points, size, rng)
    dimension = limit_points.shape[1]
    reach = _PERTURBATION / math.sqrt(dimension)
    batch = limit_points[:0]
    for _ in range(size):
        trials = rng.permutation(limit_points)[:_TRIALS] + 0.1 * reach * rng.standard_normal(
            (_TRIALS, dimension)
        )
        batch = max((np.vstack([batch, trial]) for trial in trials), key=gain)
    # Far outside the population a solver may be meaningless, however much a call would teach.
    radius = math.sqrt(squared_norms(limit_points).max()) + 0.5

    def inside(points: Array) -> Array:
        return points / np.maximum(np.sqrt(squared_norms(points)) / radius, 1.0)[:, None]

    return inside(
        maximise_by_spsa(lambda points: gain(inside(points)), batch, iterations, reach, rng)
    )
