"""Drawn problems whose solver gives many values, mostly a curve over time or frequency.

A number gives one problem in two forms: the values' envelope, and their maximum as one output.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot
from scipy.special import ndtri
from scipy.stats import qmc

from otgprel.arrays import Array
from otgprel.benchmarks.drawn import Rng
from otgprel.benchmarks.field import Builder
from otgprel.benchmarks.formulas import curved
from otgprel.sampling.designs import unit_rows

Curve = Callable[..., Array]
_POWER, _BLOCKS = 19, 256  # of two: the points that set the limit, and the parts that they run in


def hysteresis(rng: Rng, times: Array) -> tuple[int, Curve]:
    """A bilinear oscillator under a fading sine."""
    rate, tuning = rng.uniform(8, 22), rng.uniform(0.6, 1.4)
    reserve, hardening, fading = rng.uniform(0.6, 2), rng.uniform(0.02, 0.3), rng.uniform(1, 4)

    def places(mass: Array, spring: Array, limit: Array, force: Array, period: Array) -> Array:
        place, speed, held = np.zeros((3, len(mass)))
        step, history = rate * times[0], []
        for time in times:
            push = force * np.exp(-fading * time) * np.sin(tuning * rate * time / period)
            speed = speed + step / mass * (push - 0.08 * speed - held - hardening * spring * place)
            place = place + step * speed
            held += (1 - hardening) * spring * step * speed
            held = np.clip(held, -reserve * limit, reserve * limit)
            history += [place, -place]
        return np.column_stack(history)

    return 5, places


def beats(rng: Rng, times: Array) -> tuple[int, Curve]:
    """Two modes that ring after a blow."""
    rate, ratio = rng.uniform(8, 25), rng.uniform(1.2, 3.5)
    share, decay = rng.uniform(0.2, 0.9) * rng.choice([-1, 1]), rng.uniform(0.02, 0.08)

    def places(*inputs: Array) -> Array:
        blow, mass, first, second, damping, mix = (each[:, None] for each in inputs)
        total = np.zeros((len(blow), len(times)))
        for weight, spring in ((1 / first**0.5, first), (share * mix, ratio**2 * second)):
            phase = rate * times * np.sqrt(spring / mass)
            total += weight * np.exp(-decay * damping * phase) * np.sin(phase)
        return blow / mass**0.5 * total

    return 6, places


def resonance(rng: Rng, times: Array) -> tuple[int, Curve]:
    """A mass with a tuned damper, swept over frequency."""
    share, tuning = rng.uniform(0.03, 0.2), rng.uniform(0.8, 1.05)
    own, added, rates = rng.uniform(0.02, 0.06), rng.uniform(0.1, 0.4), 0.4 + 1.2 * times

    def amplitudes(*inputs: Array) -> Array:
        force, mass, spring, damping, absorber, dashpot = (each[:, None] for each in inputs)
        link = share * (tuning**2 * absorber + 1j * added * dashpot * rates)
        drag = link * share * rates**2 / (link - share * rates**2)
        return force / np.abs(spring - mass * rates**2 + 2j * own * damping * rates - drag)

    return 6, amplitudes


def plume(rng: Rng, times: Array) -> tuple[int, Curve]:
    """The concentration at a well, as a spill drifts past it, spreads and decays."""
    arrival, width = rng.uniform(0.25, 0.55), 10 ** rng.uniform(-1.3, -0.5)
    decay = rng.uniform(0.3, 3)

    def concentrations(*inputs: Array) -> Array:
        spill, speed, spread, loss = (each[:, None] for each in inputs)
        ages = times / arrival
        lag = (1 - speed * ages) ** 2 / (2 * width**2 * spread * ages)
        return spill * np.exp(-lag - decay * loss * ages) / np.sqrt(spread * ages)

    return 4, concentrations


def overshoot(rng: Rng, times: Array) -> tuple[int, Curve]:
    """A lagging plant under a controller whose actuator saturates."""
    span, lag, most = rng.uniform(8, 16), rng.uniform(0.4, 1), rng.uniform(1.3, 3)
    proportional, integral = rng.uniform(0.8, 2.5), rng.uniform(0.6, 1.3)

    def levels(gain: Array, slow: Array, fast: Array, reach: Array, reset: Array) -> Array:
        level, drive, stored = np.zeros((3, len(gain)))
        step, history = span * times[0], []
        for _ in times:
            stored = stored + step * integral * reset * (1 - level)
            order = np.clip(proportional * (1 - level) + stored, 0, most * reach)
            drive = order + (drive - order) * np.exp(-step / (lag * fast))
            level = gain * drive + (level - gain * drive) * np.exp(-step / (1.5 * slow))
            history.append(level)
        return np.column_stack(history)

    return 5, levels


def crossing(rng: Rng, times: Array) -> tuple[int, Curve]:
    """The sag of a span that two axles cross, with its first mode ringing."""
    rate, gap, share = rng.uniform(10, 30), rng.uniform(0.2, 0.8), rng.uniform(0.5, 1.2)

    def sags(*inputs: Array) -> Array:
        front, rear, speed, spacing, spring, mass = (each[:, None] for each in inputs)
        own, total = rate * np.sqrt(spring / mass) / speed, np.zeros((len(front), len(times)))
        for load, delay in ((front, 0.0), (share * rear, gap * spacing)):
            way = np.clip(1.8 * times * speed - delay, 0.0, 1.0)
            ringing = np.pi / own * np.sin(own * way) * np.sin(np.pi * way) ** 0.5
            total += load * (np.sin(np.pi * way) - ringing)
        return total / spring

    return 6, sags


def members(rng: Rng, times: Array, scores: Array) -> Curve:
    """Mechanisms that share some of their load. The first is the gentlest, and hides the others."""
    return _mechanisms(rng, scores, int(rng.integers(2, 13)), rng.uniform(0, 2))


def echo(rng: Rng, times: Array, scores: Array) -> Curve:
    """Two pulses of uncertain timing. The second is mostly low, but steeper in the inputs."""
    heights, width = _mechanisms(rng, scores, 2, 0.0), rng.uniform(0.04, 0.1)
    delays = rng.uniform(0.1, 0.6) * width * unit_rows(rng.standard_normal((2, scores.shape[1])))

    def pulses(*inputs: Array) -> Array:
        lags = times - (np.column_stack(inputs) @ delays.T + [0.25, 0.75])[..., None]
        return np.sum(heights(*inputs)[..., None] * np.exp(-0.5 * (lags / width) ** 2), axis=1)

    return pulses


def flutter(rng: Rng, times: Array, scores: Array) -> Curve:
    """A swing that dies away, and masks another that grows with other inputs."""
    heights, rate = _mechanisms(rng, scores, 2, 0.0), rng.uniform(10, 22)
    detuning = rng.uniform(0.04, 0.12) * unit_rows(rng.standard_normal((1, scores.shape[1])))
    steepness, fading, growth = rng.uniform(2, 4), rng.uniform(1, 2), rng.uniform(1, 4)

    def swings(*inputs: Array) -> Array:
        phases = rate * np.exp(np.column_stack(inputs) @ detuning.T) * times
        first, late = heights(*inputs).T[..., None]
        early = first * np.exp(-fading * (times - 0.5 * np.pi / rate))
        return (early + late**steepness * np.exp(growth * (times - 1))) * np.sin(phases)

    return swings


def _mechanisms(rng: Rng, scores: Array, count: int, sharing: float) -> Curve:
    """Each is one at its limit, which it passes with its share of about 0.4 %."""
    common, *own = unit_rows(rng.standard_normal((count + 1, scores.shape[1])))
    shapes = [curved(rng, each) for each in unit_rows(sharing * common + np.array(own))]
    chances, rates = 4e-3 * rng.dirichlet(np.full(count, 4.0)), rng.uniform(0.3, 0.8, count)
    limits = [np.quantile(f(scores), 1 - each) for f, each in zip(shapes, chances, strict=True)]
    rates[0] = 0.1
    return lambda *x: np.exp(
        rates * (np.column_stack([shape(np.column_stack(x)) for shape in shapes]) - limits)
    )


_OF_FACTORS = hysteresis, beats, resonance, plume, overshoot, crossing
_OF_SCORES = members, echo, flutter


@dataclass(frozen=True)
class History:
    shape: str
    blemish: str  # there is none, so the tables sort by the kind of inputs
    event: Builder
    reference: float


def envelope(number: int) -> History:
    """Any nine numbers in a row have each shape once."""
    rng, kind = np.random.default_rng([number, 5]), number % 9
    steps = int(rng.integers(50, 120))
    times, is_bounded = np.arange(1, steps + 1) / steps, kind < 6 and rng.random() < 0.3
    if kind < 6:
        shape, (size, curve) = _OF_FACTORS[kind].__name__, _OF_FACTORS[kind](rng, times)
        laws, sample = _factors(rng.uniform(0.03, 0.18, size), _cube(rng, size), is_bounded)
    else:
        make, sample = _OF_SCORES[kind - 6], ndtri(_cube(rng, int(rng.integers(3, 9))))
        shape, curve = make.__name__, make(rng, times, sample)
        laws = [ot.Normal()] * sample.shape[1]
    peaks = np.concatenate([curve(*each.T).max(axis=1) for each in np.split(sample, _BLOCKS)])
    probability = 10 ** rng.uniform(-2.7, -2)
    event = Builder(laws, curve, float(np.quantile(peaks, 1 - probability)), whole=True)
    return History(shape, "bounded" if is_bounded else "unbounded", event, probability)


def peak(number: int) -> History:
    problem = envelope(number)
    return replace(problem, event=replace(problem.event, whole=False))


def _cube(rng: Rng, size: int) -> Array:
    return qmc.Sobol(size, seed=rng).random_base2(_POWER) + 2.0**-31


def _factors(spreads: Array, cube: Array, are_bounded: bool) -> tuple[list[ot.Distribution], Array]:
    """The laws of factors on nominal values, and their sample."""
    if are_bounded:
        laws = [ot.Uniform(1 - 2 * each, 1 + 2 * each) for each in spreads]
        return laws, 1 + 4 * spreads * (cube - 0.5)
    return [ot.LogNormal(0.0, each) for each in spreads], np.exp(spreads * ndtri(cube))
