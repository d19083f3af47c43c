"""The inputs are taken as the user meant them, or the user is told."""

import pickle
import subprocess
import sys

import numpy as np
import openturns as ot
import pytest
from helpers import bounds, counted, event, solved

from otgprel import AKMCS, ActiveReliability, ExceedanceCurve, FragilityCurve

PAIR = ot.Normal([0.0, 0.0], ot.CorrelationMatrix([[1.0, 0.8], [0.8, 1.0]]))


class Drawn(ot.PythonRandomVector):
    def getRealization(self):
        return [0.0]


def compound():
    parameters = ot.RandomVector(ot.JointDistribution([ot.Normal(), ot.Dirac(1.0)]))
    kind = getattr(ot, "CompoundRandomVector", None) or ot.DeconditionedRandomVector
    return kind(ot.Normal(), parameters)


@pytest.mark.parametrize(
    "inputs, advice",
    [
        (compound, "CompoundDistribution"),
        (lambda: ot.CompositeRandomVector(ot.SymbolicFunction("x", "2*x"), compound()), "Compound"),
        (lambda: ot.RandomVector(Drawn(1)), "not a PythonRandomVector"),
        (lambda: ot.RandomWalkMetropolisHastings(ot.Normal(), [0.0], ot.Normal()), "Fit a"),
    ],
)
def test_a_random_vector_that_is_not_its_distribution_is_refused(inputs, advice):
    output = ot.CompositeRandomVector(ot.SymbolicFunction("x", "x"), inputs())
    with pytest.raises(TypeError, match=advice):
        ActiveReliability(ot.ThresholdEvent(output, ot.Greater(), 3.0))


@pytest.mark.parametrize("names", [["S", "R"], ["s", "other"]])
def test_names_in_another_order_warn_before_any_call_and_on_the_result(names):
    inputs, model = ot.Normal([2.0, 5.0], [0.6, 0.6]), ot.SymbolicFunction(["R", "S"], ["R - S"])
    inputs.setDescription(names)
    with pytest.warns(UserWarning, match="by position") as caught:
        algo = ActiveReliability(event(model, inputs))
    assert caught[0].filename == __file__
    assert "by position" in solved(algo, MaximumCallsNumber=2).getWarnings()[-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [["x1", "x2"], ["a", "b"], ["X0", "X1"]])
def test_other_names_do_not_warn(names):
    inputs = ot.Normal(2)
    inputs.setDescription(names)
    assert ActiveReliability(event("3 - x1", inputs)).getCallsNumber() == 0


