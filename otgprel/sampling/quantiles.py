"""The margin under which a surrogate puts a given probability."""

from __future__ import annotations

import numpy as np

from otgprel.arrays import Array
from otgprel.kriging.surrogate import Surrogate
from otgprel.sampling.population import Population

_FEWEST_UNDER = 50  # points; with fewer, the population must be aimed anew


class Tail:
    """The law of one output's margin, from a population that covers its lower tail.

    Each point draws its own error and noise from the surrogate, unless `shift` moves them all
    together by so many deviations.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        population: Population,
        rng: np.random.Generator,
        shift: float | None = None,
    ) -> None:
        scores: Array | float
        if shift is None:
            surrogate, scores = surrogate.with_noise(), rng.standard_normal(len(population))
        else:
            scores = shift
        margins = surrogate.margins(population.points, scores)
        order, weights = np.argsort(margins), population.log_weights
        weights = np.ones(len(order)) if weights is None else np.exp(weights[order])
        self._margins, self._masses = margins[order], np.cumsum(weights) / len(order)

    def level(self, probability: Array | float) -> Array:
        """It may be infinite, where a region of the inputs has no value."""
        place = np.searchsorted(self._masses, probability)
        return self._margins[np.clip(place, _FEWEST_UNDER, len(self._margins) - 1)]
