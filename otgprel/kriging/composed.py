"""A margin that is a known formula of a solver's outputs, whose posterior is passed through it.

The outputs' errors are written as a few independent standard variables. Each is moved either way,
and the step that it makes the margin take towards zero is its part of the deviation. Unlike a
derivative, such a step sees a kink or a jump of the formula that is within the outputs' doubt.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from otgprel.arrays import LARGE_BLOCK, Array, Mask
from otgprel.kriging.cokriging import CoKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.observations import Observations
from otgprel.kriging.outputs import Outputs
from otgprel.kriging.precision import FARTHEST, KNOWN, NEGLIGIBLE_ERROR


class Formula(Protocol):
    def at(self, points: Array) -> Callable[[Array], Array]: ...

    def read(self, values: Array) -> Array: ...

    def check_remote(self, points: Array, outputs: Array) -> None: ...


class Passage:
    """The outputs through the formula. The components of an event share its last result."""

    def __init__(self, outputs: Outputs, formula: Formula, sight: Callable[[Array], Array]) -> None:
        self.outputs, self.formula, self.sight = outputs, formula, sight
        self._last: tuple[Array, Array, Mask] | None = None
        self._noisy: dict[float, Passage] = {}

    @cached_property
    def at_codes(self) -> list[Passage]:
        each = map(self.outputs.at_code, self.outputs.codes)
        return [Passage(outputs, self.formula, self.sight) for outputs in each]

    def with_noise(self, share: float) -> Passage:
        if share not in self._noisy:
            groups = tuple(group.with_noise(share) for group in self.outputs.groups)
            outputs = replace(self.outputs, groups=groups)
            self._noisy[share] = Passage(outputs, self.formula, self.sight)
        return self._noisy[share]

    def readings(self, points: Array, with_steps: bool) -> tuple[Array, Mask]:
        """By step, point and component; and the points at which the mean has no value."""
        mark, last = points @ np.cos(np.arange(1.0, 1.0 + points.shape[1])), self._last
        if not (last and len(last[1]) > with_steps and np.array_equal(last[0], mark)):
            self._last = last = mark, *self.read(points, with_steps, self.formula.read)
        return last[1], last[2]

    def read(
        self, points: Array, with_steps: bool, reading: Callable[[Array], Array]
    ) -> tuple[Array, Mask]:
        count = 1 + points.size // LARGE_BLOCK
        blocks = [self._block(part, with_steps, reading) for part in np.array_split(points, count)]
        tables, undefined = zip(*blocks, strict=True)
        return np.concatenate(tables, axis=1), np.concatenate(undefined)

    def _block(
        self, points: Array, with_steps: bool, reading: Callable[[Array], Array]
    ) -> tuple[Array, Mask]:
        """A prediction may leave the formula's domain. That is its fault only if a run does too."""
        seen, values_for = self.sight(points), self.formula.at(points)
        table = np.array([reading(values_for(x)) for x in self.outputs.moved(seen, with_steps)])
        if (undefined := np.isnan(table[0]).any(axis=1)).any():
            outputs = self.outputs.nearest(seen[undefined])
            table[0, undefined] = reading(self.formula.at(points[undefined])(outputs))
            lost = np.isnan(table[0, undefined]).any(axis=1)
            self.formula.check_remote(points[undefined][lost], outputs[lost])
        return table, undefined


