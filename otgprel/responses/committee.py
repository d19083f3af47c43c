"""The surrogates that the rival models of an event's margins make, and their joint error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np

from otgprel.arrays import Array, Indices
from otgprel.criteria.errors import OUTLOOK_POINTS, Estimate, region_variance
from otgprel.criteria.pointwise import normal_density
from otgprel.kriging.surrogate import Surrogate
from otgprel.responses.panel import Panel, Rival
from otgprel.responses.responses import Responses
from otgprel.sampling.population import Classification, Population, classify

# A kernel takes distant errors to cancel, but a wrong model errs the same way everywhere. That is
# the first share of its variance or, where no rival would show it, the second over the calls.
_SHARED, _SHARED_UNRIVALLED = 0.02, 0.7
_SPENT = 0.004  # what is left of a weight


@dataclass(frozen=True)
class Member:
    weight: float
    surrogate: Surrogate
    has_rival: bool = True


class Committee:
    """Each component of the event has a panel of models, and a member takes one from each.

    One output may suit a model that another refutes, and one's errors say nothing of another's.
    """

    def __init__(
        self, responses: Responses, rng: np.random.Generator, with_pieces: bool = False
    ) -> None:
        self._responses, self._rng, count = responses, rng, len(responses.parts)
        self._panels = [Panel(responses, index, rng, with_pieces) for index in range(count)]
        self._harmless: list[Array] = []
        self._shares = np.full(count, 1.0 / count)  # of the failure
        self._noted: list[Array] = []

    @property
    def is_aided(self) -> bool:
        return any(panel.is_aided for panel in self._panels)

    @property
    def is_tested(self) -> bool:
        """Whether the likeliest member has predicted a few calls before it saw them."""
        passed = sum(panel.record.passed for panel in self._panels)
        return passed >= 1.0 and not (self._owing or self._challenged)

    @property
    def knows_safe_side(self) -> bool:
        """Whether the likeliest member has predicted the last two values far from failure."""
        return all(panel.record.foreseen_afar > 1 for panel in self._panels)

    @property
    def finds_pieces(self) -> bool:
        return any(panel.finds_pieces for panel in self._panels)

    def members(self) -> list[Member]:
        """The members that matter, the likeliest first; then any challenger, with no weight."""
        whole = self._responses.fit()
        harmless = np.min(self._harmless or [np.zeros(len(self._panels))], axis=0).tolist()
        self._harmless, self._noted = [], []
        found = [
            each.rivals(whole, error) for each, error in zip(self._panels, harmless, strict=True)
        ]
        members = [_member(whole, *each) for each in _coupled([rivals for rivals, _ in found])]
        if not (challenged := self._challenged):
            return members
        pairs = zip(self._panels, found, strict=True)
        plainer = [plain if each in challenged else rivals[0] for each, (rivals, plain) in pairs]
        return [*members, _member(whole, 0.0, plainer)]

    def note(self, view: Classification, aim: float) -> None:
        """What one estimate asks of each component. The next calls are judged by the most asked."""
        owners = self._owners(view)
        own = [view.only(owners == index) for index in range(len(self._panels))]
        shares = np.array([each.expected for each in own]) + 1e-300
        self._noted.append(shares / shares.sum())
        self._shares = np.max(self._noted, axis=0)
        self._harmless.append(np.array([each.depth(0.5 * aim) for each in own]))

    def untested(self, view: Classification) -> Classification:
        """The part of a system's view where those components govern that owe tests."""
        owing = self._owing if len(self._panels) > 1 else []
        return view.only(np.isin(self._owners(view), owing))

    def take_challenges(self, most: int) -> int:
        """No more than are owed: among a whole block of them, one often surprises."""
        records = [panel.record for panel in self._challenged]
        count = min(most, max((each.challenges_owed for each in records), default=0))
        for record in records:
            record.challenges_owed -= count
        return count

    def _owners(self, view: Classification) -> Indices:
        """By point, the component that governs. A lone output stands for its regions too."""
        if len(self._panels) == 1:
            return np.zeros(len(view.members), np.intp)
        return view.surrogate.governing(view.points())

    @property
    def _owing(self) -> list[int]:
        """The components that owe tests, for their share of the failure."""
        pairs = enumerate(zip(self._panels, self._shares, strict=True))
        return [at for at, (panel, share) in pairs if panel.record.owes_tests(share)]

    @property
    def _challenged(self) -> list[Panel]:
        return [panel for panel in self._panels if panel.record.challenges_owed > 0]

    def squared_errors(self, members: list[Member], views: list[Classification]) -> Array:
        """Each member's weighted part of the squared error of the first one's estimate."""
        rng, estimate = self._rng, views[0].expected
        errors = [
            region_variance(view, rng)
            + (view.expected - estimate) ** 2
            + self._shared_error(member, view)
            for member, view in zip(members, views, strict=True)
        ]
        return np.array([member.weight for member in members]) * errors

    def _shared_error(self, member: Member, view: Classification) -> float:
        shift = float(view.weights @ normal_density(view.score))  # if all erred by a deviation
        unseen = 0.0 if member.has_rival else _SHARED_UNRIVALLED / len(self._responses.design)
        return max(_SHARED, unseen) * shift**2

    def judge(self, view: Classification) -> Estimate:
        """The estimate of a view by the likeliest member, with the committee's error.

        A paper's rule stops before the models are well tested, so each counts as unrivalled.
        """
        members = [replace(each, has_rival=False) for each in self.members() if each.weight]
        population = view.population
        size = max(OUTLOOK_POINTS, int(100.0 * len(population) / max(view.failing.sum(), 1)))
        weights = population.log_weights
        part = Population(population.points[:size], None if weights is None else weights[:size])
        views = [classify(member.surrogate, part) for member in members]
        scale = view.plug_in / views[0].plug_in if views[0].plug_in else 1.0
        error = self.squared_errors(members, views).sum()
        return Estimate.plug_in(view, scale**2 * float(error) + (view.expected - view.plug_in) ** 2)


def _coupled(panels: list[list[Rival]]) -> Iterator[tuple[float, list[Rival]]]:
    """A few choices of one model a panel, in which each model has about its own weight."""
    left = [np.array([each.weight for each in rivals]) for rivals in panels]
    while heaviest := [weights.max() for weights in left if weights.max() > _SPENT]:
        weight, chosen = median_low(heaviest), []  # the least would be exact, but make many members
        for rivals, weights in zip(panels, left, strict=True):
            at = int(weights.argmax()) if weights.max() > _SPENT else 0
            weights[at] -= weight
            chosen.append(rivals[at])
        yield weight, chosen


def _member(whole: Surrogate, weight: float, chosen: list[Rival]) -> Member:
    components = *(each.kriging for each in chosen), *whole.components[len(chosen) :]
    least = min(each.inflation for each in chosen)
    widenings = tuple(each.inflation / least for each in chosen)
    surrogate = replace(whole, components=components, inflation=least, widenings=widenings)
    return Member(weight, surrogate, all(each.has_rival for each in chosen))
