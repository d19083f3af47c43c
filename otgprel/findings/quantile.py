"""A quantile with its intervals, as data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from otgprel.arrays import Array

SCORES = np.linspace(0.0, 6.0, 25)


@dataclass(frozen=True)
class Quantile:
    """`intervals` has the rows (low, high) at each of the normal `SCORES`.

    `history` has the rows (calls, estimate, low, high), at 95 %.
    """

    level: float
    estimate: float
    intervals: Array
    history: Array

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        place = min(float(ndtri(0.5 + 0.5 * level)), SCORES[-1]) / SCORES[1]
        inner, outer = self.intervals[int(place)], self.intervals[int(np.ceil(place))]
        finite = np.isfinite(inner) & np.isfinite(outer)
        between = np.array(outer)
        between[finite] = inner[finite] + place % 1.0 * (outer[finite] - inner[finite])
        return float(between[0]), float(between[1])
