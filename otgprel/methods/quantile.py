"""A quantile, by the default method."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.findings.account import Account
from otgprel.findings.curve import OUT_OF_REACH
from otgprel.findings.findings import Findings
from otgprel.findings.quantile import SCORES, Quantile
from otgprel.loop.notes import Latest
from otgprel.loop.questions import QuestionMethod, threshold_event
from otgprel.plans.study import Study
from otgprel.questions.progress import Progress
from otgprel.questions.quantile import QuantileQuestion
from otgprel.result import QuantileResult


class ActiveQuantile(QuestionMethod[QuantileQuestion]):
    r"""The value :math:`q` that an output stays under: :math:`P(Y \le q)` is the level.

    It runs as :class:`ActiveReliability` does, on a threshold that follows the quantile. The target
    coefficient of variation bears on the probability of the tail beyond it.

    Parameters
    ----------
    output : :class:`openturns.CompositeRandomVector`
        The model's output. With `worst` it may have many values; a field is then given as a pair of
        an :class:`openturns.PointToFieldFunction` and its inputs' distribution, or as an
        :class:`EnvelopeEvent`, whose limits are not used.
    level : float
        The probability, from 1e-12 to 1 - 1e-12.
    worst : {"max", "min", "abs"}, optional
        Which of many values is the output: the greatest, the least or the largest magnitude.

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

    def __init__(self, output: Any, level: float, worst: str | None = None) -> None:
        self._level = checks.positive("the level", level, below=1.0)
        if min(self._level, 1.0 - self._level) < 0.99 * OUT_OF_REACH:
            raise ValueError(f"the level {level!r} is out of reach, within 1e-12 of 0 or of 1")
        operator = ot.GreaterOrEqual() if self._level > 0.5 else ot.LessOrEqual()
        super().__init__(threshold_event(output, operator, worst))

    def getLevel(self) -> float:
        """The probability of staying under the quantile."""
        return self._level

    def getResult(self) -> QuantileResult:
        """The result of all the calls so far, whether the study has converged or not."""
        return QuantileResult(self._findings())

    def _question(self, study: Study) -> QuantileQuestion:
        return QuantileQuestion(study.responses, study.progress, study.rng, self._level)

    def _asked(self) -> str:
        return f"Quantile of {self._problem.output_names[0]} at level {self._level:.12g}"

    def _latest(self, progress: Progress) -> Latest:
        estimate, *ends = next(reversed(progress.answers.values()))
        return "quantile", estimate, min(ends), max(ends)

    def _account(self) -> Account:
        criterion = f"The output stays under the quantile with a probability of {self._level:.12g}."
        return super()._account() | {"criterion": [criterion]}

    def _unanswered(self, findings: Findings) -> Findings:
        guess = float(np.median(findings.outputs)) if len(findings.values) else np.nan
        anything = np.tile([-np.inf, np.inf], (len(SCORES), 1))
        return replace(findings, quantile=Quantile(self._level, guess, anything, np.empty((0, 4))))
