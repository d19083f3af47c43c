import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import PATTERN, assert_right, event, gone, solved, wait_for
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import otgprel
from otgprel.coupling.outputs import read_output
from otgprel.coupling.templates import Templates
from otgprel.files.numbers import parse_number


def test_templates_keep_their_bytes_and_files_are_copied(code, tmp_path):
    (tmp_path / "in.txt.template").write_bytes(b"temp\xe9rature me@host\r\ny = @x@\r\n")
    (tmp_path / "mesh").write_text("z = 4")
    outputs = {"y": PATTERN, "z": lambda folder: (folder / "mesh").read_text()[-1]}
    function = code(
        "cp in.txt out.txt",
        outputs,
        templates=[tmp_path / "in.txt.template"],
        files=[tmp_path / "mesh"],
        keepFolders=True,
        numberFormat="%.2f",
    )
    assert isinstance(function, ot.Function)
    with pytest.warns(UserWarning, match="'z' is stale"):
        assert list(function([1.5])) == [1.5, 4.0]
    assert list(function.getDescription()) == ["x", "y", "z"]
    assert (
        next(tmp_path.glob("work/*/run-1/in.txt")).read_bytes()
        == b"temp\xe9rature me@host\r\ny = 1.50\r\n"
    )


@pytest.mark.parametrize(
    "text, value",
    [
        ("1.0D+03", 1e3),
        ("1.234-105", 1.234e-105),
        ("-.5d-1", -0.05),
        ("0.1+101", 1e100),
        ("7.", 7.0),
        ("+2E3", 2e3),
    ],
)
@pytest.mark.parametrize("pattern", [PATTERN[1], r"y = ([-+\d.E]+)"])
def test_fortran_spellings(code, text, value, pattern):
    function = code(
        rf"printf 'y = 0\r\n\351t\351 y = {text}\r\n' > out.txt", {"y": ("out.txt", pattern)}
    )
    assert function([0.0])[0] == value


@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e308, max_value=1e308))
def test_the_default_format_fits_twenty_characters(value):
    text = Templates((), {}, (), ".12e").spell(value)
    assert len(text) <= 20
    assert parse_number(text) == pytest.approx(value, rel=1e-12, abs=1e-320)


@pytest.mark.parametrize(
    "script, cause",
    [
        ("echo 'y = *****' > out.txt", r"\*\*\*\*\*' is not a finite number"),
        ("echo 'y = NaN' > out.txt", "NaN' is not a finite number"),
        ("echo 'z = 1' > out.txt", "no match"),
        ("true", "wrote no file out.txt"),
        ("echo 'y = 1' > out.txt; exit 3", "status 3"),
        ("kill -9 $$", "signal 9"),
    ],
)
def test_a_failed_call_names_its_cause_folder_and_log(code, script, cause):
    algo = otgprel.AKMCS(event(code(f"echo last words; {script}"), 1))
    with pytest.raises(otgprel.FailedCallError, match=cause) as raised:
        algo.run()
    message = str(raised.value)
    assert "| last words" in message
    assert Path(message.split("folder is kept: ")[1].splitlines()[0]).is_dir()


def test_a_last_match_that_overflowed_does_not_give_way_to_an_earlier_one(code):
    function = code(r"printf 'y = 1.5\ny = *****\n' > out.txt", {"y": ("out.txt", r"y = ([\d.]+)")})
    with pytest.raises(RuntimeError, match="not a finite number"):
        function([0.0])


def test_a_stale_output_is_a_failed_call(code, tmp_path):
    (tmp_path / "out.txt").write_text("y = 1")
    with pytest.raises(RuntimeError, match="stale"):
        code("true", files=[tmp_path / "out.txt"])([0.0])
    assert code("echo y = 1 > out.txt", files=[tmp_path / "out.txt"])([0.0])[0] == 1


SCIENTIFIC = r"y =\s*([-+]?\d+\.\d+E[-+]\d+)"


@pytest.mark.parametrize(
    "pattern, later, expected",
    [
        *((SCIENTIFIC, f"y = {word}", None) for word in ("NaN", "*****", "-Infinity", "", "ERROR")),
        (SCIENTIFIC, "y = 1.3000-105", 1.3e-105),
        (SCIENTIFIC, "energy = high", 12.0),
        (r"y = (?P<value>[\d.E+]+) mm", "y = 3 kg", 12.0),
        (r"y = (?P<value>[\d.E+]+) mm", "y = ** mm", None),
        (r"y[ =]+([\d.E+]+)", "y has converged", 12.0),
        (r"(\d[\d.E+]*) mm", "***** mm", None),
    ],
)
def test_the_labels_last_occurrence_decides(pattern, later, expected, tmp_path):
    (tmp_path / "log").write_text(f"y = 1.2000E+01 mm\n{later}\n")
    if expected is None:
        with pytest.raises(ValueError, match="not a finite number"):
            read_output(("log", pattern), tmp_path)
    else:
        assert read_output(("log", pattern), tmp_path) == expected


