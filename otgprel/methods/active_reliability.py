"""The default method for one probability, and its audit. Its plan is in plans/default.py."""

from __future__ import annotations

from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import own_threads
from otgprel.loop.default import DefaultMethod
from otgprel.plans.audit import audited, plan_audit
from otgprel.plans.forecast import calls_to_come
from otgprel.questions.progress import USUAL_TARGET, Progress
from otgprel.result import ReliabilityResult
from otgprel.runs.calls import AUDIT


class ActiveReliability(DefaultMethod):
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
        values = self._call_all(points, AUDIT)
        self._audits, self._halt = self._audits + 1, halt
        target = self._rules().target or USUAL_TARGET
        corrected, agrees = audited(self._findings(), plan, values, self._policy, target)
        if not agrees:
            self._revision += 1
            self._halt = "an audit contradicts the estimate: run again to learn from its calls"
        return ReliabilityResult(corrected)

    def _forecast(self, error: float, progress: Progress) -> tuple[int, int]:
        return calls_to_come(progress.calls, error, progress.aim)
