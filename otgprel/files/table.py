"""The one table reader. Its separator, columns and decimal mark are decided for the whole table."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from otgprel.files.cells import BLANKS, aligned, separator_of, spans, split, values_in
from otgprel.files.numbers import decimal_mark, is_value

Line = tuple[int, str]  # with its number, from one

_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
_COMMENT = re.compile(r"^ *(?:[#%!]+|//)")
_MOST_CHARACTERS = 2_000_000


@dataclass(frozen=True)
class Header:
    """A line of titles, and the columns that each of some names may stand for."""

    line: Line
    separator: str
    titles: list[str]
    matches: list[list[int]]

    def lacking(self, names: Sequence[str]) -> list[str]:
        return [name for name, columns in zip(names, self.matches, strict=True) if not columns]

    def columns(self, names: Sequence[str]) -> list[int]:
        uses = Counter(columns[0] for columns in self.matches)
        for name, columns in zip(names, self.matches, strict=True):
            if len(columns) > 1 or uses[columns[0]] > 1:
                raise ValueError(f"line {self.line[0]}: it is ambiguous which column is {name!r}")
        return [columns[0] for columns in self.matches]


@dataclass(frozen=True)
class Table:
    """Rows of one width, with the numbers of their lines."""

    lines: list[int]
    rows: list[list[str]]

    def mark(self, columns: Sequence[int]) -> str:
        own = ((n, row[i]) for n, row in zip(self.lines, self.rows, strict=True) for i in columns)
        return decimal_mark(own, (cell for row in self.rows for cell in row))


def as_header(line: Line, names: Sequence[str]) -> Header:
    """The line, split in the way that shows most of these names."""
    text = _COMMENT.sub(lambda sign: " " * len(sign[0]), line[1][:_MOST_CHARACTERS])
    splits = [
        (separator, split(text.lstrip(" "), separator))
        for separator in _SEPARATORS[:-1]
        if separator in text
    ]
    # A unit is part of the title before it, and wide gaps may part titles of several words.
    splits.append((BLANKS, [each for each in split(text, BLANKS) if not _UNIT.fullmatch(each)]))
    splits.append((BLANKS, re.split(r"\s{2,}", text.strip())))
    headers = [
        Header((line[0], text), separator, titles, _matches(names, titles))
        for separator, titles in splits
    ]
    return min(headers, key=lambda header: len(header.lacking(names)))


def is_rule(text: str) -> bool:
    """Whether a line is blank, or only drawn."""
    return not text.strip(" \t\f-=+|_:;,")


def is_comment(text: str) -> bool:
    # "#N/A" and its kin are a spreadsheet's errors.
    return bool(_COMMENT.match(text)) and not re.match(r" *#(?:[A-Z/0]+[!?]|N/A|#+\s*[;,\t])", text)


def table_under(header: Header, lines: Sequence[Line]) -> Table:
    """One cell a title."""
    numbers, texts = [number for number, _ in lines], [text for _, text in lines]
    width = max(index for index, title in enumerate(header.titles) if title) + 1
    separators = [header.separator]
    if header.separator == BLANKS and width > 1:
        separators.insert(0, separator_of(texts))
    for separator in dict.fromkeys(separators):
        rows = [split(text, separator) for text in texts]
        misfits = [i for i, row in enumerate(rows) if len(row) < width or any(row[width:])]
        if not misfits:
            return Table(numbers, [row[:width] for row in rows])
    if separator == BLANKS and (placed := _under_titles(header, texts)):
        return Table(numbers, placed)
    count = len(rows[misfits[0]])
    hint = "; decimal commas need another separator, or quotes" * (
        separator == "," and count > width
    )
    raise ValueError(
        f"line {numbers[misfits[0]]}: it has {count} fields, and the header has {width}{hint}"
    )


def plain_table(lines: Sequence[Line], separator: str) -> Table:
    """Without a header, the rows must agree among themselves."""
    numbers, texts = [number for number, _ in lines], [text for _, text in lines]
    rows = [plain_cells(text, separator) for text in texts]
    shapes = list(map(shape_of, rows))
    usual = Counter(shapes).most_common(1)[0][0]
    odd = next((index for index, shape in enumerate(shapes) if shape != usual), None)
    if separator == BLANKS and (odd is not None or _one_is_shifted(texts)):
        if fixed := aligned(texts):
            return Table(numbers, fixed[1])
        # A word among equally many fields is a missing value, unless it has displaced one.
        odd = next((i for i, row in enumerate(rows) if _is_displaced(row, usual)), None)
    elif odd is not None:
        width = Counter(map(len, rows)).most_common(1)[0][0]
        odd = next((i for i, row in enumerate(rows) if len(row) != width != len(shapes[i])), None)
    if odd is not None:
        raise ValueError(
            f"line {numbers[odd]}, {texts[odd].strip()[:100]!r}: its fields are not those of the "
            "other rows, nor aligned with them, so its columns cannot be told"
        )
    width = max(map(len, rows))
    return Table(numbers, [row + [""] * (width - len(row)) for row in rows])


def plain_cells(text: str, separator: str) -> list[str]:
    cells = split(text, separator)
    return cells if separator == BLANKS else [each for cell in cells for each in values_in(cell)]


def shape_of(row: Sequence[str]) -> str:
    """Which cells are values, up to the last that is."""
    return "".join("v" if is_value(cell) else "w" for cell in row).rstrip("w")


def _is_displaced(row: list[str], usual: str) -> bool:
    return len(shape_of(row)) != len(usual) or shape_of(row).count("v") != usual.count("v")


def _one_is_shifted(texts: list[str]) -> bool:
    """Whether most rows have their fields in the same places, and some not."""
    ends = Counter(tuple(end for _, end in spans(text)) for text in texts)
    return len(texts) / 2 < max(ends.values()) < len(texts)


def _under_titles(header: Header, texts: list[str]) -> list[list[str]] | None:
    """By where the cells stand: each column must lie under one title."""
    if (fixed := aligned(texts)) is None:
        return None
    (columns, rows), text, end = fixed, header.line[1].expandtabs(), 0
    if len(columns) == len(header.titles):
        return rows
    owners: list[list[int]] = []
    for title in header.titles:
        end = (start := text.find(title, end)) + len(title)
        owners.append([i for i, span in enumerate(columns) if span[0] < end and start < span[1]])
    if sorted(index for own in owners for index in own[:1]) != list(range(len(columns))):
        return None
    return [[row[own[0]] if own else "" for own in owners] for row in rows]


def _matches(names: Sequence[str], titles: list[str]) -> list[list[int]]:
    """The columns of each name, by the strictest spelling that finds any."""

    def folded(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().strip("'").split())

    exact, loose, unitless = (defaultdict[str, list[int]](list) for _ in range(3))
    for index, title in enumerate(titles):
        exact[title].append(index)
        loose[folded(title)].append(index)
        unitless[folded(_UNIT.sub("", title))].append(index)
    return [exact.get(name) or loose.get(folded(name)) or unitless[folded(name)] for name in names]
