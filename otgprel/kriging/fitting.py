"""Fitting one kriging model, and choosing among several by their evidence."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from otgprel.arrays import Array, Mask, in_blocks, squared_distances
from otgprel.kriging.bridge import fit_with_openturns
from otgprel.kriging.censoring import censored_process, with_tails
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import OwnKernel, RadialKernel
from otgprel.kriging.likelihood import Objective
from otgprel.kriging.observations import Observations
from otgprel.kriging.precision import KNOWN
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import CONSTANT, free_coefficients
from otgprel.kriging.verdicts import DECISIVE, STRONG, SURPRISE
from otgprel.kriging.warps import AxisWarp, OutputWarp
from otgprel.kriging.workload import LARGE_DESIGN, REFIT_GROWTH, SEARCH_GROWTH

NOISY_NUGGET = 1e-3  # a fit starts from it to find noise, and from its square not to


@dataclass(frozen=True)
class Kriging:
    """A fitted model of one margin, over the standard space.

    It predicts the warped margin, which has the sign of the margin. If the calls gave bounds or
    rounded values, `process` holds stand-ins for them, `of_values` is the plain regression of the
    values alone, `cell` is the width of the rounding at zero, and a call above the `ceiling` is
    likely to give only a bound.
    """

    process: GaussianProcess
    axes: AxisWarp | None = None
    warp: OutputWarp = OutputWarp()  # noqa: RUF009 (frozen)
    of_values: GaussianProcess | None = field(default=None, kw_only=True)
    cell: float = field(default=0.0, kw_only=True)
    ceiling: float = field(default=math.inf, kw_only=True)

    def predict(self, points: Array) -> tuple[Array, Array]:
        coordinates = self.coordinates(points)
        mean, std = self.process.predict(coordinates)
        return self._with_known_signs(coordinates, mean, std) if self.of_values else (mean, std)

    def quantile(self, points: Array, scores: Array | float) -> Array:
        """The warped margin, `scores` deviations above its mean."""
        mean, std = self.predict(points)
        return mean + scores * std

    def value_std(self, points: Array) -> Array:
        """The deviation that `surprises` count in: a border's doubt is no part of it."""
        return self.without_codes().predict(points)[1]

    def margin(self, points: Array, scores: Array | float) -> Array:
        """The same without the warp."""
        return self.warp.inverse(self.quantile(points, scores))

    @property
    def leaders(self) -> list[Kriging]:
        """The models that were fitted, and of which this one is made."""
        return [self]

    def mechanisms(self, points: Array) -> Iterator[tuple[Mask, Kriging]]:
        """The margins that could fail alone, each with the points at which it decides."""
        yield np.ones(len(points), bool), self

    def of_coarse(self) -> Kriging | None:
        """With the covariance that coarse calls can reduce; None if it rests on no coarse model."""
        return None

    def with_tails(self) -> Kriging:
        """Bounds shrink a deviation far from zero. Under a formula it matters there too."""
        return replace(self, process=with_tails(self.process))

    def without_codes(self) -> Kriging:
        """As if the solver gave values everywhere."""
        return self

    def covariance(self, left: Array, right: Array) -> Array:
        first = self.coordinates(left)
        return self.process.covariance(first, first if right is left else self.coordinates(right))

    def lowered(self, level: float) -> Kriging:
        """The kriging of the warped margin less `level`.

        It is that of the margin from another threshold, under such a warp in another unit.
        """
        return replace(
            self,
            process=self.process.lowered(level),
            of_values=self.of_values and self.of_values.lowered(level),
            warp=self.warp.lowered(level),
            ceiling=self.ceiling - level,
        )

    def with_noise(self, share: float) -> Kriging:
        """Its deviations include this share of a call's noise. Its covariance does not."""
        return replace(self, process=self.process.with_noise(share))

    @property
    def noise(self) -> float:
        return math.sqrt(self.process.nugget * self.process.variance)

    @property
    def regression(self) -> GaussianProcess:
        return self.of_values or self.process

    def leave_one_out(self) -> tuple[Array, Array]:
        return self.regression.leave_one_out()

    def surprises(self, seen: Observations) -> Array:
        """By how many deviations each observation is above its prediction; zero if it holds it."""
        mean, std = self.predict(seen.points)
        nearest = np.clip(mean, self.warp(seen.low), self.warp(seen.high))
        return (nearest - mean) / np.hypot(std, self.noise)

    def signal(self, points: Array) -> Array:
        """The correlation between the margin at a point and what a call there returns."""
        mean, std = self.predict(points)
        of_value = std / np.hypot(std, math.hypot(self.noise, self.cell / math.sqrt(12.0)))
        of_value *= np.sqrt(self._unclipped(mean, std))
        if not self.cell:
            return of_value
        return np.maximum(of_value, sign_signal(mean, std) * std / np.hypot(std, self.noise))

    def shown(self, points: Array) -> Array:
        """The warped margin that a call would show: no more than a plateau's."""
        return np.minimum(self.quantile(points, 0.0), self.ceiling)

    def _unclipped(self, mean: Array, std: Array) -> Array:
        """The chance that a call gives a value, and not only a bound."""
        return ndtr((self.ceiling - mean) / std)

    def _with_known_signs(self, coordinates: Array, mean: Array, std: Array) -> tuple[Array, Array]:
        """Stand-ins leave a doubt at the very points whose signs they stand for."""
        unsure, calls = np.flatnonzero(np.abs(mean) < 4.0 * std), self.process.points

        def pin(rows: slice) -> None:
            gaps = squared_distances(coordinates[unsure[rows]], calls).min(axis=1)
            std[unsure[rows][gaps < 1e-12]] = KNOWN

        in_blocks(pin, len(unsure), len(calls))
        return mean, std

    def coordinates(self, points: Array) -> Array:
        return self.axes(points) if self.axes else points


