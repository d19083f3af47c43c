"""The `otgprel` command, and the check of a first run."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import counted, event, solved, wait_for, wavy

import otgprel
from otgprel import ActiveReliability
from otgprel.commands.main import main

DATA = Path(__file__).parent / "data"
HANGING = """
import sys, time, pathlib, openturns as ot, otgprel
runs = []
def solve(x):
    runs.append(x)
    if len(runs) == 10:
        pathlib.Path(sys.argv[1] + ".hangs").touch()
        time.sleep(600)
    return [3 - x[0] + 0.1 * x[1] ** 2]
output = ot.CompositeRandomVector(ot.PythonFunction(2, 1, solve), ot.RandomVector(ot.Normal(2)))
algo = otgprel.ActiveReliability(ot.ThresholdEvent(output, ot.Less(), 0.0))
algo.setJournal(sys.argv[1])
algo.run()
"""


@pytest.fixture
def say(capsys):
    def command(*words, code=0):
        capsys.readouterr()
        assert main(list(map(str, words))) == code
        out, err = capsys.readouterr()
        return err if code else out

    return command


def test_a_live_study_is_told_from_a_killed_one_on_any_host(tmp_path, say):
    path, alive = tmp_path / "journal", tmp_path / "journal.alive"
    with subprocess.Popen([sys.executable, "-c", HANGING, path], start_new_session=True) as study:
        try:
            wait_for((tmp_path / "journal.hangs").exists, 60)
            text = say("status", path)
        finally:
            os.killpg(study.pid, signal.SIGKILL)
    assert "running" in text and "9 done, 0 failed, 1 pending" in text
    assert "probability" in text and "against a target of 5.0%" in text and "median" in text
    assert "interrupted" in say("status", path)
    alive.write_text(json.dumps(json.loads(alive.read_text()) | {"host": "another-node"}))
    assert "running: process" in say("status", path)
    os.utime(alive, (time.time() - 100,) * 2)
    assert "interrupted" in say("status", path)


def test_the_states_of_a_study_and_its_report(tmp_path, say):
    path, algo = tmp_path / "journal", ActiveReliability(counted()[0])
    solved(algo, Journal=path, MaximumCallsNumber=9)
    early = say("status", path)
    assert "stopped: the budget of 9" in early
    fewest, most = map(int, re.search(r"(\d+) to (\d+) more calls", early).groups())
    algo.setMaximumCallsNumber(60)
    algo.tell(points := algo.ask(), wavy(np.array(points).T))
    assert "ask and tell" in say("status", path)
    result = solved(algo)
    text = say("status", path)
    assert "converged: the total" in text and f"{result.getProbabilityEstimate():.3e}" in text
    assert fewest <= result.getCallsNumber() - 9 <= most and "more calls" not in text
    assert sorted(each.name for each in tmp_path.iterdir()) == ["journal", "journal.lock"]
    say("report", path, tmp_path / "page.html", "--title", "Pier <3>")
    page = (tmp_path / "page.html").read_text()
    assert "<h1>Pier &lt;3&gt;" in page and "y0 is under 0" in page and "Target CoV" in page
    assert "is a journal" in say("report", path, path, code=1)


def test_a_failed_run_has_its_cause_and_folder(tmp_path, code, say):
    model = code('case $1 in -*) echo diverged; exit 3;; esac; echo "y = $1" > out.txt')
    algo = ActiveReliability(event(model, 1, ot.Greater(), 3.0))
    result = solved(algo, Journal=tmp_path / "j", FailedCallPolicy="skip", MaximumCallsNumber=3)
    *_, cause, folder = say("status", tmp_path / "j").splitlines()
    assert (
        "status 3" in cause and Path(folder.split()[-1], "otgprel.log").read_text() == "diverged\n"
    )
    result.saveReport(tmp_path / "report.html")
    assert folder.split()[-1] in (tmp_path / "report.html").read_text()


def test_runs_stay_text_in_a_spreadsheet_and_are_read_back_exactly(tmp_path, say):
    names, law = ["=cmd()", "-2", "load, (kN)", "é"], ot.Normal(4)
    law.setDescription(names)
    model = ot.PythonFunction(4, 1, lambda x: [np.nan if x[0] > 1 else x[1] / 3 * 1e-7])
    model.setOutputDescription(["@y"])
    algo = ActiveReliability(event(model, law))
    result = solved(algo, Journal=tmp_path / "j", FailedCallPolicy="failure", MaximumCallsNumber=8)
    (table := tmp_path / "runs.csv").write_text(text := say("runs", tmp_path / "j"), "utf-8")
    assert text.startswith(""""'=cmd()","'-2","load, (kN)","é","'@y"\n""")
    inputs, outputs = map(np.array, otgprel.readRuns(table, names, ["@y"]))
    ran = ~np.isnan(outputs[:, 0])
    assert np.array_equal(inputs[ran], result.getInputSample()) and not ran.all()
    assert np.array_equal(outputs[ran], result.getOutputSample())
    assert np.array_equal(inputs[~ran], result.getFailedInputSample())


def test_a_torn_journal_is_read_and_left_alone(tmp_path, say):
    solved(ActiveReliability(counted()[0]), Journal=tmp_path / "j", MaximumCallsNumber=3)
    (path := tmp_path / "torn").write_text(text := (tmp_path / "j").read_text() + '{"type": "ca')
    assert "3 done" in say("status", path) and len(say("runs", path).splitlines()) == 4
    assert path.read_text() == text and not (tmp_path / "torn.lock").exists()


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_earlier_formats_open_and_say_what_they_lack(release, tmp_path, say):
    paths = sorted((DATA / release).rglob("*.jsonl"))
    for path in paths:
        assert "does not record" in say("status", path)
        assert len(say("runs", path).splitlines()) > 3
    say("report", paths[0], tmp_path / "page.html")
    assert "does not record" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("content", [None, "folder", b"", b"x,y\n1,2\n", b"\x80\x04\xff", b"[1]\n"])
def test_what_is_no_journal_gets_one_line(content, tmp_path, say):
    path = tmp_path if content == "folder" else tmp_path / "other"
    if isinstance(content, bytes):
        path.write_bytes(content)
    assert len(say("status", path, code=1).splitlines()) == 1


def test_status_does_not_load_openturns():
    path = next((DATA / "0.2.0").rglob("*.jsonl"))
    command = [sys.executable, "-X", "importtime", "-m", "otgprel", "status", path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Calls" in done.stdout and "openturns" not in done.stderr and "scipy" not in done.stderr


def test_a_check_shows_each_values_line_and_the_study_uses_its_run(tmp_path, code, capsys):
    model = code('printf "head\\ny = $1 mm\\n" > out.txt')
    algo = ActiveReliability(event(model, ot.Normal(2.0, 1.0), ot.Greater(), 5.0))
    algo.setJournal(tmp_path / "journal")
    algo.check()
    algo.check()
    text = capsys.readouterr().out
    assert "from line 2 of out.txt" in text and "| y = 2.000000000000e+00 mm" in text
    assert "Command" in text and "Time" in text and Path(text.split()[1], "out.txt").exists()
    assert code.runs() == algo.getCallsNumber() == 1
    assert (
        solved(algo).getCallsNumber()
        == code.runs()
        == len(set((tmp_path / "runs").read_text().split()))
    )
    assert model.check([7.0])[0] == 7.0 and "y = 7.0" in capsys.readouterr().out


def test_a_failed_check_raises_under_any_policy_and_marks_no_failure(tmp_path, code):
    def algorithm(pattern):
        model = code('echo "y = $1" > out.txt', {"y": ("out.txt", pattern)})
        algo = ActiveReliability(event(model, 1, ot.Greater(), 3.0))
        algo.setFailedCallPolicy("failure")
        algo.setJournal(tmp_path / "journal")
        return algo

    with pytest.raises(otgprel.FailedCallError, match=r"(?s)no match.*folder is kept"):
        algorithm(r"z = (\S+)").check()
    (algo := algorithm(r"y = (\S+)")).check()
    assert code.runs() == 1 and not len(solved(algo).getFailedInputSample())
