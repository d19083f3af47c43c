"""From an OpenTURNS event to "the margin is at most zero", over the standard space."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import openturns as ot

from otgprel.arrays import Array, Mask
from otgprel.coupling.calls import Call
from otgprel.coupling.internals import Portable
from otgprel.events.envelope import EnvelopeEvent, Limits
from otgprel.events.folded import Fold, unfolded
from otgprel.events.held import Held, HeldSpace
from otgprel.events.inputs import InputSpace
from otgprel.kriging.systems import Node, combined, substituted

_GATES = {"UnionEvent": "any", "IntersectionEvent": "all"}
_REWRITE = """Use an ot.ThresholdEvent, or a union or intersection of them. For a field:
    model = ot.PythonPointToFieldFunction(inputDimension, mesh, 1, solver)
    event = otgprel.EnvelopeEvent(model, distribution, upper=limit)"""


class Problem:
    """An event taken apart: inputs, one function and threshold a component, and their logic.

    A call gives one value a component. An envelope is the exception: it has `limits` on the many
    values of one function, and one component, which is their largest excess.

    With `unfold`, the parts of what OpenTURNS has folded into one output are components. `folds`
    then says how they make the outputs that the user knows. `held` is an input that is not
    random.
    """

    def __init__(self, event: Any, unfold: bool = False, held: Held | None = None) -> None:
        self.event, self.held = _as_event(event), held
        self._components: list[ot.RandomVector] = []
        self.tree, self.folds = self._parse(self.event), list[Fold]()
        if unfold:
            self.tree = substituted(self.tree, self._unfold())
        self.functions = [component.getFunction() for component in self._components]
        self.thresholds = np.array([component.getThreshold() for component in self._components])
        if not np.isfinite(self.thresholds).all():
            raise ValueError(f"the event's threshold must be finite, not {self.thresholds}")
        operators = [component.getOperator() for component in self._components]
        if any(operator(0.0, 1.0) == operator(1.0, 0.0) for operator in operators):
            raise ValueError(
                "the event's operator must be Less, LessOrEqual, Greater or GreaterOrEqual"
            )
        self.signs = np.array([1.0 if operator(0.0, 1.0) else -1.0 for operator in operators])
        self.strict = np.array([not operator(0.0, 0.0) for operator in operators])
        self.symbols = [
            ("<" if sign > 0 else ">") + ("" if strict else "=")
            for sign, strict in zip(self.signs, self.strict, strict=True)
        ]
        distribution = _input_distribution(self._components[0])
        self.input_names = names = _input_names(distribution, self.functions[0])
        self.space = (
            HeldSpace(distribution, names, held) if held else InputSpace(distribution, names)
        )
        self.dimension = self.space.dimension
        self.warnings = _misplaced_names(names, self.functions)
        self.output_names = [function.getOutputDescription()[0] for function in self.functions]
        self.is_system = len(self.functions) > 1
        self.value_names = self.output_names
        self.limits: Limits | None = None
        if isinstance(event, EnvelopeEvent):
            self.event, self.functions, self.limits = event, [event._function], event._limits
            self.value_names, self.is_system = list(event._function.getOutputDescription()), True

    def __reduce__(self) -> tuple[Any, ...]:
        """OpenTURNS's own pickle of the event would lose the globals of a Python model."""
        functions, limits = list(map(Portable, self.functions)), self.limits
        parts = (
            self.tree,
            functions,
            self.symbols,
            self.thresholds.tolist(),
            self.space.distribution,
        )
        own = {"folds": self.folds, "input_names": self.input_names}
        return from_parts, (*parts, limits, self.held), own

    def parts(self) -> Problem | None:
        """The same problem unfolded, if that gives it more components."""
        opened = None if self.limits else Problem(self.event, unfold=True, held=self.held)
        return opened if opened and len(opened.functions) > len(self.functions) else None

    def rebuilt(
        self, distribution: ot.Distribution | None = None, threshold: float | None = None
    ) -> Problem:
        """With other laws for the inputs, or another threshold for its one component."""
        distribution = self.space.distribution if distribution is None else distribution
        thresholds = self.thresholds.tolist() if threshold is None else [threshold]
        parts = self.tree, self.functions, self.symbols, thresholds, distribution
        other = from_parts(*parts, self.limits, self.held)
        other.folds, other.input_names = self.folds, self.input_names
        return other

    @property
    def own_names(self) -> list[str]:
        return [fold.name for fold in self.folds] or self.value_names

    def own_values(self, values: Array) -> Array:
        """What the event's own functions give, for each row of the components' values."""
        if not self.folds:
            return values
        margins = self.signs * (values - self.thresholds)
        return np.column_stack(
            [
                values[:, fold.node]
                if isinstance(fold.node, int)
                else fold.sign * fold.margin(margins, fold.node)
                for fold in self.folds
            ]
        )

    def values_of(self, call: Call) -> Array:
        """NaN if it failed."""
        values = call.parts if self.folds else call.outputs
        return np.full(len(self.value_names), np.nan) if values is None else values

    def reduced(self, values: Array) -> Array:
        """The components' outputs, from the values of a call."""
        return values if self.limits is None else -self.limits.least(self.limits.margins(values))

    def fails(self, values: Array) -> Mask:
        """For each row of the values of calls."""
        return combined(self.tree, self.margins(self.reduced(values))) <= 0.0

    def margins(self, outputs: Array) -> Array:
        """One column a component, which fails where its margin is at most zero."""
        margins = self.signs * (outputs - self.thresholds)
        return np.where((margins == 0.0) & self.strict, np.finfo(float).tiny, margins)

    def outputs(self, margins: Array) -> Array:
        return self.thresholds + self.signs * margins

    def label(self, point: Array) -> str:
        pairs = zip(self.input_names, point.tolist(), strict=True)
        return "(" + ", ".join(f"{name} = {value!r}" for name, value in pairs) + ")"

    def identity(self) -> dict[str, Any]:
        """What a journal must share with this problem. Thresholds and operators may differ."""
        space = InputSpace(self.space.distribution) if self.held else self.space
        landmarks = np.outer([-1.5, 0.0, 0.5, 2.0], np.ones(space.dimension))
        return {
            "inputs": self.input_names,
            "outputs": self.value_names,
            "parameters": [list(function.getParameter()) for function in self.functions],
            "landmarks": space.to_physical(landmarks).tolist(),
        }

    def describe(self, node: Node | None = None) -> str:
        """The event in words, such as "stress > 200 or gap <= 0"."""
        if self.limits is not None:
            return f"any of {len(self.value_names)} outputs reaching its limit"
        top, node = node is None, self.tree if node is None else node
        if isinstance(node, int):
            return f"{self.output_names[node]} {self.symbols[node]} {self.thresholds[node]:g}"
        text = (" or " if node[0] == "any" else " and ").join(map(self.describe, node[1]))
        return text if top else f"({text})"

    def _unfold(self) -> list[Node]:
        closed, self._components = self._components, []
        for each in closed:
            name = each.getFunction().getOutputDescription()[0]
            sign = 1.0 if each.getOperator()(0.0, 1.0) else -1.0
            lazy: list[Node] = []
            self.folds.append(Fold(name, sign, self._parse(each, lazy), lazy))
        return [fold.node for fold in self.folds]

    def _parse(self, event: ot.RandomVector, lazy: list[Node] | None = None) -> Node:
        """Given a list for the `lazy` gates, it unfolds the event."""
        implementation = event.getImplementation()
        kind = _class_name(event)
        if kind in _GATES:
            members = implementation.getEventCollection()
            children = tuple(self._parse(members[index], lazy) for index in range(len(members)))
            if not children:
                raise ValueError(f"the {kind} holds no event")
            return children[0] if len(children) == 1 else (_GATES[kind], children)
        if kind == "DomainEvent":
            return self._parse(_by_thresholds(event))
        if not kind.startswith("ThresholdEvent"):
            raise TypeError(f"a {kind} cannot be taken. {_REWRITE}")
        system, is_lazy = (None, False) if lazy is None else unfolded(event)
        if lazy is not None and system is not None:
            node = self._parse(system, lazy)
            if is_lazy:
                lazy.append(node)
            return node
        self._components.append(ot.RandomVector(event))
        return len(self._components) - 1


