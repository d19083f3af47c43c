"""A solver's outputs, read from its folder by a pattern, a column or a callable."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import Array
from otgprel.coupling import context
from otgprel.coupling.templates import check_inside
from otgprel.files.columns import read_columns
from otgprel.files.numbers import decimal_mark, infinity, parse_number
from otgprel.files.patterns import Found, Pattern, is_title
from otgprel.files.text import decode

# A pattern or a callable for a number. With a length, those or a column for a vector. With a
# grid, two columns or a callable for a history.
Reader = tuple[Any, ...] | Callable[[Path], Any]

_ROUNDING = 1e-5  # of a history's span: its ends are printed with few digits


def length_of(reader: Reader) -> int | None:
    """The length of a vector; None for a number."""
    if callable(reader) or isinstance(reader[-1], str):
        return None
    return len(reader[-1]) if isinstance(reader[-1], tuple) else int(reader[-1])


def file_of(reader: Reader) -> str | None:
    """None for a callable, which may read any."""
    return None if callable(reader) or callable(reader[0]) else Path(reader[0]).as_posix()


def checked_reader(name: str, reader: Any) -> Reader:
    if callable(reader):
        return reader
    is_row = isinstance(reader, Sequence) and not isinstance(reader, str) and len(reader) > 1
    is_number = is_row and len(reader) == 2 and isinstance(reader[1], str)
    if not (is_number or (is_row and len(reader) == (2 if callable(reader[0]) else 3))):
        raise TypeError(
            f"output {name!r} must be a (file name, pattern) pair or a callable; for a vector, "
            "(file name, pattern or column, length) or (callable, length); for a history, "
            "(file name, (time column, value column), times) or (callable, times)"
        )
    is_history = not (is_number or isinstance(reader[-1], Real | str))
    if is_history:
        reader = (*reader[:-1], _checked_grid(name, reader[-1]))
    elif not is_number:
        checks.whole_number(f"the length of output {name!r}", reader[-1], most=checks.MOST_OUTPUTS)
    if callable(reader[0]):
        return tuple(reader)
    check_inside(reader[0])
    where = reader[1]
    if is_history and (isinstance(where, str) or np.shape(where) != (2,)):
        raise TypeError(f"output {name!r} has times, so it needs a (time column, value column)")
    for column in where if is_history else [where]:
        if not isinstance(column, str):
            checks.whole_number(f"the column of output {name!r}", column, least=0)
    if is_history and isinstance(where[0], str) != isinstance(where[1], str):
        raise TypeError(f"the columns of output {name!r} must be two titles, or two indices")
    if isinstance(where, str) and (is_number or not is_title(where)):
        _check_pattern(name, where)
    return tuple(reader)


def read_output(reader: Reader, folder: Path, mark: str | None = None) -> float | list[float]:
    """One output of a finished call. `mark` is the decimal mark, if the user gave it."""
    if callable(reader):
        return _number(str(reader(folder)).strip(), mark=None)
    if callable(reader[0]):
        found = reader[0](folder)
        if isinstance(reader[1], tuple):
            return _on_grid(*_history(found), reader[1])
        return _sized([_number(str(each), mark=None) for each in np.ravel(found)], reader[1])
    name, where = reader[:2]
    if not (folder / name).is_file():
        raise ValueError(f"the solver wrote no file {name}")
    text = decode((folder / name).read_bytes())
    try:
        if len(reader) == 2:
            return _last(where, text, mark)
        if isinstance(reader[2], tuple):
            times, values = _columns(text, where, mark)
            return _on_grid(np.array(times), np.array(values), reader[2])
        if isinstance(where, str) and not is_title(where):
            matches = Pattern(where, mark or ".").every(text, reader[2])
            return _sized(_numbers(matches, mark), reader[2])
        return _sized(_columns(text, [where], mark)[0], reader[2])
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def places_of(reader: Reader, folder: Path, mark: str | None) -> list[Found]:
    """Where each of its values stands in its file; for a history, the row at or after each time."""
    if callable(reader) or callable(reader[0]):
        return []
    where, text = reader[1], decode((folder / reader[0]).read_bytes())
    if len(reader) == 2:
        return list(filter(None, [Pattern(where, mark or ".").last(text)]))
    if isinstance(reader[2], tuple):
        (times, values), mark = _cells(text, where, mark)
        rows = np.searchsorted(_numbers(times, mark), reader[2])
        return [values[min(row, len(values) - 1)] for row in rows]
    if isinstance(where, str) and not is_title(where):
        return Pattern(where, mark or ".").every(text, reader[2])
    return _cells(text, [where], mark)[0][0]


def _check_pattern(name: str, pattern: str) -> None:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise ValueError(f"the pattern of output {name!r} is not valid: {error}") from None
    if groups != 1:
        raise ValueError(f"the pattern of output {name!r} must have one group, around the number")


def _checked_grid(name: str, grid: Any) -> tuple[float, ...]:
    times = checks.table(f"the times of output {name!r}", _vertices(grid), 1).ravel()
    checks.whole_number(f"the count of times of {name!r}", len(times), most=checks.MOST_OUTPUTS)
    return tuple(times.tolist())


def _vertices(grid: Any) -> Any:
    return grid.getVertices() if hasattr(grid, "getVertices") else grid


def _last(pattern: str, text: str, mark: str | None) -> float:
    if (found := Pattern(pattern, mark or ".").last(text)) is None:
        raise ValueError(f"there is no match for {pattern!r}")
    return _numbers([found], mark)[0]


def _columns(text: str, wanted: Sequence[int | str], mark: str | None) -> list[list[float]]:
    columns, mark = _cells(text, wanted, mark)
    return [_numbers(column, mark) for column in columns]


def _cells(
    text: str, wanted: Sequence[int | str], mark: str | None
) -> tuple[list[list[Found]], str]:
    table, mark = read_columns(text, wanted, mark)
    rows, lines = list(zip(table.lines, table.rows, strict=True)), text.split("\n")
    return [
        [Found(row[index], line, lines[line - 1][:200].strip()) for line, row in rows]
        for index in range(len(wanted))
    ], mark


def _numbers(found: list[Found], mark: str | None) -> list[float]:
    mark, numbers = mark or decimal_mark((each.line, each.text) for each in found), []
    for each in found:
        try:
            numbers.append(_number(each.text, mark))
        except ValueError as error:
            raise ValueError(f"line {each.line}, {each.context!r}: {error}") from None
    return numbers


def _number(text: str, mark: str | None) -> float:
    if (infinite := infinity(text)) is None:
        return parse_number(text, mark or decimal_mark([(1, text)]))
    if context.current().accepts_infinity:
        return infinite
    raise ValueError(
        f"{text!r} is not a finite number; setAcceptInfinity(True) takes it as a value"
    )


def _sized(values: list[float], length: int) -> list[float]:
    if len(values) != length:
        raise ValueError(f"it has {len(values)} values, and {length} were expected")
    return values


def _history(found: Any) -> tuple[Array, Array]:
    if len(found) != 2 or np.size(found[0]) != np.size(found[1]):
        raise ValueError("the reader of a history must return its times, and as many values")
    times, values = (np.array(each, dtype=float).ravel() for each in found)
    return times, values


def _on_grid(times: Array, values: Array, grid: tuple[float, ...]) -> list[float]:
    """By straight lines. A history that stops short is that of a solver which gave up."""
    if not (len(times) and np.isfinite(times).all() and np.isfinite(values).all()):
        raise ValueError("the history is empty, or holds a number that is not finite")
    if (back := np.flatnonzero(np.diff(times) < 0.0)).size:
        raise ValueError(f"the history goes back in time, after {times[back[0]]:g}")
    slack = _ROUNDING * (times[-1] - times[0])
    if min(grid) < times[0] - slack or max(grid) > times[-1] + slack:
        raise ValueError(
            f"the history runs from {times[0]:g} to {times[-1]:g}, and does not cover the times "
            f"from {min(grid):g} to {max(grid):g}"
        )
    return list(np.interp(grid, times, values).tolist())
