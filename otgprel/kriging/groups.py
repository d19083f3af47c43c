"""Margins that take the kernel and the factorisation of one leader, each with its own variance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, Indices, Mask
from otgprel.kriging.cokriging import CoKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.warps import ColumnWarps

SMALLEST_DEVIATION = 1e-12  # of a margin that is constant
BY_COLUMN = "columns", "values", "weights", "deviations", "errors", "offsets", "ratios"


@dataclass(frozen=True)
class Group:
    """Each table has one column a margin: its `values`, after their `warps`; the `weights` of the
    leader's basis; and its `errors` at the calls, left out in turn.

    If the leader is a co-kriging, the weights are of the difference from the coarse model's
    `bases`, whose `ratios` take them to our units. `offsets` are taken off all predictions.
    """

    leader: Kriging
    columns: Indices
    warps: ColumnWarps
    values: Array
    weights: Array
    deviations: Array
    errors: Array
    offsets: Array
    ratios: Array
    bases: tuple[Group, ...] = ()

    @staticmethod
    def solved(
        leader: Kriging,
        columns: Indices,
        warps: ColumnWarps,
        values: Array,
        solution: tuple[Array, Array] | None = None,
    ) -> Group:
        weights, variances = solution or leader.process.solve(values)
        deviations = np.maximum(np.sqrt(variances), SMALLEST_DEVIATION)
        errors, zeros = leader.process.left_out(weights)[0], np.zeros(len(columns))
        return Group(leader, columns, warps, values, weights, deviations, errors, zeros, zeros)

    def only(self, columns: Indices) -> Group:
        kept = np.isin(self.columns, columns)
        tables = {name: getattr(self, name)[..., kept] for name in BY_COLUMN}
        bases = restricted(self.bases, self.columns[kept])
        return replace(self, **tables, warps=self.warps[np.flatnonzero(kept)], bases=bases)

    def lowered(self, levels: Array) -> Group:
        offsets, warps = self.warps(levels), self.warps.lowered(levels)
        return replace(
            self, warps=warps, values=self.values - offsets, offsets=self.offsets + offsets
        )

    def with_noise(self, share: float) -> Group:
        return replace(self, leader=self.leader.with_noise(share))

    def means(self, points: Array) -> Array:
        means = self.leader.process.basis(self.leader.coordinates(points)) @ self.weights
        means -= self.offsets
        for own, base, seen in self._coarse(points):
            means[:, own] += self.ratios[own] * base.means(seen)
        return means

    def stds(self, points: Array, coarse_only: bool = False) -> Array:
        process = self.leader.process
        spread = process.predict(self.leader.coordinates(points))[1] / process.variance**0.5
        stds = np.outer(spread, self.deviations * (not coarse_only))
        for own, base, seen in self._coarse(points):
            assert isinstance(self.leader, CoKriging)
            factors = self.leader.gain * self.leader.coarse.inflation * self.ratios[own]
            stds[:, own] = np.hypot(stds[:, own], factors * base.stds(seen))
        return stds

    def leave_one_out(self) -> tuple[Array, Array]:
        spreads = self.leader.process.left_out(self.weights[:, :0])[1]
        return self.errors, np.outer(spreads, self.deviations)

    def kriging(self, column: int) -> Kriging:
        """Of one margin, in a group without aids."""
        own, place = self.leader.process, np.searchsorted(self.columns, column)
        process = GaussianProcess(
            own.points, self.values[:, place], own.kernel, own.trend, noise=own.noise
        )
        return Kriging(process, self.leader.axes, self.warps.of(int(place)))

    def _coarse(self, points: Array) -> list[tuple[Mask, Group, Array]]:
        if not isinstance(self.leader, CoKriging):
            return []
        seen = self.leader.coarse.snapped(points)
        return [(np.isin(self.columns, base.columns), base, seen) for base in self.bases]


def restricted(groups: tuple[Group, ...], columns: Indices) -> tuple[Group, ...]:
    return tuple(part for group in groups if len((part := group.only(columns)).columns))
