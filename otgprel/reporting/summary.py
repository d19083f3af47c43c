"""The short summary of a result, as text and as an HTML table."""

from __future__ import annotations

import textwrap

from otgprel.events.inputs import reliability_index
from otgprel.findings.coverage import coverage_of
from otgprel.findings.findings import Findings
from otgprel.reporting import page

_LABEL_WIDTH, _LINE_WIDTH = 19, 100


def question(findings: Findings) -> str:
    problem = findings.problem
    if findings.optimum is not None:
        return f"Best design in {', '.join(findings.optimum.names)}"
    if findings.quantile is not None:
        return f"Quantile of {problem.output_names[0]} at level {findings.quantile.level:.12g}"
    if findings.curve is None:
        return f"Probability of {problem.describe()}"
    if problem.held:
        return f"Probability of {problem.describe()}, against {findings.curve.name}"
    return f"Probability of {problem.output_names[0]} {problem.components[0].symbol} threshold"


def headline(findings: Findings) -> list[float]:
    """The one estimate, and its interval; nothing for a curve."""
    if optimum := findings.optimum:
        return [optimum.value, *sorted([optimum.value, optimum.hope])]
    if quantile := findings.quantile:
        return [quantile.estimate, *quantile.interval()]
    return [] if findings.curve else [findings.probability, *findings.interval()]


def answer(findings: Findings) -> list[tuple[str, str]]:
    own = _curve if findings.curve else _quantile if findings.quantile else _probability
    coverage = coverage_of(findings.optimum.nearest if findings.optimum else findings)
    return [
        *(_design if findings.optimum else own)(findings),
        ("Search coverage", f"{coverage:.0%} of the directions in which a mode could hide"),
    ]


def rows(findings: Findings) -> list[tuple[str, str]]:
    coarse = f", and {findings.coarse_calls} of the coarse model" if findings.coarse_calls else ""
    calls = "Solver runs" if findings.problem.is_post_processed else "Model calls"
    return [
        *answer(findings),
        (calls, f"{findings.calls}{coarse}"),
        ("Converged" if findings.converged else "NOT converged", findings.reason),
        *(("Warning", warning) for warning in findings.warnings),
    ]


def _design(findings: Findings) -> list[tuple[str, str]]:
    optimum = findings.optimum
    design = map(" = ".join, zip(optimum.names, page.cells(optimum.design), strict=True))
    lines = [("Design", ", ".join(design))]
    lines.append(
        ("Cost", f"{optimum.value:.6g}, and {optimum.hope:.6g} by an optimistic surrogate")
    )
    for index, (each, allowed) in enumerate(zip(optimum.events, optimum.allowed, strict=True)):
        low, high = each.interval()
        figure = (
            f"{each.probability:.3e}, within [{low:.3e}, {high:.3e}]"
            if low
            else f"under {high:.1e}"
        )
        role = "governs" if optimum.governs[index] else "does not govern"
        role = "is NOT met" if low > allowed else role
        lines.append(
            (
                f"Event {index}",
                f"{each.problem.describe()} {role}: {figure}, for {allowed:.3e} allowed",
            )
        )
    return lines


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
    return page.table([findings.method, ""], rows(findings))
