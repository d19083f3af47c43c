import errno
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, WAVY, assert_right, counted, event, solved, wavy

import otgprel

quick = METHODS["variance"]
SAMPLES = Path(__file__).parent / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.jsonl"


def recorded(path):
    records = map(json.loads, path.read_text().splitlines())
    return [tuple(record["x"]) for record in records if record.get("type") == "call"]


def opened(path, method=quick, **settings):
    algo = method(counted()[0])
    for name, value in (settings | {"Journal": path}).items():
        getattr(algo, f"set{name}")(value)
    return algo


@pytest.mark.parametrize("name", ["default", "akis", "subset", "limit-state"])
def test_a_resumed_study_equals_an_unbroken_one(name, path):
    whole = solved(METHODS[name](counted()[0]), Seed=4, BlockSize=2)
    model, received = counted()
    solved(METHODS[name](model), Seed=4, BlockSize=2, Journal=path, MaximumCallsNumber=11)
    for _ in range(2):  # the seed is the journal's
        resumed = solved(METHODS[name](model), BlockSize=2, Journal=path)
        assert resumed.getProbabilityEstimate() == whole.getProbabilityEstimate()
        assert resumed.getCallsNumber() == whole.getCallsNumber() == len(received)
    assert recorded(path) == received


def test_each_call_is_on_disk_before_the_next_of_its_block(path):
    counts = []
    model, _ = counted(lambda x: counts.append(len(recorded(path))) or wavy(x))
    solved(quick(model), Journal=path, BlockSize=4)
    assert counts == list(range(len(counts)))


def test_another_class_and_threshold_reuse_the_calls(path):
    model, received = counted()
    first = solved(METHODS["akmcs"](model), Journal=path)
    other = ot.ThresholdEvent(
        ot.CompositeRandomVector(model.getFunction(), model.getAntecedent()), ot.Greater(), 0.1
    )
    second = solved(otgprel.ActiveReliability(other), Journal=path)
    assert second.getProbabilityEstimate() > 0.95
    assert first.getCallsNumber() <= second.getCallsNumber() == len(received) == len(set(received))
    assert (
        solved(otgprel.ActiveReliability(other), Journal=path).getCallsNumber()
        == second.getCallsNumber()
    )


def test_the_budget_counts_resumed_calls(path):
    solved(opened(path), MaximumCallsNumber=6)
    model, received = counted()
    assert (
        solved(
            otgprel.ActiveReliability(model), Journal=path, MaximumCallsNumber=7
        ).getCallsNumber()
        == 7
    )
    assert len(received) == 1


def test_a_journal_set_late_gets_the_earlier_calls(path):
    algo = quick(counted()[0])
    calls = solved(algo).getCallsNumber()
    assert solved(algo, Journal=path).getCallsNumber() == len(recorded(path)) == calls


@pytest.mark.parametrize(
    "other",
    [
        event(ot.PythonFunction(3, 1, lambda x: [x[0]]), 3),
        event(ot.PythonFunction(2, 1, lambda x: [x[0]]), ot.Normal([0.0, 1.0], [1.0, 1.0])),
        event(ot.SymbolicFunction(["a", "b"], ["a"])),
    ],
    ids=["dimension", "distribution", "names"],
)
def test_a_journal_for_other_inputs_is_refused(other, path):
    solved(opened(path), MaximumCallsNumber=3)
    content = path.read_bytes()
    with pytest.raises(otgprel.JournalError, match="other inputs"):
        quick(other).setJournal(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    "content", [b"my notes", b"a,b\n1,2\n", b"\n\n", b'{"a": 1}', b"\x80\x04pickle\n"]
)
def test_a_foreign_file_is_left_alone(content, path):
    path.write_bytes(content)
    with pytest.raises(otgprel.JournalError, match="not an otgprel journal"):
        opened(path)
    assert path.read_bytes() == content


def test_a_newer_format_and_a_damaged_line_are_named(path):
    solved(opened(path), MaximumCallsNumber=3)
    text = path.read_text()
    path.write_text(text.replace('"version": 3', '"version": 4'))
    with pytest.raises(otgprel.JournalError, match="upgrade"):
        opened(path)
    path.write_text(text.replace('"x": [', '"x": [1, ', 1))
    number = text[: text.index('"x": [')].count("\n") + 1
    with pytest.raises(otgprel.JournalError, match=f"line {number} "):
        opened(path)


def test_a_tear_at_any_byte_loses_only_its_line(path):
    solved(opened(path), MaximumCallsNumber=3)
    content = path.read_bytes()
    for cut in [*range(0, len(content), 13), len(content) - 1]:
        path.write_bytes(content[:cut])
        algo = opened(path)
        assert algo.getCallsNumber() == len(re.findall(rb'"y": [^}]*}', content[:cut]))
        algo.tell([[9.0, 9.0]], [[1.0]])
        assert len(recorded(path)) == algo.getCallsNumber()


def test_a_second_writer_is_refused(path):
    second, errors = opened(path), []

    def intrude(x):
        with pytest.raises(otgprel.JournalError, match="another writer") as raised:
            second.run()
        errors.append(raised)
        return wavy(x)

    solved(quick(counted(intrude)[0]), Journal=path, MaximumCallsNumber=1)
    assert len(errors) == 1
    assert solved(second, MaximumCallsNumber=2).getCallsNumber() == 2


