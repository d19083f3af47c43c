"""Studies with a coarse model. Both solvers count their own runs."""

import pickle
from types import SimpleNamespace

import numpy as np
import openturns as ot
import pytest
from helpers import WAVY, Known, assert_right, counted, event, process, solved, wavy
from scipy.special import ndtri
from scipy.stats import norm

import otgprel
from otgprel import ActiveReliability
from otgprel.kriging.classifier import RegionFinder
from otgprel.kriging.cokriging import CoarseChoice, coarse_part
from otgprel.kriging.fitting import Kriging, ModelChoice
from otgprel.kriging.models import coarse_families, quadratic_families
from otgprel.kriging.observations import Observations
from otgprel.kriging.surrogate import Surrogate
from otgprel.plans import guides
from otgprel.responses.committee import Committee, Member
from otgprel.sampling.population import Population, classify


class Independent(Known):
    def covariance(self, left, right):
        return np.zeros((len(left), len(right)))


def biased(x):
    """Its own probability is a third of the true one."""
    return 1.1 * wavy(x) + 0.4 + 0.05 * x[1]


def pair(coarse=biased, cost=0.05, **settings):
    (fine, fine_runs), (cheap, coarse_runs) = counted(), counted(coarse)
    algo = ActiveReliability(fine)
    for name, value in settings.items():
        getattr(algo, f"set{name}")(value)
    algo.setCoarseModel(cheap.getFunction(), cost)
    return algo, fine_runs, coarse_runs


def test_coarse_calls_tell_nothing_of_the_border_of_a_region():
    coarse, rng = Surrogate((Kriging(process(10)),)), np.random.default_rng(1)
    calls, others = rng.normal(size=(7, 2)), 2.0 * rng.normal(size=(60, 2))
    values = wavy(calls.T) - 1.5
    seen = Observations(calls, values, values, coarse=(coarse, 1.0))
    region = RegionFinder().update(calls, calls[:, 0] == calls[:, 0].min())
    whole = Surrogate((CoarseChoice(coarse_families(2)[1]).update(seen), region), ("any", (0, 1)))
    is_reducible = coarse_part(whole).covariance(others, others).diagonal() > 0.0
    assert np.array_equal(is_reducible, whole.governing(others) == 0) and not is_reducible.all()


def test_the_errors_of_both_models_add_up():
    coarse, rng = Surrogate((Kriging(process(10)),)), np.random.default_rng(1)
    calls, others = coarse.components[0].process.points[:7], rng.normal(size=(5, 2))
    values = 3.0 * (wavy(calls.T) - 1.5) + 0.2 + 0.01 * np.sin(calls[:, 0])
    seen = Observations(calls, values, values, coarse=(coarse, 1.0))
    kriging = CoarseChoice(coarse_families(2)[1]).update(seen)
    (mean, std), (below, doubt) = kriging.predict(others), coarse.predict(others)
    assert kriging.gain == pytest.approx(3.0, rel=0.1)
    assert np.allclose(mean, 3.0 * below + 0.2, atol=0.1)
    assert np.allclose(kriging.covariance(others, others).diagonal(), std**2)
    part = coarse_part(Surrogate((kriging,))).covariance(others, others)
    assert np.allclose(part.diagonal(), (kriging.gain * doubt) ** 2)


@pytest.mark.parametrize("rippled", [0, 1, 2])
def test_the_difference_is_in_doubt_along_a_ripple_that_no_fine_call_has_crossed(rippled):
    rng, axes = np.random.default_rng(rippled), np.eye(3)
    calls = rng.normal(size=(7, 3)) * (1.0 - axes[rippled])
    many = np.vstack([calls, rng.uniform(-2.0, 2.0, (60, 3))])
    fine = 3.0 - many.sum(axis=1)
    doubts = []
    for ripple in (0.0, 0.3):
        values = fine + 0.1 * np.sin(0.5 * many).sum(axis=1) + ripple * np.cos(3 * many[:, rippled])
        coarse = ModelChoice(quadratic_families(3, None)[2]).update(
            Observations.exact(many, values)
        )
        seen = Observations(calls, fine[:7], fine[:7], coarse=(Surrogate((coarse,)), 1.0))
        kriging = CoarseChoice(coarse_families(3)[0]).update(seen)
        doubts.append(kriging.predict(calls + axes[rippled])[1].mean())
    assert doubts[1] > 2.5 * doubts[0]


