"""The result of a study of a quantile."""

from __future__ import annotations

import openturns as ot

from otgprel import checks
from otgprel.findings.quantile import Quantile
from otgprel.reporting import curves
from otgprel.result.reliability import ReliabilityResult


class QuantileResult(ReliabilityResult):
    """A quantile and its interval.

    The rest is that of a :class:`ReliabilityResult` for the tail beyond the quantile: its
    probability and coefficient of variation, its design points and its sensitivities.
    """

    def getQuantileEstimate(self) -> float:
        """The value that the output stays under, with the probability that was asked."""
        return self._quantile.estimate

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """The quantile's interval: the values whose probability may be the one asked."""
        return ot.Interval(*self._quantile.interval(checks.positive("level", level, below=1.0)))

    def drawConvergence(self) -> ot.Graph:
        """The quantile and its 95 % interval against the calls."""
        return curves.quantile_history(self._findings)

    @property
    def _quantile(self) -> Quantile:
        assert self._findings.quantile is not None
        return self._findings.quantile
