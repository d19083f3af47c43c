"""Runs that a scheduler ends, and models that change under a journal or a work directory."""

import errno
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import openturns as ot
import psutil
import pytest
from helpers import METHODS, counted, event, gone, solved, wait_for, wavy

import otgprel
from otgprel.plans.conclusion import _UNCONFIRMED

quick = METHODS["akmcs"]

JOB = """
import sys, openturns as ot, otgprel
folder, trap, block = sys.argv[1], sys.argv[2], int(sys.argv[3])
script = trap + '''
    echo y = 99
    [ $(ls $0 | grep -c done) -ge 2 -a ! -e $0/again ] && { touch $0/waiting$$; sleep 60 & wait; }
    echo y = $1; touch $0/done$$'''
code = otgprel.ExternalCode(["x"], {"y": ("otgprel.log", r"y = (.*)")}, workers=2,
                            workDirectory=f"{folder}/work",
                            command=["sh", "-c", script, folder, "@x@"])
output = ot.CompositeRandomVector(code, ot.RandomVector(ot.Normal()))
algo = otgprel.AKMCS(ot.ThresholdEvent(output, ot.Greater(), 3.0))
algo.setBlockSize(block)
algo.setMaximumCallsNumber(6)
algo.setFailedCallPolicy("failure")
algo.setJournal(f"{folder}/journal")
algo.run()
result = algo.getResult()
gaps = result.getOutputSample() - result.getInputSample()
print(len(gaps), gaps.getMax()[0] < 1e-9)
"""


@pytest.mark.parametrize(
    "trap, block, ending",
    [("", 1, signal.SIGTERM), ("trap 'exit 0' TERM", 2, signal.SIGTERM), ("", 2, signal.SIGKILL)],
)
@pytest.mark.slow
def test_a_job_ended_as_a_whole_leaves_no_failed_call(trap, block, ending, tmp_path):
    command = [sys.executable, "-c", JOB, str(tmp_path), trap, str(block)]
    with subprocess.Popen(command) as study:
        wait_for(lambda: len(list(tmp_path.glob("waiting*"))) == block)
        job = [psutil.Process(study.pid), *psutil.Process(study.pid).children(recursive=True)]
        for process in job:
            if not gone(process.pid):
                process.send_signal(ending)
    wait_for(lambda: all(gone(process.pid) for process in job))
    (tmp_path / "again").touch()
    assert subprocess.check_output(command, text=True).split() == ["6", "True"]
    assert len(list(tmp_path.glob("done*"))) == 6


@pytest.mark.slow
def test_a_killed_asynchronous_study_repeats_no_run(tmp_path):
    script = JOB.replace("algo.run()", "algo.setAsynchronous(True); algo.run()").replace(
        "sleep 60", "sleep 1"
    )
    command = [sys.executable, "-c", script, str(tmp_path), "", "2"]
    for waiting in (1, 3):
        with subprocess.Popen(command) as study:
            wait_for(lambda waiting=waiting: len(list(tmp_path.glob("waiting*"))) >= waiting)
            study.kill()
    assert subprocess.check_output(command, text=True).split() == ["6", "True"]
    assert len(list(tmp_path.glob("done*"))) == 6


def test_a_solver_that_alone_is_told_to_end_runs_again(code, tmp_path):
    function = code(f"[ $(wc -l < {tmp_path}/runs) = 2 ] && kill $$; echo y = $1 > out.txt")
    result = solved(quick(event(function, 1)), FailedCallPolicy="failure", MaximumCallsNumber=3)
    assert (len(result.getInputSample()), code.runs()) == (3, 4)


def test_a_script_that_outlives_its_solver_as_the_job_ends_gives_no_value(code, tmp_path):
    """A scheduler may signal the solver first, and the supervisor once the script has exited."""
    late = "while kill -0 $$; do :; done; sleep 0.005; kill $PPID"
    cut = f"sleep 2; echo y = 99 > out.txt; ({late}) & exit 0"
    function = code(f"[ $(wc -l < {tmp_path}/runs) = 1 ] && {{ {cut}; }}; echo y = $1 > out.txt")
    result = solved(quick(event(function, 1)), MaximumCallsNumber=3)
    assert np.allclose(result.getOutputSample(), result.getInputSample())
    assert code.runs() == 4


