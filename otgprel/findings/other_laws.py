"""The findings of a study, carried over to other laws of the inputs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr

from otgprel import checks
from otgprel.arrays import Array, own_threads
from otgprel.criteria.errors import Estimate, outlook, unexamined
from otgprel.events.inputs import InputSpace, reliability_index
from otgprel.events.problem import Problem
from otgprel.findings.findings import Findings
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.composed import ComposedKriging, Passage
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.surrogate import Surrogate
from otgprel.sampling.designs import unit_rows

_VOUCHED = 1.5  # deviations past the reliability index, up to which a study looks for failure
# Where the margin clearly grows, a law is suspect only as it moves this much of its mass there.
_CLEARLY, _FAR_MOVE = 0.2, 1e-2
_SLACK = 1.5  # times the study's own variation, up to which the new result has converged too
_OF_THE_STUDY = "settings", "solver", "files"
_SPREAD_POINTS = 5000


@dataclass(frozen=True)
class Transport:
    """From the standard space of the new laws to that of the laws which the study had."""

    learnt: InputSpace
    new: InputSpace

    def __call__(self, points: Array) -> Array:
        return self.learnt.to_standard(self.new.to_physical(points))


def transported(surrogate: Surrogate, learnt: InputSpace, new: InputSpace) -> Surrogate:
    return replace(surrogate, transport=Transport(learnt, new), cells=learnt.cells)


def learnt_space(findings: Findings) -> InputSpace:
    transport = findings.require_surrogate().transport
    return transport.learnt if isinstance(transport, Transport) else findings.problem.space


def under(findings: Findings, distribution: Any) -> Findings:
    """The surrogate's error keeps its ratio to the kriging variance, which the study's checks set.

    The probability that the new laws put beyond the study's reach is an error of its own.
    """
    checks.distribution(distribution, len(findings.problem.input_names))
    problem = findings.problem.rebuilt(distribution)
    carried_over, learnt = _with_new_unseen_laws(findings, problem)
    _check_values(learnt, problem.space, problem.input_names)
    surrogate = transported(carried_over, learnt, problem.space)
    rng = np.random.default_rng(findings.seed)
    with own_threads():
        before = _estimate(findings.require_surrogate(), findings.problem.dimension, rng)
        after = _estimate(surrogate, problem.dimension, rng)
        avoided = unexamined(after, problem.dimension, rng)
    probability = min(after.probability, 1.0)
    doubts = [each.relative(each.surrogate_variance) for each in (before, after)]
    growth = max(doubts[1] / doubts[0], 1.0) if 0.0 < doubts[0] < math.inf else 1.0
    own = min(findings.variation * min(growth, 1e6), max(findings.variation, 3.0 * doubts[1]), 1e6)
    variance = max((own * probability) ** 2, after.surrogate_variance)
    beyond = _beyond_reach(replace(findings, surrogate=carried_over), learnt, problem.space, rng)
    scale = probability / max(findings.probability, 1e-300)
    carried = replace(
        findings,
        problem=problem,
        surrogate=surrogate,
        probability=probability,
        sampling_variance=max(after.sampling_variance, 1e-36),
        surrogate_variance=min(variance + (0.5 * beyond) ** 2, 0.25),
        unexamined=(
            max(findings.unexamined[0] * max(scale, 1.0), avoided[0]),
            max(findings.unexamined[1] * max(scale, 1.0), avoided[1]),
        ),
        failure_points=after.view.failure_points(rng),
        stages=findings.stages[:0],
        quantile=None,
        coverage=None,
        account={key: findings.account[key] for key in _OF_THE_STUDY if key in findings.account},
    )
    figures = findings.calls, probability, carried.sampling_variance, carried.surrogate_variance
    judged = _judged(replace(carried, history=np.array([figures])), findings)
    return (judged.as_examined() if any(avoided) else judged).warning(*problem.warnings)


def _with_new_unseen_laws(findings: Findings, new: Problem) -> tuple[Surrogate, InputSpace]:
    """The surrogate, and its space. It owes nothing to the laws that only a formula sees."""
    surrogate, learnt = findings.require_surrogate(), learnt_space(findings)
    pairs = enumerate(zip(learnt.marginals, new.space.marginals, strict=True))
    laws = [old if index in new.solver.inputs else law for index, (old, law) in pairs]
    if list(map(repr, laws)) == list(map(repr, learnt.marginals)):
        return surrogate, learnt
    law = ot.JointDistribution(laws, *[learnt.distribution.getCopula()] if learnt.ties else [])
    problem = new.rebuilt(law)
    return rebased(surrogate, problem), problem.space


def rebased(surrogate: Surrogate, problem: Problem) -> Surrogate:
    """Over the standard space of a problem whose solver has the same inputs, with the same laws."""
    passages: dict[int, Passage] = {}

    def moved(part: Kriging) -> Kriging:
        if isinstance(part, ComposedKriging):
            passage = Passage(part.passage.outputs, problem.formula, problem.sight)
            return replace(part, passage=passages.setdefault(id(passage.outputs), passage))
        return replace(part, sight=problem.sight) if isinstance(part, Classifier) else part

    parts, avoided = tuple(map(moved, surrogate.components)), surrogate.avoided
    return replace(
        surrogate, components=parts, avoided=avoided and moved(avoided), cells=problem.space.cells
    )


def _judged(carried: Findings, findings: Findings) -> Findings:
    reason = (
        f"under the new laws the coefficient of variation is {carried.variation:.2%}, "
        f"and it was {findings.variation:.2%} in the study"
    )
    if not findings.converged:
        return replace(carried, reason=f"the study had not converged: {findings.reason}")
    if carried.variation <= _SLACK * findings.variation:
        return replace(carried, reason=reason)
    return replace(carried, converged=False, reason=reason).warning(
        "The new laws reach beyond the calls, so the error is wider. To go on from the calls, give "
        "this result to setInitialDesign of a study under the new laws."
    )


def _estimate(surrogate: Surrogate, dimension: int, rng: np.random.Generator) -> Estimate:
    seen = outlook(surrogate, dimension, rng)
    return Estimate.expected(seen.view, seen.surrogate_variance).with_noise()


def _beyond_reach(
    findings: Findings, learnt: InputSpace, new: InputSpace, rng: np.random.Generator
) -> float:
    """How much more probability the new laws have than the old, where no call has looked."""
    reach = min(max(reliability_index(max(findings.probability, 1e-15)), 2.0) + _VOUCHED, 7.5)
    surrogate, beyond = replace(findings.require_surrogate(), transport=None), 0.0
    central = surrogate.quantile(np.zeros((1, learnt.dimension)), 0.0).item()

    def suspect(now: float, then: float, direction: Array) -> float:
        margin = surrogate.quantile(reach * direction[None], -2.0).item()
        is_safer = margin > central + _CLEARLY * abs(central)
        return max(now - then, 0.0) * (min(now / _FAR_MOVE, 1.0) if is_safer else 1.0)

    for upper, side in ((False, -1.0), (True, 1.0)):
        for index, axis in zip(learnt.random, np.eye(learnt.dimension), strict=True):
            old, law = learnt.marginals[index], new.marginals[index]
            seen = np.r_[old.computeScalarQuantile(ndtr(-reach), upper), findings.inputs[:, index]]
            end = seen.max() if upper else seen.min() - 1e-9 * np.ptp(seen)
            now, then = (
                each.computeComplementaryCDF(end) if upper else each.computeCDF(end)
                for each in (law, old)
            )
            beyond += suspect(now, then, side * axis)
    if learnt.dimension == 1:
        return beyond
    # Each input may keep to its range, while together they go where they did not. Half of the
    # points find the directions of the widest spread and of the shift, and half measure them.
    points = Transport(learnt, new)(rng.standard_normal((2 * _SPREAD_POINTS, new.dimension)))
    first, second = np.split(points, 2)
    widest, shift = (
        np.linalg.eigh(np.cov(first.T))[1][:, -1],
        unit_rows(first.mean(axis=0)[None])[0],
    )

    def along(direction: Array) -> float:
        places = second @ direction
        return suspect(ndtr((places.mean() - reach) / places.std()), ndtr(-reach), direction)

    return float(max(beyond, along(widest) + along(-widest), along(shift)))


def _check_values(learnt: InputSpace, new: InputSpace, names: list[str]) -> None:
    """A constant or discrete input has no surrogate off its values."""
    lines = np.outer(np.linspace(-4.0, 4.0, 201), np.ones(new.dimension))
    for index in np.flatnonzero(learnt.foreign(new.to_physical(lines)).any(axis=0)):
        if learnt.marginals[index].isDiscrete():
            raise ValueError(
                f"input '{names[index]}' now takes values that the study could not give it: "
                "run a new study, with this result as its initial design"
            )
