"""What scripts written for OpenTURNS's simulations do with an algorithm."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, WAVY, assert_right, counted, event, solved

import otgprel
from otgprel import ActiveReliability


def test_every_method_of_an_event_simulation_exists():
    theirs = {name for name in dir(ot.EventSimulation) if name.startswith(("get", "set", "draw"))}
    assert not theirs - set(dir(ActiveReliability))


def test_those_that_cannot_work_say_what_to_use():
    algo = ActiveReliability(event("3 - x1"))
    with pytest.raises(NotImplementedError, match="setInitialDesign"):
        algo.setEvent(event("2 - x1"))
    with pytest.raises(NotImplementedError, match="getHistory"):
        algo.setConvergenceStrategy(ot.Full())


@pytest.mark.parametrize(("name", "off"), [("default", 0), ("variance", -1.0)])
def test_a_script_that_spends_its_outer_sampling(name, off):
    model, runs = counted()
    algo = METHODS[name](model)
    result = solved(algo, MaximumOuterSampling=4, BlockSize=6, MaximumCoefficientOfVariation=off)
    assert len(runs) == 24 == algo.getMaximumCallsNumber() and algo.getMaximumOuterSampling() == 4
    assert result.getProbabilityEstimate() == pytest.approx(WAVY, rel=0.3)
    assert np.array_equal(algo.getInputSample(), runs)
    assert algo.getOutputSample() == result.getOutputSample()
    bands = [algo.drawProbabilityConvergence(level).getDrawable(0) for level in (0.5, 0.99)]
    assert bands[0].getData() != bands[1].getData() and bands[0].getLegend() == "50 % interval"


@pytest.mark.parametrize("name", ["default", "akmcs", "variance"])
def test_a_target_on_the_standard_deviation(name):
    algo, deviation = METHODS[name](counted()[0]), 0.12 * WAVY
    result = solved(algo, MaximumCoefficientOfVariation=-1, MaximumStandardDeviation=deviation)
    assert result.hasConverged()
    assert 0.3 * deviation < result.getStandardDeviation() <= deviation
    assert abs(result.getProbabilityEstimate() - WAVY) < 4.0 * deviation


def test_a_copy_goes_on_by_itself_and_repeats_no_call():
    model, runs = counted()
    algo = ActiveReliability(model)
    solved(algo, Name="first", MaximumCallsNumber=9)
    other = copy.deepcopy(algo)
    assert_right(solved(other, MaximumCallsNumber=60), WAVY)
    assert len(set(runs)) == len(runs) == other.getCallsNumber() > algo.getCallsNumber() == 9
    assert other.getName() == "first" and other.hasName()


@pytest.mark.slow
def test_a_pickled_curve_with_its_aids_and_journal(tmp_path):
    algo = otgprel.FragilityCurve(event("3 - x1 - x2"), "x2", [0.0, 1.0])
    algo.setCoarseModel(event("3.2 - x1 - x2").getFunction(), 0.1)
    result = solved(algo, UseGradient=True, Journal=tmp_path / "j", StopCallback=lambda: False)
    restored = pickle.loads(pickle.dumps(algo))
    assert str(solved(restored)) == str(result)
    assert restored.getJournal() == algo.getJournal()


SCRIPT = """
import pickle, sys
import numpy as np, openturns as ot, otgprel
def solver(x):
    open("runs", "a").write("x")
    return [3.0 - np.sum(x[:1])]
output = ot.CompositeRandomVector(ot.PythonFunction(2, 1, solver), ot.RandomVector(ot.Normal(2)))
algo = otgprel.AKMCS(ot.ThresholdEvent(output, ot.Less(), 1.0), populationSize=20000)
algo.setMaximumCallsNumber(5)
algo.run()
pickle.dump(algo, open("algo.pickle", "wb"))
"""


@pytest.mark.slow
def test_a_scripts_algorithm_goes_on_in_another_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
    algo = pickle.loads((tmp_path / "algo.pickle").read_bytes())
    result = solved(algo, MaximumCallsNumber=60)
    assert_right(result, 0.02275)
    assert len((tmp_path / "runs").read_text()) == result.getCallsNumber()
