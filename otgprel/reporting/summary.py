"""The short summary of a result, as text and as an HTML table."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from html import escape

from otgprel.events.inputs import reliability_index
from otgprel.findings.findings import Findings

_LABEL_WIDTH, _LINE_WIDTH = 19, 100


def rows(findings: Findings) -> list[tuple[str, str]]:
    low, high = findings.interval()
    probability = findings.probability
    error = "undefined, as the estimate is zero"
    if probability > 0.0:
        sampling = findings.sampling_variance**0.5 / probability
        surrogate = findings.surrogate_variance**0.5 / probability
        error = f"{findings.variation:.1%} (sampling {sampling:.1%}, surrogate {surrogate:.1%})"
    return [
        ("Event", findings.problem.describe()),
        ("Probability", f"{probability:.3e}"),
        ("95 % interval", f"[{low:.3e}, {high:.3e}]"),
        ("CoV", error),
        ("Reliability index", f"{reliability_index(probability):.3f}"),
        ("Model calls", str(findings.calls)),
        ("Converged" if findings.converged else "NOT converged", findings.reason),
        *(("Warning", warning) for warning in findings.warnings),
    ]


def as_text(findings: Findings) -> str:
    lines = [
        textwrap.fill(
            text,
            _LINE_WIDTH,
            initial_indent=f"  {label}".ljust(_LABEL_WIDTH + 2),
            subsequent_indent=" " * (_LABEL_WIDTH + 2),
        )
        for label, text in rows(findings)
    ]
    return "\n".join([findings.method, *lines])


def as_html(findings: Findings) -> str:
    return html_table([findings.method, ""], rows(findings))


def html_table(header: Sequence[str], body: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        start = f'<{tag} style="text-align:left">'
        return "<tr>" + "".join(f"{start}{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    lines = "\n".join(row("td", cells) for cells in body)
    # The classes keep a notebook's MathJax from reading dollars as formulas.
    head = f"<thead>{row('th', header)}</thead>" if any(header) else ""
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>\n{lines}\n</tbody></table>'
