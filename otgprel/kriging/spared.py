"""Margins of a field that a safe code replaces in some region, as where a check does not apply."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array, Mask
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.groups import Group, correlation_of


@dataclass(frozen=True)
class SparedGroup(Group):
    """Where the `region` is positive each margin is its code, which the `coded` calls gave.

    The leader knows the other calls only, and `means` and `stds` run on through the region.
    """

    region: Classifier = field(kw_only=True)
    coded: Mask = field(kw_only=True)

    @staticmethod
    def around(plain: Group, region: Classifier, coded: Mask, codes: Array) -> SparedGroup:
        """From the group of the other calls, with one of the `codes` for each of its margins."""
        values = _with_rows(plain.values, coded, plain.warps(codes))
        whole = replace(plain, values=values, errors=_with_rows(plain.errors, coded, 0.0))
        return SparedGroup(**vars(whole), region=region, coded=coded)

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self._decided(points)[:2]

    def quantiles(self, points: Array, scores: Array) -> Array:
        """The border errs towards the lower margin as the margins err downwards."""
        table = super().quantiles(points, scores)
        mean, std = (each[:, None] for each in self.region.predict(points))
        is_inside = mean + np.sign(self._codes - table) * scores[:, None] * std > 0.0
        return np.where(is_inside, self._codes, table)

    def correlation(self, left: Array, right: Array) -> Array:
        first, second = self._by_border(left), self._by_border(right)
        of_values = np.outer(~first, ~second) * super().correlation(left, right)
        return of_values + np.outer(first, second) * correlation_of(self.region, left, right)

    def signal(self, points: Array) -> Array:
        mean, std = self.region.predict(points)
        of_values = super().signal(points) * np.sqrt(ndtr(-mean / std))
        return np.where(self._by_border(points), self.region.signal(points), of_values)

    def spreads(self) -> tuple[Array, Array]:
        spreads, noises = super().spreads()
        return _with_rows(spreads, self.coded, spreads.min()), _with_rows(noises, self.coded, 0.0)

    def kriging(self, column: int) -> Kriging:
        return Group.kriging(replace(self, values=self.values[~self.coded]), column)

    @property
    def _codes(self) -> Array:
        return np.asarray(self.values[self.coded.argmax()])

    def _decided(self, points: Array) -> tuple[Array, Array, Mask]:
        """The means, the deviations, and where they are the border's.

        As in a system, the values decide unless the border is surer to give the code's side.
        """
        means, stds = super().predict(points)
        mean, std = (each[:, None] for each in self.region.predict(points))
        sides = np.where(self._codes > 0.0, 1.0, -1.0)
        by_border = mean / std > sides * means / stds
        return np.where(by_border, sides * mean, means), np.where(by_border, std, stds), by_border

    def _by_border(self, points: Array) -> Mask:
        """Whether it decides for the margin that is likeliest to be passed."""
        means, stds, by_border = self._decided(points)
        return np.asarray(by_border[np.arange(len(points)), np.argmin(means / stds, axis=1)])


def _with_rows(table: Array, added: Mask, row: Array | float) -> Array:
    whole = np.empty((len(added), *table.shape[1:]))
    whole[added], whole[~added] = row, table
    return whole
