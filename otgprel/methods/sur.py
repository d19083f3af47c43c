"""Stepwise uncertainty reduction and its rivals (Li 2012, chapter 3)."""

from __future__ import annotations

from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import Array, largest
from otgprel.criteria import lookahead, pointwise
from otgprel.criteria.candidates import Candidates, pointwise_batch
from otgprel.criteria.errors import Estimate, posterior_mean_estimate
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.loop.on_population import PopulationMethod
from otgprel.plans.study import Study
from otgprel.sampling.designs import farthest_points
from otgprel.sampling.population import Classification

_CRITERIA = (*lookahead.SUR_CRITERIA, "tIMSE", "EGL", "Bichon", "Ranjan", "maximin")


class StepwiseUncertaintyReduction(PopulationMethod):
    r"""Each call is the one expected to leave the least uncertainty on the probability.

    With :math:`\tau` the probability of a wrong sign after the call, "J1" minimises
    :math:`E[(\int \sqrt{\tau}\,dP)^2]`. The covariance is Matérn with a fitted regularity.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        The failure event, or a union or intersection of such events.
    criterion : {"J1", "J2", "J3", "J4", "tIMSE", "EGL", "Bichon", "Ranjan", "maximin"}
        The four SUR criteria, and the five with which the thesis compares them.
    populationSize : int
        The size of the Monte Carlo population.
    candidatesNumber : int
        "J1" to "J4" and "tIMSE" are pruned to this many points of least sure sign.
    quadratureSize : int
        The Gauss-Hermite nodes of "J1" to "J4".
    kappa : float
        The half-width of the band of "Bichon" and "Ranjan", in deviations.
    windowVariance : float
        The :math:`\sigma_\varepsilon^2` of "tIMSE", on margins scaled to a mean size of one.
    tolerance : float
        It stops when the surrogate's coefficient of variation is under this. With zero it spends
        the budget, as the thesis does.

    References
    ----------
    L. Li, Sequential Design of Experiments to Estimate a Probability of Failure, PhD thesis,
    Supélec, 2012, chapter 3.

    Examples
    --------
    >>> import otgprel.benchmarks
    >>> event = otgprel.benchmarks.getProblem("cubic").getEvent()
    >>> algo = otgprel.StepwiseUncertaintyReduction(event, criterion="J4")
    >>> algo.run()
    >>> round(algo.getResult().getProbabilityEstimate(), 2)
    0.01
    """

    def __init__(
        self,
        event: Any,
        *,
        criterion: str = "J1",
        populationSize: int = 30_000,
        candidatesNumber: int = 500,
        quadratureSize: int = 12,
        kappa: float = 2.0,
        windowVariance: float = 1e-6,
        tolerance: float = 0.005,
    ) -> None:
        super().__init__(event, populationSize)
        self._criterion = checks.one_of("criterion", criterion, _CRITERIA)
        self._candidates = checks.whole_number("candidatesNumber", candidatesNumber, most=5000)
        self._nodes = checks.whole_number("quadratureSize", quadratureSize, 2, 100)
        self._kappa = checks.positive("kappa", kappa)
        self._window = checks.positive("windowVariance", windowVariance, or_zero=True) ** 0.5
        self._tolerance = checks.positive("tolerance", tolerance, below=1.0, or_zero=True)

    def _default_design_size(self) -> int:
        return min(5 * self._problem.sight.dimension, self._problem.sight.dimension + 14)

    def _default_models(self) -> list[list[Hyperparameters]]:
        return [[Hyperparameters(self._matern(2.5), free=("lengths", "smoothness"))]]

    def _estimate(self, study: Study, view: Classification) -> Estimate:
        return posterior_mean_estimate(view, study.rng)  # equation (3.13)

    def _rule_met(self, study: Study, estimate: Estimate) -> str | None:
        if estimate.relative(estimate.surrogate_variance) < self._tolerance:
            return f"the surrogate's coefficient of variation is under {self._tolerance:.2%}"
        return None

    def _choose(self, study: Study, view: Classification) -> Array:
        if self._criterion == "maximin":
            return farthest_points(view.population.points, study.design.occupied, study.block_size)
        if self._criterion in ("EGL", "Bichon", "Ranjan"):
            return pointwise_batch(view, self._pointwise_merit, study.block_size)
        count = min(max(self._candidates, study.block_size), int(np.count_nonzero(view.doubt)))
        return Candidates(view, largest(view.doubt, count)).batch(self._merit, study.block_size)

    def _pointwise_merit(self, mean: Array, std: Array, weights: Array) -> Array:
        if self._criterion == "EGL":
            return pointwise.misclassification(mean, std)
        if self._criterion == "Bichon":
            return pointwise.expected_feasibility(mean, std, self._kappa)
        return pointwise.contour_improvement(mean, std, self._kappa)

    def _merit(self, some: Candidates) -> Array:
        if self._criterion != "tIMSE":
            return sur_merit(some, self._criterion, self._nodes)
        root = np.sqrt(some.left)
        correlation = np.clip(some.news() / root, -1.0, 1.0)
        return -lookahead.targeted_variance(
            some.mean, some.std * root, some.weights, correlation, self._window
        )


def sur_merit(some: Candidates, criterion: str, nodes: int = 12) -> Array:
    """Minus a SUR criterion, the pending calls being expected to return their means."""
    root = np.sqrt(some.left)
    correlation = np.clip(some.news() / root, -1.0, 1.0)
    return -lookahead.expected_uncertainty(
        criterion, some.score / root, some.weights, correlation, nodes
    )
