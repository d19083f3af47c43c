"""One folder a solver call: running it, adopting it after a restart, and remembering it."""

from __future__ import annotations

import hashlib
import json
import math
import os
import shutil
import subprocess
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from otgprel.coupling import context, freshness, supervisor
from otgprel.coupling.copies import copy_to, file_hashes
from otgprel.coupling.outputs import Reader, file_of
from otgprel.coupling.reading import Rules, read_run
from otgprel.coupling.templates import Templates
from otgprel.files.text import decode
from otgprel.runs.errors import (
    FOLDER_KEPT,
    NO_FLOCK,
    NO_FLOCK_ADVICE,
    BrokenModelError,
    FailedCallError,
    SetupError,
    StoppedError,
    tells_of_a_stop,
)

_FIRST_MEMORY = "outputs.json"  # of the first release, whose folders were named by the readers too
_FAILURE = "otgprel-failure.txt"
_GRACE = 10.0  # seconds for stopped solvers to end
_LOG_LINES, _LOG_BYTES = 15, 4000
_NO_RULES = Rules()
_slots: dict[str, threading.Semaphore] = {}


@dataclass(frozen=True)
class Workshop:
    """Runs calls under `root`, each point in `root/<digest>/run-<attempt>`.

    All state is on disk and guarded by a lock a point, so threads, worker processes and a
    restarted study share it. The supervisor inherits that lock: whoever wants a point that is
    still running waits, then reads its outcome.

    `deck` is a digest of what the solver is given, and `fingerprint` covers the readers too.
    `links` is one of what those leave out, last changed at `links_time`. Stored pickles lack the
    fields that have a default.
    """

    root: Path
    templates: Templates
    copies: tuple[Path, ...]
    readers: dict[str, Reader]
    timeout: float | None
    retries: int
    workers: int
    keep: bool
    fingerprint: str
    name: str
    deck: str = ""
    optional: tuple[str, ...] = ()
    rules: Rules = _NO_RULES
    executables: tuple[str, ...] = ()
    links: str = ""
    links_time: float = 0.0

    def __deepcopy__(self, memo: Any) -> Workshop:
        return self  # OpenTURNS copies a function's Python object with every wrapper

    def __call__(self, point: Sequence[float]) -> list[float]:
        point = [float(value) + 0.0 for value in point]
        if not all(map(math.isfinite, point)):
            raise FailedCallError(f"the point {point} is not finite")
        home, go = self._home(point), supervisor.stop_signal(self._stop_file)
        try:
            with _locked(home) as lock:
                return self._outputs(home, point, lock, go)
        except OSError as error:
            advice = f". {NO_FLOCK_ADVICE}" if error.errno in NO_FLOCK else ""
            raise SetupError(f"cannot use the work folder {self.root}: {error}{advice}") from error

    def last_folder(self, point: Sequence[float]) -> Path | None:
        home = self._home([float(value) + 0.0 for value in point])
        return folder if (folder := home / f"run-{_last_attempt(home)}").is_dir() else None

    def hashes(self) -> list[tuple[str, str]]:
        """Each template and copied file, with its SHA-256."""
        own = [
            (f"{name} (template)", hashlib.sha256(text).hexdigest())
            for name, text in self.templates.files.items()
        ]
        return own + file_hashes(self.copies, self.fingerprint + self.links)

    def stop(self) -> None:
        """Stop the calls under way, on any machine that sees the folder, and wait for them."""
        if not self.root.is_dir():
            return
        self._stop_file.write_text(uuid.uuid4().hex)
        deadline = time.monotonic() + _GRACE
        unfinished = [path.parent for path in self.root.glob("*/lock")]
        while (unfinished := list(filter(_is_locked, unfinished))) and time.monotonic() < deadline:
            time.sleep(0.05)

    @property
    def _stop_file(self) -> Path:
        return self.root / f"stop-{self.name}"

    def _home(self, point: list[float]) -> Path:
        """Named by the deck, so that other readers find the run; or as earlier releases did."""
        deck = self.deck or self.fingerprint
        *former, home = (
            self.root / hashlib.sha256(f"{key}{point}".encode()).hexdigest()[:20]
            for key in (self.fingerprint, deck, deck + self.links)
        )
        for each in filter(os.path.isdir, former):
            if not self.links or _made_at(each) >= self.links_time:
                return each
        return home

    def _outputs(self, home: Path, point: list[float], lock: IO[str], go: str) -> list[float]:
        number = _last_attempt(home)
        folder = home / f"run-{number}"
        outcome, remembered = _outcome(folder), self._remembered(home)
        if outcome is not None and outcome.keys() <= {"left", "seconds"}:
            # Its files are read again, as a reader may have been corrected.
            with suppress(Exception):
                return self._remember(home, folder, point, self._read(folder))
        if remembered is not None:
            return remembered
        # A run that ended while no study was there to read it is this call's first attempt.
        adopted = not _was_stopped(outcome) and not (folder / _FAILURE).exists()
        for attempt in range(self.retries + 1):
            if attempt or not adopted:
                number += 1
                self._run(folder := home / f"run-{number}", point, lock, go)
            try:
                values = self._read(folder)
            except Exception as error:
                cause = (
                    str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
                )
                (folder / _FAILURE).write_text(cause, encoding="utf-8")
            else:
                return self._remember(home, folder, point, values)
        raise FailedCallError(f"{cause}{FOLDER_KEPT}{folder}\n{_log_end(folder)}")

    def _remembered(self, home: Path) -> list[float] | None:
        for name in (self._memory, _FIRST_MEMORY):
            if (home / name).exists():
                return _row(json.loads((home / name).read_text())["outputs"])
        return None

    @property
    def _memory(self) -> str:
        return f"outputs-{self.fingerprint[:20]}.json"

    def _remember(
        self, home: Path, folder: Path, point: list[float], values: dict[str, Any]
    ) -> list[float]:
        inputs = dict(zip(self.templates.names, point, strict=True))
        record = {"inputs": inputs, "outputs": values}
        _write_whole(home / self._memory, json.dumps(record))
        if not (self.keep or context.current().keeps_folders):
            shutil.rmtree(folder, ignore_errors=True)
        return _row(values)

    def _run(self, folder: Path, point: list[float], lock: IO[str], go: str) -> None:
        with _slots.setdefault(self.name, threading.Semaphore(self.workers)):
            if supervisor.stop_signal(self._stop_file) != go:
                raise StoppedError(f"the run in {folder} was called off")
            self._prepare(folder, point)
            command = self.templates.command_at(point)
            order = {"command": command, "timeout": self.timeout, "stop_file": str(self._stop_file)}
            outputs = sorted(filter(None, set(map(file_of, self.readers.values()))))
            order |= {"go": go, "outputs": outputs}
            process = subprocess.Popen(
                [sys.executable, supervisor.__file__, json.dumps(order)],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[lock.fileno()],
                start_new_session=True,
            )
            try:
                process.wait()
            except BaseException:
                process.terminate()
                process.wait()
                raise
        if _was_stopped(outcome := _outcome(folder)):
            raise StoppedError(f"the run in {folder} was told to end")
        if outcome and "unfit" in outcome:
            (folder / _FAILURE).write_text(outcome["error"], encoding="utf-8")
            raise BrokenModelError(f"{outcome['error']}. This is not counted as a call")

    def _prepare(self, folder: Path, point: list[float]) -> None:
        self.templates.check_values(point)
        folder.mkdir()
        copy_to(folder, self.copies)
        self.templates.write(folder, point)
        for name in self.executables:
            (folder / name).chmod((folder / name).stat().st_mode | 0o111)
        freshness.record(folder)

    def _read(self, folder: Path) -> dict[str, Any]:
        outcome = _outcome(folder) or {}
        if "error" in outcome:
            raise ValueError(outcome["error"])
        if "left" in outcome:
            warnings.warn(f"the command left {outcome['left']} running, idle", stacklevel=1)
        return read_run(folder, self.readers, self.rules, self.optional, [*self.templates.files])