def sign_signal(mean: Array, std: Array) -> Array:
    """The correlation between a normal variable and its sign."""
    score = np.clip(mean / std, -20.0, 20.0)
    return np.exp(-0.5 * (score**2 + math.log(2.0 * math.pi) + log_ndtr(score) + log_ndtr(-score)))


def fit(
    model: Hyperparameters, points: Array, values: Array, cells: Array | None = None
) -> tuple[Hyperparameters, float]:
    """The best parameters near `model`'s, and their cost: minus the log-evidence."""
    points = model.axes(points) if model.axes else points
    if model.method == "OpenTURNS" or not isinstance(model.kernel, OwnKernel):
        model = fit_with_openturns(model, points, values)
        model = replace(model, variance=model.condition(points, values).variance)
    elif model.free or cells is not None:
        model, cost = Objective(model, points, values, cells).minimum()
        if model.terms:
            given = points, values, cells
            cost += model.posterior(*given).deviance() - model.condition(*given).deviance()
        assert isinstance(model.kernel, OwnKernel)
        return model, cost + model.kernel.price
    return model, model.condition(points, values, cells).deviance() - model.warp.log_jacobian(
        values
    )


def fit_afresh(
    model: Hyperparameters, points: Array, values: Array, cells: Array | None = None
) -> tuple[Hyperparameters, float]:
    """From long lengths, ripples pass for noise. So a noisy fit is tried from short ones too."""
    first, kernel = fit(model, points, values, cells), model.kernel
    is_noisy = "nugget" in model.free and first[0].kernel.nugget > NOISY_NUGGET
    if not (is_noisy and isinstance(kernel, OwnKernel)):
        return first
    short = replace(kernel, lengths=np.full_like(kernel.lengths, 0.5), nugget=NOISY_NUGGET**2)
    second = fit(replace(model, kernel=short), points, values, cells)
    return min(first, second, key=lambda fitted: fitted[1])


