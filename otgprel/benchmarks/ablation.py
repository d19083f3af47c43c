"""`ActiveReliability` with one ingredient switched off, to measure what it buys."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

INGREDIENTS: dict[str, dict[str, Any]] = {
    "pieces": {"kriging.piecewise._MOST_INPUTS": 0},
    "output warp": {"kriging.models._WARP_PARAMETERS": ()},
    "oblique axes": {"kriging.models._MOST_INPUTS_WITH_SHEAR": 0},
    "physical axes": {"events.inputs.InputSpace.physical_axes": None},
    "committee": {"learning.committee._TEMPERATURE": 0.01},
    "caution": {
        "learning.committee._LARGEST_ERROR": 0.0,
        "learning.committee._SHARED_CORRELATION": 0.0,
        "methods.active_reliability._PERSISTENCE": 1e-9,
    },
    "probes and checks": {
        "learning.safeguards._PROBE_GAP": 99.0,
        "learning.safeguards._SPOT_GAP": 99.0,
        "methods.active_reliability._MOST_CROSSING_CHECKS": 0,
    },
}


@contextmanager
def without(ingredient: str) -> Iterator[None]:
    with ExitStack() as patches:
        for name, value in INGREDIENTS.get(ingredient, {}).items():
            patches.enter_context(mock.patch(f"otgprel.{name}", value))
        yield
