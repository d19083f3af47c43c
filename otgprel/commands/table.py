"""The finished runs as CSV, which a spreadsheet shows as they are and `readRuns` reads back."""

from __future__ import annotations

import csv
import re
from collections import Counter
from typing import TextIO

from otgprel.commands.reading import Journalled

_NOT_TEXT = re.compile(r"[\s=+\-@.\d#%']|(?:true|false|nan|inf|infinity)$", re.IGNORECASE)


def write(journal: Journalled, stream: TextIO) -> None:
    """A run that failed has NaN for its outputs. Numbers have every digit."""
    writer = csv.writer(stream, lineterminator="\n")
    titles = _titles([*journal.input_names, *journal.output_names])
    is_plain = all(re.fullmatch(r"[\w'\[\]]+", title) for title in titles)
    csv.writer(
        stream, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_ALL
    ).writerow(titles)
    for run in journal.finished:
        writer.writerow(repr(each).replace("nan", "NaN") for each in (*run.point, *run.outputs))


def _titles(names: list[str]) -> list[str]:
    """An apostrophe keeps a spreadsheet from taking a name for a formula or for a number."""
    seen, titles = Counter[str](), []
    for name in names:
        seen[name] += 1
        title = " ".join(name.splitlines()) + f"_{seen[name]}" * (seen[name] > 1)
        titles.append("'" * bool(_NOT_TEXT.match(title)) + title)
    return titles
