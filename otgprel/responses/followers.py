"""The margins of a field that follow a leader: by their values, their slopes or a coarse model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, Indices, Mask, without_last_bits
from otgprel.kriging.censoring import censored_process
from otgprel.kriging.cokriging import CoKriging
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.groups import Group, restricted
from otgprel.kriging.kernels import Kernel
from otgprel.kriging.observations import Observations
from otgprel.kriging.outputs import Outputs
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.sloped_choice import has_slope
from otgprel.kriging.slopes import SlopedProcess
from otgprel.kriging.spared import SparedGroup
from otgprel.kriging.trends import Trend
from otgprel.kriging.warps import AT_POLE, ColumnWarps, SquareWarp
from otgprel.kriging.workload import MOST_COLUMNS
from otgprel.responses.member_codes import Spared
from otgprel.responses.reading import FEWEST_VALUES
from otgprel.sampling.designs import unit_rows


@dataclass(frozen=True)
class Table:
    """A field's margins over their `scales`, one column each, as measured from `thresholds`.

    Where `low` and `high` differ, the entry of `values` stands in for a bound or a range. The
    `foremost` margins govern most, and take those as they are.
    """

    points: Array
    values: Array
    low: Array
    high: Array
    scales: Array
    thresholds: Array
    slopes: Array | None
    coarse: EnvelopeKriging | Outputs | None
    foremost: Indices

    @staticmethod
    def scaled(ends: Iterable[Array], cells: Array, scales: Array) -> tuple[Array, Array, Array]:
        """Its `values`, `low` and `high`, from their like before rounding and scaling."""
        values, low, high = (
            without_last_bits((end + side * cells) / scales)
            for end, side in zip(ends, (0.0, -0.5, 0.5), strict=True)
        )
        return values, low, high

    def of_runs(self, runs: Mask) -> Table:
        tables = {name: getattr(self, name)[runs] for name in ("points", "values", "low", "high")}
        return replace(self, **tables, slopes=None if self.slopes is None else self.slopes[runs])

    def without(self, codes: Iterable[Spared]) -> Table:
        """These say nothing of the margins that they replace."""
        low, high = self.low.copy(), self.high.copy()
        for columns, runs, _ in codes:
            low[np.ix_(runs, columns)], high[np.ix_(runs, columns)] = -np.inf, np.inf
        return replace(self, low=low, high=high)

    def groups(
        self, leaders: dict[int, tuple[Kriging, float]], owner: Indices, codes: dict[int, Spared]
    ) -> Iterator[Group]:
        """Each leader has its kriging and that one's unit, and `owner` is a place among them."""
        for place, (index, fitted) in enumerate(leaders.items()):
            if index not in codes:
                yield from self.under(index, *fitted, np.flatnonzero(owner == place))
                continue
            columns, runs, region = codes[index]
            for group in self.of_runs(~runs).under(index, *fitted, columns):
                written = self.values[np.ix_(runs, group.columns)].min(axis=0)
                yield SparedGroup.around(group, region, runs, written)

    def under(self, index: int, fitted: Kriging, unit: float, columns: Indices) -> list[Group]:
        """Under the margin of this index, which was `fitted` in that unit."""
        place = int(np.searchsorted(columns, index))
        if isinstance(fitted, CoKriging):
            filled = self._filled(index, fitted, unit)
            return [filled._on_coarse(fitted, place, self.scales[index] / unit, columns)]
        is_square = isinstance(fitted.warp, SquareWarp)
        bends = (self._poles if is_square else self._bends)(fitted.warp.bend / unit, index, columns)
        warps = ColumnWarps(bends, np.full(len(columns), is_square))
        if isinstance(fitted.process, SlopedProcess):
            return self._filled(index, fitted, unit)._with_slopes(fitted, place, columns, warps)
        model, coordinates = fitted.regression, fitted.coordinates(self.points)
        values, low, high = (warps(each[:, columns]) for each in (self.values, self.low, self.high))
        # Together, the margins take rounding as noise, and a bound as its likeliest value.
        kernel = replace(model.kernel, nugget=model.nugget + float(np.median(model.noise)))
        values, shares = _within_bounds(coordinates, kernel, model.trend, values, low, high)
        process = GaussianProcess(coordinates, values[:, place], kernel, model.trend)
        group = Group.solved(Kriging(process, fitted.axes), columns, warps, values)
        group, alone = replace(group, deviations=group.deviations / np.sqrt(shares)), []
        is_exact = np.all(low == high, axis=0) | (
            np.isfinite(high - low).sum(axis=0) < FEWEST_VALUES
        )
        if fitted.of_values and not fitted.cell and len(fitted.process.points) == len(values):
            is_exact[place] = True
            alone.append(Group.of_leader(fitted, index, unit / self.scales[index]))
        for at in np.flatnonzero(np.isin(columns, self.foremost) & ~is_exact):
            seen, variance = (
                Observations(coordinates, low[:, at], high[:, at]),
                group.deviations[at] ** 2,
            )
            own, _ = censored_process(seen, model.kernel, model.trend, variance)
            solution = own.solve(own.values[:, None])[0], np.array([variance])
            leader, one = Kriging(own, fitted.axes), np.array([at])
            lone = Group.solved(leader, columns[one], warps[one], own.values[:, None], solution)
            alone.append(replace(lone, ceiling=seen.ceiling))
        rest = np.setdiff1d(columns, [each.columns for each in alone])
        return [*restricted((group,), rest), *alone] if alone else [group]

    def _filled(self, index: int, fitted: Kriging, unit: float) -> Table:
        """An aided model takes no bounds, so its own predictions stand in for its margin's."""
        if not (rows := np.isinf(self.high[:, index] - self.low[:, index])).any():
            return self
        values, slopes = self.values.copy(), self.slopes
        predicted = fitted.margin(self.points[rows], 0.0) * unit / self.scales[index]
        values[rows, index] = np.clip(predicted, self.low[rows, index], self.high[rows, index])
        slopes = None if slopes is None else np.where(rows[:, None, None], np.nan, slopes)
        return replace(self, values=values, slopes=slopes)

    def _bends(self, bend: float, index: int, columns: Indices) -> Array:
        """The followers take the logarithm if their leader does, and else its bend as they can."""
        values, thresholds = self.values[:, columns], self.thresholds[columns]
        if not np.isclose(bend * self.thresholds[index], 1.0):
            return _within_reach(np.full(len(columns), bend * self.scales[index]), values)
        with np.errstate(divide="ignore", invalid="ignore"):
            logarithms = without_last_bits(self.scales[columns] / thresholds)
            positive = np.all(1.0 + logarithms * values > 1e-9, axis=0) & (thresholds != 0.0)
        return np.where(positive, logarithms, 0.0)

    def _poles(self, bend: float, index: int, columns: Indices) -> Array:
        """For squares, the poles are at zero if the leader's is, or else as far from the values."""
        thresholds, share = self.thresholds[columns], bend * self.thresholds[index]
        if abs(share - 1.0) < AT_POLE and np.all(bend * thresholds > 0.0):
            return without_last_bits(share * self.scales[columns] / thresholds)
        steepest = SquareWarp(bend).steepest(self.values[:, columns])
        return steepest * bend * self.scales[index] / steepest[np.searchsorted(columns, index)]

    def _with_slopes(
        self, fitted: Kriging, place: int, columns: Indices, warps: ColumnWarps
    ) -> list[Group]:
        """A margin that varies along other directions than its leader does better without them."""
        model, raw = fitted.process, self.values[:, columns]
        assert isinstance(model, SlopedProcess) and self.slopes is not None
        known, values = has_slope(self.slopes[:, columns[place]]), warps(raw)
        slopes = np.nan_to_num(self.slopes[known][:, columns]) / warps.units(raw[known])[..., None]
        if fitted.axes is not None:
            slopes = fitted.axes.gradients(self.points[known], slopes.swapaxes(0, 1)).swapaxes(0, 1)
        own = replace(
            model.slopes,
            points=fitted.coordinates(self.points),
            known=known,
            gradients=slopes[:, place],
        )
        groups = []
        for process in (model.given(own, values[:, place], each) for each in (False, True)):
            solution = process.solve_with(values, slopes.transpose(0, 2, 1))
            leader = Kriging(process, fitted.axes)
            groups.append(_calibrated(Group.solved(leader, columns, warps, values, solution)))
        doubts = [np.mean(group.leave_one_out()[1] ** 2, axis=0) for group in groups]
        chosen = [columns[np.argmin(doubts, axis=0) == index] for index in range(len(groups))]
        return [group.only(own) for group, own in zip(groups, chosen, strict=True) if len(own)]

    def _on_coarse(self, fitted: CoKriging, place: int, unit: float, columns: Indices) -> Group:
        assert self.coarse is not None
        bases, ratios = (
            restricted(self.coarse.groups, columns),
            np.abs(self.coarse.scales / self.scales)[columns],
        )
        bends, known = np.empty(len(columns)), np.empty((len(self.points), len(columns)))
        squares = np.empty(len(columns), bool)
        for base in bases:
            own = np.isin(columns, base.columns)
            bends[own], squares[own] = base.warps.bends, base.warps.squares
            known[:, own] = base.means(fitted.coarse.snapped(self.points))
        bends = _within_reach(bends / ratios, self.values[:, columns], clearance=0.99)
        warps = ColumnWarps(bends, squares)
        values = warps(self.values[:, columns])
        gaps, model = values - ratios * known, fitted.process
        process = GaussianProcess(
            fitted.coordinates(self.points), unit * gaps[:, place], model.kernel, model.trend
        )
        group = Group.solved(replace(fitted, process=process), columns, warps, gaps)
        return _calibrated(replace(group, values=values, ratios=ratios, bases=bases))


