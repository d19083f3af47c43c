"""A curve of probabilities with their errors, as data; and the surrogate at any of its values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from otgprel.arrays import Array, Mask
from otgprel.criteria.errors import interval
from otgprel.events.held import HeldSpace
from otgprel.events.problem import Problem
from otgprel.kriging.surrogate import Surrogate

OUT_OF_REACH = 1e-12


@dataclass(frozen=True)
class Curve:
    """One entry a value of the `grid`, in the user's order.

    A point that is out of reach has a probability of zero and a positive upper `bound`. Each row
    of `unexamined` is as in `Findings`. `rising` is 1 or -1 if the curve must be monotone, and
    `origin` is then the output at which the surrogate is zero.
    """

    name: str
    grid: Array
    probabilities: Array
    variances: Array
    bounds: Array
    unexamined: Array
    rising: float = 0.0
    origin: float = 0.0

    @property
    def reached(self) -> Mask:
        return self.bounds == 0.0

    @property
    def variations(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.reached, np.sqrt(self.variances) / self.probabilities, np.inf)

    def intervals(self, level: float = 0.95) -> tuple[Array, Array]:
        pairs = zip(self.probabilities.tolist(), self.variances.tolist(), strict=True)
        low, high = np.transpose([interval(*pair, level) for pair in pairs])
        low = np.maximum(low - self.unexamined[:, 0], 0.0)
        high = np.minimum(high + self.unexamined[:, 1] + self.bounds, 1.0)
        if self.rising:  # each end is moved outwards, until it is monotone too
            order = np.argsort(self.rising * self.grid, kind="stable")
            capped = np.minimum.accumulate(high[order][::-1])[::-1]
            high[order] = np.maximum.accumulate(np.where(self.reached[order], high[order], capped))
            low[order] = np.minimum.accumulate(low[order][::-1])[::-1]
        return low, high

    def monotone(self) -> Curve:
        """Each point has its own population, whose noise could make close ones cross."""
        order = np.argsort(self.rising * self.grid, kind="stable")
        order, probabilities = order[self.probabilities[order] > 0.0], self.probabilities.copy()
        if self.rising and len(order):
            probabilities[order] = np.exp(isotonic_regression(np.log(probabilities[order])).x)
        return replace(self, probabilities=probabilities)

    def surrogate_at(
        self, value: float, surrogate: Surrogate, problem: Problem, scale: float
    ) -> Surrogate:
        if isinstance(problem.space, HeldSpace):
            return surrogate.within(problem.space.cell_at(value))
        return surrogate.lowered(self.rising * (value - self.origin) / scale)
