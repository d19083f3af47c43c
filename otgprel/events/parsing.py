"""What an OpenTURNS event is made of: threshold events, their logic, and their inputs."""

from __future__ import annotations

import math
import re
from typing import Any

import openturns as ot

from otgprel.events.envelope import EnvelopeEvent
from otgprel.events.folded import Fold, unfolded
from otgprel.kriging.systems import Node

_GATES = {"UnionEvent": "any", "IntersectionEvent": "all"}
_REWRITE = """Use an ot.ThresholdEvent, or a union or intersection of them. For a field:
    model = ot.PythonPointToFieldFunction(inputDimension, mesh, 1, solver)
    event = otgprel.EnvelopeEvent(model, distribution, upper=limit)"""


def taken_apart(event: ot.RandomVector) -> tuple[Node, list[ot.RandomVector]]:
    leaves: list[ot.RandomVector] = []
    return _parse(ot.RandomVector(event), leaves), leaves


def opened(events: list[ot.RandomVector]) -> tuple[list[Fold], list[ot.RandomVector]]:
    """The parts that OpenTURNS has folded into these events, and how."""
    folds, leaves = [], list[ot.RandomVector]()
    for event in events:
        name, lazy = event.getFunction().getOutputDescription()[0], list[Node]()
        sign = 1.0 if "<" in comparison(event)[0] else -1.0
        folds.append(Fold(name, sign, _parse(event, leaves, lazy), lazy))
    return folds, leaves


def comparison(event: ot.RandomVector) -> tuple[str, float]:
    operator, threshold = event.getOperator(), event.getThreshold()
    if not math.isfinite(threshold):
        raise ValueError(f"the event's threshold must be finite, not {threshold}")
    if operator(0.0, 1.0) == operator(1.0, 0.0):
        raise ValueError(
            "the event's operator must be Less, LessOrEqual, Greater or GreaterOrEqual"
        )
    return ("<" if operator(0.0, 1.0) else ">") + "=" * operator(0.0, 0.0), threshold


def _parse(event: ot.RandomVector, leaves: list[Any], lazy: list[Node] | None = None) -> Node:
    """Given a list for the `lazy` gates, it unfolds the event."""
    if (kind := _class_name(event)) in _GATES:
        members = event.getImplementation().getEventCollection()
        children = tuple(_parse(members[index], leaves, lazy) for index in range(len(members)))
        if not children:
            raise ValueError(f"the {kind} holds no event")
        return children[0] if len(children) == 1 else (_GATES[kind], children)
    if kind == "DomainEvent":
        return _parse(_by_thresholds(event), leaves)
    if not kind.startswith("ThresholdEvent"):
        raise TypeError(f"a {kind} cannot be taken. {_REWRITE}")
    system, is_lazy = (None, False) if lazy is None else unfolded(event)
    if lazy is not None and system is not None:
        node = _parse(system, leaves, lazy)
        lazy += [node] * is_lazy
        return node
    leaves.append(ot.RandomVector(event))
    return len(leaves) - 1


def as_event(event: Any) -> ot.RandomVector:
    if not isinstance(event, ot.RandomVector | ot.RandomVectorImplementation):
        raise TypeError(
            f"expected an event, such as an ot.ThresholdEvent, not a {type(event).__name__}"
        )
    if not event.isEvent():
        raise TypeError("this random vector is not an event: wrap it in an ot.ThresholdEvent")
    return event if isinstance(event, EnvelopeEvent) else ot.RandomVector(event)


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
    outputs = map(function.getMarginal, range(domain.getDimension()))
    sides = [
        ot.ThresholdEvent(ot.CompositeRandomVector(output, inputs), operator, bound[index])
        for index, output in enumerate(outputs)
        for bound, finite, operator in ends
        if finite[index]
    ]
    if not sides:
        raise ValueError("the event's interval has no finite bound, so the event is certain")
    return ot.RandomVector(ot.IntersectionEvent(sides))


def _class_name(event: ot.RandomVector) -> str:
    # The implementation of a threshold event has no Python class to ask.
    return repr(event).split("implementation=class=", 1)[1].split(maxsplit=1)[0]


def input_distribution(component: ot.RandomVector) -> ot.Distribution:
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


def misplaced(names: list[str], functions: list[ot.Function]) -> list[str]:
    """OpenTURNS gives the inputs to a model by position, whatever their names."""
    places = {name.casefold(): place for place, name in enumerate(names)}
    for own in (list(function.getInputDescription()) for function in functions):
        is_meant = not all(re.fullmatch(r"[Xv]\d*", name) for name in names) and len(places) == len(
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


def input_names(distribution: ot.Distribution, function: ot.Function) -> list[str]:
    """The distribution's names, unless they are OpenTURNS's defaults and the function's are not."""
    of_distribution = list(distribution.getDescription())
    of_function = list(function.getInputDescription())
    if _are_defaults(of_distribution) and not _are_defaults(of_function):
        return of_function
    return of_distribution
