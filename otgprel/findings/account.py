"""What a study computes and on what, in words and tables that a journal or a result can hold."""

from __future__ import annotations

import itertools
import shlex
from typing import Any

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.coupling.internals import dissect
from otgprel.coupling.model import Model
from otgprel.events.post_processed import chains_in
from otgprel.events.problem import Component, Problem
from otgprel.findings.parameters import moments
from otgprel.kriging.systems import Node

Account = dict[str, Any]

_MOST_LIMITS, _MOST_FORMULAS, _LONGEST = 40, 12, 300
_SIDES = {"<": "is under", "<=": "is at or under", ">": "is over", ">=": "is at or over"}
_WORST = {"max": "greatest", "min": "least", "abs": "largest magnitude"}


def account_of(problem: Problem) -> Account:
    law = problem.space.distribution
    is_free = law.getDimension() == 1 or law.hasIndependentCopula()
    return {
        "criterion": [f"Failure is when {criterion(problem, problem.tree)}."],
        "limits": [row for each in problem.components for row in _limits(problem, each)],
        "inputs": _inputs(problem),
        "dependence": "The inputs are independent."
        if is_free
        else f"The inputs depend on one another: {_short(law.getCopula(), 1000)}",
        **_solver(problem),
    }


def criterion(problem: Problem, node: Node, is_inner: bool = False) -> str:
    if not isinstance(node, int):
        parts = (criterion(problem, child, is_inner=True) for child in node[1])
        text = (", or " if node[0] == "any" else ", and ").join(parts)
        return f"({text})" if is_inner else text
    own = problem.components[node]
    first, *others = problem.value_names[own.columns]
    span = f"the {len(others) + 1} outputs from {first} to {others[-1]}" if others else first
    if own.field and own.field.limits:
        return f"{'any' if own.side > 0 else 'none'} of {span} reaches a limit of the table"
    name = f"the {_WORST[own.field.worst]} of {span}" if own.field else own.name
    return f"{name} {_SIDES[own.symbol]} {own.threshold:.12g}"


def input_row(name: str, law: ot.Distribution) -> list[str]:
    support = law.getRange()
    ends = zip(
        (support.getLowerBound(), support.getUpperBound()),
        (support.getFiniteLowerBound(), support.getFiniteUpperBound()),
        strict=True,
    )
    bounds = [f"{bound[0]:.6g}" if is_finite[0] else "none" for bound, is_finite in ends]
    if law.isDiscrete() and not support.getLowerBound()[0]:  # Poisson's is marked as infinite
        bounds[0] = "0"
    mean, deviation = moments(law)
    return [name, _short(law, 120), f"{mean:.6g}", f"{deviation:.6g}", *bounds]


def _inputs(problem: Problem) -> list[list[str]]:
    held, pairs = problem.held, zip(problem.input_names, problem.space.marginals, strict=True)
    rows = [input_row(name, law) for name, law in pairs]
    if held:
        values = ", ".join(f"{value:.6g}" for value in held.values)
        rows[held.position][1:] = f"held at {values}", "", "", "", ""
    return rows


def _limits(problem: Problem, own: Component) -> list[list[str]]:
    """One row for each run of outputs that have the same limits."""
    if not (own.field and (limits := own.field.limits)):
        return []
    table, rows = zip(problem.value_names[own.columns], limits.lower, limits.upper, strict=True), []
    for ends, group in itertools.groupby(table, lambda row: row[1:]):
        first, *others = (name for name, *_ in group)
        rows.append([f"{first} to {others[-1]}" if others else first, *map(_limit, ends)])
    if len(rows) <= _MOST_LIMITS:
        return rows
    return [*rows[: _MOST_LIMITS - 1], ["of all", *map(_range, (limits.lower, limits.upper))]]


def _limit(value: float) -> str:
    return f"{value:.12g}" if np.isfinite(value) else "no limit"


def _range(values: Array) -> str:
    return f"from {_limit(values.min())} to {_limit(values.max())}"


def _solver(problem: Problem) -> Account:
    solver, model = problem.solver, Model(problem.solver.functions)
    rows = [["Command", shlex.join(code.templates.command)] for code in model.codes]
    rows += [["Work folder", str(code.root)] for code in model.codes]
    rows += [["Formula", _short(text)] for text in dict.fromkeys(model.identity()["formulas"])][
        :_MOST_FORMULAS
    ]
    rows = rows or [["Model", "a Python function, whose code is not recorded"]]
    rows += [
        ["Its inputs", _short(", ".join(solver.input_names))],
        ["Its outputs", _short(", ".join(solver.output_names))],
    ]
    chains = (each for function in problem.functions for each in chains_in(function) if each)
    for chain in list(dict.fromkeys(chains))[: _MOST_FORMULAS * problem.is_post_processed]:
        texts = dissect(chain.formula).formulas or ["a Python function, whose code is not recorded"]
        rows += [["Then the formula", _short(text)] for text in texts[:_MOST_FORMULAS]]
    return {"solver": rows, "files": [list(row) for code in model.codes for row in code.hashes()]}


def _short(thing: Any, most: int = _LONGEST) -> str:
    text = " ".join(str(thing).split())
    return text if len(text) <= most else text[:most] + "…"
