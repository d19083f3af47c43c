"""Events that OpenTURNS folds into one output."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, solved
from scipy.special import ndtr

from otgprel import ActiveReliability
from otgprel.events.problem import Problem


def folded(kind):
    """An event on the two outputs of one solver, its probability, and the solver's runs."""
    runs, inputs = [], ot.RandomVector(ot.Normal(2))

    def solver(x):
        runs.append(tuple(x))
        return [x[0] + x[1], x[0] - x[1]]

    model, root = ot.PythonFunction(2, 2, solver), np.sqrt(2.0)
    total, gap = (ot.CompositeRandomVector(model.getMarginal(i), inputs) for i in range(2))
    high, low = ot.ThresholdEvent(total, ot.Greater(), 3.5), ot.ThresholdEvent(gap, ot.Less(), -3)
    band, first, second = ot.Interval(4.0, 4.2), ndtr(-3.5 / root), ndtr(-3 / root)
    in_band = ndtr(-4 / root) - ndtr(-4.2 / root)
    box = ot.Interval([4.0, 0.0], [4.2, -1.0], [True, False], [True, True])
    events = {
        "interval": (ot.ThresholdEvent(total, band), in_band),
        "box": (
            ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), box),
            in_band * ndtr(-1 / root),
        ),
        "intersect": (high.intersect(low), first * second),
        "join": (high.join(low), first + second - first * second),
        "nested": (
            ot.UnionEvent([high.intersect(low), ot.ThresholdEvent(total, band)]),
            in_band + (first - in_band) * second,
        ),
    }
    return *events[kind], runs


KINDS = ["interval", "box", "intersect", "join", "nested"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_parts_make_what_openturns_computes(kind):
    problem = Problem(folded(kind)[0])
    parts, points = problem.parts(), 3.0 * np.random.default_rng(0).normal(size=(300, 2))
    own, values = (np.hstack([f(points) for f in each.functions]) for each in (problem, parts))
    assert np.allclose(parts.own_values(values), own, rtol=1e-12, atol=1e-12)
    assert np.array_equal(parts.fails(values), problem.fails(own))


@pytest.mark.parametrize("kind", ["interval", "intersect", "join"])
def test_right_in_as_few_runs_as_the_system(kind):
    event, reference, runs = folded(kind)
    result = pickle.loads(pickle.dumps(solved(ActiveReliability(event))))
    assert_right(result, reference)
    assert len(runs) == result.getCallsNumber() <= 22
    own = event.getFunction()(result.getInputSample())
    assert np.allclose(result.getOutputSample(), own)
    assert np.median(np.abs(result.getMetaModel()(result.getInputSample()) - own)) < 0.01


@pytest.mark.slow
def test_a_journal_keeps_the_parts_and_tell_keeps_to_the_own_output(tmp_path):
    event, reference, runs = folded("join")
    solved(ActiveReliability(event), Journal=tmp_path / "j", MaximumCallsNumber=9)
    algo = ActiveReliability(event)
    resumed = solved(algo, Journal=tmp_path / "j", MaximumCallsNumber=10)
    # Ten calls may have missed the bulk of the failure. Nothing else is worth a warning.
    assert all(each.startswith("No call has failed where") for each in resumed.getWarnings())
    algo.setMaximumCallsNumber(100)
    while len(points := algo.ask()):
        algo.tell(points, event.getFunction()(points))
    assert_right(algo.getResult(), reference)
    assert any("folds its parts" in each for each in algo.getResult().getWarnings())
    assert len(set(runs)) == algo.getCallsNumber()


@pytest.mark.parametrize("formula", ["min(x - (4), (5) - 2*x)", "min(x-(4), (5)-x) + 1", "x"])
def test_other_compositions_stay_whole(formula):
    inner = ot.SymbolicFunction(["a", "b"], ["a + b"])
    model = ot.ComposedFunction(ot.SymbolicFunction(["x"], [formula]), inner)
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    assert Problem(ot.ThresholdEvent(output, ot.Greater(), 0.0)).parts() is None
