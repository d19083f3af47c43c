"""How many more calls the default plan is likely to need for one probability."""

from __future__ import annotations

import math

import numpy as np

# By the error over its target, the calls that were still to come, over those made, at about the
# 5th and the 95th centile on drawn problems. The suite `drawn` measures how often they hold.
_CENTILES = {1.0: (0.01, 1.2), 1.5: (0.06, 1.6), 3.0: (0.2, 4.0), 6.0: (0.35, 7.0)}


def calls_to_come(calls: int, error: float, target: float) -> tuple[int, int]:
    errors, shares = list(_CENTILES), np.transpose(list(_CENTILES.values()))
    fewest, most = (calls * np.interp(error / target, errors, each) for each in shares)
    return max(math.floor(fewest), 1), math.ceil(most)
