"""The loop of the methods that learn the signs of one population."""

from __future__ import annotations

import math
from typing import Any

from otgprel import checks
from otgprel.arrays import Array
from otgprel.criteria.errors import Estimate, plug_in_estimate
from otgprel.loop.algorithm import Algorithm
from otgprel.plans import opening, safeguards
from otgprel.plans.growing_population import GrowingPopulation, too_few_failing
from otgprel.plans.study import Steps, Study
from otgprel.questions import doubts
from otgprel.sampling.designs import DESIGN_RADIUS
from otgprel.sampling.population import GROWTH_BETWEEN_PASSES, Classification


class PopulationMethod(Algorithm):
    """A method given by its stopping rule and its choice of points, on one population."""

    _PASS_GROWTH = GROWTH_BETWEEN_PASSES

    def __init__(self, event: Any, population_size: int) -> None:
        super().__init__(event)
        self._population_size = checks.population_size(population_size, self._problem.dimension)

    def _rule_met(self, study: Study, estimate: Estimate) -> str | None:
        """The paper's stopping rule in words, if it is met."""
        raise NotImplementedError

    def _choose(self, study: Study, view: Classification) -> Array:
        raise NotImplementedError

    def _estimate(self, study: Study, view: Classification) -> Estimate:
        return plug_in_estimate(view, study.rng)

    def _design_radius(self) -> float:
        return DESIGN_RADIUS

    def _steps(self, study: Study) -> Steps:
        yield from opening.start(study, self._default_design_size(), self._design_radius())
        population = GrowingPopulation(study, self._population_size, growth=self._PASS_GROWTH)
        return (yield from self._learn(study, population))

    def _learn(self, study: Study, population: GrowingPopulation, explore: bool = True) -> Steps:
        full = False
        while True:
            view = population.classify(full)
            estimate = study.record(self._estimate(study, view))
            rule = "every sign is sure" if view.is_settled else self._rule_met(study, estimate)
            if not view.complete and (rule or too_few_failing(view)):
                full = True  # settled signs were skipped, and no decision may rest on that
                continue
            full = False
            if too_few_failing(view):
                yield from population.ensure_failures(view)
            elif not rule:
                yield self._choose(study, view)
            elif explore and (points := safeguards.second_look(study, view)) is not None:
                yield points
            elif study.progress.target is None or estimate.variation <= study.progress.target:
                doubts.check_not_certain(view)
                met = study.progress.target and doubts.target_met(estimate, study.progress.target)
                return f"{rule}, and {met}" if met else rule
            elif (
                surrogate := estimate.relative(estimate.surrogate_variance)
            ) > study.progress.target / 2**0.5:
                yield self._choose(study, view)
            else:
                population.grow(estimate, math.sqrt(study.progress.target**2 - surrogate**2))
