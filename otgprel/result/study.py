"""What every result tells: how the study ended, its calls, and its surrogate."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, named_sample
from otgprel.findings import storage
from otgprel.findings.coverage import coverage_of
from otgprel.findings.findings import Findings
from otgprel.reporting import summary

Result = TypeVar("Result", bound="StudyResult")


class StudyResult:
    def __init__(self, findings: Findings) -> None:
        self._findings, self._name = findings, "Unnamed"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._restored, (storage.dump(self._findings), self.getName())

    @classmethod
    def _restored(cls: type[Result], stored: dict[str, Any], name: str) -> Result:
        """Pickles name this method and the class: both must stay."""
        result = cls(storage.load(stored))
        result.setName(name)
        return result

    def __copy__(self: Result) -> Result:
        return type(self)(self._findings)

    def __deepcopy__(self: Result, memo: Any) -> Result:
        return self.__copy__()  # findings never change

    def __str__(self) -> str:
        return summary.as_text(self._findings)

    def __repr__(self) -> str:
        return summary.as_text(self._findings)

    def _repr_html_(self) -> str:
        return summary.as_html(self._findings)

    def _repr_markdown_(self) -> None:
        return None  # or notebooks would show the base class's table

    def getClassName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def getCallsNumber(self) -> int:
        """The model calls of the whole study, failed and resumed ones included."""
        return self._findings.calls

    def getCoarseCallsNumber(self) -> int:
        """The calls of the coarse model, which :meth:`getCallsNumber` leaves out."""
        return self._findings.coarse_calls

    def hasConverged(self) -> bool:
        """Whether the method met its stopping rule, and the target if there is one."""
        return self._findings.converged

    def getStopReason(self) -> str:
        """Why the study stopped and, if it has not converged, what to do."""
        return self._findings.reason

    def getWarnings(self) -> list[str]:
        """Reasons to doubt the result, such as a surrogate that leave-one-out finds unfit."""
        return list(self._findings.warnings)

    def getSeed(self) -> int:
        """The seed that reproduces the study."""
        return self._findings.seed

    def getName(self) -> str:
        """The result's name."""
        return self._name

    def setName(self, name: str) -> None:
        """Set the result's name."""
        self._name = checks.text("the name", name)

    def getInputSample(self) -> ot.Sample:
        """The points of known output: those given with their outputs, then the successful calls."""
        return named_sample(self._findings.run_inputs, self._findings.problem.solver.input_names)

    def getOutputSample(self) -> ot.Sample:
        """The model's values at :meth:`getInputSample`, one column an output of the event."""
        problem = self._findings.problem
        return named_sample(problem.run_outputs(self._findings.values), problem.run_names)

    def getFailedInputSample(self) -> ot.Sample:
        """The points at which a call failed."""
        names = self._findings.problem.solver.input_names
        return named_sample(self._findings.failed_run_inputs, names)

    def getSearchCoverage(self) -> float:
        """How much of the search for hidden modes is done, from 0 to 1.

        Of the half-spaces that have a tenth of the estimate's probability, in uniformly random
        directions of the standard space, it is the share that holds a call or that is already
        counted as failing. `setSearchEffort` raises it.
        """
        return coverage_of(self._findings)

    def getMetaModel(self) -> ot.Function:
        """The surrogate's mean, from the physical inputs to the model's outputs."""
        findings, problem = self._findings, self._findings.problem
        findings.require_surrogate()
        function = ot.PythonFunction(
            len(problem.input_names), len(problem.own_names), func_sample=_MetaModel(findings)
        )
        function.setInputDescription(problem.input_names)
        function.setOutputDescription(problem.own_names)
        # OpenTURNS's default step is absolute, and so would depend on the inputs' units.
        steps = 1e-3 * problem.space.widths()
        function.setGradient(ot.CenteredFiniteDifferenceGradient(steps, function.getEvaluation()))
        function.setHessian(
            ot.CenteredFiniteDifferenceHessian(30.0 * steps, function.getEvaluation())
        )
        return function


class _MetaModel:
    """A class and not a closure, so that the function can be pickled in the stored format."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    def __call__(self, sample: Any) -> Array:
        standard = self._findings.problem.space.to_standard(np.array(sample, dtype=float))
        return self._findings.problem.own_values(self._findings.predict_values(standard))

    def __deepcopy__(self, memo: Any) -> _MetaModel:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_metamodel, (storage.dump(self._findings),)


# Pickles name this function: its name and module must stay.
def _restore_metamodel(stored: dict[str, Any]) -> _MetaModel:
    return _MetaModel(storage.load(stored))
