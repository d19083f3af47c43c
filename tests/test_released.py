"""Scripts written for a release, and the files that it stored, work in this one."""

import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
import released
from helpers import solved, wavy

from otgprel.benchmarks.__main__ import _parser

SAMPLES = Path(__file__).parent / "data" / "0.1.0"
INTERFACE = json.loads((SAMPLES / "interface.json").read_text())
READINGS = json.loads((SAMPLES / "readings.json").read_text())
RESULTS = [name for name in READINGS if not name.endswith(".jsonl")]


@pytest.fixture(scope="module")
def today():
    return released.interface()


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """Works beside a copy of the stored work directory, and counts the solver's runs."""
    shutil.copytree(SAMPLES / "calls", tmp_path / "calls")
    (tmp_path / "runs").touch()
    monkeypatch.chdir(tmp_path)
    return lambda: len((tmp_path / "runs").read_text().splitlines())


def stored(name):
    return pickle.loads((SAMPLES / f"{name}.pickle").read_bytes())


def test_every_name_keeps_its_parameters(today):
    for name, before in INTERFACE["names"].items():
        now = today["names"][name]
        positional = [each for each in before if each[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in before), name
        assert all(each[2] is not None for each in now if each not in before), name


def test_classes_keep_their_bases(today):
    for name, bases in INTERFACE["bases"].items():
        assert set(bases) <= set(today["bases"][name]), name


def test_problems_keep_their_names_and_references(today):
    assert {name: today["problems"][name] for name in INTERFACE["problems"]} == pytest.approx(
        INTERFACE["problems"], rel=1e-6
    )


def test_the_runner_keeps_its_flags(today):
    for flag, (count, choices) in INTERFACE["flags"].items():
        assert today["flags"][flag][0] == count
        assert set(choices) <= set(today["flags"][flag][1])
    options = _parser().parse_args(
        ["hard", "--cov", "0.1", "--seeds", "2", "--first-seed", "5", "--jobs", "1"]
    )
    assert (options.suite, options.cov, options.seeds, options.first_seed) == ("hard", 0.1, 2, 5)


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_reads_as_it_did(name, tmp_path):
    for result in (stored(name), pickle.loads(pickle.dumps(stored(name)))):
        now, before = released.readings(result), READINGS[name]
        for part in ("words", "counts", "inputs", "outputs", "failed", "history"):
            assert now[part] == before[part]
        assert now["estimate"] == pytest.approx(before["estimate"], rel=1e-9)
        assert np.array(now["predictions"]) == pytest.approx(
            np.array(before["predictions"]), rel=1e-4, abs=1e-4
        )
    result.saveReport(tmp_path / "report.html")
    assert len(result.getDesignPoints()) >= 1


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="OpenTURNS stores Python's bytecode")
def test_a_stored_metamodel_predicts_as_it_did():
    points = np.array(READINGS["pieces"]["inputs"]) * 0.97
    assert np.array(stored("metamodel")(points)) == pytest.approx(
        np.array(READINGS["pieces"]["predictions"]), abs=1e-4
    )


@pytest.mark.skipif(ot.__version__ < "1.28", reason="it holds a function of OpenTURNS 1.28")
def test_a_stored_external_code_still_drives_its_solver(runs):
    solver = stored("external-code").getEvent().getFunction()
    for point, count in ((released.REMEMBERED, 0), ([0.1, 0.2], 1)):
        assert solver(point)[0] == pytest.approx(wavy(point) + 0.2, abs=1e-5)
        assert runs() == count


def test_a_stored_work_directory_repeats_no_run(runs):
    solver = released.external_code()
    for point in (released.REMEMBERED, released.UNREAD):
        assert solver(point)[0] == pytest.approx(wavy(point) + 0.2, abs=1e-5)
    assert runs() == 0
    with pytest.raises(RuntimeError, match=r"status 1\n.*run-2"):
        solver(released.FAILED)
    assert runs() == 1


@pytest.mark.parametrize("name", ["default", "crashes", "system"])
def test_a_stored_journal_gives_its_calls_and_its_answer(name, tmp_path):
    algo, received = released.journal_studies()[name]
    before = READINGS[f"{name}.jsonl"]
    algo.setJournal(shutil.copy(SAMPLES / f"{name}.jsonl", tmp_path))
    now = released.readings(algo.getResult())
    for part in ("counts", "inputs", "outputs", "failed"):
        assert now[part] == before[part]
    result = solved(algo)
    assert not set(received) & set(map(tuple, before["inputs"] + before["failed"]))
    assert result.getProbabilityEstimate() == pytest.approx(before["estimate"][0], rel=0.15)
