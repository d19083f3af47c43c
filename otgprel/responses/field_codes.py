"""The runs of a field whose worst value is a code: they mark a region, and tell of no margin."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otgprel.arrays import Array, Mask
from otgprel.responses.output import Aids, Output
from otgprel.responses.reading import Reading


class Codes:
    """`model` starts that of any margin, or of their least, whose column comes after theirs."""

    def __init__(self, units: Array, side: float, model: Callable[[int], Output]) -> None:
        self._units, self._side, self._model = units, side, model
        self._judges: dict[int, Output] = {}

    def among(self, points: Array, margins: Array, worst: Reading) -> dict[str, Mask]:
        """By gate: "any" for the runs that fail, "all" for the safe ones. A plateau is no code."""
        found = {}
        for gate, side in (("any", 1.0), ("all", -1.0)):
            rows = (worst.repeated | worst.detached) & ((worst.margins <= 0.0) == (side > 0.0))
            if worst.is_scarce or not rows.any():
                continue
            of_margins = "any" if side * self._side > 0.0 else "all"
            is_plain = of_margins == "any" and worst.detached[rows].any()
            if is_plain or self._jumps(points, margins, rows, of_margins):
                found[gate] = rows
        return found

    def _jumps(self, points: Array, margins: Array, rows: Mask, gate: str) -> bool:
        """Whether the margin that governs at these runs has a region there, and the least too.

        The least also jumps where one margin is spared, while the others still have values.
        """
        in_units = margins / self._units
        index = int(np.argmin(in_units[rows][0]))
        for at, own in ((index, margins[:, index]), (len(self._units), in_units.min(axis=1))):
            judge = self._judges.setdefault(at, self._model(at))
            coded = judge.update(points, own, Aids()).coded
            if gate not in coded or (gate == "all" and not coded[gate][rows].all()):
                return False
        return True
