"""Matching the values that a user tells to the points that were asked."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, squared_norms
from otgprel.coupling.calls import Call, CallLog, key
from otgprel.events.problem import Problem

_ROUNDING = 0.02  # standard deviations an input within which a told point answers an asked one


def news_among(told: list[Call], log: CallLog, problem: Problem) -> list[Call]:
    """The told calls that the log lacks, each tied to the asked point that it answers."""
    news: dict[bytes, Call] = {}
    outstanding = log.outstanding()
    exact, waiting = {key(call.point) for call in told}, set(map(key, outstanding))
    unanswered = [point for point in outstanding if key(point) not in exact]
    for call in told:
        known = news.get(key(call.point)) or log.answer(call.point)
        if known is not None and known.outputs is not None:
            if call.outputs is None or not np.allclose(call.outputs, known.outputs, 1e-6, 0.0):
                raise ValueError(
                    f"{problem.label(call.point)} already has the output "
                    f"{known.outputs.tolist()}; nothing of this tell was recorded"
                )
            continue
        if key(call.point) not in waiting:
            call = replace(call, asked=_take_nearest(call.point, unanswered, problem))
        was_asked = call.asked is not None or key(call.point) in waiting
        if was_asked or known is None or call.outputs is not None:  # or the same failure again
            news[key(call.point)] = call
    return list(news.values())


def _take_nearest(point: Array, unanswered: list[Array], problem: Problem) -> Array | None:
    """Remove and return the unanswered point of which this one is a rounding, if there is one."""
    standard = problem.space.to_standard(np.array([point, *unanswered]))
    gaps = squared_norms(standard[1:] - standard[0]) / problem.dimension
    return unanswered.pop(int(gaps.argmin())) if gaps.min(initial=np.inf) < _ROUNDING**2 else None
