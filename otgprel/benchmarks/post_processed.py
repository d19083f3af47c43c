"""A solver that sees a few inputs, then a cheap formula that sees the rest.

Failure is any value of the formula at or above one. The references are from importance sampling of
the true functions, and good to 0.3 %.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import openturns as ot
from scipy.integrate import quad
from scipy.special import log_ndtr

import otgprel
from otgprel.arrays import Array
from otgprel.benchmarks.field import BARS, gumbel
from otgprel.benchmarks.field_models import truss_stresses
from otgprel.benchmarks.literature import Entry

Normal = ot.Normal


def lognormal(mean: float, deviation: float) -> ot.Distribution:
    return ot.LogNormalMuSigma(mean, deviation).getDistribution()


def vectorised(function: Callable[[Array], Array], inputs: Sequence[str], name: str) -> ot.Function:
    count = np.size(function(np.ones((1, len(inputs)))))
    model = ot.PythonFunction(
        len(inputs), count, func_sample=lambda x: np.reshape(function(np.array(x)), (-1, count))
    )
    model.setInputDescription(inputs)
    model.setOutputDescription([f"{name}{index}" for index in range(count)])
    return model


@dataclass(frozen=True)
class Chained:
    """`solver` takes one array an input. `formula` takes its rows, then each further input."""

    solver_laws: Sequence[ot.Distribution]
    solver: Callable[..., Array]
    other_laws: Sequence[ot.Distribution]
    formula: Callable[..., Array]
    reference: float

    def model(self) -> ot.Function:
        seen = [f"s{index}" for index in range(len(self.solver_laws))]
        others = [f"z{index}" for index in range(len(self.other_laws))]
        with np.errstate(all="ignore"):
            solver = vectorised(lambda x: self.solver(*x.T), seen, "y")
            count, names = solver.getOutputDimension(), [*solver.getOutputDescription(), *others]
            formula = vectorised(
                lambda x: self.formula(x[:, :count], *x[:, count:].T), names, "use"
            )
        return otgprel.PostProcessedModel(seen + others, solver, formula)

    def event(self, is_black_box: bool = False) -> ot.RandomVector:
        model, law = self.model(), ot.JointDistribution([*self.solver_laws, *self.other_laws])
        if is_black_box:
            whole, names = model, list(model.getInputDescription())
            with np.errstate(all="ignore"):
                model = vectorised(lambda x: np.array(whole(x)), names, "use")
        if model.getOutputDimension() > 1:
            return otgprel.EnvelopeEvent(model, law, upper=1.0)
        output = ot.CompositeRandomVector(model, ot.RandomVector(law))
        return ot.ThresholdEvent(output, ot.GreaterOrEqual(), 1.0)


def _sway_forces(dead: Array, snow: Array, wind: Array, stiffness: Array, tilt: Array) -> Array:
    axial = dead + snow
    moment = (wind + axial * tilt) * 4 / (1 - axial * 64 / (np.pi**2 * stiffness))
    return np.column_stack([axial, moment])


def _interaction(forces: Array, *others: Array) -> Array:
    """A bilinear rule for steel members in compression and bending."""
    strength, area, modulus, axial_bias, bending_bias = others
    n = axial_bias * forces[:, 0] / (area * strength)
    m = bending_bias * abs(forces[:, 1]) / (modulus * strength)
    return np.maximum(n + 8 / 9 * m, n / 2 + m)


def _girder_stresses(depth: Array, flange: Array, slab: Array, bearing: Array) -> Array:
    """Under its own weight, and under a unit of traffic."""
    fixity, section = 1 / (1 + 3 / bearing), depth * flange * (1 + 0.6 * np.tanh(slab / depth * 4))
    moments = [(25 * 3 * slab + 78 * 3 * flange) * 50 * (1 - fixity / 3), 5 * (1 - fixity / 2)]
    return np.column_stack(moments) / section[:, None] / 1e3


def _yearly_use(
    stresses: Array, strength: Array, rust: Array, power: Array, *loads: Array
) -> Array:
    """For each of 50 years, with that year's heaviest load and what corrosion has left."""
    left = np.exp(-rust[:, None] * np.arange(1, 51) ** power[:, None])
    return (stresses[:, :1] + stresses[:, 1:] * np.column_stack(loads)) / (left * strength[:, None])


