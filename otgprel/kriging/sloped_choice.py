"""Fitting a kriging to values and gradients, and judging it by the values alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from otgprel.arrays import Array, Mask, squared_norms
from otgprel.kriging.fitting import Kriging, ModelChoice
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import NUGGET, RadialKernel
from otgprel.kriging.observations import Observations
from otgprel.kriging.priors import QUIET
from otgprel.kriging.slopes import SlopedProcess, Slopes
from otgprel.kriging.trends import PolynomialTrend
from otgprel.kriging.verdicts import DECISIVE
from otgprel.kriging.warps import OutputWarp
from otgprel.kriging.workload import SEARCH_GROWTH

_MOST_DERIVATIVES = 280  # that the kernel sees, unless there is only one a gradient
_SEARCH_STEPS, _REFIT_STEPS = 10, 2
_FOLDS = 5
# For each parameter: the least, the greatest, and the prior's centre and deviation.
_PARAMETERS = {
    "log nugget": (math.log(NUGGET), -2.0, -14.0, np.inf),
    "log blur": (-25.0, 8.0, -12.0, np.inf),
    "bend": (-6.0, 6.0, 0.0, 1.5),
    "log length": (-1.0, 6.0, 2.0, 1.0),
    "anisotropy": (0.0, 1.0, 0.4, 0.4),
    "log inactive length": (0.0, 14.0, 6.0, 4.0),
    "log spread": (-20.0, 25.0, -4.0, 4.0),  # one for each group of the trend
}
_NOISES, _BEND = slice(0, 2), 2


@dataclass(frozen=True)
class _Fit:
    """One variant on some calls. Its vectors hold the `_PARAMETERS`."""

    model: Hyperparameters
    seen: Observations

    @cached_property
    def table(self) -> Array:
        *own, spread = _PARAMETERS.values()
        table = np.array([*own, *[spread] * (self._groups - 1)])
        bends = (0.0, 0.0) if self.model.logarithmic else OutputWarp().bend_range(self.seen.values)
        table[_BEND, :2] = np.arcsinh(np.multiply(bends, self._reach))
        return table

    def improved(self, start: Array, steps: int) -> Array:
        bounds = self.table[:, :2]
        options = {"maxiter": steps, "maxls": 5, "eps": 2e-3, "ftol": 1e-4}
        start = np.clip(start, *bounds.T)
        return np.array(
            minimize(self._cost, start, method="L-BFGS-B", bounds=bounds, options=options).x
        )

    def kriging(self, vector: Array) -> tuple[Kriging, float]:
        """With the variance that the values ask for, and minus their log-evidence."""
        process, warp = self._process(vector, *self._subspace), self._warp(vector)
        process.variance, deviance = process.of_values()
        return Kriging(process, self.model.axes, warp), deviance - warp.log_jacobian(
            self.seen.values
        )

    def cross_validated(self, kriging: Kriging, vector: Array) -> Kriging:
        """An active subspace fits the calls that it was drawn from better than it fits new points.

        Curvature outside it makes the same error at all of those, which left-out calls measure.
        """
        process, calls = kriging.process, self._subspace[0]
        assert isinstance(process, SlopedProcess)
        if calls.rank == calls.seen:
            return kriging
        scores = []
        for fold in range(_FOLDS):
            out = np.arange(len(self.seen)) % _FOLDS == fold
            if calls.known[~out].any():
                others = self._process(
                    vector, *active_subspace(self.seen[~out], self.model, calls.rank), ~out
                )
                others.variance = process.variance
                mean, std = others.predict(calls.points[out])
                scores.extend((process.values[out] - mean) / np.hypot(std, kriging.noise))
        process.lean = float(np.mean(scores))
        widening = max(float(np.var(scores, ddof=1)), 1.0)
        process.variance, process.lean = process.variance * widening, process.lean / widening**0.5
        return kriging

    def _cost(self, vector: Array) -> float:
        process = self._process(vector, *self._subspace)
        jacobian = self._warp(vector).log_jacobian(self.seen.values)
        jacobian += process.slopes.seen * np.log(process.factors).sum()
        offsets = (vector - self.table[:, 2]) / self.table[:, 3]
        penalty = 0.5 * offsets @ offsets + QUIET * vector[_NOISES].sum()
        return float(process.deviance() - jacobian + penalty)

    def _process(
        self, vector: Array, slopes: Slopes, shares: Array, kept: Mask | slice = slice(None)
    ) -> SlopedProcess:
        nugget, blur, _, length, anisotropy, inactive, *spreads = np.exp(vector).tolist()
        lengths = length / shares ** math.log(anisotropy)
        lengths[slopes.rank : slopes.seen] = inactive
        assert isinstance(self.model.kernel, RadialKernel)
        kernel = RadialKernel(self.model.kernel.smoothness, lengths, nugget, slopes.basis)
        trend, warp = PolynomialTrend(self._groups, tuple(spreads)), self._warp(vector)
        values = self.seen.values[kept]
        factors = warp.slope(values[slopes.known])
        return SlopedProcess(slopes, factors, warp(values), kernel, trend, blur)

    def _warp(self, vector: Array) -> OutputWarp:
        if self.model.logarithmic:
            return self.model.warp
        return OutputWarp(math.sinh(vector[_BEND]) / self._reach)

    @property
    def _groups(self) -> int:
        assert isinstance(self.model.trend, PolynomialTrend)
        return self.model.trend.groups

    @cached_property
    def _reach(self) -> float:
        return float(np.abs(self.seen.values).max()) or 1.0

    @cached_property
    def _subspace(self) -> tuple[Slopes, Array]:
        return active_subspace(self.seen, self.model)


def active_subspace(
    seen: Observations, model: Hyperparameters, rank: int | None = None
) -> tuple[Slopes, Array]:
    """The slopes, and the size of the gradients along each direction, over the first's."""
    assert seen.slopes is not None and isinstance(model.trend, PolynomialTrend)
    points, known = seen.points, has_slope(seen.slopes)
    along = has_slope(seen.slopes[known].T)  # a discrete input has no derivative
    gradients = np.where(along, seen.slopes[known], 0.0)
    if model.axes is not None:
        points, gradients = model.axes(points), model.axes.gradients(points[known], gradients)
    units = gradients[:, along] / np.sqrt(squared_norms(gradients) + 1e-300)[:, None]
    squares, directions = (part[..., ::-1] for part in np.linalg.eigh(units.T @ units))
    count, width = units.shape
    trusted = max(count // 2, 1)
    if trusted < width:  # few gradients span few directions, which is no sign that others are inert
        squares[trusted:] = squares[trusted:].mean()
    if rank is None:
        is_small = count * width <= _MOST_DERIVATIVES
        rank = width if is_small else min(trusted, max(_MOST_DERIVATIVES // count, 1), width)
    shares, axes = np.ones(len(along)), np.eye(len(along))
    shares[:width] = np.sqrt(np.clip(squares / max(squares[0], 1e-300), 1e-8, 1.0))
    basis = np.hstack([axes[:, along] @ directions, axes[:, ~along]])
    return Slopes(points, known, gradients, basis, rank, width, model.trend.groups), shares


def has_slope(gradients: Array) -> Array:
    return np.array(~np.isnan(gradients).all(axis=1))


class SlopedChoice(ModelChoice):
    """Its cost is that of the values given the gradients, and so wrong gradients lose."""

    def __init__(self, variants: Sequence[Hyperparameters]) -> None:
        super().__init__(variants)
        self._vectors: dict[int, Array] = {}

    def update(self, seen: Observations) -> Kriging:
        sloped = 0 if seen.slopes is None else has_slope(seen.slopes).sum()
        if sloped < 2 or not np.ptp(seen.values):
            return self._abstain(seen)
        self._abstains = False
        if self._last is not None and len(seen) == self._fitted_at:
            return self._last
        searching = len(seen) >= SEARCH_GROWTH * self._searched_at
        margin = DECISIVE if searching else 0.0
        rivals = np.flatnonzero(self._costs <= self.cost + margin).tolist()
        fits = {index: _Fit(self._starts[index], seen) for index in rivals}
        for index, fit in fits.items():
            start = self._vectors.get(index, fit.table[:, 2]).copy()
            if searching:  # the likelihood is flat in a tiny noise, so a large one is tried again
                start[_NOISES] = np.maximum(start[_NOISES], fit.table[_NOISES, 2])
            self._vectors[index] = fit.improved(start, _SEARCH_STEPS if searching else _REFIT_STEPS)
        krigings, costs = zip(*(fits[i].kriging(self._vectors[i]) for i in rivals), strict=True)
        self._costs += min(costs) - self.cost
        self._costs[rivals] = costs
        best = rivals[place := int(np.argmin(costs))]
        self._last = fits[best].cross_validated(krigings[place], self._vectors[best])
        self._fitted_at, self._searched_at = (
            len(seen),
            len(seen) if searching else self._searched_at,
        )
        return self._last

    def censored(self, plain: Kriging, seen: Observations) -> Kriging:
        return self._unless_refuted(plain, seen)


def gradient_noise(kriging: Kriging) -> float:
    """The noise that the fit finds in a gradient, over the gradients' usual size."""
    process = kriging.process
    if not isinstance(process, SlopedProcess):
        return 0.0
    sizes = process.factors**2 * squared_norms(process.slopes.gradients)
    noise = process.blur * process.misfit / process.freedom * process.slopes.seen
    return math.sqrt(noise / max(float(sizes.mean()), 1e-300))
