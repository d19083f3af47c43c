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

from otgprel import CurveResult, DesignResult
from otgprel.benchmarks.__main__ import _parser

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("data/*/interface.json"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def every_sample(pattern):
    found = [(each, path.stem) for each in RELEASES for path in sorted(each.glob(pattern))]
    found = [(each, name) for each, name in found if name != "metamodel"]
    # The quick tests take one release of each earlier format.
    slow = {"0.2.0": [pytest.mark.slow], "0.3.0": [pytest.mark.slow]}
    found = [pytest.param(each, name, marks=slow.get(each.name, [])) for each, name in found]
    return pytest.mark.parametrize("release, name", found, ids=lambda each: Path(each).name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


@pytest.fixture(scope="module")
def today():
    return released.interface()


@pytest.fixture
def runs(release, tmp_path, monkeypatch):
    """Works beside a copy of the stored work directory, and counts the solver's runs."""
    shutil.copytree(release / "calls", tmp_path / "calls")
    (tmp_path / "runs").touch()
    monkeypatch.chdir(tmp_path)
    return lambda: len((tmp_path / "runs").read_text().splitlines())


def stored(release, name):
    if ot.__version__ < "1.28":
        pytest.skip("the samples hold objects of OpenTURNS 1.28")
    return pickle.loads((release / f"{name}.pickle").read_bytes())


@every_release
def test_every_name_keeps_its_parameters(release, today):
    for name, before in recorded(release, "interface")["names"].items():
        now = today["names"][name]
        positional = [each for each in before if each[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in before), name
        assert all(each[2] is not None for each in now if each not in before), name


@every_release
def test_classes_keep_their_bases(release, today):
    for name, bases in recorded(release, "interface")["bases"].items():
        public = {
            base for base in bases if "InterfaceObject" not in base
        }  # these vary with OpenTURNS
        assert public <= set(today["bases"][name]), name


@every_release
def test_problems_keep_their_names_and_references(release, today):
    assert {
        name: today["problems"][name] for name in recorded(release, "interface")["problems"]
    } == pytest.approx(recorded(release, "interface")["problems"], rel=1e-6)


@every_release
def test_the_runner_keeps_its_flags(release, today):
    for flag, (count, choices) in recorded(release, "interface")["flags"].items():
        assert today["flags"][flag][0] == count
        assert set(choices) <= set(today["flags"][flag][1])
    options = _parser().parse_args(
        ["hard", "--cov", "0.1", "--seeds", "2", "--first-seed", "5", "--jobs", "1"]
    )
    assert (options.suite, options.cov, options.seeds, options.first_seed) == ("hard", 0.1, 2, 5)


@every_sample("*.pickle")
def test_a_stored_result_reads_as_it_did(release, name):
    for result in (stored(release, name), pickle.loads(pickle.dumps(stored(release, name)))):
        now, before = released.readings(result), recorded(release, "readings")[name]
        for part in ("words", "counts", "inputs", "outputs", "failed", "history"):
            assert now[part] == before[part]
        assert now["estimate"] == pytest.approx(before["estimate"], rel=1e-9)
        assert np.array(now["predictions"]) == pytest.approx(
            np.array(before["predictions"]), rel=1e-4, abs=1e-4
        )
    assert bool(before["failed"]) == name.startswith("crashes")


@pytest.mark.slow
@every_sample("*.pickle")
def test_a_stored_result_makes_its_report(release, name, tmp_path):
    result = stored(release, name)
    result.saveReport(tmp_path / "report.html")
    assert isinstance(result, CurveResult | DesignResult) or len(result.getDesignPoints()) >= 1


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="OpenTURNS stores Python's bytecode")
@every_release
def test_a_stored_metamodel_predicts_as_it_did(release):
    points = np.array(recorded(release, "readings")["pieces"]["inputs"]) * 0.97
    assert np.array(stored(release, "metamodel")(points)) == pytest.approx(
        np.array(recorded(release, "readings")["pieces"]["predictions"]), abs=1e-4
    )


@every_release
def test_a_stored_external_code_still_drives_its_solver(release, runs):
    solver = stored(release, "external-code").getEvent().getFunction()
    for point, count in ((released.REMEMBERED, 0), ([0.1, 0.2], 1)):
        assert solver(point)[0] == pytest.approx(wavy(point) + 0.2, abs=1e-5)
        assert runs() == count


@every_release
def test_a_stored_work_directory_repeats_no_run(release, runs):
    solver = released.external_code()
    for point in (released.REMEMBERED, released.UNREAD):
        assert solver(point)[0] == pytest.approx(wavy(point) + 0.2, abs=1e-5)
    assert runs() == 0
    with pytest.raises(RuntimeError, match=r"status 1\n.*run-2"):
        solver(released.FAILED)
    assert runs() == 1


@every_sample("*.jsonl")
def test_a_stored_journal_gives_its_calls_and_its_answer(release, name, tmp_path):
    algo, received = released.journal_studies()[name]
    before = recorded(release, "readings")[f"{name}.jsonl"]
    for path in release.glob(f"{name}.jsonl*"):
        shutil.copy(path, tmp_path)
    algo.setJournal(tmp_path / f"{name}.jsonl")
    now = released.readings(algo.getResult())
    for part in ("counts", "inputs", "outputs", "failed"):
        assert now[part] == before[part]
    result = solved(algo)
    assert not set(received) & set(map(tuple, before["inputs"] + before["failed"]))
    assert result.getProbabilityEstimate() == pytest.approx(before["estimate"][0], rel=0.15)
