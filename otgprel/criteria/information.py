"""The information that a batch of calls gives on the limit state (Wang, Lin and Li 2016)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from otgprel.arrays import Array, squared_norms
from otgprel.kriging.surrogate import Surrogate

_STABILITY, _GAIN_DECAY, _PERTURBATION_DECAY = 100.0, 0.602, 0.101  # the paper's appendix A
_JITTER = 1e-6


class InformationGain:
    """Equation (9): the expected prior-to-posterior divergence of a point z of the limit state.

    `limit_points` is a sample of z. Given z, that is given a zero margin there, the batch's values
    are Gaussian; so their law is a Gaussian mixture with one component a sample point, whose
    entropy is estimated by resubstitution. The same random numbers serve every batch.
    """

    def __init__(
        self, surrogate: Surrogate, limit_points: Array, size: int, rng: np.random.Generator
    ) -> None:
        self._surrogate, self._limit_points = surrogate, limit_points
        mean, self._std = surrogate.predict(limit_points)
        self._shift = -mean / self._std
        self._noise = rng.standard_normal((len(limit_points), size))

    def __call__(self, batch: Array) -> float:
        size = len(batch)
        covariance = self._surrogate.covariance(batch, np.vstack([batch, self._limit_points]))
        own = covariance[:, :size]
        floor = _JITTER * max(float(np.abs(own).max()), float(self._std.min()) ** 2)
        spectrum, axes = np.linalg.eigh(own)
        factor = np.linalg.cholesky((axes * (np.maximum(spectrum, 0.0) + floor)) @ axes.T)
        # In whitened values, component z has mean shift * link and covariance I - link link'.
        links = solve_triangular(factor, covariance[:, size:] / self._std, lower=True).T
        links /= np.sqrt(np.maximum(squared_norms(links) / (1.0 - 1e-4), 1.0))[:, None]
        left = 1.0 - squared_norms(links)

        noise = self._noise[:, :size]
        along = np.sum(links * noise, axis=1) / (1.0 + np.sqrt(left))
        values = noise + links * (self._shift - along)[:, None]
        # Each component's log-density at each drawn value, less the part that all share.
        densities = self._shift**2 - np.log(left) - (values @ links.T - self._shift) ** 2 / left
        densities *= 0.5
        top = densities.max(axis=1)
        mixture = top + np.log(np.exp(np.maximum(densities - top[:, None], -50.0)).mean(axis=1))
        return float(np.mean(np.diag(densities) - mixture))


def maximise_by_spsa(
    objective: Callable[[Array], float],
    start: Array,
    steps: int,
    reach: float,
    rng: np.random.Generator,
) -> Array:
    """Simultaneous perturbation stochastic approximation; it returns the best point it met.

    `reach` is the first perturbation, and the gain is set so that steps are about as long.
    """
    current, best, best_value, squares = start, start, objective(start), 0.0
    for step in range(steps):
        perturbation = reach / (step + 1) ** _PERTURBATION_DECAY
        direction = rng.choice([-1.0, 1.0], size=start.shape)
        trials = current + perturbation * direction, current - perturbation * direction
        up, down = map(objective, trials)
        if max(up, down) > best_value:
            best, best_value = trials[int(down > up)], max(up, down)
        slope = (up - down) / (2.0 * perturbation)
        squares += slope**2
        gain = reach * ((_STABILITY + 1) / (_STABILITY + step + 1)) ** _GAIN_DECAY
        current = current + 0.5 * gain * direction * slope / math.sqrt(
            squares / (step + 1) + 1e-300
        )
    return current if objective(current) > best_value else best
