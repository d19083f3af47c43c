"""`ActiveQuantile`, `ExceedanceCurve` and `FragilityCurve`, against closed forms."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import bounds, event, solved, surrogate
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

import otgprel
from otgprel import ActiveQuantile, ActiveReliability, ExceedanceCurve, FragilityCurve
from otgprel.findings.curve import Curve
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.warps import OutputWarp
from otgprel.responses.reading import in_lower_tail, read


def output(of_sum=np.exp):
    """A function of a standard normal sum of two inputs, and the runs of its solver."""
    runs = []

    def solver(x):
        runs.append(tuple(x))
        return [of_sum(0.6 * x[0] + 0.8 * x[1])]

    model = ot.PythonFunction(2, 1, solver)
    return ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2))), runs


def assert_curve(result, truth):
    """Within its own very wide intervals, and within 15 %."""
    interval, truth = result.getConfidenceIntervals(0.9999), np.array(truth)
    estimates, reached = np.array(result.getProbabilityEstimates()), truth > 1e-12
    assert result.hasConverged(), result.getStopReason()
    assert interval.contains(truth)
    assert np.allclose(estimates[reached], truth[reached], 0.15, 0.0)
    assert not estimates[~reached].any()
    assert np.all(np.array(interval.getUpperBound())[~reached] < 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("level", [1e-9, 0.5, 1 - 1e-4])
def test_a_quantile_in_either_tail(level):
    exponential, runs = output()
    result = solved(ActiveQuantile(exponential, level))
    low, high = bounds(result, 0.9999)
    assert result.hasConverged()
    assert low < np.exp(ndtri(level)) < high < 1.7 * low
    assert len(runs) == result.getCallsNumber() < 35
    # The interval is the image of the tail probability's.
    tails = ndtr(np.log(bounds(result)) * np.sign(0.5 - level + 1e-20))
    width = np.abs(np.log(tails[1] / tails[0]))
    assert width == pytest.approx(3.92 * result.getCoefficientOfVariation(), rel=0.25)
    tail = result.getEvent()
    assert tail.getThreshold() == pytest.approx(result.getQuantileEstimate(), rel=0.02)
    assert result.getMetaModel()(runs[-1])[0] == pytest.approx(
        exponential.getFunction()(runs[-1])[0], rel=0.02
    )


@pytest.mark.parametrize(
    ("of_sum", "level", "quantile"),
    [
        (lambda z: max(z - 1.0, 0.0), 0.3, 0.0),
        (lambda z: max(z - 1.0, 0.0), ndtr(3.0), 2.0),
        (lambda z: 200.0 if z > 2.0 else z, 0.999, 200.0),
        (lambda z: np.rint(200.0 + 15.0 * z), ndtr(3.0), 245.0),
    ],
    ids=["on a plateau", "past a plateau", "on a code", "rounded"],
)
@pytest.mark.slow
def test_a_quantile_of_an_irregular_output(of_sum, level, quantile):
    result = solved(ActiveQuantile(output(of_sum)[0], level), MaximumCallsNumber=80)
    assert result.hasConverged()
    assert result.getQuantileEstimate() == pytest.approx(quantile, abs=0.04)


def test_a_rounded_quantile_in_the_middle_of_its_cell_is_judged_at_a_border():
    result = solved(ActiveQuantile(output(np.rint)[0], ndtr(3.2)), MaximumCallsNumber=50)
    assert result.hasConverged() and bounds(result) == (3.0, 3.0)
    assert result.getProbabilityEstimate() == pytest.approx(ndtr(-3.5), rel=0.4)


def test_the_tail_of_the_calls_begins_past_a_shelf():
    values = np.r_[0.0, 0.5, [1.0] * 4, np.arange(2.0, 30.0)]
    assert in_lower_tail(values) < 1.0 < in_lower_tail(np.unique(values))


@pytest.mark.parametrize("level", [-3.0, 3.0])
def test_a_shelf_between_the_origin_and_the_level_is_no_bound(level):
    margins = np.r_[np.arange(-6.0, 7.0) + 0.01 * np.sin(np.arange(13.0)), [0.5 * level] * 3]
    assert read(margins[:, None], margins, 0.0, False, (level, level)).measured.all()


def test_a_quantile_among_infinite_outputs_is_not_converged():
    infinite = output(lambda z: np.inf if z > 1.5 else z)[0]
    result = solved(ActiveQuantile(infinite, 0.999), AcceptInfinity=True, MaximumCallsNumber=60)
    assert not result.hasConverged()
    assert bounds(result)[1] == np.inf


def test_an_unfinished_curve_claims_little_where_no_call_has_failed():
    """As an unfinished probability does. The calls reach 2.8."""
    design = ot.Box([2, 2], ot.Interval([-2.0, -2.0], [2.0, 2.0])).generate()
    algo = ExceedanceCurve(output(lambda z: z)[0], ot.Greater(), [1.0, 3.2])
    result = solved(algo, InitialDesign=design, MaximumCallsNumber=len(design))
    ratios = np.array(result.getConfidenceIntervals().getUpperBound()) / ndtr([-1.0, -3.2])
    assert not result.hasConverged() and ratios[0] < 10.0 and ratios[1] > 20.0


def test_an_untested_quantile_reaches_a_peak_that_its_first_calls_pass_by():
    """Of ten seeds, so that none decides."""
    peak, held = output(lambda z: 1.0 / (1.0 + (z - 1.2) ** 2))[0], 0
    truth = np.quantile(1.0 / (1.0 + (ndtri(np.arange(0.5, 1e5) / 1e5) - 1.2) ** 2), 0.99)
    for seed in range(10):
        low, high = bounds(solved(ActiveQuantile(peak, 0.99), MaximumCallsNumber=8, Seed=seed))
        held += low < truth < high
    assert held >= 8


@pytest.mark.parametrize("budget", [2, 9])
def test_unfinished_studies_hold_the_truth(budget, tmp_path):
    wavy = output(lambda z: z + 0.3 * np.sin(2.0 * z))[0]
    at = 3.0 + 0.3 * np.sin(6.0)
    quantile = solved(ActiveQuantile(wavy, ndtr(3.0)), MaximumCallsNumber=budget)
    curve = solved(ExceedanceCurve(wavy, ot.Greater(), [0.0, at]), MaximumCallsNumber=budget)
    assert not quantile.hasConverged() and not curve.hasConverged()
    assert bounds(quantile)[0] < at < bounds(quantile)[1]
    assert curve.getConfidenceIntervals(0.9999).contains([0.5, ndtr(-3.0)])
    if budget == 2:
        for result in (quantile, curve):
            result.saveReport(tmp_path / "report.html")
            assert "Not converged" in (tmp_path / "report.html").read_text()


@pytest.fixture(scope="module")
def exceedance():
    """In no order, with a repeat, two that are close, a certain one and one out of reach."""
    scores = np.array([4.0, 1.0, 2.5, 2.501, 1.0, -9.0, 9.0])
    exponential, runs = output()
    result = solved(ExceedanceCurve(exponential, ot.Greater(), np.exp(scores)), Seed=0)
    return result, scores, runs


def test_an_exceedance_curve(exceedance):
    result, scores, runs = exceedance
    assert_curve(result, ndtr(-scores))
    assert len(runs) == result.getCallsNumber() < 35
    interval, order = result.getConfidenceIntervals(), np.argsort(scores)
    for each in (
        result.getProbabilityEstimates(),
        interval.getLowerBound(),
        interval.getUpperBound(),
    ):
        assert np.all(np.diff(np.array(each)[order]) <= 0.0)
    assert "out of reach" in result.getWarnings()[0]


def test_the_inverse_between_distant_points(exceedance):
    value, interval = exceedance[0].computeInverse(ndtr(-3.2))
    low, high = np.log([interval.getLowerBound()[0], interval.getUpperBound()[0]])
    assert np.log(value) == pytest.approx(3.2, abs=0.03)
    assert np.log(ndtr(-low) / ndtr(-high)) == pytest.approx(3.92 * 0.042, rel=0.35)
    with pytest.raises(ValueError, match="below 1"):
        exceedance[0].computeInverse(1.5)


def test_a_curve_is_stored_printed_and_reported(exceedance, tmp_path):
    result = exceedance[0]
    restored = pickle.loads(pickle.dumps(result))
    assert str(restored) == str(result) and "under 1.0e-12" in str(result)
    assert restored.computeInverse(1e-3)[0] == pytest.approx(result.computeInverse(1e-3)[0])
    restored.saveReport(tmp_path / "report.html")
    assert 'alt="Probability of y0 &gt; threshold"' in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("of_sum", "operator", "thresholds", "scores"),
    [
        (lambda z: np.clip(z, 0, 3.2), ot.Greater(), [-1, 0, 3, 3.2], [-np.inf, 0, 3, np.inf]),
        (lambda z: -np.tanh(z / 2), ot.Less(), [-np.tanh(1), -1.3], [2, np.inf]),
        (lambda z: np.rint(10 * z), ot.GreaterOrEqual(), [10, 20.5, 30], [0.95, 2.05, 2.95]),
        (lambda z: z + 20 * (z > 2), ot.Greater(), [1, 23], [1, 3]),
    ],
    ids=["clipped", "bounded", "rounded", "beyond a jump"],
)
@pytest.mark.slow
def test_curves_of_irregular_outputs(of_sum, operator, thresholds, scores):
    algo = ExceedanceCurve(output(of_sum)[0], operator, thresholds)
    assert_curve(solved(algo, MaximumCallsNumber=120), ndtr(-np.array(scores)))


@pytest.mark.slow
def test_one_journal_serves_each_question_in_turn(tmp_path):
    exponential, runs = output()
    studies = [
        ActiveQuantile(exponential, 0.999),
        ActiveReliability(ot.ThresholdEvent(exponential, ot.Greater(), 25.0)),
        ExceedanceCurve(exponential, ot.Greater(), [15.0, 30.0]),
        ActiveQuantile(exponential, 0.9995),
    ]
    results = [solved(each, Journal=tmp_path / "journal") for each in studies]
    assert all(result.hasConverged() for result in results)
    assert len(set(runs)) == len(runs) == results[-1].getCallsNumber()
    assert len(runs) < 2 * results[0].getCallsNumber()
    again = solved(ActiveQuantile(exponential, 0.9995), Journal=tmp_path / "journal")
    assert again.getQuantileEstimate() == results[-1].getQuantileEstimate()


def loaded(kind, runs, load):
    """Two strengths of correlation 0.5 against a load, and the probability at a given load."""

    def solver(x):
        runs.append(tuple(x))
        return [x[0] - x[1], x[2] - 0.1 * x[1], x[0] + x[2] - 2 * x[1]]

    model, shape = ot.PythonFunction(3, 3, solver), ot.CorrelationMatrix(3)
    shape[0, 2] = 0.5 * (kind == "dependent")
    inputs = ot.JointDistribution([ot.Normal(9, 1), load, ot.Normal(9, 1)], ot.NormalCopula(shape))
    if kind == "dependent":
        return event(model.getMarginal(2), inputs), lambda s: ndtr((2 * s - 18) / 3**0.5)
    if kind == "envelope":
        return otgprel.EnvelopeEvent(model.getMarginal([0, 1]), inputs, 0.0), lambda s: ndtr(s - 9)
    vector = ot.RandomVector(inputs)
    parts = [ot.CompositeRandomVector(model.getMarginal(index), vector) for index in (0, 1)]
    union = ot.UnionEvent([ot.ThresholdEvent(part, ot.Less(), 0.0) for part in parts])
    return union, lambda s: ndtr(s - 9)


@pytest.mark.parametrize("kind", ["dependent", "envelope", "union"])
def test_a_fragility_curve(kind):
    runs, values = [], np.array([7.9, 5.3, 6.6])
    fragile, truth = loaded(kind, runs, ot.Dirac(1.0) if kind == "union" else ot.Uniform())
    result = pickle.loads(pickle.dumps(solved(FragilityCurve(fragile, "X1", values))))
    assert_curve(result, truth(values))
    assert len(runs) == result.getCallsNumber() < 35
    assert {run[1] for run in runs} <= set(values)
    if kind == "dependent":
        assert result.computeInverse(truth(6.0))[0] == pytest.approx(6.0, abs=0.04)
        with pytest.raises(ValueError, match="does not cross 1e-09"):
            result.computeInverse(1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_fragility_curve_seeks_a_first_failure_at_its_own_values(seed):
    law = ot.JointDistribution([*[ot.Uniform(0.0, 1.0)] * 3, ot.Dirac(0.0)])
    corner = event("(x1 * x2 * x3)^8 * (0.8 + x4) + 0.5 * x4", law, ot.Greater(), 1.0)
    result = solved(
        FragilityCurve(corner, "x4", [0.7, 0.85, 1.0]), Seed=seed, MaximumCallsNumber=35
    )
    assert result.getOutputSample().getMax()[0] > 1.0


def test_a_negative_run_is_refused_by_a_curve_of_positive_values_with_the_reason():
    with pytest.raises(ValueError, match=r"point 1 has x1 = -1, but .* logarithmic axis"):
        FragilityCurve(event("x1 - x2"), "x1", [1.0, 2.0]).setInitialDesign([[1, 0], [-1, 0]])
    FragilityCurve(event("x1 - x2"), "x1", [0.0, 2.0]).setInitialDesign([[1, 0], [-1, 0]])


def test_a_fragility_curve_need_not_be_monotone_and_its_journal_misleads_no_study(tmp_path):
    resonance = event("3 - x1 - 2*exp(-x2^2)", ot.JointDistribution([ot.Normal(), ot.Dirac(2.0)]))
    values = np.array([-2.0, 0.0, 2.0])
    result = solved(FragilityCurve(resonance, "x2", values), Journal=tmp_path / "j", BlockSize=2)
    assert_curve(result, ndtr(2 * np.exp(-(values**2)) - 3))
    with pytest.raises(ValueError, match="more than once"):
        result.computeInverse(0.02)
    plain = solved(ActiveReliability(resonance), Journal=tmp_path / "j")
    assert plain.getProbabilityEstimate() == pytest.approx(ndtr(2 * np.exp(-4) - 3), rel=0.15)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda y: ActiveQuantile(y, 1.0), "level must be positive and below 1"),
        (lambda y: ActiveQuantile(y, np.nan), "level must be positive and below 1"),
        (lambda y: ActiveQuantile(y, 1e-20), "out of reach"),
        (lambda y: ActiveQuantile(y.getFunction(), 0.5), "not a .*Function"),
        (lambda y: ActiveQuantile(y.getAntecedent(), 0.5), "not its inputs"),
        (lambda y: ActiveQuantile(event("x1"), 0.5), "not an event"),
        (lambda y: ExceedanceCurve(y, ot.Less(), []), "thresholds must hold from 1 to 200"),
        (lambda y: ExceedanceCurve(y, ot.Less(), [1, np.nan]), "thresholds holds NaN"),
        (lambda y: ExceedanceCurve(y, "<", [1]), "expected an operator"),
        (lambda y: ExceedanceCurve(y, ot.Equal(), [1]), "operator must be Less"),
        (lambda y: FragilityCurve(event("x1"), "load", [1]), "one of 'x1', 'x2', not 'load'"),
        (lambda y: FragilityCurve(event("x1"), "x1", [np.inf]), "values holds NaN or an inf"),
    ],
)
def test_bad_input_is_refused_before_any_call(build, message):
    exponential, runs = output()
    with pytest.raises((TypeError, ValueError), match=message):
        build(exponential)
    assert not runs


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-0.3, 0.3), st.floats(-2.0, 2.0))
def test_a_lowered_kriging_is_that_of_another_threshold(bend, level):
    kriging = Kriging(surrogate().components[0].process, warp=OutputWarp(bend))
    points = np.random.default_rng(0).normal(size=(20, 2))
    lowered = Surrogate((kriging,)).lowered(level)
    expected = Surrogate((kriging,)).margins(points, 1.0) - level
    assert np.allclose(lowered.margins(points, 1.0) * (1.0 + bend * level), expected)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(1e-9, 1.0), st.floats(0.0, 2.0)), min_size=1, max_size=8))
def test_any_figures_give_a_monotone_curve_inside_its_band(figures):
    probabilities, variations = np.transpose(figures)
    size, variances = len(figures), (variations * probabilities) ** 2
    zeros = np.zeros(size), np.zeros((size, 2))
    curve = Curve("", np.arange(size), probabilities, variances, *zeros, rising=1.0).monotone()
    low, high = curve.intervals()
    assert np.all(np.diff([low, curve.probabilities, high]) >= -1e-15)
    assert np.all(np.diff([low, curve.probabilities, high], axis=0) >= -1e-15)
