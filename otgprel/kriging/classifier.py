"""A region of which a call shows only whether it is inside: a Gaussian-process classifier."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Mask, squared_distances
from otgprel.kriging.censoring import censored_process
from otgprel.kriging.fitting import Kriging, sign_signal
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import PolynomialTrend

# The shapes of a border, from nearly a plane to ragged: the length over the root of the dimension,
# and the share of the slope's variance that is not a plane's. None is flatter: signs alone cannot
# tell a plane from the slight bend of a real border, which moves a probability by several percent.
_SHAPES = ((3.0, 1e-2), (3.0, 0.3), (1.0, 0.7), (0.3, 0.9))
_BLUR = 1e-8  # variance of the label noise: a point is in the region or it is not


@dataclass(frozen=True)
class Classifier(Kriging):
    """A latent process of which a call shows the sign alone."""

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self._with_known_signs(points, *self.process.predict(points))

    def signal(self, points: Array) -> Array:
        return sign_signal(*self.predict(points))


class RegionFinder:
    """Follows one region as the design grows, by the shape of border that has most evidence."""

    def __init__(self) -> None:
        self._processes: list[GaussianProcess | None] = [None] * len(_SHAPES)
        self.cost = 0.0  # minus the log-evidence of the last update

    def update(self, points: Array, negative: Mask) -> Classifier:
        """A latent process that is negative at these points, and positive at the others."""
        signs = _signs(points, negative)
        fits = [
            _latent(signs, *shape, earlier)
            for shape, earlier in zip(_SHAPES, self._processes, strict=True)
        ]
        self._processes = [process for process, _ in fits]
        process, self.cost = min(fits, key=lambda fitted: fitted[1])
        return Classifier(process)


def _signs(points: Array, negative: Mask) -> Observations:
    """Signs leave the scale free, and a Gaussian would take doubt of the scale for doubt of every
    sign at once. So the call farthest from the border gets a value."""
    low, high = np.where(negative, -np.inf, 0.0), np.where(negative, 0.0, np.inf)
    squares = np.where(negative[:, None] != negative, squared_distances(points, points), np.inf)
    depths = np.sqrt(squares.min(axis=1) * points.shape[1]) / 2.0
    anchor = depths.argmax()
    low[anchor] = high[anchor] = -depths[anchor] if negative[anchor] else depths[anchor]
    return Observations(points, low, high)


def _latent(
    signs: Observations, length: float, roughness: float, earlier: GaussianProcess | None
) -> tuple[GaussianProcess, float]:
    """All shapes have slopes of unit variance, so that their evidence can be compared."""
    dimension = signs.points.shape[1]
    variance = 0.6 * roughness * length**2 * dimension
    kernel = RadialKernel(2.5, np.full(dimension, length * dimension**0.5), _BLUR / variance)
    trend = PolynomialTrend(2, ((1.0 - roughness) / variance,))
    return censored_process(signs, kernel, trend, variance, earlier)
