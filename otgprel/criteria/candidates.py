"""A few points of a population with their joint posterior, and batches chosen among them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from otgprel.arrays import Array, Indices, largest, systematic_draw
from otgprel.sampling.population import Classification, Population

_POOL = 3000
_USED_UP = 1e-6  # of a point's variance, once the pending calls explain the rest


def _no_noise(points: Array) -> Array:
    return np.zeros(len(points))


class Candidates:
    """Members of a classified population. `weights` are the probabilities they stand for."""

    def __init__(self, view: Classification, which: Indices, weights: Array | None = None) -> None:
        self._surrogate = view.surrogate
        self.points = view.points(which)
        self.own_weights = view.weights[which]
        self.weights = self.own_weights if weights is None else weights
        if view.complete:
            self.mean, self.std = view.mean[which], view.std[which]
        else:
            self.mean, self.std = view.surrogate.predict(self.points)
        self.score = np.clip(self.mean / self.std, -30.0, 30.0)
        self.chosen: list[int] = []  # so far, for the batch under way
        self._pending = np.empty((0, len(which)))  # rows of a partial Cholesky factor
        self._blur = np.zeros(len(which))  # the variance of a call's noise, over the margin's
        self._is_new = np.ones(len(which), bool)

    @staticmethod
    def doubtful(view: Classification, count: int, rng: np.random.Generator) -> Candidates:
        """At most `count` members that stand for all those whose sign is in doubt."""
        stake = view.weights * view.doubt**0.75
        if np.count_nonzero(stake) <= count:
            return Candidates(view, np.flatnonzero(stake))
        which, copies = np.unique(systematic_draw(stake, count, rng), return_counts=True)
        expected_copies = count * stake[which] / stake.sum()
        # Members whose stake guarantees a place stand for themselves alone.
        scale = np.where(expected_copies >= 1.0, 1.0, copies / expected_copies)
        return Candidates(view, which, view.weights[which] * scale)

    def with_options(self, options: Array) -> Candidates:
        """With further points that could be called, but stand for no probability."""
        points = np.vstack([self.points, options])
        every, predicted = np.arange(len(points)), self._surrogate.predict(points)
        view = Classification(self._surrogate, Population(points), every, *predicted)
        return Candidates(view, every, np.r_[self.weights, np.zeros(len(options))])

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def correlation(self) -> Array:
        covariance = self._surrogate.covariance(self.points, self.points)
        correlation = np.clip(covariance / np.outer(self.std, self.std), -1.0, 1.0)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    @property
    def left(self) -> Array:
        """The share of each point's variance that the pending calls will leave."""
        return np.maximum(1.0 - np.sum(self._pending**2, axis=0), 1e-12)

    def news(self) -> Array:
        """Row i: each margin's correlation with what a call at i adds to the pending ones.

        It leaves out the factor by which noise would dim that call if it were alone.
        """
        if not len(self._pending):
            return self.correlation
        residual = self.correlation - self._pending.T @ self._pending
        spread = np.sqrt((self.left + self._blur) / (1.0 + self._blur))
        return np.clip(residual / spread[:, None], -1.0, 1.0)

    def batch(
        self,
        merit: Callable[[Candidates], Array],
        size: int,
        noise: Callable[[Array], Array] = _no_noise,
    ) -> Array:
        """Up to `size` points, each the best once the earlier ones are conditioned on.

        A call with `noise` settles nothing, so the best place for the next may be just beside it.
        """
        chosen = self.chosen = []
        widening = self._surrogate.inflation  # caution must not make a call look more telling
        self._blur = (widening * noise(self.points) / self.std) ** 2
        if (running := self._surrogate.pending) is not None and len(running) and len(self):
            self._pending = self._explained_by(running, widening * noise(running))
        while len(chosen) < size and (free := self._is_new & (self.left > _USED_UP)).any():
            chosen.append(int(np.argmax(np.where(free, merit(self), -np.inf))))
            if len(chosen) < size:
                self._condition_on(chosen[-1])
        return self.points[chosen]

    def _explained_by(self, points: Array, noise: Array) -> Array:
        covariance = self._surrogate.covariance(points, np.vstack([points, self.points]))
        own = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        correlation = np.clip(covariance / np.outer(own, np.r_[own, self.std]), -1.0, 1.0)
        self._rule_out(correlation[:, len(points) :].max(axis=0))
        spectrum, axes = np.linalg.eigh(correlation[:, : len(points)] + np.diag((noise / own) ** 2))
        rows = (axes / np.sqrt(np.maximum(spectrum, _USED_UP))).T @ correlation[:, len(points) :]
        return rows / np.sqrt(np.maximum(np.sum(rows**2, axis=0), 1.0))

    def _condition_on(self, index: int) -> None:
        covariance = self._surrogate.covariance(self.points[[index]], self.points)[0]
        column = np.clip(covariance / (self.std * self.std[index]), -1.0, 1.0)
        column[index] = 1.0
        self._rule_out(column)
        column -= self._pending[:, index] @ self._pending
        spread = np.sqrt(self.left[index] + self._blur[index])
        self._pending = np.vstack([self._pending, column / spread])

    def _rule_out(self, correlation: Array) -> None:
        """A solver's noise repeats itself at the same point, or in the same discrete cell."""
        self._is_new &= 1.0 - correlation**2 > _USED_UP


def pointwise_batch(
    view: Classification,
    merit: Callable[[Array, Array, Array], Array],
    size: int,
    known: Array | None = None,
) -> Array:
    """A batch by a function of each point's mean, deviation and weight.

    After each choice the deviations are those that the pending calls will leave. The merit is
    also scaled by the share of variance left, or a neighbour with a mean of zero would stay first.
    `known` is the merit of every member, if it is at hand.
    """
    unsettled = np.flatnonzero(view.doubt)
    if known is None:
        merits = merit(view.mean[unsettled], view.std[unsettled], view.weights[unsettled])
    else:
        merits = known[unsettled]
    alone = size == 1 and (view.surrogate.pending is None or not len(view.surrogate.pending))
    pool = Candidates(view, unsettled[largest(merits, 20 if alone else _POOL)])
    return pool.batch(lambda c: c.left * merit(c.mean, c.std * np.sqrt(c.left), c.weights), size)
