"""The few drawables and colours of which all graphs are made."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, RED, GREEN, BLACK, GREY = "#0072B2", "#D55E00", "#009E73", "#000000", "#888888"
PALE_BLUE, PALE_RED = "#C6E0F0", "#F2C4A4"


def plain(text: str) -> str:
    """The text as Matplotlib will show it unchanged: two dollars would start a formula."""
    return text.replace("$", r"\$")


def graph(title: str, x_title: str, y_title: str, legend: str = "") -> ot.Graph:
    frame = ot.Graph(plain(title), plain(x_title), plain(y_title))
    frame.setAxes(True)
    frame.setGrid(True)
    frame.setLegendPosition(legend)
    return frame


def curve(
    x: Any, y: Any, colour: str, legend: str = "", style: str = "solid", width: float = 2.0
) -> ot.Curve:
    line = ot.Curve(_pairs(x, y))
    line.setLineStyle(style)
    line.setLineWidth(width)
    return _dressed(line, colour, legend)


def cloud(x: Any, y: Any, colour: str, legend: str = "", marker: str = "fcircle") -> ot.Cloud:
    points = ot.Cloud(_pairs(x, y))
    points.setPointStyle(marker)
    return _dressed(points, colour, legend)


def polygon(x: Any, y: Any, colour: str, legend: str = "") -> ot.Polygon:
    shape = ot.Polygon(_pairs(x, y))
    shape.setEdgeColor(colour)
    return _dressed(shape, colour, legend)


def band(x: Any, low: Any, high: Any, colour: str, legend: str = "") -> ot.Polygon:
    return polygon(np.r_[x, x[::-1], x[:1]], np.r_[low, high[::-1], low[:1]], colour, legend)


def labels(x: Any, y: Any, texts: list[str], position: str) -> ot.Text:
    notes = ot.Text(_pairs(x, y), [plain(text) for text in texts], position)
    notes.setTextSize(1.0)
    return _dressed(notes, BLACK, "")


def add_zero_line(
    figure: ot.Graph, x: Any, y: Any, values: Any, colour: str, style: str, legend: str
) -> None:
    from contourpy import contour_generator  # Matplotlib's own contouring

    for piece in contour_generator(x, y, np.reshape(values, (len(y), len(x)))).lines(0.0):
        across, up = np.asarray(piece).T
        figure.add(curve(across, up, colour, legend, style, 1.0 + (style == "solid")))
        legend = ""


def set_limits(figure: ot.Graph, x: tuple[float, float], y: tuple[float, float]) -> None:
    figure.setBoundingBox(ot.Interval([x[0], y[0]], [x[1], y[1]]))


def _pairs(x: Any, y: Any) -> ot.Sample:
    return ot.Sample(np.column_stack([x, y]).astype(float))


def _dressed(drawable: Any, colour: str, legend: str) -> Any:
    drawable.setColor(colour)
    drawable.setLegend(plain(legend))
    return drawable
