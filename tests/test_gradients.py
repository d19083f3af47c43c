"""Kriging with gradients, and studies that use them."""

import pickle
import sys
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, WAVY, assert_right, event, solved, wavy
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import otgprel
from otgprel import ActiveReliability
from otgprel.coupling.context import Context
from otgprel.coupling.model import Model
from otgprel.events.inputs import InputSpace
from otgprel.kriging.kernels import SQUARED_EXPONENTIAL, RadialKernel
from otgprel.kriging.models import sloped_families
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.sloped_choice import SlopedChoice
from otgprel.kriging.slopes import SlopedProcess, Slopes
from otgprel.kriging.trends import PolynomialTrend


def wavy_gradient(x):
    return np.array([-1.0, 0.6 * np.cos(1.5 * x[1])])


def adjoint(spoil=lambda x, gradient: gradient):
    """A Python model with its gradient, and the runs of each."""
    runs, adjoints = [], []

    def solver(x):
        runs.append(tuple(x))
        return [wavy(x)]

    def gradient(x):
        adjoints.append(tuple(x))
        return spoil(x, wavy_gradient(x))[:, None]

    return ot.PythonFunction(2, 1, solver, gradient=gradient), runs, adjoints


def sloped(seed, smoothness, rank, groups=4):
    """A process on five calls of three inputs, the second of which has no gradient."""
    rng = np.random.default_rng(seed)
    points, known = 1.5 * rng.normal(size=(5, 3)), np.arange(5) != 1
    basis, trend = (
        np.linalg.qr(rng.normal(size=(3, 3)))[0],
        PolynomialTrend(groups, (0.3, 0.1, 0.2)[: groups - 1]),
    )
    kernel = RadialKernel(smoothness, rng.uniform(1.0, 3.0, 3), 1e-9, basis)
    slopes = Slopes(points, known, rng.normal(size=(4, 3)), basis, rank, 3, groups)
    return SlopedProcess(slopes, np.ones(4), rng.normal(size=5), kernel, trend, 1e-9, variance=1.0)


def by_differences(process, others):
    """The covariance of the observations, then of the values at `others`, from the plain kernel.

    The trend is folded into it, with a wide prior for its constant.
    """
    slopes, step = process.slopes, 1e-3
    at = slopes.points[slopes.known][:, None]
    ends = [(at + side * step * slopes.basis.T).reshape(-1, 3) for side in (1, -1)]
    points, count = np.vstack([*ends, slopes.points, others]), len(ends[0])
    rows = np.eye(len(points))
    rows = np.vstack([(rows[:count] - rows[count : 2 * count]) / (2 * step), rows[2 * count :]])
    features = rows @ process.trend.features(points)
    spreads = np.r_[1e6, 1.0 / process.precisions[1:]]
    return rows @ process.kernel.correlation(
        points, points
    ) @ rows.T, features * spreads @ features.T


@given(st.integers(0, 999), st.sampled_from([2.5, SQUARED_EXPONENTIAL]), st.sampled_from([3, 1]))
def test_the_process_against_finite_differences_of_the_kernel(seed, smoothness, rank):
    process = sloped(seed, smoothness, rank)
    others = np.random.default_rng(seed + 1).normal(size=(3, 3))
    kernel, trend = by_differences(process, others)
    inactive = np.flatnonzero(np.arange(12) % 3 >= rank)  # the kernel's part in these is noise
    kernel[inactive], kernel[:, inactive] = 0.0, 0.0
    kernel[inactive, inactive] = (5 / 3 if smoothness == 2.5 else 1) / process.kernel.lengths[
        2
    ] ** 2
    whole, seen = kernel + trend, np.r_[process.slopes.turned.ravel(), process.values]
    weights = np.linalg.solve(whole[:17, :17], whole[:17, 17:])
    covariance = whole[17:, 17:] - whole[17:, :17] @ weights
    mean, std = process.predict(others)
    assert np.allclose(mean, seen @ weights, 5e-3, 5e-3)
    assert np.allclose(process.covariance(others, others), covariance, 5e-3, 5e-3)
    assert np.allclose(std**2, covariance.diagonal(), 5e-3, 5e-3)


@pytest.mark.parametrize("rank", [1, 3])
def test_the_quick_solution_of_a_large_trend_is_the_exact_one(rank, monkeypatch):
    exact, others = sloped(0, 2.5, rank), np.random.default_rng(1).normal(size=(3, 3))
    monkeypatch.setattr("otgprel.kriging.slopes._MOST_EXACT", 0)
    quick = sloped(0, 2.5, rank)
    assert np.allclose(quick.predict(others), exact.predict(others))
    assert np.allclose(quick.of_values(), exact.of_values())
    assert quick.deviance() == pytest.approx(exact.deviance())


