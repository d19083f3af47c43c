"""The piecewise model of a response: of one output, or of the margins that lead several."""

from __future__ import annotations

import numpy as np

from otgprel.kriging.composed import ComposedKriging
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.models import Families
from otgprel.kriging.observations import Observations
from otgprel.kriging.piece_finder import PieceFinder
from otgprel.responses.output import Output, Response, ResponseFit


class Pieces:
    def __init__(self, families: Families, rng: np.random.Generator) -> None:
        self._families, self._finder = families, PieceFinder(families[0][-1].axes, rng)

    def update(self, fit: ResponseFit) -> tuple[Kriging, float] | None:
        """The model and its cost, unless it has no chance against the smooth ones."""
        return self._finder.update(*_smooth(fit, self._families), fit.bounds_cost)


class LeaderPieces:
    """Each leader that stands for itself, as a pool does, may have pieces of its own."""

    def __init__(self, response: Response, families: Families, rng: np.random.Generator) -> None:
        self._response, self._families, self._rng = response, families, rng
        self._pieces: dict[Output, Pieces] = {}

    def update(self, fit: ResponseFit) -> tuple[Kriging, float] | None:
        """With all the pieces that beat their smooth models, or else those that come nearest."""
        found = []
        for column, output, own, weight in self._response.lone_leaders():
            pieces = self._pieces.setdefault(output, Pieces(self._families, self._rng))
            if not own.regions and (model := pieces.update(own)):
                found.append((weight * (model[1] - min(own.costs)), column, model[0], output.scale))
        if not found:
            return None
        kept = [each for each in found if each[0] < 0.0] or [min(found)]
        whole, _, cost = _smooth(fit, self._families)
        for _, column, kriging, unit in kept:
            assert isinstance(whole, EnvelopeKriging | ComposedKriging)
            whole = whole.with_pieces(column, kriging, unit)
        return whole, cost + sum(each[0] for each in kept)


def pieces_of(
    response: Response, families: Families, rng: np.random.Generator
) -> Pieces | LeaderPieces:
    if isinstance(response, Output):
        return Pieces(families, rng)
    return LeaderPieces(response, families, rng)


def _smooth(fit: ResponseFit, families: Families) -> tuple[Kriging, Observations, float]:
    """The likeliest model without an aid, with the calls and its cost."""
    at = int(np.argmin(fit.costs[: sum(not family[0].aid for family in families)]))
    return fit.krigings[at], fit.seen, fit.costs[at]
