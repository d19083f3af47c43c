"""Models that assume a structure: ridges, hinges, and factors of one input."""

import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import assert_gradient_is_that_of_differences, assert_right, event, solved
from scipy.special import ndtr

from otgprel import ActiveReliability
from otgprel.kriging.annealing import least_of, sides_of_jump
from otgprel.kriging.fitting import ModelChoice
from otgprel.kriging.hinges import HingedTrend, best_planes
from otgprel.kriging.kernels import ProductKernel
from otgprel.kriging.likelihood import Objective
from otgprel.kriging.models import flexible_families
from otgprel.kriging.oblique import HingeChoice, RidgeChoice, StructuredChoice
from otgprel.kriging.observations import Observations
from otgprel.kriging.piece_search import find_pieces, piece_models
from otgprel.kriging.ridges import pursued

SHAPES = {"ridges": lambda along: np.sin(2.0 * along), "hinges": lambda along: abs(along - 0.3)}


def drawn(shape, seed, size=60, dimension=6):
    rng = np.random.default_rng(seed)
    direction, slope = rng.normal(size=(2, dimension))
    direction /= np.linalg.norm(direction)
    points = rng.normal(size=(size + 300, dimension))
    values = SHAPES[shape](points @ direction) + 0.2 * points @ slope
    return direction, (points[:size], values[:size]), (points[size:], values[size:]), rng


def cosine(first, second):
    return abs(first @ second) / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize("seed", range(4))
def test_pursuit_finds_the_direction_of_a_wave(seed):
    direction, calls, _, rng = drawn("ridges", seed)
    assert cosine(pursued(*calls, rng)[0], direction) > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_the_plane_of_a_kink_is_found(seed):
    direction, calls, _, rng = drawn("hinges", seed)
    (plane,), misfit = best_planes(*calls, 1, rng)
    assert cosine(plane[1:], direction) > 0.999 and misfit < 1e-4
    assert -plane[0] / (plane[1:] @ direction) == pytest.approx(0.3, abs=0.02)


def test_three_kinks_in_six_inputs_are_mostly_found_together():
    misfits = []
    for rng in map(np.random.default_rng, range(20)):
        points, planes = rng.normal(size=(50, 6)), rng.normal(size=(7, 3))
        values = np.abs(planes[0] + points @ planes[1:]) @ [1.0, 0.7, -0.5]
        misfits.append(best_planes(points, values / values.std(), 3, rng)[1])
    assert np.mean(np.less(misfits, 1e-6)) > 0.85


def second_plane_after_a_fit(beyond):
    """As guessed, a little off, and as fitted. So many of the calls lie beyond it."""
    rng = np.random.default_rng(0)
    points, planes = rng.normal(size=(40, 4)), np.array([[0.0, 1, 1, 0, 0], [0.0, 0, 0, 1, 1]])
    planes[1, 0] = -np.sort(points @ planes[1, 1:])[-beyond - 1 :][:2].mean()
    values = np.abs(planes[:, 0] + points @ planes[:, 1:].T).sum(axis=1)
    planes[1, 1] = 1e-3
    model = next(each[0] for each in flexible_families(4, None) if each[0].terms == "hinges")
    trend = HingedTrend(4, (1e12, 1e-6, 1e-6), planes)
    return planes[1], replace(model, trend=trend).posterior(points, values).trend.planes[1]


def test_a_kink_stays_as_guessed_until_the_calls_beyond_it_determine_it():
    assert np.array_equal(*second_plane_after_a_fit(4))
    assert second_plane_after_a_fit(5)[1][1:] == pytest.approx([0, 0, 1, 1], abs=1e-4)


def test_ridges_find_the_noise_that_their_first_calls_hid():
    noises = []
    for seed in range(5):
        _, (points, values), _, rng = drawn("ridges", seed)
        choice = RidgeChoice(flexible_families(6, None)[-2][:1])
        values = values + rng.normal(0.0, 0.03, len(values))
        for size in (20, 30, 45, 60):
            kriging = choice.update(Observations.exact(points[:size], values[:size]))
        noises.append(kriging.noise)
    assert np.median(noises) == pytest.approx(0.03, rel=0.4)


@pytest.mark.parametrize(("shape", "choice"), [("ridges", RidgeChoice), ("hinges", HingeChoice)])
def test_each_predicts_its_shape_better_than_a_plain_kriging_and_wins(shape, choice):
    _, calls, (points, values), _ = drawn(shape, 0)
    families = {family[0].terms: family[:1] for family in flexible_families(6, None)}
    choices, errors = (choice(families[shape]), ModelChoice(families[""])), []
    for each in choices:
        kriging = each.update(Observations.exact(*calls))
        errors.append(np.median(np.abs(kriging.margin(points, 0.0) - values)))
    assert errors[0] < 0.2 * errors[1] and choices[0].cost < choices[1].cost - 10.0


