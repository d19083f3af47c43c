"""A Gaussian process given intervals, by expectation propagation.

Each interval is replaced by the noisy value that moves the mean and the variance as it does
(Rasmussen and Williams 2006, section 3.6), so the result is an ordinary process.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr

from otgprel.arrays import Array
from otgprel.kriging.kernels import Kernel
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import Trend
from otgprel.kriging.verdicts import SURPRISE

_MOST_SWEEPS = 40
_SETTLED = 0.03  # in deviations of the posterior
_DAMPING = 0.6
_WEAKEST = 1e-5  # the least share of a variance that an interval removes
_NARROW, _FAR = 1e-2, 30.0  # in deviations; past these the exact moments drown in rounding


class BoundedProcess(GaussianProcess):
    """A process whose observations stand in for bounds.

    Bounds cut off the tails that a normal law keeps, and where the inputs' mass is, those tails
    would outweigh a rare failure. So a deviation that is already small beside the mean shrinks.
    """

    def _posterior(self, points: Array) -> tuple[Array, Array]:
        mean, std = super()._posterior(points)
        return mean, std * _shrinkage(mean / std)

    def covariance(self, left: Array, right: Array) -> Array:
        first, second = (
            _shrinkage(np.divide(*GaussianProcess._posterior(self, x))) for x in (left, right)
        )
        return super().covariance(left, right) * np.outer(first, second)


def with_tails(process: GaussianProcess) -> GaussianProcess:
    """With its whole deviations, for a use in which zero is not the level that matters."""
    if not isinstance(process, BoundedProcess):
        return process
    given = process.points, process.values, process.kernel, process.trend
    return GaussianProcess(
        *given, variance=process.variance, noise=process.noise, offset=process.offset
    )


def _shrinkage(scores: Array) -> Array:
    return 1.0 / np.sqrt(1.0 + (np.minimum(np.abs(scores), 2.0 * SURPRISE) / SURPRISE) ** 4)


def censored_process(
    seen: Observations,
    kernel: Kernel,
    trend: Trend,
    variance: float,
    earlier: GaussianProcess | None = None,
    of_exact: Array | float = 0.0,
) -> tuple[GaussianProcess, float]:
    """The process, and minus its log-evidence. It starts from an `earlier` one, on fewer points.

    `of_exact` is what adds to the nugget at the values that are exact.
    """
    soft, kind = seen.widths > 0.0, GaussianProcess if seen.measured.all() else BoundedProcess
    # Bounds start weak. Under a trend that fits exactly, the variance is no scale for that.
    weak = max(variance, float(seen.values.var()))
    values, noise = seen.values, np.where(seen.measured, seen.widths**2 / 12.0, weak)
    noise[~soft] = variance * of_exact
    if earlier is not None and np.array_equal(earlier.points, seen.points[: len(earlier.points)]):
        kept = np.flatnonzero(soft[: len(earlier.points)] & (np.ravel(earlier.noise) > 0.0))
        values[kept], noise[kept] = earlier.values[kept], np.ravel(earlier.noise)[kept] * variance
    for _ in range(_MOST_SWEEPS):
        process = kind(
            seen.points, values.copy(), kernel, trend, variance=variance, noise=noise / variance
        )
        error, total = (part[soft] for part in process.leave_one_out())
        mean = values[soft] - error  # what all the other observations expect
        std = np.sqrt(np.maximum(total**2 - noise[soft], 1e-10 * total**2))
        log_mass, shift, left = truncated_normal(
            (seen.low[soft] - mean) / std, (seen.high[soft] - mean) / std
        )
        misfit = (shift - error * std / total**2) / np.sqrt(left)
        if np.all(np.abs([misfit, noise[soft] / total**2 / left - 1.0]) < _SETTLED):
            break
        old, new = (1.0 - _DAMPING) / noise[soft], _DAMPING * (1.0 / left - 1.0) / std**2
        wanted = mean + std * shift / (1.0 - left)
        values[soft], noise[soft] = (
            (old * values[soft] + new * wanted) / (old + new),
            1 / (old + new),
        )
    stand_ins = -0.5 * (error / total) ** 2 - np.log(total)
    return process, process.deviance() + float(np.sum(stand_ins - log_mass))


def truncated_normal(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log-probability of each interval, and a standard variable's mean and variance in it."""
    side = np.where(low > -high, -1.0, 1.0)  # work in the lower tail
    low, high = np.sort([side * low, side * high], axis=0)
    middle, width = 0.5 * (np.maximum(low, -1e6) + high), high - low
    offset = np.minimum(high + _FAR, 0.0)
    top = high - offset
    bottom = np.maximum(top - np.maximum(width, _NARROW), -2.0 * _FAR)
    log_mass = log_ndtr(top) + np.log1p(-np.exp(log_ndtr(bottom) - log_ndtr(top)))
    at_bottom, at_top = np.exp(-0.5 * np.square([bottom, top]) - log_mass) / math.sqrt(2 * math.pi)
    mean = at_bottom - at_top
    variance = 1.0 + bottom * at_bottom - top * at_top - mean**2
    narrow = width < _NARROW
    return (
        log_mass + np.log(np.minimum(width / _NARROW, 1.0)) - 0.5 * (high**2 - top**2),
        side * np.where(narrow, middle, mean + offset),
        np.clip(np.where(narrow, width**2 / 12.0, variance), 1e-30, 1.0 - _WEAKEST),
    )
