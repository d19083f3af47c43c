"""The limit state as a picture: all of it in one or two dimensions, a slice in more."""

from __future__ import annotations

import numpy as np
import openturns as ot
from scipy.special import ndtr

from otgprel.arrays import Array, largest
from otgprel.findings.design_points import Modes
from otgprel.findings.findings import Findings
from otgprel.reporting import drawing as draw

_GRID = 151
_REACH = 4.0
_BAND = 1.96
_MOST_RUNS, _MOST_MARKS = 100, 30


def limit_state(
    findings: Findings, modes: Modes, first: int | str | None, second: int | str | None, mode: int
) -> ot.Graph:
    problem, space = findings.problem, findings.problem.space
    findings.require_surrogate()
    if space.dimension == 1:
        return _profile(findings)
    axes = _axes(findings, modes, first, second)
    through = modes.points[mode] if len(modes.points) else np.zeros(space.dimension)
    anchor = space.to_physical(through[None, :])[0]
    x, y = (_ticks(findings, axis, modes) for axis in axes)
    grid = np.tile(anchor, (len(x) * len(y), 1))
    grid[:, axes] = np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))])
    is_discrete = [space.marginals[axis].isDiscrete() for axis in axes]
    mean, std = findings.require_surrogate().predict(space.to_standard(grid))

    sliced = space.dimension > 2
    place = "the design point" if len(modes.points) else "the median"
    title = f"Limit state, sliced through {place}" if sliced else "Limit state"
    figure = draw.graph(
        title, problem.input_names[axes[0]], problem.input_names[axes[1]], "upper left"
    )
    figure.setLegendCorner([1.0, 1.0])
    sparse = (np.indices((len(y), len(x))) % 3 == 1).all(axis=0).ravel() | any(is_discrete)
    dotted = (mean <= 0.0) & sparse & ~space.foreign(grid).any(axis=1)
    if dotted.any():
        dots = grid[dotted][:, axes]
        figure.add(draw.cloud(dots[:, 0], dots[:, 1], draw.PALE_RED, "predicted failure", "bullet"))
    for shift, colour, style, legend in (
        (-_BAND, draw.GREY, "dashed", "95 % band"),
        (_BAND, draw.GREY, "dashed", ""),
        (0.0, draw.BLACK, "solid", "limit state"),
    ):
        if not any(is_discrete):
            draw.add_zero_line(figure, x, y, mean + shift * std, colour, style, legend)
    failing = problem.fails(findings.values) & (not problem.is_post_processed)
    note = " (projected)" * sliced
    shown = modes.points[[mode]] if sliced and len(modes.points) else modes.points
    for points, colour, legend, marker in (
        (
            findings.inputs[~failing],
            draw.BLUE,
            f"{'solver run' if problem.is_post_processed else 'safe call'}{note}",
            "circle",
        ),
        (findings.inputs[failing], draw.RED, f"failing call{note}", "ftriangleup"),
        (findings.failed_inputs, draw.BLACK, f"crashed call{note}", "times"),
        (space.to_physical(shown), draw.GREEN, "design point", "fdiamond"),
    ):
        if len(points):
            figure.add(draw.cloud(points[:, axes[0]], points[:, axes[1]], colour, legend, marker))
    _frame(figure, (x, y), is_discrete)
    return figure


def histories(findings: Findings, modes: Modes) -> ot.Graph:
    problem = findings.problem
    own = next((each for each in problem.components if each.field), None)
    if own is None:
        raise ValueError("the event has no envelope, nor any worst of many outputs")
    limits, is_line = own.limits, own.limits.places is not None
    count = len(limits.lower)
    places = limits.places if limits.places is not None else np.arange(1.0, count + 1.0)
    axis = "time or position" if is_line else "number of the output"
    figure = draw.graph("Outputs against their limits", axis, "output", "upper left")
    figure.setLegendCorner([1.0, 1.0])
    is_curve = len(np.unique(places)) == count and (is_line or count > _MOST_MARKS)
    rows = findings.values[-_MOST_RUNS:, own.columns][
        : _MOST_RUNS * (not problem.is_post_processed)
    ]
    drawn = [(row, draw.GREY, "runs" * (index == 0), 0.6) for index, row in enumerate(rows)]
    drawn += [
        (limits.lower, draw.RED, "limit" * (not np.isfinite(limits.upper).any()), 2.0),
        (limits.upper, draw.RED, "limit", 2.0),
    ]
    if len(modes.points):
        predicted = findings.predict_values(modes.points[:1])[0, own.columns]
        drawn.append((predicted, draw.BLUE, "design point, predicted", 2.0))
    for values, colour, legend, width in drawn:
        if (shown := np.abs(values) < 1e29).any():
            x, y = places[shown], values[shown]
            marker = "bullet" if colour == draw.GREY else "fcircle"
            figure.add(
                draw.curve(x, y, colour, legend, width=width)
                if is_curve
                else draw.cloud(x, y, colour, legend, marker)
            )
    figure.setIntegerXTick(not is_line)
    return figure