def test_messages_use_the_models_names():
    algo = ActiveReliability(event(ot.SymbolicFunction("load", "2 - load"), ot.Uniform()))
    with pytest.raises(ValueError, match="load = 3"):
        algo.tell([[3.0]], [[0.0]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "law, name",
    [(PAIR, "x1"), (ot.JointDistribution([ot.Normal()] * 2, ot.GumbelCopula(2.0)), "x2")],
)
def test_a_conditional_fragility_curve(law, name):
    algo = FragilityCurve(event("5 - x1 - x2", law), name, [2.0, 2.5], conditional=True)
    result = pickle.loads(pickle.dumps(solved(algo)))
    expected = [1.0 - law.computeConditionalCDF(5.0 - value, [value]) for value in (2.0, 2.5)]
    assert list(result.getProbabilityEstimates()) == pytest.approx(expected, rel=0.12)
    assert result.getMetaModel()([2.5, 2.5])[0] == pytest.approx(0.0, abs=0.02)
    assert not result.getWarnings()


def test_an_unconditional_one_warns_unless_it_was_asked_for():
    failure = event("5 - x1 - x2", PAIR)
    with pytest.warns(UserWarning, match="conditional=True"):
        result = solved(FragilityCurve(failure, "x1", [2.5]))
    assert result.getProbabilityEstimates()[0] == pytest.approx(0.00621, rel=0.12)
    assert "conditional=True" in result.getWarnings()[0]
    shape = ot.CorrelationMatrix([[1.0, 0.8, 0.0], [0.8, 1.0, 0.0], [0.0, 0.0, 1.0]])
    apart = event("5 - x1 - x2 - x3", ot.Normal([0.0] * 3, shape))
    for algo in (FragilityCurve(failure, "x1", [2.5], False), FragilityCurve(apart, "x3", [1.0])):
        assert not algo._problem.warnings


def island():
    formula = "0.7 + x1 - 1.8*exp(-((x1-0.6)^2 + (x2-0.3)^2)/0.008)"
    return event(formula, ot.JointDistribution([ot.Uniform(0.0, 1.0)] * 2))


@pytest.mark.slow
def test_without_a_failure_the_interval_rests_on_the_calls_alone():
    algo = ActiveReliability(counted(lambda x: 1.0 + x[0] ** 2 + x[1] ** 2)[0])
    first = solved(algo)
    assert "setMaximumCallsNumber" in first.getStopReason()
    second = solved(algo, MaximumCallsNumber=first.getCallsNumber() + 30)
    assert second.getCallsNumber() == first.getCallsNumber() + 30
    assert "impossible" in second.getStopReason()
    assert 3.0 / second.getCallsNumber() < bounds(second)[1] < min(bounds(first)[1], 0.2)


def test_a_curve_that_saw_no_failure_claims_as_little():
    output = ot.CompositeRandomVector(ot.SymbolicFunction("x", "x^2"), ot.RandomVector(ot.Normal()))
    result = solved(ExceedanceCurve(output, ot.Less(), [-2.0, -1.0]))
    assert min(result.getConfidenceIntervals().getUpperBound()) > 3.0 / result.getCallsNumber()


@pytest.mark.slow
@pytest.mark.parametrize("method", [ActiveReliability, AKMCS])
def test_a_budget_is_spent_on_the_search_for_an_island(method):
    result = solved(method(island()), MaximumCallsNumber=300)
    assert bounds(result, 0.9999)[0] < 8.2e-3 < bounds(result, 0.9999)[1] < 0.02


@pytest.mark.slow
def test_a_failed_call_that_passes_for_noise_widens_the_interval_and_draws_calls():
    failure, points = island(), np.random.default_rng(0).random((400, 2))
    points = np.vstack([points[np.hypot(*(points - [0.6, 0.3]).T) > 0.2][:100], [0.6, 0.3]])
    noisy = ot.MaternModel([3.0, 3.0], 2.5)
    noisy.setNuggetFactor(0.05)
    noisy.setActiveParameter([])
    algo = AKMCS(failure, populationSize=10_000)
    algo.setInitialDesign(points, failure.getFunction()(points))
    algo.setCovarianceModel(noisy)
    result = solved(algo, MaximumCallsNumber=1)
    assert bounds(result)[0] < 8.2e-3 < bounds(result)[1] < 0.1
    assert "takes the failed calls for noise" in " ".join(result.getWarnings())
    solved(algo, MaximumCallsNumber=20)
    assert np.sum(np.hypot(*(np.array(algo.getInputSample()) - [0.6, 0.3]).T) < 0.2) > 6


@pytest.mark.slow
def test_a_constant_model_is_searched_too():
    inside, _ = counted(lambda x: -1.0 if np.hypot(x[0] - 1.0, x[1] + 1.0) < 0.5 else 1.0)
    result = solved(ActiveReliability(inside), MaximumCallsNumber=60)
    assert result.getOutputSample().getMin()[0] == -1.0


WITHOUT_OLD_CLASSES = """
import openturns as ot, pickle, pytest, sys
law = ot.FiniteDiscreteDistribution([[0.0], [1.0]])
for name in ("KrigingAlgorithm", "KrigingResult", "UserDefined"):
    vars(ot).pop(name, None)
import otgprel, otgprel.benchmarks
inputs = ot.RandomVector(ot.JointDistribution([law, ot.Normal()]))
output = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["a + b"]), inputs)
algo = otgprel.ActiveReliability(ot.ThresholdEvent(output, ot.Greater(), 3.0))
algo.run()
result = pickle.loads(pickle.dumps(algo.getResult()))
result.saveReport(sys.argv[1])
algo.setInitialDesign(result.getGaussianProcessResult())
with pytest.raises(NotImplementedError, match="getGaussianProcessResult"):
    result.getKrigingResult()
"""


@pytest.mark.slow
def test_the_package_outlives_the_deprecated_classes(tmp_path):
    script = [sys.executable, "-c", WITHOUT_OLD_CLASSES, tmp_path / "report.html"]
    assert subprocess.run(script, check=False).returncode == 0
