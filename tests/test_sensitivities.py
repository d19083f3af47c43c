"""What a result tells for no call: derivatives, other laws, Sobol indices and design points."""

import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import Known, assert_right, bounds, counted, event, solved
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

from otgprel import ActiveReliability, ReliabilityResult
from otgprel.benchmarks import getProblem
from otgprel.benchmarks.questions import CURVES
from otgprel.benchmarks.simulation import true_findings
from otgprel.criteria.indicators import bivariate_normal_cdf
from otgprel.events.problem import Problem
from otgprel.findings.design_points import find_modes
from otgprel.kriging.surrogate import Surrogate


def exact(formula, distribution):
    """A result whose surrogate is the model, so that only the estimators are judged."""
    return ReliabilityResult(true_findings(Problem(event(formula, distribution)), 100_000))


def sum_exceeds(laws, limit):
    """By quadrature over the rank of the first of two independent inputs."""
    return quad(
        lambda rank: laws[1].computeComplementaryCDF(limit - laws[0].computeScalarQuantile(rank)),
        0.0,
        1.0,
        epsabs=1e-13,
    )[0]


@pytest.mark.parametrize(
    "first",
    [
        ot.Uniform(0.0, 2.0),
        ot.ParametrizedDistribution(ot.UniformMuSigma(1.0, 0.6)),
        ot.Triangular(0.0, 1.0, 2.5),
        ot.LogNormal(-0.3, 0.4, 0.1),
        ot.TruncatedNormal(1.0, 1.0, 0.5, 2.0),
    ],
    ids=lambda law: law.getClassName(),
)
def test_derivatives_against_quadrature(first):
    laws, expected = [ot.Distribution(first), ot.Distribution(ot.Normal(0.0, 0.5))], []
    for index, law in enumerate(laws):
        for step in 1e-4 * np.eye(len(law.getParameter())):
            ends = []
            for parameters in (law.getParameter() + step, law.getParameter() - step):
                moved = list(map(ot.Distribution, laws))
                moved[index].setParameter(parameters)
                ends.append(sum_exceeds(moved, 3.0))
            expected.append((ends[0] - ends[1]) / 2e-4)
    found = exact("3 - x1 - x2", ot.JointDistribution(laws)).getEventProbabilitySensitivity()
    assert np.allclose(np.concatenate(found), expected, 0.08, 0.02 * np.abs(expected).max())


def test_derivatives_are_laid_out_as_forms_and_know_the_dependence():
    inputs = ot.Normal([0.0, 1.0], [1.0, 2.0], ot.CorrelationMatrix([[1.0, 0.5], [0.5, 1.0]]))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(inputs.getMean())
    form = ot.FORM(solver, event("9 - x1 - x2", inputs))
    form.run()
    theirs = form.getResult().getEventProbabilitySensitivity()
    ours = exact("9 - x1 - x2", inputs).getEventProbabilitySensitivity()
    for index, group in enumerate(ours):
        assert group.getDescription() == theirs[index].getDescription()
        assert group.getName() == theirs[index].getName()

    # FORM's own values leave the correlation at zero, and in OpenTURNS 1.27 err on a deviation.
    def probability(mean1, std1, mean2, std2, rho):
        return ndtr((mean1 + mean2 - 9) / np.sqrt(std1**2 + std2**2 + 2 * rho * std1 * std2))

    at = np.array([0.0, 1.0, 1.0, 2.0, 0.5])
    expected = [(probability(*at + step) - probability(*at)) / 1e-6 for step in 1e-6 * np.eye(5)]
    assert np.allclose(np.concatenate(ours), expected, 0.04)


def test_derivatives_by_a_count_and_by_what_no_call_varied():
    def probability(rate):
        counts = np.arange(40)
        return [ot.Poisson(rate).computePDF(int(n)) for n in counts] @ ndtr(counts - 9.6)

    atom = ot.Mixture([ot.Dirac(0.0), ot.Normal()])
    inputs = ot.JointDistribution([ot.Poisson(3.0), ot.Normal(), ot.Dirac(2.0), atom])
    found = exact("11.6 - x1 - x2 - x3", inputs).getEventProbabilitySensitivity()
    assert found[0][0] == pytest.approx((probability(3.001) - probability(2.999)) / 2e-3, rel=0.04)
    assert np.isnan([*found[2], *found[3]]).all()


