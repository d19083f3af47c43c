"""Several kriging models of the same calls, each weighed by evidence and tested by new calls."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.errors import Estimate, region_variance
from otgprel.criteria.pointwise import normal_density
from otgprel.kriging.piece_finder import PieceFinder
from otgprel.kriging.surrogate import Surrogate
from otgprel.responses.responses import Responses
from otgprel.responses.track_record import TrackRecord
from otgprel.sampling.population import Classification, Population, classify

_TEMPERATURE = 2.5  # no model is true, so the evidence is more decisive than it should be
# Beside the likeliest member's. Any lone outlier hints at a piece, about which all is in doubt.
_NEGLIGIBLE_WEIGHT, _NEGLIGIBLE_PIECES = 0.05, 0.2
# A kernel takes distant errors to cancel, but a wrong model errs the same way everywhere. That is
# the first share of its variance or, where no rival would show it, the second over the calls.
_SHARED, _SHARED_UNRIVALLED = 0.02, 0.7
_MOST_JUDGED = 30_000


@dataclass(frozen=True)
class Member:
    weight: float
    surrogate: Surrogate
    has_rival: bool = True  # one whose other estimate would show an error that it makes everywhere


class Committee:
    """One member a family of the models, each rescaled by its track record.

    With pieces, one more member takes the margin for the least or the greatest of several.
    """

    def __init__(
        self, responses: Responses, rng: np.random.Generator, with_pieces: bool = False
    ) -> None:
        self._responses, self._rng, families = responses, rng, responses.families
        self._unaided = sum(not family[0].aid for family in families)
        self._aided = slice(self._unaided, len(families))
        plain = self._unaided > 1 and responses.is_one_output
        self._finder = PieceFinder(families[0][-1].axes, rng) if with_pieces and plain else None
        self._records = [
            TrackRecord(len(families) > 1 and model.aid != "coarse", 2 * bool(model.terms))
            for model, *_ in families
        ]
        self._records.append(TrackRecord(challenges=1))  # that of the pieces
        self._searched = [at for at, family in enumerate(families) if family[0].terms]
        self._searched.append(len(families))
        self._best, self._harmless = 0, list[float]()
        self.is_aided = False  # whether gradients or a coarse model clearly help

    @property
    def is_tested(self) -> bool:
        """Whether the likeliest member has predicted a few calls before it saw them."""
        return self._records[self._best].is_tested

    @property
    def knows_safe_side(self) -> bool:
        """Whether the likeliest member has predicted the last two values far from failure."""
        return self._records[self._best].foreseen_afar > 1

    @property
    def finds_pieces(self) -> bool:
        return self._best == len(self._responses.families)

    def members(self) -> list[Member]:
        """The members that matter, the likeliest first; then any challenger, with no weight."""
        fitted = self._responses.fit_families()
        fitted = fitted + self._piecewise(fitted)
        harmless, self._harmless = min(self._harmless, default=0.0), []
        surrogates = [
            record.rescaled(surrogate, self._responses, harmless) if cost < np.inf else surrogate
            for record, (surrogate, cost) in zip(self._records, fitted, strict=False)
        ]
        costs = np.array([cost for _, cost in fitted])
        weights = np.exp((costs.min() - costs) / _TEMPERATURE)
        pieces = weights[len(self._responses.families) :]
        pieces[pieces < _NEGLIGIBLE_PIECES] = 0.0
        self._best, rival = int(costs.argmin()), np.delete(costs, self._aided).min()
        self.is_aided = bool(costs[self._aided].min(initial=np.inf) < rival - _TEMPERATURE)
        for index in self._searched:  # a new find may put a limit state where no call has been
            if index != self._best:
                self._records[index].retest()
        order = np.argsort(costs, kind="stable").tolist()
        members = [
            Member(
                weights[index] / weights.sum(), surrogates[index], self._records[index].has_rival
            )
            for index in order
            if weights[index] > _NEGLIGIBLE_WEIGHT
        ]
        plain = next(index for index in order if index not in self._searched)
        is_owed = self._records[self._best].challenges_owed > 0
        return members + [Member(0.0, surrogates[plain])] * is_owed

    def note_harmless(self, error: float) -> None:
        """An error of the margin that one estimate could bear. The next calls get the least."""
        self._harmless.append(error)

    def take_challenges(self, most: int) -> int:
        """No more than are owed: among a whole block of them, one often surprises."""
        record = self._records[self._best]
        record.challenges_owed -= (count := min(most, record.challenges_owed))
        return count

    def _piecewise(self, fitted: list[tuple[Surrogate, float]]) -> list[tuple[Surrogate, float]]:
        baseline, (best, cost) = (
            fitted[0][0],
            min(fitted[: self._unaided], key=lambda each: each[1]),
        )
        seen, bounds_cost = self._responses.seen[0], self._responses.bounds_cost
        found = self._finder and self._finder.update(best.components[0], seen, cost, bounds_cost)
        if not found:
            self._records[-1] = TrackRecord(challenges=1)
            return []
        return [(replace(baseline, components=(found[0], *baseline.components[1:])), found[1])]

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
        size = max(_MOST_JUDGED, int(100.0 * len(population) / max(view.failing.sum(), 1)))
        weights = population.log_weights
        part = Population(population.points[:size], None if weights is None else weights[:size])
        views = [classify(member.surrogate, part) for member in members]
        scale = view.plug_in / views[0].plug_in if views[0].plug_in else 1.0
        error = self.squared_errors(members, views).sum()
        return Estimate.plug_in(view, scale**2 * float(error) + (view.expected - view.plug_in) ** 2)
