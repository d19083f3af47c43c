"""OpenTURNS's map between a continuous law and independent standard normal variables."""

from __future__ import annotations

import numpy as np
import openturns as ot
from scipy.special import betainc, betaincinv, gammaincc, gammainccinv

from otgprel.arrays import Array, Indices, squared_norms

SAFE_TAIL = 8.0  # beyond it a distribution function rounds to one


class ContinuousMap:
    """OpenTURNS's own standard space is a Student one for Student copulas.

    Both are spherical, so matching the laws of the radius maps one to the other.
    """

    def __init__(self, law: ot.Distribution) -> None:
        law, self._order = _in_natural_order(ot.Distribution(law))
        self._forward, self._backward = _transformations(law)
        self._freedom = _student_freedom(law)

    def to_physical(self, points: Array) -> Array:
        physical = np.empty_like(points)
        if len(points):
            found = self._transform_back(points)
            if (overflown := ~np.isfinite(found).all(axis=1)).any():
                shrink = SAFE_TAIL / np.sqrt(squared_norms(points[overflown]))
                found[overflown] = self._transform_back(points[overflown] * shrink[:, None])
            physical[:, self._order] = found
        return physical

    def to_standard(self, physical: Array) -> Array:
        points = np.empty_like(physical)
        if len(physical):
            points[:, self._order] = self._forward(np.ascontiguousarray(physical[:, self._order]))
        if self._freedom is not None:
            squares = np.maximum(squared_norms(points), 1e-300)
            ratio = self._freedom / (self._freedom + squares)
            tail = np.maximum(betainc(self._freedom / 2, len(self._order) / 2, ratio), 1e-300)
            points *= np.sqrt(2.0 * gammainccinv(len(self._order) / 2, tail) / squares)[:, None]
        return points

    def _transform_back(self, points: Array) -> Array:
        if self._freedom is not None:
            squares = np.maximum(squared_norms(points), 1e-300)
            tail = np.maximum(gammaincc(len(self._order) / 2, squares / 2), 1e-300)
            ratio = betaincinv(self._freedom / 2, len(self._order) / 2, tail)
            points = points * np.sqrt(self._freedom * (1.0 / ratio - 1.0) / squares)[:, None]
        return self._within_reach(np.ascontiguousarray(points[:, self._order]))

    def _within_reach(self, points: Array) -> Array:
        """Some copulas raise far out in their tails: such a point is drawn in."""
        try:
            return np.array(self._backward(points))
        except TypeError:
            if len(points) > 1:
                return np.vstack([self._within_reach(part) for part in np.array_split(points, 2)])
            if np.abs(points).max() < 3.0:
                raise
            return self._within_reach(0.9 * points)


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
