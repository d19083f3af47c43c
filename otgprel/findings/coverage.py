"""How much of the space in which a failure mode could hide the calls have reached."""

from __future__ import annotations

import numpy as np

from otgprel.arrays import Array
from otgprel.events.inputs import reliability_index
from otgprel.events.problem import Problem
from otgprel.findings.findings import Findings
from otgprel.kriging.surrogate import Surrogate
from otgprel.sampling.designs import unit_rows
from otgprel.sampling.particles import SMALLEST_PROBABILITY

_DIRECTIONS, _SHARE = 4000, 0.1


def search_coverage(
    problem: Problem, surrogate: Surrogate, probability: float, calls: Array
) -> float:
    """A half-space is counted as failing if its likeliest point is."""
    basis, rng = problem.searched_directions, np.random.default_rng(0)
    directions = unit_rows(rng.standard_normal((_DIRECTIONS, len(basis)))) @ basis
    distance = reliability_index(max(_SHARE * probability, SMALLEST_PROBABILITY))
    is_reached = np.max(directions @ calls.T, axis=1, initial=-np.inf) >= distance
    is_counted = surrogate.quantile(distance * directions, 0.0) <= 0.0
    return float(np.mean(is_reached | is_counted)) if len(basis) else 1.0


def coverage_of(findings: Findings) -> float:
    if findings.coverage is not None or findings.surrogate is None:
        return findings.coverage or 0.0
    calls = findings.problem.space.to_standard(np.vstack([findings.inputs, findings.failed_inputs]))
    return search_coverage(findings.problem, findings.surrogate, findings.probability, calls)
