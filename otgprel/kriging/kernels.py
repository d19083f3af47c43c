"""Correlation functions, in OpenTURNS's parametrisation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import openturns as ot
from scipy.special import gammaln, kv

from otgprel.arrays import Array, squared_distances

NUGGET = 1e-11
SQUARED_EXPONENTIAL = math.inf  # the Matérn kernel of infinite smoothness

# Of a parameter. A swell also fits the calm of clustered calls, which predicts nothing elsewhere.
_PRICE, _PRICE_OF_SWELL = 0.5, 1.8
_MOST_SWOLLEN = 3.0  # the amplitude's logarithm levels off, so that no region is taken as known
_TABLE_KNOTS = 2048
_TABLE_END = 6.0  # in the square root of the scaled distance; the correlation is under 1e-15 there


@dataclass(frozen=True)
class RadialKernel:
    """The anisotropic Matérn family, evaluated with array code.

    The lengths hold along the axes of `points @ shear`. A `ridge` is one more axis, over its
    length: along it the process may vary fast, although it varies slowly along each input.
    A `swell` is the slope of the amplitude's logarithm, for a margin that is rough on one side
    and calm on the other.
    """

    smoothness: float
    lengths: Array
    nugget: float = NUGGET
    shear: Array | None = None  # unit lower triangular
    ridge: Array | None = None
    swell: Array | None = None

    @property
    def price(self) -> float:
        """In log-evidence: more parameters fit better by chance."""
        prices = (self.ridge, _PRICE), (self.swell, _PRICE_OF_SWELL)
        return sum(price * part.size for part, price in prices if part is not None)

    def scaled(self, points: Array) -> Array:
        scaled = (points if self.shear is None else points @ self.shear) / self.lengths
        return scaled if self.ridge is None else np.column_stack([scaled, points @ self.ridge.T])

    def correlation(self, left: Array, right: Array) -> Array:
        first = self.scaled(left)
        second = first if right is left else self.scaled(right)
        return self.swollen(profile(squared_distances(first, second), self.smoothness), left, right)

    def diagonal(self, points: Array) -> Array:
        return np.exp(2.0 * self._log_amplitudes(points))

    def swollen(self, matrix: Array, left: Array, right: Array) -> Array:
        """The matrix, overwritten with its product by the amplitudes at both points."""
        if self.swell is not None:
            matrix *= np.exp(self._log_amplitudes(left))[:, None]
            matrix *= np.exp(self._log_amplitudes(right))
        return matrix

    def swell_rates(self, points: Array) -> Array:
        """By point, the derivatives of the amplitude's logarithm by the swell."""
        return points * (1.0 - (self._log_amplitudes(points) / _MOST_SWOLLEN) ** 2)[:, None]

    def _log_amplitudes(self, points: Array) -> Array:
        if self.swell is None:
            return np.zeros(len(points))
        return _MOST_SWOLLEN * np.tanh(points @ self.swell / _MOST_SWOLLEN)


@dataclass(frozen=True)
class ProductKernel:
    """A factor an input, of which only a share varies: the ANOVA kernel.

    With small shares the process is a sum of functions of one input, and with larger ones it has
    their products too. A call then tells of every point that has an input in common with it.
    """

    smoothness: float
    lengths: Array
    shares: Array
    nugget: float = NUGGET

    @property
    def price(self) -> float:
        return _PRICE * len(self.shares)

    def correlation(self, left: Array, right: Array) -> Array:
        product = np.ones((len(left), len(right)))
        for axis in range(len(self.lengths)):
            product *= self._factor(self._squares(left, right, axis), axis)
        return product

    def diagonal(self, points: Array) -> Array:
        return np.ones(len(points))

    def derivatives(self, points: Array) -> tuple[Array, Array]:
        """Of the correlation matrix, by the logarithm of each length and of each share."""
        squares = [self._squares(points, points, axis) for axis in range(len(self.lengths))]
        factors = np.array([self._factor(each.copy(), axis) for axis, each in enumerate(squares)])
        others = factors.prod(axis=0) / factors
        decays = profile_decay(np.array(squares), self.smoothness) * squares
        return self.shares[:, None, None] * others * decays, others * (factors - 1.0)

    def _squares(self, left: Array, right: Array, axis: int) -> Array:
        first, second = (each[:, axis] / self.lengths[axis] for each in (left, right))
        gaps = np.subtract.outer(first, second)
        return np.square(gaps, out=gaps)

    def _factor(self, squares: Array, axis: int) -> Array:
        factor = profile(squares, self.smoothness)
        factor *= self.shares[axis]
        factor += 1.0 - self.shares[axis]
        return factor


