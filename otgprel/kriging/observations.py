"""What the calls say of one process: values, intervals and bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Mask


@dataclass(frozen=True)
class Observations:
    """At each point the process lies from `low` to `high`.

    The two are equal for a value, a cell apart for a rounded value, and one is infinite for a
    bound.
    """

    points: Array
    low: Array
    high: Array

    @staticmethod
    def exact(points: Array, values: Array) -> Observations:
        return Observations(points, values, values)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, which: Mask) -> Observations:
        return Observations(self.points[which], self.low[which], self.high[which])

    @property
    def widths(self) -> Array:
        return self.high - self.low

    @property
    def measured(self) -> Mask:
        """The values, rounded or not."""
        return np.isfinite(self.widths)

    @property
    def values(self) -> Array:
        """The middle of each interval, and the finite end of each bound."""
        low, high = np.nan_to_num([self.low, self.high], posinf=0.0, neginf=0.0)
        return (low + high) / (1.0 + self.measured)
