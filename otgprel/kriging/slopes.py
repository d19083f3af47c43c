"""A Gaussian process given values and gradients, at a cost that the dimension hardly raises.

The kernel sees the derivatives along the few directions that the gradients mostly take, an active
subspace (Constantine 2015). The other derivatives inform the trend alone, and what it leaves of
them is noise. With few inputs every direction is active, and the process is exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from otgprel.arrays import Array, Mask, squared_distances
from otgprel.kriging.kernels import RadialKernel, profile, profile_curvature, profile_decay
from otgprel.kriging.precision import JITTER
from otgprel.kriging.process import GaussianProcess, gram_root, inverse_factor, log_determinant
from otgprel.kriging.trends import PolynomialTrend

_MOST_EXACT = 100  # coefficients, up to which a QR factorisation is quick


@dataclass(frozen=True)
class Slopes:
    """The gradients at those of the points that are `known`, and the trend's there.

    The columns of `basis` are orthonormal: the first `rank` are active, and those from `seen` on
    are axes along which nothing is observed.
    """

    points: Array
    known: Mask
    gradients: Array
    basis: Array
    rank: int
    seen: int
    groups: int

    @cached_property
    def of_trend(self) -> Array:
        """By point, direction and coefficient."""
        trend = PolynomialTrend(self.groups)
        return trend.derivatives(self.points[self.known], self.basis[:, : self.seen].T.copy())

    @cached_property
    def turned(self) -> Array:
        return self.gradients @ self.basis[:, : self.seen]

    @cached_property
    def features(self) -> Array:
        """The trend's, for the active derivatives and then for the values."""
        of_values = PolynomialTrend(self.groups).features(self.points)
        return np.vstack([self.of_trend[:, : self.rank].reshape(-1, of_values.shape[1]), of_values])

    @cached_property
    def inactive_gram(self) -> Array:
        """Of the trend's columns: a fit would compute it again at every step."""
        return _gram(self.inactive[:, : self.features.shape[1]])

    @cached_property
    def inactive(self) -> Array:
        """The rows of the other directions, compressed: the trend's columns, then one a point."""
        count, rest = len(self.gradients), self.turned[:, self.rank :]
        own = rest[:, :, None] * np.eye(count)[:, None, :]
        rows = np.concatenate([self.of_trend[:, self.rank :], own], axis=2)
        rows = rows.reshape(-1, rows.shape[2])
        return _root(_gram(rows)) if rest.size else rows


