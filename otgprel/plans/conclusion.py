"""From a study, finished or not, to its findings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.choice import CAUTION
from otgprel.criteria.errors import Estimate, interval, outlook, unexamined
from otgprel.events.problem import Problem
from otgprel.findings.coverage import search_coverage
from otgprel.findings.diagnosis import fitness_warnings
from otgprel.findings.findings import Findings
from otgprel.kriging.surrogate import Surrogate
from otgprel.plans.safeguards import unconfirmed_failure
from otgprel.plans.study import Study
from otgprel.questions.doubts import (
    UNSEEN,
    denied_failures,
    unproven_part,
    unseen_probability,
    unsettled,
)
from otgprel.questions.progress import History
from otgprel.responses.aids import aid_warnings
from otgprel.responses.reading import FEWEST_VALUES
from otgprel.responses.responses import Responses
from otgprel.runs.calls import REPEATED, VOID, Call
from otgprel.sampling.particles import SMALLEST_PROBABILITY

INFINITY_ADVICE = "If an infinite output is a true value, call setAcceptInfinity(True)."

_UNCONFIRMED = (
    "No call has failed where most of the predicted failure lies, so the estimate may be far too "
    "high. If the output spans decades, take its logarithm."
)

_UNSEEN = "No call has failed. The interval ends at the probability that could lie between them."
_BETWEEN = "The interval ends at the probability that could lie between the calls."
_DENIED = f"The surrogate takes the failed calls for noise. {_BETWEEN}"
_FLAT = f"Most calls show only that they are safe, as on a plateau. {_BETWEEN}"


def unjudged(problem: Problem, calls: list[Call]) -> Findings:
    """The calls, and no estimate."""
    good, solver = [call for call in calls if call.outputs is not None], problem.solver
    failed = [call for call in calls if call.outputs is None and call.role != VOID]
    inputs = np.reshape([call.point for call in good], (-1, len(problem.input_names)))
    outputs = np.reshape(np.array([call.outputs for call in good]), (-1, len(solver.output_names)))
    return Findings(
        problem,
        probability=0.5,
        sampling_variance=0.0,
        surrogate_variance=0.25,
        inputs=inputs,
        values=solver.values(inputs, outputs),
        failed_inputs=np.reshape([call.point for call in failed], (-1, inputs.shape[1])),
        causes=tuple(call.error for call in failed),
        history=np.empty((0, 4)),
        stages=np.empty((0, 3)),
        failure_points=np.empty((0, problem.dimension)),
        surrogate=None,
        scales=np.ones(len(problem.components)),
        warnings=("Too few calls succeeded to say anything: the interval is [0, 1].",),
    )


def conclude(study: Study, calls: list[Call], history: History, converged: bool) -> Findings:
    """The findings, without a draw from the study's generator: the method may go on later."""
    problem, stages = study.responses.problem, np.reshape(study.progress.stages, (-1, 3))
    blank = replace(unjudged(problem, calls), history=_rows(history), stages=stages)
    if study.design.valid.sum() < FEWEST_VALUES:
        return blank
    rng = np.random.default_rng(len(study.design))
    estimate = study.progress.estimate or outlook(study.fit(), study.dimension, rng)
    estimate = _with_floor(estimate, study)
    if not converged:
        estimate = _unproven(unsettled(estimate, _rows(history), study.progress.calls), study, rng)
    warnings = list(study.progress.warnings)
    if not converged and len(unconfirmed_failure(study, estimate.view)):
        variance = max(estimate.surrogate_variance, min(estimate.probability**2, 0.25))
        estimate = replace(estimate, surrogate_variance=variance)
        warnings.append(_UNCONFIRMED)
    surrogate, avoided = estimate.view.surrogate, unexamined(estimate, study.dimension, rng)
    unproven = 0.0 if converged else unproven_part(estimate.probability, estimate.variance)
    unseen = 0.0
    if not converged and (why := why_unfounded(surrogate, study.responses)):
        unproven = estimate.probability
        unseen = unseen_probability(study.design.points[study.design.valid], rng)
        unseen = max(unseen - interval(estimate.probability, estimate.variance)[1], 0.0)
        warnings += [why] * (_UNCONFIRMED not in warnings)
    figures = (
        min(estimate.probability, 1.0),
        estimate.sampling_variance,
        estimate.surrogate_variance,
    )
    for component, name in zip(study.responses.parts, problem.output_names, strict=True):
        warnings += component.warnings(name)
    warnings += fitness_warnings(surrogate, problem)
    warnings += aid_warnings(study.responses, surrogate) + call_warnings(study, calls, sum(avoided))
    return replace(
        blank,
        probability=figures[0],
        sampling_variance=figures[1],
        surrogate_variance=figures[2],
        history=_rows(history | {study.progress.calls: figures}),
        failure_points=estimate.view.failure_points(rng),
        surrogate=surrogate,
        scales=study.responses.scales,
        unexamined=(max(avoided[0], unproven), max(avoided[1], unseen)),
        warnings=tuple(warnings),
        coverage=search_coverage(problem, surrogate, figures[0], study.design.points),
    )


