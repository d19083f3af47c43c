"""Plateaus amid the values or at the threshold, and plateaus beside the other features."""

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, bounds, event, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from otgprel import ActiveOptimization, ActiveReliability, EnvelopeEvent, ExceedanceCurve
from otgprel.events.problem import Problem
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.models import flexible_families, quadratic_model
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.sloped_choice import SlopedChoice
from otgprel.kriging.trends import CONSTANT
from otgprel.questions.doubts import unproven_part
from otgprel.responses.field import FieldResponse
from otgprel.responses.reading import bounds_among, read

LOAD = "(0.6 * x1 + 0.8 * x2)"
LINE = np.linspace(-3.0, 3.0, 13)


def shelved(low, high):
    """The load less what a dead zone takes of it."""
    return f"max({LOAD} - {high}, 0) + min({LOAD} - ({low}), 0)"


def reading_of(margins, strict=False, span=(0.0, 0.0)):
    return read(LINE[:, None], np.array(margins), 0.0, strict, span)


@given(st.floats(0.01, 0.4), st.sampled_from([-1.0, 1.0]))
def test_values_past_a_shelf_are_only_bounds_on_either_side(height, side):
    dead = np.pi * (LINE - np.clip(LINE, -1.0, 1.0)) ** 3 + np.e * (LINE - np.clip(LINE, -1, 1))
    reading = reading_of(side * (dead / 20.0 + height))
    assert np.array_equal(reading.repeated, np.abs(LINE) <= 1.0)
    assert np.array_equal(reading.passed, LINE > 1.0)
    assert np.array_equal(reading.observations(LINE[:, None], 1.0).measured, LINE < -1.0)
    assert reading.plateaus() == (-np.inf, np.inf)
    assert "in 5 calls" in reading.warnings("y")[0]


def test_two_safe_calls_that_agree_make_no_shelf():
    margins = np.sinh(LINE / np.e)
    margins[9] = margins[8]
    assert reading_of(margins).measured.all()


@pytest.mark.parametrize("strict", [False, True])
def test_a_shelf_at_a_curves_likeliest_threshold_is_a_bound_only_if_it_is_safe_there(strict):
    margins = np.sinh((LINE - np.clip(LINE, -1.0, 1.0)) / np.e) + 0.25
    assert reading_of(margins, strict, (0.0, 0.25)).repeated.any() == strict


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula, operator, threshold, index",
    [
        (shelved(-1, 2.5), ot.Greater(), 0.0, 2.5),
        (shelved(-1, 2.5), ot.Greater(), 1e-6, 2.5),
        (shelved(-1, 2.5), ot.Greater(), 0.1, 2.6),
        (shelved(2, 3), ot.Greater(), 0.0, 3.0),
        (shelved(2.5, 3.2), ot.GreaterOrEqual(), 0.0, 2.5),
    ],
)
def test_a_dead_zone_at_the_threshold_counts_on_its_own_side(formula, operator, threshold, index):
    algo = ActiveReliability(event(formula, 3, operator, threshold))
    assert_right(solved(algo, Seed=0, MaximumCallsNumber=100), ndtr(-index))


@pytest.mark.parametrize(
    "gap", [f"max(2.5 - {LOAD}, 0)", pytest.param(f"max({LOAD} - 2, 0)", marks=pytest.mark.slow)]
)
def test_a_gap_that_closes_and_never_passes_zero_ends_the_search_and_says_so(gap):
    result = solved(ActiveReliability(event(gap)), Seed=0)
    assert not result.hasConverged()
    assert "clipped" in result.getStopReason()
    assert result.getCallsNumber() < 100
    assert bounds(result)[0] == 0.0


@pytest.mark.parametrize("distance, counts", [(0.1, True), (30.0, False)])
def test_a_model_that_takes_no_bounds_counts_only_while_it_is_sure_of_their_sides(distance, counts):
    points = np.array([[0.0], [0.3], [0.6], [0.6 + distance]])
    process = GaussianProcess(
        points[:3], np.array([0.5, 1, 1.5]), RadialKernel(2.5, np.ones(1)), CONSTANT
    )
    seen = Observations(points, np.array([0.5, 1, 1.5, 1]), np.array([0.5, 1, 1.5, np.inf]))
    choice = SlopedChoice([quadratic_model(2.5, 1)])
    choice.censored(Kriging(process), seen)
    assert np.isfinite(choice.cost) == counts


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("aid", ["gradient", "coarse"])
def test_an_aid_does_not_keep_calling_on_a_plateau(aid, seed):
    def strain(x, stiffness=1.0):
        return [max(np.sin(0.4 * stiffness * x[0]) + 0.3 * x[1] + 0.2 * x[2] - 1.0, 0.0)]

    def slopes(x):
        return (strain(x)[0] > 0.0) * np.array([[0.4 * np.cos(0.4 * x[0])], [0.3], [0.2]])

    model = ot.PythonFunction(3, 1, strain, gradient=slopes)
    algo = ActiveReliability(event(model, 3, ot.Greater(), 0.4))
    if aid == "gradient":
        algo.setUseGradient(True)
    else:
        algo.setCoarseModel(ot.PythonFunction(3, 1, lambda x: strain(x, 1.2)), 0.05)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    truth = weights @ ndtr((np.sin(0.4 * nodes) - 1.4) / 0.13**0.5) / weights.sum()
    assert_right(solved(algo, Seed=seed, MaximumCallsNumber=100), truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula, operator, thresholds, truth",
    [
        (f"max({LOAD} - 3.4, 0)", ot.GreaterOrEqual(), [0, 2.5, 3], [1, ndtr(-5.9), ndtr(-6.4)]),
        (shelved(-1, 2), ot.Greater(), [0, 0.5, 1], ndtr(-np.array([2, 2.5, 3]))),
    ],
)
def test_a_curve_may_start_on_a_plateau(formula, operator, thresholds, truth):
    model = ot.SymbolicFunction(["x1", "x2"], [formula])
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    algo = ExceedanceCurve(output, operator, thresholds)
    result = solved(algo, Seed=0, MaximumCallsNumber=80)
    assert result.hasConverged()
    assert np.array(result.getProbabilityEstimates()) == pytest.approx(truth, rel=0.15)


