"""An xlsx workbook as lines of text."""

from __future__ import annotations

import csv
import io
import itertools
import zipfile
from typing import Any

_MOST_UNPACKED_BYTES, _MOST_ROWS = 200_000_000, 1_000_000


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
        values, formulas = (_rows(openpyxl, content, computed) for computed in (True, False))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"the workbook cannot be read: {error}") from None
    text, width = io.StringIO(), max(map(len, values), default=0)
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row, written in zip(values, formulas, strict=True):
        # A formula that was never computed has no value, yet is no empty cell.
        cells = [
            formula if cell is None else cell for cell, formula in zip(row, written, strict=True)
        ]
        texts = ["" if cell is None else " ".join(str(cell).split()) for cell in cells]
        writer.writerow(texts + [""] * (width - len(texts)))
    return text.getvalue().split("\n")


def _rows(openpyxl: Any, content: bytes, computed: bool) -> list[tuple[Any, ...]]:
    sheet = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=computed
    ).worksheets[0]
    return list(itertools.islice(sheet.iter_rows(values_only=True), _MOST_ROWS))
