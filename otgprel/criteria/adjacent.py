"""Failure modes next to the known one, and calls that look for them while they learn the rest.

Mechanisms share their loads and strengths, so another often takes over where the known failure
thins out. Near the limit state it shows only beyond its own border, and further out a smooth model
takes it for curvature. A call on the limit state, but far to one side, exposes it; and of a smooth
margin, that call tells nearly as much as one in the bulk.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Mask, squared_norms
from otgprel.criteria.candidates import Candidates
from otgprel.criteria.choice import CANDIDATES, candidates, most_informative, reductions
from otgprel.sampling.designs import unit_rows
from otgprel.sampling.population import Classification

_OUTER = 0.97  # the quantile of the known failure, to one side, at which a mode takes over
_ASIDE = 4.0  # deviations of the inputs, at most, from the bulk of the failure to a call
# In units of the best call's gain: the worth of exposing all the modes, and the most a call earns.
_WORTH, _MOST_EARNED = 3.5, 0.8


@dataclass(frozen=True)
class AdjacentModes:
    """They lie along the rows of `basis`, and are planes in the `physical` inputs.

    The `calls` are made or under way, and `seen` takes a surrogate's points to their space. Once no
    call would gain much beside the `target` variation, the modes alone decide.
    """

    basis: Array
    physical: Callable[[Array], Array]
    seen: Callable[[Array], Array]
    calls: Array
    effort: float
    target: float

    def choose(self, view: Classification, count: int, rng: np.random.Generator) -> Array:
        """The calls that do most to reduce the variance and to expose the modes that are left."""
        surrogate, failing = view.surrogate, view.failure_points(rng)[::4]
        central = abs(surrogate.quantile(np.zeros((1, self.basis.shape[1])), 0.0).item())
        if not (len(failing) and central):
            return most_informative(view, count, rng)

        def inputs(points: Array) -> Array:
            return self.physical(self.seen(surrogate.snapped(points)) @ self.basis.T)

        def depths(points: Array) -> Array:
            """From the limit state, in about deviations of the inputs."""
            return 3.0 * surrogate.quantile(points, 0.0) / central

        def exposed(points: Array) -> Mask:
            """By point and mode. Off the limit state, a call must be further past a border."""
            return inputs(points) @ sides.T - borders > 1.5 * np.abs(depths(points))[:, None] + 0.1

        sides, borders = _imagined(inputs(failing), rng)
        options = self._on_limit_state(failing, depths, rng)
        some = candidates(view, count, rng).with_options(options)
        exposing = exposed(some.points) & ~exposed(self.seen(self.calls)).any(axis=0)
        exposing[some.std < 1e-10 * central] = False  # a call's own point, or one that would crash
        signal = surrogate.signal(some.points)

        def merits(some: Candidates) -> Array:
            gains = reductions(some, signal)
            unit = max(gains.max(), (0.5 * self.target * view.expected) ** 2)
            shares = np.mean(exposing & ~exposing[some.chosen].any(axis=0), axis=1)
            return gains + unit * np.minimum(_WORTH * self.effort * shares, _MOST_EARNED)

        return some.batch(merits, count, surrogate.noise_at)

    def _on_limit_state(
        self, failing: Array, depths: Callable[[Array], Array], rng: np.random.Generator
    ) -> Array:
        """Points near it, and rather safe, out to where the population has next to none."""
        starts = np.tile(failing, (6, 1))
        steps = rng.standard_normal((len(starts), len(self.basis))) @ self.basis
        points = rng.permutation(starts + rng.uniform(0.3, 2.0, (len(starts), 1)) * steps)
        is_within_reach = squared_norms(points) < np.median(squared_norms(failing)) + _ASIDE**2
        return points[is_within_reach & (np.abs(depths(points) - 0.1) < 0.2)][:CANDIDATES]


def _imagined(failing: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """For each mode, a direction across that of the known failure, and its border along it."""
    ahead = unit_rows(failing.mean(axis=0, keepdims=True))
    directions = rng.standard_normal((CANDIDATES, failing.shape[1]))
    sides = unit_rows(directions - directions @ ahead.T @ ahead)
    return sides, np.quantile(failing @ sides.T, _OUTER, axis=0)
