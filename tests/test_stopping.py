"""What the default method asks before it stops."""

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, Known, assert_right, counted, event, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.special import ndtr

from otgprel import ActiveReliability
from otgprel.benchmarks import getProblem
from otgprel.events.problem import Problem
from otgprel.kriging.models import flexible_families
from otgprel.kriging.surrogate import Surrogate
from otgprel.plans.default import Plan
from otgprel.plans.hidden_modes import HiddenModes
from otgprel.plans.lasting_error import LastingError
from otgprel.plans.safeguards import probes, unconfirmed_failure, unconfirmed_mode
from otgprel.plans.study import Rules, Study
from otgprel.responses.design import Design
from otgprel.responses.responses import Responses
from otgprel.responses.track_record import TrackRecord
from otgprel.sampling.population import Population, classify


def lasting(errors, first):
    rule = LastingError()
    return [rule.update(calls, error, 0.03) for calls, error in enumerate(errors, first)]


def test_one_dip_does_not_last_and_a_long_study_remembers_longer():
    errors = [0.04] * 20 + [0.01] * 3
    assert lasting(errors, 60)[-1] == pytest.approx((0.04**8 * 0.01**3) ** (1 / 11))
    assert lasting([0.04, 0.04, 0.01, 0.01], 8)[2:] == pytest.approx([0.02, 0.01])


def test_neither_a_spike_nor_a_zero_decides_alone():
    assert lasting([0.02, 0.02, 50.0, 0.015, 0.015], 36)[-1] < 0.03
    assert lasting([0.06, 0.06, 0.06, 0.06, 0.0], 36)[-1] > 0.03


@given(st.lists(st.floats(0.0, 10.0), min_size=2, max_size=40), st.integers(4, 200))
def test_the_lasting_error_is_between_the_last_and_the_largest(errors, first):
    assert errors[-1] <= lasting(errors, first)[-1] <= 1.000001 * max(*errors, 0.03)


def test_steps_without_a_new_call_count_once():
    rule = LastingError()
    found = [rule.update(*step, 0.03) for step in [(8, 1.0), (8, 0.5), (8, 0.04), (9, 0.01)]]
    assert found[2:] == pytest.approx([np.inf, 0.02])


def responses_of(problem):
    return Responses(problem, Design(problem.sight, 1), flexible_families(2, None), "raise")


def is_tested(firsts, deviations_off=0.0, has_rival=True, harmless=0.0):
    """Whether a plane has passed its tests, after calls at these values of the first input."""
    responses, rng = responses_of(Problem(event("3 - x1"))), np.random.default_rng(0)
    record, points = TrackRecord(has_rival), np.c_[firsts, rng.normal(size=len(firsts))]
    offs = np.r_[np.zeros(7), np.resize(deviations_off, len(firsts)), 0.0]
    for point, off in zip(np.vstack([rng.normal(size=(8, 2)), points]), offs, strict=True):
        responses.design.add(point, np.array([3.0 - point[0]]))
        if len(responses.design) >= 8:
            responses.fit()
            plane = Plane(responses.scales.item(), off)
            record.inflation(Surrogate((plane,)), responses, harmless)
    return record.passed >= 1.0


def test_far_calls_that_a_widened_model_has_drawn_narrow_it_again():
    responses, rng = responses_of(Problem(event("3 - x1"))), np.random.default_rng(0)
    record, widths = TrackRecord(), []
    for at, point in enumerate(np.c_[[*rng.normal(size=8), 3.0, *[0.0] * 6], rng.normal(size=15)]):
        responses.design.add(point, np.array([3.0 - point[0]]))
        if at >= 7:  # the first call after these is four deviations off, and the others are right
            responses.fit()
            plane = Plane(responses.scales.item(), 800.0 * (at == 7))
            vars(plane)["_std"] = 0.2
            widths.append(record.inflation(Surrogate((plane,)), responses, 0.0))
    assert widths[1] > 2.5 and widths[-1] < 1.3


class Plane(Known):
    noise = 0.0

    def __init__(self, scale, deviations_off):
        super().__init__(lambda x: (3.0 - x[0]) / scale + 1e-3 * deviations_off, 1e-3)


@pytest.mark.slow
def test_only_calls_near_the_limit_state_that_go_as_predicted_are_full_tests():
    near, far = [2.9, 3.1, 2.95, 3.05], [-1.0, -2.0, 0.5, -0.3]
    assert is_tested(near) and not is_tested(near[:3])
    assert is_tested(near[:3] + far) and not is_tested(near[:3] + far[:3])
    assert not is_tested(near, deviations_off=5.0)
    assert not is_tested(near, has_rival=False)


