"""One probability under a committee of models: its estimate, its error, and the next calls."""

from __future__ import annotations

import math

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.choice import WARINESS, most_informative
from otgprel.criteria.errors import Estimate
from otgprel.questions.progress import NotConverged, Progress
from otgprel.responses.committee import Committee, Member
from otgprel.responses.design import Design
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.designs import SEARCH_RADIUS
from otgprel.sampling.population import classify

_STEPS_BETWEEN_SEARCHES = 6
_SAMPLING_SHARE = 0.25  # of the target; it leaves 97 % of it to the surrogate
_LEAST_ERROR = 0.8  # of the target; the checks do not vouch for much less than was asked
_MOST_POINTS, _MOST_NUMBERS = 4_000_000, 40_000_000


class Gauge:
    """Its sampler follows the failure region from step to step.

    The teacher is the member that contributes most to the error. Calls are chosen for it.
    """

    def __init__(
        self, committee: Committee, design: Design, progress: Progress, rng: np.random.Generator
    ) -> None:
        self._committee, self._design, self._progress, self._rng = committee, design, progress, rng
        self._share = math.sqrt(1.0 - _SAMPLING_SHARE**2)
        size = int(np.clip(180.0 / self._progress.aim, 6000, 50_000))
        self._sampler = AdaptiveSampler(design.dimension, rng, size)
        self._assessments = 0

    @property
    def allowance(self) -> float:
        """The part of the target that the sampling error leaves to the surrogate."""
        return self._share * (self._progress.target or 0.0)

    @property
    def least_error(self) -> float:
        """No smaller error is reported, so none is worth a call."""
        return _LEAST_ERROR * self._progress.aim

    def assess(self, members: list[Member], search: bool = False) -> Estimate:
        search = search or self._assessments % _STEPS_BETWEEN_SEARCHES == 0
        self._assessments += 1
        surrogates = [member.surrogate.inflated(WARINESS) for member in members]
        wary = self._sampler.follow(*surrogates, search=search)
        views = [view.inflated(1.0 / WARINESS) for view in wary]
        errors = self._committee.squared_errors(members, views)
        self.teacher, self._leader = wary[int(errors.argmax())], views[0]
        self.wary_probability = max(view.expected for view in wary)
        return Estimate.expected(self._leader, float(errors.sum()))

    def refine(self, error: float) -> Estimate:
        """The estimate on a population large enough for the target, with this surrogate error."""
        surrogate, wanted = self._leader.surrogate, _SAMPLING_SHARE * self._progress.aim
        most = min(_MOST_POINTS, _MOST_NUMBERS // self._design.dimension)
        view = self._sampler.follow(surrogate, search=True)[0]
        for _ in range(3):
            variance = view.sampling_variance(view.failure_chance) / max(view.expected, 1e-150) ** 2
            size = int(np.clip(1.2 * len(view.population) * variance / wanted**2, 20_000, most))
            view = classify(surrogate, self._sampler.draw(size))
            estimate = Estimate.expected(view, (max(error, self.least_error) * view.expected) ** 2)
            sampling = estimate.relative(estimate.sampling_variance)
            if sampling <= 1.2 * wanted or size == most:
                break
        if size == most and sampling > 0.9 * self._progress.aim:
            raise NotConverged(
                f"{most} points, the limit, leave a sampling error of {sampling:.1%}: "
                "loosen the target"
            )
        left = max(self._progress.aim**2 - sampling**2, 0.15 * self._progress.aim**2)
        self._share = min(self._share, math.sqrt(left) / self._progress.aim)
        return estimate

    def choose(self, count: int) -> Array:
        """The calls that most reduce the teacher's variance of the probability."""
        view = self.teacher
        if count == 0 or not len(view.members):
            return self._design.spread(count, SEARCH_RADIUS, self._rng)
        return most_informative(view, count, self._rng)
