"""The models of a field: which margins lead, which follow them, and which can govern."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, Indices, Mask, largest, systematic_draw, without_last_bits
from otgprel.events.problem import Component
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.models import Families
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import CONSTANT
from otgprel.kriging.warps import OutputWarp
from otgprel.responses.followers import Table, rank_rows
from otgprel.responses.output import Aids, Output, Response, ResponseFit
from otgprel.responses.reading import bounds_among
from otgprel.responses.rounding import find_rounding
from otgprel.sampling.designs import unit_rows

_MOST_LEADERS = 4
_ALIKE = 0.9  # a rank correlation over the calls, at which a leader stands for another margin
_UNLED = 0.1  # of the governed points, before another margin is made a leader
_ALL_ACTIVE = 50  # margins; more are screened
_TRIALS = 300
# A margin is rough if its model leaves more of its variance unexplained than the pool's does,
# within these limits.
_ROUGH = (0.003, 0.1)
# The shares of the calls that a whole pool governs, when it comes and when it goes. It is slow to
# go, as it starts its model afresh each time.
_WHOLE, _STAYS_WHOLE = 0.9, 0.2
_GROWTH_BETWEEN_POOLS = 1.3
_MOST_ROUNDED = 2000  # margins whose rounding is looked for: the nearest to their limits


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
        sides = np.unique(np.sign(thresholds))  # in units, the pool's threshold is their sign
        self._thresholds = np.r_[thresholds, sides[0] if len(sides) == 1 else 0.0]
        self._units = np.r_[self._limits.units, 1.0]
        self._is_worst = bool(component.field and component.field.worst)
        self.scale = float(self._units[0]) if self._is_worst else 1.0
        self._leaders: dict[int, Output] = {}
        self._judges: dict[int, Output] = {}
        self._scales, self._pooled = np.empty(0), np.empty(0, np.intp)
        self._pooled_at = self._led_at = 0
        self._foremost = self._rough = self._pooled

    def table(self, values: Array) -> Array:
        return self._limits.margins(self.own(values))

    def learn(self, points: Array, values: Array, aids: Aids) -> ResponseFit:
        self.reading = self.read(points, self._component.margin(self._component.output(values)))
        margins = self.table(values)
        regions, kept = self._regions(points, margins)
        if not self._leaders:
            sane = bounds_among(self._with_pool(margins[kept]))[0]
            self._scales = np.maximum(np.abs(sane).mean(axis=0), 1e-300)
            spreads = np.maximum(sane.std(axis=0), 1e-12 * self._scales)
            self._lead(int(np.argmin((sane.min(axis=0) / spreads)[:-1])))
        while True:
            whole, slopes = self._with_pool(margins[kept]), self._slopes(margins, aids, kept)
            fits = {
                index: each.update(points[kept], whole[:, index], self._aids(index, slopes, aids))
                for index, each in self._leaders.items()
            }
            table = self._table(points[kept], margins[kept], slopes, aids)
            ranks = rank_rows(whole)
            krigings, costs = self._shared(fits, table, ranks)
            if self._pool_rough(likeliest := krigings[int(np.argmin(costs))], table):
                continue
            active, governing = self._screened(likeliest, table.points)
            if self._led_at == len(points) or not self._add_leader(governing, ranks):
                break
            self._led_at = len(points)
        self._foremost = largest(np.bincount(governing, minlength=len(self._scales)), _MOST_LEADERS)
        low, high = np.full(margins.shape, -np.inf), np.full(margins.shape, np.inf)
        low[kept], high[kept] = table.low[:, :-1], table.high[:, :-1]
        krigings = [replace(each, active=active) for each in krigings]
        return ResponseFit(list(krigings), costs, regions, Observations(points, low, high))

    def warnings(self, name: str) -> list[str]:
        """Of the worst value; or else of the leaders, which stand for the others."""
        readings = [each.reading for each in self._leaders.values() if each.reading]
        own = replace(self.reading, rounding=None).warnings(name) if self.reading else []
        of_leaders = [each.warnings(f"A value behind {name}") for each in readings]
        return own or max(of_leaders, key=len, default=[])

    def _regions(self, points: Array, margins: Array) -> tuple[list[tuple[str, Classifier]], Mask]:
        """Runs whose worst value is a code mark a region, and tell nothing of any margin.

        A plateau does not, unless the margin that has it is seen to jump there.
        """
        reading, regions, kept = self.reading, [], np.ones(len(points), bool)
        assert reading is not None
        for gate, side in (("any", 1.0), ("all", -1.0)):
            rows = ~reading.measured & ((reading.margins <= 0.0) == (side > 0.0))
            if reading.is_scarce or not rows.any():
                continue
            if not reading.detached[rows].any():
                index = int(np.argmin(margins[rows][0] / self._units[:-1]))
                judge = self._judges.setdefault(index, self._output(index, self._families[:1]))
                found = dict(judge.update(points, margins[:, index], Aids()).regions)
                if ("any" if side * self._side > 0.0 else "all") not in found:
                    continue
            regions.append((gate, self._finders[gate].update(points, rows == (side > 0.0))))
            kept &= ~rows
        return regions, kept

    def _table(self, points: Array, margins: Array, slopes: Array | None, aids: Aids) -> Table:
        (shifts, cells), levels = self._rounding(margins), self._levels()
        whole, cells = self._with_pool(margins + shifts), np.pad(cells, ((0, 0), (0, 1)))
        values, low, high = bounds_among(
            whole, levels.min() * self._units, levels.max() * self._units
        )
        found = values, low - 0.5 * cells, high + 0.5 * cells
        values, low, high = (without_last_bits(each / self._scales) for each in found)
        slopes = None if slopes is None else slopes / self._scales[:, None]
        coarse = aids.coarse and aids.coarse[0].components[0]
        assert coarse is None or isinstance(coarse, EnvelopeKriging)
        return Table(
            points,
            values,
            low,
            high,
            self._scales,
            self._thresholds,
            slopes,
            coarse,
            self._foremost,
        )

    def _rounding(self, margins: Array) -> tuple[Array, Array]:
        """By how much a rounded value reaches its limit sooner; and the range behind each entry."""
        assert self.reading is not None
        shifts, cells = np.zeros(margins.shape[1]), np.zeros(margins.shape)
        if any(each.reading and each.reading.rounding for each in self._leaders.values()):
            for index in np.argsort(margins.min(axis=0) / self._scales[:-1])[:_MOST_ROUNDED]:
                threshold, rows = self._thresholds[index], np.isfinite(margins[:, index])
                if rounding := find_rounding(own := margins[rows, index] + threshold, threshold):
                    shifts[index] = threshold - rounding.border(threshold, False)
                    cells[rows, index] = rounding.cells(own)
        if self._is_worst:  # its levels are counted from one origin
            shifts[:] = self._side * (self._threshold - self.reading.origin)
        return shifts, cells

    def _levels(self) -> Array:
        """Those at which the question needs the margins, in their units."""
        return self._side * np.unique(np.linspace(*self.span, 4)) / self.scale

    def _in_units(self, table: Table) -> Array:
        """Those of the limits, in which margins can be compared."""
        return table.values * self._scales / self._units

    def _with_pool(self, margins: Array) -> Array:
        """While the pool is empty its column is the least of all, and takes no part."""
        pooled = self._pooled if len(self._pooled) else slice(None)
        return np.column_stack([margins, np.min((margins / self._units[:-1])[:, pooled], axis=1)])

    def _slopes(self, margins: Array, aids: Aids, kept: Mask) -> Array | None:
        if aids.slopes is None:
            return None
        limits, members = (
            self._limits,
            self._pooled if len(self._pooled) else np.arange(margins.shape[1]),
        )
        slopes = limits.signs[:, None] * self.own(aids.slopes)[:, limits.owners]
        least = members[np.argmin((margins / limits.units)[:, members], axis=1)]
        of_pool = slopes[np.arange(len(slopes)), least] / limits.units[least, None]
        return np.concatenate([slopes, of_pool[:, None]], axis=1)[kept]

    @staticmethod
    def _aids(index: int, slopes: Array | None, aids: Aids) -> Aids:
        own = Aids(None if slopes is None else slopes[:, index])
        if aids.coarse is None:
            return own
        (whole,) = (surrogate := aids.coarse[0]).components
        assert isinstance(whole, EnvelopeKriging)
        kriging = next(group for group in whole.groups if index in group.columns).kriging(index)
        return replace(own, coarse=(replace(surrogate, components=(kriging,)), whole.scales[index]))

    def _pool_rough(self, kriging: EnvelopeKriging, table: Table) -> bool:
        """Pool the margins that left-out calls show to be unpredictable; say if that was done.

        Where a coarse model helps, those that it has pooled are added: its many calls show them
        sooner. A margin that it predicts may still differ roughly from it.
        """
        (size, dimension), before = table.points.shape, self._pooled
        is_due = size >= max(2 * dimension + 4, _GROWTH_BETWEEN_POOLS * self._pooled_at)
        if is_due:
            self._pooled_at, unexplained = size, np.zeros(len(self._scales))
            for group in kriging.groups:
                errors = np.mean(group.errors**2, axis=0)
                unexplained[group.columns] = errors / np.maximum(group.values.var(axis=0), 1e-20)
            margins = self._in_units(table)[:, :-1]
            rough = margins_to_pool(unexplained[:-1], unexplained[-1], margins, before)
            self._pooled = self._rough = rough if len(rough) > 1 else self._rough
        if isinstance(table.coarse, EnvelopeKriging) and any(
            group.bases for group in kriging.groups
        ):
            self._pooled = np.union1d(self._rough, table.coarse.pooled)
        if np.array_equal(before, self._pooled) and not (is_due and len(before)):
            return False
        self._leaders = {
            index: each for index, each in self._leaders.items() if index not in self._pooled
        }
        self._lead(len(self._scales) - 1)
        return True

    def _lead(self, index: int) -> None:
        self._leaders[index] = self._output(index, self._families)

    def _output(self, index: int, families: Families) -> Output:
        output, levels = Output(families, self._thresholds[index], False), self._levels()
        output.span = levels.min() * self._units[index], levels.max() * self._units[index]
        return output

    def _add_leader(self, governing: Indices, ranks: Array) -> bool:
        """The margin that governs most among those like no leader; it may replace an idle one."""
        leaders = list(self._leaders)
        led = np.abs(ranks[governing] @ ranks[leaders].T) > _ALIKE
        unled = governing[~led.any(axis=1)]
        if len(unled) <= _UNLED * len(governing):
            return False
        follows = np.sum(np.abs(ranks[unled] @ ranks[unled].T) > _ALIKE, axis=1)
        idlest = int(led.sum(axis=0).argmin())
        if len(leaders) >= _MOST_LEADERS and follows.max() < 2 * led[:, idlest].sum():
            return False
        if len(leaders) >= _MOST_LEADERS or not led[:, idlest].any():
            del self._leaders[leaders[idlest]]
        self._lead(int(unled[follows.argmax()]))
        return True

    def _shared(
        self, fits: dict[int, ResponseFit], table: Table, ranks: Array
    ) -> tuple[list[EnvelopeKriging], list[float]]:
        """One kriging a family, each margin being in the group of the leader most like it."""
        owner = np.abs(ranks @ ranks[list(fits)].T).argmax(axis=1)
        owner[list(fits)] = np.arange(len(fits))
        least, krigings = np.min(self._in_units(table), axis=1), []
        idle = self._pooled if len(self._pooled) else len(owner) - 1
        rest = np.setdiff1d(np.arange(len(owner)), idle), self._scales, self._units, self._pooled
        for family in range(len(self._families)):
            own = {at: (fit.krigings[family], self._leaders[at].scale) for at, fit in fits.items()}
            groups = tuple(table.groups(own, owner))
            kernel = next(iter(fits.values())).krigings[0].regression.kernel
            process = GaussianProcess(table.points, self._side * least, kernel, CONSTANT)
            kriging = EnvelopeKriging(process, None, OutputWarp(), groups, *rest, self._side)
            cell = max(fit.krigings[family].cell for fit in fits.values())
            krigings.append(replace(kriging, of_values=process, cell=cell))
        return krigings, np.mean([fit.costs for fit in fits.values()], axis=0).tolist()

    def _screened(self, kriging: EnvelopeKriging, calls: Array) -> tuple[Indices, Indices]:
        levels = (self._side * self._levels()).tolist()
        found = [_screened(kriging.lowered(each) if each else kriging, calls) for each in levels]
        active, governing = map(np.concatenate, zip(*found, strict=True))
        return np.unique(active), governing[:: len(found)]


def margins_to_pool(unexplained: Array, of_pool: float, margins: Array, pooled: Indices) -> Indices:
    """The rough ones, given the `margins` at each call, and those `pooled` now.

    Where rough ones mostly govern, or could within their errors, their least is smoothest if it is
    that of all the margins. Only those that are known well and have never governed then stay out,
    as they may hide a mode.
    """
    rough = np.flatnonzero(unexplained > np.clip(of_pool, *_ROUGH))
    least, errors = margins.argmin(axis=1), np.sqrt(unexplained) * margins.std(axis=0)
    could_govern = (margins - errors)[:, rough] <= margins.min(axis=1, keepdims=True)
    is_whole = np.isin(least, pooled).mean() > _WHOLE
    if could_govern.any(axis=1).mean() <= (_STAYS_WHOLE if is_whole else _WHOLE):
        return rough
    return np.union1d(least, np.flatnonzero(unexplained > _ROUGH[0]))


def _screened(kriging: EnvelopeKriging, calls: Array) -> tuple[Indices, Indices]:
    """The margins that can govern, and the one that does at each trial point near failure."""
    rng, (size, dimension) = np.random.default_rng(len(calls)), calls.shape
    steps = np.vstack([np.zeros(dimension), np.eye(dimension), -np.eye(dimension)])
    means = np.empty((len(steps), len(kriging.scales)))
    for group in kriging.groups:
        means[:, group.columns] = group.means(steps)
    # Trials about each margin's design point, were it a plane; about the calls; and anywhere.
    slopes = 0.5 * (means[1 : dimension + 1] - means[dimension + 1 :]).T
    indices = np.clip(means[0] / (np.linalg.norm(slopes, axis=1) + 1e-300), 0.0, 8.0)
    drawn = kriging.active[
        systematic_draw(np.exp(-0.25 * indices[kriging.active] ** 2), _TRIALS, rng)
    ]
    along, noise = unit_rows(slopes[drawn]), rng.standard_normal((3, _TRIALS, dimension))
    planar = noise[0] - along * (indices[drawn] + np.sum(noise[0] * along, axis=1))[:, None]
    near = calls[rng.integers(size, size=_TRIALS)] + 0.7 * noise[1]
    mean, std, governing = kriging.deciding(np.vstack([planar, near, 2.0 * noise[2, :100]]))
    active = kriging.active if len(kriging.active) <= _ALL_ACTIVE else np.unique(governing)
    doubtful = mean < 2.0 * std + 0.1
    return active, governing[doubtful] if doubtful.any() else governing
