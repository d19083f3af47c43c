import math
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import assert_gradient_is_that_of_differences, process, wavy
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from otgprel.arrays import own_threads
from otgprel.kriging import bridge
from otgprel.kriging.classifier import RegionFinder
from otgprel.kriging.fitting import ModelChoice, fit
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import OpenTURNSKernel, RadialKernel, apparent_lengths
from otgprel.kriging.likelihood import Objective
from otgprel.kriging.models import quadratic_model, starting_kernel
from otgprel.kriging.observations import Observations
from otgprel.kriging.piece_finder import PieceFinder
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import CONSTANT, LINEAR, QUADRATIC, BasisTrend, PolynomialTrend
from otgprel.kriging.warps import OutputWarp, SquareWarp

SCALE = [2.0, 1.3]
MODELS = {
    "matern-3/2": ot.MaternModel(SCALE, 1.5),
    "matern-5/2": ot.MaternModel(SCALE, 2.5),
    "matern-free": ot.MaternModel(SCALE, 1.9),
    "squared-exponential": ot.SquaredExponential(SCALE),
    "absolute-exponential": ot.AbsoluteExponential(SCALE),
}
BASES = {
    "constant": ot.ConstantBasisFactory(2).build(),
    "linear": ot.LinearBasisFactory(2).build(),
    "quadratic": ot.QuadraticBasisFactory(2).build(),
    "custom": ot.Basis([ot.SymbolicFunction(["a", "b"], [f]) for f in ("1", "sin(a)")]),
}


def data(size=15, dimension=2):
    points = 1.5 * np.random.default_rng(1).normal(size=(size, dimension))
    return points, wavy(points.T)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("model", MODELS)
def test_posterior_equals_openturns(model, basis):
    points, values = data()
    kernel, _ = bridge.kernel_from(MODELS[model], np.arange(2))
    ours = GaussianProcess(
        points, values, kernel, bridge.trend_from(BASES[basis], np.arange(2)), variance=4.0
    )
    covariance = ot.CovarianceModel(MODELS[model])
    covariance.setAmplitude([2.0])
    covariance.setActiveParameter([])
    fitter = ot.GaussianProcessFitter(points, values[:, None], covariance, BASES[basis])
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    theirs = ot.GaussianProcessConditionalCovariance(regression.getResult())
    at = np.random.default_rng(2).normal(size=(7, 2))
    mean, std = ours.predict(at)
    assert mean == pytest.approx(np.ravel(theirs.getConditionalMean(at)), abs=1e-6)
    assert std**2 == pytest.approx(np.ravel(theirs.getConditionalMarginalVariance(at)), abs=1e-7)
    expected = np.array(theirs.getConditionalCovariance(at))
    assert ours.covariance(at, at) == pytest.approx(expected, abs=1e-7)
    assert ours.covariance(at[:3], at[3:]) == pytest.approx(expected[:3, 3:], abs=1e-7)


def test_apparent_lengths_are_the_scales_of_a_squared_exponential():
    scales = [0.7, 3.0, 40.0]
    theirs = OpenTURNSKernel(ot.SquaredExponential(scales), (0, 1, 2))
    assert apparent_lengths(theirs, 3) == pytest.approx(scales, rel=0.01)
    ridge, swell = np.array([[0.0, 0.0, 0.5]]), np.array([0.3, -2.0, 1.0])
    ours = RadialKernel(math.inf, np.array(scales), ridge=ridge, swell=swell)
    assert apparent_lengths(ours, 3) == pytest.approx([0.7, 3.0, 2.0], rel=0.01)


def test_common_kernels_and_bases_take_the_fast_path():
    kinds = {
        name: type(bridge.kernel_from(model, np.arange(2))[0]) for name, model in MODELS.items()
    }
    assert kinds == dict.fromkeys(MODELS, RadialKernel) | {"absolute-exponential": OpenTURNSKernel}
    assert [bridge.trend_from(basis, np.arange(2)) for basis in list(BASES.values())[:3]] == [
        CONSTANT,
        LINEAR,
        QUADRATIC,
    ]
    assert isinstance(bridge.trend_from(BASES["custom"], np.arange(2)), BasisTrend)


@pytest.mark.parametrize("method", ["ML", "REML", "MAP"])
@pytest.mark.parametrize("smoothness", [1.5, 2.5, 3.3, math.inf])
def test_gradient_equals_differences(method, smoothness):
    kernel = RadialKernel(
        smoothness, np.array([1.0, 2.0, 3.0]), 1e-3, np.eye(3) + 0.2 * np.tri(3, k=-1)
    )
    free = ("lengths", "shear", "nugget", "bend", "additive")
    free += ("smoothness",) * (smoothness == 3.3)
    model = Hyperparameters(kernel, LINEAR, free, method, warp=OutputWarp(-0.1), additive=0.7)
    if method != "ML":
        model = replace(model, trend=PolynomialTrend(4, (0.5, 0.1, 0.2)), free=(*free, "spreads"))
    objective = Objective(model, *data(20, 3))
    assert_gradient_is_that_of_differences(objective)


