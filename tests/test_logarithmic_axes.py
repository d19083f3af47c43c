"""Products of powers, which are planes in the logarithms of their inputs."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event, solved
from scipy import integrate, stats

from otgprel import ActiveReliability
from otgprel.events.inputs import InputSpace

SCORES = np.linspace(-3.0, 3.0, 13)[:, None]


def axis_of(law):
    space = InputSpace(ot.JointDistribution([law, ot.Uniform(1.0, 2.0)]))
    return lambda scores: space.logarithmic_axes(np.tile(scores, 2))[:, 0]


@pytest.mark.parametrize(
    "law",
    [ot.Gumbel(3e5, 2e6), ot.WeibullMin(1e-3, 4.0), ot.Uniform(-9.0, -2.0), ot.Normal(1.0, 0.2)],
    ids=lambda law: law.getClassName(),
)
def test_an_axis_rises_with_its_input_and_is_linear_in_its_logarithm(law):
    sizes = np.abs(np.ravel(law.computeQuantile(stats.norm.cdf(SCORES[:, 0]))))
    axis = axis_of(law)
    assert abs(np.corrcoef(axis(SCORES), np.log(sizes))[0, 1]) == pytest.approx(1.0, abs=1e-8)
    far = axis(3.0 * SCORES)
    assert np.all(np.isfinite(far)) and np.all(np.diff(far) >= 0.0) and far[0] < far[-1]


@pytest.mark.parametrize("law", [ot.Uniform(-1.0, 3.0), ot.Gumbel(1.0, 0.0), ot.LogNormal(0, 2)])
def test_an_input_that_changes_sign_or_is_lognormal_keeps_its_standard_axis(law):
    assert axis_of(law)(SCORES) == pytest.approx(SCORES[:, 0], abs=1e-4)


def test_a_product_of_powers_is_learnt_exactly_and_stored():
    laws = [ot.Uniform(1.0, 3.0), ot.WeibullMin(2.0, 5.0), ot.Gumbel(0.3, 2.0)]
    inputs = ot.JointDistribution(laws)
    failure = event("x1^1.5 * x3^2 / sqrt(x2)", inputs, ot.Greater(), 60.0)
    result = solved(ActiveReliability(failure), Seed=0)

    def beyond(second, first):
        third = (60.0 * second**0.5 / first**1.5) ** 0.5
        return 0.5 * laws[1].computePDF(second) * laws[2].computeComplementaryCDF(third)

    assert_right(result, integrate.dblquad(beyond, 1.0, 3.0, 0.0, 5.0)[0])
    points, stored = inputs.getSample(50), pickle.loads(pickle.dumps(result)).getMetaModel()
    assert np.allclose(stored(points), failure.getFunction()(points), rtol=2e-4)
