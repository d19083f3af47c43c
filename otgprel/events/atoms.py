"""Inputs that take some values with a positive probability: counts, categories and atoms."""

from __future__ import annotations

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otgprel.arrays import Array
from otgprel.kriging.cells import Cells

_MOST_CATEGORIES, _MOST_ORDERED_CATEGORIES = 20, 6  # a longer list of values is taken as a scale
# OpenTURNS has two names for a law given as a list, according to its version.
_LISTS = tuple(
    getattr(ot, name)
    for name in ("UserDefined", "FiniteDiscreteDistribution")
    if isinstance(getattr(ot, name, None), type)
)


class AtomicInput:
    """The map between one such input and a standard normal variable.

    Categories are laid out from the likeliest to the rarest, so that a rare one is a tail of the
    standard variable, where samplers look, and not a thin slice. An input that depends on others
    `is_ordered`.
    """

    def __init__(self, name: str, marginal: ot.Distribution, axis: int, is_ordered: bool) -> None:
        self._marginal = marginal
        values = np.unique(_possible_atoms(marginal))
        masses = np.array([_mass(marginal, value) for value in values])
        if not np.any(masses > 0.0):
            raise ValueError(f"input '{name}' is not continuous, and its atoms cannot be found")
        values, masses = values[masses > 0.0], masses[masses > 0.0]
        listed = isinstance(ot.Distribution(marginal).getImplementation(), _LISTS)
        nominal = marginal.isDiscrete() and len(values) <= (_MOST_CATEGORIES if listed else 2)
        if is_ordered:
            nominal = nominal and len(values) <= _MOST_ORDERED_CATEGORIES
        elif nominal:
            order = np.argsort(-masses, kind="stable")
            values, masses = values[order], masses[order]
        if marginal.isDiscrete():  # summed from each end, so that both tails keep their digits
            below, above = (
                np.r_[0.0, masses[:-1].cumsum()],
                np.r_[masses[:0:-1].cumsum()[::-1], 0.0],
            )
        else:
            above = np.array([marginal.computeComplementaryCDF(value) for value in values])
            below = np.maximum(1.0 - above - masses, 0.0)
            below[below < 1e-14] = 0.0
        edges = [
            score(below + share * masses, above + (1.0 - share) * masses) for share in (0, 1, 0.5)
        ]
        if marginal.isDiscrete():
            edges[0][1:] = edges[1][:-1]  # no rounding leaves a gap
        self._values, self.cells = values, Cells(axis, edges[0], edges[1], edges[2], nominal)

    def to_physical(self, scores: Array) -> Array:
        cell = self.cells.holding(scores)
        physical = self._values[cell]
        physical[cell < 0] = [
            self._marginal.computeScalarQuantile(float(ndtr(-abs(score))), bool(score > 0.0))
            for score in scores[cell < 0]
        ]
        return physical

    def to_standard(self, physical: Array) -> Array:
        """A value between those of a discrete input is taken for the nearest."""
        nearest, is_atom = self._nearest(physical)
        scores, law = self.cells.middles[nearest], self._marginal
        if not law.isDiscrete() and not is_atom.all():
            others = ot.Sample(physical[~is_atom, None])
            scores[~is_atom] = score(
                np.ravel(law.computeCDF(others)), np.ravel(law.computeComplementaryCDF(others))
            )
        return scores

    def foreign(self, physical: Array) -> Array:
        return ~self._nearest(physical)[1] & self._marginal.isDiscrete()

    def _nearest(self, physical: Array) -> tuple[Array, Array]:
        order = np.argsort(self._values)
        ordered = self._values[order]
        nearest = order[np.searchsorted(0.5 * (ordered[1:] + ordered[:-1]), physical)]
        return nearest, np.isclose(
            physical, self._values[nearest], 1e-4 * self._marginal.isDiscrete(), 0.0
        )


def _possible_atoms(law: ot.Distribution) -> list[float]:
    if law.isDiscrete():
        return list(np.ravel(law.getSupport()))
    inner = ot.Distribution(law).getImplementation()
    parts = [inner.getDistribution()] if isinstance(inner, ot.TruncatedDistribution) else []
    if isinstance(inner, ot.Mixture):
        parts = inner.getDistributionCollection()
    return [value for part in parts for value in _possible_atoms(part)]


def _mass(marginal: ot.Distribution, value: float) -> float:
    if marginal.isDiscrete():
        return float(marginal.computePDF(value))
    step = 1e-9 * max(abs(value), float(marginal.getStandardDeviation()[0]))
    return float(marginal.computeCDF(value) - marginal.computeCDF(value - step))


def score(below: Array, above: Array) -> Array:
    return np.where(below < above, ndtri(below), -ndtri(above))