def test_a_stop_shows_through_a_function_that_catches_errors(code, tmp_path):
    solver = code(f"[ $(wc -l < {tmp_path}/runs) = 2 ] && kill $$; echo y = $1 > out.txt")

    def model(x):
        try:
            return solver(x)
        except RuntimeError:
            return [np.nan]

    algo = quick(event(ot.PythonFunction(1, 1, model), 1))
    assert len(solved(algo, FailedCallPolicy="failure", MaximumCallsNumber=3).getInputSample()) == 3


def test_a_run_that_is_always_stopped_ends_the_study_and_is_no_call(code, monkeypatch):
    monkeypatch.setattr("otgprel.coupling.evaluation._RESPITE", 0.0)
    algo = quick(event(code("kill $$"), 1))
    with pytest.raises(RuntimeError, match="stopped from outside 5 times"):
        solved(algo, FailedCallPolicy="failure")
    assert (algo.getCallsNumber(), code.runs()) == (0, 5)


def test_a_stop_that_format_1_stored_as_a_failure_is_run_again(tmp_path):
    lines = (Path(__file__).parent / "data/0.1.0/default.jsonl").read_text().splitlines()[:5]
    point = json.loads(lines[-1])["x"]
    stop = {"type": "call", "x": point, "error": "the command was killed by signal 15\nIts log"}
    (tmp_path / "journal").write_text("\n".join([*lines[:-1], json.dumps(stop)]))
    model, received = counted()
    result = solved(
        otgprel.ActiveReliability(model),
        Journal=tmp_path / "journal",
        FailedCallPolicy="failure",
        MaximumCallsNumber=4,
    )
    assert (received, len(result.getFailedInputSample())) == ([tuple(point)], 0)


@pytest.mark.parametrize("change", ["template", "file", "command", "formula", "parameter"])
def test_a_changed_model_is_refused_unless_it_is_accepted(change, code, tmp_path):
    def study(constant):
        (tmp_path / "deck").write_text(f"@x@ {constant * (change == 'template')}")
        (tmp_path / "mesh").write_text(f"{constant * (change == 'file')}")
        script = f"echo y = $1 > out.txt # {constant * (change == 'command')}"
        solver = code(script, templates=tmp_path / "deck", files=str(tmp_path / "mesh"))
        margin = ot.SymbolicFunction(["y", "p"], [f"{constant * (change == 'formula')} + p - y"])
        margin = ot.ParametricFunction(margin, [1], [3.0 + constant * (change == "parameter")])
        algo = quick(event(ot.ComposedFunction(margin, solver), 1))
        algo.setMaximumCallsNumber(3)
        return algo

    solved(study(0), Journal=(journal := tmp_path / "journal"))
    assert solved(study(0), Journal=journal).getWarnings() == [_UNCONFIRMED]  # it has three calls
    content = journal.read_bytes()
    with pytest.raises(otgprel.JournalError, match="acceptChangedModel"):
        study(1).setJournal(journal)
    assert journal.read_bytes() == content
    study(1).setJournal(journal, acceptChangedModel=True)
    assert "Some calls of the journal" in solved(study(1), Journal=journal).getWarnings()[-1]
    assert code.runs() == 3


def test_a_model_that_gave_no_value_may_be_mended(code, tmp_path):
    with pytest.raises(otgprel.FailedCallError):
        solved(quick(event(code("exit 1"), 1)), Journal=tmp_path / "journal")
    mended = quick(event(code("echo y = $1 > out.txt"), 1))
    result = solved(mended, Journal=tmp_path / "journal", MaximumCallsNumber=4)
    assert result.getWarnings() == [_UNCONFIRMED, "1 call failed."]


