"""The stored form of a result: versioned plain data, in which none of our classes is named.

A change to this form needs a new `VERSION`, a migration in `load`, and a sample in the tests.
Format 2 adds keys to format 1, whose pieces "explained" marks. Format 3 lists the components.
"""

from __future__ import annotations

import pickle
from typing import Any

import numpy as np
import openturns as ot

from otgprel.events.dependence import TiedCells
from otgprel.events.folded import Fold
from otgprel.events.held import Held
from otgprel.events.inputs import InputSpace
from otgprel.events.problem import Problem, from_parts
from otgprel.findings.curve import Curve
from otgprel.findings.findings import Findings
from otgprel.findings.other_laws import learnt_space, transported
from otgprel.findings.quantile import Quantile
from otgprel.kriging.blended import BlendedKriging
from otgprel.kriging.censoring import BoundedProcess
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.cokriging import CoKriging
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.groups import BY_COLUMN, Group
from otgprel.kriging.kernels import Kernel, OpenTURNSKernel, RadialKernel
from otgprel.kriging.piecewise import PiecewiseKriging, SwitchedKriging
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.slopes import SlopedProcess, Slopes
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.trends import BasisTrend, PolynomialTrend, Trend
from otgprel.kriging.warps import AxisWarp, OutputWarp

VERSION = 3

Stored = dict[str, Any]

_PLAIN = (
    *("probability", "sampling_variance", "surrogate_variance", "unexamined", "warnings"),
    *("method", "seed", "calls", "duration", "converged", "reason", "version"),
)
_TABLES = ("inputs", "failed_inputs", "history", "stages", "failure_points", "scales")
_ANSWERS = {"quantile": Quantile, "curve": Curve}


def dump(findings: Findings) -> Stored:
    stored: Stored = {"format": VERSION, "problem": _dump_problem(findings.problem)}
    stored |= {name: _builtin(getattr(findings, name)) for name in _PLAIN}
    stored |= {name: _dump_table(getattr(findings, name)) for name in _TABLES}
    stored["coarse_calls"] = findings.coarse_calls
    stored["outputs"] = _dump_table(findings.values)
    surrogate = findings.surrogate
    stored["surrogate"] = surrogate and {
        "components": [_dump_kriging(part) for part in surrogate.components],
        "tree": surrogate.tree,
        "inflation": float(surrogate.inflation),
        "avoided": surrogate.avoided and _dump_kriging(surrogate.avoided),
        "learnt_under": learnt_space(findings).distribution if surrogate.transport else None,
    }
    for name in _ANSWERS:
        answer = getattr(findings, name)
        stored[name] = answer and {key: _dump_table(value) for key, value in vars(answer).items()}
    return stored


def load(stored: Stored) -> Findings:
    if stored["format"] not in (1, 2, VERSION):
        raise ValueError(
            f"this result has format version {stored['format']}, "
            f"and this otgprel reads up to version {VERSION}: upgrade otgprel"
        )
    parts, problem = stored["surrogate"], _load_problem(stored["problem"])
    law = parts and parts.get("learnt_under")
    space = problem.space if law is None else InputSpace(law, problem.input_names)
    surrogate = parts and Surrogate(
        tuple(_load_kriging(each, space) for each in parts["components"]),
        parts["tree"],
        parts["inflation"],
        parts["avoided"] and _load_kriging(parts["avoided"], space),
        cells=problem.space.cells,
    )
    if law is not None:
        surrogate = transported(surrogate, space, problem.space)
    fields = {name: stored[name] for name in _PLAIN}
    for name, kind in _ANSWERS.items():
        if stored.get(name):
            entries = {key: _builtin(_load_table(each)[()]) for key, each in stored[name].items()}
            fields[name] = kind(**entries)
    fields |= {name: _load_table(stored[name]) for name in _TABLES}
    fields["coarse_calls"] = stored.get("coarse_calls", 0)
    fields["values"] = _load_table(stored["outputs"])
    return Findings(problem, surrogate=surrogate, **fields)


