"""The map between the user's inputs and independent standard normal variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri, softmax

from otgprel.arrays import Array, Mask
from otgprel.events.atoms import AtomicInput
from otgprel.events.continuous import SAFE_TAIL, ContinuousMap
from otgprel.events.dependence import Block, CopulaTie, Tie, TiedCells, dependent_blocks
from otgprel.kriging.cells import Cells, Lattice
from otgprel.kriging.warps import AXIS_GRID, AxisWarp, knots, logarithms

COUNT = "count"  # the name of a continuous law that stands for whole numbers
_FARTHEST = 12.0
_STEP = 1e-3  # in standard space; far out, a smaller one would drown in the rounding of a tail


class InputSpace:
    """The standard space of a distribution: Gaussian always, and without the constant inputs.

    OpenTURNS transforms a continuous law whole. Any other goes through the inputs' own normal
    scores, which `ties` make dependent.
    """

    def __init__(
        self, distribution: ot.Distribution, names: Sequence[str] = (), left_out: int | None = None
    ) -> None:
        self.distribution = distribution
        self.names = list(names or distribution.getDescription())
        self.marginals = [distribution.getMarginal(i) for i in range(len(self.names))]
        if len(self.names) == 1 and distribution.isCopula():  # its marginal has no parameters
            self.marginals = [ot.Distribution(distribution)]
        self._constants = np.array(list(map(constant_value, self.marginals)))
        self._counts = [at for at, law in enumerate(self.marginals) if law.getName() == COUNT]
        constant = ~np.isnan(self._constants)
        if left_out is not None:
            constant[left_out], self._constants[left_out] = True, np.nan
        self.random = self._varying = np.flatnonzero(~constant)
        self.dimension = len(self.random)
        if self.dimension == 0:
            raise ValueError("every input is constant: call the model once instead")
        laws = [self.marginals[index] for index in self.random]
        self._is_whole = self._may_be_whole() and all(law.isContinuous() for law in laws)
        tied = [] if self._is_whole else [i for block in self._blocks() for i in block.tied]
        self._atomic = {
            index: AtomicInput(self.names[index], law, axis, is_ordered=index in tied)
            for axis, (index, law) in enumerate(zip(self.random.tolist(), laws, strict=True))
            if not law.isContinuous()
        }
        whole = ot.JointDistribution([law if law.isContinuous() else ot.Normal() for law in laws])
        if self._is_whole:
            whole = (
                distribution.getMarginal(self.random.tolist()) if any(constant) else distribution
            )
        self._map = ContinuousMap(whole)
        self.cells: tuple[Lattice, ...] = tuple(
            each.cells for index, each in self._atomic.items() if index not in tied
        )
        if own := [each.cells for index, each in self._atomic.items() if index in tied]:
            self.cells += (TiedCells(tuple(self.ties), tuple(own)),)

    @cached_property
    def ties(self) -> list[Tie]:
        return [self._tie(block) for block in self._blocks()]

    @cached_property
    def mixing(self) -> Callable[[Array], Array] | None:
        """The `scores`, under a copula that gives them as fast as a kriging would ask."""
        is_quick = (blocks := self._blocks()) and all(each.has_closed_form for each in blocks)
        is_smooth = is_quick and all(isinstance(tie, CopulaTie) for tie in self.ties)
        return self._repeatable_scores if is_smooth else None

    def scores(self, points: Array) -> Array:
        """Each random input as a standard normal variable of its own."""
        for tie in self.ties:
            points = tie.scores(points)
        return points

    def from_scores(self, scores: Array) -> Array:
        for tie in self.ties:
            scores = tie.points(scores)
        return self.within_reach(scores)

    def to_physical(self, points: Array) -> Array:
        points = (points if self._is_whole else self.scores(points))[:, : len(self._varying)]
        physical = np.tile(self._constants, (len(points), 1))
        physical[:, self._varying] = self._map.to_physical(points)
        for index, each in self._atomic.items():
            physical[:, index] = each.to_physical(points[:, each.cells.axis])
        return self._without_blur(physical, 1e-12)

    def roughly_physical(self, points: Array) -> Array:
        """The same to about a millionth of a deviation, from tables, and ten times as fast."""
        scores, physical = self.scores(points), np.tile(self._constants, (len(points), 1))
        physical[:, self.random] = self._quantiles(scores)
        for index, each in self._atomic.items():
            physical[:, index] = each.to_physical(scores[:, each.cells.axis])
        return self._without_blur(physical, 1e-6)

    @cached_property
    def medians(self) -> Array:
        return np.array([marginal.computeQuantile(0.5)[0] for marginal in self.marginals])

    @property
    def stepped_axes(self) -> list[int]:
        """Those of the inputs that are not continuous."""
        return [each.cells.axis for each in self._atomic.values()]

    def to_standard(self, physical: Array) -> Array:
        """The inverse of `to_physical`; a bound of a bounded input maps to the far tail."""
        if not len(physical):
            return np.empty((0, self.dimension))
        points = self._untied(physical)
        return points if self._is_whole else self.from_scores(points)

    def jacobian(self, point: Array) -> Array:
        """One row a physical input, and one column an axis: NaN for that of a discrete input."""
        steps = _STEP * np.eye(self.dimension)
        jacobian = (self.to_physical(point + steps) - self.to_physical(point - steps)).T / (
            2 * _STEP
        )
        jacobian[:, [axis for cells in self.cells for axis in cells.axes]] = np.nan
        return jacobian

    def own_cells(self, index: int) -> Cells | None:
        """Those of an input that is not continuous, unless it depends on others."""
        cells = self._atomic[index].cells
        return cells if any(cells is each for each in self.cells) else None

    def ignoring(self, axes: Sequence[int]) -> tuple[Lattice, ...]:
        """What takes these inputs to their medians, for a model that does not see them."""
        low, high, median = np.array([[-np.inf], [np.inf], [0.0]])
        cells = tuple(Cells(axis, low, high, median, False) for axis in axes)
        return (TiedCells(tuple(self.ties), cells),) if cells else ()

    def admissible(self, points: Array) -> Array:
        """The nearest points at which the model may be called."""
        return points

    @staticmethod
    def within_reach(points: Array) -> Array:
        points = np.nan_to_num(points)
        return np.where(np.abs(points) > _FARTHEST, np.copysign(SAFE_TAIL, points), points)

    def misplaced(self, physical: Array, points: Array) -> Mask:
        """Where the standard points are not those of the physical ones.

        These lie too far out, or come from a study in which an input took other values.
        """
        far = np.abs(points).max(axis=1, initial=0.0) > SAFE_TAIL - 1.0
        if far.any():
            gaps = np.abs(self.to_physical(points[far]) - physical[far]) / self.widths()
            far[far] = gaps.max(axis=1) > 0.1
        return far | self.foreign(physical).any(axis=1)

    def is_bounded(self) -> bool:
        support = self.distribution.getRange()
        return all(support.getFiniteLowerBound()) and all(support.getFiniteUpperBound())

    @property
    def are_bounded(self) -> Mask:
        """By axis, on both sides."""
        return np.array(np.isfinite(self._ranges[:2, self.random]).all(axis=0))

    def widths(self) -> Array:
        """Half the central 68 % range of each input; else its deviation, or one for a constant."""
        ranges = [
            np.ravel(marginal.computeQuantile(ndtr([-1.0, 1.0]))) for marginal in self.marginals
        ]
        return np.array(
            [
                0.5 * (high - low) or marginal.getStandardDeviation()[0] or 1.0
                for (low, high), marginal in zip(ranges, self.marginals, strict=True)
            ]
        )

    def on_all_inputs(self, values: Array) -> Array:
        """One value a random input, with zeros put in for the constant ones."""
        spread = np.zeros(len(self.names))
        spread[self.random] = values
        return spread

    def foreign(self, physical: Array) -> Mask:
        """The coordinates that the distribution cannot produce: they have no standard image."""
        low, high, slack = self._ranges
        foreign = (physical < low - slack) | (physical > high + slack)
        for index, each in self._atomic.items():
            foreign[:, index] |= each.foreign(physical[:, index])
        if not self._is_whole and self.ties and len(physical):  # a table lacks some combinations
            for tie in self.ties:
                lacking = tie.lacks(self._untied(physical)) & ~foreign.any(axis=1)
                foreign[lacking, self.random[tie.axes[-1]]] = True
        return foreign

    def check_support(self, physical: Array) -> None:
        for row, index in np.argwhere(self.foreign(physical))[:1]:
            value, (low, high, _) = physical[row, index], self._ranges[:, index]
            why = f"outside that input's range [{low:g}, {high:g}]"
            why = "which is not one of that input's values" if low <= value <= high else why
            raise ValueError(f"point {row} has {self.names[index]} = {value:g}, {why}")

    @cached_property
    def _ranges(self) -> Array:
        """The rows low and high, and the slack for files that round their numbers."""
        rows = []
        for support in (marginal.getRange() for marginal in self.marginals):
            low, high = support.getLowerBound()[0], support.getUpperBound()[0]
            slack = 1e-4 * ((high - low) or abs(high))
            low = low if support.getFiniteLowerBound()[0] else -np.inf
            rows.append((low, high if support.getFiniteUpperBound()[0] else np.inf, slack))
        return np.transpose(rows)

    @cached_property
    def physical_axes(self) -> AxisWarp | None:
        """Each input against its standard variable, centred and scaled; None if all are linear."""
        return self._axes(self._quantiles.table, self.widths()[self.random])

    @cached_property
    def logarithmic_axes(self) -> AxisWarp | None:
        """The same for the logarithms of the inputs that keep their sign."""
        return self._axes(logarithms(self._quantiles.table), np.ones(self.dimension))

    def _axes(self, table: Array, widths: Array) -> AxisWarp | None:
        low, middle, high = table[:, knots(-1.0, 0.0, 1.0)].T
        units = np.where(high > low, 0.5 * (high - low), widths)
        shapes = (table - middle[:, None]) / units[:, None]
        for cells in (each.cells for each in self._atomic.values() if each.cells.nominal):
            shapes[cells.axis] = _of_categories(table[cells.axis])
        # Rounding keeps the last digits, which depend on the units, out of the study.
        return AxisWarp(np.round(shapes, 8)).only(np.arange(self.dimension))

    @cached_property
    def _quantiles(self) -> AxisWarp:
        spaces = (InputSpace(self.marginals[index]) for index in self.random)
        return AxisWarp(np.array([each.to_physical(AXIS_GRID[:, None])[:, 0] for each in spaces]))

    def _repeatable_scores(self, points: Array) -> Array:
        """A kriging knows a call by its coordinates, whatever the batch that it came in."""
        return np.round(self.scores(points), 12)

    def _without_blur(self, physical: Array, blur: float) -> Array:
        """A count that a rounding leaves short of its number would be cut to the one before."""
        for index in self._counts:
            own, whole = physical[:, index], np.rint(physical[:, index])
            physical[:, index] = np.where(abs(own - whole) <= blur * (abs(whole) + 1.0), whole, own)
        return physical

    def _may_be_whole(self) -> bool:
        return True

    def _blocks(self) -> list[Block]:
        return dependent_blocks(self.distribution, self._varying.tolist(), self.names)

    def _tie(self, block: Block) -> Tie:
        return block.tie(np.searchsorted(self._varying, block.inputs), self._atomic)

    def _untied(self, physical: Array) -> Array:
        points = self._map.to_standard(physical[:, self._varying])
        for index, each in self._atomic.items():
            points[:, each.cells.axis] = each.to_standard(physical[:, index])
        return self.within_reach(points)


def _of_categories(line: Array) -> Array:
    """Their values, which may be sizes and not labels. Between two, the axis is as good."""
    if len(np.unique(line)) <= 2:
        return AXIS_GRID
    masses = softmax(-0.5 * AXIS_GRID**2)
    centred = line - masses @ line
    return np.array(centred / np.sqrt(masses @ centred**2))


def reliability_index(probability: float) -> float:
    return float(-ndtri(probability))


def constant_value(marginal: ot.Distribution) -> float:
    """NaN for an input that varies."""
    is_constant = marginal.isDiscrete() and marginal.getSupport().getSize() == 1
    return float(marginal.getSupport()[0, 0]) if is_constant else np.nan
