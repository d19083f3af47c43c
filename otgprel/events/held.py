"""The standard space when one input is a parameter, held at each of some values in turn."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.events.inputs import InputSpace
from otgprel.kriging.cells import Cells

_HALF_SPAN = 2.5  # of the values along their axis: about that of the calls along the others


class HeldSpace(InputSpace):
    """The other inputs keep their joint law, and the held one is a last axis beside them.

    That axis is logarithmic if all the values are positive. Calls are asked at the values only.
    """

    def __init__(self, distribution: ot.Distribution, index: int, values: Array) -> None:
        super().__init__(distribution, left_out=index)
        self.index, self.values = index, np.unique(values)
        self._is_logarithmic = bool(self.values[0] > 0.0)
        low, high = self._linear(self.values[[0, -1]])
        self._centre, self._unit = 0.5 * (low + high), 0.5 * (high - low) / _HALF_SPAN or 0.1
        law = ot.LogNormal if self._is_logarithmic else ot.Normal
        self.marginals[index] = ot.Distribution(law(self._centre, self._unit))
        self.random, self.dimension = np.r_[self.random, index], self.dimension + 1
        self._knots = self._coordinates(self.values)

    def cell_at(self, value: float) -> Cells:
        """What takes every point to this value."""
        low, high = np.array([[-np.inf], [np.inf]])
        return Cells(self.dimension - 1, low, high, self._coordinates(np.array([value])), False)

    def admissible(self, points: Array) -> Array:
        return np.column_stack([points[:, :-1], self._knots[self._nearest(points)]])

    def to_physical(self, points: Array) -> Array:
        physical, nearest = super().to_physical(points[:, :-1]), self._nearest(points)
        between = self._centre + self._unit * points[:, -1]
        physical[:, self.index] = np.where(
            np.abs(points[:, -1] - self._knots[nearest]) < 1e-8,
            self.values[nearest],
            np.exp(between) if self._is_logarithmic else between,
        )
        return physical

    def to_standard(self, physical: Array) -> Array:
        if not len(physical):
            return super().to_standard(physical)
        held = self.within_reach(self._coordinates(physical[:, self.index]))
        return np.column_stack([super().to_standard(physical), held])

    def _nearest(self, points: Array) -> Array:
        return np.searchsorted(0.5 * (self._knots[1:] + self._knots[:-1]), points[:, -1])

    def _coordinates(self, values: Array) -> Array:
        return (self._linear(values) - self._centre) / self._unit

    def _linear(self, values: Array) -> Array:
        return np.log(np.maximum(values, 1e-300)) if self._is_logarithmic else values