@dataclass(frozen=True)
class OpenTURNSKernel:
    """Any other covariance model, at unit amplitude, evaluated by OpenTURNS.

    `columns` says which of the model's inputs ours are: it may count constant inputs too.
    """

    model: ot.CovarianceModel
    columns: tuple[int, ...]
    nugget: float = NUGGET

    def correlation(self, left: Array, right: Array) -> Array:
        pairs = self.model.computeCrossCovariance(self.sample(left), self.sample(right))
        return np.array(pairs).reshape(len(left), len(right))

    def diagonal(self, points: Array) -> Array:
        if self.model.isStationary():
            return np.full(len(points), self.correlation(points[:1], points[:1]).item())
        return np.array([self.model.computeAsScalar(row, row) for row in self.sample(points)])

    def sample(self, points: Array) -> ot.Sample:
        padded = np.zeros((len(points), self.model.getInputDimension()))
        padded[:, self.columns] = points
        return ot.Sample(padded)


OwnKernel = RadialKernel | ProductKernel
Kernel = OwnKernel | OpenTURNSKernel


def apparent_lengths(kernel: Kernel, dimension: int, step: float = 0.1) -> Array:
    """Along each input, the length of a squared exponential that decays as much over a step."""
    ends = 0.5 * step * np.eye(dimension)
    amplitudes = np.sqrt(kernel.diagonal(-ends) * kernel.diagonal(ends))
    decays = 1.0 - kernel.correlation(-ends, ends).diagonal() / amplitudes
    return step / np.sqrt(2.0 * np.maximum(decays, 1e-300))


def profile(squares: Array, smoothness: float) -> Array:
    """The correlation at the squared scaled distances, which are overwritten."""
    if smoothness == SQUARED_EXPONENTIAL:
        squares *= -0.5
        return np.exp(squares, out=squares)
    squares *= 2.0 * smoothness
    distance = np.sqrt(squares)
    if smoothness not in (1.5, 2.5):
        return _tabulated(distance, smoothness, derivative=False)
    if smoothness == 2.5:
        squares *= 1.0 / 3.0
        squares += distance
    else:
        squares[...] = distance
    squares += 1.0
    np.negative(distance, out=distance)
    squares *= np.exp(distance, out=distance)
    return squares


def profile_decay(squares: Array, smoothness: float) -> Array:
    """Minus twice the derivative of `profile`: what a length's gradient needs."""
    if smoothness == SQUARED_EXPONENTIAL:
        return np.exp(-0.5 * squares)
    distance = np.sqrt(2.0 * smoothness * squares)
    if smoothness == 2.5:
        return (5.0 / 3.0) * (1.0 + distance) * np.exp(-distance)
    if smoothness == 1.5:
        return 3.0 * np.exp(-distance)
    slope = _tabulated(distance, smoothness, derivative=True)
    return -2.0 * smoothness * slope / np.maximum(distance, 1e-6)


def profile_curvature(squares: Array, smoothness: float) -> Array:
    """Four times the second derivative of `profile`, for the two kernels that gradients use."""
    if smoothness == SQUARED_EXPONENTIAL:
        return np.exp(-0.5 * squares)
    assert smoothness == 2.5
    return (25.0 / 3.0) * np.exp(-np.sqrt(5.0 * squares))


@lru_cache(maxsize=8)
def _table(smoothness: float) -> tuple[Array, float]:
    """Cubic pieces of the Matérn function: a Bessel call costs thirty times a look-up."""
    roots, step = np.linspace(0.0, _TABLE_END + 0.1 * smoothness, _TABLE_KNOTS, retstep=True)
    distance = roots[1:] ** 2
    factor = np.exp(
        (1.0 - smoothness) * math.log(2.0) - gammaln(smoothness) + smoothness * np.log(distance)
    )
    value = np.r_[1.0, factor * kv(smoothness, distance)]
    slope = np.r_[0.0, -factor * kv(smoothness - 1.0, distance) * 2.0 * roots[1:] * step]
    rise = np.diff(value)
    quadratic = 3.0 * rise - 2.0 * slope[:-1] - slope[1:]
    cubic = slope[:-1] + slope[1:] - 2.0 * rise
    return np.array([value[:-1], slope[:-1], quadratic, cubic]), float(step)


def _tabulated(distance: Array, smoothness: float, derivative: bool) -> Array:
    pieces, step = _table(smoothness)
    root = np.sqrt(distance)
    position = np.minimum(root / step, _TABLE_KNOTS - 1.5)
    piece = position.astype(np.intp)
    position -= piece
    constant, linear, quadratic, cubic = (row.take(piece) for row in pieces)
    if derivative:
        slope = linear + position * (2.0 * quadratic + 3.0 * position * cubic)
        return slope / (2.0 * step * np.maximum(root, 1e-6))
    return constant + position * (linear + position * (quadratic + position * cubic))
