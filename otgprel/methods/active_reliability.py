"""The default method. docs/methods/active-reliability.md says what each ingredient buys."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import Array, own_threads
from otgprel.coupling.calls import AUDIT
from otgprel.criteria.errors import Estimate
from otgprel.kriging.likelihood import Hyperparameters
from otgprel.kriging.models import flexible_families
from otgprel.learning import safeguards
from otgprel.learning.audit import audited, plan_audit
from otgprel.learning.committee import Committee
from otgprel.learning.study import SEARCH_RADIUS, NotConverged, Steps, Study
from otgprel.loop.algorithm import Algorithm
from otgprel.result import ReliabilityResult
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.particles import SMALLEST_PROBABILITY
from otgprel.sampling.population import Classification, classify

_WARINESS = 2.0  # factor on the deviations when choosing calls
_STEPS_BETWEEN_SEARCHES = 6
_PERSISTENCE = 0.65  # of the previous step's error: one lucky dip does not end a study
_SAMPLING_SHARE = 0.25  # of the target; it leaves 97 % of it to the surrogate
_LEAST_ERROR = 0.25  # of the target; the checks do not vouch for much less than was asked
_MOST_POINTS, _MOST_NUMBERS = 4_000_000, 40_000_000
_PROBE_FROM = 0.08  # the surrogate's variation at which the known regions are roughly learnt
_PROBE_RATE = 0.3
_MOST_CROSSING_CHECKS = 12
_VAIN_STEPS = 30


class ActiveReliability(Algorithm):
    r"""The recommended method: it needs no knowledge of the failure region's size or shape.

    Three kriging models, weighed by their evidence and rescaled by their errors on new calls,
    give the estimate and its error. Each call is the one expected to reduce that error most, and
    a few more look for failure regions that the surrogate does not suspect.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        The failure event, or a nested :class:`openturns.UnionEvent` or
        :class:`openturns.IntersectionEvent` of such events, with one surrogate each.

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

        The surrogate only says where to sample: 60 % of the calls go where it expects failure,
        and 40 % where it does not, so that a region wrongly called safe can be found.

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
        outputs = self._call_all(points, AUDIT)
        self._audits, self._halt = self._audits + 1, halt
        assert self._target is not None
        corrected, agrees = audited(self._findings(), plan, outputs, self._policy, self._target)
        if not agrees:
            self._revision += 1
            self._halt = "an audit contradicts the estimate: run again to learn from its calls"
        return ReliabilityResult(corrected)

    def _default_design_size(self) -> int:
        return max(8, self._problem.dimension + 3)

    def _default_models(self) -> list[list[Hyperparameters]]:
        return flexible_families(self._problem.dimension, self._problem.space.physical_axes)

    def _steps(self, study: Study) -> Steps:
        target, size = study.target, study.block_size
        assert target is not None
        yield from study.start(self._default_design_size())
        yield from safeguards.seek_failure(study)
        learner, sceptic, previous = _Learner(study, target), _Sceptic(study), math.inf
        while True:
            estimate = study.record(learner.assess())
            sceptic.check_possible(estimate)
            current = estimate.relative(estimate.surrogate_variance)
            error, previous = max(current, _PERSISTENCE * previous), current
            done = learner.committee.is_tested and error < learner.allowance
            points = study.points[:0]
            if done or current < max(_PROBE_FROM * size**0.5, target):
                points = sceptic.calls(estimate.view, done, learner.committee.finds_pieces)
            if done and not len(points):
                final = study.record(learner.refine(max(error, _LEAST_ERROR * target)))
                if final.variation <= target:
                    safeguards.check_not_certain(final.view)
                    return safeguards.target_met(final, target)
            yield np.vstack([points, learner.choose(size - len(points))])