def test_a_miss_that_is_too_small_to_matter_passes():
    assert is_tested([2.9, 3.1, 2.95, 3.05], deviations_off=9.0, harmless=3e-3)
    assert not is_tested([2.9, 3.1, 2.95, 3.05], deviations_off=9.0, harmless=1e-3)


def test_a_surprise_must_be_followed_by_two_calls_that_go_as_predicted():
    near, offs = [2.9, 3.1, 2.95, 3.05, 2.8, 3.2, 2.85], [0.0, 0.0, 0.0, 0.0, 9.0, 0.0, 0.0]
    assert is_tested(near, offs) and not is_tested(near[:6], offs[:6])


@pytest.mark.slow
def test_a_study_ends_although_only_crashes_fail():
    def solver(x):
        if x[0] > 2.5:
            raise RuntimeError("diverged")
        return 30.0 + x[0] + x[1]

    algo = ActiveReliability(counted(solver)[0])
    assert_right(solved(algo, FailedCallPolicy="failure", MaximumCallsNumber=70), ndtr(-2.5))


def test_a_limit_state_hidden_by_crashes_does_not_use_up_the_budget():
    def solver(x):
        if 2.6 < x[0] < 3.4:
            raise RuntimeError("diverged")
        return 3.0 - x[0] + 0.1 * x[1]

    algo = ActiveReliability(counted(solver)[0])
    result = solved(algo, FailedCallPolicy="skip", MaximumCallsNumber=50)
    assert not result.hasConverged() and "where calls fail" in result.getStopReason()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_probes_are_chosen_although_the_limit_state_passes_through_the_origin():
    plane = Surrogate((Known(lambda x: x[0] + x[1] + 1e-320),))
    modes = HiddenModes(np.eye(2), None, np.random.default_rng(0))
    points = modes.probes(plane, 0.5, np.array([[0.0, 0.0], [0.3, 0.0]]), 0.01, 2)
    assert len(points) and np.all(points.sum(axis=1) > 0.0)


@pytest.mark.slow
def test_pieces_that_noise_has_just_suggested_end_no_study():
    problem = getProblem("noisy-plane")
    algo = ActiveReliability(problem.getEvent())
    result = solved(algo, Seed=106, MaximumCoefficientOfVariation=0.03)
    assert result.getProbabilityEstimate() == pytest.approx(problem.getProbability(), rel=0.1)


def test_predicted_failure_needs_a_call_in_its_bulk():
    rules = Rules(flexible_families(2, None), 1, 0.03, None, False, "raise")
    study = Study(responses_of(Problem(event("1 - x1"))), rules, rng := np.random.default_rng(0))
    plane = Surrogate((Known(lambda x: 1.0 - x[0], 0.01),))
    view = classify(plane, Population(rng.normal(size=(20_000, 2))))
    for point in np.array([[0.0, 0.0], [0.9, 0.1], [3.6, 0.0]]):  # the failing one is far out
        study.design.add(point, 1.0 - point[:1])
    (point,) = unconfirmed_failure(study, view)
    assert point == pytest.approx([1.05, 0.0], abs=0.2)
    study.design.add(point, 1.0 - point[:1])
    assert not len(unconfirmed_failure(study, view))


@pytest.mark.parametrize(("distance", "is_owed"), [(1.5, True), (2.6, False)])
def test_each_notable_component_needs_a_call_in_its_own_bulk(distance, is_owed):
    rules = Rules(flexible_families(2, None), 1, 0.03, None, False, "raise")
    study = Study(responses_of(Problem(event("1 - x1"))), rules, rng := np.random.default_rng(0))
    planes = Known(lambda x: distance + x[0], 0.01), Known(lambda x: 1.0 - x[0], 0.01)
    view = classify(Surrogate(planes, ("any", (0, 1))), Population(rng.normal(size=(20_000, 2))))
    for point in np.array([[0.0, 0.0], [1.1, 0.1], [-4.6, 0.0]]):
        study.design.add(point, 1.0 - point[:1])
    assert not len(unconfirmed_failure(study, view))
    points = unconfirmed_mode(study, view)
    assert points == pytest.approx(np.array([[-1.55, 0.0]] * is_owed).reshape(-1, 2), abs=0.3)


def probed(surrogate, calls):
    """The probes that follow these calls, one at a time, until none is owed or there are 30."""
    rules = Rules(flexible_families(2, None), 1, 0.03, None, False, "raise")
    study = Study(responses_of(Problem(event("3 - x1"))), rules, rng := np.random.default_rng(0))
    view = classify(surrogate, Population(rng.normal(size=(100_000, 2))))
    points = np.array(calls)
    while len(points) and len(study.design) < len(calls) + 30:
        for point in points:
            study.design.add(point, 3.0 - point[:1])
        points = probes(study, view, 1)
    return study.design.points[len(calls) :]


