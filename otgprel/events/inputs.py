"""The map between the user's inputs and independent standard normal variables."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import openturns as ot
from scipy.special import betainc, betaincinv, gammaincc, gammainccinv, ndtr, ndtri

from otgprel.arrays import Array, Indices, Mask, squared_norms
from otgprel.events.atoms import AtomicInput
from otgprel.kriging.warps import AXIS_GRID, AxisWarp

_SAFE_TAIL = 8.0  # beyond it a distribution function rounds to one
_FARTHEST = 12.0
_STEP = 1e-3  # in standard space; far out, a smaller one would drown in the rounding of a tail


class InputSpace:
    """The standard space of a distribution: Gaussian always, and without the constant inputs.

    OpenTURNS's own standard space is a Student one for Student copulas. Both are spherical, so
    matching the distributions of the radius maps one to the other and keeps the directions.
    """

    def __init__(self, distribution: ot.Distribution, left_out: int | None = None) -> None:
        self.distribution = distribution
        self.names = list(distribution.getDescription())
        self.marginals = [distribution.getMarginal(i) for i in range(len(self.names))]
        self._constants = np.array(list(map(_constant_value, self.marginals)))
        constant = ~np.isnan(self._constants)
        if left_out is not None:
            constant[left_out], self._constants[left_out] = True, np.nan
        self.random = np.flatnonzero(~constant)
        self.dimension = len(self.random)
        if self.dimension == 0:
            raise ValueError("every input is constant: call the model once instead")
        self._atomic = [
            AtomicInput(self.names[index], self.marginals[index], axis)
            for axis, index in enumerate(self.random)
            if not self.marginals[index].isContinuous()
        ]
        self.cells = tuple(each.cells for each in self._atomic)
        random = distribution.getMarginal(self.random.tolist()) if any(constant) else distribution
        if self._atomic:
            random = self._with_normal_stand_ins(random)
        random, self._order = _in_natural_order(random)
        self._forward, self._backward = _transformations(random)
        self._freedom = _student_freedom(random)

    def to_physical(self, points: Array) -> Array:
        physical = np.tile(self._constants, (len(points), 1))
        if len(points):
            random = self._transform_back(points)
            overflown = ~np.isfinite(random).all(axis=1)
            if overflown.any():
                shrink = _SAFE_TAIL / np.sqrt(squared_norms(points[overflown]))
                random[overflown] = self._transform_back(points[overflown] * shrink[:, None])
            physical[:, self.random[self._order]] = random
        for each in self._atomic:
            physical[:, self.random[each.cells.axis]] = each.to_physical(points[:, each.cells.axis])
        return physical

    def to_standard(self, physical: Array) -> Array:
        """The inverse of `to_physical`; a bound of a bounded input maps to the far tail."""
        if not len(physical):
            return np.empty((0, self.dimension))
        points = np.array(
            self._forward(np.ascontiguousarray(physical[:, self.random[self._order]]))
        )
        points[:, self._order] = points.copy()
        if self._freedom is not None:
            squares = np.maximum(squared_norms(points), 1e-300)
            ratio = self._freedom / (self._freedom + squares)
            tail = np.maximum(betainc(self._freedom / 2, len(self._order) / 2, ratio), 1e-300)
            points *= np.sqrt(2.0 * gammainccinv(len(self._order) / 2, tail) / squares)[:, None]
        for each in self._atomic:
            points[:, each.cells.axis] = each.to_standard(physical[:, self.random[each.cells.axis]])
        return self.within_reach(points)

    def jacobian(self, point: Array) -> Array:
        """One row a physical input, and one column an axis: NaN for that of a discrete input."""
        steps = _STEP * np.eye(self.dimension)
        jacobian = (self.to_physical(point + steps) - self.to_physical(point - steps)).T / (
            2 * _STEP
        )
        jacobian[:, [cells.axis for cells in self.cells]] = np.nan
        return jacobian

    def admissible(self, points: Array) -> Array:
        """The nearest points at which the model may be called."""
        return points

    @staticmethod
    def within_reach(points: Array) -> Array:
        points = np.nan_to_num(points)
        return np.where(np.abs(points) > _FARTHEST, np.copysign(_SAFE_TAIL, points), points)

    def misplaced(self, physical: Array, points: Array) -> Mask:
        """Where the standard points are not those of the physical ones.

        These lie too far out, or come from a study in which an input took other values.
        """
        far = np.abs(points).max(axis=1, initial=0.0) > _SAFE_TAIL - 1.0
        if far.any():
            gaps = np.abs(self.to_physical(points[far]) - physical[far]) / self.widths()
            far[far] = gaps.max(axis=1) > 0.1
        return far | self.foreign(physical).any(axis=1)

    def is_bounded(self) -> bool:
        support = self.distribution.getRange()
        return all(support.getFiniteLowerBound()) and all(support.getFiniteUpperBound())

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
        for each in self._atomic:
            index = self.random[each.cells.axis]
            foreign[:, index] |= each.foreign(physical[:, index])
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
        shapes, grid = [], AXIS_GRID
        nominal = [cells.axis for cells in self.cells if cells.nominal]
        for axis, index in enumerate(self.random):
            if axis in nominal:
                shapes.append(grid)
                continue
            line = InputSpace(self.marginals[index]).to_physical(np.r_[-1, 0, 1, grid][:, None])
            low, middle, high = line[:3, 0]
            shapes.append((line[3:, 0] - middle) / (0.5 * (high - low) or self.widths()[index]))
        # Rounding keeps the last digits, which depend on the units, out of the study.
        table = np.round(shapes, 8)
        return None if np.allclose(table, grid, atol=1e-2) else AxisWarp(table)

    def _with_normal_stand_ins(self, random: ot.Distribution) -> ot.Distribution:
        """OpenTURNS transforms the continuous inputs, and passes the others through."""
        if self.dimension > 1 and not random.hasIndependentCopula():
            name = self.names[self.random[self.cells[0].axis]]
            raise ValueError(
                f"input '{name}' is not continuous, so all the inputs must be independent: "
                "run one study for each of its values, and weigh the probabilities"
            )
        laws = [self.marginals[index] for index in self.random]
        return ot.Distribution(
            ot.JointDistribution([law if law.isContinuous() else ot.Normal() for law in laws])
        )

    def _transform_back(self, points: Array) -> Array:
        if self._freedom is not None:
            squares = np.maximum(squared_norms(points), 1e-300)
            tail = np.maximum(gammaincc(len(self._order) / 2, squares / 2), 1e-300)
            ratio = betaincinv(self._freedom / 2, len(self._order) / 2, tail)
            points = points * np.sqrt(self._freedom * (1.0 / ratio - 1.0) / squares)[:, None]
        return np.array(self._backward(np.ascontiguousarray(points[:, self._order])))


def reliability_index(probability: float) -> float:
    return float(-ndtri(probability))


def _constant_value(marginal: ot.Distribution) -> float:
    """NaN for an input that varies."""
    is_constant = marginal.isDiscrete() and marginal.getSupport().getSize() == 1
    return float(marginal.getSupport()[0, 0]) if is_constant else np.nan


def _in_natural_order(distribution: ot.Distribution) -> tuple[ot.Distribution, Indices]:
    """A law that was reordered, as it was before; and which input each of its components is.

    OpenTURNS would transform the reordered one by nested quadratures, which never end.
    """
    size = distribution.getDimension()
    inner = ot.Distribution(distribution).getImplementation()
    if size == 1 and isinstance(inner, ot.MarginalDistribution):  # 1.27 cannot transform this
        return inner.getDistribution().getMarginal(inner.getIndices()[0]), np.arange(1)
    copula = (
        inner.getCopula().getImplementation() if isinstance(inner, ot.JointDistribution) else None
    )
    reordered = next(
        (each for each in (inner, copula) if isinstance(each, ot.MarginalDistribution)), None
    )
    if reordered is None or reordered.getDistribution().getDimension() != size:
        return distribution, np.arange(size)
    order = np.argsort(list(reordered.getIndices()))
    if reordered is inner:
        return reordered.getDistribution(), order
    marginals = [distribution.getMarginal(int(index)) for index in order]
    return ot.Distribution(ot.JointDistribution(marginals, reordered.getDistribution())), order


def _transformations(distribution: ot.Distribution) -> tuple[ot.Function, ot.Function]:
    """To OpenTURNS's standard space, and back."""
    copula, size = distribution.getCopula(), distribution.getDimension()
    is_student = repr(distribution).startswith("class=Student ")
    if is_student or not repr(copula).startswith("class=StudentCopula"):
        forward = distribution.getIsoProbabilisticTransformation()
        return forward, distribution.getInverseIsoProbabilisticTransformation()
    # OpenTURNS 1.27 crashes on the transformation of a Student copula: go through a Student.
    freedom, *correlations = copula.getParameter()
    matrix = np.eye(size)
    matrix[np.tril_indices(size, -1)] = correlations
    shape = ot.CorrelationMatrix(matrix + np.tril(matrix, -1).T)
    student = ot.Student(freedom, [0.0] * size, [1.0] * size, shape)
    ours = [distribution.getMarginal(index) for index in range(size)]
    theirs = [student.getMarginal(index) for index in range(size)]
    there = ot.Function(ot.MarginalTransformationEvaluation(ours, theirs))
    back = ot.Function(ot.MarginalTransformationEvaluation(theirs, ours))
    return (
        ot.ComposedFunction(student.getIsoProbabilisticTransformation(), there),
        ot.ComposedFunction(back, student.getInverseIsoProbabilisticTransformation()),
    )


def _student_freedom(distribution: ot.Distribution) -> float | None:
    standard = distribution.getStandardDistribution()
    family = standard.getImplementation().getClassName()
    if family == "Normal":
        return None
    if family == "Student":
        return float(standard.getParameter()[0])
    raise ValueError(f"the inputs' standard space is a {family} one: only Normal and Student work")