def from_parts(
    tree: Node,
    functions: list[ot.Function],
    symbols: list[str],
    thresholds: list[float],
    distribution: ot.Distribution,
    limits: Limits | None,
    held: Held | None,
) -> Problem:
    if limits is None:
        return Problem(_assembled(tree, functions, symbols, thresholds, distribution), held=held)
    envelope = EnvelopeEvent(functions[0], distribution, limits.lower, limits.upper)
    envelope._limits = limits
    return Problem(envelope, held=held)


def _assembled(
    tree: Node,
    functions: list[ot.Function],
    symbols: list[str],
    thresholds: list[float],
    distribution: ot.Distribution,
) -> ot.RandomVector:
    """The event of which these are the parts."""
    operators = {"<": ot.Less, "<=": ot.LessOrEqual, ">": ot.Greater, ">=": ot.GreaterOrEqual}
    inputs = ot.RandomVector(distribution)

    def event(node: Node) -> ot.RandomVector:
        if isinstance(node, int):
            output = ot.CompositeRandomVector(functions[node], inputs)
            return ot.ThresholdEvent(output, operators[symbols[node]](), thresholds[node])
        gate = ot.UnionEvent if node[0] == "any" else ot.IntersectionEvent
        return gate([event(child) for child in node[1]])

    return event(tree)