def _builtin(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _maybe_list(table: Any) -> Any:
    return None if table is None else table.tolist()


def _dump_table(table: Any) -> tuple[list[float], tuple[int, ...]]:
    return np.ravel(table).tolist(), np.shape(table)


def _load_table(stored: tuple[list[float], tuple[int, ...]]) -> Any:
    return np.reshape(*stored)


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
        function = ot.PythonFunction(len(inputs), len(outputs), _missing_model)
        function.setInputDescription(inputs)
        function.setOutputDescription(outputs)
        return function


def _missing_model(point: Any) -> list[float]:
    raise RuntimeError("the model could not be stored with this result; getMetaModel() still works")


def _dump_kriging(kriging: Kriging) -> Stored:
    stored: Stored = {
        "process": _dump_process(kriging.process),
        "axes": kriging.axes and _dump_table(kriging.axes.table),
        "bend": float(kriging.warp.bend),
        "of_values": kriging.of_values and _dump_process(kriging.of_values),
    }
    if isinstance(kriging, EnvelopeKriging):
        tables = map(_dump_table, (kriging.active, kriging.scales, kriging.units, kriging.pooled))
        return stored | {
            "envelope": (list(map(_dump_group, kriging.groups)), *tables),
            "side": kriging.side,
        }
    if isinstance(kriging, CoKriging):
        coarse, factors = kriging.coarse, (kriging.ratio, kriging.stretch, kriging.gain)
        avoided = coarse.avoided and _dump_kriging(coarse.avoided)
        own = _dump_kriging(coarse.components[0]), float(coarse.inflation), avoided
        unseen = [
            cells.axis
            for each in coarse.cells
            if isinstance(each, TiedCells)
            for cells in each.cells
        ]
        return stored | {"coarse": (*own, *map(float, factors)), "unseen": unseen}
    if isinstance(kriging, Classifier):
        return stored | {"classifier": True}
    if isinstance(kriging, PiecewiseKriging):
        stored |= {"pieces": list(map(_dump_process, kriging.pieces)), "side": kriging.side}
    if isinstance(kriging, BlendedKriging):
        stored["explained"] = kriging.explained.tolist()
    return stored


def _dump_group(group: Group) -> Stored:
    tables = {name: _dump_table(getattr(group, name)) for name in BY_COLUMN}
    return tables | {
        "leader": _dump_kriging(group.leader),
        "bases": list(map(_dump_group, group.bases)),
    }


def _load_group(stored: Any, space: InputSpace) -> Group:
    if not isinstance(stored, dict):  # format 2
        return Group.solved(_load_kriging(stored[0], space), *map(_load_table, stored[1:]))
    tables = {name: _load_table(stored[name]) for name in BY_COLUMN}
    bases = tuple(_load_group(each, space) for each in stored["bases"])
    return Group(_load_kriging(stored["leader"], space), **tables, bases=bases)


def _load_kriging(stored: Stored, space: InputSpace) -> Kriging:
    axes = stored["axes"] and AxisWarp(_load_table(stored["axes"]))
    smooth = _load_process(stored["process"]), axes, OutputWarp(stored["bend"])
    of_values = _load_process(stored["of_values"]) if stored.get("of_values") else None
    if "envelope" in stored:
        groups, *tables = stored["envelope"]
        groups = [_load_group(each, space) for each in groups]
        active, scales, units, pooled = map(_load_table, tables)
        pooled = pooled.astype(np.intp)  # an empty list has no type
        return EnvelopeKriging(
            *smooth,
            tuple(groups),
            active,
            scales,
            units,
            pooled,
            stored.get("side", 1.0),
            of_values=of_values,
        )
    if "coarse" in stored:
        own, inflation, avoided, *factors = stored["coarse"]
        avoided, cells = (
            avoided and _load_kriging(avoided, space),
            space.ignoring(stored.get("unseen", [])),
        )
        coarse = Surrogate((_load_kriging(own, space),), 0, inflation, avoided, cells=cells)
        return CoKriging(*smooth, coarse, *factors, of_values=of_values)
    if "pieces" not in stored:
        return (Classifier if "classifier" in stored else Kriging)(*smooth, of_values=of_values)
    pieces, side = tuple(map(_load_process, stored["pieces"])), stored["side"]
    if "explained" in stored:
        return BlendedKriging(*smooth, pieces, side, np.array(stored["explained"]))
    kind = PiecewiseKriging if side else SwitchedKriging
    return kind(*smooth, pieces, side, of_values=of_values)


def _dump_process(process: GaussianProcess) -> Stored:
    kernel, trend = process.kernel, process.trend
    return {
        "points": _dump_table(process.points),
        "values": process.values.tolist(),
        "noise": np.asarray(process.noise).tolist(),
        "variance": float(process.variance),
        "offset": float(process.offset),
        "restricted": process.restricted,
        "slopes": _dump_slopes(process) if isinstance(process, SlopedProcess) else None,
        "bounded": isinstance(process, BoundedProcess),
        "ridge": _maybe_list(getattr(kernel, "ridge", None)),
        "nugget": float(process.nugget),
        "kernel": (float(kernel.smoothness), kernel.lengths.tolist(), _maybe_list(kernel.shear))
        if isinstance(kernel, RadialKernel)
        else [kernel.model, kernel.columns],
        "trend": (trend.groups, trend.spreads)
        if isinstance(trend, PolynomialTrend)
        else list(trend.functions),
    }


def _dump_slopes(process: SlopedProcess) -> tuple[Any, ...]:
    slopes = process.slopes
    tables = map(_dump_table, (slopes.known, slopes.gradients, process.factors))
    return *tables, int(slopes.rank), int(slopes.seen), float(process.blur), float(process.lean)


def _load_process(stored: Stored) -> GaussianProcess:
    kernel: Kernel = OpenTURNSKernel(stored["kernel"][0], stored["kernel"][1], stored["nugget"])
    if isinstance(stored["kernel"], tuple):
        (smoothness, lengths, shear), ridge = stored["kernel"], stored.get("ridge")
        kernel = RadialKernel(
            smoothness,
            np.array(lengths),
            stored["nugget"],
            shear and np.array(shear),
            ridge and np.array(ridge),
        )
    terms = stored["trend"]
    trend: Trend = PolynomialTrend(*terms) if isinstance(terms, tuple) else BasisTrend(tuple(terms))
    if stored.get("slopes"):
        assert isinstance(kernel, RadialKernel) and isinstance(trend, PolynomialTrend)
        assert kernel.shear is not None
        *tables, rank, seen, blur, lean = stored["slopes"]
        known, gradients, factors = map(_load_table, tables)
        points, values = _load_table(stored["points"]), np.array(stored["values"])
        slopes = Slopes(points, known, gradients, kernel.shear, rank, seen, trend.groups)
        rest = {name: stored[name] for name in ("variance", "offset")}
        return SlopedProcess(slopes, factors, values, kernel, trend, blur, lean=lean, **rest)
    return (BoundedProcess if stored.get("bounded") else GaussianProcess)(
        _load_table(stored["points"]),
        np.array(stored["values"]),
        kernel,
        trend,
        variance=stored["variance"],
        restricted=stored["restricted"],
        noise=np.array(stored["noise"]),
        offset=stored.get("offset", 0.0),
    )