@pytest.mark.slow
def test_the_answer_is_the_fine_models_and_a_restart_repeats_no_run(tmp_path):
    journal = tmp_path / "journal"
    first, fine, coarse = pair(Journal=journal, MaximumCallsNumber=6)
    assert not solved(first).hasConverged()
    second, more_fine, more_coarse = pair()
    result = solved(second, Journal=journal)
    assert_right(result, WAVY)
    assert result.getCallsNumber() == len(set(fine + more_fine)) == len(fine + more_fine) < 20
    assert (
        result.getCoarseCallsNumber() == len({*coarse, *more_coarse}) == len(coarse + more_coarse)
    )
    assert np.allclose(
        np.ravel(result.getOutputSample()), wavy(np.array(result.getInputSample()).T)
    )
    restored, points = pickle.loads(pickle.dumps(result)), [[2.3, 0.0], [2.0, -1.0]]
    assert str(restored) == str(result) and "of the coarse model" in str(result)
    assert np.allclose(
        np.ravel(restored.getMetaModel()(points)), wavy(np.transpose(points)), atol=0.03
    )
    alone, runs = counted()
    assert (
        solved(ActiveReliability(alone), Journal=journal, MaximumCallsNumber=3).getCallsNumber() > 6
    )
    assert not runs


@pytest.mark.slow
def test_an_unrelated_model_is_set_aside():
    algo, fine, coarse = pair(lambda x: np.sin(2.0 * x[0]) * x[1])
    result = solved(algo)
    assert_right(result, WAVY)
    assert "does not help" in result.getWarnings()[-1]
    assert 0.05 * len(coarse) < 0.15 * len(fine)


@pytest.mark.slow
def test_no_coarse_run_is_spent_on_an_error_that_is_already_small():
    algo, fine, coarse = pair(cost=0.001)
    assert_right(solved(algo), WAVY)
    assert len(coarse) < 2.5 * len(fine)


def test_ask_says_which_model_and_tell_follows():
    algo, fine, coarse = pair(BlockSize=4)
    models, told = {"fine": wavy, "coarse": biased}, {"fine": 0, "coarse": 0}
    while len(points := algo.ask()):
        rounded = np.round(points, 5)[::-1]
        algo.tell(rounded, models[points.getName()](rounded.T))
        told[points.getName()] += len(points)
    assert_right(algo.getResult(), WAVY)
    algo.tell([[0.1, 0.2]], [biased([0.1, 0.2])], model="coarse")
    assert (algo.getCallsNumber(), algo.getCoarseCallsNumber()) == (
        told["fine"],
        told["coarse"] + 1,
    )
    assert not fine and not coarse


@pytest.mark.slow
def test_a_coarse_crash_is_no_failure_of_the_system():
    algo, _, _ = pair(lambda x: np.nan if x[1] > 1.5 else biased(x))
    with pytest.raises(otgprel.FailedCallError, match="the coarse model failed at"):
        algo.run()
    assert_right(solved(algo, FailedCallPolicy="failure"), WAVY)


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "seed"), [(np.nan, 0), (np.nan, 1), (-999.0, 2), (-999.0, 3)])
def test_a_region_that_the_coarse_model_has_met_is_tried_on_the_fine_one(fault, seed):
    def margin(x, bias=0.0):
        return fault if x[3] < -2.4 else 2.8 + bias - x[0] + 0.3 * np.sin(x[1])

    fine, runs = counted(margin, 6)
    (algo := ActiveReliability(fine)).setCoarseModel(
        counted(lambda x: margin(x, 0.3), 6)[0].getFunction(), 0.05
    )
    solved(algo, FailedCallPolicy="failure", MaximumCallsNumber=12, Seed=seed)
    assert min(run[3] for run in runs) < -2.4


@pytest.mark.slow
def test_a_few_of_its_crashes_are_tried_as_the_fine_border_may_lie_further_out():
    crashes, tried = [], []

    def fine(x):
        tried.extend(x for each in crashes if np.allclose(x, each))
        return 2.8 - x[0] + 0.3 * np.sin(x[1])

    def coarse(x):
        if x[3] < -0.5:
            crashes.append(tuple(x))
        return np.nan if x[3] < -0.5 else 3.1 - x[0] + 0.3 * np.sin(x[1])

    algo = ActiveReliability(counted(fine, 6)[0])
    algo.setCoarseModel(counted(coarse, 6)[0].getFunction(), 0.05)
    assert solved(algo, FailedCallPolicy="failure").hasConverged()
    assert len(tried) == 3 < len(crashes)


def test_a_quantile_with_an_external_coarse_model_in_blocks(code):
    cheap = code('awk "BEGIN { print \\"y =\\", 0.9 * $1 + 0.1 }" > out.txt', workers=4)
    output = event("x1 + 0*x1^2", 1)
    algo = otgprel.ActiveQuantile(
        ot.CompositeRandomVector(output.getFunction(), output.getAntecedent()), 0.999
    )
    algo.setCoarseModel(cheap, 0.1)
    result = solved(algo, BlockSize=4)
    assert result.getQuantileEstimate() == pytest.approx(ndtri(0.999), abs=0.04)
    assert code.runs() == result.getCoarseCallsNumber() > 0


