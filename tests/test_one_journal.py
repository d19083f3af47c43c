"""Runs are facts about the solver: any question, at any threshold, under any law, uses them."""

import json
import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, bounds, event, solved
from scipy import stats
from scipy.special import ndtr, ndtri

import otgprel
from otgprel import ActiveQuantile, ActiveReliability, EnvelopeEvent


def pair_of_outputs():
    runs = []
    return ot.PythonFunction(2, 2, lambda x: runs.append(tuple(x)) or x), runs


def both_above(model, level):
    inputs = ot.RandomVector(ot.Normal(2))
    outputs = (ot.CompositeRandomVector(model.getMarginal(i), inputs) for i in range(2))
    first, second = (ot.ThresholdEvent(each, ot.Greater(), level) for each in outputs)
    return first.intersect(second)


def told(folded, **settings):
    algo = ActiveReliability(folded)
    for name, value in settings.items():
        getattr(algo, f"set{name}")(value)
    while len(points := algo.ask()):
        algo.tell(points, folded.getFunction()(points))
    return algo.getResult()


@pytest.mark.slow
@pytest.mark.parametrize("through", ["InitialDesign", "Journal"])
def test_the_parts_of_a_folded_event_serve_other_thresholds(through, tmp_path):
    model, runs = pair_of_outputs()
    first = solved(ActiveReliability(both_above(model, 2.0)), Journal=tmp_path / "j")
    earlier = {through: first if through == "InitialDesign" else tmp_path / "j"}
    result = solved(ActiveReliability(lower := both_above(model, 1.5)), **earlier)
    assert_right(result, ndtr(-1.5) ** 2)
    assert len(set(runs)) == len(runs) < first.getCallsNumber() + 10
    assert np.allclose(result.getOutputSample(), lower.getFunction()(result.getInputSample()))


@pytest.mark.slow
@pytest.mark.parametrize("through", ["InitialDesign", "Journal", "format 2"])
def test_values_that_were_told_folded_hold_at_their_own_thresholds_only(through, tmp_path):
    model, journal = pair_of_outputs()[0], tmp_path / "j"
    first = told(both_above(model, 2.0), Journal=journal, MaximumCallsNumber=14)
    assert told(both_above(model, 2.0), Journal=journal, MaximumCallsNumber=14).getInputSample()
    if through == "format 2":
        records = [json.loads(line) for line in journal.read_text().splitlines()]
        records = [{k: v for k, v in each.items() if k != "folding"} for each in records]
        journal.write_text("\n".join(map(json.dumps, [records[0] | {"version": 2}, *records[1:]])))
        vouched = ActiveReliability(both_above(model, 2.0))
        vouched.setJournal(journal, acceptChangedModel=True)
        assert len(solved(vouched, MaximumCallsNumber=14).getInputSample()) == 14
    earlier = {"InitialDesign": first} if through == "InitialDesign" else {"Journal": journal}
    result = solved(ActiveReliability(both_above(model, 1.5)), **earlier)
    assert_right(result, ndtr(-1.5) ** 2)
    assert any("14 calls" in each and "set aside" in each for each in result.getWarnings())


def test_an_interval_moves_without_a_changed_model(tmp_path):
    output = ot.CompositeRandomVector(ot.SymbolicFunction("x", "x"), ot.RandomVector(ot.Normal()))
    for low in (2.0, 2.5):
        band = ot.ThresholdEvent(output, ot.Interval(low, 3.0))
        result = solved(ActiveReliability(band), Journal=tmp_path / "j")
        assert_right(result, ndtr(3.0) - ndtr(low))
        assert not result.getWarnings()


@pytest.mark.slow
def test_an_envelopes_journal_serves_the_quantiles_of_its_worst_and_of_one_output(tmp_path):
    model, runs = pair_of_outputs()
    envelope, journal = EnvelopeEvent(model, ot.Normal(2), upper=3.0), tmp_path / "j"
    first = solved(ActiveReliability(envelope), Journal=journal).getCallsNumber()
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    worst = solved(ActiveQuantile(outputs, 0.999, worst="max"), Journal=journal)
    assert worst.getQuantileEstimate() == pytest.approx(ndtri(0.999**0.5), abs=0.03)
    one = solved(ActiveQuantile(outputs.getMarginal(1), 0.999), Journal=journal)
    assert one.getQuantileEstimate() == pytest.approx(ndtri(0.999), abs=0.03)
    assert np.array_equal(one.getOutputSample(), one.getInputSample()[:, 1])
    assert len(set(runs)) == len(runs) == one.getCallsNumber() < 3 * first
    again = solved(ActiveReliability(envelope), Journal=journal)
    assert len(set(runs)) == len(runs)
    assert np.array_equal(again.getOutputSample(), again.getInputSample())


