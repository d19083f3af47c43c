"""An xlsx workbook as lines of text."""

from __future__ import annotations

import csv
import io
import zipfile
from typing import Any

_MOST_UNPACKED_BYTES = 200_000_000


def sheet_lines(content: bytes) -> list[str]:
    """The first sheet, with tabs between its cells, and one line a row."""
    try:
        import openpyxl
    except ImportError:
        raise ValueError("reading a workbook needs `pip install otgprel[xlsx]`") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to over {_MOST_UNPACKED_BYTES // 10**6} MB")
        values, formulas = (_cells(openpyxl, content, computed) for computed in (True, False))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"the workbook cannot be read: {error}") from None
    cells = formulas | values  # a formula that was never computed has no value, yet is not empty
    height, width = (max((place[axis] for place in cells), default=0) for axis in (0, 1))
    filled, text = {row for row, _ in cells}, io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in range(1, height + 1):
        columns = range(1, width + 1 if row in filled else 0)
        writer.writerow([cells.get((row, column), "") for column in columns])
    return text.getvalue().split("\n")


def _cells(openpyxl: Any, content: bytes, computed: bool) -> dict[tuple[int, int], str]:
    """By row and column, those that hold something: a format alone makes no cell."""
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
    sheet = book.worksheets[0]
    sheet.reset_dimensions()  # the size that a sheet declares may be stale
    return {
        (cell.row, cell.column): "" if cell.value is None else " ".join(str(cell.value).split())
        for row in sheet.iter_rows()
        for cell in row
        if cell.value is not None or cell.data_type == "str"  # a formula that gave ""
    }