def rank_rows(table: Array) -> Array:
    """One unit row a column, such that the product of two is their rank correlation."""
    return unit_rows(table.argsort(axis=0).argsort(axis=0).T - 0.5 * (len(table) - 1))


def owners(ranks: Array, leaders: list[int], codes: dict[int, Spared] | None = None) -> Indices:
    """By column, the place among the `leaders` of the one whose `ranks` are most like its own.

    A leader that has one of the `codes` owns just the columns that share it.
    """
    likeness = np.abs(ranks @ ranks[leaders].T)
    for index, code in (codes or {}).items():
        likeness[:, leaders.index(index)] = -1.0
        likeness[code.columns, leaders.index(index)] = np.inf
    places = likeness.argmax(axis=1)
    places[leaders] = np.arange(len(leaders))
    return np.asarray(places)


def _within_reach(bends: Array, values: Array, clearance: float = 1.0 - AT_POLE) -> Array:
    with np.errstate(divide="ignore"):
        most = clearance / np.abs(np.maximum(np.max(-np.sign(bends) * values, axis=0), 0.0))
    return np.sign(bends) * np.minimum(np.abs(bends), most)


def _calibrated(group: Group) -> Group:
    """An aid suits a follower less than the leader that it was fitted to."""
    squares = np.mean(np.divide(*group.leave_one_out()) ** 2, axis=0)
    return replace(group, deviations=group.deviations * np.sqrt(np.maximum(squares, 1.0)))


def _within_bounds(
    points: Array, kernel: Kernel, trend: Trend, values: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Each bound as what the margin's values predict within it; and the share that are values."""
    values, shares, measured = values.copy(), np.ones(values.shape[1]), np.isfinite(high - low)
    if measured.all():
        return values, shares
    patterns, owners = np.unique(measured.T, axis=0, return_inverse=True)
    counts = patterns.sum(axis=1)
    usable = np.flatnonzero((counts >= FEWEST_VALUES) & (counts < len(values)))
    for number in usable[np.argsort(-counts[usable], kind="stable")][:MOST_COLUMNS]:
        rows, own = patterns[number], np.flatnonzero(owners.ravel() == number)
        seen, bounded = values[np.ix_(rows, own)], np.ix_(~rows, own)
        part = GaussianProcess(points[rows], seen[:, 0], kernel, trend)
        predicted = part.basis(points[~rows]) @ part.solve(seen)[0]
        values[bounded], shares[own] = np.clip(predicted, low[bounded], high[bounded]), rows.mean()
    return values, shares
