"""The cheapest design whose events, by their surrogates, keep to their probabilities."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import qmc

from otgprel.arrays import Array
from otgprel.designs.domain import Domain
from otgprel.designs.laws import Laws
from otgprel.designs.tails import Anchor, Tail
from otgprel.events.inputs import reliability_index
from otgprel.kriging.surrogate import Surrogate

ROUGH, FINE = 1000, 30_000  # points of an importance sample
_PENALTY = 20.0  # in usual costs, for a probability that is e times too high
_MOST_ROUNDS, _MOST_ITERATIONS = 10, 25
_NEAR = 0.02  # of the bounds: a step over which a few points stand for the sample
_STEP = 1e-5
_SCREEN_POINTS = 16


@dataclass(frozen=True)
class MeanCost:
    """The part of the cost that is the mean of an output: `origin` plus `unit` times a margin."""

    surrogate: Surrogate
    origin: float
    unit: float
    ends: tuple[float, float]

    def __call__(self, points: Array, hope: float) -> float:
        margins = self.surrogate.margins(points, -hope * np.sign(self.unit))
        return self.origin + self.unit * float(np.clip(margins, *self.ends).mean())


@dataclass(frozen=True)
class Task:
    """One surrogate an event, over the cover, and the most probability that each may have."""

    domain: Domain
    laws: Laws
    surrogates: Sequence[Surrogate]
    probabilities: Array
    mean_cost: MeanCost | None = None


@dataclass(frozen=True)
class Solution:
    """`safeties` are, by event, the logarithm of the allowed probability over its own."""

    design: Array
    cost: float
    safeties: Array
    shortfall: float
    anchors: Sequence[Anchor]

    @property
    def is_safe(self) -> bool:
        return self.shortfall < 1e-3

    @property
    def rank(self) -> tuple[float, float]:
        return 0.0 if self.is_safe else self.shortfall, self.cost


Model = Callable[[Array], Solution]


class Search:
    """With `hope`, every margin is so many deviations safer than predicted, and the cost lower.

    Each round samples the events' levels at the design, and moves it by sequential quadratic
    programming on a few points of each, which are common to all the designs that it tries.
    """

    def __init__(self, task: Task, hope: float, rng: np.random.Generator) -> None:
        self.task, self._hope, self._rng = task, hope, rng
        self.tails = [Tail(each, task.laws.dimension, rng) for each in task.probabilities.tolist()]
        costs = np.array(list(map(task.domain.cost, task.domain.pool)))
        self._costs, self._tried = costs, np.zeros(len(costs))

    def solved(self, start: Array, size: int = ROUGH) -> Solution:
        """A step that the new sample finds clearly unsafe is made again, within a shorter reach."""
        model, reach = self._model(start, size), 1.0
        best = here = model(start)
        for _ in range(_MOST_ROUNDS):
            found = self._among_whole_numbers(model, here, reach)
            step = float(np.max(np.abs(found.design - here.design) / self.task.domain.widths))
            binding = np.minimum(found.safeties, here.safeties) < 1.0
            moved = np.abs(found.safeties - here.safeties)[binding].max(initial=0.0)
            if step < min(_NEAR, 0.9 * reach) and (moved < 1.0 or not found.is_safe):
                return found
            there = (sampled := self._model(found.design, size))(found.design)
            best = min(best, there, key=lambda each: each.rank)
            if there.shortfall > max(1.0, here.shortfall):
                reach = 0.4 * step
            else:
                model, here = sampled, there
        return best

    def judged(self, design: Array, size: int = ROUGH) -> Solution:
        return self._model(design, size)(design)

    def starts(self, best: Solution, count: int) -> list[Array]:
        """Designs of the pool that look safe and cheaper; then, up to `count`, the next best."""
        pool = self.task.domain.pool
        shortfalls = np.maximum(-self.screened(self._pool_points), 0.0).max(axis=1)
        costs = self._costs + [self._mean_cost(points) for points in self._pool_points]
        is_cheaper = (costs < best.cost) | (not best.is_safe)
        order = np.lexsort((costs, shortfalls * 2.0**self._tried, ~is_cheaper))
        is_sure = is_cheaper & (shortfalls == 0.0) & (self._tried < 2)
        chosen, taken = list[int](), [best.design]
        for index in [*np.flatnonzero(is_sure)[np.argsort(costs[is_sure])][:1], *order]:
            if len(chosen) >= max(count, is_sure.any()):
                break
            gap = np.abs((pool[index] - taken) / self.task.domain.widths).max(axis=1).min()
            if (is_sure[index] and not chosen) or gap > 0.2 * (not self.task.domain.is_whole.all()):
                chosen, taken = [*chosen, index], [*taken, pool[index]]
        self._tried[chosen] += 1
        return list(pool[chosen])

    def screened(self, points: Array) -> Array:
        """By design and event, a second-moment level in deviations, from its `scatter` points."""
        levels = []
        for surrogate, tail in zip(self.task.surrogates, self.tails, strict=True):
            margins = surrogate.quantile(points.reshape(-1, points.shape[2]), self._hope).reshape(
                len(points), -1
            )
            deviations = np.maximum(margins.std(axis=1), 1e-9)
            levels.append(margins.mean(axis=1) / deviations - reliability_index(tail.probability))
        return np.transpose(levels)

    def scatter(self, designs: Array) -> Array:
        """By design, a few points of its law."""
        points = _even_sample(self.task.laws.dimension, _SCREEN_POINTS)
        return np.array([self.task.laws.transport(design)(points) for design in designs])

    @cached_property
    def _pool_points(self) -> Array:
        return self.scatter(self.task.domain.pool)

    def _mean_cost(self, points: Array) -> float:
        return self.task.mean_cost(points, self._hope) if self.task.mean_cost else 0.0

    def _model(self, centre: Array, size: int) -> Model:
        task, transport = self.task, self.task.laws.transport(centre)

        def anchor(own: Surrogate, tail: Tail) -> Anchor:
            found = tail.anchor(lambda points: own.quantile(transport(points), self._hope), size)
            noise = float(np.median(own.noise_at(transport(found.points))))
            return found.with_noise(noise, tail.probability)

        anchors = [anchor(*pair) for pair in zip(task.surrogates, self.tails, strict=True)]
        usual = _even_sample(task.laws.dimension, size // 10 if task.mean_cost else 0)
        points = np.vstack([*(each.points for each in anchors), usual])
        ends = np.cumsum([len(each.points) for each in anchors])

        def at(design: Array) -> Solution:
            *own, rest = np.split(task.laws.transport(design)(points), ends)
            triples = zip(anchors, task.surrogates, own, strict=True)
            safeties = np.array([a.safety(each.quantile(x, self._hope)) for a, each, x in triples])
            shortfall = max(-safeties.min(), 0.0) + 1e6 * task.domain.breach(design)
            cost = task.domain.cost(design) + self._mean_cost(rest)
            return Solution(design, cost, safeties, shortfall, anchors)

        return at

    def _among_whole_numbers(self, model: Model, start: Solution, reach: float) -> Solution:
        """A pattern search, with steps of one variable and then trades between two."""
        domain, best = self.task.domain, self._among_reals(model, start, reach)
        axes, seen = (
            np.eye(len(domain.names))[domain.is_whole],
            {start.design[domain.is_whole].tobytes()},
        )
        trades = [a - n * b for a, b in itertools.permutations(axes, 2) for n in (1.0, 2.0)]
        strides = np.maximum(domain.widths // 8.0, 1.0)
        while len(axes):
            for move in (*axes, *-axes, *trades):
                design = domain.rounded(best.design + strides * move)
                is_within = np.all(np.abs(design - start.design) <= reach * domain.widths + 1e-9)
                if is_within and (mark := design[domain.is_whole].tobytes()) not in seen:
                    seen.add(mark)
                    if (other := self._among_reals(model, model(design), reach)).rank < best.rank:
                        best = other
                        break
            else:
                if strides[domain.is_whole].max() == 1.0:
                    break
                strides = np.maximum(strides // 2.0, 1.0)
        return best

    def _among_reals(self, model: Model, start: Solution, reach: float) -> Solution:
        """The last unknown is the shortfall, which has a price, so that some design is feasible."""
        domain = self.task.domain
        if not len(free := np.flatnonzero(~domain.is_whole & (domain.high > domain.low))):
            return start
        unit = max(abs(start.cost), float(self._costs.std()), 1e-300)
        # Far from safe, the safeties are thousands: as they are, they would swamp the cost.
        sizes = np.maximum(np.abs(start.safeties), 3.0)

        @cache
        def solution(ranks: tuple[float, ...]) -> Solution:
            design = start.design.copy()
            design[free] = domain.low[free] + domain.widths[free] * ranks
            return model(domain.rounded(design))

        def figures(x: Array) -> Array:
            found = solution(tuple(x[:-1].tolist()))
            first = found.cost / unit + _PENALTY * x[-1]
            return np.hstack([first, found.safeties / sizes + x[-1], *domain.rules(found.design)])

        def slopes(x: Array) -> Array:
            steps = np.where(x + _STEP > 1.0, -_STEP, _STEP)
            return (
                np.column_stack([figures(x + step) - figures(x) for step in np.diag(steps)]) / steps
            )

        ranks = ((start.design - domain.low) / domain.widths)[free]
        x = np.r_[ranks, max(-np.min(start.safeties / sizes), 0.0)]
        split = len(figures(x)) - len(domain.rules(start.design)[1])
        rules = [
            {
                "type": kind,
                "fun": lambda x, at=at: figures(x)[at],
                "jac": lambda x, at=at: slopes(x)[at],
            }
            for kind, at in (("ineq", slice(1, split)), ("eq", slice(split, None)))
            if len(figures(x)[at])
        ]
        x = minimize(
            lambda x: figures(x)[0],
            x,
            jac=lambda x: slopes(x)[0],
            method="SLSQP",
            bounds=[*np.clip([ranks - reach, ranks + reach], 0.0, 1.0).T, (0.0, np.inf)],
            constraints=rules,
            options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-5},
        ).x
        return min(
            start, solution(tuple(np.nan_to_num(x[:-1]).tolist())), key=lambda each: each.rank
        )


def best_of(search: Search, best: Solution, count: int) -> Solution:
    """After trying other starts."""
    return min([best, *map(search.solved, search.starts(best, count))], key=lambda each: each.rank)


def allowing(task: Task, factor: float) -> Task:
    return replace(task, probabilities=np.minimum(task.probabilities * factor, 0.45))


@cache
def _even_sample(dimension: int, count: int) -> Array:
    """Opposite pairs of Sobol points, with unit variances."""
    if not count:
        return np.empty((0, dimension))
    half = ndtri(qmc.Sobol(dimension, seed=0).random_base2(int(np.log2(count)) - 1) + 2.0**-31)
    return np.vstack([half, -half]) / np.sqrt(np.mean(half**2, axis=0))
