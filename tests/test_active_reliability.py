from unittest import mock

import numpy as np
import openturns as ot
import pytest
from helpers import WAVY, Known, assert_right, bounds, counted, event, solved, wavy
from scipy.special import ndtr

from otgprel import ActiveReliability
from otgprel.benchmarks import getProblem
from otgprel.kriging.surrogate import Surrogate
from otgprel.plans.audit import audited, plan_audit


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, most",
    [
        ("four-branch-6", 45),
        ("four-branch-extreme", 70),
        ("oscillator-rare", 40),
        ("RP25", 60),
        ("RP31", 60),
        ("hidden-mode", 45),
        ("four-branch-6-union", 22),
        ("RP25-intersection", 22),
    ],
)
def test_few_calls_on_hard_problems(name, most):
    problem = getProblem(name)
    result = solved(ActiveReliability(problem.getEvent()), MaximumCoefficientOfVariation=0.03)
    assert_right(result, problem.getProbability())
    assert result.getCoefficientOfVariation() <= 0.03
    assert result.getCallsNumber() <= most


def test_the_initial_design_alone_misses_the_target():
    result = solved(ActiveReliability(getProblem("four-branch-6").getEvent()), MaximumCallsNumber=8)
    assert result.getCoefficientOfVariation() > 0.3


def test_blocks_end_in_many_dimensions():
    problem = getProblem("oscillator")
    result = solved(ActiveReliability(problem.getEvent()), BlockSize=8)
    assert_right(result, problem.getProbability())
    assert result.getCallsNumber() <= 56


def test_nested_system_on_the_marginals_of_one_model():
    received = []
    model = ot.PythonFunction(3, 3, lambda x: received.append(tuple(x)) or [x[0], 2 * x[1], -x[2]])
    inputs = ot.RandomVector(ot.Normal(3))
    parts = [
        ot.ThresholdEvent(
            ot.CompositeRandomVector(model.getMarginal(i), inputs), operator, threshold
        )
        for i, (operator, threshold) in enumerate(
            [(ot.Greater(), 3.0), (ot.Less(), -4.0), (ot.Greater(), 1.5)]
        )
    ]
    result = solved(
        ActiveReliability(ot.UnionEvent([parts[0], ot.IntersectionEvent(parts[1:])])), BlockSize=3
    )
    assert_right(result, 1 - ndtr(3) * (1 - ndtr(-2) * ndtr(-1.5)))
    assert result.getCallsNumber() == len(received)
    assert result.getMetaModel()([0.5, 0.5, 0.5]) == pytest.approx([0.5, 1.0, -0.5], abs=1e-3)


def test_design_points_shares_and_importance():
    result = solved(ActiveReliability(event("min(3 - x1, 3.3 + x2) + 0*x3", 3)))
    assert np.array(result.getDesignPoints()) == pytest.approx(
        np.array([[3, 0, 0], [0, -3.3, 0]]), abs=0.1
    )
    shares = ndtr([-3, -3.3]) / ndtr([-3, -3.3]).sum()
    assert list(result.getDesignPointShares()) == pytest.approx(shares, abs=0.04)
    assert list(result.getImportanceFactors()) == pytest.approx([*shares, 0], abs=0.04)


def noisy(deviation):
    rng = np.random.default_rng(0)
    return counted(lambda x: wavy(x) + deviation * rng.normal())[0]


def test_small_noise_is_harmless():
    result = solved(ActiveReliability(noisy(1e-3)))
    assert_right(result, WAVY)
    assert result.getCallsNumber() < 40
    assert not result.getWarnings()


@pytest.mark.slow
def test_an_unfit_surrogate_is_reported():
    result = solved(ActiveReliability(noisy(0.2)), MaximumCallsNumber=48, BlockSize=4)
    assert "noisy" in result.getWarnings()[0]


@pytest.mark.slow
def test_a_mode_that_governs_only_far_out_is_found():
    model = event("min(1 - 0.3*abs(x1), 2.4*(1 - (x3 - x4)/4.7))", 5)
    assert_right(solved(ActiveReliability(model)), 1 - (2 * ndtr(1 / 0.3) - 1) * ndtr(4.7 / 2**0.5))


@pytest.mark.slow
@pytest.mark.parametrize("budget", [14, 19, 25])
def test_an_unconverged_interval_allows_for_the_drift_of_the_estimates(budget):
    problem = getProblem("truss-stress")
    result = solved(ActiveReliability(problem.getEvent()), MaximumCallsNumber=budget)
    calls, estimates = np.array(result.getHistory())[:, :2].T
    drift = np.log(estimates[calls >= 2 * budget / 3] / result.getProbabilityEstimate())
    assert result.getCoefficientOfVariation() >= min(np.sqrt(np.mean(drift**2)), 1)
    assert bounds(result)[0] < problem.getProbability() < bounds(result)[1]


def test_an_audit_confirms_a_right_surrogate():
    model, received = counted()
    algo = ActiveReliability(model)
    calls = solved(algo).getCallsNumber()
    audit = algo.audit(200)
    assert audit.getCallsNumber() == len(received) == calls + 200
    assert bounds(audit, 0.999)[0] < WAVY < bounds(audit, 0.999)[1]
    assert not audit.getWarnings()
    assert algo.getResult().hasConverged()


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth, reference",
    [(lambda x: 2.5 - abs(x[0]), 2 * ndtr(-2.5)), (lambda x: 2.8 - x[0], ndtr(-2.8))],
    ids=["missed region", "shifted"],
)
def test_an_audit_corrects_a_wrong_surrogate(truth, reference):
    algo = ActiveReliability(counted(truth)[0])
    algo.setMaximumCallsNumber(1000)
    while len(points := np.array(algo.ask())):
        algo.tell(points, 2.5 - points[:, :1])  # another model's values
    assert not bounds(algo.getResult())[0] < reference < bounds(algo.getResult())[1]
    audit = algo.audit(600)
    assert bounds(audit, 0.999)[0] < reference < bounds(audit, 0.999)[1]
    assert "contradicts" in audit.getWarnings()[-1]
    assert not algo.getResult().hasConverged()


@pytest.mark.slow
@pytest.mark.parametrize("hidden", ["3.2 + x1", "3.2 - 0.9*x1 - 0.436*x2", "3.2 - x4"])
def test_audits_hold_although_a_third_of_the_probability_is_missed(hidden):
    truth = event(f"min(3 - x1, {hidden})", 5).getFunction()
    points = np.random.default_rng(0).normal(size=(400_000, 5))
    reference = np.mean(np.array(truth(points)) < 0)
    known = Surrogate((Known(lambda u: 3 - u[0], 0.005),))
    findings = solved(ActiveReliability(event("3 - x1", 5)))._findings
    held = 0
    for seed in range(10):
        with mock.patch("otgprel.plans.audit._POPULATION", 20_000):
            plan = plan_audit(known, 5, 200, np.random.default_rng(seed))
        low, high = audited(findings, plan, np.array(truth(plan.points)), "raise", 0.05)[
            0
        ].interval()
        held += low < reference < high < 8 * reference
    assert held >= 9


def test_an_audit_respects_the_budget():
    model, received = counted()
    algo = ActiveReliability(model)
    calls = solved(algo, MaximumCallsNumber=60).getCallsNumber()
    with pytest.raises(ValueError, match="budget"):
        algo.audit(100)
    assert len(received) == calls
    assert algo.getResult().hasConverged()
