"""The regression part of a Gaussian process."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import openturns as ot

from otgprel.arrays import Array, Indices


@dataclass(frozen=True)
class PolynomialTrend:
    """Groups of monomials, in this order: the constant, inputs, squares, cross products.

    Without `spreads` all coefficients are free, as in universal kriging. With them, each group
    after the constant has centred normal coefficients, whose variance over the process's is the
    group's spread: the data can then switch a group off, and it may outnumber them.
    """

    groups: int = 1
    spreads: tuple[float, ...] = ()

    def features(self, points: Array) -> Array:
        columns: list[Array] = [np.ones((len(points), 1))]
        if self.groups > 1:
            columns.append(points)
        if self.groups > 2:
            columns.append(points * points)
        if self.groups > 3:
            first, second = _pairs(points.shape[1])
            columns.append(points[:, first] * points[:, second])
        return np.concatenate(columns, axis=1)

    def derivatives(self, points: Array, directions: Array) -> Array:
        """By point, direction and feature. The directions are rows."""
        count, dimension = points.shape
        axes = np.broadcast_to(directions, (count, *directions.shape))
        blocks = [np.zeros((count, len(directions), 1)), axes, axes * (2.0 * points[:, None])]
        if self.groups > 3:
            first, second = _pairs(dimension)
            one, other = (
                axes[:, :, i] * points[:, None, j] for i, j in ((first, second), (second, first))
            )
            blocks.append(one + other)
        return np.concatenate(blocks[: self.groups], axis=2)

    def group_sizes(self, dimension: int) -> list[int]:
        return [1, dimension, dimension, dimension * (dimension - 1) // 2][: self.groups]

    def precisions(self, dimension: int) -> Array:
        """The prior precision of each coefficient; zero leaves it free."""
        sizes = self.group_sizes(dimension)
        if not self.spreads:
            return np.zeros(sum(sizes))
        return np.array([0.0, *(1.0 / spread for spread in self.spreads)]).repeat(sizes)


@dataclass(frozen=True)
class BasisTrend:
    """Any other functions, evaluated by OpenTURNS. None at all is a zero mean."""

    functions: tuple[ot.Function, ...] = ()

    def features(self, points: Array) -> Array:
        columns = [np.array(function(ot.Sample(points))) for function in self.functions]
        return np.concatenate([np.empty((len(points), 0)), *columns], axis=1)

    def precisions(self, dimension: int) -> Array:
        return np.zeros(len(self.functions))


Trend = PolynomialTrend | BasisTrend

CONSTANT, LINEAR, QUADRATIC = PolynomialTrend(1), PolynomialTrend(2), PolynomialTrend(4)


def free_coefficients(trend: Trend, dimension: int) -> int:
    return int(np.count_nonzero(trend.precisions(dimension) == 0.0))


@cache
def _pairs(dimension: int) -> tuple[Indices, ...]:
    return np.triu_indices(dimension, 1)
