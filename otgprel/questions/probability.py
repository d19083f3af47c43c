"""One failure probability: the plainest question, and what a plan asks of any."""

from __future__ import annotations

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.choice import Criterion
from otgprel.criteria.errors import Estimate
from otgprel.findings.findings import Findings
from otgprel.kriging.surrogate import Surrogate
from otgprel.questions import doubts
from otgprel.questions.gauge import Gauge
from otgprel.questions.progress import Progress
from otgprel.questions.vantage import Vantage
from otgprel.responses.committee import Committee
from otgprel.responses.responses import Responses


class Question:
    """A committee of models of the responses, and the `gauge` whose error decides the next calls.

    A quantile moves the level of its gauge, and a curve has a gauge a point.
    """

    needs_failure = True  # whether there is nothing to estimate until failure is seen or predicted

    def __init__(self, responses: Responses, progress: Progress, rng: np.random.Generator) -> None:
        self.responses, self.progress, self.rng = responses, progress, rng
        self.committee = Committee(responses, rng, with_pieces=True)
        self.gauge = self._new_gauge()

    def assess(self) -> Estimate:
        """The probability whose error matters most, from the calls so far."""
        self._estimate = self.gauge.assess(self.committee.members())
        return self._estimate

    def most_exposed(self) -> tuple[Surrogate, float]:
        """The event and the probability to which a hidden mode would matter most."""
        return self._estimate.view.surrogate, self._estimate.view.expected

    def vantage(self) -> Vantage:
        """That event's space."""
        return Vantage(self.responses)

    def choose(self, count: int, criterion: Criterion) -> Array:
        """The points that are most in doubt."""
        return self.gauge.choose(count, criterion)

    def refine(self, error: float) -> Estimate:
        """The estimate on a sample large enough for the target."""
        return self.gauge.refine(error)

    def conclude(self, final: Estimate) -> str:
        """Why the study has converged, given an estimate that meets the target."""
        doubts.check_not_certain(final.view)
        return doubts.target_met(final, self.progress.aim)

    def answer(self, findings: Findings, converged: bool) -> Findings:
        """The findings of the last estimate, with what was asked."""
        return findings

    def _new_gauge(self) -> Gauge:
        return Gauge(self.committee, self.responses.design.dimension, self.progress, self.rng)
