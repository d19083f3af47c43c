"""Dependence as a map between independent standard variables and each input's own normal score."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np
import openturns as ot
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from otgprel.arrays import Array, Indices, Mask, squared_norms
from otgprel.events.atoms import AtomicInput, score
from otgprel.events.continuous import SAFE_TAIL, ContinuousMap
from otgprel.kriging.cells import Cells, snapped

_MOST_ROWS = 100_000
_VISIT_CANDIDATES = 20_000
_CLOSED_FORMS = {"Independent", "Normal", "Student", "Plackett", "FarlieGumbelMorgenstern"}
_CLOSED_FORMS |= {"Clayton", "Gumbel", "Frank", "AliMikhailHaq"}


class Tie(Protocol):
    """It changes the columns of its `axes`, and leaves the others."""

    axes: Indices

    def scores(self, points: Array) -> Array: ...

    def points(self, scores: Array) -> Array: ...

    def lacks(self, scores: Array) -> Mask: ...


class CopulaTie:
    """By a continuous law of the scores."""

    def __init__(self, axes: Indices, law: ot.Distribution) -> None:
        self.axes, self._map = axes, ContinuousMap(law)
        self._reach = np.inf if _is(law, ot.Normal) else SAFE_TAIL - 0.5

    def scores(self, points: Array) -> Array:
        return self._mapped(self._map.to_physical, points)

    def points(self, scores: Array) -> Array:
        return self._mapped(self._map.to_standard, scores)

    def _mapped(self, through: Callable[[Array], Array], rows: Array) -> Array:
        found = through(np.clip(rows[:, self.axes], -self._reach, self._reach))
        return _with_columns(
            rows, self.axes, np.clip(np.nan_to_num(found), -self._reach, self._reach)
        )

    def lacks(self, scores: Array) -> Mask:
        return np.zeros(len(scores), bool)


class TableTie:
    """By a table of joint frequencies: each axis draws a column, given those before it."""

    def __init__(self, axes: Indices, rows: Array, masses: Array) -> None:
        self.axes, (self._rows, places) = axes, np.unique(rows, axis=0, return_inverse=True)
        masses = np.bincount(places.ravel(), masses)
        self._middles, self._ends = np.empty_like(self._rows), []
        parents = np.zeros(len(masses), np.intp)
        for column in range(len(axes)):
            _, firsts, groups = np.unique(
                self._rows[:, : column + 1], axis=0, return_index=True, return_inverse=True
            )
            shares = (
                np.bincount(groups.ravel(), masses) / np.bincount(parents, masses)[parents[firsts]]
            )
            # Each parent's shares sum to one, so the running sum is its number and the share in it.
            self._ends.append(np.cumsum(shares))
            below = self._ends[-1] - 0.5 * shares - parents[firsts]
            parents = groups.ravel()
            self._middles[:, column] = ndtri(np.clip(below, 1e-15, 1.0 - 1e-15))[parents]
        self._tree = KDTree(self._rows)

    def scores(self, points: Array) -> Array:
        groups = np.zeros(len(points), np.intp)
        for axis, ends in zip(self.axes, self._ends, strict=True):
            groups = np.searchsorted(
                ends, groups + np.clip(ndtr(points[:, axis]), 1e-11, 1 - 1e-11)
            )
        return _with_columns(points, self.axes, self._rows[groups])

    def points(self, scores: Array) -> Array:
        nearest = self._tree.query(scores[:, self.axes])[1]
        return _with_columns(scores, self.axes, self._middles[nearest])

    def lacks(self, scores: Array) -> Mask:
        return np.asarray(self._tree.query(scores[:, self.axes])[0] > 1e-6)


class GivenTie:
    """One tie for each value of an input that is held."""

    def __init__(
        self, axes: Indices, values_at: Callable[[Array], Array], given: Callable[[float], Tie]
    ) -> None:
        self.axes, self._values_at, self._given = axes, values_at, lru_cache(1000)(given)

    def scores(self, points: Array) -> Array:
        return self._by_value(points, points.copy(), lambda tie: tie.scores)

    def points(self, scores: Array) -> Array:
        return self._by_value(scores, scores.copy(), lambda tie: tie.points)

    def lacks(self, scores: Array) -> Mask:
        return self._by_value(scores, np.zeros(len(scores), bool), lambda tie: tie.lacks)

    def _by_value(self, rows: Array, found: Any, method: Callable[[Tie], Any]) -> Any:
        values = self._values_at(rows)
        for value in np.unique(values).tolist():
            found[values == value] = method(self._given(value))(rows[values == value])
        return found


@dataclass(frozen=True, eq=False)
class Block:
    """Inputs that are independent of all others, and their joint law."""

    inputs: list[int]
    law: ot.Distribution
    names: Sequence[str]

    @cached_property
    def is_table(self) -> bool:
        return self.law.isDiscrete() and not _is(self.law, ot.JointDistribution)

    @property
    def has_closed_form(self) -> bool:
        return not self.is_table and _has_closed_form(self._copula)

    @cached_property
    def tied(self) -> list[int]:
        """Those that do depend on another: a copula may leave some alone."""
        if self.is_table:
            return self.inputs
        start = np.linspace(0.3, 1.3, len(self.inputs))
        points = start + np.vstack([0.0 * start, np.eye(len(start))])
        scores = ContinuousMap(self._of_scores).to_physical(points)
        moves = np.abs(scores[1:] - scores[0] - np.eye(len(start))) > 1e-6
        return np.compress(moves.any(axis=0) | moves.any(axis=1), self.inputs).tolist()

    def tie(self, axes: Indices, atomic: Mapping[int, AtomicInput]) -> Tie:
        if not self.is_table:
            return CopulaTie(axes, self._of_scores)
        rows, masses = self._table
        return TableTie(axes, self._scores(rows, self.inputs, atomic), masses)

    def given(
        self, held: int, value: float, axes: Indices, atomic: Mapping[int, AtomicInput]
    ) -> Tie:
        """That of the other inputs, at this value of the held one."""
        place, others = self.inputs.index(held), [each for each in self.inputs if each != held]
        marginal, name = self.law.getMarginal(place), self.names[held]
        if self.is_table:
            rows, masses = self._table
            if (own := np.isclose(rows[:, place], value, 1e-9, 0.0)).any():
                scores = self._scores(np.delete(rows[own], place, axis=1), others, atomic)
                return TableTie(axes, scores, masses[own])
        elif not marginal.isContinuous():
            raise ValueError(
                f"the law given '{name}' is not known, as that input is discrete under a copula: "
                "give the joint frequencies as an ot.FiniteDiscreteDistribution"
            )
        else:
            own = score(
                *np.array([marginal.computeCDF(value), marginal.computeComplementaryCDF(value)])
            )
            if abs(own) < SAFE_TAIL:
                return CopulaTie(axes, _conditioned(self._of_scores, place, float(own)))
        raise ValueError(
            f"no law is known given {name} = {value:g}, which that input does not take"
        )

    @cached_property
    def _copula(self) -> ot.Distribution:
        """OpenTURNS gives that of a Student law only by Sklar's theorem, which is slow."""
        law = ot.Distribution(self.law).getImplementation()
        if isinstance(law, ot.Student):
            return ot.Distribution(ot.StudentCopula(law.getNu(), law.getR()))
        return self.law.getCopula()

    @cached_property
    def _of_scores(self) -> ot.Distribution:
        copula, size = self._copula, len(self.inputs)
        if _is(copula, ot.NormalCopula):
            shape = ot.CorrelationMatrix(np.array(copula.getShapeMatrix()))
            return ot.Distribution(ot.Normal([0.0] * size, shape))
        return ot.Distribution(ot.JointDistribution([ot.Normal()] * size, copula))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        support = self.law.getSupport()
        if len(support) > _MOST_ROWS:
            raise ValueError(f"a joint discrete law is limited to {_MOST_ROWS} combinations")
        masses = np.ravel(self.law.computePDF(support))
        return np.array(support)[masses > 0.0], masses[masses > 0.0]

    @staticmethod
    def _scores(rows: Array, inputs: list[int], atomic: Mapping[int, AtomicInput]) -> Array:
        pairs = zip(inputs, rows.T, strict=True)
        return np.column_stack([atomic[index].to_standard(values) for index, values in pairs])