def test_useless_gradients_leave_the_evidence_of_the_values_as_it_was():
    exact = sloped(0, 2.5, 3)
    parts = exact.slopes, exact.factors, exact.values, exact.kernel, exact.trend
    plain = GaussianProcess(exact.points, exact.values, exact.kernel, exact.trend)
    variance, deviance = SlopedProcess(*parts, blur=1e9).of_values()
    assert (variance, deviance) == pytest.approx((plain.variance, plain.deviance()), rel=1e-3)


def test_leaving_a_call_out():
    process = sloped(3, 2.5, 3)
    slopes, kept = process.slopes, np.arange(5) != 2
    fewer = replace(slopes, points=slopes.points[kept], known=slopes.known[kept])
    fewer = replace(fewer, gradients=slopes.gradients[[0, 2, 3]])
    parts = process.values[kept], process.kernel, process.trend, 1e-9
    mean, std = SlopedProcess(fewer, np.ones(3), *parts, variance=1.0).predict(slopes.points[[2]])
    assert np.allclose(
        np.array(process.leave_one_out())[:, 2], [process.values[2] - mean[0], std[0]], 1e-4
    )


def shifts(seed):
    """The mean error on a concave margin of 60 inputs, without the lean and with it."""
    rng = np.random.default_rng(seed)
    forms = rng.normal(size=(60, 60)) / np.arange(1, 61)[:, None] ** 0.7 / 60
    calls, others = rng.normal(size=(30, 60)), rng.normal(size=(1000, 60))

    def margin(points):
        return 3.0 - points[:, 0] - np.sum((points @ forms.T) ** 2, axis=1)

    slopes = -np.eye(60)[0] - 2.0 * calls @ forms.T @ forms
    seen = Observations(calls, margin(calls), margin(calls), slopes)
    kriging = SlopedChoice(sloped_families(60, None)[1][:1]).update(seen)
    mean, std = kriging.predict(others)
    errors = kriging.warp(margin(others)) - mean
    return np.mean(errors + kriging.process.lean * std), np.mean(errors)


def test_curvature_outside_the_active_subspace_leaves_little_shift():
    raw, corrected = np.abs([shifts(seed) for seed in range(3)]).mean(axis=0)
    assert corrected < 0.5 * raw


def test_the_chain_rule_against_openturns():
    laws = [ot.Gumbel(2.0, 1.0), ot.Dirac(1.0), ot.Uniform(), ot.LogNormal()]
    shape = ot.CorrelationMatrix(4)
    shape[0, 3] = 0.6
    inputs, point = ot.JointDistribution(laws, ot.NormalCopula(shape)), np.array([3.0, -1.0, 0.5])
    theirs = (
        inputs.getMarginal([0, 2, 3]).getInverseIsoProbabilisticTransformation().gradient(point)
    )
    ours = InputSpace(inputs).jacobian(point)
    assert np.allclose(ours[[0, 2, 3]], np.transpose(theirs), 1e-4, 1e-9)
    assert not ours[1].any()


@pytest.mark.slow
def test_fewer_calls_than_inputs_and_a_stored_result():
    terms = " + ".join(f"x{i}/{i}" for i in range(1, 31))
    curved = event(f"exp(0.8) - exp(0.2*({terms}))", 30)
    result = solved(ActiveReliability(curved), UseGradient=True)
    assert_right(result, ndtr(-4.0 / np.linalg.norm(1.0 / np.arange(1, 31))))
    assert result.getCallsNumber() < 25 and not result.getWarnings()
    points = np.array(result.getInputSample()) * 0.9
    restored = pickle.loads(pickle.dumps(result))
    assert np.allclose(restored.getMetaModel()(points), result.getMetaModel()(points), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda x, g: -g, "contradict its gradients"),
        (lambda x, g: g * [1, 1000], "contradict its gradients|look wrong"),
        (
            lambda x, g: g + 0.1 * np.sin(1e5 * np.array(x) + 1),
            "contradict its gradients|look wrong",
        ),
        (lambda x, g: g if x[1] < 1 else 1 / 0, "calls gave no gradient"),
    ],
    ids=["sign", "unit", "noise", "lacking"],
)
@pytest.mark.filterwarnings("ignore:a call gave no gradient")
def test_bad_gradients_warn_and_do_not_mislead(spoil, warning):
    model, runs, _ = adjoint(spoil)
    result = solved(ActiveReliability(event(model)), UseGradient=True)
    assert_right(result, WAVY)
    assert any(part in each for each in result.getWarnings() for part in warning.split("|"))
    assert len(runs) == result.getCallsNumber()


