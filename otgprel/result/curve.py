"""The result of a study of a curve."""

from __future__ import annotations

import os
from pathlib import Path

import openturns as ot

from otgprel import checks
from otgprel.arrays import own_threads
from otgprel.findings.curve import Curve
from otgprel.findings.inverse import inverse
from otgprel.reporting import curves, report
from otgprel.result.study import StudyResult


class CurveResult(StudyResult):
    """A probability at each value of a grid, with its error.

    Read :meth:`hasConverged` and :meth:`getWarnings` first. A point that is impossible, or rarer
    than 1e-12, has an estimate of zero and an interval that ends at a bound.
    """

    def getGrid(self) -> ot.Point:
        """The thresholds, or the held input's values, in the order that was given."""
        return ot.Point(self._curve.grid)

    def getProbabilityEstimates(self) -> ot.Point:
        """The probability at each value of the grid."""
        return ot.Point(self._curve.probabilities)

    def getCoefficientsOfVariation(self) -> ot.Point:
        """The total relative error at each value; infinite at one that is out of reach."""
        return ot.Point(self._curve.variations)

    def getConfidenceIntervals(self, level: float = 0.95) -> ot.Interval:
        """One interval a value. Each holds with this probability, and not all of them together."""
        return ot.Interval(*self._curve.intervals(checks.positive("level", level, below=1.0)))

    def computeInverse(self, probability: float, level: float = 0.95) -> tuple[float, ot.Interval]:
        """The threshold, or the held input's value, that has this probability, for no call.

        Parameters
        ----------
        probability : float
            The curve must cross it once.
        level : float
            That of the interval.

        Returns
        -------
        value : float
        interval : :class:`openturns.Interval`
        """
        probability = checks.positive("the probability", probability, below=1.0)
        level = checks.positive("level", level, below=1.0)
        with own_threads():
            value, low, high = inverse(self._findings, probability, level)
        return value, ot.Interval(low, high)

    def draw(self) -> ot.Graph:
        """The curve with its 95 % band."""
        return curves.curve(self._findings)

    def saveReport(
        self, path: str | os.PathLike[str], title: str | None = None, notes: str | None = None
    ) -> None:
        """Write the curve, the inputs and the calls as one self-contained HTML file.

        `title` takes the place of the question, and `notes` are a text to put under it.
        """
        Path(path).write_text(report.curve_as_html(self._findings, title, notes), encoding="utf-8")

    @property
    def _curve(self) -> Curve:
        assert self._findings.curve is not None
        return self._findings.curve
