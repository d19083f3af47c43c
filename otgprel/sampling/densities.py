"""A sampling density fitted to a weighted sample of failure, in any number of inputs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from otgprel.arrays import Array, in_blocks, squared_distances, squared_norms, systematic_draw
from otgprel.sampling.mixture import Density, GaussianMixture, fit_unit_mixture

_MOST_COMPONENTS = 16
_POINTS_PER_COORDINATE = 8  # of a centre; with fewer, its noise spoils the weights
_DEFENSIVE_SHARE = 0.2
_MANY_INPUTS, _NARROW = 25, 0.85
_LEAP = 3.0  # deviations
_EM_STEPS, _SHRINKING_STEPS = 4, 20
_FITTED_POINTS = 4000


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

    def points(self, count: int, rng: np.random.Generator) -> Array:
        points, chances = self.base.points(count, rng), np.r_[self.leaps, 1.0 - self.leaps.sum()]
        side, axis = np.divmod(rng.choice(len(chances), count, p=chances), points.shape[1])
        points[np.arange(count), axis] += np.array([_LEAP, -_LEAP, 0.0])[side]
        return points

    def log_density_ratio(self, points: Array) -> Array:
        ratio = np.empty(len(points))

        def fill(rows: slice) -> None:
            ratio[rows] = logsumexp(self._terms(points[rows])[0], axis=1)

        in_blocks(fill, len(points), points.shape[1])
        return ratio

    def refitted(self, points: Array) -> Leaping:
        """One step of expectation and maximisation. Every leap keeps some chance."""
        terms, factors, rises, falls = self._terms(points)
        owned = np.exp(terms - logsumexp(terms, axis=1, keepdims=True)) / factors
        leaps = self.leaps * np.sum((owned.T @ rises) * falls, axis=0) / len(points)
        evened = 0.5 * leaps + (0.35 * leaps.sum() + 0.05) / len(leaps)
        return Leaping(self.base, evened)

    def _terms(self, points: Array) -> tuple[Array, Array, Array, Array]:
        centres = self.base.centres
        rises, falls = np.exp(_LEAP * points), np.exp(-_LEAP * np.hstack([centres, -centres]))
        rises, falls = np.hstack([rises, 1.0 / rises]), falls * math.exp(-0.5 * _LEAP**2)
        factors = 1.0 - self.leaps.sum() + rises @ (self.leaps * falls).T
        plain = points @ centres.T - 0.5 * squared_norms(centres) + np.log(self.base.shares)
        return plain + np.log(factors), factors, rises, falls


def fit_density(
    points: Array, weights: Array, effective: float, rng: np.random.Generator
) -> Density:
    """With a wide Gaussian as a defence against the modes that the sample lacks."""
    dimension = points.shape[1]
    affordable = max(effective, 200.0) / (_POINTS_PER_COORDINATE * dimension)
    mixture = fit_unit_mixture(points, weights, int(np.clip(affordable, 2, _MOST_COMPONENTS)), rng)
    scale = math.sqrt(1.0 + float(mixture.shares @ squared_norms(mixture.centres)) / dimension)
    wide = GaussianMixture.around(np.zeros((1, dimension)), scale=scale)
    if dimension < _MANY_INPUTS:
        return mixture.mixed(wide, _DEFENSIVE_SHARE)
    points = points[systematic_draw(weights, _FITTED_POINTS, rng)]
    own = _in_many_inputs(mixture, points, effective)
    return Sum((own, wide), np.array([1.0 - _DEFENSIVE_SHARE, _DEFENSIVE_SHARE]))


def _in_many_inputs(mixture: GaussianMixture, points: Array, effective: float) -> Density:
    squares = squared_distances(points, mixture.centres)
    owners, dimension = squares.argmin(axis=1), points.shape[1]
    groups = [points[owners == index] for index in np.unique(owners)]
    shares = np.array(list(map(len, groups))) / len(points)
    noises = 1.0 / np.sqrt(shares * min(effective, len(points)))
    centres = np.array(list(map(_shrunk, (each.mean(axis=0) for each in groups), noises)))
    # Failure that needs all the inputs small is out of a unit Gaussian's reach.
    if (variance := float(squares.min(axis=1).mean()) / dimension) < _NARROW:
        return GaussianMixture.around(centres, shares**0.6, math.sqrt(max(variance, 0.55)))
    base = GaussianMixture.around(centres, shares**0.6)
    density = Leaping(base, np.full(2 * dimension, 0.25 / dimension))
    for _ in range(_EM_STEPS):
        density = density.refitted(points)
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
