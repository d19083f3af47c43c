"""The estimates that a study has made on its way, and the error that it aims at."""

from __future__ import annotations

from otgprel.arrays import Array
from otgprel.criteria.errors import Estimate
from otgprel.responses.design import Design

History = dict[int, tuple[float, float, float]]  # by calls: the probability and its two variances

USUAL_TARGET, USUAL_BUDGET = 0.05, 500
_LOOSEST = 0.25  # a larger relative error is no error bar, whatever the absolute one


class NotConverged(Exception):
    """Ends a method that cannot reach its goal. The message says why, and what to do."""


class Progress:
    """`target` is None if the method's own rule, or an absolute `deviation`, decides alone."""

    def __init__(self, design: Design, target: float | None, deviation: float) -> None:
        self._design, self._relative, self._deviation = design, target, deviation
        self.target, self.calls = target, 0
        self.history: History = {}
        self.answers: dict[int, Array] = {}  # by calls, those that are not probabilities
        self.stages: list[tuple[float, float, int]] = []
        self.warnings: list[str] = []
        self.hopeless: str | None = None  # why the points asked for are only a blind search
        self._estimate: tuple[int, Estimate] | None = None

    @property
    def aim(self) -> float:
        """The relative error that sets the sizes of samples, even if the target is switched off."""
        return self.target or USUAL_TARGET

    @property
    def estimate(self) -> Estimate | None:
        """The last one, if it rests on all the calls."""
        is_current = self._estimate and self._estimate[0] == len(self._design)
        return self._estimate[1] if self._estimate and is_current else None

    def record(self, estimate: Estimate) -> Estimate:
        self._estimate = len(self._design), estimate
        errors = estimate.sampling_variance, estimate.surrogate_variance
        self.history[self.calls] = (estimate.probability, *errors)
        if self._deviation and estimate.probability > 0.0:
            allowed = min(self._deviation / estimate.probability, _LOOSEST)
            self.target = max(self._relative or 0.0, allowed)
        return estimate