def test_a_callable_does_not_read_a_stale_copy(code, tmp_path):
    (tmp_path / "out.txt").write_text("1")
    outputs = {"y": lambda folder: (folder / "out.txt").read_text()}
    with pytest.raises(RuntimeError, match="stale"):
        code("touch other", outputs, files=tmp_path / "out.txt")([0.0])
    assert code("echo 2 > out.txt", outputs, files=tmp_path / "out.txt")([0.0])[0] == 2
    default = {"y": lambda folder: len(list(folder.glob("*.crack")))}
    assert code("true", default, files=tmp_path / "out.txt")([0.0])[0] == 0


@pytest.mark.parametrize("encoding", ["ascii", "utf-16", "utf-16-be", "utf-32"])
def test_a_token_has_a_format_of_its_own_in_any_encoding(encoding, code, tmp_path):
    (tmp_path / "deck").write_bytes("|@x:10.3e@|@x:%9.1f@|@other@\r\n".encode(encoding))
    with pytest.warns(UserWarning, match="@other@ names no input"):
        function = code("echo y = 1 > out.txt", templates=tmp_path / "deck", keepFolders=True)
    function([210000.0])
    written = next(tmp_path.glob("work/*/run-1/deck")).read_bytes()
    assert written == "| 2.100e+05| 210000.0|@other@\r\n".encode(encoding)


@pytest.mark.parametrize("mean, fault", [(210000.0, "wider than its 8"), (1e-7, "lost its")])
def test_a_value_that_its_format_spoils_is_refused_and_is_no_failure(mean, fault, code):
    function = code("echo y = $1 > out.txt", numberFormat="%8.4f")
    with pytest.raises((ValueError, RuntimeError), match=fault):
        function([mean])
    algo = otgprel.AKMCS(event(function, ot.Normal(mean, 0.1 * mean)))
    with pytest.raises(ValueError, match=fault):
        solved(algo, FailedCallPolicy="failure")
    assert algo.getCallsNumber() == 0


def test_a_value_near_zero_is_judged_by_the_spread_of_its_input(code):
    algo = otgprel.AKMCS(event(code("echo y = $1 > out.txt", numberFormat="%8.4f"), 1))
    assert len(solved(algo, InitialDesign=[[1e-7]], MaximumCallsNumber=1).getInputSample()) == 1


def test_an_infinite_output_is_read_once_it_is_accepted(code):
    algo = otgprel.AKMCS(event(code("echo y = Infinity > out.txt"), 1))
    with pytest.raises(otgprel.FailedCallError, match="setAcceptInfinity"):
        algo.run()
    result = solved(algo, AcceptInfinity=True, MaximumCallsNumber=2)
    assert (result.getOutputSample()[0, 0], code.runs()) == (np.inf, 1)


def test_a_block_larger_than_the_workers_warns(code):
    algo = otgprel.AKMCS(event(code("echo y = $1 > out.txt", workers=1), 1))
    with pytest.warns(UserWarning, match="at most 1 runs at once"):
        solved(algo, BlockSize=2, MaximumCallsNumber=2)


def test_retries(code, tmp_path):
    script = f"[ $(wc -l < {tmp_path}/runs) -ge 3 ] && echo y = $1 > out.txt"
    assert code(script, retries=2)([2.0])[0] == 2.0
    assert sorted(path.name for path in tmp_path.glob("work/*/run-*")) == ["run-1", "run-2"]


def test_a_timeout_ends_the_whole_tree(code, tmp_path):
    child = f"sleep 60 & echo $! >> {tmp_path}/pids"
    script = f"(setsid {child}); {child}; wait"
    with pytest.raises(RuntimeError, match="timed out"):
        code(script, timeout=0.5)([0.0])
    wait_for(lambda: all(gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()))


def test_a_point_is_run_once_across_marginals_copies_and_scripts(code):
    outputs = {"y": PATTERN, "z": ("out.txt", r"z = (\S+)")}
    function = code("echo y = $1 z = 2 > out.txt", outputs)
    assert np.array_equal(function([[1.0], [3.0], [1.0]]), [[1, 2], [3, 2], [1, 2]])
    again = [
        function.getMarginal(0),
        pickle.loads(pickle.dumps(function)),
        code("echo y = $1 z = 2 > out.txt", outputs),
    ]
    assert [each([3.0])[0] for each in again] == [3.0] * 3
    assert code.runs() == 2
    assert code("echo y = 5 z = 2 > out.txt", outputs)([3.0])[0] == 5  # another deck


