"""Histories whose peaks move: how they are found and pooled, and what a pool must not hide."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, process, solved
from scipy.special import ndtr

from otgprel import ActiveReliability, EnvelopeEvent
from otgprel.benchmarks import getProblem, histories
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.groups import Group
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.warps import ColumnWarps
from otgprel.responses.field import FieldResponse
from otgprel.responses.layout import Layout
from otgprel.responses.peaks import choose_pools, find_peaks

EITHER_PULSE = 1 - ndtr(3.0) ** 2


def pulses(x, steps=160):
    """The first passes one when x[0] passes 3. The second, mostly far lower, does with x[1]."""
    times = np.linspace(0.0, 1.0, steps)
    first = np.exp(0.1 * (x[0] - 3.0) - 0.5 * ((times - 0.25 - 0.03 * x[2]) / 0.06) ** 2)
    second = np.exp(0.8 * (x[1] - 3.0) - 0.5 * ((times - 0.75 - 0.03 * x[3]) / 0.06) ** 2)
    return first + second


def two_pulses(scale=1.0):
    return ot.PythonFunction(4, 160, lambda x: scale * pulses(x))


def margins_of_pulses(seed, steps=160):
    return 1.0 - np.array(
        [pulses(x, steps) for x in np.random.default_rng(seed).normal(size=(15, 4))]
    )


def swings(x):
    """The first swing fades. A later one grows with x[1], unseen until it passes the first."""
    times = np.linspace(0.0, 1.0, 200)
    early = np.exp(0.1 * (x[0] - 3.0) - 2.0 * np.maximum(times - 0.15, 0.0))
    late = np.exp(2.0 * (x[1] - 3.0) + 5.0 * np.minimum(times - 0.75, 0.0))
    return np.maximum(early, late) * np.sin(30.0 * np.exp(0.08 * x[2]) * times)


def either_swing():
    return EnvelopeEvent(ot.PythonFunction(4, 200, swings), ot.Normal(4), upper=1.0)


def sizes(pools):
    return [len(each) for each in pools if len(each)]


@pytest.mark.parametrize("steps", [160, 5000])
@pytest.mark.parametrize("seed", range(4))
def test_each_pulse_is_one_peak_in_any_order_of_the_outputs(seed, steps):
    order = np.random.default_rng(seed).permutation(steps)
    margins = margins_of_pulses(seed, steps)
    peaks = [order[columns] for columns in find_peaks(margins[:, order])]
    tops = [margins[:, columns].min(axis=1).tolist() for columns in peaks[:2]]
    halves = np.split(margins, 2, axis=1)
    is_clear = halves[1].argmin(axis=1) > 0  # or else the second pulse is lost in the first's tail
    expected = [half.min(axis=1)[is_clear].tolist() for half in halves]
    assert sorted(np.array(tops)[:, is_clear].tolist()) == sorted(expected)


@pytest.mark.parametrize("is_smooth", [True, False])
def test_a_peak_that_never_governs_has_its_own_pool_if_it_is_smooth(is_smooth):
    pools = choose_pools(margins_of_pulses(0), np.ones(160, bool), lambda _: is_smooth)
    assert sorted(np.concatenate(pools)) == list(range(160))
    assert 40 in pools[0] and 120 in pools[is_smooth]


def test_margins_that_are_known_well_are_not_pooled():
    margins, early = margins_of_pulses(0), np.arange(160) < 60
    pools = choose_pools(margins, early, lambda _: True)
    assert 40 in pools[0] and 120 not in np.concatenate(pools)
    assert not sizes(choose_pools(margins, np.zeros(160, bool), lambda _: True))


def test_a_few_mechanisms_stay_apart_however_rough():
    margins = np.random.default_rng(0).normal(size=(20, 8))
    assert not sizes(choose_pools(margins, np.ones(8, bool), lambda _: True))


def test_a_history_is_pooled_even_if_its_steps_are_too_coarse_to_show_a_peak():
    margins = np.random.default_rng(0).normal(size=(20, 80))
    assert sizes(choose_pools(margins, np.ones(80, bool), lambda _: False)) == [80]


def test_the_loss_at_a_left_out_call_is_that_of_the_least_margins_quantiles():
    leader = process(15)
    values = np.c_[leader.values, np.sin(leader.points[:, 0]) + leader.values.mean()]
    warps = ColumnWarps(np.zeros(2), np.zeros(2, bool))
    group = Group.solved(Kriging(leader), np.arange(2), warps, values)
    kriging = EnvelopeKriging(
        leader, groups=(group,), active=np.arange(2), scales=np.ones(2), units=np.ones(2)
    )
    alone = [GaussianProcess(leader.points, each, leader.kernel, leader.trend) for each in values.T]
    errors, deviations = np.transpose([each.leave_one_out() for each in alone], (1, 2, 0))
    losses = np.zeros(15)
    for score in (-1.0, 0.0, 1.0):
        gaps = values.min(axis=1) - np.min(values - errors + score * deviations, axis=1)
        losses += np.maximum(ndtr(score) * gaps, (ndtr(score) - 1.0) * gaps)
    least = values.min(axis=1)
    assert kriging.left_out_losses(least, least) == pytest.approx(losses, rel=1e-4)
    assert kriging.left_out_losses(least - 1e3, least + np.inf) == pytest.approx(0.0, abs=1e-9)


@pytest.mark.parametrize("steps", [160, 20])
def test_the_first_calls_of_a_history_are_those_of_its_maximum(steps):
    history = ot.PythonFunction(4, steps, lambda x: pulses(x, steps))
    peak = ot.PythonFunction(4, 1, lambda x: [pulses(x, steps).max()])
    output = ot.CompositeRandomVector(peak, ot.RandomVector(ot.Normal(4)))
    events = (
        EnvelopeEvent(history, ot.Normal(4), upper=1.0),
        ot.ThresholdEvent(output, ot.Greater(), 1.0),
    )
    first, second = (
        np.array(solved(ActiveReliability(each), Seed=0, MaximumCallsNumber=8).getInputSample())
        for each in events
    )
    assert np.allclose(first, second)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_pool_is_searched_for_the_mode_that_it_hides(seed):
    """Without that mode the estimate is half."""
    result = solved(ActiveReliability(either_swing()), Seed=seed)
    assert result.hasConverged()
    assert result.getProbabilityEstimate() == pytest.approx(EITHER_PULSE, rel=0.25)


def test_steps_that_are_exact_at_most_calls_and_lost_at_the_rest_are_pooled():
    """On this design the steps apart give sixteen times the probability, and pooled four to six."""
    design = 1.7 * np.random.default_rng(5).normal(size=(30, 4))
    result = solved(ActiveReliability(either_swing()), InitialDesign=design, MaximumCallsNumber=30)
    assert result.getProbabilityEstimate() < 8.0 * EITHER_PULSE


@pytest.mark.slow
def test_a_steep_second_pulse_is_found_in_few_calls_and_stored():
    event = EnvelopeEvent(two_pulses(), ot.Normal(4), upper=1.0)
    results = [solved(ActiveReliability(event), Seed=seed) for seed in range(5)]
    for result in results:
        assert_right(result, EITHER_PULSE)
    assert np.median([result.getCallsNumber() for result in results]) <= 25
    points = [[3.0, 0.0, 0.5, 0.0], [0.0, 3.0, 0.0, -0.5]]
    for each in (results[0], pickle.loads(pickle.dumps(results[0]))):
        assert np.max(each.getMetaModel()(points), axis=1) == pytest.approx(1.0, abs=0.05)


@pytest.mark.slow
def test_a_coarse_model_lends_its_pools(monkeypatch):
    learn, alike = FieldResponse.learn, []

    def spied(response, points, values, aids):
        fit = learn(response, points, values, aids)
        if aids.coarse and sizes(lent := aids.coarse[0].components[0].pools):
            alike.append(all(map(np.array_equal, lent, response._together.pools)))
        return fit

    monkeypatch.setattr(FieldResponse, "learn", spied)
    algo = ActiveReliability(EnvelopeEvent(two_pulses(), ot.Normal(4), upper=1.0))
    algo.setCoarseModel(two_pulses(0.95), 0.01)
    assert_right(solved(algo), EITHER_PULSE)
    assert alike and all(alike)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [8, 43000])
def test_a_pool_that_predicts_no_better_does_not_hide_a_late_wave(seed):
    """With these seeds one day governs nearly all the first calls, and a pool ties with it."""
    problem = getProblem("epidemic-envelope")
    algo = ActiveReliability(problem.getEvent())
    result = solved(algo, Seed=seed, MaximumCoefficientOfVariation=0.03)
    assert_right(result, problem.getProbability())


@pytest.mark.slow
@pytest.mark.parametrize("number", [3, 6, 7, 8])
def test_the_reference_of_a_drawn_history_is_that_of_monte_carlo(number):
    problem = histories.peak(number)
    frequency = np.mean([np.mean(problem.event().getSample(20_000)) for _ in range(20)])
    assert frequency == pytest.approx(problem.reference, rel=0.2)


def test_each_pool_has_models_of_its_own_for_as_long_as_it_has_members():
    layout, empty = Layout(6, lambda column: column), np.empty(0, np.intp)
    layout.take((np.arange(3), np.arange(3, 6), empty, empty))
    assert list(layout.leaders) == [6, 7]
    layout.take((np.arange(6), empty, empty, empty))
    assert list(layout.leaders) == [6]