def dependent_blocks(
    law: ot.Distribution, inputs: Sequence[int], names: Sequence[str], first: int = 0
) -> list[Block]:
    """Among these inputs. The law's own components are numbered from `first`."""
    own = [index for index in inputs if first <= index < first + law.getDimension()]
    if len(own) < 2:
        return []
    if _is(law, ot.BlockIndependentDistribution):
        parts = list(ot.Distribution(law).getImplementation().getDistributionCollection())
        firsts = np.cumsum([first, *(part.getDimension() for part in parts)]).tolist()
        pairs = zip(parts, firsts, strict=False)
        return [each for part, at in pairs for each in dependent_blocks(part, inputs, names, at)]
    if len(own) < law.getDimension():
        law = law.getMarginal([index - first for index in own])
    if law.hasIndependentCopula():
        return []
    if not (law.isContinuous() or law.isDiscrete() or _is(law, ot.JointDistribution)):
        raise ValueError(
            f"the joint law of {[names[index] for index in own]} is partly discrete, and has no "
            "copula: give it as an ot.JointDistribution, or as independent blocks"
        )
    return [Block(own, law, names)]


@dataclass(frozen=True)
class TiedCells:
    """Those of discrete inputs that depend on others. They lie along the scores, not the axes."""

    ties: tuple[Tie, ...]
    cells: tuple[Cells, ...]

    @property
    def axes(self) -> list[int]:
        return [axis for tie in self.ties for axis in tie.axes.tolist()]

    def snap(self, points: Array) -> Array:
        scores = snapped(self._scores(points), self.cells)
        for tie in self.ties:
            scores = tie.points(scores)
        return np.round(scores, 12)

    def visits(self, known: Array, rng: np.random.Generator) -> Array:
        """The likeliest points of each category, among some that reach far out."""
        spreads = np.linspace(1.0, 3.0, _VISIT_CANDIDATES)[:, None]
        points, count = rng.standard_normal((_VISIT_CANDIDATES, known.shape[1])), len(known)
        for axis in self.axes:
            points[:, axis] *= spreads[:, 0]
        scores = self._scores(points)
        for cells in self.cells:
            holding = cells.holding(scores[:, cells.axis])
            owed = np.unique(cells.unvisited(self._scores(known)), return_counts=True)
            for cell, lacking in zip(*owed, strict=True):
                found = points[holding == cell][:10]
                known = np.vstack([known, found[np.argsort(squared_norms(found))[:lacking]]])
        return known[count:]

    def _scores(self, points: Array) -> Array:
        for tie in self.ties:
            points = tie.scores(points)
        return points


def _conditioned(law: ot.Distribution, place: int, value: float) -> ot.Distribution:
    return ot.Distribution(ot.PointConditionalDistribution(law, [place], [value]))


def _has_closed_form(copula: ot.Distribution) -> bool:
    if _is(copula, ot.BlockIndependentCopula):
        parts = ot.Distribution(copula).getImplementation().getCopulaCollection()
        return all(map(_has_closed_form, parts))
    name = ot.Distribution(copula).getImplementation().getClassName()
    return name.removesuffix("Copula") in _CLOSED_FORMS


def _is(law: ot.Distribution, kind: type) -> bool:
    return isinstance(ot.Distribution(law).getImplementation(), kind)


def _with_columns(table: Array, columns: Indices, values: Array) -> Array:
    table = table.copy()
    table[:, columns] = values
    return table
