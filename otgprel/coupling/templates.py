"""A solver's input files and command, written from templates."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from otgprel.coupling import context
from otgprel.coupling.copies import PathLike, place_in
from otgprel.files import spelling
from otgprel.files.numbers import parse_number
from otgprel.files.text import wide_codec
from otgprel.runs.errors import DeckError

_TOKEN = re.compile(rb"@([^@\s]+)@")
_NAME_LIKE = re.compile(r"[A-Za-z_]\w*(:\S+)?")
_LOST = 0.01  # of a value or of its input's deviation, whichever is the larger
_BLURRED = 0.25  # of the input's deviation
_TEMPLATE_SUFFIXES = (".template", ".tpl", ".tmpl")


@dataclass(frozen=True)
class Templates:
    """Files and command arguments in which `@name@` or `@name:format@` stands for an input.

    They are held as bytes, so that their encoding and line ends reach the solver unchanged.
    Stored work directories are named by a digest of this class's `repr`: its fields must stay.
    """

    names: tuple[str, ...]
    files: dict[str, bytes]
    command: tuple[str, ...]
    number_format: str

    @staticmethod
    def load(
        names: Sequence[str],
        files: Mapping[str, Path],
        command: Sequence[str],
        number_format: str,
    ) -> Templates:
        contents = {target: path.read_bytes() for target, path in files.items()}
        templates = Templates(tuple(names), contents, tuple(command), number_format)
        templates._check()
        return templates

    def write(self, folder: Path, point: Sequence[float]) -> None:
        for target, content in self.files.items():
            codec = wide_codec(content)
            text = self._fill(_narrow(content), point)
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            (folder / target).unlink(missing_ok=True)  # a copy, which may be read-only
            (folder / target).write_bytes(text.decode().encode(codec) if codec else text)

    def command_at(self, point: Sequence[float]) -> list[str]:
        return [os.fsdecode(self._fill(os.fsencode(argument), point)) for argument in self.command]

    def check_values(self, point: Sequence[float]) -> None:
        """Refuse a point that a format would spoil."""
        self._fill(self._text(), point)

    def spell(self, value: float, style: str | None = None) -> str:
        return spelling.spell(value, style or self.number_format)

    def _fill(self, text: bytes, point: Sequence[float]) -> bytes:
        spreads = context.current().spreads

        def value(token: re.Match[bytes]) -> bytes:
            name, style = token[1].decode(), (token[2] or b"").decode() or self.number_format
            number = point[self.names.index(name)]
            spelt = self.spell(number, style)
            _check_spelling(name, number, spelt, style, spreads.get(name))
            return spelt.encode()

        return self._tokens().sub(value, text)

    def _tokens(self) -> re.Pattern[bytes]:
        names = b"|".join(re.escape(name.encode()) for name in self.names)
        return re.compile(b"@(" + names + rb")(?::([^@\r\n]+))?@")

    def _text(self) -> bytes:
        return b"\n".join([*map(_narrow, self.files.values()), *map(os.fsencode, self.command)])

    def _check(self) -> None:
        text = self._text()
        tokens = [
            (name.decode(), style.decode("latin-1")) for name, style in self._tokens().findall(text)
        ]
        for name, style in [("", ""), *tokens]:
            try:
                parse_number(self.spell(-1.5, style))
            except (TypeError, ValueError, IndexError, KeyError):
                what = f"the format of @{name}:{style}@" if style else "numberFormat"
                raise ValueError(
                    f"{what} must be like '.12e', '%16.8E', 'd' or a width such as '8', "
                    f"not {style or self.number_format!r}"
                ) from None
        others = sorted(
            {each.decode("latin-1") for each in _TOKEN.findall(self._tokens().sub(b" ", text))}
        )
        for name in self.names:
            if name not in dict(tokens):
                raise ValueError(
                    f"no template and no argument holds @{name}@, so that input would have no "
                    f"effect; the other tokens found are {others}"
                )
        for token in filter(_NAME_LIKE.fullmatch, others):
            warnings.warn(
                f"@{token}@ names no input, and reaches the solver as it is", stacklevel=4
            )


def targets(
    files: Sequence[PathLike] | Mapping[str, PathLike], copies: Sequence[Path]
) -> tuple[dict[str, Path], dict[str, Path]]:
    """The templates by their paths in a call's folder; and further paths, which replace nothing.

    One that lies in a copied folder is filled in there, and at the top too if its name is free.
    """
    if isinstance(files, Mapping):
        for target in files:
            check_inside(target)
        return {target: Path(path) for target, path in files.items()}, {}
    paths = list(map(Path, [files] if isinstance(files, str | os.PathLike) else files))
    names = [_target_name(path) for path in paths] + [each.name for each in copies if each.is_dir()]
    named: dict[str, Path] = {}
    further: dict[str, Path] = {}
    for path in paths:
        name, place = _target_name(path), place_in(copies, path)
        if is_at_top := (place is None or names.count(name) == 1):
            if name in named:
                raise ValueError("two templates have the same file name: give a dict of names")
            named[name] = path
        if place is not None:
            inner = place[1].with_name(name)
            replaces = (place[0].parent / inner).exists()
            (named if replaces or not is_at_top else further)[inner.as_posix()] = path
    return named, further


def _check_spelling(name: str, value: float, spelt: str, style: str, spread: float | None) -> None:
    width, error = spelling.width_of(style), abs(parse_number(spelt) - value)
    if width and len(spelt) > width:
        fault = f"is wider than its {width} columns"
    elif spelling.is_whole(style) and error > 1e-9 * max(abs(value), 1.0):
        fault = "rounds it to a whole number"
    elif _loses_digits(value, spelt, spread):
        fault = "has lost its significant digits"
    else:
        return
    raise DeckError(
        f"the format {style!r} writes {name} = {value!r} as {spelt.strip()!r}, which {fault}: "
        f"{_advice(name, value, width, spread)}"
    )


def _loses_digits(value: float, spelt: str, spread: float | None) -> bool:
    error = abs(parse_number(spelt) - value)
    is_blurred = bool(spread) and error > _BLURRED * (spread or 0.0)
    return is_blurred or error > _LOST * max(abs(value), spread or 0.0)


def _advice(name: str, value: float, width: int | None, spread: float | None) -> str:
    if width is None:
        return f"give it a format of its own, such as @{name}:.12e@"
    for style, kind in ((f"{width}", "spelling"), (f"{width}N", "of Nastran's spellings")):
        spelt = spelling.spell(value, style)
        if len(spelt) <= width and not _loses_digits(value, spelt, spread):
            return f"@{name}:{style}@ takes the best {kind} for that width, here {spelt.strip()!r}"
    return "no spelling of that width keeps it: use a wider field"


def _narrow(content: bytes) -> bytes:
    """UTF-16 and UTF-32 as UTF-8, in which tokens can be found; any other text as it is."""
    codec = wide_codec(content)
    return content.decode(codec).encode() if codec else content


def check_inside(name: str) -> None:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{name!r} must be a relative path inside the call's folder")


def _target_name(path: Path) -> str:
    return path.stem if path.suffix in _TEMPLATE_SUFFIXES else path.name
