"""Rows that look like runs and are not: statistics of the others, and second headers."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

import numpy as np

from otgprel.arrays import Array
from otgprel.files.cells import split
from otgprel.files.numbers import is_number, parse_number
from otgprel.files.table import Header, Line, Table, table_under

# A run may be named as the first are, after the values of its inputs.
_EXTREMES = r"mean|average|avg|median|m[ae]diane|moyenne|mittel(?:wert)?|min(?:imum)?|max(?:imum)?"
_OTHERS = (
    r"(?:sub|grand|sous)?\W*total|sum|somme|summe|gesamt|count|var(?:iance)?|cov|cv|\d+ ?%"
    r"|std|sd|sigma|st(?:d|andard)?\W*(?:dev|err)\w*(?:\.[ps])?|[ée]cart\W*type|standardabw\w*"
)
_STATISTIC = re.compile(rf"(?:({_EXTREMES})|{_OTHERS})(?: values?|s)?[.:= ]*", re.IGNORECASE)
_SUBTITLE = re.compile(r"(?:comp(?:onent|osante)?|unit|type|column|channel)s?:?", re.IGNORECASE)
_FEWEST_RUNS, _MOST_UNLABELLED = 3, 4


def is_statistic(label: str) -> bool:
    return bool(_STATISTIC.fullmatch(label))


def without_summaries(header: Header, lines: Sequence[Line], columns: list[int]) -> Table:
    """The table of the runs. Where only its values give a row away, the user is warned."""
    cells = {line: split(line[1], header.separator) for line in lines}
    labelled = [line for line in lines if _label(cells[line])]
    if len(labelled) == len(lines):
        labelled = []
    table = table_under(header, [line for line in lines if line not in labelled])
    runs = _values(table.rows, columns)
    named = [line for line in labelled if _may_be_a_run(cells[line], table, columns, runs)]
    if named:
        table = table_under(header, [x for x in lines if x in named or x not in labelled])
        runs = _values(table.rows, columns)
    first, last = int(_is_numbering(table, columns, runs)), len(runs)
    for count in range(1, min(_MOST_UNLABELLED, len(runs) - _FEWEST_RUNS) + 1):
        if all(_sums_up(runs[first:-count], row, extremes=False) for row in runs[-count:]):
            last = len(runs) - count
    for line in table.lines[:first] + table.lines[last:]:
        warnings.warn(
            f"line {line} is left out, as it numbers the columns or sums up the other rows",
            stacklevel=3,
        )
    return Table(table.lines[first:last], table.rows[first:last])


def _label(row: list[str]) -> str:
    """A leading word that names a statistic or a second header."""
    first = next(filter(None, row), "")
    return first if is_statistic(first) or _SUBTITLE.fullmatch(first) else ""


def _may_be_a_run(row: list[str], table: Table, columns: list[int], runs: Array) -> bool:
    """Such as "max" among runs that all have names, unless it is their maximum."""
    label = _label(row)
    statistic, place = _STATISTIC.fullmatch(label), row.index(label)
    if not (statistic and statistic[1]) or place in columns or len(row) <= max(columns):
        return False
    are_named = all(other[place] and not is_number(other[place]) for other in table.rows)
    return are_named and not _sums_up(runs, _values([row], columns)[0], extremes=True)


def _is_numbering(table: Table, columns: list[int], runs: Array) -> bool:
    """Whether the first row has a word where the runs have their numbers, and counts or repeats."""
    if len(runs) < _FEWEST_RUNS or table.rows[0][0][:1].isdigit() or 0 in columns:
        return False
    steps = set(np.diff(runs[0, np.argsort(columns)]).tolist())
    is_counting = runs[0, np.argmin(columns)] in (0.0, 1.0, 2.0) and steps in ({0.0}, {1.0})
    return is_counting and all(row[0].isdigit() for row in table.rows[1:])


def _sums_up(runs: Array, row: Array, extremes: bool) -> bool:
    """Whether the row is one statistic of every column, to the digits that a file may keep."""
    runs = runs[~np.isnan(runs).any(axis=1)]
    if len(runs) < 2 or np.abs(runs).max() > 1e150 or not np.ptp(runs, axis=0).any():
        return False
    spread = runs.std(axis=0)
    found = [runs.mean(axis=0), runs.sum(axis=0), spread, runs.std(axis=0, ddof=1)]
    if extremes:
        found += [runs.min(axis=0), runs.max(axis=0), np.median(runs, axis=0)]
    slack = (0.05 if extremes else 1e-4) * spread
    return any(bool(np.all(np.abs(row - each) <= slack)) for each in found)


def _values(rows: list[list[str]], columns: list[int]) -> Array:
    def value(cell: str) -> float:
        try:
            return parse_number(cell, "," if cell.rfind(",") > cell.rfind(".") else ".")
        except ValueError:
            return np.nan

    return np.array([[value(row[column]) for column in columns] for row in rows])
