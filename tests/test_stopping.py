"""What the default method asks before it stops."""

import numpy as np
import pytest
from helpers import METHODS, Known, assert_right, counted, event, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from otgprel import ActiveReliability
from otgprel.benchmarks import getProblem
from otgprel.coupling.calls import Call
from otgprel.events.problem import Problem
from otgprel.kriging.models import flexible_families
from otgprel.kriging.surrogate import Surrogate
from otgprel.learning.lasting_error import LastingError
from otgprel.learning.safeguards import unconfirmed_failure
from otgprel.learning.study import Rules, Study
from otgprel.learning.track_record import TrackRecord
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


def is_tested(firsts, errors=(), ceiling=np.inf):
    """Whether a plane has passed three tests, after calls at these values of the first input.

    The last calls miss the plane by `errors`, in its deviations.
    """
    rules = Rules(flexible_families(2, None), 1, 0.03, None, False, "raise")
    study = Study(Problem(event("3 - x1")), rules, rng := np.random.default_rng(0))
    record, points = TrackRecord(3), np.c_[firsts, rng.normal(size=len(firsts))]
    points = np.vstack([rng.normal([3.0, 0.0], [2.0, 1.0], (8, 2)), points])
    errors = np.r_[np.zeros(len(points) - len(errors)), errors]
    for point, error in zip(points, errors, strict=True):
        value = min(3.0 - point[0] + 1e-3 * error * study.scales.item(), ceiling)
        study.add(point, Call(point, np.array([value])))
        if len(study) >= 8:
            study.fit()
            record.rescaled(Surrogate((Plane(study.scales.item()),)), study)
    return record.is_tested


class Plane(Known):
    noise = 0.0

    def __init__(self, scale):
        super().__init__(lambda x: (3.0 - x[0]) / scale, 1e-3)


NEAR = [2.9, 3.1, 2.95, 3.05, 2.98]


def test_only_calls_near_the_limit_state_are_tests():
    assert is_tested(NEAR[:3]) and not is_tested(NEAR[:2])
    assert not is_tested([*NEAR[:2], -1.0, -2.0, 0.5, -0.3, 0.1, -1.5])


def test_a_surprise_is_no_test_and_calls_for_one_more():
    assert is_tested(NEAR[:3], errors=[2.0])
    assert not is_tested(NEAR[:3], errors=[3.0, 0.0, 0.0])
    assert not is_tested(NEAR[:4], errors=[3.0])
    assert is_tested(NEAR, errors=[3.0, 0.0])


def test_a_call_on_a_plateau_is_no_test_however_near():
    assert is_tested([3.1, 3.2, 2.95], ceiling=0.1)
    assert not is_tested([3.1, 3.2, 2.85], ceiling=0.1)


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


def test_pieces_that_noise_has_just_suggested_end_no_study():
    problem = getProblem("noisy-plane")
    algo = ActiveReliability(problem.getEvent())
    result = solved(algo, Seed=106, MaximumCoefficientOfVariation=0.03)
    assert result.getProbabilityEstimate() == pytest.approx(problem.getProbability(), rel=0.1)


def test_predicted_failure_needs_a_call_in_its_bulk():
    rules = Rules(flexible_families(2, None), 1, 0.03, None, False, "raise")
    study = Study(Problem(event("1 - x1")), rules, rng := np.random.default_rng(0))
    plane = Surrogate((Known(lambda x: 1.0 - x[0], 0.01),))
    view = classify(plane, Population(rng.normal(size=(20_000, 2))))
    for point in np.array([[0.0, 0.0], [0.9, 0.1], [3.6, 0.0]]):  # the failing one is far out
        study.add(point, Call(point, 1.0 - point[:1]))
    (point,) = unconfirmed_failure(study, view)
    assert point == pytest.approx([1.05, 0.0], abs=0.2)
    study.add(point, Call(point, 1.0 - point[:1]))
    assert not len(unconfirmed_failure(study, view))


@pytest.mark.parametrize("method, seed", [("mixture", 1), ("dependent", 2), ("variance", 2)])
def test_an_output_that_spans_decades_gives_no_confident_wrong_answer(method, seed):
    """These ended by their papers' rules within 21 calls, 50 times too high."""
    decades = event("exp(1.2247 * (x1 + x2 + x3 + x4 + x5 + x6))", 6, threshold=np.exp(-7.5))
    result = solved(METHODS[method](decades), Seed=seed, MaximumCallsNumber=22)
    assert not result.hasConverged()


def test_an_unconverged_estimate_that_no_call_confirms_says_so():
    decades = event("exp(x1 + x2 + x3 + x4)", 4, threshold=np.exp(-5.0))
    result = solved(METHODS["subset"](decades), Seed=1, MaximumCallsNumber=32)
    assert result.getCoefficientOfVariation() >= 1.0
    assert any("far too high" in each for each in result.getWarnings())