class _Learner:
    """The committee and the sampler at work: the estimate, its error, and the next calls.

    The teacher is the member that contributes most to the error. Calls are chosen for it.
    `allowance` is the part of the target that the sampling error leaves to the surrogate.
    """

    def __init__(self, study: Study, target: float) -> None:
        self._study, self._target = study, target
        self.committee = Committee(study, with_pieces=True)
        self.allowance = target * math.sqrt(1.0 - _SAMPLING_SHARE**2)
        size = int(np.clip(180.0 / target, 6000, 50_000))
        self._sampler = AdaptiveSampler(study.dimension, study.rng, size)
        self._assessments = 0

    def assess(self) -> Estimate:
        members = self.committee.members()
        search = self._assessments % _STEPS_BETWEEN_SEARCHES == 0
        self._assessments += 1
        surrogates = [member.surrogate.inflated(_WARINESS) for member in members]
        wary = self._sampler.follow(*surrogates, search=search)
        views = [view.inflated(1.0 / _WARINESS) for view in wary]
        errors = self.committee.squared_errors(members, views)
        self._teacher, self._leader = wary[int(errors.argmax())], views[0]
        return Estimate.plug_in(self._leader, float(errors.sum()))

    def refine(self, error: float) -> Estimate:
        """The estimate on a population large enough for the target, with this surrogate error."""
        surrogate, wanted = self._leader.surrogate, _SAMPLING_SHARE * self._target
        most = min(_MOST_POINTS, _MOST_NUMBERS // self._study.dimension)
        view = self._sampler.follow(surrogate, search=True)[0]
        for _ in range(3):
            variance = view.sampling_variance(view.failing) / max(view.plug_in, 1e-150) ** 2
            size = int(np.clip(1.2 * len(view.population) * variance / wanted**2, 20_000, most))
            view = classify(surrogate, self._sampler.draw(size))
            estimate = Estimate.plug_in(view, (error * view.plug_in) ** 2)
            sampling = estimate.relative(estimate.sampling_variance)
            if sampling <= 1.2 * wanted or size == most:
                break
        if size == most and sampling > 0.9 * self._target:
            raise NotConverged(
                f"{most} points, the limit, leave a sampling error of {sampling:.1%}: "
                "loosen the target"
            )
        left = max(self._target**2 - sampling**2, 0.15 * self._target**2)
        self.allowance = min(self.allowance, math.sqrt(left))
        return estimate

    def choose(self, count: int) -> Array:
        """The calls that most reduce the teacher's variance of the probability."""
        view = self._teacher
        if count == 0 or not len(view.members):
            return self._study.spread(count, SEARCH_RADIUS)
        return safeguards.most_informative(view, count, self._study.rng)


class _Sceptic:
    """The calls that test a surrogate instead of improving it."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._probes = self._crossings = self._vain_steps = 0

    def check_possible(self, estimate: Estimate) -> None:
        vain = estimate.probability < SMALLEST_PROBABILITY
        self._vain_steps = self._vain_steps + 1 if vain else 0
        hopeless = estimate.view.expected < SMALLEST_PROBABILITY
        if self._vain_steps > (3 if hopeless else _VAIN_STEPS):
            raise NotConverged(safeguards.IMPOSSIBLE)

    def calls(self, view: Classification, done: bool, has_pieces: bool) -> Array:
        """At most a block: probes for missed regions and, once `done`, checks of the known ones."""
        study, size = self._study, self._study.block_size
        owed = self._probes_due(has_pieces) - self._probes
        points = safeguards.probes(study, view, size if done and owed > 0 else min(owed, size))
        self._probes += len(points)
        if done:
            points = np.vstack([points, safeguards.spot_checks(study, view, size - len(points))])
        if done and not len(points) and self._crossings < _MOST_CROSSING_CHECKS:
            points = safeguards.crossing_checks(study, view, size)
            self._crossings += len(points)
        return points

    def _probes_due(self, has_pieces: bool) -> int:
        """One, and more if the margin proves rough or in pieces: those are the ones that hide some.

        A study that would end in very few calls spends the difference on probes too.
        """
        dimension, learning = self._study.dimension, len(self._study) - self._probes
        roughness = learning + 3 * dimension if has_pieces else learning - (3 * dimension + 8)
        return max(1 + int(_PROBE_RATE * max(roughness, 0)), 2 * dimension + 4 - learning)
