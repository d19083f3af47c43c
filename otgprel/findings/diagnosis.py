"""Whether a surrogate fits its calls, judged by leaving each out in turn."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from otgprel.arrays import Array, squared_distances
from otgprel.events.problem import Problem
from otgprel.findings.findings import Findings
from otgprel.kriging.composed import ComposedKriging
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.hinges import HingedTrend
from otgprel.kriging.piecewise import PiecewiseKriging, SwitchedKriging
from otgprel.kriging.surrogate import Surrogate

_SCORES = np.array([[0.0], [-1.96], [1.96]])
_FEWEST_CALLS = 10
_NOISY = 0.01  # of the spread of the margins
_UNPREDICTIVE = 0.5
_STEEP = 15.0  # times the spread of the margins over the median distance between calls
_JUMP = 0.15  # of the spread of the margins


def predictivity(kriging: Kriging) -> float:
    """The share of the margins' variance that their leave-one-out predictions explain (Q2)."""
    error, _ = kriging.leave_one_out()
    variance = float(kriging.regression.values.var())
    return 1.0 - float(np.mean(error**2)) / variance if variance > 0.0 else 1.0


def left_out(findings: Findings, component: int) -> tuple[str, float | None, Array]:
    """An output's name and threshold; then its values, their predictions and their 95 % ends."""
    kriging, own = (
        findings.require_surrogate().components[component],
        findings.problem.components[component],
    )
    if isinstance(kriging, ComposedKriging):
        return (
            _learnt_name(findings.problem, kriging, own.name),
            None,
            kriging.passage.outputs.left_out(_SCORES),
        )
    error, deviation = kriging.leave_one_out()
    values = kriging.regression.values
    margins = kriging.warp.inverse(np.vstack([values, values - error + _SCORES * deviation]))
    return own.name, own.threshold, own.threshold + own.sign * findings.scales[component] * margins


def _learnt_name(problem: Problem, kriging: Kriging, name: str) -> str:
    if isinstance(kriging, ComposedKriging):
        outputs = kriging.passage.outputs
        return problem.solver.output_names[outputs.used[outputs.foremost]]
    return name


def fitness_warnings(surrogate: Surrogate, problem: Problem) -> list[str]:
    """A sentence or two for each output that the surrogate does not suit."""
    pairs = zip(surrogate.components, problem.output_names, strict=False)
    names = [_learnt_name(problem, *pair) for pair in pairs]
    found = [
        each
        for name, part in zip(names, surrogate.components, strict=False)
        for each in _remarks(name, part, problem.is_system)
    ]
    return list(dict.fromkeys(found))


def _remarks(name: str, kriging: Kriging, is_in_system: bool) -> Iterator[str]:
    if isinstance(kriging, SwitchedKriging):
        yield f"{name} jumps between two regimes: each has a model, and so has their border."
        return
    is_hinged = type(kriging) is Kriging and isinstance(kriging.process.trend, HingedTrend)
    if isinstance(kriging, PiecewiseKriging) or (is_hinged and not is_in_system):
        yield (
            f"{name} has kinks. If it is the worst of several responses, an EnvelopeEvent of "
            "them all takes far fewer calls."
        )
    if fault := _fault(kriging.leaders[0] if isinstance(kriging, ComposedKriging) else kriging):
        yield (
            f"The surrogate of {name} may be unfit: {fault}. "
            "ActiveReliability.audit checks the estimate with real calls."
        )


def _fault(kriging: Kriging) -> str | None:
    process = kriging.regression
    spread = float(process.values.std())
    if len(process.values) < _FEWEST_CALLS or spread == 0.0:
        return None
    noise = kriging.noise / spread
    if noise > _NOISY:
        return f"the output looks noisy or discontinuous, by {noise:.0%} of its spread"
    if _has_jump(kriging, spread):
        return "the output looks discontinuous or noisy, as it jumps between neighbouring calls"
    if (explained := predictivity(kriging)) < _UNPREDICTIVE:
        return (
            f"left-out calls are poorly predicted (Q2 = {explained:.2g}), as happens with too few "
            "calls or a noisy or discontinuous output"
        )
    return None


def _has_jump(kriging: Kriging, spread: float) -> bool:
    process = kriging.regression
    distances = np.sqrt(squared_distances(process.points, process.points)) + 1e-6
    np.fill_diagonal(distances, np.inf)
    rises = np.abs(process.values[:, None] - process.values)
    reach = float(np.median(distances))
    return bool(np.any((rises > _JUMP * spread) & (rises / distances > _STEEP * spread / reach)))
