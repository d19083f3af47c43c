"""A journal as it stands, read without its lock and without a model to check it against."""

from __future__ import annotations

import json
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from otgprel.runs.errors import cause_and_folder, tells_of_a_stop
from otgprel.runs.journal import FORMAT, VERSION, JournalError, Record
from otgprel.runs.numbers import infinite_outputs, read_numbers

_LONGEST_HEADER = 50_000_000
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Run:
    """Outputs that it lacks are NaN. A void run was paid for and tells nothing."""

    number: int
    point: list[float]
    outputs: list[float]
    cause: str
    folder: str
    seconds: float | None
    is_void: bool


@dataclass
class Journalled:
    """`states` are the study's own notes of how it stood, and `account` its last description."""

    path: Path
    version: int
    input_names: list[str]
    output_names: list[str]
    runs: list[Run] = field(default_factory=list)
    pending: dict[tuple[float, ...], None] = field(default_factory=dict)
    states: list[Record] = field(default_factory=list)
    account: Record = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    @property
    def finished(self) -> list[Run]:
        """The last run at each point, with the outputs of earlier ones where it has none."""
        last: dict[tuple[float, ...], Run] = {}
        for run in self.runs:
            earlier = last.get(key := tuple(run.point))
            if earlier and not run.cause:
                run.outputs[:] = np.where(
                    np.isnan(run.outputs), earlier.outputs, run.outputs
                ).tolist()
            if not run.is_void:
                last[key] = run
        return list(last.values())

    def add(self, record: Record) -> None:
        width = len(self.input_names)
        if record["type"] == "call":
            self._add_run(record)
        elif record["type"] == "ask":
            self.pending |= dict.fromkeys(
                tuple(read_numbers(x, width).tolist()) for x in record["points"]
            )
        elif record["type"] == "study":
            self.account, self.states = (
                dict(record["study"]),
                self.states if self._is_same(record) else [],
            )
        elif record["type"] == "state":
            self.states.append(_checked_state(record))
        elif record["type"] not in ("start", "model"):
            raise ValueError(f"unknown record type {record['type']!r}")

    def _is_same(self, record: Record) -> bool:
        return all(
            self.account.get(key) == record["study"].get(key)
            for key in ("question", "criterion", "inputs")
        )

    def _add_run(self, record: Record) -> None:
        point = read_numbers(record["x"], len(self.input_names)).tolist()
        columns, error = (
            list(record.get("columns", range(len(self.output_names)))),
            str(record.get("error", "")),
        )
        outputs = np.full(len(self.output_names), np.nan)
        own = (
            infinite_outputs(error, len(columns))
            if error
            else read_numbers(record["y"], len(columns))
        )
        outputs[columns] = np.nan if own is None else own
        is_void = record.get("role") == "void" or tells_of_a_stop(error)
        seconds = float(record["seconds"]) if "seconds" in record else None
        cause, folder = cause_and_folder(error)
        self.runs.append(
            Run(len(self.runs) + 1, point, outputs.tolist(), cause, folder, seconds, is_void)
        )
        if not is_void:
            for each in (point, record.get("asked", point)):
                self.pending.pop(tuple(each), None)


def read(path: Path) -> Journalled:
    try:
        with path.open("rb") as file:
            journal = _from_header(path, file.readline(_LONGEST_HEADER))
            *lines, tail = file.read().split(b"\n")
    except OSError as error:
        raise JournalError(f"cannot read {path}: {error.strerror}") from None
    for number, line in enumerate([*lines, tail], 2):
        try:
            if line.strip():
                journal.add(json.loads(line))
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
            is_last = number == len(lines) + 2
            fault = "is cut short, or is being written" if is_last else "is damaged"
            journal.remarks.append(f"Line {number} {fault}, and is left out.")
    return journal


def printable(text: Any) -> str:
    """A solver's message may hold what would drive a terminal."""
    return _CONTROL.sub("?", str(text))


def _from_header(path: Path, line: bytes) -> Journalled:
    try:
        header = json.loads(line)
        names = [list(map(str, header[key])) for key in ("inputs", "outputs")]
        is_ours = header["format"] == FORMAT
    except (ValueError, KeyError, TypeError, RecursionError):
        is_ours = False
    if not is_ours:
        raise JournalError(f"{path} is not an otgprel journal")
    if (version := header.get("version")) not in range(1, VERSION + 1):
        raise JournalError(
            f"the journal {path} has format version {version!r}, and this otgprel reads up to "
            f"version {VERSION}: upgrade otgprel"
        )
    return Journalled(path, version, names[0], names[1])


def _checked_state(record: Record) -> Record:
    numbers = [math.nan if each is None else float(each) for each in record.get("estimate", [])]
    if len(numbers) not in (0, 3) or not isinstance(record["state"], str):
        raise ValueError
    return record | {
        "estimate": numbers,
        "time": float(record["time"]),
        "calls": int(record["calls"]),
    }
