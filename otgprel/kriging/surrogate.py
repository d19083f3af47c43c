"""What the methods see of the event: one Gaussian margin at every point."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, Indices, Mask
from otgprel.kriging.cells import Cells, Lattice, snapped
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.precision import FARTHEST, KNOWN
from otgprel.kriging.systems import Node, combined, governing

AVOIDED_SCORE = 0.5  # the crash classifier's mean over its deviation, under which no call is made


@dataclass(frozen=True)
class Surrogate:
    """One kriging a component, joined by the event's logic.

    At each point the system's margin is taken to be that of the component which governs it, by
    mean over deviation. The components being independent, two points are correlated only if the
    same one governs both.

    `inflation` multiplies every deviation, and `widenings` further those of the first components.
    Where the classifier `avoided` expects the model to crash, the margin is taken as known, so that
    no criterion asks for a call there. Calls are under way at the `pending` points, and new ones
    are chosen given that. The components see only the middles of the `cells` of discrete inputs;
    and if the inputs have another law than they were learnt under, what the `transport` makes of a
    point.
    """

    components: tuple[Kriging, ...]
    tree: Node = 0
    inflation: float = 1.0
    avoided: Kriging | None = None
    level: float = 0.0
    pending: Array | None = None
    cells: tuple[Lattice, ...] = ()
    transport: Callable[[Array], Array] | None = None
    widenings: tuple[float, ...] = ()

    def with_component(self, index: int, kriging: Kriging) -> Surrogate:
        parts = self.components
        return replace(self, components=(*parts[:index], kriging, *parts[index + 1 :]))

    def inflation_of(self, index: int) -> float:
        return self.inflation * self._widening(index)

    def above(self, level: float) -> Surrogate:
        """The margin less `level`. Another component may govern it than at zero."""
        return replace(self, level=level)

    def lowered(self, level: float) -> Surrogate:
        """Of one output, at the threshold where its margin is `level`. Regions stay as they are."""
        output, *regions = self.components
        warped = float(np.clip(output.warp(np.array(level)), -FARTHEST, FARTHEST))
        return replace(self, components=(output.lowered(warped), *regions))

    def within(self, cells: Cells) -> Surrogate:
        return replace(self, cells=(cells, *self.cells))

    def snapped(self, points: Array) -> Array:
        """The points as the components see them."""
        return snapped(self.transport(points) if self.transport else points, self.cells)

    def with_noise(self) -> Surrogate:
        """It predicts what a call would return. The inflation does not bear on the noise."""
        parts = (
            part.with_noise(1.0 / self.inflation_of(index))
            for index, part in enumerate(self.components)
        )
        return replace(self, components=tuple(parts))

    def inflated(self, factor: float) -> Surrogate:
        return replace(self, inflation=self.inflation * factor)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Mean and standard deviation of the margin."""
        if len(self.components) == 1:
            mean, std = self.components[0].predict(self.snapped(points))
            return mean - self.level, std * self._std_factor(points)
        return self.at_levels(points)(self.level)

    def at_levels(self, points: Array) -> Callable[[float], tuple[Array, Array]]:
        """What `above(level).predict` gives at these points, for any level at little cost."""
        (means, stds), factor = self._predict_each(points), self._std_factor(points)

        def predict(level: float) -> tuple[Array, Array]:
            chosen = np.arange(len(points)), governing(self.tree, (means - level) / stds)
            return means[chosen] - level, stds[chosen] * factor

        return predict

    def covariance(self, left: Array, right: Array) -> Array:
        first, second = self.snapped(left), self.snapped(right)
        if len(self.components) == 1:
            covariance = self.components[0].covariance(first, second)
        else:
            covariance = np.zeros((len(left), len(right)))
            of_left, of_right = self.governing(left), self.governing(right)
            for index in np.intersect1d(of_left, of_right):
                rows, columns = of_left == index, of_right == index
                block = self.components[index].covariance(first[rows], second[columns])
                covariance[np.ix_(rows, columns)] = block * self._widening(index) ** 2
        covariance *= np.reshape(self._std_factor(left), (-1, 1))
        covariance *= self._std_factor(right)
        return covariance

    def signal(self, points: Array) -> Array:
        """How much a call at each point tells of the margin there: less with noise, or a crash."""
        each = np.array([part.signal(self.snapped(points)) for part in self.components])
        return each[self.governing(points), np.arange(len(points))]

    def noise_at(self, points: Array) -> Array:
        """That of a call at each point, in the margin's unit."""
        with_it, without = (each.predict(points)[1] for each in (self.with_noise(), self))
        return np.sqrt(np.maximum(with_it**2 - without**2, 0.0))

    def quantile(self, points: Array, scores: Array | float) -> Array:
        """The margin `scores` deviations above its mean; unlike the mean, it is continuous."""
        scores, seen = scores * self._std_factor(points), self.snapped(points)
        each = [
            part.quantile(seen, scores * self._widening(index))
            for index, part in enumerate(self.components)
        ]
        return combined(self.tree, np.column_stack(each)) - self.level

    def shown(self, points: Array) -> Array:
        """The margin that a call would show: no more than a plateau's."""
        each = [part.shown(self.snapped(points)) for part in self.components]
        return combined(self.tree, np.column_stack(each)) - self.level

    def margins(self, points: Array, scores: Array | float) -> Array:
        """The same for one output, without its warp; infinite where a region overrides it."""
        scores, output = scores * self._std_factor(points), self.components[0]
        regions = [part.quantile(self.snapped(points), scores) for part in self.components[1:]]
        each = [output.margin(self.snapped(points), scores), *np.copysign(np.inf, regions)]
        return combined(self.tree, np.column_stack(each))

    def governing(self, points: Array) -> Indices:
        """At each point, the component whose margin is the system's."""
        means, stds = self._predict_each(points)
        return governing(self.tree, (means - self.level) / stds)

    def mechanisms(self, points: Array) -> Iterator[tuple[Mask, int, Kriging]]:
        """The points at which each decides, its component, and its own kriging."""
        owners, seen = self.governing(points), self.snapped(points)
        for index in np.unique(owners).tolist():
            for decides, kriging in self.components[index].mechanisms(seen):
                yield decides & (owners == index), index, kriging

    def _predict_each(self, points: Array) -> tuple[Array, Array]:
        means, stds = zip(
            *(part.predict(self.snapped(points)) for part in self.components), strict=True
        )
        widenings = list(map(self._widening, range(len(stds))))
        return np.column_stack(means), np.column_stack(stds) * widenings

    def _widening(self, index: int) -> float:
        return self.widenings[index] if index < len(self.widenings) else 1.0

    def _std_factor(self, points: Array) -> Array | float:
        if self.avoided is None:
            return self.inflation
        mean, std = self.avoided.predict(self.snapped(points))
        return np.where(mean < AVOIDED_SCORE * std, KNOWN, self.inflation)
