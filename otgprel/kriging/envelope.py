"""The least of many margins, which share a few kernels and their factorisations."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array, Indices, Mask, in_blocks
from otgprel.kriging.cokriging import CoKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.groups import (
    Group,
    correlation_of,
    restricted,
    with_pieces,
)
from otgprel.kriging.observations import Observations
from otgprel.kriging.precision import FARTHEST, KNOWN


@dataclass(frozen=True)
class EnvelopeKriging(Kriging):
    """At each point, the margin that is likeliest to be passed there gives the prediction.

    Only the `active` ones compete. Margins are divided by their `scales`, and compared by their
    `units`: `process` holds the least in those units, for diagnosis. Each of the last margins is
    the least of one of the `pools`, and competes in place of its members, if it has any. With a
    `side` of -1, all is of the opposite.
    """

    groups: tuple[Group, ...] = ()
    active: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    scales: Array = field(default_factory=lambda: np.empty(0))
    units: Array = field(default_factory=lambda: np.empty(0))
    pools: tuple[Indices, ...] = ()
    side: float = 1.0
    coarse_only: bool = False  # as for a co-kriging

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, std, _ = self.deciding(points)
        return self.side * mean, std

    def deciding(self, points: Array) -> tuple[Array, Array, Indices]:
        """The mean and the deviation of the margin that decides, and which it is."""
        mean, std = np.full(len(points), np.inf), np.ones(len(points))
        column = np.zeros(len(points), np.intp)

        def fill(rows: slice) -> None:
            for group in self._competing:
                means, stds = group.predict(points[rows])
                best = np.arange(len(means)), np.argmin(means / stds, axis=1)
                wins = np.flatnonzero(means[best] / stds[best] < mean[rows] / std[rows])
                mean[rows][wins], std[rows][wins] = means[best][wins], stds[best][wins]
                column[rows][wins] = group.columns[best[1][wins]]

        in_blocks(fill, len(points), len(self.active) // 2, threaded=False)
        return mean, std, column

    def quantile(self, points: Array, scores: Array | float) -> Array:
        return self._least(points, scores, lambda _, table: table)

    def value_std(self, points: Array) -> Array:
        return self._stds(points, self.deciding(points)[2])

    def shown(self, points: Array) -> Array:
        return self._least(
            points, 0.0, lambda group, table: np.minimum(table, group.ceiling - group.offsets)
        )

    def signal(self, points: Array) -> Array:
        signal, columns = super().signal(points), self.deciding(points)[2]
        for group in self._competing:
            if (rows := np.isin(columns, group.columns)).any():
                signal[rows] *= group.signal(points[rows])
        return signal

    def margin(self, points: Array, scores: Array | float) -> Array:
        def in_units(group: Group, table: Array) -> Array:
            return group.warps.inverse(table) * (self.scales / self.units)[group.columns]

        return self._least(points, scores, in_units)

    def lowered(self, level: float) -> EnvelopeKriging:
        """Every limit moves by the same number of its units."""
        levels, scales = self.side * level * self.units / self.scales, self.scales.copy()
        for group in self.groups:  # from another origin, a warp has another unit
            scales[group.columns] *= group.warps.units(levels[group.columns])
        groups = tuple(group.lowered(levels[group.columns]) for group in self.groups)
        process = self.process.lowered(level)
        return replace(self, process=process, of_values=process, groups=groups, scales=scales)

    def with_noise(self, share: float) -> Kriging:
        return replace(self, groups=tuple(group.with_noise(share) for group in self.groups))

    def with_pieces(self, column: int, pieces: Kriging, unit: float) -> EnvelopeKriging:
        """One margin is predicted by these `pieces`, which were fitted in that unit."""
        factor = unit / self.scales[column]
        return replace(self, groups=with_pieces(self.groups, column, pieces, factor))

    @property
    def count(self) -> int:
        """Of the field's own margins."""
        return len(self.scales) - len(self.pools)

    @property
    def leaders(self) -> list[Kriging]:
        return [group.leader for group in self.groups]

    def mechanisms(self, points: Array) -> Iterator[tuple[Mask, Kriging]]:
        if self.side < 0.0:
            return super().mechanisms(points)
        columns = self.deciding(points)[2]
        return ((columns == at, replace(self, active=at)) for at in np.unique(columns)[:, None])

    def of_coarse(self) -> Kriging | None:
        is_aided = any(group.bases for group in self.groups)
        return replace(self, coarse_only=True) if is_aided else None

    def covariance(self, left: Array, right: Array) -> Array:
        """Two margins' errors are as correlated as their errors at the calls, left out in turn."""
        (_, std, first), (_, other_std, second) = self.deciding(left), self.deciding(right)
        if self.coarse_only:
            std, other_std = self._stds(left, first), self._stds(right, second)
        in_space = np.zeros((len(left), len(right)))
        for group in self._competing:
            own, other = np.isin(first, group.columns), np.isin(second, group.columns)
            if not (shares := 0.5 * own[:, None] + 0.5 * other).any():
                continue
            if self.coarse_only and isinstance(group.leader, CoKriging):
                in_space += shares * correlation_of(group.leader.coarse, left, right)
            else:
                in_space += shares * group.correlation(left, right)
        between = self._errors[:, first].T @ self._errors[:, second]
        between[first[:, None] == second] = 1.0
        return in_space * between * np.outer(std, other_std)

    def surprises(self, seen: Observations) -> Array:
        """Of the margin that was expected to decide, or of the one that did; one row a point."""
        rows, found = np.arange(len(seen)), np.zeros(len(seen))
        low, high = (self._with_pools(table) for table in (seen.low, seen.high))
        for column in (self.deciding(seen.points)[2], high.argmin(axis=1)):
            for part in restricted(self.groups, column):
                own = rows[np.isin(column, part.columns)]
                ends = Observations(seen.points[own], low[own, column[own]], high[own, column[own]])
                found[own] = np.maximum(found[own], np.abs(part.surprises(ends, column[own])))
        return found

    @property
    def noise(self) -> float:
        return min(leader.noise for leader in self.leaders)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Of the margin that is the least at each call, in its unit."""
        seen, predicted, higher = np.empty((3, len(self.process.points), len(self.scales)))
        for group in self.groups:
            error, deviation = group.leave_one_out()
            for table, shift in ((seen, 0.0), (predicted, -error), (higher, deviation - error)):
                table[:, group.columns] = group.warps.inverse(group.values + shift)
        ratios = self.scales / self.units
        at = np.arange(len(seen)), np.argmin((seen * ratios)[:, : self.count], axis=1)
        for column, members in self._filled:
            at[1][np.isin(at[1], members)] = column
        errors, deviations = (seen - predicted)[at], (higher - predicted)[at]
        return self.side * errors * ratios[at[1]], deviations * ratios[at[1]]

    def unexplained(self) -> Array:
        """The share of each margin's variance that is left in its errors at the calls."""
        shares = np.zeros(len(self.scales))
        for group in self.groups:
            errors = np.mean(group.errors**2, axis=0)
            shares[group.columns] = errors / np.maximum(group.values.var(axis=0), 1e-20)
        return shares

    def left_out_errors(self) -> Array:
        """By call and margin of the field, in its own unit."""
        errors = np.zeros((len(self.process.points), len(self.scales)))
        for group in self.groups:
            errors[:, group.columns] = group.errors * group.warps.units(
                group.warps.inverse(group.values)
            )
        return (errors * self.scales)[:, : self.count]

    def left_out_losses(self, low: Array, high: Array) -> Array:
        """By call, the pinball loss of the least margin's median and one-deviation quantiles.

        The calls put it between `low` and `high`, in its units.
        """
        scores = np.array([[-1.0], [0.0], [1.0]])
        least = np.full((len(scores), len(self.process.points)), np.inf)
        for group in self._competing:
            error, total = group.leave_one_out()
            of_stand_ins = np.outer(group.spreads()[1], group.deviations**2)
            deviation = np.sqrt(np.maximum(total**2 - of_stand_ins, 0.0))
            ratios = (self.scales / self.units)[group.columns]
            for row, shift in enumerate(deviation * scores[:, None] - error):
                table = group.warps.inverse(group.values + shift) * ratios
                least[row] = np.minimum(least[row], table.min(axis=1))
        gaps = np.clip(np.clip(least, low, high) - least, -FARTHEST, FARTHEST)
        return np.sum(gaps * (ndtr(scores) - (gaps < 0.0)), axis=0) + KNOWN

    def margins(self, points: Array, shift: float = 0.0) -> Array:
        """All of them, active or not, in their own units and `shift` deviations safer."""
        margins = np.empty((len(points), len(self.scales)))
        for group in self.groups:
            table = group.quantiles(points, np.full(len(points), self.side * shift))
            margins[:, group.columns] = group.warps.inverse(table)
        margins *= self.scales
        for column, members in self._filled:  # a pool knows their least better than they do
            own = np.maximum(margins[:, members] / self.units[members], margins[:, [column]])
            own[np.arange(len(own)), own.argmin(axis=1)] = margins[:, column]
            margins[:, members] = own * self.units[members]
        return margins[:, : self.count]

    def _least(
        self, points: Array, scores: Array | float, read: Callable[[Group, Array], Array]
    ) -> Array:
        least, scores = np.full(len(points), np.inf), np.broadcast_to(scores, len(points))

        def fill(rows: slice) -> None:
            for group in self._competing:
                table = group.quantiles(points[rows], self.side * scores[rows])
                least[rows] = np.minimum(least[rows], read(group, table).min(axis=1))

        in_blocks(fill, len(points), len(self.active) // 2, threaded=False)
        return self.side * least

    def _stds(self, points: Array, columns: Indices) -> Array:
        """Of the value of one margin at each point."""
        stds = np.ones(len(points))
        for group in self._competing:
            if (rows := np.isin(columns, group.columns)).any():
                at = np.arange(rows.sum()), np.searchsorted(group.columns, columns[rows])
                stds[rows] = group.stds(points[rows], self.coarse_only)[at]
        return stds

    def _with_pools(self, table: Array) -> Array:
        table = np.pad(table, ((0, 0), (0, len(self.pools))), constant_values=np.inf)
        ratios = self.scales / self.units
        for column, members in self._filled:
            table[:, column] = np.min((table * ratios)[:, members], axis=1) / ratios[column]
            table[:, members] = np.inf
        return table

    @property
    def _filled(self) -> list[tuple[int, Indices]]:
        """Each pool that has members, with its column."""
        return [(at, members) for at, members in enumerate(self.pools, self.count) if len(members)]

    @cached_property
    def _competing(self) -> tuple[Group, ...]:
        return restricted(self.groups, self.active)

    @cached_property
    def _errors(self) -> Array:
        """The active margins' standardised errors at the calls, as columns of unit length."""
        errors = np.zeros((len(self.process.points), len(self.scales)))
        for group in self._competing:
            errors[:, group.columns] = np.divide(*group.leave_one_out())
        return errors / np.maximum(np.linalg.norm(errors, axis=0), 1e-300)
