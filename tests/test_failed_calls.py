import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, WAVY, assert_right, bounds, counted, event, solved, wavy
from scipy.special import ndtr

import otgprel

EITHER = 1 - ndtr(2.0) * ndtr(2.2)


def boom():
    raise ValueError("diverged")


FAULTS = {"raises": boom, "nan": lambda: np.nan, "infinite": lambda: -np.inf}


def crashing(fault):
    return counted(lambda x: 2.0 - x[0] if x[1] < 2.2 else fault())


@pytest.mark.parametrize("fault", FAULTS)
def test_raise_names_the_point_and_keeps_the_rest_of_its_block(fault):
    broken = [True]
    model, received = counted(
        lambda x: FAULTS[fault]() if broken and len(received) == 2 else wavy(x)
    )
    algo = METHODS["variance"](model)
    with pytest.raises(otgprel.FailedCallError, match=r"diverged|not finite") as raised:
        solved(algo, BlockSize=4)
    assert repr(received[1][0]) in str(raised.value)
    result = algo.getResult()
    assert (result.hasConverged(), result.getCallsNumber(), len(result.getInputSample())) == (
        False,
        4,
        3,
    )
    broken.clear()
    assert_right(solved(algo), WAVY)
    assert algo.getCallsNumber() == len(received) == len(set(received)) + 1


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", ["default", "akmcs"])
def test_skip_widens_the_interval_by_what_it_could_not_examine(name, fault):
    model, received = crashing(FAULTS[fault])
    result = solved(METHODS[name](model), FailedCallPolicy="skip", BlockSize=2)
    assert bounds(result)[0] < ndtr(-2.0) * ndtr(2.2) < EITHER < bounds(result)[1]
    assert not result.hasConverged()
    assert "could not be examined" in result.getStopReason()
    assert result.getCallsNumber() == len(received) == len(set(received))
    assert 0 < len(result.getFailedInputSample()) <= 10


def test_laws_that_move_into_a_skipped_region_widen_the_interval_by_it():
    model, _ = counted(lambda x: np.nan if x[1] < -2.9 else 1.5 - x[0])
    given = [[a, b] for a in (-2.0, -0.7, 0.7, 2.0) for b in (-3.2, -3.0, -2.8, -2.6, 0.0, 3.0)]
    algo = otgprel.ActiveReliability(model)
    result = solved(algo, FailedCallPolicy="skip", InitialDesign=given)
    moved = result.getProbabilityUnder(ot.Normal([0.0, -0.9], [1.0, 1.0]))
    assert result.hasConverged() and "could not be examined" in moved.getStopReason()
    assert bounds(moved)[1] > ndtr(-1.5) + 0.9 * ndtr(-2.0) and not moved.hasConverged()


def test_skip_is_not_troubled_by_a_chance_crash():
    model, received = counted(lambda x: boom() if len(received) in (1, 12) else wavy(x))
    result = solved(otgprel.ActiveReliability(model), FailedCallPolicy="skip")
    assert_right(result, WAVY)
    assert "chance crashes" in result.getWarnings()[0]


def test_failure_counts_the_region():
    result = solved(otgprel.ActiveReliability(crashing(boom)[0]), FailedCallPolicy="failure")
    assert_right(result, EITHER)
    sampled = np.array(result.getMetaModel()(ot.Normal(2).getSample(100_000)))
    assert np.mean(sampled < 0) == pytest.approx(result.getProbabilityEstimate(), rel=0.06)


def test_a_symbolic_function_that_raises_is_a_failed_call():
    result = solved(
        otgprel.ActiveReliability(event("sqrt(2.5 - x1) - 0.5 + 0*x2")),
        FailedCallPolicy="failure",
        BlockSize=2,
    )
    assert_right(result, ndtr(-2.25))


@pytest.mark.parametrize("policy", ["skip", "failure"])
def test_a_model_that_always_fails_ends_with_that_reason(policy):
    result = solved(
        otgprel.ActiveReliability(counted(lambda x: boom())[0]), FailedCallPolicy=policy
    )
    assert "nearly all calls failed" in result.getStopReason()
    assert bounds(result) == (0.0, 1.0)
    assert result.getCallsNumber() < 50


def test_a_vectorised_block_that_raises_is_split_and_counted():
    received = []

    def model(sample):
        received.extend(map(tuple, sample))
        return [[boom() if tuple(x) == received[1] else wavy(x)] for x in sample]

    result = solved(
        METHODS["variance"](event(ot.PythonFunction(2, 1, func_sample=model))),
        BlockSize=4,
        FailedCallPolicy="skip",
    )
    assert_right(result, WAVY)
    assert np.array_equal(result.getFailedInputSample(), [received[1]])
    assert result.getCallsNumber() == len(received)


@pytest.mark.parametrize("policy", ["raise", "skip"])
def test_ctrl_c_is_no_failed_call_and_the_study_resumes(policy):
    def interrupted(x):
        if len(received) == 14:
            raise KeyboardInterrupt
        return wavy(x)

    model, received = counted(interrupted)
    algo = METHODS["variance"](model)
    with pytest.raises(KeyboardInterrupt):
        solved(algo, FailedCallPolicy=policy, BlockSize=4, MaximumCoefficientOfVariation=0.01)
    result = algo.getResult()
    assert "interrupted" in result.getStopReason()
    assert (result.getCallsNumber(), len(result.getFailedInputSample())) == (13, 0)
    assert_right(solved(algo), WAVY)


def test_crashes_deep_in_the_failure_region_need_no_border():
    def solver(x):
        return np.nan if x[0] + x[1] + x[2] > 5.3 else 4.5 - x[0] - x[1] - x[2]

    algo = otgprel.ActiveReliability(counted(solver, 4)[0])
    algo.setInitialDesign(ot.Sample([[2.0, 2.0, 2.0, 0.0], [3.0, 2.0, 1.0, 1.0]]))
    result = solved(algo, FailedCallPolicy="failure", Seed=0)
    assert_right(result, ndtr(-4.5 / 3.0**0.5))
    assert len(result.getFailedInputSample()) >= 2 and result.getCallsNumber() < 35


@pytest.mark.parametrize("seed", range(3))
def test_one_chance_crash_in_five_does_not_prevent_convergence(seed):
    def solver(x):
        return np.nan if (1e6 * np.dot(x, [1.234, 1.789]) + 0.5) % 1.0 < 0.2 else 3.0 - x[0]

    result = solved(
        otgprel.ActiveReliability(counted(solver)[0]), FailedCallPolicy="skip", Seed=seed
    )
    assert_right(result, ndtr(-3.0))
