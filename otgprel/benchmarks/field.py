"""Problems whose outputs behave as those of real solvers do.

Failure is the largest response at or above a limit. The references are exact, or from sampling the
model with a coefficient of variation of at most 0.5 %.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.benchmarks import field_models as models
from otgprel.benchmarks.literature import Entry
from otgprel.events.envelope import EnvelopeEvent


@dataclass(frozen=True)
class Solver:
    responses: Callable[..., Array]
    largest: bool

    def __call__(self, sample: Sequence[Sequence[float]]) -> Array:
        points = np.array(sample)
        table = np.reshape(self.responses(*points.T), (len(points), -1))
        return table.max(axis=1, keepdims=True) if self.largest else table


@dataclass(frozen=True)
class Builder:
    """Of the event on the largest response or, if `whole`, of the envelope of them all."""

    marginals: Sequence[ot.Distribution]
    responses: Callable[..., Array]
    limit: float
    whole: bool = False

    def __call__(self) -> ot.RandomVector:
        inputs, solver = (
            ot.JointDistribution(self.marginals),
            Solver(self.responses, not self.whole),
        )
        count = solver([list(inputs.getMean())]).shape[1]
        model = ot.PythonFunction(len(self.marginals), count, func_sample=solver)
        if self.whole:
            return EnvelopeEvent(model, inputs, upper=self.limit)
        output = ot.CompositeRandomVector(model, ot.RandomVector(inputs))
        return ot.ThresholdEvent(output, ot.GreaterOrEqual(), self.limit)


def entry(
    marginals: Sequence[ot.Distribution],
    responses: Callable[..., Array],
    limit: float,
    reference: float,
    difficulty: str,
) -> Entry:
    return Builder(marginals, responses, limit), reference, difficulty


def envelopes(entries: dict[str, Entry], *names: str) -> dict[str, Entry]:
    """The same problems with all their responses as outputs."""
    found: dict[str, Entry] = {}
    for name in names:
        build, reference, _ = entries[name]
        assert isinstance(build, Builder)
        found[f"{name}-envelope"] = replace(build, whole=True), reference, f"{name}, all responses"
    return found


def lognormals(*moments: tuple[float, float]) -> list[ot.Distribution]:
    return [ot.LogNormalMuSigma(*pair).getDistribution() for pair in moments]


def gumbel(mean: float, deviation: float) -> ot.Distribution:
    return ot.GumbelMuSigma(mean, deviation).getDistribution()


NORMAL = [ot.Normal()]
_TRUSS = lognormals((2.1e11, 2.1e10), (2.1e11, 2.1e10), (2e-3, 2e-4), (1e-3, 1e-4))
_TRUSS += 6 * [gumbel(5e4, 7.5e3)]
_COLUMN = [
    *lognormals((300, 28)),
    ot.Normal(5e5, 5e4),
    *2 * [gumbel(6e5, 9e4)],
    *lognormals((300, 3), (20, 2), (300, 5)),
    ot.Normal(30, 10),
    ot.WeibullMinMuSigma(2.1e5, 2.1e4, 0).getDistribution(),
]
_CRACK = [
    *lognormals((1e-3, 3e-4), (1e-11, 4e-12)),
    ot.Normal(3, 0.06),
    *lognormals((80, 12)),
    ot.Normal(0.03, 0.003),
]
_OSCILLATOR = [
    *lognormals((1, 0.1), (40, 6), (3, 0.45), (0.05, 0.015)),
    gumbel(3, 0.9),
    *lognormals((0.9, 0.18)),
]
BARS = lognormals((2e-3, 2e-4), (5.5e-4, 5.5e-5)) + 6 * [gumbel(5e4, 1.5e4)]
_FILTER = [ot.Normal(1, spread) for spread in (0.05, 0.025, 0.025, 0.018, 0.018)] + NORMAL
_EPIDEMIC = [ot.Uniform(*ends) for ends in ((1e-6, 1e-5), (0.25, 0.45), (0.05, 0.16), (15, 30))]
_EPIDEMIC += [ot.Triangular(0.1, 0.15, 0.2)]
_NOTCH = [
    *lognormals((2e5, 1e4), (350, 25), (0.02, 0.004)),
    gumbel(1e4, 1.5e3),
    ot.Normal(100, 4),
    ot.Normal(2, 0.12),
]
_ARCH = [*lognormals((1e4, 700), (1, 0.05)), ot.Normal(0.1, 0.004), gumbel(1.8, 0.28)]

FIELD: dict[str, Entry] = {
    "truss": entry(_TRUSS, models.truss_deflection, 0.12, 1.5195e-3, "smooth, 10 inputs"),
    "steel-column": entry(_COLUMN, models.column_overstress, 0, 1.6874e-3, "smooth, 9 inputs"),
    "crack-growth": entry(_CRACK, models.minus_crack_life, -1.8e5, 4.9229e-4, "a life in decades"),
    "ishigami": entry(
        3 * [ot.Uniform(-np.pi, np.pi)], models.ishigami, 15, 2.9415e-3, "corners of a box"
    ),
    "rastrigin": entry(2 * NORMAL, models.rastrigin, 10, 7.2876e-2, "many islands"),
    "diffusion-100": entry(100 * NORMAL, models.rod_temperature, 1, 8.3438e-4, "100 inputs"),
    "yielding-oscillator": entry(
        _OSCILLATOR, models.yielding_displacements, 0.32, 1.1077e-3, "a peak over time"
    ),
    "truss-stress": entry(BARS, models.truss_stresses, 6.6e8, 2.2430e-3, "the worst of 23 bars"),
    "slope-20": entry(
        20 * NORMAL, models.minus_slope_factors, -0.68, 4.6519e-3, "the worst of 40 planes"
    ),
    "filter-yield": entry(
        _FILTER, models.filter_violations, 0, 1.1843e-3, "the worst of 5 specifications"
    ),
    "epidemic": entry(_EPIDEMIC, models.infections, 3.5e6, 1.965e-3, "a second peak, late"),
    "plastic-strain": entry(_NOTCH, models.plastic_strain, 0.01, 5.0807e-4, "zero until yield"),
    "snap-through": entry(
        _ARCH, models.arch_deflection, 0.1, 5.9303e-4, "the limit state is a jump"
    ),
    "diverged-value": entry(
        3 * NORMAL, models.value_or_200, 42, 7.202e-3, "a fixed value on divergence"
    ),
    "endurance-limit": entry(
        3 * NORMAL, models.minus_endurance_life, -2.5e5, 2.9440e-3, "an infinite life"
    ),
    "printed-stress": entry(
        2 * NORMAL,
        lambda a, b: np.rint(200.0 + 12.0 * a + 9.0 * b),
        250,
        4.8342e-4,
        "three printed digits",
    ),
    "truss-noise": entry(
        _TRUSS, models.remeshed_truss_deflection, 0.12, 1.5443e-3, "1 % remeshing noise"
    ),
    "noisy-plane": entry(
        2 * NORMAL,
        lambda a, b: 0.8 * a + 0.6 * b + 0.05 * models.mesh_noise(a, b),
        3,
        1.3666e-3,
        "noise",
    ),
}

_BEAM = lognormals((2e11, 1e10), (0.2, 0.006), (0.1, 0.005), (0.2, 0.03))
_BEAM += [ot.Normal(1.5, 0.4), gumbel(5e3, 1e3), *lognormals((2e3, 400))]
MESHED = {"tapered-beam": entry(_BEAM, models.beam_deflection, 0.05, 2.3355e-4, "48 beam elements")}

ENVELOPES = envelopes(
    FIELD, "truss-stress", "slope-20", "filter-yield", "yielding-oscillator", "epidemic"
)
