"""Gaussian mixtures as sampling densities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, in_blocks, squared_distances, systematic_draw
from otgprel.sampling.designs import farthest_points
from otgprel.sampling.population import Population

_EM_STEPS = 6


class Density:
    """A law to draw an importance sample from."""

    def points(self, count: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def log_density_ratio(self, points: Array) -> Array:
        """The logarithm of this density over the standard normal one."""
        raise NotImplementedError

    def draw(self, count: int, rng: np.random.Generator) -> Population:
        points = self.points(count, rng)
        return Population(points, -self.log_density_ratio(points))


@dataclass(frozen=True)
class GaussianMixture(Density):
    """Components with diagonal covariances: one row of `centres` and of `scales` each."""

    centres: Array
    scales: Array
    shares: Array

    @staticmethod
    def around(
        centres: Array, shares: Array | None = None, scale: Array | float = 1.0
    ) -> GaussianMixture:
        shares = np.ones(len(centres)) if shares is None else shares
        return GaussianMixture(centres, np.ones_like(centres) * scale, shares / shares.sum())

    def mixed(self, other: GaussianMixture, share: float) -> GaussianMixture:
        """This mixture with `share` of its mass given to the other."""
        return GaussianMixture(
            np.vstack([self.centres, other.centres]),
            np.vstack([self.scales, other.scales]),
            np.r_[(1.0 - share) * self.shares, share * other.shares],
        )

    def points(self, count: int, rng: np.random.Generator) -> Array:
        component = rng.choice(len(self.shares), count, p=self.shares)
        points = rng.standard_normal((count, self.centres.shape[1]))
        points *= self.scales[component]
        points += self.centres[component]
        return points

    def log_density_ratio(self, points: Array) -> Array:
        precision = self.scales**-2
        linear, quadratic = self.centres * precision, 0.5 * (1.0 - precision)
        constant = np.log(self.shares) - np.log(self.scales).sum(axis=1)
        constant -= 0.5 * np.sum(self.centres * linear, axis=1)
        ratio = np.empty(len(points))

        def fill(rows: slice) -> None:
            terms = linear @ points[rows].T + quadratic @ (points[rows] ** 2).T
            terms += constant[:, None]
            top = terms.max(axis=0)
            terms -= top
            np.maximum(terms, -60.0, out=terms)  # exp is slow where it underflows
            ratio[rows] = top + np.log(np.exp(terms, out=terms).sum(axis=0))

        in_blocks(fill, len(points), len(self.shares))
        return ratio


def fit_unit_mixture(
    points: Array, weights: Array, most: int, rng: np.random.Generator
) -> GaussianMixture:
    """At most `most` unit-covariance components fitted to a weighted sample.

    Unit covariances keep the importance weights bounded in the tails. The first centres are far
    apart, so that a small mode gets one, and small modes get more than their share.
    """
    points = points[systematic_draw(weights, 1000, rng)]
    centres = scattered_rows(points, most, 1.0, rng)
    shares = np.ones(len(centres))
    for _ in range(_EM_STEPS):
        fit = np.log(shares)[:, None] - 0.5 * squared_distances(centres, points)
        membership = np.exp(fit - fit.max(axis=0))
        membership /= membership.sum(axis=0)
        shares = membership.sum(axis=1) + 1e-12
        centres = membership @ points / shares[:, None]
    return GaussianMixture.around(centres, shares**0.6)


def scattered_rows(points: Array, most: int, least: float, rng: np.random.Generator) -> Array:
    """One of the points at random, then the farthest from those before, while beyond `least`."""
    first = points[[rng.integers(len(points))]]
    return np.vstack([first, farthest_points(points, first, most - 1, least)])
