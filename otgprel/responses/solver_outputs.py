"""The models of all the outputs that a formula takes from a solver."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, Indices, Mask, largest, without_last_bits
from otgprel.kriging.cells import Lattice
from otgprel.kriging.composed import Code, Outputs
from otgprel.kriging.groups import Group
from otgprel.kriging.models import Families
from otgprel.kriging.surrogate import Surrogate
from otgprel.responses.followers import Table, rank_rows
from otgprel.responses.output import Aids, Leader, Output, ResponseFit
from otgprel.responses.reading import bounds_among, in_lower_tail

_MOST_LEADERS, _MOST_DIRECTIONS = 6, 4
_ALIKE = 0.98  # a rank correlation over the runs, at which a leader stands for another output
_GROWTH_BETWEEN_CHOICES = 1.5
_INDEPENDENT = 0.1  # the share of two outputs' errors that a few runs cannot show to be common


@dataclass(frozen=True)
class CoarseOutputs:
    """A coarse model's posterior, with the factor on its deviations and the inputs it lacks."""

    outputs: Outputs
    inflation: float
    blind: tuple[Lattice, ...]


@dataclass(frozen=True)
class OutputsFit:
    """One posterior a family, and minus its log-evidence. The `coded` runs gave a code."""

    posteriors: list[Outputs]
    costs: list[float]
    coded: Mask
    leaders: list[Leader]


class SolverOutputs:
    """The outputs with most influence have models of their own, and lend them to the others."""

    def __init__(self, families: Families, used: Indices) -> None:
        self._families, self._used = families, used
        self._leaders: dict[int, Output] = {}
        self._origins = self._signs = self._scales = np.empty(0)
        self._chosen_at, self._is_measured = 0, np.empty(0, bool)

    def learn(
        self,
        points: Array,
        outputs: Array,
        influence: Array,
        slopes: Array | None,
        coarse: CoarseOutputs | None,
    ) -> OutputsFit:
        """The `influence` of an output is negative if failure nears as it grows."""
        self._measure(outputs, influence, coarse)
        margins, influence = self._signs * (outputs - self._origins), np.abs(influence)
        slopes = None if slopes is None else self._signs[:, None] * slopes
        values, low, high = bounds_among(margins)
        ranks = rank_rows(values)
        if len(points) >= _GROWTH_BETWEEN_CHOICES * self._chosen_at:
            self._choose_leaders(ranks, influence * (np.ptp(values, axis=0) > 0.0))
            self._chosen_at = len(points)
        fits = {
            index: leader.update(points, margins[:, index], _aids(index, slopes, coarse))
            for index, leader in self._leaders.items()
        }
        owner = np.abs(ranks @ ranks[list(fits)].T).argmax(axis=1)
        owner[list(fits)] = np.arange(len(fits))
        codes, coded = self._codes(fits, outputs, values)
        scaled = [without_last_bits(each / self._scales) for each in (values, low, high)]
        table = Table(
            points,
            scaled[0],
            scaled[1],
            scaled[2],
            self._scales,
            self._signs * self._origins,
            None if slopes is None else slopes / self._scales[:, None],
            coarse.outputs if coarse else None,
            np.array(list(fits)),
        )
        rows = ~coded[:, list(fits)][:, owner]  # a follower has its leader's
        ends = [
            np.where(
                np.any(np.isinf(end) & rows, axis=0),
                side * np.max(side * values, axis=0, where=rows, initial=-np.inf),
                side * np.inf,
            )
            for side, end in ((-1.0, low), (1.0, high))
        ]
        posteriors = []
        for family in range(len(self._families)):
            groups = [
                group
                for place, (at, fit) in enumerate(fits.items())
                for group in table.of_runs(rows[:, at]).under(
                    at,
                    fit.krigings[family],
                    self._leaders[at].scale,
                    np.flatnonzero(owner == place),
                )
            ]
            posterior = self._posterior(groups, rows, np.array(ends), influence)
            posteriors.append(replace(posterior, codes=codes))
        weights = np.bincount(owner, influence)
        costs = [fit.costs for fit, weight in zip(fits.values(), weights, strict=True) if weight]
        mean_costs = np.average(costs, 0, weights[weights > 0.0]).tolist()
        leaders = [
            Leader(at, self._leaders[at], fit, weight / weights.sum())
            for (at, fit), weight in zip(fits.items(), weights, strict=True)
        ]
        return OutputsFit(posteriors, mean_costs, np.asarray(coded.any(axis=1)), leaders)

    def _codes(
        self, fits: dict[int, ResponseFit], outputs: Array, values: Array
    ) -> tuple[tuple[Code, ...], Mask]:
        """With the entries that they explain. An output that varies over a code's runs has values.

        Such is a stress, beside a life that is written as infinite.
        """
        codes, coded = dict[bytes, Code](), np.zeros(outputs.shape, bool)
        for index, fit in fits.items():
            reading = self._leaders[index].reading
            assert reading is not None
            for gate, region in fit.regions:
                runs = ~reading.measured & ((reading.margins <= 0.0) == (gate == "any"))
                is_fixed = np.ptp(values[runs], axis=0) == 0.0
                is_fixed[index] = True
                coded[np.ix_(runs, is_fixed)] = True
                written = np.where(coded[runs].all(axis=0), outputs[runs][-1], np.nan)
                codes[runs.tobytes()] = Code(
                    region if gate == "any" else region.complement(), written
                )
        return tuple(codes.values()), coded

    def _measure(self, outputs: Array, influence: Array, coarse: CoarseOutputs | None) -> None:
        """Each output as a margin: from a value that few calls pass, and falling towards failure.

        One that has not changed so far is measured once it does.
        """
        if not len(self._origins):
            self._origins, self._signs, self._scales = np.ones((3, outputs.shape[1]))
            self._is_measured = np.zeros(outputs.shape[1], bool)
        values, origins, signs = bounds_among(outputs)[0], self._origins.copy(), self._signs.copy()
        if coarse:
            origins, signs = coarse.outputs.origins, np.sign(coarse.outputs.scales)
        for at in [] if coarse else np.flatnonzero(~self._is_measured).tolist():
            signs[at] = -1.0 if influence[at] < 0.0 else 1.0
            origins[at] = signs[at] * in_lower_tail(signs[at] * values[:, at])
        is_new = (origins != self._origins) | (signs != self._signs)
        spreads = np.abs(bounds_among(outputs - origins)[0]).mean(axis=0)
        self._scales = np.where(is_new & (spreads > 0.0), spreads, self._scales)
        self._origins, self._signs, self._is_measured = origins, signs, np.ptp(values, axis=0) > 0.0
        if is_new.any():
            self._leaders = {at: each for at, each in self._leaders.items() if not is_new[at]}
            self._chosen_at = 0

    def _choose_leaders(self, ranks: Array, influence: Array) -> None:
        """Each is the output with most influence among those least like the earlier ones."""
        chosen, unlike = list[int](), np.ones(len(ranks))
        while not chosen or (len(chosen) < _MOST_LEADERS and (unlike * influence).any()):
            chosen.append(int(np.argmax(unlike * influence)))
            unlike = np.minimum(unlike, np.maximum(_ALIKE - np.abs(ranks @ ranks[chosen[-1]]), 0.0))
            unlike[chosen] = 0.0
        self._leaders = {index: self._leaders.get(index) or self._new(index) for index in chosen}

    def _new(self, index: int) -> Output:
        output = Output(self._families, float(self._signs[index] * self._origins[index]), False)
        output.span = -np.inf, np.inf  # the formula needs its values on both sides of a jump
        return output

    def _posterior(self, groups: list[Group], rows: Mask, ends: Array, influence: Array) -> Outputs:
        errors = np.zeros(rows.shape)
        for group in groups:
            own = np.ix_(rows[:, group.columns[0]], group.columns)
            errors[own] = np.divide(*group.leave_one_out())
        shares = np.array([influence[group.columns].sum() for group in groups])
        order = largest(shares, len(shares))
        return Outputs(
            tuple(groups[place] for place in order),
            self._origins,
            self._signs * self._scales,
            np.sort(self._origins + self._signs * ends, axis=0),
            _directions(errors, influence),
            shares[order] / shares.sum(),
            int(influence.argmax()),
            self._used,
        )


