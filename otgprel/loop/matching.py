"""Matching the values that a user tells to the points that were asked."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import replace
from decimal import Decimal

import numpy as np

from otgprel.arrays import Array, squared_norms
from otgprel.kriging.rounding import last_digit
from otgprel.loop.sources import Source, whole_points
from otgprel.plans.study import FINE
from otgprel.runs.calls import VOID, Call, key

_FEWEST_DIGITS = 3  # a number with fewer is a round one, and not a rounded one
_ROUNDING = 0.02  # standard deviations an input within which a told point answers an asked one
_DOUBT = (
    "a point that one model is asked for was told with the other's known values, and is taken for "
    "a repeat: say model='fine' or model='coarse'"
)


def news_among(told: list[Call], source: Source) -> list[Call]:
    """The told calls that the log lacks, each tied to the asked point that it answers."""
    log, news = source.log, dict[bytes, Call]()
    outstanding = log.outstanding()
    exact, waiting = {key(call.point) for call in told}, set(map(key, outstanding))
    unanswered = [point for point in outstanding if key(point) not in exact]
    for call in told:
        known = news.get(key(call.point)) or log.answer(call.point)
        if known is not None and known.outputs is not None and not source.is_stale(known):
            outputs = (
                source.seen(known, source.problem).outputs if source.name == FINE else known.outputs
            )
            assert outputs is not None
            if call.outputs is None or not _agree(call.outputs, outputs):
                raise ValueError(
                    f"{source.label(call.point)} already has the output "
                    f"{outputs.tolist()}; nothing of this tell was recorded"
                )
            continue
        if known is None and key(call.point) not in waiting and _is_retold(call, source):
            continue
        if key(call.point) not in waiting:
            call = replace(call, asked=_take_nearest(call.point, unanswered, source))
        was_asked = call.asked is not None or key(call.point) in waiting
        if was_asked or known is None or call.outputs is not None:  # or the same failure again
            news[key(call.point)] = call
    return list(news.values())


def attributed(told: list[Call], sources: list[Source], doubted: set[bytes]) -> list[list[Call]]:
    """For each source, those of some calls that it gave: none that is only told again.

    A call is of the source that it was asked of, and else of the same as the others. One that a
    source has, and another waits for, is taken for a repeat the first time: it is then `doubted`.
    """
    asked = [
        [_take_nearest(call.point, s.log.outstanding(), s) is not None for s in sources]
        for call in told
    ]
    known = [any(_is_retold(call, source) for source in sources) for call in told]
    votes = np.reshape(
        [row for row, old in zip(asked, known, strict=True) if not old], (-1, len(sources))
    )
    usual, found = int(votes.sum(axis=0).argmax()), [list[Call]() for _ in sources]
    for call, of, is_known in zip(told, asked, known, strict=True):
        if not is_known or (len(votes) and of[usual]) or (any(of) and key(call.point) in doubted):
            found[usual if of[usual] or not any(of) else of.index(True)].append(call)
        elif any(of) and not len(votes):
            doubted.add(key(call.point))
            warnings.warn(_DOUBT, stacklevel=3)
    return found


def _agree(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, 1e-6, 0.0)) or _same_digits(first, second)


def _is_retold(call: Call, source: Source) -> bool:
    """Whether the log has this very run, written with more digits or with fewer."""
    log, widths = source.log, source.problem.space.widths()[source.inputs]
    points = np.reshape([known.point for known in log.calls], (-1, len(call.point)))
    near = np.all(np.abs(points - call.point) < 10.0 * _ROUNDING * widths, axis=1)
    for known in itertools.compress(log.calls, near):
        if known.role == VOID or not _same_digits(known.point, call.point):
            continue
        if known.outputs is None or call.outputs is None:
            return call.outputs is None
        if _same_digits(known.outputs, call.outputs, fewest=1) or _agree(
            known.outputs, call.outputs
        ):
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


def _take_nearest(point: Array, unanswered: list[Array], source: Source) -> Array | None:
    """Remove and return the unanswered point of which this one is a rounding, if there is one."""
    space = source.problem.space
    standard = space.to_standard(whole_points(source, np.array([point, *unanswered])))
    gaps = squared_norms(standard[1:] - standard[0]) / space.dimension
    return unanswered.pop(int(gaps.argmin())) if gaps.min(initial=np.inf) < _ROUNDING**2 else None
