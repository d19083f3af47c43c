"""Conversions between our kriging and OpenTURNS's objects."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otgprel.arrays import Array, Indices
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import (
    NUGGET,
    SQUARED_EXPONENTIAL,
    Kernel,
    OpenTURNSKernel,
    ProductKernel,
    RadialKernel,
)
from otgprel.kriging.trends import CONSTANT, LINEAR, QUADRATIC, BasisTrend, Trend

_PARAMETER_NAMES = {"lengths": "scale", "smoothness": "nu", "nugget": "nuggetFactor"}
_TABULATED_SMOOTHNESS = (0.75, 20.0)


@contextmanager
def quiet_openturns() -> Iterator[None]:
    """Keep back warnings about steps that are ours, and that users can do nothing about."""
    flags = ot.Log.Flags()
    ot.Log.Show(ot.Log.NONE)
    try:
        yield
    finally:
        ot.Log.Show(flags)


def kernel_from(model: Any, random_inputs: Indices) -> tuple[Kernel, tuple[str, ...]]:
    """Our kernel for a covariance model, and the names of its active parameters."""
    model = ot.CovarianceModel(model)
    implementation = model.getImplementation()
    names = list(model.getFullParameterDescription())
    parameters = dict(zip(names, model.getFullParameter(), strict=True))
    active = {names[index] for index in model.getActiveParameter()}
    nugget = max(model.getNuggetFactor(), NUGGET)
    family = implementation.getClassName()
    columns = _columns(model, random_inputs)
    low, high = _TABULATED_SMOOTHNESS
    scales = {name for name in names if name.startswith("scale")}
    all_or_no_scale = scales <= active or not scales & active
    if all_or_no_scale and (
        family == "SquaredExponential"
        or (family == "MaternModel" and low <= parameters["nu"] <= high)
    ):
        lengths = np.array(model.getScale())[columns]
        kinds = {name.split("_")[0] for name in active}
        free = tuple(ours for ours, theirs in _PARAMETER_NAMES.items() if theirs in kinds)
        return RadialKernel(parameters.get("nu", SQUARED_EXPONENTIAL), lengths, nugget), free
    return OpenTURNSKernel(_unit_model(model), tuple(columns.tolist()), nugget), ()


def trend_from(basis: ot.Basis, random_inputs: Indices) -> Trend:
    """Our trend for a basis: a polynomial one if it spans the same functions."""
    functions, dimension = (
        [basis.build(index) for index in range(basis.getSize())],
        len(random_inputs),
    )
    if functions and (size := functions[0].getInputDimension()) > dimension:
        functions = after_matrix(functions, np.eye(size)[:, random_inputs], np.zeros(dimension))
    probes = np.random.default_rng(0).normal(size=(2 * len(functions) + 10, dimension))
    features = BasisTrend(tuple(functions)).features(probes)
    if not np.isfinite(features).all():
        raise ValueError("the basis must be finite over the standard space, where it is evaluated")
    rank = np.linalg.matrix_rank(features) if functions else 0
    for trend in (CONSTANT, LINEAR, QUADRATIC):
        if rank == len(trend.precisions(dimension)):
            together = np.hstack([features, trend.features(probes)])
            if np.linalg.matrix_rank(together, tol=1e-9) == rank:
                return trend
    return BasisTrend(tuple(functions))


def covariance_model(kernel: Kernel, amplitude: float, nugget: float) -> ot.CovarianceModel:
    assert not isinstance(kernel, ProductKernel)
    if isinstance(kernel, OpenTURNSKernel):
        model = ot.CovarianceModel(kernel.model)
        model.setAmplitude([amplitude])
    elif kernel.smoothness == SQUARED_EXPONENTIAL:
        model = ot.SquaredExponential(kernel.lengths, [amplitude])
    else:
        model = ot.MaternModel(kernel.lengths, [amplitude], kernel.smoothness)
    model.setNuggetFactor(nugget)
    return ot.CovarianceModel(model)


def basis_of(trend: Trend, dimension: int) -> list[ot.Function]:
    if isinstance(trend, BasisTrend):
        return list(trend.functions)
    names = [f"u{index}" for index in range(dimension)]
    crosses = [f"{a}*{b}" for index, a in enumerate(names) for b in names[index + 1 :]]
    groups = [["1"], names, [f"{name}^2" for name in names], crosses][: trend.groups]
    return [ot.SymbolicFunction(names, [formula]) for group in groups for formula in group]


def after_matrix(functions: list[ot.Function], matrix: Array, centre: Array) -> list[ot.Function]:
    """Each function, applied to `matrix @ (x - centre)`."""
    linear = ot.LinearFunction(centre, [0.0] * len(matrix), ot.Matrix(np.ascontiguousarray(matrix)))
    return [ot.ComposedFunction(function, linear) for function in functions]


def fit_with_openturns(model: Hyperparameters, points: Array, values: Array) -> Hyperparameters:
    """Maximum likelihood by `ot.GaussianProcessFitter`, started from the model's parameters."""
    kernel, dimension = model.kernel, points.shape[1]
    assert not isinstance(kernel, ProductKernel)
    covariance, columns = covariance_model(kernel, 1.0, kernel.nugget), np.arange(dimension)
    functions, inputs = basis_of(model.trend, dimension), ot.Sample(points)
    if isinstance(kernel, RadialKernel):
        wanted = {"amplitude", *(_PARAMETER_NAMES[name] for name in model.free)}
        names = [name.split("_")[0] for name in covariance.getFullParameterDescription()]
        covariance.setActiveParameter([i for i, name in enumerate(names) if name in wanted])
    elif (size := covariance.getInputDimension()) > dimension:
        columns, inputs = np.array(kernel.columns), kernel.sample(points)
        functions = after_matrix(functions, np.eye(size)[columns], np.zeros(size))
        # The fitter bounds each scale by its input's range, which is empty for a constant.
        constant = {f"scale_{index}" for index in range(size) if index not in kernel.columns}
        names = covariance.getFullParameterDescription()
        covariance.setActiveParameter(
            [i for i in covariance.getActiveParameter() if names[i] not in constant]
        )
    with quiet_openturns():
        try:
            fitter = ot.GaussianProcessFitter(
                inputs, values[:, None], covariance, ot.Basis(functions)
            )
            fitter.run()
        except (RuntimeError, TypeError, ValueError):
            return model  # singular at some trial parameters: the last ones still hold
    return replace(model, kernel=kernel_from(fitter.getResult().getCovarianceModel(), columns)[0])