def plane_or(strain):
    model = ot.SymbolicFunction(["x1", "x2", "x3"], ["3.5 - x1", strain])
    inputs = ot.RandomVector(ot.Normal(3))
    plane, strain = (ot.CompositeRandomVector(model.getMarginal(at), inputs) for at in range(2))
    parts = [ot.ThresholdEvent(plane, ot.Less(), 0.0), ot.ThresholdEvent(strain, ot.Greater(), 0.0)]
    return ot.UnionEvent(parts)


@pytest.mark.parametrize("strain", ["0", "min(x2 + 0.5, 0)"])
def test_a_component_that_stays_on_a_plateau_is_searched_for_before_any_estimate(strain):
    def opening(effort):
        algo = ActiveReliability(plane_or(strain))
        result = solved(algo, Seed=0, SearchEffort=effort, MaximumCallsNumber=22)
        return result.getHistory()[0, 0]

    assert opening(1.0) >= opening(0.0) + 6


def test_a_component_that_never_varies_is_named():
    result = solved(ActiveReliability(plane_or("0")), Seed=0, MaximumCallsNumber=9)
    assert "y1 is the same in every call" in " ".join(result.getWarnings())


def test_beside_a_plateau_at_a_tiny_limit_only_a_code_is_huge():
    strains = np.r_[np.full(8, 1e-12), -0.1, -0.4, -1e30]
    values, low, _ = bounds_among(strains[:, None])
    assert np.array_equal(values[:-1, 0], strains[:-1])
    assert np.array_equal(np.isneginf(low[:, 0]), strains == -1e30)


@pytest.mark.slow
def test_an_envelope_may_have_a_tiny_limit_beside_an_ordinary_one():
    model = ot.SymbolicFunction(["x1", "x2"], ["x1", "max(-x2 - 2.6, 0)"])
    algo = ActiveReliability(EnvelopeEvent(model, ot.Normal(2), upper=[3.0, 1e-12]))
    assert_right(solved(algo, Seed=0, MaximumCallsNumber=60), 1 - ndtr(3) * ndtr(2.6))


@pytest.mark.parametrize("second, is_open", [("x2", True), ("0", True), ("max(x2 - 1, 0)", False)])
def test_an_envelope_shows_its_modes_unless_an_output_is_clipped(second, is_open):
    model, points = ot.SymbolicFunction(["x1", "x2"], ["x1", second]), np.c_[LINE, -LINE]
    (component,) = Problem(EnvelopeEvent(model, ot.Normal(2), upper=3.5)).components
    response = FieldResponse(flexible_families(2, None), component)
    assert response.is_open(np.array(model(points))) == is_open


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_design_converges_only_once_an_idle_event_is_clearly_safe(seed):
    def inputs(design):
        return ot.JointDistribution([ot.Normal(design[0], 1.0), ot.Normal(), ot.Normal()])

    strain = event("max(0.3 - (x1 + 0.4 * x2 + 0.2 * x3 - 3.5)^2, 0)", 3, ot.Greater())
    problem = ot.OptimizationProblem(ot.SymbolicFunction(["mean"], ["10 - mean"]))
    problem.setBounds(ot.Interval(-1.0, 0.0))
    algo = ActiveOptimization(problem, inputs, [strain], [0.03])
    result = solved(algo, Seed=seed, MaximumCallsNumber=120)
    assert result.hasConverged()
    (own,) = result.getReliabilityResults()
    assert own.getProbabilityEstimate() < 0.03
    assert bounds(own)[1] < 0.2  # it is widened once more, by what caution would expect


def test_a_study_that_is_lost_on_a_plateau_claims_no_least_probability():
    assert unproven_part(0.01, 0.01**2) == 0.01
    assert unproven_part(0.01, 0.005**2) == 0.0
    algo = ActiveReliability(event(shelved(-1, 5), 2, ot.Greater()))
    assert bounds(solved(algo, Seed=0, MaximumCallsNumber=12))[0] == 0.0
