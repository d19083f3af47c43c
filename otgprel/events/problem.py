"""From an OpenTURNS event to "the margin is at most zero", over the standard space."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, Indices, Mask
from otgprel.coupling.internals import Portable
from otgprel.events import parsing
from otgprel.events.envelope import Field, Limits, field_of
from otgprel.events.folded import Fold
from otgprel.events.formula import Formula
from otgprel.events.held import Held, HeldSpace
from otgprel.events.inputs import InputSpace
from otgprel.events.sight import PartialSight, Sight
from otgprel.events.solver import PostProcessedSolver, Solver, solver_behind
from otgprel.kriging.systems import Node, combined, members, substituted

_OPERATORS = {"<": ot.Less, "<=": ot.LessOrEqual, ">": ot.Greater, ">=": ot.GreaterOrEqual}


@dataclass(frozen=True)
class Component:
    """One output against a threshold. It is a call's value, or what a `field` makes of many.

    Those values are the `columns` of a call, and are given by the problem's `function` of that
    number.
    """

    name: str
    symbol: str
    threshold: float
    function: int
    columns: slice
    field: Field | None = None

    @property
    def sign(self) -> float:
        return 1.0 if "<" in self.symbol else -1.0

    @property
    def strict(self) -> bool:
        return "=" not in self.symbol

    @property
    def limits(self) -> Limits:
        assert self.field is not None
        return self.field.limits_at(self.threshold)

    @property
    def side(self) -> float:
        """1 if it fails where any value of the field is beyond its limit; -1 if where none is."""
        return -self.sign * self.field.outward if self.field else 1.0

    def output(self, values: Array) -> Array:
        own = values[..., self.columns]
        return self.field.reduced(own) if self.field else own[..., 0]

    def margin(self, outputs: Array) -> Array:
        """It fails where this is at most zero."""
        margins = self.sign * (outputs - self.threshold)
        return np.where((margins == 0.0) & self.strict, np.finfo(float).tiny, margins)

    def __str__(self) -> str:
        if self.field and self.field.limits:
            count = self.columns.stop - self.columns.start
            return f"{'any' if self.side > 0 else 'none'} of {count} outputs reaching its limit"
        return f"{self.name} {self.symbol} {self.threshold:g}"


class Problem:
    """An event taken apart: its inputs, the functions that a call runs, its components and logic.

    With `unfold`, the parts of what OpenTURNS has folded into one output are components. `folds`
    then says how they make the outputs that the user knows. `held` is an input that is not random.
    """

    def __init__(self, event: Any, unfold: bool = False, held: Held | None = None) -> None:
        self.event, self.held, self.folds = parsing.as_event(event), held, list[Fold]()
        self.tree, events = parsing.taken_apart(self.event)
        if unfold:
            self.folds, events = parsing.opened(events)
            self.tree = substituted(self.tree, [fold.node for fold in self.folds])
        self.functions: list[ot.Function] = []
        self.components: list[Component] = []
        self.value_names: list[str] = []
        for each in events:
            self._add(each)
        law = parsing.input_distribution(events[0])
        self.input_names = names = parsing.input_names(law, self.functions[0])
        self.space = HeldSpace(law, names, held) if held else InputSpace(law, names)
        self.dimension, self.warnings = (
            self.space.dimension,
            parsing.misplaced(names, self.functions),
        )

    @cached_property
    def solver(self) -> Solver:
        return solver_behind(Solver(self.functions, self.input_names, self.value_names))

    @property
    def is_post_processed(self) -> bool:
        return isinstance(self.solver, PostProcessedSolver)

    @cached_property
    def sight(self) -> Sight:
        space = self.space
        return PartialSight(space, self.solver.inputs) if self.is_post_processed else Sight(space)

    @cached_property
    def formula(self) -> Formula:
        assert isinstance(self.solver, PostProcessedSolver)
        return Formula(self.space, self.solver, [each.output for each in self.components])

    @property
    def searched_directions(self) -> Array:
        """Rows that span the solver's random inputs, among which a failure mode could hide."""
        basis = self.sight.basis
        return basis[:-1] if self.held and self.held.position in self.solver.inputs else basis

    @property
    def run_names(self) -> list[str]:
        return self.solver.output_names if self.is_post_processed else self.own_names

    def run_outputs(self, values: Array) -> Array:
        """What the user knows as the outputs of these runs."""
        is_raw = self.is_post_processed
        return values[:, len(self.value_names) :] if is_raw else self.own_values(values)

    def __reduce__(self) -> tuple[Any, ...]:
        """OpenTURNS's own pickle of the event would lose the globals of a Python model."""
        own = {name: vars(self)[name] for name in ("folds", "input_names", "warnings")}
        parts = (
            self.tree,
            list(map(Portable, self.functions)),
            self.recipes(),
            self.space.distribution,
        )
        return from_parts, (*parts, self.held), own

    def recipes(self) -> list[dict[str, Any]]:
        """The components as plain data, for `from_parts`."""
        return [
            {"function": each.function, "symbol": each.symbol, "threshold": each.threshold}
            | ({"field": _field_recipe(each.field)} if each.field else {})
            for each in self.components
        ]

    def parts(self) -> Problem | None:
        """The same problem unfolded, if that gives it more components."""
        opened = Problem(self.event, unfold=True, held=self.held)
        return opened if len(opened.components) > len(self.components) else None

    def as_run(self) -> Problem:
        """Itself; or its parts, if a solver behind them gives all that the runs must keep."""
        opened = self.parts() or self
        chosen = opened if opened.is_post_processed else self
        chosen.warnings = list(dict.fromkeys([*self.warnings, *opened.solver.warnings]))
        return chosen

    def rebuilt(
        self, distribution: ot.Distribution | None = None, threshold: float | None = None
    ) -> Problem:
        """With other laws for the inputs, or another threshold for its one component."""
        law = self.space.distribution if distribution is None else distribution
        recipes = self.recipes()
        recipes[0] |= {} if threshold is None else {"threshold": threshold}
        other = from_parts(self.tree, self.functions, recipes, law, self.held)
        other.folds, other.input_names = self.folds, self.input_names
        return other

    def at(self, threshold: float) -> Problem:
        """The margins from another threshold of its last component; the event stays."""
        *others, last = self.components
        return self._with([*others, replace(last, threshold=threshold)], self.tree)

    def only(self, node: Node) -> Problem:
        """The margins under one node of the tree, from the same values; the event stays."""
        return self._with([self.components[at] for at in members(node)], _renumbered(node))

    def part(self, node: Node, distribution: ot.Distribution) -> tuple[Problem, Indices]:
        """That event alone, under another law; and where its values are among ours."""
        only = self.only(node)
        other = from_parts(only.tree, self.functions, only.recipes(), distribution, None)
        other.input_names = self.input_names
        columns = np.arange(other.solver.width) + self.solver.width - other.solver.width
        for theirs, ours in zip(other.components, only.components, strict=True):
            columns[theirs.columns] = np.arange(self.solver.width)[ours.columns]
        return other, columns

    def _with(self, components: list[Component], tree: Node) -> Problem:
        other = object.__new__(Problem)
        vars(other).update(vars(self), components=components, tree=tree)
        return other

    @property
    def output_names(self) -> list[str]:
        return [each.name for each in self.components]

    @property
    def is_system(self) -> bool:
        return sum(each.columns.stop - each.columns.start for each in self.components) > 1

    @property
    def own_names(self) -> list[str]:
        return [fold.name for fold in self.folds] or self.value_names

    @property
    def folding(self) -> str:
        """A name for how the parts make the event's own outputs, thresholds included."""
        text = repr([self.tree, *((each.symbol, each.threshold) for each in self.components)])
        return hashlib.sha256(text.encode()).hexdigest()[:12] if self.folds else ""

    def own_values(self, values: Array) -> Array:
        """What the event's own functions give, for each row of the components' values."""
        if not self.folds:
            return values
        outputs = self.reduced(values)
        signs, thresholds = np.array([(each.sign, each.threshold) for each in self.components]).T
        return np.column_stack(
            [fold.output(outputs, signs * (outputs - thresholds)) for fold in self.folds]
        )

    def columns_in(self, names: list[str]) -> Indices | None:
        """Where each value is among a model's outputs: by place, by name, or by function."""
        ours = self.solver.output_names
        if len(names) == len(ours):
            return np.arange(len(names))
        places = {name: place for place, name in enumerate(names)}
        if len(places) == len(names) > 1 and set(ours) <= set(places):
            return np.array([places[name] for name in ours])
        uses = [
            (function.getId(), index)
            for function in self.solver.functions
            for index in range(function.getOutputDimension())
        ]
        distinct = {use: place for place, use in enumerate(dict.fromkeys(uses))}
        return np.array([distinct[use] for use in uses]) if len(distinct) == len(names) else None

    def reduced(self, values: Array) -> Array:
        """The components' outputs, from the values of calls."""
        return np.stack([each.output(values) for each in self.components], axis=-1)

    def margins(self, values: Array) -> Array:
        """The components' margins, from the values of calls."""
        return np.stack([each.margin(each.output(values)) for each in self.components], axis=-1)

    def fails(self, values: Array) -> Mask:
        return combined(self.tree, self.margins(values)) <= 0.0

    def outputs(self, margins: Array) -> Array:
        """Of the first component, or of each if there is a column for each."""
        signs, thresholds = np.array([(each.sign, each.threshold) for each in self.components]).T
        return thresholds + signs * margins

    def identity(self) -> dict[str, Any]:
        """What a journal must share with this problem. Thresholds and operators may differ."""
        space = InputSpace(self.space.distribution) if self.held else self.space
        return {
            "inputs": self.solver.input_names,
            "outputs": self.solver.output_names,
            "parameters": [list(function.getParameter()) for function in self.solver.functions],
            "landmarks": self.solver.landmarks(space, np.array([-1.5, 0.0, 0.5, 2.0])).tolist(),
        }

    def describe(self, node: Node | None = None) -> str:
        """The event in words, such as "stress > 200 or gap <= 0"."""
        top, node = node is None, self.tree if node is None else node
        if isinstance(node, int):
            return str(self.components[node])
        text = (" or " if node[0] == "any" else " and ").join(map(self.describe, node[1]))
        return text if top else f"({text})"

    def _add(self, event: ot.RandomVector) -> None:
        """Each threshold event has a value of its own. Fields of one model share theirs."""
        field, first = field_of(event), len(self.value_names)
        function = field.function if field else event.getFunction()
        place = len(self.functions), slice(first, first + function.getOutputDimension())
        for other in self.components:
            if field and other.field and other.field.source == field.source:
                place = other.function, other.columns
        if place[0] == len(self.functions):
            self.functions.append(function)
            self.value_names += function.getOutputDescription()
        name = event.getFunction().getOutputDescription()[0]
        self.components.append(Component(name, *parsing.comparison(event), *place, field))


