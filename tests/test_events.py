"""Operators, distributions and functions of every kind."""

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import otgprel
from otgprel.events.inputs import InputSpace
from otgprel.events.problem import Problem

CORRELATION = ot.CorrelationMatrix([[1.0, 0.5], [0.5, 1.0]])
DISTRIBUTIONS = {
    "correlated": ot.Normal([1.0, 2.0], [0.5, 2.0], CORRELATION),
    "student": ot.Student(4.0, [0.0, 1.0], [1.0, 2.0], CORRELATION),
    "clayton": ot.JointDistribution([ot.Gumbel(), ot.Uniform()], ot.ClaytonCopula(2.0)),
    "student-copula": ot.JointDistribution(
        [ot.LogNormal(0, 0.5), ot.Normal()], ot.StudentCopula(5.0, CORRELATION)
    ),
    "mixture": ot.Mixture([ot.Normal([0.0, 0.0], [1.0, 1.0]), ot.Normal([2.0, 1.0], [1.0, 1.0])]),
}


@pytest.mark.parametrize(
    "operator", [ot.Less(), ot.LessOrEqual(), ot.Greater(), ot.GreaterOrEqual()]
)
def test_operators_and_thresholds(operator):
    below = operator(0.0, 1.0)
    model = event("10 + x1 + 0*x2", operator=operator, threshold=7.5 if below else 12.5)
    assert_right(solved(otgprel.ActiveReliability(model)), ndtr(-2.5))
    at_threshold = Problem(model).margins(np.array([[model.getThreshold()]]))
    assert (at_threshold[0, 0] <= 0) == operator(1.0, 1.0)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_any_copula_against_openturns_sampling(name):
    distribution = DISTRIBUTIONS[name]
    sums = np.sum(distribution.getSample(200_000), axis=1)
    model = event("x1 + x2", distribution, ot.Greater(), float(np.quantile(sums, 0.97)))
    assert_right(solved(otgprel.ActiveReliability(model)), 0.03)


@pytest.mark.slow
def test_a_far_student_tail():
    model = event("x1 + x2", ot.Student(3.0, 2), ot.Greater(), 40.0)
    assert_right(solved(otgprel.ActiveReliability(model)), stats.t.sf(40 / 2**0.5, 3))


@given(st.sampled_from(list(DISTRIBUTIONS)), st.integers(0, 1000))
def test_the_standard_space_inverts(name, seed):
    space, points = InputSpace(DISTRIBUTIONS[name]), np.random.default_rng(seed).normal(size=(5, 2))
    assert space.to_standard(space.to_physical(points)) == pytest.approx(points, abs=1e-5)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_far_points_stay_finite(name):
    assert np.isfinite(
        InputSpace(DISTRIBUTIONS[name]).to_physical(np.array([[9.0, 9.0], [-9.0, 9.0]]))
    ).all()


@pytest.mark.parametrize("method", [otgprel.ActiveReliability, otgprel.AKMCS])
def test_constant_inputs_and_parametric_functions(method):
    model = ot.ParametricFunction(
        ot.SymbolicFunction(["a", "k", "b", "c"], ["c - k*(a + b)"]), [3], [7.0]
    )
    inputs = ot.JointDistribution([ot.Normal(), ot.Dirac(2.0), ot.Normal()])
    algo = method(event(model, inputs))
    result = solved(algo)
    assert_right(result, ndtr(-3.5 / 2**0.5))
    assert set(np.array(result.getInputSample())[:, 1]) == {2.0}
    assert list(result.getImportanceFactors()) == pytest.approx([0.5, 0.0, 0.5], abs=0.02)
    assert result.getGaussianProcessResult().getMetaModel()([1.0, 2.0, 0.0])[0] == pytest.approx(
        5.0, abs=0.02
    )
    algo.setCovarianceModel(ot.GeneralizedExponential([3.0] * 3, 1.99))
    assert_right(solved(algo, Basis=ot.LinearBasisFactory(3).build()), ndtr(-3.5 / 2**0.5))


def test_a_constant_input_does_not_shift_a_user_model():
    inputs = ot.JointDistribution([ot.Dirac(2.0), ot.Normal(), ot.Normal()])
    algo = otgprel.AKMCS(event("x1 - x3 + 0*x2", inputs), populationSize=5000)
    algo.setBasis(ot.Basis([ot.SymbolicFunction(["k", "a", "b"], [f]) for f in ("1", "b")]))
    assert algo._rules().families[0][0].trend.features(np.array([[5.0, 7.0]])).tolist() == [
        [1.0, 7.0]
    ]
    start = ot.AbsoluteExponential([1e-3, 2.0, 4.0])
    algo.setCovarianceModel(start)
    kernel = algo._rules().families[0][0].kernel
    assert kernel.correlation(np.zeros((1, 2)), np.ones((1, 2))) == pytest.approx(np.exp(-0.75))
    algo.setBasis(ot.ConstantBasisFactory(3).build())
    fitted = solved(algo, MaximumCallsNumber=14)._findings.surrogate.components[0].process.kernel
    assert fitted.model.getScale() != start.getScale()


def test_saturated_tails_repeat_no_call():
    received = []
    model = ot.PythonFunction(1, 1, lambda x: received.append(x[0]) or [2.0 - x[0]])
    result = solved(otgprel.ActiveReliability(event(model, ot.Uniform())))
    assert "impossible" in result.getStopReason()
    assert len(received) == len(set(received)) == result.getCallsNumber()


PARTLY_DISCRETE = ot.Mixture([ot.Dirac([0.0, 0.0]), ot.Normal(2)])


@pytest.mark.parametrize(
    "build, error, word",
    [
        (lambda: ot.Normal(2), TypeError, "expected an event"),
        (lambda: ot.RandomVector(ot.Normal(2)), TypeError, "not an event"),
        (
            lambda: ot.DomainEvent(
                ot.RandomVector(ot.Normal(2)), ot.DomainComplement(ot.Interval(2))
            ),
            TypeError,
            "DomainComplement",
        ),
        (lambda: event("x1", operator=ot.Equal()), ValueError, "operator"),
        (lambda: event("x1", threshold=np.nan), ValueError, "threshold"),
        (lambda: event("x1", PARTLY_DISCRETE), ValueError, "has no copula"),
        (lambda: event("x1", ot.Dirac(1.0)), ValueError, "constant"),
        (lambda: event("x1", 201), ValueError, "limited to 200"),
    ],
)
def test_wrong_events_are_refused(build, error, word):
    with pytest.raises(error, match=word):
        otgprel.ActiveReliability(build())
