"""Recognising outputs that were rounded: printed with few digits, or counted in steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Indices
from otgprel.kriging.precision import NEGLIGIBLE_ERROR
from otgprel.kriging.verdicts import BY_CHANCE
from otgprel.kriging.workload import MOST_COLUMNS

_MOST_DIGITS = 4
_TOLERANCE = 1e-6  # of a cell


@dataclass(frozen=True)
class Rounding:
    """Outputs are `anchor` plus multiples of `step`, and have at most `digits` significant digits.

    Either may be zero, for no such rule.
    """

    step: float
    anchor: float
    digits: int

    def cells(self, outputs: Array) -> Array:
        """The width of the range that is rounded to each output."""
        return np.maximum(
            self.step, last_digit(outputs, self.digits) if self.digits else 0 * outputs
        )

    def border(self, threshold: float, strict: bool) -> float:
        """The unrounded value under which the rounded one is at most, or below, the threshold."""
        nudge = 1e-9 * max(abs(threshold), self.step)
        limit = threshold + (-nudge if strict else nudge)
        cell = self.cells(np.array(limit)).item()
        anchor = self.anchor if cell == self.step else 0.0
        return (
            anchor + cell * (float(np.floor((limit - anchor) / cell)) + 0.5) if cell else threshold
        )

    def rounded(self, outputs: Array) -> Array:
        finite = np.isfinite(outputs)
        cells = np.maximum(self.cells(np.where(finite, outputs, 1.0)), 1e-300)
        anchors = np.where(cells == self.step, self.anchor, 0.0)
        return anchors + cells * np.rint((outputs - anchors) / cells)

    def __str__(self) -> str:
        return f"to {self.digits} digits" if self.digits else f"to steps of {self.step:.6g}"


def find_rounding(outputs: Array, threshold: float) -> Rounding | None:
    distinct = np.unique(outputs)
    if len(distinct) < BY_CHANCE:
        return None
    step = _common_step(distinct, NEGLIGIBLE_ERROR * float(np.median(np.abs(distinct - threshold))))
    printed = distinct[distinct != 0.0]
    digits = next(
        (n for n in range(1, _MOST_DIGITS + 1) if _whole(printed / last_digit(printed, n)).all()),
        0,
    )
    if digits and last_digit(printed, digits).max() <= step * (1.0 + _TOLERANCE):
        digits = 0  # the step says as much
    return Rounding(step, float(distinct[0]), digits) if step or digits else None


def roundings_of(margins: Array, thresholds: Array, order: Indices) -> dict[int, Rounding]:
    """By column of margins from these thresholds. Of many, only the first in `order` are read."""
    found = {}
    for at in order[:MOST_COLUMNS].tolist():
        outputs = margins[:, at] + thresholds[at]
        if rounding := find_rounding(outputs[np.isfinite(outputs)], thresholds[at]):
            found[at] = rounding
    return found


def shifts_and_cells(
    margins: Array, thresholds: Array, roundings: dict[int, Rounding]
) -> tuple[Array, Array]:
    """By how much a rounded value reaches its threshold sooner; and the range behind each entry."""
    shifts, cells = np.zeros(margins.shape[1]), np.zeros(margins.shape)
    for at, rounding in roundings.items():
        rows, threshold = np.isfinite(margins[:, at]), thresholds[at]
        shifts[at] = threshold - rounding.border(threshold, False)
        cells[rows, at] = rounding.cells(margins[rows, at] + threshold)
    return shifts, cells


def _common_step(distinct: Array, finest: float) -> float:
    rises = np.diff(distinct)
    divisions = rises.min() / max(finest, NEGLIGIBLE_ERROR * rises.min(), 1e-8 * rises.max())
    steps = rises.min() / np.arange(1.0, divisions)
    for rise in rises:
        steps = steps[_whole(rise / steps)]
    return float(steps.max(initial=0.0))


def last_digit(numbers: Array, digits: int) -> Array:
    leading = np.floor(np.log10(np.maximum(np.abs(numbers), 1e-300)) + 1e-12)
    return 10.0 ** (leading + 1 - digits)


def _whole(numbers: Array) -> Array:
    return np.abs(numbers - np.rint(numbers)) < _TOLERANCE
