"""Sequential Monte Carlo: resampling, moving, and subset simulation on a surrogate."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from otgprel.arrays import Array, Indices
from otgprel.kriging.surrogate import Surrogate

SMALLEST_PROBABILITY = 1e-18  # standard variables saturate in double precision about here

PARTICLES = 800
_ACCEPTANCE = 0.3
_KEPT = 0.1
_MOVES = 4


def residual_resampling(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Each index gets the whole part of its expected copies; the rest are drawn."""
    expected = count * weights / weights.sum()
    copies = np.floor(expected).astype(int)
    if missing := count - copies.sum():
        rest = expected - copies
        copies += rng.multinomial(missing, rest / rest.sum())
    return np.repeat(np.arange(len(weights)), copies)


class Metropolis:
    """Moves that keep the standard normal density times a likelihood invariant.

    The proposal is autoregressive, so that its acceptance does not fall with the dimension, and
    its step adapts towards 30 % acceptance.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._step = rng, 0.7

    def move(
        self, points: Array, log_likelihoods: Array, log_likelihood: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        noise = self._step * self._rng.standard_normal(points.shape)
        proposed = math.sqrt(1.0 - self._step**2) * points + noise
        proposed_likelihoods = log_likelihood(proposed)
        accepted = proposed_likelihoods > log_likelihoods - self._rng.exponential(size=len(points))
        self._step = min(self._step * math.exp(accepted.mean() - _ACCEPTANCE), 1.0)
        return (
            np.where(accepted[:, None], proposed, points),
            np.where(accepted, proposed_likelihoods, log_likelihoods),
        )


def failure_particles(
    surrogate: Surrogate, dimension: int, count: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Points distributed as the inputs given failure, and a rough failure probability.

    This is subset simulation with one more standard variable, the surrogate's own error, so a
    point fails as often as the surrogate believes. If failure is out of reach, the probability is
    zero and the points are those nearest to it.
    """

    def margin(states: Array) -> Array:
        return surrogate.quantile(states[:, :-1], states[:, -1])

    states, metropolis = rng.standard_normal((count, dimension + 1)), Metropolis(rng)
    probability = 1.0
    while probability > SMALLEST_PROBABILITY:
        margins = margin(states)
        level = max(float(np.quantile(margins, _KEPT)), 0.0)
        inside = margins <= level
        probability *= min(float(inside.mean()), 1.0 if level == 0.0 else 0.5)
        states, likelihoods = states[residual_resampling(inside * 1.0, count, rng)], np.zeros(count)

        def within(states: Array, level: float = level) -> Array:
            return np.where(margin(states) <= level, 0.0, -np.inf)

        for _ in range(_MOVES):
            states, likelihoods = metropolis.move(states, likelihoods, within)
        if level == 0.0:
            return states[:, :-1], probability
    return states[:, :-1], 0.0
