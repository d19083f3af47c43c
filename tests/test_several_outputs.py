"""Unions and envelopes, in which the output that fails first must not hide another."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, process, solved
from scipy.special import ndtr

from otgprel import ActiveQuantile, ActiveReliability, EnvelopeEvent
from otgprel.events.problem import Problem
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.models import flexible_families
from otgprel.kriging.piece_finder import PieceFinder
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import alternatives
from otgprel.plans.value_search import ValueSearch
from otgprel.questions.probability import Question
from otgprel.questions.progress import Progress
from otgprel.responses.committee import _coupled
from otgprel.responses.design import Design
from otgprel.responses.panel import Rival
from otgprel.responses.responses import Responses

SQUARE = "((x1 + 0.8)^2 + (x2 - 0.7)^2 + (x3 + 0.6)^2)"
PEAK = f"0.8 - 1 / (1 + 2 * {SQUARE}) + 0.01 * x2"


def model_with(second):
    return ot.SymbolicFunction(["x1", "x2", "x3"], ["2.7 - x1", second])


def union_with(second):
    model, inputs = model_with(second), ot.RandomVector(ot.Normal(3))
    outputs = (ot.CompositeRandomVector(model.getMarginal(at), inputs) for at in range(2))
    return ot.UnionEvent([ot.ThresholdEvent(each, ot.Less(), 0.0) for each in outputs])


def envelope_with(second):
    return EnvelopeEvent(model_with(second), ot.Normal(3), lower=0.0)


def with_peak():
    """The probability of either, from a box of unit volume around the peak."""
    centre, draws = np.array([-0.8, 0.7, -0.6]), np.random.default_rng(0).uniform(-1, 1, (10**6, 3))
    points = centre + 0.5 * draws
    inside = 0.8 - 1 / (1 + 0.5 * np.sum(draws**2, axis=1)) + 0.01 * points[:, 1] < 0
    return ndtr(-2.7) + np.mean(inside * np.exp(-0.5 * np.sum(points**2, 1))) / (2 * np.pi) ** 1.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", [union_with, envelope_with])
def test_a_peak_in_one_output_is_sought_once_another_has_failed(form, seed):
    result = solved(ActiveReliability(form(PEAK)), Seed=seed, MaximumCallsNumber=150)
    assert_right(result, with_peak())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_peak_is_sought_for_the_quantile_of_the_worst_output_too(seed):
    """Without the peak it would be 0.25."""
    outputs = ot.CompositeRandomVector(model_with(PEAK), ot.RandomVector(ot.Normal(3)))
    algo = ActiveQuantile(outputs, with_peak(), worst="min")
    result = solved(algo, Seed=seed, MaximumCallsNumber=150)
    assert result.hasConverged() and abs(result.getQuantileEstimate()) < 0.03


@pytest.mark.slow
def test_an_envelope_is_probed_for_a_code_which_none_of_its_outputs_announces():
    """No search is sure to meet it, but most do."""
    outputs = ["2.7 - x1", "if(x2 - x4 + x5 - x6 > 5, -1e4, 9 - x3)"]
    model, met = ot.SymbolicFunction([f"x{at + 1}" for at in range(6)], outputs), 0
    for seed in range(10):
        algo = ActiveReliability(EnvelopeEvent(model, ot.Normal(6), lower=0.0))
        result = solved(algo, Seed=seed, MaximumCallsNumber=30)
        met += model(result.getInputSample()).getMin()[1] < 0.0
    assert met >= 5


@pytest.mark.parametrize("form", [union_with, envelope_with])
def test_a_smooth_output_that_is_far_from_failing_costs_little_search(form, monkeypatch):
    sizes, points = [], ValueSearch.points

    def spied(search, *given):
        sizes.append(len(found := points(search, *given)))
        return found

    monkeypatch.setattr(ValueSearch, "points", spied)
    assert_right(solved(ActiveReliability(form("12 - x2 + 0.1 * x3^2")), Seed=0), ndtr(-2.7))
    assert sizes and sum(sizes) < 4


def test_nested_unions_are_alternatives_and_intersections_are_not():
    assert alternatives(("any", (0, ("any", (1, ("all", (2, 3))))))) == [0, 1, ("all", (2, 3))]


@pytest.mark.parametrize("seed", range(20))
def test_in_the_members_of_two_panels_each_model_has_its_own_weight(seed):
    rng = np.random.default_rng(seed)
    weights = [-np.sort(-rng.dirichlet(np.full(size, 5.0))) for size in rng.integers(1, 7, 2)]
    panels = [[Rival(weight, at, 1.0) for at, weight in enumerate(each)] for each in weights]
    shares, choices = zip(*_coupled(panels), strict=True)
    places = np.array([[each.kriging for each in chosen] for chosen in choices])
    assert not places[0].any()
    for own, column in zip(weights, places.T, strict=True):
        assert np.bincount(column, shares) == pytest.approx(own, abs=0.02)


def test_a_widened_component_is_as_one_whose_own_deviations_are_inflated():
    first, second = (Kriging(process(8, seed)) for seed in (0, 1))
    points = np.random.default_rng(2).normal(size=(6, 2))
    for index, alone in enumerate([Surrogate((first,), 0, 1.5), Surrogate((second,), 0, 4.5)]):
        both = Surrogate((first, second), index, 1.5, widenings=(1.0, 3.0))
        assert np.array(both.predict(points)) == pytest.approx(np.array(alone.predict(points)))
        assert both.quantile(points, 1.0) == pytest.approx(alone.quantile(points, 1.0))
        assert both.covariance(points, points) == pytest.approx(alone.covariance(points, points))


def question_after(second, calls):
    """It is assessed at each call from the eighth on, as in a study."""
    problem, rng = Problem(union_with(second)), np.random.default_rng(0)
    design = Design(problem.sight, 2)
    responses = Responses(problem, design, flexible_families(3, None)[:3], "raise")
    question = Question(responses, Progress(design, 0.05, 0.0), rng)
    for point in np.vstack([2.0 * rng.normal(size=(12, 3)), calls]):
        design.add(point, np.array(model_with(second)(point)))
        if len(design) >= 12:
            question.assess()
    return question


def on_limit_state(axis):
    return np.random.default_rng(1).normal(
        2.7 * np.eye(3)[axis], 1 - 0.97 * np.eye(3)[axis], (6, 3)
    )


@pytest.mark.parametrize(("second", "is_tested"), [("2.7 - x2", False), ("6 - x2", True)])
def test_calls_on_one_limit_state_do_not_vouch_for_another_that_matters(second, is_tested):
    question = question_after(second, on_limit_state(0))
    assert question.committee.is_tested == is_tested


def test_the_errors_of_one_output_widen_that_output_alone(monkeypatch):
    monkeypatch.setattr(PieceFinder, "update", lambda *_: None)  # they would explain the errors
    rough = "2.7 - x2 + 0.3 * sin(9 * x3) * (abs(x2 - 2.7) < 0.1)"
    surrogate = question_after(rough, on_limit_state(1)[:2]).committee.members()[0].surrogate
    assert surrogate.inflation_of(0) < 1.3 and surrogate.inflation_of(1) > 1.5


@pytest.mark.slow
def test_the_pieces_and_the_widths_of_a_second_output_are_reported_and_stored():
    event = union_with("2.9 - x2 - 1.5 * (x2 + x3 > 2)")
    result = solved(ActiveReliability(event), Seed=0, MaximumCallsNumber=150)
    assert "y1 jumps between two regimes" in " ".join(result.getWarnings())
    kept, stored = (
        each._findings.surrogate for each in (result, pickle.loads(pickle.dumps(result)))
    )
    assert len(kept.widenings) == 2 and stored.widenings == kept.widenings
