"""Failure modes that the surrogate has no hint of, and the calls that would expose them.

A margin is often the least of several responses. One that has governed at no call leaves no trace,
so no kriging variance speaks for it. Here such modes are imagined outright, as random planes and
islands. A call rules out those that would have given a clearly lower value than it did.
"""

from __future__ import annotations

import math

import numpy as np

from otgprel.arrays import Array, Mask, squared_distances
from otgprel.events.inputs import reliability_index
from otgprel.kriging.surrogate import Surrogate
from otgprel.sampling.designs import unit_rows

_MODES, _CANDIDATES = 1500, 400
_SHARE = 0.15  # of the known probability, that an imagined mode has
_STEEPNESS = 0.8  # deviation of the logarithm of its margin at the origin, over the known one
_ODD = 300  # so many are islands, and so many are jumps, which show nowhere but where they fail
_CLEARLY = 0.4  # of the margin at the origin


class HiddenModes:
    """Each lies in a direction that involves one, a few or all of the random inputs.

    These are the first `dimension` of a point's coordinates.
    """

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        self._rng, self._dimension = rng, dimension
        counts = np.rint(dimension ** rng.random((_MODES, 1)))
        used = rng.random((_MODES, dimension)).argsort(axis=1) < counts
        self._directions = unit_rows(used * rng.standard_normal((_MODES, dimension)))
        self._heights = np.exp(_STEEPNESS * np.abs(rng.standard_normal(_MODES)))
        self._heights[-_ODD:] = 1e6

    def probes(
        self, surrogate: Surrogate, probability: float, calls: Array, worth: float, count: int
    ) -> Array:
        """At most `count` points, each of which would expose a new share `worth` of the modes."""
        dimension, held = self._dimension, ((0, 0), (0, calls.shape[1] - self._dimension))
        calls = calls[:, :dimension]

        def margin(points: Array) -> Array:
            return surrogate.quantile(np.pad(points, held), 0.0)

        index = reliability_index(_SHARE * min(probability, 1.0))
        central = abs(margin(np.zeros((1, dimension))).item())
        central = central if central > 1e-100 else 1.0

        shore, size = 0.75 * index, 0.4 * math.sqrt(dimension)
        centres = (shore + size) * self._directions[:_ODD]

        def exposed(points: Array, margins: Array) -> Mask:
            modes = 1.0 - points @ self._directions.T / index
            modes[:, :_ODD] = (np.sqrt(squared_distances(points, centres)) - size) / shore
            limits = np.maximum(margins / central - _CLEARLY, np.minimum(margins, 0.0))
            return self._heights * modes < limits[:, None]

        known, chosen = margin(calls), calls[:0]
        left = margin(index * self._directions) > 0.0
        left &= ~exposed(calls, known).any(axis=0)
        if left.mean() <= worth:
            return np.pad(chosen, held)
        # Each candidate leans towards a few of the modes that are left.
        draws = self._rng.random((_CANDIDATES, left.sum())) * left.sum()
        leaning = draws < np.geomspace(1.0, 30.0, _CANDIDATES)[:, None]
        # Far enough to pass a plane, yet with each input at most about two deviations out.
        radius = max(index + 1.5, min(index / 1.7, 2.0) * math.sqrt(dimension))
        points = radius * unit_rows(leaning @ self._directions[left])
        points = np.vstack([points, centres[left[:_ODD]]])
        exposing = exposed(points, np.minimum(margin(points), known.max()))
        while (
            len(chosen) < count and (gains := exposing[:, left].sum(axis=1)).max() > worth * _MODES
        ):
            chosen = np.vstack([chosen, points[gains.argmax()]])
            left &= ~exposing[gains.argmax()]
        return np.pad(chosen, held)
