"""Ranges of a standard variable over which an input keeps one value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from otgprel.arrays import Array, Indices

_VISITS = 2


class Lattice(Protocol):
    """Regions of the standard space over which some inputs keep their values."""

    @property
    def axes(self) -> list[int]: ...

    def snap(self, points: Array) -> Array:
        """Each point as the one that stands for its region."""

    def visits(self, known: Array, rng: np.random.Generator) -> Array:
        """The points that give two calls to each category: its neighbours say nothing of it."""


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

    @property
    def axes(self) -> list[int]:
        return [self.axis]

    def snap(self, points: Array) -> Array:
        points, cell = points.copy(), self.holding(points[:, self.axis])
        points[cell >= 0, self.axis] = self.middles[cell[cell >= 0]]
        return points

    def unvisited(self, known: Array) -> Indices:
        """A category for each call that is owed."""
        if not self.nominal:
            return np.empty(0, np.intp)
        counts = np.bincount(self.holding(known[:, self.axis]), minlength=len(self.ends))
        return np.repeat(np.arange(len(counts)), np.maximum(_VISITS - counts, 0))

    def visits(self, known: Array, rng: np.random.Generator) -> Array:
        middles = self.middles[self.unvisited(known)]
        points = rng.standard_normal((len(middles), known.shape[1]))
        points[:, self.axis] = middles
        return points


def snapped(points: Array, cells: tuple[Lattice, ...]) -> Array:
    """Points that are one physical point become one standard point."""
    for each in cells:
        points = each.snap(points)
    return points
