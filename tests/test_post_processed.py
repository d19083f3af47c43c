"""A solver followed by a formula: only the solver is learnt, journalled and counted."""

import pickle
import re

import numpy as np
import openturns as ot
import pytest
from helpers import Known, Listed, assert_right, event, solved
from scipy import integrate, stats
from scipy.special import ndtr

import otgprel
from otgprel import ActiveReliability, EnvelopeEvent, PostProcessedModel
from otgprel.events.inputs import InputSpace
from otgprel.events.problem import Problem
from otgprel.kriging.surrogate import Surrogate
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.densities import Leaping
from otgprel.sampling.mixture import GaussianMixture

NAMES = ["r", "a", "k", "b"]  # the solver sees the second and the last


def counted_solver(fails=lambda b, a: False):
    runs = []

    def solve(x):
        runs.append(tuple(x))
        return [np.nan if fails(*x) else np.exp(0.2 * x[1] + 0.1 * x[0]), 7.0 + x[0]]

    solver = ot.PythonFunction(2, 2, solve)
    solver.setInputDescription(["b", "a"])
    solver.setOutputDescription(["stress", "unused"])
    return solver, runs


def model_of(solver, text="stress * exp(0.1 * k - 0.2 * r)"):
    return PostProcessedModel(NAMES, solver, ot.SymbolicFunction(["stress", "k", "r"], [text]))


def above(model, level=1.0, law=4):
    """The logarithm of the usual formula is normal, with a variance of a tenth."""
    return event(model, law, ot.Greater(), np.exp(level))


def exact(level=1.0, variance=0.1):
    return ndtr(-level / variance**0.5)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    (solver, runs), path = counted_solver(), tmp_path_factory.mktemp("post") / "journal"
    return solved(ActiveReliability(above(model_of(solver))), Seed=0, Journal=path), runs, path


def test_it_is_an_ordinary_function_with_a_gradient():
    solver, runs = counted_solver()
    model, point = model_of(solver), [0.5, 1.0, -1.0, 2.0]
    assert model(point)[0] == pytest.approx(np.exp(0.2))
    assert list(model.getInputDescription()) == NAMES
    del runs[:]
    slopes = np.ravel(model.gradient(point))
    assert slopes == pytest.approx(np.exp(0.2) * np.array([-0.2, 0.2, 0.1, 0.1]), rel=1e-5)
    assert len(runs) == 5  # differences along the solver's two inputs
    assert pickle.loads(pickle.dumps(model))(point) == model(point)


def test_only_the_solver_is_run_and_counted(study):
    result, runs, path = study
    assert_right(result, exact())
    assert result.getCallsNumber() == len(set(runs)) == len(runs) < 20
    assert np.array_equal(result.getInputSample(), runs)
    assert list(result.getOutputSample().getDescription()) == ["stress", "unused"]
    assert '"inputs": ["b", "a"]' in path.read_text().splitlines()[0]


def test_the_result_covers_all_the_inputs_and_is_stored(study, tmp_path):
    result = pickle.loads(pickle.dumps(study[0]))
    assert list(result.getImportanceFactors()) == pytest.approx([0.4, 0.4, 0.1, 0.1], abs=0.02)
    by_mean = [each[0] for each in result.getEventProbabilitySensitivity()[:4]]
    rate = stats.norm.pdf(0.1**-0.5) / 0.1**0.5
    assert by_mean == pytest.approx(rate * np.array([-0.2, 0.2, 0.1, 0.1]), rel=0.1)
    assert result.getMetaModel()([0.5, 1.0, -1.0, 2.0])[0] == pytest.approx(np.exp(0.2), rel=0.01)
    kriging = result.getGaussianProcessResult().getMetaModel()
    assert kriging([1.0, 1.0])[0] == pytest.approx(np.exp(0.3), rel=0.02)
    result.saveReport(tmp_path / "report.html")
    assert "Solver runs" in (tmp_path / "report.html").read_text()


def test_other_laws_of_unseen_inputs_cost_no_accuracy(study):
    laws = [ot.Normal(), ot.Normal(), Listed([[-4.0], [4.0]]), ot.Normal()]
    other = pickle.loads(pickle.dumps(study[0].getProbabilityUnder(ot.JointDistribution(laws))))
    assert_right(other, 0.5 * (exact(0.6, 0.09) + exact(1.4, 0.09)))


