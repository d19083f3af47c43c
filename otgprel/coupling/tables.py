"""Reading a table of earlier runs, as spreadsheets and people save it."""

from __future__ import annotations

import csv
import os
import re
import shlex
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, named_sample
from otgprel.coupling.text import decode, parse_number
from otgprel.coupling.workbooks import sheet_lines

MOST_BYTES = 20_000_000
_HEADER_LINES = 200
_SEPARATORS = ("\t", ";", ",", "|", " ")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
_NO_VALUE = re.compile(r"([-+]?inf(?:inity)?)|[-+]?nan|#?n/?a|", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{decimal}]\d*)?"
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"


def readRuns(
    path: str | os.PathLike[str],
    inputNames: Sequence[str],
    outputNames: Sequence[str],
    *,
    decimalMark: str | None = None,
) -> tuple[ot.Sample, ot.Sample]:
    r"""Read the input and output samples of earlier runs from a text table or a workbook.

    The header is the first line that holds all the names, in any order and letter case, with or
    without a unit in brackets. Other columns, titles, empty rows and ``#`` comments are passed
    over. The separator, the encoding and the decimal mark are detected. Files are limited to 20 MB.

    Parameters
    ----------
    path : path
        The file: columns separated by commas, semicolons, tabs or spaces; or the first sheet of an
        xlsx workbook, which needs ``otgprel[xlsx]``.
    inputNames, outputNames : sequence of str
        The columns to read, in the order wanted.
    decimalMark : {".", ","}, optional
        Only needed where the file leaves it open, as when every number looks like ``1,234``.

    Returns
    -------
    inputSample, outputSample : :class:`openturns.Sample`
        Ready for ``setInitialDesign`` or ``tell``. An output that is empty or NaN is a run that
        failed, and is given as NaN.

    Raises
    ------
    ValueError
        With the line and the cause, if the file is ambiguous or a value is not a number.

    Examples
    --------
    >>> import pathlib, tempfile, otgprel
    >>> path = pathlib.Path(tempfile.mkdtemp(), "runs.csv")
    >>> _ = path.write_text("March runs\n\nStress (MPa);load\n210,5;1,25\n")
    >>> inputs, outputs = otgprel.readRuns(path, ["Load"], ["stress"])
    >>> inputs[0, 0], outputs[0, 0]
    (1.25, 210.5)
    """
    inputs, outputs = (
        checks.names("inputNames", inputNames),
        checks.names("outputNames", outputNames),
    )
    names = checks.names("inputNames and outputNames", inputs + outputs)
    if decimalMark is not None:
        checks.one_of("decimalMark", decimalMark, (".", ","))
    try:
        lines, mark = _lines(Path(path))
        layout = _find_header(lines, names)
        values = _numbers(list(_cells(lines, layout)), names, len(inputs), mark or decimalMark)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    return named_sample(values[:, : len(inputs)], inputs), named_sample(
        values[:, len(inputs) :], outputs
    )


@dataclass(frozen=True)
class _Layout:
    line: int  # of the header, from zero
    separator: str
    header: list[str]
    columns: list[int]


