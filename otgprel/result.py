"""What the user gets."""

from __future__ import annotations

import math
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, named_sample
from otgprel.events.inputs import reliability_index
from otgprel.findings import storage
from otgprel.findings.design_points import Modes, find_modes
from otgprel.findings.diagnosis import predictivity
from otgprel.findings.export import export
from otgprel.findings.findings import Findings
from otgprel.findings.shares import Shares, output_shares
from otgprel.reporting import graphs, report, slices, summary


class ReliabilityResult(ot.ProbabilitySimulationResult):
    """A failure probability, its error, and the evidence for it.

    The variance is the total one, of sampling and surrogate together. Read
    :meth:`hasConverged` and :meth:`getWarnings` before the estimate. Algorithms create results;
    they can be pickled.

    Examples
    --------
    >>> import otgprel.benchmarks
    >>> algo = otgprel.ActiveReliability(otgprel.benchmarks.getProblem("RP107").getEvent())
    >>> algo.run()
    >>> result = algo.getResult()
    >>> result.hasConverged(), round(result.getReliabilityIndex(), 1)
    (True, 5.0)
    """

    def __init__(self, findings: Findings) -> None:
        event, calls = findings.problem.event, findings.calls
        super().__init__(event, findings.probability, findings.variance, calls, 1)
        self.setTimeDuration(findings.duration)
        self._findings = findings

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (storage.dump(self._findings), self.getName())

    def __copy__(self) -> ReliabilityResult:
        return ReliabilityResult(self._findings)

    def __deepcopy__(self, memo: Any) -> ReliabilityResult:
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

    def getCoefficientOfVariation(self) -> float:
        """The total standard deviation over the estimate; infinite if that is zero."""
        probability = self.getProbabilityEstimate()
        return math.sqrt(self.getVarianceEstimate()) / probability if probability else math.inf

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """A log-normal interval within [0, 1], widened by any region left unexamined."""
        return ot.Interval(*self._findings.interval(checks.positive("level", level, below=1.0)))

    def getConfidenceLength(self, level: float = 0.95) -> float:
        """The length of :meth:`getConfidenceInterval`."""
        return float(self.getConfidenceInterval(level).getVolume())

    def getReliabilityIndex(self) -> float:
        r"""The generalised reliability index, :math:`-\Phi^{-1}(P_f)`."""
        return reliability_index(self._findings.probability)

    def getSamplingVariance(self) -> float:
        """The part of the variance that a larger population would remove."""
        return self._findings.sampling_variance

    def getSurrogateVariance(self) -> float:
        """The part of the variance that more calls would remove."""
        return self._findings.surrogate_variance

    def getInputSample(self) -> ot.Sample:
        """The points of known output: those given with their outputs, then the successful calls."""
        return named_sample(self._findings.inputs, self._findings.problem.input_names)

    def getOutputSample(self) -> ot.Sample:
        """The model's values at :meth:`getInputSample`, one column an output of the event."""
        problem = self._findings.problem
        return named_sample(problem.own_values(self._findings.values), problem.own_names)

    def getFailedInputSample(self) -> ot.Sample:
        """The points at which a call failed."""
        return named_sample(self._findings.failed_inputs, self._findings.problem.input_names)

    def getHistory(self) -> ot.Sample:
        """One row a step: calls, probability, samplingVariance and surrogateVariance."""
        names = ["calls", "probability", "samplingVariance", "surrogateVariance"]
        return named_sample(self._findings.history, names)

    def getStages(self) -> ot.Sample:
        """The threshold, ratio and calls of each stage of subset simulation; otherwise empty."""
        return named_sample(self._findings.output_stages(), ["threshold", "ratio", "calls"])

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

    def getGaussianProcessResult(self, component: int = 0) -> ot.GaussianProcessRegressionResult:
        """OpenTURNS's kriging of one output, over the physical inputs.

        It is the study's own surrogate where OpenTURNS can express that, and otherwise a Matérn
        5/2 model fitted to the same calls. :meth:`getMetaModel` is always the study's own.
        """
        return export(self._findings, self._output(component)).gaussian_process_result()

    def getKrigingResult(self, component: int = 0) -> ot.KrigingResult:
        """The same as :meth:`getGaussianProcessResult`, in OpenTURNS's older class."""
        return export(self._findings, self._output(component)).kriging_result()

    def getDesignPoints(self) -> ot.Sample:
        """The physical design point of each failure mode, by FORM on the surrogate."""
        problem = self._findings.problem
        return named_sample(problem.space.to_physical(self._modes.points), problem.input_names)

    def getDesignPointShares(self) -> ot.Point:
        """Each design point's share of the probability, in decreasing order."""
        return ot.Point(self._modes.shares.tolist())

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """FORM's importance factors, averaged over the design points by their shares."""
        values = self._importance().tolist()
        factors = ot.PointWithDescription(len(values))  # the one constructor of both 1.27 and 1.28
        factors.setDescription(self._findings.problem.input_names)
        for index, value in enumerate(values):
            factors[index] = value
        return factors

    def getMeanPointInEventDomain(self) -> ot.Point:
        """The mean of the physical inputs given failure."""
        points = self._findings.problem.space.to_physical(self._failure_points())
        return ot.Point(points.mean(axis=0).tolist())

    def getOutputProbabilities(self) -> ot.Point:
        """For an envelope or a union, the probability that each output passes its limit.

        They are counted on 2000 failing points, so one under a thousandth of the whole may be zero.
        """
        return ot.Point(self._shares.each)

    def getCumulativeProbabilities(self) -> ot.Point:
        """The probability that any output up to each one does; over time, of first passage."""
        return ot.Point(self._shares.cumulative)

    def drawOutputProbabilities(self) -> ot.Graph:
        """Both of those probabilities, against the mesh if there is one."""
        return graphs.output_probabilities(self._findings, self._shares)

    def getPredictivityFactor(self, component: int = 0) -> float:
        """The share of an output's variance that leave-one-out predictions explain, or Q2."""
        return predictivity(
            self._findings.require_surrogate().components[self._component(component)]
        )

    def drawConvergence(self) -> ot.Graph:
        """The estimate and its 95 % interval against the calls."""
        return graphs.convergence(self._findings)

    def drawVariances(self) -> ot.Graph:
        """The sampling and the surrogate errors against the calls."""
        return graphs.variances(self._findings)

    def drawLimitState(
        self, first: int | str | None = None, second: int | str | None = None, designPoint: int = 0
    ) -> ot.Graph:
        """The limit state with its 95 % band, and the calls.

        Parameters
        ----------
        first, second : int or str, optional
            The inputs on the axes, by index or name. By default the two most important.
        designPoint : int
            With more than two inputs, the design point through which the slice goes.
        """
        modes = self._modes
        index = checks.whole_number("designPoint", designPoint, 0, max(len(modes.points) - 1, 0))
        return slices.limit_state(self._findings, modes, first, second, index)

    def drawStages(self) -> ot.Graph:
        """The probability of passing each threshold of subset simulation."""
        return graphs.stages(self._findings)

    def drawImportanceFactors(self) -> ot.Graph:
        """The importance factors, as bars."""
        return graphs.importance(self._findings.problem.input_names, self._importance())

    def drawLeaveOneOut(self, component: int = 0) -> ot.Graph:
        """Each call's output against its prediction from the others."""
        return graphs.leave_one_out(self._findings, self._component(component))

    def saveReport(self, path: str | os.PathLike[str]) -> None:
        """Write the answer, graphs, inputs and calls as one self-contained HTML file."""
        Path(path).write_text(report.as_html(self._findings, self._modes), encoding="utf-8")

    @cached_property
    def _modes(self) -> Modes:
        findings = self._findings
        if not len(findings.failure_points):
            return Modes(findings.failure_points, np.empty(0))
        return find_modes(findings.require_surrogate(), findings.failure_points)

    @cached_property
    def _shares(self) -> Shares:
        return output_shares(self._findings)

    def _output(self, index: int) -> int:
        return checks.whole_number("component", index, 0, len(self._findings.problem.own_names) - 1)

    def _importance(self) -> Array:
        self._failure_points()
        return self._findings.problem.space.on_all_inputs(self._modes.importance_factors())

    def _failure_points(self) -> Array:
        if not len(self._findings.failure_points):
            raise RuntimeError("the study found no failure region to describe")
        return self._findings.failure_points

    def _component(self, index: int) -> int:
        return checks.whole_number("component", index, 0, len(self._findings.scales) - 1)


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


# Pickles name the next two functions: their names and module must stay.
def _restore(stored: dict[str, Any], name: str) -> ReliabilityResult:
    result = ReliabilityResult(storage.load(stored))
    result.setName(name)
    return result


def _restore_metamodel(stored: dict[str, Any]) -> _MetaModel:
    return _MetaModel(storage.load(stored))
