"""Failure modes that the surrogate has no hint of, and the calls that would expose them.

A margin is often the least of several responses. One that has governed at no call leaves no trace,
so no kriging variance speaks for it. Here such modes are imagined outright, as islands and as
planes in the physical inputs. A call rules out those that would have given a clearly lower value
than it did.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import rel_entr, softmax

from otgprel.arrays import Array, Mask, squared_distances
from otgprel.criteria.choice import CANDIDATES
from otgprel.events.inputs import reliability_index
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.warps import AxisWarp
from otgprel.sampling.designs import unit_rows

USUAL_WORTH = 0.02  # the share of the modes that a probe must expose
_MODES = 6000  # among fewer modes, the best candidate is only the luckiest
_SHARE = 0.15  # of the known probability, that the least of the imagined modes has
_STEEPNESS = 0.8  # deviation of the logarithm of its margin at the origin, over the known one
# So many are islands; and so many are jumps, which show nowhere but where they fail.
_ISLANDS, _JUMPS = slice(0, 1000), slice(-2400, None)
_LARGEST_JUMP, _STAKE = 0.01, 6.0  # a probability; and for how many more of the least it counts
_CLEARLY = 0.4  # of the margin at the origin


def probing_radius(dimension: int) -> float:
    """For first calls that serve as probes too: each input is about two deviations out.

    With few inputs it is more, as a call exposes a plane only from well beyond its distance.
    """
    return min(1.3 + 1.65 * math.sqrt(dimension), 7.5)


class HiddenModes:
    """Each lies in a direction that involves one, a few or all of the random inputs.

    The rows of `basis` are the directions of those inputs, and `axes` their physical values.
    """

    def __init__(self, basis: Array, axes: AxisWarp | None, rng: np.random.Generator) -> None:
        self._rng, self._basis, dimension = rng, basis, len(basis)
        self._physical = axes or np.asarray
        counts = np.rint(dimension ** rng.random((_MODES, 1)))
        used = rng.random((_MODES, dimension)).argsort(axis=1) < counts
        self._directions = unit_rows(used * rng.standard_normal((_MODES, dimension)))
        self._heights = np.exp(_STEEPNESS * np.abs(rng.standard_normal(_MODES)))
        self._sizes = np.zeros(_MODES)
        self._heights[_JUMPS], self._sizes[_JUMPS] = 1e6, rng.random(_MODES)[_JUMPS]
        stakes = 1.0 + _STAKE * self._sizes
        self._stakes = stakes / stakes.sum()
        self._reaches = self._tabulated() if axes else np.tile(np.arange(10.0), (_MODES, 1))

    def probes(
        self,
        surrogate: Surrogate,
        probability: float,
        calls: Array,
        worth: float,
        count: int,
        landing: Callable[[Array], Array] = np.asarray,
    ) -> Array:
        """At most `count` points, each of which would expose a new share `worth` of the modes.

        A point counts where it is `landing` among the calls, or it would be asked for ever.
        """
        if not (dimension := len(self._basis)):
            return calls[:0]
        calls = calls @ self._basis.T

        def margin(points: Array) -> Array:
            return surrogate.shown(points @ self._basis)

        least = _SHARE * min(max(probability, 1e-17), 1.0)
        index = reliability_index(least)
        indices = index - self._sizes * max(index - reliability_index(_LARGEST_JUMP), 0.0)
        central = abs(surrogate.quantile(np.zeros((1, self._basis.shape[1])), 0.0).item())
        central = central if central > 1e-100 else 1.0
        shore, size, reaches = 0.75 * index, 0.4 * math.sqrt(dimension), self._reach(indices)
        centres = (shore + size) * self._directions[_ISLANDS]

        def exposed(points: Array, margins: Array) -> Mask:
            modes = 1.0 - self._physical(points) @ self._directions.T / reaches
            modes[:, _ISLANDS] = (np.sqrt(squared_distances(points, centres)) - size) / shore
            limits = np.maximum(margins / central - _CLEARLY, np.minimum(margins, 0.0))
            return self._heights * modes < limits[:, None]

        known, chosen = margin(calls), calls[:0]
        left = surrogate.quantile(indices[:, None] * self._directions @ self._basis, 0.0) > 0.0
        left &= ~exposed(calls, known).any(axis=0)
        if self._stakes @ left <= worth:
            return chosen @ self._basis
        points = np.vstack([self._candidates(left, index), centres[left[_ISLANDS]][:CANDIDATES]])
        points = landing(points @ self._basis) @ self._basis.T
        exposing = exposed(points, np.minimum(margin(points), known.max()))
        while len(chosen) < count and (gains := exposing @ (self._stakes * left)).max() > worth:
            chosen = np.vstack([chosen, points[gains.argmax()]])
            left &= ~exposing[gains.argmax()]
        return chosen @ self._basis

    def _candidates(self, left: Mask, index: float) -> Array:
        """Each leans towards a few of the modes that are left, and some on into a corner."""
        draws = self._rng.random((CANDIDATES, left.sum())) * left.sum()
        leaning = draws < np.geomspace(1.0, 30.0, CANDIDATES)[:, None]
        aims = leaning @ self._directions[left]
        aims = np.copysign(np.abs(aims) ** self._rng.uniform(0.1, 1.2, (CANDIDATES, 1)), aims)
        # Far enough to pass a plane, yet with each input at most about two deviations out.
        radius = max(index + 1.5, min(index / 1.7, 2.0) * math.sqrt(len(self._basis)))
        # An input whose whole range is about that near goes to an end of it.
        ends = np.full_like(aims[:1], 3.0)
        is_short = np.abs(self._physical(np.vstack([-ends, ends]))).max(axis=0) < 2.25
        return np.where(is_short, np.copysign(ends, aims), radius * unit_rows(aims))

    def _reach(self, indices: Array) -> Array:
        below, rows = np.minimum(indices.astype(np.intp), 8), np.arange(_MODES)
        low, high = self._reaches[rows, below], self._reaches[rows, below + 1]
        return np.maximum(low + (indices - below) * (high - low), 1e-3)

    def _tabulated(self) -> Array:
        """By mode and whole reliability index, the distance of the plane that has this index.

        It is the mean of the inputs' law tilted towards the plane, by a divergence of half the
        index's square: the leading term of a saddlepoint approximation.
        """
        scores, tilts = np.linspace(-8.0, 8.0, 81), np.sinh(np.linspace(-6.0, 6.0, 121))
        values = self._physical(np.tile(scores[:, None], len(self._basis))).T
        exponents = tilts[:, None, None] * values - 0.5 * scores**2
        shares = softmax(exponents, axis=2)
        means = np.sum(shares * values, axis=2)
        divergences = rel_entr(shares, softmax(-0.5 * scores**2)).sum(axis=2)
        strengths = np.geomspace(0.1, 200.0, 24)
        distances, squares = np.zeros((2, _MODES, len(strengths)))
        for axis, slopes in enumerate(self._directions.T):
            own = np.outer(slopes, strengths)
            distances += slopes[:, None] * np.interp(own, tilts, means[:, axis])
            squares += 2.0 * np.interp(own, tilts, divergences[:, axis])
        pairs = zip(np.sqrt(np.abs(squares)), distances, strict=True)
        return np.array([np.interp(np.arange(10.0), *pair) for pair in pairs])
