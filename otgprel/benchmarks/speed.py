"""The library's time and memory, as ratios to plain OpenTURNS code run beside it on one thread."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
from loky import ProcessPoolExecutor

import otgprel
from otgprel.arrays import Array
from otgprel.benchmarks.catalogue import getProblem
from otgprel.benchmarks.literature import PAPERS
from otgprel.benchmarks.measures import measure
from otgprel.benchmarks.runner import ONE_THREAD
from otgprel.benchmarks.suites import SUITES
from otgprel.benchmarks.tables import markdown
from otgprel.events.problem import Problem
from otgprel.kriging.bridge import quiet_openturns
from otgprel.kriging.fitting import fit
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.models import starting_kernel
from otgprel.loop.algorithm import Algorithm

_POPULATION, _DESIGN, _SEED = 100_000, 12, 2000


def report() -> str:
    lines = [_alone(_step_ratio, name) for name in ("four-branch-6", "oscillator")]
    lines.append(_alone(_fit_ratio))
    lines += _alone(_study_ratios)
    (small, little), (large, memory) = (_alone(_large_population, size) for size in (10**6, 10**7))
    lines.append(
        [
            "AKMCS, oscillator, 1e7 against 1e6 points",
            f"{large:.1f} s, {memory:.2f} GB",
            f"{small:.1f} s, {little:.2f} GB",
            f"{large / small:.1f} times the time",
        ]
    )
    seconds, memory = _alone(_large_design)
    lines.append(
        [
            "ActiveReliability, 1000 given points, 50 inputs",
            f"{seconds:.1f} s, {memory:.2f} GB",
            "",
            "",
        ]
    )
    scalar = _alone(_envelope, 0)[0]
    for count in (1000, 10_000):
        seconds, memory, calls = _alone(_envelope, count)
        lines.append(
            [
                f"ActiveReliability, {count} outputs, 10 inputs, {calls} calls",
                f"{seconds:.1f} s, {memory:.2f} GB",
                f"{scalar:.1f} s on truss",
                f"{seconds / scalar:.1f} times the time",
            ]
        )
    steps, memory = _alone(_many_gradients)
    lines.append(
        [
            "ActiveReliability, 40 calls with gradients of 200 inputs",
            f"at most {max(steps):.1f} s a step, {memory:.2f} GB",
            "",
            "",
        ]
    )
    return markdown(["measure", "otgprel", "against", "ratio"], lines)


def _alone(task: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, env=ONE_THREAD) as pool:
        return pool.submit(task, *arguments).result()


def _timed(task: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    value = task()
    return time.process_time() - start, value


def _seconds_to_result(algorithm: Algorithm) -> float:
    return _timed(algorithm.run)[0] + _timed(algorithm.getResult)[0]


def _peak_gigabytes() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux counts kilobytes


def _openturns_fit(points: Array, values: Array) -> ot.GaussianProcessFitterResult:
    dimension = points.shape[1]
    model, basis = (
        ot.MaternModel([1.0] * dimension, 2.5),
        ot.ConstantBasisFactory(dimension).build(),
    )
    with quiet_openturns():
        fitter = ot.GaussianProcessFitter(points, values[:, None], model, basis)
        fitter.run()
    return fitter.getResult()


def _baseline_step(points: Array, values: Array, population: ot.Sample) -> int:
    """One step of a plain AK-MCS loop on OpenTURNS's kriging: the index of the next point."""
    regression = ot.GaussianProcessRegression(_openturns_fit(points, values))
    regression.run()
    posterior = ot.GaussianProcessConditionalCovariance(regression.getResult())
    mean = np.ravel(posterior.getConditionalMean(population))
    variance = np.ravel(posterior.getConditionalMarginalVariance(population))
    return int(np.argmin(np.abs(mean) / np.sqrt(np.maximum(variance, 1e-300))))


def _baseline(name: str, calls: int) -> list[float]:
    """The seconds of each step of the plain loop, up to this many calls."""
    problem, rng = Problem(getProblem(name).getEvent()), np.random.default_rng(_SEED)
    population = rng.standard_normal((_POPULATION, problem.dimension))
    points, sample, steps = (
        2.0 * rng.standard_normal((_DESIGN, problem.dimension)),
        ot.Sample(population),
        [],
    )
    while len(points) < calls:
        values = np.ravel(problem.functions[0](problem.space.to_physical(points)))
        start = time.process_time()
        index = _baseline_step(points, values, sample)
        steps.append(time.process_time() - start)
        points = np.vstack([points, population[index]])
        sample[index] = [0.0] * problem.dimension  # it is not a candidate again
    return steps


def _step_ratio(name: str) -> list[str]:
    algorithm = otgprel.AKMCS(getProblem(name).getEvent(), populationSize=_POPULATION)
    algorithm.setSeed(_SEED)
    algorithm.setInitialDesignSize(_DESIGN)
    algorithm.setMaximumCoefficientOfVariation(0.1)  # so that the population does not grow
    seconds, _ = _timed(algorithm.run)
    calls = algorithm.getCallsNumber()
    ours, theirs = seconds / (calls - _DESIGN), float(np.mean(_baseline(name, calls)))
    return [
        f"AKMCS, {name}, per added point up to {calls}",
        f"{ours:.3f} s",
        f"{theirs:.2f} s",
        f"{theirs / ours:.0f} times faster",
    ]


