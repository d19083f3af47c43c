"""The cheapest safe design: calls go where a cheaper one may be, and then to its probabilities."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.choice import Criterion
from otgprel.criteria.errors import Estimate, interval
from otgprel.designs.domain import Domain
from otgprel.designs.laws import Laws
from otgprel.designs.search import FINE, MeanCost, Search, Solution, Task, best_of
from otgprel.events.problem import Problem
from otgprel.findings.optimum import HOPE
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import Node
from otgprel.kriging.workload import SEARCH_GROWTH
from otgprel.questions.gauge import Gauge
from otgprel.questions.probability import Question
from otgprel.questions.progress import NotConverged, Progress
from otgprel.questions.vantage import SAME_DESIGN, DesignVantage
from otgprel.responses.committee import Committee, Member
from otgprel.responses.responses import Responses
from otgprel.sampling.densities import Sum

_STARTS = 4  # of the search that is made before stopping
_IDLE = 5.0  # a safety, beyond which an event is refitted only as the design grows
_SURELY_UNSAFE = 0.2  # of the shortfall, that hope may take away


@dataclass(frozen=True)
class Goal:
    domain: Domain
    laws: Laws
    allowed: Array
    tolerance: float
    has_mean_cost: bool

    def nodes(self, problem: Problem) -> list[Node]:
        """Of each event in the union of them all; then that of the expected cost, if any."""
        is_union = len(self.allowed) + self.has_mean_cost > 1
        return (
            list(problem.tree[1])
            if is_union and not isinstance(problem.tree, int)
            else [problem.tree]
        )


class Watch:
    """The models of one event, or of the cost, with a gauge at the best design and at the hoped."""

    def __init__(
        self, responses: Responses, laws: Laws, progress: Progress, rng: np.random.Generator
    ) -> None:
        self.responses, self.committee = responses, Committee(responses, rng, with_pieces=True)
        self.at_best, self.at_hope = (
            Gauge(self.committee, laws.dimension, progress, rng) for _ in range(2)
        )
        self.members, self._fitted_at, self._laws = list[Member](), 0, laws

    @property
    def likeliest(self) -> Surrogate:
        return self.members[0].surrogate

    def update(self, is_idle: bool) -> None:
        size = len(self.responses.design)
        if not is_idle or size >= SEARCH_GROWTH * self._fitted_at:
            self.members, self._fitted_at = self.committee.members(), size

    def at(self, design: Array) -> list[Member]:
        vantage = DesignVantage(self.responses, self._laws, design)
        return [replace(each, surrogate=vantage.of(each.surrogate)) for each in self.members]


class DesignQuestion(Question):
    """Its errors are relative to the allowed probabilities, so an idle event needs no accuracy."""

    needs_failure = False
    best: Solution
    hope: Solution
    estimates: dict[int, Estimate]

    def __init__(
        self, responses: Responses, progress: Progress, rng: np.random.Generator, goal: Goal
    ) -> None:
        self.responses, self.progress, self.rng, self.goal = responses, progress, rng, goal
        self.nodes = goal.nodes(responses.problem)
        if goal.has_mean_cost:
            responses.measure_last_freely()
        watches = [Watch(responses.only(node), goal.laws, progress, rng) for node in self.nodes]
        self.events, self._costs = watches[: len(goal.allowed)], watches[len(goal.allowed) :]
        for watch, allowed in zip(self.events, goal.allowed.tolist(), strict=True):
            watch.at_best.floor = allowed
        self.committee, self.gauge = watches[0].committee, watches[0].at_best
        self._searches: list[Search] = []
        self._idle, self._suspected = np.zeros((2, len(self.events)), bool)

    def assess(self) -> Estimate:
        self._solve(starts=0)
        return self._most_urgent()

    def most_exposed(self) -> tuple[Surrogate, float]:
        index = int(self.best.safeties.argmin())
        return self.events[index].at(self.best.design)[0].surrogate, float(self.goal.allowed[index])

    def vantage(self) -> DesignVantage:
        return DesignVantage(self.responses, self.goal.laws, self.best.design)

    def choose(self, count: int, criterion: Criterion) -> Array:
        return self.gauge.least_sure.surrogate.snapped(self.gauge.choose(count, criterion))

    def refine(self, error: float) -> Estimate:
        self._idle[:] = False
        self._solve(_STARTS)
        if self._gap > self.goal.tolerance or not self.best.is_safe:
            return self._most_urgent()
        self.best = self._polished(self._searches[0], self.best)
        self._check_idle_events()
        worst = self._most_urgent()
        if (
            self._gap > self.goal.tolerance
            or worst.relative(worst.surrogate_variance) > self.gauge.allowance
        ):
            return worst
        finals = []
        for index, rough in self.estimates.items():
            if rough.probability > 0.1 * self.goal.allowed[index]:
                own = max(
                    rough.relative(rough.surrogate_variance), error * (rough.view is worst.view)
                )
                self.estimates[index] = self.events[index].at_best.refine(own)
                finals.append(self._against_limit(index))
        return max(finals, key=lambda each: each.variation, default=worst)

    def conclude(self, final: Estimate) -> str:
        self.responses.best = self.responses.fit()
        if not self.best.is_safe:
            raise NotConverged(self._why_unsafe())
        return (
            f"an optimistic surrogate saves at most {max(self._gap, 0.0):.2%} of the cost, and the "
            f"probabilities at the design meet the target of {self.progress.aim:.2%}"
        )

    def cautious(self) -> Solution:
        """The best design that is safe with confidence; failing that, the nearest to it."""
        self._solve(_STARTS)
        search = Search(self.task, -HOPE, self.rng)
        found = self._polished(search, best_of(search, search.solved(self.best.design), _STARTS))
        return self._searches[0].judged(found.design, FINE) if self.best.is_safe else self.best

    def _solve(self, starts: int) -> None:
        for watch, is_idle in zip([*self.events, *self._costs], [*self._idle, False], strict=False):
            watch.update(is_idle and watch.committee is not self.committee)  # whose tests count
        # The aim is a little under the limit, so that the estimate's own error does not pass it.
        goal, surrogates = self.goal, [watch.likeliest for watch in self.events]
        aims = goal.allowed / (1.0 + min(self.progress.aim, 0.1))
        self.task = Task(goal.domain, goal.laws, surrogates, aims, *map(_mean_cost, self._costs))
        if not self._searches:
            self._searches = [Search(self.task, hope, self.rng) for hope in (0.0, HOPE)]
            self.best = self.hope = self._searches[0].judged(
                goal.domain.pool[len(goal.domain.pool) // 2]
            )
        mean, hoping = self._searches
        mean.task = hoping.task = self.task
        self.best = best_of(mean, mean.solved(self.best.design), starts)
        self.hope = best_of(hoping, hoping.solved(self.hope.design), starts)
        if np.max(np.abs(self.hope.design - self.best.design) / goal.domain.widths) > SAME_DESIGN:
            self.best = min(self.best, mean.solved(self.hope.design), key=lambda each: each.rank)
        if starts or self.best.rank < self.hope.rank:
            self.hope = min(self.hope, hoping.solved(self.best.design), key=lambda each: each.rank)
        self._idle = np.minimum(self.best.safeties, self.hope.safeties - self._doubts()) > _IDLE
        self._idle &= ~self._suspected
        costs = [each.cost if each.is_safe else np.nan for each in (self.best, self.hope)]
        self.progress.answers[self.progress.calls] = goal.domain.sign * np.array(costs)

    def _check_idle_events(self) -> None:
        """One that is safe only by its predicted margin, and not by its interval, is learnt too."""
        for index in np.flatnonzero(self._idle).tolist():
            watch = self.events[index]
            own = watch.at_best.assess(watch.at(self.best.design), search=True)
            if interval(own.probability, own.variance)[1] > self.goal.allowed[index]:
                self._idle[index], self._suspected[index] = False, True

    def _polished(self, search: Search, rough: Solution) -> Solution:
        """On large samples, which cover the modes that the gauges have found too."""
        for tail, watch in zip(search.tails, self.events, strict=True):
            if watch.at_best.density is not None:
                tail.density = Sum((tail.density, watch.at_best.density), np.full(2, 0.5))
        return search.solved(rough.design, FINE)

    @property
    def _gap(self) -> float:
        """The share of the cost that more calls may save."""
        if not self.best.is_safe:
            doubt = 1.0 - self.hope.shortfall / self.best.shortfall
            return math.inf if self.hope.is_safe else self.goal.tolerance * doubt / _SURELY_UNSAFE
        spread = 0.01 * np.std([self.goal.domain.cost(each) for each in self.goal.domain.pool[:32]])
        return (self.best.cost - self.hope.cost) / max(abs(self.best.cost), float(spread), 1e-300)

    def _doubts(self) -> Array:
        """By event, how much of its safety at the hoped design is only hope."""
        transport = self.goal.laws.transport(self.hope.design)
        return np.array(
            [
                np.mean(
                    np.subtract(
                        *(w.likeliest.quantile(transport(a.points), k) for k in (HOPE, 0.0))
                    )
                )
                / a.unit
                for w, a in zip(self.events, self.hope.anchors, strict=True)
            ]
        )

    def _most_urgent(self) -> Estimate:
        if self._gap > self.goal.tolerance or not self.best.is_safe:
            return self._on_hope()
        self.estimates = {}
        for index, watch in enumerate(self.events):
            if not self._idle[index]:
                self.estimates[index] = watch.at_best.assess(watch.at(self.best.design))
        if not self.estimates:  # the bounds alone decide
            return self._on_hope()
        errors = {
            at: (e := self._against_limit(at)).relative(e.surrogate_variance)
            for at in self.estimates
        }

        def urgency(at: int) -> tuple[bool, bool, float]:
            is_untested = self.best.safeties[at] < 1.0 and not self.events[at].committee.is_tested
            return errors[at] >= self.gauge.allowance, is_untested, errors[at]

        watch = self.events[index := max(errors, key=urgency)]
        self.committee, self.gauge = watch.committee, watch.at_best
        return self._against_limit(index)

    def _against_limit(self, index: int) -> Estimate:
        own, allowed = self.estimates[index], float(self.goal.allowed[index])
        excess = max(
            own.probability - allowed * (1.0 + 3.0 * own.relative(own.sampling_variance)), 0.0
        )
        variance = own.surrogate_variance + excess**2
        return Estimate(max(own.probability, allowed), own.sampling_variance, variance, own.view)

    def _on_hope(self) -> Estimate:
        """The gauge of what the hope most rests on. Its error stands for the share of the cost."""
        hope, doubts = self.hope, self._doubts()
        transport, index = (
            self.goal.laws.transport(hope.design),
            int(np.argmin(hope.safeties - doubts)),
        )
        watch, points = self.events[index], hope.anchors[index].points
        if self._costs and self.best.is_safe:
            usual = self.rng.standard_normal((200, self.goal.laws.dimension))
            own = [_mean_cost(self._costs[0])(transport(usual), each) for each in (0.0, HOPE)]
            if own[0] - own[1] > 0.5 * (self.best.cost - hope.cost):
                watch, points = self._costs[0], usual
        likeliest, *others = watch.at(hope.design)
        level = float(np.median(likeliest.surrogate.quantile(points, 0.0)))
        members = [Member(1.0, likeliest.surrogate.above(level))]
        members += [Member(0.0, each.surrogate.above(level)) for each in others if not each.weight]
        # With no cost left to save, any error will do, and only the model's tests are owed.
        watch.at_hope.floor = float(self._gap <= self.goal.tolerance)
        view = watch.at_hope.assess(members, search=True).view
        self.committee, self.gauge = watch.committee, watch.at_hope
        error = self.progress.aim * min(max(self._gap, 0.0) / self.goal.tolerance, 100.0)
        allowed = float(self.goal.allowed[index])
        return Estimate(allowed, 0.0, (error * allowed) ** 2, view)

    def _why_unsafe(self) -> str:
        failing = (
            np.flatnonzero(self.best.safeties < -1e-3)
            if self.best.safeties.min() < -1e-3
            else [int(self.best.safeties.argmin())]
        )
        named = " and ".join(
            f"event {index} ({self.responses.problem.describe(self.nodes[index])})"
            for index in failing
        )
        return (
            f"no design within the bounds is feasible: {named} cannot keep to the allowed "
            "probability. The result has the nearest design. Widen the bounds, or allow more"
        )


def _mean_cost(watch: Watch) -> MeanCost:
    reading, scale = watch.responses.reading, watch.responses.scales.item()
    finite = reading.margins[np.isfinite(reading.margins)]
    reach = np.array([finite.min(), finite.max()]) + 10.0 * np.ptp(finite) * np.array([-1.0, 1.0])
    low, high = np.clip(reach, *reading.plateaus()) / scale
    sign = watch.responses.problem.components[0].sign
    return MeanCost(watch.likeliest, sign * reading.origin, sign * scale, (low, high))