def test_the_gradient_under_a_square_equals_differences():
    points, values = data(20, 3)
    kernel, warp = RadialKernel(2.5, np.ones(3), 1e-3), SquareWarp(-0.7 / values.max())
    model = Hyperparameters(kernel, LINEAR, ("bend", "additive"), warp=warp, additive=0.7)
    objective = Objective(model, points, values)
    assert_gradient_is_that_of_differences(objective, atol=0.0)


def test_likelihoods_equal_gaussian_densities():
    points, values = data()
    kernel, size = RadialKernel(2.5, np.array(SCALE), 1e-8), len(points)
    correlation = kernel.correlation(points, points) + 1e-8 * np.eye(size)
    full = GaussianProcess(points, values, kernel, CONSTANT, restricted=False)
    density = multivariate_normal.logpdf(
        values, np.full(size, full.coefficients[0]), full.variance * correlation
    )
    assert -full.deviance() - 0.5 * size * math.log(2 * math.pi) == pytest.approx(density)
    # The restricted likelihood is that of the differences, in which the constant cancels.
    shrunk = GaussianProcess(points, values, kernel, PolynomialTrend(2, (0.3,)))
    contrasts = np.diff(np.eye(size), axis=0)
    covariance = shrunk.variance * contrasts @ (correlation + 0.3 * points @ points.T) @ contrasts.T
    density = multivariate_normal.logpdf(contrasts @ values, cov=covariance)
    assert -shrunk.deviance() - 0.5 * (size - 1) * math.log(2 * math.pi) == pytest.approx(density)


def test_our_fit_is_at_least_as_likely_as_openturns():
    points, values = data(30, 3)
    start = Hyperparameters(starting_kernel(2.5, 3), method="ML")
    ours, theirs = (fit(replace(start, method=m), points, values)[1] for m in ("ML", "OpenTURNS"))
    assert ours <= theirs + 0.05 < start.condition(points, values).deviance()


def test_leave_one_out_equals_refitting():
    full = process(trend=LINEAR)
    errors, deviations = full.leave_one_out()
    for index, others in enumerate(~np.eye(len(errors), dtype=bool)):
        rest = GaussianProcess(
            full.points[others], full.values[others], full.kernel, LINEAR, variance=full.variance
        )
        mean, std = rest.predict(full.points[[index]])
        assert (errors[index], deviations[index]) == pytest.approx(
            (full.values[index] - mean[0], std[0]), rel=1e-4
        )


@given(st.integers(0, 1000), st.sampled_from([0.0, 1e-12, 1e-7]), st.sampled_from([2.5, math.inf]))
def test_duplicate_and_clustered_points_are_harmless(seed, gap, smoothness):
    rng = np.random.default_rng(seed)
    points = np.repeat(rng.normal(size=(8, 2)), 3, axis=0) + gap * rng.normal(size=(24, 2))
    kriging = ModelChoice([Hyperparameters(starting_kernel(smoothness, 2))]).update(
        Observations.exact(points, wavy(points.T))
    )
    mean, std = kriging.predict(np.vstack([points + 1e-9, rng.normal(size=(20, 2))]))
    assert mean[:24] == pytest.approx(wavy(points.T), abs=1e-3)
    assert np.all((std > 0) & np.isfinite(std))


def test_an_observed_point_is_known_despite_the_nugget():
    fitted = process()
    mean, std = fitted.predict(fitted.points)
    assert np.array_equal(mean, fitted.values)
    assert std.max() < 1e-12


def test_blocks_and_threads_do_not_change_predictions():
    from threadpoolctl import threadpool_limits

    fitted, points = process(), np.random.default_rng(0).normal(size=(80_000, 2))
    with threadpool_limits(2), own_threads():
        threaded = fitted.predict(points)
    assert np.array_equal(threaded, fitted.predict(points))
    assert np.array(threaded)[:, -5:] == pytest.approx(np.array(fitted.predict(points[-5:])))


