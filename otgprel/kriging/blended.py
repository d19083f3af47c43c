"""The piecewise surrogate of stored results in format 1. No study makes one."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array, Indices, Mask, in_blocks, squared_distances
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.piecewise import PiecewiseKriging

_BLEND = (0.15, 0.5)  # of the way from an explained call to an unexplained one


@dataclass(frozen=True)
class BlendedKriging(PiecewiseKriging):
    """One process a piece, blended with the smooth `process` of all the calls.

    The smooth one takes over near the calls that no piece has `explained`, and in between the
    gap between the two counts as uncertainty. `side` is 1 if the margin is the least of the
    pieces, and -1 if it is the greatest.
    """

    explained: Mask = field(default_factory=lambda: np.empty(0, bool))

    def predict(self, points: Array) -> tuple[Array, Array]:
        blend = self._blend(self.coordinates(points))
        return blend.mean, blend.std

    def quantile(self, points: Array, scores: Array | float) -> Array:
        return Kriging.quantile(self, points, scores)

    def covariance(self, left: Array, right: Array) -> Array:
        first, second = self.coordinates(left), self.coordinates(right)
        one = self._blend(first)
        other = one if right is left else self._blend(second)
        covariance = np.outer(one.smooth_factor, other.smooth_factor)
        covariance *= self.process.covariance(first, second)
        for index in np.intersect1d(one.piece, other.piece):
            rows, columns = one.piece == index, other.piece == index
            factors = np.outer(one.piece_factor[rows], other.piece_factor[columns])
            block = self.pieces[index].covariance(first[rows], second[columns])
            covariance[np.ix_(rows, columns)] += factors * block
        return covariance

    def _blend(self, coordinates: Array) -> _Blend:
        means, stds = np.transpose([piece.predict(coordinates) for piece in self.pieces], (1, 0, 2))
        piece, each = (self.side * means).argmin(axis=0), np.arange(len(coordinates))
        mean, std = means[piece, each], stds[piece, each]
        share = self._smooth_share(coordinates)
        near, piece_factor = np.flatnonzero(share), np.sqrt(1.0 - share)
        smooth_mean, smooth_std = self.process.predict(coordinates[near])
        gap, added = smooth_mean - mean[near], np.zeros(len(share))
        added[near] = np.sqrt(share[near] * (smooth_std**2 + (1.0 - share[near]) * gap**2))
        mean[near] += share[near] * gap
        total = np.hypot(piece_factor * std, added)
        added[near] /= smooth_std
        return _Blend(mean, total, piece, piece_factor, added)

    def _smooth_share(self, coordinates: Array) -> Array:
        """From 0 beside an explained call, to 1 halfway to the nearest unexplained one."""
        share, calls = np.zeros(len(coordinates)), self.process.points

        def fill(rows: slice) -> None:
            to_rest = squared_distances(calls[~self.explained], coordinates[rows]).min(axis=0)
            to_explained = squared_distances(calls[self.explained], coordinates[rows]).min(axis=0)
            nearness = np.sqrt(to_explained) / (np.sqrt(to_explained) + np.sqrt(to_rest) + 1e-300)
            share[rows] = np.clip((nearness - _BLEND[0]) / (_BLEND[1] - _BLEND[0]), 0.0, 1.0) ** 2

        if not self.explained.all():
            in_blocks(fill, len(coordinates), len(calls))
        return share


class _Blend(NamedTuple):
    """At some points: the prediction, the piece that holds, and the factors on the two errors."""

    mean: Array
    std: Array
    piece: Indices
    piece_factor: Array
    smooth_factor: Array
