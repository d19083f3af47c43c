"""The value at which a curve has a given probability."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from otgprel.arrays import Array
from otgprel.criteria.errors import interval, outlook
from otgprel.findings.curve import OUT_OF_REACH, Curve
from otgprel.findings.findings import Findings
from otgprel.sampling.population import classify_calls

_SEARCHES = 4


def inverse(findings: Findings, probability: float, level: float) -> tuple[float, float, float]:
    """The value and the ends of its interval.

    Between two points of the grid the surrogate itself is asked, so a coarse grid adds no error.
    """
    curve, surrogate = findings.curve, findings.require_surrogate()
    assert curve is not None
    pair = _crossing(curve, probability)
    values = curve.grid[pair].tolist()
    scores = _scores(curve.probabilities[pair]).tolist()
    rising = math.copysign(1.0, (values[1] - values[0]) * (scores[1] - scores[0]))
    slope = (values[1] - values[0]) / ((scores[1] - scores[0]) or 1e-300)
    reached = pair[curve.reached[pair]]
    variation = float(curve.variations[reached].max())
    unexamined = np.max(curve.unexamined[reached].T / curve.probabilities[reached], axis=1)

    def located(wanted: float) -> float:
        """By the points known so far; beyond them, along the line through the pair."""
        known, score = np.sort(scores), _scores(np.array(wanted)).item()
        inside = rising * np.interp(score, known, np.sort(rising * np.array(values)))
        return float(inside + slope * (score - np.clip(score, known[0], known[-1])))

    def visit(value: float) -> float:
        seen = curve.surrogate_at(value, surrogate, findings.problem, float(findings.scales[0]))
        estimate = outlook(seen, findings.problem.dimension, np.random.default_rng(0))
        values.append(value)
        found = classify_calls(seen, estimate.view.population).expected
        scores.append(_scores(np.array(found)).item())
        return estimate.variation

    own = [visit(located(probability)) for _ in range(_SEARCHES)][-1]
    low, high = interval(probability, (min(max(variation, own), 1e3) * probability) ** 2, level)
    ends = [
        probability**2 / max(end, 1e-300)
        for end in (low - probability * unexamined[0], high + probability * unexamined[1])
    ]
    for end in ends:
        visit(located(end))
    first, second = sorted(map(located, ends))
    return located(probability), first, second


def _crossing(curve: Curve, probability: float) -> Array:
    """The two points of the grid on either side of the probability."""
    _, order = np.unique(curve.grid, return_index=True)
    low, high = (end[order] for end in curve.intervals())
    estimates = curve.probabilities[order]
    above = estimates > probability
    holds = (low <= probability) & (probability <= high) & curve.reached[order]
    changes = np.flatnonzero(above[1:] != above[:-1])
    if not len(changes) and len(order) > 1:  # it may lie just past an end
        changes = np.array([0, len(order) - 2])[holds[[0, -1]]][:1]
    if not len(changes):
        raise ValueError(
            f"the curve goes from {estimates.min():.3g} to {estimates.max():.3g}, and does not "
            f"cross {probability:g}: run it on a wider grid, with the same journal"
        )
    if not holds[changes[0] + 1 : changes[-1] + 1].all():
        places = ", ".join(f"{value:g}" for value in curve.grid[order[changes]])
        raise ValueError(
            f"the curve crosses {probability:g} more than once, after {curve.name} = {places}: "
            "run it on a grid around one of these, with the same journal"
        )
    return order[[changes[0], changes[-1] + 1]]


def _scores(probabilities: Array) -> Array:
    """Against these, curves are nearly straight."""
    return ndtri(np.clip(probabilities, 1e-3 * OUT_OF_REACH, 1.0 - 1e-9))
