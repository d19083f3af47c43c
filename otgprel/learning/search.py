"""When no call has failed: where to look further, and what the calls alone rule out."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array, squared_distances

_CANDIDATES = 2000
_MASS_POINTS = 10_000
_UNSEEN = 3.0  # so many failures are expected of random calls that miss them one time in twenty


def filling(known: Array, count: int, rng: np.random.Generator) -> Array:
    """Points in the largest gaps of probability, and one in four further out in the tails."""
    chosen = 2.0 * rng.standard_normal((count // 4, known.shape[1]))
    candidates = rng.standard_normal((_CANDIDATES + count, known.shape[1]))
    ranks = ndtr(candidates)
    gaps = squared_distances(ranks, ndtr(known)).min(axis=1)
    # Without this, nearly all gaps would seem to lie in the corners.
    walls = 8.0 * known.shape[1] * np.minimum(ranks, 1.0 - ranks).mean(axis=1) ** 2
    while len(chosen) < count:
        best = int(np.minimum(gaps, walls).argmax())
        chosen = np.vstack([chosen, candidates[best]])
        gaps = np.minimum(gaps, squared_distances(ranks, ranks[[best]])[:, 0])
    return chosen


def unseen_probability(calls: Array, rng: np.random.Generator) -> float:
    """The rule of three. Each call counts by the probability that lies nearest to it.

    So calls in a cluster count as one, and those far in the tails as none.
    """
    points = rng.standard_normal((_MASS_POINTS, calls.shape[1]))
    shares = np.bincount(squared_distances(points, calls).argmin(axis=1)) / _MASS_POINTS
    return min(_UNSEEN * float(shares @ shares), 1.0)
