"""A study's surrogate as OpenTURNS's own kriging, over the physical inputs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import openturns as ot

from otgprel.arrays import Array, named_sample
from otgprel.findings.findings import Findings
from otgprel.kriging import bridge
from otgprel.kriging.fitting import Kriging, fit
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.models import starting_kernel
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import PolynomialTrend


def export(findings: Findings, component: int) -> bridge.ExportedKriging:
    """The kriging of one output.

    It is the study's own where OpenTURNS can express that: independent normal inputs, a Matérn
    or squared exponential kernel, a free polynomial trend, no warp. Otherwise it is fitted anew
    to the same calls.
    """
    problem, space, taken = findings.problem, findings.problem.space, findings.problem.solver.inputs
    random = problem.sight.columns
    owner = max(i for i, each in enumerate(problem.components) if each.columns.start <= component)
    kriging = findings.require_surrogate().components[owner]
    _, rows = np.unique(findings.inputs, axis=0, return_index=True)
    values = problem.run_outputs(findings.values)[:, component]
    rows = np.sort(rows[np.isfinite(values[rows])])
    inputs, outputs = findings.run_inputs[rows], values[rows]
    centre, widths = (
        space.to_physical(np.zeros((1, space.dimension)))[0, taken],
        space.widths()[taken][random],
    )
    scaled = (inputs - centre)[:, random] / widths
    is_its_own = (
        _is_plain(kriging) and not problem.folds and not findings.require_surrogate().transport
    )
    if is_its_own and np.allclose(scaled, space.to_standard(inputs), atol=1e-6):
        process, unit = kriging.process, float(findings.scales[owner])
    else:
        unit = float(outputs.std()) or 1.0
        process = _refitted(scaled, outputs / unit)
    assert isinstance(process.kernel, RadialKernel)

    lengths = np.ones(len(centre))
    lengths[random] = process.kernel.lengths * widths
    kernel, amplitude = replace(process.kernel, lengths=lengths), unit * process.variance**0.5
    linear = np.eye(len(centre))[random] / widths[:, None]
    functions = bridge.basis_of(process.trend, len(random))
    return bridge.ExportedKriging(
        named_sample(inputs, problem.solver.input_names),
        named_sample(outputs[:, None], [problem.run_names[component]]),
        bridge.covariance_model(kernel, amplitude, process.nugget),
        ot.Basis(bridge.after_matrix(functions, linear, centre)),
    )


def _is_plain(kriging: Kriging) -> bool:
    kernel, trend = kriging.process.kernel, kriging.process.trend
    unwarped = kriging.axes is None and kriging.warp.bend == 0.0 and kriging.of_values is None
    free_polynomial = isinstance(trend, PolynomialTrend) and not trend.spreads
    return (
        type(kriging) is Kriging
        and unwarped
        and free_polynomial
        and isinstance(kernel, RadialKernel)
    )


def _refitted(points: Array, values: Array) -> GaussianProcess:
    start = Hyperparameters(starting_kernel(2.5, points.shape[1]))
    return fit(start, points, values)[0].condition(points, values)
