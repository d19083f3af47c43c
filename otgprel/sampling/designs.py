"""Space-filling designs for the first calls."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array, in_blocks, squared_distances, squared_norms

DESIGN_RADIUS, SEARCH_RADIUS = 4.0, 6.5
_REPULSION_STEPS = 150
_DAMPING = 0.4  # over a half, the directions would swing, and amplify their rounding


def spread_design(
    known: Array, count: int, radius: float, rng: np.random.Generator, inner: float = 0.0
) -> Array:
    """`count` points that surround the origin, and the origin itself if nothing is known.

    Failure regions lie in the tails, where a sample of the inputs has no point. The directions
    repel one another and those already known. In low dimension the radii vary from 0.7 `radius`
    to `radius`; in high dimension they stay where the inputs' mass is. An `inner` radius takes them
    further out, though no one input passes `radius` on that account.
    """
    dimension = known.shape[1]
    origin = np.zeros((int(len(known) == 0 and count > 0), dimension))
    count -= len(origin)
    if count <= 0:
        return origin
    outer = max(radius, math.sqrt(dimension))
    if dimension == 1:
        line = np.linspace(-outer, outer, count + count % 2) * rng.uniform(0.9, 1.0)
        return np.vstack([origin, line[:count, None]])
    fixed = unit_rows(known[squared_norms(known) > (0.6 * outer) ** 2])
    left, _, right = np.linalg.svd(rng.normal(size=(count, dimension)), full_matrices=False)
    directions = unit_rows(left @ right)  # in high dimension, repulsion is slow to reach this
    for _ in range(_REPULSION_STEPS):
        others = np.vstack([directions, fixed])
        strength = (squared_distances(directions, others) + 1e-6) ** -1.5
        np.fill_diagonal(strength, 0.0)
        push = -strength @ others / (strength.sum(axis=1, keepdims=True) + 1e-300)
        push -= directions * np.sum(push * directions, axis=1, keepdims=True)
        directions = unit_rows(directions + _DAMPING * push)
    radii = rng.permutation(np.linspace(outer, 0.7 * outer, count))
    # These vary a little too: on one sphere, the values of a norm would pass for a plateau.
    points = directions * np.maximum(radii, inner * (radii / radii.mean()) ** 0.3)[:, None]
    return np.vstack([origin, np.clip(points, -radius, radius) if inner else points])


def usual_points(known: Array, count: int, rng: np.random.Generator) -> Array:
    """Draws of the inputs, each the best of a few at bringing a point near to all the others.

    The largest gaps would not do: with more than a few inputs, they all lie in the corners.
    """
    ranks = rng.random((400, known.shape[1]))
    gaps, chosen = squared_distances(ranks, ndtr(known)).min(axis=1), []
    for candidates in rng.standard_normal((count, 20, known.shape[1])):
        left = np.minimum(squared_distances(ndtr(candidates), ranks), gaps)
        best = left.sum(axis=1).argmin()
        gaps = left[best]
        chosen.append(candidates[best])
    return np.reshape(chosen, (-1, known.shape[1]))


def farthest_points(points: Array, known: Array, count: int, least: float = 0.0) -> Array:
    """Up to `count` of the points, each the farthest from all before it, by more than `least`."""
    gaps = np.empty(len(points))

    def fill(rows: slice) -> None:
        gaps[rows] = squared_distances(points[rows], known).min(axis=1)

    in_blocks(fill, len(points), len(known))
    chosen: list[int] = []
    while len(chosen) < count and gaps.max(initial=0.0) > least**2:
        chosen.append(int(gaps.argmax()))
        np.minimum(gaps, squared_norms(points - points[chosen[-1]]), out=gaps)
    return points[chosen]


def unit_rows(rows: Array) -> Array:
    return rows / np.sqrt(squared_norms(rows) + 1e-300)[:, None]
