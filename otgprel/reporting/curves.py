"""Graphs of a curve and of a quantile."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otgprel.findings.findings import Findings
from otgprel.reporting import drawing as draw
from otgprel.reporting import graphs
from otgprel.reporting.summary import question

_DEPTH = 100.0  # how far under the least estimate a band is drawn
_WINDOW = 25.0  # final intervals; wild first estimates would flatten all the rest


def course(findings: Findings, level: float = 0.95) -> ot.Graph:
    """The one picture of a study, whatever its question. A quantile's history is at 95 %."""
    if findings.curve is not None:
        return curve(findings, level)
    return quantile_history(findings) if findings.quantile else graphs.convergence(findings, level)


def curve(findings: Findings, level: float = 0.95) -> ot.Graph:
    found = findings.curve
    assert found is not None
    order = np.argsort(found.grid, kind="stable")
    x, probability, low, high = (
        each[order] for each in (found.grid, found.probabilities, *found.intervals(level))
    )
    corner = "upper left" if probability[-1] >= probability[0] else "upper right"
    figure = draw.graph(question(findings), found.name, "probability", corner)
    reached = probability > 0.0
    floor = min(np.min(probability[reached] / _DEPTH, initial=1.0), high.min())
    low = np.where(reached, np.maximum(low, floor), high)
    if reached.any():
        figure.add(
            draw.band(
                x[reached],
                low[reached],
                high[reached],
                draw.PALE_BLUE,
                f"{100 * level:g} % interval",
            )
        )
        figure.add(draw.curve(x[reached], probability[reached], draw.BLUE, "estimate", width=1.0))
        figure.add(draw.cloud(x[reached], probability[reached], draw.BLUE, marker="bullet"))
    if not reached.all():
        figure.add(draw.cloud(x[~reached], high[~reached], draw.RED, "upper bound", "triangledown"))
    figure.setLogScale(ot.GraphImplementation.LOGY)
    pad = 0.04 * float(np.ptp(x)) or 0.5
    draw.set_limits(figure, (x[0] - pad, x[-1] + pad), (low.min() / 2.0, high.max() * 2.0))
    return figure


def quantile_history(findings: Findings) -> ot.Graph:
    found = findings.quantile
    assert found is not None
    figure = draw.graph(
        question(findings), "model calls", findings.problem.output_names[0], "upper right"
    )
    last = findings.calls, found.estimate, *found.interval()
    rows = np.vstack([found.history[found.history[:, 0] < findings.calls], last])
    calls, estimate, low, high = rows[np.isfinite(rows).all(axis=1)].T
    if not len(calls):
        figure.setTitle("There was no finite estimate at any step")
        return figure
    reach = _WINDOW * (high[-1] - low[-1]) or np.inf
    low, high = np.clip([low, high], estimate[-1] - reach, estimate[-1] + reach)
    figure.add(draw.band(calls, low, high, draw.PALE_BLUE, "95 % interval"))
    figure.add(draw.curve(calls, estimate, draw.BLUE, "estimate"))
    figure.add(draw.cloud(calls[-1:], estimate[-1:], draw.BLACK, f"last: {estimate[-1]:.5g}"))
    figure.setIntegerXTick(True)
    pad = 0.1 * (high.max() - low.min()) or 1.0
    draw.set_limits(
        figure, (calls[0] - 0.5, calls[-1] + 0.5), (low.min() - pad, high.max() + 2 * pad)
    )
    return figure
