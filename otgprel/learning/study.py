"""What a method works with: the calls so far in standard space, and their surrogate."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otgprel.arrays import Array, Mask, squared_norms
from otgprel.criteria.errors import Estimate
from otgprel.kriging.classifier import crash_classifier
from otgprel.kriging.fitting import Kriging, ModelChoice
from otgprel.kriging.likelihood import Hyperparameters
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import Node
from otgprel.kriging.trends import free_coefficients
from otgprel.learning.crashes import checks_owed, flukes
from otgprel.sampling.designs import spread_design

# A method yields the points it wants, is sent their margins, and returns why it has converged.
Steps = Generator[Array, Array, str]
Requests = Generator[Array, Array, None]

FEWEST_VALUES = 3
DESIGN_RADIUS, SEARCH_RADIUS = 4.0, 6.5
_MANTISSA_BITS = 36


class NotConverged(Exception):
    """Ends a method that cannot reach its goal. The message says why, and what to do."""


@dataclass(frozen=True)
class Rules:
    """The user's settings that bear on a method.

    Each of the `families` lists variants of one kriging model. `target` is None if the method's
    own rule decides alone.
    """

    families: Sequence[Sequence[Hyperparameters]]
    block_size: int
    target: float | None
    design_size: int | None
    has_user_design: bool
    policy: str


class Study:
    """The design and its margins, with NaN for failed calls, and the estimates made on the way."""

    def __init__(
        self, dimension: int, components: int, tree: Node, rules: Rules, rng: np.random.Generator
    ) -> None:
        self.dimension, self.tree, self.rules, self.rng = dimension, tree, rules, rng
        self.block_size, self.target = rules.block_size, rules.target
        self.points, self.margins = np.empty((0, dimension)), np.empty((0, components))
        self.calls = 0
        self.history: dict[int, tuple[float, float, float]] = {}
        self.stages: list[tuple[float, float, int]] = []
        self.warnings: list[str] = []
        self._estimate: tuple[int, Estimate] | None = None
        self._fitted: list[tuple[Surrogate, float]] = []
        self._fitted_at = 0
        self._choices = [
            [ModelChoice(family) for _ in range(components)] for family in rules.families
        ]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def valid(self) -> Mask:
        return ~np.isnan(self.margins[:, 0])

    @property
    def estimate(self) -> Estimate | None:
        """The method's estimate, if it rests on all the calls."""
        return self._estimate[1] if self._estimate and self._estimate[0] == len(self) else None

    @cached_property
    def scales(self) -> Array:
        """Each component's mean absolute margin at the first fit: the unit of the surrogates."""
        return np.maximum(np.abs(self.margins[self.valid]).mean(axis=0), 1e-300)

    def add(self, point: Array, margins: Array) -> None:
        if not len(self) or squared_norms(self.points - point).min() > 1e-18:
            self.points = np.vstack([self.points, point])
            self.margins = np.vstack([self.margins, margins])

    def record(self, estimate: Estimate) -> Estimate:
        self._estimate = len(self), estimate
        errors = estimate.sampling_variance, estimate.surrogate_variance
        self.history[self.calls] = (estimate.probability, *errors)
        return estimate

    def start(self, size: int, radius: float = DESIGN_RADIUS) -> Requests:
        """The initial design, of `size` points unless the user has said otherwise."""
        fewest = max(
            FEWEST_VALUES, free_coefficients(self.rules.families[0][0].trend, self.dimension) + 2
        )
        whole_blocks = size + -size % self.block_size  # a block takes as long, full or not
        size = self.rules.design_size or (0 if self.rules.has_user_design else whole_blocks)
        size = max(size, fewest)
        if len(self) < size:
            yield self.spread(size - len(self), radius)
        for shrink in (0.5, 0.25, 0.1):  # solvers mostly crash far from their usual inputs
            if (missing := max(fewest, size // 2) - int(self.valid.sum())) > 0:
                yield shrink * self.spread(missing, radius)
        if self.valid.sum() < FEWEST_VALUES:
            raise NotConverged("nearly all calls failed: mend the model, or narrow the inputs")
        if self.is_constant():
            yield self.spread(max(2 * self.dimension, 8), SEARCH_RADIUS)
        if self.is_constant():
            raise NotConverged(
                "the model is constant over all the calls, so the event looks impossible or "
                "certain. Check that the inputs reach the model, and use an output that varies "
                "as failure nears"
            )

    def spread(self, count: int, radius: float) -> Array:
        return spread_design(self.points, count, radius, self.rng)

    def fit(self) -> Surrogate:
        """The surrogate of all the calls, by the likeliest family of models."""
        return min(self.fit_families(), key=lambda fitted: fitted[1])[0]

    def fit_families(self) -> list[tuple[Surrogate, float]]:
        """One surrogate a family of models, each with minus its log-evidence for a component."""
        if self._fitted_at < len(self):
            points, values = self.points[self.valid], self._scaled_margins().T
            crashes = self._crash_classifier()
            self._fitted, self._fitted_at = [], len(self)
            for choices in self._choices:
                parts = [
                    choice.update(points, row) for choice, row in zip(choices, values, strict=True)
                ]
                cost = float(np.mean([choice.cost for choice in choices]))
                self._fitted.append((self._assemble(parts, crashes), cost))
        return self._fitted

    def checking_crashes(self, steps: Steps) -> Steps:
        """The method's steps and, under the policy "skip", a call beside each lone crash."""
        try:
            points = next(steps)
            while True:
                margins = yield points
                while (
                    self.rules.policy == "skip"
                    and not self.valid.all()
                    and len(checks := checks_owed(self.points, ~self.valid, self.rng))
                ):
                    yield checks
                points = steps.send(margins)
        except StopIteration as end:
            return str(end.value)

    def _crash_classifier(self) -> Kriging | None:
        crashed, kept = ~self.valid, np.ones(len(self), bool)
        if crashed.any() and self.rules.policy == "skip":
            kept = ~flukes(self.points, crashed)
        return crash_classifier(self.points[kept], crashed[kept]) if crashed[kept].any() else None

    def _assemble(self, parts: list[Kriging], crashes: Kriging | None) -> Surrogate:
        if crashes is not None and self.rules.policy == "failure":
            return Surrogate((*parts, crashes), ("any", (self.tree, len(parts))))
        return Surrogate(tuple(parts), self.tree, avoided=crashes)

    def _scaled_margins(self) -> Array:
        """Margins of order one, less the last bits, in which their unit would show."""
        return without_last_bits(self.margins[self.valid] / self.scales)

    def is_constant(self) -> bool:
        crashes_count = self.rules.policy == "failure" and not self.valid.all()
        return not crashes_count and not np.ptp(self.margins[self.valid], axis=0).any()


def without_last_bits(values: Array) -> Array:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissa, _MANTISSA_BITS)), exponent - _MANTISSA_BITS)
