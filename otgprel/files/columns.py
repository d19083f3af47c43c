"""Columns of the table in a solver's output, which has other text around it."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from otgprel.files.cells import BLANKS, are_glued, separator_of, starts_with_a_number
from otgprel.files.numbers import NUMBER, is_value
from otgprel.files.summaries import is_statistic
from otgprel.files.table import (
    Line,
    Table,
    as_header,
    is_comment,
    is_rule,
    plain_cells,
    plain_table,
    shape_of,
    table_under,
)

_MOST_SUBTITLES = 2  # lines between a header and its rows, such as units and types


def read_columns(text: str, wanted: Sequence[int | str], mark: str | None) -> tuple[Table, str]:
    """A table of these columns, given by titles or by indices; and its decimal mark."""
    lines = [line for line in enumerate(text.split("\n"), 1) if not is_rule(line[1])]
    titles = [each for each in wanted if isinstance(each, str)]
    indices = [int(each) for each in wanted if not isinstance(each, str)]
    parts = list(_by_titles(lines, titles) if titles else _by_indices(lines, indices, mark))
    rows = [[row[i] for i in columns] + row for table, columns in parts for row in table.rows]
    whole = Table([line for table, _ in parts for line in table.lines], rows)
    return whole, mark or whole.mark(range(len(wanted)))


def _by_titles(lines: list[Line], names: list[str]) -> Iterator[tuple[Table, list[int]]]:
    """Under each header that has them, as a long table repeats its own on every page."""
    word = max(re.findall(r"[A-Za-z0-9]+", names[0]), key=len, default="").casefold()
    candidates = {
        place: as_header(line, names)
        for place, line in enumerate(lines)
        if word in line[1].casefold()
    }
    headers = {place: each for place, each in candidates.items() if not each.lacking(names)}
    if not headers:
        raise ValueError(f"no line is a header with the columns {names}")
    for start, end in itertools.pairwise([*headers, len(lines)]):
        if rows := _rows_under(lines[start + 1 : end]):
            yield table_under(headers[start], rows), headers[start].columns(names)


def _rows_under(lines: list[Line]) -> list[Line]:
    """Up to the first line that is unlike the first row."""
    body = [line for line in lines if not is_comment(line[1])]
    skipped = list(itertools.takewhile(lambda line: not _values(line), body))
    if len(skipped) > _MOST_SUBTITLES or not (body := body[len(skipped) :]):
        return []
    is_numbered, count = starts_with_a_number(body[0][1]), _values(body[0])

    def is_row(line: Line) -> bool:
        if is_numbered:
            return starts_with_a_number(line[1])
        return 2 * _values(line) > count and not is_statistic(_words(line)[0])

    return list(itertools.takewhile(is_row, body))


def _by_indices(
    lines: list[Line], columns: list[int], mark: str | None
) -> Iterator[tuple[Table, list[int]]]:
    """Of the rows that start with a number or, failing those, with a name."""
    for is_row in (_is_numbered, _is_named):
        rows = list(filter(is_row, lines))
        if not rows:
            continue
        title = lines[place - 1][1] if (place := lines.index(rows[0])) else ""
        separator = _separator(rows, title, max(columns), mark)
        shapes = {row: shape_of(plain_cells(row[1], separator)) for row in rows}
        blocks = [list(block) for inside, block in itertools.groupby(lines, is_row) if inside]
        if is_row is _is_named:  # any text may hold a number: the table is what recurs
            usual = Counter(each for each in shapes.values() if len(each) > max(columns))
            kept = [shape for shape, _ in usual.most_common(1)]
            blocks = [block for block in blocks if any(shapes[row] in kept for row in block)]
        blocks = [_without_short_ends(block, shapes, max(columns)) for block in blocks]
        if blocks := list(filter(None, blocks)):
            are_tables = all(len(b) > 1 and len({shapes[row] for row in b}) == 1 for b in blocks)
            for block in blocks if are_tables else [list(itertools.chain(*blocks))]:
                table = plain_table(block, separator)
                is_titled = len(list(filter(None, title.split("\t")))) == len(table.rows[0])
                if separator == "\t" and not is_titled:
                    table = _without_padding(table, max(columns))
                _check_reach(table, max(columns))
                yield table, columns
            return


def _separator(rows: list[Line], title: str, column: int, mark: str | None) -> str:
    """Rows such as 12,25 may be one number or two."""
    texts = [text.strip() for _, text in rows]
    if not all("," in text and NUMBER[","].fullmatch(text) for text in texts):
        return separator_of([text for _, text in rows])
    if mark == "," or (mark is None and all(re.search(r",\d+[eEdD]", text) for text in texts)):
        return BLANKS
    if mark == "." or column > 0 or "," in title:
        return ","
    raise ValueError(
        f"line {rows[0][0]}: {texts[0]!r} is ambiguous, as its comma may be a decimal mark or part "
        "two columns: pass decimalMark=',' or decimalMark='.'"
    )


def _without_short_ends(block: list[Line], shapes: dict[Line, str], column: int) -> list[Line]:
    """A count or a time may stand alone, above or under the rows."""
    long = [i for i, row in enumerate(block) if max(len(shapes[row]), len(_words(row))) > column]
    long = [i for i in long if len(shapes[block[i]]) > 1] or long
    return block[long[0] : long[-1] + 1] if long else []


def _without_padding(table: Table, column: int) -> Table:
    """Tabs that only align the cells leave columns that are empty in every row."""
    filled = [i for i, cells in enumerate(zip(*table.rows, strict=True)) if any(cells)]
    if len(filled) <= column or filled[column] == column or len(table.rows) == 1:
        return table
    if column in filled and filled[column] - filled[0] != column:
        raise ValueError(
            f"line {table.lines[0]}: two tabs in a row may be padding or an empty column, so "
            f"column {column} is ambiguous: choose it by its title, or by a pattern"
        )
    return Table(table.lines, [[row[index] for index in filled] for row in table.rows])


def _check_reach(table: Table, column: int) -> None:
    for line, row in zip(table.lines, table.rows, strict=True):
        if glued := list(filter(are_glued, row[: column + 1])):
            raise ValueError(f"line {line}: the fields of {glued[0]!r} touch, and cannot be parted")
        if len(row) <= column:
            raise ValueError(f"line {line}: it has {len(row)} columns, so none of index {column}")


def _words(line: Line) -> list[str]:
    return plain_cells(re.sub(r'[|;,"]', " ", line[1]), BLANKS) or [""]


def _values(line: Line) -> int:
    return sum(map(is_value, _words(line)))


def _is_numbered(line: Line) -> bool:
    return starts_with_a_number(line[1])


def _is_named(line: Line) -> bool:
    return not is_comment(line[1]) and _values(line) > 0 and not is_statistic(_words(line)[0])
