"""A margin as that of a coarse model, plus a kriging of their difference.

This is recursive co-kriging (Le Gratiet and Garnier 2014). The difference has the coarse margin for
one more input, so that a wrong factor or a bias that grows with the output is learnt too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from otgprel.arrays import Array
from otgprel.kriging.fitting import Kriging, ModelChoice
from otgprel.kriging.kernels import apparent_lengths
from otgprel.kriging.observations import Observations
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.surrogate import Surrogate


@dataclass(frozen=True)
class CoKriging(Kriging):
    """`process` is the difference, and `of_values` holds the fine values, for diagnosis.

    The `coarse` margin, times `ratio`, is in this one's units; times `stretch` too, it is an input.
    An error in it makes `gain` times as much here. If `coarse_only`, it alone has covariance.
    """

    coarse: Surrogate = field(default_factory=lambda: Surrogate(()))
    ratio: float = 1.0
    stretch: float = 1.0
    gain: float = 1.0
    coarse_only: bool = False

    def predict(self, points: Array) -> tuple[Array, Array]:
        coarse, doubt = self.coarse.predict(points)
        difference, std = self.process.predict(self._beside(points, coarse))
        return self.ratio * coarse + difference, np.hypot(std, self.gain * self.ratio * doubt)

    def covariance(self, left: Array, right: Array) -> Array:
        covariance = (self.gain * self.ratio) ** 2 * self.coarse.covariance(left, right)
        return covariance if self.coarse_only else covariance + super().covariance(left, right)

    def of_coarse(self) -> Kriging:
        return replace(self, coarse_only=True)

    def coordinates(self, points: Array) -> Array:
        return self._beside(points, self.coarse.predict(points)[0])

    def leave_one_out(self) -> tuple[Array, Array]:
        return self.process.leave_one_out()

    def _beside(self, points: Array, coarse: Array) -> Array:
        return np.column_stack([points, self.stretch * self.ratio * coarse])


class CoarseChoice(ModelChoice):
    """Its cost is that of the fine values given the coarse ones, so a useless model loses."""

    _jacobian = 0.0

    @property
    def cost(self) -> float:
        return super().cost - self._jacobian

    def update(self, seen: Observations) -> Kriging:
        if seen.coarse is None:
            return self._abstain(seen)
        (coarse, ratio), values, self._abstains = seen.coarse, seen.values, False
        warp = coarse.components[0].warp
        bend = warp.bend / ratio  # the same warp, in this margin's units
        if np.min(bend * values) < -0.99:
            bend = float(np.clip(bend, *warp.bend_range(values)))
        warp, known = replace(warp, bend=bend), ratio * coarse.predict(seen.points)[0]
        # As an input, the coarse margin is spread as the calls are along the others.
        stretch = math.sqrt(np.mean(seen.points**2) / max(np.mean(known**2), 1e-300))
        inputs = np.column_stack([seen.points, stretch * known])
        self._expect_details_of(coarse.components[0].regression)
        self._jacobian = 0.0
        process = super().update(Observations.exact(inputs, warp(values) - known)).process
        self._jacobian = warp.log_jacobian(values)
        step = 0.1 * np.eye(inputs.shape[1])[-1]
        rises = process.predict(inputs + step)[0] - process.predict(inputs - step)[0]
        gain = float(np.sqrt(np.mean((1.0 + stretch * rises / 0.2) ** 2)))
        of_values = GaussianProcess(inputs, warp(values), process.kernel, process.trend)
        return CoKriging(process, None, warp, coarse, ratio, stretch, gain, of_values=of_values)

    def censored(self, plain: Kriging, seen: Observations) -> Kriging:
        return self._unless_refuted(plain, seen)

    def _expect_details_of(self, coarse: GaussianProcess) -> None:
        """What varies fast in a coarse model may be an artefact of its mesh.

        The difference then varies as fast. A few fine calls cannot show that, and would not be
        spread along an input that is taken to be inert.
        """
        lengths = np.r_[apparent_lengths(coarse.kernel, coarse.points.shape[1]), np.inf]
        prior = self._starts[0].length_prior._replace(longest=lengths)
        for models in (self._starts, self._models):
            models[:] = [replace(model, length_prior=prior) for model in models]


@dataclass(frozen=True)
class _Unaided(Kriging):
    """A `model` of which coarse calls tell nothing, such as that of a region's border."""

    model: Kriging = field(kw_only=True)

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self.model.predict(points)

    def covariance(self, left: Array, right: Array) -> Array:
        return np.zeros((len(left), len(right)))


def coarse_part(surrogate: Surrogate) -> Surrogate | None:
    """With the covariance that coarse calls can reduce; None if it rests on no coarse model."""
    parts = [each.of_coarse() for each in surrogate.components]
    pairs = zip(parts, surrogate.components, strict=True)
    components = tuple(part or _Unaided(own.process, model=own) for part, own in pairs)
    return replace(surrogate, components=components) if any(parts) else None
