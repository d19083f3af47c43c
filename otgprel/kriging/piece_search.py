"""Finds the smooth pieces of which a margin is the least or the greatest.

A piece is a subset of the calls that one simple model predicts far better than the smooth model
of all the calls does, and that stays on one side of every other call. Subsets are grown greedily
from many seeds at once. The best is taken, and the search goes on among the calls that are left.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array, Indices, Mask
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.models import starting_kernel
from otgprel.kriging.precision import ROUNDING_ERROR
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import PolynomialTrend
from otgprel.kriging.verdicts import STRONG
from otgprel.kriging.workload import STARTS

Model = tuple[float, float, float]

# The models of a piece, for margins of order one: the deviations of its quadratic coefficients,
# of its Matérn remainder, and of its noise. They run from a plane to any smooth function.
_MODELS = (
    (1e-4, 1e-3, 3e-5),
    (1e-1, 1e-3, 3e-5),
    (1e-2, 1e-2, 1e-3),
    (1e-1, 3e-2, 1e-4),
    (1e-1, 3e-1, 1e-3),
    (3e-1, 3e0, 1e-3),
    (3e-2, 1e0, 1e-3),
)
_LEVEL, _SLOPE = 3.0, 0.8  # the deviation of the constant, and the usual length of the gradient
LABEL_COST = 1.0  # log-odds against any one call's being in any one piece


class _Piece(NamedTuple):
    """Some calls, and the log-evidence that their best model gains on the smooth one."""

    members: Indices
    side: float
    gain: float


def piece_process(model: Model, points: Array, values: Array) -> GaussianProcess:
    curvature, amplitude, noise = model
    smooth = starting_kernel(2.5, points.shape[1])
    kernel = RadialKernel(smooth.smoothness, smooth.lengths, (noise / amplitude) ** 2)
    slope, bend = _units(points.shape[1])
    spreads = [(each / amplitude) ** 2 for each in (slope, bend * curvature, bend * curvature)]
    trend = PolynomialTrend(4, tuple(spreads))
    return GaussianProcess(points, values, kernel, trend, variance=amplitude**2)


def piece_models(noise: float) -> list[Model]:
    """For values that have at least this noise; the last is for a piece too little known."""
    return [(*model[:2], math.hypot(model[2], noise)) for model in _MODELS]


def find_pieces(
    points: Array,
    values: Array,
    models: Sequence[Model],
    baseline: float,
    earlier: Sequence[Indices],
    rng: np.random.Generator,
    sides: tuple[float, ...],
) -> tuple[list[Indices], float]:
    """The pieces' calls, and their side: 1 if the margin is the least of them, -1 if the greatest.

    `baseline` is the smooth model's log-evidence per call. The `earlier` pieces are tried too. The
    first piece need not gain, as a fit may yet improve it. With the side 0 there is only that one,
    and the other calls may lie on either side of it.
    """
    covariances = _covariances(points, models)
    free, pieces = np.ones(len(points), bool), list[Indices]()
    while free.sum() > points.shape[1] + 2 and (sides[0] or not pieces):
        starts = [members[free[members]] for members in earlier]
        growth = _Growth(covariances, values, free, [start for start in starts if len(start)], rng)
        piece = growth.best(baseline + LABEL_COST, sides, points.shape[1])
        if piece.gain < (STRONG if pieces else -LABEL_COST * len(piece.members)):
            break
        pieces.append(piece.members)
        free[piece.members], sides = False, (piece.side,)
    return pieces, sides[0]


def _units(dimension: int) -> tuple[float, float]:
    """Of the linear and the quadratic coefficients: more inputs make a piece no steeper."""
    return _SLOPE / dimension**0.5, min(2.0 / dimension, 1.0)


def _covariances(points: Array, models: Sequence[Model]) -> Array:
    """The prior covariance of the calls under each model."""
    features = PolynomialTrend(4).features(points)[:, 1 + points.shape[1] :]
    slope, bend = _units(points.shape[1])
    plane, quadratic = _LEVEL**2 + slope**2 * points @ points.T, bend**2 * features @ features.T
    remainder = starting_kernel(2.5, points.shape[1]).correlation(points, points)
    parts = np.array([quadratic, remainder, np.eye(len(points))])
    covariances: Array = plane + np.tensordot(np.square(models), parts, 1)
    # Far in a heavy tail, the rounding of the trend's variance would exceed a model's noise.
    return covariances * (1.0 + len(points) * ROUNDING_ERROR * np.eye(len(points)))


class _Growth:
    """Many subsets growing side by side. Arrays have the axes (subset, model, call)."""

    def __init__(
        self,
        covariances: Array,
        values: Array,
        free: Mask,
        starts: list[Indices],
        rng: np.random.Generator,
    ) -> None:
        self._covariances, self._rng = covariances, rng
        self._starts = starts + [
            np.array([seed]) for seed in np.resize(rng.permutation(np.flatnonzero(free)), STARTS)
        ]
        count = len(self._starts)
        self._error = np.tile(
            values, (count, len(covariances), 1)
        )  # of the prediction at each call
        self._variance = np.tile(np.einsum("mii->mi", covariances), (count, 1, 1))
        self._evidence = np.full((count, len(covariances)), -math.log(len(covariances)))
        self._factor = np.empty((count, len(covariances), int(free.sum()), len(values)))
        self._open = np.tile(free, (count, 1))
        self._members = np.empty((count, 0), np.intp)

    def best(self, price: float, sides: Sequence[float], dimension: int) -> _Piece:
        """The subset that gains most when each of its calls costs `price`."""
        best, vain = _Piece(self._members[0], sides[0], -math.inf), 0
        determined = (dimension + 1) * (dimension + 2) // 2 + 3  # calls that settle a quadratic
        for size in range(1, self._factor.shape[2] + 1):
            self._add(self._next_calls())
            model = self._evidence.argmax(axis=1)
            rows = np.arange(len(model))
            scores = self._error[rows, model] / np.sqrt(self._variance[rows, model])
            scores[rows[:, None], self._members] = 0.0
            gains = self._evidence[rows, model] - price * size
            # A call above a least piece, or below a greatest, is one that the piece cannot allow.
            sided = [
                gains - 0.5 * np.sum(np.maximum(side * scores - 1.0, 0.0) ** 2, axis=1)
                for side in sides
            ]
            side, row = divmod(int(np.argmax(sided)), len(rows))
            vain += size > determined
            if size > dimension + 2 and sided[side][row] > best.gain:
                best, vain = _Piece(self._members[row], sides[side], float(sided[side][row])), 0
            if vain > 3:
                break
        return best

    def _next_calls(self) -> Indices:
        """For each subset, the next of its start, or else about the call that it predicts best."""
        densities = self._evidence[:, :, None] + self._log_density(self._error, self._variance)
        merit = densities.max(axis=1) + 0.5 * self._rng.gumbel(size=self._open.shape)
        calls, size = np.where(self._open, merit, -np.inf).argmax(axis=1), self._members.shape[1]
        for row, start in enumerate(self._starts):
            if size < len(start):
                calls[row] = start[size]
        return calls

    def _add(self, calls: Indices) -> None:
        rows, size = np.arange(len(calls)), self._members.shape[1]
        error, variance = self._error[rows, :, calls], self._variance[rows, :, calls]
        self._evidence += self._log_density(error, variance)
        factor = self._factor[:, :, :size]
        explained = (factor[rows, :, :, calls][:, :, None, :] @ factor)[:, :, 0]
        column = (self._covariances[:, calls].swapaxes(0, 1) - explained) / np.sqrt(variance)[
            :, :, None
        ]
        self._factor[:, :, size] = column
        self._error -= column * (error / np.sqrt(variance))[:, :, None]
        self._variance = np.maximum(self._variance - column**2, 1e-10)
        self._open[rows, calls] = False
        self._members = np.column_stack([self._members, calls])

    @staticmethod
    def _log_density(error: Array, variance: Array) -> Array:
        return -0.5 * (error**2 / variance + np.log(2.0 * math.pi * variance))
