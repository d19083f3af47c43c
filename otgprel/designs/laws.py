"""The inputs' law at each design, and the one space of them all, where a solver is learnt."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr

from otgprel import checks
from otgprel.arrays import Array, squared_distances
from otgprel.designs.domain import Domain
from otgprel.events.continuous import SAFE_TAIL
from otgprel.events.inputs import COUNT, InputSpace, constant_value

HALF_SPAN = 3.0  # of an input's range over all designs, along its axis; and of its own scatter


class Laws:
    """An input whose law is the same at all designs keeps it in the `cover`.

    Any other is `moving`, and has a normal law over its range, or if positive a lognormal one.
    The standard space of a design has an axis for each input that is `scattered` at any.
    """

    def __init__(self, inputs: Any, domain: Domain, dimension: int) -> None:
        if not callable(inputs):
            raise TypeError(
                f"inputs must be a callable from a design to a distribution, not {inputs!r}"
            )
        self.inputs, self._domain, self._size = inputs, domain, dimension
        laws = list(map(self.at, domain.spread))
        tables = [[law.getMarginal(index) for law in laws] for index in range(dimension)]
        kinds = [list({_mark(each): each for each in table}.values()) for table in tables]
        self.moving = np.flatnonzero([len(each) > 1 for each in kinds])
        self.scattered = np.flatnonzero(
            [np.isnan(list(map(constant_value, each))).any() for each in kinds]
        )
        if not len(self.scattered):
            raise ValueError("every input is constant: use one of OpenTURNS's optimisers")
        covers = [_Cover.of(each) if len(each) > 1 else None for each in kinds]
        self._covers = [each for each in covers if each]
        pairs = zip(covers, kinds, strict=True)
        marginals = [ot.Distribution(own.law() if own else each[0]) for own, each in pairs]
        for index in self.moving:
            if all(law.isIntegral() for law in kinds[index]):
                marginals[index].setName(COUNT)
        self.cover = ot.JointDistribution(marginals)
        self.cover.setDescription(laws[0].getDescription())

    @property
    def dimension(self) -> int:
        return len(self.scattered)

    @cached_property
    def space(self) -> InputSpace:
        return InputSpace(self.cover)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "space"}

    def at(self, design: Array) -> ot.Distribution:
        try:
            law = self.inputs(ot.Point(design.tolist()))
            checks.distribution(law, self._size)
        except Exception as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(
                f"`inputs` fails at the design {self._domain.label(design)}: {error}"
            ) from error
        return ot.Distribution(law)

    def transport(self, design: Array) -> Callable[[Array], Array]:
        """From the standard space of this design to that of the cover."""
        law = self.at(design)
        if law.getDimension() > 1 and not law.hasIndependentCopula():
            own = InputSpace(law)
            axes = np.searchsorted(self.scattered, own.random)
            return lambda points: self.space.to_standard(own.to_physical(points[:, axes]))
        marginals = [law.getMarginal(index) for index in self.moving.tolist()]

        def by_marginals(points: Array) -> Array:
            scores = np.zeros((len(points), self._size))
            scores[:, self.scattered] = points
            for index, marginal, cover in zip(self.moving, marginals, self._covers, strict=True):
                scores[:, index] = cover.scores(_quantiles(marginal, scores[:, index]))
            return scores[:, self.space.random]

        return by_marginals

    def seen_from(self, design: Array, points: Array) -> Array:
        """Points of the cover in the standard space of a design, as if they had its constants."""
        own, found = InputSpace(self.at(design)), np.zeros((len(points), self.dimension))
        found[:, np.searchsorted(self.scattered, own.random)] = own.to_standard(
            self.space.to_physical(points)
        )
        return found

    def plausible(self, points: Array) -> Array:
        """Each point within the usual scatter of the nearest design that keeps to the rules."""
        axes, points = np.searchsorted(self.space.random, self.moving), points.copy()
        low, middle, high = self._pool_scores
        nearest = squared_distances(points[:, axes], middle).argmin(axis=1)
        own = np.clip(points[:, axes], low[nearest], high[nearest])
        points[:, axes] = np.where(self._is_stepped, middle[nearest], own)
        return points

    @property
    def free_axes(self) -> Array:
        """Ones, but for zeros at the cover's inputs that cannot take every value."""
        return 1.0 - np.isin(self.space.random, self.moving[self._is_stepped])

    @cached_property
    def _is_stepped(self) -> Array:
        law = self.at(self._domain.pool[0])
        return np.array([law.getMarginal(int(index)).isDiscrete() for index in self.moving], bool)

    @cached_property
    def _pool_scores(self) -> Array:
        marks = np.array([-HALF_SPAN, 0.0, HALF_SPAN])
        table = [
            [
                cover.scores(_quantiles(law.getMarginal(int(index)), marks))
                for index, cover in zip(self.moving, self._covers, strict=True)
            ]
            for law in map(self.at, self._domain.pool)
        ]
        return np.reshape(table, (len(table), len(self.moving), 3)).transpose(2, 0, 1)


@dataclass(frozen=True)
class _Cover:
    centre: float
    unit: float
    is_logarithmic: bool

    @staticmethod
    def of(marginals: list[ot.Distribution]) -> _Cover:
        marks = np.array([-SAFE_TAIL, -HALF_SPAN, HALF_SPAN])
        table = np.array([_quantiles(each, marks) for each in marginals])
        ends, is_positive = np.array([table[:, 1].min(), table[:, 2].max()]), table.min() > 0.0
        low, high = np.log(ends) if is_positive and ends[1] < 1e3 * ends[0] else ends
        unit = 0.5 * (high - low) / HALF_SPAN or 1.0
        return _Cover(0.5 * (low + high), unit, bool(low != ends[0]))

    def law(self) -> ot.Distribution:
        return (ot.LogNormal if self.is_logarithmic else ot.Normal)(self.centre, self.unit)

    def scores(self, values: Array) -> Array:
        linear = np.log(np.maximum(values, 1e-300)) if self.is_logarithmic else values
        return (linear - self.centre) / self.unit


def _mark(marginal: ot.Distribution) -> tuple[Any, ...]:
    """OpenTURNS cannot tell laws apart that are written in Python, so their quantiles are asked."""
    return str(marginal), *_quantiles(marginal, np.array([-1.5, 0.3, 2.0])).tolist()


def _quantiles(marginal: ot.Distribution, scores: Array) -> Array:
    if marginal.isDiscrete() and not np.isnan(value := constant_value(marginal)):
        return np.full(len(scores), value)
    ranks = ndtr(np.clip(scores, -SAFE_TAIL, SAFE_TAIL))
    return np.asarray(marginal.computeQuantile(ot.Point(ranks)))[:, 0]
