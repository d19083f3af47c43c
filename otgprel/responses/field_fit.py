"""A field as fitted under one layout, and whether another layout would suit it better."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, Indices, Mask
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.verdicts import NOTABLE_SHARE
from otgprel.responses.followers import Table
from otgprel.responses.layout import Layout
from otgprel.responses.output import Leader, ResponseFit
from otgprel.responses.peaks import NO_POOLS, Pools, choose_pools

ROUGH, UNPREDICTABLE = 0.005, 0.1  # the share of its variance that a model leaves unexplained
_CLEARLY_BETTER = 0.5  # the logarithm of a ratio of losses


def unexplained(kriging: Kriging) -> float:
    """The share of the values' variance that is in their errors, each being left out in turn."""
    errors, _ = kriging.leave_one_out()
    return float(np.mean(errors**2) / max(kriging.regression.values.var(), 1e-300))


@dataclass(frozen=True)
class FieldFit:
    """One kriging a family; the `own` fits of the leaders; and each margin's `owner` among those.

    `governing` has the margin that does at each trial point near failure. The `clipped` margins
    have a plateau or a dead zone.
    """

    layout: Layout
    table: Table
    krigings: list[EnvelopeKriging]
    costs: list[float]
    own: dict[int, ResponseFit]
    owner: Indices
    governing: Indices
    clipped: Mask

    @property
    def likeliest(self) -> EnvelopeKriging:
        return self.krigings[int(np.argmin(self.costs))]

    @property
    def counts(self) -> Indices:
        """By margin, the trial points at which it governs."""
        return np.bincount(self.governing, minlength=len(self.owner))

    def lone_leaders(self) -> list[Leader]:
        """Those that are rough, and govern more often than all their followers."""
        counts, are_rough = self.counts, self.likeliest.unexplained() > ROUGH
        return [
            Leader(index, self.layout.leaders[index], self.own[index])
            for place, index in enumerate(self.own)
            if are_rough[index] and 2 * counts[index] > counts[self.owner == place].sum()
        ]

    def pools(self, is_smooth: Callable[[Array], bool]) -> Pools:
        """Of its peaks; or else one of its clipped margins, as a follower takes bounds badly."""
        margins, are_rough = self._margins, self.likeliest.unexplained() > ROUGH
        pools = choose_pools(margins, are_rough[: self.likeliest.count], is_smooth)
        flat = np.flatnonzero(self.clipped | (np.ptp(margins, axis=0) == 0.0))
        is_needed = not len(pools[0]) and self.clipped.any() and len(flat) > 1
        return (flat, *NO_POOLS[1:]) if is_needed else pools

    def yields_to(self, pooled: FieldFit, bounded: Mask) -> bool:
        """Whether that one predicts left-out calls clearly better. Some give only a bound.

        A pool can hide a mode of failure, so it wins a tie only against unpredictable margins.
        Those may be exact at most calls and lost at the rest, so there the total loss decides.
        """
        least = self._margins.min(axis=1)
        low = np.where(bounded & (least <= 0.0), -np.inf, least)
        high = np.where(bounded & (least > 0.0), np.inf, least)
        other, own = (each.likeliest.left_out_losses(low, high) for each in (pooled, self))
        are_lost = self.likeliest.unexplained()[: self.likeliest.count] > UNPREDICTABLE
        if np.mean((are_lost | self.clipped)[self.governing]) > NOTABLE_SHARE:
            return bool(np.log(other.sum() / own.sum()) < _CLEARLY_BETTER)
        return bool(np.log(other / own)[~bounded].mean() < -_CLEARLY_BETTER)

    @property
    def _margins(self) -> Array:
        """The field's own at the calls, in the units of their limits, in which they compare."""
        kriging = self.likeliest
        return (self.table.values * kriging.scales / kriging.units)[:, : kriging.count]
