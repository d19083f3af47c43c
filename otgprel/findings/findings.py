"""Everything a result knows, as data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.errors import interval
from otgprel.events.problem import Problem
from otgprel.findings.curve import Curve
from otgprel.findings.quantile import Quantile
from otgprel.kriging.composed import ComposedKriging
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import Node, members
from otgprel.version import __version__


@dataclass(frozen=True)
class Findings:
    """The outcome of a study.

    `history` has the rows (calls, probability, sampling variance, surrogate variance), and
    `stages` the rows (margin level, ratio, calls). `failure_points` is a standard-space sample of
    the inputs given failure. `unexamined` is the probability of the region where calls crash, or
    that an audit may have missed: the part predicted to fail, then the part predicted safe. The
    surrogate predicts the margins divided by `scales`. Beside a `curve`, the figures are those of
    its worst point; beside an `optimum`, each of its events has findings of its own.
    """

    problem: Problem
    probability: float
    sampling_variance: float
    surrogate_variance: float
    inputs: Array
    values: Array
    failed_inputs: Array
    history: Array
    stages: Array
    failure_points: Array
    surrogate: Surrogate | None
    scales: Array
    unexamined: tuple[float, float] = (0.0, 0.0)
    warnings: tuple[str, ...] = ()
    method: str = ""
    seed: int = 0
    calls: int = 0
    duration: float = 0.0
    converged: bool = False
    reason: str = ""
    version: str = field(default=__version__)
    quantile: Quantile | None = None
    curve: Curve | None = None
    coarse_calls: int = 0
    coverage: float | None = None
    optimum: Any = None
    account: dict[str, Any] = field(default_factory=dict)
    causes: tuple[str, ...] = ()

    @property
    def run_inputs(self) -> Array:
        """The solver's. In `inputs`, any others are at their medians."""
        return self.inputs[:, self.problem.solver.inputs]

    @property
    def failed_run_inputs(self) -> Array:
        return self.failed_inputs[:, self.problem.solver.inputs]

    @property
    def outputs(self) -> Array:
        """One column a component."""
        return self.problem.reduced(self.values)

    @property
    def variance(self) -> float:
        return self.sampling_variance + self.surrogate_variance

    @property
    def variation(self) -> float:
        return math.sqrt(self.variance) / self.probability if self.probability else math.inf

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        if self.surrogate is None:
            return 0.0, 1.0
        low, high = interval(self.probability, self.variance, level)
        return max(low - self.unexamined[0], 0.0), min(high + self.unexamined[1], 1.0)

    def warning(self, *warnings: str) -> Findings:
        return replace(self, warnings=(*self.warnings, *warnings))

    def ended(
        self, method: str, seed: int, calls: int, duration: float, converged: bool, reason: str
    ) -> Findings:
        """With how the study ended."""
        return replace(
            self,
            method=method,
            seed=seed,
            calls=calls,
            duration=duration,
            converged=converged,
            reason=reason,
        ).as_examined()

    def as_examined(self) -> Findings:
        """A region that could not be examined may deny them convergence."""
        unexamined, deviation = np.array([[sum(self.unexamined)], [math.sqrt(self.variance)]])
        if self.curve is not None:
            unexamined = self.curve.unexamined.sum(axis=1)
            deviation = np.sqrt(self.curve.variances) + self.curve.bounds
        if not (self.converged and np.any(unexamined > 2.0 * deviation)):
            return self
        reason = (
            f"a region of probability {unexamined.max():.3g}, where calls fail, could not "
            "be examined. Mend the model there, or use the failed-call policy 'failure'. "
            f"Elsewhere, {self.reason}"
        )
        return replace(self, converged=False, reason=reason)

    def predict_outputs(self, points: Array, shift: float = 0.0) -> Array:
        """The surrogate's outputs at standard points, with margins `shift` deviations higher."""
        surrogate, count = self.require_surrogate(), len(self.scales)
        seen = surrogate.snapped(points)
        shifts = (shift * surrogate.inflation_of(at) for at in range(len(surrogate.components)))
        margins = np.column_stack(
            [
                part.side * np.min(part.margins(seen, own) / part.units[: part.count], axis=1)
                if isinstance(part, EnvelopeKriging)
                else part.margin(seen, own)
                for part, own in zip(surrogate.components, shifts, strict=True)
            ]
        )
        _impose_regions(surrogate.tree, margins, count)
        return self.problem.outputs(margins[:, :count] * self.scales)

    def predict_values(self, points: Array) -> Array:
        """What calls at these standard points would give; NaN for an output without a limit."""
        surrogate = self.require_surrogate()
        if isinstance(first := surrogate.components[0], ComposedKriging):
            return first.values(surrogate.snapped(points), with_steps=False)[0]
        values = np.full((len(points), len(self.problem.value_names)), np.nan)
        outputs = (
            None
            if all(each.field for each in self.problem.components)
            else self.predict_outputs(points)
        )
        for index, each in enumerate(self.problem.components):
            if each.field:
                limits, own = each.limits, values[:, each.columns]
                margins = self.limit_margins(index, points)[0]
                own[:, limits.owners] = limits.levels + limits.signs * margins
            elif outputs is not None:
                values[:, each.columns] = outputs[:, [index]]
        return values

    def limit_margins(
        self, component: int, points: Array, shifts: Sequence[float] = (0.0,)
    ) -> Array:
        """By shift, in deviations to the safe side, then by point and by limit of a component."""
        surrogate, own = self.require_surrogate(), self.problem.components[component]
        kriging, seen = surrogate.components[component], surrogate.snapped(points)
        scores = surrogate.inflation_of(component) * np.array(shifts)
        if isinstance(kriging, EnvelopeKriging):
            return np.array([kriging.margins(seen, score) for score in scores])
        if not (own.field and isinstance(kriging, ComposedKriging)):
            each = [self.predict_outputs(points, shift)[:, [component]] for shift in shifts]
            return own.margin(np.array(each))
        means, stds = (table[:, own.columns] for table in kriging.values(seen, scores.any()))
        return own.limits.margins(means) + scores[:, None, None] * stds[:, own.limits.owners]

    def output_stages(self) -> Array:
        """The stages with their levels as thresholds on the output; a system's stay margins."""
        stages = self.stages.copy()
        if len(self.problem.components) == 1:
            stages[:, :1] = self.problem.outputs(stages[:, :1])
        return stages

    def require_surrogate(self) -> Surrogate:
        if self.surrogate is None:
            raise RuntimeError("the study has too few successful calls for a surrogate")
        return self.surrogate


def _impose_regions(node: Node, margins: Array, outputs: int) -> None:
    """Where a classifier overrides some outputs, mirror their margins to its side of zero."""
    if isinstance(node, int):
        return
    gate, children = node
    for child in children:
        _impose_regions(child, margins, outputs)
    if isinstance(region := children[-1], int) and region >= outputs:
        side = -1.0 if gate == "any" else 1.0
        overridden = np.ix_(side * margins[:, region] > 0.0, np.array(members(children[0])))
        margins[overridden] = side * np.abs(margins[overridden])
