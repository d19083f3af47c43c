"""The wide priors of a fit by "MAP", on the coordinates of its search."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array
from otgprel.kriging.kernels import NUGGET


class LengthPrior(NamedTuple):
    """The log-lengths scatter about a level that they share, which is itself uncertain.

    The level's median is a multiple of the root of the dimension, as distances between standard
    normal points are. Along each input, no more than its `longest` length is expected.
    """

    median: float
    level_variance: float
    scatter_variance: float
    longest: Array | float = math.inf


WIDE_PRIOR = LengthPrior(10.0, 2.0, 3.0)
CAUTIOUS_PRIOR = LengthPrior(3.0, 1.0, 1.0)  # slower to call an input inert, or a model linear
_SHARES_PRIOR = LengthPrior(0.03, 9.0, 2.0)
QUIET = 0.15  # the pull on the logarithm of a noise
NORMAL_PRIORS = {  # the centre and the deviation
    "smoothness": (math.log(2.5), 1.0),
    "spreads": (-4.0, 4.0),
    "shear": (0.0, 0.6),
    "ridge": (0.0, 1.0),
    "swell": (0.0, 0.25),
    "additive": (0.5, 0.5),
    "bend": (0.0, 1.5),
}


class Penalty(NamedTuple):
    """Minus a log-density, as a quadratic with this slope at the centre."""

    centre: Array
    slope: Array
    curvature: Array

    def __call__(self, vector: Array) -> tuple[float, Array]:
        offset = vector - self.centre
        bent = self.curvature @ offset
        return float(offset @ (self.slope + 0.5 * bent)), self.slope + bent


def penalty(slots: dict[str, slice], size: int, lengths: LengthPrior) -> Penalty:
    """Of a vector of this size, with each parameter in its slot. The others' priors are flat."""
    centre, slope, curvature = np.zeros(size), np.zeros(size), np.zeros((size, size))
    for name, slot in slots.items():
        unit = np.eye(count := slot.stop - slot.start)
        if name in ("lengths", "shares"):
            median, level, scatter, longest = lengths if name == "lengths" else _SHARES_PRIOR
            centre[slot] = math.log(median * math.sqrt(count))
            centre[slot] = np.minimum(centre[slot], np.log(longest))
            curvature[slot, slot] = 1.0 / (count**2 * level) + (unit - 1.0 / count) / scatter
        elif name == "nugget":
            centre[slot], slope[slot] = math.log(NUGGET), QUIET
        elif name in NORMAL_PRIORS:
            centre[slot], deviation = NORMAL_PRIORS[name]
            curvature[slot, slot] = unit / deviation**2
    return Penalty(centre, slope, curvature)
