"""Several kriging models of the same calls, each weighed by evidence and tested by new calls."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.errors import Estimate, region_variance
from otgprel.criteria.pointwise import normal_density
from otgprel.kriging.piecewise import PieceFinder
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import governing
from otgprel.learning.study import Study, without_last_bits
from otgprel.sampling.population import Classification, Population, classify

_TEMPERATURE = 3.5  # no model is true, so the evidence is more decisive than it should be
_NEGLIGIBLE_WEIGHT = 1e-3
_MEMORY = 0.75  # by which an error counts less at each later call
_LARGEST_ERROR = 4.0  # in deviations; after one surprise a model has already changed
_FEWEST_TESTS = 2
_FEWEST_TESTS_ALONE = 8  # a user's own model has no rival to contradict it
# A kernel takes distant errors to cancel, but a wrong model errs the same way everywhere.
_SHARED_CORRELATION = 0.025
_MOST_JUDGED = 30_000


@dataclass(frozen=True)
class Member:
    weight: float
    surrogate: Surrogate


class Committee:
    """One member a family of the study's models.

    A member's deviations are rescaled by its recent errors on calls that it had not seen. These
    are made where the answer is decided, which is where the scale matters.
    """

    def __init__(self, study: Study, with_pieces: bool = False) -> None:
        self._study = study
        plain = len(study.rules.families) > 1 and isinstance(study.tree, int)
        self._finder = PieceFinder(study.rng) if with_pieces and plain else None
        self._errors: list[list[float]] = [[] for _ in range(len(study.rules.families) + 1)]
        self._tested: list[Surrogate] = []
        self._tested_at = 0
        self._leader = 0

    @property
    def is_tested(self) -> bool:
        """Whether the likeliest member has predicted a few calls before it saw them."""
        alone = len(self._study.rules.families) == 1
        return len(self._errors[self._leader]) >= (_FEWEST_TESTS_ALONE if alone else _FEWEST_TESTS)

    @property
    def finds_pieces(self) -> bool:
        return self._leader == len(self._study.rules.families)

    def members(self) -> list[Member]:
        """The members that matter, the likeliest first."""
        fitted = self._study.fit_families()
        fitted = fitted + self._piecewise(fitted)
        self._test()
        self._tested, self._tested_at = [surrogate for surrogate, _ in fitted], len(self._study)
        costs = np.array([cost for _, cost in fitted])
        weights = np.exp((costs.min() - costs) / _TEMPERATURE)
        self._leader = int(costs.argmin())
        return [
            Member(
                weights[index] / weights.sum(), self._tested[index].inflated(self._inflation(index))
            )
            for index in np.argsort(costs, kind="stable")
            if weights[index] > _NEGLIGIBLE_WEIGHT
        ]

    def _piecewise(self, fitted: list[tuple[Surrogate, float]]) -> list[tuple[Surrogate, float]]:
        sober = fitted[0][0]
        found = self._finder and self._finder.update(
            sober.components[0], min(cost for _, cost in fitted)
        )
        if not found:
            self._tested, self._errors[-1] = self._tested[: len(fitted)], []
            return []
        return [(replace(sober, components=(found[0], *sober.components[1:])), found[1])]

    def _inflation(self, index: int) -> float:
        errors = np.array(self._errors[index])
        ages = _MEMORY ** np.arange(len(errors))[::-1]
        return max(math.sqrt((1.0 + ages @ errors**2) / (1.0 + ages.sum())), 1.0)

    def squared_errors(self, members: list[Member], views: list[Classification]) -> Array:
        """Each member's weighted part of the squared error of the first one's estimate."""
        rng, estimate = self._study.rng, views[0].plug_in
        errors = [
            region_variance(view, rng)
            + _SHARED_CORRELATION * float(view.weights @ normal_density(view.score)) ** 2
            + (view.expected - estimate) ** 2
            for view in views
        ]
        return np.array([member.weight for member in members]) * errors

    def judge(self, view: Classification) -> Estimate:
        """The estimate of a view by the likeliest member, with the committee's error."""
        members, population = self.members(), view.population
        size = max(_MOST_JUDGED, int(100.0 * len(population) / max(view.failing.sum(), 1)))
        weights = population.log_weights
        part = Population(population.points[:size], None if weights is None else weights[:size])
        views = [classify(member.surrogate, part) for member in members]
        scale = view.plug_in / views[0].plug_in if views[0].plug_in else 1.0
        error = scale**2 * float(self.squared_errors(members, views).sum())
        return Estimate.plug_in(view, error)

    def _test(self) -> None:
        """Record the last members' errors at the new calls, on the component governing each."""
        study = self._study
        new = np.flatnonzero(study.valid[self._tested_at :]) + self._tested_at
        if not self._tested or not len(new):
            return
        margins = without_last_bits(study.margins[new] / study.scales)
        for point, row, index in zip(
            study.points[new], margins, governing(study.tree, margins), strict=True
        ):
            for surrogate, errors in zip(self._tested, self._errors, strict=False):
                kriging = surrogate.components[index]
                mean, std = kriging.predict(point[None, :])
                with np.errstate(invalid="ignore", divide="ignore"):  # beyond a logarithm's pole
                    error = (kriging.warp(row[index]) - mean) / np.hypot(std, kriging.noise)
                errors.append(np.fmin(np.abs(error), _LARGEST_ERROR).item())
