"""Monotone changes of the inputs and of the output, which can make a model smoother."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Indices, Mask

AXIS_GRID = np.linspace(-8.0, 8.0, 3201)
# The share of the way to a pole within which a value counts as on it. There the likelihood of a
# logarithm grows without bound, and that of a square vanishes.
AT_POLE = 0.1


@dataclass(frozen=True)
class AxisWarp:
    """One function an input, tabulated on `AXIS_GRID` and continued linearly.

    It rises, unless the input is a list of categories. If the inputs are dependent, `mixing` takes
    points to their normal scores.
    """

    table: Array  # one row an input
    mixing: Callable[[Array], Array] | None = None

    def __call__(self, points: Array) -> Array:
        return self._of_scores(self._scores(points))

    def only(self, axes: Indices) -> AxisWarp | None:
        """Of the inputs' own scores along these axes, unmixed; None if they are all linear."""
        return (
            None
            if np.allclose(self.table[axes], AXIS_GRID, atol=1e-2)
            else AxisWarp(self.table[axes])
        )

    def gradients(self, points: Array, standard: Array) -> Array:
        """From those along the `standard` axes, whose last two indices are point and axis."""
        scores, step = self._scores(points), AXIS_GRID[1] - AXIS_GRID[0]
        rises = self._of_scores(scores + step) - self._of_scores(scores - step)
        if self.mixing is not None:
            steps = step * np.eye(points.shape[1])
            moves = [self.mixing(points + each) - self.mixing(points - each) for each in steps]
            inverses = np.linalg.pinv(np.stack(moves, axis=1) / (2.0 * step))
            standard = np.einsum("psa,...pa->...ps", inverses, standard)
        return standard / (np.maximum(rises, 1e-10) / (2.0 * step))

    def _scores(self, points: Array) -> Array:
        return points if self.mixing is None else self.mixing(points)

    def _of_scores(self, points: Array) -> Array:
        knots = len(AXIS_GRID)
        position = (points - AXIS_GRID[0]) / (AXIS_GRID[1] - AXIS_GRID[0])
        knot = np.clip(position, 0, knots - 2).astype(np.intp)
        position -= knot
        knot += knots * np.arange(points.shape[1])
        below = self.table.take(knot)
        return below + position * (self.table.take(knot + 1) - below)


def knots(*scores: float) -> Indices:
    return np.searchsorted(AXIS_GRID, np.array(scores) - 1e-9)


def logarithms(table: Array) -> Array:
    """Of each row over its median, signed so as to rise; the grid itself for one that changes sign.

    A normal law does so only far out, where the logarithm is continued by its tangent.
    """
    rows = []
    for line in table:
        low, median, high = line[knots(-3.0, 0.0, 3.0)]
        if np.sign(low) * np.sign(high) <= 0.0:
            rows.append(AXIS_GRID)
            continue
        ratios = line / median
        clear = ratios if ratios.min() > 0.0 else np.maximum(ratios, 0.1)
        rows.append(np.sign(median) * (np.log(clear) + ratios / clear - 1.0))
    return np.array(rows)


@dataclass(frozen=True)
class OutputWarp:
    """The logarithm of the margin plus a shift, bent either way: it suits products and ratios.

    It keeps the margin's sign, and so the failure region. `bend` is the inverse of the margin at
    which it starts to act, and zero is no change.
    """

    bend: float = 0.0

    def __call__(self, values: Array) -> Array:
        if self.bend == 0.0:
            return values
        with np.errstate(divide="ignore"):  # what lies beyond the pole is infinitely far
            return np.log1p(np.maximum(self.bend * values, -1.0)) / self.bend

    def slope(self, values: Array) -> Array:
        return 1.0 / (1.0 + self.bend * values)

    def inverse(self, warped: Array) -> Array:
        if self.bend == 0.0:
            return warped
        return np.expm1(np.clip(self.bend * warped, -200.0, 200.0)) / self.bend

    def log_jacobian(self, values: Array) -> float:
        return -float(np.log1p(self.bend * values).sum())

    def bend_range(self, values: Array) -> tuple[float, float]:
        """The bends that these values allow."""
        steepest = 1.0 / max(float(np.quantile(np.abs(values), 0.25)), 1e-12)
        lowest, highest = float(values.min()), float(values.max())
        return (
            max(-steepest, (AT_POLE - 1.0) / highest if highest > 0.0 else -math.inf),
            min(steepest, (AT_POLE - 1.0) / lowest if lowest < 0.0 else math.inf),
        )

    def lowered(self, level: float) -> OutputWarp:
        """The warp from where this one is `level`, of margins times its slope there."""
        return self


