"""A margin that bends sharply along a few oblique planes (Breiman 1993, hinging hyperplanes).

Given the side of a plane that each point is on, the term |h(x)| is linear in the plane's
coefficients. So the hinges are part of a trend, whose posterior holds the doubt on where they lie,
and whose evidence pays for having placed them.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from otgprel.arrays import Array, Mask
from otgprel.kriging.trends import PolynomialTrend

_STARTS, _ROUNDS = 24, 12
_DAMPING = 1e-3
_CROSSED = 2e-3  # of the heights over a plane: noise takes a point on it to either side


@dataclass(frozen=True, eq=False)
class HingedTrend(PolynomialTrend):
    """Each row of `planes` is a constant, then a slope an input. They share the slopes' spread."""

    planes: Array = field(default_factory=lambda: np.empty((0, 0)))

    def features(self, points: Array) -> Array:
        plain, affine = super().features(points), _affine(points)
        hinged = _sided(affine, self.planes)
        return np.hstack([plain[:, : affine.shape[1]], hinged, plain[:, affine.shape[1] :]])

    def group_sizes(self, dimension: int) -> list[int]:
        first, linear, *others = super().group_sizes(dimension)
        return [first, linear + self.planes.size, *others]

    def splits_as(self, other: HingedTrend, points: Array) -> bool:
        """Whether the planes have the points on the same sides, or all on the opposite ones."""
        ours, theirs = (_affine(points) @ each.planes.T for each in (self, other))
        agreements = np.abs(np.sum(np.abs(ours) * np.sign(ours * theirs), axis=0))
        return bool(np.all(agreements >= (1.0 - _CROSSED) * np.abs(ours).sum(axis=0)))

    def is_overdetermined(self, points: Array) -> bool:
        """Whether some plane has more calls on each side than it has coefficients."""
        above = np.sum(_affine(points) @ self.planes.T > 0.0, axis=0)
        return bool(np.minimum(above, len(points) - above).max() > self.planes.shape[1] + 1)

    def moved(self, coefficients: Array) -> HingedTrend:
        """With the planes on which the fitted terms change sign."""
        width = self.planes.shape[1]
        return replace(self, planes=coefficients[width:][: self.planes.size].reshape(-1, width))


def with_one_more(
    points: Array, values: Array, planes: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """The planes that fit best, from these and one more at many places; and the variance left."""
    affine, (size, dimension) = _affine(points), points.shape
    first, second = (points[rng.integers(size, size=_STARTS)] for _ in range(2))
    slopes = first - second + 0.3 * rng.standard_normal((_STARTS, dimension))
    new = np.column_stack([-np.sum(slopes * (first + second), axis=1) / 2.0, slopes])
    trials = np.concatenate([np.tile(planes, (_STARTS, 1, 1)), new[:, None]], axis=1)
    best, least = trials[0], np.inf
    for _ in range(_ROUNDS):
        features = np.concatenate([np.tile(affine, (_STARTS, 1, 1)), _sided(affine, trials)], 2)
        gram = features.transpose(0, 2, 1) @ features + _DAMPING * np.eye(features.shape[2])
        solution = np.linalg.solve(gram, (values @ features)[..., None])[..., 0]
        fitted = solution[:, dimension + 1 :].reshape(trials.shape)
        heights = affine @ fitted.transpose(0, 2, 1)
        bends = np.sign(np.sum(heights * np.sign(affine @ trials.transpose(0, 2, 1)), axis=1))
        means = solution[:, : dimension + 1] @ affine.T + np.sum(bends[:, None] * abs(heights), 2)
        misfits, trials = np.var(means - values, axis=1), fitted
        misfits[_has_twins(np.sign(heights))] = np.inf  # halves of a term would escape the damping
        if misfits.min() < least:
            best, least = fitted[misfits.argmin()], misfits.min()
    return best, float(least)


def _has_twins(sides: Array) -> Mask:
    """By trial, whether two of its planes split the calls alike."""
    alike = np.abs(sides.transpose(0, 2, 1) @ sides) == sides.shape[1]
    return np.array(np.triu(alike, 1).any(axis=(1, 2)))


def _affine(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])


def _sided(affine: Array, planes: Array) -> Array:
    """For each plane, the affine features with the sign of the side that the point is on."""
    sides = np.sign(affine @ planes.swapaxes(-1, -2))
    return (sides[..., None] * affine[:, None]).reshape(*sides.shape[:-1], -1)
