"""A formula of a solver that writes a code, jumps, rounds or has a plateau."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, bounds, event, solved
from scipy import stats
from scipy.special import ndtr

from otgprel import ActiveQuantile, ActiveReliability, PostProcessedModel
from otgprel.kriging.classifier import RegionFinder
from otgprel.kriging.composed import _paces
from otgprel.kriging.groups import PiecewiseGroup
from otgprel.kriging.process import GaussianProcess

CODE, LIMIT = 9.0, 11.0
AT_CODE = ndtr(-2.0) * ndtr(np.log(CODE / LIMIT) / 0.2)  # the values add under 1e-12


def chained(solve, outputs, formula):
    solver = ot.PythonFunction(2, len(outputs), lambda x: solve(*x))
    solver.setInputDescription(["a", "b"])
    solver.setOutputDescription(outputs)
    check = ot.SymbolicFunction([*outputs, "r"], [formula])
    return PostProcessedModel(["a", "b", "r"], solver, check)


def diverging():
    def solve(a, b):
        return [CODE if b < -2.0 else np.exp(0.2 * a + 0.1 * b)]

    return chained(solve, ["stress"], "stress * exp(-0.2 * r)")


@pytest.fixture(scope="module")
def result():
    algo = ActiveReliability(event(diverging(), 3, ot.Greater(), LIMIT))
    return pickle.loads(pickle.dumps(solved(algo, MaximumCallsNumber=90)))


@pytest.mark.slow
def test_a_code_fails_only_where_the_formula_makes_it(result):
    assert_right(result, AT_CODE)


@pytest.mark.slow
def test_the_metamodel_passes_the_code_through_the_formula(result):
    values = np.ravel(result.getMetaModel()([[0.0, -3.0, 1.0], [0.0, -1.0, 1.0]]))
    assert values == pytest.approx(np.exp(-0.2) * np.array([CODE, np.exp(-0.1)]), rel=0.02)


@pytest.mark.slow
def test_another_law_of_the_strength_changes_the_verdict_on_the_code(result):
    other = result.getProbabilityUnder(ot.Normal([0.0, 0.0, -1.0], [1.0] * 3))
    assert_right(other, ndtr(-2.0) * ndtr(np.log(CODE / LIMIT) / 0.2 + 1.0))


@pytest.mark.slow
def test_a_quantile_may_lie_among_the_values_that_the_formula_makes_of_a_code():
    output = ot.CompositeRandomVector(diverging(), ot.RandomVector(ot.Normal(3)))
    found = solved(ActiveQuantile(output, 1.0 - AT_CODE), MaximumCallsNumber=90)
    low, high = bounds(found, 0.9999)
    assert found.hasConverged() and low < LIMIT < high < 1.1 * low


@pytest.mark.slow
def test_an_output_is_still_learnt_where_another_is_infinite():
    def solve(a, b):
        load = 0.6 * b - 0.8 * a
        return [np.inf if a < 1.0 else np.exp(1.6 - 0.4 * a), load + 0.5 * np.sin(2.0 * load)]

    model = chained(solve, ["life", "stress"], "max(1 / life, stress / 3 + 0.2 * r)")
    algo = ActiveReliability(event(model, 3, ot.Greater(), 1.0))
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    static = weights @ ndtr(((nodes + 0.5 * np.sin(2.0 * nodes)) / 3.0 - 1.0) / 0.2) / weights.sum()
    assert_right(solved(algo, AcceptInfinity=True, MaximumCallsNumber=90), static + ndtr(-4.0))


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_an_output_that_jumps_gets_its_pieces_whichever_way_it_fails(sign):
    model = chained(lambda a, b: [sign * (a + 1.5 * (a + b > 2.0))], ["y"], f"{sign} * y + 0.3 * r")
    found = solved(ActiveReliability(event(model, 3, ot.Greater(), 4.2)), MaximumCallsNumber=120)
    found, (a, step) = pickle.loads(pickle.dumps(found)), np.linspace(-8, 8, 4001, retstep=True)
    chances = ndtr(a - 2.0) * ndtr((a - 2.7) / 0.3) + ndtr(2.0 - a) * ndtr((a - 4.2) / 0.3)
    assert_right(found, step * stats.norm.pdf(a) @ chances)
    (group,) = found._findings.surrogate.components[0].passage.outputs.groups
    assert isinstance(group, PiecewiseGroup)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_values_are_gathered_off_the_plateau_of_a_solver(sign):
    model = chained(lambda a, b: [sign * max(a - 2.0, 0.0)], ["y"], f"{sign} * y + 0.2 * r")
    found = solved(ActiveReliability(event(model, 3, ot.Greater(), 1.0)), MaximumCallsNumber=60)
    assert_right(found, ndtr(-3.0 / 1.04**0.5))
    assert np.count_nonzero(found.getOutputSample()[: int(found._findings.history[0, 0])]) >= 6


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.slow
def test_the_formula_gets_a_rounded_output_as_it_is_printed(sign):
    model = chained(
        lambda a, b: [sign * np.rint(1.2 * a + 1.6 * b) / 2], ["y"], f"{sign} * y + r / 99"
    )
    found = solved(ActiveReliability(event(model, 3, ot.Greater(), 2.9)), MaximumCallsNumber=70)
    found = pickle.loads(pickle.dumps(found))
    assert_right(found, ndtr(-2.75))
    assert found.getMetaModel()([1.74, 2.32, 0.0])[0] == pytest.approx(3.0)


def test_the_deviation_of_a_margin_is_that_of_the_step_at_which_it_crosses():
    steps, gaps = (0.5, 1.0, 2.0), np.array([0.05, 2.6, 20.0])
    ways = np.tile([[0.1], [0.2], [5.0]], len(gaps))
    assert gaps / _paces(ways, steps, gaps, None) == pytest.approx([0.25, 1.5, 8.0])
    scores = np.array([0.25, -1.5, 8.0])
    assert np.abs(scores) * _paces(ways, steps, gaps, scores) == pytest.approx(gaps)


def test_a_plateau_does_not_shrink_the_doubt_on_values_far_from_it():
    model = chained(lambda a, b: [max(a + np.sin(b) - 0.5, 0.0)], ["y"], "y + r")
    found = solved(ActiveReliability(event(model, 3, ot.Greater(), 5.0)), MaximumCallsNumber=18)
    (group,) = found._findings.surrogate.components[0].passage.outputs.groups
    points, process = np.array([[4.0, 1.5], [3.5, 2.0]]), group.leader.process
    assert np.ndim(process.noise) == 1  # it has the plateau's bounds
    whole = GaussianProcess._posterior(process, group.leader.coordinates(points))[1]
    expected = whole * group.deviations / process.variance**0.5
    assert group.stds(points)[:, 0] == pytest.approx(expected)


def test_a_formulas_quantiles_agree_with_its_chances_at_any_level():
    model = chained(lambda a, b: [np.sin(2.0 * a) + b], ["y"], "y + 3 * (y > 0) + 0.1 * r")
    found = solved(ActiveReliability(event(model, 3, ot.Greater(), 6.0)), MaximumCallsNumber=8)
    (kriging,) = found._findings.surrogate.components
    for point in np.random.default_rng(0).standard_normal((30, 1, 3)):
        for score in (-1.5, 1.5):
            mean, std = kriging.lowered(kriging.margin(point, score).item()).predict(point)
            assert -mean / std == pytest.approx(score, abs=1e-3)


def test_the_complement_of_a_region_is_the_region_of_the_other_calls():
    points, others = np.random.default_rng(0).normal(size=(2, 20, 2))
    inside, outside = (RegionFinder().update(points, side * points[:, 0] > 0.0) for side in (1, -1))
    for found, expected in zip(
        inside.complement().predict(others), outside.predict(others), strict=True
    ):
        assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_output_that_is_named_is_the_one_diagnosed_even_if_it_has_pieces():
    def solve(a, b):
        return [np.sin(a) - b, a + 1.5 * (a + b > 2.0)]

    model = chained(solve, ["slight", "main"], "main + 0.05 * slight + 0.3 * r")
    found = solved(ActiveReliability(event(model, 3, ot.Greater(), 4.2)), MaximumCallsNumber=45)
    for each in (found, pickle.loads(pickle.dumps(found))):
        (kriging,) = each._findings.surrogate.components
        (main,) = (group for group in kriging.passage.outputs.groups if 1 in group.columns)
        assert isinstance(main, PiecewiseGroup)
        assert np.array_equal(kriging.leave_one_out()[0], main.leader.leave_one_out()[0])
