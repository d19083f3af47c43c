"""Small solvers for the suite `field`. Each takes one array an input, of one value a point.

It returns one response a point, or a row of them.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from otgprel.arrays import Array

_CHORDS = 11  # the truss's first bars; the twelve others are its web


def mesh_noise(*inputs: Array) -> Array:
    """A hash of the point, uniform with unit variance, as remeshing gives."""
    rates = 1234.567 + 89.1 * np.arange(len(inputs))
    phase = sum(rate * np.log(np.abs(x) + 1e-300) for rate, x in zip(rates, inputs, strict=True))
    return np.sqrt(12.0) * (np.mod(1e3 * phase, 1.0) - 0.5)


def random_field(terms: tuple[Array, ...], cells: int, length: float) -> tuple[Array, Array]:
    """Cell centres on [0, 1], and a Gaussian field of exponential correlation there."""
    centres, modes = _karhunen_loeve(cells, length)
    return centres, np.column_stack(terms) @ modes[: len(terms)]


@cache
def _karhunen_loeve(cells: int, length: float) -> tuple[Array, Array]:
    centres = np.linspace(0.5, cells - 0.5, cells) / cells
    energies, shapes = np.linalg.eigh(np.exp(-np.abs(np.subtract.outer(centres, centres)) / length))
    return centres, (shapes * np.sign(shapes[0]) * np.sqrt(energies)).T[::-1]


@cache
def _truss() -> tuple[Array, Array]:
    """A Warren truss of six 4 m bays, 2 m high: bar lengths, and forces under unit loads.

    The loads are at the six top nodes, then at mid-span.
    """
    bottom, top = np.arange(7), 7 + np.arange(6)
    places = np.r_[np.c_[4.0 * bottom, np.zeros(7)], np.c_[4.0 * top - 26.0, np.full(6, 2.0)]]
    first = np.r_[bottom[:-1], top[:-1], np.c_[bottom[:-1], bottom[1:]].ravel()]
    second = np.r_[bottom[1:], top[1:], np.repeat(top, 2)]
    spans = places[second] - places[first]
    lengths = np.linalg.norm(spans, axis=1)
    incidence = np.eye(13)[:, second] - np.eye(13)[:, first]
    equilibrium = (incidence[:, None, :] * spans.T / lengths).reshape(26, -1)
    loads = -np.eye(26)[:, 2 * np.r_[top, 3] + 1]
    unsupported = np.setdiff1d(np.arange(26), [0, 1, 13])
    return lengths, np.linalg.solve(equilibrium[unsupported], loads[unsupported]).T


def _bar_forces(loads: tuple[Array, ...]) -> Array:
    return np.column_stack(loads) @ _truss()[1][:-1]


def _by_bar(chord: Array, web: Array) -> Array:
    return np.repeat(np.c_[chord, web], [_CHORDS, 12], axis=1)


def truss_deflection(e1: Array, e2: Array, a1: Array, a2: Array, *loads: Array) -> Array:
    """At mid-span, by virtual work."""
    lengths, forces = _truss()
    return (_bar_forces(loads) / _by_bar(e1 * a1, e2 * a2)) @ (forces[-1] * lengths)


def remeshed_truss_deflection(*inputs: Array) -> Array:
    return truss_deflection(*inputs) * (1.0 + 0.01 * mesh_noise(*inputs))


def truss_stresses(a1: Array, a2: Array, *loads: Array) -> Array:
    return np.abs(_bar_forces(loads)) / _by_bar(a1, a2)


def column_overstress(*inputs: Array) -> Array:
    """Of a bowed I-section column, 7.5 m long."""
    strength, *loads, width, thickness, height, bow, modulus = inputs
    load, flange = sum(loads), width * thickness
    buckling = 0.5 * modulus * flange * (np.pi * height / 7500.0) ** 2
    return (0.5 + bow / height / (1.0 - load / buckling)) * load / flange - strength


def minus_crack_life(start: Array, c: Array, m: Array, stress: Array, end: Array) -> Array:
    """Paris's law, integrated."""
    exponent, rate = 1.0 - 0.5 * m, c * (1.12 * np.sqrt(np.pi) * stress) ** m
    return -(end**exponent - start**exponent) / (exponent * rate)


def ishigami(a: Array, b: Array, c: Array) -> Array:
    return np.sin(a) + 7.0 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def rastrigin(*inputs: Array) -> Array:
    return np.sum(np.square(inputs) - 5.0 * np.cos(2.0 * np.pi * np.array(inputs)), axis=0)


def rod_temperature(*terms: Array) -> Array:
    """At the insulated end of a heated rod of log-normal conductivity."""
    centres, field = random_field(terms, 120, 0.3)
    return np.exp(-0.3 * field) @ (1.0 - centres) / len(centres)


