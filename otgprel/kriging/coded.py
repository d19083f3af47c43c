"""A formula of a solver that writes a code in some regions: there it is the code that it gets."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from otgprel.arrays import Array
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.cokriging import coarse_part
from otgprel.kriging.composed import ComposedKriging, Passage
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.observations import Observations
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import Node
from otgprel.kriging.warps import OutputWarp


@dataclass(frozen=True)
class CodedKriging(ComposedKriging):
    """Whether a code fails may depend on the inputs that only the formula sees.

    So the margin is a small system: of the values' margin, and for each code, of its own margin
    and of its region's classifier.
    """

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self._system.predict(points)

    def quantile(self, points: Array, scores: Array | float) -> Array:
        return self._system.quantile(points, scores)

    def covariance(self, left: Array, right: Array) -> Array:
        part = coarse_part(self._system) if self.coarse_only else None
        return (part or self._system).covariance(left, right)

    def signal(self, points: Array) -> Array:
        return self._system.signal(points)

    def surprises(self, seen: Observations) -> Array:
        return self.without_codes().surprises(seen)

    def margin(self, points: Array, scores: Array | float) -> Array:
        """A border errs towards the lower margin as the margins err downwards."""
        margins = self.without_codes().margin(points, scores)
        for region, at_code in self._codes:
            own = at_code.margin(points, scores)
            is_inside = region.quantile(points, np.sign(margins - own) * scores) <= 0.0
            margins = np.where(is_inside, own, margins)
        return margins

    def values(self, points: Array, with_steps: bool) -> tuple[Array, Array]:
        means, stds = super().values(points, with_steps)
        for region, at_code in self._codes:
            if (inside := region.quantile(points, 0.0) <= 0.0).any():
                means[inside], stds[inside] = at_code.values(points[inside], with_steps)
        return means, stds

    def without_codes(self) -> ComposedKriging:
        return ComposedKriging(**{each.name: getattr(self, each.name) for each in fields(self)})

    @cached_property
    def _codes(self) -> list[tuple[Classifier, ComposedKriging]]:
        passage, plain = self.passage, self.without_codes()
        return [
            (replace(code.region, sight=passage.sight), replace(plain, passage=own))
            for code, own in zip(passage.outputs.codes, passage.at_codes, strict=True)
        ]

    @cached_property
    def _system(self) -> Surrogate:
        """The border is not in doubt where both sides of it have one verdict."""
        parts: list[Kriging] = [self.without_codes()]
        node: Node = 0
        for region, at_code in self._codes:
            inside, outside, code = range(len(parts), len(parts) + 3)
            parts += [region, region.complement(), at_code]
            not_spared: Node = "all", (node, ("any", (outside, code)))
            node = "any", (not_spared, ("all", (inside, code)))
        return Surrogate(tuple(parts), node)


def composed(
    passage: Passage, component: int, origin: float, unit: float, is_strict: bool
) -> ComposedKriging:
    kind = CodedKriging if passage.outputs.codes else ComposedKriging
    leader, reading = passage.outputs.leaders[0], (component, origin, unit, is_strict)
    given = leader.process, None, OutputWarp(), *reading
    return kind(*given, passage=passage, of_values=leader.of_values)
