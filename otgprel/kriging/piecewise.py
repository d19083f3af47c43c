"""A margin that is the least, or the greatest, of several smooth ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array, Indices, squared_distances
from otgprel.kriging.censoring import with_tails
from otgprel.kriging.fitting import Kriging, sign_signal
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.systems import governing


@dataclass(frozen=True)
class PiecewiseKriging(Kriging):
    """One process a piece; `process`, the smooth one of all the calls, predicts nothing.

    `side` is 1 if the margin is the least of the pieces, and -1 if it is the greatest. As in a
    system, the piece that is likeliest to decide the sign at a point gives the prediction there.
    """

    pieces: tuple[GaussianProcess, ...] = ()
    side: float = 1.0

    def predict(self, points: Array) -> tuple[Array, Array]:
        means, stds = self._predict_each(points)
        chosen = self._deciding(means, stds), np.arange(len(points))
        return means[chosen], stds[chosen]

    def quantile(self, points: Array, scores: Array | float) -> Array:
        return self.quantiles(points)(scores)

    def quantiles(self, points: Array) -> Callable[[Array | float], Array]:
        """The same for any scores, at little more cost."""
        means, stds = self._predict_each(points)
        return lambda scores: self.side * np.min(self.side * (means + scores * stds), axis=0)

    def covariance(self, left: Array, right: Array) -> Array:
        of_left = self._deciding(*self._predict_each(left))
        of_right = of_left if right is left else self._deciding(*self._predict_each(right))
        first, second = self.coordinates(left), self.coordinates(right)
        covariance = np.zeros((len(left), len(right)))
        for index in np.intersect1d(of_left, of_right):
            rows, columns = of_left == index, of_right == index
            block = self.pieces[index].covariance(first[rows], second[columns])
            covariance[np.ix_(rows, columns)] = block
        return covariance

    def lowered(self, level: float) -> Kriging:
        return Kriging.lowered(self._with_each(lambda piece: piece.lowered(level)), level)

    def with_tails(self) -> Kriging:
        return self._with_each(with_tails)

    def _with_each(self, change: Callable[[GaussianProcess], GaussianProcess]) -> Kriging:
        count = len(self.pieces) if self.side else 2  # a switch is no margin
        return replace(self, pieces=(*map(change, self.pieces[:count]), *self.pieces[count:]))

    def with_noise(self, share: float) -> Kriging:
        return replace(self, pieces=tuple(piece.with_noise(share) for piece in self.pieces))

    def signal(self, points: Array) -> Array:
        """A call measures a piece only if no other piece hides it there."""
        means, stds = self._predict_each(points)
        chosen = self._deciding(means, stds), np.arange(len(points))
        shown = ndtr(self.side * (means - means[chosen]) / np.hypot(stds, stds[chosen]))
        shown[chosen] = self._unclipped(means[chosen], stds[chosen])
        return np.sqrt(shown.prod(axis=0)) * stds[chosen] / np.hypot(stds, self._noises)[chosen]

    def surprises(self, seen: Observations) -> Array:
        """Some piece must give the observation, and none may pass it."""
        means, stds = self._predict_each(seen.points)
        nearest = np.clip(means, self.warp(seen.low), self.warp(seen.high))
        return self.side * np.max(self.side * (nearest - means) / np.hypot(stds, self._noises), 0)

    @property
    def noise(self) -> float:
        return float(self._noises.min())

    def leave_one_out(self) -> tuple[Array, Array]:
        """By each call's own piece, the pieces themselves being taken as found."""
        error, deviation = self.regression.leave_one_out()
        for piece in self.pieces:
            calls = squared_distances(piece.points, self.regression.points).argmin(axis=1)
            own = piece.values == self.regression.values[calls]
            if own.sum() > 1:
                error[calls[own]], deviation[calls[own]] = (
                    part[own] for part in piece.leave_one_out()
                )
        return error, deviation

    @property
    def _noises(self) -> Array:
        return np.array([[Kriging(piece).noise] for piece in self.pieces])

    def _predict_each(self, points: Array) -> tuple[Array, Array]:
        coordinates = self.coordinates(points)
        means, stds = np.transpose([piece.predict(coordinates) for piece in self.pieces], (1, 0, 2))
        return means, stds

    def _deciding(self, means: Array, stds: Array) -> Indices:
        return (self.side * means / stds).argmin(axis=0)


@dataclass(frozen=True)
class SwitchedKriging(PiecewiseKriging):
    """A margin that jumps between two pieces. A third process is negative where the first holds."""

    def quantiles(self, points: Array) -> Callable[[Array | float], Array]:
        means, stds = super()._predict_each(points)

        def at(scores: Array | float) -> Array:
            first, second = (means + scores * stds)[:2]
            # The switch errs towards the lower piece as the pieces err downwards.
            switch = means[2] + np.sign(second - first) * scores * stds[2]
            return np.where(switch < 0.0, first, second)

        return at

    def signal(self, points: Array) -> Array:
        means, stds = self._predict_each(points)
        scores = means / stds
        holds = ndtr(scores[2] * np.sign(scores[:2] - scores[1::-1]))
        holds *= self._unclipped(means[:2], stds[:2])
        each = np.vstack([np.sqrt(holds), sign_signal(means[2], stds[2])])
        return each[self._deciding(means, stds), np.arange(len(points))]

    def surprises(self, seen: Observations) -> Array:
        means, stds = (part[:2] for part in self._predict_each(seen.points))
        nearest = np.clip(means, self.warp(seen.low), self.warp(seen.high))
        return np.min(np.abs(nearest - means) / np.hypot(stds, self._noises[:2]), axis=0)

    def _predict_each(self, points: Array) -> tuple[Array, Array]:
        """The switch is signed as the margin: negative where the riskier piece holds."""
        means, stds = super()._predict_each(points)
        means[2] *= np.where(means[0] / stds[0] < means[1] / stds[1], 1.0, -1.0)
        return means, stds

    def _deciding(self, means: Array, stds: Array) -> Indices:
        """It fails if even the safer piece does, or if the riskier one does and holds.

        Risk goes by the scores: a piece that is little known must not cast doubt where it is sure
        not to hold, since no call there could lift it.
        """
        each, riskier = np.arange(means.shape[1]), (means / stds)[:2].argmin(axis=0)
        roles = np.array([1 - riskier, riskier, np.full(len(each), 2)])
        scores = (means / stds)[roles, each].T
        return roles[governing(("any", (0, ("all", (1, 2)))), scores), each]