def _lines(path: Path) -> tuple[list[str], str | None]:
    """With the decimal mark, if the kind of file settles it."""
    with path.open("rb") as file:
        content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise ValueError(f"the file is larger than the limit of {MOST_BYTES // 10**6} MB")
    if content.startswith(b"PK\x03\x04") and b"xl/" in content:
        return sheet_lines(content), "."
    text = decode(content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or "\0" in text:
        raise ValueError("this is not a text file or an xlsx workbook: save the sheet as CSV")
    return text.replace("\ufeff", "").rstrip("\x1a").split("\n"), None


def _split(line: str, separator: str) -> list[str]:
    if separator != " ":
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return [field.strip() for field in fields]
    try:
        return shlex.split(line) if '"' in line else line.split()
    except ValueError:
        return line.split()


def _matches(names: list[str], header: list[str]) -> list[list[int]]:
    """The columns of each name, by the strictest spelling that finds any."""

    def folded(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().strip("'").split())

    exact, loose, unitless = (defaultdict[str, list[int]](list) for _ in range(3))
    for index, title in enumerate(header):
        exact[title].append(index)
        loose[folded(title)].append(index)
        unitless[folded(_UNIT.sub("", title))].append(index)
    return [exact.get(name) or loose.get(folded(name)) or unitless[folded(name)] for name in names]


def _find_header(lines: list[str], names: list[str]) -> _Layout:
    closest: tuple[list[str], int, list[str]] = (names, 0, [])
    for number, line in enumerate(lines[:_HEADER_LINES]):
        for separator in _SEPARATORS:
            header = _split(line.lstrip("#").lstrip(" ")[:2_000_000], separator)
            if separator == " ":  # a unit is part of the title before it
                header = [title for title in header if not _UNIT.fullmatch(title)]
            found = _matches(names, header)
            missing = [name for name, columns in zip(names, found, strict=True) if not columns]
            layout = _Layout(
                number, separator, header, [columns[0] for columns in found if columns]
            )
            if missing:
                closest = min(closest, (missing, number, header), key=lambda trial: len(trial[0]))
            elif not _is_title(lines, layout, names):
                uses = Counter(layout.columns)
                for name, columns in zip(names, found, strict=True):
                    if len(columns) > 1 or uses[columns[0]] > 1:
                        raise ValueError(
                            f"line {number + 1}: it is ambiguous which column is {name!r}"
                        )
                return layout
    missing, number, header = closest
    if not header:
        raise ValueError(
            f"none of the first {_HEADER_LINES} lines is a header with the columns {names}"
        )
    raise ValueError(f"line {number + 1}: the header lacks {missing}; its columns are {header}")


def _is_title(lines: list[str], layout: _Layout, names: list[str]) -> bool:
    """A sentence can hold all the names too, but then the true header comes before any number."""
    for line in lines[layout.line + 1 : layout.line + _HEADER_LINES]:
        for separator in _SEPARATORS:
            fields = _split(line.lstrip("#"), separator)
            if len(fields) >= len(names) and all(_matches(names, fields)):
                return True
        if re.match(r"[\s\"+.,;-]*\d[\d.,eE+-]*[\s\",;|]+[\"+.-]*\d", line):
            return False
    return False


def _cells(lines: list[str], layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    """The wanted fields of each row of data, with its line number."""
    width, started = len(layout.header), False
    for number, fields in _rows(lines, layout):
        if (
            not any(fields)
            or fields == layout.header
            or all(set(field) <= set("-=") for field in fields)
        ):
            continue
        if not started and all(_UNIT.fullmatch(field) or not field for field in fields):
            continue  # a row of units
        started = True
        too_short = len(fields) < (
            width if layout.separator == " " else len(_trimmed(layout.header))
        )
        if too_short or any(fields[len(_trimmed(layout.header)) :]):
            hint = "; decimal commas need another separator, or quotes" * (
                layout.separator == "," and not too_short
            )
            raise ValueError(
                f"line {number}: it has {len(fields)} fields, and the header has {width}{hint}"
            )
        yield number, [fields[column] for column in layout.columns]


def _rows(lines: list[str], layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    first = layout.line + 1
    # "#N/A" and its kin are a spreadsheet's errors, not comments.
    body = [
        "" if re.match(r"\s*#(?![A-Z/0]+[!?]|N/A|#+\s*[;,\t])", line) else line
        for line in lines[first:]
    ]
    if layout.separator == " ":
        yield from ((number, _split(line, " ")) for number, line in enumerate(body, first + 1))
        return
    reader = csv.reader(body, delimiter=layout.separator, skipinitialspace=True, strict=False)
    for fields in reader:  # a quoted remark may span lines
        yield first + reader.line_num, [field.strip() for field in fields]


def _trimmed(header: list[str]) -> list[str]:
    """Without the empty titles that a separator at the end of each line makes."""
    return header[: max(index for index, title in enumerate(header) if title) + 1]


def _numbers(
    rows: list[tuple[int, list[str]]], names: list[str], inputs: int, mark: str | None
) -> Array:
    if not rows:
        raise ValueError("there is no row of numbers under the header")
    mark = mark or _decimal_mark(rows)
    group = "," if mark == "." else "."
    grouped = re.compile(_GROUPED.format(group=group + _SPACES, decimal=mark))
    values = np.empty((len(rows), len(names)))
    for row, (number, cells) in zip(values, rows, strict=True):
        for index, cell in enumerate(cells):
            if index >= inputs and (special := _NO_VALUE.fullmatch(cell)):
                row[index] = float(special[1] or "nan")
                continue
            text = re.sub(f"[{group}{_SPACES}]", "", cell) if grouped.fullmatch(cell) else cell
            try:
                if group in text:
                    raise ValueError
                row[index] = parse_number(text.replace(",", "."))
            except ValueError:
                cause = (
                    f"{cell!r} is not a finite number with the decimal mark {mark!r}"
                    if cell
                    else "it is empty"
                )
                raise ValueError(f"line {number}, column {names[index]!r}: {cause}") from None
    return values


def _decimal_mark(rows: list[tuple[int, list[str]]]) -> str:
    """The mark of the first number that shows it: in 1,234 the comma could group thousands."""
    doubtful: dict[str, tuple[int, str]] = {}
    for number, cells in rows:
        for cell in cells:
            marks = re.findall(r"[.,]", cell)
            if _MAYBE_THOUSANDS.fullmatch(cell):
                doubtful.setdefault(marks[0], (number, cell))
            elif marks and marks.count(marks[-1]) == 1 and re.search(r"\d", cell):
                return str(marks[-1])
    if "," in doubtful:
        number, cell = doubtful[","]
        raise ValueError(
            f"line {number}: {cell!r} is ambiguous, as its comma may be a decimal mark or group "
            "thousands: pass decimalMark=',' or decimalMark='.'"
        )
    return "."
