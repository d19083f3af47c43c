"""The account of one run, by which a wrong template or pattern shows at once."""

from __future__ import annotations

import json
import shlex
from collections.abc import Sequence
from contextlib import suppress

from otgprel.coupling import supervisor
from otgprel.coupling.folders import Workshop
from otgprel.coupling.outputs import file_of, length_of, places_of

_SHOWN = 4  # values of a vector: the first ones, and the last


def account_of_run(workshop: Workshop, point: Sequence[float], values: Sequence[float]) -> str:
    folder = workshop.last_folder(point)
    rows = [("Folder", str(folder or "not kept: the values are remembered from an earlier run"))]
    rows.append(("Command", shlex.join(workshop.templates.command_at(point))))
    with suppress(OSError, ValueError, KeyError, TypeError):
        outcome = json.loads((folder / supervisor.OUTCOME).read_text()) if folder else {}
        rows.append(("Time", f"{outcome['seconds']:.3g} s"))
    rows += [
        (name, f"{value:.12g}") for name, value in zip(workshop.templates.names, point, strict=True)
    ]
    start = 0
    for name, reader in workshop.readers.items():
        count = length_of(reader)
        own, start = values[start : start + (count or 1)], start + (count or 1)
        places = (
            places_of(reader, folder, workshop.rules.mark)
            if folder and name not in workshop.optional
            else []
        )
        for index in sorted({*range(min(len(own), _SHOWN - 1)), len(own) - 1} - {-1}):
            text = f"{own[index]:.12g}" + ", by a Python reader" * (file_of(reader) is None)
            if places:
                place = places[index]
                text += f", from line {place.line} of {file_of(reader)}:\n{place.context}"
            rows.append((name if count is None else f"{name}[{index}]", text))
    return labelled(rows)


def labelled(rows: Sequence[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(
        label.ljust(width) + text.replace("\n", "\n" + " " * width + "| ") for label, text in rows
    )
