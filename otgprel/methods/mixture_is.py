"""Adaptive kriging with Gaussian-mixture importance sampling (Persoons et al.)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import Array, largest, squared_norms, systematic_draw
from otgprel.criteria.candidates import pointwise_batch
from otgprel.criteria.errors import Estimate, plug_in_estimate
from otgprel.criteria.pointwise import misclassification
from otgprel.loop.algorithm import Algorithm
from otgprel.plans import opening, safeguards, search
from otgprel.plans.study import Steps, Study
from otgprel.questions import doubts
from otgprel.questions.progress import NotConverged
from otgprel.sampling.multiple import GrowingMixture
from otgprel.sampling.particles import failure_particles
from otgprel.sampling.population import Classification, Screen

_POINTS_PER_DIMENSION, _MOST_POINTS_PER_GAUSSIAN = 10_000, 60_000
_MOST_POINTS, _MOST_NUMBERS = 8_000_000, 50_000_000
_SEARCH_POINTS, _SEARCH_ROUNDS = 200, 12
_SAME_CENTRE = 0.5
_VAIN_ROUNDS = 40  # without a predicted failure


class MixtureISAdaptiveKriging(Algorithm):
    r"""Active kriging on a population that grows by one Gaussian a step.

    Each Gaussian is centred where the mixture :math:`w` falls shortest of the optimal density.
    Each call is at the largest :math:`(f / w)\,\Phi(-|\mu| / \sigma^p)`. The number of calls
    hardly depends on how rare the event is.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        The failure event, or a union or intersection of such events.
    power : float
        The exponent :math:`p`, which favours points of large deviation.
    modellingTolerance : float
        The largest misclassified probability, relative to the estimate.
    samplingTolerance : float
        The largest coefficient of variation of the sampling.

    References
    ----------
    A. Persoons, P. Wei, L. Bogaerts, D. Moens, M. Broggi, M. Beer, A new scheme combining
    adaptive Kriging with adaptative variance-reduction using Gaussian mixture importance sampling.

    Examples
    --------
    >>> import otgprel.benchmarks
    >>> algo = otgprel.MixtureISAdaptiveKriging(otgprel.benchmarks.getProblem("cubic").getEvent())
    >>> algo.run()
    >>> round(algo.getResult().getProbabilityEstimate(), 2)
    0.01
    """

    def __init__(
        self,
        event: Any,
        *,
        power: float = 3.0,
        modellingTolerance: float = 0.04,
        samplingTolerance: float = 0.004,
    ) -> None:
        super().__init__(event)
        self._power = checks.positive("power", power, below=10.0)
        self._modelling = checks.positive("modellingTolerance", modellingTolerance, below=1.0)
        self._sampling = checks.positive("samplingTolerance", samplingTolerance, below=1.0)

    def _default_design_size(self) -> int:
        return self._problem.sight.dimension + 3

    def _steps(self, study: Study) -> Steps:
        dimension = study.dimension
        count = min(_POINTS_PER_DIMENSION * dimension, _MOST_POINTS_PER_GAUSSIAN)
        mixture = GrowingMixture(
            dimension, min(_MOST_POINTS, _MOST_NUMBERS // dimension), study.rng
        )
        mixture.add(np.zeros(dimension), count // 2)
        yield from opening.start(study, self._default_design_size())
        screen, looked_at, vain = Screen(), 0, 0
        while True:
            # Settled signs are skipped, but not once no more calls are in sight.
            view = screen.classify(
                study.fit(), mixture.population, full=looked_at == len(study.design)
            )
            estimate = study.record(_estimate(view, study.rng))
            learnt, sampled = self._conditions(study, estimate)
            missed = study.design.points[:0]
            if not view.failing.any():
                if (vain := vain + 1) > _VAIN_ROUNDS:
                    raise NotConverged(doubts.IMPOSSIBLE)
                yield from search.seek_failure(study)
            elif learnt and looked_at < len(study.design):
                if (points := safeguards.second_look(study, view)) is not None:
                    yield points
                else:
                    looked_at = len(study.design)
                continue
            elif learnt and sampled:
                if not len(missed := safeguards.missed_region(study, estimate)):
                    doubts.check_not_certain(view)
                    return (
                        f"the misclassified probability is under {self._modelling:.1%} of the "
                        f"estimate, and the sampling error under {self._sampling:.1%}"
                    )
                sampled = False
            if not sampled and mixture.size + count <= mixture.capacity:
                mixture.add(_next_centre(study, view, mixture, count, missed), count)
            elif learnt:
                raise NotConverged(
                    f"the population has reached its limit of {mixture.capacity} points: "
                    "raise samplingTolerance, or use ActiveReliability"
                )
            if (
                not learnt
                and (view := screen.classify(study.fit(), mixture.population)).doubt.any()
            ):
                yield self._choose(view, study.block_size)

    def _conditions(self, study: Study, estimate: Estimate) -> tuple[bool, bool]:
        """Equations (18) and (20), tightened where the user's target needs it."""
        view, target = estimate.view, study.progress.target or math.inf
        sampling = min(self._sampling, target / math.sqrt(2.0))
        learnt = view.weights @ view.doubt <= self._modelling * view.plug_in
        within = estimate.relative(estimate.surrogate_variance) ** 2 <= target**2 - sampling**2
        return (
            bool(learnt and within and view.failing.any()),
            estimate.relative(estimate.sampling_variance) <= sampling,
        )

    def _choose(self, view: Classification, size: int) -> Array:
        """Equation (11), on margins scaled to a mean size of one."""

        def merit(mean: Array, std: Array, weights: Array) -> Array:
            # The floor keeps some merit where the power leaves none, so ties never decide.
            chance = misclassification(mean, np.maximum(std**self._power, 1e-300))
            return weights * (chance + 1e-9 * misclassification(mean, std))

        return pointwise_batch(view, merit, size)


