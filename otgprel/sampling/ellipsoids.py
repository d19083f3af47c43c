"""Narrow Gaussians, for failure on a peak or along a crest, which a unit Gaussian mostly misses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from otgprel.arrays import Array, squared_norms
from otgprel.sampling.mixture import Density, scattered_rows

_MOST_COMPONENTS, _EM_STEPS = 8, 8
_ROOM = 1.5  # on a variance: the region moves from step to step


@dataclass(frozen=True)
class Ellipsoids(Density):
    """Each component has a row of `centres`, and `scales` along the columns of its `axes`."""

    centres: Array
    axes: Array
    scales: Array
    shares: Array

    def points(self, count: int, rng: np.random.Generator) -> Array:
        owners = rng.choice(len(self.shares), count, p=self.shares)
        points = rng.standard_normal((count, self.centres.shape[1])) * self.scales[owners]
        for index, (centre, axes) in enumerate(zip(self.centres, self.axes, strict=True)):
            points[owners == index] = centre + points[owners == index] @ axes.T
        return points

    def log_density_ratio(self, points: Array) -> Array:
        return np.asarray(logsumexp(self.terms(points), axis=0) + 0.5 * squared_norms(points))

    def terms(self, points: Array) -> Array:
        """The logarithm of each component's part of the density, up to a constant; one row each."""
        parts = zip(self.centres, self.axes / self.scales[:, None], strict=True)
        squares = np.array([squared_norms((points - centre) @ axes) for centre, axes in parts])
        return (np.log(self.shares) - np.log(self.scales).sum(axis=1))[:, None] - 0.5 * squares


def fit_ellipsoids(points: Array, effective: float, rng: np.random.Generator) -> Ellipsoids:
    """To an unweighted sample that is worth `effective` independent points."""
    (size, dimension), worth = points.shape, min(effective / len(points), 1.0)
    count = int(np.clip(worth * size / (8 * dimension), 1, _MOST_COMPONENTS))
    centres = scattered_rows(points, count, 0.0, rng)
    nearest = np.argmin([squared_norms(points - centre) for centre in centres], axis=0)
    membership = np.eye(len(centres))[:, nearest]
    for _ in range(_EM_STEPS):
        membership = membership[worth * membership.sum(axis=1) >= min(4.0, worth * size / 16)]
        fitted = _enclosing(points, membership, worth)
        membership = softmax(fitted.terms(points), axis=0)
    return fitted


def _enclosing(points: Array, membership: Array, worth: float) -> Ellipsoids:
    """A direction keeps the unit scale unless it is clearly narrower; few points leave it wider."""
    counts, dimension = membership.sum(axis=1), points.shape[1]
    centres = membership @ points / counts[:, None]
    gaps = points - centres[:, None]
    covariances = (gaps * membership[..., None]).transpose(0, 2, 1) @ gaps / counts[:, None, None]
    variances, axes = np.linalg.eigh(covariances)
    # So much too small is a sample's least variance (Marchenko and Pastur 1967).
    shrinkage = np.maximum(1.0 - np.sqrt(dimension / (worth * counts[:, None])), 0.1) ** 2
    widened = _ROOM * np.maximum(variances, 1e-6) / shrinkage
    scales = np.sqrt(np.where(widened < 0.6, widened, np.maximum(variances, 1.0)))
    return Ellipsoids(centres, axes, scales, counts / counts.sum())