class ModelChoice:
    """Follows the variants of one model as the design grows, and gives the likeliest.

    The leaders are refitted from their last parameters, and from their first ones too whenever the
    design has grown by a quarter or a call has greatly surprised them. The others have their round
    whenever it has doubled.
    """

    def __init__(self, variants: Sequence[Hyperparameters]) -> None:
        self._starts, self._models = list(variants), list(variants)
        self._likeliest = variants[0]
        self._last: Kriging | None = None
        self._penalty = 0.0  # the part of the cost that the priors made at the last fit
        self._costs = np.zeros(len(variants))
        self._searched_at = self._fitted_at = self._rounds_at = 0
        self._abstains, self.best_rival = False, math.inf
        self.bounds_cost = 0.0  # minus the log-evidence of the last bounds, given the values

    @property
    def cost(self) -> float:
        """Minus the log-evidence of the likeliest variant."""
        return math.inf if self._abstains else float(self._costs.min())

    def update(self, seen: Observations) -> Kriging:
        """The kriging of these values, with their rounding errors taken as normal."""
        size, self.bounds_cost = len(seen), 0.0
        if not self._can_fit(seen):
            self._likeliest = replace(self._starts[0], trend=CONSTANT)
            return _conditioned(self._likeliest, seen)
        is_behind = self.cost > self.best_rival + DECISIVE  # only a search can bring it back
        surprise = 0.0 if is_behind else self._surprise(seen)
        if size > LARGE_DESIGN and not self._searched_at:
            self._search_in_part(seen)
        elif self._is_search_due(size) or surprise > 2.0 * SURPRISE:
            is_due = size >= 2 * self._rounds_at
            rivals = np.flatnonzero(is_due | (self._costs < self.cost + DECISIVE))
            self._refit(rivals.tolist(), seen, afresh=self._searched_at > 0)
            self._searched_at, self._rounds_at = size, size if is_due else self._rounds_at
        elif surprise > SURPRISE or (size >= REFIT_GROWTH * self._fitted_at and not is_behind):
            close = np.flatnonzero(self._costs < self.cost + STRONG)
            self._refit(close.tolist(), seen, afresh=False)
        self._likeliest = self._models[int(self._costs.argmin())]
        self._last = _conditioned(self._likeliest, seen)
        evidence = self._last.warp.log_jacobian(seen.values) - self._last.process.deviance()
        if self._fitted_at == size:
            self._penalty = self.cost + evidence
        self._costs += self._penalty - evidence - self.cost
        return self._last

    def _is_search_due(self, size: int) -> bool:
        return size >= SEARCH_GROWTH * self._searched_at

    def _can_fit(self, seen: Observations) -> bool:
        free = free_coefficients(self._starts[0].trend, seen.points.shape[1])
        return len(seen) > free + 1 and bool(np.ptp(seen.values))

    def _search_in_part(self, seen: Observations) -> None:
        """A step on a third of the calls is ten times as fast. The leaders then go on with all."""
        part = seen[np.arange(len(seen)) % 3 == 0]
        leaders = list(range(len(self._models)))
        if self._can_fit(part):
            self._refit(leaders, part, afresh=False)
            leaders = np.flatnonzero(self._costs < self.cost + DECISIVE).tolist()
        self._refit(leaders, seen, afresh=False)
        self._searched_at = len(seen)

    def _abstain(self, seen: Observations) -> Kriging:
        """For a model that lacks its aid: a stand-in, which has no weight."""
        kernel = RadialKernel(2.5, np.ones(seen.points.shape[1]))
        self._abstains = True
        return Kriging(GaussianProcess(seen.points, seen.values, kernel, CONSTANT))

    def _unless_refuted(self, plain: Kriging, seen: Observations) -> Kriging:
        """For a model that cannot take bounds: it counts only while it keeps to them.

        It must be sure of their sides too, or it would ask for them again and learn nothing.
        """
        if len(bounds := seen[~seen.measured]):
            mean, std = plain.predict(bounds.points)
            self._abstains |= bool(np.abs(plain.surprises(bounds)).max() > SURPRISE)
            self._abstains |= bool(np.any(np.abs(mean) < 2.0 * SURPRISE * std))
        return plain

    def _surprise(self, seen: Observations) -> float:
        """At the new calls, in deviations."""
        if self._last is None:
            return 0.0
        new = seen[np.arange(len(seen)) >= len(self._last.process.points)]
        return float(np.abs(self._last.surprises(new)).max(initial=0.0))

    def censored(self, plain: Kriging, seen: Observations) -> Kriging:
        """The `plain` kriging of the last update, given the intervals and bounds as they are."""
        model = within_reach(self._likeliest, seen.values)
        coordinates = model.axes(seen.points) if model.axes else seen.points
        warped = Observations(coordinates, model.warp(seen.low), model.warp(seen.high))
        prior = model.kernel, plain.process.trend, plain.process.variance
        noise, values = model.noise(seen.values[warped.widths == 0.0]), warped[warped.measured]
        process, cost = censored_process(warped, *prior, of_exact=noise)
        if len(values) < len(warped):
            # A chance cannot pass one. If it seems to by far, the stand-ins have not settled.
            self.bounds_cost = abs(cost - censored_process(values, *prior, of_exact=noise)[1])
        return Kriging(
            process,
            model.axes,
            model.warp,
            of_values=plain.process,
            cell=float(values.widths[np.abs(values.values).argmin()]),
            ceiling=float(model.warp(np.array(top))) if (top := seen.ceiling) < math.inf else top,
        )

    def _refit(self, indices: Sequence[int], seen: Observations, afresh: bool) -> None:
        costs = {}
        for index in indices:
            fits = self._fits(index, seen, afresh)
            self._models[index], costs[index] = min(fits, key=lambda fitted: fitted[1])
        # The costs of the others date from a smaller design: keep only how far they lagged.
        self._costs += min(costs.values()) - self.cost
        self._costs[list(costs)] = list(costs.values())
        self._fitted_at = len(seen)

    def _fits(
        self, index: int, seen: Observations, afresh: bool
    ) -> list[tuple[Hyperparameters, float]]:
        given = seen.points, seen.values, seen.cells
        fits = [fit(self._models[index], *given)]
        if afresh and self._costs[index] < self.cost + DECISIVE:
            fits.append(fit_afresh(with_noise(self._starts[index]), *given))
        return fits


def with_noise(model: Hyperparameters) -> Hyperparameters:
    """The likelihood is flat in a tiny nugget, so noise is only found from a large one."""
    if "nugget" in model.free:
        return replace(model, kernel=replace(model.kernel, nugget=NOISY_NUGGET))
    return model


def within_reach(model: Hyperparameters, values: Array) -> Hyperparameters:
    """A new value may lie beyond the pole of an older fit."""
    if "bend" not in model.free:
        return model
    bend = float(np.clip(model.warp.bend, *model.warp.bend_range(values)))
    return replace(model, warp=replace(model.warp, bend=bend))


def _conditioned(model: Hyperparameters, seen: Observations) -> Kriging:
    model = within_reach(model, seen.values)
    coordinates = model.axes(seen.points) if model.axes else seen.points
    return Kriging(model.posterior(coordinates, seen.values, seen.cells), model.axes, model.warp)
