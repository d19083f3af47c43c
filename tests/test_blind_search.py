"""Where the calls go while the output is flat, or failure is known only far out."""

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event, solved
from scipy import stats

from otgprel import ActiveReliability
from otgprel.questions.doubts import unseen_probability
from otgprel.sampling.designs import usual_points

HILL = "1 / (1 + 0.6 * ((x1 - 0.9)^2 + (x2 + 0.9)^2 + (x3 - 0.8)^2))"
REMOTE = "x1 / 7"


def calls_to_a_value(flat, seed):
    algo = ActiveReliability(flat)
    algo.setSeed(seed)
    algo.setMaximumCallsNumber(150)
    while len(points := algo.ask()):
        if np.max(values := flat.getFunction()(points)) > 0.0:
            break
        algo.tell(points, values)
    return algo.getCallsNumber()


@pytest.mark.parametrize("dimension", [2, 8])
def test_usual_points_leave_less_unseen_than_random_ones(dimension):
    rng, origin = np.random.default_rng(0), np.zeros((1, dimension))
    even, random = np.mean(
        [
            [
                unseen_probability(points, rng)
                for points in (usual_points(origin, 20, rng), rng.normal(size=(20, dimension)))
            ]
            for _ in range(5)
        ],
        axis=0,
    )
    assert even < 0.9 * random


@pytest.mark.parametrize(
    "rising",
    ["(x1 + x2 + x3) / sqrt(3) - 4.3", "0.9 - (x1 - 0.5)^2 - (x2 + 0.5)^2 - (x3 - 1)^2"],
    ids=["a remote slope", "a hill"],
)
def test_the_end_of_a_plateau_is_soon_found_among_ten_inputs(rising):
    flat = event(f"max(0, {rising})", 10, ot.Greater(), 0.5)
    assert np.mean([calls_to_a_value(flat, seed) for seed in range(12)]) < 50


def from_far_out(formula, **settings):
    """A study whose first calls have shown a slope that fails with a probability of 1e-10."""
    remote = event(formula, 3, ot.Greater(), 0.9)
    points = np.random.default_rng(0).normal(size=(20, 3))
    points *= 4.5 / np.linalg.norm(points, axis=1, keepdims=True)
    points[:10, 0] = np.linspace(4.5, 7.0, 10)
    algo = ActiveReliability(remote)
    algo.setInitialDesign(points, remote.getFunction()(points))
    return solved(algo, **{"Seed": 0} | settings)


def among_usual_inputs(result):
    return np.sum(np.linalg.norm(result.getInputSample(), axis=1) < 3.0)


def test_remote_failure_sends_calls_among_the_usual_inputs_if_a_plateau_hides_them():
    assert among_usual_inputs(from_far_out(f"max(0.55, {REMOTE})", MaximumCallsNumber=15)) >= 10


def test_it_sends_few_there_if_the_surrogate_foresees_them():
    assert among_usual_inputs(from_far_out(REMOTE, MaximumCallsNumber=15)) <= 3


@pytest.mark.slow
def test_a_hill_is_found_although_failure_was_first_seen_far_out():
    result = from_far_out(f"max(0.55, {HILL}, {REMOTE})")
    assert_right(result, stats.ncx2.cdf((1 / 0.9 - 1) / 0.6, 3, 2 * 0.9**2 + 0.8**2))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 4))
def test_a_flank_that_rises_from_the_plateau_is_climbed(seed):
    result = from_far_out(f"max(0.55, {HILL}, {REMOTE})", Seed=seed, MaximumCallsNumber=32)
    points, outputs = np.array(result.getInputSample()), np.ravel(result.getOutputSample())
    assert outputs[points[:, 0] < 3.0].max() > 0.85


@pytest.mark.slow
def test_a_slope_that_rises_from_the_plateau_is_not():
    result = from_far_out(f"max(0.1, {REMOTE})", MaximumCallsNumber=60)
    assert_right(result, stats.norm.sf(6.3))
    assert result.getCallsNumber() < 55
