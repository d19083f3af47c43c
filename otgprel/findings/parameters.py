"""How each parameter of a law moves it. Steps are sized by their effect, so units do not matter."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.special import ndtr

from otgprel.arrays import Array
from otgprel.criteria.pointwise import normal_density

_MOST_PARAMETERS = 30  # a law with more is a table of data, such as a kernel estimate
_EFFECT = 1e-3  # of a step, in deviations or in the logarithm of a density
_DEEPEST = 5.0  # deviations; a step sized further out would drown in rounding
_SIZINGS, _SPACING, _NEGLIGIBLE = 12, 0.05, 0.01


def is_data(law: ot.Distribution) -> bool:
    """Its derivatives are by its mean and its deviation, as it is shifted and stretched."""
    return law.isContinuous() and len(law.getParameter()) > _MOST_PARAMETERS


def is_tabulated(copula: ot.Distribution) -> bool:
    """Whether it is drawn from data or from another law, and so has no quick formula."""
    kinds = ot.SklarCopula, ot.EmpiricalBernsteinCopula
    return isinstance(ot.Distribution(copula).getImplementation(), kinds)


def moments(law: ot.Distribution) -> tuple[float, float]:
    """The mean and the deviation. A continuous law's are by its quantiles, which are quick."""
    if not law.isContinuous():
        return law.getMean()[0], law.getStandardDeviation()[0]
    scores = np.linspace(-7.0, 7.0, 141)
    values, weights = np.ravel(law.computeQuantile(ndtr(scores))), normal_density(scores)
    mean = float(np.average(values, weights=weights))
    deviation = float(np.average((values - mean) ** 2, weights=weights)) ** 0.5
    return mean if abs(mean) > 1e-9 * deviation else 0.0, deviation


def by_moments(law: ot.Distribution) -> Array:
    """The changes of its parameters that add 1 % to its mean, and to its deviation; NaN for none.

    The law stays in its family, and moves by the first two parameters that can do it.
    """
    own, parameters = np.array(moments(law)), np.array(law.getParameter())
    if is_data(law):
        return 0.01 * np.diag(own)
    rates, changes = np.zeros((2, len(parameters))), np.full((2, len(parameters)), np.nan)
    for index, step in enumerate(np.diag(1e-5 * np.where(parameters, abs(parameters), own[1]))):
        with suppress(RuntimeError, TypeError, ValueError), np.errstate(all="ignore"):
            moved = ot.Distribution(law)
            moved.setParameter(parameters + step)
            rates[:, index] = np.nan_to_num((moments(moved) - own) / step[index])
    sizes = np.maximum(np.linalg.norm(rates, axis=0), 1e-300)
    for pair in map(list, itertools.combinations(range(len(parameters)), 2)):
        if abs(np.linalg.det((rates / sizes)[:, pair])) > 1e-3:
            changes[:] = 0.0
            changes[:, pair] = np.linalg.solve(rates[:, pair], 0.01 * np.diag(own)).T
            return changes
    if len(parameters) == 1 and rates[0, 0]:
        changes[0] = 0.01 * own[0] / rates[0]
    return changes


def names_of(law: ot.Distribution) -> list[str]:
    if not is_data(law):
        return list(law.getParameterDescription())
    suffixes = (
        [f"_{index}" for index in range(law.getDimension())] if law.getDimension() > 1 else [""]
    )
    return [f"{name}{each}" for each in suffixes for name in ("mean", "standardDeviation")]


@dataclass(frozen=True)
class Table:
    """The derivatives of a distribution function, one row a parameter, along its normal score."""

    grid: Array
    rows: Array

    @staticmethod
    def of(law: ot.Distribution, low: float, high: float) -> Table:
        grid = np.linspace(low, high, int((high - low) / _SPACING) + 2)
        return Table(grid, _cdf_rates(law, grid))

    def end(self, side: float) -> float:
        return float(self.grid[-1 if side > 0.0 else 0])

    def moves_mass_at(self, side: float) -> bool:
        """Whether some parameter lets probability through that end, as a moving bound does."""
        sizes = np.abs(self.at(np.array([self.end(side)]))[:, 0])
        return bool(np.any(sizes > _NEGLIGIBLE * np.abs(self.rows).max(axis=1)))

    def at(self, scores: Array) -> Array:
        return _interpolated(scores, self.grid, self.rows)

    def speeds(self, scores: Array) -> Array:
        """Of the score of a fixed value."""
        return _interpolated(scores, self.grid, self.rows / normal_density(self.grid))

    def slopes(self, scores: Array) -> Array:
        """Of the logarithm of the density."""
        middles = 0.5 * (self.grid[1:] + self.grid[:-1])
        masses = np.where(middles > 0.0, -np.diff(ndtr(-self.grid)), np.diff(ndtr(self.grid)))
        return _interpolated(scores, middles, np.diff(self.rows) / masses)


