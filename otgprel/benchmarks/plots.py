"""The runs as a picture."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from otgprel.benchmarks.runner import Run
from otgprel.benchmarks.suites import Row
from otgprel.reporting.drawing import BLACK, BLUE, RED

_WIDEST = 0.3  # an error that is drawn where it is


def calls_and_errors(rows: Sequence[Row], runs: Sequence[list[Run]]) -> Figure:
    """One line a problem or, of drawn problems, a shape; and one mark a run."""
    lines: dict[str, list[Run]] = {}
    for row, own in zip(rows, runs, strict=True):
        for run in own:
            lines.setdefault((run.get("kinds") or [row.problem])[0], []).append(run)
    figure = Figure(figsize=(8.0, 1.3 + 0.28 * len(lines)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for place, own in enumerate(lines.values()):
        for run, offset in zip(own, np.linspace(-0.25, 0.25, len(own)), strict=True):
            style = {
                "color": BLUE if run["covered"] else RED,
                "marker": "o" if run["converged"] else "x",
            }
            left.plot(run["calls"], place + offset, markersize=3, **style)
            right.plot(
                np.clip(run["error"], -_WIDEST, _WIDEST), place + offset, markersize=3, **style
            )
    left.set(xscale="log", xlabel="calls", yticks=range(len(lines)), yticklabels=list(lines))
    left.set_xticks([10, 20, 50, 100, 200], ["10", "20", "50", "100", "200"])
    left.xaxis.set_minor_formatter(NullFormatter())
    left.invert_yaxis()
    right.axvline(0.0, color=BLACK, linewidth=0.5)
    right.set(xlabel=f"error, cut at {_WIDEST:.0%}")
    right.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    for axes in (left, right):
        axes.grid(alpha=0.25)
    figure.suptitle("A cross has not converged. Orange: the interval misses the truth.", size=10)
    return figure
