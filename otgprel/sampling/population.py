"""A weighted sample of the inputs, and its classification by a surrogate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import LARGE_BLOCK, Array, Indices, Mask, systematic_draw
from otgprel.kriging.surrogate import Surrogate

_SURELY_SAFE = 8.0  # deviations; such points are dropped, as they add nothing to any sum
_SETTLED = 4.5  # deviations; such points are predicted again at full passes only
GROWTH_BETWEEN_PASSES = 1.12
_SURPRISE = 3.0  # deviations by which a new call must miss its prediction to force a full pass
_FAILURE_POINTS = 2000
_MOST_POINTS, _MOST_NUMBERS = 10_000_000, 60_000_000


def most_points(dimension: int) -> int:
    """The largest population that is worth its memory."""
    return min(_MOST_POINTS, _MOST_NUMBERS // dimension)


@dataclass(frozen=True)
class Population:
    """Points with the logarithm of input density over sampling density; None is Monte Carlo."""

    points: Array
    log_weights: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def joined(self, other: Population) -> Population:
        """With more points of the same sampling density."""
        points = np.concatenate([self.points, other.points])
        if self.log_weights is None or other.log_weights is None:
            return Population(points)
        return Population(points, np.concatenate([self.log_weights, other.log_weights]))


@dataclass(frozen=True)
class Classification:
    """The members of a population that fail or might, with their predicted margins.

    It is `complete` if this surrogate made every prediction, and none is left from an older one.
    `known_doubt` saves computing `doubt` again for those that are left.
    """

    surrogate: Surrogate
    population: Population
    members: Indices
    mean: Array
    std: Array
    complete: bool = True
    known_doubt: Array | None = None

    @cached_property
    def weights(self) -> Array:
        """Each member's share of the input probability."""
        size, log_weights = len(self.population), self.population.log_weights
        if log_weights is None:
            return np.full(len(self.members), 1.0 / size)
        return np.exp(log_weights[self.members] - np.log(size))

    @cached_property
    def score(self) -> Array:
        return self.mean / self.std

    @cached_property
    def failing(self) -> Mask:
        return self.mean <= 0.0

    @cached_property
    def doubt(self) -> Array:
        """The probability that the sign is wrong."""
        return _doubt(self.score) if self.known_doubt is None else self.known_doubt

    @cached_property
    def failure_chance(self) -> Array:
        return np.where(self.failing, 1.0 - self.doubt, self.doubt)

    @cached_property
    def plug_in(self) -> float:
        """The failure probability if the predicted mean were the model."""
        return float(self.weights @ self.failing)

    @cached_property
    def expected(self) -> float:
        """The posterior mean of the failure probability."""
        return float(self.weights @ self.failure_chance)

    @property
    def is_settled(self) -> bool:
        return bool(np.all(np.abs(self.score) >= _SETTLED))

    def points(self, which: Indices | Mask | slice = slice(None)) -> Array:
        return self.population.points[self.members[which]]

    def depth(self, share: float) -> float:
        """The rise of the margin that would take away this share of the predicted failure."""
        if not self.plug_in:
            return 0.0
        depths, weights = -self.mean[self.failing], self.weights[self.failing]
        return float(np.quantile(depths, share, weights=weights, method="inverted_cdf"))

    def failure_points(self, rng: np.random.Generator) -> Array:
        """An unweighted sample of the inputs where failure is predicted."""
        if not self.failing.any():
            return self.population.points[:0]
        return self.points(systematic_draw(self.weights * self.failing, _FAILURE_POINTS, rng))

    def sampling_variance(self, indicator: Array | Mask) -> float:
        """The variance of `weights @ indicator` over independent populations."""
        terms, size = self.weights * indicator, len(self.population)
        return max(float(size * (terms @ terms) - terms.sum() ** 2), 0.0) / max(size - 1, 1)

    def only(self, kept: Mask) -> Classification:
        """As if the other members were known to be safe."""
        members, mean, std = self.members[kept], self.mean[kept], self.std[kept]
        return Classification(self.surrogate, self.population, members, mean, std, self.complete)

    def inflated(self, factor: float) -> Classification:
        """The same predictions with every deviation multiplied by `factor`."""
        surrogate, std = self.surrogate.inflated(factor), factor * self.std
        return Classification(
            surrogate, self.population, self.members, self.mean, std, self.complete
        )


