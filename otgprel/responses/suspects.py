"""The margins of a field that are safe at the calls, yet too rough to be taken as safe."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from otgprel.arrays import Array, Mask, largest
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.fitting import Kriging
from otgprel.responses.field import FieldResponse
from otgprel.responses.field_fit import ROUGH, unexplained
from otgprel.responses.followers import rank_rows
from otgprel.responses.layout import ALIKE
from otgprel.responses.output import Aids, Output


def may_hide_a_peak(errors: Array, least: Array | float) -> Mask:
    """Whether a margin is safe, yet left-out calls show more than a slope, as a flank would."""
    return np.asarray((least > 0.0) & (np.abs(errors).max(axis=0) > 0.05 * least))


def is_rough(kriging: Kriging) -> bool:
    return unexplained(kriging) > ROUGH


class Suspects:
    """A margin may look rough only because its leader's kernel does not suit it.

    So each suspect gets models of its own. If they fare no better, it leads from then on.
    """

    def __init__(self, field: FieldResponse) -> None:
        self._field, self._outputs = field, dict[int, Output]()

    def among(
        self, points: Array, values: Array, whole: Kriging, matter: Mask
    ) -> Iterator[tuple[int, Array, Kriging]]:
        """Each with its column, its margins and its model. Only calls that `matter` can fail."""
        assert isinstance(whole, EnvelopeKriging) and self._field.last is not None
        table = self._field.table(values)
        margins = table - self._field.rarest_levels
        for column in _most_doubtful(whole, margins, matter):
            if (fit := self._field.last.own.get(column)) is None:
                output = self._outputs.setdefault(column, self._field.unaided_output(column))
                fit = output.update(points, table[:, column], Aids())
            if is_rough(own := fit.likeliest):
                self._field.lead(column)
                yield column, margins[:, column], own


def _most_doubtful(whole: EnvelopeKriging, margins: Array, matter: Mask) -> list[int]:
    """A margin that is like one which fails is left out, as part of the same mechanism."""
    errors, least = whole.left_out_errors(), margins[matter].min(axis=0, initial=np.inf)
    are_rough = whole.unexplained()[: whole.count] > ROUGH
    is_doubtful = are_rough & may_hide_a_peak(errors, least) & (whole.side > 0.0)
    is_doubtful[np.concatenate(whole.pools)] = False
    columns, ranks = np.flatnonzero(is_doubtful), rank_rows(margins)
    columns = columns[largest(np.abs(errors[:, columns]).max(axis=0) / least[columns], 200)]
    likeness = (ranks[columns] @ ranks[least <= 0.0].T).max(axis=1, initial=0.0)
    return list(columns[likeness < ALIKE][:3].tolist())
