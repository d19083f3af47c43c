"""Telling a solver's chance crashes from a region where it cannot run."""

from __future__ import annotations

import numpy as np

from otgprel.arrays import Array, Mask, squared_distances
from otgprel.sampling.designs import unit_rows

_NEIGHBOUR = 0.1  # standard deviations between a crash and the call that checks it
_CLUSTER = 0.5  # crashes this near each other are a region
_CONFIRMED_REGION = 4  # clustered crashes, after which new ones are believed without a check


def flukes(points: Array, crashed: Mask) -> Mask:
    """The crashes that stand alone, beside a call that succeeded."""
    return _lone(points, crashed) & _beside_success(points, crashed)


def checks_owed(points: Array, crashed: Mask, rng: np.random.Generator) -> Array:
    """A neighbour for each lone crash that has none."""
    lone = _lone(points, crashed)
    if np.sum(crashed & ~lone) >= _CONFIRMED_REGION:
        return points[:0]
    unchecked = points[lone & ~_beside_success(points, crashed)]
    return unchecked + _NEIGHBOUR * unit_rows(rng.standard_normal(unchecked.shape))


def _lone(points: Array, crashed: Mask) -> Mask:
    return crashed & ~_has_neighbour(points, crashed, _CLUSTER)


def _beside_success(points: Array, crashed: Mask) -> Mask:
    return _has_neighbour(points, ~crashed, 1.01 * _NEIGHBOUR)


def _has_neighbour(points: Array, among: Mask, distance: float) -> Mask:
    squares = squared_distances(points, points)
    np.fill_diagonal(squares, np.inf)
    return np.asarray(squares[:, among].min(axis=1, initial=np.inf) <= distance**2)
