"""The safe codes of some of a field's margins, at runs where the others still have values."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array, Indices, Mask
from otgprel.kriging.classifier import Classifier
from otgprel.responses.layout import MOST_LEADERS, Layout
from otgprel.responses.output import Aids, Output, ResponseFit
from otgprel.responses.reading import bounds_among


class Spared(NamedTuple):
    """These `columns` all give a code at the `runs`, which lie where the `region` is positive."""

    columns: Indices
    runs: Mask
    region: Classifier


class CodeFinder:
    """Only a margin's own model tells a code from a plateau. `model` starts a cheap one."""

    def __init__(self, model: Callable[[int], Output]) -> None:
        self._model, self._judges = model, dict[int, Output]()

    def lead_coded(self, layout: Layout, points: Array, margins: Array) -> None:
        """Among the margins that repeat at the same runs, the nearest to failure gets to lead."""
        for column in _suspects(layout, margins, 2 * MOST_LEADERS - len(layout.coded)):
            judge = self._judges.setdefault(column, self._model(column))
            if "all" in judge.update(points, margins[:, column], Aids()).coded:
                layout.lead(column)


def spared_by(fits: dict[int, ResponseFit], margins: Array) -> dict[int, Spared]:
    """By leader that has a code, with the margins that have one at just the same runs.

    Those may be leaders too, whose own models have not told it from a plateau.
    """
    found, is_free = {}, np.ones(margins.shape[1], bool)
    for index, fit in fits.items():
        if is_free[index] and "all" in fit.coded:
            runs, region = fit.coded["all"], dict(fit.regions)["all"]
            is_alike = is_free & np.all(_safe_repeats(margins) == runs[:, None], axis=0)
            is_alike[index] = True
            found[index] = Spared(np.flatnonzero(is_alike), runs, region)
            is_free &= ~is_alike
    return found


def _suspects(layout: Layout, margins: Array, most: int) -> Iterator[int]:
    """One for each set of runs that no leader has."""
    repeats, competing = _safe_repeats(margins), layout.competing
    if not len(columns := competing[repeats[:, competing].any(axis=0)]):
        return
    sane = bounds_among(margins[:, columns])[0]
    nearness = sane.min(axis=0) / (np.ptp(sane, axis=0) + 1e-300)
    known = {repeats[:, at].tobytes() for at in layout.leaders}
    for column in columns[np.argsort(nearness, kind="stable")].tolist():
        if most > 0 and (mark := repeats[:, column].tobytes()) not in known:
            known.add(mark)
            most -= 1
            yield column


def _safe_repeats(margins: Array) -> Mask:
    """By run and margin, whether it is huge, or the greatest value that repeats, and is safe."""
    ordered = np.sort(margins, axis=0)
    repeated = np.max(ordered[1:], axis=0, where=ordered[1:] == ordered[:-1], initial=0.0)
    repeats = ((margins == repeated) & (repeated > 0.0)) | (bounds_among(margins)[0] < margins)
    return np.asarray(repeats & ~repeats.all(axis=0))
