"""One run on a design problem: by `ActiveOptimization`, or by a double loop on FORM."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np
import openturns as ot
from scipy.optimize import minimize
from scipy.special import ndtri

from otgprel.arrays import Array
from otgprel.benchmarks.design import DESIGNS, DesignProblem
from otgprel.benchmarks.peers import guest
from otgprel.benchmarks.peers.host import interpreter, run_guest
from otgprel.events.inputs import InputSpace

DOUBLE_LOOP, DAKOTA = "ot.FORM in a loop", "Dakota"
_BUDGET, _SECONDS, _MEMORY = 200, 240, 4 * 2**30


def measure_design(name: str, method: str, seed: int) -> dict[str, Any]:
    """`error` is that of the cost, and `ratio` the largest true probability over its limit."""
    problem, start, intervals = DESIGNS[name], time.process_time(), []
    if method == "ActiveOptimization":
        algorithm = problem.algorithm()
        algorithm.setSeed(seed)
        algorithm.setShowProgress(False)
        algorithm.setMaximumCallsNumber(_BUDGET)
        algorithm.run()
        result = algorithm.getResult()
        design, calls, converged = (
            list(result.getOptimalPoint()),
            result.getCallsNumber(),
            result.hasConverged(),
        )
        intervals = [each.getConfidenceInterval() for each in result.getReliabilityResults()]
    else:
        model = _Counted(problem)
        ranks = (_by_form if method == DOUBLE_LOOP else _by_dakota)(model)
        design, calls, converged = (
            model.design(ranks if ranks is not None else model.middle),
            len(model.points),
            ranks is not None,
        )
    run: dict[str, Any] = {
        "calls": calls,
        "converged": converged,
        "seconds": time.process_time() - start,
    }
    run |= problem.judged(design)
    # A probability that is far under its limit is judged only if its interval leaves out zero.
    pairs = zip(intervals, run["true"], strict=False)
    holds = [each.contains([true]) for each, true in pairs if true or each.getLowerBound()[0]]
    return run | {"covered": float(np.mean(holds)) if holds else 0.0}


class _Counted:
    """The problem over the unit cube of designs and the standard space, with its distinct calls.

    FORM takes each mode of a system by itself.
    """

    def __init__(self, problem: DesignProblem) -> None:
        self.problem, self.points = problem, set[bytes]()
        self.middle, self.index = (
            np.full(len(problem.optimum), 0.5),
            -float(ndtri(problem.probability)),
        )
        self._space = lru_cache(maxsize=4)(lambda *design: InputSpace(problem.inputs(*design)))
        space = self._space(*self.design(self.middle))
        self.dimension, self._units = space.dimension, np.abs(problem.table(space.medians[None])[0])
        self.modes = len(self._units)

    def design(self, ranks: Any) -> list[float]:
        low, high = np.array(self.problem.bounds, dtype=float)
        return list((low + np.clip(ranks, 0.0, 1.0) * (high - low)).tolist())

    def cost(self, ranks: Any) -> float:
        costs = [self.problem.cost(*self.design(each)) for each in (ranks, self.middle)]
        return costs[0] / abs(costs[1])

    def rules(self, ranks: Any) -> list[float]:
        return self.problem.rules(*self.design(ranks)) if self.problem.rules else []

    def margins(self, ranks: Any, points: Array, mode: int | slice = slice(None)) -> Array:
        physical = self._space(*self.design(ranks)).to_physical(points)
        self.points.update(row.tobytes() for row in physical)
        with np.errstate(all="ignore"):
            return (self.problem.table(physical) / self._units)[:, mode]


def _by_form(model: _Counted) -> Array:
    def slack(ranks: Array) -> list[float]:
        margins = (partial(model.margins, ranks, mode=mode) for mode in range(model.modes))
        return [_form_index(each, model.dimension) - model.index for each in margins] + model.rules(
            ranks
        )

    settings = {
        "bounds": [(0.0, 1.0)] * len(model.middle),
        "options": {"eps": 1e-3, "ftol": 1e-4, "maxiter": 30},
    }
    rules = [{"type": "ineq", "fun": slack}]
    return np.array(
        minimize(model.cost, model.middle, method="SLSQP", constraints=rules, **settings).x
    )


def _form_index(margin: Callable[[Array], Array], dimension: int) -> float:
    """By `ot.FORM`; where that fails, as far from failure, by the slope at the origin."""
    model = ot.PythonFunction(dimension, 1, func_sample=lambda u: margin(np.array(u))[:, None])
    model.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-4, model.getEvaluation()))
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(dimension)))
    origin, solver = [0.0] * dimension, ot.AbdoRackwitz()
    central = model(origin)[0]
    first = central / max(float(np.linalg.norm(model.gradient(origin))), 1e-300)
    solver.setStartingPoint(origin)
    solver.setMaximumIterationNumber(20)
    solver.setMaximumAbsoluteError(1e-3)
    solver.setMaximumRelativeError(1e-3)
    solver.setMaximumResidualError(1e-3)
    solver.setMaximumConstraintError(1e-4 * abs(central) + 1e-12)
    with suppress(RuntimeError, TypeError):
        if abs(first) < 7.0:
            form = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
            form.run()
            return float(np.copysign(form.getResult().getHasoferReliabilityIndex(), central))
    return float(first)


def _by_dakota(model: _Counted) -> Array | None:
    count, python = len(model.middle), interpreter(DAKOTA)
    assert python is not None

    def response(point: list[float]) -> list[float]:
        ranks, margins = point[:count], model.margins(point[:count], np.array([point[count:]]))
        return [model.cost(ranks), *model.rules(ranks), *np.nan_to_num(margins[0]).tolist()]

    sizes = [count, len(model.rules(model.middle)), model.modes]
    task = guest.Task("dakota_design", model.dimension, model.index, 0, 0, _SECONDS, _MEMORY, sizes)
    answer = run_guest(python, task, response)
    return np.array(answer["design"]) if "design" in answer else None
