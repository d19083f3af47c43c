"""Gradients and coarse models for some of the catalogue's problems."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.benchmarks import field_models as models
from otgprel.benchmarks.field import Solver

Responses = Callable[..., Array]

COARSE_COST = 0.02


def with_gradient(event: ot.RandomVector) -> ot.RandomVector:
    """The same event. Differences of a cheap Python model stand in for its adjoint."""
    model, inputs = event.getFunction(), event.getAntecedent()
    if isinstance(model.getEvaluation().getImplementation(), ot.SymbolicEvaluation):
        return event
    steps = np.diag(1e-5 * np.array(inputs.getDistribution().getStandardDeviation()))

    def gradient(point: ot.Point) -> Array:
        rises = np.array(model(np.array(point) + steps)) - np.array(model(np.array(point) - steps))
        return rises / (2.0 * steps.diagonal()[:, None])

    adjoint = ot.PythonFunction(model.getInputDimension(), 1, model, gradient=gradient)
    output = ot.CompositeRandomVector(adjoint, inputs)
    return ot.ThresholdEvent(output, event.getOperator(), event.getThreshold())


def _beam_theory(e1: Array, e2: Array, a1: Array, a2: Array, *loads: Array) -> Array:
    """The truss as a beam: its web is rigid."""
    return models.truss_deflection(e1, e2, a1, np.inf * a2, *loads)


def _first_order(*inputs: Array) -> Array:
    """The column without the growth of its bow under load."""
    return models.column_overstress(*inputs[:-1], np.inf * inputs[-1])


def _unrelated(*inputs: Array) -> Array:
    return 0.1 + 0.03 * np.sin(inputs[1] / 2e10) * np.cos(inputs[7] / 1e4)


# For each name: the problem, and its coarse model.
COARSE: dict[str, tuple[str, Responses]] = {
    "30 time steps": ("yielding-oscillator", partial(models.yielding_displacements, steps=30)),
    "a rigid web": ("truss", _beam_theory),
    "first order": ("steel-column", _first_order),
    "12 elements": ("tapered-beam", partial(models.beam_deflection, elements=12)),
    "6 elements": ("tapered-beam", partial(models.beam_deflection, elements=6)),
    "unrelated": ("truss", _unrelated),
}


def coarse_model(name: str, dimension: int) -> ot.Function:
    return ot.PythonFunction(dimension, 1, func_sample=Solver(COARSE[name][1], largest=True))
