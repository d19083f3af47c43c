"""Every call of a study, in memory and in its journal."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from otgprel.arrays import Array
from otgprel.runs.calls import DESIGN, VOID, Call, key
from otgprel.runs.errors import tells_of_a_stop
from otgprel.runs.journal import Journal, JournalError, Record
from otgprel.runs.numbers import infinite_outputs, read_numbers, written

_PATIENCE = 10.0  # seconds; `ask` and `tell` hold the journal for much less


class CallLog:
    """The calls made, the points handed out, and where the method last started afresh."""

    def __init__(self, input_dimension: int, output_dimension: int) -> None:
        self._widths = input_dimension, output_dimension
        self.calls: list[Call] = []
        self.start, self.seed = 0, -1
        self.start_pending: list[Array] = []
        self.models: list[tuple[int, Record]] = []  # each with the calls made before it
        self.accepts_infinity = False
        self.journal: Journal | None = None
        self._answers: dict[bytes, Call] = {}
        self._asked: dict[bytes, Array] = {}
        self._unsaved: list[Record] = []

    def attach(self, journal: Journal, check: Callable[[CallLog], None]) -> None:
        """Load the journal, and add to it the calls that it lacks, unless `check` raises."""
        merged = CallLog(*self._widths)
        merged.journal, merged.accepts_infinity = journal, self.accepts_infinity
        with merged.exclusive():
            check(merged)
            if self.models:
                merged.mark_model(self.models[-1][1])
            for call in self.calls:
                known = merged.answer(call.point)
                if known is None or (known.outputs is None and call.outputs is not None):
                    merged.add(call)
        self.__dict__ = merged.__dict__

    def copy(self) -> CallLog:
        """It goes on by itself, with the same journal."""
        other = copy.copy(self)
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    @contextmanager
    def exclusive(self, patience: float = _PATIENCE) -> Iterator[None]:
        """Keep other processes from the journal, having caught up with what they wrote."""
        if self.journal is None:
            yield
            return
        with self.journal.locked(patience):
            for line, record in self.journal.read_new():
                try:
                    self._load(record)
                except (KeyError, TypeError, ValueError) as error:
                    raise self.journal.damaged(line, f"{type(error).__name__}: {error}") from None
            self._flush()
            yield

    def accept_infinity(self, accept: bool) -> None:
        self.accepts_infinity = accept
        now = {call: call.accepting_infinity(accept) for call in self.calls}
        self.calls = list(now.values())
        self._answers = {point: now[call] for point, call in self._answers.items()}

    def answer(self, point: Array) -> Call | None:
        return self._answers.get(key(point))

    def outstanding(self) -> list[Array]:
        """The points handed out by `ask` that nobody has answered."""
        return list(self._asked.values())

    def add(self, *calls: Call) -> None:
        """The caller holds the journal. The calls are kept even if it cannot be written."""
        for call in calls:
            self._remember(call)
        columns = self.journal.columns if self.journal else None
        self._save(*(_call_record(call, columns) for call in calls))

    def hand_out(self, points: Array) -> None:
        with self.exclusive():
            if new := [point for point in points if key(point) not in self._asked]:
                self._asked.update({key(point): point for point in new})
                self._save({"type": "ask", "points": [point.tolist() for point in new]})

    def mark_start(self, calls: int, seed: int) -> None:
        """Note that the method starts from the first `calls` calls, with this seed.

        The points that are outstanding now are part of that start.
        """
        if (calls, seed) != (self.start, self.seed):
            with self.exclusive():
                self.start, self.seed, self.start_pending = calls, seed, self.outstanding()
                pending = [point.tolist() for point in self.start_pending]
                record = {"type": "start", "calls": calls, "seed": seed}
                self._save(record | {"pending": pending} if pending else record)

    def mark_model(self, model: Record) -> None:
        """Note which model makes the calls from here on."""
        if not self.models or self.models[-1][1] != model:
            with self.exclusive():
                self.models.append((len(self.calls), model))
                self._save({"type": "model", "model": model})

    def note(self, record: Record) -> None:
        """For those who watch the study, which goes on even if this cannot be written."""
        with suppress(JournalError), self.exclusive():
            if self.journal is not None:
                self.journal.append(record)

    def _remember(self, call: Call) -> None:
        call = call.accepting_infinity(self.accepts_infinity)
        self.calls.append(call)
        if call.role != VOID:
            for point in (call.point, call.point if call.asked is None else call.asked):
                self._answers[key(point)] = call
                self._asked.pop(key(point), None)

    def _save(self, *records: Record) -> None:
        if self.journal is not None:
            self._unsaved.extend(records)
            self._flush()

    def _flush(self) -> None:
        """What a full disk refused stays queued, and goes with the next write."""
        while self._unsaved and self.journal is not None:
            try:
                self.journal.append(self._unsaved[0])
            except JournalError as error:
                held = [record for record in self._unsaved if record["type"] == "call"]
                note = f"; it is intact, and these calls are held in memory: {held}" if held else ""
                raise JournalError(f"{error}{note}") from error
            self._unsaved.pop(0)

    def _load(self, record: Record) -> None:
        inputs = self._widths[0]
        if record["type"] == "call":
            if (call := self._call_from(record)) is not None:
                self._remember(call)
                if tells_of_a_stop(call.error) and self.answer(call.point) is None:
                    self._asked[key(call.point)] = call.point
        elif record["type"] == "ask":
            points = [read_numbers(point, inputs) for point in record["points"]]
            self._asked.update({key(point): point for point in points})
        elif record["type"] == "start":
            self.start = min(int(record["calls"]), len(self.calls))
            self.seed = int(record["seed"])
            self.start_pending = [
                read_numbers(point, inputs) for point in record.get("pending", [])
            ]
        elif record["type"] == "model":
            self.models.append((len(self.calls), dict(record["model"])))
        elif record["type"] not in ("study", "state"):
            raise ValueError(f"unknown record type {record['type']!r}")

    def _call_from(self, record: Record) -> Call | None:
        """Of our outputs; None if the call was made for others."""
        assert self.journal is not None
        inputs, columns = self._widths[0], self.journal.columns or range(self.journal.width)
        theirs = record.get("columns", range(self.journal.width))
        places = {column: place for place, column in enumerate(theirs)}
        if not all(column in places for column in columns):
            self._asked.pop(key(read_numbers(record.get("asked", record["x"]), inputs)), None)
            return None
        ours, error = [places[column] for column in columns], str(record.get("error", ""))
        infinite = infinite_outputs(error, len(theirs))
        parts = read_numbers(record["parts"], len(record["parts"])) if "parts" in record else None
        gradient = _gradient(record["gradient"], inputs) if "gradient" in record else None
        return Call(
            read_numbers(record["x"], inputs),
            None if "error" in record else read_numbers(record["y"], len(theirs))[ours],
            error,
            VOID if tells_of_a_stop(error) else str(record.get("role", DESIGN)),
            read_numbers(record["asked"], inputs) if "asked" in record else None,
            None if infinite is None else infinite[ours],
            parts,
            gradient
            if gradient is None or parts is not None
            else gradient.reshape(len(theirs), inputs)[ours],
            str(record.get("folding", "")),
        )


def _call_record(call: Call, columns: list[int] | None) -> Record:
    record: Record = {"type": "call", "x": call.point.tolist()}
    record |= {"columns": columns} if columns else {}
    record |= {"folding": call.folding} if call.folding else {}
    record |= (
        {"error": call.error}
        if call.outputs is None or call.error
        else {"y": written(call.outputs)}
    )
    if call.role != DESIGN:
        record["role"] = call.role
    if call.seconds is not None:
        record["seconds"] = float(f"{call.seconds:.4g}")
    if call.asked is not None:
        record["asked"] = call.asked.tolist()
    if call.parts is not None:
        record["parts"] = call.parts.tolist()
    if call.gradient is not None:
        record["gradient"] = [
            None if np.isnan(row).any() else written(row) for row in call.gradient
        ]
    return record


def _gradient(rows: list[Any], inputs: int) -> Array:
    table = [np.full(inputs, np.nan) if row is None else read_numbers(row, inputs) for row in rows]
    return np.reshape(table, (len(rows), inputs))