@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_sobol_indices_against_the_bivariate_normal(rho):
    slopes, shape = np.array([1.0, 0.5, 0.0]), np.array([[1, 0, rho], [0, 1, 0], [rho, 0, 1]])
    result = exact("1.5 - x1 - 0.5*x2", ot.Normal([0] * 3, [1] * 3, ot.CorrelationMatrix(shape)))
    variance = slopes @ shape @ slopes
    score = np.array(-1.5 / np.sqrt(variance))

    def index(explained):
        both = bivariate_normal_cdf(score, score, explained / variance)
        return (both - ndtr(score) ** 2) / (ndtr(score) * ndtr(-score))

    unique = slopes**2 / np.diag(np.linalg.inv(shape))
    assert np.allclose(result.getFirstOrderIndices(), index((shape @ slopes) ** 2), atol=0.015)
    assert np.allclose(result.getTotalOrderIndices(), 1 - index(variance - unique), atol=0.015)
    assert ("dependent" in result.getTotalOrderIndices().getName()) == bool(rho)


def test_indices_under_another_copula_say_what_they_are():
    inputs = ot.JointDistribution([ot.Normal()] * 2, ot.ClaytonCopula(2.0))
    with pytest.warns(UserWarning, match="those before it"):
        assert exact("1.5 - x1", inputs).getTotalOrderIndices()[1] == 0.0


@pytest.fixture(scope="module")
def study():
    """A second mode lies beyond all the calls."""
    hidden, runs = counted(lambda x: min(3.0 - x[0], 10.0 * (7.0 + x[1])))
    return solved(ActiveReliability(hidden), Seed=0), hidden.getFunction(), runs


@pytest.mark.parametrize(("mean", "deviation"), [(0.5, 1.0), (-0.5, 1.0), (0.0, 0.8), (0.0, 1.2)])
def test_the_probability_under_a_near_law(study, mean, deviation):
    result, _, runs = study
    count = len(runs)
    other = result.getProbabilityUnder(ot.Normal([mean, 0.0], [deviation, 1.0]))
    other = pickle.loads(pickle.dumps(other))
    assert_right(other, ndtr((mean - 3.0) / deviation))
    assert other.getDesignPoints()[0, 0] == pytest.approx(3.0, abs=0.03)
    assert other.getEventProbabilitySensitivity()[0][0] > 0.0
    assert len(runs) == count


@pytest.mark.slow
def test_a_law_beyond_the_calls_warns_and_a_study_goes_on_from_them(study):
    result, model, runs = study
    law, truth = ot.Normal([0.0, -5.0], [1.0, 1.0]), 1 - ndtr(3.0) * ndtr(2.0)
    other = result.getProbabilityUnder(law)
    assert not other.hasConverged() and "setInitialDesign" in other.getWarnings()[-1]
    assert bounds(other)[0] < truth < bounds(other)[1]
    runs.clear()
    further = solved(ActiveReliability(event(model, law)), InitialDesign=other)
    assert_right(further, truth)
    assert further.getInputSample().getSize() == result.getCallsNumber() + len(runs)


def test_bounded_and_constant_inputs_under_other_laws():
    def inputs(high, constant=0.0):
        return ot.JointDistribution([ot.Uniform(0.0, high), ot.Normal(0, 0.5), ot.Dirac(constant)])

    def truth(high):
        return sum_exceeds([ot.Uniform(0.0, high), ot.Normal(0, 0.5)], 3.0)

    result = solved(ActiveReliability(event("3 - x1 - x2 - x3", inputs(2.0))))
    assert_right(result.getProbabilityUnder(inputs(1.8)), truth(1.8))
    wider = result.getProbabilityUnder(inputs(2.5))
    assert wider.getWarnings() and bounds(wider)[0] < truth(2.5) < bounds(wider)[1]
    with pytest.raises(ValueError, match="'x3' now takes values"):
        result.getProbabilityUnder(inputs(2.0, 0.1))
    with pytest.raises(ValueError, match="has dimension 2"):
        result.getProbabilityUnder(ot.Normal(2))
    with pytest.warns(UserWarning, match="left out of the initial design"):
        ActiveReliability(event("3 - x1 - x2 - x3", inputs(1.0))).setInitialDesign(result)


