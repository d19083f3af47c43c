"""What the quantile and the curves share: the result comes from their learner."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

import openturns as ot

from otgprel import checks
from otgprel.coupling.calls import Call
from otgprel.findings.findings import Findings
from otgprel.learning.conclusion import History, conclude
from otgprel.learning.learner import Learner
from otgprel.learning.study import Requests, Study
from otgprel.loop.on_committee import CommitteeMethod

Kind = TypeVar("Kind", bound=Learner)


class Question(CommitteeMethod, Generic[Kind]):
    """The default method, on a question that is not one probability."""

    _last_learner: Kind | None = None

    def setMaximumStandardDeviation(self, deviation: float) -> None:
        """Not available: the target bears on the relative error of a probability."""
        if checks.limit("the maximum standard deviation", deviation) > 0.0:
            raise ValueError(
                f"the target of {self.getClassName()} is relative: "
                "use setMaximumCoefficientOfVariation"
            )

    def _new_learner(self, study: Study) -> Kind:
        raise NotImplementedError

    def _answered(self, findings: Findings, learner: Kind | None, converged: bool) -> Findings:
        """With the answer, which is blank if there is no learner."""
        raise NotImplementedError

    def _anchor(self, study: Study) -> None:
        """Choose the threshold from which the margins are measured, given the first calls."""

    def _start(self, study: Study) -> Requests:
        yield from super()._start(study)
        self._anchor(study)
        yield from super()._start(study)  # a plateau may now be on the safe side

    def _learner(self, study: Study) -> Learner:
        self._last_learner = self._new_learner(study)
        return self._last_learner

    def _conclude(
        self, study: Study, calls: list[Call], history: History, converged: bool
    ) -> Findings:
        learner = self._last_learner if converged else None
        if not converged:  # the method may go on later, and must not be disturbed
            study = self._new_replay(afresh=True).study
            if study.can_be_fitted():
                self._anchor(study)
                learner = self._new_learner(study)
                study.record(learner.assess())
        return self._answered(conclude(study, calls, history, converged), learner, converged)


def threshold_event(output: Any, operator: Any, threshold: float) -> ot.ThresholdEvent:
    if not isinstance(output, ot.RandomVector | ot.RandomVectorImplementation):
        raise TypeError(f"expected an ot.CompositeRandomVector, not a {type(output).__name__}")
    if output.isEvent() or not output.isComposite():
        raise TypeError(
            "expected the model's output, an ot.CompositeRandomVector, and not "
            + ("an event" if output.isEvent() else "its inputs")
        )
    if output.getDimension() != 1:
        raise ValueError(
            f"the output has dimension {output.getDimension()}: choose one with getMarginal"
        )
    if not isinstance(operator, ot.ComparisonOperator | ot.ComparisonOperatorImplementation):
        raise TypeError(f"expected an operator, such as ot.Greater(), not {operator!r}")
    return ot.ThresholdEvent(output, operator, threshold)
