"""Envelopes whose outputs have plateaus, dead zones, codes or jumps, as one output may."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, solved
from scipy.special import ndtr

from otgprel import ActiveReliability, EnvelopeEvent
from otgprel.events.problem import Problem
from otgprel.kriging.groups import PiecewiseGroup
from otgprel.kriging.models import flexible_families
from otgprel.plans.safeguards import unconfirmed_mode
from otgprel.plans.study import Rules, Study
from otgprel.responses.committee import Committee
from otgprel.responses.design import Design
from otgprel.responses.reading import are_clipped
from otgprel.responses.responses import Responses
from otgprel.sampling.population import Population, classify

TRIALS = 1.5 * np.random.default_rng(1).standard_normal((400, 2))


def envelope_of(*formulas, dimension=2, upper=1.0):
    model = ot.SymbolicFunction([f"x{at + 1}" for at in range(dimension)], formulas)
    return EnvelopeEvent(model, ot.Normal(dimension), upper=upper)


def responses_of(event, count):
    problem = Problem(event)
    points = 2.0 * np.random.default_rng(0).standard_normal((count, problem.dimension))
    design = Design(problem.sight, len(problem.value_names))
    for point in points:
        design.add(point, np.array(problem.functions[0](point)))
    return Responses(problem, design, flexible_families(problem.dimension, None), "raise")


@pytest.mark.parametrize("seed", range(20))
def test_a_column_is_clipped_if_a_third_of_its_calls_agree_and_not_all(seed):
    rng = np.random.default_rng(seed)
    table = rng.integers(0, rng.integers(1, 9, 30), (rng.integers(1, 25), 30)).astype(float)
    most = np.array([np.unique(column, return_counts=True)[1].max() for column in table.T])
    assert np.array_equal(
        are_clipped(table), (most >= max(len(table) / 3, 3)) & (most < len(table))
    )


def test_a_leader_with_a_plateau_is_predicted_as_it_was_fitted_and_calls_there_tell_little():
    responses = responses_of(envelope_of("5 * max(x1 + 0.3 * sin(2 * x2) - 1.5, 0)", "x2 / 40"), 40)
    (whole,), field = responses.fit().components, responses.parts[0]
    fit = field.last.own[0].krigings[int(np.argmin(field.last.costs))]
    expected = field.last.layout.leaders[0].scale * fit.margin(TRIALS, 1.0)
    assert whole.margins(TRIALS, 1.0)[:, 0] == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_a_call_on_a_plateau_is_expected_to_show_only_the_plateau():
    surrogate = responses_of(envelope_of("5 * max(x1 + 0.3 * sin(2 * x2) - 1.5, 0)"), 40).fit()
    on_it, off_it = np.array([[-1.0, 0.3]]), np.array([[1.8, 0.3]])
    assert surrogate.signal(on_it) < 0.3 and surrogate.signal(off_it) > 0.7
    assert surrogate.shown(on_it) < 0.5 * surrogate.quantile(on_it, 0.0)


def test_an_output_that_jumps_gets_its_pieces_at_any_level():
    responses = responses_of(envelope_of("0.3 * x1 + 0.8 * (x1 + x2 > 1)", "x2 / 40"), 60)
    best = Committee(responses, np.random.default_rng(0), with_pieces=True).members()[0].surrogate
    assert any(isinstance(each, PiecewiseGroup) for each in best.components[0].groups)
    away = TRIALS[np.abs(TRIALS.sum(axis=1) - 1.0) > 0.7]
    margins = 1.0 - 0.3 * away[:, 0] - 0.8 * (away.sum(axis=1) > 1.0)
    assert best.components[0].margins(away)[:, 0] == pytest.approx(margins, abs=0.01)
    for level in (-0.3, 0.0, 0.4):
        is_clear = np.abs(margins - level) > 0.02
        failing = best.lowered(level).predict(away)[0] <= 0.0
        assert np.array_equal(failing[is_clear], margins[is_clear] <= level)


@pytest.mark.slow
def test_the_pieces_of_an_envelope_are_stored():
    event = envelope_of("x1 / 3", "(x2 + 1.5 * (x2 + x3 > 2)) / 4", dimension=3)
    result = solved(ActiveReliability(event), Seed=0, MaximumCallsNumber=150)
    stored, points = pickle.loads(pickle.dumps(result)), ot.Normal(3).getSample(50) * 2.0
    (whole,) = stored._findings.surrogate.components
    assert any(isinstance(each, PiecewiseGroup) for each in whole.groups)
    kept, read = (np.array(each.getMetaModel()(points)) for each in (result, stored))
    assert read == pytest.approx(kept, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_slips_with_dead_zones(seed):
    loads = [
        "(2 * x1 + 2 * x2 - x3) / 3",
        "(2 * x1 - x2 + 2 * x3) / 3",
        "(2 * x2 + 2 * x3 - x1) / 3",
    ]
    slips = [f"8 * ({each} - max(min({each}, 2.875), -1))" for each in loads]
    algo = ActiveReliability(envelope_of(*slips, dimension=3))
    assert_right(solved(algo, Seed=seed, MaximumCallsNumber=100), 1.0 - ndtr(3.0) ** 3)


def test_an_output_that_is_zero_at_the_first_calls_is_sought_before_any_estimate():
    def first_estimate(second):
        algo = ActiveReliability(envelope_of("x1 / 3", second, dimension=4))
        return solved(algo, Seed=0, MaximumCallsNumber=24)._findings.history[0, 0]

    assert first_estimate("max(x2 - 9, 0)") >= first_estimate("x2 / 9") + 10


def test_values_are_gathered_for_a_clipped_output_that_another_hides():
    event = envelope_of("0.9 + x1 / 30", "max(x2 + 0.3 * x3 - 1.5, 0) / 2", dimension=3)
    result = solved(ActiveReliability(event), Seed=0, MaximumCallsNumber=24)
    before_estimates = np.array(result.getOutputSample())[: int(result._findings.history[0, 0])]
    assert np.count_nonzero(before_estimates[:, 1]) >= 8


def test_gradients_do_not_make_a_value_of_a_plateau():
    algo = ActiveReliability(envelope_of("max(x1 + 0.1 * x2^2 - 1.5, 0)", "x2 / 40"))
    solved(algo, Seed=0, UseGradient=True, MaximumCallsNumber=20)
    sloped = algo._replay.study.responses.fits[0].krigings[-1]
    off_it = TRIALS[(excess := TRIALS[:, 0] + 0.1 * TRIALS[:, 1] ** 2 - 1.5) > 0.0]
    assert sloped.margins(off_it)[:, 0] == pytest.approx(1.0 - excess[excess > 0.0], abs=0.02)


def test_an_output_that_never_changes_is_named_among_few_but_not_among_many():
    for count, is_named in ((1, True), (8, False)):
        event = envelope_of("0.5", *(f"x1 / {3 + at}" for at in range(count)))
        result = solved(ActiveReliability(event), Seed=0)
        assert_right(result, ndtr(-3.0))
        assert ("same in every call" in " ".join(result.getWarnings())) == is_named


def unless_open(value, code):
    """As a contact pressure, which the solver writes only while the gap is closed."""
    return f"x2 > 0.5 ? {code} : {value}"


@pytest.mark.parametrize("code", [0.0, -999.0, -1e30])
def test_outputs_that_share_a_code_are_their_values_up_to_its_border_at_any_level(code):
    values = "0.5 + 0.2 * x1", "0.4 - 0.2 * x1 - 0.1 * x2"
    event = envelope_of(*(unless_open(each, code) for each in values), "0.3 + x2 / 10")
    surrogate = responses_of(event, 60).fit()
    first, second = (away := TRIALS[np.abs(TRIALS[:, 1] - 0.5) > 0.6]).T
    closed = np.maximum(0.5 + 0.2 * first, 0.4 - 0.2 * first - 0.1 * second)
    margins = 1.0 - np.maximum(np.where(second > 0.5, code, closed), 0.3 + second / 10)
    assert surrogate.margins(away, 0.0) == pytest.approx(margins, abs=1e-3)
    for level in (0.0, 0.3, 0.6):
        is_clear = np.abs(margins - level) > 0.01
        failing = surrogate.lowered(level).predict(away)[0] <= 0.0
        assert np.array_equal(failing[is_clear], margins[is_clear] <= level)


def test_the_doubt_on_a_codes_border_counts_only_where_the_value_would_fail():
    surrogate = responses_of(envelope_of(unless_open("x1 / 2", 0.0), "x2 / 40"), 40).fit()
    points = np.array([[3.5, 0.5], [3.6, 0.5], [0.0, 0.5]])
    (mean, std), covariance = surrogate.predict(points), surrogate.covariance(points, points)
    assert np.all(np.abs(mean / std)[:2] < 3.0) and mean[2] > 6.0 * std[2]
    assert covariance.diagonal() == pytest.approx(std**2, rel=1e-3)
    assert covariance[0, 1] > 0.9 * std[0] * std[1] and covariance[0, 2] == 0.0


@pytest.mark.slow
@pytest.mark.parametrize("aid", ["none", "gradients", "coarse"])
@pytest.mark.parametrize("code", [0.0, -999.0])
def test_a_check_that_does_not_always_apply(code, aid):
    def checks(limit):
        def solve(x):
            return [code if x[1] > 0.5 else 1 + (x[0] - limit) / 5, x[1] / 20, 1 + (x[2] - 3.3) / 5]

        def gradient(x):
            return np.diag([0.2 * (x[1] <= 0.5), 0.05, 0.2]).tolist()

        return ot.PythonFunction(3, 3, solve, gradient=gradient)

    algo = ActiveReliability(EnvelopeEvent(checks(2.8), ot.Normal(3), upper=1.0))
    if aid == "coarse":
        algo.setCoarseModel(checks(2.6), 0.05)
    result = solved(algo, UseGradient=aid == "gradients", MaximumCallsNumber=60)
    assert_right(result, 1.0 - (1.0 - ndtr(-2.8) * ndtr(0.5)) * ndtr(3.3))
    points = [[3.0, 0.0, 0.0], [3.0, 1.5, 0.0]]
    closed, opened = np.array(pickle.loads(pickle.dumps(result)).getMetaModel()(points))[:, 0]
    assert closed == pytest.approx(1.04, abs=0.02) and opened < 0.01


@pytest.mark.parametrize(("calls", "is_owed"), [([], True), ([[0.0, 2.1]], False)])
def test_each_notable_output_is_owed_a_call_where_it_fails(calls, is_owed):
    responses = responses_of(envelope_of("x1 / 2", "x2 / 2"), 0)
    for point in [*np.random.default_rng(0).uniform(-2.0, 1.5, (12, 2)), [2.1, 0.0], *calls]:
        responses.design.add(np.array(point), np.array(point) / 2.0)
    rng, rules = np.random.default_rng(0), Rules(responses.families, 1, 0.05, None, False, "raise")
    view = classify(responses.fit(), Population(rng.normal(size=(20_000, 2))))
    points = unconfirmed_mode(Study(responses, rules, rng), view)
    assert points == pytest.approx(np.array([[0.0, 2.0]] * is_owed).reshape(-1, 2), abs=0.5)