def _fit_ratio() -> list[str]:
    points = np.random.default_rng(_SEED).standard_normal((300, 20))
    values = np.sin(points / np.arange(1, 21)).sum(axis=1) + 0.2 * points[:, 0] * points[:, 1]
    start = Hyperparameters(starting_kernel(2.5, 20), method="ML")
    ours, (model, _) = _timed(lambda: fit(start, points, values))
    theirs, result = _timed(lambda: _openturns_fit(points, values))
    rival = Hyperparameters(
        RadialKernel(2.5, np.array(result.getCovarianceModel().getScale())), method="ML"
    )
    gain = rival.condition(points, values).deviance() - model.condition(points, values).deviance()
    return [
        "fit, 300 points, 20 inputs",
        f"{ours:.2f} s",
        f"{theirs:.1f} s",
        f"{theirs / ours:.0f} times faster, log-likelihood {gain:+.1f}",
    ]


def _study_ratios() -> list[list[str]]:
    """The slowest study of each class, in steps of the baseline at 100 points."""
    rng, problem = np.random.default_rng(_SEED), Problem(getProblem("oscillator").getEvent())
    points, population = (
        2.0 * rng.standard_normal((100, 6)),
        ot.Sample(rng.standard_normal((_POPULATION, 6))),
    )
    values = np.ravel(problem.functions[0](problem.space.to_physical(points)))
    step = float(
        np.median([_timed(lambda: _baseline_step(points, values, population))[0] for _ in range(3)])
    )
    slowest: dict[str, tuple[float, str]] = {}
    for row in [*(row for row in SUITES["default"] if row.problem in PAPERS), *SUITES["published"]]:
        run = measure(row, _SEED)["seconds"], row.problem
        slowest[row.method] = max(slowest.get(row.method, run), run)
    return [
        [
            f"{method}, slowest study ({name})",
            f"{seconds:.1f} s",
            f"{step:.2f} s a step",
            f"{seconds / step:.1f} steps",
        ]
        for method, (seconds, name) in slowest.items()
    ]


def _large_population(size: int) -> tuple[float, float]:
    algorithm = otgprel.AKMCS(getProblem("oscillator").getEvent(), populationSize=size)
    algorithm.setSeed(_SEED)
    algorithm.setMaximumCallsNumber(60)  # the same calls at both sizes; U would ask more of 1e7
    return _seconds_to_result(algorithm), _peak_gigabytes()


def _large_design() -> tuple[float, float]:
    event = getProblem("nearly-linear-50").getEvent()
    points = np.random.default_rng(_SEED).standard_normal((1000, 50))
    algorithm = otgprel.ActiveReliability(event)
    algorithm.setSeed(_SEED)
    algorithm.setInitialDesign(points, event.getFunction()(points))
    algorithm.setMaximumCallsNumber(10)
    return _seconds_to_result(algorithm), _peak_gigabytes()


def _envelope(count: int) -> tuple[float, float, int]:
    """A log-normal field at `count` places; with none, the scalar truss."""
    event = getProblem("truss").getEvent()
    if count:
        places = np.linspace(0.0, 1.0, count)
        modes = (
            0.12
            * np.cos(np.pi * np.outer(np.arange(10), places))
            / np.arange(1, 11)[:, None] ** 0.7
        )
        shape = 1.0 - 0.3 * np.cos(3.0 * np.pi * places) ** 2
        model = ot.PythonFunction(10, count, lambda x: shape * np.exp(np.array(x) @ modes))
        event = otgprel.EnvelopeEvent(model, ot.Normal(10), upper=1.65)
    algorithm = otgprel.ActiveReliability(event)
    algorithm.setSeed(_SEED)
    algorithm.setMaximumCoefficientOfVariation(0.03)
    return _seconds_to_result(algorithm), _peak_gigabytes(), algorithm.getCallsNumber()


def _many_gradients() -> tuple[Array, float]:
    """The mean of a wavy log-normal field of 200 terms, with no target to end the study early."""
    modes = np.random.default_rng(_SEED).standard_normal((30, 200)) / np.arange(1, 201) ** 0.5
    modes[:, 0] += 1.5

    def value(point: ot.Point) -> list[float]:
        field = modes @ point
        return [float(np.mean(np.exp(0.2 * field) + 0.2 * np.sin(field)))]

    def gradient(point: ot.Point) -> Array:
        field = modes @ point
        return np.array((np.exp(0.2 * field) + np.cos(field)) @ modes / 150.0)[:, None]

    model = ot.PythonFunction(200, 1, value, gradient=gradient)
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(200)))
    algorithm = otgprel.ActiveReliability(ot.ThresholdEvent(output, ot.Greater(), 3.2))
    algorithm.setSeed(_SEED)
    algorithm.setUseGradient(True)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.setMaximumCallsNumber(40)
    times: list[float] = []
    algorithm.setStopCallback(lambda: times.append(time.process_time()))
    algorithm.run()
    return np.diff(times), _peak_gigabytes()
