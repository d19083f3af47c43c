"""Calls that go to one side of the known failure, where another mechanism may take over."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Known, counted, solved

from otgprel import ActiveReliability
from otgprel.benchmarks.formulas import adjacent
from otgprel.criteria.adjacent import AdjacentModes
from otgprel.criteria.choice import most_informative
from otgprel.kriging.cells import Cells
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.trends import LINEAR
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.designs import unit_rows


def plane(deviation, dimension=4):
    """Failure is past x1 = 3, and no call is near it."""
    points = np.random.default_rng(0).normal(size=(12, dimension))
    kernel, values = RadialKernel(2.5, np.full(dimension, 3.0)), 1.0 - points[:, 0] / 3.0
    process = GaussianProcess(points, values, kernel, LINEAR, variance=deviation**2)
    return Surrogate((Kriging(process),))


def chosen(surrogate, count, seed, more_calls=(), criterion=None):
    calls, rng = surrogate.components[0].process.points, np.random.default_rng(seed)
    dimension = calls.shape[1]
    view = AdaptiveSampler(dimension, rng).follow(surrogate)[0]
    calls = np.vstack([calls, *more_calls])
    modes = AdjacentModes(np.eye(dimension), np.asarray, np.asarray, calls, 1.0, 0.05)
    return (criterion or modes.choose)(view, count, rng)


def share_passed(points):
    """Of planes at 45 degrees to the limit state, which cut it two deviations to one side."""
    sides = unit_rows(np.random.default_rng(1).normal(size=(2000, points.shape[1] - 1)))
    near = points[np.abs(points[:, 0] - 3.0) < 0.5]
    return np.mean(np.any(near[:, :1] - 3.0 + near[:, 1:] @ sides.T > 2.0, axis=0))


@pytest.mark.parametrize("seed", range(3))
def test_a_block_goes_to_different_sides_along_the_limit_state(seed):
    points = chosen(plane(0.02), 4, seed)
    assert np.abs(points[:, 0] - 3.0).max() < 0.5
    assert np.linalg.norm(points, axis=1).max() < 5.6
    assert share_passed(points) > 0.45  # one call passes a quarter at most
    assert share_passed(chosen(plane(0.02), 4, seed, criterion=most_informative)) < 0.3


@pytest.mark.parametrize("seed", range(8))
def test_a_sure_model_sends_one_call_of_a_block_to_each_side(seed):
    across = chosen(plane(1e-4, 2), 2, seed)[:, 1]
    assert across.min() < -1.5 and across.max() > 1.5


@pytest.mark.parametrize("seed", range(3))
def test_once_all_sides_have_a_call_the_next_is_in_the_bulk(seed):
    sides = 4.0 * unit_rows(np.random.default_rng(seed).normal(size=(60, 3)))
    (point,) = chosen(plane(0.02), 1, seed, np.column_stack([np.full(60, 3.0), sides]))
    assert np.linalg.norm(point[1:]) < 1.5


@pytest.mark.parametrize("seed", range(3))
def test_the_side_that_has_no_call_gets_one(seed):
    (point,) = chosen(plane(1e-4, 2), 1, seed, [[3.0, 3.5]])
    assert point[1] < -1.5


@pytest.mark.parametrize("seed", range(3))
def test_no_call_goes_to_a_side_where_the_solver_is_known_to_crash(seed):
    surrogate = replace(plane(1e-4, 2), avoided=Known(lambda x: x[1] + 1.5))
    (point,) = chosen(surrogate, 1, seed, [[3.0, 3.5]])
    assert point[1] > -1.5


@pytest.mark.parametrize("seed", range(3))
def test_a_discrete_input_has_no_side_beyond_its_last_value(seed):
    edges = np.array([-99.0, -0.43, 0.43, 99.0])
    cells = Cells(1, edges[:-1], edges[1:], np.array([-1.0, 0.0, 1.0]), nominal=False)
    (point,) = chosen(replace(plane(0.02, 2), cells=(cells,)), 1, seed)
    assert abs(point[1]) < 0.43


@pytest.mark.parametrize("effort", [0.0, 1.0])
def test_a_study_looks_to_the_sides_unless_it_has_no_search_effort(effort):
    model, received = counted(lambda x: 3.0 - x[0], 4)
    solved(ActiveReliability(model), Seed=0, SearchEffort=effort)
    assert (share_passed(np.array(received[8:])) > 0.4) == bool(effort)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(2))
def test_the_reference_of_drawn_adjacent_modes_is_that_of_monte_carlo(number):
    problem = adjacent(number)
    outputs = problem.output(problem.distribution.getSample(2_000_000))
    assert np.mean(outputs >= problem.limit) == pytest.approx(problem.reference, rel=0.1)
