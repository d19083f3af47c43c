"""A kernel whose amplitude grows along a direction, for a margin that is rough on one side."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_gradient_is_that_of_differences
from hypothesis import given
from hypothesis import strategies as st
from released import swelling_result

from otgprel.kriging.fitting import ModelChoice
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.likelihood import Objective
from otgprel.kriging.models import flexible_families
from otgprel.kriging.oblique import SwellChoice
from otgprel.kriging.observations import Observations
from otgprel.kriging.trends import LINEAR


@given(st.integers(0, 1000), st.integers(1, 5))
def test_the_covariance_is_that_of_openturns_times_bounded_amplitudes(seed, dimension):
    rng = np.random.default_rng(seed)
    points, swell = 3.0 * rng.normal(size=(9, dimension)), rng.normal(size=dimension)
    kernel = RadialKernel(2.5, rng.uniform(1.0, 4.0, dimension), swell=swell)
    plain = ot.MaternModel(kernel.lengths, [1.0], 2.5).computeCrossCovariance(
        ot.Sample(points[:4]), ot.Sample(points)
    )
    amplitudes = np.exp(3.0 * np.tanh(points @ swell / 3.0))
    expected = np.outer(amplitudes[:4], amplitudes) * plain
    assert kernel.correlation(points[:4], points) == pytest.approx(expected, rel=1e-5, abs=1e-9)
    assert kernel.diagonal(points) == pytest.approx(amplitudes**2)


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_of_a_fit_is_that_of_differences(seed):
    rng = np.random.default_rng(seed)
    points = 1.5 * rng.normal(size=(20, 3))
    kernel = RadialKernel(2.2, np.array([1.0, 2.0, 3.0]), 1e-3, swell=0.5 * rng.normal(size=3))
    model = Hyperparameters(kernel, LINEAR, ("lengths", "swell", "shear", "smoothness", "nugget"))
    objective = Objective(model, points, np.sin(points).sum(axis=1))
    assert_gradient_is_that_of_differences(objective)


def fitted(points, values):
    families = flexible_families(points.shape[1], None)
    choice = ModelChoice([families[1][0], families[3][0]])
    return choice.update(Observations.exact(points, values))


@pytest.mark.parametrize("seed", range(3))
def test_the_doubt_goes_to_the_rough_side(seed):
    first, second = (points := np.random.default_rng(seed).uniform(-3.0, 3.0, (50, 2))).T
    kriging = fitted(points, 3.0 - first + np.exp(0.8 * second) * np.sin(2.0 * first + second) / 9)
    others = np.random.default_rng(0).uniform([-2.5, 1.5], [2.5, 2.5], (200, 2))
    rough, calm = (np.median(kriging.predict(side * others)[1]) for side in (1.0, -1.0))
    assert rough > 5.0 * calm


@pytest.mark.parametrize("seed", range(3))
def test_even_ripples_get_no_swell(seed):
    points = np.random.default_rng(seed).uniform(-3.0, 3.0, (40, 4))
    assert fitted(points, np.sin(points).sum(axis=1)).process.kernel.swell is None


@pytest.mark.parametrize(("calls", "has_say"), [(14, False), (26, False), (40, True)])
def test_a_swell_has_no_say_while_a_plane_could_pass_through_half_the_calls(calls, has_say):
    points = np.random.default_rng(0).normal(size=(calls, 10))
    choice = SwellChoice(flexible_families(10, None)[3])
    choice.update(Observations.exact(points, 3.0 - np.exp(0.2 * points).sum(axis=1) / 5.0))
    assert np.isfinite(choice.cost) == has_say


def test_a_stored_result_keeps_its_swell():
    result = swelling_result()
    assert result._findings.surrogate.components[0].process.kernel.swell is not None
    others, copy = ot.Normal(2).getSample(20), pickle.loads(pickle.dumps(result))
    assert np.allclose(copy.getMetaModel()(others), result.getMetaModel()(others))
