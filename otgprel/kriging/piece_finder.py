"""Follows the pieces of a margin as the design grows."""

from __future__ import annotations

import math

import numpy as np

from otgprel.arrays import Array, Indices, squared_norms
from otgprel.kriging.annealing import least_of, sides_of_jump
from otgprel.kriging.classifier import RegionFinder
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.models import MOST_INPUTS_WITH_PARTS, starting_kernel
from otgprel.kriging.observations import Observations
from otgprel.kriging.partition import Allotment, Partition, likeliest
from otgprel.kriging.piece_search import LABEL_COST, find_pieces
from otgprel.kriging.piecewise import PiecewiseKriging, SwitchedKriging
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import CONSTANT
from otgprel.kriging.verdicts import DECISIVE
from otgprel.kriging.warps import AxisWarp
from otgprel.kriging.workload import LARGE_DESIGN, REFIT_GROWTH


class PieceFinder:
    """Follows the likeliest partition from call to call, and tries new ones against it."""

    def __init__(self, axes: AxisWarp | None, rng: np.random.Generator) -> None:
        self._axes, self._rng = axes, rng
        self._best: Partition | None = None
        self._size = self._base = 0
        self._leads = False
        self._border = RegionFinder()
        self._resume_at = 0.0

    def update(
        self, likeliest_smooth: Kriging, seen: Observations, cost: float, bounds_cost: float = 0.0
    ) -> tuple[PiecewiseKriging, float] | None:
        """The piecewise model and its cost, given that of the best smooth model.

        The pieces share its coordinates and its warp, or else take the physical inputs and the
        output as they are: a smooth model cannot tell which would suit them. Both costs leave out
        the `bounds_cost`, which is what the bounds add to the smooth one's.
        """
        size, dimension = int(seen.measured.sum()), seen.points.shape[1]
        if size < 2 * (dimension + 3) or dimension > MOST_INPUTS_WITH_PARTS:
            return None
        if size < self._size:  # the calls are numbered anew
            self._best = None
        searching, found = size >= self._resume_at, []
        smooth = [_unwarped(seen, self._axes), likeliest_smooth]
        for index, base in enumerate(smooth):
            followed = self._best if index == self._base else None
            repeats = index > 0 and base.warp == smooth[0].warp and base.axes is smooth[0].axes
            if not (followed or (searching and not self._leads and not repeats)):
                continue
            jacobian = base.warp.log_jacobian(seen[seen.measured].values)
            calls = Allotment(base, seen, self._border, cost + jacobian)
            rivals = [self._proposal(calls, cost + jacobian)] if searching else []
            if followed:
                rivals.append(calls.improved(list(map(calls.kept, followed.parts)), followed.side))
            if best := likeliest(rivals):
                found.append((best.cost - jacobian - bounds_cost, index, best))
        # A partition is followed while it lags by no more than its calls' labels cost.
        found = [each for each in found if each[0] < cost + LABEL_COST * size]
        if searching:
            self._resume_at = REFIT_GROWTH * size
        self._size, self._best, self._leads = size, None, False
        if not found:
            return None
        own_cost, self._base, self._best = min(found, key=lambda each: each[0])
        base, self._leads = smooth[self._base], own_cost < cost
        kind = PiecewiseKriging if self._best.side else SwitchedKriging
        pieces, side = tuple(self._best.bounded), self._best.side
        model = kind(
            base.process,
            base.axes,
            base.warp,
            pieces,
            side,
            of_values=base.of_values,
            ceiling=base.ceiling,
        )
        credit = _idle_credit(self._best, model, likeliest_smooth, seen)
        return model, own_cost + max(credit - DECISIVE, 0.0)

    def _proposal(self, calls: Allotment, cost: float) -> Partition | None:
        """The best of the subsets that searches find, in a large design among its last calls."""
        size = len(calls.points)
        first = max(size - LARGE_DESIGN, 0)
        points, values = calls.points[first:], calls.values[first:]
        baseline = -cost / size - 0.5 * math.log(2.0 * math.pi)  # which a cost leaves out
        earlier = [part.members for part in self._best.parts] if self._best else []
        starts = [members[(first <= members) & (members < size)] - first for members in earlier]
        groupings = [
            find_pieces(points, values, calls.models, baseline, starts, self._rng, sides)
            for sides in ((1.0, -1.0), (0.0,))
        ]
        return likeliest(
            calls.improved([calls.part(first + members) for members in groups], side)
            for groups, side in groupings + self._annealed(points, values)
            if groups and len(groups[0]) < len(points)
        )

    def _annealed(self, points: Array, values: Array) -> list[tuple[list[Indices], float]]:
        """The likeliest few pieces that the calls can afford, and the sides of a jump."""
        most = len(points) // (points.shape[1] + 3)
        found = [
            (*least_of(points, side * values, count, self._rng), side)
            for side, count in ((1.0, 2), (-1.0, 2), (1.0, 3), (1.0, 4))
            if count <= most
        ]
        groups, _, side = min(found, key=lambda each: each[1])
        return [(groups, side), (sides_of_jump(points, values, self._rng), 0.0)]


def _idle_credit(
    partition: Partition, model: Kriging, smooth: Kriging, seen: Observations
) -> float:
    """The log-evidence that the pieces gain on the smooth model by those of them that never fail.

    An exact regime, as an elastic one, must not outweigh a model that knows the limit state better.
    Such a piece is safe at its calls, and down its slope to a little past the nearest failed call.
    The sides of a jump are exempt, as they show where its border is.
    """
    failed, values = seen.points[seen.high <= 0.0], seen[seen.measured].values
    if not (partition.side and len(failed)):
        return 0.0
    radius, steps = squared_norms(failed).min() ** 0.5 + 0.5, np.eye(failed.shape[1])
    idle, credit = np.zeros(len(values), bool), 0.0
    for part in partition.parts:
        below, above = (
            part.process.predict(model.coordinates(each))[0] for each in (-steps, steps)
        )
        downhill = radius * (below - above)[None] / (math.dist(below, above) + 1e-300)
        is_safe = part.process.predict(model.coordinates(downhill))[0].item() > 0.0
        if is_safe and part.process.values.min() > 0.0:
            idle[part.members] = True
            credit += model.warp.log_jacobian(values[part.members]) - part.process.deviance()
    return credit + smooth.regression.deviance_of(idle) - smooth.warp.log_jacobian(values[idle])


def _unwarped(seen: Observations, axes: AxisWarp | None) -> Kriging:
    """A smooth model that is not worth a fit, as the pieces take only its coordinates."""
    values, kernel = seen[seen.measured], starting_kernel(2.5, seen.points.shape[1])
    points = axes(values.points) if axes else values.points
    process = GaussianProcess(points, values.values, kernel, CONSTANT)
    return Kriging(
        process, axes, of_values=process if seen.widths.any() else None, ceiling=seen.ceiling
    )
