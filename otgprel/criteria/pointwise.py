"""Criteria that need only the mean and deviation at each point. Larger is more worth a call."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array


def normal_density(scores: Array) -> Array:
    return np.exp(-0.5 * scores**2) / math.sqrt(2.0 * math.pi)


def misclassification(mean: Array, std: Array) -> Array:
    """Probability that the surrogate has the sign wrong; it ranks points as Echard's U does."""
    return ndtr(-np.abs(mean) / std)


def expected_feasibility(mean: Array, std: Array, width: float = 2.0) -> Array:
    """Bichon's E[max(0, width std - |margin|)] (Li 2012, equation 3.33)."""
    t = -np.abs(mean) / std
    up, down = t + width, t - width
    return std * (
        width * (ndtr(up) - ndtr(down))
        - t * (2.0 * ndtr(t) - ndtr(up) - ndtr(down))
        - (2.0 * normal_density(t) - normal_density(up) - normal_density(down))
    )


def contour_improvement(mean: Array, std: Array, width: float = 2.0) -> Array:
    """Ranjan's E[max(0, (width std)^2 - margin^2)] (Li 2012, equation 3.34)."""
    t = -np.abs(mean) / std
    up, down = t + width, t - width
    return std**2 * (
        (width**2 - 1.0 - t**2) * (ndtr(up) - ndtr(down))
        + (up - 2.0 * t) * normal_density(up)
        - (down - 2.0 * t) * normal_density(down)
    )


def expected_improvement(mean: Array, std: Array) -> Array:
    """How far under zero the margin is expected to lie, a positive one counting as zero."""
    return std * normal_density(mean / std) - mean * ndtr(-mean / std)
