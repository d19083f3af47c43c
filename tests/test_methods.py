"""What every method must do. The statistical figures belong to the benchmark runner."""

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, WAVY, Known, assert_right, bounds, counted, event, solved, wavy
from scipy.special import ndtr
from scipy.stats import norm

import otgprel
from otgprel.arrays import squared_distances
from otgprel.benchmarks import getProblem
from otgprel.kriging.surrogate import Surrogate
from otgprel.methods.mixture_is import _estimate
from otgprel.plans.growing_population import GrowingPopulation
from otgprel.sampling.population import Population, classify

every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def four_branch():
    problem = getProblem("four-branch-6")
    return problem.getEvent(), problem.getProbability()


@every_method
def test_right_answer_with_counted_calls_and_no_noise(method, capfd):
    model, received = counted()
    result = solved(method(model))
    assert_right(result, WAVY)
    assert result.getCallsNumber() == len(received) == len(set(received)) < 70
    assert np.array_equal(result.getInputSample(), received)
    assert result.getSamplingVariance() + result.getSurrogateVariance() == pytest.approx(
        result.getVarianceEstimate()
    )
    assert capfd.readouterr() == ("", "")


@every_method
def test_blocks_are_distinct_points_in_one_sample(method):
    blocks = []

    def model(sample):
        blocks.append(np.array(sample))
        return (2.3 - blocks[-1][:, 0] + 0.4 * np.sin(1.5 * blocks[-1][:, 1]))[:, None]

    result = solved(method(event(ot.PythonFunction(2, 1, func_sample=model))), BlockSize=4)
    assert_right(result, WAVY)
    assert max(map(len, blocks)) == 4
    assert sum(len(block) == 4 for block in blocks) >= 2
    assert len(np.unique(np.vstack(blocks), axis=0)) == result.getCallsNumber()


@every_method
def test_a_spent_budget_gives_a_result_and_the_study_goes_on(method):
    model, received = counted()
    algo = method(model)
    for budget in (1, 6):
        result = solved(algo, MaximumCallsNumber=budget, BlockSize=4)
        assert (result.hasConverged(), result.getCallsNumber(), len(received)) == (
            False,
            budget,
            budget,
        )
        assert "budget" in result.getStopReason()
        assert 0 <= bounds(result)[0] <= result.getProbabilityEstimate() <= bounds(result)[1] <= 1
    assert_right(solved(algo, MaximumCallsNumber=100), WAVY)
    assert len(received) == len(set(received))


@every_method
@pytest.mark.parametrize(
    "formula, word, probability",
    [
        ("1 + x1^2 + x2^2", "impossible", 0),
        ("-1 - x1^2 - x2^2", "certain", 1),
        ("1", "constant", 0),
    ],
)
def test_degenerate_events_end_promptly_with_their_reason(method, formula, word, probability):
    result = solved(method(event(formula)))
    assert not result.hasConverged()
    assert word in result.getStopReason()
    assert result.getCallsNumber() < 60
    assert result.getProbabilityEstimate() == pytest.approx(probability, abs=0.01)
    assert bounds(result)[0] < bounds(result)[1]


@every_method
def test_units_change_nothing(method):
    results = []
    for unit in (1e-9, 1e9):
        inputs = ot.JointDistribution(
            [ot.Normal(unit, 0.1 * unit), ot.LogNormal(-np.log(unit), 0.2)]
        )
        results.append(
            solved(method(event(f"{unit}*x1*x2", inputs, ot.Greater(), 1.6 * unit)), Seed=3)
        )
    assert results[0].getCallsNumber() == results[1].getCallsNumber()
    assert results[0].getProbabilityEstimate() == pytest.approx(
        results[1].getProbabilityEstimate(), rel=1e-6
    )


@pytest.mark.parametrize("name", ["akmcs", "dependent", "variance", "sur", "limit-state"])
def test_too_rare_for_monte_carlo_names_the_alternative(name):
    result = solved(METHODS[name](event("6 - x1")))
    assert not result.hasConverged()
    assert "too rare" in result.getStopReason()
    assert "ActiveReliability" in result.getStopReason()
    assert result.getCallsNumber() < 40


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "nais", "mixture", "subset", "akis"])
def test_reliability_index_seven(name):
    keywords = {"populationSize": 4000} if name == "subset" else {}  # 500 scatter by 30 %
    assert_right(solved(METHODS[name](getProblem("linear-7").getEvent(), **keywords)), ndtr(-7))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "akmcs", "dependent", "variance"])
def test_no_false_zero_from_a_design_that_sees_no_failure(name):
    model, reference = four_branch()
    algo = METHODS[name](model)
    design = 0.5 * np.random.default_rng(0).normal(size=(12, 2))
    algo.setInitialDesign(design, model.getFunction()(design))
    result = solved(algo, MaximumCoefficientOfVariation=0.08)
    assert_right(result, reference)
    assert len(result.getDesignPoints()) >= 4


