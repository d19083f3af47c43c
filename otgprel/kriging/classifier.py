"""A region of which a call shows only whether it is inside: a Gaussian-process classifier."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, Mask, squared_distances
from otgprel.kriging.censoring import censored_process
from otgprel.kriging.fitting import Kriging, sign_signal
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.observations import Observations
from otgprel.kriging.precision import JITTER
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import PolynomialTrend
from otgprel.kriging.warps import AxisWarp

# The shapes of a border, from nearly a plane to ragged: the length over the root of the dimension,
# and the share of the slope's variance that is not a plane's. None is flatter: signs alone cannot
# tell a plane from the slight bend of a real border, which moves a probability by several percent.
_SHAPES = ((3.0, 1e-2), (3.0, 0.3), (1.0, 0.7), (0.3, 0.9))


@dataclass(frozen=True)
class Classifier(Kriging):
    """A latent process of which a call shows the sign alone, over what is in `sight`."""

    sight: Callable[[Array], Array] = np.asarray

    def coordinates(self, points: Array) -> Array:
        return super().coordinates(self.sight(points))

    def predict(self, points: Array) -> tuple[Array, Array]:
        seen = self.coordinates(points)
        return self._with_known_signs(seen, *self.process.predict(seen))

    def signal(self, points: Array) -> Array:
        return sign_signal(*self.predict(points))

    def complement(self) -> Classifier:
        return replace(self, process=self.process.negated())


class RegionFinder:
    """Follows one region as the design grows, by the shape of border that has most evidence.

    The flattest shape is tried on the physical `axes` too.
    """

    def __init__(
        self, axes: AxisWarp | None = None, sight: Callable[[Array], Array] = np.asarray
    ) -> None:
        self._sight, self._kinds = sight, list[tuple[AxisWarp | None, tuple[float, float]]]()
        self._kinds += [(None, shape) for shape in _SHAPES] + [(axes, _SHAPES[0])] * bool(axes)
        self._processes: list[GaussianProcess | None] = [None] * len(self._kinds)
        self.cost = 0.0  # minus the log-evidence of the last update

    def update(self, points: Array, negative: Mask) -> Classifier:
        """A latent process that is negative at these points, and positive at the others."""
        signs = _signs(self._sight(points), negative)
        fits = [
            _latent(replace(signs, points=axes(signs.points)) if axes else signs, *shape, earlier)
            for (axes, shape), earlier in zip(self._kinds, self._processes, strict=True)
        ]
        self._processes = [process for process, _ in fits]
        process, self.cost = fits[best := int(np.argmin([cost for _, cost in fits]))]
        return Classifier(process, self._kinds[best][0], sight=self._sight)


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
    """All shapes have slopes of unit variance, so that their evidence can be compared.

    The labels have no noise: a point is in the region or it is not.
    """
    dimension = signs.points.shape[1]
    variance = 0.6 * roughness * length**2 * dimension
    kernel = RadialKernel(2.5, np.full(dimension, length * dimension**0.5), JITTER / variance)
    trend = PolynomialTrend(2, ((1.0 - roughness) / variance,))
    return censored_process(signs, kernel, trend, variance, earlier)
