"""Importance sampling that follows a surrogate's failure region, whatever its shape and size."""

from __future__ import annotations

from functools import partial

import numpy as np

from otgprel.arrays import Array
from otgprel.kriging.surrogate import Surrogate
from otgprel.sampling.densities import Sum, fit_density
from otgprel.sampling.mixture import Density
from otgprel.sampling.particles import PARTICLES, SMALLEST_PROBABILITY, failure_particles
from otgprel.sampling.population import Classification, Population, classify

_MOST_SEARCHED = 2
_FREQUENT = 0.3  # a probability that plain Monte Carlo estimates better
_ENOUGH_EFFECTIVE = 150.0


class AdaptiveSampler:
    """A Gaussian mixture on the failure region, with a wide defensive component.

    Subset simulation finds the region. After that, each population gives the mixture for the
    next, so the sampler follows the surrogate at the cost of one population a step.
    """

    def __init__(self, dimension: int, rng: np.random.Generator, size: int = 6000) -> None:
        self._dimension, self._rng, self._size = dimension, rng, size
        self.mixture: Density | None = None
        self._searched = self._futile = False

    def follow(self, *surrogates: Surrogate, search: bool = False) -> list[Classification]:
        """One fresh population, classified by each surrogate; the mixture adapts to them all."""
        search = search or not self._searched
        if search:
            for surrogate in surrogates[:_MOST_SEARCHED]:
                self._search(surrogate)
        for size in (self._size, 3 * self._size):
            population = self.draw(size)
            views = [classify(surrogate, population) for surrogate in surrogates]
            enough = self._adapt(views) >= _ENOUGH_EFFECTIVE
            if enough or (self._futile and not search):
                break
            if not search:
                return self.follow(*surrogates, search=True)
        self._futile = not enough  # even a search did not help: wait for the caller's next one
        return views

    def draw(self, count: int) -> Population:
        if self.mixture is None:
            return Population(self._rng.standard_normal((count, self._dimension)))
        return self.mixture.draw(count, self._rng)

    def _search(self, surrogate: Surrogate) -> None:
        points, probability = failure_particles(surrogate, self._dimension, PARTICLES, self._rng)
        before = self.mixture
        self._aim(surrogate, points, np.ones(len(points)), probability, PARTICLES / 3)
        if before is not None and self.mixture is not None:  # particles can lose a mode
            self.mixture = Sum((self.mixture, before), np.full(2, 0.5))
        self._searched = True

    def _adapt(self, views: list[Classification]) -> float:
        """Aim at what these views expect to fail, and return their least effective size."""
        views = [view for view in views if view.expected > SMALLEST_PROBABILITY]
        if not views:
            return 0.0
        shares = [view.weights * view.failure_chance / view.expected for view in views]
        effective = min(1.0 / float(share @ share) for share in shares)
        if effective > 10.0 or self._dimension <= 10:
            # Clipping the heaviest weights moves the mixture towards them, without collapse.
            weights = np.minimum(np.concatenate(shares), 0.02)
            points = np.concatenate([view.points() for view in views])
            least = min(view.expected for view in views)
            self._aim(views[0].surrogate, points, weights, least, effective)
        return effective

    def _aim(
        self, surrogate: Surrogate, points: Array, weights: Array, probability: float, size: float
    ) -> None:
        margin = partial(surrogate.quantile, scores=0.0)
        is_rare = probability <= _FREQUENT
        self.mixture = fit_density(points, weights, size, self._rng, margin) if is_rare else None