@pytest.mark.parametrize("ripple", [0.0, 0.1])
def test_the_ridge_between_two_planes_is_no_design_point(ripple):
    def margin(u):  # a smoothed least of two planes, which may dip along their ridge
        dip = ripple * np.exp(-((u[0] - u[1]) ** 2) / 0.1)
        return -np.logaddexp(4 * (u[0] - 3), 4 * (u[1] - 3)) / 4 - dip

    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(centre, 0.4, (600, 2)) for centre in ((3, 0), (0, 3))])
    points = np.vstack([points[margin(points.T) <= 0.0], np.linspace((3, 3), (3.3, 3.3), 100)])
    modes = find_modes(Surrogate((Known(margin, 0.02),)), points)
    assert np.allclose(sorted(modes.points.round(1).tolist()), [[0, 3], [3, 0]], atol=0.05)


def test_the_simulation_behind_the_references_of_curves():
    benchmark = getProblem("RP14")
    problem, curve = Problem(benchmark.getEvent()), CURVES["ExceedanceCurve"]["RP14"]
    for threshold, truth in (
        (0.0, benchmark.getProbability()),
        (curve.last, curve.probabilities[-1]),
    ):
        found = true_findings(problem.rebuilt(threshold=threshold), 50_000)
        assert found.probability == pytest.approx(truth, rel=0.05)


def derivatives(result):
    """The values, and the half-widths of their intervals."""
    values, intervals = (
        result.getEventProbabilitySensitivity(),
        result.getEventProbabilitySensitivityIntervals(),
    )
    assert [each.getDimension() for each in intervals] == list(map(len, values))
    ends = np.concatenate([each.getUpperBound() for each in intervals])
    return np.concatenate(values), ends - np.concatenate(values)


LAWS = {  # each with the powers of the unit in its parameters
    "normal": (lambda at, unit: ot.Normal(at, unit), [1, 1]),
    "uniform": (lambda at, unit: ot.Uniform(at - 2 * unit, at + 2 * unit), [1, 1]),
    "lognormal": (lambda at, unit: ot.LogNormal(np.log(unit), 0.4, at - unit), [0, 0, 1]),
    "exponential": (lambda at, unit: ot.Exponential(2 / unit, at), [-1, 1]),
    "gumbel": (lambda at, unit: ot.Gumbel(0.5 * unit, at), [1, 1]),
}


@pytest.mark.slow
@settings(max_examples=10)
@given(st.sampled_from(list(LAWS)), st.integers(-12, 12), st.sampled_from([0, 1, -1e3, 1e6]))
@example("normal", 0, 1e6)
@example("lognormal", 11, 1)
def test_no_derivative_depends_on_units_or_offsets(name, power, offset):
    (law, powers), found = LAWS[name], []
    for at, unit in ((0.0, 1.0), (offset * 10.0**power, 10.0**power)):
        inputs = ot.JointDistribution([law(at, unit), ot.Normal(0.0, 0.5)])
        values = derivatives(exact(f"2.5 - (x1 - ({at!r})) / {unit!r} - x2", inputs))[0]
        found.append(values * unit ** np.r_[powers, 0.0, 0.0])
    assert np.allclose(*found, rtol=0.02, atol=0.005 * np.abs(found[0]).max())


@pytest.mark.parametrize(
    "formula, law, expected",
    [
        ("abs(x1 - 0.95) - 0.04", ot.Uniform(0, 1), [0.08, -0.08]),
        ("0.9 - x1", ot.Uniform(0, 1), [0.1, 0.9]),
        ("x1 - 0.9", ot.Uniform(0, 1), [-0.1, -0.9]),
        ("1000003 - x1", ot.Normal(1e6, 1), [4.432e-3, 3 * 4.432e-3]),
        ("x1 - 0.01", ot.WeibullMin(1.0, 0.5, 0.0), [-0.04524, -0.4167, -4.524]),
    ],
)
def test_derivatives_of_one_input(formula, law, expected):
    assert derivatives(exact(formula, law))[0] == pytest.approx(expected, rel=0.06)


def test_a_bound_that_moves_under_a_copula():
    def probability(low, high):
        def given(z):
            return ndtr((0.6 * z - 3.5 + low + (high - low) * ndtr(z)) / 0.8)

        return quad(lambda z: given(z) * np.exp(-z * z / 2), -9, 9)[0] / np.sqrt(2 * np.pi)

    copula = ot.NormalCopula(ot.CorrelationMatrix([[1.0, 0.6], [0.6, 1.0]]))
    inputs = ot.JointDistribution([ot.Uniform(0, 1), ot.Normal()], copula)
    values, widths = derivatives(exact("3.5 - x1 - x2", inputs))
    expected = (
        np.array([probability(1e-4, 1), probability(0, 1 + 1e-4)]) - probability(0, 1)
    ) / 1e-4
    assert np.all(np.abs(values[:2] - expected) < 2 * widths[:2])
    assert widths[1] < 0.3 * expected[1]


