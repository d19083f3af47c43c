"""The search for failure that has left no trace, and what a result says of it."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import Known, counted, event, solved
from scipy.special import ndtr, ndtri

from otgprel import AKMCS, ActiveReliability
from otgprel.events.problem import Problem
from otgprel.kriging.surrogate import Surrogate
from otgprel.plans.hidden_modes import HiddenModes, probing_radius
from otgprel.sampling.designs import spread_design, unit_rows


def test_the_coverage_is_the_share_of_angles_that_a_call_or_the_failure_reaches():
    result = solved(ActiveReliability(event("3 - x1")), SearchEffort=0.0, Seed=0)
    distance = -ndtri(0.1 * result.getProbabilityEstimate())
    angles = np.linspace(0.0, 2.0 * np.pi, 3600, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    holds_a_call = (directions @ np.array(result.getInputSample()).T).max(axis=1) >= distance
    expected = np.mean(holds_a_call | (distance * directions[:, 0] >= 3.0))
    assert 0.15 < expected < 0.95
    assert result.getSearchCoverage() == pytest.approx(expected, abs=0.03)
    assert f"Search coverage    {result.getSearchCoverage():.0%}" in str(result)
    assert pickle.loads(pickle.dumps(result)).getSearchCoverage() == result.getSearchCoverage()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "index", "dimension"), [(ActiveReliability, 4, 6), (AKMCS, 2.2, 3)]
)
def test_more_effort_buys_coverage_with_calls(method, index, dimension):
    """For a likelier event, the default's first calls leave its usual search nothing to do."""
    plane = event(f"{index} - x1", dimension)
    none, usual, much = (solved(method(plane), SearchEffort=effort, Seed=0) for effort in (0, 1, 6))
    assert none.getCallsNumber() < usual.getCallsNumber() < much.getCallsNumber()
    assert none.getSearchCoverage() + 0.1 < much.getSearchCoverage()


@pytest.mark.slow
def test_much_effort_finds_a_jump_opposite_the_known_failure():
    algo = ActiveReliability(event("x2 + x3 < -4 ? -1 : 3 - x1", 3))
    result = solved(algo, SearchEffort=8.0, Seed=0, MaximumCallsNumber=70)
    assert result.getProbabilityEstimate() > ndtr(-3.0) + 0.5 * ndtr(-4.0 / 2.0**0.5)


@pytest.mark.parametrize("effort", [-1.0, np.nan, np.inf, "much"])
def test_a_senseless_effort_is_refused(effort):
    with pytest.raises((ValueError, TypeError), match="search effort"):
        ActiveReliability(event("3 - x1", ot.Normal(2))).setSearchEffort(effort)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("dimension", "calls", "index"), [(4, 8, 2.7), (10, 13, 2.5)])
def test_the_first_calls_reach_most_large_half_spaces_and_no_input_passes_four_deviations(
    dimension, calls, index, seed
):
    model, received = counted(lambda x: 3.5 - x[0], dimension)
    solved(ActiveReliability(model), Seed=seed, MaximumCallsNumber=calls)
    directions = unit_rows(np.random.default_rng(0).normal(size=(2000, dimension)))
    assert np.mean((directions @ np.transpose(received)).max(axis=1) > index) > 0.8
    assert np.abs(received).max() <= 4.0 + 1e-9


@pytest.mark.parametrize("dimension", range(2, 13))
def test_no_two_of_the_first_calls_are_as_far_out(dimension):
    rng, inner = np.random.default_rng(0), probing_radius(dimension)
    points = spread_design(np.empty((0, dimension)), dimension + 6, 4.0, rng, inner)
    assert np.diff(np.sort(np.linalg.norm(points, axis=1))).min() > 1e-6


def test_a_call_on_a_plateau_rules_out_fewer_modes_than_a_value_would():
    def probes(calls, ceiling):
        plane = Known(lambda x: 1.0 - x[0] / 3.5)
        plane.__dict__["ceiling"] = ceiling
        modes = HiddenModes(np.eye(8), None, np.random.default_rng(0))
        return modes.probes(Surrogate((plane,)), ndtr(-3.5), calls, 0.01, 50)

    calls = spread_design(np.empty((0, 8)), 20, 5.0, np.random.default_rng(0))
    assert len(probes(calls, np.inf)) < len(probes(calls, 0.3))
    assert len(probes(calls, 0.0)) >= len(probes(calls, 0.3))  # all values off it have failed


def probes_of(marginals, count):
    """In the standard space, for a plane along the first input."""
    laws = ot.JointDistribution(marginals)
    axes = Problem(event("3 - x1", laws)).sight.physical_axes
    modes = HiddenModes(np.eye(len(marginals)), axes, np.random.default_rng(0))
    plane = Surrogate((Known(lambda x: 3.0 - x[0]),))
    return modes.probes(plane, ndtr(-3.0), np.zeros((1, len(marginals))), 0.0, count)


def test_twenty_probes_reach_nine_in_ten_of_the_likelier_corners_of_a_box():
    rng = np.random.default_rng(1)
    sides, inputs = unit_rows(rng.normal(size=(1000, 7))), rng.uniform(size=(20_000, 7))
    edges = np.quantile(inputs @ sides.T, 0.995, axis=0)
    probes = ndtr(probes_of([ot.Uniform(0.0, 1.0)] * 7, 20))
    assert np.mean((probes @ sides.T).max(axis=0) > edges) > 0.9


def test_probes_take_an_input_to_its_bounds_only_if_these_are_near():
    wide = ot.TruncatedNormal(0.0, 1.0, -4.0, 4.0)
    probes = np.abs(probes_of([ot.Normal(), ot.Triangular(0.0, 1.0, 2.0), *[wide] * 6], 10))
    assert probes[:, 1].min() > 2.9 and np.median(probes[:, 2:]) < 2.2
