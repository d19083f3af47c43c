"""The margin that an event passes with its allowed probability, and how that moves with the design.

A design is safe where this level is positive. Unlike the probability, it is smooth and informative
however far the design is from safe (Moustapha, Sudret, Bourinet and Guillaume 2016).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, systematic_draw
from otgprel.criteria.pointwise import normal_density
from otgprel.events.inputs import reliability_index
from otgprel.sampling.densities import fit_density
from otgprel.sampling.mixture import Density, GaussianMixture

Margin = Callable[[Array], Array]

_ELITE, _MOST_ROUNDS = 0.08, 8
_WINDOW = 2.0  # a factor on the probability, within which a point is at the level
_LEAST_UNIT = 1e-4  # of a scaled margin


@dataclass(frozen=True)
class Anchor:
    """At one design: the level, some `points` on it, and the `unit` of margin that divides the
    probability by e."""

    level: float
    unit: float
    points: Array
    margins: Array

    def safety(self, margins: Array) -> float:
        """Given the points' margins at another design, the logarithm of allowed over probable."""
        falls = (self.margins - margins) / self.unit
        top = float(falls.max())
        return self.level / self.unit - top - math.log(float(np.exp(falls - top).mean()))

    def with_noise(self, noise: float, probability: float) -> Anchor:
        """The level falls as that of a normal margin would, with the same unit."""
        index = reliability_index(probability)
        spread = self.unit * float(normal_density(np.array(index))) / probability
        return replace(self, level=self.level - index * (math.hypot(spread, noise) - spread))


class Tail:
    """Its importance sample follows the level from design to design."""

    def __init__(self, probability: float, dimension: int, rng: np.random.Generator) -> None:
        self.probability, self._rng = probability, rng
        self.density: Density = GaussianMixture.around(np.zeros((1, dimension)), scale=1.2)

    def anchor(self, margin: Margin, size: int) -> Anchor:
        for _ in range(_MOST_ROUNDS):
            population = self.density.draw(size, self._rng)
            assert population.log_weights is not None
            order = np.argsort(margins := margin(population.points), kind="stable")
            points, margins = population.points[order], margins[order]
            masses = np.cumsum(weights := np.exp(population.log_weights[order]) / size)
            under = min(int(np.searchsorted(masses, self.probability)), size - 1)
            elite = weights[: max(under, int(_ELITE * size))]
            effective = float(elite.sum() ** 2 / (elite @ elite))
            clipped = np.minimum(elite, 0.05 * elite.sum())
            self.density = fit_density(points[: len(elite)], clipped, effective, self._rng, margin)
            if under >= _ELITE * size or margins[0] == margins[len(elite) - 1]:
                break
        marks = self.probability * np.array([1.0 / _WINDOW, 1.0, _WINDOW])
        low, level, high = np.interp(marks, masses, margins)
        first, last = np.minimum(np.searchsorted(masses, marks[::2]), size - 1)
        near = slice(first, last + 1)
        drawn = first + systematic_draw(weights[near] / masses[near], int(size**0.5), self._rng)
        unit = max((high - low) / (2.0 * math.log(_WINDOW)), _LEAST_UNIT)
        return Anchor(float(level), float(unit), points[drawn], margins[drawn])
