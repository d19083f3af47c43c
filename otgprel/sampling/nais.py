"""Non-parametric adaptive importance sampling on a surrogate (Menz et al. 2021, appendix B)."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from otgprel.arrays import Array, systematic_draw
from otgprel.kriging.surrogate import Surrogate
from otgprel.sampling.mixture import GaussianMixture
from otgprel.sampling.population import Population

_QUANTILE = 0.1
_STALL = 1e-3  # relative change of the level under which the surrogate has gone flat
_MOST_LEVELS = 30
_KERNELS = 150
_DEFENSIVE_SHARE = 0.3


def nais(
    surrogate: Surrogate, dimension: int, size: int, rng: np.random.Generator
) -> tuple[GaussianMixture, Population]:
    """Algorithm 2 with the weights (B.1): the last density, and all the points drawn on the way."""
    drawn = Population(rng.standard_normal((size, dimension)), np.zeros(size))
    latest, predictions = drawn, [surrogate.at_levels(drawn.points)]
    level, reached = np.inf, False
    for _ in range(_MOST_LEVELS):
        margins = surrogate.quantile(latest.points, 0.0)
        previous, level = level, max(float(np.quantile(margins, _QUANTILE)), 0.0)
        stalled = previous - level < _STALL * previous
        assert drawn.log_weights is not None
        mean, std = np.hstack([predict(0.0 if stalled else level) for predict in predictions])
        log_weights = drawn.log_weights + log_ndtr(-mean / std)
        density = _kernel_density(drawn.points, log_weights, rng)
        if reached or stalled:
            break
        reached = level == 0.0  # one more population then covers the failure region well
        latest = density.draw(size, rng)
        drawn = drawn.joined(latest)
        predictions.append(surrogate.at_levels(latest.points))
    return density, drawn


def _kernel_density(points: Array, log_weights: Array, rng: np.random.Generator) -> GaussianMixture:
    """Gaussian kernels of Silverman's diagonal bandwidth, on a resample of the points.

    Narrow kernels alone give weights of infinite variance, so some have unit width.
    """
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights, weights.sum() / 50.0)
    centres = points[systematic_draw(weights, _KERNELS, rng)]
    dimension = points.shape[1]
    factor = (4.0 / ((dimension + 2) * _KERNELS)) ** (1.0 / (dimension + 4))
    bandwidth = np.clip(factor * centres.std(axis=0), 0.2, 1.0)
    narrow = GaussianMixture.around(centres, scale=bandwidth)
    wide = GaussianMixture.around(np.vstack([centres[::3], np.tile(centres.mean(axis=0), (10, 1))]))
    return narrow.mixed(wide, _DEFENSIVE_SHARE)
