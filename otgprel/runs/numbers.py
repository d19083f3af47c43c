"""The numbers of a journal's records."""

from __future__ import annotations

import base64
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

NOT_FINITE = "the output is not finite: "  # journals hold infinite outputs in this message
_MOST_SPELT = 32


def written(outputs: NDArray[Any]) -> Any:
    """A long vector as its bytes, which take half the room of its digits."""
    if len(outputs) <= _MOST_SPELT:
        return outputs.tolist()
    return base64.b64encode(outputs.astype("<f8").tobytes()).decode()


def read_numbers(values: Any, count: int) -> NDArray[Any]:
    if isinstance(values, str):
        values = np.frombuffer(base64.b64decode(values, validate=True), "<f8")
    numbers = np.array(values, dtype=float)
    if numbers.shape != (count,) or not np.isfinite(numbers).all():
        raise ValueError(f"expected {count} finite numbers, found {values!r}")
    return numbers


def infinite_outputs(error: str, count: int) -> NDArray[Any] | None:
    listed = re.fullmatch(rf"{NOT_FINITE}\[([-+., \deinf]+)\]", error)
    outputs = np.array(listed[1].split(", ") if listed else [], dtype=float)
    return outputs if len(outputs) == count else None
