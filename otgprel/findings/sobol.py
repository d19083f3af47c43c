"""Sobol indices of the failure indicator, from the sample of the inputs given failure.

Redraw part of a failing point, and see if it still fails. With one input kept, the share that do is
E[P(F | X_i)^2] / P; with one input redrawn, it is the same for all the others together.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import openturns as ot

from otgprel.arrays import Array, own_threads
from otgprel.events.inputs import InputSpace
from otgprel.findings.findings import Findings
from otgprel.findings.rarer_side import rarer_side
from otgprel.sampling.designs import unit_rows

_PREDICTIONS = 200_000  # in all, unless one for each input and failing point is more
_OPPOSITE_POINTS = 40_000

_INDEPENDENT = "first-order indices of failure", "total indices of failure"
_NORMAL = (
    "first-order indices of failure, with what each input tells of those dependent on it",
    "total indices of failure, without what the inputs dependent on each one tell of it",
)
_IN_TURN = "of failure, for the part of each dependent input that those before it leave unknown"


@dataclass(frozen=True)
class SobolIndices:
    first: Array
    total: Array
    meanings: tuple[str, str]


def sobol_indices(findings: Findings) -> SobolIndices:
    space, rng = findings.problem.space, np.random.default_rng(findings.seed)
    surrogate, probability = findings.require_surrogate(), findings.probability
    failing = findings.failure_points
    if probability > 0.5:  # the opposite event has the same indices, and shows them better
        with own_threads():
            view = rarer_side(findings, _OPPOSITE_POINTS, rng)
        if view.failing.any():
            surrogate, probability, failing = view.surrogate, view.plug_in, view.failure_points(rng)
    copies = int(np.clip(_PREDICTIONS / (2 * space.dimension * len(failing)), 1, 10))
    failing = np.tile(failing, (copies, 1))
    fresh = rng.standard_normal(failing.shape)
    own, free, meanings = _directions(space)

    def still_failing(base: Array, other: Array, direction: Array) -> float:
        points = base + np.outer((other - base) @ direction, direction)
        return float(np.mean(surrogate.quantile(points, 0.0) <= 0.0))

    with own_threads():
        kept = np.array([still_failing(fresh, failing, each) for each in own])
        redrawn = np.array([still_failing(failing, fresh, each) for each in free])
    first, total = np.clip(
        np.array([kept - probability, 1.0 - redrawn]) / max(1.0 - probability, 1e-12), 0.0, 1.0
    )
    return SobolIndices(space.on_all_inputs(first), space.on_all_inputs(total), meanings)


def _directions(space: InputSpace) -> tuple[Array, Array, tuple[str, str]]:
    """For each input: the direction that decides it, and the one that moves it alone."""
    axes = np.eye(space.dimension)
    if space.dimension == 1 or space.distribution.hasIndependentCopula():
        return axes, axes, _INDEPENDENT
    if isinstance(space.distribution.getCopula().getImplementation(), ot.NormalCopula):
        factor = space.scores(axes).T
        return unit_rows(factor), unit_rows(np.linalg.inv(factor).T), _NORMAL
    warnings.warn(
        f"the inputs' copula is not normal, so these are indices {_IN_TURN}", stacklevel=5
    )
    return axes, axes, (f"first-order indices {_IN_TURN}", f"total indices {_IN_TURN}")
