"""The failure of some values, beside that of a code, of crashes or of a union's other members.

Any of these ends the search for a first failure, and draws the calls to its own border, where they
tell little of those values.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, Mask
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import Node, combined, members, without
from otgprel.plans.search import PATIENCE, climb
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
    """Looks for a failing value where none has come, for as long as its calls come nearer.

    That is in the whole event while only regions fail, and in each doubtful member of a union.
    """

    def __init__(self, study: Study) -> None:
        self._study, self._steps, self._vain_calls = study, 0, 0
        self._lowest: dict[Node, float] = {}

    def points(self, count: int, negligible: float = 0.0) -> Array:
        """In turn among the usual inputs, for a peak, and up a slope that is not `negligible`."""
        study, design, responses = self._study, self._study.design, self._study.responses
        if not (sought := self._sought()):
            return design.points[:0]
        for node in sought:
            margins = combined(node, responses.margins / responses.scales)
            lowest = margins[margins > 0.0].min(initial=np.inf)
            if lowest < 0.9 * self._lowest.get(node, np.inf):
                self._vain_calls, self._lowest[node] = 0, lowest
        if self._vain_calls >= PATIENCE * study.rules.effort:
            return design.points[:0]
        self._steps += 1
        surrogate = list(sought.values())[self._steps // 2 % len(sought)]
        if self._steps % 2 or not len(points := climb(study, surrogate, negligible)[:count]):
            points = design.plausible(usual_points(design.occupied, count, study.rng))
        self._vain_calls += len(points)
        return points

    def _sought(self) -> dict[Node, Surrogate]:
        """By node of the event's logic, the surrogates that fail at no call."""
        study, tree = self._study, self._study.responses.problem.tree
        found, calls = dict[Node, Surrogate](), study.design.points
        if (whole := self._of_values()) and whole.quantile(calls, 0.0).min() > 0.0:
            found[tree] = whole
        for member in () if isinstance(tree, int) or tree[0] == "all" else tree[1]:
            if _is_safe_but_doubtful(own := replace(study.fit(), tree=member), calls):
                found[member] = own
        return found

    def _of_values(self) -> Surrogate | None:
        """The surrogate without its regions of failure, if it has both these and values."""
        whole, readings = self._study.fit(), [part.reading for part in self._study.responses.parts]
        regions = [at for at, part in enumerate(whole.components) if isinstance(part, Classifier)]
        tree = without(whole.tree, regions)
        is_scarce = any(each and each.is_scarce for each in readings)
        return None if tree == whole.tree or is_scarce else replace(whole, tree=tree)


def _is_safe_but_doubtful(surrogate: Surrogate, calls: Array) -> bool:
    """Whether no call fails, yet left-out ones show more than a slope, as a peak's flank would."""
    if (least_margin := surrogate.quantile(calls, 0.0).min()) <= 0.0:
        return False
    errors = [surrogate.components[at].leave_one_out()[0] for at in members(surrogate.tree)]
    return bool(np.abs(np.concatenate(errors)).max() > 0.05 * least_margin)