def test_a_full_disk_leaves_the_journal_intact_and_loses_nothing(path, monkeypatch):
    write = os.write

    def half_write(descriptor, data):
        write(descriptor, data[:10])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    model, received = counted()
    algo = quick(model)
    solved(algo, Journal=path, MaximumCallsNumber=5)
    content = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "write", half_write)
        with pytest.raises(otgprel.JournalError, match="No space left"):
            solved(algo, MaximumCallsNumber=100)
    assert path.read_bytes() == content
    assert_right(solved(algo), WAVY)
    assert recorded(path) == received


@pytest.mark.parametrize("trouble", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_trouble_while_saving_a_vectorised_block_loses_and_doubles_nothing(
    trouble, path, monkeypatch
):
    received = []

    def model(sample):
        received.extend(map(tuple, sample))
        return wavy(np.transpose(sample))[:, None]

    def fail(_):
        raise trouble

    algo = quick(event(ot.PythonFunction(2, 1, func_sample=model)))
    solved(algo, Journal=path, BlockSize=4, MaximumCallsNumber=4)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        with pytest.raises((KeyboardInterrupt, otgprel.JournalError)):
            solved(algo, MaximumCallsNumber=100)
    assert solved(algo).getCallsNumber() == len(set(received))
    assert recorded(path) == received


def test_an_unusable_place_fails_at_once(tmp_path, monkeypatch):
    with pytest.raises(otgprel.JournalError, match="does not exist"):
        opened(tmp_path / "missing" / "study.jsonl")

    def refuse(*_):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(os, "open", refuse)  # permissions themselves do not bind root
    with pytest.raises(otgprel.JournalError, match=r"cannot write.*Permission denied"):
        opened(tmp_path / "study.jsonl")


def test_ask_and_tell_equal_run():
    algo = quick(counted()[0])
    algo.setSeed(2)
    while len(points := np.array(algo.ask())):
        algo.tell(points, wavy(points.T)[:, None])
    assert (
        algo.getResult().getProbabilityEstimate()
        == solved(quick(counted()[0]), Seed=2).getProbabilityEstimate()
    )


@pytest.mark.slow
@pytest.mark.parametrize("digits", [17, 5])
def test_ask_and_tell_in_separate_objects_partial_and_out_of_order(digits, path):
    def fresh():
        return opened(path, otgprel.ActiveReliability, BlockSize=6)

    told = 0
    while len(points := np.array(fresh().ask())):
        assert np.array_equal(fresh().ask(), points)
        some = np.array([[float(f"{x:.{digits}g}") for x in row] for row in points[::-2]])
        for _ in range(2):  # telling again is harmless
            fresh().tell(some, wavy(some.T)[:, None])
        told += len(some)
    assert_right(fresh().getResult(), WAVY)
    assert told == fresh().getCallsNumber() == len(set(recorded(path))) < 50


def test_tell_refuses_a_contradiction_and_takes_unasked_points():
    algo = quick(counted()[0])
    algo.tell([[0.5, 0.5]], [[wavy([0.5, 0.5])]])
    with pytest.raises(ValueError, match="already has the output"):
        algo.tell([[1.0, 1.0], [0.5, 0.5]], [[1.0], [9.0]])
    assert algo.getCallsNumber() == 1
    assert_right(solved(algo), WAVY)


def test_format_1_opens_whole(path):
    shutil.copy(SAMPLES / "journal-1.jsonl", path)
    algo = opened(path, FailedCallPolicy="skip")
    result = algo.getResult()
    assert (
        result.getCallsNumber(),
        len(result.getInputSample()),
        len(result.getFailedInputSample()),
    ) == (7, 5, 1)
    assert (algo.getSeed(), np.array(algo.ask()).tolist()) == (7, [[1.0, -2.0]])
    assert_right(solved(algo), WAVY)


STUDY = """
import sys
import openturns as ot, otgprel
folder = sys.argv[1]
margin = 'awk "BEGIN { print \\\\"g\\\\", 2.5 - ($1) + 0.4 * sin(1.5 * ($2)) }"'
code = otgprel.ExternalCode(
    ["a", "b"], {"g": ("otgprel.log", r"g (\\S+)")}, workDirectory=f"{folder}/calls", workers=2,
    command=["sh", "-c", f"sleep 0.1; {margin}; echo $1 $2 >> $0",
             f"{folder}/completed", "@a@", "@b@"],
)
output = ot.CompositeRandomVector(code, ot.RandomVector(ot.Normal(2)))
algo = otgprel.AKMCS(ot.ThresholdEvent(output, ot.Less(), 0.0), populationSize=20_000)
algo.setInitialDesignSize(40)
algo.setMaximumCoefficientOfVariation(0.2)
algo.setBlockSize(2)
algo.setJournal(f"{folder}/study.jsonl")
print("running", flush=True)
algo.run()
print(algo.getResult().hasConverged(), algo.getCallsNumber())
"""


@pytest.mark.slow
def test_twenty_sigkills_lose_and_repeat_no_call(tmp_path, path):
    command, killed = [sys.executable, "-c", STUDY, str(tmp_path)], 0
    for delay in np.random.default_rng(0).uniform(0.0, 0.3, 20):
        with subprocess.Popen(command, stdout=subprocess.PIPE) as study:
            study.stdout.readline()
            time.sleep(delay)
            study.kill()
        killed += study.returncode < 0
    _, converged, calls = subprocess.check_output(command, text=True).split()
    completed = (tmp_path / "completed").read_text().splitlines()
    assert (converged, killed >= 15) == ("True", True)
    assert len(completed) == len(set(completed)) == int(calls) == len(set(recorded(path)))
