"""Values found by a regular expression. Its group points at a number, which is then read whole."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from otgprel.files.numbers import GROUPERS, MINUS, NOT_FINITE, NUMBER, is_number

_PIECES = re.compile(
    r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\{[\d,]*\}|\(\?P<\w+>|\(\?[a-zA-Z:=!<]*|.", re.S
)
_QUANTIFIER = re.compile(r"[*+?]|\{[\d,]*\}")
# Units that may touch their number. Others could be a scale, as SPICE's 1.025n and 4.7uF are.
_UNIT = r"(?:[kMG]?Pa|[kM]N|[mck]m|Nm|kg|[kM]?Hz|deg|rad|bar|[pk]si|[sVWJ])(?![^\W\d])"
_GOES_ON = re.compile(
    rf"(?!{_UNIT})[^\W\d]|[#^]|[./:]\d|[{GROUPERS}]\d{{3}}| ?[x*\xd7] ?10(?:\^|\*\*)| [ED][+-]\d"
)
_BEGAN_BEFORE = re.compile(rf"(?:\w|\d[/:^{GROUPERS}])$")


@dataclass(frozen=True)
class Found:
    """The text of a value, and the line that it stands in."""

    text: str
    line: int
    context: str


@dataclass(frozen=True)
class Pattern:
    """What the expression spells out beside its group, such as a unit, is no part of the number."""

    expression: str
    mark: str = "."

    def every(self, text: str, count: int) -> list[Found]:
        matches = list(re.finditer(self.expression, text, re.MULTILINE))
        own = matches if len(matches) == count else self._of_whole_label(matches)
        lines = _line_numbers(text, [match.start(1) for match in own])
        return [self._token(text, *match.span(1), n) for match, n in zip(own, lines, strict=True)]

    def last(self, text: str) -> Found | None:
        """What follows the label's last occurrence, even if the group does not match it."""
        matches = self._of_whole_label(list(re.finditer(self.expression, text, re.MULTILINE)))
        if len(names := sorted({self._name(match) for match in matches})) > 1:
            raise ValueError(f"{self.expression!r} fits several labels, {names}: spell one whole")
        span = self._later_word(text, matches[-1] if matches else None)
        if span is None and not matches:
            return None
        start, end = span or matches[-1].span(1)
        return self._token(text, start, end, *_line_numbers(text, [start]))

    @cached_property
    def _parts(self) -> tuple[list[str], list[str], list[str]]:
        """The pieces of the expression before its group, within it, and after it."""
        pieces = _PIECES.findall(self.expression)
        first = last = next(i for i, each in enumerate(pieces) if each == "(" or "(?P<" in each)
        depth = 1
        while depth:
            last += 1
            depth += pieces[last].startswith("(") - (pieces[last] == ")")
        return pieces[:first], pieces[first + 1 : last], pieces[last + 1 :]

    @cached_property
    def _label(self) -> str:
        """The word with which the expression starts."""
        word = re.match(r"(?:\(\?[a-zA-Z]+\))?([^\W\d]\w*)(?![?*{])", self.expression)
        return word[1] if word else ""

    def _name(self, match: re.Match[str]) -> str:
        """The label as the file spells it, which may be a longer name."""
        if not self._label:
            return ""
        start, text = match.start(), match.string
        before = re.search(r"[^\W\d][\w.-]*\Z", text[max(start - 40, 0) : start])
        after = re.match(r"\w+", text[start + len(self._label) : match.start(1)])
        is_open = f"{self._label}." in self.expression
        return f"{before[0] if before else ''}{self._label}{after[0] if after and is_open else ''}"

    def _of_whole_label(self, matches: list[re.Match[str]]) -> list[re.Match[str]]:
        matches = [match for match in matches if match[1] is not None]
        return [match for match in matches if self._name(match) == self._label] or matches

    def _later_word(self, text: str, last: re.Match[str] | None) -> tuple[int, int] | None:
        """Where the label comes again, with something that the group does not take."""
        before, _, after = self._parts
        start, name = (last.end(), self._name(last)) if last else (0, self._label)
        if not any(piece.isalpha() or piece in ("=", ":") for piece in before):
            # With no label, look for a number that overflowed where the group would have matched.
            patched = NOT_FINITE.sub(lambda word: "0" * len(word[0]), text)
            later = list(re.compile(self.expression, re.MULTILINE).finditer(patched, start))
            return later[-1].span(1) if later else None
        # A greedy wildcard would leave nothing of the word.
        lead = re.sub(r"(?<!\\)\.[*+]\??$", r".*?(?=\\S+[ \\t]*$)", "".join(before))
        loose, span = re.compile(rf"{lead}[ \t]*(\S*){''.join(after)}", re.MULTILINE), None
        for match in loose.finditer(text, start):
            label, overflows = text[match.start() : match.start(1)], NOT_FINITE.search(match[1])
            is_prose = match[1][:1].isalpha() and not label.rstrip().endswith(("=", ":"))
            if self._name(match) == name and (overflows or (last and not is_prose)):
                span = match.span(1)
        return span

    def _token(self, text: str, start: int, end: int, number: int) -> Found:
        """The whole number that the group lies in."""
        offset = text.rfind("\n", 0, start) + 1
        line = text[offset : text.find("\n", end) % (len(text) + 1)]
        group = text[start:end].rstrip().rstrip(",;").removesuffix(".") or text[start:end]
        start, end = start - offset + len(group) - len(group.lstrip()), start - offset + len(group)
        context = line[max(start - 60, 0) : end + 40].strip()
        try:
            return Found(self._widened(line, start, end), number, context)
        except ValueError as error:
            raise ValueError(f"line {number}, {context!r}: {error}") from None

    def _widened(self, line: str, start: int, end: int) -> str:
        before, group, after = self._parts
        is_field = group[:1] == ["."] and all(re.fullmatch(r"\.|\{\d+\}", each) for each in group)
        if is_field or NOT_FINITE.fullmatch(line[start:end]):
            return line[start:end]
        if "," in line[start:end] and is_number(line[start:end]):
            grammar = NUMBER[","] if NUMBER[","].fullmatch(line[start:end]) else None
        else:
            grammar = NUMBER[self.mark]
        opened = start > 0 and _spells(reversed(before), line[start - 1])
        first = start if opened else max(line.rfind(" ", 0, start), start - 200, 0)
        numbers = grammar.finditer(line, first) if grammar else iter(())
        whole = next((each for each in numbers if each.end() > start), None)
        if whole is None or whole.start() > start or whole.end() < end:
            return line[start:end]
        head, token, tail = line[: whole.start()], whole[0], line[whole.end() :]
        closed = tail != "" and _spells(after, tail[0])
        listed = any(_spells(side, ",") for side in (reversed(before), after)) or any(
            piece.startswith("[^") and "," in piece for piece in group
        )
        is_signed = token[0] in f"+-{MINUS}"
        is_hyphen = is_signed and whole.start() < start and head[-1:].isalnum()
        if (
            (not opened and not is_signed and _BEGAN_BEFORE.search(head))
            or (is_hyphen and not re.search(r"\.\d*(?:[EeDd][+-]\d+)?$", head))
            or (not closed and _GOES_ON.match(tail))
            or (not listed and _spans_a_comma(head, token, tail))
        ):
            word = re.split(r"[\s=]", head)[-1] + token + re.split(r"(?<=.)\s", tail + " ")[0]
            raise ValueError(
                f"{token!r} is only a part of {word.strip()!r}, which is not a finite number. "
                "Write a unit or a separator into the pattern, or pass decimalMark=','"
            )
        return token


