"""When a coarse call is worth more than a fine one, and where."""

from __future__ import annotations

import numpy as np

from otgprel.arrays import Array, squared_distances
from otgprel.criteria.candidates import Candidates
from otgprel.criteria.indicators import variance_reduction
from otgprel.kriging.cokriging import coarse_part
from otgprel.learning.committee import Committee
from otgprel.learning.learner import Learner
from otgprel.learning.study import DESIGN_RADIUS, CoarseRequest, Requests, Study

_CANDIDATES = 300
_MOST_CALLS = 500  # beyond these, the library's time would outweigh a cheap model's
_CALLS_PER_EXTRA_POINT = 12
_TRIAL_SHARE = 0.1  # of the fine calls' cost, for a model that has not helped so far


class CoarseGuide:
    """The coarse model has a study and a committee of its own, whose leader the fine one reads."""

    def __init__(self, study: Study, relative_cost: float, design_size: int) -> None:
        assert study.coarse is not None
        self._study, self._coarse = study, study.coarse
        self._cost, self._design_size = relative_cost, design_size
        self._committee = Committee(self._coarse, with_pieces=True)
        self._probes, self._fitted_at = study.points[:0], 0

    def catch_up(self, is_useful: bool) -> Requests:
        """A coarse call beside each fine one, since only such a pair shows their difference."""
        study, coarse = self._study, self._coarse
        is_affordable = self._cost * len(coarse) < _TRIAL_SHARE * len(study)
        if is_useful or is_affordable or len(study) <= self._design_size:
            points = study.points[study.valid]
            if len(coarse):
                points = points[squared_distances(points, coarse.points).min(axis=1) > 1e-12]
            if len(points):
                yield CoarseRequest(points)
            if (missing := self._design_size - len(coarse)) > 0:
                yield CoarseRequest(coarse.spread(missing, DESIGN_RADIUS))
        if len(coarse) > self._fitted_at and coarse.can_be_fitted():
            coarse.leader, self._fitted_at = self._committee.members()[0].surrogate, len(coarse)

    def probes(self, learner: Learner, worth: float) -> Array:
        """A cheap call is worth making for fewer of the hidden modes."""
        if len(self._coarse) >= _MOST_CALLS:
            return self._probes[:0]
        known = np.vstack([self._coarse.points, self._probes])
        points = learner.probes(known, worth * max(self._cost, 0.2), self._size())
        self._probes = np.vstack([self._probes, points])
        return points

    def choose(self, learner: Learner) -> Array:
        """Those that remove more error for their cost than the best fine call would."""
        view = learner.gauge.teacher
        part, chosen = coarse_part(view.surrogate), list[int]()
        if part is None or not len(view.members) or len(self._coarse) >= _MOST_CALLS:
            return self._probes[:0]
        some = Candidates.doubtful(view, _CANDIDATES, self._study.rng)
        if not len(some):
            return self._probes[:0]
        signal = view.surrogate.signal(some.points)[:, None]
        fine = variance_reduction(some.score, some.weights, some.correlation * signal).max()
        shared = part.covariance(some.points, some.points) / np.outer(some.std, some.std)
        assert self._coarse.leader is not None
        signal = self._coarse.leader.signal(view.surrogate.snapped(some.points))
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
        size, block = 2 + len(self._coarse) // _CALLS_PER_EXTRA_POINT, self._study.block_size
        return size + -size % block