@pytest.mark.parametrize("name", ["dependent", "mixture", "sur", "subset", "limit-state"])
def test_a_target_makes_paper_rules_go_on(name):
    algo = METHODS[name](counted()[0])
    first = solved(algo).getCoefficientOfVariation()
    result = solved(algo, MaximumCoefficientOfVariation=0.6 * first)
    assert_right(result, WAVY)
    assert result.getCoefficientOfVariation() <= 0.6 * first


@pytest.mark.parametrize(
    "criterion", ["J2", "J3", "J4", "tIMSE", "EGL", "Bichon", "Ranjan", "maximin"]
)
def test_every_sur_criterion_learns(criterion):
    algo = METHODS["sur"](counted()[0], criterion=criterion, tolerance=0.02)
    assert_right(solved(algo, BlockSize=2), WAVY)


def test_a_step_that_learns_nothing_forces_a_full_pass():
    algo = METHODS["akmcs"](counted()[0])
    solved(algo, MaximumCallsNumber=14)
    study = algo._replay.study
    population = GrowingPopulation(study, 2000)
    population.classify()
    point = study.design.points[-1] + 1e-3
    study.design.add(point, np.array([wavy(point)]))
    assert [population.classify().complete for _ in range(2)] == [False, True]


def test_subset_stages_multiply_to_the_estimate():
    result = solved(METHODS["subset"](event("x1 + 0.1*x2^2", operator=ot.Greater(), threshold=4.0)))
    thresholds, ratios, calls = np.array(result.getStages()).T
    assert np.all(np.diff(thresholds) > 0)
    assert thresholds[-1] == 4.0
    assert ratios[:-1] == pytest.approx(0.1, rel=0.01)
    assert ratios.prod() == pytest.approx(result.getProbabilityEstimate())
    assert 0 < calls.sum() <= result.getCallsNumber() - 10


def test_akis_starts_from_a_form_result_without_its_calls():
    model, received = counted()
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([1.0, 0.0])
    form = ot.FORM(solver, model)
    form.run()
    for algo in (otgprel.AKIS(form.getResult()), otgprel.AKIS(model, formResult=form.getResult())):
        received.clear()
        result = solved(algo)
        assert_right(result, WAVY)
        assert result.getCallsNumber() == len(received)
        assert (0.0, 0.0) not in received
        assert "one failure region" in result.getWarnings()[0]


@pytest.mark.parametrize("name", ["akmcs", "variance", "nais", "mixture", "subset"])
@pytest.mark.slow
def test_published_methods_take_systems(name):
    problem = getProblem("four-branch-6-union")
    assert_right(solved(METHODS[name](problem.getEvent()), BlockSize=2), problem.getProbability())


@pytest.mark.parametrize("name", [name for name in METHODS if name != "akis"])
@pytest.mark.slow
def test_systems_of_unequal_components(name):
    """The rare one is for the methods that sample by importance."""
    index = 5.0 if name in ("default", "nais", "mixture", "subset") else 2.3
    inputs = ot.RandomVector(ot.Normal(2))
    parts = [
        ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], [formula]), inputs)
        for formula in (f"{index} - a", f"100*({index + 0.5} + a + 0.5*sin(2*b))")
    ]
    union = ot.UnionEvent([ot.ThresholdEvent(part, ot.Less(), 0.0) for part in parts])
    second = ndtr(-index - 0.5 - 0.5 * np.sin(2 * norm.ppf(np.arange(0.5, 2000) / 2000))).mean()
    assert_right(solved(METHODS[name](union), BlockSize=2), ndtr(-index) + second)


def test_a_given_point_too_far_out_is_set_aside_and_not_moved():
    algo = otgprel.ActiveReliability(event("206 - x1", ot.Normal(200, 2)))
    algo.setInitialDesign([[200.0], [240.0], [260.0]], [[6.0], [-34.0], [-54.0]])
    result = solved(algo)
    assert_right(result, ndtr(-3))
    assert ["set aside" in warning for warning in result.getWarnings()] == [True, True]
    assert result.getMetaModel()([214.0])[0] == pytest.approx(-8.0, abs=0.1)


def test_akis_refuses_systems():
    with pytest.raises(ValueError, match="ActiveReliability"):
        otgprel.AKIS(getProblem("four-branch-6-union").getEvent())


def test_the_mixtures_error_covers_the_probability_that_its_surrogate_may_misclassify():
    class Cancelling(Known):
        def covariance(self, left, right):
            return 0.02**2 * np.exp(-squared_distances(left, right) / 0.1**2)

    ring = Surrogate((Cancelling(lambda x: 2.0 - np.hypot(*x), 0.02),))
    rng = np.random.default_rng(0)
    view = classify(ring, Population(rng.normal(size=(200_000, 2))))
    # The radius has a Rayleigh density, and a wrong sign has a chance of Phi(-|r - 2| / 0.02).
    misclassified = 2.0 * np.exp(-2.0) * 0.02 * 2.0 * norm.pdf(0.0)
    assert np.sqrt(_estimate(view, rng).surrogate_variance) == pytest.approx(misclassified, rel=0.1)
