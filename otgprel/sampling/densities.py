"""A sampling density fitted to a weighted sample of failure, in any number of inputs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from otgprel.arrays import Array, in_blocks, squared_distances, squared_norms, systematic_draw
from otgprel.sampling.ellipsoids import fit_ellipsoids
from otgprel.sampling.mixture import Density, GaussianMixture, fit_unit_mixture

_MOST_COMPONENTS = 16
_POINTS_PER_COORDINATE = 8  # of a centre; with fewer, its noise spoils the weights
_DEFENSIVE_SHARE = 0.2
_CLEAR_GAIN = 1.6  # in log-density; behind a plane it is about 1.2
_MANY_INPUTS, _NARROW = 25, 0.85
_LONGEST_LEAP = 8.0  # deviations
_EM_STEPS, _SHRINKING_STEPS = 4, 20
_FITTED_POINTS, _SLOPED_POINTS, _STEP = 4000, 8, 0.1


@dataclass(frozen=True)
class Sum(Density):
    parts: tuple[Density, ...]
    shares: Array

    def points(self, count: int, rng: np.random.Generator) -> Array:
        owners = rng.choice(len(self.parts), count, p=self.shares)
        drawn = [each.points(int(np.sum(owners == at)), rng) for at, each in enumerate(self.parts)]
        return np.vstack(drawn)[np.argsort(np.argsort(owners, kind="stable"))]

    def log_density_ratio(self, points: Array) -> Array:
        each = np.column_stack([part.log_density_ratio(points) for part in self.parts])
        return np.asarray(logsumexp(each + np.log(self.shares), axis=1))


@dataclass(frozen=True)
class Leaping(Density):
    """Unit Gaussians, from which one input may leap up or down, with the chances of `leaps`.

    This is a mode for each input, as when any one of fifty yearly loads can be the large one.
    """

    base: GaussianMixture
    leaps: Array
    length: float

    def points(self, count: int, rng: np.random.Generator) -> Array:
        points, chances = self.base.points(count, rng), np.r_[self.leaps, 1.0 - self.leaps.sum()]
        side, axis = np.divmod(rng.choice(len(chances), count, p=chances), points.shape[1])
        points[np.arange(count), axis] += np.array([self.length, -self.length, 0.0])[side]
        return points

    def log_density_ratio(self, points: Array) -> Array:
        ratio = np.empty(len(points))

        def fill(rows: slice) -> None:
            ratio[rows] = logsumexp(self._terms(points[rows])[0], axis=1)

        in_blocks(fill, len(points), points.shape[1])
        return ratio

    def refitted(self, points: Array, likely: Array) -> Leaping:
        """One step of expectation and maximisation, which leans on the `likely` shares of leaps."""
        terms, factors, rises, falls = self._terms(points)
        owned = np.exp(terms - logsumexp(terms, axis=1, keepdims=True)) / factors
        leaps = self.leaps * np.sum((owned.T @ rises) * falls, axis=0) / len(points)
        return replace(self, leaps=0.3 * leaps + 0.6 * leaps.sum() * likely + 0.06 / len(leaps))

    def _terms(self, points: Array) -> tuple[Array, Array, Array, Array]:
        centres, length = self.base.centres, self.length
        rises, falls = np.exp(length * points), np.exp(-length * np.hstack([centres, -centres]))
        rises, falls = np.hstack([rises, 1.0 / rises]), falls * math.exp(-0.5 * length**2)
        factors = 1.0 - self.leaps.sum() + rises @ (self.leaps * falls).T
        plain = points @ centres.T - 0.5 * squared_norms(centres) + np.log(self.base.shares)
        return plain + np.log(factors), factors, rises, falls


def fit_density(
    points: Array,
    weights: Array,
    effective: float,
    rng: np.random.Generator,
    margin: Callable[[Array], Array],
) -> Density:
    """With a wide Gaussian as a defence against the modes that the sample lacks.

    In many inputs a sample says too little of each, and the `margin` itself is asked.
    """
    dimension = points.shape[1]
    most = int(
        np.clip(max(effective, 200.0) / (_POINTS_PER_COORDINATE * dimension), 2, _MOST_COMPONENTS)
    )
    if dimension < _MANY_INPUTS:
        mixture = fit_unit_mixture(points, weights, most, rng)
        wide = _wide(mixture.shares @ squared_norms(mixture.centres), dimension)
        return _sharpened(mixture.mixed(wide, _DEFENSIVE_SHARE), points, weights)
    points = points[systematic_draw(weights, _FITTED_POINTS, rng)]
    usual, length = _without_leaps(points)
    some = points[:: len(points) // _SLOPED_POINTS]
    rises = margin(np.vstack([some, *(point + _STEP * np.eye(dimension) for point in some)]))
    slopes = (
        np.nan_to_num(rises[len(some) :].reshape(len(some), -1) - rises[: len(some), None]) / _STEP
    )
    base = _denoised(
        fit_unit_mixture(usual, np.ones(len(usual)), most, rng), usual, effective, slopes
    )
    own = base if base.scales.min() < 1.0 else _leaping(base, length, points, slopes, margin)
    wide = _wide(base.shares @ squared_norms(base.centres), dimension)
    return Sum((own, wide), np.array([1.0 - _DEFENSIVE_SHARE, _DEFENSIVE_SHARE]))


def _sharpened(density: Density, points: Array, weights: Array) -> Density:
    """With narrow Gaussians too, if they are far denser on the sample than unit ones."""
    rng = np.random.default_rng(len(points))
    effective = min(weights.sum() ** 2 / float(weights @ weights), 300.0)
    points = points[systematic_draw(weights, 1000, rng)]
    narrow = fit_ellipsoids(points, effective, rng)
    gain = np.mean(narrow.log_density_ratio(points) - density.log_density_ratio(points))
    return Sum((density, narrow), np.full(2, 0.5)) if gain > _CLEAR_GAIN else density


def _wide(reach: Array, dimension: int) -> GaussianMixture:
    return GaussianMixture.around(
        np.zeros((1, dimension)), scale=math.sqrt(1.0 + reach / dimension)
    )


def _without_leaps(points: Array) -> tuple[Array, float]:
    """The points with any one input that stands out put back, and how far those stood out."""
    gaps, rows = points - np.median(points, axis=0), np.arange(len(points))
    farthest = rows, np.abs(gaps).argmax(axis=1)
    stands_out = np.abs(gaps[farthest]) > math.sqrt(2.0 * math.log(2.0 * points.shape[1]))
    usual = points.copy()
    usual[farthest] -= stands_out * gaps[farthest]
    return usual, min(
        float(np.median(np.r_[np.abs(gaps[farthest])[stands_out], 3.0])), _LONGEST_LEAP
    )


def _denoised(
    mixture: GaussianMixture, points: Array, effective: float, slopes: Array
) -> GaussianMixture:
    """Its centres are sure along the margin's slopes, and mostly noise across them."""
    squares = squared_distances(points, mixture.centres)
    groups = [
        points[squares.argmin(axis=1) == index] for index in np.unique(squares.argmin(axis=1))
    ]
    shares = np.array(list(map(len, groups))) / len(points)
    means = np.array([each.mean(axis=0) for each in groups])
    along = means @ np.linalg.pinv(slopes, rcond=1e-3) @ slopes
    noises = 1.0 / np.sqrt(shares * min(effective, len(points)))
    centres = along + np.array(list(map(_shrunk, means - along, noises)))
    # Failure that needs all the inputs small is out of a unit Gaussian's reach.
    variance = float(squares.min(axis=1).mean()) / points.shape[1]
    is_narrow = variance < _NARROW - _LONGEST_LEAP / points.shape[1]
    return GaussianMixture.around(
        centres, shares, math.sqrt(max(variance, 0.55)) if is_narrow else 1.0
    )


