import numpy as np
import openturns as ot
import pytest
from helpers import Known

from otgprel.benchmarks import getProblem, getProblemNames
from otgprel.benchmarks.__main__ import main
from otgprel.benchmarks.ablation import INGREDIENTS
from otgprel.benchmarks.combinations import CELLS
from otgprel.benchmarks.design import DESIGNS
from otgprel.benchmarks.drawn import draw
from otgprel.benchmarks.measures import measure
from otgprel.benchmarks.post_processed import CHAINS, POST_PROCESSED
from otgprel.benchmarks.runner import _key
from otgprel.benchmarks.scores import comparison
from otgprel.benchmarks.suites import SUITES, Row
from otgprel.events.problem import Problem
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import combined
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.population import classify


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in getProblemNames() if name not in POST_PROCESSED])
def test_references_agree_with_sampling_the_true_function(name):
    benchmark = getProblem(name)
    problem = Problem(benchmark.getEvent())

    def margin(points):
        physical = ot.Sample(problem.space.to_physical(points.T))
        values = np.hstack([f(physical) for f in problem.functions])
        return combined(problem.tree, problem.margins(values))

    truth, sampler = (
        Surrogate((Known(margin, 1e-12),)),
        AdaptiveSampler(problem.dimension, np.random.default_rng(0)),
    )
    sampler.follow(truth)
    view = classify(truth, sampler.draw(30_000))
    deviation = view.sampling_variance(view.failing) ** 0.5
    assert abs(view.plug_in - benchmark.getProbability()) < 4 * deviation + 0.005 * view.plug_in
    assert deviation < 0.3 * view.plug_in


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
def test_references_of_post_processed_problems(name):
    test_references_agree_with_sampling_the_true_function(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(DESIGNS) - {"speed-reducer"}))
def test_an_optimum_has_the_probability_that_is_allowed(name):
    """The speed reducer's is given to fewer digits than its scatter needs."""
    assert DESIGNS[name].judged(DESIGNS[name].optimum)["ratio"] == pytest.approx(1.0, abs=0.04)


def test_suites_name_real_problems():
    named = {row.problem for rows in SUITES.values() for row in rows}
    families = {"drawn", "formulas", "norms", "adjacent", "wrapped", "histories", "peaks"}
    families |= {"unions", "limits"}
    assert named == {*getProblemNames(), *DESIGNS, *families, *map(str, CELLS)}


@pytest.mark.slow
def test_a_number_always_draws_the_same_problem():
    points = np.random.default_rng(0).uniform(0.9, 1.1, size=(3, 40))
    first, again, other = (draw(number) for number in (7, 7, 8))
    assert first.reference == again.reference != other.reference
    medians = np.ravel(first.event().getAntecedent().getDistribution().getMean())
    sample = medians * points[:, : len(medians)]
    assert np.array_equal(*(each.event().getFunction()(sample) for each in (first, again)), True)


def test_two_records_are_compared_in_pairs():
    def run(calls, converged=True):
        return {"calls": calls, "converged": converged, "covered": True, "error": 0.0, "seconds": 1}

    now, before = [run(10), run(40), run(30, False), run(9)], [run(20), run(20), run(25), None]
    table = comparison(SUITES["drawn"], [now], [before])
    assert "3 pairs" in table
    assert "2.000 ± 1.601 times" in table  # the ratios are 1/2, 2 and 200/25
    assert "-33.3% ± 33.3%" in table


def test_rows_that_differ_never_share_a_recorded_run():
    rows = {repr(row): row for suite in SUITES.values() for row in suite if not row.published}
    assert len({_key(row, 0) for row in rows.values()}) == len(rows)


@pytest.mark.slow
def test_the_runner_resumes_after_a_torn_line(tmp_path, capsys):
    store = tmp_path / "runs.jsonl"
    arguments = [
        "published",
        "--problems",
        "cubic",
        "--jobs",
        "1",
        "--output",
        str(store),
        "--seeds",
    ]
    main([*arguments, "1"])
    first = store.read_text()
    store.write_text(first + '\n{"key": "torn')
    main([*arguments, "2"])
    assert store.read_text().startswith(first)
    assert store.read_text().count('"calls"') == 2
    assert "| DependentKrigingAKMCS | 2 of 2 |" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("ingredient", INGREDIENTS)
def test_the_method_still_ends_without_each_ingredient(ingredient):
    row = Row("ActiveReliability", "cubic", settings={"MaximumCallsNumber": 40}, without=ingredient)
    run = measure(row, seed=0)
    assert run["converged"] and abs(run["error"]) < 0.15