def test_another_formula_and_other_unseen_laws_reuse_the_journal(study, tmp_path):
    (path := tmp_path / "journal").write_text(study[2].read_text())
    solver, runs = counted_solver()
    law = ot.Normal([0.0, 0.0, 0.0, 0.0], [1.0, 1.0, 2.0, 1.0])
    other = above(model_of(solver, "stress * exp(0.1 * k - 0.1 * r)"), 0.95, law)
    result = solved(ActiveReliability(other), Journal=path)
    assert_right(result, exact(0.95))
    assert len(runs) <= len(study[1]) / 3 and not set(runs) & set(study[1])
    assert not result.getWarnings()


@pytest.mark.slow
def test_a_fragility_curve_by_an_unseen_input_costs_about_one_probability(study):
    (solver, runs), values = counted_solver(), np.array([-3.0, -2.0, -1.0])
    curve = solved(otgprel.FragilityCurve(above(model_of(solver)), "r", values), Seed=0)
    expected = exact(1.0 + 0.2 * values, 0.06)
    assert np.ravel(curve.getProbabilityEstimates()) == pytest.approx(expected, rel=0.12)
    assert curve.hasConverged() and len(runs) <= 1.5 * len(study[1])


@pytest.mark.slow
def test_an_unseen_input_may_be_discrete():
    laws = ot.JointDistribution([ot.Normal(), ot.Normal(), Listed([[-4.0], [4.0]]), ot.Normal()])
    solver, runs = counted_solver()
    result = solved(ActiveReliability(above(model_of(solver), law=laws)), Seed=0)
    assert_right(result, 0.5 * (exact(0.6, 0.09) + exact(1.4, 0.09)))
    assert len(runs) < 20


def test_ask_and_tell_speak_of_the_solver():
    solver = counted_solver()[0]
    algo = ActiveReliability(above(model_of(solver)))
    while len(points := algo.ask()):
        assert list(points.getDescription()) == ["b", "a"]
        algo.tell(points, solver(points))
    assert_right(algo.getResult(), exact())


@pytest.mark.slow
@pytest.mark.parametrize(
    "copula",
    [
        ot.NormalCopula(ot.CorrelationMatrix([[1.0, 0.7], [0.7, 1.0]])),
        pytest.param(ot.GumbelCopula(1.5), marks=pytest.mark.slow),
    ],
    ids=["normal", "gumbel"],
)
def test_an_unseen_input_may_depend_on_a_seen_one(copula):
    whole = ot.BlockIndependentCopula([copula, ot.IndependentCopula(2)])
    law = ot.JointDistribution([ot.Normal()] * 4, whole)
    model = model_of(counted_solver()[0], "stress * exp(0.1 * k + 0.2 * r)")
    pairs = np.array(ot.JointDistribution([ot.Normal()] * 2, copula).getSample(400_000))
    reference = ndtr((0.2 * pairs.sum(axis=1) - 1.0) / 0.02**0.5).mean()
    assert_right(solved(ActiveReliability(above(model, law=law))), reference)


def test_the_tables_of_the_inputs_agree_with_openturns():
    shape = ot.CorrelationMatrix([[1.0, 0.5, 0.0], [0.5, 1.0, 0.3], [0.0, 0.3, 1.0]])
    laws, points = [ot.Gumbel(), ot.Uniform(), ot.LogNormal()], np.array(ot.Normal(3).getSample(50))
    for copula in (ot.NormalCopula(shape), ot.StudentCopula(5.0, shape), ot.IndependentCopula(3)):
        space = InputSpace(ot.JointDistribution(laws, copula))
        assert space.roughly_physical(points) == pytest.approx(
            space.to_physical(points), 1e-4, 1e-4
        )


def test_the_formula_has_no_values_at_no_points():
    solver = Problem(above(model_of(counted_solver()[0]))).solver
    outputs = np.empty((0, len(solver.output_names)))
    assert solver.formula(np.empty((0, 4)))(outputs).shape == (0, 1)


def test_a_step_in_the_formula_is_passed_through():
    model = model_of(counted_solver()[0], "(stress * exp(0.1 * k - 0.2 * r) > exp(1)) ? 9 : 1")
    result = solved(ActiveReliability(above(model)))
    assert_right(result, exact())
    assert result.getCallsNumber() < 35