def _aids(index: int, slopes: Array | None, coarse: CoarseOutputs | None) -> Aids:
    own = Aids(None if slopes is None else slopes[:, index])
    if coarse is None:
        return own
    group = next(group for group in coarse.outputs.groups if index in group.columns)
    surrogate = Surrogate((group.kriging(index),), 0, coarse.inflation, cells=coarse.blind)
    return replace(own, coarse=(surrogate, abs(coarse.outputs.scales[index])))


def _directions(errors: Array, influence: Array) -> Array:
    """Principal parts of the left-out errors. The last gives each output the rest of its own."""
    count = errors.shape[1]
    errors = errors / np.maximum(np.linalg.norm(errors, axis=0), 1e-300)
    if count <= _MOST_DIRECTIONS:
        correlation = (1.0 - _INDEPENDENT) * errors.T @ errors
        np.fill_diagonal(correlation, 1.0)
        return np.linalg.cholesky(correlation).T
    runs = np.linalg.svd(errors * np.sqrt(influence), full_matrices=False)[0]
    principal = (1.0 - _INDEPENDENT) ** 0.5 * runs[:, : _MOST_DIRECTIONS - 1].T @ errors
    signs = np.where(np.random.default_rng(0).random(count) < 0.5, -1.0, 1.0)
    return np.vstack([principal, signs * np.sqrt(1.0 - np.sum(principal**2, axis=0))])