def test_a_journal_outlives_the_revision_of_a_law(tmp_path):
    def study(mean, **accepts):
        algo = ActiveReliability(event("3 - x1 - 0.1*x2^2", ot.Normal([0, 0, mean], [1, 1, 1])))
        algo.setJournal(tmp_path / "j", **accepts)
        return solved(algo)

    first = study(0.0)
    with pytest.raises(otgprel.JournalError, match="acceptChangedLaws"):
        study(0.2)
    revised = study(0.2, acceptChangedLaws=True)
    assert_right(revised, first.getProbabilityEstimate())
    assert revised.getCallsNumber() < 1.5 * first.getCallsNumber()


def test_runs_outside_a_narrowed_law_are_set_aside(tmp_path):
    def study(high):
        algo = ActiveReliability(
            event("1.8 - x1 - x2", ot.JointDistribution([ot.Uniform(0, high)] * 2))
        )
        algo.setJournal(tmp_path / "j", acceptChangedLaws=True)
        return solved(algo)

    study(1.2)
    assert_right(result := study(1.0), 0.02)
    assert 1 <= sum("set aside" in each for each in result.getWarnings()) <= 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "worst, level, expected",
    [
        ("max", 1e-3, ndtri(1e-3**0.5)),
        ("min", 1e-3, -ndtri(0.999**0.5)),
        ("abs", 0.999, ndtri(0.5 + 0.5 * 0.999**0.5)),
    ],
)
def test_the_quantile_of_the_worst_of_a_field(worst, level, expected, tmp_path):
    field = ot.PythonPointToFieldFunction(2, ot.RegularGrid(0, 1, 2), 1, lambda x: np.c_[x])
    result = solved(ActiveQuantile((field, ot.Normal(2)), level, worst))
    result = pickle.loads(pickle.dumps(result))
    low, high = bounds(result, 0.9999)
    assert result.hasConverged() and low < expected < high < low + 0.2
    assert list(result.getMetaModel()([1.0, -2.0])) == pytest.approx([1.0, -2.0], abs=0.01)
    assert np.abs(result.getDesignPoints()).max() == pytest.approx(abs(expected), abs=0.05)
    result.saveReport(tmp_path / "report.html")


def test_several_values_need_a_worst():
    outputs = ot.CompositeRandomVector(pair_of_outputs()[0], ot.RandomVector(ot.Normal(2)))
    for worst, word in ((None, "worst='max'"), ("peak", "one of 'max'")):
        with pytest.raises(ValueError, match=word):
            ActiveQuantile(outputs, 0.9, worst)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["two envelopes", "join", "joined to", "one model"])
def test_unions_with_envelopes(kind):
    model, runs = pair_of_outputs()
    envelope = EnvelopeEvent(model.getMarginal([0]), ot.Normal(2), -3.0, 3.0)
    inputs = envelope.getAntecedent() if kind == "joined to" else ot.RandomVector(ot.Normal(2))
    other = ot.ThresholdEvent(
        ot.CompositeRandomVector(model.getMarginal(1), inputs), ot.Less(), -3.0
    )
    lower = EnvelopeEvent(model, ot.Normal(2), lower=-3.0)
    union = {
        "two envelopes": lambda: ot.UnionEvent([envelope, lower]),
        "join": lambda: envelope.join(other),
        "joined to": lambda: other.join(envelope),
        "one model": lambda: ot.UnionEvent(
            [lower, EnvelopeEvent(model, ot.Normal(2), upper=[3, 9])]
        ),
    }[kind]()
    result = pickle.loads(pickle.dumps(solved(ActiveReliability(union))))
    assert_right(result, 1 - (2 * ndtr(3) - 1) * ndtr(3))
    assert len(runs) == result.getCallsNumber() < 30
    assert max(result.getOutputProbabilities()) == pytest.approx(2 * ndtr(-3), rel=0.15)


def test_envelopes_of_other_laws_keep_their_own_inputs():
    model = pair_of_outputs()[0].getMarginal([0])
    laws = [ot.Distribution(ot.SciPyDistribution(stats.norm(loc=mean))) for mean in (0.0, 1.0)]
    events = [EnvelopeEvent(model, ot.JointDistribution([law] * 2), upper=3.0) for law in laws]
    means = [each.getAntecedent().getDistribution().getMean()[0] for each in events]
    assert means == pytest.approx([0.0, 1.0])
    with pytest.raises(ValueError, match="different distributions"):
        events[0].join(events[1])
