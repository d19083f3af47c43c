"""Ranges of a standard variable over which an input keeps one value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Indices


@dataclass(frozen=True)
class Cells:
    """Sorted, disjoint ranges along one axis, each with the point that stands for it.

    They are `nominal` if their order means nothing, so that none can be interpolated.
    """

    axis: int
    starts: Array
    ends: Array
    middles: Array
    nominal: bool

    def holding(self, coordinates: Array) -> Indices:
        """The cell of each coordinate, or -1."""
        cell = np.minimum(np.searchsorted(self.ends, coordinates), len(self.ends) - 1)
        inside = (self.starts[cell] <= coordinates) & (coordinates <= self.ends[cell])
        return np.where(inside, cell, -1)


def snapped(points: Array, cells: tuple[Cells, ...]) -> Array:
    """Points that are one physical point become one standard point."""
    points = points.copy() if cells else points
    for each in cells:
        cell = each.holding(points[:, each.axis])
        points[cell >= 0, each.axis] = each.middles[cell[cell >= 0]]
    return points
