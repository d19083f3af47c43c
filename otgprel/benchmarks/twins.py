"""One more problem of each kind in `field`. None played a part in the design or the tuning.

The references are from importance sampling of the model, with a coefficient of variation of at
most 0.5 %.
"""

from __future__ import annotations

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.benchmarks.field import NORMAL, entry, gumbel, lognormals
from otgprel.benchmarks.field_models import mesh_noise, random_field
from otgprel.benchmarks.literature import Entry


def _shaft_stress(*inputs: Array) -> Array:
    outer, wall, arm, span, force, thrust, torque = inputs
    inertia = np.pi / 64.0 * (outer**4 - (outer - 2.0 * wall) ** 4)
    normal = force * span * outer / (2.0 * inertia) + thrust / (np.pi * wall * (outer - wall))
    return np.hypot(normal, np.sqrt(3.0) * (torque + force * arm) * outer / (4.0 * inertia))


def _chain_stretch(*terms: Array) -> Array:
    centres, field = random_field(terms, 80, 0.15)
    return np.exp(0.35 * field) @ (0.5 + centres**2) / len(centres)


def _overshoots(*inputs: Array) -> Array:
    """Of a structure with two modes under a step load, at 60 times."""
    load, first, second, share, damping = (column[:, None] for column in inputs)
    times = np.linspace(0.05, 3.0, 60)

    def mode(rate: Array) -> Array:
        return 1.0 - np.exp(-damping * rate * times) * np.cos(rate * times)

    return load * (mode(first) + share * mode(second))


def _span_moments(weight: Array, section: Array, *loads: Array) -> Array:
    """Over the five spans of a beam, each relieved by the loads on its neighbours."""
    influence = 0.2 * np.eye(5) - 0.035 * (np.eye(5, k=1) + np.eye(5, k=-1))
    shares = np.array([1.0, 0.92, 0.95, 0.9, 0.97])
    return shares * (np.column_stack(loads) @ influence + 0.1 * weight[:, None]) / section[:, None]


def _assembly_faults(*inputs: Array) -> Array:
    bore, pin, depth, length, shim, tilt, heat = inputs
    play = 0.05 + 0.01 * bore - 0.008 * pin - 0.004 * heat
    gap = 0.8 + 0.15 * depth - 0.12 * length - 0.1 * shim
    return np.c_[-10.0 * play, 10.0 * play - 0.98, -gap, 0.04 * tilt**2 + 0.05 * length - 0.52]


def _temperatures(pulse: Array, cooling: Array, soak: Array, delay: Array) -> Array:
    """A short pulse, then the slower heat that soaks back from the casing."""
    times = np.linspace(0.0, 12.0, 50)
    early = pulse[:, None] * times * np.exp(1.0 - cooling[:, None] * times)
    return early + soak[:, None] * np.exp(-0.2 * (times - delay[:, None]) ** 2)


def _joint_opening(load: Array, preload: Array, lever: Array, stiffness: Array) -> Array:
    return np.maximum(lever * load - preload, 0.0) / stiffness


def _slip(push: Array, weight: Array, friction: Array, stiffness: Array) -> Array:
    """Elastic creep while the block sticks, and a slide once it does not."""
    return push / stiffness * np.where(push > friction * weight, 6.0, 1.0)


def _pressure_or_9999(a: Array, b: Array, c: Array, d: Array) -> Array:
    return np.where(b - 0.5 * d + 0.05 * a**2 > 3.4, 9999.0, 80.0 + 9.0 * a + 4.0 * c + a * c)


def _minus_arrest_life(load: Array, flaw: Array, threshold: Array, rate: Array) -> Array:
    excess = load * np.sqrt(flaw) - threshold
    return np.where(excess > 0.0, -1.0 / (rate * np.maximum(excess, 1e-9) ** 2), -np.inf)


def _printed_deflection(load: Array, modulus: Array, depth: Array) -> Array:
    deflection = 8.0 * load / (modulus * depth**3)
    last_digit = 10.0 ** (np.floor(np.log10(deflection)) - 1.0)
    return np.rint(deflection / last_digit) * last_digit


def _remeshed_shaft_stress(*inputs: Array) -> Array:
    return _shaft_stress(*inputs) * (1.0 + 0.005 * mesh_noise(*inputs))


def _resonance(a: Array, b: Array, c: Array) -> Array:
    return (1.0 + 0.4 * c) / np.hypot(1.0 - (a / b) ** 2, 0.25)


_SHAFT = [
    ot.Normal(42, 0.5),
    *lognormals((5, 0.25), (40, 4), (120, 3)),
    gumbel(3e3, 400),
    gumbel(1.2e4, 2e3),
    ot.Normal(9e4, 1.2e4),
]
_STEP = [gumbel(1, 0.08), *lognormals((3, 0.3), (11, 1.5), (0.5, 0.15), (0.04, 0.015))]
_HEAT = [*lognormals((1, 0.1), (1, 0.08), (0.55, 0.17)), ot.Uniform(5, 9)]
_JOINT = [gumbel(10, 1.5), *lognormals((30, 2.5), (2, 0.1), (50, 8))]
_BLOCK = [gumbel(2, 0.3), *lognormals((10, 0.6), (0.36, 0.03), (5, 0.4))]
_FLAW = lognormals((1, 0.15), (1, 0.3), (1, 0.08), (1, 0.25))
_BOX = [ot.Uniform(0.3, 1.0), ot.Uniform(0.9, 1.6), ot.Uniform(0, 1)]

TWINS: dict[str, Entry] = {
    "shaft": entry(_SHAFT, _shaft_stress, 152.0, 1.945e-3, "smooth, 7 inputs"),
    "resonance": entry(_BOX, _resonance, 5.34, 1.671e-3, "an edge of a box"),
    "chain-60": entry(60 * NORMAL, _chain_stretch, 1.5, 1.728e-3, "60 inputs"),
    "overshoot": entry(_STEP, _overshoots, 3.99, 2.157e-3, "a peak over time"),
    "five-spans": entry(
        lognormals((1, 0.1), (1, 0.06)) + 5 * [gumbel(1, 0.25)],
        _span_moments,
        0.53,
        1.926e-3,
        "the worst of 5 spans",
    ),
    "assembly": entry(7 * NORMAL, _assembly_faults, 0.0, 7.691e-4, "the worst of 4 specifications"),
    "soak-back": entry(_HEAT, _temperatures, 1.46, 2.002e-3, "a second peak, late"),
    "bolted-joint": entry(_JOINT, _joint_opening, 0.104, 1.842e-3, "zero until it opens"),
    "stick-slip": entry(_BLOCK, _slip, 1.5, 1.762e-3, "the limit state is a jump"),
    "coded-pressure": entry(
        4 * NORMAL, _pressure_or_9999, 114.0, 2.398e-3, "a fixed value on divergence"
    ),
    "crack-arrest": entry(_FLAW, _minus_arrest_life, -1.46, 1.799e-3, "an infinite life"),
    "printed-deflection": entry(
        [gumbel(1, 0.15), *lognormals((1, 0.08), (1, 0.03))],
        _printed_deflection,
        15.0,
        2.196e-3,
        "two printed digits",
    ),
    "shaft-noise": entry(_SHAFT, _remeshed_shaft_stress, 152.0, 1.957e-3, "0.5 % remeshing noise"),
}