def is_title(text: str) -> bool:
    """Whether it names a column, such as DY or v(out), and is no pattern around a number."""
    return not re.search(r"\\|\((?:[^()]*[\[+*{][^()]*|\.+)\)", text)


def _spells(pieces: Iterable[str], character: str) -> bool:
    """Whether the first piece that matches anything is this very character, or a short list."""
    for piece in pieces:
        if not (_QUANTIFIER.fullmatch(piece) or piece[0] in "()" or piece in (r"\s", " ")):
            is_list = re.fullmatch(r"\[(?!\^)(?:[-+,;: ]|\\[-+st])+\]", piece)
            literal = piece[1:] if re.fullmatch(r"\\\W", piece) else piece.replace(".", "")
            return character in piece[1:-1] if is_list else literal.lower() == character.lower()
    return False


def _spans_a_comma(head: str, token: str, tail: str) -> bool:
    """Whether the token and the digits beyond a comma could be one number, as in 12,25."""
    left = re.search(r"(?<![\d.eEdD+-])[+-]?[\d.,]*\d,$", head)
    right = re.match(r"(?:,\d+)+(?:\.\d*)?(?:[eEdD][+-]?\d+)?", tail)
    return bool((left and is_number(left[0] + token)) or (right and is_number(token + right[0])))


def _line_numbers(text: str, places: list[int]) -> list[int]:
    numbers, number = [], 1
    for before, place in zip([0, *places], places, strict=False):
        numbers.append(number := number + text.count("\n", before, place))
    return numbers
