"""Reading a table of earlier runs, as spreadsheets and people save it."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, named_sample
from otgprel.files.cells import BLANKS, split
from otgprel.files.numbers import MARKS, NOT_FINITE, infinity, parse_number
from otgprel.files.summaries import without_summaries
from otgprel.files.table import Header, Line, Table, as_header, is_comment, is_rule
from otgprel.files.text import decode
from otgprel.files.workbooks import sheet_lines

MOST_BYTES = 20_000_000
_HEADER_LINES = 200
_NO_VALUE = re.compile(r"#?n/?a|null|none|[-\N{EN DASH}\N{EM DASH}]*", re.IGNORECASE)
_FIGURE = re.compile(r"(?<![\w^/(\[*.-])[-+]?[.,]?\d(?!\d*[/^])")  # not as in mm2, 1/s or K8


def readRuns(
    path: str | os.PathLike[str],
    inputNames: Sequence[str],
    outputNames: Sequence[str],
    *,
    decimalMark: str | None = None,
) -> tuple[ot.Sample, ot.Sample]:
    r"""Read the input and output samples of earlier runs from a text table or a workbook.

    The header is the first line that holds all the names, in any order and letter case, with or
    without a unit in brackets. Other columns, titles, rows of units or of statistics, and comments
    are passed over. The separator, the encoding and the decimal mark are detected. Files are
    limited to 20 MB.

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
        Ready for ``setInitialDesign`` or ``tell``. An output that is empty, a dash or NaN is a run
        that failed, and is given as NaN.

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
        checks.one_of("decimalMark", decimalMark, MARKS)
    try:
        texts, mark = _lines(Path(path))
        lines = list(enumerate(texts, 1))
        header = _find_header(lines, names)
        columns, rows = header.columns(names), list(_rows(lines, header))
        while rows and _is_subtitle(rows[0][1], header, columns[: len(inputs)]):
            del rows[0]
        if not rows:
            raise ValueError("there is no row of numbers under the header")
        table = without_summaries(header, rows, columns)
        values = _numbers(table, columns, names, len(inputs), mark or decimalMark)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    return named_sample(values[:, : len(inputs)], inputs), named_sample(
        values[:, len(inputs) :], outputs
    )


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


def _find_header(lines: list[Line], names: list[str]) -> Header:
    """A sentence can hold all the names too, but then the true header comes before any number."""
    best = None
    for line in lines[:_HEADER_LINES]:
        is_whole = best is not None and not best.lacking(names)
        if is_whole and re.match(r"[\s\"+.,;-]*\d[\d.,eE+-]*[\s\",;|]+[\"+.-]*\d", line[1]):
            break
        header = as_header(line, names)
        lacks = len(header.lacking(names))
        is_repeated = best is not None and header.titles == best.titles
        if lacks < len(best.lacking(names) if best else names) or not (lacks or is_repeated):
            best = header
    if best is None:
        raise ValueError(
            f"none of the first {_HEADER_LINES} lines is a header with the columns {names}"
        )
    if missing := best.lacking(names):
        raise ValueError(
            f"line {best.line[0]}: the header lacks {missing}; its columns are {best.titles}"
        )
    return best


def _rows(lines: list[Line], header: Header) -> Iterator[Line]:
    """Those under the header. A quoted remark may span lines."""
    body = lines[header.line[0] :]
    if header.separator != BLANKS:
        texts = ["" if is_comment(text) else text for _, text in body]
        reader = csv.reader(texts, delimiter=header.separator, skipinitialspace=True)
        ends = [reader.line_num for _ in reader]
        spans = zip([0, *ends], ends, strict=False)
        body = [(body[start][0], " ".join(texts[start:end])) for start, end in spans]
    for number, text in body:
        is_empty = is_rule(text.replace('""', "")) or is_comment(text)
        if not is_empty and text.split() != header.line[1].split():
            yield number, text


def _is_subtitle(text: str, header: Header, inputs: list[int]) -> bool:
    """A row of units or of types has no number, but for the unit 1, and an input is a word."""
    cells = split(text, header.separator)
    words = [cells[index] for index in inputs if index < len(cells)] or cells
    is_worded = any(not (_NO_VALUE.fullmatch(each) or each == "1") for each in words)
    figures = [cell for cell in cells if _FIGURE.match(cell)]
    return not figures or (is_worded and set(figures) == {"1"})


def _numbers(
    table: Table, columns: list[int], names: list[str], inputs: int, mark: str | None
) -> Array:
    mark, values = mark or table.mark(columns), np.empty((len(table.rows), len(names)))
    for numbers, line, row in zip(values, table.lines, table.rows, strict=True):
        for index, cell in enumerate(row[column] for column in columns):
            if index >= inputs and (_NO_VALUE.fullmatch(cell) or NOT_FINITE.fullmatch(cell)):
                numbers[index] = infinity(cell) or np.nan
                continue
            try:
                numbers[index] = parse_number(cell, mark)
            except ValueError as error:
                cause = error if cell else "it is empty"
                raise ValueError(f"line {line}, column {names[index]!r}: {cause}") from None
    return values
