"""The result of a study of one probability."""

from __future__ import annotations

import math
import os
from functools import cached_property
from pathlib import Path

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, named_point, named_sample
from otgprel.events.inputs import reliability_index
from otgprel.findings.design_points import Modes, find_modes
from otgprel.findings.diagnosis import predictivity
from otgprel.findings.export import export
from otgprel.findings.findings import Findings
from otgprel.findings.other_laws import under
from otgprel.findings.sensitivity import Derivatives, sensitivities
from otgprel.findings.shares import Shares, output_shares
from otgprel.findings.sobol import SobolIndices, sobol_indices
from otgprel.reporting import graphs, report, slices
from otgprel.result.study import StudyResult


class ReliabilityResult(StudyResult, ot.ProbabilitySimulationResult):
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
        figures = findings.probability, findings.variance, calls, 1
        ot.ProbabilitySimulationResult.__init__(self, event, *figures)
        StudyResult.__init__(self, findings)
        self.setTimeDuration(findings.duration)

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

    def getHistory(self) -> ot.Sample:
        """One row a step: calls, probability, samplingVariance and surrogateVariance."""
        names = ["calls", "probability", "samplingVariance", "surrogateVariance"]
        return named_sample(self._findings.history, names)

    def getStages(self) -> ot.Sample:
        """The threshold, ratio and calls of each stage of subset simulation; otherwise empty."""
        return named_sample(self._findings.output_stages(), ["threshold", "ratio", "calls"])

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
        return named_point(self._importance(), self._findings.problem.input_names)

    def getEventProbabilitySensitivity(self) -> list[ot.PointWithDescription]:
        r"""The derivatives of the probability by the parameters of the inputs' laws, for no call.

        As in :class:`openturns.FORMResult`, there is one point a marginal, and a last one for the
        dependence. Each is :math:`P_f \, E[\partial_\theta \log f(X) \mid \text{failure}]` on the
        surrogate, plus the probability that a moving bound lets in or out. It is NaN where the
        calls cannot tell, as for the value of a constant input or for a whole number. A law made
        of data, such as a kernel estimate, has derivatives by its mean and its deviation.
        """
        return [named_point(each.values, each.labels, each.name) for each in self._derivatives]

    def getEventProbabilitySensitivityIntervals(self, level: float = 0.95) -> list[ot.Interval]:
        """The intervals of those derivatives, laid out alike, for sampling and surrogate error."""
        level = checks.positive("level", level, below=1.0)
        ends = (each.intervals(level) for each in self._derivatives)
        return [ot.Interval(low.tolist(), high.tolist()) for low, high in ends]

    def getFirstOrderIndices(self) -> ot.PointWithDescription:
        r"""Sobol indices of failure, :math:`\operatorname{Var} P(F \mid X_i) / (P_f (1 - P_f))`.

        Each is the share of the doubt about failure that knowing one input would remove. If the
        inputs are dependent, that includes what it tells of the others, and the result's name says
        so. For a rare event they are small, and the total indices rank the inputs better.
        """
        return named_point(
            self._indices.first, self._findings.problem.input_names, self._indices.meanings[0]
        )

    def getTotalOrderIndices(self) -> ot.PointWithDescription:
        """The share of the doubt about failure that remains when all the other inputs are known.

        If the inputs are dependent, it leaves out what the others tell of this one. Under a copula
        that is not normal, both kinds of index are those of each input's independent part, given
        the inputs before it, and a warning says so.
        """
        return named_point(
            self._indices.total, self._findings.problem.input_names, self._indices.meanings[1]
        )

    def getProbabilityUnder(self, distribution: ot.Distribution) -> ReliabilityResult:
        """The result for other laws of the inputs, from the same surrogate and for no call.

        Where the new laws reach beyond the calls, its error is wider and it warns. Give it, or this
        result, to `setInitialDesign` of a study under the new laws, to go on from the calls.
        """
        return ReliabilityResult(under(self._findings, distribution))

    def getMeanPointInEventDomain(self) -> ot.Point:
        """The mean of the physical inputs given failure."""
        points = self._findings.problem.space.to_physical(self._failure_points())
        return ot.Point(points.mean(axis=0).tolist())

    def getOutputProbabilities(self) -> ot.Point:
        """For an envelope or a union, the probability that each output passes its limit.

        They are sampled on the surrogate, so one under a ten-thousandth of the whole may be zero.
        """
        return ot.Point(self._shares.each.values)

    def getCumulativeProbabilities(self) -> ot.Point:
        """The probability that any output up to each one does; over time, of first passage."""
        return ot.Point(self._shares.cumulative.values)

    def getCumulativeProbabilityIntervals(self, level: float = 0.95) -> ot.Interval:
        """One interval an output. Each is sampled in its own right, to a hundredth of the last."""
        level = checks.positive("level", level, below=1.0)
        return ot.Interval(*self._shares.cumulative.intervals(level))

    def getFailureRates(self) -> ot.Point:
        """The probability that each output passes its limit, given that none before it does.

        With one output a year, it is the yearly failure rate.
        """
        return ot.Point(self._shares.rates.values)

    def getFailureRateIntervals(self, level: float = 0.95) -> ot.Interval:
        """One interval an output, for sampling and surrogate error."""
        return ot.Interval(
            *self._shares.rates.intervals(checks.positive("level", level, below=1.0))
        )

    def drawFirstPassage(self) -> ot.Graph:
        """The cumulative probability and the failure rate, with their 95 % bands."""
        return graphs.first_passage(self._findings, self._shares)

    def drawOutputProbabilities(self) -> ot.Graph:
        """Each output's probability and the cumulative one, against the mesh if there is one."""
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

    def drawOutputs(self) -> ot.Graph:
        """An envelope's outputs at the runs and at the design point, against its limits."""
        return slices.histories(self._findings, self._modes)

    def drawStages(self) -> ot.Graph:
        """The probability of passing each threshold of subset simulation."""
        return graphs.stages(self._findings)

    def drawImportanceFactors(self) -> ot.Graph:
        """The importance factors, as bars."""
        return graphs.importance(self._findings.problem.input_names, self._importance())

    def drawSobolIndices(self) -> ot.Graph:
        """The first-order and the total indices of failure, as bars."""
        return graphs.sobol(self._findings.problem.input_names, self._indices)

    def drawLeaveOneOut(self, component: int = 0) -> ot.Graph:
        """Each call's output against its prediction from the others."""
        return graphs.leave_one_out(self._findings, self._component(component))

    def saveReport(
        self, path: str | os.PathLike[str], title: str | None = None, notes: str | None = None
    ) -> None:
        """Write the answer, graphs, inputs and calls as one self-contained HTML file.

        `title` takes the place of the question, and `notes` are a text to put under it.
        """
        derivatives = self._derivatives if len(self._findings.failure_points) else []
        page = report.as_html(self._findings, self._modes, derivatives, title, notes)
        Path(path).write_text(page, encoding="utf-8")

    @cached_property
    def _derivatives(self) -> list[Derivatives]:
        self._failure_points()
        return sensitivities(self._findings)

    @cached_property
    def _modes(self) -> Modes:
        findings = self._findings
        if not len(findings.failure_points):
            return Modes(findings.failure_points, np.empty(0))
        return find_modes(findings.require_surrogate(), findings.failure_points)

    @cached_property
    def _indices(self) -> SobolIndices:
        self._failure_points()
        return sobol_indices(self._findings)

    @cached_property
    def _shares(self) -> Shares:
        return output_shares(self._findings)

    def _output(self, index: int) -> int:
        return checks.whole_number("component", index, 0, len(self._findings.problem.run_names) - 1)

    def _importance(self) -> Array:
        self._failure_points()
        return self._findings.problem.space.on_all_inputs(self._modes.importance_factors())

    def _failure_points(self) -> Array:
        if not len(self._findings.failure_points):
            raise RuntimeError("the study found no failure region to describe")
        return self._findings.failure_points

    def _component(self, index: int) -> int:
        return checks.whole_number("component", index, 0, len(self._findings.scales) - 1)
