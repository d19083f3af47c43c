"""Failure on a peak among the usual inputs, and not in their tails."""

import numpy as np
import openturns as ot
import pytest
from helpers import Known, assert_right, bounds, event, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from otgprel import ActiveReliability
from otgprel.kriging.fitting import fit_afresh, with_noise
from otgprel.kriging.kernels import SQUARED_EXPONENTIAL
from otgprel.kriging.models import quadratic_model
from otgprel.kriging.surrogate import Surrogate
from otgprel.responses.reading import read
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.ellipsoids import Ellipsoids
from otgprel.sampling.population import classify

PEAK = "1 / (1 + 6 * ((x1 - 0.7)^2 + (x2 + 0.6)^2 + (x3 - 0.5)^2))"


def in_a_ball(radius, centre):
    return stats.ncx2.cdf(radius**2, len(centre), np.sum(np.square(centre)))


@given(st.integers(0, 1000))
def test_ellipsoids_have_scipys_density_and_moments(seed):
    rng = np.random.default_rng(seed)
    centres, scales = rng.normal(size=(2, 3)), rng.uniform(0.1, 1, (2, 3))
    axes, shares = np.linalg.qr(rng.normal(size=(2, 3, 3)))[0], rng.dirichlet([2, 2])
    covariances = (axes * scales[:, None] ** 2) @ axes.transpose(0, 2, 1)
    drawn = Ellipsoids(centres, axes, scales, shares).draw(4000, rng)
    parts = [stats.multivariate_normal(*law) for law in zip(centres, covariances, strict=True)]
    density = shares @ [part.pdf(drawn.points) for part in parts]
    usual = stats.norm.logpdf(drawn.points).sum(axis=1)
    assert drawn.log_weights == pytest.approx(usual - np.log(density), abs=1e-8)
    squares = np.tensordot(shares, covariances + centres[:, None] * centres[..., None], 1)
    gaps = drawn.points.T @ drawn.points / 4000 - squares
    assert np.abs(gaps).max() < 0.15 * np.trace(squares)


@pytest.mark.parametrize("dimension", [3, 6, 14])
def test_a_small_ball_is_sampled_as_well_as_a_tail(dimension):
    known = Surrogate((Known(lambda u: np.linalg.norm(u[:3] - 0.5, axis=0) - 0.12),))
    sampler = AdaptiveSampler(dimension, np.random.default_rng(dimension))
    for _ in range(6):
        sampler.follow(known)
    view, probability = classify(known, sampler.draw(20_000)), in_a_ball(0.12, [0.5] * 3)
    deviation = view.sampling_variance(view.failing) ** 0.5
    assert abs(view.plug_in - probability) < 4 * deviation < 0.15 * probability


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_peak_is_climbed_and_not_found_impossible(seed):
    algo = ActiveReliability(event(PEAK, 3, ot.Greater(), 0.8))
    algo.setSeed(seed)
    while algo.getCallsNumber() < 45 and len(points := algo.ask()):
        values = ot.SymbolicFunction(["x1", "x2", "x3"], [PEAK])(points)
        algo.tell(points, values)
        if np.max(values) > 0.8:
            break
    assert np.max(algo.getOutputSample()) > 0.8


@pytest.mark.slow
def test_the_probability_of_a_peak():
    result = solved(ActiveReliability(event(PEAK, 3, ot.Greater(), 0.8)), Seed=0)
    assert_right(result, in_a_ball((0.25 / 6) ** 0.5, [0.7, -0.6, 0.5]))


@given(st.integers(0, 1000))
def test_the_flank_of_a_peak_on_a_flat_background_is_no_jump(seed):
    rng = np.random.default_rng(seed)
    radii = np.r_[0.0, rng.uniform(0.15, 0.3, 6), 0.9, rng.uniform(2.0, 4.0, 60)]
    angles = rng.uniform(0, 2 * np.pi, len(radii))
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    assert not read(points, 0.95 - np.exp(-(radii**2)) + 1e-9 * angles, 0.0, False).detached.any()


def test_ripples_are_not_taken_for_noise():
    start = with_noise(quadratic_model(SQUARED_EXPONENTIAL, 2))
    for points in np.random.default_rng(0).uniform(-2, 2, (8, 70, 2)):
        values = 1.0 + 0.5 * points[:, 0] + 0.1 * np.sin(4.0 * points[:, 1] + points[:, 0])
        assert fit_afresh(start, points, values)[0].kernel.nugget < 1e-5


@pytest.mark.slow
def test_an_unconverged_interval_allows_for_peaks_that_no_call_has_found():
    """Eight equal peaks, of which the calls have shown one."""
    law = ot.JointDistribution([ot.Uniform(-5, 5)] * 4)
    waves = event(
        "-cos(x1) * cos(x2 / sqrt(2)) * cos(x3 / sqrt(3)) * cos(x4 / 2)", law, ot.Greater(), 0.77
    )
    ot.RandomGenerator.SetSeed(0)
    probability = np.mean(waves.getSample(100_000))
    points = np.random.default_rng(0).uniform(-5, 5, (130, 4))
    points = points[np.ravel(waves.getFunction()(points)) < 0.3]
    points[0] = [np.pi, 0.6, 0.5, 0.6]
    algo = ActiveReliability(waves)
    algo.setInitialDesign(points, waves.getFunction()(points))
    low, high = bounds(solved(algo, MaximumCallsNumber=1, Seed=0))
    assert low < probability < high < 0.5


def test_an_unconverged_interval_allows_for_a_peak_that_a_plateau_hides():
    hidden = event(f"max(0.4, {PEAK}, x1 / 7)", 3, ot.Greater(), 0.8)
    points = 2.0 * np.random.default_rng(0).normal(size=(80, 3))
    points[:6, 0] = np.linspace(3.5, 6.5, 6)
    points = points[np.linalg.norm(points - [0.7, -0.6, 0.5], axis=1) > 0.6]
    algo = ActiveReliability(hidden)
    algo.setInitialDesign(points, hidden.getFunction()(points))
    result = solved(algo, MaximumCallsNumber=1, Seed=0)
    assert bounds(result)[1] > in_a_ball((0.25 / 6) ** 0.5, [0.7, -0.6, 0.5])


@pytest.mark.slow
def test_the_top_of_a_safe_peak_is_not_called_again_and_again():
    hill = event("2 - exp(-((x1 - 0.5)^2 + (x2 + 0.3)^2) / 2)")
    calls = np.array(solved(ActiveReliability(hill), MaximumCallsNumber=50).getInputSample())
    assert np.sum(np.linalg.norm(calls - [0.5, -0.3], axis=1) < 0.05) <= 3
