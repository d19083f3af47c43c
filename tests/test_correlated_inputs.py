"""Under a copula, the physical axes are those of the inputs, and not the standard ones."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event, solved
from scipy import integrate
from scipy.special import ndtr, ndtri

from otgprel import ActiveReliability
from otgprel.events.inputs import InputSpace
from otgprel.events.sight import PartialSight, Sight

PAIR = ot.NormalCopula(ot.CorrelationMatrix([[1.0, 0.7], [0.7, 1.0]]))
MARGINALS = [ot.Uniform(0.0, 1.0), ot.Gumbel(1.0, 3.0), ot.LogNormal(0.0, 0.4), ot.Dirac(2.0)]
COPULAS = {
    "whole": ot.NormalCopula(ot.CorrelationMatrix((0.5 + 0.5 * np.eye(4)).tolist())),
    "blocks": ot.BlockIndependentCopula([PAIR, ot.IndependentCopula(2)]),
    "Gumbel and Clayton": ot.BlockIndependentCopula([ot.GumbelCopula(2.0), ot.ClaytonCopula(1.0)]),
    "Frank": ot.BlockIndependentCopula([ot.FrankCopula(4.0), ot.IndependentCopula(2)]),
}
SHAPE = ot.CorrelationMatrix((0.5 + 0.5 * np.eye(3)).tolist())
POINTS = np.random.default_rng(0).standard_normal((50, 3))


@pytest.mark.parametrize("name", COPULAS)
@pytest.mark.parametrize("seen", [None, [1, 2]])
def test_each_physical_axis_is_linear_in_its_input(name, seen):
    space = InputSpace(ot.JointDistribution(MARGINALS, COPULAS[name]))
    sight = PartialSight(space, np.array(seen)) if seen else Sight(space)
    found, inputs = sight.physical_axes(sight(POINTS)), space.to_physical(POINTS)[:, sight.axes]
    for axis, values in zip(found.T, inputs.T, strict=True):
        assert np.corrcoef(axis, values)[0, 1] == pytest.approx(1.0, abs=1e-6)


@pytest.mark.parametrize(
    "law",
    [
        ot.Student(4.0, [0.0] * 3, [1.0, 2.0, 3.0], SHAPE),
        ot.JointDistribution(MARGINALS[:3], ot.StudentCopula(4.0, SHAPE)),
        ot.Normal([0.0] * 3, [1.0, 2.0, 3.0], SHAPE),
    ],
    ids=["Student", "its copula", "normal"],
)
def test_so_it_is_for_elliptical_laws(law):
    space = InputSpace(law)
    found, inputs = Sight(space).physical_axes(POINTS), space.to_physical(POINTS)
    assert np.corrcoef(found.T, inputs.T).diagonal(3) == pytest.approx(1.0, abs=1e-6)


@pytest.mark.parametrize("name", COPULAS)
def test_gradients_are_taken_to_the_physical_axes(name):
    axes = Sight(InputSpace(ot.JointDistribution(MARGINALS, COPULAS[name]))).physical_axes
    slopes = np.array([1.0, -2.0, 0.5])
    rises = [(axes(POINTS + step) - axes(POINTS - step)) @ slopes for step in 0.005 * np.eye(3)]
    found = axes.gradients(POINTS, np.transpose(rises) / 0.01)
    assert found == pytest.approx(np.tile(slopes, (len(POINTS), 1)), rel=0.02)


def test_a_copula_that_needs_root_finding_is_kept_out_of_the_kriging():
    assert InputSpace(ot.Mixture([ot.Normal(2), ot.Normal([2.0, 1.0], [1.0, 1.0])])).mixing is None


def test_a_plane_under_a_clayton_copula_is_learnt_as_one_and_stored():
    def given(first):  # that the second input is under 0.05 less the first
        return (1.0 + first**2 * ((0.05 - first) ** -2 - 1.0)) ** -1.5

    law = ot.JointDistribution([ot.Uniform(0.0, 1.0)] * 2, ot.ClaytonCopula(2.0))
    result = pickle.loads(pickle.dumps(solved(ActiveReliability(event("x1 + x2 - 0.05", law)))))
    assert_right(result, integrate.quad(given, 0.0, 0.05)[0])
    points = np.random.default_rng(0).uniform(0.05, 0.95, (20, 2))
    planes = points.sum(axis=1) - 0.05
    assert np.ravel(result.getMetaModel()(points)) == pytest.approx(planes, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("use_gradient", [False, True])
def test_a_plane_in_correlated_uniform_inputs_is_learnt_as_one_and_stored(use_gradient):
    def given(first):
        return ndtr((0.7 * ndtri(first) - ndtri(1.95 - first)) / (1.0 - 0.7**2) ** 0.5)

    law = ot.JointDistribution([ot.Uniform(0.0, 1.0)] * 2, PAIR)
    algo = ActiveReliability(event("1.95 - x1 - x2", law))
    result = pickle.loads(pickle.dumps(solved(algo, UseGradient=use_gradient)))
    assert_right(result, integrate.quad(given, 0.95, 1.0)[0])
    points = law.getSample(20)
    assert np.ravel(result.getMetaModel()(points)) == pytest.approx(
        1.95 - np.sum(points, axis=1), abs=1e-3
    )
