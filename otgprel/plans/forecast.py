"""How many more calls the default plan is likely to need for one probability."""

from __future__ import annotations

import math

import numpy as np

# The error over its target; and the calls that were still to come, over those made, at about the
# 5th and the 95th centile on drawn problems. The suite `drawn` measures how often they hold.
_ERRORS, _FEWEST, _MOST = (1.0, 1.5, 3.0, 6.0), (0.01, 0.06, 0.2, 0.35), (1.2, 1.6, 4.0, 7.0)


def calls_to_come(calls: int, error: float, target: float) -> tuple[int, int]:
    fewest, most = (calls * np.interp(error / target, _ERRORS, each) for each in (_FEWEST, _MOST))
    return max(math.floor(fewest), 1), math.ceil(most)
