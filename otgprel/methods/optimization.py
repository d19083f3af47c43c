"""Design optimisation under reliability constraints. Its question is in questions/design.py."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.designs.domain import Domain
from otgprel.designs.laws import Laws
from otgprel.events.problem import Problem, joined
from otgprel.findings.account import Account, criterion
from otgprel.findings.curve import OUT_OF_REACH
from otgprel.findings.findings import Findings
from otgprel.loop.lane import Lane
from otgprel.loop.notes import Latest
from otgprel.loop.questions import QuestionMethod, threshold_event
from otgprel.loop.replay import Replay
from otgprel.loop.sources import Source
from otgprel.plans.conclusion import unjudged
from otgprel.plans.design_conclusion import no_optimum, optimum_of
from otgprel.plans.study import FINE, Rules, Study
from otgprel.questions.design import DesignQuestion, Goal
from otgprel.questions.progress import History, Progress
from otgprel.responses.responses import Responses
from otgprel.result import DesignResult

_SHARED = "method", "seed", "calls", "coarse_calls", "duration", "converged", "reason"


class ActiveOptimization(QuestionMethod[DesignQuestion]):
    """The cheapest design whose failure events keep to their probabilities.

    One surrogate covers the inputs' values at all designs. It is refined only where an optimistic
    reading of it puts a cheaper design, and then for the probabilities at the best one. These come
    from sampling, and not from FORM.

    Parameters
    ----------
    problem : :class:`openturns.OptimizationProblem`
        Over the design variables: a cheap objective, bounds, and any cheap constraints. Integer
        and binary variables are honoured.
    inputs : callable
        From a design, an :class:`openturns.Point`, to the :class:`openturns.Distribution` of the
        model's inputs. A design variable may be a mean, any other parameter, or a Dirac's value.
    events : sequence of events
        Of any form, on one solver. The laws that they were built with are not used.
    probabilities : sequence of float
        The most that each event may have.

    Examples
    --------
    >>> import openturns as ot
    >>> import otgprel
    >>> model = ot.SymbolicFunction(["strength", "load"], ["strength - load"])
    >>> def inputs(design):
    ...     return ot.Normal([design[0], 2.0], [0.3, 0.4])
    >>> margin = ot.CompositeRandomVector(model, ot.RandomVector(inputs([3.0])))
    >>> problem = ot.OptimizationProblem(ot.SymbolicFunction(["mean"], ["mean"]))
    >>> problem.setBounds(ot.Interval(1.0, 6.0))
    >>> event = ot.ThresholdEvent(margin, ot.Less(), 0.0)
    >>> algo = otgprel.ActiveOptimization(problem, inputs, [event], [0.00135])
    >>> algo.run()
    >>> round(algo.getResult().getOptimalPoint()[0], 1)
    3.5
    """

    def __init__(self, problem: Any, inputs: Any, events: Any, probabilities: Any) -> None:
        is_one = isinstance(events, ot.RandomVector | ot.RandomVectorImplementation)
        self._events = [Problem(each) for each in ([events] if is_one else events)]
        allowed = checks.table("probabilities", np.atleast_1d(probabilities), 1).ravel()
        if len(allowed) != len(self._events) or not len(allowed):
            raise ValueError(
                f"there are {len(self._events)} events and {len(allowed)} probabilities: "
                "give one probability an event, and at least one event"
            )
        if not np.all((allowed >= OUT_OF_REACH) & (allowed <= 0.5)):
            raise ValueError(f"the probabilities must be from 1e-12 to 0.5, not {allowed.tolist()}")
        domain = Domain(problem)
        laws = Laws(inputs, domain, len(self._events[0].input_names))
        self._goal = Goal(domain, laws, allowed, 0.01, False)
        super().__init__(joined(self._events, laws.cover))

    def setExpectedCost(self, output: Any) -> None:
        """Add to the objective the mean of an output of the same solver, such as a repair cost.

        Each call then has that output as its last, so set it before the journal and the aids.
        """
        own = Problem(threshold_event(output, ot.Greater(), None))
        problem = joined([*self._events, own], self._goal.laws.cover).as_run()
        if problem.identity() != self._problem.identity():
            if self._log.calls or self._log.journal or self._given() or self._coarse:
                raise ValueError(
                    "the expected cost adds an output to each call: set it before any call, "
                    "journal, initial design or coarse model"
                )
            self._sources = {FINE: Source(problem)}
            self._log.accept_infinity(self._accept_infinity)
        for source in self._sources.values():
            source.problem = problem
        self._problem, self._goal = problem, replace(self._goal, has_mean_cost=True)
        self._revision += 1

    def setCostTolerance(self, tolerance: float) -> None:
        """Set the share of the cost that more calls may still be able to save at the end."""
        self._goal = replace(
            self._goal, tolerance=checks.positive("the cost tolerance", tolerance, below=1.0)
        )
        self._revision += 1

    def getCostTolerance(self) -> float:
        """That share; 0.01 by default."""
        return self._goal.tolerance

    def getResult(self) -> DesignResult:  # type: ignore[override]
        """The result of all the calls so far, whether the study has converged or not."""
        findings = self._findings()
        return DesignResult(findings if findings.optimum else self._unanswered(findings))

    def _question(self, study: Study) -> DesignQuestion:
        return DesignQuestion(study.responses, study.progress, study.rng, self._goal)

    def _asked(self) -> str:
        return f"Best design in {', '.join(self._goal.domain.names)}"

    def _latest(self, progress: Progress) -> Latest:
        value, hope = next(reversed(progress.answers.values()))
        return "cost", value, min(value, hope), max(value, hope)

    def _account(self) -> Account:
        problem, goal, account = self._learnt(), self._goal, super()._account()
        pairs = enumerate(zip(goal.nodes(problem), goal.allowed.tolist(), strict=False))
        for index in goal.laws.moving:
            account["inputs"][index][1:] = "it depends on the design", "", "", "", ""
        account["settings"].insert(2, ["Cost tolerance", f"{goal.tolerance:.2%}"])
        lines = [
            f"Event {at} is when {criterion(problem, node)}, with {most:.4g} allowed."
            for at, (node, most) in pairs
        ]
        return account | {"criterion": lines, "dependence": ""}

    def _responses(self, problem: Problem, rules: Rules, lanes: list[Lane]) -> Responses:
        for lane in lanes:
            lane.design.region = self._goal.laws
        return super()._responses(problem, rules, lanes)

    def _conclude(self, replay: Replay, history: History, converged: bool) -> Findings:
        study = self._questioned(replay, converged).study
        calls = self._runs(study.responses.problem)
        blank = unjudged(study.responses.problem, calls)
        if study.question is None:
            return self._unanswered(blank)
        findings, optimum = optimum_of(study, blank, calls, converged)
        return replace(findings, optimum=optimum)

    def _unanswered(self, findings: Findings) -> Findings:
        return replace(findings, optimum=no_optimum(self._goal, findings))

    def _ended(self, findings: Findings, converged: bool, reason: str) -> Findings:
        """A region where calls fail, at any event, denies the whole its convergence."""
        if (optimum := findings.optimum) is None:
            return super()._ended(findings, converged, reason)
        for each, allowed in zip(optimum.events, optimum.allowed, strict=True):
            own = each.ended("", 0, 0, 0.0, converged, reason)
            if converged and not own.converged and sum(each.unexamined) > 0.1 * allowed:
                converged, reason = False, own.reason
        whole = super()._ended(findings, converged, reason)
        shared = {name: getattr(whole, name) for name in _SHARED}
        account = {key: whole.account[key] for key in ("settings", "solver", "files")}
        events = [replace(each, **shared, account=account) for each in optimum.events]
        return replace(whole, optimum=replace(optimum, events=events))