def classify(surrogate: Surrogate, population: Population) -> Classification:
    return Classification(surrogate, population, *_unsafe(surrogate, population.points, 0))


def classify_calls(surrogate: Surrogate, population: Population) -> Classification:
    """A call's noise is part of the model, and takes more points into failure than out."""
    return replace(classify(surrogate.with_noise(), population), surrogate=surrogate)


class Screen:
    """Classifies one growing population again and again, skipping the signs that are settled.

    It makes a full pass whenever the design has grown by the factor `growth`, or a call surprises.
    """

    def __init__(self, growth: float = GROWTH_BETWEEN_PASSES) -> None:
        self._growth = growth
        self._last: Classification | None = None
        self._passed_at = 0

    def classify(
        self, surrogate: Surrogate, population: Population, full: bool = False
    ) -> Classification:
        last, size = self._last, _design_size(surrogate)
        unchanged = last is not None and last.surrogate is surrogate
        if (
            last is None
            or (full and not (unchanged and last.complete))
            or size > self._growth * self._passed_at + 1
            or _surprised(last.surrogate, surrogate)
        ):
            self._last, self._passed_at = classify(surrogate, population), size
            return self._last
        mean, std, doubt = last.mean.copy(), last.std.copy(), last.doubt.copy()
        if not unchanged:
            unsettled = np.flatnonzero(np.abs(last.score) < _SETTLED)
            for start in range(0, len(unsettled), LARGE_BLOCK):
                block = unsettled[start : start + LARGE_BLOCK]
                mean[block], std[block] = surrogate.predict(last.points(block))
                doubt[block] = _doubt(mean[block] / std[block])
        members, complete = last.members, unchanged and last.complete
        if len(population) > len(last.population):
            added = _unsafe(surrogate, population.points, len(last.population))
            members, mean, std = map(np.concatenate, zip((members, mean, std), added, strict=True))
            doubt = np.r_[doubt, _doubt(added[1] / added[2])]
        self._last = Classification(surrogate, population, members, mean, std, complete, doubt)
        return self._last


def _doubt(scores: Array) -> Array:
    doubt, unsure = np.zeros(len(scores)), np.abs(scores) < _SURELY_SAFE
    doubt[unsure] = ndtr(-np.abs(scores[unsure]))
    return doubt


def _unsafe(surrogate: Surrogate, points: Array, first: int) -> tuple[Indices, Array, Array]:
    """Those of the points from `first` on that are not surely safe, with their predictions."""
    blocks: list[tuple[Indices, Array, Array]] = [(np.empty(0, np.intp), np.empty(0), np.empty(0))]
    for start in range(first, len(points), LARGE_BLOCK):
        mean, std = surrogate.predict(points[start : start + LARGE_BLOCK])
        kept = np.flatnonzero(mean < _SURELY_SAFE * std)
        blocks.append((start + kept, mean[kept], std[kept]))
    members, mean, std = map(np.concatenate, zip(*blocks, strict=True))
    return members, mean, std


def _design_size(surrogate: Surrogate) -> int:
    return len(surrogate.components[0].process.points)


def _surprised(before: Surrogate, after: Surrogate) -> bool:
    if len(after.components) > 1 or after.avoided is not None or after.components[0].of_values:
        return before is not after  # a crash or a bound redraws whole regions
    old, new = before.components[0].process, after.components[0].process
    mean, std = old.predict(new.points[len(old.points) :])
    return bool(np.any(np.abs(new.values[len(old.points) :] - mean) > _SURPRISE * std))
