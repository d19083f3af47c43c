"""The one grammar of numbers, for patterns, tables and decks alike."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

MARKS = (".", ",")
MINUS = "\N{MINUS SIGN}"
GROUPERS = "'\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
# Fortran writes D or Q for E. After a decimal mark it may drop the letter, as Nastran does.
_GRAMMAR = (
    r"(?P<mantissa>[+\-{minus}]?(?:\d+(?P<mark>[{mark}])\d*|(?P<bare>[{mark}])\d+|\d+))"
    r"(?:[eEdDqQ](?P<exponent>[+\-{minus}]?\d+)"
    r"|(?(mark)|(?(bare)|(?!)))(?P<short>[+-]\d{{1,3}})(?![\d{mark}]))?"
)
NUMBER = {mark: re.compile(_GRAMMAR.format(mark=mark, minus=MINUS), re.ASCII) for mark in MARKS}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other} {GROUPERS}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (MARKS, MARKS[::-1])
}
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_INFINITY = re.compile(r"([-+]?)(?:inf(?:inity)?|1\.#INF\d*)", re.IGNORECASE)
# What solvers print where a number should be.
NOT_FINITE = re.compile(
    r"\*{3,}|[-+]?\b(?:nan(?:\(ind\))?|inf|infinity)(?!\w)|[-+]?1\.#[A-Z]+\d*", re.IGNORECASE
)


def parse_number(text: str, mark: str = ".") -> float:
    """The finite number that is the whole of `text`, whose thousands may be grouped."""
    text = text.strip()
    plain = re.sub(rf"[^\d{mark}+-]", "", text) if _GROUPED[mark].fullmatch(text) else text
    if match := NUMBER[mark].fullmatch(plain):
        spelt = f"{match['mantissa']}e{match['exponent'] or match['short'] or 0}"
        if math.isfinite(value := float(spelt.replace(",", ".").replace(MINUS, "-"))):
            return value
    cause = f" with the decimal mark {mark!r}" if is_number(text) and match is None else ""
    raise ValueError(f"{text!r} is not a finite number{cause}")


def is_number(text: str) -> bool:
    """Whether it is one with either decimal mark."""
    return any(each[mark].fullmatch(text) for each in (NUMBER, _GROUPED) for mark in MARKS)


def is_value(text: str) -> bool:
    """Whether it is a number, or stands where one overflowed."""
    return is_number(text) or bool(NOT_FINITE.fullmatch(text))


def infinity(text: str) -> float | None:
    match = _INFINITY.fullmatch(text.strip())
    return match and (-math.inf if match[1] == "-" else math.inf)


def decimal_mark(texts: Iterable[tuple[int, str]], witnesses: Iterable[str] = ()) -> str:
    """Of these texts, each with its line. In 1,234 the comma could group thousands.

    If they leave it open, the `witnesses` around them are asked.
    """
    doubtful = None
    for line, text in texts:
        if mark := _shown_mark(text):
            return mark
        if "," in text and _MAYBE_THOUSANDS.fullmatch(text):
            doubtful = doubtful or (line, text)
    if doubtful is None:
        return "."
    if len(shown := set(map(_shown_mark, witnesses)) - {""}) == 1:
        return shown.pop()
    raise ValueError(
        f"line {doubtful[0]}: {doubtful[1]!r} is ambiguous, as its comma may be a decimal mark or "
        "group thousands: pass decimalMark=',' or decimalMark='.'"
    )


def _shown_mark(text: str) -> str:
    marks = re.findall(r"[.,]", text)
    if not marks or not is_number(text) or _MAYBE_THOUSANDS.fullmatch(text):
        return ""
    return str(marks[-1]) if marks.count(marks[-1]) == 1 else MARKS[marks[-1] == "."]
