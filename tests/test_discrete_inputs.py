"""Counts, categories and laws with an atom."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, Listed, assert_right, event, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import otgprel
from otgprel import ActiveReliability
from otgprel.events.inputs import InputSpace
from otgprel.kriging.cells import snapped

GRADES = Listed([[1.0], [2.0], [3.0], [4.0]], [0.5, 0.002, 0.3, 0.198])
STRENGTHS = {1.0: 4.0, 2.0: 0.5, 3.0: 5.0, 4.0: 3.5}
LOAD = ot.Mixture([ot.Dirac(0.0), ot.Gumbel(0.5, 3.0)], [0.7, 0.3])
CASES = {
    "count": (ot.Poisson(3.0), lambda x: 9.6 - x[0] - x[1], 2.099e-3),
    "atom": (LOAD, lambda x: 6.5 - x[0] - x[1], 1.840e-3),
    "rare category": (
        GRADES,
        lambda x: STRENGTHS[x[0]] - x[1],
        sum(GRADES.computePDF(grade) * ndtr(-strength) for grade, strength in STRENGTHS.items()),
    ),
}


def counted_case(name):
    law, margin, reference = CASES[name]
    received = []
    model = ot.PythonFunction(2, 1, lambda x: received.append(tuple(x)) or [margin(x)])
    return event(model, ot.JointDistribution([law, ot.Normal()])), received, reference


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["default", "nais"])
@pytest.mark.slow
def test_right_in_few_admissible_and_distinct_calls(name, method, tmp_path):
    model, received, reference = counted_case(name)
    result = solved(METHODS[method](model), MaximumCallsNumber=60)
    assert_right(result, reference)
    assert result.getCallsNumber() == len(received) == len(set(received)) <= 40
    first = np.array(received)[:, 0]
    assert np.all((first == 0) | (first > 1) if name == "atom" else first == np.rint(first))
    stored = pickle.loads(pickle.dumps(result))
    assert np.array(stored.getMetaModel()(received)) == pytest.approx(
        np.array(result.getOutputSample()), abs=0.02
    )
    stored.saveReport(tmp_path / "report.html")


def test_inputs_that_are_all_discrete():
    laws = ot.JointDistribution([ot.Poisson(2.0), ot.Binomial(6, 0.3)])
    counts = np.arange(30.0)[:, None], np.arange(7.0)[:, None]
    masses = np.outer(*(laws.getMarginal(i).computePDF(counts[i]) for i in range(2)))
    result = solved(otgprel.ActiveReliability(event("9.5 - x1 - 1.13*x2", laws)))
    assert_right(result, masses[counts[0] + 1.13 * counts[1].T > 9.5].sum())
    assert len(np.unique(result.getInputSample(), axis=0)) == result.getCallsNumber()


@given(st.sampled_from([ot.Poisson(3.0), ot.Bernoulli(1e-3), GRADES, LOAD]), st.integers(0, 99))
def test_the_standard_space_gives_the_law_and_inverts(law, seed):
    space = InputSpace(ot.Distribution(law))
    scores = np.random.default_rng(seed).normal(size=(400, 1))
    values = space.to_physical(scores)
    assert space.to_physical(space.to_standard(values)) == pytest.approx(values, rel=1e-6)
    for level in (0.0, 1.0, 3.0):
        assert np.mean(values <= level) == pytest.approx(law.computeCDF(level), abs=0.1)


def test_a_value_that_the_input_cannot_take_is_refused():
    with pytest.raises(ValueError, match="not one of that input's values"):
        otgprel.ActiveReliability(counted_case("count")[0]).tell([[2.5, 0.0]], [[1.0]])


def correlated(size, rho):
    return ot.CorrelationMatrix(rho + (1 - rho) * np.eye(size))


def scatter_diagram():
    heights, periods = np.meshgrid(np.arange(0.5, 12), np.arange(4.5, 18))
    logs = np.log(heights), np.log(periods)
    scores = (logs[0] - 0.8) / 0.55, (logs[1] - 1.8 - 0.25 * logs[0]) / 0.15
    counts = np.rint(1e6 * np.exp(-0.5 * np.hypot(*scores) ** 2) / heights / periods)
    return np.c_[heights[counts > 0], periods[counts > 0]], counts[counts > 0] / counts.sum()


SEAS, FREQUENCIES = scatter_diagram()
DEPENDENT = {
    "clayton": ot.JointDistribution([ot.Poisson(3.0), ot.Normal()], ot.ClaytonCopula(2.0)),
    "gumbel": ot.JointDistribution([ot.Poisson(2.0), ot.Binomial(6, 0.3)], ot.GumbelCopula(2.0)),
    "normal": ot.JointDistribution(
        [ot.Normal(), GRADES, ot.Dirac(1.0), LOAD], ot.NormalCopula(correlated(4, 0.6))
    ),
    "table": Listed(SEAS, FREQUENCIES),
    "blocks": ot.BlockIndependentDistribution(
        [ot.Normal([0, 0], correlated(2, -0.5)), Listed(SEAS, FREQUENCIES), ot.Poisson(1.0)]
    ),
}


@pytest.mark.parametrize("name", DEPENDENT)
def test_the_standard_space_of_dependent_discrete_inputs(name):
    law = DEPENDENT[name]
    space, theirs = InputSpace(law), np.array(law.getSample(20_000))
    points = np.random.default_rng(0).normal(size=(20_000, space.dimension))
    ours = space.to_physical(points)
    for corner in theirs[:30]:
        shares = [np.mean(np.all(each <= corner + 1e-9, axis=1)) for each in (ours, theirs)]
        assert shares[0] == pytest.approx(shares[1], abs=0.02)
    middles = snapped(points[:200], space.cells)
    assert space.to_standard(ours[:200]) == pytest.approx(middles, abs=1e-4)
    assert space.to_physical(middles) == pytest.approx(ours[:200], abs=1e-4)


def test_a_count_under_a_copula():
    inputs = ot.JointDistribution(
        [ot.Normal(), ot.Poisson(3.0)], ot.NormalCopula(correlated(2, 0.6))
    )
    scores = np.linspace(-7, 7, 14_001)
    counts = stats.poisson(3.0).ppf(ndtr(scores))
    truth = 1e-3 * stats.norm.pdf(scores) @ ndtr((0.6 * scores + counts - 11.6) / 0.8)
    result = pickle.loads(pickle.dumps(solved(ActiveReliability(event("11.6 - x1 - x2", inputs)))))
    assert_right(result, truth)
    assert result.getCallsNumber() < 40
    assert result.getEventProbabilitySensitivity()[0][0] > 0.0


def test_a_rare_category_under_a_copula_is_visited():
    model, received, _ = counted_case("rare category")
    inputs = ot.JointDistribution([GRADES, ot.Normal()], ot.NormalCopula(correlated(2, 0.3)))
    solved(ActiveReliability(event(model.getFunction(), inputs)), MaximumCallsNumber=16)
    assert {grade for grade, _ in received} == set(STRENGTHS)


@pytest.mark.slow
def test_a_scatter_diagram(tmp_path):
    inputs = ot.BlockIndependentDistribution([DEPENDENT["table"], ot.LogNormal(0.0, 0.15)])
    inputs.setDescription(["x1", "x2", "x3"])
    failure = event("15 - x1 * (1 + 4 / x2) * x3", inputs)
    chances = FREQUENCIES * ndtr(np.log(SEAS[:, 0] * (1 + 4 / SEAS[:, 1]) / 15) / 0.15)
    algo = ActiveReliability(failure)
    result = solved(algo)
    assert_right(result, chances.sum())
    assert set(map(tuple, np.array(result.getInputSample())[:, :2])) <= set(map(tuple, SEAS))
    result.saveReport(tmp_path / "report.html")
    with pytest.raises(ValueError, match="not one of that input's values"):
        algo.tell([[11.5, 4.5, 1.0]], [[0.0]])
    curve = solved(otgprel.FragilityCurve(failure, "x1", [7.5, 9.5], conditional=True))
    given = [chances[own].sum() / FREQUENCIES[own].sum() for own in SEAS[:, 0] == [[7.5], [9.5]]]
    assert list(curve.getProbabilityEstimates()) == pytest.approx(given, rel=0.15)
    with pytest.raises(ValueError, match="given x1 = 7, which"):
        otgprel.FragilityCurve(failure, "x1", [7.0], conditional=True)


@pytest.mark.slow
def test_a_weak_category_among_others_is_no_border_to_learn():
    for seed in range(8):
        model, _, reference = counted_case("rare category")
        result = solved(ActiveReliability(model), Seed=seed, MaximumCallsNumber=30)
        assert_right(result, reference)


SIZES = Listed([[8.0], [10.0], [12.0], [15.0], [20.0]], [0.05, 0.3, 0.4, 0.15, 0.1])


def test_the_physical_axis_of_a_list_has_its_values_whatever_their_order_of_likelihood():
    space = InputSpace(ot.JointDistribution([SIZES, ot.Normal()]))
    points = np.column_stack([space.cells[0].middles, np.zeros(5)])
    scaled = (space.to_physical(points)[:, 0] - SIZES.getMean()) / SIZES.getStandardDeviation()
    assert space.physical_axes(points)[:, 0] == pytest.approx(scaled, abs=0.02)


@pytest.mark.slow
def test_a_smooth_function_of_listed_sizes_has_no_kinks_and_keeps_its_gradients():
    failure = event(
        "0.3 * x1 - x2 - 0.05 * (x2 + x1 / 5)^2", ot.JointDistribution([SIZES, ot.Normal()])
    )
    result = solved(ActiveReliability(failure), UseGradient=True)
    sizes = np.ravel(SIZES.getSupport())
    roots = 10.0 * (np.sqrt(1.0 + 0.1 * sizes) - 1.0) - sizes / 5.0
    assert_right(result, np.array(SIZES.getProbabilities()) @ ndtr(-roots))
    assert not result.getWarnings()
