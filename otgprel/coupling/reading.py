"""The outputs of a finished run, if its files show that it made them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from otgprel import checks
from otgprel.coupling.freshness import Changes
from otgprel.coupling.outputs import Reader, file_of, length_of, read_output
from otgprel.coupling.templates import check_inside
from otgprel.files.numbers import MARKS

Texts = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class Rules:
    """The decimal mark, and the pairs of a file and a text that it must, or must not, have."""

    mark: str | None = None
    required: tuple[tuple[str, str], ...] = ()
    forbidden: tuple[tuple[str, str], ...] = ()

    @staticmethod
    def checked(mark: str | None, required: Texts | None, forbidden: Texts | None) -> Rules:
        return Rules(
            None if mark is None else checks.one_of("decimalMark", mark, MARKS),
            _pairs("requiredText", required),
            _pairs("forbiddenText", forbidden),
        )


def read_run(
    folder: Path,
    readers: Mapping[str, Reader],
    rules: Rules,
    optional: Sequence[str],
    templates: Sequence[str],
) -> dict[str, Any]:
    """The `optional` readers give NaN where they fail, and the call is good without them."""
    changes, values = Changes(folder), {}
    _check_texts(changes, rules)
    for name, reader in readers.items():
        try:
            if (source := file_of(reader)) in changes.untouched:
                raise ValueError(f"{source} is stale: the solver did not write it")
            values[name] = changes.read_fresh(partial(read_output, reader, mark=rules.mark), source)
        except Exception as error:
            if name in optional:
                warnings.warn(f"{name} is not read, in {folder}: {error}", stacklevel=1)
                values[name] = [math.nan] * (length_of(reader) or 1)
            elif isinstance(error, ValueError):
                raise ValueError(f"output {name!r}: {error}") from None
            else:
                raise
    copied = changes.untouched - set(templates)
    if stale := [
        name
        for name, reader in readers.items()
        if file_of(reader) is None
        and changes.is_in_copies(partial(read_output, reader), values[name], copied)
    ]:
        fault = f"output {stale[0]!r} is stale: it is in a copied file that the solver left alone"
        if len(stale) == len(values):
            raise ValueError(fault)
        warnings.warn(fault, stacklevel=1)  # beside fresh ones, it may be a constant
    return values


def _check_texts(changes: Changes, rules: Rules) -> None:
    for name, wanted in rules.forbidden:
        if (place := (text := changes.new_text(name)).find(wanted)) >= 0:
            line = text[text.rfind("\n", 0, place) + 1 :].partition("\n")[0].strip()[:200]
            raise ValueError(f"the solver wrote the forbidden text {wanted!r} in {name}: {line!r}")
    for name, wanted in rules.required:
        if wanted not in changes.new_text(name):
            raise ValueError(f"the solver did not write the required text {wanted!r} in {name}")


def _pairs(keyword: str, texts: Texts | None) -> tuple[tuple[str, str], ...]:
    if texts is not None and not isinstance(texts, Mapping):
        raise TypeError(f"{keyword} must be a dict that gives a file's name and its text or texts")
    pairs = []
    for name, each in (texts or {}).items():
        check_inside(name)
        pairs += [(str(name), text) for text in checks.names(f"{keyword}[{name!r}]", each)]
    return tuple(pairs)
