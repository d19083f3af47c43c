"""An endless supply of problems, so that no figure need come from problems that were tuned on.

`draw(number)` gives the same problem for the same number: input laws, a shape of response, a
blemish of the kind that solvers add, a limit and the reference probability. Failure is an output at
or above the limit. A NaN is a crash, which counts as failure.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri

Response = Callable[[np.ndarray], np.ndarray]
Rng = np.random.Generator
REFERENCE_COV = 0.015  # at worst: it is reckoned as if Sobol points were no better than random ones


@dataclass(frozen=True)
class DrawnProblem:
    inputs: str
    shape: str
    blemish: str
    distribution: ot.Distribution
    output: Response
    limit: float
    reference: float

    def event(self) -> ot.RandomVector:
        model = ot.PythonFunction(self.distribution.getDimension(), 1, func_sample=self.output)
        output = ot.CompositeRandomVector(model, ot.RandomVector(self.distribution))
        return ot.ThresholdEvent(output, ot.GreaterOrEqual(), self.limit)


def _law(rng: Rng, bounded: bool) -> tuple[ot.Distribution, Response]:
    """A law in arbitrary units, and its map from a standard normal."""
    mean, cov = 10 ** rng.uniform(-3, 8), rng.uniform(0.03, 0.25)
    low, width = mean * (1 - 2 * cov), 4 * mean * cov
    if bounded and rng.random() < 0.75:
        return ot.Uniform(low, low + width), lambda u: low + width * ndtr(u)
    if bounded:
        return ot.Triangular(low, mean, low + width), lambda u: stats.triang.ppf(
            ndtr(u), 0.5, low, width
        )
    spread = mean * cov
    return [
        (ot.Normal(mean, spread / 2), lambda u: mean + spread / 2 * u),
        (ot.LogNormal(np.log(mean), cov), lambda u: mean * np.exp(cov * u)),
        (ot.Gumbel(spread / 2, mean), lambda u: mean - spread / 2 * np.log(-log_ndtr(u))),
        (ot.WeibullMin(mean, 2 / cov), lambda u: mean * (-log_ndtr(-u)) ** (cov / 2)),
    ][rng.integers(4)]


def _direction(rng: Rng, size: int) -> np.ndarray:
    """A unit vector on which a few inputs matter most."""
    weights = rng.normal(size=size) * rng.permutation(0.75 ** np.arange(size))
    return weights / np.linalg.norm(weights)


# A shape takes the inputs centred and divided by their deviations: it is simple in physical axes.
def smooth(rng: Rng, size: int) -> Response:
    slope, first, second = (_direction(rng, size) for _ in range(3))
    bend, twist = rng.normal(0, 0.08, 2)
    return lambda z: z @ slope + bend * (z @ first) ** 2 + twist * (z @ first) * (z @ second)


def power_laws(rng: Rng, size: int) -> Response:
    powers = np.column_stack([_direction(rng, size) for _ in range(2)]) * rng.uniform(2, 8)
    share = rng.uniform(0, 0.6)
    return lambda z: np.exp(np.log(np.maximum(1 + 0.1 * z, 0.05)) @ powers) @ [1, share]


def wave(rng: Rng, size: int) -> Response:
    along, slope = _direction(rng, size), _direction(rng, size)
    rate, phase, tilt = rng.uniform(0.6, 1.8), rng.uniform(0, 2 * np.pi), rng.uniform(0.1, 0.6)
    return lambda z: np.cos(rate * z @ along + phase) + tilt * z @ slope


def hills(rng: Rng, size: int) -> Response:
    """The worst case lies inside the inputs' ranges."""
    count, active = rng.integers(1, 4), rng.permutation(size)[:3]
    centres, widths = (
        rng.uniform(-1.4, 1.4, (count, len(active))),
        rng.uniform(0.5, 1.4, (count, len(active))),
    )
    heights, slope = rng.uniform(0.7, 1, count), 0.05 * _direction(rng, size)
    return lambda z: (
        (1 / (1 + (((z[:, None, active] - centres) / widths) ** 2).sum(2))) @ heights + z @ slope
    )


def resonance(rng: Rng, size: int) -> Response:
    tuning, load = _direction(rng, size), _direction(rng, size)
    gap, damping = rng.uniform(0.15, 0.35), rng.uniform(0.02, 0.1)

    def amplitude(z: np.ndarray) -> np.ndarray:
        ratio = np.exp(0.08 * z @ tuning - gap)
        return np.exp(0.15 * z @ load) / np.hypot(1 - ratio**2, 2 * damping * ratio)

    return amplitude


def mechanisms(rng: Rng, size: int) -> Response:
    """The worst of several; a steep one governs only in the tail."""
    parts = [
        (smooth(rng, size), rng.uniform(0.6, 1.8), rng.uniform(3, 3.7))
        for _ in range(rng.integers(2, 5))
    ]
    return lambda z: np.max(
        [steepness * (part(z) - reach) for part, steepness, reach in parts], axis=0
    )


def kinks(rng: Rng, size: int) -> Response:
    axes = np.column_stack([_direction(rng, size) for _ in range(3)])
    offsets, weights = rng.normal(0, 1, 3), rng.uniform(0.3, 1, 3) * [1, 1, rng.choice([-1, 1])]
    return lambda z: np.abs(z @ axes - offsets) @ weights


def jump(rng: Rng, size: int) -> Response:
    base, switch, step = smooth(rng, size), smooth(rng, size), rng.uniform(0.4, 1.5)
    return lambda z: base(z) + step * (base(z) + switch(z) > 2)


SHAPES = (smooth, power_laws, wave, hills, resonance, mechanisms, kinks, jump)
BLEMISHES = {
    "none": 0.5,
    "noise": 0.16,
    "digits": 0.08,
    "plateau": 0.08,
    "code": 0.09,
    "crash": 0.09,
}


