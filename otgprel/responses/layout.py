"""One way to model a field: which margins are pooled, and which lead."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otgprel.arrays import Array, Indices, Mask
from otgprel.kriging.verdicts import NOTABLE_SHARE
from otgprel.responses.output import Output
from otgprel.responses.peaks import NO_POOLS, Pools

MOST_LEADERS = 4
ALIKE = 0.9  # a rank correlation over the calls, at which a leader stands for another margin


class Layout:
    """The pools' columns follow the `count` margins. `model` starts that of any column."""

    def __init__(self, count: int, model: Callable[[int], Output]) -> None:
        self._count, self._model, self._led_at = count, model, 0
        self.pools: Pools = NO_POOLS
        self.leaders: dict[int, Output] = {}
        self.coded: dict[int, Indices] = {}  # by leader that has a code, the margins that share it

    @property
    def competing(self) -> Indices:
        """The columns, less the pools' members and the empty pools."""
        idle = [each if len(each) else [at] for at, each in enumerate(self.pools, self._count)]
        return np.setdiff1d(np.arange(self._count + len(self.pools)), np.concatenate(idle))

    @property
    def are_spared(self) -> Mask:
        """By column, whether it has a code."""
        columns = np.arange(self._count + len(self.pools))
        return np.isin(columns, np.concatenate([columns[:0], *self.coded.values()]))

    def least_members(self, margins: Array) -> Indices:
        """By call and pool. An empty pool has the least of all, and takes no part."""
        pools = [members if len(members) else np.arange(self._count) for members in self.pools]
        return np.column_stack([members[margins[:, members].argmin(axis=1)] for members in pools])

    def take(self, pools: Pools) -> None:
        """Each pool leads, as the kernel of one peak does not suit another."""
        self.pools = pools
        competing = self.competing
        self.leaders = {at: each for at, each in self.leaders.items() if at in competing}
        for at, members in enumerate(pools, self._count):
            if len(members):
                self.lead(at)

    def lead(self, index: int) -> None:
        if index not in self.leaders:
            self.leaders[index] = self._model(index)

    def take_codes(self, coded: dict[int, Indices]) -> bool:
        """Give each code one leader, and the rest at least one. Say if the leaders change."""
        self.coded, before = coded, list(self.leaders)
        are_spared = self.are_spared
        self.leaders = {at: self.leaders[at] for at in before if at in coded or not are_spared[at]}
        if len(self.leaders) == len(coded) and not are_spared.all():
            self.lead(int(are_spared.argmin()))
        return list(self.leaders) != before

    def add_leader(self, governing: Indices, ranks: Array) -> bool:
        """Once a call: the margin that governs most among those like no leader, if it is needed.

        It may replace an idle one that has no code.
        """
        leaders, calls = [at for at in self.leaders if at not in self.coded], ranks.shape[1]
        led = np.abs(ranks[governing] @ ranks[leaders].T) > ALIKE
        unled = governing[~(led.any(axis=1) | self.are_spared[governing])]
        if not leaders or self._led_at == calls or len(unled) <= NOTABLE_SHARE * len(governing):
            return False
        follows = np.sum(np.abs(ranks[unled] @ ranks[unled].T) > ALIKE, axis=1)
        idlest = int(led.sum(axis=0).argmin())
        if len(leaders) >= MOST_LEADERS and follows.max() < 2 * led[:, idlest].sum():
            return False
        if len(leaders) >= MOST_LEADERS or not led[:, idlest].any():
            del self.leaders[leaders[idlest]]
        self._led_at = calls
        self.lead(int(unled[follows.argmax()]))
        return True
