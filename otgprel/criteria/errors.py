"""The estimate of a failure probability, with its sampling and surrogate errors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr, ndtri

from otgprel.arrays import Array
from otgprel.criteria.candidates import Candidates
from otgprel.criteria.indicators import mutual_variance
from otgprel.kriging.surrogate import AVOIDED_SCORE, Surrogate
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.population import Classification, classify, classify_calls

_REPRESENTATIVES = 250
OUTLOOK_POINTS = 40_000  # enough for a rough probability


@dataclass(frozen=True)
class Estimate:
    """A probability, its two squared errors, and the classified population it comes from."""

    probability: float
    sampling_variance: float
    surrogate_variance: float
    view: Classification

    @classmethod
    def plug_in(cls, view: Classification, surrogate_variance: float) -> Estimate:
        """The probability of the predicted failure region, with this surrogate error."""
        return cls(view.plug_in, view.sampling_variance(view.failing), surrogate_variance, view)

    @classmethod
    def expected(cls, view: Classification, surrogate_variance: float) -> Estimate:
        """The posterior mean, which counts each point by its chance of failing."""
        sampling = view.sampling_variance(view.failure_chance)
        return cls(view.expected, sampling, surrogate_variance, view)

    def with_noise(self) -> Estimate:
        """The posterior mean that counts the calls' noise too, with the same relative error."""
        if self.probability <= 0.0:
            return self
        view = classify_calls(self.view.surrogate, self.view.population)
        error = self.relative(self.surrogate_variance) * view.expected
        # A relative error above one is of a doubt far from the calls, which noise does not scale.
        most = max(view.expected**2, self.surrogate_variance)
        return replace(Estimate.expected(view, min(error**2, most)), view=self.view)

    @property
    def variance(self) -> float:
        return self.sampling_variance + self.surrogate_variance

    @property
    def variation(self) -> float:
        """The total coefficient of variation."""
        return self.relative(self.variance)

    def relative(self, variance: float) -> float:
        return math.sqrt(variance) / self.probability if self.probability > 0.0 else math.inf


def interval(probability: float, variance: float, level: float = 0.95) -> tuple[float, float]:
    """A log-normal interval on the nearer of the probability and its complement.

    The upper end is never under the normal one, which is the wider for a very poor estimate.
    """
    if probability > 0.5:
        low, high = interval(1.0 - probability, variance, level)
        return 1.0 - high, 1.0 - low
    quantile, deviation = float(ndtri(0.5 + 0.5 * level)), math.sqrt(variance)
    high = probability + quantile * deviation
    if probability <= 0.0:
        return 0.0, min(high, 1.0)
    factor = math.exp(quantile * math.sqrt(math.log1p(min(deviation / probability, 1e100) ** 2)))
    return probability / factor, min(max(high, probability * factor), 1.0)


def plug_in_estimate(view: Classification, rng: np.random.Generator) -> Estimate:
    """The probability of the predicted failure region.

    Its surrogate error is the posterior mean square error, so the gap to the posterior mean counts.
    """
    squared_error = posterior_variance(view, rng) + (view.expected - view.plug_in) ** 2
    return Estimate.plug_in(view, squared_error)


def outlook(surrogate: Surrogate, dimension: int, rng: np.random.Generator) -> Estimate:
    """The surrogate's failure probability, whatever its size and whichever the method."""
    sampler = AdaptiveSampler(dimension, rng)
    sampler.follow(surrogate)
    return plug_in_estimate(classify(surrogate, sampler.draw(OUTLOOK_POINTS)), rng)


def posterior_mean_estimate(view: Classification, rng: np.random.Generator) -> Estimate:
    return Estimate.expected(view, posterior_variance(view, rng))


def posterior_variance(view: Classification, rng: np.random.Generator) -> float:
    """The variance, over the surrogate's trajectories, of the population's failure probability."""
    own = float((view.weights**2) @ (view.doubt * (1.0 - view.doubt)))
    return own + region_variance(view, rng)


def region_variance(view: Classification, rng: np.random.Generator) -> float:
    """The same for an infinite population, in which each point's own term vanishes."""
    some = Candidates.doubtful(view, _REPRESENTATIVES, rng)
    return (
        max(mutual_variance(some.score, some.weights, some.correlation), 0.0) if len(some) else 0.0
    )


class Trajectories:
    """Failure probabilities of the surrogate's conditional trajectories.

    Only the points whose sign is in doubt are simulated, at most `most` that stand for them all,
    from a pivoted Cholesky factor of their correlation, which has low rank.
    """

    def __init__(self, view: Classification, rng: np.random.Generator, most: int = 600) -> None:
        self._view, self._rng = view, rng
        self._some = Candidates.doubtful(view, most, rng)
        self._factor = np.empty((0, 0))
        if len(self._some):
            factor, pivots, rank, _ = lapack.dpstrf(self._some.correlation, tol=1e-4, lower=1)
            self._factor = np.tril(factor)[np.argsort(pivots), :rank]

    def margins(self, count: int) -> Array:
        """One trajectory a row, at the simulated points."""
        noise = self._rng.standard_normal((count, self._factor.shape[1]))
        return self._some.mean + self._some.std * (noise @ self._factor.T)

    def probabilities(self, count: int, bootstrap: bool = False) -> Array:
        """One probability a trajectory; with `bootstrap`, each on a resampled population."""
        view, some = self._view, self._some
        flips = (self.margins(count) <= 0.0) - ndtr(-some.score)
        probabilities = np.maximum(view.expected + flips @ some.weights, 0.0)
        if not bootstrap:
            return probabilities
        size = len(view.population)
        if view.population.log_weights is None:
            return self._rng.binomial(size, np.minimum(probabilities, 1.0)) / size
        # A resampled sum of many unequal weights is normal, with the variance of the original.
        squares = (view.weights**2) @ view.failure_chance + flips @ (
            some.weights * some.own_weights
        )
        deviation = np.sqrt(np.maximum(squares - probabilities**2 / size, 0.0))
        return probabilities + deviation * self._rng.standard_normal(count)


def unexamined(estimate: Estimate, dimension: int, rng: np.random.Generator) -> tuple[float, float]:
    """The probability of the avoided region: where predicted to fail, and where predicted safe."""
    view, crashes = estimate.view, estimate.view.surrogate.avoided
    if crashes is None:
        return 0.0, 0.0
    mean, std = crashes.predict(view.surrogate.snapped(view.points(view.failing)))
    failing = float(view.weights[view.failing] @ (mean < AVOIDED_SCORE * std))
    alone = Surrogate((crashes,), cells=view.surrogate.cells, transport=view.surrogate.transport)
    region = outlook(alone, dimension, rng).view
    unseen = np.maximum(region.score < AVOIDED_SCORE, region.failure_chance)
    return failing, float(
        region.weights @ (unseen * (view.surrogate.predict(region.points())[0] > 0.0))
    )