@pytest.mark.slow
def test_an_oblique_kink_in_eight_inputs_takes_few_calls():
    first, second = "(x1+x2+x3+x4+x5+x6+x7+x8)/sqrt(8)", "(x1-x2+x3-x4+x5-x6+x7-x8)/sqrt(8)"
    result = solved(ActiveReliability(event(f"4.5 - {first} - abs({second})", 8)), Seed=0)
    assert_right(result, 1.0 - ndtr(4.5 / 2.0**0.5) ** 2)
    assert result.getCallsNumber() < 70


def test_the_product_kernel_is_that_of_openturns_less_its_constants():
    rng = np.random.default_rng(0)
    lengths, shares, points = rng.uniform(0.5, 2, 3), rng.random(3), rng.normal(size=(7, 3))
    expected = np.ones((7, 7))
    for length, share, column in zip(lengths, shares, points.T, strict=True):
        own = ot.MaternModel([length], 1.5).discretize(ot.Sample(column[:, None]))
        expected *= 1.0 - share + share * np.array(own)
    assert np.allclose(ProductKernel(1.5, lengths, shares).correlation(points, points), expected)


@pytest.mark.parametrize("variant", range(2))
def test_the_gradient_of_a_fit_of_factors_is_that_of_differences(variant):
    rng = np.random.default_rng(variant)
    points = rng.normal(size=(20, 3))
    objective = Objective(flexible_families(3, None)[-1][variant], points, np.sin(points).sum(1))
    vector = np.clip(objective.start + rng.normal(0, 0.3, len(objective.start)), -8.0, -0.1)
    assert_gradient_is_that_of_differences(objective, vector)


@pytest.mark.parametrize("join", [np.sum, np.prod])
def test_factors_predict_sums_and_products_better_than_a_plain_kriging_and_win(join):
    points = np.random.default_rng(0).uniform(-1.7, 1.7, (360, 4))
    values = join(2.0 + np.sin(3.0 * points + np.arange(4)), axis=1) - 8.0
    families, seen = flexible_families(4, None), Observations.exact(points[:60], values[:60])
    choices, errors = (StructuredChoice(families[-1][:2]), ModelChoice(families[1][:1])), []
    for each in choices:
        errors.append(np.median(np.abs(each.update(seen).margin(points, 0.0) - values)[60:]))
    assert errors[0] < 0.3 * errors[1] and choices[0].cost < choices[1].cost - 10.0


@pytest.mark.slow
def test_the_islands_of_a_sum_take_few_calls_and_its_result_is_stored_whole():
    terms = [f"x{i}^2 - 5*cos(2*pi_*x{i})" for i in (1, 2)]
    failure = event(f"10 - ({terms[0]}) - ({terms[1]})", 2)
    result = solved(ActiveReliability(failure), Seed=0)
    assert_right(result, 7.2876e-2)
    assert result.getCallsNumber() < 90
    points, copy = ot.Normal(2).getSample(20), pickle.loads(pickle.dumps(result))
    assert np.allclose(copy.getMetaModel()(points), result.getMetaModel()(points))


@pytest.mark.parametrize("far", [1e5, 1e7, 1e9, 1e11])
def test_the_searches_bear_physical_inputs_far_in_a_heavy_tail(far):
    rng = np.random.default_rng(0)
    calls = np.vstack([rng.normal(size=(12, 2)), np.full((4, 2), far)]), rng.normal(size=16)
    for groups in (least_of(*calls, 2, rng)[0], sides_of_jump(*calls, rng)):
        assert sorted(np.concatenate(groups)) == list(range(16))
    for directions, misfit in (best_planes(*calls, 2, rng), pursued(*calls, rng)):
        assert np.isfinite(directions).all() and np.isfinite(misfit)


@pytest.mark.filterwarnings("error")
def test_the_growth_of_pieces_does_not_overflow_there():
    rng = np.random.default_rng(0)
    for _ in range(30):
        points = np.vstack([rng.normal(size=(18, 2)), np.exp(rng.uniform(0.0, 22.0, (12, 2)))])
        values = rng.normal(size=30)
        pieces, _ = find_pieces(points, values, piece_models(0.0), -2.0, [], rng, (1.0, -1.0))
        members = [call for piece in pieces for call in piece]
        assert len(set(members)) == len(members)