def _leaping(
    base: GaussianMixture,
    length: float,
    points: Array,
    slopes: Array,
    margin: Callable[[Array], Array],
) -> Leaping:
    axes, steepness = np.eye(points.shape[1]), np.linalg.norm(slopes, axis=1).mean()
    leapt = base.centres[base.shares.argmax()] + length * np.vstack([axes, -axes])
    scores = np.nan_to_num(-margin(leapt) / max(steepness, 1e-300)).clip(-30.0, 30.0)
    likely = softmax(log_ndtr(scores) - 0.5 * squared_norms(leapt))
    density = Leaping(base, 0.5 * likely + 0.1 / len(likely), length)
    for _ in range(_EM_STEPS):
        density = density.refitted(points, likely)
    return density


def _shrunk(centre: Array, noise: float) -> Array:
    """Each coordinate's posterior mean, under the law of them all (Kiefer and Wolfowitz 1956)."""
    values = np.unique(np.round(centre / noise * 2.0)) * noise / 2.0
    likelihoods = np.exp(-0.5 * ((centre[:, None] - values) / noise) ** 2)
    prior = np.ones(len(values))
    for _ in range(_SHRINKING_STEPS):
        posterior = likelihoods * prior / (likelihoods @ prior)[:, None]
        prior = posterior.mean(axis=0)
    return posterior @ values
