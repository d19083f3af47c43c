"""Exceedance and fragility curves, by the default method."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from otgprel import checks
from otgprel.arrays import Array
from otgprel.events.held import Held, is_dependent
from otgprel.events.problem import Problem
from otgprel.findings.account import Account
from otgprel.findings.curve import Curve
from otgprel.findings.findings import Findings
from otgprel.loop.notes import Latest
from otgprel.loop.questions import QuestionMethod, threshold_event
from otgprel.plans.study import Study
from otgprel.questions.curve import CurveQuestion, ExceedanceQuestion
from otgprel.questions.progress import Progress
from otgprel.result import CurveResult


class _CurveMethod(QuestionMethod[CurveQuestion]):
    def __init__(self, problem: Problem, name: str, grid: Array) -> None:
        super().__init__(problem)
        self._axis, self._grid = name, grid

    def getResult(self) -> CurveResult:  # type: ignore[override]
        """The result of all the calls so far, whether the study has converged or not."""
        return CurveResult(self._findings())

    def _asked(self) -> str:
        return f"Probability of {self._event_in_words()}, against {self._axis}"

    def _event_in_words(self) -> str:
        return self._learnt().describe()

    def _latest(self, progress: Progress) -> Latest:
        return "probability at the least known point", *super()._latest(progress)[1:]

    def _unanswered(self, findings: Findings) -> Findings:
        half = np.full(len(self._grid), 0.5)
        anything = Curve(self._axis, self._grid, half, half**2, 0.0 * half, np.c_[half, half])
        return replace(findings, curve=anything)


class ExceedanceCurve(_CurveMethod):
    r"""The probability that an output passes each of several thresholds.

    One surrogate serves the whole curve, and each call goes to the threshold whose error is
    largest. The target coefficient of variation holds at every threshold.

    Parameters
    ----------
    output : :class:`openturns.CompositeRandomVector`
        The model's output. With `worst` it may have many values; a field is then given as a pair of
        an :class:`openturns.PointToFieldFunction` and its inputs' distribution, or as an
        :class:`EnvelopeEvent`, whose limits are not used.
    operator : :class:`openturns.ComparisonOperator`
        How the output compares with a threshold in the event, such as ``ot.Greater()``.
    thresholds : sequence of float
        At most 200, in any order.
    worst : {"max", "min", "abs"}, optional
        Which of many values is the output: the greatest, the least or the largest magnitude.

    Examples
    --------
    >>> import openturns as ot
    >>> import otgprel
    >>> model = ot.SymbolicFunction(["a", "b"], ["10 + 0.6*a + 0.8*b"])
    >>> output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    >>> algo = otgprel.ExceedanceCurve(output, ot.Greater(), [12.0, 14.0])
    >>> algo.run()
    >>> threshold, interval = algo.getResult().computeInverse(1e-3)
    >>> round(threshold, 1)
    13.1
    """

    def __init__(
        self, output: Any, operator: Any, thresholds: Any, worst: str | None = None
    ) -> None:
        grid = checks.grid("thresholds", thresholds)
        problem = Problem(threshold_event(output, operator, worst))
        super().__init__(problem, "threshold", grid)

    def _event_in_words(self) -> str:
        (output,) = self._problem.components
        return f"{output.name} {output.symbol} threshold"

    def _account(self) -> Account:
        thresholds = ", ".join(f"{each:.12g}" for each in self._grid)
        criterion = f"The event is {self._event_in_words()}, for the thresholds {thresholds}."
        return super()._account() | {"criterion": [criterion]}

    def _question(self, study: Study) -> CurveQuestion:
        return ExceedanceQuestion(
            study.responses, study.progress, study.rng, self._axis, self._grid
        )


class FragilityCurve(_CurveMethod):
    r"""The probability of an event, with one input held at each of several values.

    One surrogate, over that input and the others, serves the whole curve. The model is called at
    the given values only, and each call goes to the one whose error is largest. The target
    coefficient of variation holds at every value.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent`
        Any event that :class:`ActiveReliability` takes.
    inputName : str
        The input to hold. It may be an :class:`openturns.Dirac`.
    values : sequence of float
        At most 200, in any order.
    conditional : bool, optional
        If True, the other inputs follow their law given the held one. If False, they keep their
        own joint law. By default they keep it, with a warning if the held input depends on them.

    Examples
    --------
    >>> import openturns as ot
    >>> import otgprel
    >>> model = ot.SymbolicFunction(["strength", "load"], ["strength - load"])
    >>> inputs = ot.RandomVector(ot.JointDistribution([ot.Normal(10.0, 1.0), ot.Dirac(0.0)]))
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), 0.0)
    >>> algo = otgprel.FragilityCurve(event, "load", [7.0, 10.0])
    >>> algo.run()
    >>> [round(each, 1) for each in algo.getResult().getProbabilityEstimates()]
    [0.0, 0.5]
    """

    def __init__(
        self, event: Any, inputName: str, values: Any, conditional: bool | None = None
    ) -> None:
        grid, free = checks.grid("values", values), Problem(event)
        names = free.input_names
        index = names.index(checks.one_of("the input's name", inputName, names))
        is_given = conditional is not None and checks.flag("conditional", conditional)
        problem = Problem(event, held=Held(index, grid, is_given))
        if conditional is None and is_dependent(free.space.distribution, names, index):
            problem.warnings.append(
                f"The input '{inputName}' depends on others, which keep their own law here. Pass "
                "conditional=True for the probability given its value, or conditional=False."
            )
        super().__init__(problem, inputName, grid)

    def _question(self, study: Study) -> CurveQuestion:
        return CurveQuestion(study.responses, study.progress, study.rng, self._axis, self._grid)
