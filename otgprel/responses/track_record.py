"""How well a model has predicted the calls before it saw them."""

from __future__ import annotations

import math

import numpy as np

from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import governing
from otgprel.kriging.verdicts import REFUTED, SURPRISE
from otgprel.responses.responses import Responses

_MEMORY = 0.75  # by which an error counts less at each later call
_FAR = 0.3  # a scaled margin; errors beyond it say little of those at the limit state
# A model may be right far away, and miss noise or a difference where it matters. So a far call is
# only part of a test. A user's own model, or a difference from a coarse one, has no rival.
FEWEST_TESTS, _FEWEST_TESTS_UNRIVALLED, _FAR_TEST = 4, 7, 0.25


class TrackRecord:
    """One model's errors at new calls near the limit state, where the answer is decided.

    A model that assumes a structure can be sure, and wrong, far from the calls. So it must meet
    a few challenges: calls that are chosen by a model which assumes less.
    """

    def __init__(self, has_rival: bool = True, challenges: int = 0, index: int = 0) -> None:
        self.has_rival, self._index = has_rival, index
        self._challenges = self.challenges_owed = challenges
        self._fewest = FEWEST_TESTS if has_rival else _FEWEST_TESTS_UNRIVALLED
        self._last: Surrogate | None = None
        self._scales, self._known = np.empty(0), 0
        self._errors: list[float] = []
        self._tests, self._inflation = 0.0, 1.0
        self.foreseen_afar = 0  # values in a row that it has predicted, well on the safe side

    @property
    def passed(self) -> float:
        """The tests that it has passed, over those that a study needs."""
        return self._tests / self._fewest

    def owes_tests(self, share: float) -> bool:
        """Given its share of the failure. It owes them all for half or more."""
        return self._tests < math.floor(self._fewest * min(2.0 * share, 1.0))

    def retest(self) -> None:
        """Its errors still widen the model, but it must pass new tests."""
        self._tests, self.challenges_owed = 0.0, self._challenges

    def inflation(self, surrogate: Surrogate, responses: Responses, harmless: float) -> float:
        """The factor on the deviations of the model's new fit, by the errors of its old ones.

        A model that was needlessly sure is judged as if it had allowed for a `harmless` error.
        """
        if not np.array_equal(responses.scales, self._scales):  # the outputs are read in a new way
            self._last, self._errors, self._tests = None, [], 0.0
        if self._last is not None:
            self._count_crashes(self._last, responses)
            self._test(self._last, responses, harmless)
        self._last, self._scales, self._known = surrogate, responses.scales, len(responses.design)
        ages = _MEMORY ** np.arange(len(self._errors))[::-1]
        square = (1.0 + ages @ np.square(self._errors)) / (1.0 + ages.sum())
        self._inflation = max(math.sqrt(square), 1.0)
        return self._inflation

    def _count_crashes(self, surrogate: Surrogate, responses: Responses) -> None:
        """Where the limit state lies among crashes, or is their border, no call can tell more."""
        design = responses.design
        crashed = design.points[self._known :][~design.valid[self._known :]]
        if len(crashed):
            self._tests += int(np.sum(surrogate.quantile(crashed, -2.0) <= _FAR))

    def _test(self, surrogate: Surrogate, responses: Responses, harmless: float) -> None:
        """In a system, a call that another component decides tests this one near its own limit."""
        index, margins = self._index, responses.margins / responses.scales
        first = int(responses.design.valid[: self._known].sum())
        kriging = surrogate.components[index]
        level = responses.parts[index].span[1] / responses.scales[index]
        lowered = Surrogate((kriging,)).lowered(level) if level else kriging
        for call, owner in enumerate(governing(responses.problem.tree, margins[first:]), first):
            seen = responses.fits[index].seen[np.arange(len(margins)) == call]
            side = 1.0 if owner == index or margins[call, index] > level else -1.0
            scores = -side * np.array([2.0, 2.0 * SURPRISE * self._inflation])
            clearance, doubt = side * lowered.quantile(np.repeat(seen.points, 2, axis=0), scores)
            far = side * (margins[call, index] - level) > 0.0 and clearance > _FAR
            std = math.hypot(kriging.value_std(seen.points).item(), kriging.noise)
            error = abs(kriging.surprises(seen).item()) * std / math.hypot(std, harmless)
            if far:
                is_foreseen = error < REFUTED and seen.measured.any()
                self.foreseen_afar = self.foreseen_afar + 1 if is_foreseen else 0
            if error < REFUTED:
                self._tests += _FAR_TEST * (owner == index) if far else 1.0
            elif not far:  # one pass would not do after a surprise, as it may be beside a call
                self._tests = min(self._tests, self._fewest - 2.0)
                self.challenges_owed = self._challenges
            if not far or doubt < 0.0:  # a far call that the widening drew must correct it too
                shows_scale = error or seen.measured.all()  # a bound that holds does not
                # An error is capped, since after one surprise a model has already changed.
                self._errors.append(min(error, REFUTED) if shows_scale else self._inflation)
