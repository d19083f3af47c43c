"""The runs as points of the standard space, with their raw values."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from otgprel.arrays import Array, Mask, squared_norms
from otgprel.events.sight import Sight
from otgprel.kriging.cells import Lattice, snapped
from otgprel.sampling.designs import spread_design


class Region(Protocol):
    """Where the solver may be run, if that is not all of the standard space."""

    @property
    def free_axes(self) -> Array: ...

    def plausible(self, points: Array) -> Array: ...


class Design:
    """A failed run has NaN for its values. Runs are under way at the `pending` points.

    The solver's inputs are those in `sight`, and a run keeps the others as they were asked. The
    `blind` cells take the inputs that a coarse model lacks to their medians.
    """

    def __init__(self, sight: Sight, width: int, blind: tuple[Lattice, ...] = ()) -> None:
        self.sight, self.space, self.blind = sight, sight.space, blind
        self.dimension = self.space.dimension
        self.points = self.pending = np.empty((0, self.dimension))
        self.values = np.empty((0, width))
        self.region: Region | None = None
        self._gradients: list[Array | None] = []
        self._slopes: list[Array] = []

    def __len__(self) -> int:
        return len(self.points)

    @property
    def valid(self) -> Mask:
        return ~np.isnan(self.values[:, 0])

    @property
    def occupied(self) -> Array:
        """The points that are known or pending."""
        return np.vstack([self.points, self.pending])

    @property
    def free_axes(self) -> Array:
        """Ones, but for zeros where a small step could give the solver a value that it refuses."""
        return self.region.free_axes if self.region else np.ones(self.dimension)

    def snapped(self, points: Array) -> Array:
        return snapped(points, self.blind + self.space.cells)

    def knows(self, point: Array) -> bool:
        seen = self.sight(np.vstack([self.snapped(point[None]), self.points]))
        return bool(np.any(squared_norms(seen[1:] - seen[0]) <= 1e-18))

    def unknown(self, points: Array) -> Array:
        return points[[not self.knows(point) for point in points]]

    def is_awaiting(self, points: Array) -> bool:
        return bool(np.any(np.all(self.pending[:, None] == self.space.admissible(points), axis=2)))

    def add(self, point: Array, values: Array, gradient: Array | None = None) -> None:
        if not self.knows(point):
            self.points = np.vstack([self.points, self.snapped(point[None])])
            self.values = np.vstack([self.values, values])
            self._gradients.append(gradient)

    @contextmanager
    def without_last(self, count: int) -> Iterator[None]:
        points, values = self.points, self.values
        self.points, self.values = points[:-count], values[:-count]
        try:
            yield
        finally:
            self.points, self.values = points, values

    def spread(
        self, count: int, radius: float, rng: np.random.Generator, inner: float = 0.0
    ) -> Array:
        basis = self.sight.basis
        points = spread_design(self.occupied @ basis.T, count, radius, rng, inner)
        return self.plausible(points @ basis)

    def plausible(self, points: Array) -> Array:
        """For points that were chosen without a surrogate."""
        return self.region.plausible(points) if self.region and len(points) else points

    def slopes(self) -> Array:
        """By valid run, value and axis; NaN for what is not known."""
        for row in range(len(self._slopes), len(self)):
            self._slopes.append(np.full((self.values.shape[1], self.sight.dimension), np.nan))
            if (gradient := self._gradients[row]) is not None:  # the solver's outputs come last
                self._slopes[-1][-len(gradient) :] = gradient @ self.sight.jacobian(
                    self.points[row]
                )
        return np.array(self._slopes[: len(self)])[self.valid]