class ExportedKriging:
    """A process of ours as OpenTURNS's kriging of the same data, at the same parameters."""

    def __init__(
        self, inputs: ot.Sample, outputs: ot.Sample, model: ot.CovarianceModel, basis: ot.Basis
    ) -> None:
        self._arguments = inputs, outputs, model, basis

    def gaussian_process_result(self) -> ot.GaussianProcessRegressionResult:
        with quiet_openturns():
            regression = ot.GaussianProcessRegression(self._solve(ot.GaussianProcessFitter))
            regression.run()
        return regression.getResult()

    def kriging_result(self) -> ot.KrigingResult:
        if not hasattr(ot, "KrigingAlgorithm"):
            raise NotImplementedError(
                "this OpenTURNS has no KrigingAlgorithm: use getGaussianProcessResult()"
            )
        with quiet_openturns():
            return self._solve(ot.KrigingAlgorithm)

    def _solve(self, algorithm_class: Any) -> Any:
        inputs, outputs, given, basis = self._arguments
        model = ot.CovarianceModel(given)
        model.setActiveParameter([])  # or OpenTURNS estimates the amplitude again
        while True:
            algorithm = algorithm_class(inputs, outputs, model, basis)
            algorithm.setOptimizeParameters(False)
            try:
                algorithm.run()
                return algorithm.getResult()
            except (RuntimeError, TypeError):
                if model.getNuggetFactor() > 1e-4:
                    raise
                model.setNuggetFactor(10.0 * model.getNuggetFactor())


def _columns(model: ot.CovarianceModel, random_inputs: Indices) -> Indices:
    counts_constants = model.getInputDimension() > len(random_inputs)
    return random_inputs if counts_constants else np.arange(len(random_inputs))


def _unit_model(model: ot.CovarianceModel) -> ot.CovarianceModel:
    unit = ot.CovarianceModel(model)
    unit.setAmplitude([1.0])
    unit.setNuggetFactor(0.0)
    return unit
