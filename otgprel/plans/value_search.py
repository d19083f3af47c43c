"""The search for the failure of some values, once something else has failed.

A code, crashes, or another output of a union or an envelope end the search for a first failure.
They draw the calls to their own border, where these tell little of the other values.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array, Mask
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import Node, alternatives, combined, members
from otgprel.plans.regions import of_values
from otgprel.plans.search import climb, climb_among_usual
from otgprel.plans.study import Study
from otgprel.questions.doubts import PATIENCE
from otgprel.questions.vantage import Vantage
from otgprel.responses.field import FieldResponse
from otgprel.responses.reading import are_floored
from otgprel.responses.suspects import Suspects, is_rough, may_hide_a_peak


class _Quarry(NamedTuple):
    """A margin that may yet fail, by valid call; and its surrogate."""

    margins: Array
    surrogate: Surrogate


class ValueSearch:
    """It goes on for as long as its calls come nearer to failure, and a little longer."""

    def __init__(self, study: Study) -> None:
        self._study, self._steps, self._vain_calls = study, 0, 0
        self._patience = PATIENCE * study.rules.effort
        self._lowest: dict[Hashable, Array] = {}
        self._suspects = {
            index: Suspects(part)
            for index, part in enumerate(study.responses.parts)
            if isinstance(part, FieldResponse)
        }

    def points(self, count: int, probability: float = 0.0) -> Array:
        """In turn among the usual inputs, up a flank there, and up a slope that leads further out.

        A flank is climbed at once, and a slope is left where it adds little to the `probability`.
        """
        study, design, vantage = self._study, self._study.design, self._study.vantage()
        if not (sought := dict(self._sought(probability, vantage))):
            return design.points[:0]
        usual = vantage.are_usual(design.points[design.valid])
        risen = [each for key, each in sought.items() if self._has_risen(key, each.margins, usual)]
        if self._vain_calls >= self._patience:
            return design.points[:0]
        self._steps += 1
        in_turn = risen or list(sought.values())
        surrogate, points = in_turn[self._steps // 4 % len(in_turn)].surrogate, design.points[:0]
        if risen or self._steps % 4 == 2:
            points = climb_among_usual(study, surrogate)[:count]
        elif self._steps % 4 == 0:
            points = climb(study, surrogate, 0.01 * probability)[:count]
        if not len(points):
            points = design.unknown(vantage.usual_calls(count, study.rng))
        self._vain_calls += len(points)
        return points

    def _has_risen(self, key: Hashable, margins: Array, usual: Mask) -> bool:
        """Among the usual inputs. That, or any progress further out, earns a few more calls."""
        margins = np.where(margins > 0.0, margins, np.inf)
        lowest = np.array([margins[usual].min(initial=np.inf), margins.min()])
        if (is_nearer := lowest < 0.9 * self._lowest.setdefault(key, lowest)).any():
            self._lowest[key][is_nearer] = lowest[is_nearer]
            self._vain_calls = min(self._vain_calls, int(2 * self._patience / 3))
        return bool(is_nearer[0])

    def _sought(self, probability: float, vantage: Vantage) -> Iterator[tuple[Hashable, _Quarry]]:
        """The values while only regions fail; and the doubtful outputs that could fail alone."""
        design, responses = self._study.design, self._study.responses
        tree, calls = responses.problem.tree, design.points[design.valid]
        if (whole := of_values(responses)) and whole.quantile(design.points, 0.0).min() > 0.0:
            yield tree, _Quarry(combined(tree, responses.margins / responses.scales), whole)
        matter = vantage.are_telling(calls, probability)
        for node in alternatives(tree):
            if isinstance(node, int) and node in self._suspects:
                yield from self._in_field(node, matter)
            if node != tree or not responses.has_seen_failure():
                yield from self._of_member(node, matter)

    def _of_member(self, node: Node, matter: Mask) -> Iterator[tuple[Hashable, _Quarry]]:
        responses = self._study.responses
        margins = combined(node, responses.margins / responses.scales)
        surrogate, calls = replace(responses.fit(), tree=node), responses.design.points
        least = surrogate.quantile(calls[responses.design.valid][matter], 0.0).min(initial=np.inf)
        rough = filter(is_rough, (surrogate.components[at] for at in members(node)))
        is_doubtful = any(may_hide_a_peak(each.leave_one_out()[0], least) for each in rough)
        if is_doubtful or are_floored(margins[:, None]).any():
            yield node, _Quarry(margins, surrogate)

    def _in_field(self, index: int, matter: Mask) -> Iterator[tuple[Hashable, _Quarry]]:
        design, whole = self._study.design, self._study.fit()
        calls = design.points[design.valid], design.values[design.valid]
        found = self._suspects[index].among(*calls, whole.components[index], matter)
        for column, margins, own in found:
            yield (index, column), _Quarry(margins, replace(whole, components=(own,), tree=0))
