import numpy as np
import openturns as ot
import pytest
from helpers import Known

from otgprel.benchmarks import getProblem, getProblemNames
from otgprel.benchmarks.__main__ import main
from otgprel.benchmarks.ablation import INGREDIENTS
from otgprel.benchmarks.measures import measure
from otgprel.benchmarks.suites import SUITES, Row
from otgprel.events.problem import Problem
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import combined
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.population import classify


@pytest.mark.parametrize("name", getProblemNames())
def test_references_agree_with_sampling_the_true_function(name):
    benchmark = getProblem(name)
    problem = Problem(benchmark.getEvent())

    def margin(points):
        physical = ot.Sample(problem.space.to_physical(points.T))
        outputs = problem.reduced(np.hstack([f(physical) for f in problem.functions]))
        return combined(problem.tree, problem.margins(outputs))

    truth, sampler = (
        Surrogate((Known(margin, 1e-12),)),
        AdaptiveSampler(problem.dimension, np.random.default_rng(0)),
    )
    sampler.follow(truth)
    view = classify(truth, sampler.draw(30_000))
    deviation = view.sampling_variance(view.failing) ** 0.5
    assert abs(view.plug_in - benchmark.getProbability()) < 4 * deviation + 0.005 * view.plug_in
    assert deviation < 0.3 * view.plug_in


def test_suites_name_real_problems():
    assert {row.problem for rows in SUITES.values() for row in rows} == set(getProblemNames())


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