def test_a_slow_law_is_asked_for_few_values():
    asked = []

    class Counted(ot.SciPyDistribution):
        def computeCDF(self, x):
            asked.append(x)
            return super().computeCDF(x)

        computeLogPDF = computePDF = None

    law = ot.Distribution(Counted(stats.norm(0.0, 1.0)))
    findings = true_findings(Problem(event("3 - x1", 1)), 50_000)
    result = ReliabilityResult(replace(findings, problem=Problem(event("3 - x1", law))))
    assert derivatives(result)[0] == pytest.approx([4.432e-3, 3 * 4.432e-3], rel=0.05)
    assert len(asked) < 5000


@pytest.mark.parametrize("size", [100, 3000])
def test_a_kernel_estimate_is_shifted_and_stretched(size):
    law = ot.KernelSmoothing().build(ot.Normal().getSample(size))
    findings = true_findings(Problem(event("1.5 - x1", 1)), 50_000)
    limit = law.computeScalarQuantile(ndtr(1.5))
    result = ReliabilityResult(replace(findings, problem=Problem(event("x1", law))))
    (found,) = result.getEventProbabilitySensitivity()
    stretch = (limit - law.getMean()[0]) / law.getStandardDeviation()[0]
    assert list(found.getDescription()) == ["mean", "standardDeviation"]
    assert list(found) == pytest.approx(law.computePDF(limit) * np.array([1, stretch]), rel=0.06)


def test_the_intervals_hold_and_the_report_shows_the_same(study, tmp_path):
    result = study[0]
    values, widths = derivatives(result)
    assert np.all(np.abs(values - [4.432e-3, 3 * 4.432e-3, 0, 0, 0]) < 2 * widths)
    assert 0.05 < widths[0] / values[0] < 0.2
    result.saveReport(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    effect, margin = np.array([values[1], widths[1]]) / result.getProbabilityEstimate()
    assert f">{effect:+.3g} % ± {margin:.2g}<" in page  # for 1 % more of a deviation of one


def test_opposite_events_have_the_same_indices_and_opposite_derivatives():
    rare, frequent = exact("4.3 + x1 + x2", 3), exact("-4.3 - x1 - x2", 3)
    assert list(frequent.getFirstOrderIndices()) == pytest.approx([0.056, 0.056, 0], abs=0.015)
    assert list(frequent.getTotalOrderIndices()) == pytest.approx([0.944, 0.944, 0], abs=0.015)
    assert np.allclose(derivatives(frequent)[0], -derivatives(rare)[0], 0.06, 1e-4)


@pytest.mark.parametrize("mean, rho", [(0.0, 0.8), (1.8, 0.0)])
def test_inputs_that_move_together_reach_beyond_the_calls(mean, rho):
    findings = true_findings(Problem(event("3 - x1", 10)))  # all that the calls of a study show
    findings = replace(findings, converged=True, inputs=7.0 * np.vstack([np.eye(10), -np.eye(10)]))
    shape = ot.CorrelationMatrix(rho + (1 - rho) * np.eye(10))
    law = ot.Normal([0.0, *[mean] * 9], [1.0] * 10, shape)
    other = ReliabilityResult(findings).getProbabilityUnder(law)
    assert not other.hasConverged()
    assert bounds(other)[1] > ndtr((9 * mean - 19) / np.sqrt(10 + 90 * rho))


def test_a_joint_kernel_estimate_is_shifted_and_stretched():
    law = ot.KernelSmoothing().build(ot.Normal(2).getSample(20))
    findings = true_findings(Problem(event("1.5 - x1", 2)), 50_000)
    limit = (first := law.getMarginal(0)).computeScalarQuantile(ndtr(1.5))
    values, widths = derivatives(
        ReliabilityResult(replace(findings, problem=Problem(event("x1", law))))
    )
    stretch = (limit - first.getMean()[0]) / first.getStandardDeviation()[0]
    assert widths[0] < 0.2 * values[0]
    assert np.all(
        np.abs(values - first.computePDF(limit) * np.array([1, stretch, 0, 0])) < 2 * widths
    )
