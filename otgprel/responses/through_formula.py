"""The margins of a post-processed event: the solver's outputs, learnt once, through its formula."""

from __future__ import annotations

from itertools import compress

import numpy as np
import openturns as ot

from otgprel.arrays import Array, Mask
from otgprel.events.inputs import InputSpace
from otgprel.events.problem import Problem
from otgprel.events.solver import PostProcessedSolver
from otgprel.kriging.coded import composed
from otgprel.kriging.composed import ComposedKriging, Passage
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.models import Families
from otgprel.kriging.observations import Observations
from otgprel.kriging.workload import MOST_COLUMNS
from otgprel.responses.output import Aids, Leader, Response, ResponseFit
from otgprel.responses.peaks import FEW_MARGINS
from otgprel.responses.reading import Reading, bounds_among, never_changes
from otgprel.responses.solver_outputs import CoarseOutputs, OutputsFit, SolverOutputs

_NUDGE = 0.3  # of an output's spread over the runs
_LEAST_INFLUENCE = 1e-3


class SharedOutputs:
    """The fit of the solver's outputs, made once for all the components of an event."""

    def __init__(self, problem: Problem, families: Families) -> None:
        assert isinstance(problem.solver, PostProcessedSolver)
        self._problem, self._outputs = problem, SolverOutputs(families, problem.solver.used)
        self._scores = InputSpace(ot.Normal(problem.sight.dimension))
        self._used = problem.solver.used
        self.names = [problem.solver.output_names[at] for at in self._used]
        self.columns = len(problem.value_names) + self._used
        self._last: tuple[int, object, OutputsFit, list[Passage]] | None = None

    def are_constant(self, values: Array) -> Mask:
        """By output, whether it could hide a mode. Among many, some never change."""
        outputs = values[:, self.columns]
        return np.all(outputs == outputs[0], axis=0) & (len(self.columns) <= FEW_MARGINS)

    def learn(self, points: Array, values: Array, aids: Aids) -> tuple[OutputsFit, list[Passage]]:
        problem, coarse = self._problem, self._coarse(aids)
        base = coarse and coarse.outputs
        if not self._last or self._last[0] != len(points) or self._last[1] is not base:
            outputs = values[:, self.columns]
            fit = self._outputs.learn(
                problem.sight(points),
                outputs,
                self._influence(points, bounds_among(outputs)[0]),
                None if aids.slopes is None else aids.slopes[:, self.columns],
                coarse,
            )
            passages = [Passage(each, problem.formula, problem.sight) for each in fit.posteriors]
            self._last = len(points), base, fit, passages
        return self._last[2:]

    def _coarse(self, aids: Aids) -> CoarseOutputs | None:
        if aids.coarse is None:
            return None
        surrogate = aids.coarse[0]
        kriging = surrogate.components[0]
        assert isinstance(kriging, ComposedKriging)
        lacking = [own.axis for each in surrogate.cells for own in getattr(each, "cells", ())]
        places = np.flatnonzero(np.isin(self._problem.sight.axes, lacking)).tolist()
        blind = self._scores.ignoring(places)
        return CoarseOutputs(kriging.passage.outputs, surrogate.inflation, blind)

    def _influence(self, points: Array, outputs: Array) -> Array:
        """Each output's share of the change of the margins, as it grows a little at the runs.

        The share is negative if they mostly fall. Of many outputs, several move at a time.
        """
        formula, count = self._problem.formula, outputs.shape[1]
        values_for, sets = formula.at(points), np.arange(count) * min(count, MOST_COLUMNS) // count
        steps = _NUDGE * outputs.std(axis=0) * (sets == np.unique(sets)[:, None])
        whole, readings = np.zeros((len(points), self._used.max() + 1)), []
        for step in (0.0, *steps):
            whole[:, self._used] = outputs + step
            readings.append(formula.read(values_for(whole)))
        table = np.array(readings) * [each.sign for each in self._problem.components]
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(table[1:] - table[0], posinf=0.0, neginf=0.0)
        changes /= np.maximum(np.abs(changes).mean(axis=1).sum(axis=0), 1e-300)
        shares = np.abs(changes).mean(axis=(1, 2)) + _LEAST_INFLUENCE / count
        return np.copysign(shares, changes.sum(axis=(1, 2)))[sets]


class FormulaResponse(Response):
    """The formula is exact, so none of its values is taken for a plateau or for a code."""

    def __init__(self, families: Families, problem: Problem, index: int, shared: SharedOutputs):
        self._component, self._index, self._shared = problem.components[index], index, shared
        own, self._columns, self._leaders = self._component, shared.columns, list[Leader]()
        self._constant: list[str] = []
        super().__init__(families, own.sign * own.threshold, own.strict)

    def table(self, values: Array) -> Array:
        return self.own(values)

    def read(self, points: Array, margins: Array) -> Reading:
        none = np.zeros(len(margins), bool)
        return Reading(margins, np.zeros(len(margins)), none, none, none, None, self._threshold)

    def is_partly_flat(self, values: Array) -> bool:
        return bool(np.mean(self._shared.are_constant(values)) >= 1 / 3)

    def warnings(self, name: str) -> list[str]:
        return super().warnings(name) + [never_changes(each) for each in self._constant]

    def lone_leaders(self) -> list[Leader]:
        return self._leaders

    def learn(self, points: Array, values: Array, aids: Aids) -> ResponseFit:
        own = self._component
        margins = own.margin(own.output(values))
        if self.reading is None:
            self.scale = float(np.abs(bounds_among(margins[:, None])[0]).mean()) or 1.0
        self.reading = self.read(points, margins)
        fit, passages = self._shared.learn(points, values, aids)
        self._leaders = fit.leaders
        self._constant = list(compress(self._shared.names, self._shared.are_constant(values)))
        reading = self._index, own.threshold, own.sign * self.scale, own.strict
        krigings: list[Kriging] = [composed(passage, *reading) for passage in passages]
        low, high = (np.where(fit.coded, end, margins / self.scale) for end in (-np.inf, np.inf))
        return ResponseFit(krigings, fit.costs, [], Observations(points, low, high))
