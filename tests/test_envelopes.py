"""Many outputs at once, and the other events that OpenTURNS can write."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, assert_right, event, process, solved
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import otgprel
from otgprel import ActiveReliability, EnvelopeEvent
from otgprel.benchmarks import getProblem
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.groups import Group
from otgprel.kriging.models import sloped_families
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.sloped_choice import SlopedChoice
from otgprel.kriging.trends import PolynomialTrend

ANGLES = np.linspace(0, np.pi / 2, 120)


def fan(received):
    """Planes at distance 3 in every direction of a quadrant, each in a unit of its own."""
    units = 10.0 ** (np.arange(len(ANGLES)) % 7 - 3)

    def model(x):
        received.append(tuple(x))
        return units * (x[0] * np.cos(ANGLES) + x[1] * np.sin(ANGLES))

    return EnvelopeEvent(ot.PythonFunction(2, len(ANGLES), model), ot.Normal(2), upper=3 * units)


FAN = ndtr(-3) + np.exp(-4.5) / 4


@pytest.mark.slow
def test_a_fan_of_planes_with_its_shares_its_journal_and_its_stored_form(tmp_path):
    received = []
    result = solved(ActiveReliability(fan(received)), Journal=tmp_path / "journal")
    assert_right(result, FAN)
    assert result.getCallsNumber() == len(received) < 20
    resumed = solved(ActiveReliability(fan(received)), Journal=tmp_path / "journal")
    assert (resumed.getOutputSample(), len(received)) == (
        result.getOutputSample(),
        result.getCallsNumber(),
    )
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert list(each.getOutputProbabilities()) == pytest.approx([ndtr(-3)] * 120, rel=0.15)
        assert list(each.getCumulativeProbabilities()) == pytest.approx(
            ndtr(-3) + np.exp(-4.5) * ANGLES / (2 * np.pi), rel=0.12
        )
        assert np.array(each.getMetaModel()([1.0, 2.0])) == pytest.approx(
            np.array(fan([])._function([1.0, 2.0])), rel=1e-2
        )
    each.saveReport(tmp_path / "report.html")
    assert "Outputs that govern" in (tmp_path / "report.html").read_text()
    assert each.getGaussianProcessResult(119).getOutputSample() == result.getOutputSample()[:, 119]


@pytest.mark.parametrize("name", [name for name in METHODS if name != "akis"])
def test_every_class_that_takes_systems_takes_two_sided_limits(name):
    model = ot.SymbolicFunction(["a", "b"], ["a", "1", "exp(0.3*b)", "b"])
    limits = [-2.5, 0.0, -np.inf, -np.inf], [2.5, 2.0, np.exp(0.75), np.inf]
    result = solved(METHODS[name](EnvelopeEvent(model, ot.Normal(2), *limits)), BlockSize=2)
    assert_right(result, 1 - (2 * ndtr(2.5) - 1) * ndtr(2.5))


@pytest.mark.slow
@pytest.mark.parametrize("name, most", [("filter-yield", 30), ("slope-20", 50)])
def test_few_calls_on_field_problems(name, most):
    problem = getProblem(f"{name}-envelope")
    result = solved(ActiveReliability(problem.getEvent()))
    assert_right(result, problem.getProbability())
    assert result.getCallsNumber() <= most


@pytest.mark.slow
def test_a_history_as_a_field_on_local_workers():
    mesh = ot.RegularGrid(0.0, 1.0, 2)
    model = ot.PythonPointToFieldFunction(2, mesh, 1, lambda x: [[x[0]], [np.dot(x, [0.6, 0.8])]])
    result = solved(
        ActiveReliability(EnvelopeEvent(model, ot.Normal(2), upper=2.5)),
        BlockSize=2,
        Executor="local",
    )
    either = 1 - multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]]).cdf([2.5, 2.5])
    assert list(result.getCumulativeProbabilities()) == pytest.approx([ndtr(-2.5), either], rel=0.1)
    assert result.drawOutputProbabilities().getXTitle() == "time or position"


def test_it_is_an_ordinary_event_that_copies():
    envelope = EnvelopeEvent(
        ot.SymbolicFunction(["a", "b"], ["a", "b"]), ot.Normal(2), -2.0, [2.0, 3.0]
    )
    for each in (envelope, copy.deepcopy(envelope), pickle.loads(pickle.dumps(envelope))):
        assert isinstance(each, EnvelopeEvent)
        assert each.getSample(50_000).computeMean()[0] == pytest.approx(
            1 - (ndtr(2) - ndtr(-2)) * (ndtr(3) - ndtr(-2)), rel=0.06
        )
    ot.SubsetSampling(envelope).run()


@pytest.mark.parametrize(
    "count, dimension, limits, word",
    [
        (2, 2, {}, "no output has a limit"),
        (2, 2, {"upper": [1, 2, 3]}, "3 limits"),
        (2, 2, {"upper": np.nan}, "NaN"),
        (2, 2, {"upper": 1, "lower": [0, 1]}, "output 1"),
        (2, 2, {"upper": "high"}, "must be a number"),
        (2, 3, {"upper": 1}, "dimension 3"),
        (50_001, 2, {"upper": 1}, "limited to 50000"),
    ],
)
def test_a_wrong_envelope_is_refused(count, dimension, limits, word):
    with pytest.raises((TypeError, ValueError), match=word):
        EnvelopeEvent(ot.PythonFunction(2, count, lambda x: x), ot.Normal(dimension), **limits)


def test_many_columns_are_solved_as_each_would_be():
    one = process(trend=PolynomialTrend(2, (0.5,)))
    columns, at = np.c_[one.values, one.points[:, 0] ** 3], np.array([[0.3, -1.0], [2.0, 2.0]])
    weights, variances = one.solve(columns)
    for index, values in enumerate(columns.T):
        alone = GaussianProcess(one.points, values, one.kernel, one.trend)
        assert one.basis(at) @ weights[:, index] == pytest.approx(alone.predict(at)[0])
        assert variances[index] == pytest.approx(alone.variance)


@pytest.mark.slow
def test_a_union_has_shares_and_an_intersection_has_none():
    result = solved(ActiveReliability(getProblem("four-branch-6-union").getEvent()))
    assert list(result.getOutputProbabilities())[2:] == pytest.approx([ndtr(-3)] * 2, rel=0.12)
    with pytest.raises(ValueError, match="union"):
        solved(
            ActiveReliability(getProblem("RP25-intersection").getEvent())
        ).getOutputProbabilities()


def test_a_scalar_study_with_kinks_recommends_the_envelope():
    assert (
        "EnvelopeEvent" in solved(ActiveReliability(event("min(3 - x1, 3 - x2)"))).getWarnings()[0]
    )


def test_an_external_code_reads_vectors(code):
    script = r"printf 'node stress\n1 %s\n2 2.5D0\n\ntotal 9\n' $1 > out.txt"
    outputs = {
        "matches": ("out.txt", r"^\d ([-+\d.e]+)", 2),
        "column": ("out.txt", 1, 2),
        "total": ("out.txt", r"total (\S+)"),
        "sizes": (lambda folder: np.array([len((folder / "out.txt").read_text().split()), 0]), 2),
    }
    for _ in range(2):
        assert list(code(script, outputs)([-1.5])) == [-1.5, 2.5, -1.5, 2.5, 9, 8, 0]
    assert (code.runs(), code(script, outputs).getOutputDescription()[3]) == (1, "column[1]")
    short = EnvelopeEvent(code(script, {"s": ("out.txt", 1, 3)}), ot.Normal(), upper=3.0)
    with pytest.raises(otgprel.FailedCallError, match="2 values, and 3 were expected"):
        ActiveReliability(short).run()


def test_a_wide_table_is_read_and_told(tmp_path):
    names = [f"s[{index}]" for index in range(5000)]
    rows = np.random.default_rng(0).normal(size=(3, 5002))
    np.savetxt(tmp_path / "runs", rows, delimiter=",", header=",".join(["a", "b", *names]))
    algo = ActiveReliability(
        EnvelopeEvent(ot.PythonFunction(2, 5000, lambda x: x), ot.Normal(2), upper=9.0)
    )
    algo.setJournal(tmp_path / "journal")
    algo.tell(*otgprel.readRuns(tmp_path / "runs", ["a", "b"], names))
    assert np.array_equal(algo.getResult().getOutputSample(), rows[:, 2:])
    assert (tmp_path / "journal").stat().st_size < 15 * rows.size


def sum_event(kind):
    inputs = ot.RandomVector(ot.Normal(2))
    total, first = (ot.SymbolicFunction(["a", "b"], [formula]) for formula in ("a + b", "a"))
    output = ot.CompositeRandomVector(total, inputs)
    if kind == "interval":
        return ot.DomainEvent(output, ot.Interval(4.0, 4.2)), 8.49e-4
    if kind == "box":
        box = ot.Interval([1.0, 2.0], [3.0, 0.0], [True, True], [True, False])
        return ot.DomainEvent(inputs, box), (ndtr(-1) - ndtr(-3)) * ndtr(-2)
    return ot.DomainEvent(inputs, ot.LevelSet(first, ot.Greater(), 3.0)), ndtr(-3)


@pytest.mark.parametrize("kind", ["interval", "box", "level set"])
def test_domain_events(kind):
    domain, reference = sum_event(kind)
    result = solved(ActiveReliability(domain))
    assert_right(result, reference)
    assert result.getCallsNumber() < 40


def test_a_process_event_is_refused_with_its_rewriting():
    walk = ot.WhiteNoise(ot.Normal(), ot.RegularGrid(0.0, 1.0, 3))
    with pytest.raises(TypeError, match=r"otgprel\.EnvelopeEvent\(model"):
        ActiveReliability(ot.ProcessEvent(walk, ot.Interval(2.0, 3.0)))


@pytest.mark.parametrize("where", ["copula", "distribution"])
def test_reordered_blocks_of_dependent_inputs(where):
    pairs = [ot.NormalCopula(ot.CorrelationMatrix([[1, rho], [rho, 1]])) for rho in (0.6, -0.5)]
    blocks, order = ot.BlockIndependentCopula(pairs), [0, 2, 3, 1]
    laws = [ot.Normal(0.0, index + 1.0) for index in range(4)]
    if where == "copula":
        inputs = ot.JointDistribution(laws, ot.MarginalDistribution(blocks, order))
    else:
        natural = ot.JointDistribution([laws[index] for index in np.argsort(order)], blocks)
        inputs = ot.MarginalDistribution(natural, order)
    result = solved(ActiveReliability(event("14 - x1 - x4", inputs)))
    assert_right(result, ndtr(-14 / np.sqrt(1 + 16 + 2 * 0.6 * 4)))
    assert result.getMetaModel()([1.0, 2.0, 3.0, 4.0])[0] == pytest.approx(9.0, abs=0.05)


def test_errors_of_two_margins_are_as_correlated_as_their_left_out_errors():
    leader, at = process(20), np.array([[0.5, 0.5], [0.5, 0.5001]])
    twist = np.sin(5.0 * leader.points[:, 0] * leader.points[:, 1])
    for other, is_alike in ((leader.values, True), (twist, False)):
        group = Group.solved(
            Kriging(leader), np.arange(2), np.zeros(2), np.c_[leader.values, other]
        )
        # Each margin is made to decide at one of the two points, which nearly coincide.
        kriging = EnvelopeKriging(leader, groups=(group,), active=np.arange(2), scales=np.ones(2))
        deciding = {0: (0.0, np.ones(1), np.array([0])), 1: (0.0, np.ones(1), np.array([1]))}
        vars(kriging)["deciding"] = lambda points, each=deciding: each[int(points[0, 1] > 0.5)]
        scores = [
            np.divide(
                *GaussianProcess(leader.points, v, leader.kernel, leader.trend).leave_one_out()
            )
            for v in (leader.values, other)
        ]
        cosine = scores[0] @ scores[1] / np.prod(np.linalg.norm(scores, axis=1))
        assert kriging.covariance(at[:1], at[1:]).item() == pytest.approx(cosine, abs=1e-3)
        assert (cosine > 0.99) == is_alike


def irregular(kind, x):
    """Planes at distance three along each input, as a solver may spoil them."""
    values = 10.0 + np.array([x[0], x[1], 0.5 * x[0] - 1.0])
    if kind == "plateau":
        return np.maximum(values, 11.0)
    if kind == "digits":
        return np.round(2.0 * values) / 2.0
    if x[0] + x[1] > -3.5:
        return values
    return np.where([False, kind == "code", True], 9999.0 if kind != "infinity" else np.inf, values)


@pytest.mark.parametrize("kind", ["plateau", "digits", "code", "one code", "infinity"])
@pytest.mark.slow
def test_values_within_a_vector_that_are_not_exact(kind):
    model = ot.PythonFunction(2, 3, lambda x: irregular(kind, x))
    algo = ActiveReliability(EnvelopeEvent(model, ot.Normal(2), upper=13.0))
    result = solved(algo, AcceptInfinity=True, MaximumCallsNumber=120)
    beyond = 1 - ndtr(2.75 if kind == "digits" else 3.0) ** 2
    assert_right(result, beyond + ndtr(-3.5 / np.sqrt(2)) * (kind not in ("plateau", "digits")))
    assert any("is rounded" in each or "not as" in each for each in result.getWarnings())


@pytest.mark.parametrize("dimension", [2, 60])
def test_many_columns_with_gradients_are_solved_as_each_would_be(dimension):
    points = np.random.default_rng(0).normal(size=(8, dimension))
    tables = [
        (np.sin(points).sum(axis=1), np.cos(points)),
        ((points**3).sum(axis=1), 3 * points**2),
    ]
    seen = Observations(points, tables[0][0], tables[0][0], slopes=tables[0][1])
    fitted = SlopedChoice(sloped_families(dimension, None)[0][:1]).update(seen).process
    weights, variances = fitted.solve_with(
        *(np.stack(each, axis=-1) for each in zip(*tables, strict=True))
    )
    for index, (values, gradients) in enumerate(tables):
        alone = fitted.given(replace(fitted.slopes, gradients=gradients), values)
        assert fitted.basis(0.5 * points) @ weights[:, index] == pytest.approx(
            alone.predict(0.5 * points)[0], rel=1e-4, abs=1e-4
        )
        assert variances[index] == pytest.approx(alone.variance, rel=1e-4)
