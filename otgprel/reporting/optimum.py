"""Graphs of a design study."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import openturns as ot

from otgprel.arrays import Array, own_threads
from otgprel.designs.search import Search
from otgprel.findings.optimum import Optimum, TradeOff
from otgprel.reporting import drawing as draw

_GRID = 31
_COLOURS = draw.RED, draw.BLUE, draw.GREEN, "#CC79A7", "#E69F00", "#56B4E9"


def history(optimum: Optimum) -> ot.Graph:
    figure = draw.graph("Cost of the best design", "model calls", "cost", "upper right")
    for column, colour, legend in ((1, draw.BLUE, "predicted"), (2, draw.GREY, "optimistic")):
        if len(rows := optimum.history[np.isfinite(optimum.history[:, column])]):
            figure.add(draw.curve(rows[:, 0], rows[:, column], colour, legend))
            figure.add(draw.cloud(rows[:, 0], rows[:, column], colour, marker="bullet"))
    figure.setIntegerXTick(True)
    return figure


def trade_off(curve: TradeOff, optimum: Optimum) -> ot.Graph:
    figure = draw.graph("Cost against safety", "allowed probability", "least cost", "upper right")
    order = [at for at in np.argsort(curve.probabilities) if np.isfinite(curve.values[at])]
    if order:
        x, values = curve.probabilities[order], curve.values[order]
        reach = 0.5 * np.ptp(values) + 0.01 * np.abs(values).max()
        low, high = np.clip(curve.ends[order].T, values.min() - reach, values.max() + reach)
        figure.add(draw.band(x, low, high, draw.PALE_BLUE, "surrogate's doubt"))
        figure.add(draw.curve(x, values, draw.BLUE, "least cost"))
    figure.add(draw.cloud(optimum.allowed[:1], [optimum.value], draw.BLACK, "this design"))
    figure.setLogScale(ot.GraphImplementation.LOGX)
    return figure


def design_space(optimum: Optimum, first: int | str | None, second: int | str | None) -> ot.Graph:
    """The limits are by second moments, moved so as to be right at the design."""
    task = replace(optimum.require_task(), probabilities=optimum.allowed)
    axes, domain = _axes(optimum, first, second), task.domain
    x, y = map(np.unique, domain.rounded(np.linspace(domain.low, domain.high, _GRID)).T[axes])
    grid = np.tile(optimum.design, (len(x) * len(y), 1))
    grid[:, axes] = np.column_stack([each.ravel() for each in np.meshgrid(x, y)])
    with own_threads():
        search = Search(task, 0.0, np.random.default_rng(0))
        levels = search.screened(search.scatter(np.vstack([optimum.design, grid])))
    levels = levels[1:] - np.where(optimum.governs, levels[0], 0.0)
    across, up = (optimum.names[at] for at in axes)
    figure = draw.graph("Design space, through the design", across, up, "upper left")
    figure.setLegendCorner([1.0, 1.0])
    is_out = (levels.min(axis=1) < 0.0) | [bool(domain.breach(each)) for each in grid]
    if is_out.any():
        figure.add(
            draw.cloud(
                grid[is_out, axes[0]], grid[is_out, axes[1]], draw.PALE_RED, "not allowed", "bullet"
            )
        )
    costs = np.array(list(map(domain.cost, grid))) - domain.cost(optimum.design)
    draw.add_zero_line(figure, x, y, costs, draw.GREY, "dashed", "same objective")
    for index, own in enumerate(levels.T):
        colour = _COLOURS[index % len(_COLOURS)]
        draw.add_zero_line(figure, x, y, own, colour, "solid", f"event {index}, roughly")
    figure.add(
        draw.cloud(
            optimum.design[axes[:1]], optimum.design[axes[1:]], draw.BLACK, "design", "fdiamond"
        )
    )
    low, high = optimum.bounds[:, axes] + 0.03 * domain.widths[axes] * np.array([[-1.0], [1.0]])
    draw.set_limits(figure, (low[0], high[0]), (low[1], high[1]))
    return figure


def free_variables(optimum: Optimum) -> Array:
    """Those that have room, first the ones that no bound holds."""
    low, high = optimum.bounds
    is_held = np.isclose(optimum.design, low) | np.isclose(optimum.design, high)
    return np.array(
        [at for at in np.argsort(is_held, kind="stable") if high[at] > low[at]], np.intp
    )


def _axes(optimum: Optimum, *chosen: int | str | None) -> list[int]:
    names, free = optimum.names, free_variables(optimum).tolist()
    if len(free) < 2:
        raise ValueError("a map needs two design variables that have room between their bounds")
    for choice in chosen:
        if choice is not None and choice not in [*free, *(names[at] for at in free)]:
            raise ValueError(
                f"{choice!r} is not the name or index of a design variable among {names}"
            )
    given = [names.index(choice) if isinstance(choice, str) else choice for choice in chosen]
    if given[0] is not None and given[0] == given[1]:
        raise ValueError("the two axes must be different variables")
    others = iter(sorted([at for at in free if at not in given][: given.count(None)]))
    return [next(others) if axis is None else axis for axis in given]
