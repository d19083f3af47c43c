"""Follows the pieces of a margin as the design grows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from otgprel.kriging.classifier import RegionFinder
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.observations import Observations
from otgprel.kriging.partition import Allotment, Partition, likeliest
from otgprel.kriging.piece_search import find_pieces
from otgprel.kriging.piecewise import PiecewiseKriging, SwitchedKriging

_MOST_INPUTS, _MOST_SEARCHED_CALLS = 15, 250
_PAUSE = 1.1  # growth of the design between searches
_HOPELESS = 1.0  # log-evidence a call by which a partition may lag, and still be followed
_OUTLIER = 2.0  # deviations


class PieceFinder:
    """Follows the likeliest partition from call to call, and tries new ones against it."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._best: Partition | None = None
        self._size = self._base = 0
        self._leads = False
        self._border = RegionFinder()
        self._resume_at = 0.0

    def update(
        self, smooth: Sequence[Kriging], seen: Observations, cost: float, bounds_cost: float = 0.0
    ) -> tuple[PiecewiseKriging, float] | None:
        """The piecewise model and its cost, given that of the best smooth model.

        The pieces share the coordinates and the warp of one of the `smooth` models. Both costs
        leave out the `bounds_cost`, which is what the bounds add to the smooth one's.
        """
        size, dimension = int(seen.measured.sum()), seen.points.shape[1]
        if size < 2 * (dimension + 3) or dimension > _MOST_INPUTS:
            return None
        if size < self._size:  # the calls are numbered anew
            self._best = None
        searching, found = size >= self._resume_at, []
        for index, base in enumerate(smooth):
            followed = self._best if index == self._base else None
            repeats = index > 0 and base.warp == smooth[0].warp and base.axes is smooth[0].axes
            if not (followed or (searching and not self._leads and not repeats)):
                continue
            jacobian = base.warp.log_jacobian(seen[seen.measured].values)
            calls = Allotment(base, seen, self._border, cost + jacobian)
            rivals = self._proposals(calls, base, cost + jacobian) if searching else []
            if followed:
                rivals.append(calls.improved(list(map(calls.kept, followed.parts)), followed.side))
            if best := likeliest(rivals):
                found.append((best.cost - jacobian - bounds_cost, index, best))
        found = [each for each in found if each[0] < cost + _HOPELESS * size]
        if searching:
            self._resume_at = _PAUSE * size
        self._size, self._best, self._leads = size, None, False
        if not found:
            return None
        own_cost, self._base, self._best = min(found, key=lambda each: each[0])
        base, self._leads = smooth[self._base], own_cost < cost
        kind = PiecewiseKriging if self._best.side else SwitchedKriging
        pieces, side = tuple(self._best.bounded), self._best.side
        return kind(
            base.process,
            base.axes,
            base.warp,
            pieces,
            side,
            of_values=base.of_values,
            ceiling=base.ceiling,
        ), own_cost

    def _proposals(self, calls: Allotment, smooth: Kriging, cost: float) -> list[Partition | None]:
        """The subsets that simple models predict well; and all calls but the lowest outliers."""
        size = len(calls.points)
        groupings = []
        if size <= _MOST_SEARCHED_CALLS:
            baseline = -cost / size - 0.5 * math.log(2.0 * math.pi)  # which a cost leaves out
            earlier = [part.members for part in self._best.parts] if self._best else []
            starts = [members[members < size] for members in earlier]
            pieces, side = find_pieces(
                calls.points, calls.values, calls.models, baseline, starts, self._rng
            )
            groupings.append(([piece.members for piece in pieces], side))
            pieces, _ = find_pieces(
                calls.points, calls.values, calls.models, baseline, starts, self._rng, (0.0,)
            )
            groupings.append(([piece.members for piece in pieces], 0.0))
        error, deviation = smooth.leave_one_out()
        groupings.append(([np.flatnonzero(error > -_OUTLIER * deviation)], 1.0))
        return [
            calls.settled([calls.part(members) for members in groups], side)
            for groups, side in groupings
            if groups and len(groups[0]) < size
        ]
