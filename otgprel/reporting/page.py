"""The parts of a report: one HTML file with no script, and no link to anything outside it."""

from __future__ import annotations

import base64
import io
import re
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array

_COLUMNS, _MOST_OUTPUTS = 7, 14  # of numbers: what a sheet of A4 takes across, and what is listed
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 70rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: .2rem }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem; break-after: avoid }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0 1rem }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #e4e4e4; vertical-align: top }
tr, img, .verdict, table:not(:has(tr:nth-child(16))) { break-inside: avoid }
.long { overflow-wrap: anywhere; min-width: 9rem }
.wide { overflow-x: auto }
.date { color: #555; margin-top: 0 }
.notes { white-space: pre-wrap }
.verdict { padding: .6rem 1rem; font-size: 1.15rem; border-left: 6px solid }
.good { background: #e3f4ee; border-color: #009e73 }
.doubtful { background: #fbe9dc; border-color: #d55e00 }
img { width: 34rem; max-width: 100%; vertical-align: top }
@page { size: A4; margin: 16mm }
@media print {
  body { font-size: 9pt; margin: 0; padding: 0; print-color-adjust: exact }
  th, td { padding: .1rem .35rem }
  .wide { overflow: visible }
  img { width: 49% }
}
"""


def as_html(title: str, notes: str | None, sections: Mapping[str, str]) -> str:
    title = escape(checks.text("the title", title))
    own = "" if notes is None else f'<p class="notes">{escape(checks.text("the notes", notes))}</p>'
    body = "\n".join(
        f'<h2>{name}</h2>\n<div class="wide">{content}</div>'
        for name, content in sections.items()
        if content
    )
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head><meta charset="utf-8"><title>{title}</title>\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<style>{_STYLE}</style></head>\n<body>\n<h1>{title}</h1>\n"
        f'<p class="date">Written on {time.strftime("%Y-%m-%d at %H:%M %Z")}.</p>\n'
        f"{own}\n{body}\n</body>\n</html>\n"
    )


def verdict(state: str, answer: str, is_good: bool) -> str:
    kind = "good" if is_good else "doubtful"
    return f'<p class="verdict {kind}"><b>{escape(state)}.</b> {_unbroken(answer)}</p>'


def paragraphs(*texts: str) -> str:
    return "".join(f"<p>{escape(str(text))}</p>" for text in texts if text)


def table(header: Sequence[str], body: Iterable[Sequence[Any]]) -> str:
    def cell(tag: str, text: str) -> str:
        kind = ' class="long"' * (max(map(len, text.split()), default=0) > 16)
        return f'<{tag}{kind} style="text-align:left">{_unbroken(text)}</{tag}>'

    def row(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(cell(tag, str(each)) for each in cells) + "</tr>"

    lines = "\n".join(row("td", cells) for cells in body)
    # The classes keep a notebook's MathJax from reading dollars as formulas.
    head = f"<thead>{row('th', header)}</thead>" if any(header) else ""
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>\n{lines}\n</tbody></table>'


def folded_table(header: Sequence[str], body: Sequence[Sequence[str]]) -> str:
    """Several tables of a page's width, each with the first column."""
    parts = [slice(start, start + _COLUMNS) for start in range(1, len(header), _COLUMNS)]
    return "".join(
        table([header[0], *header[part]], ([row[0], *row[part]] for row in body))
        for part in parts * bool(body)
    )


def account_sections(account: Mapping[str, Any]) -> dict[str, str]:
    """What was computed, and on what. An account from a journal may lack any part."""

    def listed(key: str, *header: str) -> str:
        return table(header, account[key]) if account.get(key) else ""

    return {
        "Failure criterion": paragraphs(*account.get("criterion", []))
        + listed("limits", "Outputs", "Fail at or under", "Fail at or over"),
        "Inputs": listed(
            "inputs", "Input", "Law", "Mean", "Deviation", "Lower bound", "Upper bound"
        )
        + paragraphs(account.get("dependence", "")),
        "Solver": listed("solver") + listed("files", "File of the deck", "SHA-256"),
        "Settings": listed("settings"),
    }


def runs(
    input_names: list[str],
    inputs: Array,
    names: list[str],
    outputs: Array,
    states: Sequence[str] = (),
) -> str:
    if len(names) > _MOST_OUTPUTS:
        names, outputs = (
            ["least output", "greatest output"],
            np.c_[outputs.min(axis=1), outputs.max(axis=1)],
        )
    rows = [
        [str(at + 1), *cells(row), *states[at : at + 1]]
        for at, row in enumerate(np.c_[inputs, outputs])
    ]
    return folded_table(["#", *input_names, *names, *["State"] * bool(states)], rows)


def failed_runs(names: list[str], failed: Sequence[tuple[Any, str, str]]) -> str:
    rows = [
        [", ".join(map(" = ".join, zip(names, cells(point), strict=True))), cause, folder]
        for point, cause, folder in failed
    ]
    return table(["Point", "Why the call failed", "Folder"], rows) if rows else ""


def images(graphs: Iterable[ot.Graph]) -> str:
    return "\n".join(map(_image, graphs))


def cells(values: Iterable[float]) -> list[str]:
    return [f"{value:.6g}" for value in values]


def _unbroken(text: str) -> str:
    """Escaped. A browser would end a line at an exponent's sign."""
    return re.sub(r"-?[\d.]+e-\d+", r'<span style="white-space:nowrap">\g<0></span>', escape(text))


def _image(graph: ot.Graph) -> str:
    from matplotlib.figure import Figure
    from openturns.viewer import View

    figure, picture = Figure(figsize=(6.4, 4.3), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs that the font lacks, in users' names
        View(graph, figure=figure, axes=[figure.add_subplot()])
        figure.savefig(picture, format="png", dpi=130)
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(graph.getTitle())}" src="data:image/png;base64,{data}">'
