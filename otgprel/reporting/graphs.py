"""Graphs of a study's course and of its diagnosis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otgprel.arrays import Array, largest
from otgprel.criteria.errors import interval
from otgprel.findings.diagnosis import left_out
from otgprel.findings.findings import Findings
from otgprel.findings.shares import Shares
from otgprel.findings.sobol import SobolIndices
from otgprel.reporting import drawing as draw

_MOST_BARS = 15
_DEPTH = 3000.0  # how far under the whole probability its parts are drawn
_WINDOW = 30.0  # around the final estimate; wild first estimates would flatten all the rest


def convergence(findings: Findings, level: float = 0.95) -> ot.Graph:
    figure = draw.graph(
        "Estimate of the failure probability", "model calls", "probability", "upper right"
    )
    calls, probability, sampling, surrogate = _positive_history(findings).T
    if not len(calls):
        figure.setTitle("No failure was predicted at any step")
        return figure
    low, high = np.transpose(
        [interval(*pair, level) for pair in zip(probability, sampling + surrogate, strict=True)]
    )
    if findings.probability > 0.0:
        low[-1], high[-1] = findings.interval(level)
    floor, ceiling = probability[-1] / _WINDOW, min(probability[-1] * _WINDOW, 1.0)
    low, high = np.clip([low, high], floor, ceiling)
    figure.add(draw.band(calls, low, high, draw.PALE_BLUE, f"{100 * level:g} % interval"))
    figure.add(draw.curve(calls, probability, draw.BLUE, "estimate"))
    final = f"last: {probability[-1]:.3e}"
    figure.add(draw.cloud(calls[-1:], probability[-1:], draw.BLACK, final))
    figure.setLogScale(ot.GraphImplementation.LOGY)
    figure.setIntegerXTick(True)
    draw.set_limits(figure, (calls[0] - 0.5, calls[-1] + 0.5), (low.min() / 1.2, high.max() * 1.5))
    return figure


def variances(findings: Findings) -> ot.Graph:
    title = "Where the error comes from"
    figure = draw.graph(title, "model calls", "standard deviation / estimate", "upper right")
    history = _positive_history(findings)
    if not len(history):
        figure.setTitle("No failure was predicted at any step")
        return figure
    for column, colour, name in ((3, draw.RED, "surrogate"), (2, draw.BLUE, "sampling")):
        relative = np.clip(np.sqrt(history[:, column]) / history[:, 1], 1e-4, 100.0)
        figure.add(draw.curve(history[:, 0], relative, colour, name))
        figure.add(draw.cloud(history[:, 0], relative, colour, marker="bullet"))
    figure.setLogScale(ot.GraphImplementation.LOGY)
    figure.setIntegerXTick(True)
    return figure


def stages(findings: Findings) -> ot.Graph:
    if not len(findings.stages):
        raise RuntimeError("this result has no stages: only BayesianSubsetSimulation makes them")
    first, *others = findings.problem.components
    thresholds, ratios, calls = findings.output_stages().T
    name, symbol = ("margin", "<=") if others else (first.name, first.symbol)
    figure = draw.graph("Stages of subset simulation", "threshold", f"P({name} {symbol} threshold)")
    probabilities = np.maximum(np.cumprod(ratios), 1e-300)
    figure.add(draw.curve(thresholds, probabilities, draw.BLUE))
    figure.add(draw.cloud(thresholds, probabilities, draw.BLUE))
    notes = [f"  {count:.0f} call{'s' * (count != 1)}" for count in calls.tolist()]
    rising = symbol.startswith("<")
    figure.add(draw.labels(thresholds, probabilities * (0.6 if rising else 1.5), notes, "right"))
    figure.setLogScale(ot.GraphImplementation.LOGY)
    span = float(np.ptp(thresholds)) or 1.0
    limits = thresholds.min() - 0.05 * span, thresholds.max() + 0.25 * span
    draw.set_limits(
        figure, limits, (probabilities.min() / 4.0, min(4.0 * probabilities.max(), 2.0))
    )
    return figure


def importance(names: Sequence[str], factors: Array) -> ot.Graph:
    shown = largest(factors, _MOST_BARS)
    title = "Importance factors" + f" (the largest {_MOST_BARS})" * (len(names) > _MOST_BARS)
    figure = draw.graph(title, "", "")
    rows, shares = -np.arange(len(shown)), factors[shown]
    for row, share in zip(rows, shares, strict=True):
        edges = row + np.array([-0.35, -0.35, 0.35, 0.35])
        figure.add(draw.polygon([0.0, share, share, 0.0], edges, draw.BLUE))
    notes = [f"  {names[index]}: {factors[index]:.1%}" for index in shown]
    figure.add(draw.labels(shares, rows, notes, "right"))
    figure.setAxes(False)
    figure.setGrid(False)
    draw.set_limits(figure, (0.0, 1.6 * shares.max()), (min(rows[-1], -3) - 0.6, 0.6))
    return figure


def sobol(names: Sequence[str], indices: SobolIndices) -> ot.Graph:
    shown = largest(indices.total, _MOST_BARS)
    title = "Sobol indices of failure" + f" (the largest {_MOST_BARS})" * (len(names) > _MOST_BARS)
    figure, rows = draw.graph(title, "", "", "lower right"), -np.arange(len(shown))
    for values, edges, colour, legend in (
        (indices.total, (0.0, 0.35), draw.BLUE, "total"),
        (indices.first, (-0.35, 0.0), draw.RED, "first-order"),
    ):
        for row, share in zip(rows, values[shown], strict=True):
            outline = [0.0, share, share, 0.0], row + np.repeat(edges, 2)
            figure.add(draw.polygon(*outline, colour, "" if row else legend))
    notes = [f"  {names[i]}: {indices.total[i]:.2f} and {indices.first[i]:.2f}" for i in shown]
    figure.add(draw.labels(np.maximum(indices.total, indices.first)[shown], rows, notes, "right"))
    figure.setAxes(False)
    figure.setGrid(False)
    draw.set_limits(figure, (0.0, 1.6), (min(rows[-1], -3) - 1.2, 0.6))
    return figure


def output_probabilities(findings: Findings, shares: Shares) -> ot.Graph:
    places, axis = output_places(findings)
    figure = draw.graph("Probability of passing the limit", axis, "probability", "upper left")
    figure.add(draw.curve(places, shares.cumulative.values, draw.RED, "any output up to here"))
    mark = draw.cloud if len(places) <= 60 else draw.curve
    figure.add(mark(places, shares.each.values, draw.BLUE, "this output"))
    pad = 0.03 * float(np.ptp(places)) or 0.5
    top = 1.3 * findings.probability or 1.0
    draw.set_limits(figure, (places.min() - pad, places.max() + pad), (-0.02 * top, top))
    return figure


def first_passage(findings: Findings, shares: Shares) -> ot.Graph:
    places, axis = output_places(findings)
    figure = draw.graph("First passage of the limit", axis, "probability", "upper left")
    floor = max(findings.probability, 1e-300) / _DEPTH
    for figures, colour, pale, legend in (
        (shares.cumulative, draw.RED, draw.PALE_RED, "failure up to here"),
        (shares.rates, draw.BLUE, draw.PALE_BLUE, "rate: failure here, given none before"),
    ):
        if (shown := figures.values > floor).any():
            low, high = np.maximum(figures.intervals(), floor)[:, shown]
            figure.add(draw.band(places[shown], low, high, pale))
            figure.add(draw.curve(places[shown], figures.values[shown], colour, legend))
    figure.setLogScale(ot.GraphImplementation.LOGY)
    pad = 0.03 * float(np.ptp(places)) or 0.5
    draw.set_limits(figure, (places.min() - pad, places.max() + pad), (floor, 10 * _DEPTH * floor))
    return figure


def output_places(findings: Findings) -> tuple[Array, str]:
    """The outputs' times or numbers, and the title of that axis."""
    first, count = findings.problem.components[0], len(findings.problem.value_names)
    places = first.limits.places if first.field and len(findings.problem.functions) == 1 else None
    if places is None:
        return np.arange(1, count + 1), "number of the output, such as the year"
    return places, "time or position"


def leave_one_out(findings: Findings, component: int) -> ot.Graph:
    name, threshold, (observed, predicted, *bars) = left_out(findings, component)
    figure = draw.graph(
        "Leave-one-out", f"{name}, computed", f"{name}, predicted by the other calls", "upper left"
    )
    shown = observed if threshold is None else np.r_[observed, threshold]
    span = float(np.ptp(shown)) or 1.0
    ends = shown.min() - 0.15 * span, shown.max() + 0.15 * span
    for index, (value, bar) in enumerate(zip(observed, np.clip(bars, *ends).T, strict=True)):
        legend = "95 % interval" * (index == 0)
        figure.add(draw.curve([value, value], bar, draw.GREY, legend, width=1.0))
    figure.add(draw.curve(ends, ends, draw.BLACK, "perfect prediction", width=1.0))
    if threshold is not None:
        figure.add(draw.curve([threshold, threshold], ends, draw.RED, "threshold", "dashed", 1.0))
    figure.add(draw.cloud(observed, np.clip(predicted, *ends), draw.BLUE, "calls"))
    draw.set_limits(figure, ends, ends)
    return figure


def _positive_history(findings: Findings) -> Array:
    return findings.history[findings.history[:, 1] > 0.0]
