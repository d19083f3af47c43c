"""The report: one HTML file with no script, and no link to anything outside it."""

from __future__ import annotations

import base64
import io
import platform
import warnings
from html import escape

import numpy as np
import openturns as ot
import scipy

from otgprel.arrays import Array, largest
from otgprel.findings.design_points import Modes
from otgprel.findings.findings import Findings
from otgprel.findings.sensitivity import Derivatives
from otgprel.findings.shares import has_shares, output_shares
from otgprel.findings.sobol import sobol_indices
from otgprel.reporting import curves, graphs, slices, summary
from otgprel.reporting.summary import html_table

_MOST_OUTPUTS = 15
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 70rem; margin: 2rem auto;
       padding: 0 1rem }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #e4e4e4; vertical-align: top }
.wide { overflow-x: auto }
.verdict { padding: .6rem 1rem; font-size: 1.15rem; border-left: 6px solid }
.good { background: #e3f4ee; border-color: #009e73 }
.doubtful { background: #fbe9dc; border-color: #d55e00 }
img { width: 34rem; max-width: 100%; vertical-align: top }
"""


def as_html(findings: Findings, modes: Modes, derivatives: list[Derivatives]) -> str:
    sections = {
        "Design points": _design_points(findings, modes),
        "Outputs that govern": _governing(findings),
        "Sensitivities": _sensitivities(findings, derivatives),
        "Graphs": "\n".join(map(_image, _graphs(findings, modes))),
    }
    return _page(findings, sections)


def curve_as_html(findings: Findings) -> str:
    figures = [curves.curve(findings), *_diagnoses(findings)]
    return _page(findings, {"Graphs": "\n".join(map(_image, figures))})


def _page(findings: Findings, own: dict[str, str]) -> str:
    sections = {
        "Answer": _verdict(findings) + html_table([], summary.rows(findings)),
        "Inputs": _inputs(findings),
        **own,
        "Model calls": _calls(findings),
        "To reproduce": _provenance(findings),
    }
    title = escape(summary.question(findings))
    body = "\n".join(
        f'<h2>{name}</h2>\n<div class="wide">{content}</div>'
        for name, content in sections.items()
        if content
    )
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head><meta charset="utf-8"><title>{title}</title>\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<style>{_STYLE}</style></head>\n<body>\n<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
    )


def _verdict(findings: Findings) -> str:
    low, high = findings.interval()
    state = "Converged" if findings.converged else "Not converged"
    state += ", with warnings" * bool(findings.warnings)
    kind = "good" if findings.converged and not findings.warnings else "doubtful"
    answer = f"probability is {findings.probability:.3e}, between {low:.3e} and {high:.3e} at 95 %"
    if quantile := findings.quantile:
        low, high = quantile.interval()
        answer = f"quantile is {quantile.estimate:.6g}, between {low:.6g} and {high:.6g} at 95 %"
    elif curve := findings.curve:
        low, high = curve.probabilities.min(), curve.probabilities.max()
        answer = f"probability goes from {low:.3e} to {high:.3e}"
    calls = f"after {findings.calls} model calls"
    return f'<p class="verdict {kind}"><b>{state}.</b> The {answer}, {calls}.</p>'


def _inputs(findings: Findings) -> str:
    space = findings.problem.space
    rows = [
        [name, str(marginal)[:200]]
        for name, marginal in zip(findings.problem.input_names, space.marginals, strict=True)
    ]
    if held := findings.problem.held:
        rows[held[0]][1] = f"held at {', '.join(_cells(held[1]))}"
    independent = space.distribution.hasIndependentCopula()
    rows.append(
        ["(dependence)", "none" if independent else str(space.distribution.getCopula())[:1000]]
    )
    return html_table(["Input", "Distribution"], rows)


def _design_points(findings: Findings, modes: Modes) -> str:
    physical = findings.problem.space.to_physical(modes.points)
    rows = [
        [f"{share:.1%}", f"{np.linalg.norm(standard):.3f}", *_cells(point)]
        for share, standard, point in zip(modes.shares, modes.points, physical, strict=True)
    ]
    header = [
        "Share of the probability",
        "Distance in standard space",
        *findings.problem.input_names,
    ]
    return html_table(header, rows) if rows else ""


def _governing(findings: Findings) -> str:
    if not (findings.problem.is_system and has_shares(findings) and len(findings.failure_points)):
        return ""
    shares = output_shares(findings)
    rows = [
        [findings.problem.value_names[index], f"{each:.3e}", f"{each / findings.probability:.1%}"]
        for index in largest(shares.each, _MOST_OUTPUTS)
        if (each := shares.each[index])
    ]
    table = html_table(["Output", "Probability of passing its limit", "Share of failures"], rows)
    return table + _image(graphs.output_probabilities(findings, shares))


def _sensitivities(findings: Findings, derivatives: list[Derivatives]) -> str:
    if not len(findings.failure_points):
        return ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caption says what the indices mean
        indices = sobol_indices(findings)
    names = findings.problem.input_names
    shares = [
        [name, f"{first:.2f}", f"{total:.2f}"]
        for name, first, total in zip(names, indices.first, indices.total, strict=True)
    ]
    slopes = [
        [each.name, label, f"{value:.3g}", f"{low:.2g} to {high:.2g}"]
        for each in derivatives[: len(names)]
        for label, value, low, high in zip(each.labels, each.values, *each.intervals(), strict=True)
        if np.isfinite(value)
    ]
    caption = escape("The table has the {}; and the {}.".format(*indices.meanings))
    return (
        f"<p>{caption}</p>{html_table(['Input', 'First-order', 'Total'], shares)}"
        + _image(graphs.sobol(names, indices))
        + html_table(
            ["Input", "Parameter", "Derivative of the probability", "95 % interval"], slopes
        )
    )


def _calls(findings: Findings) -> str:
    problem = findings.problem
    failing = problem.fails(findings.values)
    states = np.where(failing, "failure", "safe")
    if findings.curve and not problem.held:  # that depends on the threshold
        states[:] = ""
    rows = [
        [*_cells(point), *_cells(outputs), state]
        for point, outputs, state in zip(findings.inputs, findings.outputs, states, strict=True)
    ]
    blanks = [""] * len(problem.output_names)
    rows += [[*_cells(point), *blanks, "the call failed"] for point in findings.failed_inputs]
    header = ["#", *problem.input_names, *problem.output_names, "State"]
    return html_table(header, [[str(number), *row] for number, row in enumerate(rows, 1)])


def _provenance(findings: Findings) -> str:
    rows = {
        "Method": findings.method,
        "Seed": str(findings.seed),
        "Time in run()": f"{findings.duration:.1f} s",
        "otgprel, for the study": findings.version,
        "OpenTURNS": ot.__version__,
        "NumPy": np.__version__,
        "SciPy": scipy.__version__,
        "Python": platform.python_version(),
    }
    return html_table([], rows.items())


def _graphs(findings: Findings, modes: Modes) -> list[ot.Graph]:
    if findings.surrogate is None:
        return []
    problem = findings.problem
    figures = [curves.course(findings), graphs.variances(findings)]
    figures.append(slices.limit_state(findings, modes, None, None, 0))
    if len(modes.points):
        factors = problem.space.on_all_inputs(modes.importance_factors())
        figures.append(graphs.importance(problem.input_names, factors))
    if len(findings.stages):
        figures.append(graphs.stages(findings))
    return figures + _diagnoses(findings)


def _diagnoses(findings: Findings) -> list[ot.Graph]:
    count = len(findings.problem.output_names) if findings.surrogate else 0
    return [graphs.leave_one_out(findings, index) for index in range(count)]


def _image(graph: ot.Graph) -> str:
    from matplotlib.figure import Figure
    from openturns.viewer import View

    figure, picture = Figure(figsize=(6.8, 4.6), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs that the font lacks, in users' names
        View(graph, figure=figure, axes=[figure.add_subplot()])
        figure.savefig(picture, format="png", dpi=130)
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(graph.getTitle())}" src="data:image/png;base64,{data}">'


def _cells(values: Array) -> list[str]:
    return [f"{value:.6g}" for value in values]