@dataclass(frozen=True)
class SquareWarp(OutputWarp):
    """The square of the distance from a pole. It makes the norm of a vector, a cone, a quadratic.

    Beyond the pole the square changes sign, so that the warp keeps rising.
    """

    def __call__(self, values: Array) -> Array:
        return _squared(values, self.bend)

    def slope(self, values: Array) -> Array:
        return _square_slope(values, self.bend)

    def inverse(self, warped: Array) -> Array:
        return _unsquared(warped, self.bend)

    def log_jacobian(self, values: Array) -> float:
        return float(np.log(self.slope(values)).sum())

    def bend_range(self, values: Array) -> tuple[float, float]:
        """The pole is at most twice as far as the last value: a milder bend suits a logarithm."""
        steepest = float(self.steepest(values))
        return min(steepest, steepest / 2.0), max(steepest, steepest / 2.0)

    def steepest(self, values: Array) -> Array:
        """For each column, the bend whose pole is the last value on this one's side."""
        side = math.copysign(1.0, self.bend)
        nearest = AT_POLE * np.abs(values).max(axis=0)
        last = np.maximum(np.max(-side * values, axis=0), nearest)
        return side / np.maximum(last, 1e-12)

    def lowered(self, level: float) -> OutputWarp:
        return SquareWarp(self.bend / float(self.slope(self.inverse(np.array(level)))) ** 2)


@dataclass(frozen=True)
class ColumnWarps:
    """One warp for each column of a table: a `SquareWarp` where `squares`, else an `OutputWarp`."""

    bends: Array
    squares: Mask

    def __getitem__(self, columns: Indices) -> ColumnWarps:
        return ColumnWarps(self.bends[columns], self.squares[columns])

    def __call__(self, values: Array) -> Array:
        bends = self._divisors
        bent = np.log1p(np.maximum(bends * values, -1.0 + 1e-15)) / bends
        if self.squares.any():
            bent = np.where(self.squares, _squared(values, bends), bent)
        return np.where((self.bends == 0.0) | np.isinf(values), values, bent)

    def inverse(self, warped: Array) -> Array:
        bends = self._divisors
        values = np.expm1(np.clip(bends * warped, -200.0, 200.0)) / bends
        if self.squares.any():
            values = np.where(self.squares, _unsquared(warped, bends), values)
        return np.where(self.bends == 0.0, warped, values)

    def of(self, column: int) -> OutputWarp:
        bend = float(self.bends[column])
        return SquareWarp(bend) if bend and self.squares[column] else OutputWarp(bend)

    def units(self, values: Array) -> Array:
        """The inverses of the slopes."""
        of_logarithms = np.maximum(1.0 + self.bends * values, 1e-15)
        return np.where(self.squares, 1.0 / _square_slope(values, self.bends), of_logarithms)

    def lowered(self, values: Array) -> ColumnWarps:
        """The warps from these values, in their `units`."""
        factors = np.where(self.squares, self.units(values) ** 2, 1.0)
        return ColumnWarps(self.bends * factors, self.squares)

    @property
    def _divisors(self) -> Array:
        return np.where(self.bends == 0.0, 1.0, self.bends)


def _squared(values: Array, bends: Array | float) -> Array:
    distances = 1.0 + bends * values
    return (distances * np.abs(distances) - 1.0) / (2.0 * bends)


def _unsquared(warped: Array, bends: Array | float) -> Array:
    squares = 1.0 + 2.0 * bends * warped
    return (np.sign(squares) * np.sqrt(np.abs(squares)) - 1.0) / bends


def _square_slope(values: Array, bends: Array | float) -> Array:
    return np.maximum(np.abs(1.0 + bends * values), AT_POLE)
