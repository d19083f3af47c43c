"""Follows the models that assume a structure. No slope leads to a ridge or a hinge from afar."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otgprel.arrays import Array
from otgprel.kriging.fitting import (
    NOISY_NUGGET,
    Kriging,
    ModelChoice,
    fit,
    with_noise,
    within_reach,
)
from otgprel.kriging.hinges import HingedTrend, best_planes
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import SQUARED_EXPONENTIAL, RadialKernel
from otgprel.kriging.observations import Observations
from otgprel.kriging.ridges import most_bent, pursued
from otgprel.kriging.trends import PolynomialTrend
from otgprel.kriging.verdicts import BY_CHANCE
from otgprel.kriging.workload import REFIT_GROWTH

_MOST_TERMS = 3


class StructuredChoice(ModelChoice):
    """A model that assumes a structure has no say until there are calls enough to refute one."""

    _directions = 1  # beside its plane

    def update(self, seen: Observations) -> Kriging:
        if not (_affords(seen, self._directions) and np.ptp(seen.values)):
            return self._abstain(seen)
        self._abstains = False
        return super().update(seen)

    def censored(self, plain: Kriging, seen: Observations) -> Kriging:
        return plain if self._abstains else super().censored(plain, seen)


class SwellChoice(StructuredChoice):
    """A swell can set half the calls aside as rough, and fit a plane exactly through the others."""

    _directions = 2


class SearchedChoice(StructuredChoice):
    """One model. Its variants are only the axes and the warps in which new terms are looked for."""

    def __init__(self, variants: Sequence[Hyperparameters]) -> None:
        super().__init__(variants[:1])
        self._variants = list(variants)

    def _is_search_due(self, size: int) -> bool:
        return size >= REFIT_GROWTH * self._searched_at + 3

    def _search_in_part(self, seen: Observations) -> None:
        self._refit([0], seen, afresh=True)
        self._searched_at = len(seen)

    def _fits(
        self, index: int, seen: Observations, afresh: bool
    ) -> list[tuple[Hyperparameters, float]]:
        fits = (
            [self._fit(within_reach(self._models[0], seen.values), seen)] if self._fitted_at else []
        )
        if afresh or not fits:
            rng = np.random.default_rng(len(seen))
            starts = self._proposals(fits[0][0] if fits else None, seen, rng)
            fits += [self._fit(start, seen) for start in starts]
            fits.append(self._fit(with_noise(min(fits, key=lambda each: each[1])[0]), seen))
        return fits

    def _fit(self, model: Hyperparameters, seen: Observations) -> tuple[Hyperparameters, float]:
        return fit(model, seen.points, seen.values, seen.cells)

    def _proposals(
        self, current: Hyperparameters | None, seen: Observations, rng: np.random.Generator
    ) -> list[Hyperparameters]:
        raise NotImplementedError


class RidgeChoice(SearchedChoice):
    def _proposals(
        self, current: Hyperparameters | None, seen: Observations, rng: np.random.Generator
    ) -> list[Hyperparameters]:
        """The best single direction; and the current ones, with the other kernel or one more."""
        found = []
        for variant in self._variants:
            points, values, unit = _standardised(variant, seen)
            direction, misfit = pursued(points, values, rng)
            found.append((misfit * unit**2, _with_ridge(variant, direction[None])))
        starts = [min(found, key=lambda each: each[0])[1]]
        if current is not None:
            assert isinstance(current.kernel, RadialKernel) and current.kernel.ridge is not None
            other = 2.5 if current.kernel.smoothness > 2.5 else SQUARED_EXPONENTIAL
            starts.append(replace(current, kernel=replace(current.kernel, smoothness=other)))
            ridge, points = current.kernel.ridge, _standardised(current, seen)[0]
            if len(ridge) < min(_MOST_TERMS, points.shape[1]) and _affords(seen, len(ridge) + 1):
                more = most_bent(current.condition(points, seen.values, seen.cells), ridge)
                starts.append(_with_ridge(current, np.vstack([ridge, 0.5 * more])))
        return starts


class HingeChoice(SearchedChoice):
    def _proposals(
        self, current: Hyperparameters | None, seen: Observations, rng: np.random.Generator
    ) -> list[Hyperparameters]:
        """The planes that least squares favour, at a price for their coefficients."""
        found, (size, dimension) = [], seen.points.shape
        counts = [count for count in range(1, _MOST_TERMS + 1) if _affords(seen, count)]
        for variant, count in itertools.product(self._variants, counts):
            points, values, unit = _standardised(variant, seen)
            planes, misfit = best_planes(points, values, count, rng)
            freedom = size - planes.size - dimension - 1
            cost = size * math.log((misfit + NOISY_NUGGET**2) * unit**2 * size / freedom)
            found.append((cost + planes.size * math.log(size), _with_planes(variant, planes)))
        return [min(found, key=lambda each: each[0])[1]]

    def _fit(self, model: Hyperparameters, seen: Observations) -> tuple[Hyperparameters, float]:
        """From the planes to which the new calls move the old ones."""
        trend = model.posterior(_standardised(model, seen)[0], seen.values, seen.cells).trend
        return super()._fit(
            replace(model, trend=trend) if isinstance(trend, HingedTrend) else model, seen
        )


def _affords(seen: Observations, terms: int) -> bool:
    return len(seen) >= (terms + 1) * (seen.points.shape[1] + 1) + BY_CHANCE


def _standardised(model: Hyperparameters, seen: Observations) -> tuple[Array, Array, float]:
    """The model's coordinates; its warped values, of unit spread; and their unwarped unit."""
    values = np.nan_to_num(model.warp(seen.values), posinf=1e3, neginf=-1e3)
    stretch = np.exp(np.mean(np.log(np.maximum(model.warp.slope(seen.values), 1e-9))))
    points = model.axes(seen.points) if model.axes else seen.points
    return points, (values - values.mean()) / values.std(), float(values.std() / stretch)


def _with_ridge(model: Hyperparameters, ridge: Array) -> Hyperparameters:
    assert isinstance(model.kernel, RadialKernel)
    nugget = max(model.kernel.nugget, NOISY_NUGGET**2)
    return replace(model, kernel=replace(model.kernel, ridge=ridge, nugget=nugget))


def _with_planes(model: Hyperparameters, planes: Array) -> Hyperparameters:
    trend = model.trend
    assert isinstance(trend, PolynomialTrend)
    hinged = HingedTrend(trend.groups, (max(trend.spreads[0], 1.0), *trend.spreads[1:]), planes)
    return replace(model, trend=hinged, kernel=replace(model.kernel, nugget=NOISY_NUGGET**2))
