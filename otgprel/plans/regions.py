"""The failure of the values, beside that of a code or of crashes.

Such a region ends the search for a first failure, and draws the calls to its border, where they
tell little of the values.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, Mask
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import combined, without
from otgprel.plans.search import PATIENCE, climb, event_margins
from otgprel.plans.study import Study
from otgprel.sampling.designs import usual_points


def fail_by_a_region(surrogate: Surrogate, points: Array) -> Mask:
    """Whether each point would fail even if all the values were safe."""
    seen = surrogate.snapped(points)
    margins = [
        part.quantile(seen, 0.0) if isinstance(part, Classifier) else np.ones(len(seen))
        for part in surrogate.components
    ]
    return combined(surrogate.tree, np.column_stack(margins)) <= 0.0


class ValueSearch:
    """Looks for a value that fails while only regions do, for as long as its calls come nearer."""

    def __init__(self, study: Study) -> None:
        self._study, self._steps, self._vain_calls, self._lowest = study, 0, 0, np.inf

    def points(self, count: int) -> Array:
        """In turn among the usual inputs, for a peak, and up the slope."""
        study, design = self._study, self._study.design
        of_values, margins = self._of_values(), event_margins(study)
        if not of_values or of_values.quantile(design.points, 0.0).min() <= 0.0:
            return design.points[:0]
        if (lowest := margins[margins > 0.0].min(initial=np.inf)) < 0.9 * self._lowest:
            self._vain_calls, self._lowest = 0, lowest
        if self._vain_calls >= PATIENCE * study.rules.effort:
            return design.points[:0]
        self._steps += 1
        if self._steps % 2 or not len(points := climb(study, of_values)[:count]):
            points = design.plausible(usual_points(design.occupied, count, study.rng))
        self._vain_calls += len(points)
        return points

    def _of_values(self) -> Surrogate | None:
        """The surrogate without its regions of failure, if it has both these and values."""
        whole, readings = self._study.fit(), [part.reading for part in self._study.responses.parts]
        regions = [at for at, part in enumerate(whole.components) if isinstance(part, Classifier)]
        tree = without(whole.tree, regions)
        is_scarce = any(each and each.is_scarce for each in readings)
        return None if tree == whole.tree or is_scarce else replace(whole, tree=tree)
