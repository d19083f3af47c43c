"""The least of many margins, which share a few kernels and their factorisations."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from otgprel.arrays import Array, Indices, in_blocks
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.observations import Observations

_SMALLEST_DEVIATION = 1e-12  # of a margin that is constant


@dataclass(frozen=True)
class Group:
    """Margins that take the kernel and the trend of one `leader`, each with its own variance.

    `values` has one column a margin, already warped by its bend.
    """

    leader: Kriging
    columns: Indices
    bends: Array
    values: Array

    def only(self, columns: Indices) -> Group:
        kept = np.isin(self.columns, columns)
        return Group(self.leader, self.columns[kept], self.bends[kept], self.values[:, kept])

    @cached_property
    def _solution(self) -> tuple[Array, Array]:
        weights, variances = self.leader.process.solve(self.values)
        return weights, np.maximum(np.sqrt(variances), _SMALLEST_DEVIATION)

    @property
    def deviations(self) -> Array:
        return self._solution[1]

    def means(self, points: Array) -> Array:
        return self.leader.process.basis(self.leader.coordinates(points)) @ self._solution[0]

    def spread(self, points: Array) -> Array:
        """The deviation at each point, for a margin of unit variance."""
        return self.leader.predict(points)[1] / self.leader.process.variance**0.5

    def leave_one_out(self) -> tuple[Array, Array]:
        process = self.leader.process
        spread = process.leave_one_out()[1][:, None] / process.variance**0.5
        return self._solution[0][: len(self.values)] * spread**2, spread * self.deviations


@dataclass(frozen=True)
class EnvelopeKriging(Kriging):
    """At each point, the margin that is likeliest to fail there gives the prediction.

    Only the `active` ones compete. Margins are divided by their `scales`, and compared by their
    `units`: `process` holds the least in those units, for diagnosis. The last margin is the least
    of the `pooled` ones, and competes in their place.
    """

    groups: tuple[Group, ...] = ()
    active: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    scales: Array = field(default_factory=lambda: np.empty(0))
    units: Array = field(default_factory=lambda: np.empty(0))
    pooled: Indices = field(default_factory=lambda: np.empty(0, np.intp))

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self.deciding(points)[:2]

    def deciding(self, points: Array) -> tuple[Array, Array, Indices]:
        """The mean and the deviation, and the margin that gives them."""
        mean, std = np.full(len(points), np.inf), np.ones(len(points))
        column = np.zeros(len(points), np.intp)

        def fill(rows: slice) -> None:
            for group in self._competing:
                ratios = group.means(points[rows]) / group.deviations
                best = ratios.argmin(axis=1)
                ratio, spread = ratios[np.arange(len(best)), best], group.spread(points[rows])
                wins = np.flatnonzero(ratio / spread < mean[rows] / std[rows])
                deviation = group.deviations[best[wins]]
                mean[rows][wins], std[rows][wins] = (
                    ratio[wins] * deviation,
                    spread[wins] * deviation,
                )
                column[rows][wins] = group.columns[best[wins]]

        in_blocks(fill, len(points), len(self.active) // 4, threaded=False)
        return mean, std, column

    def quantile(self, points: Array, scores: Array | float) -> Array:
        each = []
        for group in self._competing:
            shifts = np.outer(scores * group.spread(points), group.deviations)
            each.append(np.min(group.means(points) + shifts, axis=1))
        return np.min(each, axis=0)

    def covariance(self, left: Array, right: Array) -> Array:
        """Two margins' errors are as correlated as their errors at the calls, left out in turn."""
        (_, std, first), (_, other_std, second) = self.deciding(left), self.deciding(right)
        in_space = np.zeros((len(left), len(right)))
        for group in self._competing:
            shares = 0.5 * np.isin(first, group.columns)[:, None] + 0.5 * np.isin(
                second, group.columns
            )
            if shares.any():
                leader = group.leader
                deviations = np.outer(leader.predict(left)[1], leader.predict(right)[1])
                in_space += shares * np.clip(leader.covariance(left, right) / deviations, -1.0, 1.0)
        between = self._errors[:, first].T @ self._errors[:, second]
        between[first[:, None] == second] = 1.0
        return in_space * between * np.outer(std, other_std)

    def surprises(self, seen: Observations) -> Array:
        """Of the margin that was expected to decide, or of the one that did; one row a point."""
        rows, found = np.arange(len(seen)), np.zeros(len(seen))
        table = np.column_stack([seen.low, np.full(len(seen), np.inf)])
        if len(self.pooled):
            ratios = self.scales / self.units
            table[:, -1] = np.min((table * ratios)[:, self.pooled], axis=1) / ratios[-1]
            table[:, self.pooled] = np.inf
        for column in (self.deciding(seen.points)[2], table.argmin(axis=1)):
            for group in self.groups:
                if len((part := group.only(column)).columns):
                    own = rows[np.isin(column, part.columns)]
                    error = warped(table[np.ix_(own, part.columns)], part.bends)
                    error -= part.means(seen.points[own])
                    error /= np.outer(
                        np.hypot(part.spread(seen.points[own]), part.leader.process.nugget**0.5),
                        part.deviations,
                    )
                    at = np.searchsorted(part.columns, column[own])
                    found[own] = np.maximum(found[own], np.abs(error[np.arange(len(own)), at]))
        return found

    @property
    def noise(self) -> float:
        return min(group.leader.noise for group in self.groups)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Of the margin that is the least at each call, in its unit."""
        seen, predicted, higher = np.empty((3, len(self.process.points), len(self.scales)))
        for group in self.groups:
            error, deviation = group.leave_one_out()
            for table, shift in ((seen, 0.0), (predicted, -error), (higher, deviation - error)):
                table[:, group.columns] = unwarped(group.values + shift, group.bends)
        ratios = self.scales / self.units
        at = np.arange(len(seen)), np.argmin((seen * ratios)[:, :-1], axis=1)
        at[1][np.isin(at[1], self.pooled)] = len(ratios) - 1
        return (seen - predicted)[at] * ratios[at[1]], (higher - predicted)[at] * ratios[at[1]]

    def margins(self, points: Array, shift: float = 0.0) -> Array:
        """All of them, active or not, in their own units and `shift` deviations higher."""
        margins = np.empty((len(points), len(self.scales)))
        for group in self.groups:
            means = group.means(points)
            if shift:
                means += shift * np.outer(group.spread(points), group.deviations)
            margins[:, group.columns] = unwarped(means, group.bends)
        margins *= self.scales
        if len(self.pooled):  # the pool knows their least better than they do
            own = np.maximum(margins[:, self.pooled] / self.units[self.pooled], margins[:, -1:])
            own[np.arange(len(own)), own.argmin(axis=1)] = margins[:, -1]
            margins[:, self.pooled] = own * self.units[self.pooled]
        return margins[:, :-1]

    def among(self, active: Indices) -> EnvelopeKriging:
        return replace(self, active=active)

    @cached_property
    def _competing(self) -> list[Group]:
        return [part for group in self.groups if len((part := group.only(self.active)).columns)]

    @cached_property
    def _errors(self) -> Array:
        """The active margins' standardised errors at the calls, as columns of unit length."""
        errors = np.zeros((len(self.process.points), len(self.scales)))
        for group in self._competing:
            errors[:, group.columns] = np.divide(*group.leave_one_out())
        return errors / np.maximum(np.linalg.norm(errors, axis=0), 1e-300)


def warped(values: Array, bends: Array) -> Array:
    """`OutputWarp`, with one bend a column."""
    safe = np.where(bends == 0.0, 1.0, bends)
    return np.where(bends == 0.0, values, np.log1p(np.maximum(bends * values, -1.0 + 1e-15)) / safe)


def unwarped(values: Array, bends: Array) -> Array:
    safe = np.where(bends == 0.0, 1.0, bends)
    return np.where(bends == 0.0, values, np.expm1(np.clip(bends * values, -200.0, 200.0)) / safe)