def test_a_journal_of_format_1_learns_its_model_when_it_is_run(tmp_path):
    journal = shutil.copy(Path(__file__).parent / "data/0.1.0/default.jsonl", tmp_path)

    def study(constant):
        model = ot.SymbolicFunction(["x0", "x1"], [f"{constant} - x0 + 0.4*sin(1.5*x1)"])
        return otgprel.ActiveReliability(event(model))

    solved(study(2.3), Journal=journal, MaximumCallsNumber=1)
    with pytest.raises(otgprel.JournalError, match="another formula"):
        study(2.0).setJournal(journal)


@pytest.mark.parametrize("keep", [False, True])
def test_a_corrected_pattern_reads_the_files_that_were_kept(keep, code):
    script = "echo y = $1 z = 7 > out.txt"
    if keep:
        code(script, keepFolders=True)([1.0])
    else:
        with pytest.raises(RuntimeError, match="no match"):
            code(script, {"y": ("out.txt", r"Z = (\S+)")})([1.0])
    assert code(script, {"y": ("out.txt", r"z = (\S+)")})([1.0])[0] == 7
    assert code.runs() == 1
    assert code(script)([1.0])[0] == 1  # the files are gone now, and 7 is not this pattern's value
    assert code(script, {"y": ("out.txt", r"z = (\S+)")})([1.0])[0] == 7
    assert code.runs() == 2 - keep


def test_points_in_flight_are_asked_for_whatever_the_method_would_choose(tmp_path):
    def interrupted(x):
        raise KeyboardInterrupt

    model, received = counted(interrupted)
    with pytest.raises(KeyboardInterrupt):
        solved(quick(model), Journal=tmp_path / "journal", InitialDesign=[[0.3, 0.7]])
    model, again = counted()
    solved(
        otgprel.ActiveReliability(model), Journal=tmp_path / "journal", Seed=9, MaximumCallsNumber=1
    )
    assert again == received == [(0.3, 0.7)]


def test_a_journal_that_cannot_be_written_lets_the_block_finish(code, tmp_path, monkeypatch):
    function = code("case $1 in 0.0*) ;; *) sleep 1;; esac; echo y = $1 > out.txt", workers=3)
    algo, append = quick(event(function, 1)), otgprel.runs.journal.Journal.append

    def full(journal, record):
        if record.get("type") == "call":
            raise otgprel.JournalError("No space left")
        append(journal, record)

    with monkeypatch.context() as patch:
        patch.setattr(otgprel.runs.journal.Journal, "append", full)
        with pytest.raises(otgprel.JournalError, match="No space left"):
            solved(algo, Journal=tmp_path / "journal", BlockSize=3, MaximumCallsNumber=3)
    assert len(solved(algo).getInputSample()) == code.runs() == 3
    assert (tmp_path / "journal").read_text().count('"call"') == 3


@pytest.mark.parametrize("styles", [("%.4g", "%.17g"), ("%.17g", "%.3f"), ("%.4e", "%.8e")])
@pytest.mark.parametrize("asked", [True, False])
def test_the_same_runs_told_with_other_digits_count_once(styles, asked):
    algo = quick(counted()[0])
    algo.setBlockSize(6)
    points = np.array(algo.ask()) if asked else np.random.default_rng(0).normal(size=(6, 2))
    for style in styles:
        spell = np.vectorize(lambda number, style=style: float(style % number))
        algo.tell(spell(points), spell(wavy(points.T))[:, None])
    assert algo.getCallsNumber() == 6
    steps = np.array([[1.0, 2.0], [1.001, 2.0]])
    algo.tell(steps[:1], [[3.0]])
    algo.tell(steps[1:], [[3.0007]])
    assert algo.getCallsNumber() == 8


def test_a_file_system_without_flock_is_named(code, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.raises(RuntimeError, match="does not support flock"):
        solved(quick(event(code("true"), 1)), FailedCallPolicy="failure")
    with pytest.raises(otgprel.JournalError, match="does not support flock"):
        quick(counted()[0]).setJournal(tmp_path / "journal")
