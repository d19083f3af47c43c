"""The stored form of a result: versioned plain data, in which none of our classes is named.

A change to this form needs a new `VERSION`, a migration in `load`, and a sample in the tests.
Format 2 adds keys to format 1, whose pieces "explained" marks. Format 3 lists the components.
"""

from __future__ import annotations

import pickle
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
import openturns as ot

from otgprel.coupling.internals import missing_function, missing_values
from otgprel.designs.domain import Domain, problem_from
from otgprel.designs.laws import Laws
from otgprel.designs.search import MeanCost, Task
from otgprel.events.folded import Fold
from otgprel.events.held import Held
from otgprel.events.problem import Problem, from_parts
from otgprel.findings.curve import Curve
from otgprel.findings.findings import Findings
from otgprel.findings.optimum import Optimum
from otgprel.findings.other_laws import learnt_space, transported
from otgprel.findings.quantile import Quantile
from otgprel.findings.stored_surrogates import (
    Stored,
    dump_surrogate,
    dump_table,
    load_surrogate,
    load_table,
)

VERSION = 3


_PLAIN = (
    *("probability", "sampling_variance", "surrogate_variance", "unexamined", "warnings"),
    *("method", "seed", "calls", "duration", "converged", "reason", "version"),
)
_TABLES = ("inputs", "failed_inputs", "history", "stages", "failure_points", "scales")
_OF_OPTIMUM = ("bounds", "design", "value", "hope", "allowed", "history")
_ANSWERS = {"quantile": Quantile, "curve": Curve}


def dump(findings: Findings) -> Stored:
    stored: Stored = {"format": VERSION, "problem": _dump_problem(findings.problem)}
    stored |= {name: _builtin(getattr(findings, name)) for name in _PLAIN}
    stored |= {name: dump_table(getattr(findings, name)) for name in _TABLES}
    stored["coarse_calls"], stored["coverage"] = findings.coarse_calls, findings.coverage
    stored["account"], stored["causes"] = findings.account, findings.causes
    stored["optimum"] = findings.optimum and _dump_optimum(findings.optimum)
    stored["outputs"] = dump_table(findings.values)
    surrogate = findings.surrogate
    stored["surrogate"] = surrogate and dump_surrogate(surrogate) | {
        "learnt_under": learnt_space(findings).distribution if surrogate.transport else None
    }
    for name in _ANSWERS:
        answer = getattr(findings, name)
        stored[name] = answer and {key: dump_table(value) for key, value in vars(answer).items()}
    return stored


def load(stored: Stored) -> Findings:
    if stored["format"] not in (1, 2, VERSION):
        raise ValueError(
            f"this result has format version {stored['format']}, "
            f"and this otgprel reads up to version {VERSION}: upgrade otgprel"
        )
    parts, problem = stored["surrogate"], _load_problem(stored["problem"])
    law = parts and parts.get("learnt_under")
    learnt = problem if law is None else problem.rebuilt(law)
    surrogate = parts and load_surrogate(parts, learnt)
    if law is not None:
        surrogate = transported(surrogate, learnt.space, problem.space)
    fields = {name: stored[name] for name in _PLAIN}
    for name, kind in _ANSWERS.items():
        if stored.get(name):
            entries = {key: _builtin(load_table(each)[()]) for key, each in stored[name].items()}
            fields[name] = kind(**entries)
    fields |= {name: load_table(stored[name]) for name in _TABLES}
    fields |= {"coarse_calls": stored.get("coarse_calls", 0), "coverage": stored.get("coverage")}
    fields |= {"account": stored.get("account", {}), "causes": stored.get("causes", ())}
    fields["optimum"] = stored.get("optimum") and _load_optimum(stored["optimum"], problem)
    fields["values"] = load_table(stored["outputs"])
    return Findings(problem, surrogate=surrogate, **fields)


def _dump_optimum(optimum: Optimum) -> Stored:
    """The user's cost and `inputs` are code, which may not pickle, or not open elsewhere."""
    stored: Stored = {name: dump_table(getattr(optimum, name)) for name in _OF_OPTIMUM}
    stored |= {"names": optimum.names, "events": list(map(dump, optimum.events)), "task": None}
    if task := optimum.task:
        cost = task.mean_cost and (
            dump_surrogate(task.mean_cost.surrogate),
            *map(dump_table, list(vars(task.mean_cost).values())[1:]),
        )
        with suppress(Exception):
            code = cloudpickle.dumps((task.domain.recipe(), task.laws.inputs))
            stored["task"] = code, list(map(dump_surrogate, task.surrogates)), cost
    return stored


def _load_optimum(stored: Stored, problem: Problem) -> Optimum:
    fields, task = {name: _builtin(load_table(stored[name])[()]) for name in _OF_OPTIMUM}, None
    with suppress(Exception):
        code, surrogates, cost = stored["task"]
        recipe, inputs = pickle.loads(code)
        domain = Domain(problem_from(*recipe))
        task = Task(
            domain,
            Laws(inputs, domain, len(problem.input_names)),
            [load_surrogate(each, problem) for each in surrogates],
            fields["allowed"],
            cost and MeanCost(load_surrogate(cost[0], problem), *map(load_table, cost[1:])),
        )
    return Optimum(stored["names"], events=list(map(load, stored["events"])), task=task, **fields)


def _builtin(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _dump_problem(problem: Problem) -> Stored:
    """The models are stored apart, since a result must open where its solver's code does not."""
    held = problem.held
    return {
        "distribution": problem.space.distribution,
        "inputs": problem.input_names,
        "outputs": problem.value_names,
        "components": problem.recipes(),
        "tree": problem.tree,
        "held": held and (held.position, held.values.tolist(), held.conditional),
        "folds": list(map(tuple, problem.folds)),
        "functions": [_try_pickle(function) for function in problem.functions],
        "widths": [function.getOutputDimension() for function in problem.functions],
    }


def _try_pickle(function: ot.Function) -> bytes | None:
    try:
        return pickle.dumps(function)
    except Exception:  # a Python model may hold anything
        return None


def _load_problem(stored: Stored) -> Problem:
    stored = stored if "components" in stored else _with_components(stored)
    held, ends = stored.get("held"), np.cumsum([0, *stored["widths"]]).tolist()
    problem = from_parts(
        stored["tree"],
        [
            _load_function(pickled, stored["inputs"], stored["outputs"][start:end])
            for pickled, start, end in zip(stored["functions"], ends, ends[1:], strict=False)
        ],
        stored["components"],
        stored["distribution"],
        held and Held(held[0], np.array(held[1]), *held[2:]),
    )
    problem.input_names = stored["inputs"]
    problem.folds = [Fold(*fold) for fold in stored.get("folds", [])]
    return problem


def _with_components(stored: Stored) -> Stored:
    """Formats 1 and 2 had one function a threshold, or one envelope."""
    pairs = enumerate(zip(stored["operators"], stored["thresholds"], strict=True))
    recipes = [{"function": i, "symbol": symbol, "threshold": at} for i, (symbol, at) in pairs]
    if limits := stored.get("limits"):
        recipes[0]["field"] = dict(zip(("lower", "upper", "places"), limits, strict=True), worst="")
    widths = [len(stored["outputs"])] if limits else [1] * len(recipes)
    return stored | {"components": recipes, "widths": widths}


def _load_function(pickled: bytes | None, inputs: list[str], outputs: list[str]) -> ot.Function:
    try:
        return pickle.loads(pickled or b"")
    except Exception:
        return missing_function(inputs, outputs)


# The model of a result that was stored again, after it had lost its own, has this name.
_missing_model = missing_values
