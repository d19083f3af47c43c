"""What the calls say of one process: values, intervals, bounds, gradients and coarse values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from otgprel.arrays import Array, Mask


@dataclass(frozen=True)
class Observations:
    """At each point the process lies from `low` to `high`.

    The two are equal for a value, a cell apart for a rounded value, and one is infinite for a
    bound. `slopes` are its gradients, with NaN for what is not known. `coarse` is the surrogate of
    a coarse model, and the factor that takes it to this process's units.
    """

    points: Array
    low: Array
    high: Array
    slopes: Array | None = None
    coarse: tuple[Any, float] | None = None

    @staticmethod
    def exact(points: Array, values: Array) -> Observations:
        return Observations(points, values, values)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, which: Mask) -> Observations:
        slopes = None if self.slopes is None else self.slopes[which]
        return Observations(
            self.points[which], self.low[which], self.high[which], slopes, self.coarse
        )

    @property
    def widths(self) -> Array:
        return self.high - self.low

    @property
    def cells(self) -> Array | None:
        """The widths, if any value is rounded."""
        return self.widths if self.widths.any() else None

    @property
    def measured(self) -> Mask:
        """The values, rounded or not."""
        return np.isfinite(self.widths)

    @property
    def ceiling(self) -> float:
        """Above it a call is likely to give only a bound."""
        is_capped = np.isposinf(self.high).any()
        return float(self.high[self.measured].max(initial=0.0)) if is_capped else np.inf

    @property
    def values(self) -> Array:
        """The middle of each interval, and the finite end of each bound."""
        low, high = np.nan_to_num([self.low, self.high], posinf=0.0, neginf=0.0)
        return (low + high) / (1.0 + self.measured)
