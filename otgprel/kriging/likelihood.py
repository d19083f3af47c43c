"""The objective of a fit, with its analytic gradient."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from otgprel.arrays import Array, squared_distances
from otgprel.kriging.hinges import HingedTrend
from otgprel.kriging.kernels import (
    NUGGET,
    Kernel,
    OwnKernel,
    ProductKernel,
    RadialKernel,
    profile,
    profile_decay,
)
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.ridges import tilted_trend
from otgprel.kriging.trends import CONSTANT, PolynomialTrend, Trend
from otgprel.kriging.warps import AxisWarp, OutputWarp

FITTING_METHODS = ("MAP", "REML", "ML", "OpenTURNS")

_BOUNDS = {
    "lengths": (math.log(0.02), math.log(1e3)),
    "smoothness": (math.log(0.75), math.log(12.0)),
    "nugget": (math.log(NUGGET), math.log(0.1)),
    "additive": (0.01, 1.0),
    "shares": (-12.0, -0.05),
    "spreads": (-20.0, 25.0),
    "shear": (-8.0, 8.0),
    "ridge": (-20.0, 20.0),
    "variance": (-30.0, 15.0),
}
_MOST_MOVES = 6
_STEP = 1e-4  # of the two one-parameter derivatives that have no convenient closed form


class LengthPrior(NamedTuple):
    """The log-lengths scatter about a level that they share, which is itself uncertain.

    The level's median is a multiple of the root of the dimension, as distances between standard
    normal points are.
    """

    median: float
    level_variance: float
    scatter_variance: float


WIDE_PRIOR = LengthPrior(10.0, 2.0, 3.0)
CAUTIOUS_PRIOR = LengthPrior(3.0, 1.0, 1.0)  # slower to call an input inert, or a model linear
_SHARES_PRIOR = LengthPrior(0.03, 9.0, 2.0)


@dataclass(frozen=True)
class Hyperparameters:
    """A kriging model before it sees data: its parts, and which of them a fit may move.

    `free` names some of "lengths", "shares", "shear", "ridge", "smoothness", "nugget", "spreads",
    "bend" and "additive". `variance` is fitted only beside rounding errors; otherwise it has a
    closed form. A `logarithmic` model is one of the output's logarithm, and is left out if there is
    none. The nugget is the noise on the limit state. Where the warp stretches the output it grows:
    in full if `additive` is 1, as for noise of a fixed size, and not at all if it is 0.
    `method` is one of `FITTING_METHODS`; "MAP" is restricted likelihood with wide priors.
    Its `aid` is what it takes besides the values: "gradients", or a "coarse" model. Its `terms`,
    "ridges", "hinges" or "factors", are a structure that it assumes.
    """

    kernel: Kernel
    trend: Trend = CONSTANT
    free: tuple[str, ...] = ("lengths",)
    method: str = "MAP"
    axes: AxisWarp | None = None
    warp: OutputWarp = OutputWarp()  # noqa: RUF009 (frozen)
    length_prior: LengthPrior = WIDE_PRIOR
    variance: float = 1.0
    logarithmic: bool = False
    aid: str = ""
    terms: str = ""
    additive: float = 0.0

    def noise(self, values: Array, cells: Array | None = None) -> Array | float:
        """What adds to the nugget at each value: rounding to `cells`, or else a stretched noise."""
        slopes = self.warp.slope(values)
        if cells is not None:
            return (cells * slopes) ** 2 / 12 / self.variance
        if not self.additive:
            return 0.0
        return self.kernel.nugget * (np.maximum(slopes, 1.0) ** (2.0 * self.additive) - 1.0)

    def condition(
        self, points: Array, values: Array, cells: Array | None = None
    ) -> GaussianProcess:
        """The process given the values, at points to which `axes` is already applied.

        The errors of values that were rounded to `cells` are taken as normal.
        """
        return GaussianProcess(
            points,
            self.warp(values),
            self.kernel,
            self.trend,
            restricted=self.method in ("MAP", "REML"),
            variance=None if cells is None else self.variance,
            noise=self.noise(values, cells),
        )

    def posterior(
        self, points: Array, values: Array, cells: Array | None = None
    ) -> GaussianProcess:
        """The same, with the doubt on where its ridges and hinges lie."""
        process = self.condition(points, values, cells)
        if self.terms == "ridges":
            return replace(self, trend=tilted_trend(process)).condition(points, values, cells)
        if not isinstance(self.trend, HingedTrend):
            return process
        for _ in range(_MOST_MOVES):
            before = process.trend
            assert isinstance(before, HingedTrend)
            trend = before.moved(process.coefficients)
            process = replace(self, trend=trend).condition(points, values, cells)
            if trend.splits_as(before, points):
                if trend.is_overdetermined(points):
                    return process
                break
        # Terms that keep changing sides are a jump; and a plane can pass through any few outliers.
        return self.flattened().condition(points, values, cells)

    def flattened(self) -> Hyperparameters:
        assert isinstance(self.trend, PolynomialTrend)
        return replace(self, trend=PolynomialTrend(self.trend.groups, self.trend.spreads))


class Objective:
    """Minus the log-likelihood or log-posterior of one of our kernels' free parameters.

    The optimiser's vector holds their logarithms, but the bend by asinh, and the shear, the ridges
    and the additive share as they are.
    """

    def __init__(
        self, model: Hyperparameters, points: Array, values: Array, cells: Array | None = None
    ) -> None:
        assert isinstance(model.kernel, OwnKernel)
        self._model, self._kernel = model, model.kernel
        self._points, self._values, self._cells = points, values, cells
        free = model.free if cells is None else (*model.free, "variance")
        self._reach = float(np.abs(values).max()) or 1.0
        spreads = model.trend.spreads if isinstance(model.trend, PolynomialTrend) else ()
        self._below = np.tri(points.shape[1], k=-1, dtype=bool)
        shear, ridge = (getattr(model.kernel, name, None) for name in ("shear", "ridge"))
        current: dict[str, Any] = {
            "shear": np.zeros(self._below.sum()) if shear is None else shear[self._below],
            "ridge": ridge if ridge is None else ridge.ravel(),
            "variance": np.log([model.variance]),
            "additive": np.array([model.additive]),
            "lengths": np.log(model.kernel.lengths),
            "shares": np.log(getattr(model.kernel, "shares", ())),
            "smoothness": np.log([model.kernel.smoothness]),
            "nugget": np.log([max(model.kernel.nugget, NUGGET)]),
            "spreads": np.log(spreads),
            "bend": np.arcsinh([model.warp.bend * self._reach]),
        }
        limits = dict(_BOUNDS)
        if "bend" in model.free:
            low, high = model.warp.bend_range(values)
            limits["bend"] = (math.asinh(low * self._reach), math.asinh(high * self._reach))
        ends = np.cumsum([len(current[name]) for name in free])
        self._slots = {
            name: slice(end - len(current[name]), end) for name, end in zip(free, ends, strict=True)
        }
        self.bounds = np.array([limits[name] for name in free for _ in current[name]])
        self.start = np.clip(np.concatenate([current[name] for name in free]), *self.bounds.T)

    def minimum(self, tolerance: float) -> tuple[Hyperparameters, float]:
        """The best parameters near the start, and the objective there."""
        steps = np.ones(len(self.start))
        steps[self._slots.get("bend", slice(0))] = self._model.warp.step

        def in_steps(vector: Array) -> tuple[float, Array]:
            value, gradient = self(vector * steps)
            return value, gradient * steps

        best = minimize(
            in_steps,
            self.start / steps,
            jac=True,
            method="L-BFGS-B",
            bounds=self.bounds / steps[:, None],
            options={"gtol": 3.0 * tolerance, "ftol": 2e-3 * tolerance, "maxfun": 0.6 / tolerance},
        )
        return self.model(best.x * steps), float(best.fun)

    def model(self, vector: Array) -> Hyperparameters:
        of_model: dict[str, Any] = {}
        of_kernel: dict[str, Any] = {}
        for name, slot in self._slots.items():
            part = np.exp(vector[slot])
            if name in ("lengths", "shares"):
                of_kernel[name] = part
            elif name in ("smoothness", "nugget"):
                of_kernel[name] = part.item()
            elif name == "shear":
                of_kernel[name] = shear = np.eye(len(self._below))
                shear[self._below] = vector[slot]
            elif name == "ridge":
                of_kernel[name] = vector[slot].reshape(-1, len(self._below)).copy()
            elif name == "additive":
                of_model[name] = vector[slot].item()
            elif name == "variance":
                of_model[name] = part.item()
            elif name == "spreads":
                assert isinstance(self._model.trend, PolynomialTrend)
                of_model["trend"] = replace(self._model.trend, spreads=tuple(part.tolist()))
            else:
                of_model["warp"] = self._warp(vector[slot].item())
        return replace(self._model, kernel=replace(self._kernel, **of_kernel), **of_model)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        model = self.model(vector)
        process = model.condition(self._points, self._values, self._cells)
        value = process.deviance() - model.warp.log_jacobian(self._values)
        # A change dR of the correlation matrix changes the value by sum(sensitivity * dR).
        sensitivity = process.precision_matrix(process.restricted)
        sensitivity -= np.outer(process.weights, process.weights / process.variance)
        sensitivity *= 0.5
        gradient = np.empty_like(vector)
        of_distances = self._distance_derivatives(process, sensitivity)
        for name, slot in self._slots.items():
            gradient[slot] = (
                of_distances[name]
                if name in of_distances
                else self._derivative(name, model, process, sensitivity)
            )
            if model.method == "MAP":
                penalty, slope = _penalty(name, vector[slot], model.length_prior)
                value += penalty
                gradient[slot] += slope
        return value, gradient

    def _warp(self, coordinate: float) -> OutputWarp:
        return type(self._model.warp)(math.sinh(coordinate) / self._reach)

    def _derivative(
        self, name: str, model: Hyperparameters, process: GaussianProcess, sensitivity: Array
    ) -> Array | float:
        if name == "spreads":
            return _spread_derivatives(process)
        kernel, values, diagonal = process.kernel, self._values, sensitivity.diagonal()
        rounding, stretched = (0.0, process.noise) if self._cells is None else (process.noise, 0.0)
        of_nugget, of_rounding = diagonal * (kernel.nugget + stretched), diagonal * rounding
        if name == "nugget":
            return float(of_nugget.sum())
        if name == "variance":
            return 0.5 * (process.freedom - process.misfit / process.variance) - of_rounding.sum()
        of_nugget *= np.greater(stretched, 0.0)
        if name == "additive":
            return 2.0 * float(of_nugget @ np.log(model.warp.slope(values)))
        if name == "bend":
            at = math.asinh(model.warp.bend * self._reach)
            up, down = self._warp(at + _STEP), self._warp(at - _STEP)
            change = process.weights @ (up(values) - down(values)) / process.variance
            shares = 2.0 * (of_rounding + model.additive * of_nugget) - 1.0  # with the Jacobian's
            change += shares @ np.log(up.slope(values) / down.slope(values))
            return float(change) / (2.0 * _STEP)
        assert isinstance(kernel, RadialKernel)
        scaled = kernel.scaled(self._points)
        squares = squared_distances(scaled, scaled)
        smoother = profile(squares.copy(), kernel.smoothness * math.exp(_STEP))
        rougher = profile(squares, kernel.smoothness * math.exp(-_STEP))
        return float(np.sum(sensitivity * (smoother - rougher))) / (2.0 * _STEP)

    def _distance_derivatives(
        self, process: GaussianProcess, sensitivity: Array
    ) -> dict[str, Array]:
        kernel, dimension = process.kernel, self._points.shape[1]
        if isinstance(kernel, ProductKernel):
            return kernel.derivatives(self._points, sensitivity)
        assert isinstance(kernel, RadialKernel)
        scaled = kernel.scaled(self._points)
        pull = sensitivity * profile_decay(squared_distances(scaled, scaled), kernel.smoothness)
        np.fill_diagonal(pull, 0.0)
        outward = 2.0 * (pull.sum(axis=1)[:, None] * scaled - pull @ scaled)
        derivatives = {
            "lengths": np.sum(scaled * outward, axis=0)[:dimension],
            "ridge": -np.ravel(outward[:, dimension:].T @ self._points),
        }
        if "shear" in self._slots:
            along = self._points.T @ outward[:, :dimension]
            derivatives["shear"] = -(along / kernel.lengths)[self._below]
        return derivatives


def _spread_derivatives(process: GaussianProcess) -> Array:
    assert isinstance(process.trend, PolynomialTrend)
    squares = np.sum(process.trend_factor**2, axis=1) + process.coefficients**2 / process.variance
    each = 0.5 * (1.0 - process.precisions * squares)
    sizes = process.trend.group_sizes(process.points.shape[1])
    return np.bincount(np.repeat(np.arange(len(sizes)), sizes), each, len(sizes))[1:]


def _penalty(name: str, part: Array, lengths: LengthPrior) -> tuple[float, Array]:
    """Minus the log-density of the wide priors of "MAP", and its gradient."""
    if name in ("lengths", "shares"):
        size = len(part)
        median, level_variance, scatter_variance = lengths if name == "lengths" else _SHARES_PRIOR
        level, scatter = part.mean() - math.log(median * math.sqrt(size)), part - part.mean()
        penalty = level**2 / level_variance + scatter @ scatter / scatter_variance
        return 0.5 * penalty, level / (size * level_variance) + scatter / scatter_variance
    if name == "nugget":
        slope = 0.15
        return slope * (part.item() - math.log(NUGGET)), np.full(1, slope)
    if name == "variance":
        return 0.0, np.zeros(1)
    if name == "ridge":
        return 0.5 * float(part @ part), part
    centre, deviation = {
        "smoothness": (math.log(2.5), 1.0),
        "spreads": (-4.0, 4.0),
        "shear": (0.0, 0.6),
        "additive": (0.5, 0.5),
        "bend": (0.0, 1.5),
    }[name]
    offset = (part - centre) / deviation
    return 0.5 * float(offset @ offset), offset / deviation
