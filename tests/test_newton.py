"""The optimiser of the fits, and the curvature that it is given."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, minimize, rosen, rosen_der

from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.likelihood import Objective
from otgprel.kriging.models import flexible_families
from otgprel.kriging.newton import minimise
from otgprel.kriging.trends import LINEAR


@given(st.integers(0, 1000), st.integers(1, 6))
def test_a_bounded_quadratic_has_the_minimum_of_scipy(seed, size):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(size + 3, size)), 3.0 * rng.normal(size=size + 3)

    def squares(point):
        errors = matrix @ point - target
        return 0.5 * errors @ errors, lambda: (matrix.T @ errors, matrix.T @ matrix)

    bounds = np.tile([-1.0, 1.0], (size, 1))
    point, value = minimise(squares, rng.uniform(-1, 1, size), bounds, 1e-10, trials=200)
    assert np.abs(point).max() <= 1.0 + 1e-12
    assert value == pytest.approx(lsq_linear(matrix, target, (-1, 1), "bvls").cost, abs=1e-5)


def test_a_bent_valley_is_followed_with_an_approximate_curvature():
    def valley(point):
        slopes = np.array([[-20.0 * point[0], 10.0], [-1.0, 0.0]])
        return rosen(point), lambda: (rosen_der(point), 2.0 * slopes.T @ slopes)

    point, _ = minimise(valley, np.array([-1.2, 1.0]), np.tile([-5.0, 5.0], (2, 1)), 1e-10, 200)
    assert point == pytest.approx([1.0, 1.0], abs=1e-3)


def test_the_curvature_is_the_average_information_of_dense_matrices():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(25, 3))
    values, trend = np.sin(points).sum(axis=1), np.column_stack([np.ones(25), points])
    kernel = RadialKernel(2.5, np.array([1.0, 2.0, 3.0]), 1e-3, ridge=rng.normal(size=(1, 3)))
    model = Hyperparameters(kernel, LINEAR, ("lengths", "ridge", "nugget"), "REML")
    objective = Objective(model, points, values)

    def matrix(vector):
        kernel = objective.model(vector).kernel
        return kernel.correlation(points, points) + kernel.nugget * np.eye(25)

    at, inverse = objective.start, np.linalg.inv(matrix(objective.start))
    projector = inverse - inverse @ trend @ np.linalg.solve(
        trend.T @ inverse @ trend, trend.T @ inverse
    )
    changes = [(matrix(at + h) - matrix(at - h)) / 2e-5 for h in 1e-5 * np.eye(len(at))]
    moves = np.array([*changes, matrix(at)]) @ projector @ values
    whole = 0.5 * moves @ projector @ moves.T * (25 - 4) / (values @ projector @ values)
    # The variance is the last parameter, and follows the others: a Schur complement.
    expected = whole[:-1, :-1] - np.outer(whole[-1, :-1], whole[-1, :-1]) / whole[-1, -1]
    assert objective(at)[1]()[1] == pytest.approx(expected, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", range(3))
def test_a_fit_leaves_scipy_nothing_to_gain(family, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(40, 4))
    values = np.sin(points[:, 0]) + points[:, 1] * points[:, 2] + rng.normal(0.0, 0.05, 40)
    model = flexible_families(4, None)[family][0]
    model = replace(model, kernel=replace(model.kernel, nugget=math.exp(-5.0)))
    fitted, cost = Objective(model, points, values).minimum()
    objective = Objective(fitted, points, values)
    polished = minimize(
        lambda at: objective(at)[0],
        objective.start,
        jac=lambda at: objective(at)[1]()[0],
        bounds=objective.bounds,
    )
    assert cost - 0.5 < polished.fun <= cost + 1e-6
