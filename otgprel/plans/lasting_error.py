"""An error that has lasted, as opposed to one step's."""

from __future__ import annotations

import numpy as np

_RECENT = 0.125  # of the calls
# Exact planes leave no error at all, and a suspicion that the next call refutes gives a huge one.
# Neither may be the whole mean, so errors count as within this factor of the target.
_MOST_APART = 4.0


class LastingError:
    """On a rough output each refit moves the estimated error by a factor of two or so. A study that
    stopped at the first dip under its target would stop when its model is most sure of itself.
    """

    def __init__(self) -> None:
        self._errors: dict[int, float] = {}

    def update(self, calls: int, error: float, target: float) -> float:
        """This step's error or, if that is more, the geometric mean over the recent steps."""
        self._errors[calls] = error
        if len(self._errors) == 1:
            return np.inf
        since = min((1.0 - _RECENT) * calls, list(self._errors)[-2])
        recent = [each for size, each in self._errors.items() if size >= since]
        logarithms = np.log(np.clip(recent, target / _MOST_APART, target * _MOST_APART))
        return max(error, float(np.exp(np.mean(logarithms))))