@dataclass(frozen=True)
class ComposedKriging(Kriging):
    """One component's reading, less its `origin`, over a `unit` whose sign makes it a margin.

    `process` is that of the output with most influence, for diagnosis.
    """

    passage: Passage = field(kw_only=True)
    component: int = 0
    origin: float = 0.0
    unit: float = 1.0
    is_strict: bool = False
    coarse_only: bool = False

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, std, _ = self._parts(points)
        return mean, std

    def quantile(self, points: Array, scores: Array | float) -> Array:
        """Each side has its own deviation, so that it holds at any level."""
        if not np.any(scores):
            return self._margins(self.passage.readings(points, False)[0][0, :, self.component])
        mean, std, _ = self._parts(points, scores)
        return mean + scores * std

    def covariance(self, left: Array, right: Array) -> Array:
        first, second, sight = self._parts(left)[2], self._parts(right)[2], self.passage.sight
        in_space = self.passage.outputs.correlation(sight(left), sight(right), self.coarse_only)
        return in_space * (first.T @ second)

    def lowered(self, level: float) -> Kriging:
        return replace(self, origin=self.origin + level * self.unit)

    def with_noise(self, share: float) -> Kriging:
        return replace(self, passage=self.passage.with_noise(share))

    def with_pieces(self, column: int, pieces: Kriging, unit: float) -> ComposedKriging:
        own = self.passage
        outputs = own.outputs.with_pieces(column, pieces.with_tails(), unit)
        return replace(self, passage=Passage(outputs, own.formula, own.sight))

    def signal(self, points: Array) -> Array:
        return self.passage.outputs.signal(self.passage.sight(points))

    def surprises(self, seen: Observations) -> Array:
        """The formula's inputs come from tables, so no prediction is quite exact."""
        mean, std = self.predict(seen.points)
        error = np.clip(mean, seen.low, seen.high) - mean
        return error * self.signal(seen.points) / np.hypot(std, NEGLIGIBLE_ERROR)

    @property
    def noise(self) -> float:
        return 0.0  # the outputs' is not in the margin's unit

    def leave_one_out(self) -> tuple[Array, Array]:
        return self.leaders[0].leave_one_out()

    @property
    def leaders(self) -> list[Kriging]:
        return self.passage.outputs.leaders

    def of_coarse(self) -> Kriging | None:
        is_aided = any(isinstance(each, CoKriging) for each in self.leaders)
        return replace(self, coarse_only=True) if is_aided else None

    def values(self, points: Array, with_steps: bool) -> tuple[Array, Array]:
        """The means and the deviations of all that the formula gives."""
        table, outputs = self.passage.read(points, with_steps, np.asarray)[0], self.passage.outputs
        longest = table[1:][-2 * len(outputs.directions) :]
        spreads = np.nan_to_num(longest[::2] - longest[1::2]) / (2.0 * outputs.steps[-1])
        return table[0], np.sqrt(np.sum(spreads**2, axis=0))

    def _margins(self, readings: Array) -> Array:
        margins = np.nan_to_num((readings - self.origin) / self.unit, nan=-1.0)
        margins[margins == 0.0] = FARTHEST**-1 * (1.0 if self.is_strict else -1.0)
        return np.clip(margins, -FARTHEST, FARTHEST)

    def _parts(
        self, points: Array, scores: Array | float | None = None
    ) -> tuple[Array, Array, Array]:
        """The mean, the deviation, and that one's signed parts, by direction and point.

        They hold for the way to zero, or else for so many deviations.
        """
        readings, undefined = self.passage.readings(points, True)
        own, steps = readings[:, :, self.component], self.passage.outputs.steps
        margins = self._margins(np.where(np.isnan(own), own[0], own))
        shape = len(steps), len(self.passage.outputs.directions), 2, len(points)
        mean, rises = margins[0], (margins[1:] - margins[0]).reshape(shape)
        ways = np.max(np.sign(-mean if scores is None else scores) * rises, axis=2)
        parts = _paces(np.maximum(ways, KNOWN), steps, np.abs(mean), scores)
        parts[0, undefined & ~np.isnan(own[0])] += np.abs(mean[undefined & ~np.isnan(own[0])])
        signed = np.copysign(parts, rises[-1, :, 0] - rises[-1, :, 1])
        return mean, np.sqrt(np.sum(parts**2, axis=0)), signed


def _paces(
    ways: Array, steps: tuple[float, ...], gaps: Array, scores: Array | float | None
) -> Array:
    """The way per deviation, until it crosses the `gaps` or else for so many `scores`.

    `ways` has those that the `steps` make, and is interpolated between them.
    """
    ways = np.maximum.accumulate(ways)
    paces = ways[-1] / steps[-1]
    for at in reversed(range(len(steps))):  # the first step that goes far enough decides
        near, start = (ways[at - 1], steps[at - 1]) if at else (0.0, 0.0)
        way, step = ways[at] - near, steps[at] - start
        shares = (
            (gaps - near) / (way + 1e-300) if scores is None else (np.abs(scores) - start) / step
        )
        within = np.clip(shares, 1e-9, 1.0)
        paces = np.where(shares <= 1.0, (near + within * way) / (start + within * step), paces)
    return paces
