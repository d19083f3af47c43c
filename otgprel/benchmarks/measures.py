"""One run of a benchmark row, and what is measured on it. Only here is the true model consulted."""

from __future__ import annotations

import math
import time
import warnings
from typing import Any

import numpy as np
import openturns as ot
from threadpoolctl import threadpool_limits

import otgprel
from otgprel.arrays import Array, Mask
from otgprel.benchmarks.ablation import without
from otgprel.benchmarks.aids import COARSE_COST, coarse_model, with_gradient
from otgprel.benchmarks.catalogue import getProblem
from otgprel.benchmarks.cluster import simulate
from otgprel.benchmarks.combinations import Cell, measure_cell
from otgprel.benchmarks.design import DESIGNS
from otgprel.benchmarks.design_runs import measure_design
from otgprel.benchmarks.peers.host import PEERS, measure_peer
from otgprel.benchmarks.problem import BenchmarkProblem
from otgprel.benchmarks.questions import algorithm_for, held_derivatives, judged
from otgprel.benchmarks.simulation import true_findings
from otgprel.benchmarks.suites import COMBINATION, FAMILIES, QUESTIONS, Row
from otgprel.findings.findings import Findings
from otgprel.loop.algorithm import Algorithm
from otgprel.plans.forecast import calls_to_come

_CHECK_POINTS = 400_000
_REVISION = 0.2  # deviations


def measure(row: Row, seed: int) -> dict[str, Any]:
    if row.method in PEERS:
        return measure_peer(row.method, row.problem, seed, **row.keywords)
    if row.method == COMBINATION:
        return measure_cell(Cell(*row.problem.split(", ")), seed)
    if row.problem in DESIGNS:
        return measure_design(row.problem, row.method, seed)
    problem, kinds = _problem(row.problem, seed)
    if is_question := row.method in QUESTIONS:
        algorithm: Any = algorithm_for(row.method, row.problem)
    else:
        event = problem.getEvent()
        event = with_gradient(event) if row.settings.get("UseGradient") else event
        algorithm = getattr(otgprel, row.method)(event, **row.keywords)
    if row.coarse:
        algorithm.setCoarseModel(coarse_model(row.coarse, problem.getEvent()), COARSE_COST)
    for name, value in (row.settings | {"Seed": seed, "ShowProgress": False}).items():
        getattr(algorithm, f"set{name}")(value)
    if row.extra == "settling":
        algorithm.setInitialDesign(_thesis_design(seed))
    rounds: list[None] = []
    algorithm.setStopCallback(lambda: rounds.append(None))  # asked once before each block
    start = time.process_time()
    with threadpool_limits(1), without(row.without):
        extra = simulate(algorithm, seed) if row.extra == "workers" else []
        algorithm.run()
        findings = algorithm._findings()
        seconds = time.process_time() - start
        if row.extra in _EXTRAS:
            extra = _EXTRAS[row.extra](algorithm, findings)
        if row.extra == "derivatives":
            extra = held_derivatives(row.problem, findings)
        verdict = judged(row.method, row.problem, findings) if is_question else {}
    low, high = findings.interval()
    return {
        "calls": findings.calls,
        "coarse": findings.coarse_calls,
        "rounds": len(rounds),
        "error": findings.probability / problem.getProbability() - 1.0,
        "covered": bool(low <= problem.getProbability() <= high),
        "converged": bool(findings.converged),
        "seconds": seconds,
        "extra": extra,
        "kinds": kinds,
        "search": findings.coverage,
        "forecast": _forecasts_held(findings, algorithm._rules().target or 0.05),
    } | verdict


def _forecasts_held(findings: Findings, target: float) -> float:
    """The share of the steps whose range of further calls was right. None is, without an end."""
    steps = findings.history[:-1][findings.history[:-1, 1] > 0.0].tolist()
    held = []
    for calls, probability, *variances in steps * findings.converged:
        fewest, most = calls_to_come(calls, sum(variances) ** 0.5 / probability, target)
        held.append(fewest <= findings.calls - calls <= most)
    return float(np.mean(held or 0.0))


