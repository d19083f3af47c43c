"""A Gaussian process conditioned on its observations."""

from __future__ import annotations

import copy
from functools import lru_cache
from typing import TypeVar

import numpy as np
from scipy.linalg import blas, lapack

from otgprel.arrays import Array, Mask, in_blocks, squared_distances, squared_norms
from otgprel.kriging.kernels import Kernel, OwnKernel
from otgprel.kriging.precision import KNOWN, ROUNDING_ERROR
from otgprel.kriging.trends import PolynomialTrend, Trend

Process = TypeVar("Process", bound="GaussianProcess")


class GaussianProcess:
    """Universal kriging at given correlation parameters.

    With the correlation matrix R = L L', the trend's features F and its prior precisions P, all
    is expressed by the inverse of L and by a factor T of (F' R^-1 F + P)^-1 = T T'. The process
    variance is estimated by (restricted) likelihood unless it is given. `noise` adds to the
    nugget, point by point, and `offset` to the trend.
    """

    _scatter = 0.0  # the noise that predictions include

    def __init__(
        self,
        points: Array,
        values: Array,
        kernel: Kernel,
        trend: Trend,
        *,
        variance: float | None = None,
        restricted: bool = True,
        noise: Array | float = 0.0,
        offset: float = 0.0,
    ) -> None:
        self.points, self.values, self.kernel, self.trend = points, values, kernel, trend
        self.noise, self.restricted, self.offset = noise, restricted, offset
        correlation = kernel.correlation(points, points)
        self._whitener, self.nugget = inverse_factor(correlation, kernel.nugget, noise)
        self.precisions = trend.precisions(points.shape[1])
        features = self._whitener @ trend.features(points)
        self.trend_factor = inverse_gram_factor(features, self.precisions)
        self._basis = features @ self.trend_factor

        residual, self.coefficients = self._regressed(values - offset)
        self.weights = self._whitener.T @ residual
        self.misfit = float(residual @ residual + self.precisions @ self.coefficients**2)
        free = np.count_nonzero(self.precisions == 0.0) if restricted else 0
        self.freedom = max(len(points) - int(free), 1)
        self.variance = max(self.misfit / self.freedom, 1e-200) if variance is None else variance

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Mean and standard deviation: without the nugget, unless it is `with_noise`."""
        mean, std = self._posterior(points)
        if self._scatter:  # the noise of a call is known once it is made
            std = np.hypot(std, self._scatter * (std**2 > 2.0 * KNOWN**2 * self.variance))
        return mean, std

    def with_noise(self: Process, share: float) -> Process:
        """It predicts what a call would return, with this share of the noise's deviation."""
        other = copy.copy(self)
        other._scatter = share * (self.nugget * self.variance) ** 0.5
        return other

    def _posterior(self, points: Array) -> tuple[Array, Array]:
        mean, variance = np.empty(len(points)), np.empty(len(points))

        def fill(rows: slice) -> None:
            mean[rows], explained, unexplained = self._project(points[rows])
            variance[rows] = self.kernel.diagonal(points[rows])
            variance[rows] += squared_norms(unexplained) - squared_norms(explained)
            np.maximum(variance[rows], ROUNDING_ERROR, out=variance[rows])
            self._pin_observations(points[rows], mean[rows], variance[rows])

        own_code = isinstance(self.kernel, OwnKernel) and isinstance(self.trend, PolynomialTrend)
        in_blocks(fill, len(points), len(self.weights) + len(self.coefficients), threaded=own_code)
        variance *= self.variance
        return mean, np.sqrt(variance, out=variance)

    def lowered(self: Process, level: float) -> Process:
        """The process less a constant."""
        other = copy.copy(self)
        other.values, other.offset = self.values - level, self.offset - level
        return other

    def negated(self: Process) -> Process:
        other = copy.copy(self)
        other.values, other.offset = -self.values, -self.offset
        other.weights, other.coefficients = -self.weights, -self.coefficients
        return other

    def covariance(self, left: Array, right: Array) -> Array:
        """The posterior covariance between two sets of points."""
        _, explained, unexplained = projected = self._project(left)
        _, other_explained, other_unexplained = projected if right is left else self._project(right)
        covariance = self.kernel.correlation(left, right)
        covariance -= explained @ other_explained.T
        covariance += unexplained @ other_unexplained.T
        return covariance * self.variance

    def solve(self, values: Array) -> tuple[Array, Array]:
        """For each column of other values at the same points: the weights of `basis`, and the
        process variance."""
        residual, coefficients = self._regressed(values)
        misfit = np.sum(residual**2, axis=0) + self.precisions @ coefficients**2
        return np.vstack([self._whitener.T @ residual, coefficients]), misfit / self.freedom

    def products(self, values: Array) -> Array:
        """Of each pair of columns of other values, under the restricted precision matrix."""
        residual, coefficients = self._regressed(values)
        return residual.T @ residual + (coefficients.T * self.precisions) @ coefficients

    def basis(self, points: Array) -> Array:
        return np.hstack(
            [self.kernel.correlation(points, self.points), self.trend.features(points)]
        )

    def deviance(self) -> float:
        """Minus the (restricted) log-likelihood, up to a constant."""
        value = 0.5 * (self.freedom * np.log(self.variance) + self.misfit / self.variance)
        value -= log_determinant(self._whitener)
        if self.restricted:
            value += self._trend_information()
            value -= 0.5 * np.log(self.precisions[self.precisions > 0.0]).sum()
        return float(value)

    def deviance_of(self, kept: Mask) -> float:
        """The same for some of the observations alone, at the same parameters."""
        if not kept.any():
            return 0.0
        given = self.points[kept], self.values[kept], self.kernel, self.trend
        noise = np.broadcast_to(self.noise, len(kept))[kept]
        return GaussianProcess(*given, variance=self.variance, noise=noise).deviance()

    def precision_matrix(self, restricted: bool = True) -> Array:
        """The inverse correlation matrix; if `restricted`, with the trend projected out."""
        inverse = self._whitener.T @ self._whitener
        if restricted:
            trend_part = self._whitener.T @ self._basis
            inverse -= trend_part @ trend_part.T
        return inverse

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each observation's error and standard deviation when the others predict it."""
        errors, spreads = self.left_out(self.weights[:, None])
        return errors[:, 0], spreads * self.variance**0.5

    def left_out(self, weights: Array) -> tuple[Array, Array]:
        """The same errors for each column of weights, and the deviations at unit variance."""
        # The precision matrix's diagonal, as sums of squares: a difference could come out negative.
        projection = self._basis.T @ self._whitener
        precision = squared_norms((self._whitener - self._basis @ projection).T)
        precision += self.precisions @ (self.trend_factor @ projection) ** 2 + 1e-300
        return weights[: len(precision)] / precision[:, None], precision**-0.5

    def _regressed(self, values: Array) -> tuple[Array, Array]:
        """What the trend leaves of the whitened values, and its coefficients."""
        white = self._whitener @ values
        projection = self._basis.T @ white
        return white - self._basis @ projection, self.trend_factor @ projection

    def _trend_information(self) -> float:
        """Half the log-determinant of the coefficients' precision."""
        return -log_determinant(self.trend_factor)

    def _pin_observations(self, points: Array, mean: Array, variance: Array) -> None:
        """At an observed point the value is known, although the nugget would blur it.

        Not so where more noise is added, as for a rounded value or one that stands for a bound.
        """
        near = np.flatnonzero(variance < 2.0 * self.nugget)
        if len(near):
            closest = squared_distances(points[near], self.points).argmin(axis=1)
            same = np.all(points[near] == self.points[closest], axis=1)
            same &= np.broadcast_to(self.noise, len(self.points))[closest] <= self.nugget
            mean[near[same]], variance[near[same]] = self.values[closest[same]], KNOWN**2

    def _project(self, points: Array) -> tuple[Array, Array, Array]:
        correlation, features = (
            self.kernel.correlation(points, self.points),
            self.trend.features(points),
        )
        mean = correlation @ self.weights + features @ self.coefficients + self.offset
        explained = blas.dtrmm(1.0, self._whitener, correlation.T, lower=1, overwrite_b=1).T
        return mean, explained, features @ self.trend_factor - explained @ self._basis


