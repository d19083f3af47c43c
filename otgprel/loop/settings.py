"""The settings that all algorithms share."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, named_sample
from otgprel.coupling.workers import LOCAL
from otgprel.events.problem import Problem
from otgprel.kriging import bridge
from otgprel.kriging.hyperparameters import FITTING_METHODS, Hyperparameters
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.models import starting_kernel
from otgprel.kriging.trends import CONSTANT, free_coefficients
from otgprel.loop.sources import Source, whole_points
from otgprel.plans.study import FINE, Rules
from otgprel.questions.progress import USUAL_BUDGET
from otgprel.reporting.progress import is_interactive
from otgprel.result.study import StudyResult
from otgprel.runs.calls import Call, checked_call

_POLICIES = ("raise", "skip", "failure")
_AS_PUBLISHED, _USE_DEFAULT = "follows its paper, which has no", "use ActiveReliability"


class Settings:
    """Setters and getters. A change that bears on the method restarts it from the calls made."""

    _DEFAULT_TARGET: float | None = None
    _WHY_NOT_ASYNCHRONOUS: str | None = None

    def __init__(self, event: Any) -> None:
        problem = event if isinstance(event, Problem) else Problem(event)
        self._problem = problem = problem.as_run()
        if problem.sight.dimension > checks.MOST_DIMENSIONS:
            raise ValueError(
                f"the dimension is limited to {checks.MOST_DIMENSIONS} random inputs, and the "
                f"solver has {problem.sight.dimension}: screen them first, or use ot.SubsetSampling"
            )
        for warning in (*problem.warnings, *problem.solver.hints):
            warnings.warn(warning, stacklevel=_callers_level())
        self._target = self._DEFAULT_TARGET
        self._deviation, self._block_size, self._time_limit = 0.0, 1, -1.0
        self._most: int | None = None
        self._counts_blocks = False
        self._stop_callback: Callable[[], Any] | None = None
        self._progress_callback: Callable[[float], Any] | None = None
        self._seed: int | None = None
        self._design_size: int | None = None
        self._design: Array = np.empty((0, len(problem.solver.inputs)))
        self._design_calls: list[Call] = []
        self._sources = {FINE: Source(problem)}
        self._accepts_changes = False, False  # of the model, and of the laws
        self._covariance_model: ot.CovarianceModel | None = None
        self._basis: ot.Basis | None = None
        self._fitting_method, self._policy = "MAP", "raise"
        self._executor: Executor | str | None = None
        self._show_progress: bool | None = None
        self._asynchronous = self._accept_infinity = self._use_gradient = False
        self._effort, self._revision = 1.0, 0

    def getEvent(self) -> ot.RandomVector:
        """The event whose probability is sought."""
        return self._problem.event

    def getClassName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def setMaximumCoefficientOfVariation(self, target: float) -> None:
        """Set the target for the total relative error, of sampling and surrogate together.

        0 or -1 switches it off. A method then stops by the maximum standard deviation, else by its
        paper's rule, else when its budget is spent.
        """
        self._revise("_target", checks.limit("the maximum coefficient of variation", target))

    def getMaximumCoefficientOfVariation(self) -> float | None:
        """The target, or None while the method stops by its paper's rule alone."""
        return self._target

    def setMaximumStandardDeviation(self, deviation: float) -> None:
        """Set a target for the total absolute error. Meeting either target ends the study.

        It never stands for a relative error over 25 %. 0 or -1 switches it off.
        """
        self._revise("_deviation", checks.limit("the maximum standard deviation", deviation))

    def getMaximumStandardDeviation(self) -> float:
        """That target; 0, which is none, by default."""
        return self._deviation

    def setMaximumCallsNumber(self, callsNumber: int) -> None:
        """Set the hard limit on the study's calls, failed and resumed ones included.

        A study that finds no failure searches for one until this limit, if it is at most 2000.
        """
        self._most, self._counts_blocks = (
            checks.whole_number("the maximum calls number", callsNumber),
            False,
        )

    def getMaximumCallsNumber(self) -> int:
        """The limit on model calls; 500 by default."""
        return self._budget

    def setMaximumOuterSampling(self, blocksNumber: int) -> None:
        """Set the limit on calls as OpenTURNS does: so many times the block size."""
        self._most, self._counts_blocks = (
            checks.whole_number("the maximum outer sampling", blocksNumber),
            True,
        )

    def getMaximumOuterSampling(self) -> int:
        """The limit on calls, in blocks."""
        return -(-self._budget // self._block_size)

    @property
    def _budget(self) -> int:
        return (self._most or USUAL_BUDGET) * (self._block_size if self._counts_blocks else 1)

    @property
    def _has_budget(self) -> bool:
        """One that is meant to be spent: scripts for cheap models give millions."""
        return self._most is not None and self._budget <= checks.MOST_DESIGN_POINTS

    def setMaximumTimeDuration(self, seconds: float) -> None:
        """Let `run` start no call after this many seconds. A negative value lifts the limit."""
        if not (isinstance(seconds, int | float) and (seconds < 0 or seconds == math.inf)):
            seconds = checks.positive("the maximum time duration", seconds, or_zero=True)
        self._time_limit = float(seconds)

    def getMaximumTimeDuration(self) -> float:
        """The limit in seconds; -1, which is none, by default."""
        return self._time_limit

    def setStopCallback(self, callback: Callable[[], Any] | None) -> None:
        """Set a function, asked before each block of calls, that returns True to stop."""
        self._stop_callback = _callback("the stop callback", callback)

    def getStopCallback(self) -> Callable[[], Any] | None:
        """The stop callback, or None."""
        return self._stop_callback

    def setProgressCallback(self, callback: Callable[[float], Any] | None) -> None:
        """Set a function that is given the percentage of the budget spent, and 100 at the end."""
        self._progress_callback = _callback("the progress callback", callback)

    def getProgressCallback(self) -> Callable[[float], Any] | None:
        """The progress callback, or None."""
        return self._progress_callback

    def setBlockSize(self, blockSize: int) -> None:
        """Set how many points are chosen together and sent to the model at once."""
        most = checks.MOST_DESIGN_POINTS
        self._revise("_block_size", checks.whole_number("the block size", blockSize, most=most))

    def getBlockSize(self) -> int:
        """The block size; 1 by default."""
        return self._block_size

    def setAsynchronous(self, asynchronous: bool) -> None:
        """Keep a block of calls running: start a new point as soon as a call ends.

        `ask` then tops up the outstanding points, instead of waiting for them all.
        """
        if checks.flag("asynchronous", asynchronous) and self._WHY_NOT_ASYNCHRONOUS:
            raise ValueError(
                f"{self.getClassName()} cannot be asynchronous, as {self._WHY_NOT_ASYNCHRONOUS}: "
                "use setBlockSize alone, or ActiveReliability"
            )
        self._revise("_asynchronous", bool(asynchronous))

    def getAsynchronous(self) -> bool:
        """Whether a call starts as soon as another ends; False by default."""
        return self._asynchronous

    def setSearchEffort(self, effort: float) -> None:
        """Set how much to spend on failure that has left no trace in the calls.

        The error bar cannot allow for such a mode, so some calls go to look for one. The effort is
        1 by default and 0 for no search. With 4, a call is made for a quarter of the usual gain.
        """
        self._revise("_effort", checks.positive("the search effort", effort, or_zero=True))

    def getSearchEffort(self) -> float:
        """The effort of the search for hidden modes; 1 by default."""
        return self._effort

    def setSeed(self, seed: int) -> None:
        """Set the seed of the study's own random generator."""
        self._revise("_seed", checks.whole_number("the seed", seed, least=0))

    def getSeed(self) -> int:
        """The seed: the one set, else the journal's, else one drawn from `ot.RandomGenerator`."""
        if self._seed is None:
            self._seed = int(ot.RandomGenerator.IntegerGenerate(1, 2**31)[0])
        return self._seed

    def setInitialDesignSize(self, size: int) -> None:
        """Set the number of points before learning starts. Known points count towards it."""
        size = checks.whole_number("the initial design size", size, 2, checks.MOST_DESIGN_POINTS)
        self._revise("_design_size", size)

    def getInitialDesignSize(self) -> int:
        """The size that was set, else that of the given design, else the method's own."""
        return self._design_size or len(self._design) or self._default_design_size()

    def setInitialDesign(self, inputSample: Any, outputSample: Any = None) -> None:
        """Start from these points, in physical space.

        Parameters
        ----------
        inputSample : 2-d sequence of float, or a result
            The points. An :class:`openturns.GaussianProcessRegressionResult` or
            :class:`openturns.KrigingResult` gives both its samples. So does a result of this
            library, less any points that the inputs can no longer take.
        outputSample : 2-d sequence of float, optional
            The model's values there, as `tell` takes them. They cost no call.
            NaN is a run that failed, which the failed-call policy "raise" passes over.
        """
        problem, source, calls = self._problem, self._sources[FINE], []
        if isinstance(inputSample, ot.MetaModelResult | StudyResult) and outputSample is not None:
            raise ValueError("a result holds its own outputs: give no outputSample")
        if isinstance(inputSample, ot.MetaModelResult):
            inputSample, outputSample = inputSample.getInputSample(), inputSample.getOutputSample()
        elif isinstance(inputSample, StudyResult):
            calls = _usable(source.calls_of(inputSample._findings), source)
            inputSample = [call.point for call in calls]
        inputs = source.inputs_in(inputSample, "the initial design")
        checks.whole_number("the initial design's size", len(inputs), 1, checks.MOST_DESIGN_POINTS)
        problem.space.check_support(whole_points(source, inputs))
        if outputSample is not None:
            outputs = source.outputs_in("the design's outputs", outputSample)
            checks.same_size(inputs, outputs)
            calls = [source.logged(call, problem) for call in map(checked_call, inputs, outputs)]
        if any(call.infinite is not None for call in calls) and not self._accept_infinity:
            raise ValueError(
                "the design's outputs hold an infinity: call setAcceptInfinity(True) first, "
                "or give NaN for a run that failed"
            )
        self._design, self._design_calls = inputs, calls
        self._revision += 1

    def getInitialDesign(self) -> ot.Sample:
        """The given initial points; an empty sample if the method chooses them."""
        return named_sample(self._design, self._problem.solver.input_names)

    def setCovarianceModel(self, model: ot.CovarianceModel) -> None:
        """Set the covariance model, over the standard space.

        Its active parameters are fitted, from the values it holds; the amplitude always is.
        """
        if not isinstance(model, ot.CovarianceModel | ot.CovarianceModelImplementation):
            raise TypeError(f"expected an ot.CovarianceModel, not a {type(model).__name__}")
        self._check_dimensions("covariance model", model)
        self._covariance_model = ot.CovarianceModel(model)
        self._revision += 1

    def getCovarianceModel(self) -> ot.CovarianceModel:
        """The covariance model that was set, else the method's first choice."""
        if self._covariance_model is not None:
            return self._covariance_model
        kernel = self._default_models()[0][0].kernel
        return bridge.covariance_model(kernel, 1.0, kernel.nugget)

    def setBasis(self, basis: ot.Basis) -> None:
        """Set the functions of the trend, over the standard space."""
        if not isinstance(basis, ot.Basis):
            raise TypeError(f"expected an ot.Basis, not a {type(basis).__name__}")
        for index in range(basis.getSize()):
            self._check_dimensions("basis", basis.build(index))
        dimension = self._problem.sight.dimension
        size = free_coefficients(bridge.trend_from(basis, self._problem.sight.columns), dimension)
        checks.whole_number("the size of the basis", size, 0, checks.MOST_DESIGN_POINTS // 2)
        self._basis = basis
        self._revision += 1

    def getBasis(self) -> ot.Basis:
        """The basis that was set, else a constant one."""
        if self._basis is not None:
            return self._basis
        return ot.ConstantBasisFactory(self._problem.sight.dimension).build()

    def setFittingMethod(self, method: str) -> None:
        """Set how the covariance parameters are estimated.

        Parameters
        ----------
        method : {"MAP", "REML", "ML", "OpenTURNS"}
            Restricted likelihood with wide priors, the default; restricted likelihood;
            likelihood; or :class:`openturns.GaussianProcessFitter`.
        """
        self._revise(
            "_fitting_method", checks.one_of("the fitting method", method, FITTING_METHODS)
        )

    def getFittingMethod(self) -> str:
        """How the covariance parameters are estimated."""
        return self._fitting_method

    def setFailedCallPolicy(self, policy: str) -> None:
        """Set what a call does that raises, or returns NaN or an infinity that is not accepted.

        Parameters
        ----------
        policy : {"raise", "skip", "failure"}
            Stop with a :class:`FailedCallError`, the default; avoid the region and widen the
            interval by its probability; or count the region as failed.
        """
        self._revise("_policy", checks.one_of("the failed-call policy", policy, _POLICIES))

    def getFailedCallPolicy(self) -> str:
        """What a failed call does."""
        return self._policy

    def getAcceptInfinity(self) -> bool:
        """Whether an infinite output is a value; False by default."""
        return self._accept_infinity

    def setUseGradient(self, use: bool) -> None:
        """Only :class:`ActiveReliability`, the quantile and the curves can use gradients."""
        if checks.flag("use", use):
            raise ValueError(f"{self.getClassName()} {_AS_PUBLISHED} gradients: {_USE_DEFAULT}")

    def getUseGradient(self) -> bool:
        """Whether a call gives the model's gradient too; False by default."""
        return self._use_gradient

    def setCoarseModel(self, function: ot.Function | None, relativeCost: float = 0.0) -> None:
        """Only :class:`ActiveReliability`, the quantile and the curves can use a coarse model."""
        if function is not None:
            raise ValueError(f"{self.getClassName()} {_AS_PUBLISHED} coarse model: {_USE_DEFAULT}")

    def setExecutor(self, executor: Any = LOCAL) -> None:
        """Run the calls of a block in parallel, one task a point.

        Parameters
        ----------
        executor : "local", :class:`concurrent.futures.Executor`, Dask client or None
            By default one local process for each point of a block. None goes back to calling
            the model from this process.
        """
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        if not (executor is None or isinstance(executor, Executor) or executor == LOCAL):
            raise TypeError(
                f"expected 'local', a concurrent.futures.Executor or a Dask client, "
                f"not {executor!r}"
            )
        self._executor = executor

    def getExecutor(self) -> Executor | str | None:
        """The executor, "local", or None."""
        return self._executor

    def setShowProgress(self, show: bool) -> None:
        """Show or hide the progress bar."""
        self._show_progress = checks.flag("show", show)

    def getShowProgress(self) -> bool:
        """Whether the bar shows; by default it does in a terminal or notebook only."""
        return is_interactive() if self._show_progress is None else self._show_progress

    def _given(self) -> list[Call]:
        return [call.accepting_infinity(self._accept_infinity) for call in self._design_calls]

    def _default_design_size(self) -> int:
        return max(12, self._problem.sight.dimension + 4)

    def _default_models(self) -> list[list[Hyperparameters]]:
        """The method's families of kriging models, which a model set by the user replaces."""
        return [[Hyperparameters(self._matern(2.5))]]

    def _matern(self, smoothness: float) -> RadialKernel:
        return starting_kernel(smoothness, self._problem.sight.dimension)

    def _rules(self) -> Rules:
        families = self._default_models()
        if (
            self._covariance_model is not None
            or self._basis is not None
            or self._fitting_method != "MAP"
        ):
            families = [[self._user_model(families[0][0])]]
        given = len(self._design) > 0
        return Rules(
            families,
            self._block_size,
            self._target if self._target and self._target > 0.0 else None,
            self._design_size,
            given,
            self._policy,
            self._asynchronous,
            max(self._deviation, 0.0),
            self._effort,
        )

    def _user_model(self, default: Hyperparameters) -> Hyperparameters:
        kernel = default.kernel
        free = tuple(name for name in default.free if name in ("lengths", "smoothness"))
        if self._covariance_model is not None:
            kernel, free = bridge.kernel_from(self._covariance_model, self._problem.sight.columns)
        trend = (
            CONSTANT
            if self._basis is None
            else bridge.trend_from(self._basis, self._problem.sight.columns)
        )
        return Hyperparameters(kernel, trend, free, self._fitting_method)

    def _check_dimensions(self, name: str, part: Any) -> None:
        if part.getInputDimension() not in (
            self._problem.sight.dimension,
            len(self._problem.solver.inputs),
        ):
            raise ValueError(
                f"the {name} has input dimension {part.getInputDimension()}, "
                f"and the solver has {len(self._problem.solver.inputs)} inputs"
            )
        if part.getOutputDimension() != 1:
            raise ValueError(
                f"the {name} must have output dimension 1, not {part.getOutputDimension()}"
            )

    def _revise(self, name: str, value: Any) -> None:
        if getattr(self, name) != value:
            setattr(self, name, value)
            self._revision += 1


def _usable(calls: list[Call], source: Source) -> list[Call]:
    points = whole_points(source, np.array([call.point for call in calls]))
    usable = ~source.problem.space.foreign(points).any(axis=1)
    if not usable.all():
        warnings.warn(
            f"{np.sum(~usable)} of the result's {len(points)} points are left out of the initial "
            "design, as the inputs cannot take their values",
            stacklevel=3,
        )
    return [calls[index] for index in np.flatnonzero(usable)]


def _callers_level() -> int:
    """That of the first frame outside the package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("otgprel."):
        level, frame = level + 1, frame.f_back
    return level


def _callback(name: str, callback: Any) -> Any:
    if callback is not None and not callable(callback):
        raise TypeError(f"{name} must be callable, not {callback!r}")
    return callback