@pytest.mark.slow
@pytest.mark.parametrize("form", ["joined", "composed", "frozen", "published", "audited"])
def test_however_openturns_wraps_it(form):
    solver, runs = counted_solver()
    model, method, reference = model_of(solver), ActiveReliability, exact()
    asked = above(model)
    if form == "joined":  # two formulas, which OpenTURNS folds into one function
        other = ot.CompositeRandomVector(model_of(solver, "1 / stress"), asked.getAntecedent())
        asked = asked.join(ot.ThresholdEvent(other, ot.Greater(), np.exp(0.7)))
        reference += exact(0.7, 0.05)
    elif form == "composed":
        logarithm = ot.ComposedFunction(ot.SymbolicFunction(["y"], ["log(y)"]), model)
        asked = event(logarithm, 4, ot.Greater(), 1.0)
    elif form == "frozen":
        asked, reference = above(ot.ParametricFunction(model, [2], [1.0]), law=3), exact(0.9, 0.09)
    elif form == "published":
        method = otgprel.AKMCS
    result = solved(algo := method(asked))
    assert_right(result, reference)
    assert result.getCallsNumber() == len(runs) < 30 and len(result.getInputSample()[0]) == 2
    if form == "audited":
        assert algo.audit(40).getConfidenceInterval().contains([reference])


def test_a_python_function_after_it_makes_a_black_box_and_says_so():
    after = ot.ComposedFunction(ot.PythonFunction(1, 1, lambda y: y), model_of(counted_solver()[0]))
    with pytest.warns(UserWarning, match="one black box"):
        assert ActiveReliability(above(after)).ask().getDimension() == 4


@pytest.mark.slow
def test_crashes_count_over_the_solvers_inputs():
    solver = counted_solver(fails=lambda b, a: b < -2.5)[0]
    result = solved(ActiveReliability(above(model_of(solver))), FailedCallPolicy="failure")
    assert_right(pickle.loads(pickle.dumps(result)), exact() + ndtr(-2.5))
    assert result.getFailedInputSample().getDimension() == 2


def yearly(years):
    """A load that grows from year to year, and the exact probability up to each."""
    growth, names = 0.4 * np.linspace(0.0, 1.0, years), [f"q{year}" for year in range(years)]
    formula = ot.PythonFunction(
        1 + years,
        years,
        func_sample=lambda x: (x := np.array(x))[:, :1] * np.exp(0.1 * x[:, 1:] + growth),
    )
    formula.setInputDescription(["stress", *names])

    def density(score):
        safe = ndtr((1.3 - growth - 0.05**0.5 * score) / 0.1).cumprod()
        return (1.0 - safe) * stats.norm.pdf(score)

    model = PostProcessedModel(["a", "b", *names], counted_solver()[0], formula)
    return EnvelopeEvent(model, ot.Normal(2 + years), upper=np.exp(1.3)), integrate.quad_vec(
        density, 0.0, 9.0
    )[0]


@pytest.mark.slow
@pytest.mark.parametrize("years", [10, pytest.param(250, marks=pytest.mark.slow)])
def test_each_year_has_its_own_accurate_figure(years):
    asked, cumulative = yearly(years)
    result = solved(ActiveReliability(asked), MaximumCoefficientOfVariation=0.03)
    assert_right(result, cumulative[-1])
    assert result.getCallsNumber() < 18
    wanted = cumulative > 0.01 * cumulative[-1]
    found = np.array(result.getCumulativeProbabilities())
    assert found[wanted] == pytest.approx(cumulative[wanted], rel=0.12)
    rates = np.diff(cumulative, prepend=0.0) / (1.0 - np.r_[0.0, cumulative[:-1]])
    for truth, interval in (
        (cumulative, result.getCumulativeProbabilityIntervals()),
        (rates, result.getFailureRateIntervals()),
    ):
        low, high = np.array(interval.getLowerBound()), np.array(interval.getUpperBound())
        assert np.mean(((low <= truth) & (truth <= high))[wanted]) > 0.8
        assert np.median((high / truth)[wanted]) < 1.1 + years / 500
    assert np.sum(result.getFailureRates()) == pytest.approx(found[-1], rel=0.02)
    assert len(result.drawFirstPassage().getDrawables()) == 4


def test_a_leaping_density_is_the_one_that_it_draws_from():
    rng, base = np.random.default_rng(0), GaussianMixture.around(0.5 * np.eye(30)[:2])
    population = Leaping(base, rng.dirichlet(np.ones(61))[:60] * 0.7, 3.0).draw(60_000, rng)
    weights = np.exp(population.log_weights)
    assert weights.mean() == pytest.approx(1.0, abs=0.03)
    failing = population.points.max(axis=1) > 3.5
    assert np.mean(weights * failing) == pytest.approx(1.0 - ndtr(3.5) ** 30, rel=0.06)


