"""The part of the standard space that a solver sees, which is where its outputs are learnt."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from otgprel.arrays import Array, Indices
from otgprel.events.inputs import InputSpace
from otgprel.kriging.warps import AXIS_GRID, AxisWarp

_STEP = 1e-3


class Sight:
    """All of it. The rows of `basis` are the directions along which the solver's inputs change."""

    def __init__(self, space: InputSpace) -> None:
        self.space, self.axes, self.dimension = space, np.arange(space.dimension), space.dimension

    def __call__(self, points: Array) -> Array:
        """The coordinates of the solver's models."""
        return points

    @property
    def physical_axes(self) -> AxisWarp | None:
        return self._seen(self.space.physical_axes)

    @property
    def logarithmic_axes(self) -> AxisWarp | None:
        return self._seen(self.space.logarithmic_axes)

    @cached_property
    def basis(self) -> Array:
        return np.eye(self.dimension)

    @property
    def columns(self) -> Indices:
        """Which of the solver's inputs each coordinate is."""
        return self.space.random

    def jacobian(self, point: Array) -> Array:
        """One row an input of the solver, and one column a coordinate."""
        return self.space.jacobian(point)

    def _seen(self, axes: AxisWarp | None) -> AxisWarp | None:
        if self.space.mixing is None:
            return axes
        table = axes.table if axes else np.tile(AXIS_GRID, (self.dimension, 1))
        return AxisWarp(table, self.space.mixing)


class PartialSight(Sight):
    """The normal scores of some inputs, which do not change with the laws of the others."""

    def __init__(self, space: InputSpace, inputs: Indices) -> None:
        self.space, self._inputs = space, inputs
        self.axes = np.flatnonzero(np.isin(space.random, inputs))
        self.dimension = len(self.axes)
        if not self.dimension:
            raise ValueError(
                "every input of the solver is constant: run it once, and give the formula to "
                "ot.SubsetSampling"
            )

    def __call__(self, points: Array) -> Array:
        return self.space.scores(points)[:, self.axes]

    @cached_property
    def basis(self) -> Array:
        steps = np.eye(self.space.dimension)
        directions, triangle = np.linalg.qr(self(steps) - self(-steps))
        return np.round((directions * np.where(triangle.diagonal() < 0.0, -1.0, 1.0)).T, 12)

    @property
    def columns(self) -> Indices:
        return np.array(list(map(self._inputs.tolist().index, self.space.random[self.axes])))

    def jacobian(self, point: Array) -> Array:
        space = self.space
        scores, steps = space.scores(point[None]), _STEP * np.eye(space.dimension)[self.axes]
        up, down = (space.to_physical(space.from_scores(scores + each)) for each in (steps, -steps))
        jacobian = (up - down)[:, self._inputs].T / (2.0 * _STEP)
        jacobian[:, np.isin(self.axes, space.stepped_axes)] = np.nan
        return jacobian

    def _seen(self, axes: AxisWarp | None) -> AxisWarp | None:
        return axes and axes.only(self.axes)
