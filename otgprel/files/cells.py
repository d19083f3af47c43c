"""Lines as cells: by a separator, by blanks, or by where their words stand."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence

from otgprel.files.numbers import NOT_FINITE, NUMBER, is_number, is_value

BLANKS = " "
Span = tuple[int, int]

_WORD = re.compile(r'"[^"]*"|\S+')
_TOUCH = re.compile(r"(?<=[\d.*])(?=[+-]\d*[.,]\d)|(?<=\d)(?=\*{3})|(?<=\*{3})(?=[-+\d])")
_GLUED = re.compile(r"(?!\d{1,4}\.\d\d?\.\d{1,4}$)[-+\d]*(?:\.[-+\deEdD]*){2,}")


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return [line[start:end] for start, end in spans(line)]
    if separator == "|":
        line = line.strip().removeprefix("|").removesuffix("|")
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def spans(line: str) -> list[Span]:
    """Of its words, less quotes and the brackets of tuples. Numbers that touch are parted."""
    found = []
    for match in _WORD.finditer(line):
        word, (start, end) = match[0], match.span()
        if len(word) > 1 and word[0] == word[-1] == '"':
            found.append((start + 1, end - 1))
            continue
        if word.count("(") != word.count(")"):
            start, word = end - len(word.lstrip("(")), word.lstrip("(").rstrip(");")
        parts = _TOUCH.split(word) if word else []
        for part in parts if len(parts) < 2 or all(map(is_value, parts)) else [word]:
            found.append((start, start := start + len(part)))
    return found


def values_in(cell: str) -> list[str]:
    """A cell that holds several numbers, such as a tuple, as those; any other as it is."""
    if is_number(cell):
        return [cell]
    words = split(re.sub(r",(?=\s)|(?<=\.\d)(\d*),|[][;]", r"\1 ", cell), BLANKS)
    return words if words and all(map(is_value, words)) else [cell]


def separator_of(lines: Sequence[str]) -> str:
    """The one that most of these rows have between two cells."""

    def is_usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in lines) > len(lines)

    for separator in "|;":
        if is_usual(rf"\S\s*[{separator}]\s*\S"):
            return separator
    words = [split(line, BLANKS) for line in lines]
    commas = [word for row in words for word in row if "," in word]
    are_marks = all(map(is_number, commas)) and all(len(row) > 1 for row in words)
    if is_usual(",") and not are_marks:
        return ","
    return "\t" if len({line.count("\t") for line in lines}) == 1 and "\t" in lines[0] else BLANKS


def are_glued(cell: str) -> bool:
    """Whether it looks like numbers that filled their fields, with no sign to part them."""
    return bool(_GLUED.fullmatch(cell)) and not is_number(cell)


def aligned(lines: Sequence[str]) -> tuple[list[Span], list[list[str]]] | None:
    """The columns of a table of fixed width, and its cells; None if its words are not aligned.

    Flags and carriage controls, which stand in only some rows, make no column.
    """
    lines = [line.expandtabs() for line in lines]
    columns: list[Span] = []
    for start, end in sorted({span for line in lines for span in spans(line)}):
        if columns and start < columns[-1][1]:
            columns[-1] = columns[-1][0], max(end, columns[-1][1])
        else:
            columns.append((start, end))
    rows = [[line[start:end].strip() for start, end in columns] for line in lines]
    is_crowded = any(len(spans(cell)) > 1 for row in rows for cell in row)
    if is_crowded or not any("  " in f" {line.rstrip()}" for line in lines):
        return None
    kept = []
    for index, cells in enumerate(zip(*rows, strict=True)):
        filled = set(cells) - {""}
        is_control = columns[index] == (0, 1) and "" in cells and filled <= {"0", "1"}
        if is_control and "1" in filled:  # a new page, or the first of some numbered rows
            return None
        if "" not in cells or (any(map(is_value, filled)) and not is_control):
            kept.append(index)
    return [columns[index] for index in kept], [[row[index] for index in kept] for row in rows]


def starts_with_a_number(line: str) -> bool:
    start = line.lstrip(' \t"|([')
    return bool(NUMBER["."].match(start) or NOT_FINITE.match(start.replace("***", "#")))