def test_a_chain_rule_and_a_system_share_one_run_and_one_adjoint():
    model, runs, adjoints = adjoint()
    both = ot.ComposedFunction(ot.SymbolicFunction(["g"], ["g^2", "3*g"]), model)
    functions, point = [both.getMarginal(index) for index in range(2)], np.array([0.3, 0.7])
    (call,) = Model(functions, gradients=True)(point[None], Context())
    assert np.allclose(call.gradient, np.outer([2 * wavy(point), 3], wavy_gradient(point)))
    assert len(runs) == len(adjoints) == 1
    (sent,) = pickle.loads(pickle.dumps(Model(functions, True)))(point[None], Context())
    assert np.array_equal(sent.gradient, call.gradient)


def test_a_gradient_that_fails_is_not_replaced_by_finite_differences():
    model, runs, _ = adjoint()
    kinked = ot.ComposedFunction(ot.SymbolicFunction(["g"], ["min(g, 9)"]), model)
    with pytest.warns(UserWarning, match="gave no gradient"):
        (call,) = Model([kinked], gradients=True)(np.zeros((1, 2)), Context())
    assert (len(runs), call.gradient, call.outputs[0]) == (1, None, 2.3)


def test_tell_and_the_journal_carry_gradients(tmp_path):
    model, runs, _ = adjoint()
    for _ in range(2):  # each in a process of its own, as far as the study knows
        algo = ActiveReliability(event(model))
        algo.setUseGradient(True)
        algo.setBlockSize(3)
        algo.setJournal(tmp_path / "journal")
        points = np.array(algo.ask())
        gradients = [model.gradient(points[0]), wavy_gradient(points[1]), None]
        algo.tell(points, wavy(points.T), gradients)
    with pytest.raises(ValueError, match=r"gradient 0 has shape \(3,\)"):
        algo.tell([[1.0, 1.0]], [1.0], [[1.0, 2.0, 3.0]])
    result = solved(algo)
    assert_right(result, WAVY)
    assert result.getWarnings()[-1].startswith("2 of the")
    assert len(runs) == result.getCallsNumber() - 6


def test_an_external_code_reads_the_gradient_of_the_same_run(tmp_path):
    script = f"open(r'{tmp_path}/runs', 'a').write('x'); a, b = @a@, @b@; print('y', a * b)\n"
    code = otgprel.ExternalCode(
        ["a", "b"],
        {"y": ("otgprel.log", r"y (\S+)")},
        gradient={"y": ("otgprel.log", r"d (\S+)", 2)},
        command=[sys.executable, "-c", script + "if a > 0: print('d', b, 'd', a)"],
        workDirectory=tmp_path / "work",
    )
    ActiveReliability(event(code)).setUseGradient(True)
    with pytest.warns(UserWarning, match="gradient of y is not read"):
        good, bare = Model([code], True)(np.array([[2.0, 3.0], [-2.0, 3.0]]), Context())
    assert (good.outputs.tolist(), good.gradient.tolist()) == ([6.0], [[3.0, 2.0]])
    assert (bare.outputs.tolist(), bare.gradient) == ([-6.0], None)
    assert (tmp_path / "runs").read_text() == "xx"


@pytest.mark.slow
def test_a_fragility_curve_with_gradients_and_a_count():
    inputs = ot.JointDistribution([ot.Normal(), ot.Dirac(0.0), ot.Bernoulli(0.3)])
    algo = otgprel.FragilityCurve(event("4 - x1 - x2 - x3", inputs), "x2", [0.0, 1.5])
    result = solved(algo, UseGradient=True)
    truth = [0.7 * ndtr(load - 4) + 0.3 * ndtr(load - 3) for load in (0.0, 1.5)]
    assert result.hasConverged() and not result.getWarnings()
    assert np.allclose(result.getProbabilityEstimates(), truth, 0.15, 0.0)


def test_what_cannot_use_gradients_says_why():
    plain, symbolic = ot.PythonFunction(2, 1, lambda x: [wavy(x)]), event("3 - x1").getFunction()
    for model in (
        plain,
        plain - symbolic,
        ot.ComposedFunction(event("x1", 1).getFunction(), plain),
    ):
        with pytest.raises(ValueError, match="finite differences, which hide 2 or more runs"):
            ActiveReliability(event(model)).setUseGradient(True)
    with pytest.raises(ValueError, match=r"setUseGradient\(True\) first"):
        ActiveReliability(event(symbolic)).tell([[0.0, 0.0]], [3.0], [[-1.0, 0.0]])
    for name in set(METHODS) - {"default"}:
        with pytest.raises(ValueError, match="no gradients: use ActiveReliability"):
            METHODS[name](event(symbolic)).setUseGradient(True)
        with pytest.raises(ValueError, match="no coarse model: use ActiveReliability"):
            METHODS[name](event(symbolic)).setCoarseModel(plain, 0.1)
