"""What the methods see of the event: one Gaussian margin at every point."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, Indices
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.systems import Node, combined, governing

AVOIDED_SCORE = 0.5  # the crash classifier's mean over its deviation, under which no call is made
_SETTLED = 1e-12


@dataclass(frozen=True)
class Surrogate:
    """One kriging a component, joined by the event's logic.

    At each point the system's margin is taken to be that of the component which governs it, by
    mean over deviation. The components being independent, two points are correlated only if the
    same one governs both.

    `inflation` multiplies every deviation. Where the classifier `avoided` expects the model to
    crash, the margin is taken as known, so that no criterion asks for a call there.
    """

    components: tuple[Kriging, ...]
    tree: Node = 0
    inflation: float = 1.0
    avoided: Kriging | None = None

    def inflated(self, factor: float) -> Surrogate:
        return replace(self, inflation=self.inflation * factor)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Mean and standard deviation of the margin."""
        if len(self.components) == 1:
            mean, std = self.components[0].predict(points)
        else:
            means, stds = self._predict_each(points)
            chosen = np.arange(len(points)), governing(self.tree, means / stds)
            mean, std = means[chosen], stds[chosen]
        std *= self._std_factor(points)
        return mean, std

    def covariance(self, left: Array, right: Array) -> Array:
        if len(self.components) == 1:
            covariance = self.components[0].covariance(left, right)
        else:
            covariance = np.zeros((len(left), len(right)))
            of_left, of_right = self._governing(left), self._governing(right)
            for index in np.intersect1d(of_left, of_right):
                rows, columns = of_left == index, of_right == index
                block = self.components[index].covariance(left[rows], right[columns])
                covariance[np.ix_(rows, columns)] = block
        covariance *= np.reshape(self._std_factor(left), (-1, 1))
        covariance *= self._std_factor(right)
        return covariance

    def signal(self, points: Array) -> Array:
        """How much a call at each point tells of the margin there: less with noise, or a crash."""
        means, stds = self._predict_each(points)
        each = [
            part.signal(*pair) for part, *pair in zip(self.components, means.T, stds.T, strict=True)
        ]
        return np.array(each)[governing(self.tree, means / stds), np.arange(len(points))]

    def quantile(self, points: Array, scores: Array | float) -> Array:
        """The margin `scores` deviations above its mean; unlike the mean, it is continuous."""
        means, stds = self._predict_each(points)
        shifts = np.reshape(scores * self._std_factor(points), (-1, 1))
        return combined(self.tree, means + shifts * stds)

    def _predict_each(self, points: Array) -> tuple[Array, Array]:
        means, stds = zip(*(part.predict(points) for part in self.components), strict=True)
        return np.column_stack(means), np.column_stack(stds)

    def _governing(self, points: Array) -> Indices:
        means, stds = self._predict_each(points)
        return governing(self.tree, means / stds)

    def _std_factor(self, points: Array) -> Array | float:
        if self.avoided is None:
            return self.inflation
        mean, std = self.avoided.predict(points)
        return np.where(mean < AVOIDED_SCORE * std, _SETTLED, self.inflation)
