"""A solver's outputs as margins, where a formula leaves them no threshold of their own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array, Mask
from otgprel.kriging.outputs import Outputs
from otgprel.responses.reading import bounds_among, in_lower_tail


class Frames(NamedTuple):
    """Each margin is from a value that few calls pass, and falls towards failure.

    So a plateau, a code and the worst of several responses are read as those of any margin are.
    A frame is `settled` once its output has varied.
    """

    origins: Array
    signs: Array
    scales: Array
    settled: Mask

    @staticmethod
    def unsettled(count: int) -> Frames:
        return Frames(np.full(count, np.nan), np.ones(count), np.ones(count), np.zeros(count, bool))

    def margins(self, outputs: Array) -> Array:
        return self.signs * (outputs - self.origins)

    def differ_from(self, other: Frames) -> Mask:
        return np.asarray((self.origins != other.origins) | (self.signs != other.signs))

    def updated(self, outputs: Array, influence: Array, coarse: Outputs | None) -> Frames:
        """A negative `influence` turns a margin over. A coarse model's frames are taken instead."""
        if self.settled.all() and not coarse:
            return self
        values, origins, signs = bounds_among(outputs)[0], self.origins.copy(), self.signs.copy()
        if coarse:
            origins, signs = coarse.origins, np.sign(coarse.scales)
        for at in [] if coarse else np.flatnonzero(~self.settled).tolist():
            signs[at] = -1.0 if influence[at] < 0.0 else 1.0
            origins[at] = signs[at] * in_lower_tail(signs[at] * values[:, at])
        new = Frames(origins, signs, self.scales, np.ptp(values, axis=0) > 0.0)
        spreads = np.abs(bounds_among(new.margins(outputs))[0]).mean(axis=0)
        is_rescaled = new.differ_from(self) & (spreads > 0.0)
        return new._replace(scales=np.where(is_rescaled, spreads, self.scales))
