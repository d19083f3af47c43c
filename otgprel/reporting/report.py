"""The report of a result: what was computed, on what, and how far to trust it."""

from __future__ import annotations

import platform
import warnings
from dataclasses import replace

import numpy as np
import openturns as ot
import scipy

from otgprel.arrays import largest
from otgprel.findings.account import account_of
from otgprel.findings.coverage import coverage_of
from otgprel.findings.design_points import Modes
from otgprel.findings.findings import Findings
from otgprel.findings.optimum import trade_off
from otgprel.findings.parameters import by_moments
from otgprel.findings.sensitivity import Derivatives
from otgprel.findings.shares import has_shares, output_shares
from otgprel.findings.sobol import sobol_indices
from otgprel.reporting import curves, graphs, optimum, page, slices, summary
from otgprel.runs.errors import cause_and_folder

_MOST_OUTPUTS, _MOST_DIAGNOSES = 15, 12
_TRADES = np.array([0.1, 0.3, 1.0, 3.0, 10.0])  # times the allowed probability
_SEARCH = (
    "The interval covers the errors of the sampling and of the surrogate. It cannot cover a "
    "failure mode that has left no trace in any run, so some runs went to look for one. Of all "
    "half-spaces of the standard space that have a tenth of the probability, {:.0%} hold a run or "
    "are counted as failing. A mode of that size could lie unseen in the rest."
)
_MOMENTS = (
    "The last columns are the change of the probability for 1 % more of an input's mean, or of its "
    "deviation, with the other kept and the law in its family. The margins are at 95 %."
)


def as_html(
    findings: Findings,
    modes: Modes,
    derivatives: list[Derivatives],
    title: str | None,
    notes: str | None,
) -> str:
    sections = {
        "Design points": _design_points(findings, modes),
        "Outputs that govern": _governing(findings, modes),
        "Sensitivities": _sensitivities(findings, derivatives),
        "Graphs": page.images(_graphs(findings, modes)),
    }
    return _page(findings, sections, title, notes)


def curve_as_html(findings: Findings, title: str | None, notes: str | None) -> str:
    return _page(
        findings,
        {"Graphs": page.images([curves.curve(findings), *_diagnoses(findings)])},
        title,
        notes,
    )


def design_as_html(findings: Findings, title: str | None, notes: str | None) -> str:
    best, figures = findings.optimum, []
    variables = zip(best.names, *map(page.cells, (best.design, *best.bounds)), strict=True)
    sections = {
        "Design": page.table(["Variable", "Value", "Lower bound", "Upper bound"], variables)
    }
    if len(best.history):
        figures.append(optimum.history(best))
    if best.task is not None:
        allowed = best.allowed[0] * _TRADES[best.allowed.max() * _TRADES < 0.5]
        figures += (
            [optimum.design_space(best, None, None)]
            if len(optimum.free_variables(best)) > 1
            else []
        )
        figures.append(optimum.trade_off(trade_off(best, allowed, findings.seed), best))
    if findings.surrogate is not None:
        own = account_of(best.events[0].problem)
        findings = replace(
            findings, account=findings.account | {key: own[key] for key in ("inputs", "dependence")}
        )
        sections["Design"] += page.paragraphs("The inputs' laws, above, are those at this design.")
    return _page(
        findings, sections | {"Graphs": page.images(figures + _diagnoses(findings))}, title, notes
    )


def _page(findings: Findings, own: dict[str, str], title: str | None, notes: str | None) -> str:
    problem, searched = findings.problem, findings.optimum.nearest if findings.optimum else findings
    causes = findings.causes or ("not recorded",) * len(findings.failed_inputs)
    failed = [
        (x, *cause_and_folder(why))
        for x, why in zip(findings.failed_run_inputs, causes, strict=True)
    ]
    sections = {
        "Answer": _verdict(findings) + page.table([], summary.rows(findings)),
        "How far to trust it": page.paragraphs(_SEARCH.format(coverage_of(searched))),
        **page.account_sections(account_of(problem) | findings.account),
        **own,
        "Failed runs": page.failed_runs(problem.solver.input_names, failed),
        "Runs": _runs(findings),
        "To reproduce": _provenance(findings),
    }
    return page.as_html(summary.question(findings) if title is None else title, notes, sections)


