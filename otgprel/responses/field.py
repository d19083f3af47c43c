"""The models of a field: which margins lead, which follow them, and which can govern."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array, Indices, Mask, largest
from otgprel.events.problem import Component
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.models import Families
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.rounding import roundings_of, shifts_and_cells
from otgprel.kriging.trends import CONSTANT
from otgprel.kriging.warps import OutputWarp
from otgprel.kriging.workload import SEARCH_GROWTH
from otgprel.responses.field_codes import Codes
from otgprel.responses.field_fit import UNPREDICTABLE, FieldFit, unexplained
from otgprel.responses.followers import Table, owners, rank_rows
from otgprel.responses.layout import MOST_LEADERS, Layout
from otgprel.responses.member_codes import CodeFinder, Spared, spared_by
from otgprel.responses.output import Aids, Leader, Output, Response, ResponseFit
from otgprel.responses.peaks import FEW_MARGINS, NO_POOLS, Pools
from otgprel.responses.reading import are_clipped, are_floored, bounds_among, never_changes
from otgprel.responses.screening import screened


class _Calls(NamedTuple):
    """Those that tell of the margins."""

    points: Array
    margins: Array
    aids: Aids


class FieldResponse(Response):
    """A few leading margins are fitted as any output is, and lend their kernels to the others.

    After each call every margin is looked at again, and those that govern at none of some trial
    points near the limit state are set aside. Margins too rough to predict, such as late steps of
    an oscillation whose phase varies, are pooled: their least is smoother, and is one more margin.
    """

    def __init__(self, families: Families, component: Component) -> None:
        super().__init__(families, component.sign * component.threshold, component.strict)
        self._component, self._limits, self._side = component, component.limits, component.side
        self._columns = component.columns
        thresholds = self._limits.signs * self._limits.levels
        sides = np.unique(np.sign(thresholds))  # in units, a pool's threshold is their sign
        self._count, of_pools = len(thresholds), np.ones(len(NO_POOLS))
        self._thresholds = np.r_[thresholds, of_pools * (sides[0] if len(sides) == 1 else 0.0)]
        self._units = np.r_[self._limits.units, of_pools]
        self._is_worst = bool(component.field and component.field.worst)
        self.scale = float(self._units[0]) if self._is_worst else 1.0
        model = partial(self._output, families=families)
        self._layout = self._apart = Layout(self._count, model)
        self._together = Layout(self._count, model)
        plain = [each for each in families if not (each[0].aid or each[0].terms)]
        self._codes = Codes(self._limits.units, self._side, partial(self._output, families=plain))
        self._code_finder = CodeFinder(partial(self._output, families=families[:1]))
        self.last: FieldFit | None = None
        self._is_flat = False
        self._scales, self._foremost, self._compared_at = np.empty(0), np.empty(0, np.intp), 0

    def table(self, values: Array) -> Array:
        return self._limits.margins(self.own(values))

    @property
    def rarest_levels(self) -> Array:
        """By margin, the lowest level at which the question needs it."""
        return self._levels().min() * self._units[: self._count]

    def unaided_output(self, index: int) -> Output:
        return self._output(index, [each for each in self._families if not each[0].aid])

    def lead(self, index: int) -> None:
        self._layout.lead(index)

    def is_open(self, values: Array) -> bool:
        """A pool hides a mode as one output does. Until they are fitted, many count as pooled.

        So does a margin that the calls find clipped, as a plastic strain is.
        """
        is_pooled = len(self._layout.pools[0]) if self._compared_at else self._count > FEW_MARGINS
        if is_pooled or not super().is_open(values):
            return False
        return not are_clipped(self.table(values[~np.isnan(self.own(values)).any(axis=1)])).any()

    def is_partly_flat(self, values: Array) -> bool:
        """Among many margins some never change, as at a support. Among few, each is a check."""
        if self._count > FEW_MARGINS:
            return False
        flat = are_floored(margins := self.table(values))
        return bool(flat.any() and np.mean(flat | are_clipped(margins)) >= 1 / 3)

    def learn(self, points: Array, values: Array, aids: Aids) -> ResponseFit:
        self.reading = self.read(points, self._component.margin(self._component.output(values)))
        margins, bounded = self.table(values), ~self.reading.measured
        coded = self._codes.among(points, margins, self.reading)
        regions = self._regions(points, coded)
        kept = ~np.any([np.zeros(len(points), bool), *coded.values()], axis=0)
        slopes = None if aids.slopes is None else aids.slopes[kept]
        calls = _Calls(points[kept], margins[kept], replace(aids, slopes=slopes))
        if not len(self._scales):
            self._measure(calls.margins)
        if self._are_pools_due(calls):
            self._compared_at, fit = len(calls.points), self._better_fit(calls, bounded[kept])
        else:
            fit = self._fit(self._layout, calls)
        self._layout, self.last, self._is_flat = fit.layout, fit, self.is_partly_flat(values)
        self._foremost = largest(fit.counts, MOST_LEADERS)
        low, high = np.full(margins.shape, -np.inf), np.full(margins.shape, np.inf)
        low[kept], high[kept] = fit.table.low[:, : self._count], fit.table.high[:, : self._count]
        low[bounded[:, None] & (margins <= 0.0)] = -np.inf
        high[bounded & (margins > 0.0).all(axis=1)] = np.inf
        return ResponseFit(list(fit.krigings), fit.costs, regions, Observations(points, low, high))

    def lone_leaders(self) -> list[Leader]:
        return self.last.lone_leaders() if self.last else []

    def warnings(self, name: str) -> list[str]:
        """Of the worst value; or else of the leaders, which stand for the others."""
        readings = [each.reading for each in self._layout.leaders.values() if each.reading]
        own = replace(self.reading, rounding=None).warnings(name) if self.reading else []
        of_leaders = [each.warnings(f"A value behind {name}") for each in readings]
        flat = never_changes(f"A value behind {name}")
        found = own or max(of_leaders, key=len, default=[])
        return found + [flat] * (self._is_flat and flat not in found)

    def _measure(self, margins: Array) -> None:
        """The margins' scales; and the first leader, which is the nearest to failure."""
        sane = bounds_among(self._with_pools(self._apart, margins))[0]
        self._scales = np.maximum(np.abs(sane).mean(axis=0), 1e-300)
        spreads = np.maximum(sane.std(axis=0), 1e-12 * self._scales)
        self._apart.lead(int(np.argmin((sane.min(axis=0) / spreads)[: self._count])))

    def _are_pools_due(self, calls: _Calls) -> bool:
        """As the design grows, and as soon as a coarse model has other pools."""
        lent = _coarse_pools(calls.aids)
        is_behind = lent is not None and not all(map(np.array_equal, lent, self._together.pools))
        return is_behind or len(calls.points) >= SEARCH_GROWTH * self._compared_at

    def _better_fit(self, calls: _Calls, bounded: Mask) -> FieldFit:
        """The margins apart or in pools. The worst value of the `bounded` calls is no true one."""
        apart, layout = self._fit(self._apart, calls), self._together
        layout.take(
            _coarse_pools(calls.aids) or apart.pools(partial(self._is_smooth, calls.points))
        )
        if not len(layout.pools[0]):
            return apart
        together = self._fit(layout, calls)
        return together if apart.yields_to(together, bounded) else apart

    def _is_smooth(self, points: Array, least: Array) -> bool:
        output = self._output(self._count, self._families[:2])
        return unexplained(output.update(points, least, Aids()).likeliest) < UNPREDICTABLE

    def _fit(self, layout: Layout, calls: _Calls) -> FieldFit:
        whole, slopes = self._with_pools(layout, calls.margins), self._slopes(layout, calls)
        ranks, aids = rank_rows(whole), calls.aids
        self._code_finder.lead_coded(layout, calls.points, whole)
        while True:
            fits = {
                index: each.update(calls.points, whole[:, index], self._aids(index, slopes, aids))
                for index, each in layout.leaders.items()
            }
            codes = spared_by(fits, whole)
            if layout.take_codes({index: code.columns for index, code in codes.items()}):
                continue
            table = self._table(layout, calls, slopes).without(codes.values())
            owner = owners(ranks, list(fits), codes)
            krigings, costs = self._shared(layout, fits, table, owner, codes)
            active, governing = self._screened(krigings[int(np.argmin(costs))], calls.points)
            if not layout.add_leader(governing, ranks):
                krigings = [replace(each, active=active) for each in krigings]
                clipped = are_clipped(calls.margins) & ~layout.are_spared[: self._count]
                return FieldFit(layout, table, krigings, costs, fits, owner, governing, clipped)

    def _table(self, layout: Layout, calls: _Calls, slopes: Array | None) -> Table:
        points, margins, aids = calls
        (shifts, cells), levels = self._rounding(layout, margins), self._levels()
        whole = self._with_pools(layout, margins + shifts)
        cells = np.pad(cells, ((0, 0), (0, len(layout.pools))))
        ends = bounds_among(whole, levels.min() * self._units, levels.max() * self._units)
        slopes = None if slopes is None else slopes / self._scales[:, None]
        coarse = aids.coarse and aids.coarse[0].components[0]
        assert coarse is None or isinstance(coarse, EnvelopeKriging)
        return Table(
            points,
            *Table.scaled(ends, cells, self._scales),
            self._scales,
            self._thresholds,
            slopes,
            coarse,
            np.union1d(self._foremost, list(layout.leaders)),
        )

    def _rounding(self, layout: Layout, margins: Array) -> tuple[Array, Array]:
        """The shifts and the cells of its margins, if some leader is rounded."""
        assert self.reading is not None
        roundings = {}
        if any(each.is_rounded for each in layout.leaders.values()):
            nearest = np.argsort(margins.min(axis=0) / self._scales[: self._count])
            roundings = roundings_of(margins, self._thresholds, nearest)
        shifts, cells = shifts_and_cells(margins, self._thresholds, roundings)
        if self._is_worst:  # its levels are counted from one origin
            shifts[:] = self._side * (self._threshold - self.reading.origin)
        return shifts, cells

    def _levels(self) -> Array:
        """Those at which the question needs the margins, in their units."""
        return self._side * np.unique(np.linspace(*self.span, 4)) / self.scale

    def _with_pools(self, layout: Layout, margins: Array) -> Array:
        in_units = margins / self._limits.units
        least = np.take_along_axis(in_units, layout.least_members(in_units), axis=1)
        return np.hstack([margins, least])

    def _slopes(self, layout: Layout, calls: _Calls) -> Array | None:
        (_, margins, aids), limits = calls, self._limits
        if aids.slopes is None:
            return None
        slopes = limits.signs[:, None] * self.own(aids.slopes)[:, limits.owners]
        least = layout.least_members(margins / limits.units)
        of_pools = np.take_along_axis(slopes, least[..., None], axis=1) / limits.units[least, None]
        return np.concatenate([slopes, of_pools], axis=1)

    @staticmethod
    def _aids(index: int, slopes: Array | None, aids: Aids) -> Aids:
        own = Aids(None if slopes is None else slopes[:, index])
        if aids.coarse is None:
            return own
        (whole,) = (surrogate := aids.coarse[0]).components
        assert isinstance(whole, EnvelopeKriging)
        kriging = next(group for group in whole.groups if index in group.columns).kriging(index)
        return replace(own, coarse=(replace(surrogate, components=(kriging,)), whole.scales[index]))

    def _output(self, index: int, families: Families) -> Output:
        output, levels = Output(families, self._thresholds[index], False), self._levels()
        output.span = levels.min() * self._units[index], levels.max() * self._units[index]
        return output

    def _shared(
        self,
        layout: Layout,
        fits: dict[int, ResponseFit],
        table: Table,
        owner: Indices,
        codes: dict[int, Spared],
    ) -> tuple[list[EnvelopeKriging], list[float]]:
        """One kriging a family, each margin being in the group of the leader most like it."""
        least, krigings = np.min(table.values * self._scales / self._units, axis=1), []
        rest = layout.competing, self._scales, self._units, layout.pools
        for family in range(len(self._families)):
            own = {at: (fit.krigings[family], layout.leaders[at].scale) for at, fit in fits.items()}
            groups = tuple(table.groups(own, owner, codes))
            kernel = next(iter(fits.values())).krigings[0].regression.kernel
            process = GaussianProcess(table.points, self._side * least, kernel, CONSTANT)
            kriging = EnvelopeKriging(process, None, OutputWarp(), groups, *rest, self._side)
            cell = max(fit.krigings[family].cell for fit in fits.values())
            krigings.append(replace(kriging, of_values=process, cell=cell))
        return krigings, np.mean([fit.costs for fit in fits.values()], axis=0).tolist()

    def _screened(self, kriging: EnvelopeKriging, calls: Array) -> tuple[Indices, Indices]:
        levels = (self._side * self._levels()).tolist()
        found = [screened(kriging.lowered(each) if each else kriging, calls) for each in levels]
        active, governing = map(np.concatenate, zip(*found, strict=True))
        return np.unique(active), governing[:: len(found)]


def _coarse_pools(aids: Aids) -> Pools | None:
    """Its many calls show them sooner, and it helps only a pool of the same members."""
    coarse = aids.coarse and aids.coarse[0].components[0]
    return coarse.pools if isinstance(coarse, EnvelopeKriging) and len(coarse.pools[0]) else None
