"""Design optimisation, against optima that have a closed form."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import event, solved
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import otgprel
from otgprel import ActiveOptimization
from otgprel.designs.tails import Tail
from otgprel.questions.vantage import DesignVantage

ALLOWED, INTEGER = 1e-3, ot.OptimizationProblemImplementation.INTEGER
PRODUCT = np.exp(1.0 - 0.2 * ndtri(ALLOWED))  # of the two sizes, at which the first event has it


def inputs(design):
    return ot.JointDistribution([ot.Dirac(design[0]), ot.Dirac(design[1]), ot.LogNormal(1.0, 0.2)])


def problem_of(cost="w + 2 * h", low=(1.0, 1.0), high=(5.0, 5.0)):
    problem = ot.OptimizationProblem(ot.SymbolicFunction(["w", "h"], [cost]))
    problem.setBounds(ot.Interval(low, high))
    return problem


def section():
    """The events of a stress over one, and of a slenderness that is far from its limit."""
    runs = []

    def solve(x):
        runs.append(tuple(x))
        return [x[2] / (x[0] * x[1]), x[1] / x[0] + 0.1 * x[2]]

    model = ot.PythonFunction(3, 2, solve)
    pairs = zip(map(model.getMarginal, range(2)), (1.0, 8.0), strict=True)
    return [event(each, inputs([2, 2]), ot.Greater(), limit) for each, limit in pairs], runs, model


def algorithm(problem=None, allowed=ALLOWED):
    events, runs, _ = section()
    return ActiveOptimization(problem or problem_of(), inputs, events, [allowed] * 2), runs


def probability(design):
    return ndtr((1.0 - np.log(np.prod(design))) / 0.2)


def assert_best(result, cost):
    assert result.hasConverged(), result.getStopReason()
    assert result.getOptimalValue()[0] == pytest.approx(cost, rel=0.01)
    assert probability(result.getOptimalPoint()) < 1.15 * ALLOWED


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    (algo, runs), path = algorithm(), tmp_path_factory.mktemp("design") / "journal"
    return solved(algo, Seed=0, Journal=path), runs, path


def test_the_design_is_cheapest_and_safe_and_one_run_serves_all_events(study):
    result, runs, _ = study
    assert_best(result, 2.0 * (2.0 * PRODUCT) ** 0.5)
    assert result.getCallsNumber() == len(runs) == len(set(runs)) < 30
    assert np.all((np.array(runs)[:, :2] > 1.0 - 1e-9) & (np.array(runs)[:, :2] < 5.0 + 1e-9))
    first, second = result.getReliabilityResults()
    assert first.getConfidenceInterval(0.999).contains([probability(result.getOptimalPoint())])
    assert first.getCoefficientOfVariation() <= 0.05 and second.getProbabilityEstimate() < 1e-8
    assert list(result.getGoverningEvents()) == [0] and "does not govern" in str(result)


def test_a_stored_result_gives_the_trade_off_and_each_events_findings(study):
    result = pickle.loads(pickle.dumps(study[0]))
    assert str(result) == str(study[0])
    curve = result.computeTradeOff(levels := [1e-2, 1e-4])
    exact = 2.0 * np.sqrt(2.0 * np.exp(1.0 - 0.2 * ndtri(levels)))
    assert list(curve.getOptimalValues()) == pytest.approx(exact, rel=0.01)
    assert curve.getConfidenceIntervals().contains(curve.getOptimalValues())
    assert curve.draw().getDrawables() and result.drawDesignSpace("h", "w").getXTitle() == "h"
    (point,) = result.getReliabilityResults()[0].getDesignPoints()
    assert point[2] == pytest.approx(point[0] * point[1], rel=0.01)
    with pytest.raises(ValueError, match="not the name or index"):
        result.drawDesignSpace("depth")


@pytest.mark.slow
def test_another_cost_and_probability_reuse_the_journal(study, tmp_path):
    (path := tmp_path / "journal").write_text(study[2].read_text())
    algo, runs = algorithm(problem_of("2 * w + h"), allowed=0.9 * ALLOWED)
    assert_best(solved(algo, Journal=path), 2.0 * (2.0 * PRODUCT) ** 0.5)
    assert len(runs) < len(study[1]) and not set(runs) & set(study[1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["inequality", "equality", "maximum", "whole", "mixed"])
def test_rules_and_kinds_of_variable(kind):
    problem = problem_of("-w - 2 * h" if kind == "maximum" else "w + 2 * h")
    rule, cost = ot.SymbolicFunction(["w", "h"], ["h - w"]), 3.0 * PRODUCT**0.5
    if kind == "inequality":
        problem.setInequalityConstraint(rule)
    elif kind == "equality":
        problem.setEqualityConstraint(rule)
    elif kind == "maximum":
        problem.setMinimization(False)
        cost = -2.0 * (2.0 * PRODUCT) ** 0.5
    else:
        problem.setVariablesType([INTEGER if kind == "whole" else 0, INTEGER])
        cost = 7.0 if kind == "whole" else 4.0 + PRODUCT / 2.0
    algo, runs = algorithm(problem)
    assert_best(solved(algo), cost)
    widths, heights, _ = np.transpose(runs)
    if "equality" in kind:
        assert np.all(heights > widths - 1e-3)
    elif kind != "maximum":
        assert np.array_equal(heights, np.rint(heights))


@pytest.mark.slow
def test_an_expected_cost_moves_the_optimum():
    events, runs, model = section()
    algo = ActiveOptimization(problem_of(), inputs, events[:1], [ALLOWED])
    damage = ot.ComposedFunction(ot.SymbolicFunction(["s"], ["20 * s"]), model.getMarginal(0))
    algo.setExpectedCost(ot.CompositeRandomVector(damage, ot.RandomVector(inputs([2, 2]))))
    best = optimize.minimize_scalar(
        lambda a: 2 * (2 * a) ** 0.5 + 20 * np.exp(1.02) / a, bounds=(1, 25)
    )
    assert_best(result := solved(algo), best.fun)
    assert result.getCallsNumber() == len(runs)
    assert pickle.loads(pickle.dumps(result)).computeTradeOff([1e-3]).getOptimalValues()[
        0
    ] == pytest.approx(best.fun, rel=0.01)


@pytest.mark.slow
def test_with_no_feasible_design_the_nearest_is_given_and_its_event_named():
    result = solved(algorithm(problem_of(high=(2.0, 2.0)))[0])
    assert not result.hasConverged() and "event 0 (y0 > 1) cannot" in result.getStopReason()
    assert list(result.getOptimalPoint()) == pytest.approx([2.0, 2.0], abs=0.01)
    assert result.getReliabilityResults()[0].getProbabilityEstimate() == pytest.approx(
        probability([2, 2]), rel=0.2
    )
    assert result.getCallsNumber() < 30 and "NOT met" in str(result)


@pytest.mark.slow
def test_out_of_budget_the_design_is_safe_and_not_converged(tmp_path):
    result = solved(algorithm()[0], MaximumCallsNumber=10)
    assert not result.hasConverged() and "budget" in result.getStopReason()
    assert probability(result.getOptimalPoint()) < 1.15 * ALLOWED
    nothing = solved(algorithm()[0], MaximumCallsNumber=2)
    nothing.saveReport(tmp_path / "report.html")
    assert np.isnan(nothing.getOptimalValue()[0]) and len(nothing.getReliabilityResults()) == 2


@pytest.mark.slow
def test_a_variable_that_only_the_formula_sees_costs_no_calls():
    solver = ot.SymbolicFunction(["load"], ["2 * load"])
    solver.setOutputDescription(["force"])
    formula = ot.SymbolicFunction(["force", "w", "h"], ["0.5 * force / (w * h)"])
    model = otgprel.PostProcessedModel(["w", "h", "load"], solver, formula)
    failure = event(model, inputs([2, 2]), ot.Greater(), 1.0)
    result = solved(ActiveOptimization(problem_of(), inputs, [failure], [ALLOWED]))
    assert_best(result := pickle.loads(pickle.dumps(result)), 2.0 * (2.0 * PRODUCT) ** 0.5)
    assert result.getCallsNumber() <= 13 and result.getInputSample().getDimension() == 1
    assert result.getReliabilityResults()[0].getImportanceFactors()[2] == pytest.approx(1.0)


@pytest.mark.slow
def test_a_crash_counts_as_failure_of_every_event():
    algo, _ = failure_of(lambda w, h, load: np.nan if load / (w * h) > 1.3 else load / (w * h))
    assert_best(solved(algo, FailedCallPolicy="failure"), 2.0 * (2.0 * PRODUCT) ** 0.5)


def failure_of(stress, law=inputs):
    """A study of a stress of the sizes and the loads, and the list of its runs."""
    runs = []

    def solve(x):
        runs.append(tuple(x))
        return [stress(*x)]

    model = ot.PythonFunction(law([2, 2]).getDimension(), 1, solve)
    failure = event(model, law([2, 2]), ot.Greater(), 1.0)
    return ActiveOptimization(problem_of(), law, failure, ALLOWED), runs


@pytest.mark.slow
def test_a_design_of_fixed_sizes_is_found_with_calls_under_way():
    algo, runs = algorithm()
    result = solved(algo, BlockSize=3, Asynchronous=True)
    assert_best(result, 2.0 * (2.0 * PRODUCT) ** 0.5)
    assert result.getCallsNumber() == len(runs) == len(set(runs))


@pytest.mark.slow
def test_skipped_crashes_widen_the_interval_by_their_probability_at_the_design():
    algo, _ = failure_of(lambda w, h, load: np.nan if load < np.exp(0.7) else load / (w * h))
    result = solved(algo, FailedCallPolicy="skip", MaximumCallsNumber=30)
    high = result.getReliabilityResults()[0].getConfidenceInterval().getUpperBound()[0]
    assert not result.hasConverged() and 0.5 * ndtr(-1.5) < high < 0.5


@pytest.mark.slow
def test_the_probes_of_a_design_end_although_an_input_is_discrete():
    def law(design):
        fixed = [ot.Dirac(design[0]), ot.Dirac(design[1])]
        return ot.JointDistribution([*fixed, ot.LogNormal(1.0, 0.2), ot.Bernoulli(0.5)])

    algo, _ = failure_of(lambda w, h, load, is_off: (1.0 - 0.5 * is_off) * load / (w * h), law)
    result = solved(algo, MaximumCallsNumber=60)
    product = np.exp(1.0 - 0.2 * ndtri(2.0 * ALLOWED))
    assert result.hasConverged(), result.getStopReason()
    assert result.getOptimalValue()[0] == pytest.approx(2.0 * (2.0 * product) ** 0.5, rel=0.01)


@pytest.mark.slow
def test_an_unconverged_design_does_not_vouch_for_an_event_that_no_call_has_failed():
    algo, runs = failure_of(lambda w, h, load: 9.0 if 2.0 < load < 2.05 else 0.01 * load / w / h)
    result = solved(algo, MaximumCallsNumber=9, Seed=0)
    (own,), band = result.getReliabilityResults(), np.diff(ndtr(np.log([2.0, 2.05]) / 0.2 - 5.0))
    assert np.max(result.getOutputSample()) < 1.0 and len(runs) == 9
    assert own.getConfidenceInterval().contains(band) and "No call has failed" in str(result)


@pytest.mark.slow
def test_a_lone_deep_failure_is_called_again_at_the_same_sizes():
    algo, runs = failure_of(lambda w, h, load: 1e4 if load < 1.5 else load / (w * h))
    lone = [2.345, 3.456, 1.4]
    solved(algo, InitialDesign=[lone, *inputs([2.0, 3.0]).getSample(8)], MaximumCallsNumber=18)
    assert np.isclose(runs, lone, rtol=[1e-6, 1e-6, 0.01]).all(axis=1).sum() == 2


def test_only_calls_at_about_a_design_count_as_its_probes():
    algo, _ = algorithm()
    solved(algo, MaximumCallsNumber=3)
    responses, laws = algo._replay.study.responses, algo._goal.laws
    loads = np.exp(1.0 + 0.2 * np.array([2.0, -1.0, 3.0]))
    calls = laws.space.to_standard(np.column_stack([[2.0, 2.1, 4.5], [3.0, 3.0, 3.0], loads]))
    vantage = DesignVantage(responses, laws, np.array([2.0, 3.0]))
    assert vantage.covered(calls).ravel() == pytest.approx([0.0, 2.0, -1.0])
    assert vantage.squares(calls) == pytest.approx([4.0, 1.0, np.inf])
    assert vantage.asked(vantage.seen(calls[:1])) == pytest.approx(calls[:1])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_flat_output_is_searched_among_the_usual_inputs_of_the_design(seed):
    def law(design):
        return ot.JointDistribution([ot.Dirac(design[0]), ot.Dirac(design[1]), *[ot.Normal()] * 2])

    runs = []

    def solve(x):
        runs.append(tuple(x))
        return [(3.0 + x[2] / 2.0) / (x[0] * x[1]), 0.0]

    model = ot.PythonFunction(4, 2, solve)
    events = [event(model.getMarginal(at), law([2, 2]), ot.Greater(), 1.0) for at in range(2)]
    result = solved(ActiveOptimization(problem_of(), law, events, [ALLOWED] * 2), Seed=seed)
    sizes, scatter = np.hsplit(np.array(runs), 2)
    is_here = np.isclose(sizes, result.getOptimalPoint(), rtol=0.2).all(axis=1)
    assert result.hasConverged() and np.sum(is_here & (np.hypot(*scatter.T) < 2.0)) >= 5


@pytest.mark.parametrize("allowed", [0.05, 1e-7])
def test_a_tails_level_and_its_move_are_those_of_a_normal_margin(allowed):
    anchor = Tail(allowed, 5, np.random.default_rng(0)).anchor(
        lambda u: 4.0 - u[:, :4].sum(axis=1) / 2, 20_000
    )
    assert anchor.level == pytest.approx(4.0 + ndtri(allowed), abs=0.02)
    assert anchor.unit == pytest.approx(allowed / stats.norm.pdf(ndtri(allowed)), rel=0.1)
    assert anchor.safety(anchor.margins - anchor.level + anchor.unit) == pytest.approx(1.0)


def raising(design):
    raise KeyError("no such gauge")


@pytest.mark.parametrize(
    "change, fault",
    [
        (
            {"problem": ot.OptimizationProblem(ot.SymbolicFunction(["w", "h"], ["w"]))},
            "finite bounds",
        ),
        ({"probabilities": [1e-3]}, "2 events and 1 probabilities"),
        ({"probabilities": [1e-3, 0.0]}, "from 1e-12 to 0.5"),
        ({"inputs": lambda design: ot.Normal(2)}, "3 inputs.*dimension 2"),
        ({"inputs": raising}, r"`inputs` fails at the design \(w = 1, h = 1\).*gauge"),
        ({"inputs": ot.Normal(3)}, "must be a callable"),
        ({"problem": "cheap"}, "OptimizationProblem"),
    ],
)
def test_bad_input_is_refused_before_any_call(change, fault):
    events, runs, _ = section()
    arguments = {"problem": problem_of(), "inputs": inputs, "probabilities": [ALLOWED] * 2} | change
    with pytest.raises((ValueError, TypeError), match=fault):
        ActiveOptimization(events=events, **arguments)
    assert not runs
