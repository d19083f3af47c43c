"""Gradients and coarse models for some of the catalogue's problems."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.benchmarks import field_models as models
from otgprel.benchmarks.field import Solver
from otgprel.events.envelope import EnvelopeEvent

Responses = Callable[..., Array]

COARSE_COST = 0.02
DISTORTED = "distorted"


def with_gradient(event: ot.RandomVector) -> ot.RandomVector:
    """The same event. Differences of a cheap Python model stand in for its adjoint."""
    inputs = event.getAntecedent()
    model = event._function if isinstance(event, EnvelopeEvent) else event.getFunction()
    if isinstance(model.getEvaluation().getImplementation(), ot.SymbolicEvaluation):
        return event
    steps = np.diag(1e-5 * np.array(inputs.getDistribution().getStandardDeviation()))

    def gradient(point: ot.Point) -> Array:
        rises = np.array(model(np.array(point) + steps)) - np.array(model(np.array(point) - steps))
        return rises / (2.0 * steps.diagonal()[:, None])

    shape = model.getInputDimension(), model.getOutputDimension()
    adjoint = ot.PythonFunction(*shape, model, gradient=gradient)
    if isinstance(event, EnvelopeEvent):
        return EnvelopeEvent(adjoint, inputs, *event._arguments[2:])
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


def coarse_model(name: str, event: ot.RandomVector) -> ot.Function:
    law = event.getAntecedent().getDistribution()
    if name != DISTORTED:
        return ot.PythonFunction(law.getDimension(), 1, func_sample=Solver(COARSE[name][1], True))
    model, mean, deviation = (
        event._function,
        np.array(law.getMean()),
        np.array(law.getStandardDeviation()),
    )
    signs = (-1.0) ** np.arange(len(mean))

    def distorted(sample: ot.Sample) -> Array:
        """Outputs 5 % too high, of inputs stretched by a tenth and shifted by 0.1 deviations."""
        points = np.array(sample)
        return 1.05 * np.array(model(points + 0.1 * signs * (points - mean) + 0.1 * deviation))

    return ot.PythonFunction(len(mean), model.getOutputDimension(), func_sample=distorted)