def _frame(figure: ot.Graph, ticks: tuple[Array, Array], is_discrete: list[bool]) -> None:
    """A discrete axis has room around its values, and no ticks between whole ones."""
    pads = [0.1 * np.ptp(each) * flag for each, flag in zip(ticks, is_discrete, strict=True)]
    draw.set_limits(
        figure, *((each[0] - pad, each[-1] + pad) for each, pad in zip(ticks, pads, strict=True))
    )
    figure.setIntegerXTick(bool(is_discrete[0] and np.all(ticks[0] % 1.0 == 0.0)))
    figure.setIntegerYTick(bool(is_discrete[1] and np.all(ticks[1] % 1.0 == 0.0)))


def _axes(findings: Findings, modes: Modes, *chosen: int | str | None) -> list[int]:
    names, random = findings.problem.input_names, findings.problem.space.random.tolist()
    for choice in chosen:
        if choice is not None and choice not in [*random, *(names[index] for index in random)]:
            raise ValueError(f"{choice!r} is not the name or index of a random input among {names}")
    given = [names.index(choice) if isinstance(choice, str) else choice for choice in chosen]
    if given[0] is not None and given[0] == given[1]:
        raise ValueError("the two axes must be different inputs")
    ranked = [random[index] for index in largest(modes.importance_factors(), len(random))]
    others = iter(sorted([index for index in ranked if index not in given][: given.count(None)]))
    return [next(others) if axis is None else axis for axis in given]


def _ticks(findings: Findings, axis: int, modes: Modes | None = None) -> Array:
    """Physical values that span the bulk of one input, the calls and the design points."""
    space = findings.problem.space
    bulk = np.ravel(space.marginals[axis].computeQuantile(ndtr([-_REACH, _REACH])))
    marks = space.to_physical(1.2 * modes.points)[:, axis] if modes else bulk
    values = np.r_[bulk, findings.inputs[:, axis], findings.failed_inputs[:, axis], marks]
    if space.marginals[axis].isDiscrete():
        taken = np.ravel(space.marginals[axis].getSupport(ot.Interval(values.min(), values.max())))
        return np.sort(taken)[:: 1 + len(taken) // _GRID]
    support, margin = space.marginals[axis].getRange(), 0.04 * np.ptp(values)
    low = max(values.min() - margin, min(support.getLowerBound()[0], values.min()))
    high = min(values.max() + margin, max(support.getUpperBound()[0], values.max()))
    inset = 1e-6 * (high - low)  # a bound itself is at infinity in standard space
    return np.linspace(low + inset, high - inset, _GRID)


def _profile(findings: Findings) -> ot.Graph:
    problem, space = findings.problem, findings.problem.space
    axis = int(space.random[0])
    x = _ticks(findings, axis)
    grid = np.tile(findings.inputs[0], (len(x), 1))
    grid[:, axis] = x
    points, names = space.to_standard(grid), problem.output_names
    figure = draw.graph(
        "Surrogate and threshold", problem.input_names[axis], ", ".join(names), "upper left"
    )
    figure.setLegendCorner([1.0, 1.0])
    low, mean, high = (findings.predict_outputs(points, shift) for shift in (-_BAND, 0.0, _BAND))
    for index, threshold in enumerate(each.threshold for each in problem.components):
        band, line, level, calls = (
            ("95 % band", "surrogate", "threshold", "calls") if index == 0 else [""] * 4
        )
        if space.marginals[axis].isDiscrete():
            figure.add(draw.cloud(x, mean[:, index], draw.BLUE, line, "square"))
        else:
            figure.add(draw.band(x, low[:, index], high[:, index], draw.PALE_BLUE, band))
            figure.add(draw.curve(x, mean[:, index], draw.BLUE, line))
        figure.add(draw.curve(x[[0, -1]], [threshold] * 2, draw.RED, level, "dashed", 1.0))
        figure.add(
            draw.cloud(findings.inputs[:, axis], findings.outputs[:, index], draw.BLACK, calls)
        )
    return figure