def from_parts(
    tree: Node,
    functions: list[ot.Function],
    recipes: list[dict[str, Any]],
    distribution: ot.Distribution,
    held: Held | None,
) -> Problem:
    inputs = ot.RandomVector(distribution)

    def event(node: Node) -> ot.RandomVector:
        if not isinstance(node, int):
            gate = ot.UnionEvent if node[0] == "any" else ot.IntersectionEvent
            return gate([event(child) for child in node[1]])
        recipe = recipes[node]
        function = functions[recipe["function"]]
        if "field" in recipe:
            output = _field_from(function, recipe["field"], recipe["function"]).of(inputs)
        else:
            output = ot.CompositeRandomVector(function, inputs)
        return ot.ThresholdEvent(output, _OPERATORS[recipe["symbol"]](), recipe["threshold"])

    return Problem(event(tree), held=held)


def joined(problems: list[Problem], distribution: ot.Distribution) -> Problem:
    """The union of their events, under one law."""
    functions, recipes, nodes = dict[int, ot.Function](), list[dict[str, Any]](), list[Node]()
    for problem in problems:
        checks.distribution(distribution, len(problem.input_names))
        nodes.append(
            substituted(problem.tree, range(len(recipes), len(recipes) + len(problem.components)))
        )
        for each, recipe in zip(problem.components, problem.recipes(), strict=True):
            mark = each.field.source if each.field else -1 - len(recipes)
            functions.setdefault(mark, problem.functions[each.function])
            recipes.append(recipe | {"function": list(functions).index(mark)})
    return from_parts(("any", tuple(nodes)), list(functions.values()), recipes, distribution, None)


def _renumbered(node: Node) -> Node:
    places = members(node)
    return substituted(
        node, [places.index(at) if at in places else 0 for at in range(max(places) + 1)]
    )


def _field_recipe(field: Field) -> dict[str, Any]:
    limits = field.limits
    tables = (limits.lower, limits.upper, limits.places) if limits else (None, None, field.places)
    lists = (None if each is None else each.tolist() for each in tables)
    return dict(zip(("lower", "upper", "places"), lists, strict=True), worst=field.worst)


def _field_from(function: ot.Function, recipe: dict[str, Any], source: int) -> Field:
    lower, upper, places = (
        recipe[key] and np.array(recipe[key]) for key in ("lower", "upper", "places")
    )
    limits = None if recipe["worst"] else Limits(lower, upper, places)
    return Field(function, limits, recipe["worst"], places, source)
