"""The report of a study as its journal has it. No surrogate is fitted, and no code is run."""

from __future__ import annotations

from html import escape

import numpy as np
import openturns as ot

from otgprel.commands import status
from otgprel.commands.reading import Journalled
from otgprel.reporting import drawing as draw
from otgprel.reporting import page

_MOST_PLOTS = 6
_LACKING = (
    "Design points and sensitivities need the surrogate: they are in the report of the study's "
    "result, by saveReport."
)


def as_html(journal: Journalled, title: str | None, notes: str | None) -> str:
    (state, _), rows, finished = status.standing(journal), status.rows(journal), journal.finished
    estimate = dict(rows).get("Estimate", "the journal holds no estimate")
    is_good = state == "converged" and "Warning" not in dict(rows)
    heading = state.capitalize() + ", not converged" * (state != "converged")
    good, failed = ([run for run in finished if bool(run.cause) == flag] for flag in (False, True))
    inputs = np.reshape([run.point for run in good], (-1, len(journal.input_names)))
    outputs = np.reshape([run.outputs for run in good], (-1, len(journal.output_names)))
    answer = journal.states[-1].get("answer", []) if journal.states else []
    sections = {
        "Answer": page.verdict(heading, f"{estimate.capitalize()}.", is_good)
        + page.table([], rows),
        "Result": page.table([], answer) if answer else "",
        **page.account_sections(journal.account),
        "Graphs": page.images([*_course(journal), *_scatters(journal, inputs, outputs)])
        + f"<p>{escape(_LACKING)}</p>",
        "Failed runs": page.failed_runs(
            journal.input_names, [(run.point, run.cause, run.folder) for run in failed]
        ),
        "Runs": page.runs(journal.input_names, inputs, journal.output_names, outputs),
    }
    own = journal.account.get("question") or f"Study of {journal.path.name}"
    return page.as_html(title or str(own), notes, sections)


def _course(journal: Journalled) -> list[ot.Graph]:
    states = {
        each["calls"]: each for each in journal.states if np.isfinite(each["estimate"][:1]).any()
    }
    if not states:
        return []
    name = str(list(states.values())[-1].get("name", "probability"))
    calls, value, low, high = np.array([(at, *states[at]["estimate"]) for at in sorted(states)]).T
    figure = draw.graph("Course of the estimate", "model calls", name, "upper right")
    if is_logarithmic := "probability" in name and value.min() > 0.0:
        low, high = np.clip([low, high], value[-1] / 30.0, value[-1] * 30.0)
    if (known := np.isfinite(low + high)).sum() > 1:
        figure.add(draw.band(calls[known], low[known], high[known], draw.PALE_BLUE, "interval"))
    figure.add(draw.curve(calls, value, draw.BLUE, "estimate"))
    figure.add(draw.cloud(calls[-1:], value[-1:], draw.BLACK))
    figure.setLogScale(
        ot.GraphImplementation.LOGY if is_logarithmic else ot.GraphImplementation.NONE
    )
    figure.setIntegerXTick(True)
    return [figure]


def _scatters(journal: Journalled, inputs: np.ndarray, outputs: np.ndarray) -> list[ot.Graph]:
    """The first output, or the largest of many, against the first inputs."""
    is_many = outputs.shape[1] > 1
    values, name = outputs.max(axis=1), "largest output" if is_many else journal.output_names[0]
    figures, shown = [], np.isfinite(values)
    for title, column in list(zip(journal.input_names, inputs.T, strict=True))[
        : _MOST_PLOTS * shown.any()
    ]:
        figures.append(draw.graph(f"Runs, against {title}", title, name))
        figures[-1].add(draw.cloud(column[shown], values[shown], draw.BLUE))
    return figures
