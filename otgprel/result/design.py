"""The result of a design optimisation."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import named_point, named_sample
from otgprel.findings.coverage import coverage_of
from otgprel.findings.optimum import Optimum, TradeOff, trade_off
from otgprel.reporting import optimum as drawn
from otgprel.reporting import report
from otgprel.result.reliability import ReliabilityResult
from otgprel.result.study import StudyResult


class DesignResult(StudyResult):
    """A design, its cost, and the probability of each event there.

    Read :meth:`hasConverged` first. If the budget ran out, the design is the cheapest that is safe
    with confidence; if none is feasible, it is the nearest.
    """

    def getOptimalPoint(self) -> ot.PointWithDescription:
        """The design."""
        return named_point(self._optimum.design, self._optimum.names)

    def getOptimalValue(self) -> ot.Point:
        """The objective at the design, with any expected cost."""
        return ot.Point([self._optimum.value])

    def getReliabilityResults(self) -> list[ReliabilityResult]:
        """One result an event, at the design. An event far from its limit has a wide interval."""
        return list(map(ReliabilityResult, self._optimum.events))

    def getGoverningEvents(self) -> ot.Indices:
        """The numbers of the events that have over half of their allowed probability."""
        return ot.Indices(np.flatnonzero(self._optimum.governs).tolist())

    def getSearchCoverage(self) -> float:
        """That of the event which is nearest to its limit, at the design."""
        return coverage_of(self._optimum.nearest)

    def getHistory(self) -> ot.Sample:
        """One row a step: calls, cost and optimisticCost; NaN while no design looks safe."""
        return named_sample(self._optimum.history, ["calls", "cost", "optimisticCost"])

    def computeTradeOff(self, probabilities: Any) -> TradeOffCurve:
        """The least cost against the allowed probability, from the surrogate and for no call.

        Each probability is that of the first event, and the others keep their ratios to it.
        """
        grid = checks.grid("probabilities", probabilities)
        if not np.all((grid >= 1e-12) & (grid <= 0.5)):
            raise ValueError(f"the probabilities must be from 1e-12 to 0.5, not {grid.tolist()}")
        return TradeOffCurve(trade_off(self._optimum, grid, self.getSeed()), self._optimum)

    def drawConvergence(self) -> ot.Graph:
        """The cost, and the optimistic one, against the calls."""
        return drawn.history(self._optimum)

    def drawDesignSpace(
        self, first: int | str | None = None, second: int | str | None = None
    ) -> ot.Graph:
        """The cost and each event's approximate limit over two variables, by index or by name."""
        return drawn.design_space(self._optimum, first, second)

    def saveReport(
        self, path: str | os.PathLike[str], title: str | None = None, notes: str | None = None
    ) -> None:
        """Write the design, its events, graphs and calls as one self-contained HTML file."""
        Path(path).write_text(report.design_as_html(self._findings, title, notes), encoding="utf-8")

    @property
    def _optimum(self) -> Optimum:
        assert isinstance(self._findings.optimum, Optimum)
        return self._findings.optimum


class TradeOffCurve:
    """The least cost at some allowed probabilities; infinite where no design is feasible."""

    def __init__(self, curve: TradeOff, optimum: Optimum) -> None:
        self._curve, self._optimum = curve, optimum

    def getProbabilities(self) -> ot.Point:
        """Those that were asked, in their order."""
        return ot.Point(self._curve.probabilities)

    def getOptimalValues(self) -> ot.Point:
        """The least cost at each."""
        return ot.Point(self._curve.values)

    def getOptimalPoints(self) -> ot.Sample:
        """The design at each."""
        return named_sample(self._curve.designs, self._optimum.names)

    def getConfidenceIntervals(self) -> ot.Interval:
        """The least costs with every margin two deviations safer, and two less safe."""
        return ot.Interval(*self._curve.ends.T.copy())

    def draw(self) -> ot.Graph:
        """The curve with that band."""
        return drawn.trade_off(self._curve, self._optimum)

    def __repr__(self) -> str:
        rows = zip(self._curve.probabilities, self._curve.values, *self._curve.ends.T, strict=True)
        return "\n".join("at {:.3g}: {:.6g}, within [{:.6g}, {:.6g}]".format(*row) for row in rows)
