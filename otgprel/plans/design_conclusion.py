"""From a design study, finished or not, to its optimum and the findings of each event there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import openturns as ot

from otgprel.criteria.errors import unexamined
from otgprel.findings.diagnosis import fitness_warnings
from otgprel.findings.findings import Findings
from otgprel.findings.optimum import Optimum
from otgprel.findings.other_laws import rebased, transported
from otgprel.kriging.composed import ComposedKriging
from otgprel.kriging.surrogate import Surrogate
from otgprel.plans.conclusion import call_warnings, why_unfounded
from otgprel.plans.study import Study
from otgprel.questions.design import DesignQuestion, Goal, Watch
from otgprel.questions.doubts import unproven_part, unseen_probability
from otgprel.questions.gauge import Gauge
from otgprel.runs.calls import Call

_VOUCHED = 1e-3  # of the allowed probability: the calls say nothing of a smaller one
_UNTESTED = 0.5  # the least relative error of a model that no call has tested


def no_optimum(goal: Goal, blank: Findings) -> Optimum:
    domain = goal.domain
    design, bounds = domain.pool[len(domain.pool) // 2], np.array([domain.low, domain.high])
    events = [blank] * len(goal.allowed)
    return Optimum(
        domain.names, bounds, design, np.nan, np.nan, goal.allowed, events, np.empty((0, 3)), None
    )


def optimum_of(
    study: Study, blank: Findings, calls: list[Call], converged: bool
) -> tuple[Findings, Optimum]:
    question = study.question
    assert isinstance(question, DesignQuestion)
    goal, best = question.goal, question.best if converged else question.cautious()
    law, rng = goal.laws.at(best.design), np.random.default_rng(len(study.design))
    events = [
        _of_event(question, index, law, blank, converged, rng) for index in range(len(goal.allowed))
    ]
    history = [(made, *row) for made, row in sorted(study.progress.answers.items())]
    optimum = replace(
        no_optimum(goal, blank),
        design=best.design,
        value=goal.domain.sign * best.cost,
        hope=goal.domain.sign * min(question.hope.cost, best.cost),
        events=events,
        history=np.reshape(history, (-1, 3)),
        task=question.task,
    )
    avoided = max(
        sum(each.unexamined) if each.surrogate and each.surrogate.avoided else 0.0
        for each in events
    )
    warnings = [each for event in events for each in event.warnings]
    whole = replace(
        blank,
        surrogate=study.fit(),
        scales=study.responses.scales,
        warnings=tuple(dict.fromkeys([*warnings, *call_warnings(study, calls, avoided)])),
    )
    return whole, optimum


def _of_event(
    question: DesignQuestion,
    index: int,
    law: ot.Distribution,
    blank: Findings,
    converged: bool,
    rng: np.random.Generator,
) -> Findings:
    watch, allowed = question.events[index], float(question.goal.allowed[index])
    problem, columns = blank.problem.part(question.nodes[index], law)
    learnt = problem.rebuilt(question.goal.laws.cover)
    members = [
        replace(
            each,
            surrogate=transported(
                rebased(_renumbered(each.surrogate), learnt), learnt.space, problem.space
            ),
        )
        for each in watch.members
    ]
    progress = question.progress
    gauge = Gauge(watch.committee, problem.dimension, progress, rng)
    estimate = gauge.assess(members)
    if estimate.probability > _VOUCHED * allowed:
        estimate = gauge.refine(estimate.relative(estimate.surrogate_variance))
    probability, variance = min(estimate.probability, 1.0), estimate.surrogate_variance
    if not converged or estimate.variation > 1.5 * progress.aim:  # it was not learnt for itself
        variance += (gauge.cautious_probability - probability) ** 2
        variance = max(
            variance,
            (_UNTESTED * min(probability, 1.0 - probability)) ** 2
            * (not watch.committee.is_tested),
        )
    avoided, floor = unexamined(estimate, problem.dimension, rng), _VOUCHED * allowed
    if not converged:
        avoided = max(avoided[0], unproven_part(probability, variance)), avoided[1]
    is_nearest = index == question.best.safeties.argmin()  # the others need no call that fails
    if why := not converged and is_nearest and why_unfounded(watch.likeliest, watch.responses):
        design = watch.responses.design
        calls = problem.space.to_standard(design.space.to_physical(design.points[design.valid]))
        avoided = probability, max(avoided[1], unseen_probability(calls, rng))
    figures = probability, estimate.sampling_variance, min(variance, 0.25)
    return replace(
        blank,
        problem=problem,
        values=blank.values[:, columns],
        probability=probability,
        sampling_variance=figures[1],
        surrogate_variance=figures[2],
        history=np.array([[len(watch.responses.design), *figures]]),
        failure_points=estimate.view.failure_points(rng),
        surrogate=members[0].surrogate,
        scales=watch.responses.scales,
        unexamined=(probability, max(avoided[1], floor)) if probability < floor else avoided,
        warnings=_warnings(watch) + ((why,) if why else ()),
    )


def _renumbered(surrogate: Surrogate) -> Surrogate:
    """A formula's readings are now those of one event alone."""
    parts = [
        replace(each, component=index) if isinstance(each, ComposedKriging) else each
        for index, each in enumerate(surrogate.components)
    ]
    return replace(surrogate, components=tuple(parts))


def _warnings(watch: Watch) -> tuple[str, ...]:
    responses = watch.responses
    pairs = zip(responses.parts, responses.problem.output_names, strict=True)
    own = [each for part, name in pairs for each in part.warnings(name)]
    return *own, *fitness_warnings(watch.likeliest, responses.problem)
