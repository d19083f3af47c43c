"""The next calls for one failure probability."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from otgprel.arrays import Array, largest, squared_norms
from otgprel.criteria.candidates import Candidates, pointwise_batch
from otgprel.criteria.indicators import variance_reduction
from otgprel.criteria.pointwise import misclassification
from otgprel.sampling.population import Classification

Criterion = Callable[[Classification, int, np.random.Generator], Array]  # gives that many calls

CAUTION = 2.0  # factor on the deviations when choosing calls
CANDIDATES = 300


def most_informative(view: Classification, count: int, rng: np.random.Generator) -> Array:
    """The calls expected to reduce the variance of the probability most."""
    if not len(view.members):  # the surrogate is sure that nothing fails
        return view.population.points[largest(squared_norms(view.population.points), count)]
    some, surrogate = candidates(view, count, rng), view.surrogate
    merits = partial(reductions, signal=surrogate.signal(some.points))
    return some.batch(merits, count, surrogate.noise_at)


def candidates(view: Classification, count: int, rng: np.random.Generator) -> Candidates:
    """For this many calls. A surrogate that has no doubts is tested on its limit state."""
    some = Candidates.doubtful(view, CANDIDATES + 10 * count, rng)
    is_sure = len(some) < max(count, 5)
    return Candidates(view, largest(-np.abs(view.mean), 10 * count)) if is_sure else some


def reductions(some: Candidates, signal: Array) -> Array:
    """Of the variance of the probability, by a call at each candidate."""
    return variance_reduction(some.score, some.weights, some.news() * signal[:, None])


def most_doubtful(view: Classification, size: int) -> Array:
    """The points that carry most of the probability of a wrong sign."""
    return pointwise_batch(
        view, lambda mean, std, weights: weights * misclassification(mean, std), size
    )
