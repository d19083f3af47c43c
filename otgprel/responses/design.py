"""The runs as points of the standard space, with their raw values."""

from __future__ import annotations

import numpy as np

from otgprel.arrays import Array, Mask, squared_norms
from otgprel.events.inputs import InputSpace
from otgprel.kriging.cells import Lattice, snapped
from otgprel.sampling.designs import spread_design


class Design:
    """A failed run has NaN for its values. Runs are under way at the `pending` points.

    The `blind` cells take the inputs that the solver does not see to their medians.
    """

    def __init__(self, space: InputSpace, width: int, blind: tuple[Lattice, ...] = ()) -> None:
        self.space, self.dimension, self.blind = space, space.dimension, blind
        self.points = self.pending = np.empty((0, space.dimension))
        self.values = np.empty((0, width))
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

    def snapped(self, points: Array) -> Array:
        return snapped(points, self.blind + self.space.cells)

    def knows(self, point: Array) -> bool:
        return bool(np.any(squared_norms(self.points - self.snapped(point[None])) <= 1e-18))

    def is_awaiting(self, points: Array) -> bool:
        return bool(np.any(np.all(self.pending[:, None] == self.space.admissible(points), axis=2)))

    def add(self, point: Array, values: Array, gradient: Array | None = None) -> None:
        if not self.knows(point):
            self.points = np.vstack([self.points, self.snapped(point[None])])
            self.values = np.vstack([self.values, values])
            self._gradients.append(gradient)

    def spread(self, count: int, radius: float, rng: np.random.Generator) -> Array:
        return spread_design(self.occupied, count, radius, rng)

    def slopes(self) -> Array:
        """By valid run, value and axis; NaN for what is not known."""
        for row in range(len(self._slopes), len(self)):
            gradient, unknown = self._gradients[row], (self.values.shape[1], self.dimension)
            self._slopes.append(
                np.full(unknown, np.nan)
                if gradient is None
                else gradient @ self.space.jacobian(self.points[row])
            )
        return np.array(self._slopes)[self.valid]
