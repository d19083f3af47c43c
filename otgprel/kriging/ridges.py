"""A margin that varies fast along a few oblique directions, and slowly across them.

The directions are parameters of the kernel. To first order, an error in one adds to the margin its
slope along that direction times a linear form. These terms join the trend, so that the posterior
holds the doubt on the directions, and the evidence pays for having fitted them.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from otgprel.arrays import Array, squared_distances
from otgprel.kriging.kernels import RadialKernel, profile_decay
from otgprel.kriging.precision import damped
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import PolynomialTrend
from otgprel.kriging.workload import STARTS, STEPS

_KNOTS = np.linspace(-2.4, 2.4, 7)  # in deviations of the calls along the direction
_DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class TiltedTrend(PolynomialTrend):
    """`kernel`, `calls` and `weights` give the slopes; the last are scaled for unit precision."""

    kernel: RadialKernel = field(kw_only=True)
    calls: Array = field(kw_only=True)
    weights: Array = field(kw_only=True)

    def features(self, points: Array) -> Array:
        scaled, calls = self.kernel.scaled(points), self.kernel.scaled(self.calls)
        pull = (
            profile_decay(squared_distances(scaled, calls), self.kernel.smoothness) * self.weights
        )
        along = slice(points.shape[1], None)
        slopes = pull @ calls[:, along] - pull.sum(axis=1)[:, None] * scaled[:, along]
        tilts = (slopes[:, :, None] * points[:, None]).reshape(len(points), -1)
        return np.hstack([super().features(points), tilts])

    def precisions(self, dimension: int) -> Array:
        assert self.kernel.ridge is not None
        return np.r_[super().precisions(dimension), np.ones(self.kernel.ridge.size)]


def tilted_trend(process: GaussianProcess) -> TiltedTrend:
    """Each coordinate of a direction is taken to be about as large as the fitted ones are."""
    kernel, trend = process.kernel, process.trend
    assert isinstance(kernel, RadialKernel) and isinstance(trend, PolynomialTrend)
    assert kernel.ridge is not None
    weights = process.weights * np.sqrt(np.mean(kernel.ridge**2) / process.variance)
    return TiltedTrend(
        trend.groups, trend.spreads, kernel=kernel, calls=process.points, weights=weights
    )


def pursued(points: Array, values: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """The direction of a curve that, with a plane, best fits the values; and the variance left.

    This is one term of projection pursuit (Friedman and Stuetzle 1981), from many starts at once.
    """
    (size, dimension), centred = points.shape, points - points.mean(axis=0)
    directions = centred[rng.integers(size, size=STARTS)] + rng.normal(size=(STARTS, dimension))
    directions[0] = np.linalg.lstsq(centred, values)[0] + 1e-12
    plane = np.tile(np.column_stack([np.ones(size), centred]), (STARTS, 1, 1))
    best, least, width = directions[0], np.inf, _KNOTS[1] - _KNOTS[0]
    for _ in range(STEPS):
        directions /= np.std(directions @ centred.T, axis=1, keepdims=True) + 1e-300
        gaps = ((directions @ centred.T)[..., None] - _KNOTS) / width
        bumps = np.exp(-0.5 * gaps**2)
        heights, misfits = _least_squares(np.concatenate([plane, bumps], axis=2), values)
        if misfits.min() < least:
            best, least = directions[misfits.argmin()].copy(), float(misfits.min())
        slopes = (-gaps * bumps / width) @ heights[:, -len(_KNOTS) :, None]
        steps = _least_squares(np.concatenate([plane, bumps, slopes * centred], 2), values)[0]
        reach = np.std(steps[:, -dimension:] @ centred.T, axis=1, keepdims=True)
        directions += steps[:, -dimension:] / np.maximum(2.0 * reach, 1.0)
    return best, least


def most_bent(process: GaussianProcess, known: Array) -> Array:
    """The direction, across the `known` ones, along which the mean's slope changes most."""
    points, steps = process.points, 0.1 * np.eye(process.points.shape[1])
    rises = [
        process.predict(points + step)[0] - process.predict(points - step)[0] for step in steps
    ]
    slopes = np.transpose(rises) - np.mean(rises, axis=1)
    across = slopes - slopes @ np.linalg.pinv(known) @ known
    direction = np.linalg.svd(across, full_matrices=False)[2][0]
    return direction / (np.std(points @ direction) + 1e-300)


def _least_squares(features: Array, values: Array) -> tuple[Array, Array]:
    gram = damped(features.transpose(0, 2, 1) @ features, _DAMPING)
    solution = np.linalg.solve(gram, (values @ features)[..., None])
    misfits = np.sum(((features @ solution)[..., 0] - values) ** 2, axis=1)
    return solution[..., 0], (misfits + _DAMPING * np.sum(solution[..., 0] ** 2, 1)) / len(values)
