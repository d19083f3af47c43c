"""Drawn systems: a drawn problem, and a second output of the same solver with a limit of its own.

In two cases of three the second fails about as often as the first. In the third it is idle: its
limit is far above its values, as most of a design's checks are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otgprel.arrays import Array, Mask
from otgprel.benchmarks import drawn
from otgprel.events.envelope import EnvelopeEvent

_PILOT, _POINTS_A_CENTRE = 2**16, (2**13, 2**16)


@dataclass(frozen=True)
class Pair:
    """Its `shape` is the second output's, and its `blemish` whether that one matters."""

    shape: str
    blemish: str
    distribution: ot.Distribution
    outputs: drawn.Response
    limits: list[float]
    reference: float
    is_envelope: bool = False

    def event(self) -> ot.RandomVector:
        model = ot.PythonFunction(self.distribution.getDimension(), 2, func_sample=self.outputs)
        if self.is_envelope:
            return EnvelopeEvent(model, self.distribution, upper=self.limits)
        inputs = ot.RandomVector(self.distribution)
        outputs = (ot.CompositeRandomVector(model.getMarginal(at), inputs) for at in range(2))
        pairs = zip(outputs, self.limits, strict=True)
        return ot.UnionEvent([ot.ThresholdEvent(y, ot.GreaterOrEqual(), at) for y, at in pairs])


def union(number: int) -> Pair:
    first, rng = drawn.draw(number), np.random.default_rng([number, 6])
    law, make = first.distribution, drawn.SHAPES[rng.integers(len(drawn.SHAPES))]
    shape, to_law = make(rng, law.getDimension()), law.getInverseIsoProbabilisticTransformation()
    centre, spread = np.array(law.getMean()), np.array(law.getStandardDeviation())

    def outputs(inputs: Array) -> Array:
        return np.column_stack([first.output(inputs), shape((np.array(inputs) - centre) / spread)])

    def at_normals(normals: Array) -> Array:
        return outputs(np.array(to_law(np.clip(normals, -7.5, 7.5))))

    normals, weights = drawn.pilot(rng, law.getDimension(), first.reference, _PILOT)
    values, is_idle = at_normals(normals), rng.random() < 1 / 3
    chances = 1.0 - np.array([0.5, 1e-4, first.reference * 10 ** rng.uniform(-0.5, 0.3)])
    median, high, even = np.quantile(values[:, 1], chances, weights=weights, method="inverted_cdf")
    limits = [first.limit, float(high + rng.uniform(0.5, 2) * (high - median) if is_idle else even)]

    def fails(values: Array) -> Mask:
        return ~np.all(values < limits, axis=1)

    hits = weights * fails(values)
    centres = normals[rng.choice(len(hits), 48, p=hits / hits.sum())]
    for count in _POINTS_A_CENTRE:
        reference, deviation = drawn.sampled_reference(
            rng, lambda points: fails(at_normals(points)), centres, count
        )
        if deviation < drawn.REFERENCE_COV * reference:
            break
    return Pair(make.__name__, "idle" if is_idle else "even", law, outputs, limits, reference)


def envelope(number: int) -> Pair:
    return replace(union(number), is_envelope=True)