def _blemished(
    rng: Rng, blemish: str, shape: Response, z: np.ndarray, level: Callable[[float], float]
) -> Response:
    """`level(k)` is the value that the clean response passes k times as often as its limit."""
    rise = level(1) - level(8)  # about one deviation of the inputs, near the limit
    if blemish == "noise":
        amount, keys = rng.uniform(0.02, 0.12) * rise, rng.uniform(1e6, 2e6, z.shape[1])
        return lambda z: shape(z) + amount * 12**0.5 * ((z * keys).sum(1) % 1 - 0.5)
    if blemish == "digits":
        step = rng.uniform(0.05, 0.4) * rise
        return lambda z: step * np.round(shape(z) / step)
    if blemish == "plateau":
        floor = level(rng.uniform(8, 30))
        return lambda z: np.maximum(shape(z), floor)
    if blemish == "crash":
        collapse = level(rng.uniform(0.02, 0.5))
        return lambda z: np.where((value := shape(z)) > collapse, np.nan, value)
    if blemish == "code":  # the solver diverges in a region of its own, and writes a fixed value
        side, code = _direction(rng, z.shape[1]), level(1) + rng.choice([10, 1e4]) * rise
        edge = np.quantile(z @ side, 1 - rng.uniform(2e-3, 1e-2))
        return lambda z: np.where(z @ side > edge, code, shape(z))
    return shape


def _normals(rng: Rng, size: int, count: int) -> np.ndarray:
    return ndtri(stats.qmc.Sobol(size, seed=rng).random(count) + 2.0**-31)


def pilot(
    rng: Rng, size: int, probability: float, count: int = 2**18
) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal points, the second half stretched into the tails, and their weights."""
    stretch, points = np.sqrt(1 + ndtri(probability) ** 2 / size), _normals(rng, size, count)
    points[count // 2 :] *= stretch
    ratio = np.exp((points**2).sum(1) / 2 * (1 - stretch**-2)) / stretch**size
    return points, 2 / (1 + ratio) / count


def sampled_reference(
    rng: Rng, fails: Response, centres: np.ndarray, count: int = 2**15
) -> tuple[float, float]:
    """Probability and deviation, by importance sampling about failing points and the origin."""
    centres = np.vstack([centres, np.zeros((len(centres) // 3, centres.shape[1]))])
    means, variances = [], []
    for centre in centres:
        points = centre + _normals(rng, len(centre), count)
        failing = points[fails(points)]
        weights = 1 / np.exp(failing @ centres.T - (centres**2).sum(1) / 2).mean(1)
        means.append(weights.sum() / count)
        variances.append(((weights**2).sum() / count - means[-1] ** 2) / count)
    return float(np.mean(means)), float(np.sqrt(np.sum(variances))) / len(centres)


def _attempt(
    rng: Rng, inputs: str, make_shape: Callable[[Rng, int], Response], blemish: str
) -> DrawnProblem | None:
    size, bounded_share = (
        int(rng.choice([2, 3, 4, 5, 6, 8, 10, 14])),
        {"unbounded": 0, "mixed": 0.5, "bounded": 1}[inputs],
    )
    laws, maps = zip(*(_law(rng, rng.random() < bounded_share) for _ in range(size)), strict=True)
    correlation = np.eye(size)
    if rng.random() < 0.2:
        correlation[0, 1] = correlation[1, 0] = rng.uniform(-0.5, 0.8)
    distribution = ot.JointDistribution(
        laws, ot.NormalCopula(ot.CorrelationMatrix(correlation.tolist()))
    )
    centre, spread = np.array(distribution.getMean()), np.array(distribution.getStandardDeviation())

    def reduced(normals: np.ndarray) -> np.ndarray:
        columns = np.linalg.cholesky(correlation) @ normals.T
        return (
            np.column_stack([to_law(column) for to_law, column in zip(maps, columns, strict=True)])
            - centre
        ) / spread

    shape, probability = make_shape(rng, size), 10 ** rng.uniform(-5.5 + 1.8 * bounded_share, -2)
    normals, weights = pilot(rng, size, probability)
    z = reduced(normals)
    clean = shape(z)
    order = np.argsort(-clean)
    beyond = np.cumsum(weights[order])

    def level(times: float) -> float:
        return float(clean[order[np.searchsorted(beyond, times * probability)]])

    response, limit = _blemished(rng, blemish, shape, z[: len(z) // 2], level), level(1)
    hits = weights * ~(response(z) < limit)
    if np.count_nonzero(hits) < 100:
        return None
    centres = normals[rng.choice(len(hits), 36, p=hits / hits.sum())]
    reference, deviation = sampled_reference(
        rng, lambda points: ~(response(reduced(points)) < limit), centres
    )
    if deviation > REFERENCE_COV * reference:
        return None
    unit, offset = 10 ** rng.uniform(-4, 8), rng.choice([0, 0, 20])

    def output(x: np.ndarray) -> np.ndarray:
        return unit * (offset + response((np.array(x) - centre) / spread))[:, None]

    return DrawnProblem(
        inputs,
        make_shape.__name__,
        blemish,
        distribution,
        output,
        unit * (offset + limit),
        reference,
    )


def draw(number: int) -> DrawnProblem:
    """Any 24 numbers in a row have each shape once with each kind of input."""
    rng = np.random.default_rng(number)
    inputs, shape = ("unbounded", "mixed", "bounded")[number % 3], SHAPES[number % 8]
    blemish = str(rng.choice(list(BLEMISHES), p=list(BLEMISHES.values())))
    while (problem := _attempt(rng, inputs, shape, blemish)) is None:
        pass
    return problem