def _estimate(view: Classification, rng: np.random.Generator) -> Estimate:
    """The surrogate's error is at least the misclassified probability of equation (18).

    The posterior lets the errors of distant regions cancel, but those of a smooth kriging lean one
    way on a kinked response, and this method has no sampling error to hide that.
    """
    posterior = plug_in_estimate(view, rng).surrogate_variance
    return Estimate.plug_in(view, max(posterior, float(view.weights @ view.doubt) ** 2))


def _next_centre(
    study: Study, view: Classification, mixture: GrowingMixture, count: int, missed: Array
) -> Array:
    """Equation (17), unless it would serve the densest region for ever.

    No unit Gaussian reaches the optimal density at a design point, so the equation returns there.
    A region that has been `missed`, or that makes the variance, then gets the Gaussian.
    """
    if len(missed):
        return missed[mixture.log_density_ratio(missed).argmin()]
    centre = _greatest_shortfall(study, view, mixture, count)
    if (
        0.0 < view.plug_in <= 0.3
        and np.sum(squared_norms(mixture.centres - centre) < _SAME_CENTRE**2) > 1
    ):
        return view.points(systematic_draw((view.weights * view.failing) ** 2, 1, study.rng))[0]
    return centre


def _greatest_shortfall(
    study: Study, view: Classification, mixture: GrowingMixture, count: int
) -> Array:
    """Equation (17), by a random search that starts from the best failing points."""
    surrogate, rng = study.fit(), study.rng
    particles, _ = failure_particles(surrogate, study.dimension, 2 * _SEARCH_POINTS, rng)
    if not view.failing.any():  # the equation has no meaning yet: go where failure is likeliest
        return particles[squared_norms(particles).argmin()]
    if view.plug_in > 0.3:
        return np.zeros(study.dimension)
    covered = view.plug_in * mixture.size / (mixture.size + count)

    def shortfall(points: Array) -> Array:
        ratio = np.exp(np.minimum(mixture.log_density_ratio(points), 200.0))
        return np.exp(-0.5 * squared_norms(points)) * (1.0 - covered * ratio)

    # A failing point's weight is input density over mixture density: the heaviest are underserved.
    failing = np.flatnonzero(view.failing)
    points = view.points(failing[largest(view.weights[failing], 20 * _SEARCH_POINTS)])
    points = np.vstack([points, particles[surrogate.predict(particles)[0] <= 0.0]])
    for step in np.geomspace(0.5, 0.05, _SEARCH_ROUNDS):
        elite = points[largest(shortfall(points), _SEARCH_POINTS // 10)]
        parents = elite[rng.integers(len(elite), size=_SEARCH_POINTS)]
        blend = 0.5 * (parents + rng.permutation(parents))
        trials = np.vstack([parents, blend]) + step * rng.standard_normal(
            (2 * _SEARCH_POINTS, study.dimension)
        ) / math.sqrt(study.dimension)
        points = np.vstack([elite, trials[surrogate.predict(trials)[0] <= 0.0]])
    return points[shortfall(points).argmax()]