def yielding_displacements(*inputs: Array, steps: int = 150) -> Array:
    """Of a bilinear oscillator under a fading sine, at each step of 3 s, with both signs."""
    mass, stiffness, strength, damping, amplitude, period = inputs
    step, dashpot = 3.0 / steps, 2.0 * damping * np.sqrt(mass * stiffness)
    place, speed, hysteretic = np.zeros((3, len(mass)))
    history = np.empty((len(mass), steps, 2))
    for index in range(steps):
        time = index * step
        push = amplitude * np.exp(-time) * np.sin(2.0 * np.pi * time / period)
        speed += step / mass * (push - dashpot * speed - hysteretic - 0.05 * stiffness * place)
        place += step * speed
        hysteretic = np.clip(hysteretic + 0.95 * stiffness * step * speed, -strength, strength)
        history[:, index, 0], history[:, index, 1] = place, -place
    return history.reshape(len(mass), -1)


def beam_deflection(*inputs: Array, elements: int = 48) -> Array:
    """At the tip of a tapered 4 m cantilever with a thinned zone, by Euler-Bernoulli elements.

    Each element has the section of its middle. The beam is isostatic, so the nodal solution is the
    sum of the elements' rotations.
    """
    modulus, root, tip, loss, place, force, pressure = (each[:, None] for each in inputs)
    ends = np.linspace(0.0, 4.0, elements + 1)
    middles, arms = 0.5 * (ends[1:] + ends[:-1]), 4.0 - ends
    depth = root + (tip - root) * middles / 4.0
    depth = depth * (1.0 - loss * np.exp(-(((middles - place) / 0.5) ** 2)))
    work = -force * np.diff(arms**3) / 3.0 - pressure * np.diff(arms**4) / 8.0
    return np.sum(work / (modulus * 0.1 * depth**3 / 12.0), axis=1)


def minus_slope_factors(*terms: Array) -> Array:
    """The safety factors of 40 slip planes in 5 m of clay, sloping at 30 degrees."""
    centres, field = random_field(terms, 40, 0.4)
    depths = 5.0 * centres
    return -np.exp(0.25 * field) * (20.0 + 8.0 * depths) / (5.0 * np.sqrt(3.0) * depths)


def filter_violations(*inputs: Array) -> Array:
    """Of a band-pass filter: three limits on its gain in decibels, and two on its offset."""
    resistance, inductance, capacitance, up, down, offset = inputs

    def gain(frequency: float) -> Array:
        reactance = frequency * inductance - 1.0 / (frequency * capacitance)
        return 20.0 * np.log10(up / down) - 10.0 * np.log10(1.0 + (reactance / resistance) ** 2)

    drift = 0.15 * offset
    return np.c_[
        -1.75 - gain(0.85), -1.55 - gain(1.15), gain(1.0) - 0.75, drift - 0.5, -drift - 0.5
    ]


def infections(seed: Array, before: Array, after: Array, day: Array, recovery: Array) -> Array:
    """An SIR epidemic among 60 million, whose contact rate falls on `day`, by midpoint steps."""
    healthy, sick = 1.0 - seed, seed
    history = [sick]
    for contact, step in [(before, day / 60.0)] * 60 + [(after, np.array(0.5))] * 120:
        caught = 0.5 * step * contact * healthy * sick
        halfway = sick + caught - 0.5 * step * recovery * sick
        caught = step * contact * (healthy - caught) * halfway
        healthy, sick = healthy - caught, sick + caught - step * recovery * halfway
        history.append(sick)
    return 6e7 * np.column_stack(history)


def plastic_strain(*inputs: Array) -> Array:
    modulus, strength, hardening, force, area, notch = inputs
    return np.clip(notch * force / area - strength, 0.0, None) / (hardening * modulus)


def arch_deflection(modulus: Array, area: Array, rise: Array, load: Array) -> Array:
    """Of a shallow two-bar arch: the root of a cubic, which jumps at the limit load."""
    ratio = 0.5 * np.sqrt(27.0) * load / (modulus * area * rise**3)
    standing = np.cos(np.arccos(-np.clip(ratio, None, 1.0)) / 3.0)
    inverted = np.cosh(np.arccosh(np.clip(ratio, 1.0, None)) / 3.0)
    return rise * (1.0 + np.where(ratio > 1.0, inverted, -standing) / np.sqrt(0.75))


def value_or_200(a: Array, b: Array, c: Array) -> Array:
    """200 stands for a run that diverged."""
    return np.where(0.6 * a + 0.8 * c > 2.6, 200.0, 20.0 * np.exp(0.25 * a + 0.1 * b + 0.05 * c))


def minus_endurance_life(a: Array, b: Array, c: Array) -> Array:
    stress = 100.0 + 15.0 * a + 5.0 * b
    return np.where(stress < 95.0, -np.inf, -1e12 * np.exp(0.3 * c) / stress**3)
