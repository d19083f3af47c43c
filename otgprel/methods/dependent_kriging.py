"""AK-MCSd (El Haj and Soubra 2021)."""

from __future__ import annotations

from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import Array, largest
from otgprel.criteria.candidates import Candidates
from otgprel.criteria.errors import Estimate, plug_in_estimate
from otgprel.criteria.indicators import indicator_covariance
from otgprel.loop.on_population import PopulationMethod
from otgprel.plans.study import Steps, Study
from otgprel.responses.committee import Committee
from otgprel.sampling.population import Classification

_LARGEST_SURROGATE_VARIATION = 1.5  # times the tolerance


class DependentKrigingAKMCS(PopulationMethod):
    r"""AK-MCS that allows for the correlation of kriging predictions.

    Among the points of least sure sign, it calls the one that contributes most to the variance
    of the estimate, :math:`c_i = \sum_j (e_{ij} - e_i e_j)`, where :math:`e_i` is the probability
    that point :math:`i` fails and :math:`e_{ij}` that both do.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        The failure event, or a union or intersection of such events.
    populationSize : int
        The size of the Monte Carlo population.
    candidatesNumber : int
        How many points have their mutual terms computed.
    tolerance : float
        It stops when the estimate and its posterior mean differ by less than this, relatively.

    References
    ----------
    A.-K. El Haj, A.-H. Soubra, Improved active learning probabilistic approach for the
    computation of failure probability, Structural Safety 88 (2021) 102011.

    Examples
    --------
    >>> import otgprel.benchmarks
    >>> algo = otgprel.DependentKrigingAKMCS(otgprel.benchmarks.getProblem("cubic").getEvent())
    >>> algo.run()
    >>> round(algo.getResult().getProbabilityEstimate(), 2)
    0.01
    """

    def __init__(
        self,
        event: Any,
        *,
        populationSize: int = 500_000,
        candidatesNumber: int = 20,
        tolerance: float = 0.01,
    ) -> None:
        super().__init__(event, populationSize)
        self._candidates = checks.whole_number("candidatesNumber", candidatesNumber, most=2000)
        self._tolerance = checks.positive("tolerance", tolerance, below=1.0)

    def _default_design_size(self) -> int:
        return max(7, min(2 * self._problem.sight.dimension, self._problem.sight.dimension + 6))

    def _steps(self, study: Study) -> Steps:
        self._committee = Committee(study.responses, study.rng)
        return super()._steps(study)

    def _estimate(self, study: Study, view: Classification) -> Estimate:
        """The paper's rule stops so early that the kriging's own variance is too small."""
        return self._committee.judge(view)

    def _rule_met(self, study: Study, estimate: Estimate) -> str | None:
        view = estimate.view
        gap = abs(view.plug_in - view.expected)  # equation (18)
        # The gap can cross zero by chance, so the surrogate's error must be small as well.
        variation = estimate.relative(plug_in_estimate(view, study.rng).surrogate_variance)
        if (
            gap < self._tolerance * view.plug_in
            and variation < _LARGEST_SURROGATE_VARIATION * self._tolerance
        ):
            return f"the estimate and its posterior mean differ by less than {self._tolerance:.2%}"
        return None

    def _choose(self, study: Study, view: Classification) -> Array:
        block = study.rules.block_size
        count = min(self._candidates * block, max(self._candidates, 600))
        candidates = Candidates(view, largest(view.doubt, max(count, block)))
        return candidates.batch(_contributions, study.block_size)


def _contributions(candidates: Candidates) -> Array:
    """Equation (16), among the candidates and given the pending calls."""
    root = np.sqrt(candidates.left)
    correlation = np.clip(candidates.news() / root, -1.0, 1.0)
    return candidates.left * indicator_covariance(candidates.score / root, correlation).sum(axis=1)