@pytest.mark.parametrize("form", ["sum", "largest"])
def test_the_sampler_is_efficient_in_hundreds_of_inputs(form):
    slopes = np.random.default_rng(0).normal(size=200)
    margin, exact = lambda x: 3.5 - slopes @ x / np.linalg.norm(slopes), ndtr(-3.5)
    if form == "largest":
        margin, exact = lambda x: 5.0 - x.max(axis=0), 200 * ndtr(-5.0)
    sampler, truth = AdaptiveSampler(200, np.random.default_rng(0)), Surrogate((Known(margin),))
    _, (view,) = (sampler.follow(truth) for _ in range(2))
    assert view.plug_in == pytest.approx(exact, rel=0.2)
    assert view.sampling_variance(view.failing) < (0.07 * exact) ** 2


@pytest.mark.parametrize(
    "names, taken, given, used, fault",
    [
        (["a", "a"], ["a"], ["y"], ["y"], "same name twice"),
        (["a", "b"], ["c"], ["y"], ["y"], r"inputs \['c'\] are not among"),
        (["a", "b"], ["a"], ["y"], ["y", "z"], r"inputs \['z'\] are neither"),
        (["a", "b"], ["a"], ["b"], ["b"], r"\['b'\] are both"),
        (["a", "b"], ["a"], ["y", "y"], ["y"], r"\['y'\] more than once"),
        (["a", "b"], ["a"], ["y"], ["b"], "none of the solver's outputs"),
    ],
)
def test_bad_names_are_refused(names, taken, given, used, fault):
    solver, formula = (
        ot.SymbolicFunction(taken, ["1"] * len(given)),
        ot.SymbolicFunction(used, ["1"]),
    )
    solver.setOutputDescription(given)
    with pytest.raises(ValueError, match=fault):
        PostProcessedModel(names, solver, formula)


@pytest.mark.parametrize("kind", ["symbolic", "raising"])
def test_a_formula_without_a_value_is_blamed_and_no_run_is_lost(kind, tmp_path):
    def raising(x):
        if np.array(x)[:, 1].max() > 2.5:
            raise ArithmeticError("buckled")
        return np.array(x)[:, :1]

    (solver, runs), formula = counted_solver(), ot.PythonFunction(2, 1, func_sample=raising)
    formula.setInputDescription(["stress", "k"])
    broken = PostProcessedModel(NAMES, solver, formula)
    algo = ActiveReliability(
        above(model_of(solver, "stress * sqrt(2.5 - k)") if kind == "symbolic" else broken)
    )
    algo.setJournal(tmp_path / "journal")
    with pytest.raises(ValueError, match="the formula, and not the solver") as caught:
        algo.run()
    assert float(re.search(r"k = (\S+),", str(caught.value))[1]) > 2.5
    result = algo.getResult()
    assert not result.hasConverged() and len(result.getInputSample()) == len(runs) > 0
    mended = solved(ActiveReliability(above(model_of(solver))), Journal=tmp_path / "journal")
    assert mended.getCallsNumber() == len(runs) == len(set(runs))


def test_a_formula_of_one_point_at_a_time_gets_a_hint():
    formula = ot.PythonFunction(1, 1, lambda x: [x[0]])
    formula.setInputDescription(["stress"])
    with pytest.warns(UserWarning, match="func_sample"):
        ActiveReliability(above(PostProcessedModel(NAMES, counted_solver()[0], formula)))


@pytest.mark.slow
def test_dask_is_sent_the_solver_alone():
    from distributed import Client

    class Local:
        def __call__(self, x):
            return np.array(x)[:, :1] * np.exp(0.05**0.5 * np.array(x)[:, 1:])

        def __deepcopy__(self, memo):
            return self

        def __reduce__(self):
            raise AssertionError("the formula was sent")

    formula = ot.PythonFunction(2, 1, func_sample=Local())
    formula.setInputDescription(["stress", "k"])
    algo = ActiveReliability(above(PostProcessedModel(NAMES, counted_solver()[0], formula)))
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        assert_right(solved(algo, Executor=client, BlockSize=2), exact())


def test_an_output_that_never_changes_is_searched_and_named():
    def study(second):
        solver = ot.SymbolicFunction(
            ["a", "b"], ["stress", "slip"], f"stress := a; slip := {second}"
        )
        formula = ot.SymbolicFunction(["stress", "slip", "r"], ["stress + slip - r"])
        model = PostProcessedModel(NAMES, solver, formula)
        return solved(ActiveReliability(event(model, 4, ot.Greater(), 4.0)), MaximumCallsNumber=20)

    flat, varying = study("max(b - 9, 0)"), study("b / 9")
    assert flat._findings.history[0, 0] >= varying._findings.history[0, 0] + 10
    assert [each.split(":")[0] for each in flat.getWarnings() if "same" in each] == [
        "slip is the same in every call"
    ]
    assert not any("same" in each for each in varying.getWarnings())