def test_a_changed_coarse_model_is_refused_by_its_journal(tmp_path):
    def study(formula):
        algo = ActiveReliability(event("3 - x1"))
        algo.setCoarseModel(event(formula).getFunction(), 0.1)
        return solved(algo, Journal=tmp_path / "journal", MaximumCallsNumber=5)

    study("3.1 - x1")
    with pytest.raises(otgprel.JournalError, match=r"journal\.coarse is for another formula"):
        study("3.2 - x1")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((wavy, 0.1), "expected an ot.Function"),
        ((event("x1", 3).getFunction(), 0.1), "has 3 inputs and 1 outputs"),
        ((event("x1").getFunction(), 1.0), "relative cost must be positive and below 1"),
        ((event("x1").getFunction(),), "relative cost must be positive"),
    ],
)
def test_bad_settings(arguments, message):
    algo = pair()[0]
    with pytest.raises((TypeError, ValueError), match=message):
        algo.setCoarseModel(*arguments)


@pytest.mark.filterwarnings("ignore:a point that one model")
@pytest.mark.parametrize("as_told", [np.array, ot.Sample])
def test_points_told_again_stay_with_their_model(as_told):
    algo, models, history = pair(BlockSize=2)[0], {"fine": wavy, "coarse": biased}, []
    while len(points := algo.ask()) and len(history) < 8:
        for earlier in history:
            algo.tell(*earlier)
        history.append((as_told(points), models[points.getName()](np.array(points).T)))
        algo.tell(*history[-1])
    for name, source in algo._sources.items():
        assert source.log.calls
        assert all(call.outputs == models[name](call.point) for call in source.log.calls)


def test_a_coarse_model_with_the_same_values_is_told_in_the_end():
    algo = pair(wavy, MaximumCallsNumber=6)[0]
    with pytest.warns(UserWarning, match="model='coarse'"):
        while len(points := np.array(algo.ask())):
            algo.tell(points, wavy(points.T))
    assert algo.getCoarseCallsNumber() >= 6


@pytest.mark.slow
def test_the_cap_on_coarse_calls_holds_for_pairs_too(monkeypatch):
    monkeypatch.setattr(guides, "USUAL_BUDGET", 9)
    algo, fine, coarse = pair()
    assert_right(solved(algo), WAVY)
    assert len(coarse) == 9 < len(fine)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.0, 0.5])
def test_a_coarse_model_of_some_of_the_inputs(rho, tmp_path):
    runs, shape = [], ot.CorrelationMatrix([[1, rho, 0], [rho, 1, 0], [0, 0, 1]])
    cheap = ot.PythonFunction(2, 1, lambda x: runs.append(tuple(x)) or [biased(x[::-1])])
    cheap.setInputDescription(["x3", "x1"])
    fine = event("2.3 - x1 + 0.4*sin(1.5*x3) + 1e-3*x2", ot.Normal([0] * 3, shape))
    algo = ActiveReliability(fine)
    algo.setCoarseModel(cheap, 0.05)
    algo.setJournal(tmp_path / "journal")
    while (points := algo.ask()).getName() == "fine":
        algo.tell(points, fine.getFunction()(points))
    assert list(points.getDescription()) == ["x3", "x1"]
    algo.tell(np.array(points), cheap(points))
    result = pickle.loads(pickle.dumps(solved(algo)))
    assert_right(result, WAVY)
    assert len(set(runs)) == len(runs) == result.getCoarseCallsNumber()
    assert not result.getWarnings()
    assert result.getMetaModel()([2.3, 2.0, 0.0])[0] == pytest.approx(0.0, abs=0.05)


def test_a_model_may_err_the_same_way_everywhere_and_more_so_without_a_rival():
    """Behind a plane, a shift of the margin moves the probability by a known step."""
    responses = SimpleNamespace(parts=[None], families=[], design=range(14))
    committee, known = (
        Committee(responses, np.random.default_rng(0)),
        Independent(lambda u: 2 - u[0], 0.1),
    )
    population = Population(ndtri((np.arange(200_000) + 0.5) / 200_000)[:, None])
    view = classify(Surrogate((known,)), population)
    errors = [
        committee.squared_errors([Member(1.0, view.surrogate, has_rival)], [view]).item()
        for has_rival in (True, False)
    ]
    step = 0.1 * norm.pdf(2, scale=np.hypot(1, 0.1))
    assert errors == pytest.approx(np.multiply([0.02, 0.7 / 14], step**2), rel=0.02)