def _interpolated(scores: Array, grid: Array, rows: Array) -> Array:
    return np.array([np.interp(scores, grid, row) for row in rows])


def _cdf_rates(law: ot.Distribution, scores: Array) -> Array:
    values = np.array([[law.computeScalarQuantile(ndtr(-abs(z)), bool(z > 0))] for z in scores])
    if is_data(law):
        density, standard = np.ravel(law.computePDF(values)), _standardised(law, values).ravel()
        return -np.array([density, density * standard])
    upper = scores > 0.0

    def cdf(moved: ot.Distribution) -> Array:  # less one in the upper tail, to keep its digits
        found = np.empty(len(scores))
        for side, function in ((~upper, moved.computeCDF), (upper, moved.computeComplementaryCDF)):
            found[side] = np.ravel(function(values[side])) if side.any() else []
        return np.where(upper, -found, found)

    unit = normal_density(np.clip(scores, -_DEEPEST, _DEEPEST))
    return rates(law, cdf, lambda change: float(np.max(np.abs(change) / unit)), len(scores))


def density_rates(law: ot.Distribution, points: Array) -> Array:
    """One row a parameter: the derivative of the logarithm of the density at these points.

    It is NaN for a parameter that moves a bound or a value of the law.
    """
    if is_data(law):
        steps = _EFFECT * np.array(law.getStandardDeviation())
        pulls = [
            np.ravel(law.computeLogPDF(points - step) - law.computeLogPDF(points + step))
            for step in np.diag(steps)
        ]
        shifts = np.array(pulls) / (2.0 * steps[:, None])
        stretches = shifts * _standardised(law, points).T - _EFFECT / steps[:, None]
        return np.stack([shifts, stretches], axis=1).reshape(-1, len(points))

    def log_density(moved: ot.Distribution) -> Array:
        is_alike = np.array_equal(_limits(moved), _limits(law))
        return np.ravel(moved.computeLogPDF(points)) if is_alike else np.full(len(points), np.nan)

    if len(law.getParameter()) > _MOST_PARAMETERS or not (law.isContinuous() or law.isDiscrete()):
        return np.full((len(law.getParameter()), len(points)), np.nan)
    return rates(law, log_density, lambda change: float(np.mean(np.abs(change))), len(points))


def rates(
    law: ot.Distribution,
    function: Callable[[ot.Distribution], Array],
    effect: Callable[[Array], float],
    width: int,
) -> Array:
    """The derivatives of a function of the law; NaN by a parameter that cannot move both ways."""
    parameters = np.array(law.getParameter())
    found = np.full((len(parameters), width), np.nan)
    for index, (value, unit) in enumerate(zip(parameters, np.eye(len(parameters)), strict=True)):
        least = 8.0 * np.spacing(abs(value)) if value else 0.0
        step = 1e-6 * (abs(value) or 1.0)
        for _ in range(_SIZINGS):
            up, down = (_with(law, parameters + side * step * unit) for side in (1.0, -1.0))
            if up is None or down is None:
                if np.isfinite(found[index]).all() or step <= least:
                    break
                step = max(1e-3 * step, least)
                continue
            with np.errstate(invalid="ignore"):
                change = function(up) - function(down)
            found[index] = change / ((value + step) - (value - step))
            ratio = _EFFECT / max(effect(change), 1e-300)
            if np.isnan(ratio) or 0.1 < ratio < 10.0 or (ratio < 1.0 and step <= least):
                break
            step = max(step * float(np.clip(ratio, 1e-3, 1e3)), least)
    return found


def _with(law: ot.Distribution, parameters: Array) -> ot.Distribution | None:
    """None if the law cannot take them, as they are."""
    other = ot.Distribution(law)
    try:
        other.setParameter(parameters)
    except (TypeError, ValueError, RuntimeError):
        return None
    return other if np.allclose(other.getParameter(), parameters, 1e-12, 0.0) else None


def _limits(law: ot.Distribution) -> Array:
    if law.isDiscrete():
        return np.ravel(law.getSupport()[:1])
    support = law.getRange()
    finite = np.r_[support.getFiniteLowerBound(), support.getFiniteUpperBound()]
    return np.r_[support.getLowerBound(), support.getUpperBound()][finite > 0]


def _standardised(law: ot.Distribution, points: Array) -> Array:
    return (points - np.array(law.getMean())) / np.array(law.getStandardDeviation())
