"""The models of an envelope: which margins lead, which follow them, and which can govern."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, Indices, systematic_draw, without_last_bits
from otgprel.events.envelope import Limits
from otgprel.kriging.envelope import EnvelopeKriging, Group, warped
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.likelihood import Hyperparameters
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import CONSTANT
from otgprel.learning.component import Aids, Component, ComponentFit
from otgprel.sampling.designs import unit_rows

_MOST_LEADERS = 4
_ALIKE = 0.9  # a rank correlation over the calls, at which a leader stands for another margin
_UNLED = 0.1  # of the governed points, before another margin is made a leader
_ALL_ACTIVE = 50  # margins; more are screened
_TRIALS = 300
# A margin is rough if its model leaves more of its variance unexplained than the pool's does,
# within these limits.
_ROUGH = (0.003, 0.1)
_GROWTH_BETWEEN_POOLS = 1.3


class Envelope(Component):
    """A few leading margins are fitted as any output is, and lend their kernels to the others.

    After each call every margin is looked at again, and those that govern at none of some trial
    points near the limit state are set aside. Margins too rough to predict, such as late steps of
    an oscillation whose phase varies, are pooled: their least is smoother, and is one more margin.
    """

    def __init__(self, families: Sequence[Sequence[Hyperparameters]], limits: Limits) -> None:
        super().__init__(families, 0.0, False)
        thresholds = limits.signs * limits.levels
        sides = np.unique(np.sign(thresholds))  # in units, the pool's threshold is their sign
        self._thresholds = np.r_[thresholds, sides[0] if len(sides) == 1 else 0.0]
        self._units = np.r_[limits.units, 1.0]
        self._leaders: dict[int, Component] = {}
        self._scales, self._pooled = np.empty(0), np.empty(0, np.intp)
        self._pooled_at = self._led_at = 0

    def update(self, points: Array, margins: Array, aids: Aids) -> ComponentFit:
        """`margins` has one column a limit."""
        reach = 2.0 * np.abs(np.where(np.isfinite(margins), margins, 0.0)).max(axis=0) + 1e-300
        margins = np.clip(margins, -reach, reach)  # an infinity stands in as a far value
        if not self._leaders:
            self._scales = np.maximum(np.abs(self._with_pool(margins)).mean(axis=0), 1e-300)
            spreads = np.maximum(margins.std(axis=0), 1e-12 * self._scales[:-1])
            self._lead(int(np.argmin(margins.min(axis=0) / spreads)))
        while True:
            table = self._with_pool(margins)
            ranks = unit_rows(table.argsort(axis=0).argsort(axis=0).T - 0.5 * (len(points) - 1))
            fits = {
                index: each.update(points, table[:, index], aids)
                for index, each in self._leaders.items()
            }
            krigings, costs = self._shared(fits, points, table, ranks)
            likeliest = krigings[int(np.argmin(costs))]
            if self._pool_rough(likeliest, points):
                continue
            active, governing = _screened(likeliest, points)
            if self._led_at == len(points) or not self._add_leader(governing, ranks):
                break
            self._led_at = len(points)
        seen = Observations.exact(points, margins / self._scales[:-1])
        return ComponentFit([each.among(active) for each in krigings], costs, [], seen)

    def _with_pool(self, margins: Array) -> Array:
        """While the pool is empty its column is the least of all, and takes no part."""
        pooled = self._pooled if len(self._pooled) else slice(None)
        return np.column_stack([margins, np.min((margins / self._units[:-1])[:, pooled], axis=1)])

    def _pool_rough(self, kriging: EnvelopeKriging, points: Array) -> bool:
        """Pool the margins that left-out calls show to be unpredictable; say if that was done."""
        size, dimension = points.shape
        if size < max(2 * dimension + 4, _GROWTH_BETWEEN_POOLS * self._pooled_at):
            return False
        self._pooled_at, unexplained = size, np.zeros(len(self._scales))
        for group in kriging.groups:
            errors = np.mean(group.leave_one_out()[0] ** 2, axis=0)
            unexplained[group.columns] = errors / np.maximum(group.values.var(axis=0), 1e-20)
        rough = np.flatnonzero(unexplained[:-1] > np.clip(unexplained[-1], *_ROUGH))
        if len(rough) < 2 and not len(self._pooled):
            return False
        self._pooled = rough if len(rough) > 1 else self._pooled
        self._leaders = {
            index: each for index, each in self._leaders.items() if index not in self._pooled
        }
        self._lead(len(self._scales) - 1)
        return True

    def _lead(self, index: int) -> None:
        self._leaders[index] = Component(self._families, self._thresholds[index], False)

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
        self, fits: dict[int, ComponentFit], points: Array, margins: Array, ranks: Array
    ) -> tuple[list[EnvelopeKriging], list[float]]:
        """One kriging a family, each margin being in the group of the leader most like it."""
        owner = np.abs(ranks @ ranks[list(fits)].T).argmax(axis=1)
        owner[list(fits)] = np.arange(len(fits))
        least, krigings = np.min(margins / self._units, axis=1), []
        pool = len(owner) - 1
        everyone = np.setdiff1d(np.arange(len(owner)), self._pooled if len(self._pooled) else pool)
        for family in range(len(self._families)):
            groups = tuple(
                self._group(
                    index, fit.krigings[family], np.flatnonzero(owner == place), points, margins
                )
                for place, (index, fit) in enumerate(fits.items())
            )
            process = GaussianProcess(points, least, groups[0].leader.process.kernel, CONSTANT)
            krigings.append(
                EnvelopeKriging(
                    process,
                    groups=groups,
                    active=everyone,
                    scales=self._scales,
                    units=self._units,
                    pooled=self._pooled,
                    of_values=process,
                )
            )
        return krigings, np.mean([fit.costs for fit in fits.values()], axis=0).tolist()

    def _group(
        self, index: int, fitted: Kriging, columns: Indices, points: Array, margins: Array
    ) -> Group:
        """The followers take the logarithm if their leader does, and else its bend as they can."""
        values = without_last_bits(margins[:, columns] / self._scales[columns])
        bend, thresholds = fitted.warp.bend / self._leaders[index].scale, self._thresholds[columns]
        with np.errstate(divide="ignore", invalid="ignore"):
            most = 0.9 / np.maximum(np.max(-np.sign(bend) * values, axis=0), 0.0)
            bends = np.sign(bend) * np.minimum(abs(bend) * self._scales[index], most)
            if np.isclose(bend * self._thresholds[index], 1.0):
                logarithms = without_last_bits(self._scales[columns] / thresholds)
                positive = np.all(1.0 + logarithms * values > 1e-9, axis=0) & (thresholds != 0.0)
                bends = np.where(positive, logarithms, 0.0)
        values, regression = warped(values, bends), fitted.regression
        # Rounding is taken as noise here; and bounds, which were left out of the fit, as values.
        kernel = replace(
            regression.kernel, nugget=regression.nugget + float(np.median(regression.noise))
        )
        own = values[:, np.searchsorted(columns, index)]
        process = GaussianProcess(fitted.coordinates(points), own, kernel, regression.trend)
        return Group(Kriging(process, fitted.axes), columns, bends, values)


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
