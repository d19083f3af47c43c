"""The joint posterior of a solver's outputs, as the few steps that a formula is tried on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array, Indices, squared_distances
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.groups import Group, PiecewiseGroup, restricted, with_pieces
from otgprel.kriging.rounding import Rounding

_STEPS = (0.4, 1.0, 1.6, 2.4)  # deviations


class Code(NamedTuple):
    """Where the `region` is negative the solver writes these `outputs`; NaN stands for a value."""

    region: Classifier
    outputs: Array


@dataclass(frozen=True)
class Outputs:
    """The posterior of a solver's `used` outputs, as margins from `origins` over signed `scales`.

    They keep within the two rows of `ends`. Each row of `directions` is one independent part of
    their standardised errors, and each group has its share of `influence` on the formula. The
    `foremost` output has most.
    """

    groups: tuple[Group, ...]
    origins: Array
    scales: Array
    ends: Array
    directions: Array
    influence: Array
    foremost: int
    used: Indices
    codes: tuple[Code, ...] = ()
    roundings: dict[int, Rounding] = field(default_factory=dict)  # of outputs with their signs

    def at_code(self, code: Code) -> Outputs:
        return replace(self, ends=np.where(np.isnan(code.outputs), self.ends, code.outputs))

    @property
    def leaders(self) -> list[Kriging]:
        """That of the foremost output comes first."""
        groups = sorted(self.groups, key=lambda group: self.foremost not in group.columns)
        return [group.leader for group in groups]

    @property
    def steps(self) -> tuple[float, ...]:
        """A piece, a border or a rounding acts only from some step on. Without them one will do."""
        has_pieces = any(isinstance(group, PiecewiseGroup) for group in self.groups)
        return _STEPS if has_pieces or self.roundings else _STEPS[-1:]

    def moved(self, points: Array, with_steps: bool) -> Iterator[Array]:
        """The means; then, for each of the steps and each direction, one up and one down."""
        quantiles = [group.shifted(points, with_steps) for group in self.groups]
        steps = [
            side * step * each
            for step in (self.steps if with_steps else ())
            for each in self.directions
            for side in (1, -1)
        ]
        warped = np.empty((len(points), len(self.scales)))
        for scores in [np.zeros(len(self.scales)), *steps]:
            for group, quantile in zip(self.groups, quantiles, strict=True):
                warped[:, group.columns] = quantile(scores[group.columns])
            yield self._physical(warped)

    def nearest(self, points: Array) -> Array:
        """Those of the nearest run."""
        values = np.empty((len(points), len(self.scales)))
        for group in self.groups:
            gaps = squared_distances(group.leader.coordinates(points), group.leader.process.points)
            values[:, group.columns] = group.values[gaps.argmin(axis=1)]
        return self._physical(values)

    def left_out(self, scores: Array) -> Array:
        """The foremost output at the runs; then as the others predict it, at a column of scores."""
        (group,), own = restricted(self.groups, np.array([self.foremost])), self.foremost
        values, error, deviation = (each[:, 0] for each in (group.values, *group.leave_one_out()))
        warped = np.vstack(
            [values, values - error + np.sign(self.scales[own]) * scores * deviation]
        )
        return self.origins[own] + self.scales[own] * group.warps.inverse(warped)

    def correlation(self, left: Array, right: Array, coarse_only: bool) -> Array:
        total = np.zeros((len(left), len(right)))
        for leader, share in zip(self._models, self.influence, strict=True):
            part = leader.of_coarse() if coarse_only else leader
            if part is not None and share:
                deviations = np.outer(leader.predict(left)[1], leader.predict(right)[1])
                total += share * np.clip(part.covariance(left, right) / deviations, -1.0, 1.0)
        return total

    def signal(self, points: Array) -> Array:
        return self.influence @ np.array([model.signal(points) for model in self._models])

    def with_pieces(self, column: int, pieces: Kriging, unit: float) -> Outputs:
        """One output is predicted by these `pieces`, which were fitted in that unit."""
        shares = np.empty(len(self.scales))
        for group, share in zip(self.groups, self.influence, strict=True):
            shares[group.columns] = share / len(group.columns)
        groups = with_pieces(self.groups, column, pieces, unit / abs(self.scales[column]))
        influence = np.array([shares[group.columns].sum() for group in groups])
        return replace(self, groups=groups, influence=influence)

    @cached_property
    def _models(self) -> list[Kriging]:
        """Which piece decides depends on the level. That which matters is the later calls'."""
        levels = [np.median(each.values[len(each.values) // 2 :], axis=0) for each in self.groups]
        pairs = zip(self.groups, levels, strict=True)
        return [group.model_at(level) for group, level in pairs]

    def _physical(self, warped: Array) -> Array:
        margins = np.empty(warped.shape)
        for group in self.groups:
            margins[:, group.columns] = group.warps.inverse(warped[:, group.columns])
        own, signs = self.origins + self.scales * margins, np.sign(self.scales)
        for at, rounding in self.roundings.items():
            own[:, at] = signs[at] * rounding.rounded(signs[at] * own[:, at])
        outputs = np.zeros((len(warped), self.used.max() + 1))
        outputs[:, self.used] = np.clip(own, *self.ends)
        return outputs
