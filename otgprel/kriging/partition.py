"""Shares the calls out among the smooth pieces of a margin, and fits each piece.

A call is a value of one piece, and a bound on all the others. Calls that no piece explains are
values of a broad model, which stands for the pieces that are not yet known. A call that gave only
a bound, as on a plateau, bounds the piece that most readily allows it, if not all of them.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from otgprel.arrays import Array, Indices, Mask
from otgprel.kriging.censoring import censored_process
from otgprel.kriging.classifier import RegionFinder
from otgprel.kriging.fitting import Kriging, fit, fit_afresh
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import SQUARED_EXPONENTIAL
from otgprel.kriging.models import quadratic_model
from otgprel.kriging.observations import Observations
from otgprel.kriging.piece_search import piece_models, piece_process
from otgprel.kriging.priors import CAUTIOUS_PRIOR
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.verdicts import REFUTED, STRONG


@dataclass(frozen=True)
class Part:
    """A piece's calls and their process.

    `fitted` has the parameters of its last fit, and its size when it was last fitted afresh.
    """

    members: Indices
    process: GaussianProcess
    cost: float
    fitted: tuple[Hyperparameters, int] | None = None


@dataclass(frozen=True)
class Partition:
    """`side` is 1 for the least of the parts, -1 for the greatest, 0 for a switch between two."""

    parts: list[Part]
    side: float
    bounded: list[GaussianProcess]
    cost: float


def likeliest(partitions: Iterable[Partition | None]) -> Partition | None:
    return min(filter(None, partitions), key=lambda partition: partition.cost, default=None)


class Allotment:
    """The values and bounds, in the coordinates and warp that all pieces share."""

    def __init__(
        self, smooth: Kriging, seen: Observations, border: RegionFinder, smooth_cost: float
    ) -> None:
        self._border, self._smooth_cost = border, smooth_cost
        coordinates = smooth.axes(seen.points) if smooth.axes else seen.points
        low, middle, high = map(smooth.warp, (seen.low, seen.values, seen.high))
        for end, other in ((low, high), (high, low)):  # a rounded value's cell may pass the pole
            passes = seen.measured & np.isinf(end)
            end[passes] = 2.0 * middle[passes] - other[passes]
        self._seen = Observations(coordinates, low, high)
        self.points, self.values = smooth.regression.points, smooth.regression.values
        self._cells, self._bounds = self._seen.widths[seen.measured], self._seen[~seen.measured]
        self.models = piece_models(float(np.median(self._cells)) / 3.0)
        self._fewest = self.points.shape[1] + 3

    def part(self, members: Indices, fitted: tuple[Hyperparameters, int] | None = None) -> Part:
        """By the likeliest of the fixed models and, given calls enough, a fitted one.

        A piece needs strong evidence for itself, and a fitted one twice as much.
        """
        points, values = self.points[members], self.values[members]
        models = self.models if len(members) >= self._fewest else self.models[-1:]
        processes = [piece_process(model, points, values) for model in models]
        costs = [process.deviance() + STRONG for process in processes]
        if len(members) >= self._fewest + 2 and np.ptp(values):
            start = replace(
                quadratic_model(SQUARED_EXPONENTIAL, points.shape[1]), length_prior=CAUTIOUS_PRIOR
            )
            cells = self._cells[members] if self._cells.any() else None
            model, first_size = fitted or (start, 0)
            fits = [fit(model, points, values, cells)] if fitted else []
            if len(members) > 1.5 * first_size:
                fits.append(fit_afresh(start, points, values, cells))
                first_size = len(members)
            model, cost = min(fits, key=lambda each: each[1])
            fitted = model, first_size
            processes.append(model.condition(points, values, cells))
            costs.append(cost + 2.0 * STRONG)
        # A few calls may fit a narrow model by chance: take the widest that is nearly as likely.
        plausible = [
            each for each, cost in zip(processes, costs, strict=True) if cost < min(costs) + STRONG
        ]
        return Part(members, max(plausible, key=lambda each: each.variance), min(costs), fitted)

    def kept(self, part: Part) -> Part:
        """The part itself, unless the coordinates or the warp have changed."""
        same = np.array_equal(self.values[part.members], part.process.values)
        same &= np.array_equal(self.points[part.members], part.process.points)
        return part if same else self.part(part.members, part.fitted)

    def improved(self, parts: list[Part], side: float) -> Partition | None:
        """Each call goes to the piece that best explains it, given that no other may pass it."""
        known = [part for part in parts if len(part.members) >= self._fewest]
        if not known:
            return None
        if not side:  # a kink may pass for a jump, and is far cheaper to learn
            return likeliest([self.improved(parts, 1.0), self._switched(known[0], parts[1:])])
        scores, deviations = np.transpose([self._scores(part) for part in known], (1, 0, 2))
        merits = -0.5 * scores**2 - np.log(deviations) - log_ndtr(-side * scores)
        # The pieces that are not yet known compete with a density of order one.
        owner = np.where(merits.max(axis=0) > 0.0, merits.argmax(axis=0), -1)
        shared, rest = [], np.flatnonzero(owner < 0)
        for index, part in enumerate(known):
            members = np.flatnonzero(owner == index)
            if len(members) < self._fewest:
                rest = np.union1d(rest, members)
            elif np.array_equal(members, part.members):
                shared.append(part)
            else:
                shared.append(self.part(members, part.fitted))
        if len(rest):
            shared.append(self.part(rest))
        if len(shared) < 2:
            return None
        owners = np.argmax([self._log_chances(part) for part in shared], axis=0)
        bounded, costs = zip(
            *(self._bounded(part, side, owners == index) for index, part in enumerate(shared)),
            strict=True,
        )
        return Partition(shared, side, list(bounded), sum(costs) - STRONG)

    def _switched(self, first: Part, others: list[Part]) -> Partition | None:
        """The calls of one piece, all the others, and the border between them."""
        scores, deviations = self._scores(first)
        if len(others) == 1 and len(others[0].members) >= self._fewest:
            theirs, spreads = self._scores(others[0])
            own = 0.5 * (theirs**2 - scores**2) > np.log(deviations / spreads)
        else:
            own = np.abs(scores) < REFUTED
        if own.sum() < self._fewest or np.sum(~own) < 2 or _goes_by_category(self.points, own):
            return None
        parts = [
            self.part(np.flatnonzero(own), first.fitted),
            self.part(np.flatnonzero(~own), others[0].fitted if others else None),
        ]
        if sum(part.cost for part in parts) > self._smooth_cost:
            return None
        chances = np.array([self._log_chances(part) for part in parts])
        allowed = chances > chances.max(axis=0) - STRONG
        sided = ~allowed.all(axis=0)  # a bound that one piece alone allows is on that one's side
        points = np.vstack([self.points, self._bounds.points[sided]])
        border = self._border.update(points, np.r_[own, allowed[0, sided]]).process
        bounded, costs = zip(*map(self._bounded, parts, (0.0, 0.0), allowed), strict=True)
        return Partition(parts, 0.0, [*bounded, border], sum(costs) + self._border.cost + STRONG)

    def _log_chances(self, part: Part) -> Array:
        """That this piece keeps to each of the bounds."""
        return log_ndtr(_clearances(part.process, self._bounds))

    def _scores(self, part: Part) -> tuple[Array, Array]:
        """Each call's error as a value of this piece, in deviations, and those deviations."""
        mean, std = part.process.predict(self.points)
        error, deviation = self.values - mean, np.hypot(std, Kriging(part.process).noise)
        error[part.members], deviation[part.members] = part.process.leave_one_out()
        return error / deviation, deviation

    def _bounded(self, part: Part, side: float, owned: Mask) -> tuple[GaussianProcess, float]:
        """The piece and its cost, given the bounds that it owns, and that it passes no call."""
        seen, plain, is_owned = self._seen, part.process, np.zeros(len(self._seen), bool)
        is_owned[~seen.measured] = owned
        low, high = (np.where(seen.measured, seen.values, end) for end in (seen.low, seen.high))
        low[~is_owned & (side <= 0.0)], high[~is_owned & (side >= 0.0)] = -np.inf, np.inf
        telling = _clearances(plain, Observations(seen.points, low, high)) < REFUTED
        telling[np.flatnonzero(seen.measured)[part.members]] = False
        if not telling.any():
            return plain, part.cost
        low, high = (np.r_[plain.values, end[telling]] for end in (low, high))
        bounds = Observations(np.vstack([plain.points, seen.points[telling]]), low, high)
        kernel = replace(plain.kernel, nugget=plain.nugget + float(np.median(plain.noise)))
        process, cost = censored_process(bounds, kernel, plain.trend, plain.variance)
        return process, part.cost + cost - plain.deviance()


def _goes_by_category(points: Array, sides: Mask) -> bool:
    """Whether an input with several calls a value decides the sides, which leaves no border.

    A classifier would keep some doubt within each category, however many calls were made there.
    """
    return any(
        4 * len(set(column)) <= len(column) and not np.isin(column[sides], column[~sides]).any()
        for column in points.T
    )


def _clearances(process: GaussianProcess, bounds: Observations) -> Array:
    """By how many deviations the process keeps within each bound."""
    mean, std = process.predict(bounds.points)
    return np.minimum(mean - bounds.low, bounds.high - mean) / np.hypot(std, Kriging(process).noise)
