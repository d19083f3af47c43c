"""`ActiveReliability` with one ingredient switched off, to measure what it buys."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

from otgprel.kriging import models

_freeing = models._freeing


def _never_freeing(*held: str) -> Callable[..., Any]:
    return lambda name, family: family if name in held else _freeing(name, family)


INGREDIENTS: dict[str, dict[str, Any]] = {
    "pieces": {"kriging.piece_finder.MOST_INPUTS_WITH_PARTS": 0},
    "output warps": {
        "kriging.models._freeing": _never_freeing("bend"),
        "kriging.models._of_logarithm": lambda family, axes: [],
    },
    "oblique axes": {"kriging.models._freeing": _never_freeing("shear")},
    "ridges and hinges": {"kriging.models._MOST_INPUTS_WITH_TERMS": 0},
    "physical axes": {"events.inputs.InputSpace.physical_axes": None},
    "logarithmic axes": {"events.inputs.InputSpace.logarithmic_axes": None},
    "committee": {"responses.panel._TEMPERATURE": 0.01},
    "track record": {
        "responses.track_record.TrackRecord.inflation": lambda *_: 1.0,
        "responses.committee.Committee.is_tested": True,
    },
    "lasting error": {"plans.lasting_error.LastingError.update": lambda *given: given[2]},
    "calls to one side": {"criteria.adjacent._WORTH": 0.0},
    "probes": {"plans.default.USUAL_WORTH": 1e9},
}


@contextmanager
def without(ingredient: str) -> Iterator[None]:
    with ExitStack() as patches:
        for name, value in INGREDIENTS.get(ingredient, {}).items():
            patches.enter_context(mock.patch(f"otgprel.{name}", value))
        yield