def _weld_ranges(thickness: Array, *others: Array) -> Array:
    toe_radius, angle, offset, wave, thermal = others
    notch = 1 + 0.27 * np.tan(angle) ** 0.25 * np.sqrt(thickness / toe_radius)
    factor = notch * (1 + 3 * offset / thickness) * 20 / thickness
    return factor[:, None] * np.column_stack([wave, 0.6 * wave + thermal])


def _miner_damage(ranges: Array, capacity: Array, allowed: Array, bias: Array, n: Array) -> Array:
    """On an S-N curve whose slope changes from 3 to 5 at 1e7 cycles."""
    ratio = bias[:, None] * ranges / 10 ** ((capacity[:, None] - 7) / 3)
    return np.minimum(ratio**3, ratio**5) @ [1, 0.02] * n / 1e7 / allowed


def _many_loads(count: int) -> Chained:
    """A product of four lognormal inputs times the largest of many lognormal loads."""
    deviation, scatter = 0.1 * np.sqrt(1 + 1 + 4 + 0.25), 0.1
    capacity = np.exp(
        3.3 * np.hypot(deviation, 0.5 * scatter) + scatter * np.sqrt(1.3 * np.log(count))
    )

    def chance(score: float) -> float:
        safe = count * log_ndtr((np.log(capacity) - deviation * score) / scatter)
        return float(-np.expm1(safe) * np.exp(-0.5 * score**2) / np.sqrt(2 * np.pi))

    return Chained(
        [ot.LogNormal(0.0, 0.1)] * 4,
        lambda a, b, c, d: a * np.sqrt(d) / (b * c**2),
        [ot.LogNormal(0.0, scatter)] * count,
        lambda stress, *loads: stress[:, 0] * np.max(loads, axis=0) / capacity,
        quad(chance, -8.0, 8.0, points=[2.0, 3.0, 4.0])[0],
    )


CHAINS = {
    "beam-column": Chained(
        [Normal(400, 40), gumbel(200, 60), gumbel(27, 8), lognormal(2.4e4, 1.5e3), Normal(0, 3e-3)],
        _sway_forces,
        [
            *(lognormal(3.9e5, 2.7e4), Normal(1.06e-2, 3e-4), Normal(1.05e-3, 4e-5)),
            *(lognormal(1, 0.05), lognormal(1, 0.1)),
        ],
        _interaction,
        4.058e-4,
    ),
    "corroding-girder": Chained(
        [Normal(1.2, 0.02), Normal(0.016, 8e-4), Normal(0.25, 0.02), lognormal(1, 0.5)],
        _girder_stresses,
        [lognormal(330, 23), lognormal(0.012, 0.005), Normal(0.7, 0.05), *[gumbel(520, 70)] * 50],
        _yearly_use,
        4.049e-4,
    ),
    "weld-fatigue": Chained(
        [
            *(Normal(20, 0.6), lognormal(1.5, 0.5), Normal(0.7, 0.1), lognormal(0.8, 0.4)),
            *(lognormal(15, 1.8), gumbel(30, 5.5)),
        ],
        _weld_ranges,
        [Normal(12.9, 0.2), lognormal(1, 0.3), lognormal(1, 0.12), lognormal(2e7, 4e6)],
        _miner_damage,
        1.068e-3,
    ),
    "truss-strengths": Chained(
        BARS,
        truss_stresses,
        [lognormal(7.2e8, 6e7)] * 23,
        lambda stresses, *strengths: stresses / np.column_stack(strengths),
        1.415e-3,
    ),
    **{f"loads-{count}": _many_loads(count) for count in (5, 50, 500)},
}
POST_PROCESSED: dict[str, Entry] = {
    name + "-black-box" * is_closed: (partial(each.event, is_closed), each.reference, "a formula")
    for is_closed in (False, True)
    for name, each in CHAINS.items()
    if not (is_closed and name.startswith("loads"))
}
