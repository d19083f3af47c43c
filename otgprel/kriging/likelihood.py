"""The objective of a fit, with its analytic gradient and its average information."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otgprel.arrays import Array
from otgprel.kriging.derivatives import Derivatives, Sensitivity
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import NUGGET, OwnKernel
from otgprel.kriging.newton import minimise
from otgprel.kriging.priors import penalty
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import PolynomialTrend
from otgprel.kriging.warps import OutputWarp

_BOUNDS = {
    "lengths": (math.log(0.02), math.log(1e3)),
    "smoothness": (math.log(0.75), math.log(12.0)),
    "nugget": (math.log(NUGGET), math.log(0.1)),
    "additive": (0.01, 1.0),
    "shares": (-12.0, -0.05),
    "spreads": (-20.0, 25.0),
    "shear": (-8.0, 8.0),
    "ridge": (-20.0, 20.0),
    "swell": (-3.0, 3.0),
    "variance": (-30.0, 15.0),
}


class Objective:
    """Minus the log-likelihood or log-posterior of one of our kernels' free parameters.

    The optimiser's vector holds their logarithms, but the bend by asinh, and the shear, the ridges,
    the swell and the additive share as they are.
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
            "swell": getattr(model.kernel, "swell", None),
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
        known = self._slots if model.method == "MAP" else {}
        self._penalty = penalty(known, len(self.start), model.length_prior)

    def minimum(self) -> tuple[Hyperparameters, float]:
        """The best parameters near the start, and the objective there."""
        vector, value = minimise(self, self.start, self.bounds)
        return self.model(vector), value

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
            elif name == "swell":
                of_kernel[name] = vector[slot].copy()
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

    def __call__(self, vector: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        model = self.model(vector)
        process = model.condition(self._points, self._values, self._cells)
        value, slope = self._penalty(vector)
        value += process.deviance() - model.warp.log_jacobian(self._values)
        return value, partial(self._derivatives, model, process, slope)

    def _derivatives(
        self, model: Hyperparameters, process: GaussianProcess, prior_slope: Array
    ) -> tuple[Array, Array]:
        """The gradient; and the average information (Gilmour et al. 1995) for the curvature."""
        by = Sensitivity(model, process, self._values, is_rounded=self._cells is not None)
        each: list[Derivatives] = [
            by.bend(self._warp, math.asinh(model.warp.bend * self._reach))
            if name == "bend"
            else getattr(by, name)()
            for name in self._slots
        ]
        gradient = np.concatenate([part.gradient for part in each])
        moves = np.column_stack([*(part.moves for part in each), process.values])
        products = process.products(moves) / process.variance
        information, shared = products[:-1, :-1], products[:-1, -1]
        if self._cells is None:  # the variance follows the other parameters
            information = information - np.outer(shared, shared) / max(products[-1, -1], 1e-300)
        return gradient + prior_slope, 0.5 * information + self._penalty.curvature

    def _warp(self, coordinate: float) -> OutputWarp:
        return type(self._model.warp)(math.sinh(coordinate) / self._reach)
