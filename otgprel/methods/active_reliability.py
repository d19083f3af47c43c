"""The default method. docs/methods/active-reliability.md says what each ingredient buys."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import own_threads
from otgprel.coupling.calls import AUDIT
from otgprel.kriging.likelihood import Hyperparameters
from otgprel.kriging.models import flexible_families
from otgprel.learning import safeguards
from otgprel.learning.audit import audited, plan_audit
from otgprel.learning.hidden_modes import HiddenModes
from otgprel.learning.learner import Learner
from otgprel.learning.study import Steps, Study
from otgprel.loop.algorithm import Algorithm
from otgprel.result import ReliabilityResult

_PERSISTENCE = 0.65  # of the previous step's error: one lucky dip does not end a study
_PROBE_FROM = 0.08  # the surrogate's variation at which the known regions are roughly learnt
# A probe must expose this share of the hidden modes, over the number of calls: the longer the
# study, the less one more call adds to its cost.
_WORTH, _USUAL_CALLS = 0.75, 25
_CALLS_PER_EXTRA_POINT = 30  # a long study refits less often than at every call


class ActiveReliability(Algorithm):
    r"""The recommended method: it needs no knowledge of the failure region's size or shape.

    Several kriging models, weighed by their evidence and rescaled by their errors on new calls,
    give the estimate and its error. Each call is the one expected to reduce that error most, and
    a few more look for failure modes that the surrogate does not suspect. The output may have
    kinks, plateaus, jumps, noise or few digits.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        The failure event, or a nested :class:`openturns.UnionEvent` or
        :class:`openturns.IntersectionEvent` of such events, with one surrogate each; or an
        :class:`EnvelopeEvent`.

    Examples
    --------
    >>> import openturns as ot
    >>> import otgprel
    >>> model = ot.SymbolicFunction(["r", "s"], ["r - s"])
    >>> inputs = ot.RandomVector(ot.Normal([7.0, 2.0], [1.0, 1.0]))
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), 0.0)
    >>> algo = otgprel.ActiveReliability(event)
    >>> algo.run()
    >>> round(algo.getResult().getReliabilityIndex(), 1)
    3.5
    """

    _DEFAULT_TARGET = 0.05

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._audits = 0

    def audit(self, callsNumber: int) -> ReliabilityResult:
        """Check the estimate with further real calls, without trusting the surrogate.

        The surrogate only says where to sample: half of the calls go where it expects failure,
        and half where it does not, so that a region wrongly called safe can be found. The upper
        end of the interval allows for a region that none of them hit.

        Parameters
        ----------
        callsNumber : int
            The calls to spend, at least 10. They count against the budget.

        Returns
        -------
        result : :class:`ReliabilityResult`
            The corrected estimate with its own interval. If it contradicts the study, it warns,
            and :meth:`run` goes on learning from the audit's calls.
        """
        count = checks.whole_number("callsNumber", callsNumber, least=10)
        findings = self._findings()
        rng = np.random.default_rng([findings.seed, self._audits, count])
        with own_threads():
            plan = plan_audit(findings.require_surrogate(), self._problem.dimension, count, rng)
        points, halt = self._problem.space.to_physical(plan.points), self._halt
        calls = self._call_all(points, AUDIT)
        self._audits, self._halt = self._audits + 1, halt
        assert self._target is not None
        corrected, agrees = audited(self._findings(), plan, calls, self._policy, self._target)
        if not agrees:
            self._revision += 1
            self._halt = "an audit contradicts the estimate: run again to learn from its calls"
        return ReliabilityResult(corrected)

    def _default_design_size(self) -> int:
        return max(8, self._problem.dimension + 3)

    def _default_models(self) -> list[list[Hyperparameters]]:
        return flexible_families(self._problem.dimension, self._problem.space.physical_axes)

    def _steps(self, study: Study) -> Steps:
        target, block = study.target, study.rules.block_size
        assert target is not None
        yield from study.start(self._default_design_size())
        learner, modes = Learner(study, target), HiddenModes(study.dimension, study.rng)
        first = learnt = len(study)
        probes, previous = study.points[:0], math.inf
        while True:
            yield from safeguards.seek_failure(study)
            estimate = study.record(learner.assess())
            current = estimate.relative(estimate.surrogate_variance)
            error, previous = max(current, _PERSISTENCE * previous), current
            done = learner.committee.is_tested and error < learner.allowance
            size = study.block_size
            if not study.rules.asynchronous:
                size *= max((1 + (len(study) - first) // _CALLS_PER_EXTRA_POINT) // size, 1)
            if block == 1 or not done:  # calls that only fill a block are not the study's need
                learnt = len(study) - len(probes)
            points = study.points[:0]
            if done or current < max(_PROBE_FROM * block**0.5, target):
                worth = _WORTH / max(learnt, _USUAL_CALLS)
                # Pieces hint at more pieces; and with few inputs, a few calls cover everything.
                if study.limits:  # the responses that could hide a mode are all in sight
                    worth *= 2.5
                elif learner.committee.finds_pieces or study.dimension <= safeguards.FEW_INPUTS:
                    worth /= 2.5
                points = modes.probes(
                    estimate.view, np.vstack([study.occupied, probes]), worth, size
                )
                probes = np.vstack([probes, points])
            if done and not len(points) and not study.is_awaiting(probes):
                final = study.record(learner.refine(error))
                if final.variation <= target:
                    safeguards.check_not_certain(final.view)
                    return safeguards.target_met(final, target)
            yield np.vstack([points, learner.choose(size - len(points))])
