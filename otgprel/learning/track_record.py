"""How well a model has predicted the calls before it saw them."""

from __future__ import annotations

import math

import numpy as np

from otgprel.kriging.fitting import SURPRISE
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import governing
from otgprel.learning.study import Study

_MEMORY = 0.75  # by which an error counts less at each later call
_LARGEST_ERROR = 4.0  # in deviations; after one surprise a model has already changed
_FAR = 0.3  # a scaled margin; errors beyond it say little of those at the limit state


class TrackRecord:
    """One model's errors at new calls near the limit state, where the answer is decided.

    Only those calls test it: it may be right far away, and miss noise or a jump where it matters.
    """

    def __init__(self, tests: int) -> None:
        self._tests = self._owed = tests
        self._last: Surrogate | None = None
        self._scales, self._known, self._made = np.empty(0), 0, 0
        self._errors: list[float] = []

    @property
    def is_tested(self) -> bool:
        return self._owed <= 0

    def retest(self) -> None:
        """Its errors still widen the model, but it must pass new tests."""
        self._owed = self._tests

    def rescaled(self, surrogate: Surrogate, study: Study) -> Surrogate:
        """The model's new fit, with its deviations widened by the recent errors of its old ones."""
        if not np.array_equal(study.scales, self._scales):  # the outputs are read in a new way
            self._last, self._errors, self._owed = None, [], self._tests
        if self._last is not None:
            self._excuse_crashes(self._last, study)
            self._test(self._last, study)
        self._made = len(study)
        self._last, self._scales, self._known = surrogate, study.scales, len(study.seen[0])
        ages = _MEMORY ** np.arange(len(self._errors))[::-1]
        square = (1.0 + ages @ np.square(self._errors)) / (1.0 + ages.sum())
        return surrogate.inflated(max(math.sqrt(square), 1.0))

    def _excuse_crashes(self, surrogate: Surrogate, study: Study) -> None:
        """Where the limit state lies among crashes, or is their border, no call can tell more."""
        crashed = study.points[self._made :][~study.valid[self._made :]]
        if len(crashed):
            self._owed -= int(np.sum(surrogate.quantile(crashed, -2.0) <= _FAR))

    def _test(self, surrogate: Surrogate, study: Study) -> None:
        """On the component that governs each new call."""
        margins = study.margins[study.valid] / study.scales
        for call, index in enumerate(governing(study.tree, margins[self._known :]), self._known):
            seen = study.seen[index][np.arange(len(margins)) == call]
            kriging = surrogate.components[index]
            level = study.components[index].span[1] / study.scales[index]
            clearance = kriging.quantile(seen.points, -2.0) - kriging.warp(np.array(level))
            is_safe = margins[call, index] > level
            if is_safe and clearance.item() > _FAR:
                continue
            error = abs(kriging.surprises(seen).item())
            is_telling = error > 0.0 or seen.measured.all()  # a bound that holds shows no scale
            if is_telling:
                self._errors.append(min(error, _LARGEST_ERROR))
            if error > SURPRISE:  # the refit that follows may only have bent to this one call
                self._owed = max(self._owed, 1)
            elif is_telling or not is_safe:
                self._owed -= 1
