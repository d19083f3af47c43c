"""Events and checks that many tests share."""

import time
from functools import partial

import numpy as np
import openturns as ot
import psutil
import pytest

import otgprel
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.trends import CONSTANT

Listed = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined

METHODS = {
    "default": otgprel.ActiveReliability,
    "akmcs": partial(otgprel.AKMCS, populationSize=20_000),
    "akmcs-eff": partial(otgprel.AKMCS, populationSize=20_000, learningFunction="EFF"),
    "akis": otgprel.AKIS,
    "dependent": partial(otgprel.DependentKrigingAKMCS, populationSize=50_000),
    "variance": partial(otgprel.VarianceBasedActiveGP, populationSize=10_000),
    "nais": partial(otgprel.VarianceBasedActiveGP, sampler="NAIS"),
    "mixture": partial(otgprel.MixtureISAdaptiveKriging, samplingTolerance=0.01),
    "sur": partial(otgprel.StepwiseUncertaintyReduction, candidatesNumber=60),
    "subset": partial(otgprel.BayesianSubsetSimulation, populationSize=500),
    "limit-state": partial(otgprel.LimitStateInference, populationSize=30_000, iterationsNumber=5),
}


def event(model, distribution=2, operator=None, threshold=0.0):
    """`model` may be a formula in x1, x2..., and `distribution` a number of standard normals."""
    distribution = ot.Normal(distribution) if isinstance(distribution, int) else distribution
    if isinstance(model, str):
        model = ot.SymbolicFunction(
            [f"x{i + 1}" for i in range(distribution.getDimension())], [model]
        )
    output = ot.CompositeRandomVector(model, ot.RandomVector(distribution))
    return ot.ThresholdEvent(output, operator or ot.Less(), threshold)


def wavy(x):
    return 2.3 - x[0] + 0.4 * np.sin(1.5 * x[1])


_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
WAVY = float(
    _WEIGHTS @ [ot.DistFunc.pNormal(-wavy([0.0, node])) for node in _NODES] / _WEIGHTS.sum()
)


def counted(function=wavy, dimension=2):
    """An event on a Python model, and the list of the points that the model receives."""
    received = []

    def model(x):
        received.append(tuple(x))
        return [function(x)]

    return event(ot.PythonFunction(dimension, 1, model), dimension), received


def solved(algo, **settings):
    for name, value in settings.items():
        getattr(algo, f"set{name}")(value)
    algo.run()
    return algo.getResult()


def bounds(result, level=0.95):
    interval = result.getConfidenceInterval(level)
    return interval.getLowerBound()[0], interval.getUpperBound()[0]


def assert_right(result, reference):
    """Converged, and within bounds so wide that no seed should decide the test.

    One is the result's own interval. The other is absolute, or a large error bar would excuse
    anything: 15 %, and 40 % for the methods whose sampling error is large by design.
    """
    low, high = bounds(result, 0.9999)
    assert result.hasConverged(), result.getStopReason()
    assert low * 0.98 <= reference <= high * 1.02
    assert result.getCoefficientOfVariation() < 0.35
    coarse = result.getSamplingVariance() > (0.05 * result.getProbabilityEstimate()) ** 2
    assert abs(result.getProbabilityEstimate() / reference - 1.0) < (0.4 if coarse else 0.15)


def assert_gradient_is_that_of_differences(objective, at=None, atol=1e-4):
    at = objective.start if at is None else at
    slopes = [(objective(at + h)[0] - objective(at - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(at))]
    assert objective(at)[1]()[0] == pytest.approx(slopes, rel=1e-3, abs=atol)


def process(size=12, seed=0, trend=CONSTANT, smoothness=2.5):
    points = 1.5 * np.random.default_rng(seed).normal(size=(size, 2))
    kernel = RadialKernel(smoothness, np.array([2.0, 1.3]), 1e-10)
    return GaussianProcess(points, wavy(points.T) - 1.5, kernel, trend)


def surrogate(size=8, seed=0):
    return Surrogate((Kriging(process(size, seed)),))


class Known(Kriging):
    """A margin that is known exactly, in place of a kriging."""

    def __init__(self, margin, std=1e-9):
        self.__dict__.update(_margin=margin, _std=std)  # a kriging is frozen

    def predict(self, points):
        return self._margin(points.T), np.full(len(points), self._std)

    def with_noise(self, share):
        return self


PATTERN = ("out.txt", r"y *= *(\S+)")


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(seconds / 1500)


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
