"""More families of drawn problems: bounded formulas, norms, adjacent modes, wrapped solvers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.special import ndtri
from scipy.stats import qmc

from otgprel.arrays import Array
from otgprel.benchmarks import drawn
from otgprel.benchmarks.drawn import DrawnProblem, Response, Rng
from otgprel.benchmarks.post_processed import Chained
from otgprel.events.inputs import InputSpace
from otgprel.sampling.designs import unit_rows

_POWER = 21  # of two: the points that set a limit, and as many others that give the reference


def sums(rng: Rng, size: int) -> Response:
    """Squares of simple terms in neighbouring inputs."""
    offsets, weights = rng.uniform(-0.5, 0.5, size), rng.uniform(0.5, 1.5, size)
    return lambda x: ((4 * x - 2 - offsets) ** 2 - np.roll(4 * x - 2, 1, axis=1)) ** 2 @ weights


def products(rng: Rng, size: int) -> Response:
    roots, lifts = rng.uniform(0.2, 0.8, size), rng.uniform(0, 0.3, size)
    return lambda x: np.prod(np.abs(x - roots) + lifts, axis=1)


def crests(rng: Rng, size: int) -> Response:
    """Failure is a thin band along the top of a wave."""
    rates, phase = rng.uniform(1, 4, size) * rng.choice([-1, 1], size), rng.uniform(0, 2 * np.pi)
    return lambda x: np.sin(x @ rates + phase)


def draw(number: int) -> DrawnProblem:
    """Any three numbers in a row have each shape once. The inputs are uniform on [0, 1]."""
    rng, make = np.random.default_rng([number, 1]), (sums, products, crests)[number % 3]
    size = int(rng.integers(2, 6))
    shape, law = make(rng, size), ot.JointDistribution([ot.Uniform(0.0, 1.0)] * size)
    first, second = (shape(qmc.Sobol(size, seed=rng).random_base2(_POWER - 1)) for _ in range(2))
    limit = float(np.quantile(first, 1.0 - 10 ** rng.uniform(-3, -2)))
    reference = 0.5 * float(np.mean(first >= limit) + np.mean(second >= limit))
    return DrawnProblem(
        "bounded",
        make.__name__,
        "none",
        law,
        lambda x: shape(np.array(x))[:, None],
        limit,
        reference,
    )


def norm(number: int) -> DrawnProblem:
    """The length of a vector of two to six linear responses, such as a von Mises stress.

    In turn it is zero at the inputs' means, has an offset, or is divided by a strength too.
    """
    rng, kind = np.random.default_rng([number, 3]), ("centred", "offset", "strength")[number % 3]
    size, has_strength = int(rng.integers(2, 7)), kind == "strength"
    loads = rng.standard_normal((size, rng.integers(2, 7))) * 0.85 ** np.arange(size)[:, None]
    offsets = rng.standard_normal(loads.shape[1]) * rng.uniform(0, 2) * (kind != "centred")

    def output(inputs: Array) -> Array:
        x = np.array(inputs)
        strengths = np.exp(0.1 * x[:, size:].sum(axis=1))
        return (np.linalg.norm(x[:, :size] @ loads + offsets, axis=1) / strengths)[:, None]

    sobol = qmc.MultivariateNormalQMC(np.zeros(size + has_strength), seed=rng)
    outputs, probability = output(sobol.random(2**_POWER)), 10 ** rng.uniform(-3.3, -2)
    limit, law = float(np.quantile(outputs, 1.0 - probability)), ot.Normal(size + has_strength)
    return DrawnProblem("unbounded", kind, "none", law, output, limit, probability)


def adjacent(number: int) -> DrawnProblem:
    """The worse of two curved mechanisms, 30 to 65 degrees apart, of 3 to 8 inputs.

    The second is the steeper, and so governs only near its own failure: 12 to 45 % of all.
    """
    rng = np.random.default_rng([number, 4])
    size, is_bounded = int(rng.choice([3, 4, 5, 6, 8])), number % 2 == 1
    ahead, aside = np.linalg.qr(rng.standard_normal((size, 2)))[0].T
    angle, steepness = np.radians(rng.uniform(30, 65)), rng.uniform(1.5, 3)
    first, second = curved(rng, ahead), curved(rng, np.cos(angle) * ahead + np.sin(angle) * aside)
    probability, share = 10 ** rng.uniform(-3, -2.4), rng.uniform(0.12, 0.45)
    cube = qmc.Sobol(size, seed=rng).random_base2(_POWER) + 2.0**-31
    z = 12**0.5 * (cube - 0.5) if is_bounded else ndtri(cube)
    limit = np.quantile(main := first(z), 1 - (1 - share) * probability)
    other = np.quantile(np.where(main > limit, -1e9, second(z)), 1 - share * probability)

    def output(inputs: Array) -> Array:
        x = np.array(inputs)
        return np.maximum(first(x) - limit, steepness * (second(x) - other))[:, None]

    law = ot.JointDistribution(
        [ot.Uniform(-(3**0.5), 3**0.5) if is_bounded else ot.Normal()] * size
    )
    kind = "bounded" if is_bounded else "unbounded"
    return DrawnProblem(kind, kind, "none", law, output, 0.0, probability)


def curved(rng: Rng, direction: Array) -> Response:
    """A response that rises along the direction, levels off a little, bends and waves."""
    one, two, three = unit_rows(rng.standard_normal((3, len(direction))))
    (bend, twist), rate = rng.normal(0, 0.07, 2), rng.uniform(0.001, 0.2)
    height, phase = rng.uniform(0, 0.25), rng.uniform(0, 2 * np.pi)
    return lambda z: (
        -np.expm1(-rate * z @ direction) / rate
        + (z @ one) * (z @ (bend * one + twist * two))
        + height * np.sin(0.8 * z @ three + phase)
    )


@dataclass(frozen=True)
class Wrapped:
    shape: str
    blemish: str
    chain: Chained
    reference: float

    def event(self) -> ot.RandomVector:
        return self.chain.event()


def wrapped(number: int) -> Wrapped:
    """A drawn solver, without its crashes, under a strength and the largest of three factors."""
    solver, rng = drawn.draw(number), np.random.default_rng([number, 2])
    space = InputSpace(
        ot.JointDistribution(
            [solver.distribution.getMarginal(i) for i in range(solver.distribution.getDimension())]
        )
    )
    points = rng.standard_normal((2 ** (_POWER - 1), space.dimension + 4))

    def run(*inputs: Array) -> Array:
        return np.nan_to_num(solver.output(np.column_stack(inputs)), nan=solver.limit)

    outputs = run(*space.roughly_physical(points[:, :-4]).T)
    middle, high = np.quantile(outputs, [0.5, 0.99])

    def demand(stress: Array, strength: Array, *factors: Array) -> Array:
        return (
            (2.0 + (stress[:, 0] - middle) / (high - middle or abs(solver.limit)))
            * np.max(factors, axis=0)
            / strength
        )

    demands = demand(outputs, *np.exp(0.05 * points[:, -4:]).T)
    capacity = float(np.quantile(demands, 1.0 - 5e-3))
    chain = Chained(
        space.marginals, run, [ot.LogNormal(0.0, 0.05)] * 4, lambda *x: demand(*x) / capacity, 5e-3
    )
    return Wrapped(solver.shape, solver.blemish, chain, chain.reference)
