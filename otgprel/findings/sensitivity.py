"""Derivatives of the failure probability by the parameters of the inputs' laws, and their errors.

Failure is a fixed region of the physical space, so only the density moves: the derivative is the
mean over failure of the rate of its logarithm, plus what crosses a bound that moves. Those rates
are tabulated along each input's normal score, so a slow law is asked for few values.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otgprel.arrays import Array, own_threads, systematic_draw
from otgprel.criteria.choice import CAUTION
from otgprel.findings import parameters
from otgprel.findings.findings import Findings
from otgprel.findings.rarer_side import Opposite, rarer_side

_POINTS, _MOST_NUMBERS = 100_000, 4_000_000
_FEW_POINTS = 4000  # for a law whose values are slow to find
_SIDES = -1.0, 1.0
_FARTHEST, _ZONES = 7.5, (0.3, 0.7, 0.95)
_ON_THE_BOUND, _PAST_THE_FAILURE = 3.5, 1.5  # scores that stand for a bound: the further of the two
_BOUND_DOUBT = 1.5  # the surrogate's relative error on a bound, over that of the probability


@dataclass(frozen=True)
class Derivatives:
    """By the parameters of one marginal, or of the dependence."""

    name: str
    labels: list[str]
    values: Array
    deviations: Array

    def intervals(self, level: float = 0.95) -> tuple[Array, Array]:
        reach = ndtri(0.5 + 0.5 * level) * self.deviations
        return self.values - reach, self.values + reach


def sensitivities(findings: Findings) -> list[Derivatives]:
    """For each marginal, then for the copula, named as OpenTURNS names them."""
    space = findings.problem.space
    law, count = space.distribution, len(space.marginals)
    layout = list(law.getParametersCollection())
    with own_threads():
        sample = _Sample(findings)
        if not _has_parts(law):
            return [Derivatives("inputs", parameters.names_of(law), *sample.of_joint_law())]
        groups = [
            Derivatives(name, parameters.names_of(marginal), *sample.of_marginal(index))
            for index, (name, marginal) in enumerate(zip(space.names, space.marginals, strict=True))
        ]
        if len(layout) == count + 1:
            labels = list(layout[-1].getDescription())
            groups.append(Derivatives("dependence", labels, *sample.of_copula(labels)))
    return list(map(_renamed, groups, layout)) if len(layout) == len(groups) else groups


def _has_parts(law: ot.Distribution) -> bool:
    """Whether its marginals and its copula have parameters of their own, unlike a mixture's."""
    kinds = ot.JointDistribution, ot.Normal, ot.Student
    is_joined = isinstance(ot.Distribution(law).getImplementation(), kinds)
    return is_joined or law.getDimension() == 1 or law.hasIndependentCopula()


def _renamed(group: Derivatives, theirs: ot.PointWithDescription) -> Derivatives:
    if len(theirs) != len(group.values):
        return group
    return Derivatives(
        theirs.getName(), list(theirs.getDescription()), group.values, group.deviations
    )