def inverse_factor(correlation: Array, nugget: float, noise: Array | float) -> tuple[Array, float]:
    """The inverse Cholesky factor, and the nugget it took: clustered points may need more."""
    diagonal = correlation.diagonal() + noise
    most = max(1e3, 10.0 * nugget)
    while nugget < most:
        np.fill_diagonal(correlation, diagonal + nugget)
        factor, failed = lapack.dpotrf(correlation, lower=1)
        if not failed:
            return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0], nugget
        nugget = max(10.0 * nugget, 1e-13)
    raise ValueError("the covariance model is not positive definite on the design")


def log_determinant(triangle: Array) -> float:
    return float(np.log(np.abs(triangle.diagonal())).sum())


def gram_root(features: Array, precisions: Array) -> Array:
    """The upper triangle R such that R'R is the features' Gram matrix plus the precisions.

    A tiny ridge keeps a trend solvable on a design that does not determine it.
    """
    size = len(precisions)
    stacked = np.concatenate([features, np.diag(np.sqrt(precisions + ROUNDING_ERROR))])
    return lapack.dgeqrf(stacked)[0][:size] * _upper(size)


def inverse_gram_factor(features: Array, precisions: Array) -> Array:
    if not len(precisions):
        return np.empty((0, 0))
    return lapack.dtrtri(gram_root(features, precisions))[0]


@lru_cache(maxsize=8)
def _upper(size: int) -> Mask:
    return ~np.tri(size, k=-1, dtype=bool)
