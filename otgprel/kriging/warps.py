"""Monotone changes of the inputs and of the output, which can make a model smoother."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Indices

AXIS_GRID = np.linspace(-8.0, 8.0, 3201)
_POLE_CLEARANCE = 0.9  # the likelihood grows without bound as a logarithm's pole nears a value


@dataclass(frozen=True)
class AxisWarp:
    """One increasing function an input, tabulated on `AXIS_GRID` and continued linearly."""

    table: Array  # one row an input

    def __call__(self, points: Array) -> Array:
        knots = len(AXIS_GRID)
        position = (points - AXIS_GRID[0]) / (AXIS_GRID[1] - AXIS_GRID[0])
        knot = np.clip(position, 0, knots - 2).astype(np.intp)
        position -= knot
        knot += knots * np.arange(points.shape[1])
        below = self.table.take(knot)
        return below + position * (self.table.take(knot + 1) - below)

    def only(self, axes: Indices) -> AxisWarp | None:
        """None if these are all linear."""
        return (
            None
            if np.allclose(self.table[axes], AXIS_GRID, atol=1e-2)
            else AxisWarp(self.table[axes])
        )

    def slope(self, points: Array) -> Array:
        step = AXIS_GRID[1] - AXIS_GRID[0]
        return np.maximum(self(points + step) - self(points - step), 1e-10) / (2.0 * step)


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

    @staticmethod
    def bend_range(values: Array) -> tuple[float, float]:
        """The bends that these values allow."""
        steepest = 1.0 / max(float(np.quantile(np.abs(values), 0.25)), 1e-12)
        lowest, highest = float(values.min()), float(values.max())
        return (
            max(-steepest, -_POLE_CLEARANCE / highest if highest > 0.0 else -math.inf),
            min(steepest, -_POLE_CLEARANCE / lowest if lowest < 0.0 else math.inf),
        )
