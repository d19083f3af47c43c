"""The models of all the outputs of a design, and the surrogate that they make together."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, Mask
from otgprel.events.problem import Problem
from otgprel.kriging.classifier import RegionFinder
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.models import Families
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import Node, combined, members, substituted
from otgprel.kriging.verdicts import SURPRISE
from otgprel.responses.crashes import are_crowded, flukes
from otgprel.responses.design import Design
from otgprel.responses.field import FieldResponse
from otgprel.responses.output import Aids, Response, ResponseFit, ScalarResponse
from otgprel.responses.reading import FEWEST_VALUES, Reading, are_floored
from otgprel.responses.through_formula import FormulaResponse, SharedOutputs


class Responses:
    """Each of the `families` lists variants of one kriging model.

    Of the question they have only a hint: the problem's thresholds, from which the models measure
    their margins, and the `levels` of the first margin at which it needs them to be right. The
    `best` is the surrogate that it relies on, and `coarse` are a coarse model's responses.
    """

    def __init__(self, problem: Problem, design: Design, families: Families, policy: str) -> None:
        self.design, self.families, self.policy = design, families, policy
        self.coarse: Responses | None = None
        self.best: Surrogate | None = None
        self.fits: list[ResponseFit] = []  # by component, as of the last fit
        self._crashes = RegionFinder(families[0][-1].axes, design.sight)
        self._fitted = Surrogate(())
        self._fitted_at: int | None = None
        self._fitted_on: object = None  # the coarse model's surrogate
        self._measure(problem)

    def move_threshold(self, threshold: float) -> None:
        """Measure the margins of the one output from there, before any learning."""
        self._measure(self.problem.at(threshold))
        if self.coarse is not None:
            self.coarse.move_threshold(threshold)

    def measure_last_freely(self) -> None:
        """The last output has no threshold: its margins are from its median, and all are values."""
        values = self.problem.reduced(self.design.values[self.design.valid])[:, -1]
        median = float(np.median(values[np.isfinite(values)]))
        for each in filter(None, (self, self.coarse)):
            each._measure(each.problem.at(median))
            each.parts[-1].span = -np.inf, np.inf

    def only(self, node: Node) -> Responses:
        """Of the event under this node of the tree. It shares their models with these."""
        other, places = copy.copy(self), members(node)
        other.problem, other.parts = self.problem.only(node), [self.parts[at] for at in places]
        other._places, other._fitted_at = places, None
        return other

    def focus(self, levels: Array) -> None:
        self.levels, self.parts[0].span = levels, (float(levels.min()), float(levels.max()))

    @property
    def margins(self) -> Array:
        """Of the valid runs, one column a component."""
        return self.problem.margins(self.design.values[self.design.valid])

    @property
    def scales(self) -> Array:
        """The units of the last surrogate."""
        return np.array([part.scale for part in self.parts])

    @property
    def reading(self) -> Reading:
        """Of the first output, at the last fit."""
        assert self.parts[0].reading is not None
        return self.parts[0].reading

    @property
    def are_open(self) -> bool:
        """Whether each margin is learnt through the several outputs that it is made of."""
        return all(part.is_open(self.design.values) for part in self.parts)

    @property
    def need_few_probes(self) -> bool:
        """Whether a formula holds the mechanisms, and the solver only gives it several outputs."""
        return self.problem.is_post_processed and self.are_open

    def has_seen_failure(self) -> bool:
        return self._counts_crashes or bool(np.any(combined(self.problem.tree, self.margins) <= 0))

    def is_constant(self) -> bool:
        tables = [part.table(self.design.values[self.design.valid]) for part in self.parts]
        return not self._counts_crashes and all(np.all(each == each[0]) for each in tables)

    def is_partly_flat(self) -> bool:
        """Whether a component of a system, or a column of one, is flat at the calls."""
        values = self.design.values[self.design.valid]
        is_flat = len(self.parts) > 1 and bool(are_floored(self.margins).any())
        return is_flat or any(part.is_partly_flat(values) for part in self.parts)

    def without_values(self) -> Mask:
        """By run, whether it crashed or gave a code."""
        lacking = ~self.design.valid
        if self.can_be_fitted():
            self.fit()
            ends = [np.column_stack([fit.seen.low, fit.seen.high]) for fit in self.fits]
            lacking[~lacking] = np.any([np.isinf(each).all(axis=1) for each in ends], axis=0)
        return lacking

    def can_be_fitted(self) -> bool:
        return self.design.valid.sum() >= FEWEST_VALUES and not self.is_constant()

    def fit(self) -> Surrogate:
        """The surrogate of all the runs, by the likeliest family of models of each component."""
        design, coarse = self.design, self.coarse
        best = coarse and coarse.best
        if self._fitted_at != len(design) or self._fitted_on is not best:
            points, values = design.points[design.valid], design.values[design.valid]
            slopes = (
                design.slopes() if any(f[0].aid == "gradients" for f in self.families) else None
            )
            self.fits = [
                part.learn(points, values, Aids(slopes, coarse._alone(index) if coarse else None))
                for index, part in zip(self._places, self.parts, strict=True)
            ]
            crashes = self._crash_classifier(self._assemble(None))
            self._fitted = self._assemble(crashes)
            self._fitted_at, self._fitted_on = len(design), best
        if self._fitted.pending is not design.pending:
            self._fitted = replace(self._fitted, pending=design.pending)
        return self._fitted

    def is_contradicted(self, surrogate: Surrogate, point: Array, values: Array) -> bool:
        """Whether a run is clearly on the other side of one of the levels."""
        if np.isnan(values).any():
            return True
        margin = combined(self.problem.tree, self.problem.margins(values[None])).item()
        for level in self.levels.tolist():
            lowered = surrogate.lowered(level / self.scales[0]) if level else surrogate
            side = 1.0 if margin <= level else -1.0
            if side * lowered.quantile(point[None], -side * SURPRISE).item() > 0.0:
                return True
        return False

    def _measure(self, problem: Problem) -> None:
        self.problem, self.levels, self._fitted_at = problem, np.zeros(1), None
        self.parts = _responses_of(problem, self.families)
        self._places = list(range(len(self.parts)))  # among the coarse model's components

    @property
    def _counts_crashes(self) -> bool:
        return self.policy == "failure" and not self.design.valid.all()

    def _alone(self, index: int) -> tuple[Surrogate, float] | None:
        """One component's surrogate, and its unit."""
        if not self.can_be_fitted():
            return None
        whole = self.best or self.fit()
        own = Surrogate((whole.components[index],), 0, whole.inflation_of(index), whole.avoided)
        return replace(own, cells=self.design.blind), float(self.scales[index])

    def _crash_classifier(self, of_values: Surrogate) -> Kriging | None:
        """Crashes that count as failure need no border where the values show failure already.

        Unless a call has succeeded deeper in: they then have a cause and a region of their own. Or
        unless they crowd: they teach the values nothing, and one place would be called for ever.
        """
        points, crashed = self.design.points, ~self.design.valid
        kept = np.ones(len(points), bool)
        if crashed.any() and self.policy == "skip":
            kept = ~flukes(points, crashed)
        elif self._counts_crashes and not are_crowded(points, crashed):
            if rarest := self.levels.min():
                of_values = of_values.lowered(rarest / self.scales[0])
            deepest = of_values.quantile(points[~crashed], 0.0).min()
            is_shallow = of_values.quantile(points[crashed], -SURPRISE) > deepest
            kept[crashed] = is_shallow | (of_values.quantile(points[crashed], 0.0) > 0.0)
        return self._crashes.update(points[kept], crashed[kept]) if crashed[kept].any() else None

    def _assemble(self, crashes: Kriging | None) -> Surrogate:
        """The outputs' krigings come first among the components, then the regions' classifiers."""
        parts = [fit.likeliest for fit in self.fits]
        nodes = list[Node](range(len(parts)))
        for index, fit in enumerate(self.fits):
            for gate, region in fit.regions:
                nodes[index] = (gate, (nodes[index], len(parts)))
                parts.append(region)
        tree = substituted(self.problem.tree, nodes)
        if crashes is not None and self.policy == "failure":
            parts, tree, crashes = [*parts, crashes], ("any", (tree, len(parts))), None
        return Surrogate(tuple(parts), tree, avoided=crashes, cells=self.design.space.cells)


def _responses_of(problem: Problem, families: Families) -> list[Response]:
    if problem.is_post_processed:
        shared, count = SharedOutputs(problem, families), len(problem.components)
        return [FormulaResponse(families, problem, index, shared) for index in range(count)]
    return [
        (FieldResponse if each.field else ScalarResponse)(families, each)
        for each in problem.components
    ]
