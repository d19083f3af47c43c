"""Runs one solver call in the current folder, as a process of its own.

It outlives a study that is killed: the solver still ends or times out, and its outcome is left
in the folder for the restarted study. This file is run as a script and imports nothing of ours.
"""

from __future__ import annotations

import json
import os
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


def supervise(command: list[str], timeout: float | None, stop_file: str, go: str) -> dict[str, Any]:
    """The outcome: an "error" if the solver failed, "stopped" if either was told to end."""
    stopped: list[int] = []
    for number in _ENDINGS:
        signal.signal(number, lambda number, _: stopped.append(number))
    start = time.monotonic()
    with open(LOG, "wb") as log:
        try:
            solver = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                env={**os.environ, _MARK: os.getcwd()},
            )
        except OSError as error:
            return {"error": f"cannot start {command[0]!r}: {error.strerror}"}
    while True:
        with suppress(subprocess.TimeoutExpired):
            status = solver.wait(_POLL)
            # A scheduler signals a job's processes one by one, and may not be here yet.
            time.sleep(_POLL if status else min(_POLL, 0.1 * (time.monotonic() - start)))
            # A solver that is told to end may well exit with zero, and leave half an output.
            if stopped or was_stopped(status):
                _end_tree(solver)
                return {"stopped": True}
            ending = (
                f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            )
            return {"error": f"the command {ending}"} if status else {}
        if stopped or stop_signal(Path(stop_file)) != go:
            _end_tree(solver)
            return {"stopped": True}
        if timeout is not None and time.monotonic() - start > timeout:
            _end_tree(solver)
            return {"error": f"the command timed out after {timeout:g} s"}


def _end_tree(solver: subprocess.Popen[bytes]) -> None:
    """End the solver's group, and the descendants that left it. Launchers get time to clean up."""
    import psutil

    family = set(psutil.Process().children(recursive=True))
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get(_MARK) == os.getcwd():
                family.add(process)
    for number in (signal.SIGTERM, signal.SIGKILL):
        with suppress(OSError):
            os.killpg(solver.pid, number)
        for process in family:
            with suppress(psutil.Error):
                process.send_signal(number)
        with suppress(subprocess.TimeoutExpired):
            solver.wait(2.0)


if __name__ == "__main__":
    outcome = supervise(**json.loads(sys.argv[1]))
    Path(OUTCOME + ".part").write_text(json.dumps(outcome))
    os.replace(OUTCOME + ".part", OUTCOME)