class SlopedProcess(GaussianProcess):
    """The kernel's axes are the `basis` of the slopes. Each gradient is multiplied by its factor.

    The observations are the active derivatives, point after point, and then the values. `blur` is
    to a derivative what the nugget is to a value. Predictions `lean` upwards by so many deviations.
    """

    def __init__(
        self,
        slopes: Slopes,
        factors: Array,
        values: Array,
        kernel: RadialKernel,
        trend: PolynomialTrend,
        blur: float,
        *,
        variance: float | None = None,
        offset: float = 0.0,
        lean: float = 0.0,
    ) -> None:
        self.slopes, self.factors, self.blur, self._radial = slopes, factors, blur, kernel
        self.points, self.values, self.kernel, self.trend = slopes.points, values, kernel, trend
        self.noise, self.restricted, self.offset = 0.0, True, offset
        self.lean = lean
        self._scaled, self._count = kernel.scaled(slopes.points), len(factors) * slopes.rank
        self._whitener, self.nugget = self._factorised()
        self.precisions = trend.precisions(slopes.points.shape[1])

        size, rank = len(self.precisions), slopes.rank
        observed = np.r_[(factors[:, None] * slopes.turned[:, :rank]).ravel(), values - offset]
        self._rest = float(np.hypot(blur**0.5, self._steepness / kernel.lengths[slopes.seen - 1]))
        rest = slopes.inactive / self._rest
        whitened = blas.dtrmm(1.0, self._whitener, slopes.features.T, side=1, lower=1, trans_a=1).T
        is_large = size > _MOST_EXACT
        gram = _gram(whitened) + slopes.inactive_gram / self._rest**2 if is_large else None
        self._features = np.vstack([rest[:, :size], whitened])
        self._white = np.r_[rest[:, size:] @ factors, self._whitener @ observed]
        self._trend_root, self.coefficients, residual, self.misfit = _regression(
            self._features, self._white, self.precisions, gram
        )
        self.weights = self._whitener.T @ residual[len(rest) :]
        self.freedom = len(values) + len(factors) * slopes.seen - 1
        self.variance = max(self.misfit / self.freedom, 1e-200) if variance is None else variance

    def _posterior(self, points: Array) -> tuple[Array, Array]:
        mean, std = super()._posterior(points)
        return mean + self.lean * std, std

    def deviance(self) -> float:
        unseen = len(self.factors) * (self.slopes.seen - self.slopes.rank)
        return super().deviance() + unseen * float(np.log(self._rest))

    def of_values(self) -> tuple[float, float]:
        """Given the gradients: the variance that the values ask for, and their deviance at it.

        That deviance compares with the one of a process that knows no gradient.
        """
        count, precisions = len(self.values), self.precisions[1:]
        root, _, _, misfit = _regression(
            self._features[:-count, 1:], self._white[:-count], precisions
        )
        misfit = max(self.misfit - misfit, 0.0)
        variance = max(self.variance, misfit / (count - 1))
        deviance = 0.5 * ((count - 1) * np.log(variance) + misfit / variance)
        deviance -= log_determinant(self._whitener[-count:, -count:])
        return variance, float(deviance + self._trend_information() - log_determinant(root))

    def left_out(self, weights: Array) -> tuple[Array, Array]:
        """Each value is left out together with its active derivatives."""
        precision, rank, count = self.precision_matrix(), self.slopes.rank, len(self.values)
        firsts = rank * (np.cumsum(self.slopes.known) - 1)
        errors, squares = np.empty((count, weights.shape[1])), np.empty(count)
        for index, (first, known) in enumerate(zip(firsts, self.slopes.known, strict=True)):
            rows = np.r_[self._count + index, first + np.arange(rank * known)]
            column = np.linalg.pinv(precision[np.ix_(rows, rows)], 1e-14, hermitian=True)[0]
            errors[index], squares[index] = column @ weights[rows], abs(column[0])
        return errors, np.sqrt(squares)

    def given(self, slopes: Slopes, values: Array, is_isotropic: bool = False) -> SlopedProcess:
        """The same model of other values, whose gradients need no factor."""
        assert isinstance(self.trend, PolynomialTrend)
        factors, kernel = np.ones(len(slopes.gradients)), self._radial
        if is_isotropic:
            kernel = replace(kernel, lengths=np.full(len(kernel.lengths), kernel.lengths.min()))
        return SlopedProcess(slopes, factors, values, kernel, self.trend, self.blur)

    def solve_with(self, values: Array, gradients: Array) -> tuple[Array, Array]:
        """As `solve`, for other values and their gradients: by known point, input and column."""
        slopes, width = self.slopes, values.shape[1]
        turned = np.einsum("ij,nic->njc", slopes.basis[:, : slopes.seen], gradients)
        active, rest = (each.reshape(-1, width) for each in np.split(turned, [slopes.rank], axis=1))
        of_rest = slopes.of_trend[:, slopes.rank :].reshape(len(rest), len(self.precisions))
        features = np.vstack([of_rest / self._rest, self._features[-len(self.weights) :]])
        white = np.vstack([rest / self._rest, self._whitener @ np.vstack([active, values])])
        coefficients = np.zeros((len(self.precisions), width))
        for _ in range(2):  # the normal equations square the condition number
            pulls = features.T @ (white - features @ coefficients)
            pulls -= self.precisions[:, None] * coefficients
            coefficients += lapack.dpotrs(self._trend_root, pulls)[0]
        residual = white - features @ coefficients
        misfit = np.sum(residual**2, axis=0) + self.precisions @ coefficients**2
        return np.vstack(
            [self._whitener.T @ residual[len(rest) :], coefficients]
        ), misfit / self.freedom

    def basis(self, points: Array) -> Array:
        correlation = self._correlation(self._radial.scaled(points))
        return np.hstack([correlation, self.trend.features(points)])

    def _trend_information(self) -> float:
        return log_determinant(self._trend_root)

    @cached_property
    def trend_factor(self) -> Array:  # type: ignore[override]
        """Only predictions need it, and a fit makes hundreds of processes that predict nothing."""
        return lapack.dtrtri(self._trend_root)[0]

    @cached_property
    def _basis(self) -> Array:
        return self._features[-len(self.weights) :] @ self.trend_factor

    @property
    def _steepness(self) -> float:
        """The deviation of a derivative, along an axis of unit length."""
        return float(profile_decay(np.zeros(1), self._radial.smoothness).item() ** 0.5)

    def _factorised(self) -> tuple[Array, float]:
        kernel, rank, count = self._radial, self.slopes.rank, self._count
        sloped, lengths = self._scaled[self.slopes.known], kernel.lengths[:rank]
        squares = squared_distances(sloped, sloped)
        gaps = (sloped[:, None, :rank] - sloped[:, :rank]) / lengths
        pulls = profile_curvature(squares, kernel.smoothness)[:, :, None] * gaps
        among = -pulls.transpose(0, 2, 1)[:, :, :, None] * gaps[:, None]
        decay, each = profile_decay(squares, kernel.smoothness), np.arange(rank)
        among[:, each, :, each] += decay / lengths[:, None, None] ** 2
        correlation = np.empty((count + len(self.points),) * 2)
        correlation[:count, :count] = among.reshape(count, count)
        correlation[count:] = self._correlation(self._scaled)
        correlation[:count, count:] = correlation[count:, :count].T
        noise = np.zeros(len(correlation))
        noise[:count] = self.blur + JITTER * correlation.diagonal()[:count]
        return inverse_factor(correlation, kernel.nugget, noise)

    def _correlation(self, scaled: Array) -> Array:
        """Of the values at some points with all the observations."""
        kernel, rank, known = self._radial, self.slopes.rank, self.slopes.known
        squares = squared_distances(scaled, self._scaled)
        gaps = (scaled[:, None, :rank] - self._scaled[known, :rank]) / kernel.lengths[:rank]
        gaps *= profile_decay(squares[:, known], kernel.smoothness)[:, :, None]
        return np.hstack(
            [gaps.reshape(len(scaled), self._count), profile(squares, kernel.smoothness)]
        )

    def _project(self, points: Array) -> tuple[Array, Array, Array]:
        correlation, features = (
            self._correlation(self._radial.scaled(points)),
            self.trend.features(points),
        )
        mean = correlation @ self.weights + features @ self.coefficients + self.offset
        explained = blas.dtrmm(1.0, self._whitener, correlation.T, lower=1, overwrite_b=1).T
        return mean, explained, features @ self.trend_factor - explained @ self._basis


def _regression(
    features: Array, white: Array, precisions: Array, gram: Array | None = None
) -> tuple[Array, Array, Array, float]:
    if len(precisions) > _MOST_EXACT:
        root = _root(_gram(features) if gram is None else gram, precisions)
    else:
        root = gram_root(features, precisions)
    coefficients = lapack.dpotrs(root, features.T @ white)[0]
    residual = white - features @ coefficients
    # One more step: the normal equations square the condition number.
    coefficients += lapack.dpotrs(root, features.T @ residual - precisions * coefficients)[0]
    residual = white - features @ coefficients
    return root, coefficients, residual, float(residual @ residual + precisions @ coefficients**2)


def _gram(rows: Array) -> Array:
    """Its upper half."""
    return blas.dsyrk(1.0, rows.T) if len(rows) else np.zeros((rows.shape[1],) * 2)


def _root(gram: Array, extra: Array | float = 0.0) -> Array:
    """R such that R'R is a Gram matrix plus a diagonal: five times as fast as by QR."""
    np.fill_diagonal(gram, (1.0 + 1e-12) * gram.diagonal() + extra + 1e-100)
    return np.asarray(lapack.dpotrf(gram, overwrite_a=1)[0])
