"""Direct simulation of a problem's true model, for the references of curves and sensitivities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array, systematic_draw
from otgprel.events.problem import Problem
from otgprel.findings.findings import Findings
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import combined
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.population import classify

_FARTHEST = 7.0  # deviations; beyond them a normal stiffness or area may be negative


@dataclass(frozen=True)
class _TrueMargin:
    """The model itself, in the place of a kriging."""

    problem: Problem

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self.quantile(points, 0.0), np.full(len(points), 1e-100)

    def with_noise(self, share: float) -> _TrueMargin:
        return self

    def quantile(self, points: Array, scores: Array | float) -> Array:
        problem, physical = (
            self.problem,
            self.problem.space.to_physical(np.clip(points, -_FARTHEST, _FARTHEST)),
        )
        values = np.hstack([np.array(function(physical)) for function in problem.functions])
        return combined(problem.tree, problem.margins(values))


def true_findings(problem: Problem, size: int = 200_000) -> Findings:
    """By importance sampling, with the model for their surrogate."""
    truth, rng = Surrogate((_TrueMargin(problem),)), np.random.default_rng(0)  # type: ignore[arg-type]
    sampler = AdaptiveSampler(problem.dimension, rng)
    sampler.follow(truth)
    view, nothing = classify(truth, sampler.draw(size)), np.empty((0, 0))
    failing = view.points(systematic_draw(view.weights * view.failing, 20_000, rng))
    return Findings(
        problem,
        view.plug_in,
        view.sampling_variance(view.failing),
        surrogate_variance=0.0,
        inputs=nothing,
        values=nothing,
        failed_inputs=nothing,
        history=nothing,
        stages=nothing,
        failure_points=failing,
        surrogate=truth,
        scales=nothing,
    )
