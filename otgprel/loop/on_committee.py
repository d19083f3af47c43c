"""The loop of the default method, whatever the question. Its page in docs/methods explains it."""

from __future__ import annotations

import numpy as np

from otgprel.kriging.likelihood import Hyperparameters
from otgprel.kriging.models import flexible_families
from otgprel.learning import safeguards
from otgprel.learning.coarse import CoarseGuide
from otgprel.learning.lasting_error import LastingError
from otgprel.learning.learner import Learner
from otgprel.learning.study import (
    DESIGN_RADIUS,
    USUAL_TARGET,
    CoarseRequest,
    Requests,
    Steps,
    Study,
)
from otgprel.loop.aided import AidedAlgorithm

_PROBE_FROM = 0.08  # the surrogate's variation at which the known regions are roughly learnt
# A probe must expose this share of the hidden modes, over the number of calls: the longer the
# study, the less one more call adds to its cost.
_WORTH, _USUAL_CALLS = 0.75, 25
_CALLS_PER_EXTRA_POINT = 30  # a long study refits less often than at every call
_DESIGN_WITH_GRADIENTS, _DESIGN_WITH_COARSE = 5, 4


class CommitteeMethod(AidedAlgorithm):
    """A method given by its learner."""

    _DEFAULT_TARGET = USUAL_TARGET

    def _learner(self, study: Study) -> Learner:
        return Learner(study)

    def _start(self, study: Study) -> Requests:
        return study.start(self._default_design_size())

    def _default_design_size(self) -> int:
        if self._use_gradient:
            return _DESIGN_WITH_GRADIENTS
        return _DESIGN_WITH_COARSE if self._coarse else self._full_design_size()

    def _full_design_size(self) -> int:
        return max(8, self._problem.dimension + 3)

    def _default_models(self) -> list[list[Hyperparameters]]:
        return flexible_families(self._problem.dimension, self._problem.space.physical_axes)

    def _steps(self, study: Study) -> Steps:
        block = study.rules.block_size
        yield from self._start(study)
        learner = self._learner(study)
        guide = self._coarse and CoarseGuide(study, self._coarse.cost, self._full_design_size())
        first = learnt = len(study)
        probes, lasting, is_spent = study.points[:0], LastingError(), False
        while True:
            if guide:
                yield from guide.catch_up(learner.committee.is_aided)
            yield from learner.seek()
            estimate = study.record(learner.assess())
            if (missing := self._unaided_lack(learner)) > 0:
                yield study.spread(missing, DESIGN_RADIUS)
                continue
            current = estimate.relative(estimate.surrogate_variance)
            error = current if is_spent else lasting.update(len(study), current, study.aim)
            done = (is_spent or learner.committee.is_tested) and error < learner.gauge.allowance
            size = study.block_size
            if not study.rules.asynchronous:
                size *= max((1 + (len(study) - first) // _CALLS_PER_EXTRA_POINT) // size, 1)
            if block == 1 or not done:  # calls that only fill a block are not the study's need
                learnt = len(study) - len(probes)
            points = study.points[:0]
            is_probing = done or current < max(_PROBE_FROM * block**0.5, study.aim)
            if guide and learner.committee.is_aided:
                points = guide.probes(learner, _WORTH / _USUAL_CALLS) if is_probing else points
                is_short = current > learner.gauge.least_error
                if len(points) or (is_short and len(points := guide.choose(learner))):
                    yield CoarseRequest(points)
                    continue
            if is_probing:
                known = np.vstack([study.occupied, probes])
                points = learner.probes(known, _worth(learner, learnt), size)
                if done and not len(points):
                    points = safeguards.unconfirmed_failure(study, estimate.view)
                probes = np.vstack([probes, points])
            if done and not len(points) and not study.is_awaiting(probes):
                final = study.record(learner.refine(error))
                if final.variation <= study.aim:
                    return learner.conclude(final)
            points = np.vstack([points, learner.choose(size - len(points))])
            # With discrete inputs, every point that could test the surrogate may be known.
            is_spent = len(points) > 0 and all(map(study.knows, points))
            yield points

    def _unaided_lack(self, learner: Learner) -> int:
        """While an aid does not help, the design grows towards what it would have been without."""
        study = learner.study
        is_short = self._default_design_size() < self._full_design_size()
        if learner.committee.is_aided or not is_short or study.rules.design_size:
            return 0
        step = (
            study.block_size if study.rules.asynchronous else max(study.block_size, len(study) // 4)
        )
        return min(self._full_design_size() - len(study.occupied), step)


def _worth(learner: Learner, calls: int) -> float:
    worth = _WORTH / max(calls, _USUAL_CALLS)
    # The responses that could hide a mode are all in sight, or the coarse model has been probed.
    if learner.study.limits or (learner.study.coarse and learner.committee.is_aided):
        return worth * 2.5
    # Pieces hint at more pieces; and with few inputs, a few calls cover everything.
    if learner.committee.finds_pieces or learner.study.dimension <= safeguards.FEW_INPUTS:
        return worth / 2.5
    return worth