def _verdict(findings: Findings) -> str:
    state = "Converged" if findings.converged else "Not converged"
    state += ", with warnings" * bool(findings.warnings)
    if curve := findings.curve:
        low, high = curve.probabilities.min(), curve.probabilities.max()
        answer = f"probability goes from {low:.3e} to {high:.3e}"
    elif findings.optimum:
        answer = f"design costs {findings.optimum.value:.6g}"
    elif findings.quantile:
        answer = "quantile is {:.6g}, between {:.6g} and {:.6g} at 95 %".format(
            *summary.headline(findings)
        )
    else:
        answer = "probability is {:.3e}, between {:.3e} and {:.3e} at 95 %".format(
            *summary.headline(findings)
        )
    text = f"The {answer}, after {findings.calls} runs of the solver."
    return page.verdict(state, text, findings.converged and not findings.warnings)


def _design_points(findings: Findings, modes: Modes) -> str:
    physical = findings.problem.space.to_physical(modes.points)
    columns = [
        [f"{share:.1%}", f"{np.linalg.norm(standard):.3f}", *page.cells(point)]
        for share, standard, point in zip(modes.shares, modes.points, physical, strict=True)
    ]
    labels = [
        "Share of the probability",
        "Distance in standard space",
        *findings.problem.input_names,
    ]
    header = ["", *(f"Mode {index + 1}" for index in range(len(columns)))]
    return page.folded_table(header, list(zip(labels, *columns, strict=True)))


def _governing(findings: Findings, modes: Modes) -> str:
    problem, text = findings.problem, ""
    has_field = findings.surrogate is not None and any(each.field for each in problem.components)
    figures = [slices.histories(findings, modes)] if has_field else []
    if problem.is_system and has_shares(findings) and len(findings.failure_points):
        shares = output_shares(findings)
        rows = [
            [problem.value_names[index], f"{each:.3e}", f"{each / findings.probability:.1%}"]
            for index in largest(shares.each.values, _MOST_OUTPUTS)
            if (each := shares.each.values[index])
        ]
        text = page.table(["Output", "Probability of passing its limit", "Share of failures"], rows)
        figures.append(graphs.output_probabilities(findings, shares))
        figures += [graphs.first_passage(findings, shares)] * has_field
    return text + page.images(figures)


def _sensitivities(findings: Findings, derivatives: list[Derivatives]) -> str:
    if not len(findings.failure_points):
        return ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caption says what the indices mean
        indices = sobol_indices(findings)
    names, laws = findings.problem.input_names, findings.problem.space.marginals
    rows = [
        [name, f"{first:.2f}", f"{total:.2f}"]
        for name, first, total in zip(names, indices.first, indices.total, strict=True)
    ]
    for index, row in enumerate(rows):
        is_own = len(derivatives) >= len(names)
        row += (
            _by_moments(laws[index], derivatives[index], findings.probability)
            if is_own
            else ["", ""]
        )
    caption = "The table has the {}; and the {}.".format(*indices.meanings)
    header = ["Input", "First-order", "Total", "1 % more mean", "1 % more deviation"]
    return (
        page.paragraphs(f"{caption} {_MOMENTS}")
        + page.table(header, rows)
        + page.images([graphs.sobol(names, indices)])
    )


def _by_moments(law: ot.Distribution, own: Derivatives, probability: float) -> list[str]:
    cells = []
    for change in by_moments(law) if np.isfinite(own.values).any() else np.full((2, 1), np.nan):
        used = np.flatnonzero(change) if len(change) == len(own.values) else np.array([], np.intp)
        effect = 100.0 * change[used] @ own.values[used] / probability
        margin = 196.0 * np.linalg.norm(change[used] * own.deviations[used]) / probability
        is_known = len(used) and np.isfinite(effect) and np.isfinite(change).all()
        cells.append(f"{effect:+.3g} % ± {margin:.2g}" if is_known else "")
    return cells


def _runs(findings: Findings) -> str:
    problem = findings.problem
    if problem.is_post_processed:
        return page.runs(
            problem.solver.input_names,
            findings.run_inputs,
            problem.run_names,
            problem.run_outputs(findings.values),
        )
    has_limit = not (findings.curve and not problem.held) and not findings.optimum
    states = (
        np.where(problem.fails(findings.values), "failure", "safe").tolist() if has_limit else []
    )
    return page.runs(
        problem.input_names, findings.inputs, problem.output_names, findings.outputs, states
    )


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
    return page.table([], rows.items())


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
    count = 1 if findings.problem.is_post_processed else len(findings.problem.output_names)
    return [
        graphs.leave_one_out(findings, index)
        for index in range(min(count, _MOST_DIAGNOSES))
        if findings.surrogate
    ]
