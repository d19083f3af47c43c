"""One probability under a committee of models: its estimate, its error, and the next calls."""

from __future__ import annotations

import math

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.choice import CAUTION, Criterion
from otgprel.criteria.errors import Estimate
from otgprel.questions.progress import NotConverged, Progress
from otgprel.responses.committee import Committee, Member
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.designs import SEARCH_RADIUS, unit_rows
from otgprel.sampling.mixture import Density
from otgprel.sampling.population import Classification, classify_calls, most_points

_STEPS_BETWEEN_SEARCHES = 6
_SAMPLING_SHARE = 0.25  # of the target; it leaves 97 % of it to the surrogate
_VOUCHED = 0.96  # of the allowance: the checks do not vouch for much less than was asked
REMOTE = 3.3  # deviations on the safe side


class Gauge:
    """Its sampler follows the failure region from step to step.

    Calls are chosen for `least_sure`, the view of the member that contributes most to the error.
    """

    def __init__(
        self, committee: Committee, dimension: int, progress: Progress, rng: np.random.Generator
    ) -> None:
        self._committee, self._progress, self._rng = committee, progress, rng
        self._dimension = dimension
        self._share = math.sqrt(1.0 - _SAMPLING_SHARE**2)
        size = int(np.clip(180.0 / self._progress.aim, 6000, 50_000))
        self._sampler = AdaptiveSampler(dimension, rng, size)
        self._assessments, self.floor = 0, 0.0  # a probability under which errors are absolute

    @property
    def allowance(self) -> float:
        """The part of the target that the sampling error leaves to the surrogate."""
        return self._share * (self._progress.target or 0.0)

    @property
    def density(self) -> Density | None:
        return self._sampler.mixture

    def assess(self, members: list[Member], search: bool = False) -> Estimate:
        search = search or self._assessments % _STEPS_BETWEEN_SEARCHES == 0
        self._assessments += 1
        self._challenger = None if members[-1].weight else members[-1].surrogate
        members = [member for member in members if member.weight]
        # A model that its record has widened already needs less caution on top.
        factors = [math.sqrt(1.0 + (CAUTION**2 - 1.0) / m.surrogate.inflation**2) for m in members]
        surrogates = [m.surrogate.inflated(k) for m, k in zip(members, factors, strict=True)]
        cautious = self._sampler.follow(*surrogates, search=search)
        views = [view.inflated(1.0 / k) for view, k in zip(cautious, factors, strict=True)]
        errors = self._committee.squared_errors(members, views)
        self.least_sure = cautious[int(errors.argmax())]
        self._best, self._cautious = views[0], cautious[0]
        self._members, self._views = members, list(zip(views, factors, strict=True))
        self.cautious_probability = max(view.expected for view in cautious)
        self._is_sure = self._is_allowed(errors, self._best)
        self._committee.note(self._best, self._progress.aim)
        return Estimate.expected(self._best, float(errors.sum())).with_noise()

    def refine(self, error: float) -> Estimate:
        """The estimate on a population large enough for the target, with this surrogate error."""
        surrogate, wanted = self._best.surrogate, _SAMPLING_SHARE * self._progress.aim
        most = most_points(self._dimension)
        error = max(error, _VOUCHED * self._share * self._progress.aim)
        view = self._sampler.follow(surrogate, search=True)[0]
        for _ in range(3):
            variance = view.sampling_variance(view.failure_chance) / max(view.expected, 1e-150) ** 2
            size = int(np.clip(1.2 * len(view.population) * variance / wanted**2, 20_000, most))
            view = classify_calls(surrogate, self._sampler.draw(size))
            estimate = Estimate.expected(view, (error * view.expected) ** 2)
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

    def choose(self, count: int, criterion: Criterion) -> Array:
        """The calls that the criterion favours, on the view that matters most."""
        if count == 0:
            return np.empty((0, self._dimension))
        if self._is_sure and len(points := self.challenges(count, criterion)):
            return points
        if self._is_sure and len((view := self._committee.untested(self._cautious)).members):
            return criterion(view, count, self._rng)
        return self._favoured(self._most_pressing(), count, criterion)

    def challenges(self, most: int, criterion: Criterion) -> Array:
        """The calls that a plainer model favours, as far as the likeliest one owes them."""
        if not (self._challenger and (count := self._committee.take_challenges(most))):
            return np.empty((0, self._dimension))
        view = AdaptiveSampler(self._dimension, self._rng).follow(self._challenger)[0]
        return self._favoured(view, count, criterion)

    def _favoured(self, view: Classification, count: int, criterion: Criterion) -> Array:
        if not len(view.members):
            return SEARCH_RADIUS * unit_rows(self._rng.standard_normal((count, self._dimension)))
        return criterion(view, count, self._rng)

    def _most_pressing(self) -> Classification:
        """Without the remote doubts, until they are all that keeps the error from its target.

        Where the inputs' mass is, the least chance of failure outweighs a rare event. But such
        chances mostly vanish once the limit state is known, with no call of their own.
        """
        views = [view.only(view.score < REMOTE) for view, _ in self._views]
        errors = self._committee.squared_errors(self._members, views)
        if not views[0].plug_in or (self._is_allowed(errors, views[0]) and not self._is_sure):
            return self.least_sure
        worst = int(errors.argmax())
        return views[worst].inflated(self._views[worst][1])

    def _is_allowed(self, errors: Array, view: Classification) -> bool:
        return bool(errors.sum() < (self.allowance * max(view.expected, self.floor)) ** 2)
