"""The answer of a design study, as data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, own_threads
from otgprel.designs.search import FINE, Search, Task, allowing, best_of
from otgprel.findings.findings import Findings

HOPE = 2.0  # deviations
GOVERNING = 0.5  # of the allowed probability


@dataclass(frozen=True)
class Optimum:
    """`value` is the objective's, and `hope` what an optimistic surrogate could make of it.

    `history` has the rows (calls, value, hope). The `task` is None if it could not be stored.
    """

    names: list[str]
    bounds: Array
    design: Array
    value: float
    hope: float
    allowed: Array
    events: Sequence[Findings]
    history: Array
    task: Task | None

    @property
    def governs(self) -> Array:
        return np.array([each.probability for each in self.events]) > GOVERNING * self.allowed

    @property
    def nearest(self) -> Findings:
        """Of the event that has most of its allowed probability."""
        return self.events[
            int(np.argmax([each.probability for each in self.events] / self.allowed))
        ]

    def require_task(self) -> Task:
        if self.task is None:
            raise RuntimeError(
                "this needs the study's surrogate, its cost and its `inputs`, and one of them is "
                "lacking: there were too few calls, or it could not be stored with the result"
            )
        return self.task


@dataclass(frozen=True)
class TradeOff:
    """By probability: the design, and the value between its optimistic and pessimistic ones."""

    probabilities: Array
    designs: Array
    values: Array
    ends: Array


def trade_off(optimum: Optimum, probabilities: Array, seed: int) -> TradeOff:
    """Each is the first event's, and the others keep their ratios to it. No design is NaN."""
    task, rng, rows = optimum.require_task(), np.random.default_rng(seed), []
    task = replace(task, probabilities=optimum.allowed)
    with own_threads():
        for factor in (probabilities / optimum.allowed[0]).tolist():
            mean, *others = (Search(allowing(task, factor), k, rng) for k in (0.0, HOPE, -HOPE))
            best = best_of(mean, mean.solved(optimum.design), 2)
            hoped = best_of(others[0], others[0].solved(best.design), 0)
            found = [
                search.solved(start.design, FINE // 4)
                for search, start in zip((mean, *others), (best, hoped, best), strict=True)
            ]
            costs = [each.cost if each.is_safe else np.inf for each in found]
            design = np.where(found[0].is_safe, found[0].design, np.nan)
            rows.append([costs[0], min(costs), max(costs), *design])
    table = np.array(rows)
    values = task.domain.sign * table[:, :3]
    return TradeOff(probabilities, table[:, 3:], values[:, 0], np.sort(values[:, 1:]))
