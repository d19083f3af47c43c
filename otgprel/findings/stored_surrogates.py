"""The stored form of a surrogate, within that of a result."""

from __future__ import annotations

from dataclasses import astuple
from typing import Any

import numpy as np
import openturns as ot

from otgprel.events.dependence import TiedCells
from otgprel.events.inputs import InputSpace
from otgprel.events.problem import Problem
from otgprel.findings.other_laws import rebased
from otgprel.kriging.blended import BlendedKriging
from otgprel.kriging.censoring import BoundedProcess
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.coded import composed
from otgprel.kriging.cokriging import CoKriging
from otgprel.kriging.composed import ComposedKriging, Passage
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.groups import BY_COLUMN, Group, PiecewiseGroup
from otgprel.kriging.hinges import HingedTrend
from otgprel.kriging.kernels import Kernel, OpenTURNSKernel, ProductKernel, RadialKernel
from otgprel.kriging.outputs import Code, Outputs
from otgprel.kriging.piecewise import PiecewiseKriging, SwitchedKriging
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.ridges import TiltedTrend
from otgprel.kriging.rounding import Rounding
from otgprel.kriging.slopes import SlopedProcess, Slopes
from otgprel.kriging.spared import SparedGroup
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.trends import BasisTrend, PolynomialTrend, Trend
from otgprel.kriging.warps import AxisWarp, ColumnWarps, OutputWarp, SquareWarp

Stored = dict[str, Any]

_OF_OUTPUTS = ("origins", "scales", "ends", "directions", "influence", "used")


def _maybe_list(table: Any) -> Any:
    return None if table is None else table.tolist()


def dump_table(table: Any) -> tuple[list[float], tuple[int, ...]]:
    return np.ravel(table).tolist(), np.shape(table)


def load_table(stored: tuple[list[float], tuple[int, ...]]) -> Any:
    return np.reshape(*stored)


def dump_surrogate(surrogate: Surrogate) -> Stored:
    return {
        "components": [_dump_kriging(part) for part in surrogate.components],
        "outputs": _dump_outputs(surrogate.components[0]),
        "tree": surrogate.tree,
        "inflation": float(surrogate.inflation),
        "widenings": list(map(float, surrogate.widenings)),
        "avoided": surrogate.avoided and _dump_kriging(surrogate.avoided),
    }


def load_surrogate(stored: Stored, problem: Problem) -> Surrogate:
    outputs = stored.get("outputs") and _load_outputs(stored["outputs"], problem.sight.dimension)
    passage: Any = outputs and Passage(outputs, problem.formula, problem.sight)
    parts = [
        composed(passage, *each["composed"])
        if "composed" in each
        else _load_kriging(each, problem.space)
        for each in stored["components"]
    ]
    avoided = stored["avoided"] and _load_kriging(stored["avoided"], problem.space)
    whole = tuple(parts), stored["tree"], stored["inflation"], avoided
    return rebased(Surrogate(*whole, widenings=tuple(stored.get("widenings", ()))), problem)


def _dump_outputs(kriging: Kriging) -> Stored | None:
    if not isinstance(kriging, ComposedKriging):
        return None
    outputs = kriging.passage.outputs
    tables = {name: dump_table(getattr(outputs, name)) for name in _OF_OUTPUTS}
    return tables | {
        "groups": list(map(_dump_group, outputs.groups)),
        "foremost": outputs.foremost,
        "codes": [(_dump_kriging(code.region), code.outputs.tolist()) for code in outputs.codes],
        "roundings": [(at, *astuple(each)) for at, each in outputs.roundings.items()],
    }


def _load_outputs(stored: Stored, dimension: int) -> Outputs:
    space, codes = InputSpace(ot.Normal(dimension)), []
    groups = tuple(_load_group(each, space) for each in stored["groups"])
    for own, outputs in stored.get("codes", []):
        region = _load_kriging(own, space)
        assert isinstance(region, Classifier)
        codes.append(Code(region, np.array(outputs)))
    tables = {name: load_table(stored[name]) for name in _OF_OUTPUTS}
    roundings = {at: Rounding(*rule) for at, *rule in stored.get("roundings", [])}
    return Outputs(
        groups, foremost=stored["foremost"], codes=tuple(codes), roundings=roundings, **tables
    )


def _dump_kriging(kriging: Kriging) -> Stored:
    if isinstance(kriging, ComposedKriging):
        reading = kriging.component, float(kriging.origin), float(kriging.unit), kriging.is_strict
        return {"composed": reading}
    stored: Stored = {
        "process": _dump_process(kriging.process),
        "axes": kriging.axes and dump_table(kriging.axes.table),
        "mixed": bool(kriging.axes and kriging.axes.mixing),
        "bend": float(kriging.warp.bend),
        "squared": isinstance(kriging.warp, SquareWarp),
        "of_values": kriging.of_values and _dump_process(kriging.of_values),
    }
    if isinstance(kriging, EnvelopeKriging):
        tables = map(dump_table, (kriging.active, kriging.scales, kriging.units, *kriging.pools))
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
    tables: Stored = {name: dump_table(getattr(group, name)) for name in BY_COLUMN}
    if isinstance(group, PiecewiseGroup):
        tables |= {"pieces": _dump_kriging(group.pieces), "factor": float(group.factor)}
    if isinstance(group, SparedGroup):
        tables |= {"region": _dump_kriging(group.region), "coded": group.coded.tolist()}
    return tables | {
        "bends": dump_table(group.warps.bends),
        "squares": np.flatnonzero(group.warps.squares).tolist(),
        "leader": _dump_kriging(group.leader),
        "bases": list(map(_dump_group, group.bases)),
    }


