"""A solver's outputs, read from its folder by a pattern or a callable."""

from __future__ import annotations

import math
import re
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from otgprel import checks
from otgprel.coupling import context
from otgprel.coupling.templates import check_inside
from otgprel.coupling.text import decode, parse_number

# A pattern or a callable for a number. With a length, those or a column for a vector.
Reader = tuple[Any, ...] | Callable[[Path], Any]

_NOT_A_NUMBER = re.compile(r"\*{3,}|\b(?:nan|inf|infinity)\b", re.IGNORECASE)
_PATTERN_PIECES = re.compile(
    r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\{[\d,]*\}|\(\?P<|\(\?[a-zA-Z:]*|.", re.DOTALL
)


def length_of(reader: Reader) -> int | None:
    """The length of a vector; None for a number."""
    return None if callable(reader) or isinstance(reader[-1], str) else int(reader[-1])


def check_reader(name: str, reader: Any) -> None:
    if callable(reader):
        return
    is_row = isinstance(reader, Sequence) and not isinstance(reader, str) and len(reader) > 1
    is_number = is_row and len(reader) == 2 and isinstance(reader[1], str)
    if not (is_number or (is_row and len(reader) == (2 if callable(reader[0]) else 3))):
        raise TypeError(
            f"output {name!r} must be a (file name, pattern) pair or a callable; or, for a vector, "
            "(file name, pattern or column, length) or (callable, length)"
        )
    if not is_number:
        checks.whole_number(f"the length of output {name!r}", reader[-1], most=checks.MOST_OUTPUTS)
        if callable(reader[0]):
            return
    check_inside(reader[0])
    if not isinstance(reader[1], str):
        checks.whole_number(f"the column of output {name!r}", reader[1], least=0)
        return
    try:
        groups = re.compile(reader[1]).groups
    except re.error as error:
        raise ValueError(f"the pattern of output {name!r} is not valid: {error}") from None
    if groups != 1:
        raise ValueError(f"the pattern of output {name!r} must have one group, around the number")


def read_output(reader: Reader, folder: Path, before: Mapping[str, int]) -> float | list[float]:
    """One output of a finished call. `before` has the modification times from before the run."""
    if callable(reader):
        return _number(str(reader(folder)))
    if callable(reader[0]):
        return _vector([str(each) for each in np.ravel(reader[0](folder))], reader[1])
    name, where = reader[:2]
    path = folder / name
    if not path.is_file():
        raise ValueError(f"the solver wrote no file {name}")
    if before.get(Path(name).as_posix()) == path.stat().st_mtime_ns:
        raise ValueError(f"{name} is stale: the solver did not write it")
    text = decode(path.read_bytes())
    if not isinstance(where, str):
        return _vector(_column(text, where), reader[2])
    if length_of(reader):
        return _vector([_spelt(each) for each in re.finditer(where, text, re.MULTILINE)], reader[2])
    if (spelt := _last_value(where, text)) is None:
        raise ValueError(f"{name} has no match for {where!r}")
    return _number(spelt)


def _vector(words: list[str], length: int) -> list[float]:
    if len(words) != length:
        raise ValueError(f"it has {len(words)} values, and {length} were expected")
    return list(map(_number, words))


def _column(text: str, index: int) -> list[str]:
    """Of the lines that start with a number and are long enough."""
    rows = (re.split(r"\s*[,;]\s*|\s+", line.strip()) for line in text.splitlines())
    return [row[index] for row in rows if len(row) > index and re.match(r"[-+]?\.?\d", row[0])]


def _spelt(match: re.Match[str]) -> str:
    """A pattern such as [\\d.E+-]+ stops at a D: read on, or the exponent would be dropped."""
    after = match.string[match.end(1) : match.end(1) + 8]
    rest = re.match(r"[dDeEqQ][+-]?\d+|[+-]\d{3}(?![\d.])", after)
    return (match[1] or "") + (rest[0] if rest else "")


def is_stale(reader: Reader, value: Any, folder: Path, untouched: Collection[str]) -> bool:
    """Whether a callable finds this value in the copied files that the solver left `untouched`."""
    if not (callable(reader) or callable(reader[0])) or not untouched:
        return False

    def finds_it(names: Collection[str]) -> bool:
        with tempfile.TemporaryDirectory() as empty:
            for name in names:
                Path(empty, name).parent.mkdir(parents=True, exist_ok=True)
                Path(empty, name).symlink_to((folder / name).absolute())
            try:
                return bool(read_output(reader, Path(empty), {}) == value)
            except Exception:
                return False

    return finds_it(untouched) and not finds_it(())  # which would make it the reader's default


def _last_value(pattern: str, text: str) -> str | None:
    """The text after the label's last occurrence, even if the pattern's group does not match it."""
    last = next(reversed(list(re.finditer(pattern, text, re.MULTILINE))), None)
    spelt = _spelt(last) if last else None
    start = last.end() if last else 0
    if loose := _any_value(pattern):
        for later in loose.finditer(text, start):
            word, label = later[1].rstrip(",;"), text[later.start() : later.start(1)].rstrip()
            in_a_word = text[later.start() - 1 : later.start() + 1].isalpha() and later.start() > 0
            prose = (
                word[:1].isalpha()
                and not label.endswith(("=", ":"))
                and not _NOT_A_NUMBER.match(word)
            )
            if not (in_a_word or prose):
                spelt = word if last or _NOT_A_NUMBER.search(word) else None
        return spelt
    # With no label, look for a number that overflowed where the pattern would have matched.
    patched = _NOT_A_NUMBER.sub(lambda token: "0" * len(token[0]), text)
    for later in re.compile(pattern, re.MULTILINE).finditer(patched, start):
        spelt = text[later.start(1) : later.end(1)]
    return spelt


def _any_value(pattern: str) -> re.Pattern[str] | None:
    """The pattern with any word in place of its group; None if no label comes before that."""
    pieces = _PATTERN_PIECES.findall(pattern)
    first = last = next(i for i, piece in enumerate(pieces) if piece in ("(", "(?P<"))
    depth = 1
    while depth:
        last += 1
        depth += pieces[last].startswith("(") - (pieces[last] == ")")
    if not any(piece.isalpha() or piece in ("=", ":") for piece in pieces[:first]):
        return None
    return re.compile("".join([*pieces[:first], r"[ \t]*(\S*)", *pieces[last + 1 :]]), re.MULTILINE)


def _number(text: str) -> float:
    if infinite := re.fullmatch(r"\s*([-+]?)inf(?:inity)?\s*", text, re.IGNORECASE):
        if context.current().accepts_infinity:
            return -math.inf if infinite[1] == "-" else math.inf
        raise ValueError(
            f"{text.strip()!r} is not a finite number; setAcceptInfinity(True) takes it as a value"
        )
    return parse_number(text)
