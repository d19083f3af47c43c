"""The failure modes of a surrogate: their design points and shares of the probability."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.optimize import minimize

from otgprel.arrays import Array, squared_distances, squared_norms
from otgprel.kriging.bridge import quiet_openturns
from otgprel.kriging.surrogate import Surrogate
from otgprel.sampling.designs import unit_rows
from otgprel.sampling.mixture import fit_unit_mixture

_STARTS = 12
_SAME_POINT = 0.5  # in standard space
_SAME_RADIUS = 0.01  # relative
_SMALLEST_SHARE = 0.005
_STEP = 1e-3  # of the differences; smaller ones drown in the rounding of an ill-conditioned fit


@dataclass(frozen=True)
class Modes:
    """Design points in standard space, by decreasing share."""

    points: Array
    shares: Array

    def importance_factors(self) -> Array:
        """The squared direction cosines of the design points, averaged by their shares."""
        return self.shares @ (
            self.points**2 / np.maximum(squared_norms(self.points), 1e-300)[:, None]
        )


def find_modes(surrogate: Surrogate, failure_points: Array) -> Modes:
    """FORM from each cluster of the failure sample; a point belongs to the nearest design point."""
    rng = np.random.default_rng(0)
    centres = fit_unit_mixture(failure_points, np.ones(len(failure_points)), _STARTS, rng).centres
    cluster = squared_distances(failure_points, centres).argmin(axis=1)
    found: list[Array] = []
    for index in np.unique(cluster):
        members = failure_points[cluster == index]
        found.append(_design_point(surrogate, members[squared_norms(members).argmin()]))
    distinct: list[Array] = []
    for point in sorted(found, key=lambda point: float(point @ point)):
        if not any(_belongs_to(other, point, surrogate) for other in distinct):
            distinct.append(point)
    points = np.array(distinct)
    points = points[_shares(points, failure_points) >= _SMALLEST_SHARE]
    shares = _shares(points, failure_points)
    order = np.argsort(-shares, kind="stable")
    return Modes(points[order], shares[order])


def _belongs_to(nearer: Array, point: Array, surrogate: Surrogate) -> bool:
    """Whether a failing path leads to the nearer design point without going any farther out.

    FORM also settles on the ridge between two modes, or in a ripple of the surrogate beside it.
    """
    if np.linalg.norm(point - nearer) <= _SAME_POINT:
        return True
    radius = (1.0 + _SAME_RADIUS) * np.linalg.norm(point)
    if np.linalg.norm(nearer) > radius / (1.0 + _SAME_RADIUS) ** 2:
        return False
    chord = np.linspace(point, nearer, 30)[1:-1]
    paths = radius * unit_rows(chord), (1.0 + _SAME_RADIUS) * chord
    return any(surrogate.quantile(path, -2.0).max() <= 0.0 for path in paths)


def _shares(points: Array, failure_points: Array) -> Array:
    nearest = squared_distances(failure_points, points).argmin(axis=1)
    return np.bincount(nearest, minlength=len(points)) / len(failure_points)


def _design_point(surrogate: Surrogate, start: Array) -> Array:
    """By `ot.FORM`; at a corner, where its solver cannot settle, by a search without gradients."""
    dimension = len(start)
    steps = _STEP * np.eye(dimension)
    scale = abs(surrogate.quantile(np.zeros((1, dimension)), 0.0).item()) or 1.0

    def margin(points: Array) -> Array:
        return surrogate.quantile(np.atleast_2d(points), 0.0) / scale

    def gradient(point: ot.Point) -> Array:
        return (margin(np.array(point) + steps) - margin(np.array(point) - steps))[:, None] / (
            2 * _STEP
        )

    function = ot.PythonFunction(dimension, 1, lambda u: margin(np.array(u)), gradient=gradient)
    try:
        point = form_design_point(function, start, tolerance=1e-3)
        if point @ point <= start @ start + 0.05 or margin(np.zeros(dimension)) <= 0.0:
            return point
    except (RuntimeError, TypeError, ValueError):
        pass
    failing = {"type": "ineq", "fun": lambda u: -margin(u)}
    search = minimize(
        lambda u: u @ u,
        start,
        method="COBYLA",
        constraints=failing,
        options={"maxiter": 200, "rhobeg": 0.2},
    )
    return np.array(search.x) if search.fun < start @ start and margin(search.x) < 0.01 else start


def form_design_point(function: ot.Function, start: Array, tolerance: float) -> Array:
    """`ot.FORM` on a margin of order one, over the standard space."""
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(len(start))))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(start.tolist())
    solver.setMaximumIterationNumber(50)
    solver.setSmooth(3.0)  # a stronger penalty, so that full steps are accepted
    solver.setMaximumAbsoluteError(5.0 * tolerance)
    solver.setMaximumRelativeError(2.0 * tolerance)
    solver.setMaximumResidualError(5.0 * tolerance)
    solver.setMaximumConstraintError(tolerance)
    with quiet_openturns():
        analysis = ot.FORM(solver, ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
        analysis.run()
    return np.array(analysis.getResult().getStandardSpaceDesignPoint())
