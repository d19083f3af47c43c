"""How a process's deviance changes with each of its parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array, squared_distances
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import ProductKernel, RadialKernel, profile, profile_decay
from otgprel.kriging.precision import STEP
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import PolynomialTrend
from otgprel.kriging.warps import OutputWarp


class Derivatives(NamedTuple):
    """By parameter, that of the deviance; and a column of `moves`.

    A move is the derivative of the correlation matrix, times the process's weights.
    """

    gradient: Array
    moves: Array


class Sensitivity:
    """A method for each name of a free parameter. `values` are those before the warp."""

    def __init__(
        self, model: Hyperparameters, process: GaussianProcess, values: Array, is_rounded: bool
    ) -> None:
        self._model, self._process, self._values = model, process, values
        self._points, self._weights = process.points, process.weights
        # A change dR of the correlation matrix changes the deviance by sum(matrix * dR).
        self._matrix = process.precision_matrix(process.restricted)
        self._matrix -= np.outer(self._weights, self._weights / process.variance)
        self._matrix *= 0.5
        noise: Array = process.noise + np.zeros(len(values))
        self._rounding, self._stretched = noise * is_rounded, noise * (not is_rounded)

    def lengths(self) -> Derivatives:
        if isinstance(self._process.kernel, ProductKernel):
            return self._of_matrices(self._of_factors[0])
        scaled = self._scaled[:, : self._points.shape[1]]
        return self._of_gaps(scaled, scaled)

    def shares(self) -> Derivatives:
        return self._of_matrices(self._of_factors[1])

    def ridge(self) -> Derivatives:
        along = self._scaled[:, (dimension := self._points.shape[1]) :]
        return self._of_gaps(
            np.repeat(along, dimension, axis=1), -np.tile(self._points, along.shape[1])
        )

    def shear(self) -> Derivatives:
        rows, columns = np.nonzero(np.tri(self._points.shape[1], k=-1))
        along = self._scaled[:, columns] / self._radial.lengths[columns]
        return self._of_gaps(along, -self._points[:, rows])

    def swell(self) -> Derivatives:
        """Each entry of the matrix changes by itself, times the rates at its two points."""
        rates, weights = self._radial.swell_rates(self._points), self._weights
        matrix = self._radial.correlation(self._points, self._points)
        moves = rates * (matrix @ weights)[:, None] + (matrix * weights) @ rates
        return Derivatives(2.0 * np.sum(self._matrix * matrix, axis=1) @ rates, moves)

    def smoothness(self) -> Derivatives:
        squares, smoothness = squared_distances(self._scaled, self._scaled), self._radial.smoothness
        smoother = profile(squares.copy(), smoothness * math.exp(STEP))
        rougher = profile(squares, smoothness * math.exp(-STEP))
        change = self._radial.swollen(smoother - rougher, self._points, self._points)
        return self._of_matrices(change[None] / (2.0 * STEP))

    def nugget(self) -> Derivatives:
        return self._of_diagonal(self._process.kernel.nugget + self._stretched)

    def additive(self) -> Derivatives:
        return self._of_diagonal(2.0 * self._grown * np.log(self._model.warp.slope(self._values)))

    def variance(self) -> Derivatives:
        """It scales all but the rounding."""
        process, rounding = self._process, self._of_diagonal(self._rounding)
        whole = 0.5 * (process.freedom - process.misfit / process.variance)
        return Derivatives(whole - rounding.gradient, process.values - rounding.moves)

    def spreads(self) -> Derivatives:
        process, trend = self._process, self._process.trend
        assert isinstance(trend, PolynomialTrend)
        squares = np.sum(process.trend_factor**2, 1) + process.coefficients**2 / process.variance
        groups = np.repeat(np.eye(trend.groups), trend.group_sizes(self._points.shape[1]), 0)[:, 1:]
        terms = trend.features(self._points) * process.coefficients
        return Derivatives(0.5 * (1.0 - process.precisions * squares) @ groups, terms @ groups)

    def bend(self, warp: Callable[[float], OutputWarp], coordinate: float) -> Derivatives:
        """A change of the values counts as a move of minus twice as much, as it does in scale."""
        up, down, values = warp(coordinate + STEP), warp(coordinate - STEP), self._values
        shift = (up(values) - down(values)) / (2.0 * STEP)
        stretch = np.log(up.slope(values) / down.slope(values)) / (2.0 * STEP)
        noise = 2.0 * (self._rounding + self._model.additive * self._grown) * stretch
        gradient, moves = self._of_diagonal(noise)
        own = self._weights @ shift / self._process.variance - stretch.sum()  # with the Jacobian's
        return Derivatives(gradient + own, moves - 2.0 * shift)

    @property
    def _grown(self) -> Array:
        """The whole nugget, where the warp has stretched it."""
        return (self._process.kernel.nugget + self._stretched) * (self._stretched > 0.0)

    @property
    def _radial(self) -> RadialKernel:
        assert isinstance(self._process.kernel, RadialKernel)
        return self._process.kernel

    @cached_property
    def _scaled(self) -> Array:
        return self._radial.scaled(self._points)

    @cached_property
    def _decay(self) -> Array:
        squares = squared_distances(self._scaled, self._scaled)
        decay = profile_decay(squares, self._radial.smoothness)
        np.fill_diagonal(decay, 0.0)
        return self._radial.swollen(decay, self._points, self._points)

    @cached_property
    def _of_factors(self) -> tuple[Array, Array]:
        assert isinstance(self._process.kernel, ProductKernel)
        return self._process.kernel.derivatives(self._points)

    def _of_gaps(self, first: Array, second: Array) -> Derivatives:
        """For each column, dR is the decay times the gaps in `first` and in `second`."""
        decay, pull = self._decay * self._weights, self._matrix * self._decay
        both = first * second
        gradient = 2.0 * (pull.sum(axis=1) @ both - np.sum(first * (pull @ second), axis=0))
        moves = both * decay.sum(axis=1)[:, None] + decay @ both
        return Derivatives(gradient, moves - first * (decay @ second) - second * (decay @ first))

    def _of_diagonal(self, change: Array) -> Derivatives:
        return Derivatives(np.array([self._matrix.diagonal() @ change]), change * self._weights)

    def _of_matrices(self, changes: Array) -> Derivatives:
        return Derivatives(np.tensordot(changes, self._matrix), (changes @ self._weights).T)
