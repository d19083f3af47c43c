"""Telling a solver's chance crashes from a region where it cannot run."""

from __future__ import annotations

import numpy as np

from otgprel.arrays import Array, Mask, squared_distances
from otgprel.kriging.verdicts import BY_CHANCE
from otgprel.sampling.designs import unit_rows

_NEIGHBOUR = 0.1  # standard deviations between a crash and a call that checks it
_CLUSTER = 0.5  # once there is a region, crashes this near each other are of it


def flukes(points: Array, crashed: Mask) -> Mask:
    """The crashes beside a call that succeeded. If there is a region, only those that are lone."""
    squares = _squares(points)
    excused = crashed & _has_neighbour(squares, ~crashed, 2.01 * _NEIGHBOUR)
    is_clustered = _has_neighbour(squares, crashed, _CLUSTER)
    return excused & ~(is_clustered & _has_region(squares, crashed))


def are_crowded(points: Array, crashed: Mask) -> bool:
    """Whether the calls nearest to some crash have all crashed too."""
    return _has_region(_squares(points), crashed)


def checks_owed(points: Array, crashed: Mask, free: Array, rng: np.random.Generator) -> Array:
    """A neighbour, along the `free` axes, for the first crash that is not yet explained."""
    squares = _squares(points)
    unexplained = crashed & ~_has_neighbour(squares, ~crashed, 2.01 * _NEIGHBOUR)
    if _has_region(squares, crashed) or not unexplained.any():
        return points[:0]
    first = points[unexplained][:1]
    return first + _NEIGHBOUR * unit_rows(free * rng.standard_normal(first.shape))


def _has_region(squares: Array, crashed: Mask) -> bool:
    nearest = np.argsort(squares[crashed], axis=1, kind="stable")[:, :BY_CHANCE]
    return bool(crashed[nearest].all(axis=1).any())


def _has_neighbour(squares: Array, among: Mask, distance: float) -> Mask:
    return np.asarray(squares[:, among].min(axis=1, initial=np.inf) <= distance**2)


def _squares(points: Array) -> Array:
    return squared_distances(points, points) + np.diag(np.full(len(points), np.inf))
