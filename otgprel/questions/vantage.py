"""The standard space over which a question integrates, and its place among the calls."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, Mask, squared_norms
from otgprel.designs.laws import HALF_SPAN, Laws
from otgprel.events.inputs import reliability_index
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.warps import AxisWarp
from otgprel.responses.responses import Responses
from otgprel.sampling.designs import usual_points

SAME_DESIGN = 1 / 6  # of the bounds


class Vantage:
    """That of the calls themselves. The solver's inputs vary along the rows of `basis`."""

    def __init__(self, responses: Responses) -> None:
        self._problem, self._design = responses.problem, responses.design
        self.dimension, self.basis = self._design.dimension, self._design.sight.basis

    def searched_space(self) -> tuple[Array, AxisWarp | None]:
        """The directions along which a mode could hide; and their inputs."""
        basis, axes = self._problem.searched_directions, self._problem.sight.physical_axes
        return basis, axes and axes.only(np.arange(len(basis)))

    def seen(self, calls: Array) -> Array:
        return calls

    def asked(self, points: Array) -> Array:
        """The calls that stand for these points."""
        return self._design.space.admissible(points)

    def covered(self, calls: Array) -> Array:
        """The points that these calls have tried."""
        return calls

    def of(self, surrogate: Surrogate) -> Surrogate:
        """Over this space, where the calls under way are seen too."""
        pending = self._design.pending
        seen = self.seen(pending) if len(pending) else None
        return replace(surrogate, transport=self.asked, pending=seen)

    def squares(self, calls: Array) -> Array:
        """The squared distances of the solver's inputs from their medians."""
        return squared_norms(self._design.sight(calls))

    def are_usual(self, calls: Array) -> Mask:
        """Whether each lies where a small peak would hold much probability."""
        return self.squares(calls) < 2 * len(self.basis) + 3

    def are_telling(self, calls: Array, probability: float) -> Mask:
        """Whether a failure at each would draw calls: one far beyond the known would not."""
        index = reliability_index(min(max(probability, 1e-17), 0.5))
        return self.squares(calls) < 2 * len(self.basis) + max(index**2, 3)

    def usual_calls(self, count: int, rng: np.random.Generator) -> Array:
        return self.asked(usual_points(self.covered(self._design.occupied), count, rng))


class DesignVantage(Vantage):
    """That of the inputs' law at one design."""

    def __init__(self, responses: Responses, laws: Laws, design: Array) -> None:
        self._design, self._laws, self._at = responses.design, laws, design
        sight, self.dimension = responses.design.sight, laws.dimension
        inputs, self._transport = sight.space.random[sight.axes], laws.transport(design)
        self.basis = np.eye(laws.dimension)[np.isin(laws.scattered, inputs)]
        self._constant_axes = sight.axes[~np.isin(inputs, laws.scattered)]

    def searched_space(self) -> tuple[Array, None]:
        return self.basis, None

    def seen(self, calls: Array) -> Array:
        return self._laws.seen_from(self._at, calls)

    def asked(self, points: Array) -> Array:
        return self._transport(points)

    def covered(self, calls: Array) -> Array:
        """Its centre, and those at about this design: a mode may be out of reach at another."""
        points, is_here = self._placed(calls)
        return np.vstack([np.zeros(self.dimension), points[is_here]])

    def squares(self, calls: Array) -> Array:
        points, is_here = self._placed(calls)
        return np.where(is_here, squared_norms(points @ self.basis.T), np.inf)

    def are_telling(self, calls: Array, probability: float) -> Mask:
        """An event that fails at any design is followed from there."""
        return np.ones(len(calls), bool)

    def _placed(self, calls: Array) -> tuple[Array, Mask]:
        """As seen; and whether the constants that the solver had are near this design's."""
        gaps = (calls - self.asked(np.zeros((1, self.dimension))))[:, self._constant_axes]
        return self.seen(calls), np.abs(gaps).max(axis=1, initial=0.0) < SAME_DESIGN * 2 * HALF_SPAN
