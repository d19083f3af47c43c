"""The solver gets the deck of its point, and a value is that of a finished run."""

import errno
import fcntl
import os
import shutil
import threading
from pathlib import Path

import openturns as ot
import pytest
from helpers import PATTERN, counted, event, solved, wait_for
from hypothesis import given
from hypothesis import strategies as st

import otgprel
from otgprel.coupling import external
from otgprel.coupling.model import Model
from otgprel.files.numbers import parse_number
from otgprel.files.spelling import spell
from otgprel.runs import locks
from otgprel.runs.errors import StoppedError


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text, mode=0o644):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(text.encode())
    Path(name).chmod(mode)


@pytest.mark.parametrize("read", ["0/U", "U"])
@pytest.mark.parametrize("nominal", [True, False])
def test_a_template_in_a_copied_folder_is_filled_there(read, nominal, code):
    write("case/0/U.template", "y = @x@")
    if nominal:
        write("case/0/U", "y = 1", 0o444)
    function = code(f"cat {read} > out.txt", files=["case/0"], templates=["case/0/U.template"])
    assert function([7.0])[0] == 7
    assert not nominal or Path("case/0/U").read_text() == "y = 1"


def test_templates_of_one_name_in_two_folders(code):
    write("case/a/U.template", "y = ")
    write("case/b/U.template", "@x@")
    templates = ["case/a/U.template", "case/b/U.template"]
    assert code("cat case/?/U > out.txt", files="case", templates=templates)([7.0])[0] == 7


def linked_mesh(code):
    write("meshes/fine/mesh", "y = 1")
    Path("case").mkdir()
    Path("case/linked").symlink_to("../meshes")
    return lambda: code("cat case/linked/fine/mesh > out.txt", files="case")


def test_a_change_behind_a_link_is_another_deck(code):
    build = linked_mesh(code)
    solved(otgprel.AKMCS(event(build(), 1)), Journal="journal", MaximumCallsNumber=1)
    assert (build()([0.0])[0], code.runs()) == (1, 1)
    write("meshes/fine/mesh", "y = 2")
    assert build()([0.0])[0] == 2
    with pytest.raises(otgprel.JournalError, match="behind a link"):
        otgprel.AKMCS(event(build(), 1)).setJournal("journal")


def test_runs_stored_without_a_digest_of_links_hold_until_a_change(code, monkeypatch):
    build = linked_mesh(code)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(external, "linked_digest", lambda _: ("", 0.0))
        solved(otgprel.AKMCS(event(build(), 1)), Journal="journal", MaximumCallsNumber=1)
    otgprel.AKMCS(event(build(), 1)).setJournal("journal")
    assert (build()([0.0])[0], code.runs()) == (1, 1)
    write("meshes/fine/mesh", "y = 2")
    assert build()([0.0])[0] == 2


def test_a_link_that_loops_is_refused(code):
    Path("case").mkdir()
    Path("case/again").symlink_to(".")
    with pytest.raises(ValueError, match="link to a folder that holds it"):
        code("true", files="case")


@pytest.mark.parametrize("name", ["mesh", "mesh-v2"])
def test_a_link_is_copied_under_its_own_name_and_its_targets(name, code):
    write("mesh-v2", "y = 2")
    Path("mesh").symlink_to("mesh-v2")
    assert code(f"cat {name} > out.txt", files="mesh")([0.0])[0] == 2


@pytest.mark.parametrize("name", ["run.template", "run"])
def test_an_executable_template_is_the_command(name):
    write(name, "#!/bin/sh\necho y = @x@ > out.txt\n", 0o755)
    function = otgprel.ExternalCode(["x"], {"y": PATTERN}, command=["./run"], templates=[name])
    assert function([3.0])[0] == 3


@pytest.mark.parametrize("start", ["", "setsid", "env -i"])
def test_a_solver_that_outlives_its_launcher_is_waited_for(start, code):
    solver = "printf y=1 > out.txt; sleep 0.7; echo 2.5 >> out.txt"
    assert code(f"{start} sh -c '{solver}' > /dev/null 2>&1 & sleep 0.1")([0.0])[0] == 12.5


def test_the_timeout_covers_what_a_launcher_leaves(code):
    with pytest.raises(RuntimeError, match="timed out"):
        code("(printf y=1; sleep 60) > out.txt &", timeout=0.7)([0.0])


def test_a_daemon_is_not_waited_for(code):
    script = "(cd /; exec sleep 8 > /dev/null 2>&1) & sleep 0.1; echo y = 1 > out.txt"
    assert code(script, timeout=5)([0.0])[0] == 1


@pytest.mark.slow
def test_an_idle_process_in_the_folder_is_given_up_with_a_warning(code):
    with pytest.warns(UserWarning, match="left sleep running"):
        assert code("sleep 30 & echo y = 1 > out.txt", timeout=25)([0.0])[0] == 1


@pytest.mark.parametrize(
    "reader", [PATTERN, lambda folder: (folder / "out.txt").read_text().split("=")[-1].split()[0]]
)
def test_only_what_was_added_to_a_copied_file_is_read(reader, code):
    write("out.txt", "y = 1\n")
    with pytest.raises(RuntimeError, match="stale"):
        code("echo ERROR >> out.txt", {"y": reader}, files="out.txt")([0.0])
    for value in (1, 2):
        assert code(f"echo y = {value} >> out.txt", {"y": reader}, files="out.txt")([0])[0] == value


