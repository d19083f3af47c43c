"""One call of the model."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array

DESIGN, AUDIT, VOID = "design", "audit", "void"
_NOT_FINITE = "the output is not finite: "  # journals hold infinite outputs in this message
REPEATED = "the components of the event each ran the model"


@dataclass(frozen=True, eq=False)
class Call:
    """One call of the model. A failed one has an `error` and no `outputs`.

    A `VOID` call was paid for and tells nothing, as in a vectorised batch that raised.
    `asked` is the point it answers, where a file rounded that point on its way to the solver.
    Outputs with an infinity are kept as `infinite`, and are `outputs` too while that is accepted.
    `parts` are the values of which the outputs were folded, where the study could see them, and
    `folding` names the thresholds that did it. `gradient` has one row an output or a part, of NaN
    if that one has none.
    """

    point: Array
    outputs: Array | None
    error: str = ""
    role: str = DESIGN
    asked: Array | None = None
    infinite: Array | None = None
    parts: Array | None = None
    gradient: Array | None = None
    folding: str = ""

    def accepting_infinity(self, accept: bool) -> Call:
        if self.infinite is None or accept == (self.outputs is not None):
            return self
        return replace(self, outputs=self.infinite if accept else None)

    def in_role(self, role: str) -> Call:
        return self if self.role == VOID else replace(self, role=role)


def checked_call(point: Array, outputs: Array, gradient: Array | None = None) -> Call:
    if np.isfinite(outputs).all():
        return Call(point, outputs, gradient=gradient)
    error = f"{_NOT_FINITE}{outputs.tolist()}"
    if np.isnan(outputs).any():
        return Call(point, None, error)
    return Call(point, None, error, infinite=outputs)


def key(point: Array) -> bytes:
    return (point + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


def infinite_outputs(error: str, count: int) -> Array | None:
    listed = re.fullmatch(rf"{_NOT_FINITE}\[([-+., \deinf]+)\]", error)
    outputs = np.array(listed[1].split(", ") if listed else [], dtype=float)
    return outputs if len(outputs) == count else None
