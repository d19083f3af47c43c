"""The journal: an append-only file of JSON lines. docs/journal.md gives the format."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import Timeout

from otgprel.runs.errors import NO_FLOCK, NO_FLOCK_ADVICE
from otgprel.runs.locks import Lock

FORMAT, VERSION = "otgprel journal", 3

Record = dict[str, Any]
_HEADER_START = json.dumps({"format": FORMAT})[:-1].encode()


class JournalError(RuntimeError):
    """The journal cannot be used: it is foreign, damaged, in use, or cannot be written."""


class Journal:
    """One file, which several processes may read and extend in turn.

    `identity` says which model the calls are of: the names of its "inputs" and "outputs", its
    "parameters", and some "landmarks" of the inputs' distribution, unless `any_laws` will do. If
    the file is of more outputs, `columns` says which of its `width` are ours.
    """

    def __init__(
        self, path: str | os.PathLike[str], identity: Record, any_laws: bool = False
    ) -> None:
        self.path = Path(path).resolve()
        if self.path.is_dir():
            raise JournalError(f"the journal {self.path} is a folder: give a file name")
        if not self.path.parent.is_dir():
            raise JournalError(f"the folder of the journal {self.path} does not exist")
        self._identity, self.parameters = identity, identity["parameters"]
        self._lock = Lock(self.path)
        self._offset = self._lines = 0
        self._any_laws, self.width = any_laws, len(identity["outputs"])
        self.columns: list[int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has a lock of its own."""
        state = {name: value for name, value in vars(self).items() if name != "_lock"}
        return Journal, (self.path, self._identity), state

    @contextmanager
    def locked(self, patience: float) -> Iterator[None]:
        """Be the only writer."""
        with ExitStack() as held:
            try:
                held.enter_context(self._lock.held(patience))
            except Timeout:
                raise JournalError(f"the journal {self.path} is in use by another writer") from None
            except OSError as error:
                if error.errno not in NO_FLOCK:
                    raise self._unwritable(error) from error
                advice = f"cannot lock the journal {self.path}. {NO_FLOCK_ADVICE}"
                raise JournalError(advice) from error
            yield

    def read_new(self) -> list[tuple[int, Record]]:
        """The records added since the last read or write, with their line numbers."""
        try:
            with self.path.open("rb") as file:
                if file.seek(0, os.SEEK_END) < self._offset:
                    raise JournalError(f"the journal {self.path} was cut while in use")
                file.seek(self._offset)
                content = file.read()
        except FileNotFoundError:
            if self._offset:
                raise JournalError(f"the journal {self.path} was removed while in use") from None
            content = b""
        except OSError as error:
            raise JournalError(f"cannot read the journal {self.path}: {error.strerror}") from error
        *lines, tail = content.split(b"\n")
        if (
            self._offset == 0
            and not lines
            and tail[: len(_HEADER_START)] != _HEADER_START[: len(tail)]
        ):
            raise JournalError(f"{self.path} is not an otgprel journal")
        records = [
            (number, self._parse(line, number))
            for number, line in enumerate(lines, self._lines + 1)
            if line.strip() or number == 1
        ]
        self._offset += len(content) - len(tail)
        self._lines += len(lines)
        if _is_whole(tail):  # only its line end was lost
            self._write(tail + b"\n")
            records.append((self._lines, self._parse(tail, self._lines)))
        if self._offset == 0:
            self.append({"format": FORMAT, "version": VERSION, **self._identity})
        return [(number, record) for number, record in records if number > 1]

    def append(self, record: Record) -> None:
        """Write one record through to the disk, over a torn line if there is one."""
        self._write(json.dumps(record, ensure_ascii=True, allow_nan=False).encode() + b"\n")

    def damaged(self, line: int, cause: str) -> JournalError:
        return JournalError(f"line {line} of the journal {self.path} is damaged: {cause}")

    def _write(self, line: bytes) -> None:
        if self._lock.is_lost:
            raise JournalError(f"the journal {self.path} was taken over by another writer")
        try:
            descriptor = os.open(
                self.path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666
            )
        except OSError as error:
            raise self._unwritable(error) from error
        try:
            os.lseek(descriptor, self._offset, os.SEEK_SET)
            written = 0
            while written < len(line):
                written += os.write(descriptor, line[written:])
            os.ftruncate(descriptor, self._offset + len(line))
            os.fsync(descriptor)
        except BaseException as error:  # Ctrl-C too: the caller will write this line again
            with suppress(OSError):
                os.ftruncate(descriptor, self._offset)
            if isinstance(error, OSError):
                raise self._unwritable(error) from error
            raise
        finally:
            os.close(descriptor)
        if self._offset == 0:
            _sync_folder(self.path.parent)
        self._offset += len(line)
        self._lines += 1

    def _parse(self, line: bytes, number: int) -> Record:
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if number == 1:
            self._check_header(record)
        if not isinstance(record, dict):
            raise self.damaged(number, "it is not a JSON object")
        return record

    def _check_header(self, header: Any) -> None:
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise JournalError(f"{self.path} is not an otgprel journal")
        if header.get("version") not in (1, 2, VERSION):
            raise JournalError(
                f"the journal {self.path} has format version {header.get('version')!r}, "
                f"and this otgprel reads up to version {VERSION}: upgrade otgprel"
            )
        self.parameters = header.get("parameters")
        for key in ("inputs", "outputs"):
            theirs, ours = header.get(key), self._identity[key]
            if key == "outputs" and theirs != ours and (columns := _places(ours, theirs)):
                self.columns, self.width = columns, len(header[key])
            elif theirs != ours:
                raise JournalError(
                    f"the journal {self.path} is for other {key}: {theirs}, not {ours}"
                )
        if not (self._any_laws or _close(header.get("landmarks"), self._identity["landmarks"])):
            raise JournalError(
                f"the journal {self.path} is for other inputs: their distribution differs. If only "
                "their laws were revised, use setJournal(path, acceptChangedLaws=True)"
            )

    def _unwritable(self, error: OSError) -> JournalError:
        return JournalError(f"cannot write the journal {self.path}: {error.strerror or error}")


def _places(names: list[str], among: Any) -> list[int] | None:
    """If each is once among more names."""
    is_list = isinstance(among, list) and all(isinstance(each, str) for each in among)
    places = {name: place for place, name in enumerate(among)} if is_list else {}
    has_all = is_list and len(places) == len(among) > len(set(names)) and set(names) <= set(places)
    return [places[name] for name in names] if has_all else None


def _is_whole(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


def _close(theirs: Any, ours: Any) -> bool:
    """Whether two tables agree to a millionth of each column's spread."""
    try:
        theirs, ours = np.array(theirs, dtype=float), np.array(ours, dtype=float)
    except (TypeError, ValueError):
        return False
    slack = 1e-6 * np.ptp(ours, axis=0) + 1e-12 * np.abs(ours)
    return bool(theirs.shape == ours.shape and np.all(np.abs(theirs - ours) <= slack))


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
