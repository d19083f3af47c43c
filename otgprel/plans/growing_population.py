"""A population that grows until it holds enough failing points."""

from __future__ import annotations

import math
from collections.abc import Callable

from otgprel.arrays import Array, squared_norms
from otgprel.criteria import choice
from otgprel.criteria.errors import Estimate, outlook
from otgprel.plans import search
from otgprel.plans.study import Requests, Study
from otgprel.questions.doubts import denied_failures
from otgprel.questions.progress import NotConverged
from otgprel.responses.track_record import FEWEST_TESTS
from otgprel.sampling.population import (
    GROWTH_BETWEEN_PASSES,
    Classification,
    Population,
    Screen,
    most_points,
)

_FEWEST_FAILING = 10
_AROUND = 0.2  # deviations of the inputs
_GROWTH_RANGE = (1.1, 10.0)


class GrowingPopulation:
    """A population that can be classified again and again, and enlarged up to a limit."""

    def __init__(
        self,
        study: Study,
        size: int,
        draw: Callable[[int], Population] | None = None,
        growth: float = GROWTH_BETWEEN_PASSES,
    ) -> None:
        self._study = study
        self._draw = draw or self._monte_carlo
        self._limit = max(size, most_points(study.dimension))
        self._population, self._screen = self._draw(size), Screen(growth)
        self._state = 0, 0
        self._outlooks: list[float] = []

    def classify(self, full: bool = False) -> Classification:
        # With nothing new, an outdated prediction must have asked for a point that is known.
        state = len(self._study.design), len(self._population)
        idle, self._state = state == self._state, state
        return self._screen.classify(self._study.fit(), self._population, full or idle)

    def grow(self, estimate: Estimate, variation: float) -> None:
        """Add the points that should bring the sampling error down to this variation."""
        size = len(self._population)
        factor = (estimate.relative(estimate.sampling_variance) / variation) ** 2
        if size >= self._limit or factor * size > 2.0 * self._limit:
            raise NotConverged(self._too_rare(estimate.probability))
        factor = min(max(1.05 * factor, _GROWTH_RANGE[0]), _GROWTH_RANGE[1])
        added = min(math.ceil(factor * size), self._limit) - size
        self._population = self._population.joined(self._draw(added))

    def ensure_failures(self, view: Classification) -> Requests:
        """Act on a population with next to no failing point: look, enlarge it, or give up."""
        study = self._study
        calls = len(study.design)
        yield from search.seek_failure(study)
        if len(study.design) > calls:
            return
        if len(points := _around_denied_failure(study, view)):
            yield points
            return
        estimate = study.record(outlook(view.surrogate, study.dimension, study.rng))
        size, wanted = len(self._population), (study.progress.target or math.inf) ** -2
        hoped_for = estimate.probability + 2.0 * math.sqrt(estimate.surrogate_variance)
        reach = self._limit if study.progress.target else size
        within_reach = hoped_for * reach >= max(wanted, 2.0 * _FEWEST_FAILING)
        if within_reach and estimate.variation <= 0.5 and size < reach:
            self._population = self._population.joined(self._draw(min(9 * size, reach - size)))
        elif (within_reach and estimate.variation > 0.5) or not self._is_confirmed(estimate):
            yield choice.most_informative(estimate.view, study.block_size, study.rng)
        else:
            raise NotConverged(self._too_rare(estimate.probability, reach))

    def _is_confirmed(self, estimate: Estimate) -> bool:
        """Whether calls at the predicted limit state have left the estimate where it was.

        Far from the calls a surrogate only extrapolates, and may be wrong by many decades.
        """
        self._outlooks.append(estimate.probability)
        last = self._outlooks[-FEWEST_TESTS:]
        steady = len(last) == FEWEST_TESTS and max(last) <= 2.0 * min(last)
        return steady and estimate.variation <= 0.5

    def _monte_carlo(self, size: int) -> Population:
        return Population(self._study.rng.standard_normal((size, self._study.dimension)))

    def _too_rare(self, probability: float, size: int | None = None) -> str:
        return (
            f"the event, at about {probability:.1e}, is too rare for this accuracy with a "
            f"population of {size or self._limit} points: use ActiveReliability, "
            "MixtureISAdaptiveKriging or BayesianSubsetSimulation"
        )


def too_few_failing(view: Classification) -> bool:
    return int(view.failing.sum()) < _FEWEST_FAILING


def _around_denied_failure(study: Study, view: Classification) -> Array:
    """A few calls round one that passes for an outlier: together they may show an island."""
    calls, dimension = study.design.occupied, study.dimension
    for point in denied_failures(view.surrogate, study.design.points)[:1]:
        around = point + _AROUND * study.rng.standard_normal((study.block_size, dimension))
        is_near = squared_norms(calls - point) < 4.0 * dimension * _AROUND**2
        if is_near.sum() < 6 * dimension and not all(map(study.design.knows, around)):
            return around
    return calls[:0]
