"""A sample of the event or of its opposite, whichever is the rarer and so tells more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array
from otgprel.findings.findings import Findings
from otgprel.kriging.surrogate import Surrogate
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.population import Classification, classify


@dataclass(frozen=True)
class Opposite(Surrogate):
    """It fails where the surrogate of the same fields is safe."""

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, std = super().predict(points)
        return -mean, std

    def quantile(self, points: Array, scores: Array | float) -> Array:
        return -super().quantile(points, -scores)


def rarer_side(findings: Findings, size: int, rng: np.random.Generator) -> Classification:
    surrogate = findings.require_surrogate()
    if findings.probability > 0.5:
        surrogate = Opposite(**vars(surrogate))
    sampler = AdaptiveSampler(findings.problem.dimension, rng)
    sampler.follow(surrogate)
    return classify(surrogate, sampler.draw(size))
