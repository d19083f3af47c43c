"""The design variables: their bounds, their cheap cost and rules, and a pool that covers them."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy.optimize import minimize
from scipy.stats import qmc

from otgprel.arrays import Array
from otgprel.coupling.internals import Portable

_POOL, _MOST_LISTED, _FEWEST_LAWFUL = 128, 512, 32
_SLACK = 1e-6  # of a rule's spread over the pool


class Domain:
    """`cost` is to be least, so it is minus the objective of a maximisation."""

    def __init__(self, problem: Any) -> None:
        if not isinstance(problem, ot.OptimizationProblem | ot.OptimizationProblemImplementation):
            raise TypeError(f"expected an ot.OptimizationProblem, not a {type(problem).__name__}")
        self._objective = problem.getObjective()
        if (count := self._objective.getOutputDimension()) != 1:
            raise ValueError(f"the objective must have one output, and it has {count}")
        self.names = list(self._objective.getInputDescription())
        self.sign = 1.0 if problem.isMinimization() else -1.0
        self._rules = [
            problem.getInequalityConstraint() if problem.hasInequalityConstraint() else None,
            problem.getEqualityConstraint() if problem.hasEqualityConstraint() else None,
        ]
        kinds = np.array(list(problem.getVariablesType()) or [0] * len(self.names))
        self.is_whole = kinds != ot.OptimizationProblemImplementation.CONTINUOUS
        self.low, self.high = _bounds(problem, self.names, kinds)
        self.widths = np.where(self.high > self.low, self.high - self.low, 1.0)
        costs = np.array(list(map(self.cost, self.pool)))
        for design in self.pool[~np.isfinite(costs)]:
            raise ValueError(f"the objective has no value at {self.label(design)}")

    def __getstate__(self) -> dict[str, Any]:
        rules = [each and Portable(each) for each in self._rules]
        return vars(self) | {"_objective": Portable(self._objective), "_rules": rules}

    def recipe(self) -> tuple[Any, ...]:
        """What `problem_from` takes, once it is pickled and opened."""
        functions = [each and Portable(each) for each in (self._objective, *self._rules)]
        return (
            functions,
            self.sign > 0.0,
            self.is_whole.tolist(),
            self.low.tolist(),
            self.high.tolist(),
        )

    def label(self, design: Array) -> str:
        pairs = zip(self.names, design.tolist(), strict=True)
        return "(" + ", ".join(f"{name} = {value:.6g}" for name, value in pairs) + ")"

    def cost(self, design: Array) -> float:
        return self.sign * float(self._objective(design.tolist())[0])

    def rules(self, design: Array) -> tuple[Array, Array]:
        """Those that must be at least zero, and those that must be zero; each over its spread."""
        inequalities, equalities = self._raw_rules(design)
        return inequalities / self._spreads[0], equalities / self._spreads[1]

    def breach(self, design: Array) -> float:
        inequalities, equalities = self.rules(design)
        return max(float(np.max(np.r_[-inequalities, np.abs(equalities), 0.0])) - _SLACK, 0.0)

    def rounded(self, designs: Array) -> Array:
        return np.clip(np.where(self.is_whole, np.rint(designs), designs), self.low, self.high)

    @cached_property
    def spread(self) -> Array:
        """Designs all over the bounds, whatever the cost and the rules."""
        counts = np.where(self.is_whole, self.high - self.low + 1.0, np.inf)
        if math.prod(counts.tolist()) <= _MOST_LISTED:
            return np.array(list(itertools.product(*map(np.arange, self.low, self.high + 1.0))))
        ranks = qmc.Sobol(len(self.names), scramble=False).random(_POOL)
        ranks = np.clip(1.1 * np.vstack([ranks, np.ones(len(self.names))]) - 0.05, 0.0, 1.0)
        return self.rounded(self.low + ranks * (self.high - self.low))

    @cached_property
    def pool(self) -> Array:
        """Designs that keep to the rules: others may be ones that the solver cannot mesh."""
        lawful = [design for design in self.spread if not self.breach(design)]
        if len(lawful) < _FEWEST_LAWFUL and not self.is_whole.all():
            moved = map(self._made_lawful, self.spread[: 2 * _FEWEST_LAWFUL])
            lawful += [design for design in moved if not self.breach(design)]
        if not lawful:
            raise ValueError("no design was found within the bounds that meets the constraints")
        return np.unique(lawful, axis=0)

    def _made_lawful(self, design: Array) -> Array:
        free = ~self.is_whole & (self.high > self.low)

        def at(steps: Array) -> Array:
            return self.rounded(design + free * steps * self.widths)

        ends = np.column_stack([self.low - design, self.high - design]) / self.widths[:, None]
        rules = [
            {"type": kind, "fun": lambda steps, index=index: self.rules(at(steps))[index]}
            for index, kind in enumerate(("ineq", "eq"))
            if self._rules[index] is not None
        ]
        found = minimize(
            lambda x: x @ x, 0.0 * design, method="SLSQP", bounds=ends, constraints=rules
        )
        return at(found.x)

    def _raw_rules(self, design: Array) -> list[Array]:
        return [np.array([] if each is None else each(design.tolist())) for each in self._rules]

    @cached_property
    def _spreads(self) -> list[Array]:
        tables = zip(*map(self._raw_rules, self.spread), strict=True)
        return [np.where((spread := np.std(each, axis=0)) > 0.0, spread, 1.0) for each in tables]


def problem_from(
    functions: list[Any], is_least: bool, is_whole: list[bool], low: list[float], high: list[float]
) -> ot.OptimizationProblem:
    problem, kinds = ot.OptimizationProblem(functions[0]), ot.OptimizationProblemImplementation
    problem.setMinimization(is_least)
    problem.setBounds(ot.Interval(low, high))
    problem.setVariablesType([kinds.INTEGER if each else kinds.CONTINUOUS for each in is_whole])
    if functions[1] is not None:
        problem.setInequalityConstraint(functions[1])
    if functions[2] is not None:
        problem.setEqualityConstraint(functions[2])
    return problem


def _bounds(problem: Any, names: list[str], kinds: Array) -> tuple[Array, Array]:
    low, high = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    if problem.hasBounds():
        bounds = problem.getBounds()
        low = np.where(list(bounds.getFiniteLowerBound()), bounds.getLowerBound(), low)
        high = np.where(list(bounds.getFiniteUpperBound()), bounds.getUpperBound(), high)
    is_binary = kinds == ot.OptimizationProblemImplementation.BINARY
    low, high = (
        np.where(is_binary, np.maximum(low, 0.0), low),
        np.where(is_binary, np.minimum(high, 1.0), high),
    )
    if lacking := [
        names[index] for index in np.flatnonzero(~(np.abs([low, high]) < 1e300).all(axis=0))
    ]:
        raise ValueError(f"the design variables {lacking} need finite bounds: use setBounds")
    is_whole = kinds != ot.OptimizationProblemImplementation.CONTINUOUS
    low, high = np.where(is_whole, np.ceil(low), low), np.where(is_whole, np.floor(high), high)
    if empty := [names[index] for index in np.flatnonzero(low > high)]:
        raise ValueError(f"the design variables {empty} have no value within their bounds")
    return low, high
