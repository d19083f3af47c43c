"""The standard space when one input is a parameter, held at each of some values in turn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.events.dependence import Block, GivenTie, Tie, dependent_blocks
from otgprel.events.inputs import InputSpace, constant_value
from otgprel.kriging.cells import Cells

_HALF_SPAN = 2.5  # of the values along their axis: about that of the calls along the others


class Held(NamedTuple):
    """With `conditional`, the other inputs follow their law given this one."""

    position: int
    values: Array
    conditional: bool = False


class HeldSpace(InputSpace):
    """The held input is a last axis beside those of the others.

    That axis is logarithmic if all the values are positive. Calls are asked at the values only.
    """

    def __init__(self, distribution: ot.Distribution, names: Sequence[str], held: Held) -> None:
        self.index, self.values = held.position, np.unique(held.values)
        self._is_logarithmic = bool(self.values[0] > 0.0)
        low, high = self._linear(self.values[[0, -1]])
        self._centre, self._unit = 0.5 * (low + high), 0.5 * (high - low) / _HALF_SPAN or 0.1
        self._knots = self._coordinates(self.values)
        self._is_given = held.conditional and is_dependent(distribution, names, self.index)
        super().__init__(distribution, names, left_out=self.index)
        law = ot.LogNormal if self._is_logarithmic else ot.Normal
        self.marginals[self.index] = ot.Distribution(law(self._centre, self._unit))
        self.random, self.dimension = np.r_[self.random, self.index], self.dimension + 1
        if self._is_given:  # a value that the input cannot take is refused before any call
            self.to_physical(
                np.column_stack([np.zeros((len(self._knots), self.dimension - 1)), self._knots])
            )

    def cell_at(self, value: float) -> Cells:
        """What takes every point to this value."""
        low, high = np.array([[-np.inf], [np.inf]])
        return Cells(self.dimension - 1, low, high, self._coordinates(np.array([value])), False)

    def admissible(self, points: Array) -> Array:
        return np.column_stack([points[:, :-1], self._knots[self._nearest(points)]])

    def check_support(self, physical: Array) -> None:
        for row in np.flatnonzero(self._is_logarithmic & (physical[:, self.index] < 0.0))[:1]:
            raise ValueError(
                f"point {row} has {self.names[self.index]} = {physical[row, self.index]:g}, but "
                "an input that is held at positive values only is learnt on a logarithmic axis: "
                "leave out such points, or add zero to the values"
            )
        super().check_support(physical)

    def to_physical(self, points: Array) -> Array:
        physical = super().to_physical(points)
        physical[:, self.index] = self._values_at(points)
        return physical

    def roughly_physical(self, points: Array) -> Array:
        physical = super().roughly_physical(points)
        physical[:, self.index] = self._values_at(points)
        return physical

    def _untied(self, physical: Array) -> Array:
        held = self.within_reach(self._coordinates(physical[:, self.index]))
        return np.column_stack([super()._untied(physical), held])

    def _may_be_whole(self) -> bool:
        return not self._is_given

    def _blocks(self) -> list[Block]:
        inputs = sorted([*self._varying.tolist(), *[self.index] * self._is_given])
        return dependent_blocks(self.distribution, inputs, self.names)

    def _tie(self, block: Block) -> Tie:
        if self.index not in block.inputs:
            return super()._tie(block)
        axes = np.searchsorted(self._varying, [i for i in block.inputs if i != self.index])
        values_at = self._nearest_values if self._atomic else self._values_at
        return GivenTie(
            axes, values_at, lambda value: block.given(self.index, value, axes, self._atomic)
        )

    def _nearest_values(self, points: Array) -> Array:
        return self.values[self._nearest(points)]

    def _values_at(self, points: Array) -> Array:
        nearest, between = self._nearest(points), self._centre + self._unit * points[:, -1]
        return np.where(
            np.abs(points[:, -1] - self._knots[nearest]) < 1e-8,
            self.values[nearest],
            np.exp(between) if self._is_logarithmic else between,
        )

    def _nearest(self, points: Array) -> Array:
        return np.searchsorted(0.5 * (self._knots[1:] + self._knots[:-1]), points[:, -1])

    def _coordinates(self, values: Array) -> Array:
        return (self._linear(values) - self._centre) / self._unit

    def _linear(self, values: Array) -> Array:
        return np.log(np.maximum(values, 1e-300)) if self._is_logarithmic else values


def is_dependent(distribution: ot.Distribution, names: Sequence[str], index: int) -> bool:
    if distribution.getDimension() == 1 or distribution.hasIndependentCopula():
        return False
    laws = map(distribution.getMarginal, range(len(names)))
    varying = [i for i, law in enumerate(laws) if np.isnan(constant_value(law))]
    return any(index in block.tied for block in dependent_blocks(distribution, varying, names))