def _load_group(stored: Any, space: InputSpace) -> Group:
    if not isinstance(stored, dict):  # format 2
        columns, bends, values = map(load_table, stored[1:])
        return Group.solved(_load_kriging(stored[0], space), columns, _warps(bends, []), values)
    tables = {name: load_table(stored[name]) for name in BY_COLUMN}
    bases = tuple(_load_group(each, space) for each in stored["bases"])
    warps = _warps(load_table(stored["bends"]), stored.get("squares", []))
    group = Group(_load_kriging(stored["leader"], space), **tables, warps=warps, bases=bases)
    if "region" in stored:
        region = _load_kriging(stored["region"], space)
        assert isinstance(region, Classifier)
        return SparedGroup(**vars(group), region=region, coded=np.array(stored["coded"]))
    if "pieces" not in stored:
        return group
    pieces = _load_kriging(stored["pieces"], space)
    return PiecewiseGroup(**vars(group), pieces=pieces, factor=stored["factor"])


def _warps(bends: Any, squares: list[int]) -> ColumnWarps:
    return ColumnWarps(bends, np.isin(np.arange(len(bends)), squares))


def _load_kriging(stored: Stored, space: InputSpace) -> Kriging:
    mixing = space.mixing if stored.get("mixed") else None
    axes = stored["axes"] and AxisWarp(load_table(stored["axes"]), mixing)
    warp = (SquareWarp if stored.get("squared") else OutputWarp)(stored["bend"])
    smooth = _load_process(stored["process"]), axes, warp
    of_values = _load_process(stored["of_values"]) if stored.get("of_values") else None
    if "envelope" in stored:
        groups, *tables = stored["envelope"]
        groups = [_load_group(each, space) for each in groups]
        active, scales, units, *pools = map(load_table, tables)
        return EnvelopeKriging(
            *smooth,
            tuple(groups),
            active,
            scales,
            units,
            tuple(each.astype(np.intp) for each in pools),  # an empty list has no type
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
    shear = _maybe_list(getattr(kernel, "shear", None))
    return {
        "points": dump_table(process.points),
        "values": process.values.tolist(),
        "noise": np.asarray(process.noise).tolist(),
        "variance": float(process.variance),
        "offset": float(process.offset),
        "restricted": process.restricted,
        "slopes": _dump_slopes(process) if isinstance(process, SlopedProcess) else None,
        "bounded": isinstance(process, BoundedProcess),
        "planes": dump_table(trend.planes) if isinstance(trend, HingedTrend) else None,
        "tilts": (dump_table(trend.calls), trend.weights.tolist())
        if isinstance(trend, TiltedTrend)
        else None,
        **{name: _maybe_list(getattr(kernel, name, None)) for name in ("ridge", "swell", "shares")},
        "nugget": float(process.nugget),
        "kernel": [kernel.model, kernel.columns]
        if isinstance(kernel, OpenTURNSKernel)
        else (float(kernel.smoothness), kernel.lengths.tolist(), shear),
        "trend": (trend.groups, trend.spreads)
        if isinstance(trend, PolynomialTrend)
        else list(trend.functions),
    }


def _dump_slopes(process: SlopedProcess) -> tuple[Any, ...]:
    slopes = process.slopes
    tables = map(dump_table, (slopes.known, slopes.gradients, process.factors))
    return *tables, int(slopes.rank), int(slopes.seen), float(process.blur), float(process.lean)


def _load_kernel(stored: Stored) -> Kernel:
    if not isinstance(stored["kernel"], tuple):
        return OpenTURNSKernel(stored["kernel"][0], stored["kernel"][1], stored["nugget"])
    (smoothness, lengths, shear), ridge = stored["kernel"], stored.get("ridge")
    if shares := stored.get("shares"):
        return ProductKernel(smoothness, np.array(lengths), np.array(shares), stored["nugget"])
    axes = shear and np.array(shear), ridge and np.array(ridge, ndmin=2)
    swell = np.array(stored["swell"]) if stored.get("swell") else None
    return RadialKernel(smoothness, np.array(lengths), stored["nugget"], *axes, swell)


def _load_process(stored: Stored) -> GaussianProcess:
    kernel, terms = _load_kernel(stored), stored["trend"]
    trend: Trend = PolynomialTrend(*terms) if isinstance(terms, tuple) else BasisTrend(tuple(terms))
    if stored.get("planes"):
        trend = HingedTrend(terms[0], terms[1], load_table(stored["planes"]))
    if tilts := stored.get("tilts"):
        assert isinstance(kernel, RadialKernel)
        calls, weights = load_table(tilts[0]), np.array(tilts[1])
        trend = TiltedTrend(*terms, kernel=kernel, calls=calls, weights=weights)
    if stored.get("slopes"):
        assert isinstance(kernel, RadialKernel) and isinstance(trend, PolynomialTrend)
        assert kernel.shear is not None
        *tables, rank, seen, blur, lean = stored["slopes"]
        known, gradients, factors = map(load_table, tables)
        points, values = load_table(stored["points"]), np.array(stored["values"])
        slopes = Slopes(points, known, gradients, kernel.shear, rank, seen, trend.groups)
        rest = {name: stored[name] for name in ("variance", "offset")}
        return SlopedProcess(slopes, factors, values, kernel, trend, blur, lean=lean, **rest)
    return (BoundedProcess if stored.get("bounded") else GaussianProcess)(
        load_table(stored["points"]),
        np.array(stored["values"]),
        kernel,
        trend,
        variance=stored["variance"],
        restricted=stored["restricted"],
        noise=np.array(stored["noise"]),
        offset=stored.get("offset", 0.0),
    )
