"""What the quantile and the curves share: the result comes from their question."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

import openturns as ot

from otgprel import checks
from otgprel.events.envelope import EnvelopeEvent, worst_of
from otgprel.findings.findings import Findings
from otgprel.kriging.models import Families, flexible_families
from otgprel.loop.default import DefaultMethod
from otgprel.loop.replay import Replay
from otgprel.plans.study import Study
from otgprel.questions.probability import Question
from otgprel.questions.progress import History

Kind = TypeVar("Kind", bound=Question)


class QuestionMethod(DefaultMethod, Generic[Kind]):
    """The default method, on a question that is not one probability."""

    def setMaximumStandardDeviation(self, deviation: float) -> None:
        """Not available: the target bears on the relative error of a probability."""
        if checks.limit("the maximum standard deviation", deviation) > 0.0:
            raise ValueError(
                f"the target of {self.getClassName()} is relative: "
                "use setMaximumCoefficientOfVariation"
            )

    def _default_models(self) -> Families:
        """With even noise: a nugget that holds at one threshold would misjudge the others."""
        sight = self._problem.sight
        return flexible_families(sight.dimension, sight.physical_axes, sight.logarithmic_axes)

    def _question(self, study: Study) -> Kind:
        raise NotImplementedError

    def _unanswered(self, findings: Findings) -> Findings:
        """With an answer that says nothing, for want of calls."""
        raise NotImplementedError

    def _conclude(self, replay: Replay, history: History, converged: bool) -> Findings:
        replay = self._questioned(replay, converged)
        findings, question = super()._conclude(replay, history, converged), replay.study.question
        return question.answer(findings, converged) if question else self._unanswered(findings)

    def _questioned(self, replay: Replay, converged: bool) -> Replay:
        """One whose question has an estimate from all the calls, if they allow one."""
        if not converged:  # the method may go on later, and must not be disturbed
            study = (replay := self._new_replay(afresh=True)).study
            study.progress.answers |= self._replay.study.progress.answers if self._replay else {}
            if study.responses.can_be_fitted():
                study.question = self._question(study)
                study.record(study.question.assess())
        return replay


def threshold_event(output: Any, operator: Any, worst: str | None) -> ot.ThresholdEvent:
    """The question moves its threshold. One of zero could pass for a folded event's."""
    is_vector = isinstance(output, ot.RandomVector | ot.RandomVectorImplementation)
    is_output = is_vector and output.isComposite() and not output.isEvent()
    if worst is not None and (is_output or isinstance(output, tuple | EnvelopeEvent)):
        output = worst_of(output, worst)
    elif isinstance(output, tuple | EnvelopeEvent) or (is_output and output.getDimension() != 1):
        raise ValueError(
            "the output has several values, where dimension one is needed: choose one with "
            "getMarginal, or the worst of them "
            "with worst='max', 'min' or 'abs'"
        )
    elif not is_vector:
        raise TypeError(f"expected an ot.CompositeRandomVector, not a {type(output).__name__}")
    elif not is_output:
        raise TypeError(
            "expected the model's output, an ot.CompositeRandomVector, and not "
            + ("an event" if output.isEvent() else "its inputs")
        )
    if not isinstance(operator, ot.ComparisonOperator | ot.ComparisonOperatorImplementation):
        raise TypeError(f"expected an operator, such as ot.Greater(), not {operator!r}")
    return ot.ThresholdEvent(output, operator, 1.0)
