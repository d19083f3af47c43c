"""Every question and form of event, with every aid, driving and model, against closed forms."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from scipy.optimize import brentq
from scipy.special import ndtr

import otgprel
from otgprel.arrays import Array
from otgprel.benchmarks.post_processed import vectorised

QUESTIONS = "probability", "quantile", "exceedance", "fragility", "design"
FORMS = "threshold", "interval", "union", "intersection", "envelope", "nested"
AIDS = "none", "gradient", "coarse"
DRIVINGS = "run", "ask and tell", "asynchronous", "killed and resumed"
MODELS = "black box", "post-processed"

# Each output is one rising function of a linear form of the inputs a, b and c. The first form and
# the second are independent and standard normal.
_SLOPES = np.array([[0.8, 0.0, 0.6], [0.0, 1.0, 0.0], [0.0, -1.0, 0.0], [0.8, 0.0, 0.6]])
_SHIFTS = np.array([0.0, 0.0, -0.5, -1.0])
_WORST = {
    "threshold": (1, None),
    "union": (2, "max"),
    "intersection": (2, "min"),
    "envelope": (4, "max"),
}
_TAIL, _LEVELS, _HELD = 2e-3, (1.5, 2.2, 3.0), (0.0, 1.5)
_BLOCK, _KILLED_AT, _COARSE_COST = 3, 7, 0.05


class Cell(NamedTuple):
    question: str
    form: str
    aid: str
    driving: str
    model: str

    def __str__(self) -> str:
        return ", ".join(self)


# An interval or a nested event has no one level that a quantile or a curve could move.
CELLS = [
    cell
    for cell in itertools.starmap(Cell, itertools.product(QUESTIONS, FORMS, AIDS, DRIVINGS, MODELS))
    if cell.question in ("probability", "fragility", "design") or cell.form in _WORST
]


def covering() -> list[Cell]:
    """A few cells that have every pair of choices between them."""

    def pairs(cell: Cell) -> set[Any]:
        return set(itertools.combinations(cell, 2))

    left, chosen = set().union(*map(pairs, CELLS)), []
    while left:
        chosen.append(max(CELLS, key=lambda cell: len(pairs(cell) & left)))
        left -= pairs(chosen[-1])
    return chosen


def measure_cell(cell: Cell, seed: int) -> dict[str, Any]:
    """`error` is that of the worst probability; `counted` says that no run is lost or repeated."""
    runs: dict[str, list[tuple[float, ...]]] = {"fine": [], "coarse": []}
    with tempfile.TemporaryDirectory() as folder:
        if cell.driving == "killed and resumed":
            with suppress(KeyboardInterrupt):
                _algorithm(cell, seed, runs, Path(folder), _KILLED_AT)[0].run()
        algorithm, models = _algorithm(cell, seed, runs, Path(folder))
        if cell.driving == "ask and tell":
            _ask_and_tell(algorithm, models)
        else:
            algorithm.run()
        result = algorithm.getResult()
    counts = result.getCallsNumber(), result.getCoarseCallsNumber()
    errors, holds = _judged(cell, result)
    return {
        "calls": counts[0],
        "coarse": counts[1],
        "error": float(errors[np.abs(errors).argmax()]),
        "covered": float(np.mean(holds)),
        "converged": result.hasConverged(),
        "counted": all(
            n == len(own) == len(set(own)) for n, own in zip(counts, runs.values(), strict=True)
        ),
    }


def _response(scores: Any) -> Any:
    return 10.0 * np.exp(0.2 * scores) + 0.5 * np.sin(scores)


def _model(runs: list[tuple[float, ...]], bias: float, killed_at: int = 0) -> ot.Function:
    def scores(point: Any) -> Array:
        return (1.0 - bias) * _SLOPES @ np.array(point) + _SHIFTS

    def solver(point: Any) -> Array:
        _count(runs, point, killed_at)
        return np.array(_response(scores(point)) + 3.0 * bias)

    def gradient(point: Any) -> Array:
        return _SLOPES.T * (2.0 * np.exp(0.2 * scores(point)) + 0.5 * np.cos(scores(point)))

    model = ot.PythonFunction(3, len(_SHIFTS), solver, gradient=gradient)
    model.setInputDescription(["a", "b", "c"])
    return model


def _solver(runs: list[tuple[float, ...]], bias: float, killed_at: int = 0) -> ot.Function:
    """It lacks the input c, and gives functions of the other two that the formula undoes."""

    def solver(point: Any) -> list[float]:
        _count(runs, point, killed_at)
        return [np.exp(0.3 * (1.0 - bias) * point[0]) + bias, np.sinh(0.5 * point[1] + bias)]

    def gradient(point: Any) -> Array:
        return np.diag([0.3 * np.exp(0.3 * point[0]), 0.5 * np.cosh(0.5 * point[1])])

    model = ot.PythonFunction(2, 2, solver, gradient=gradient)
    model.setInputDescription(["a", "b"])
    model.setOutputDescription(["p", "q"])
    return model


def _post_processed(solver: ot.Function) -> ot.Function:
    def formula(table: Array) -> Array:
        p, q, c = table.T
        inputs = np.column_stack([np.log(np.maximum(p, 1e-9)) / 0.3, 2.0 * np.arcsinh(q), c])
        return np.array(_response(inputs @ _SLOPES.T + _SHIFTS))

    return otgprel.PostProcessedModel(
        ["a", "b", "c"], solver, vectorised(formula, ["p", "q", "c"], "y")
    )


def _count(runs: list[tuple[float, ...]], point: Any, killed_at: int) -> None:
    if len(runs) + 1 == killed_at:
        raise KeyboardInterrupt
    runs.append(tuple(point))


def _event(form: str, model: ot.Function, inputs: ot.RandomVector) -> ot.RandomVector:
    first, second = (ot.CompositeRandomVector(model.getMarginal(i), inputs) for i in range(2))

    def above(output: ot.RandomVector, score: float) -> ot.RandomVector:
        return ot.ThresholdEvent(output, ot.Greater(), _response(score))

    both = ot.IntersectionEvent([above(first, 1.5), above(second, 1.7)])
    envelope = otgprel.EnvelopeEvent(model, inputs, upper=_response(3.0))
    return {
        "threshold": above(first, 2.8),
        "interval": ot.DomainEvent(first, ot.Interval(_response(2.3), _response(3.0))),
        "union": ot.UnionEvent([above(first, 3.0), above(second, 2.8)]),
        "intersection": both,
        "envelope": envelope,
        "nested": ot.UnionEvent([both, envelope]),
    }[form]


def _probability(form: str, first: Callable[[float], float]) -> float:
    """Given the distribution function of the first linear form."""
    within = first(3.0) * (ndtr(3.0) - ndtr(-3.5))
    return {
        "threshold": 1.0 - first(2.8),
        "interval": first(3.0) - first(2.3),
        "union": 1.0 - first(3.0) * ndtr(2.8),
        "intersection": (1.0 - first(1.5)) * ndtr(-1.7),
        "envelope": 1.0 - within,
        "nested": 1.0 - within + (first(3.0) - first(1.5)) * (ndtr(3.0) - ndtr(1.7)),
    }[form]


def _exceedance(form: str, output: float) -> float:
    score = brentq(lambda each: _response(each) - output, -5.0, 20.0)
    return {
        "threshold": ndtr(-score),
        "union": 1.0 - ndtr(score) ** 2,
        "intersection": ndtr(-score) ** 2,
        "envelope": 1.0 - ndtr(score) * (ndtr(score) - ndtr(-score - 0.5)),
    }[form]


def _algorithm(
    cell: Cell, seed: int, runs: dict[str, Any], folder: Path, killed_at: int = 0
) -> tuple[Any, dict[str, ot.Function]]:
    make = _model if cell.model == "black box" else _solver
    models = {"fine": make(runs["fine"], 0.0, killed_at), "coarse": make(runs["coarse"], 0.1)}
    whole = models["fine"] if cell.model == "black box" else _post_processed(models["fine"])
    inputs = ot.RandomVector(ot.Normal(3))
    algorithm: Any
    if cell.question == "probability":
        algorithm = otgprel.ActiveReliability(_event(cell.form, whole, inputs))
    elif cell.question == "fragility":
        algorithm = otgprel.FragilityCurve(_event(cell.form, whole, inputs), "c", _HELD)
    elif cell.question == "design":  # the largest mean of a, which is zero
        problem = ot.OptimizationProblem(ot.SymbolicFunction(["mean"], ["10 - mean"]))
        problem.setBounds(ot.Interval(-2.0, 1.5))
        events, allowed = [_event(cell.form, whole, inputs)], [_probability(cell.form, ndtr)]
        algorithm = otgprel.ActiveOptimization(problem, _inputs_at, events, allowed)
    else:
        count, worst = _WORST[cell.form]
        output = ot.CompositeRandomVector(whole.getMarginal(list(range(count))), inputs)
        if cell.question == "quantile":
            algorithm = otgprel.ActiveQuantile(output, 1.0 - _TAIL, worst)
        else:
            levels = _response(np.array(_LEVELS))
            algorithm = otgprel.ExceedanceCurve(output, ot.Greater(), levels, worst)
    algorithm.setSeed(seed)
    algorithm.setShowProgress(False)
    algorithm.setMaximumCallsNumber(150)
    algorithm.setUseGradient(cell.aid == "gradient")
    algorithm.setCoarseModel(models["coarse"] if cell.aid == "coarse" else None, _COARSE_COST)
    algorithm.setBlockSize(_BLOCK if cell.driving == "asynchronous" else 1)
    algorithm.setAsynchronous(cell.driving == "asynchronous")
    algorithm.setJournal(folder / "journal")
    return algorithm, models


def _ask_and_tell(algorithm: Any, models: dict[str, ot.Function]) -> None:
    names = list(models["fine"].getOutputDescription())
    columns = [names.index(name) for name in algorithm.getOutputSample().getDescription()]
    while len(points := algorithm.ask()):
        model, own = (
            models[points.getName()],
            columns if points.getName() == "fine" else slice(None),
        )
        slopes = [np.array(model.gradient(point))[:, own] for point in points]
        algorithm.tell(
            points, np.array(model(points))[:, own], slopes if algorithm.getUseGradient() else None
        )


def _judged(cell: Cell, result: Any) -> tuple[Array, Array]:
    """The relative errors of the probabilities, and whether their intervals hold."""
    if cell.question == "quantile":
        tail, interval = partial(_exceedance, cell.form), result.getConfidenceInterval()
        ends = interval.getUpperBound()[0], interval.getLowerBound()[0]
        holds = result.hasConverged() and tail(ends[0]) <= _TAIL <= tail(ends[1])
        return np.array([tail(result.getQuantileEstimate()) / _TAIL - 1.0]), np.array([holds])
    if cell.question == "design":
        shift, own = 0.8 * result.getOptimalPoint()[0], result.getReliabilityResults()[0]
        true = _probability(cell.form, lambda score: float(ndtr(score - shift)))
        error = true / _probability(cell.form, ndtr) - 1.0
        return np.array([error]), np.array([own.getConfidenceInterval().contains([true])])
    if cell.question == "probability":
        truth = [_probability(cell.form, ndtr)]
        found, interval = [result.getProbabilityEstimate()], result.getConfidenceInterval()
    else:
        found, interval = result.getProbabilityEstimates(), result.getConfidenceIntervals()
        truth = [
            _probability(cell.form, partial(_given, value))
            if cell.question == "fragility"
            else _exceedance(cell.form, value)
            for value in result.getGrid()
        ]
    low, high = np.array(interval.getLowerBound()), np.array(interval.getUpperBound())
    return np.divide(found, truth) - 1.0, (low <= truth) & (truth <= high)


def _inputs_at(design: ot.Point) -> ot.Distribution:
    return ot.Normal([design[0], 0.0, 0.0], [1.0] * 3)


def _given(held: float, score: float) -> float:
    return float(ndtr((score - 0.6 * held) / 0.8))
