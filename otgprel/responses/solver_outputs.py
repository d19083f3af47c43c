"""The models of all the outputs that a formula takes from a solver."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, Indices, Mask, largest
from otgprel.kriging.cells import Lattice
from otgprel.kriging.groups import Group
from otgprel.kriging.models import Families
from otgprel.kriging.outputs import Code, Outputs
from otgprel.kriging.rounding import roundings_of, shifts_and_cells
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.verdicts import BY_CHANCE
from otgprel.kriging.workload import SEARCH_GROWTH
from otgprel.responses.followers import Table, owners, rank_rows
from otgprel.responses.output import Aids, Leader, Output
from otgprel.responses.output_frames import Frames
from otgprel.responses.reading import bounds_among

_MOST_LEADERS, _MOST_DIRECTIONS = 6, 4
_ALIKE = 0.98  # a rank correlation over the runs, at which a leader stands for another output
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
        self._frames, self._chosen_at = Frames.unsettled(len(used)), 0

    def learn(
        self,
        points: Array,
        outputs: Array,
        influence: Array,
        slopes: Array | None,
        coarse: CoarseOutputs | None,
    ) -> OutputsFit:
        """The `influence` of an output is negative if failure nears as it grows."""
        frames = self._reframed(outputs, influence, coarse)
        margins, influence = frames.margins(outputs), np.abs(influence)
        slopes = None if slopes is None else frames.signs[:, None] * slopes
        values, low, high = bounds_among(margins)
        owner = self._owners(values, influence)
        weights, leaders = np.bincount(owner, influence) / influence.sum(), []
        for (at, output), weight in zip(self._leaders.items(), weights, strict=True):
            fit = output.update(points, margins[:, at], _aids(at, slopes, coarse))
            leaders.append(Leader(at, output, fit, weight))
        thresholds, roundings = frames.signs * frames.origins, {}
        if any(each.is_rounded for each in self._leaders.values()):
            roundings = roundings_of(margins, thresholds, largest(influence, len(influence)))
        shifts, cells = shifts_and_cells(margins, thresholds, roundings)
        table = Table(
            points,
            *Table.scaled(np.array([values, low, high]) + shifts, cells, frames.scales),
            frames.scales,
            thresholds,
            None if slopes is None else slopes / frames.scales[:, None],
            coarse.outputs if coarse else None,
            np.array(list(self._leaders)),
        )
        codes, coded = _codes(leaders, outputs, values)
        rows = ~coded[:, table.foremost][:, owner]  # a follower has its leader's
        ends = _plateaus(values, low, high, rows, np.where(cells.any(axis=0), BY_CHANCE, 0))
        ends, posteriors = np.sort(frames.origins + frames.signs * ends, axis=0), []
        origins = frames.origins - frames.signs * shifts
        tables = [table.of_runs(rows[:, at]) for at in self._leaders]
        for family in range(len(self._families)):
            groups = list[Group]()
            for place, (at, output, fit, _) in enumerate(leaders):
                columns = np.flatnonzero(owner == place)
                groups += tables[place].under(at, fit.krigings[family], output.scale, columns)
            posterior = self._posterior(groups, rows, origins, ends, influence)
            posteriors.append(replace(posterior, codes=codes, roundings=roundings))
        costs = weights @ np.array([each.fit.costs for each in leaders])
        return OutputsFit(posteriors, costs.tolist(), np.asarray(coded.any(axis=1)), leaders)

    def _reframed(self, outputs: Array, influence: Array, coarse: CoarseOutputs | None) -> Frames:
        """The models of an output are of no use in another frame."""
        frames = self._frames.updated(outputs, influence, coarse.outputs if coarse else None)
        if (is_new := frames.differ_from(self._frames)).any():
            self._leaders = {at: each for at, each in self._leaders.items() if not is_new[at]}
            self._chosen_at = 0
        self._frames = frames
        return frames

    def _owners(self, values: Array, influence: Array) -> Indices:
        """By output, the place of its leader among those, which are chosen anew now and then."""
        ranks = rank_rows(values)
        if len(values) >= SEARCH_GROWTH * self._chosen_at:
            self._choose_leaders(ranks, influence * (np.ptp(values, axis=0) > 0.0))
            self._chosen_at = len(values)
        return owners(ranks, list(self._leaders))

    def _choose_leaders(self, ranks: Array, influence: Array) -> None:
        """Each is the output with most influence among those least like the earlier ones."""
        chosen, unlike = list[int](), np.ones(len(ranks))
        while not chosen or (len(chosen) < _MOST_LEADERS and (unlike * influence).any()):
            chosen.append(int(np.argmax(unlike * influence)))
            unlike = np.minimum(unlike, np.maximum(_ALIKE - np.abs(ranks @ ranks[chosen[-1]]), 0.0))
            unlike[chosen] = 0.0
        self._leaders = {index: self._leaders.get(index) or self._new(index) for index in chosen}

    def _new(self, index: int) -> Output:
        threshold = self._frames.signs[index] * self._frames.origins[index]
        output = Output(self._families, float(threshold), False)
        output.span = -np.inf, np.inf  # the formula needs its values on both sides of a jump
        return output

    def _posterior(
        self, groups: list[Group], rows: Mask, origins: Array, ends: Array, influence: Array
    ) -> Outputs:
        errors = np.zeros(rows.shape)
        for group in groups:
            own = np.ix_(rows[:, group.columns[0]], group.columns)
            errors[own] = np.divide(*group.leave_one_out())
        shares = np.array([influence[group.columns].sum() for group in groups])
        return Outputs(
            tuple(replace(group, leader=group.leader.with_tails()) for group in groups),
            origins,
            self._frames.signs * self._frames.scales,
            ends,
            _directions(errors, influence),
            shares / shares.sum(),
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


def _codes(leaders: list[Leader], outputs: Array, values: Array) -> tuple[tuple[Code, ...], Mask]:
    """With the entries that they explain. An output that varies over a code's runs has values.

    Such is a stress, beside a life that is written as infinite.
    """
    codes, coded = dict[bytes, Code](), np.zeros(outputs.shape, bool)
    for column, _, fit, _ in leaders:
        for gate, region in fit.regions:
            runs = fit.coded[gate]
            is_fixed = np.ptp(values[runs], axis=0) == 0.0
            is_fixed[column] = True
            coded[np.ix_(runs, is_fixed)] = True
            written = np.where(coded[runs].all(axis=0), outputs[runs][-1], np.nan)
            codes[runs.tobytes()] = Code(region if gate == "any" else region.complement(), written)
    return tuple(codes.values()), coded


def _plateaus(values: Array, low: Array, high: Array, rows: Mask, by_chance: Array) -> Array:
    """The least and the greatest of each margin, as far as bounds among its `rows` show them."""
    ends = []
    for side, end in ((-1.0, low), (1.0, high)):
        extremes = np.max(side * values, axis=0, where=rows, initial=-np.inf)
        is_bounded = np.sum(np.isinf(end) & rows, axis=0) > by_chance
        ends.append(side * np.where(is_bounded, extremes, np.inf))
    return np.array(ends)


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