def call_warnings(study: Study, calls: list[Call], avoided: float) -> list[str]:
    warnings = []
    if failed := sum(call.outputs is None and call.role != VOID for call in calls):
        warnings.append(_failed_calls_warning(failed, study.rules.policy, avoided))
    if repeated := sum(call.error == REPEATED for call in calls):
        warnings.append(
            f"{repeated} calls repeat others, as the event's components could not share a run. "
            "Make them the marginals of one function, whose Python object holds plain data only."
        )
    if any(call.outputs is None and call.infinite is not None for call in calls):
        warnings.append(f"Infinite outputs were taken for failed calls. {INFINITY_ADVICE}")
    return warnings


def _unproven(estimate: Estimate, study: Study, rng: np.random.Generator) -> Estimate:
    """No surer than the target; and the interval reaches what a cautious surrogate expects."""
    least = study.progress.aim * min(estimate.probability, 1.0 - estimate.probability)
    cautious = outlook(estimate.view.surrogate.inflated(CAUTION), study.dimension, rng).view
    gap = (cautious.expected - estimate.probability) / 1.96
    return replace(estimate, surrogate_variance=max(estimate.surrogate_variance, least**2) + gap**2)


def why_unfounded(surrogate: Surrogate, responses: Responses) -> str | None:
    """A warning, if the calls give the surrogate too little to rule out failure between them."""
    if not responses.has_seen_failure():
        return _UNSEEN
    for reading in filter(None, (part.reading for part in responses.parts)):
        if np.mean(~reading.measured & (reading.margins > 0.0)) > 0.75:
            return _FLAT
    return _DENIED if len(denied_failures(surrogate, responses.design.points)) else None


def _with_floor(estimate: Estimate, study: Study) -> Estimate:
    """A population all on one side has no sample variance, yet proves only so much."""
    view = estimate.view
    all_fail = view.failing.sum() == len(view.population)
    if view.failing.any() and not all_fail:
        return estimate
    monte_carlo = view.population.log_weights is None
    deviation = UNSEEN / 2.0  # in points, for a 95 % bound
    floor = deviation / len(view.population) if monte_carlo else SMALLEST_PROBABILITY
    if study.responses.is_constant() or not (all_fail or study.responses.has_seen_failure()):
        floor = deviation / len(study.design)  # such a surrogate knows only the calls themselves
    return replace(estimate, sampling_variance=max(estimate.sampling_variance, floor**2))


def _failed_calls_warning(count: int, policy: str, unexamined: float) -> str:
    consequence = {
        "raise": "",
        "skip": f" The interval is widened by the probability of their region, {unexamined:.3g}."
        if unexamined
        else " A call beside each succeeded, so they are taken for chance crashes.",
        "failure": " Their region is counted as failed.",
    }[policy]
    return f"{count} call{'s' * (count > 1)} failed.{consequence}"


def _rows(history: History) -> Array:
    return np.reshape([(calls, *history[calls]) for calls in sorted(history)], (-1, 4))
