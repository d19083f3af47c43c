"""A margin that bends sharply along a few oblique planes (Breiman 1993, hinging hyperplanes).

Given the side of a plane that each point is on, the term |h(x)| is linear in the plane's
coefficients. So the hinges are part of a trend, whose posterior holds the doubt on where they lie,
and whose evidence pays for having placed them.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from otgprel.arrays import Array
from otgprel.kriging.precision import damped
from otgprel.kriging.trends import LINEAR, PolynomialTrend
from otgprel.kriging.workload import STARTS

# By step, a hinge's rounding in deviations of its heights, and the damping.
_SCHEDULE = np.transpose([np.r_[np.geomspace(2.0, 0.03, 17), 0, 0, 0], np.geomspace(10, 1e-3, 20)])
_CROSSED = 2e-3  # of the heights over a plane: noise takes a point on it to either side


@dataclass(frozen=True, eq=False)
class HingedTrend(PolynomialTrend):
    """Each row of `planes` is a constant, then a slope an input. They share the slopes' spread."""

    planes: Array = field(default_factory=lambda: np.empty((0, 0)))

    def features(self, points: Array) -> Array:
        plain, affine = super().features(points), LINEAR.features(points)
        hinged = _sided(affine, self.planes)
        return np.hstack([plain[:, : affine.shape[1]], hinged, plain[:, affine.shape[1] :]])

    def group_sizes(self, dimension: int) -> list[int]:
        first, linear, *others = super().group_sizes(dimension)
        return [first, linear + self.planes.size, *others]

    def splits_as(self, other: HingedTrend, points: Array) -> bool:
        """Whether the planes have the points on the same sides, or all on the opposite ones."""
        ours, theirs = (LINEAR.features(points) @ each.planes.T for each in (self, other))
        agreements = np.abs(np.sum(np.abs(ours) * np.sign(ours * theirs), axis=0))
        return bool(np.all(agreements >= (1.0 - _CROSSED) * np.abs(ours).sum(axis=0)))

    def spare_calls(self, points: Array) -> Array:
        """By plane, the calls on its emptier side, less its coefficients."""
        above = np.sum(LINEAR.features(points) @ self.planes.T > 0.0, axis=0)
        return np.array(np.minimum(above, len(points) - above) - self.planes.shape[1])

    def across_unsettled(self, points: Array) -> tuple[Array, Array]:
        """Points just on either side of each plane that too few calls are beyond.

        They are abreast of those calls, and of the origin.
        """
        feet, steps = [points[:0]], [points[:0]]
        for plane in self.planes[self.spare_calls(points) < 0]:
            above = LINEAR.features(points) @ plane > 0.0
            normal = plane[1:] / (plane[1:] @ plane[1:] + 1e-300)
            abreast = np.vstack([np.zeros(len(normal)), points[above != (above.mean() > 0.5)]])
            feet.append(abreast - np.outer(LINEAR.features(abreast) @ plane, normal))
            steps.append(np.tile(1e-6 * normal, (len(abreast), 1)))
        return np.vstack(feet) - np.vstack(steps), np.vstack(feet) + np.vstack(steps)

    def moved(self, coefficients: Array, points: Array) -> HingedTrend:
        """With the planes on which the fitted terms change sign, where the calls settle those."""
        width, is_settled = self.planes.shape[1], self.spare_calls(points) >= 0
        fitted = coefficients[width:][: self.planes.size].reshape(-1, width)
        return replace(self, planes=np.where(is_settled[:, None], fitted, self.planes))


def best_planes(
    points: Array, values: Array, count: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """The planes of `count` hinges that best fit values of unit spread; and the variance left.

    Sharp hinges have many false optima. So all start small and rounded, as the terms of a
    quadratic, and sharpen as damped Gauss-Newton steps fit them.
    """
    affine, width = LINEAR.features(points), points.shape[1] + 1
    planes = rng.normal(0.0, 0.1 / width**0.5, (STARTS, count, width))
    planes[..., 0] -= planes[..., 1:] @ points.mean(axis=0)
    signs, slopes = rng.choice([-1.0, 1.0], (STARTS, 1, count)), np.zeros((STARTS, width))
    features = np.tile(affine[:, None], (STARTS, 1, count + 1, 1))
    flat = features.reshape(STARTS, len(points), -1)
    for rounding, damping in _SCHEDULE:
        heights = affine @ planes.transpose(0, 2, 1)
        terms = signs * np.hypot(heights, rounding * heights.std(axis=1, keepdims=True) + 1e-100)
        errors = values - slopes @ affine.T - terms.sum(axis=2)
        features[:, :, 1:] = (heights / terms)[..., None] * affine[:, None]
        across = flat.transpose(0, 2, 1)
        steps = np.linalg.solve(damped(across @ flat, damping), across @ errors[..., None])
        slopes += steps[:, :width, 0]
        planes += steps[:, width:].reshape(planes.shape)
    terms = signs * np.abs(affine @ planes.transpose(0, 2, 1))
    misfits = np.var(values - slopes @ affine.T - terms.sum(axis=2), axis=1)
    return planes[misfits.argmin()], float(misfits.min())


def _sided(affine: Array, planes: Array) -> Array:
    """For each plane, the affine features with the sign of the side that the point is on."""
    return (np.sign(affine @ planes.T)[..., None] * affine[:, None]).reshape(len(affine), -1)
