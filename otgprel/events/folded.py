"""Systems that OpenTURNS folds into one output: `intersect`, `join`, and an event on an interval.

That output is one of the parts' margins: the least or the greatest, or the first that settles the
matter. It has kinks or jumps where each part is smooth.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.coupling.internals import Saved, dissect, is_composite
from otgprel.kriging.systems import Node

_NUMBER = r"\((-?\d[\d.]*(?:e[-+]?\d+)?)\)"
_SIDE = re.compile(rf"(\w+)-{_NUMBER}|{_NUMBER}-(\w+)")


Part = tuple[ot.Function, ot.ComparisonOperator, float]


class Fold(NamedTuple):
    """An output that is a system's margin times a sign. `lazy` gates stop at the first verdict."""

    name: str
    sign: float
    node: Node
    lazy: Collection[Node]

    def output(self, outputs: Array, margins: Array) -> Array:
        """From those of the parts."""
        if isinstance(self.node, int):
            return outputs[:, self.node]
        return self.sign * self.margin(margins, self.node)

    def margin(self, margins: Array, node: Node) -> Array:
        if isinstance(node, int):
            return margins[:, node]
        side = 1.0 if node[0] == "all" else -1.0
        each = side * np.column_stack([self.margin(margins, child) for child in node[1]])
        first = each[np.arange(len(each)), np.argmax(each > 0.0, axis=1)]
        return side * np.where((first > 0.0) & (node in self.lazy), first, each.max(axis=1))


def unfolded(event: ot.RandomVector) -> tuple[ot.RandomVector | None, bool]:
    """The system that a threshold event stands for, if it is one; and whether it is lazy."""
    may_be_one = event.getThreshold() == 0.0 and is_composite(event.getFunction())
    if not may_be_one or (saved := dissect(event.getFunction()).saved()) is None:
        return None, False
    operator = event.getOperator()
    if saved.kind == "LevelSetBooleanOperationEvaluation" and operator(0.0, 1.0):
        gate = ot.IntersectionEvent if saved.flag("intersection_") else ot.UnionEvent
        return _system(gate, event, _operands(saved)), True
    if saved.kind == "ComposedEvaluation" and operator(1.0, 0.0) and not operator(0.0, 0.0):
        return _system(ot.IntersectionEvent, event, _sides(saved, event.getFunction())), False
    return None, False


def _system(gate: type, event: ot.RandomVector, parts: list[Part]) -> ot.RandomVector | None:
    members = [
        ot.ThresholdEvent(ot.CompositeRandomVector(function, event.getAntecedent()), *comparison)
        for function, *comparison in parts
    ]
    return ot.RandomVector(gate(members)) if len(members) > 1 else None


def _operands(saved: Saved) -> list[Part]:
    functions = [each.function() for each in saved.member("collFunc_").items()]
    operators = [getattr(ot, each.kind)() for each in saved.member("collOp_").items()]
    return list(zip(functions, operators, saved.member("level_").loaded(ot.Point), strict=True))


def _sides(saved: Saved, whole: ot.Function) -> list[Part]:
    """An interval's bounds stand in a formula, such as "min(x-(4), (4.2) - x)"."""
    outer = saved.member("leftFunction_")
    if outer.kind != "SymbolicEvaluation" or len(formulas := outer.formulas()) != 1:
        return []
    least = re.fullmatch(r"min\((.*)\)", formulas[0])
    sides = [_SIDE.fullmatch(term) for term in least[1].split(",")] if least else []
    names = list(outer.loaded(ot.Evaluation).getInputDescription())
    if (composed := dissect(whole, whole=True).saved()) and composed.kind == "ComposedFunction":
        model = composed.member("rightFunction_").function()
    else:
        inner = saved.member("rightFunction_").loaded(ot.Evaluation)
        model = ot.Function(ot.FunctionImplementation(inner))
    outputs, parts = [model.getMarginal(index) for index in range(len(names))], list[Part]()
    for side in sides:
        if side is None or (name := side[1] or side[4]) not in names:
            return []
        operator = ot.Greater() if side[1] else ot.Less()
        parts.append((outputs[names.index(name)], operator, float(side[2] or side[3])))
    return parts
