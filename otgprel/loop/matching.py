"""Matching the values that a user tells to the points that were asked."""

from __future__ import annotations

import itertools
from dataclasses import replace
from decimal import Decimal

import numpy as np

from otgprel.arrays import Array, squared_norms
from otgprel.coupling.calls import VOID, Call, key
from otgprel.coupling.log import CallLog
from otgprel.events.problem import Problem
from otgprel.learning.rounding import last_digit

_FEWEST_DIGITS = 3  # a number with fewer is a round one, and not a rounded one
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
            if call.outputs is None or not (
                np.allclose(call.outputs, known.outputs, 1e-6, 0.0)
                or _same_digits(call.outputs, known.outputs)
            ):
                raise ValueError(
                    f"{problem.label(call.point)} already has the output "
                    f"{known.outputs.tolist()}; nothing of this tell was recorded"
                )
            continue
        if known is None and key(call.point) not in waiting and _is_retold(call, log, problem):
            continue
        if key(call.point) not in waiting:
            call = replace(call, asked=_take_nearest(call.point, unanswered, problem))
        was_asked = call.asked is not None or key(call.point) in waiting
        if was_asked or known is None or call.outputs is not None:  # or the same failure again
            news[key(call.point)] = call
    return list(news.values())


def were_asked(points: Array, log: CallLog, problem: Problem) -> bool:
    unanswered = log.outstanding()
    return all(_take_nearest(point, unanswered, problem) is not None for point in points)


def _is_retold(call: Call, log: CallLog, problem: Problem) -> bool:
    """Whether the log has this very run, written with more digits or with fewer."""
    points = np.reshape([known.point for known in log.calls], (-1, len(call.point)))
    near = np.all(np.abs(points - call.point) < 10.0 * _ROUNDING * problem.space.widths(), axis=1)
    for known in itertools.compress(log.calls, near):
        if known.role == VOID or not _same_digits(known.point, call.point):
            continue
        if known.outputs is None or call.outputs is None:
            return call.outputs is None
        if _same_digits(known.outputs, call.outputs, fewest=1):
            return True
    return False


def _same_digits(first: Array, second: Array, fewest: int = _FEWEST_DIGITS) -> bool:
    """Whether one row of numbers is the other one rounded, to decimals or to significant digits."""
    finite = np.isfinite(first) & np.isfinite(second)
    if not np.array_equal(first[~finite], second[~finite]):
        return False
    gaps = np.abs(first[finite] - second[finite])
    return any(bool(np.all(gaps <= 0.51 * _cells(row[finite], fewest))) for row in (first, second))


def _cells(numbers: Array, fewest: int) -> Array:
    """The ranges that these numbers would stand for, if a file had rounded them all alike."""
    spelt = [Decimal(repr(number)).normalize().as_tuple() for number in numbers.tolist()]
    digits = max((len(each.digits) for each in spelt), default=0)
    if digits < fewest:
        return np.zeros(len(numbers))
    return np.maximum(
        last_digit(numbers, digits), 10.0 ** min(int(each.exponent) for each in spelt)
    )


def _take_nearest(point: Array, unanswered: list[Array], problem: Problem) -> Array | None:
    """Remove and return the unanswered point of which this one is a rounding, if there is one."""
    standard = problem.space.to_standard(np.array([point, *unanswered]))
    gaps = squared_norms(standard[1:] - standard[0]) / problem.dimension
    return unanswered.pop(int(gaps.argmin())) if gaps.min(initial=np.inf) < _ROUNDING**2 else None