class _Sample:
    """An importance sample. Each method gives derivatives, and their standard deviations."""

    def __init__(self, findings: Findings) -> None:
        self._space, self._rng = findings.problem.space, np.random.default_rng(findings.seed)
        law, size = self._space.distribution, min(_POINTS, _MOST_NUMBERS // self._space.dimension)
        if (
            _has_parts(law)
            and not law.hasIndependentCopula()
            and parameters.is_tabulated(law.getCopula())
        ):
            size = _FEW_POINTS
        view = rarer_side(findings, size, self._rng)
        self._surrogate, population = view.surrogate, view.population
        self._points, self._chances = population.points, np.zeros(size)
        self._chances[view.members] = view.failure_chance
        weights = (
            np.ones(size) if population.log_weights is None else np.exp(population.log_weights)
        )
        self._weights = weights / max(float(weights @ self._chances), 1e-300)
        shares = self._weights * self._chances
        self._failing = shares > 1e-4 / size
        self._shares = shares[self._failing]
        is_opposite = isinstance(view.surrogate, Opposite)
        self._probability = -view.expected if is_opposite else findings.probability
        self._variance = findings.variance + (0.5 * sum(findings.unexamined)) ** 2 or 1e-300

    def of_marginal(self, index: int) -> tuple[Array, Array]:
        space, law = self._space, self._space.marginals[index]
        unknown = np.full(len(parameters.names_of(law)), np.nan)
        if index not in space.random or not len(self._shares):
            return unknown, unknown
        axis = space.random.tolist().index(index)
        if law.isContinuous():
            return self._of_continuous(law, axis) if len(unknown) else (unknown, unknown)
        if not law.isDiscrete() or (cells := space.own_cells(index)) is None:
            return unknown, unknown
        held, places = np.unique(
            cells.holding(self._points[self._failing, axis]), return_inverse=True
        )
        points = np.zeros((len(held), space.dimension))
        points[:, axis] = cells.middles[held]
        rates = parameters.density_rates(law, space.to_physical(points)[:, [index]])
        return self._summed(rates[:, places])

    def of_copula(self, labels: list[str]) -> tuple[Array, Array]:
        copula, space = self._space.distribution.getCopula(), self._space
        if not labels or space.dimension < len(space.marginals) or parameters.is_tabulated(copula):
            return np.full(len(labels), np.nan), np.full(len(labels), np.nan)
        scores = self._scores[self._failing]
        if self._precision is not None:  # it has very many parameters
            pulls = scores @ self._precision
            rows = [
                self._summed(pulls[:, :row].T * pulls[:, row] - self._precision[row, :row, None])
                for row in range(1, space.dimension)
            ]
            return np.concatenate([row[0] for row in rows]), np.concatenate(
                [row[1] for row in rows]
            )
        rates = parameters.density_rates(copula, _ranks(scores))
        # The copula of a Student law also lists the marginals' parameters.
        own = np.isin(list(copula.getParameterDescription()), labels)
        return self._summed(rates[own] if len(rates) > len(labels) else rates)

    def of_joint_law(self) -> tuple[Array, Array]:
        drawn = systematic_draw(self._shares, _FEW_POINTS, self._rng)
        physical = self._space.to_physical(self._points[self._failing][drawn])
        rates = parameters.density_rates(self._space.distribution, physical)
        squares = np.mean(rates**2, axis=1)
        variance = (self._variance + self._probability**2 / _FEW_POINTS) * squares
        return self._probability * rates.mean(axis=1), np.sqrt(variance)

    def _of_continuous(self, law: ot.Distribution, axis: int) -> tuple[Array, Array]:
        own, support = self._scores[:, axis], law.getRange()
        is_bounded = support.getFiniteLowerBound()[0], support.getFiniteUpperBound()[0]
        ends = [
            max(self._edges(axis, side)[-1] + _PAST_THE_FAILURE, _ON_THE_BOUND)
            if bounded
            else max(np.max(side * own[self._failing]), 0.1)
            for side, bounded in zip(_SIDES, is_bounded, strict=True)
        ]
        table = parameters.Table.of(law, -min(ends[0], _FARTHEST), min(ends[1], _FARTHEST))
        rates = table.slopes(own)
        if self._space.ties:
            rates += table.speeds(own) * self._pull(axis)
        terms, squares = rates * self._weights * self._chances, np.zeros(len(rates))
        for side, bounded in zip(_SIDES, is_bounded, strict=True):
            half = side * own > 0.0
            if bounded and table.moves_mass_at(side):
                terms[:, half], more = self._at_a_bound(table, rates[:, half], axis, side)
            else:
                more = np.sum(rates[:, half] * terms[:, half], axis=1)
            squares += more
        return self._with_errors(terms, squares)

    def _at_a_bound(
        self, table: parameters.Table, rates: Array, axis: int, side: float
    ) -> tuple[Array, Array]:
        """The terms of one half of an input, and their mean squares.

        In a zone beside the bound, the failure on the bound itself takes the zone's whole change
        of mass, and the rates apply to the difference only. Any zone is exact: the quietest wins.
        """
        half = side * self._scores[:, axis] > 0.0
        scores, weights, chances = self._scores[half], self._weights[half], self._chances[half]
        moved, depths = scores.copy(), side * scores[:, axis]
        moved[:, axis] = side * np.maximum(depths, side * table.end(side))
        mean, std = self._surrogate.predict(self._space.from_scores(moved))
        on_bound, options = weights * ndtr(-mean / std), []
        doubts = weights * ndtr(-np.abs(mean) / (CAUTION * std))  # few calls are on a bound
        for edge in self._edges(axis, side):
            moved[:, axis], zone = side * edge, depths >= edge
            ratio = np.exp(self._log_copula(moved) - self._log_copula(scores))
            gain = -side * table.at(np.array([side * edge])) / ndtr(-edge)
            gained, rest = (
                gain * ratio * on_bound * zone,
                rates * (weights * chances - on_bound * zone),
            )
            sums = np.abs(gained.sum(axis=1)), np.abs(rest[:, zone].sum(axis=1))
            outside = np.sum((rates * rest)[:, ~zone], axis=1)
            own = (self._probability * gain[:, 0] * (ratio * zone @ doubts)) ** 2 / self._variance
            options.append((gained + rest, outside + own + (_BOUND_DOUBT * np.maximum(*sums)) ** 2))
        terms, squares = (np.array(each) for each in zip(*options, strict=True))
        noise = np.sum(terms**2, axis=2) + squares * self._variance / self._probability**2
        best = noise.argmin(axis=0), np.arange(len(rates))
        return terms[best], squares[best]

    def _edges(self, axis: int, side: float) -> Array:
        """How far out the zones begin: at the median, or within the failure."""
        depths = side * self._scores[self._failing, axis]
        edges = np.quantile(depths, _ZONES, weights=self._shares, method="inverted_cdf")
        return np.unique(np.maximum(np.r_[0.0, edges], 0.0))

    def _summed(self, rates: Array) -> tuple[Array, Array]:
        return self._with_errors(rates * self._shares, rates**2 @ self._shares)

    def _with_errors(self, terms: Array, squares: Array) -> tuple[Array, Array]:
        """The error in the probability may lie anywhere: it counts by the rates' mean `squares`."""
        means = terms.sum(axis=1)
        sampling = np.maximum(np.sum(terms**2, axis=1) - means**2 / len(self._points), 0.0)
        variance = self._probability**2 * sampling + self._variance * squares
        return self._probability * means, np.sqrt(variance)

    @cached_property
    def _scores(self) -> Array:
        return self._space.scores(self._points)

    @cached_property
    def _copula(self) -> ot.Distribution:
        law, random = self._space.distribution, self._space.random.tolist()
        return (law if len(random) == law.getDimension() else law.getMarginal(random)).getCopula()

    @cached_property
    def _precision(self) -> Array | None:
        """The inverse of the correlation matrix, if the copula is normal."""
        if not isinstance(self._copula.getImplementation(), ot.NormalCopula):
            return None
        return np.linalg.inv(np.array(self._copula.getShapeMatrix()))

    def _log_copula(self, scores: Array) -> Array:
        if not self._space.ties or not len(scores):
            return np.zeros(len(scores))
        if self._precision is not None:
            return 0.5 * np.sum(scores * (scores - scores @ self._precision), axis=1)
        return np.maximum(np.ravel(self._copula.computeLogPDF(_ranks(scores))), -700.0)

    def _pull(self, axis: int) -> Array:
        """The slope of that logarithm along one score."""
        scores, step = self._scores, 1e-3 * np.eye(self._space.dimension)[axis]
        if self._precision is not None:
            return scores[:, axis] - scores @ self._precision[axis]
        return (self._log_copula(scores + step) - self._log_copula(scores - step)) / 2e-3


def _ranks(scores: Array) -> Array:
    return np.clip(ndtr(scores), 1e-15, 1.0 - 1e-15)
