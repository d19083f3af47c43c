"""Shares the calls out among pieces by rounding the kinks or the jump, and sharpening them slowly.

Once rounded, a kink or a jump has a slope that Gauss-Newton steps can follow from afar. So these
searches succeed with few calls in many inputs. They only propose: the evidence judges.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp, softmax

from otgprel.arrays import Array, Indices
from otgprel.kriging.precision import damped
from otgprel.kriging.trends import LINEAR
from otgprel.kriging.workload import STEPS

_MISFIT = 0.025  # the deviation of what a quadratic piece leaves unexplained


def least_of(
    points: Array, values: Array, count: int, rng: np.random.Generator, starts: int = 10
) -> tuple[list[Indices], float]:
    """The calls of `count` pieces of which the values are the least; and a rough cost.

    A soft minimum is nearly a weighted sum of its pieces, so each step is one kriging.
    """
    prior, centred = _quadratic_prior(points), points - points.mean(axis=0)
    slopes = rng.normal(0.0, 0.3 / points.shape[1] ** 0.5, (starts, points.shape[1], count))
    pieces, values = centred @ slopes, values - values.mean()
    for width, misfit in np.geomspace([1.0, 0.3], [0.01, _MISFIT], STEPS):
        shares = softmax(-pieces / width, axis=2)
        sums = values + width * logsumexp(-pieces / width, axis=2) + np.sum(shares * pieces, axis=2)
        covariance = damped(shares @ shares.transpose(0, 2, 1) * prior, misfit**2)
        weights = np.linalg.solve(covariance, sums[..., None])
        pieces = prior @ (shares * weights)
    costs = np.sum(weights[..., 0] * sums, axis=1) + np.linalg.slogdet(covariance)[1]
    costs += np.sum(((pieces.min(axis=2) - values) / _MISFIT) ** 2, axis=1)
    return _groups(pieces[costs.argmin()].argmin(axis=1)), 0.5 * float(costs.min())


def sides_of_jump(
    points: Array, values: Array, rng: np.random.Generator, starts: int = 48
) -> list[Indices]:
    """The calls on each side of a plane, across which one quadratic is shifted."""
    precision = np.linalg.inv(damped(_quadratic_prior(points), _MISFIT**2))
    pull, stiffness = precision @ (values - values.mean()), 25.0  # the prior's, on half the shift
    affine = LINEAR.features(points - points.mean(axis=0))
    planes = rng.standard_normal((starts, affine.shape[1]))
    for width in np.geomspace(1.0, 0.1, STEPS):
        planes /= np.std(planes @ affine.T, axis=1, keepdims=True) + 1e-300
        sides = np.tanh(planes @ affine.T / width)
        shifts = (sides @ pull / (np.sum(sides @ precision * sides, axis=1) + stiffness))[:, None]
        features = np.dstack([sides, (shifts * (1.0 - sides**2) / width)[..., None] * affine])
        across = features.transpose(0, 2, 1)
        gram = damped(across @ (precision @ features), stiffness)
        errors = pull - shifts * (sides @ precision)
        planes += np.linalg.solve(gram, across @ errors[..., None])[:, 1:, 0]
    sides = np.sign(planes @ affine.T)
    gains = (sides @ pull) ** 2 / (np.sum(sides @ precision * sides, axis=1) + stiffness)
    return _groups(sides[gains.argmax()])


def _quadratic_prior(points: Array) -> Array:
    """The covariance of a margin of order one, with a mild curvature."""
    products = points @ points.T / points.shape[1]
    return 1.0 + 0.5 * products + (0.05 * products) ** 2


def _groups(labels: Array) -> list[Indices]:
    """The largest first."""
    return sorted((np.flatnonzero(labels == each) for each in np.unique(labels)), key=len)[::-1]