def _as_event(event: Any) -> ot.RandomVector:
    if not isinstance(event, ot.RandomVector | ot.RandomVectorImplementation):
        raise TypeError(
            f"expected an event, such as an ot.ThresholdEvent, not a {type(event).__name__}"
        )
    if not event.isEvent():
        raise TypeError("this random vector is not an event: wrap it in an ot.ThresholdEvent")
    return ot.RandomVector(event)


def _by_thresholds(event: ot.RandomVector) -> ot.RandomVector:
    """The event that an output lies in an interval or a level set, as threshold events."""
    function, inputs, domain = (
        event.getFunction(),
        event.getAntecedent(),
        event.getDomain().getImplementation(),
    )
    if isinstance(domain, ot.LevelSet):
        output = ot.CompositeRandomVector(
            ot.ComposedFunction(domain.getFunction(), function), inputs
        )
        return ot.RandomVector(ot.ThresholdEvent(output, domain.getOperator(), domain.getLevel()))
    if not isinstance(domain, ot.Interval):
        raise TypeError(f"an event on a {type(domain).__name__} cannot be taken. {_REWRITE}")
    ends = (
        (domain.getLowerBound(), domain.getFiniteLowerBound(), ot.GreaterOrEqual()),
        (domain.getUpperBound(), domain.getFiniteUpperBound(), ot.LessOrEqual()),
    )
    sides = [
        ot.ThresholdEvent(
            ot.CompositeRandomVector(function.getMarginal(index), inputs), operator, bound[index]
        )
        for index in range(domain.getDimension())
        for bound, finite, operator in ends
        if finite[index]
    ]
    if not sides:
        raise ValueError("the event's interval has no finite bound, so the event is certain")
    return ot.RandomVector(ot.IntersectionEvent(sides))


def _class_name(event: ot.RandomVector) -> str:
    # The implementation of a threshold event has no Python class to ask.
    return repr(event).split("implementation=class=", 1)[1].split(maxsplit=1)[0]


def _input_distribution(component: ot.RandomVector) -> ot.Distribution:
    """Other kinds of random vector have no distribution, or not that of their draws."""
    inputs = component.getAntecedent()
    if (kind := _class_name(inputs)) in ("UsualRandomVector", "ConstantRandomVector"):
        return inputs.getDistribution()
    advice = (
        "Use ot.RandomVector(ot.CompoundDistribution(law, parameters)), or make the parameters "
        "inputs of the model"
        if kind == "CompoundRandomVector"
        else "Fit a distribution to its sample, or make its sources of chance inputs of the model"
    )
    raise TypeError(
        f"the event's inputs must be an ot.RandomVector(distribution), not a {kind}. {advice}"
    )


def _misplaced_names(names: list[str], functions: list[ot.Function]) -> list[str]:
    """OpenTURNS gives the inputs to a model by position, whatever their names."""
    places = {name.casefold(): place for place, name in enumerate(names)}
    for own in (list(function.getInputDescription()) for function in functions):
        is_meant = not all(re.fullmatch(r"X\d*", name) for name in names) and len(places) == len(
            names
        )
        is_meant = is_meant or (sorted(own) == sorted(names) and len(set(own)) == len(own))
        is_moved = any(places.get(name.casefold(), at) != at for at, name in enumerate(own))
        if is_meant and is_moved:
            return [
                f"The model's inputs are {own}, and the distribution has them in another order, "
                f"{names}. They go by position, and not by name: reorder the distribution."
            ]
    return []


def _are_defaults(names: list[str]) -> bool:
    return all(name in (f"X{i}", f"x{i}", "X0", "") for i, name in enumerate(names))


def _input_names(distribution: ot.Distribution, function: ot.Function) -> list[str]:
    """The distribution's names, unless they are OpenTURNS's defaults and the function's are not."""
    of_distribution = list(distribution.getDescription())
    of_function = list(function.getInputDescription())
    if _are_defaults(of_distribution) and not _are_defaults(of_function):
        return of_function
    return of_distribution
