"""Quantiles and curves on the catalogue's problems: their references, and one run of each.

A curve spans four decades, on evenly spaced values. Its references are from `simulation.py`, with a
coefficient of variation of at most 0.5 %; for plastic-strain, of the output before it is clipped.
The quantile is the problem's own threshold.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import openturns as ot

import otgprel
from otgprel.arrays import Array
from otgprel.benchmarks.catalogue import getProblem
from otgprel.benchmarks.simulation import true_findings
from otgprel.events.problem import Problem
from otgprel.findings.findings import Findings
from otgprel.findings.sensitivity import sensitivities
from otgprel.findings.sobol import sobol_indices
from otgprel.loop.algorithm import Algorithm

_LARGER = 0.3  # of the largest derivative, each being multiplied by its input's deviation


@dataclass(frozen=True)
class Reference:
    first: float
    last: float
    listed: str
    held: str = ""

    @property
    def probabilities(self) -> Array:
        return np.array(self.listed.split(), dtype=float)

    @property
    def grid(self) -> Array:
        return np.linspace(self.first, self.last, len(self.probabilities))


CURVES = {
    "ExceedanceCurve": {
        "four-branch-6": Reference(
            1.28,
            -2.02,
            "9.845e-2 4.017e-2 1.479e-2 5.027e-3 1.591e-3 4.750e-4 1.377e-4 3.788e-5 9.810e-6",
        ),
        "roof-truss": Reference(
            0.0031,
            -0.00674,
            "9.900e-2 4.245e-2 1.637e-2 5.668e-3 1.811e-3 5.377e-4 1.510e-4 4.030e-5 1.042e-5",
        ),
        "oscillator": Reference(
            0.209,
            -0.896,
            "1.011e-1 4.514e-2 1.804e-2 6.434e-3 2.090e-3 6.194e-4 1.691e-4 4.299e-5 1.023e-5",
        ),
        "RP14": Reference(
            16.0,
            -15.8,
            "1.033e-1 3.515e-2 1.027e-2 2.794e-3 8.002e-4 2.438e-4 7.984e-5 2.759e-5 9.864e-6",
        ),
        "crack-growth": Reference(
            -660000.0,
            -97200.0,
            "1.024e-1 7.423e-2 5.016e-2 3.057e-2 1.625e-2 6.980e-3 2.095e-3 3.330e-4 1.095e-5",
        ),
        "truss": Reference(
            0.0941,
            0.147,
            "9.864e-2 3.885e-2 1.376e-2 4.479e-3 1.377e-3 4.019e-4 1.133e-4 3.095e-5 8.389e-6",
        ),
    },
    "FragilityCurve": {
        "roof-truss": Reference(
            17800.0,
            23000.0,
            "1.061e-5 4.421e-5 1.690e-4 5.744e-4 1.744e-3 "
            "4.803e-3 1.178e-2 2.625e-2 5.290e-2 9.698e-2",
            "q",
        ),
        "oscillator": Reference(
            0.73,
            1.28,
            "9.999e-6 5.907e-5 2.749e-4 1.022e-3 3.147e-3 "
            "8.206e-3 1.840e-2 3.633e-2 6.441e-2 1.041e-1",
            "F1",
        ),
        "RP14": Reference(
            1390.0,
            3120.0,
            "1.017e-5 2.417e-5 6.264e-5 1.742e-4 5.092e-4 "
            "1.545e-3 4.708e-3 1.402e-2 3.947e-2 1.008e-1",
            "x3",
        ),
        "crack-growth": Reference(
            84.0,
            132.0,
            "1.078e-5 6.235e-5 2.817e-4 1.040e-3 3.120e-3 "
            "8.105e-3 1.821e-2 3.642e-2 6.569e-2 1.081e-1",
            "X3",
        ),
        "truss": Reference(
            0.00218,
            0.00144,
            "1.023e-5 3.132e-5 9.525e-5 2.880e-4 8.539e-4 "
            "2.466e-3 6.784e-3 1.787e-2 4.398e-2 1.002e-1",
            "X2",
        ),
        "plastic-strain": Reference(
            12900.0,
            17200.0,
            "1.145e-5 5.758e-5 2.410e-4 8.465e-4 2.558e-3 "
            "6.737e-3 1.560e-2 3.247e-2 6.070e-2 1.036e-1",
            "X3",
        ),
    },
}


def algorithm_for(method: str, name: str) -> Algorithm:
    benchmark = getProblem(name)
    event = benchmark.getEvent()
    if isinstance(event, otgprel.EnvelopeEvent):
        return otgprel.ActiveQuantile(event, 1.0 - benchmark.getProbability(), "max")
    output = ot.CompositeRandomVector(event.getFunction(), event.getAntecedent())
    if method == "ActiveQuantile":
        tail = benchmark.getProbability()
        return otgprel.ActiveQuantile(output, tail if event.getOperator()(0, 1) else 1.0 - tail)
    reference = CURVES[method][name]
    if reference.held:
        return otgprel.FragilityCurve(event, reference.held, reference.grid)
    return otgprel.ExceedanceCurve(output, event.getOperator(), reference.grid)


def judged(method: str, name: str, findings: Findings) -> dict[str, Any]:
    """`covered` is the share of the points, and `error` is that of the worst one."""
    if findings.curve is not None:
        truth, (low, high) = CURVES[method][name].probabilities, findings.curve.intervals()
        errors = findings.curve.probabilities / truth - 1.0
        covered = float(np.mean((low <= truth) & (truth <= high)))
        return {"error": float(errors[np.abs(errors).argmax()]), "covered": covered}
    assert findings.quantile is not None
    event, (least, most) = getProblem(name).getEvent(), findings.quantile.interval()
    is_envelope = isinstance(event, otgprel.EnvelopeEvent)
    threshold = event._arguments[-1] if is_envelope else event.getThreshold()
    # In the tail's probability: the interval's half-width stands for 1.96 variations.
    offset = (findings.quantile.estimate - threshold) / ((most - least) / 3.92 or np.inf)
    verdict = {"error": offset * findings.variation, "covered": bool(least <= threshold <= most)}
    if is_envelope:
        return verdict
    (slopes, indices), (true_slopes, true_indices) = (
        _sensitivities(findings),
        _true_sensitivities(name),
    )
    larger = np.abs(true_slopes) > _LARGER * np.abs(true_slopes).max()
    gaps = np.abs(slopes[larger] / true_slopes[larger] - 1.0), np.abs(indices - true_indices)
    return verdict | {"extra": [100.0 * float(each.max()) for each in gaps]}


def held_derivatives(name: str, findings: Findings) -> list[float]:
    """The percentages of the intervals that hold, of all and of the larger derivatives.

    Then the half-width of the largest one's interval, in percent of it.
    """
    laws, truth = findings.problem.space.marginals, _true_sensitivities(name)[0]
    groups, paces = sensitivities(findings)[: len(laws)], np.concatenate(list(map(_pace, laws)))
    low, high = np.hstack([each.intervals() for each in groups]) / paces
    holds, sizes = (low <= truth) & (truth <= high), np.abs(truth)
    width = (high - low)[sizes.argmax()] / (2.0 * sizes.max())
    shares = holds.mean(), holds[sizes > _LARGER * sizes.max()].mean(), width
    return [100.0 * float(share) for share in shares]


@cache
def _true_sensitivities(name: str) -> tuple[Array, Array]:
    return _sensitivities(true_findings(Problem(getProblem(name).getEvent())))


def _sensitivities(findings: Findings) -> tuple[Array, Array]:
    """The marginals' derivatives, each for a step that moves its law alike; and the indices."""
    space, indices = findings.problem.space, sobol_indices(findings)
    pairs = zip(sensitivities(findings), space.marginals, strict=False)
    slopes = [each.values / _pace(law) for each, law in pairs]
    return np.concatenate(slopes), np.r_[indices.first, indices.total]


def _pace(law: ot.Distribution) -> Array:
    """By how many deviations each parameter moves the law's outer quantiles."""
    parameters, paces = np.array(law.getParameter()), []
    for unit in np.diag(
        1e-6 * np.where(parameters == 0.0, law.getStandardDeviation()[0], parameters)
    ):
        other = ot.Distribution(law)
        other.setParameter(parameters + unit)
        moves = np.subtract(*(each.computeQuantile([0.1, 0.9]) for each in (other, law)))
        paces.append(np.abs(moves).max() / abs(unit.sum()) / law.getStandardDeviation()[0])
    return np.array(paces)
