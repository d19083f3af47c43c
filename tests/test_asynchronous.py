"""A new point as soon as a call ends."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, WAVY, assert_right, counted, solved, wavy
from scipy.spatial.distance import pdist
from scipy.special import ndtr

import otgprel

REFUSING = ["akis", "limit-state"]


def asynchronous(method=otgprel.ActiveReliability, block=4, function=wavy, **settings):
    model, received = counted(function)
    algo = method(model)
    for name, value in ({"Asynchronous": True, "BlockSize": block} | settings).items():
        getattr(algo, f"set{name}")(value)
    return algo, received


def answer_one_at_a_time(study, rng, function=wavy):
    """The sizes of what was asked."""
    sizes, before = [], np.empty((0, 2))
    while len(points := np.array(study().ask())):
        assert np.array_equal(points[: len(before)], before)
        assert pdist(points).min(initial=1.0) > 1e-3
        told = rng.integers(len(points))
        study().tell(points[[told]], [[function(points[told])]])
        sizes.append(len(points))
        before = np.delete(points, told, axis=0)
    return sizes


@pytest.mark.parametrize("name", [name for name in METHODS if name not in REFUSING])
def test_ask_tops_up_the_outstanding_points(name):
    algo, _ = asynchronous(METHODS[name])
    sizes = answer_one_at_a_time(lambda: algo, np.random.default_rng(0))
    assert_right(algo.getResult(), WAVY)
    assert np.mean(sizes[:-3]) > 3
    assert max(sizes) == 4
    assert algo.getCallsNumber() == len(sizes) == len(algo.getResult().getInputSample()) < 90


@pytest.mark.parametrize("name", REFUSING)
def test_the_other_classes_refuse(name):
    with pytest.raises(ValueError, match="cannot be asynchronous"):
        asynchronous(METHODS[name])


def test_a_slow_call_holds_up_no_other():
    overtaken = threading.Event()

    def model(x):
        if len(received) == 10:
            assert overtaken.wait(60)
        elif len(received) > 14:
            overtaken.set()
        return wavy(x)

    with ThreadPoolExecutor(3) as pool:
        algo, received = asynchronous(block=3, function=model, Executor=pool)
        result = solved(algo, MaximumCoefficientOfVariation=0.02)
    assert_right(result, WAVY)
    assert result.getCallsNumber() == len(received) == len(set(received))


@pytest.mark.slow
def test_a_new_object_at_every_step_replays_the_same_study(tmp_path):
    def fresh():
        return asynchronous(METHODS["variance"], Seed=1, Journal=tmp_path / "journal")[0]

    algo, _ = asynchronous(METHODS["variance"], Seed=1)
    for study in (fresh, lambda: algo):
        answer_one_at_a_time(study, np.random.default_rng(0))
    assert fresh().getResult().getInputSample() == algo.getResult().getInputSample()
    records = map(json.loads, (tmp_path / "journal").read_text().splitlines())
    assert sum(record.get("type") == "start" for record in records) == 1


def test_the_budget_counts_running_calls_and_the_study_goes_on(tmp_path):
    received = []
    for budget in (5, 11, 100):
        with ThreadPoolExecutor(4) as pool:
            algo, new = asynchronous(Executor=pool, Journal=tmp_path / "journal")
            result = solved(algo, MaximumCallsNumber=budget)
        received += new
        assert result.getCallsNumber() == len(received) == len(set(received)) <= budget
    assert_right(result, WAVY)


def test_a_late_call_that_contradicts_the_surrogate_reopens_the_study():
    algo, _ = asynchronous(block=2, Seed=0)
    algo.setInitialDesign([[-3.0, 0.0]])
    (straggler, _), truth = np.array(algo.ask()), lambda x: 2.5 - x[0]
    while len(points := np.array(algo.ask())) > 1:
        algo.tell(points[1:], [[truth(points[1])]])
    assert algo.getResult().getProbabilityEstimate() == pytest.approx(ndtr(-2.5), rel=0.1)
    algo.tell([straggler], [[-0.5]])
    assert len(algo.ask()) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "function, word",
    [(lambda x: 1 + x[0] ** 2 + x[1] ** 2, "impossible"), (lambda x: 1.0, "constant")],
)
def test_a_hopeless_study_ends(function, word):
    result = solved(asynchronous(function=function)[0], MaximumCallsNumber=80)
    assert word in result.getStopReason()


def test_a_failed_call_waits_for_the_others_and_is_tried_again():
    broken = [True]
    algo, received = asynchronous(
        function=lambda x: np.nan if broken and len(received) == 6 else wavy(x)
    )
    with pytest.raises(otgprel.FailedCallError):
        algo.run()
    assert algo.getCallsNumber() == len(received) == 9
    broken.clear()
    assert_right(solved(algo), WAVY)
    assert len(received) == len(set(received)) + 1


@pytest.mark.parametrize("is_contrary", [False, True])
def test_a_late_call_is_compared_with_the_quantile(is_contrary):
    failure = counted(lambda x: x[0])[0]
    output = ot.CompositeRandomVector(failure.getFunction(), failure.getAntecedent())
    algo = otgprel.ActiveQuantile(output, 0.9999)
    algo.setBlockSize(3)
    algo.setAsynchronous(True)
    while not (algo._replay and algo._replay.ending):
        point = np.array(algo.ask())[:1]
        algo.tell(point, point[:, :1]) if not algo._replay.ending else None
    responses = algo._replay.study.responses
    # The margins are measured from an output well short of the quantile, 3.72.
    assert responses.problem.components[0].threshold < 3.4
    late = np.array([3.5 if is_contrary else 4.5])
    assert responses.is_contradicted(responses.best, np.array([4.5, 0.0]), late) == is_contrary
