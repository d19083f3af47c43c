"""One call of the model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array
from otgprel.runs.numbers import NOT_FINITE

DESIGN, AUDIT, VOID, CHECK = "design", "audit", "void", "check"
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
    seconds: float | None = None

    def accepting_infinity(self, accept: bool) -> Call:
        if self.infinite is None or accept == (self.outputs is not None):
            return self
        return replace(self, outputs=self.infinite if accept else None)

    def in_role(self, role: str) -> Call:
        """A check that succeeds is a call like any other; one that fails blames the set-up."""
        if role == CHECK:
            role = VOID if self.outputs is None else DESIGN
        return self if self.role == VOID else replace(self, role=role)


def checked_call(point: Array, outputs: Array, gradient: Array | None = None) -> Call:
    if np.isfinite(outputs).all():
        return Call(point, outputs, gradient=gradient)
    error = f"{NOT_FINITE}{outputs.tolist()}"
    if np.isnan(outputs).any():
        return Call(point, None, error)
    return Call(point, None, error, infinite=outputs)


def key(point: Array) -> bytes:
    return (point + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
