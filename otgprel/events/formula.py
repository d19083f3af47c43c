"""A post-processed event over the standard space: its values, given the solver's outputs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from otgprel.arrays import Array
from otgprel.events.inputs import InputSpace
from otgprel.events.solver import PostProcessedSolver

_REMOTE = 6.0  # deviations of one input, beyond which a point without a value is taken to fail


class Formula:
    """Each of the `readings` makes one number of the values."""

    def __init__(
        self,
        space: InputSpace,
        solver: PostProcessedSolver,
        readings: Sequence[Callable[[Array], Array]],
    ) -> None:
        self._space, self._solver, self._readings = space, solver, readings

    def at(self, points: Array) -> Callable[[Array], Array]:
        """From the outputs at these standard points to the event's values."""
        return self._solver.formula(self._space.roughly_physical(points))

    def read(self, values: Array) -> Array:
        return np.stack([reading(values) for reading in self._readings], axis=-1)

    def check_remote(self, points: Array, outputs: Array) -> None:
        """The formula has no value at these points, which must be too unlikely to matter."""
        reaches = np.abs(points).max(axis=1)
        if reaches.min(initial=np.inf) < _REMOTE:
            nearest = [reaches.argmin()]
            physical = self._space.roughly_physical(points[nearest])
            raise self._solver.blame(physical[0], outputs[nearest][0])
