"""A sign of life beside the journal, by which any host tells a live study from a killed one.

A process of its own renews it, since a solver that is called in Python may hold up every thread.
That process runs this file, which therefore imports nothing of the package.
"""

from __future__ import annotations

import json
import os
import select
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_BEAT, _SILENCE = 5.0, 60.0  # seconds; hosts' clocks and caches differ by less than the second


@contextmanager
def beating(journal: Path) -> Iterator[None]:
    """A study goes on without it, where it cannot be written."""
    import psutil

    path = _path(journal)
    owner = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "born": psutil.Process().create_time(),
    }
    with ExitStack() as ends:
        with suppress(OSError):
            path.write_text(json.dumps(owner))
            ends.callback(path.unlink, missing_ok=True)
            command = [sys.executable, "-I", "-S", __file__, str(path), str(os.getpid())]
            quiet = subprocess.DEVNULL
            keeper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            ends.enter_context(keeper)
            ends.callback(keeper.kill)
        yield


def living_owner(journal: Path) -> str | None:
    """The process that runs the study, in words; None if there is none."""
    import psutil

    try:
        owner, silence = (
            json.loads(_path(journal).read_text()),
            time.time() - _path(journal).stat().st_mtime,
        )
        if silence > _SILENCE and owner["host"] != socket.gethostname():
            return None
        if owner["host"] == socket.gethostname():
            process = psutil.Process(owner["pid"])
            if (
                process.status() == psutil.STATUS_ZOMBIE
                or abs(process.create_time() - owner["born"]) > _BEAT
            ):
                return None
        return f"process {owner['pid']} on {owner['host']}"
    except (OSError, ValueError, KeyError, TypeError, psutil.Error):
        return None


def _path(journal: Path) -> Path:
    return Path(f"{journal.resolve()}.alive")


def _keep(path: Path, parent: int) -> None:
    """Its input ends when the study dies, unless a forked worker holds it open."""
    owner = path.read_text()
    while os.getppid() == parent and not _has_ended():
        with suppress(OSError):
            os.utime(path)
    if path.read_text() == owner:
        path.unlink()


def _has_ended() -> bool:
    if os.name != "posix":
        time.sleep(_BEAT)
        return False
    return bool(select.select([sys.stdin], [], [], _BEAT)[0])


if __name__ == "__main__":
    _keep(Path(sys.argv[1]), int(sys.argv[2]))
