"""Outputs as real solvers give them: plateaus, codes, infinities, jumps and few digits."""

import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import (
    METHODS,
    WAVY,
    assert_gradient_is_that_of_differences,
    assert_right,
    bounds,
    counted,
    event,
    solved,
    wavy,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import norm, truncnorm

import otgprel
from otgprel import ActiveReliability
from otgprel.benchmarks import getProblem
from otgprel.kriging.censoring import censored_process, truncated_normal
from otgprel.kriging.fitting import ModelChoice
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.likelihood import Objective
from otgprel.kriging.models import quadratic_model
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.rounding import find_rounding
from otgprel.kriging.trends import BasisTrend, PolynomialTrend
from otgprel.kriging.warps import OutputWarp
from otgprel.responses.output import Aids, Output
from otgprel.responses.reading import read

CASES = {
    "plateau": ("min(0.8, 3 - 0.6*x1 - 0.8*x2)", ndtr(-3), "same safe value"),
    "cap at the threshold": ("max(-1e-9, 3 - 0.6*x1 - 0.8*x2)", ndtr(-3), "same failed value"),
    "code": ("if(x2 > 2.7, -999, 3 - x1)", 1 - ndtr(3) * ndtr(2.7), "same failed value"),
    "huge code": ("if(x2 > 2.7, -1e30, 3 - x1)", 1 - ndtr(3) * ndtr(2.7), "infinite or beyond"),
    "safe code": ("if(x2 > 0.5, 999, 3 - x1)", ndtr(-3) * ndtr(0.5), "same safe value"),
    "jump": ("3 - x1 + if(x1 > 2.5, -2, 0) + 0.1*x2", ndtr(-2.5), "jump"),
    "two regimes": (
        "3.4 - x1 - if(x2 > 0.5, 0.8, 0)",
        ndtr(-0.5) * ndtr(-2.6) + ndtr(0.5) * ndtr(-3.4),
        "two regimes",
    ),
    "pass or fail": ("if(0.6*x1 + 0.8*x2 > 2.5, -1, 1)", ndtr(-2.5), "same failed value"),
    "whole numbers": ("rint(12 - 2.4*x1 - 3.2*x2)", ndtr(-12.5 / 4), "steps of 1"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_answer_is_right_and_says_how_the_output_was_read(case, tmp_path):
    formula, reference, words = CASES[case]
    result = solved(ActiveReliability(event(formula)), MaximumCallsNumber=100)
    assert_right(result, reference)
    assert words in " ".join(result.getWarnings())
    stored, at = pickle.loads(pickle.dumps(result)), ot.Normal([0, 0], [2, 2]).getSample(2000)
    predicted = np.array(stored.getMetaModel()(at))
    assert predicted == pytest.approx(np.array(result.getMetaModel()(at)), abs=1e-3)
    assert np.mean((predicted < 0) == (np.array(event(formula).getFunction()(at)) < 0)) > 0.97
    stored.saveReport(tmp_path / "report.html")


@pytest.mark.parametrize(
    "operator, index", [(ot.Greater(), 50.5 / 15), (ot.GreaterOrEqual(), 49.5 / 15)]
)
def test_the_threshold_of_a_printed_output_is_a_border_between_cells(operator, index):
    model = event("rint(200 + 12*x1 + 9*x2)", operator=operator, threshold=250)
    result = solved(ActiveReliability(model), MaximumCoefficientOfVariation=0.02)
    assert result.getProbabilityEstimate() == pytest.approx(ndtr(-index), rel=0.05)


def endless(x):
    return np.inf if x[0] < -0.5 else wavy(x)


@pytest.mark.slow
def test_an_infinity_fails_the_call_until_it_is_accepted_and_is_never_repeated(tmp_path):
    model, received = counted(endless)
    with pytest.raises(otgprel.FailedCallError, match="setAcceptInfinity"):
        solved(first := ActiveReliability(model), Journal=tmp_path / "journal")
    assert "setAcceptInfinity" in solved(first, FailedCallPolicy="skip").getWarnings()[-1]
    received.clear()
    for algo in (first, ActiveReliability(model)):
        result = solved(algo, AcceptInfinity=True, Journal=tmp_path / "journal")
        assert np.isinf(result.getOutputSample()).any()
        assert len(result.getFailedInputSample()) <= 1  # the call that "raise" had refused
        assert result.getProbabilityEstimate() == pytest.approx(WAVY, rel=0.12)
    assert len(received) == len(set(received))
    result.saveReport(tmp_path / "report.html")
    assert np.isfinite(result.getGaussianProcessResult().getMetaModel()([0.0, 0.0])).all()


@pytest.mark.parametrize("name", ["akmcs", "variance", "subset"])
def test_published_methods_take_infinities_and_plateaus(name):
    for function in (endless, lambda x: min(wavy(x), 1.5)):
        result = solved(METHODS[name](counted(function)[0]), AcceptInfinity=True)
        assert_right(result, WAVY)


def test_told_infinities():
    algo = ActiveReliability(counted()[0])
    algo.setAcceptInfinity(True)
    algo.tell([[0, 0], [-3, 0], [3, 0], [0, 3]], [[2.3], [np.inf], [-0.7], [2.0]])
    algo.tell([[-3, 0]], [[np.inf]])
    assert len(pickle.loads(pickle.dumps(algo.getResult())).getInputSample()) == 4
    with pytest.raises(TypeError, match="True or False"):
        algo.setAcceptInfinity("yes")


@pytest.mark.parametrize("name", ["ishigami", "plastic-strain", "epidemic"])
@pytest.mark.parametrize("method", [ActiveReliability, otgprel.AKMCS])
@pytest.mark.slow
def test_no_false_impossible(name, method):
    result = solved(method(getProblem(name).getEvent()), MaximumCallsNumber=48, BlockSize=4)
    assert result.hasConverged() or "budget" in result.getStopReason()
    assert bounds(result)[1] > 0.3 * getProblem(name).getProbability()


@pytest.mark.parametrize(
    "model",
    [
        event("2.2 + sin(x1) + cos(x2)"),
        event("2.5 - x1 - x2", ot.JointDistribution([ot.Uniform()] * 2)),
    ],
)
def test_a_bounded_output_is_soon_found_impossible(model):
    result = solved(ActiveReliability(model))
    assert "impossible" in result.getStopReason()
    assert result.getCallsNumber() < 120


@given(st.floats(-40, 8), st.floats(1e-5, 50), st.sampled_from([-1, 1]))
def test_truncated_moments_equal_scipys(top, width, side):
    low, high = np.sort([side * (top - width), side * top])
    log_mass, mean, variance = np.ravel(truncated_normal(np.array([low]), np.array([high])))
    assert low <= mean <= high
    if abs(top) < 8 and width > 0.02:
        law = truncnorm(low, high)
        assert (mean, variance) == pytest.approx((law.mean(), law.var()), rel=1e-3, abs=2e-5)
        assert log_mass == pytest.approx(np.log(norm.cdf(top) - norm.cdf(top - width)), abs=1e-3)


def test_a_censored_process_equals_rejection_sampling():
    rng, kernel = np.random.default_rng(0), RadialKernel(2.5, np.array([1.5]))
    points = np.array([[-2.0], [-0.5], [0.3], [2.0], [1.0]])
    low, high = np.array([0.2, -np.inf, -0.8, 0.0]), np.array([np.inf, 0.1, 0.4, np.inf])
    paths = rng.multivariate_normal(np.zeros(5), kernel.correlation(points, points), 400_000)
    inside = np.all((paths[:, :4] > low) & (paths[:, :4] < high), axis=1)
    process, cost = censored_process(Observations(points[:4], low, high), kernel, BasisTrend(), 1.0)
    mean, std = GaussianProcess._posterior(process, points)
    assert mean == pytest.approx(paths[inside].mean(axis=0), abs=0.03)
    assert std == pytest.approx(paths[inside].std(axis=0), rel=0.06)
    assert cost == pytest.approx(-np.log(inside.mean()), abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_on_slopes_that_exact_values_leave_free_match_rejection_sampling(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(50, 5))
    points[:10, 1:] = 0.0  # these calls give values, which settle the first slope alone
    points[10:, 1:] = np.abs(points[10:, 1:])
    low = np.r_[points[:10, 0], points[10:, 0] + rng.normal(size=40) - 1.0]
    seen = Observations(points, low, np.r_[low[:10], np.full(40, np.inf)])
    prior = RadialKernel(2.5, np.ones(5), 1e-3), PolynomialTrend(2, (1e10,)), 1e-10
    process, cost = censored_process(seen, *prior)
    slopes = rng.normal(size=(400_000, 4))
    inside = np.all(points[10:, 0] + slopes @ points[10:, 1:].T > low[10:], axis=1)
    mean, std = GaussianProcess._posterior(process, np.eye(5)[1:])
    assert mean == pytest.approx(slopes[inside].mean(axis=0), abs=0.1)
    assert std == pytest.approx(slopes[inside].std(axis=0), rel=0.25)
    of_values = censored_process(seen[seen.measured], *prior)[1]
    assert cost - of_values == pytest.approx(-np.log(inside.mean()), abs=0.5)


def test_the_gradient_with_a_ridge_and_rounded_values_equals_differences():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(20, 3))
    kernel = RadialKernel(2.5, np.array([1.0, 2.0, 3.0]), 1e-3, ridge=0.3 * rng.normal(size=(2, 3)))
    free = ("lengths", "ridge", "nugget", "bend", "spreads")
    model = Hyperparameters(kernel, PolynomialTrend(2, (0.5,)), free, warp=OutputWarp(0.1))
    objective = Objective(replace(model, variance=0.3), points, wavy(points.T), rng.random(20))
    assert_gradient_is_that_of_differences(objective)


@given(st.integers(0, 1000), st.sampled_from(["%.3g", "%.1f", "%.2e"]), st.booleans())
def test_the_border_of_a_rounding_parts_the_outputs_as_the_threshold_does(seed, style, strict):
    rng = np.random.default_rng(seed)
    exact = 100 * np.exp(0.3 * rng.normal(size=3000))
    printed, threshold = (
        np.array([float(style % y) for y in exact]),
        rng.choice([100.0, 87.34, 130]),
    )
    rounding = find_rounding(printed[:40], threshold)
    below = printed < threshold if strict else printed <= threshold
    assert np.array_equal(exact < rounding.border(threshold, strict), below)
    assert np.all(np.abs(exact - printed) <= 0.5001 * rounding.cells(printed))


@given(st.integers(0, 1000), st.integers(4, 60), st.sampled_from([0.0, 0.3, 1.0]))
def test_smooth_outputs_are_all_values(seed, size, growth):
    points = 2 * np.random.default_rng(seed).normal(size=(size, 3))
    reading = read(points, wavy(points.T) * np.exp(growth * points[:, 2]), 1.7, False)
    assert reading.measured.all()
    assert reading.rounding is None


@given(st.integers(0, 1000), st.integers(2, 8))
def test_calls_on_two_level_sets_of_a_plane_show_no_jump(seed, dimension):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(16, dimension))
    points[:, 0] = np.repeat([3.0, -1.0], 8) + 0.01 * rng.normal(size=16)
    points[0, 0] = 3.01  # one fails
    assert read(points, 3.0 - points[:, 0], 0.0, False).measured.all()


def test_a_gap_in_a_skewed_output_is_no_jump_while_no_call_has_failed():
    near_zero = np.c_[np.linspace(-3.0, 3.0, 30), np.zeros(30)]
    points = np.vstack([near_zero, [[0.0, 0.5], [1.0, 3.0], [-1.0, 3.0]]])
    margins = np.r_[1.0 - 1e-3 * np.sin(near_zero[:, 0]), 0.57, 0.55, 0.59]
    assert not read(points, margins, 0.0, False).detached.any()
    assert read(points, margins - 0.56, 0.0, False).detached.sum() == 30


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_an_output_that_spans_decades_has_gaps_and_no_jump(sign):
    along = np.r_[np.linspace(-3.0, 1.5, 30), 2.96, 3.0, 3.03]
    points = np.c_[along, 0.1 * np.sin(7.0 * along)]
    outputs, limit = np.exp(2.0 * along), np.exp(5.0)
    assert read(points, sign * (limit - outputs), -sign * limit, False).measured.all()


def test_a_model_that_a_plateau_contradicts_pays_for_it():
    points = np.random.default_rng(0).normal(size=(12, 2))
    values, beyond = 3.0 - points[:, 0], np.array([[-5.0, 0.0], [5.0, 0.0]])
    costs = []
    for point in beyond:  # at least 6, where the plane has 8, and then where it has -2
        choice = ModelChoice([quadratic_model(2.5, 2)])
        plain = choice.update(Observations.exact(points, values))
        low, high = np.r_[values, 6.0], np.r_[values, np.inf]
        choice.censored(plain, Observations(np.vstack([points, point]), low, high))
        costs.append(choice.bounds_cost)
    assert costs[0] < 0.5 and costs[1] > 10.0


def test_bounds_whose_evidence_has_not_settled_earn_a_model_nothing(monkeypatch):
    def unsettled(seen, *prior, **noise):
        process, cost = censored_process(seen, *prior, **noise)
        return process, cost - 1e3 * np.count_nonzero(~seen.measured)

    monkeypatch.setattr("otgprel.kriging.fitting.censored_process", unsettled)
    points = np.random.default_rng(0).normal(size=(13, 2))
    values = 3.0 - points[:-1, 0]
    choice = ModelChoice([quadratic_model(2.5, 2)])
    plain = choice.update(Observations.exact(points[:-1], values))
    choice.censored(plain, Observations(points, np.r_[values, -9.0], np.r_[values, np.inf]))
    assert choice.bounds_cost > 10.0


@pytest.mark.parametrize("level, regions", [(3.1, []), (50.0, ["all"])], ids=["clip", "code"])
def test_a_surprising_plateau_needs_a_border_only_if_no_value_comes_near_it(level, regions):
    points = np.random.default_rng(0).uniform([0.0, -2.0], [4.0, 2.0], (14, 2))
    flat = np.array([[0.5, 3.0], [1.0, 3.5]])  # the plane has 2.5 and 2 there
    margins = np.r_[3.0 - points[:, 0], level, level]
    output = Output([[quadratic_model(2.5, 2)]], 0.0, False)
    fit = output.update(np.vstack([points, flat]), margins, Aids())
    assert [gate for gate, _ in fit.regions] == regions


@pytest.mark.parametrize("seed", range(3))
def test_calls_gather_round_the_first_value_off_a_plateau(seed):
    def island(x):
        return min(np.linalg.norm(np.subtract(x, [0.0, 0.0, 0.0, 1.0])) - 0.1, 0.8)

    model, received = counted(island, 4)
    algo = ActiveReliability(model)
    algo.setInitialDesign(np.vstack([[0, 0, 0.3, 1.0], 2.0 * np.eye(4), -2.0 * np.eye(4)]))
    solved(algo, Seed=seed, MaximumCallsNumber=25)
    assert sum(island(x) < 0.8 for x in received) >= 5


@pytest.mark.parametrize("seed", range(3))
def test_the_search_of_a_constant_output_ends_at_the_first_call_that_differs(seed):
    def clipped(x):
        return min(4.5 - np.abs(x).max(), 0.5)

    model, received = counted(clipped, 4)
    solved(ActiveReliability(model), Seed=seed, MaximumCallsNumber=24)
    first = next(index for index, x in enumerate(received) if clipped(x) < 0.5)
    assert first >= 8
    assert np.linalg.norm(np.subtract(received[first + 1], received[first])) < 4.0


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_code_is_made_to_repeat_by_the_next_call(seed):
    failure, received = counted(lambda x: -500.0 if x[3] > 2.7 else 3.0 - x[0] + x[1] ** 2 / 9, 4)
    corners = np.random.default_rng(seed).uniform(1.5, 2.5, (11, 4))
    design = np.vstack([corners * (-1.0) ** (np.c_[:11] >> np.arange(4)), [0.5, 0.0, 1.0, 3.5]])
    solved(ActiveReliability(failure), InitialDesign=design, MaximumCallsNumber=13, Seed=seed)
    assert len(received) == 13 and np.linalg.norm(received[-1] - design[-1]) < 0.15