@given(st.lists(st.floats(-50, 50), min_size=3, max_size=10), st.floats(0, 1))
def test_a_warp_keeps_signs_and_order_and_inverts(values, share):
    values = np.sort(values)
    low, high = OutputWarp().bend_range(values)
    warp = OutputWarp(low + share * (high - low))
    assert np.all(warp(values) * values >= 0)
    assert np.all(np.diff(warp(values)) >= 0)
    assert warp.inverse(warp(values)) == pytest.approx(values, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("combine, side", [(np.minimum, 1.0), (np.maximum, -1.0)])
def test_pieces_are_recovered_and_beat_the_smooth_model(combine, side):
    def margin(points):
        return combine(1 - 0.5 * points[:, 0], 1 + 0.4 * points[:, 1] - 0.05 * points[:, 0] ** 2)

    rng = np.random.default_rng(0)
    points, at = rng.uniform(-3, 3, (30, 2)), rng.uniform(-2, 2, (200, 2))
    choice = ModelChoice([Hyperparameters(starting_kernel(2.5, 2))])
    smooth = choice.update(seen := Observations.exact(points, margin(points)))
    model, cost = PieceFinder(None, rng).update(smooth, seen, choice.cost)
    assert (len(model.pieces), model.side) == (2, side)
    assert cost < choice.cost
    errors = [np.abs(each.quantile(at, 0.0) - margin(at)).max() for each in (model, smooth)]
    assert errors[0] < 0.1 * errors[1]
    assert np.diag(model.covariance(at, at)) == pytest.approx(
        model.predict(at)[1] ** 2, rel=1e-2, abs=1e-11
    )


def pieces_beside_a_plateau(margin, points, flat, level):
    """The piecewise model and its cost, if the calls at `flat` are only known to reach `level`."""
    choice = ModelChoice([Hyperparameters(starting_kernel(2.5, 2))])
    smooth = choice.update(Observations.exact(points, values := margin(points.T)))
    low, high = (np.r_[values, np.full(len(flat), end)] for end in (level, np.inf))
    seen = Observations(np.vstack([points, flat]), low, high)
    return PieceFinder(None, np.random.default_rng(0)).update(smooth, seen, choice.cost)


def test_a_call_on_a_plateau_shows_which_side_of_a_jump_it_is_on():
    def margin(x):  # no value shows that the low regime ends again
        return 3.0 - x[0] - 2.0 * (np.abs(x[1]) < 1.0)

    points = np.random.default_rng(0).uniform([1.0, -2.5], [4.0, 0.8], (50, 2))
    flat = np.array([[1.3, 1.5], [1.2, 2.5]])
    model, _ = pieces_beside_a_plateau(margin, points, flat, 1.6)
    assert model.side == 0.0
    assert model.quantile(flat, -1.0) == pytest.approx(margin(flat.T), abs=0.05)


def test_the_greatest_of_two_pieces_pays_for_a_plateau_that_neither_reaches():
    def margin(x):
        return np.maximum(1 - 0.5 * x[0], 1 + 0.4 * x[1])

    points, flat = np.random.default_rng(0).uniform(-3, 3, (30, 2)), np.array([[-4.0, -4.0]])
    reached, missed = (pieces_beside_a_plateau(margin, points, flat, level) for level in (2.9, 3.5))
    assert reached[0].side == -1.0 and reached[0].quantile(flat, 0.0) == pytest.approx(3, abs=0.01)
    assert missed is None or missed[1] > reached[1] + 10.0


def test_a_smooth_margin_has_no_pieces():
    points, values = data(40)
    choice = ModelChoice([quadratic_model(math.inf, 2)])
    smooth = choice.update(seen := Observations.exact(points, values))
    found = PieceFinder(None, np.random.default_rng(0)).update(smooth, seen, choice.cost)
    assert found is None or found[1] > choice.cost


def test_the_classifier_finds_a_crash_region():
    points, at = np.random.default_rng(0).normal(size=(2, 120, 2))
    mean, _ = RegionFinder().update(points, points.sum(axis=1) > 1).predict(at)
    assert np.mean((mean < 0) == (at.sum(axis=1) > 1)) > 0.95


@pytest.mark.parametrize("is_flat_in_part", [False, True])
def test_a_large_design_searched_in_part_is_fitted_as_well(is_flat_in_part, monkeypatch):
    points = np.random.default_rng(0).standard_normal((90, 2))
    values = np.exp(points[:, 0]) + np.sin(2.0 * points[:, 1])
    if is_flat_in_part:
        points[::3] = np.c_[np.linspace(-2.0, 2.0, 30), np.zeros(30)]
        values = np.sin(2.0 * points[:, 1]) * np.exp(points[:, 0])
    variants = [Hyperparameters(starting_kernel(each, 2)) for each in (1.5, 2.5)]
    whole, in_part = ModelChoice(variants), ModelChoice(variants)
    whole.update(Observations.exact(points, values))
    monkeypatch.setattr("otgprel.kriging.fitting.LARGE_DESIGN", 50)
    kriging = in_part.update(Observations.exact(points, values))
    assert (len(kriging.process.points), kriging.process.kernel.smoothness) == (90, 2.5)
    assert in_part.cost == pytest.approx(whole.cost, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_leave_one_out_of_a_plane_survives_calls_that_crowd_on_a_line(seed):
    rng = np.random.default_rng(seed)
    along = 1e-3 * rng.normal(size=10)
    points = np.vstack([3.0 * rng.normal(size=(4, 2)), np.column_stack([along + 1.0, along])])
    kernel, trend = RadialKernel(np.inf, np.full(2, 300.0)), PolynomialTrend(4, (1e8, 1e8, 1e8))
    errors, deviations = GaussianProcess(
        points, points @ [2.0, -1.0], kernel, trend
    ).leave_one_out()
    assert np.abs(errors).max() < 10.0 and deviations.max() < 10.0
