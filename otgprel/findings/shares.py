"""Which outputs make the failure; and, if they follow one another in time, when it first comes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Indices, Mask, own_threads
from otgprel.criteria.errors import interval
from otgprel.findings.findings import Findings
from otgprel.kriging.systems import Node
from otgprel.sampling.densities import Sum, fit_density
from otgprel.sampling.mixture import Density

_SHIFTS = (0.0, -1.0, 1.0)  # deviations of the surrogate
_STATIONS = (1.0, 0.2, 0.04, 0.008)  # of the probability: a sampler is aimed at each
_ROUNDS = 3
_MOST_POINTS, _FEWEST_POINTS, _MOST_NUMBERS, _BLOCK_NUMBERS = 160_000, 4000, 4e7, 1e6


@dataclass(frozen=True)
class Figures:
    """One probability an output, with its variance."""

    values: Array
    variances: Array

    def intervals(self, level: float = 0.95) -> tuple[Array, Array]:
        pairs = zip(self.values.tolist(), self.variances.tolist(), strict=True)
        low, high = np.transpose([interval(value, variance, level) for value, variance in pairs])
        return low, high


@dataclass(frozen=True)
class Shares:
    """That each output passes its limit; that any up to it does; that it is the first, given that
    none has before."""

    each: Figures
    cumulative: Figures
    rates: Figures


def has_shares(findings: Findings) -> bool:
    """An output can fail without the event only if there is an intersection."""

    def is_union(node: Node) -> bool:
        return isinstance(node, int) or (node[0] == "any" and all(map(is_union, node[1])))

    problem = findings.problem
    return is_union(problem.tree) and all(each.side > 0.0 for each in problem.components)


def output_shares(findings: Findings) -> Shares:
    """By importance sampling on the surrogate, aimed at the rare early failures too."""
    if not has_shares(findings):
        raise ValueError("the outputs' probabilities are those of an envelope or of a union")
    count, rng = len(findings.problem.value_names), np.random.default_rng(findings.seed)
    if not len(findings.failure_points):
        nothing = Figures(np.zeros(count), np.full(count, findings.variance))
        return Shares(nothing, nothing, nothing)
    width = count + findings.problem.dimension
    size = int(np.clip(_MOST_NUMBERS / width, _FEWEST_POINTS, _MOST_POINTS))
    with own_threads():
        density = _aimed(findings, size // 8, rng)
        sums = sum(_sums(findings, density, len(block), rng) for block in _blocks(size, width))
    assert isinstance(sums, np.ndarray)
    each, cumulative, firsts = (_figures(findings, table / size, size) for table in sums)
    before = np.maximum(1.0 - np.r_[0.0, cumulative.values[:-1]], 1e-300)
    return Shares(each, cumulative, Figures(firsts.values / before, firsts.variances / before**2))


def _aimed(findings: Findings, size: int, rng: np.random.Generator) -> Density:
    points = findings.failure_points
    count = len(findings.problem.value_names)
    density = fit_density(
        points, np.ones(len(points)), len(points) / 3, rng, _up_to(findings, count)
    )
    for _ in range(_ROUNDS):
        population = density.draw(size, rng)
        parts = np.array_split(population.points, len(_blocks(size, findings.values.shape[1])))
        firsts = np.concatenate([_firsts(_passed(findings, part, (0.0,))[0]) for part in parts])
        if not (is_failing := firsts < count).any():
            break
        assert population.log_weights is not None
        points, firsts = population.points[is_failing], firsts[is_failing]
        weights, aims = np.exp(population.log_weights[is_failing]), []
        reached = np.bincount(firsts, weights).cumsum() / weights.sum()
        for last in np.unique(np.searchsorted(reached, np.array(_STATIONS) * (1.0 - 1e-9))):
            own = weights * (firsts <= last)
            aims.append(
                fit_density(points, own, own.sum() ** 2 / (own @ own), rng, _up_to(findings, last))
            )
        density = Sum(tuple(aims), np.full(len(aims), 1.0 / len(aims)))
    return density


def _up_to(findings: Findings, last: int) -> Callable[[Array], Array]:
    """The least margin of the outputs up to this one, in their units."""

    def margin(points: Array) -> Array:
        least = np.full(len(points), np.inf)
        for index, each in enumerate(findings.problem.components):
            owners, units = (each.limits.owners, each.limits.units) if each.field else ([0], 1.0)
            for rows in _blocks(len(points), len(owners)):
                margins = findings.limit_margins(index, points[rows])[0] / units
                own = margins[:, np.add(each.columns.start, owners) <= last]
                least[rows] = np.minimum(least[rows], own.min(axis=1, initial=np.inf))
        return least

    return margin


def _sums(findings: Findings, density: Density, size: int, rng: np.random.Generator) -> Array:
    """By kind of figure; then the weights under each shift, their squares, and the event's own."""
    population = density.draw(size, rng)
    assert population.log_weights is not None
    weights, passed = np.exp(population.log_weights), _passed(findings, population.points, _SHIFTS)
    count, powers = passed.shape[2], [(0, weights), (1, weights), (2, weights), (0, weights**2)]
    each = np.array([own @ passed[shift] for shift, own in powers])
    firsts = np.array([np.bincount(_firsts(passed[s]), own, count + 1)[:-1] for s, own in powers])
    tables = each, firsts.cumsum(axis=1), firsts
    return np.array([np.column_stack([table, firsts.sum(axis=1)]) for table in tables])


def _figures(findings: Findings, table: Array, size: int) -> Figures:
    """Each has the event's relative error, and more where the surrogate is in more doubt."""
    mean, lower, upper, squares = table
    safe = np.maximum(mean, 1e-300)
    sampling, doubts = (
        np.maximum(squares / safe / safe - 1.0, 0.0) / size,
        abs(lower - upper) / safe,
    )
    growth = np.clip(doubts / max(doubts[-1], 1e-3), 1.0, 1e3)
    values = findings.probability * mean / safe[-1]
    own = np.minimum(findings.variation * growth, np.maximum(findings.variation, doubts))
    variances = values**2 * (own**2 + np.where(mean == mean[-1], 0.0, sampling + sampling[-1]))
    unseen = (values[mean > 0.0].min() if mean.any() else findings.probability) ** 2
    return Figures(values[:-1], np.where(mean > 0.0, variances, unseen)[:-1])


def _passed(findings: Findings, points: Array, shifts: tuple[float, ...]) -> Mask:
    """By shift, point and output."""
    problem = findings.problem
    passed = np.zeros((len(shifts), len(points), len(problem.value_names)), bool)
    for index, each in enumerate(problem.components):
        shift, rows, limits = np.nonzero(findings.limit_margins(index, points, shifts) <= 0.0)
        passed[
            shift, rows, each.columns.start + (each.limits.owners[limits] if each.field else 0)
        ] = True
    return passed


def _firsts(passed: Mask) -> Indices:
    """One past the last output for a point that is safe."""
    return np.where(passed.any(axis=1), passed.argmax(axis=1), passed.shape[1])


def _blocks(size: int, width: int) -> list[Indices]:
    return np.array_split(np.arange(size), 1 + int(size * width / _BLOCK_NUMBERS))