def test_a_system_on_one_code_costs_one_run_a_point(code):
    function = code("echo y = $1 z = $1 > out.txt", {"y": PATTERN, "z": ("out.txt", r"z = (\S+)")})
    inputs = ot.RandomVector(ot.Normal())
    outputs = [ot.CompositeRandomVector(function.getMarginal(i), inputs) for i in range(2)]
    union = ot.UnionEvent(
        [
            ot.ThresholdEvent(outputs[0], ot.Less(), -3.0),
            ot.ThresholdEvent(outputs[1], ot.Greater(), 3.0),
        ]
    )
    result = solved(otgprel.ActiveReliability(union), BlockSize=2)
    assert_right(result, 2 * ndtr(-3))
    assert code.runs() == result.getCallsNumber()


def test_a_block_runs_at_once_even_through_a_wrapper(code, tmp_path):
    script = (
        f"while [ $(wc -l < {tmp_path}/runs) -lt 3 ]; do sleep 0.02; done; echo y = $1 > out.txt"
    )
    wrapped = ot.ComposedFunction(
        code(script, workers=3, timeout=20), ot.SymbolicFunction("u", "2*u")
    )
    result = solved(otgprel.AKMCS(event(wrapped, 1)), BlockSize=3, MaximumCallsNumber=3)
    assert len(result.getInputSample()) == 3


def test_an_unusable_work_folder_is_no_failed_call(code, tmp_path):
    (tmp_path / "file").touch()
    algo = otgprel.AKMCS(event(code("true", workDirectory=tmp_path / "file" / "work"), 1))
    with pytest.raises(RuntimeError, match="cannot use the work folder"):
        solved(algo, FailedCallPolicy="failure")
    assert algo.getCallsNumber() == 0


@pytest.mark.parametrize(
    "keywords, word",
    [
        ({"command": "solver @x@"}, "no shell"),
        ({"command": ["no-such-solver", "@x@"]}, "not found"),
        ({"command": ["echo", "@X@"]}, "@x@"),
        ({"outputs": {"y": ("out.txt", "y")}}, "one group"),
        ({"outputs": {"y": ("../out.txt", "(y)")}}, "inside"),
        ({"templates": ["no-such-file"]}, "no-such-file"),
        ({"numberFormat": "%s %s"}, "numberFormat"),
        ({"timeout": 0}, "timeout"),
    ],
)
def test_wrong_definitions_fail_at_once(keywords, word):
    with pytest.raises((TypeError, ValueError, OSError), match=word):
        otgprel.ExternalCode(
            ["x"], **{"outputs": {"y": PATTERN}, "command": ["echo", "@x@"]} | keywords
        )


INTERRUPTED = """
import signal, sys, openturns as ot, otgprel
signal.signal(signal.SIGINT, signal.default_int_handler)
folder, block, executor = sys.argv[1], int(sys.argv[2]), sys.argv[3] or None
script = 'case $1 in 0.0*) echo y = 1;; *) echo $$ >> $0; exec sleep 60;; esac'
code = otgprel.ExternalCode(["x"], {"y": ("otgprel.log", r"y = (.*)")}, workers=3,
                            workDirectory=f"{folder}/work",
                            command=["sh", "-c", script, f"{folder}/pids", "@x@"])
output = ot.CompositeRandomVector(code, ot.RandomVector(ot.Normal()))
algo = otgprel.AKMCS(ot.ThresholdEvent(output, ot.Less(), 0.0))
algo.setBlockSize(block)
algo.setExecutor(executor)
algo.setFailedCallPolicy("skip")
algo.setJournal(f"{folder}/journal")
try:
    algo.run()
except KeyboardInterrupt:
    print(algo.getResult().getCallsNumber(), algo.getResult().getStopReason())
"""


@pytest.mark.parametrize("block, executor", [(1, ""), (3, ""), (3, "local")])
@pytest.mark.slow
def test_ctrl_c_stops_the_solvers_and_leaves_a_result(block, executor, tmp_path):
    pids, journal = tmp_path / "pids", tmp_path / "journal"
    command = [sys.executable, "-c", INTERRUPTED, str(tmp_path), str(block), executor]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as study:
        wait_for(lambda: pids.exists() and len(pids.read_text().split()) >= max(block - 1, 1))
        wait_for(lambda: '"call"' in journal.read_text())
        time.sleep(0.3)
        os.kill(study.pid, signal.SIGINT)
        assert study.communicate(timeout=40)[0].startswith("1 the run was interrupted")
    wait_for(lambda: all(gone(int(pid)) for pid in pids.read_text().split()))
