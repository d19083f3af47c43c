"""Margins that take the kernel and the factorisation of one leader, each with its own variance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array, Indices, Mask
from otgprel.kriging.cokriging import CoKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.observations import Observations
from otgprel.kriging.piecewise import PiecewiseKriging
from otgprel.kriging.precision import KNOWN
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.warps import ColumnWarps, SquareWarp

BY_COLUMN = "columns", "values", "weights", "deviations", "errors", "offsets", "ratios"


@dataclass(frozen=True)
class Group:
    """Each table has one column a margin: its `values`, after their `warps`; the `weights` of the
    leader's basis; and its `errors` at the calls, left out in turn.

    If the leader is a co-kriging, the weights are of the difference from the coarse model's
    `bases`, whose `ratios` take them to our units. `offsets` are taken off all predictions.
    A margin that takes its bounds as they are is alone in its group, and may have a `ceiling`.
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
    ceiling: float = np.inf

    @staticmethod
    def solved(
        leader: Kriging,
        columns: Indices,
        warps: ColumnWarps,
        values: Array,
        solution: tuple[Array, Array] | None = None,
    ) -> Group:
        weights, variances = solution or leader.process.solve(values)
        deviations = np.maximum(np.sqrt(variances), KNOWN)
        errors, zeros = leader.process.left_out(weights)[0], np.zeros(len(columns))
        return Group(leader, columns, warps, values, weights, deviations, errors, zeros, zeros)

    @staticmethod
    def of_leader(fitted: Kriging, column: int, factor: float) -> Group:
        """One margin as it was `fitted`, in a unit that is `factor` of ours."""
        process, warps = fitted.process, _warps_of(fitted, factor)
        values = factor * process.values[:, None]
        solution = process.solve(values)[0], np.array([factor**2 * process.variance])
        whole = Kriging(process, fitted.axes), np.array([column]), warps, values, solution
        return replace(Group.solved(*whole), ceiling=factor * fitted.ceiling)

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

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self.means(points), self.stds(points)

    def quantiles(self, points: Array, scores: Array) -> Array:
        """One score a point."""
        return self.means(points) + (scores[:, None] * self.stds(points) if scores.any() else 0.0)

    def shifted(self, points: Array, with_stds: bool) -> Callable[[Array], Array]:
        """The quantiles at these points, for any scores: one a margin."""
        means, stds = self.means(points), self.stds(points) if with_stds else 0.0
        return lambda scores: means + scores * stds

    def signal(self, points: Array) -> Array:
        """What is left of a call's, as it may give only a bound."""
        if self.ceiling == np.inf:
            return np.ones(len(points))
        means, stds = self.predict(points)
        return np.sqrt(ndtr((self.ceiling - self.offsets - means) / stds))[:, 0]

    def surprises(self, seen: Observations, columns: Indices) -> Array:
        """Of one margin at each point."""
        at = np.arange(len(seen)), np.searchsorted(self.columns, columns)
        mean, std = self.means(seen.points)[at], self.stds(seen.points)[at]
        nearest = np.clip(mean, *(self.warps[at[1]](each) for each in (seen.low, seen.high)))
        noise = self.deviations[at[1]] * self.leader.process.nugget**0.5
        return (nearest - mean) / np.hypot(std, noise)

    def model_at(self, level: Array | float = 0.0) -> Kriging:
        """That whose errors are correlated in space as its margins' are, about this level."""
        return self.leader

    def correlation(self, left: Array, right: Array) -> Array:
        return correlation_of(self.model_at(), left, right)

    def leave_one_out(self) -> tuple[Array, Array]:
        return self.errors, np.outer(self.spreads()[0], self.deviations)

    def spreads(self) -> tuple[Array, Array]:
        """By call, at unit variance: the deviation of its error, and the variance of a stand-in."""
        spreads = self.leader.process.left_out(self.weights[:, :0])[1]
        return spreads, np.broadcast_to(self.leader.process.noise, len(spreads))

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


@dataclass(frozen=True)
class PiecewiseGroup(Group):
    """One margin, predicted by `pieces` whose unit is `factor` of ours.

    The rest is of its smooth model, which still gives the errors at the calls.
    """

    pieces: Kriging = field(kw_only=True)
    factor: float = field(kw_only=True)

    @staticmethod
    def instead_of(smooth: Group, pieces: Kriging, factor: float) -> PiecewiseGroup:
        warps = _warps_of(pieces, factor)
        values = warps(smooth.warps.inverse(smooth.values))
        same = Group.solved(smooth.leader, smooth.columns, warps, values)
        same = replace(same, ceiling=factor * pieces.ceiling)
        return PiecewiseGroup(**vars(same), pieces=pieces, factor=factor)

    def lowered(self, levels: Array) -> Group:
        pieces = self.pieces.lowered(self.warps(levels).item() / self.factor)
        return Group.lowered(replace(self, pieces=pieces), levels)

    def with_noise(self, share: float) -> Group:
        return replace(self, pieces=self.pieces.with_noise(share))

    def means(self, points: Array) -> Array:
        return self.quantiles(points, np.zeros(len(points)))

    def stds(self, points: Array, coarse_only: bool = False) -> Array:
        return self.predict(points)[1] * (not coarse_only)

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, std = self.pieces.predict(points)
        return self.factor * mean[:, None], self.factor * std[:, None]

    def quantiles(self, points: Array, scores: Array) -> Array:
        return self.factor * self.pieces.quantile(points, scores)[:, None]

    def shifted(self, points: Array, with_stds: bool) -> Callable[[Array], Array]:
        assert isinstance(self.pieces, PiecewiseKriging)
        quantiles = self.pieces.quantiles(points)
        return lambda scores: self.factor * quantiles(scores)[:, None]

    def signal(self, points: Array) -> Array:
        return self.pieces.signal(points)

    def surprises(self, seen: Observations, columns: Indices) -> Array:
        low, high = seen.low / self.factor, seen.high / self.factor
        return self.pieces.surprises(Observations(seen.points, low, high))

    def model_at(self, level: Array | float = 0.0) -> Kriging:
        return self.pieces.lowered(np.asarray(level).item() / self.factor)


def correlation_of(model: Kriging | Surrogate, left: Array, right: Array) -> Array:
    deviations = np.outer(model.predict(left)[1], model.predict(right)[1])
    return np.clip(model.covariance(left, right) / deviations, -1.0, 1.0)


def _warps_of(kriging: Kriging, factor: float) -> ColumnWarps:
    warp = kriging.warp
    return ColumnWarps(np.array([warp.bend / factor]), np.array([isinstance(warp, SquareWarp)]))


def with_pieces(
    groups: tuple[Group, ...], column: int, pieces: Kriging, factor: float
) -> tuple[Group, ...]:
    """One margin leaves its group, for `pieces` whose unit is `factor` of its own."""
    (smooth,) = restricted(groups, np.array([column]))
    others = np.setdiff1d(np.concatenate([group.columns for group in groups]), column)
    return *restricted(groups, others), PiecewiseGroup.instead_of(smooth, pieces, factor)


def restricted(groups: tuple[Group, ...], columns: Indices) -> tuple[Group, ...]:
    return tuple(part for group in groups if len((part := group.only(columns)).columns))
