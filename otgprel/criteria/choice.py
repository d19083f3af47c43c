"""The next calls for one failure probability."""

from __future__ import annotations

import numpy as np

from otgprel.arrays import Array, largest, squared_norms
from otgprel.criteria.candidates import Candidates, pointwise_batch
from otgprel.criteria.indicators import variance_reduction
from otgprel.criteria.pointwise import misclassification
from otgprel.sampling.population import Classification

CAUTION = 2.0  # factor on the deviations when choosing calls
CANDIDATES = 300


def most_informative(view: Classification, count: int, rng: np.random.Generator) -> Array:
    """The calls expected to reduce the variance of the probability most."""
    if not len(view.members):  # the surrogate is sure that nothing fails
        return view.population.points[largest(squared_norms(view.population.points), count)]
    some = Candidates.doubtful(view, CANDIDATES + 10 * count, rng)
    if len(some) < max(count, 5):  # the surrogate is sure: test it on its limit state
        some = Candidates(view, largest(-np.abs(view.mean), 10 * count))
    signal = view.surrogate.signal(some.points)[:, None]
    return some.batch(lambda c: variance_reduction(c.score, c.weights, c.news() * signal), count)


def most_doubtful(view: Classification, size: int) -> Array:
    """The points that carry most of the probability of a wrong sign."""
    return pointwise_batch(
        view, lambda mean, std, weights: weights * misclassification(mean, std), size
    )
