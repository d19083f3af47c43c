"""A quantile, by the default method."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.findings.curve import OUT_OF_REACH
from otgprel.findings.findings import Findings
from otgprel.findings.quantile import SCORES, Quantile
from otgprel.learning.quantile import QuantileLearner, anchor
from otgprel.learning.study import Study
from otgprel.loop.questions import Question, threshold_event
from otgprel.result import QuantileResult


class ActiveQuantile(Question[QuantileLearner]):
    r"""The value :math:`q` that an output stays under: :math:`P(Y \le q)` is the level.

    It runs as :class:`ActiveReliability` does, on a threshold that follows the quantile. The target
    coefficient of variation bears on the probability of the tail beyond it.

    Parameters
    ----------
    output : :class:`openturns.CompositeRandomVector`
        The model's output, of dimension one.
    level : float
        The probability, from 1e-12 to 1 - 1e-12.

    Examples
    --------
    >>> import openturns as ot
    >>> import otgprel
    >>> model = ot.SymbolicFunction(["a", "b"], ["10 + 0.6*a + 0.8*b"])
    >>> output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    >>> algo = otgprel.ActiveQuantile(output, 0.999)
    >>> algo.run()
    >>> round(algo.getResult().getQuantileEstimate(), 1)
    13.1
    """

    _UNFOLDS = False

    def __init__(self, output: Any, level: float) -> None:
        self._level = checks.positive("the level", level, below=1.0)
        self._tail = min(self._level, 1.0 - self._level)
        if self._tail < 0.99 * OUT_OF_REACH:
            raise ValueError(f"the level {level!r} is out of reach, within 1e-12 of 0 or of 1")
        operator = ot.GreaterOrEqual() if self._level > 0.5 else ot.LessOrEqual()
        super().__init__(threshold_event(output, operator, 0.0))

    def getLevel(self) -> float:
        """The probability of staying under the quantile."""
        return self._level

    def getResult(self) -> QuantileResult:
        """The result of all the calls so far, whether the study has converged or not."""
        return QuantileResult(self._findings())

    def _anchor(self, study: Study) -> None:
        anchor(study)

    def _new_learner(self, study: Study) -> QuantileLearner:
        return QuantileLearner(study, self._tail)

    def _answered(
        self, findings: Findings, learner: QuantileLearner | None, converged: bool
    ) -> Findings:
        if learner is None:
            guess = float(np.median(findings.values)) if len(findings.values) else np.nan
            anything = np.tile([-np.inf, np.inf], (len(SCORES), 1))
            return replace(
                findings, quantile=Quantile(self._level, guess, anything, np.empty((0, 4)))
            )
        learner.inherit(self._last_learner or learner)
        return learner.findings(findings, self._level, converged)
