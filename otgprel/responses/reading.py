"""Telling which of a solver's outputs are values, and which are only bounds or labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Mask, squared_distances, without_last_bits
from otgprel.kriging.observations import Observations
from otgprel.kriging.precision import FARTHEST
from otgprel.kriging.rounding import Rounding, find_rounding
from otgprel.kriging.verdicts import BY_CHANCE

FEWEST_VALUES = 3
_STEEP = 4.0  # a jump's slope over the steepest tenth of those on either side of it


@dataclass(frozen=True)
class Reading:
    """One component's margins, sorted by what they say.

    A `repeated` one is the least, the greatest, or among values that all differ, and more than one
    call gave it: the output may be clipped there, or that may be a code. A `passed` one lies
    beyond such a one, and is only a bound. A `detached` one is infinite, or lies beyond a jump. The
    others are values, each within its cell if there is a `rounding`; zero is then the border
    between the last cell that fails and the first that does not, and `origin` is the unrounded
    output there. Outputs have the sign that makes them rise with margins.
    """

    margins: Array
    cells: Array
    repeated: Mask
    passed: Mask
    detached: Mask
    rounding: Rounding | None
    origin: float

    @property
    def measured(self) -> Mask:
        return ~(self.repeated | self.passed | self.detached)

    @property
    def is_scarce(self) -> bool:
        """Whether the values are too few to fit a model to."""
        return self.measured.sum() < min(FEWEST_VALUES, len(self.margins))

    @property
    def kind(self) -> tuple[bool, ...]:
        apart = self.margins[~self.measured]
        return self.rounding is not None, self.is_scarce, any(apart <= 0.0), any(apart > 0.0)

    def alike(self, bounds: Mask) -> list[Mask]:
        """These calls by what they gave: an output may have both a plateau and a code."""
        marks = np.where(self.detached, np.inf, self.margins)
        return [bounds & (marks == each) for each in np.unique(marks[bounds])]

    def plateaus(self) -> tuple[float, float]:
        """The margins that the output is seen not to pass, on either side."""
        return self._plateau(-1.0), self._plateau(1.0)

    def _plateau(self, side: float) -> float:
        end = side * float(np.max(side * self.margins))
        calls = np.sum((self.margins == end) & ~self.measured)
        return end if calls > self._by_chance else side * np.inf

    def level(self, threshold: float, strict: bool) -> float:
        """The margin under which an output fails at this other threshold."""
        border = self.rounding.border(threshold, strict) if self.rounding else threshold
        return border - self.origin

    def outputs(self, margins: Array) -> Array:
        """As the solver would give them."""
        outputs = margins + self.origin
        return self.rounding.rounded(outputs) if self.rounding else outputs

    @property
    def _by_chance(self) -> int:
        """So many calls may give one value without a plateau: rounded outputs repeat."""
        return BY_CHANCE if self.rounding else 1

    def observations(self, points: Array, scale: float) -> Observations:
        """Over `scale`: detached margins as signs, and repeated or passed ones as bounds."""
        middle, failing = np.where(self.detached, 0.0, self.margins), self.margins <= 0.0
        # On a grid, a repeated margin is a true value: rounding must not refute an exact model.
        middle[self.repeated] *= 1.0 - 1e-8
        low, high = (
            without_last_bits((middle + side * self.cells) / scale) for side in (-0.5, 0.5)
        )
        low[~failing], high[failing] = np.maximum(low[~failing], 0), np.minimum(high[failing], 0)
        low[failing & ~self.measured], high[~failing & ~self.measured] = -np.inf, np.inf
        return Observations(points, low, high)

    def warnings(self, name: str) -> list[str]:
        """What was done about the outputs that are not exact values."""
        found = []
        if np.all(self.margins == self.margins[0]):
            found.append(never_changes(name))
        if self.rounding is not None:
            found.append(f"{name} is rounded {self.rounding}: each output is taken as a range.")
        for verdict, side in (("safe", self.margins > 0.0), ("failed", self.margins <= 0.0)):
            if count := np.sum(self.detached & side):
                found.append(
                    f"{name} is infinite or beyond a jump in {count} of the calls: "
                    f"they are taken as {verdict}, and not as values."
                )
            if (count := np.sum(self.repeated & side)) > self._by_chance:
                found.append(
                    f"{name} has one and the same {verdict} value in {count} calls: "
                    "it is taken as a bound or a label, and not as a value."
                )
        return found


def never_changes(name: str) -> str:
    return f"{name} is the same in every call: it is taken never to change."


def read(
    points: Array,
    margins: Array,
    threshold: float,
    strict: bool,
    span: tuple[float, float] = (0.0, 0.0),
) -> Reading:
    """`threshold` is the output's, with the sign that makes the margin their difference.

    The study needs values for the margins of its `span`, even beyond a jump.
    """
    detached, repeated = _unbounded(margins), np.zeros(len(margins), bool)
    if detached.all():  # signs are all there is
        margins, detached = np.sign(margins), repeated
    rest = margins[~detached]
    for extreme, on_its_side in ((rest.min(), rest.min() <= 0.0), (rest.max(), rest.max() > 0.0)):
        same = margins == extreme
        if on_its_side and same.sum() > 1 and not np.all(detached | repeated | same):
            repeated = repeated | same
    measured = ~(detached | repeated)
    rounding = find_rounding(margins[measured] + threshold, threshold)
    cells, origin, passed = np.zeros(len(margins)), threshold, np.zeros_like(measured)
    if rounding is not None:
        cells[~detached] = rounding.cells(rest + threshold)
        origin = rounding.border(threshold, strict)
        shifted = margins + (threshold - origin)
        margins = np.where((shifted > 0.0) == (margins > 0.0), shifted, margins)
    else:
        shelved, passed = _amid_values(margins, measured, span, strict)
        repeated, measured = repeated | shelved, measured & ~(shelved | passed)
    beyond = _beyond_jump(points[measured], margins[measured], cells[measured])
    ratios = 1.0 + margins[measured] / (origin or np.nan)
    if beyond.any() and np.all(ratios > 0.0):  # an output that spans decades has gaps, and no jump
        scaled = origin * np.log(ratios), cells[measured] / ratios
        beyond &= _beyond_jump(points[measured], *scaled)
    far = margins[measured][beyond]
    # Until a call fails, the safe values are all that shows the way: a skewed output has gaps too.
    is_safe_side = len(far) and far.min() > span[1] and margins.min() <= 0.0
    if is_safe_side or (len(far) and far.max() <= span[0]):
        detached[measured] = beyond
        detached |= repeated & ((margins > 0.0) == (far[0] > 0.0))
    return Reading(margins, cells, repeated & ~detached, passed, detached, rounding, origin)


def in_lower_tail(values: Array) -> float:
    """A level that about a quarter of the distinct values are under, and that none is at."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if counts.max() >= FEWEST_VALUES and counts.argmax():  # a tail begins past a shelf
        distinct = distinct[: counts.argmax() + 1]
    place = max(min(max(len(distinct) // 4, 1), len(distinct) - 2), 0)
    return float(distinct[place : place + 2].mean())


def are_floored(margins: Array) -> Mask:
    """By column, whether the calls nearest to failure are safe, and all give one value."""
    lowest = margins.min(axis=0)
    return np.asarray((lowest > 0.0) & (np.sum(margins == lowest, axis=0) >= FEWEST_VALUES))


def are_clipped(margins: Array) -> Mask:
    """By column, whether it varies, and yet a third of the calls give one value."""
    ordered, count = np.sort(margins, axis=0), max(-(-len(margins) // 3), FEWEST_VALUES)
    repeats = (ordered[count - 1 :] == ordered[: 1 - count]).any(axis=0)
    return np.asarray(repeats & (ordered != ordered[:1]).any(axis=0))


def bounds_among(
    table: Array, least: Array | float = 0.0, most: Array | float = 0.0
) -> tuple[Array, Array, Array]:
    """Of many margins, one column each: finite stand-ins, and the ends of what each entry says.

    A plateau beyond the levels from `least` to `most` is a bound, and a huge number is a side.
    """
    sizes = np.where(np.isfinite(table) & (table != 0.0), np.abs(table), np.inf)
    # A plateau may lie next to the limit, and the values beside it are not huge for that.
    second = np.where(sizes > sizes.min(axis=0), sizes, np.inf).min(axis=0)
    second[second >= np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)] = 0.0
    usual = np.maximum(np.quantile(sizes, 0.25, axis=0, method="lower"), second)
    is_huge = np.abs(table) >= FARTHEST * usual
    sane = np.where(is_huge, 0.0, table)
    values = np.where(is_huge, np.sign(table) * (2.0 * np.abs(sane).max(axis=0) + 1e-300), table)
    ends = []
    for side, level in ((-1.0, least), (1.0, most)):
        at_end = side * sane == np.max(np.where(is_huge, -np.inf, side * sane), axis=0)
        is_flat = at_end & (at_end.sum(axis=0) > 1) & (side * (sane - level) >= 0.0)
        beyond = (is_flat & ~at_end.all(axis=0)) | (is_huge & (side * table > 0.0))
        ends.append(np.where(beyond, side * np.inf, np.where(is_huge, most + least - level, table)))
    return values, ends[0], ends[1]


def _unbounded(margins: Array) -> Mask:
    """Those that dwarf the next, as a stand-in for infinity such as 1e30 does."""
    sizes = np.unique(np.abs(margins[np.isfinite(margins)]))
    upper = sizes[len(sizes) // 2 - 1 :] if len(sizes) > FEWEST_VALUES else sizes[:0]
    return np.abs(margins) >= upper[1:][upper[1:] > FARTHEST * upper[:-1]].min(initial=np.inf)


def _amid_values(
    margins: Array, measured: Mask, span: tuple[float, float], strict: bool
) -> tuple[Mask, Mask]:
    """The calls on a shelf, as of a dead zone, or with a code that true values pass; those past it.

    Values past a shelf say nothing of the values on the threshold's side of it.
    """
    same, nothing = _lone_repeat(margins, measured), np.zeros_like(measured)
    shelf, is_wide = margins[same.argmax()], same.sum() >= FEWEST_VALUES
    if shelf > max(span[1], 0.0) or (strict and 0.0 < shelf == span[1]):
        same, passed = same & is_wide, margins > shelf
    else:
        same, passed = same & (shelf <= min(span[0], 0.0)), margins < shelf
    has_nearer = np.any(measured & ~(same | passed))
    return same, measured & passed if is_wide and same.any() and has_nearer else nothing


def _lone_repeat(margins: Array, measured: Mask) -> Mask:
    """The calls that share a value, if no others do, as they would on a grid or by symmetry."""
    values, counts = np.unique(margins[measured], return_counts=True)
    is_lone = np.sum(counts > 1) == 1 and len(values) > FEWEST_VALUES
    return np.isin(margins, values[(counts > 1) & is_lone])


def _beyond_jump(points: Array, margins: Array, cells: Array) -> Mask:
    """The calls on the far side, from zero, of the widest range that the output skips.

    It must be wider than the near side's deviation, and two calls must cross it far faster than
    the output changes elsewhere. If it holds zero, the far side is the failing one.
    """
    levels, nothing = np.sort(margins), np.zeros(len(margins), bool)
    widest = int(np.diff(levels).argmax()) if len(levels) > 1 else 0
    if not FEWEST_VALUES <= widest + 1 <= len(levels) - FEWEST_VALUES:
        return nothing
    bottom, gap = levels[widest], levels[widest + 1] - levels[widest]
    beyond = margins > bottom if bottom > 0.0 else margins <= bottom
    if gap <= margins[~beyond].std() + 2.0 * cells.max():
        return nothing
    distances = np.sqrt(squared_distances(points, points)) + 1e-9
    slopes, across = np.abs(margins[:, None] - margins) / distances, beyond[:, None] != beyond
    # Each side speaks for itself: the flank of a peak is steep beside a flat background.
    sides = (np.triu(np.outer(side, side), 1) for side in (beyond, ~beyond))
    usual = max(float(np.quantile(slopes[pairs], 0.9)) for pairs in sides)
    if bottom > 0.0:  # calls on the limit state and far from it may be two levels of a smooth slope
        usual = max(usual, 0.5 * float(np.median(slopes[across])))
    return beyond if gap / distances[across].min() > _STEEP * usual else nothing
