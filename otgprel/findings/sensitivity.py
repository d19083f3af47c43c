"""Derivatives of the failure probability by the parameters of the inputs' laws.

Failure is a fixed region of the physical space, so only the density moves: the derivative is the
probability times the mean score given failure, plus what crosses a bound that moves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import openturns as ot
from scipy.special import ndtri

from otgprel.arrays import Array, own_threads
from otgprel.findings.findings import Findings
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.population import classify

_POINTS, _MOST_NUMBERS = 100_000, 4_000_000
_MOST_PARAMETERS = 30  # a law with more is a table of data, such as a kernel estimate
_STEP = 1e-4  # in the logarithm of the density
_BESIDE_A_BOUND = 0.03  # the share of the failure that stands for that on the bound


@dataclass(frozen=True)
class _Failure:
    """Physical points, with weights that sum to one."""

    points: Array
    weights: Array


def sensitivities(findings: Findings, size: int = _POINTS) -> list[tuple[Array, list[str], str]]:
    """For each marginal, then for the copula: the derivatives, their names, and its own."""
    space, failure = findings.problem.space, _failure(findings, size)
    copula, marginals = space.distribution.getCopula(), space.marginals
    is_dependent = len(marginals) > 1 and not space.distribution.hasIndependentCopula()
    layout = space.distribution.getParametersCollection()
    if is_dependent and len(layout) != len(marginals) + 1:  # such as a mixture: it has no parts
        whole = space.distribution
        values = _derivatives(
            whole, lambda law: np.ravel(law.computeLogPDF(failure.points)), failure
        )
        return [(findings.probability * values, list(whole.getParameterDescription()), "inputs")]

    @cache
    def ranks() -> Array:
        return np.column_stack(list(map(_ranks, marginals, failure.points.T)))

    def of_marginal(index: int) -> Array:
        def log_density(law: ot.Distribution) -> Array:
            own = np.ravel(law.computeLogPDF(failure.points[:, [index]]))
            if not is_dependent:
                return own
            moved = ranks().copy()
            moved[:, index] = _ranks(law, failure.points[:, index])
            return own + np.ravel(copula.computeLogPDF(moved))

        edge = _Failure(failure.points[:, index], failure.weights)
        return _derivatives(marginals[index], log_density, edge)

    groups = list(map(of_marginal, range(len(marginals))))
    labels = list(
        zip(
            (law.getParameterDescription() for law in marginals),
            findings.problem.input_names,
            strict=True,
        )
    )
    if len(layout) == len(groups) + 1:
        names, wanted = (
            list(copula.getParameterDescription()),
            list(layout[len(groups)].getDescription()),
        )
        values = _of_copula(copula, ranks(), failure) if wanted else np.empty(0)
        # The copula of a Student law also lists the marginals' parameters.
        groups.append(values[np.isin(names, wanted)] if len(values) > len(wanted) else values)
        labels.append((wanted, "dependence"))
    if list(map(len, layout)) == list(map(len, groups)):
        labels = [(each.getDescription(), each.getName()) for each in layout]
    pairs = zip(groups, labels, strict=True)
    return [(findings.probability * values, list(names), name) for values, (names, name) in pairs]


def _failure(findings: Findings, size: int) -> _Failure:
    surrogate, problem = findings.require_surrogate(), findings.problem
    sampler = AdaptiveSampler(problem.dimension, np.random.default_rng(findings.seed))
    with own_threads():
        sampler.follow(surrogate)
        view = classify(surrogate, sampler.draw(min(size, _MOST_NUMBERS // problem.dimension)))
    weights = view.weights * view.failure_chance
    kept = weights > 1e-4 * weights.mean()
    return _Failure(
        problem.space.to_physical(view.points(kept)), weights[kept] / weights[kept].sum()
    )


def _ranks(law: ot.Distribution, values: Array) -> Array:
    return np.clip(np.ravel(law.computeCDF(values[:, None].copy())), 1e-15, 1.0 - 1e-15)


def _of_copula(copula: ot.Distribution, ranks: Array, failure: _Failure) -> Array:
    if isinstance(copula.getImplementation(), ot.NormalCopula):  # it has very many parameters
        precision = np.linalg.inv(np.array(copula.getShapeMatrix()))
        pulls = ndtri(ranks) @ precision
        return ((failure.weights * pulls.T) @ pulls - precision)[
            np.tril_indices(len(precision), -1)
        ]
    return _derivatives(copula, lambda law: np.ravel(law.computeLogPDF(ranks)), failure)


def _derivatives(
    law: ot.Distribution, log_density: Callable[[ot.Distribution], Array], failure: _Failure
) -> Array:
    """Of the logarithm of the probability. A step is sized by what it does to the density."""
    parameters = np.array(law.getParameter())
    found = np.full(len(parameters), np.nan)
    if len(parameters) > _MOST_PARAMETERS or not (law.isContinuous() or law.isDiscrete()):
        return found
    for index, unit in enumerate(np.eye(len(parameters))):
        step = 1e-6 * (abs(parameters[index]) or np.abs(parameters).max() or 1.0)
        for is_sized in (False, True):
            up, down = (_with(law, parameters + side * step * unit) for side in (1.0, -1.0))
            if up is None or down is None:
                break
            with np.errstate(invalid="ignore"):  # a point may have no density under either
                changes = log_density(up) - log_density(down)
            inside = np.abs(changes) < 1.0  # the others are between the two bounds
            if law.isDiscrete() and not (inside.all() and _same_values(up, down)):
                break
            weights, changes = failure.weights[inside], changes[inside]
            if is_sized:
                found[index] = (weights @ changes + _let_in(law, up, down, failure)) / (2.0 * step)
            step *= np.clip(_STEP / (weights @ np.abs(changes) or _STEP), 1e-4, 1e2)
    return found


def _with(law: ot.Distribution, parameters: Array) -> ot.Distribution | None:
    """None if the law cannot take them, as they are."""
    other = ot.Distribution(law)
    try:
        other.setParameter(parameters)
    except (TypeError, ValueError, RuntimeError):
        return None
    return other if np.allclose(other.getParameter(), parameters, 1e-12, 0.0) else None


def _same_values(first: ot.Distribution, second: ot.Distribution) -> bool:
    return bool(first.getSupport()[0] == second.getSupport()[0])


def _let_in(
    law: ot.Distribution, up: ot.Distribution, down: ot.Distribution, failure: _Failure
) -> float:
    """The share of the failure that lies between the bounds of two close laws."""
    if law.isDiscrete():
        return 0.0
    if law.getDimension() > 1:
        ranges = up.getRange(), down.getRange()
        ends = (np.r_[each.getLowerBound(), each.getUpperBound()] for each in ranges)
        finite = np.r_[ranges[0].getFiniteLowerBound(), ranges[0].getFiniteUpperBound()]
        return np.nan if np.any(np.not_equal(*ends) & (finite > 0)) else 0.0
    gained = 0.0
    for side, end in ((-1.0, "LowerBound"), (1.0, "UpperBound")):
        bound, higher, lower = (
            getattr(each.getRange(), f"get{end}")()[0] for each in (law, up, down)
        )
        if not getattr(law.getRange(), f"getFinite{end}")()[0] or higher == lower:
            continue
        order = np.argsort(-side * failure.points)
        shares = np.cumsum(failure.weights[order])
        last = np.searchsorted(shares, _BESIDE_A_BOUND)
        inner = failure.points[order[last]]
        mass = law.computeComplementaryCDF(inner) if side > 0.0 else law.computeCDF(inner)
        density, nearby = (law.computePDF(bound + gap * (inner - bound)) for gap in (1e-7, 1e-4))
        if density > 1.05 * nearby:  # it is infinite on the bound, and the score has no mean
            return np.nan
        gained += side * (higher - lower) * density * shares[last] / max(mass, 1e-300)
    return gained
