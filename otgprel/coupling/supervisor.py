"""Runs one solver call in the current folder, as a process of its own.

It outlives a study that is killed: the solver still ends or times out, and its outcome is left
in the folder for the restarted study. This file is run as a script and imports nothing of ours.
"""

from __future__ import annotations

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

LOG, OUTCOME = "otgprel.log", "otgprel-outcome.json"
_MARK = "OTGPREL_CALL"  # in the environment of every process of the call
_POLL = 0.2
# Seconds for which processes that outlive the command may be idle: with outputs, and without.
_IDLE, _IDLE_WITHOUT_OUTPUTS = 10.0, 600.0
_BUSY = 0.02  # of a core
_CAUSES = {
    errno.ENOEXEC: "it is no program of this machine, and has no first line such as #!/bin/sh",
    errno.ENOENT: "the file is there, but the loader that it was built for is not",
}
_ENDINGS = (1, 2, 15)  # SIGHUP, SIGINT and SIGTERM


def stop_signal(path: Path) -> str:
    """The content of the file that is rewritten to stop all running calls."""
    try:
        return path.read_text()
    except OSError:
        return ""


def was_stopped(status: int) -> bool:
    """Whether an exit status is that of a process told to end, directly or behind a shell."""
    return any(status in (-number, 128 + number) for number in _ENDINGS)


def supervise(
    command: list[str], timeout: float | None, stop_file: str, go: str, outputs: list[str]
) -> dict[str, Any]:
    """The outcome: an "error" if the solver failed, "stopped" if either was told to end.

    It is "unfit" if the command can start at no point, and names the idle processes "left".
    """
    stopped: list[int] = []
    for number in _ENDINGS:
        signal.signal(number, lambda number, _: stopped.append(number))
    start = time.monotonic()
    with open(LOG, "wb") as log:
        try:
            if fault := _script_fault(shutil.which(command[0]) or command[0]):
                raise OSError(0, fault)
            solver = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                env={**os.environ, _MARK: os.getcwd()},
            )
        except OSError as error:
            cause = _CAUSES.get(error.errno or 0) if os.path.isfile(command[0]) else None
            return {"error": f"cannot start {command[0]!r}: {cause or error.strerror}", "unfit": 1}
    survivors = _Survivors(solver, outputs)
    while True:
        with suppress(subprocess.TimeoutExpired):
            status = solver.wait(_POLL)
            # A scheduler signals a job's processes one by one, and may not be here yet.
            time.sleep(_POLL if status else min(_POLL, 0.1 * (time.monotonic() - start)))
            # A solver that is told to end may well exit with zero, and leave half an output.
            if stopped or was_stopped(status):
                _end_tree(solver)
                return {"stopped": True}
            if status:
                return {"error": f"the command {_ending(status, command)}"}
            if (outcome := survivors.outcome()) is not None:
                return outcome
        if stopped or stop_signal(Path(stop_file)) != go:
            _end_tree(solver)
            return {"stopped": True}
        if timeout is not None and time.monotonic() - start > timeout:
            _end_tree(solver)
            return {"error": f"the command timed out after {timeout:g} s"}


def _script_fault(path: str) -> str | None:
    """The system would report these as if the script itself were missing."""
    try:
        with open(path, "rb") as file:
            line = file.readline(256)
    except OSError:
        return None
    if not line.startswith(b"#!") or not (words := os.fsdecode(line[2:]).split()):
        return None
    if line.endswith(b"\r\n"):
        return "the script has Windows line ends (CRLF): save it with LF"
    is_named = Path(words[0]).name == "env" and len(words) == 2 and words[1][0] != "-"
    if not shutil.which(interpreter := words[is_named]):
        return f"its interpreter, {interpreter!r}, is not found"
    return None


def _ending(status: int, command: list[str]) -> str:
    ending = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
    faults = [(word, _script_fault(word)) for word in command[1:] if os.path.isfile(word)]
    return ending + "".join(f"; of {word!r}, {fault}" for word, fault in faults if fault)


class _Survivors:
    """The processes that outlive the command. A launcher leaves its solver, or only a daemon."""

    def __init__(self, solver: subprocess.Popen[bytes], outputs: list[str]) -> None:
        self._solver, self._outputs = solver, outputs
        self._files: Any = None
        self._spent = self._since = 0.0

    def outcome(self) -> dict[str, Any] | None:
        """None while they may be at work."""
        here, now = os.getcwd() + os.sep, time.monotonic()
        found = [
            each.as_dict(["name", "cwd", "open_files", "cpu_times"])
            for each in _family(self._solver)
        ]
        held = [file for each in found for file in each["open_files"] or []]
        written = {file.path for file in held if getattr(file, "mode", "w") != "r"} - {here + LOG}
        missing = [x for x in self._outputs if here + x in written or not os.path.exists(x)]
        places = [file.path for file in held] + [f"{each['cwd']}{os.sep}" for each in found]
        if not found or not (missing or any(place.startswith(here) for place in places)):
            return {}
        spent = sum(sum(each["cpu_times"] or ()) for each in found)
        files = _sizes_and_times()
        if files != self._files or spent - self._spent > _BUSY * max(now - self._since, _IDLE):
            self._files, self._spent, self._since = files, spent, now
        if now - self._since < (_IDLE_WITHOUT_OUTPUTS if missing else _IDLE):
            time.sleep(_POLL)
            return None
        names = ", ".join(sorted({str(each["name"]) for each in found}))
        if missing:
            _end_tree(self._solver)
            return {
                "error": f"the command returned, and left {names} idle with {missing[0]} unfinished"
            }
        return {"left": names}


def _sizes_and_times() -> list[tuple[int, int]]:
    found = []
    for path in Path().rglob("*"):
        with suppress(OSError):
            found.append((path.stat().st_size, path.stat().st_mtime_ns))
    return found


def _family(solver: subprocess.Popen[bytes]) -> set[Any]:
    """The living processes of the call, with those that left its session."""
    import psutil

    family = set()
    descendants = psutil.Process().children(recursive=True)
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            is_ours = process in descendants or os.getsid(process.pid) == solver.pid
            is_ours = is_ours or process.environ().get(_MARK) == os.getcwd()
            if is_ours and process.status() != psutil.STATUS_ZOMBIE:
                family.add(process)
    return family


def _end_tree(solver: subprocess.Popen[bytes]) -> None:
    """End the solver's group, and the descendants that left it. Launchers get time to clean up."""
    import psutil

    family = _family(solver)
    for number in (signal.SIGTERM, signal.SIGKILL):
        with suppress(OSError):
            os.killpg(solver.pid, number)
        for process in family:
            with suppress(psutil.Error):
                process.send_signal(number)
        with suppress(subprocess.TimeoutExpired):
            solver.wait(2.0)


if __name__ == "__main__":
    start = time.monotonic()
    outcome = supervise(**json.loads(sys.argv[1])) | {"seconds": time.monotonic() - start}
    Path(OUTCOME + ".part").write_text(json.dumps(outcome))
    os.replace(OUTCOME + ".part", OUTCOME)
