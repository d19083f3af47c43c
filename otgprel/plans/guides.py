"""What an aid changes in a plan: a shorter design, and runs that cost less than the solver's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otgprel.arrays import Array, squared_distances
from otgprel.criteria.candidates import Candidates
from otgprel.criteria.choice import CANDIDATES
from otgprel.criteria.indicators import variance_reduction
from otgprel.kriging.cokriging import coarse_part
from otgprel.kriging.workload import REFIT_GROWTH
from otgprel.plans.safeguards import unconfirmed_outlier
from otgprel.plans.study import COARSE, Request, Requests, Study
from otgprel.questions.probability import Question
from otgprel.questions.progress import USUAL_BUDGET
from otgprel.responses.committee import Committee
from otgprel.sampling.designs import DESIGN_RADIUS, farthest_points

Exposing = Callable[[Array, float, int], Array]  # probes, given those known, a price and a count

_TRIAL_SHARE = 0.1  # of the fine calls' cost, for a model that has not helped so far
_LEAST_PRICE = 0.2  # of a probe, in fine calls
_TRIES = 3  # fine calls where the coarse model gives no value


class Guide:
    """For a design that has `full_size` points without an aid, and with one `is_short`."""

    def __init__(self, study: Study, full_size: int, is_short: bool) -> None:
        self._study, self.full_size, self._is_short = study, full_size, is_short

    def prepare(self, question: Question) -> Requests:
        """The runs that come before each estimate."""
        return
        yield

    def owed(self, question: Question) -> Array:
        """While an aid does not help, the design grows towards what it would have been without."""
        study, design, count = self._study, self._study.design, 0
        if self._is_short and not (question.committee.is_aided or study.rules.design_size):
            step = max(study.block_size, 0 if study.rules.asynchronous else len(design) // 4)
            count = min(self.full_size - len(design.occupied), step)
        return design.spread(count, DESIGN_RADIUS, study.rng) if count > 0 else design.points[:0]

    def cheaper(
        self, question: Question, error: float, exposing: Exposing | None
    ) -> Request | None:
        """Runs that do more for their cost than the solver's would."""
        return None

    def has_probed(self, question: Question) -> bool:
        return False


class CoarseGuide(Guide):
    """The coarse model has a committee of its own, whose best model the fine responses read."""

    def __init__(self, study: Study, full_size: int, is_short: bool, cost: float) -> None:
        super().__init__(study, full_size, is_short)
        assert study.responses.coarse is not None
        self._responses, self._coarse = study.responses.coarse, study.responses.coarse.design
        self._committee, self._cost = Committee(self._responses, study.rng, with_pieces=True), cost
        self._probes = self._tried = study.design.points[:0]
        self._fitted_at = 0

    def prepare(self, question: Question) -> Requests:
        """A coarse call beside each fine one, since only such a pair shows their difference."""
        fine, coarse = self._study.design, self._coarse
        is_affordable = self._cost * len(coarse) < _TRIAL_SHARE * len(fine)
        if question.committee.is_aided or is_affordable or len(fine) <= self.full_size:
            points = coarse.snapped(fine.points[fine.valid])
            if len(coarse):
                points = points[squared_distances(points, coarse.points).min(axis=1) > 1e-12]
            if len(points := points[: self._room]):
                yield Request(points, COARSE)
            if (missing := min(self.full_size - len(coarse), self._room)) > 0:
                yield Request(coarse.spread(missing, DESIGN_RADIUS, self._study.rng), COARSE)
        # A lone code would spoil the coarse surrogate, and never be tried on the fine model.
        if self._room and len(points := unconfirmed_outlier(self._responses, self._study.rng)):
            yield Request(points, COARSE)
        if len(coarse) > self._fitted_at and self._responses.can_be_fitted():
            self._responses.best = self._committee.members()[0].surrogate
            self._fitted_at = len(coarse)

    def owed(self, question: Question) -> Array:
        """Or a few coarse calls that gave a code or crashed, until a fine call has too.

        The difference is learnt on values alone, so the fine responses have no other hint of it.
        The likeliest comes first. The fine border may be further, so the deepest follow.
        """
        study, calls = self._study, self._coarse.points
        if len(points := super().owed(question)) or study.design.is_awaiting(self._tried):
            return points
        lacking = self._responses.without_values()
        is_due = lacking.any() and len(self._tried) < _TRIES * study.rules.effort
        if not is_due or study.responses.without_values().any():
            return points
        suspects = study.design.unknown(calls[lacking])
        if len(self._tried):
            points = farthest_points(suspects, np.vstack([calls[~lacking], self._tried]), 1)
        elif len(suspects):
            points = suspects[[question.vantage().squares(suspects).argmin()]]
        self._tried = np.vstack([self._tried, points])
        return points

    def cheaper(
        self, question: Question, error: float, exposing: Exposing | None
    ) -> Request | None:
        if not (question.committee.is_aided and self._room):
            return None
        points = self._probes[:0]
        if exposing:  # a cheap call is worth making for fewer of the hidden modes
            known = np.vstack([self._coarse.points, self._probes])
            points = exposing(known, max(self._cost, _LEAST_PRICE), self._size())
            self._probes = np.vstack([self._probes, points])
        if not len(points) and error > question.gauge.allowance:
            points = self._choose(question)
        return None if all(map(self._coarse.knows, points)) else Request(points, COARSE)

    def has_probed(self, question: Question) -> bool:
        return question.committee.is_aided

    @property
    def _room(self) -> int:
        """With more coarse calls, the library's time would outweigh a cheap model's."""
        return max(USUAL_BUDGET - len(self._coarse), 0)

    def _choose(self, question: Question) -> Array:
        """Those that remove more error for their cost than the best fine call would."""
        view = question.gauge.least_sure
        part, chosen = coarse_part(view.surrogate), list[int]()
        if part is None or not len(view.members):
            return self._probes[:0]
        some = Candidates.doubtful(view, CANDIDATES, self._study.rng)
        if not len(some):
            return self._probes[:0]
        signal = view.surrogate.signal(some.points)[:, None]
        fine = variance_reduction(some.score, some.weights, some.correlation * signal).max()
        shared = part.covariance(some.points, some.points) / np.outer(some.std, some.std)
        assert self._responses.best is not None
        signal = self._responses.best.signal(
            self._coarse.snapped(view.surrogate.snapped(some.points))
        )
        while len(chosen) < self._size():
            own = np.sqrt(np.maximum(shared.diagonal(), 1e-9)) / np.maximum(signal, 1e-9)
            news = np.clip(shared / own[:, None], -1.0, 1.0)
            gains = variance_reduction(some.score, some.weights, news)
            gains[chosen] = 0.0
            fills_a_block = len(chosen) % self._study.block_size and gains.max() > 0.0
            if gains.max() / self._cost <= fine / (1.0 + self._cost) and not fills_a_block:
                break
            chosen.append(int(gains.argmax()))
            shared -= np.outer(news[chosen[-1]], news[chosen[-1]])
        return view.surrogate.snapped(some.points[chosen])

    def _size(self) -> int:
        size, block = 2 + int((REFIT_GROWTH - 1.0) * len(self._coarse)), self._study.block_size
        return min(size + -size % block, self._room)
