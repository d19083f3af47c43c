"""Numbers as a deck wants them: by a format, or as well as a field of fixed width allows."""

from __future__ import annotations

import re

from otgprel.files.numbers import parse_number

_WIDTH = re.compile(r"(?:%|\{\w*:|^)(?:.?[<>=^])?[-+ #0]*(\d+)")
_FIELD = re.compile(r"([<>]?[1-9]\d*)(N?)")
_WHOLE = re.compile(r"[di]\}?$")


def spell(value: float, style: str) -> str:
    if field := _FIELD.fullmatch(style):
        best = best_spelling(value, width_of(style) or 0, letter="" if field[2] else "E")
        return format(best, field[1] if field[1][0] in "<>" else f">{field[1]}")
    number = round(value) if is_whole(style) else value
    if "%" in style:
        return style % number
    return style.format(number) if "{" in style else format(number, style)


def is_whole(style: str) -> bool:
    return bool(_WHOLE.search(style))


def width_of(style: str) -> int | None:
    field = _WIDTH.search(style)
    return int(field[1]) or None if field else None


def best_spelling(value: float, width: int, letter: str) -> str:
    """The closest that fits, always with a point. Nastran's exponents need no `letter`."""
    spellings = []
    for digits in range(17):
        fixed, (mantissa, power) = f"{value:#.{digits}f}", f"{value:#.{digits}e}".split("e")
        exponent = f"{letter}{int(power)}" if letter else f"{int(power):+d}"
        spellings += [fixed, re.sub(r"^(-?)0\.(?=\d)", r"\1.", fixed), mantissa + exponent]
    fitting = [each for each in spellings if len(each) <= width] or [min(spellings, key=len)]
    return min(fitting, key=lambda each: abs(parse_number(each) - value))
