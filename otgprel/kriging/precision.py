"""The numbers that stand for zero and for infinity."""

import numpy as np

from otgprel.arrays import Array

ROUNDING_ERROR = 1e-14  # of a sum of terms of order one
JITTER = 1e-9  # of a variance, so that exact observations do not make a matrix singular
KNOWN = 1e-15  # the relative deviation of what is not in doubt
NEGLIGIBLE_ERROR = 1e-4  # of a scaled margin: a nugget takes care of less
FARTHEST = 1e6  # a scaled margin that stands for infinity
STEP = 1e-4  # of a finite difference


def damped(matrices: Array, damping: float) -> Array:
    """With more on their diagonals. Inputs far in a heavy tail would drown a fixed amount."""
    added = damping + JITTER * np.abs(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices + added[..., None] * np.eye(matrices.shape[-1])
