"""A minimum within bounds, by Newton's steps on an approximate curvature."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otgprel.arrays import Array

# The value at a point; and what gives the gradient and the curvature there, if the point is kept.
Function = Callable[[Array], tuple[float, Callable[[], tuple[Array, Array]]]]


def minimise(
    function: Function, start: Array, bounds: Array, tolerance: float = 0.04, trials: int = 25
) -> tuple[Array, float]:
    """The point and its value, once a step promises less than the tolerance."""
    point, (value, derivatives) = start, function(start)
    gradient, curvature = derivatives()
    step = _step(gradient, curvature, bounds - point[:, None])
    for _ in range(trials):
        if not (promise := -float(gradient @ step)) > tolerance:
            break
        trial, derivatives = function(point + step)
        if not trial < value:  # back to the minimum of a parabola along the step
            step = step * max(0.1, 0.5 * promise / (promise + trial - value))
            continue
        point, value, before, (gradient, curvature) = point + step, trial, gradient, derivatives()
        curvature = _corrected(curvature, step, gradient - before)
        step = _step(gradient, curvature, bounds - point[:, None])
    return point, value


def _step(gradient: Array, curvature: Array, room: Array) -> Array:
    """A coordinate that reaches its bound stays there, and the others make up for it."""
    # Where the function is flat, this damping alone limits the step, to three units.
    matrix = curvature + np.diag(np.abs(gradient) / 3.0 + 1e-9 * (1.0 + curvature.diagonal()))
    step = np.zeros(len(gradient))
    free = np.where(gradient > 0.0, room[:, 0] < 0.0, room[:, 1] > 0.0)
    while free.any():
        step[free] = 0.0
        step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], (gradient + matrix @ step)[free])
        inside = np.clip(step, *room.T)
        if not (stopped := np.abs(inside - step) > 0.0).any():
            break
        step, free = inside, free & ~stopped
    return step


def _corrected(curvature: Array, step: Array, change: Array) -> Array:
    """To agree with the gradient's change over the last step: Powell's damped BFGS update."""
    expected = curvature @ step
    bend, seen = float(step @ expected), float(step @ change)
    if bend <= 0.0:
        return curvature
    if seen < 0.3 * bend:
        change = expected + 0.7 * bend / (bend - seen) * (change - expected)
    change, expected = change / np.sqrt(step @ change), expected / np.sqrt(bend)
    return curvature + np.outer(change, change) - np.outer(expected, expected)
