"""The short summary of a result, as text and as an HTML table."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from html import escape

from otgprel.events.inputs import reliability_index
from otgprel.findings.findings import Findings

_LABEL_WIDTH, _LINE_WIDTH = 19, 100


def question(findings: Findings) -> str:
    problem = findings.problem
    if findings.quantile is not None:
        return f"Quantile of {problem.output_names[0]} at level {findings.quantile.level:.12g}"
    if findings.curve is None:
        return f"Probability of {problem.describe()}"
    if problem.held:
        return f"Probability of {problem.describe()}, against {findings.curve.name}"
    return f"Probability of {problem.output_names[0]} {problem.components[0].symbol} threshold"


def rows(findings: Findings) -> list[tuple[str, str]]:
    answer = _curve if findings.curve else _quantile if findings.quantile else _probability
    coarse = f", and {findings.coarse_calls} of the coarse model" if findings.coarse_calls else ""
    return [
        *answer(findings),
        ("Model calls", f"{findings.calls}{coarse}"),
        ("Converged" if findings.converged else "NOT converged", findings.reason),
        *(("Warning", warning) for warning in findings.warnings),
    ]


def _curve(findings: Findings) -> list[tuple[str, str]]:
    curve = findings.curve
    assert curve is not None
    lines = [("Curve", question(findings))]
    figures = curve.grid, curve.probabilities, *curve.intervals(), curve.reached
    for value, probability, low, high, reached in zip(*figures, strict=True):
        estimate = f"{probability:.3e}, within [{low:.3e}, {high:.3e}] at 95 %"
        lines.append((f"at {value:.6g}", estimate if reached else f"under {high:.1e}"))
    return lines


def _quantile(findings: Findings) -> list[tuple[str, str]]:
    quantile = findings.quantile
    assert quantile is not None
    return [
        ("Question", question(findings)),
        ("Quantile", f"{quantile.estimate:.6g}"),
        ("95 % interval", "[{:.6g}, {:.6g}]".format(*quantile.interval())),
        ("CoV of the tail", f"{findings.variation:.1%}"),
    ]


def _probability(findings: Findings) -> list[tuple[str, str]]:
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