@pytest.mark.parametrize("short_call", [[], [[-2.2, 2.2]]])
def test_a_mode_between_two_calls_at_right_angles_is_probed(short_call):
    """A call that stops short of the mode's distance tells nothing of it."""
    calls = [[0.0, 0.0], [4.0, 0.0], [0.7, 3.9], [-3.9, 0.7], [0.0, -4.0], *short_call]
    points = probed(Surrogate((Known(lambda x: 3.0 - x[0]),)), calls)
    assert np.any(points @ [-np.sqrt(0.5), np.sqrt(0.5)] > 3.2)


def test_probes_end_where_an_input_cannot_go_as_far_as_they_aim():
    plane = Known(lambda x: 3.0 - x[0])
    bounded = Surrogate((plane,), transport=lambda x: np.clip(x, [-9.0, -2.8], [9.0, 2.8]))
    assert 2 <= len(probed(bounded, [[0.0, 0.0], [3.0, 0.0]])) <= 8


@pytest.mark.parametrize("method, seed", [("mixture", 1), ("dependent", 2), ("variance", 2)])
def test_an_output_that_spans_decades_gives_no_confident_wrong_answer(method, seed):
    """These ended by their papers' rules within 21 calls, 50 times too high."""
    decades = event("exp(1.2247 * (x1 + x2 + x3 + x4 + x5 + x6))", 6, threshold=np.exp(-7.5))
    result = solved(METHODS[method](decades), Seed=seed, MaximumCallsNumber=22)
    assert not result.hasConverged()


def test_an_unconverged_estimate_that_no_call_confirms_says_so():
    design = ot.Box([2, 2], ot.Interval([-2.0, -2.0], [2.0, 2.0])).generate()
    algo = METHODS["default"](event("3 - x1"))
    result = solved(algo, InitialDesign=design, MaximumCallsNumber=len(design))
    assert result.getCoefficientOfVariation() >= 1.0
    assert any("far too high" in each for each in result.getWarnings())


@pytest.mark.parametrize("slope", [0.7, 0.9, 1.0, 1.2])
def test_the_repeated_values_of_a_grid_do_not_refute_a_plane(slope):
    design = ot.Box([2, 2], ot.Interval([-2.0, -2.0], [2.0, 2.0])).generate()
    algo = METHODS["default"](event(f"3 - {slope} * x1"))
    result = solved(algo, InitialDesign=design, MaximumCallsNumber=len(design))
    expected = ot.Normal().computeCDF(-3 / slope)
    assert result.getProbabilityEstimate() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("formula", ["7 - x1 - x2 - x3", "14 - x1^2 - x2^2 - x3^2"])
def test_no_structure_is_found_in_a_polynomial(formula):
    """Hinges can fit these further into the rounding, and would have to be tested anew."""
    algo = ActiveReliability(event(formula, 3))
    result = solved(algo, InitialDesignSize=16)
    costs = algo._replay.study.responses.fits[0].costs
    assert min(costs[3:]) == pytest.approx(min(costs[:3]) + 10.0)
    assert not result.getWarnings()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noise_is_looked_for_by_one_call_beside_another(seed):
    """Twenty calls in seven inputs can fit this noise as curvature."""
    problem = getProblem("shaft-noise")
    algo = ActiveReliability(problem.getEvent())
    assert_right(solved(algo, Seed=seed), problem.getProbability())
    study = algo._replay.study
    assert np.sum(pdist(study.design.points) < 0.04) == 1 or study.fit().components[0].noise > 1e-3


def test_a_block_takes_only_the_challenges_that_are_owed_and_beside_the_trial(monkeypatch):
    """A round of their own would cost eight calls, and any surprise among them another round."""
    choose, trials = Plan._choose, []

    def watched(plan, *arguments):
        committee, was_tried = plan._question.committee, plan._is_tried
        record = committee._panels[0].record
        owed, points = record.challenges_owed, choose(plan, *arguments)
        if plan._is_tried and not was_tried:
            trials.append((owed, record.challenges_owed, len(points) - arguments[-1]))
        return points

    monkeypatch.setattr(Plan, "_choose", watched)
    solved(ActiveReliability(event("min(3 - x1, 3.2 + x2, 3.1 + x1 - x2^2 / 9)")), BlockSize=8)
    assert {trial[1:] for trial in trials if trial[0] > 0} == {(0, 0)}