@contextmanager
def _locked(home: Path) -> Iterator[IO[str]]:
    import fcntl  # here, so that the rest of the package works on Windows

    home.mkdir(parents=True, exist_ok=True)
    with (home / "lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield lock


def _is_locked(home: Path) -> bool:
    import fcntl

    with (home / "lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _last_attempt(home: Path) -> int:
    return max((int(path.name[4:]) for path in home.glob("run-*[0-9]")), default=0)


def _made_at(home: Path) -> float:
    return min(path.stat().st_mtime for path in [home, *home.iterdir()])


def _outcome(folder: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads((folder / supervisor.OUTCOME).read_text()))
    except (OSError, ValueError):
        return None


def _row(outputs: dict[str, Any]) -> list[float]:
    return [
        each
        for value in outputs.values()
        for each in (value if isinstance(value, list) else [value])
    ]


def _was_stopped(outcome: dict[str, Any] | None) -> bool:
    """With no outcome, the supervisor itself was killed."""
    return outcome is None or "stopped" in outcome or tells_of_a_stop(outcome.get("error", ""))


def _write_whole(path: Path, text: str) -> None:
    part = path.with_suffix(".part")
    with part.open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    part.replace(path)


def _log_end(folder: Path) -> str:
    try:
        with (folder / supervisor.LOG).open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
            lines = decode(log.read()).splitlines()[-_LOG_LINES:]
    except OSError:
        lines = []
    return (
        "\n".join(["Its log ends with:", *(f"  | {line}" for line in lines)])
        if lines
        else "Its log is empty."
    )
