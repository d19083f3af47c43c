"""A solver's noise is part of every answer, and a noisy call settles less than an exact one."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import Known, event, solved
from scipy.spatial.distance import pdist
from scipy.special import ndtr

import otgprel
from otgprel.benchmarks.field_models import mesh_noise
from otgprel.criteria.choice import candidates, most_informative
from otgprel.designs.tails import Anchor
from otgprel.events.problem import Problem
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.models import flexible_families
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.trends import LINEAR, QUADRATIC
from otgprel.plans.safeguards import unconfirmed_smoothness
from otgprel.plans.study import Rules, Study
from otgprel.responses.design import Design
from otgprel.responses.responses import Responses
from otgprel.sampling.mixture import GaussianMixture
from otgprel.sampling.population import classify, classify_calls

LIMIT, NOISE = 3.0, 0.35
SPREAD = np.hypot(1.0, NOISE)
NOISY = ndtr(-LIMIT / SPREAD)  # 1.7 times the probability without the noise


def runs(count=160):
    """Of a plane. Their noise has no quadratic part, so that a fit is right on any seed."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(count, 2)) * [2.5, 2.0]
    points[count // 2 :] = [LIMIT, 0.0] + points[count // 2 :] * [0.2, 0.5]
    noise, features = rng.uniform(-1.0, 1.0, count), QUADRATIC.features(points)
    for half in np.split(np.arange(count), 2):
        noise[half] -= features[half] @ np.linalg.lstsq(features[half], noise[half])[0]
    return points, points[:, 0] + NOISE * noise / noise.std()


def noisy_plane(count=160, length=1e3):
    points, outputs = runs(count)
    kernel = RadialKernel(2.5, np.full(2, length), nugget=0.1)
    process = GaussianProcess(points, LIMIT - outputs, kernel, LINEAR, variance=10.0 * NOISE**2)
    return Surrogate((Kriging(process),))


def population(size):
    return GaussianMixture.around(np.array([[2.7, 0.0]])).draw(size, np.random.default_rng(0))


@pytest.mark.parametrize("inflation", [1.0, 2.0])
def test_the_noise_counts_whole_however_well_the_mean_is_known(inflation):
    view = classify_calls(noisy_plane(600).inflated(inflation), population(30_000))
    assert view.expected == pytest.approx(NOISY, rel=0.04)


def test_a_call_that_is_made_has_no_noise_left():
    surrogate = noisy_plane()
    calls = surrogate.components[0].process.points
    assert surrogate.noise_at(calls) == pytest.approx(0.0, abs=1e-6)
    assert surrogate.noise_at(calls + 1e-3) == pytest.approx(NOISE)


@pytest.mark.parametrize("pending", [0, 2])
def test_a_block_conditions_on_noisy_calls_as_a_new_fit_would(pending):
    surrogate, rng = noisy_plane(16), np.random.default_rng(0)
    running = np.array([[3.0, 0.3], [3.1, -0.4]])[:pending]
    view = classify(replace(surrogate, pending=running), population(300))
    some = candidates(view, 4, rng)
    block = some.batch(lambda each: -np.abs(each.mean), 4, surrogate.noise_at)
    old = surrogate.components[0].process
    points = np.vstack([old.points, running, block[:3]])
    new = GaussianProcess(points, points[:, 0], old.kernel, old.trend, variance=old.variance)
    others = np.setdiff1d(np.arange(len(some)), some.chosen)
    covariance = new.covariance(some.points[others], some.points)
    told = covariance / np.hypot(new.predict(some.points[others])[1], NOISE)[:, None] / some.std
    signal = surrogate.signal(some.points)
    assert len(np.unique(block, axis=0)) == 4
    assert (some.news() * signal[:, None])[others] == pytest.approx(told, abs=1e-4)


def test_a_noisy_block_stays_where_the_failure_is():
    """Exact calls would have to spread, as a few of them settle the whole of it."""
    view = classify(noisy_plane(60, length=4.0), population(5000))
    block = most_informative(view, 8, np.random.default_rng(0))
    assert len(block) == 8
    assert np.abs(block - [LIMIT, 0.0]).max() < 1.0


@pytest.mark.parametrize("probability", [0.3, 1e-3, 1e-8])
def test_noise_lowers_a_design_s_level_as_it_does_a_normal_margin_s(probability):
    law, points = ot.Normal(), np.empty((0, 1))
    level = law.computeScalarQuantile(probability)
    anchor = Anchor(level, probability / law.computePDF(level), points, points[:, 0])
    assert anchor.with_noise(NOISE, probability).level == pytest.approx(SPREAD * level)


def from_runs(algo, *others):
    """The result of the given runs and one more, which cannot reach the target."""
    points, outputs = runs()
    algo.setInitialDesign(points, np.column_stack([outputs, *(each(points) for each in others)]))
    return solved(algo, MaximumCallsNumber=1, MaximumCoefficientOfVariation=0.02)


def plane(*others):
    model = ot.SymbolicFunction(["a", "b"], ["a", *others])
    model.setOutputDescription(["y", "z"][: 1 + len(others)])
    return model


def test_an_unconverged_probability_includes_the_noise_under_any_law():
    result = from_runs(otgprel.ActiveReliability(event(plane(), 2, ot.Greater(), LIMIT)))
    moved = result.getProbabilityUnder(ot.Normal([0.1, 0.0], [1.0, 1.0]))
    assert result.getProbabilityEstimate() == pytest.approx(NOISY, rel=0.2)
    assert moved.getProbabilityEstimate() == pytest.approx(ndtr((0.1 - LIMIT) / SPREAD), rel=0.2)


@pytest.mark.slow
def test_a_quantile_includes_the_noise():
    output = ot.CompositeRandomVector(plane(), ot.RandomVector(ot.Normal(2)))
    result = from_runs(otgprel.ActiveQuantile(output, 1.0 - NOISY))
    assert result.getQuantileEstimate() == pytest.approx(LIMIT, abs=0.07)


@pytest.mark.slow
def test_a_curve_and_its_inverse_include_the_noise():
    output = ot.CompositeRandomVector(plane(), ot.RandomVector(ot.Normal(2)))
    result = from_runs(otgprel.ExceedanceCurve(output, ot.Greater(), [2.5, 3.5]))
    expected = ndtr(-np.array([2.5, 3.5]) / SPREAD)
    assert np.array(result.getProbabilityEstimates()) == pytest.approx(expected, rel=0.2)
    assert result.computeInverse(NOISY)[0] == pytest.approx(LIMIT, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["union", "envelope"])
def test_one_noisy_output_among_exact_ones_counts_with_its_noise(form):
    model, inputs = plane("-a - 3"), ot.RandomVector(ot.Normal(2))
    parts = [ot.CompositeRandomVector(model.getMarginal(at), inputs) for at in range(2)]
    failure = {
        "union": ot.UnionEvent([ot.ThresholdEvent(part, ot.Greater(), LIMIT) for part in parts]),
        "envelope": otgprel.EnvelopeEvent(model, ot.Normal(2), upper=LIMIT),
    }[form]
    result = from_runs(otgprel.ActiveReliability(failure), lambda x: -x[:, 0] - 3.0)
    assert result.getProbabilityEstimate() == pytest.approx(NOISY, rel=0.2)


@pytest.mark.slow
def test_a_solver_s_noise_passes_through_a_formula():
    formula = ot.SymbolicFunction(["y", "c"], ["y + 0.2 * c"])
    model = otgprel.PostProcessedModel(["a", "b", "c"], plane(), formula)
    result = from_runs(otgprel.ActiveReliability(event(model, 3, ot.Greater(), LIMIT)))
    expected = ndtr(-LIMIT / np.hypot(SPREAD, 0.2))
    assert result.getProbabilityEstimate() == pytest.approx(expected, rel=0.2)


@pytest.mark.slow
def test_a_design_is_safe_with_its_noise():
    def inputs(design):
        return ot.JointDistribution([ot.Normal(design[0], 1.0), ot.Normal()])

    problem = ot.OptimizationProblem(ot.SymbolicFunction(["mean"], ["-mean"]))
    problem.setBounds(ot.Interval([-1.0], [1.0]))
    failure = event(plane(), 2, ot.Greater(), LIMIT)
    result = from_runs(otgprel.ActiveOptimization(problem, inputs, [failure], [NOISY]))
    assert -0.2 < result.getOptimalPoint()[0] < 0.0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_keeps_the_error_high_is_looked_for_within_thirty_calls(seed):
    """Without a call just beside another, ripples explain it for fifty calls or more."""
    rough = event(ot.PythonFunction(2, 1, lambda x: [LIMIT - x[0] + 0.2 * mesh_noise(*x)]))
    algo = otgprel.ActiveReliability(rough)
    calls = np.array(solved(algo, Seed=seed, MaximumCallsNumber=30).getInputSample())
    assert pdist(calls).min() < 0.04 or algo._replay.study.fit().components[0].noise > 1e-3


@pytest.mark.parametrize(("is_noisy", "owed"), [(True, 0), (False, 1)])
def test_noise_that_is_known_is_not_looked_for_though_another_output_is_exact(is_noisy, owed):
    rules = Rules(flexible_families(2, None), 1, 0.03, None, False, "raise")
    problem = Problem(event("3 - x1"))
    responses = Responses(problem, Design(problem.sight, 1), rules.families, "raise")
    study = Study(responses, rules, np.random.default_rng(0))
    study.design.add(np.array([LIMIT, 0.0]), np.zeros(1))
    first = noisy_plane().components[0] if is_noisy else Known(lambda x: LIMIT - x[0], 0.05)
    system = Surrogate((first, Known(lambda x: 6.0 - x[1])), ("any", (0, 1)))
    assert len(unconfirmed_smoothness(study, classify(system, population(5000)))) == owed