def _problem(name: str, seed: int) -> tuple[BenchmarkProblem, list[str]]:
    """A drawn problem is a new one for each seed, and comes with its shape and its blemish."""
    if name not in FAMILIES:
        return getProblem(name), []
    found = FAMILIES[name](seed)
    problem = BenchmarkProblem(name, found.event(), found.reference, "drawn")
    return problem, [found.shape, found.blemish]


def _thesis_design(seed: int) -> Array:
    """Ten points of a maximin Latin hypercube on [-6, 6]^2 (Li 2012, section 3.5.2)."""
    rng = np.random.default_rng(seed)
    cells = rng.permuted(np.tile(np.arange(10.0)[:, None], (10_000, 1, 2)), axis=1)
    designs = 1.2 * (cells + rng.random(cells.shape)) - 6.0
    gaps = np.linalg.norm(designs[:, :, None] - designs[:, None], axis=-1) + 99.0 * np.eye(10)
    return designs[gaps.min(axis=(1, 2)).argmax()]


def _truly_failing(findings: Findings, points: Array) -> Mask:
    problem = findings.problem
    physical = ot.Sample(problem.space.to_physical(points))
    outputs = np.hstack([np.array(function(physical)) for function in problem.functions])
    return problem.fails(outputs)


def _settling(algorithm: Algorithm, findings: Findings) -> list[float]:
    """Added calls after which the estimate stays within 10, 3 and 1 % of the population's value."""
    assert algorithm._replay is not None and algorithm._replay.study.progress.estimate is not None
    population = algorithm._replay.study.progress.estimate.view.population
    calls, estimates = findings.history[:, :2].T
    errors = np.abs(estimates / _truly_failing(findings, population.points).mean() - 1.0)
    return [
        float(np.max(calls[errors >= within], initial=9.0)) - 9.0 for within in (0.1, 0.03, 0.01)
    ]


def _verdicts(findings: Findings) -> tuple[Array, Mask, Mask]:
    points = np.random.default_rng(0).standard_normal((_CHECK_POINTS, findings.problem.dimension))
    return (
        points,
        _truly_failing(findings, points),
        findings.require_surrogate().predict(points)[0] <= 0.0,
    )


def _misclassified(algorithm: Algorithm, findings: Findings) -> list[float]:
    """The misclassified mass, in percent of the failure probability."""
    _, true, predicted = _verdicts(findings)
    return [100.0 * float(np.sum(true != predicted) / true.sum())]


def _branches(algorithm: Algorithm, findings: Findings) -> list[float]:
    """Of the failure in the worst-found quadrant of the plane, the percentage that is predicted."""
    points, true, predicted = _verdicts(findings)
    quadrant = np.floor(np.arctan2(*points[true].T) / (0.5 * math.pi))
    return [
        100.0 * min(float(predicted[true][quadrant == each].mean()) for each in np.unique(quadrant))
    ]


def _revised(algorithm: Algorithm, findings: Findings) -> list[float]:
    """Once a mean has moved: the new calls over a new study's, and whether the interval holds."""
    law = findings.problem.space.distribution
    laws = [law.getMarginal(index) for index in range(law.getDimension())]
    moved = findings.seed % len(laws)
    laws[moved] = laws[moved] + _REVISION * laws[moved].getStandardDeviation()[0]
    problem, results = findings.problem.rebuilt(ot.JointDistribution(laws, law.getCopula())), []
    for earlier in (otgprel.ReliabilityResult(findings), None):
        study = otgprel.ActiveReliability(problem.event)
        study.setSeed(findings.seed + 1)
        study.setShowProgress(False)
        study.setMaximumCoefficientOfVariation(algorithm.getMaximumCoefficientOfVariation() or 0.0)
        if earlier is not None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of points that a moved bound leaves out
                study.setInitialDesign(earlier)
        study.run()
        results.append(study.getResult())
    holds = results[0].getConfidenceInterval().contains([true_findings(problem).probability])
    return [100.0 * results[0].getCallsNumber() / results[1].getCallsNumber(), 100.0 * holds]


_EXTRAS = {
    "revised": _revised,
    "settling": _settling,
    "misclassified": _misclassified,
    "branches": _branches,
}
