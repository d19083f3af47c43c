"""Multiple importance sampling: one population pooled from a growing set of Gaussians."""

from __future__ import annotations

import math

import numpy as np

from otgprel.arrays import Array
from otgprel.sampling.mixture import GaussianMixture
from otgprel.sampling.population import Population


class GrowingMixture:
    """Unit Gaussians, each with its own points, weighted as one sample of their mixture.

    A point's density is kept up to date by increments: a new Gaussian costs one term for each old
    point, and one whole mixture for each new point.
    """

    def __init__(self, dimension: int, capacity: int, rng: np.random.Generator) -> None:
        self._rng, self.capacity = rng, capacity
        self.centres, self._counts = np.empty((0, dimension)), np.empty(0)
        # Untouched pages cost nothing, and the points are then never copied.
        self._points, self._log_sums = np.empty((capacity, dimension)), np.empty(capacity)
        self.size = 0

    @property
    def population(self) -> Population:
        return Population(
            self._points[: self.size], math.log(self.size) - self._log_sums[: self.size]
        )

    def add(self, centre: Array, count: int) -> None:
        old, new = slice(0, self.size), slice(self.size, self.size + count)
        gain = self._points[old] @ centre + (math.log(count) - 0.5 * centre @ centre)
        gain -= self._log_sums[old]
        # log(1 + exp(gain)), without overflow; np.logaddexp takes five times as long.
        self._log_sums[old] += np.maximum(gain, 0.0) + np.log1p(
            np.exp(-np.minimum(np.abs(gain), 40.0))
        )
        self.centres, self._counts = np.vstack([self.centres, centre]), np.r_[self._counts, count]
        self._points[new] = centre + self._rng.standard_normal((count, len(centre)))
        self.size += count
        self._log_sums[new] = math.log(self.size) + self.log_density_ratio(self._points[new])

    def log_density_ratio(self, points: Array) -> Array:
        """The logarithm of the mixture's density (equation 4) over the standard normal one."""
        return GaussianMixture.around(self.centres, self._counts).log_density_ratio(points)