def test_rows_added_under_a_copied_header_or_old_rows(code):
    for old, column in (("t y\n", "y"), ("0 8\n1 9\n", 1)):
        write("out.txt", old)
        outputs = {"y": ("out.txt", column, 2)}
        assert code("printf '0 1\n1 2\n' >> out.txt", outputs, files="out.txt")([0.0]) == [1, 2]


@pytest.mark.parametrize(
    "keywords, cause",
    [
        ({"requiredText": {"otgprel.log": "Converged"}}, "did not write the required"),
        ({"requiredText": {"status": "Converged"}, "files": "status"}, "did not write the req"),
        ({"forbiddenText": {"otgprel.log": ["NaN", "*ERROR"]}}, r"'\*ERROR: too many cutbacks'"),
    ],
)
def test_a_solver_that_gave_up_has_failed(keywords, cause, code):
    write("status", "Converged\n")
    script = (
        "echo y = 1 > out.txt; case $1 in -*) echo '*ERROR: too many cutbacks';; "
        "*) echo Converged | tee -a status;; esac"
    )
    assert code(script)([-1.0])[0] == 1  # and this is not remembered for the stricter code
    assert code(script, **keywords)([1.0])[0] == 1
    with pytest.raises(RuntimeError, match=cause):
        code(script, **keywords)([-1.0])


@pytest.mark.parametrize(
    "value, style, text",
    [
        (-1234.5, "8", " -1234.5"),
        (-1234.5678, "<8", "-1234.57"),
        (2.1234e11, "8", "2.123E11"),
        (-1.23456e-7, "8N", "-1.235-7"),
        (3.0, "d", "3"),
        (12.0, "%4d", "  12"),
    ],
)
def test_spellings(value, style, text, code):
    write("deck", f"|@x:{style}@|")
    code("echo y = 1 > out.txt", templates="deck", keepFolders=True)([value])
    assert next(Path().glob("work/*/run-1/deck")).read_text() == f"|{text}|"


@given(st.floats(-1e30, 1e30).filter(lambda x: abs(x) > 1e-30), st.integers(8, 20))
def test_no_format_of_a_width_is_closer_than_the_best_spelling(value, width):
    best = spell(value, str(width))
    others = [f"{value:#.{digits}{kind}}" for digits in range(17) for kind in "ef"]
    assert len(best) == width and "." in best
    for other in others:
        assert len(other) > width or abs(float(other) - value) >= abs(parse_number(best) - value)


@pytest.mark.parametrize(
    "style, value, advice",
    [("8.4f", -1234.5, "@x:8@.*'-1234.5'"), ("d", 2.5, "whole"), ("4", -1.5e20, "wider field")],
)
def test_the_advice_on_a_spoilt_value_fits(style, value, advice, code):
    with pytest.raises((RuntimeError, ValueError), match=advice):
        code("true", numberFormat=style)([value])


@pytest.mark.parametrize(
    "script, cause",
    [
        ("#!/bin/sh\r\ntrue\r\n", "CRLF"),
        ("#!/usr/bin/env sh\r\ntrue\r\n", "CRLF"),
        ("#!/no/such/python\n", "interpreter, '/no/such/python'"),
        ("#!/usr/bin/env no-such-python\n", "interpreter, 'no-such-python'"),
        ("true\n", "#!/bin/sh"),
    ],
)
def test_a_script_that_cannot_start_is_named_and_is_no_failure(script, cause):
    write("run", script, 0o755)
    function = otgprel.ExternalCode(["x"], {"y": PATTERN}, command=["./run", "@x@"])
    algo = otgprel.AKMCS(event(function, 1))
    with pytest.raises(otgprel.FailedCallError, match=cause):
        solved(algo, FailedCallPolicy="failure")
    assert algo.getCallsNumber() == 0


def test_a_run_that_is_called_off_interrupts_no_worker(code):
    (workshop,) = Model([code("sleep 60")]).codes
    stopper = threading.Thread(target=lambda: (wait_for(Path("runs").exists), workshop.stop()))
    stopper.start()
    with pytest.raises(BaseException) as raised:
        workshop([0.0])
    stopper.join()
    assert raised.type is StoppedError


def test_the_workers_are_the_cores_that_the_process_may_use(code, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {4, 5, 6, 7, 8}, raising=False)
    assert Model([ot.Function(code("true"))]).codes[0].workers == 5


def test_without_flock_a_killed_study_frees_its_journal_for_another_host(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "_LEASE", 0.5)
    monkeypatch.setattr("socket.gethostname", lambda: "another-node")
    with (lock := locks.Lock(Path("journal"))).held(0.0):
        shutil.copy("journal.lease", "left")
        with pytest.raises(TimeoutError), locks.Lock(Path("journal")).held(0.3):
            pass
        assert not lock.is_lost
        os.remove("journal.lease")
        assert lock.is_lost
    monkeypatch.setattr("socket.gethostname", lambda: "this-node")
    os.rename("left", "journal.lease")
    result = solved(otgprel.AKMCS(counted()[0]), Journal="journal", MaximumCallsNumber=2)
    assert result.getCallsNumber() == 2
