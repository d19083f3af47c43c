"""The rival models of one margin, each weighed by its evidence and tested by new calls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from otgprel.kriging.fitting import Kriging
from otgprel.kriging.surrogate import Surrogate
from otgprel.responses.output import ResponseFit
from otgprel.responses.pieces import pieces_of
from otgprel.responses.responses import Responses
from otgprel.responses.track_record import TrackRecord

_TEMPERATURE = 2.5  # no model is true, so the evidence is more decisive than it should be
_NEGLIGIBLE_WEIGHT = 0.05  # beside the likeliest model's


class Rival(NamedTuple):
    """A model, with the factor by which its track record widens its deviations."""

    weight: float
    kriging: Kriging
    inflation: float
    has_rival: bool = True  # one whose other estimate would show an error that it makes everywhere


class Panel:
    """One model a family, for the margin of this `index`.

    With pieces, one more takes the margin for the least or the greatest of several.
    """

    def __init__(
        self, responses: Responses, index: int, rng: np.random.Generator, with_pieces: bool
    ) -> None:
        self._responses, self._index, families = responses, index, responses.families
        self._unaided = sum(not family[0].aid for family in families)
        self._aided = slice(self._unaided, len(families))
        with_pieces &= self._unaided > 1
        self._pieces = pieces_of(responses.parts[index], families, rng) if with_pieces else None
        self._records = [
            TrackRecord(len(families) > 1 and model.aid != "coarse", 2 * bool(model.terms), index)
            for model, *_ in families
        ]
        self._records.append(TrackRecord(challenges=1, index=index))  # that of the pieces
        self._searched = [at for at, family in enumerate(families) if family[0].terms]
        self._searched.append(len(families))
        self._best = 0
        self.is_aided = False  # whether gradients or a coarse model clearly help

    @property
    def record(self) -> TrackRecord:
        """That of the likeliest model."""
        return self._records[self._best]

    @property
    def finds_pieces(self) -> bool:
        return self._best == len(self._responses.families)

    def rivals(self, whole: Surrogate, harmless: float) -> tuple[list[Rival], Rival]:
        """Those that matter, the likeliest first; and the likeliest that assumes no structure."""
        fit = self._responses.fits[self._index]
        models = [*zip(fit.krigings, fit.costs, strict=True), *self._piecewise(fit)]
        inflations = [
            record.inflation(whole.with_component(self._index, kriging), self._responses, harmless)
            if cost < np.inf
            else 1.0
            for record, (kriging, cost) in zip(self._records, models, strict=False)
        ]
        costs = np.array([cost for _, cost in models])
        weights = np.exp((costs.min() - costs) / _TEMPERATURE)
        self._best, unaided = int(costs.argmin()), np.delete(costs, self._aided).min()
        self.is_aided = bool(costs[self._aided].min(initial=np.inf) < unaided - _TEMPERATURE)
        for at in self._searched:  # a new find may put a limit state where no call has been
            if at != self._best:
                self._records[at].retest()
        ranked = {
            at: Rival(
                weights[at] / weights.sum(),
                models[at][0],
                inflations[at],
                self._records[at].has_rival,
            )
            for at in np.argsort(costs, kind="stable").tolist()
        }
        plain = next(each for at, each in ranked.items() if at not in self._searched)
        return [each for at, each in ranked.items() if weights[at] > _NEGLIGIBLE_WEIGHT], plain

    def _piecewise(self, fit: ResponseFit) -> list[tuple[Kriging, float]]:
        if found := self._pieces and self._pieces.update(fit):
            return [found]
        self._records[-1] = TrackRecord(challenges=1, index=self._index)
        return []
