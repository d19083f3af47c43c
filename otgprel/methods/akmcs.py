"""AK-MCS (Echard, Gayton and Lemaire 2011)."""

from __future__ import annotations

from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import Array
from otgprel.criteria.candidates import pointwise_batch
from otgprel.criteria.errors import Estimate
from otgprel.criteria.pointwise import expected_feasibility, misclassification
from otgprel.loop.on_population import PopulationMethod
from otgprel.plans.study import Study
from otgprel.sampling.population import Classification

_SMALLEST_U = 2.0
_LARGEST_EFF = 1e-3  # on margins scaled to a mean size of one


class AKMCS(PopulationMethod):
    r"""Active kriging with Monte Carlo simulation: the classic baseline.

    The model is called where the sign of a Monte Carlo population is least sure, until
    :math:`U = |\mu| / \sigma` is at least 2 at every point.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        The failure event, or a union or intersection of such events.
    populationSize : int
        The first size of the population, which grows until the target is met.
    learningFunction : {"U", "EFF"}
        Echard's U, or Bichon's expected feasibility.

    References
    ----------
    B. Echard, N. Gayton, M. Lemaire, AK-MCS: an active learning reliability method combining
    Kriging and Monte Carlo Simulation, Structural Safety 33 (2011) 145-154.

    Examples
    --------
    >>> import otgprel.benchmarks
    >>> algo = otgprel.AKMCS(otgprel.benchmarks.getProblem("cubic").getEvent())
    >>> algo.run()
    >>> round(algo.getResult().getProbabilityEstimate(), 2)
    0.01
    """

    _DEFAULT_TARGET = 0.05
    _PASS_GROWTH = 1.35  # most of its many calls only settle signs, and move little else

    def __init__(
        self, event: Any, *, populationSize: int = 100_000, learningFunction: str = "U"
    ) -> None:
        super().__init__(event, populationSize)
        self._learning_function = checks.one_of("learningFunction", learningFunction, ("U", "EFF"))

    def _rule_met(self, study: Study, estimate: Estimate) -> str | None:
        view = estimate.view
        if self._learning_function == "U":
            met = np.abs(view.score).min() >= _SMALLEST_U
            return f"U is at least {_SMALLEST_U:g} over the population" if met else None
        unsure = view.doubt > 0.0
        met = expected_feasibility(view.mean[unsure], view.std[unsure]).max() <= _LARGEST_EFF
        return "the expected feasibility is negligible over the population" if met else None

    def _choose(self, study: Study, view: Classification) -> Array:
        by_u = self._learning_function == "U"
        merit, known = (misclassification, view.doubt) if by_u else (expected_feasibility, None)
        return pointwise_batch(view, lambda mean, std, _: merit(mean, std), study.block_size, known)
