"""What the default method's loop asks of a question, answered for one failure probability."""

from __future__ import annotations

from otgprel.arrays import Array
from otgprel.criteria.errors import Estimate
from otgprel.learning import safeguards
from otgprel.learning.committee import Committee
from otgprel.learning.gauge import Gauge
from otgprel.learning.hidden_modes import HiddenModes
from otgprel.learning.study import Requests, Study


class Learner:
    """A committee, and the `gauge` whose error decides the next calls.

    A quantile moves the level of its gauge, and a curve has a gauge a point.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self.committee = Committee(study, with_pieces=True)
        self.gauge = Gauge(study, self.committee)
        self._modes = HiddenModes(study.dimension - bool(study.problem.held), study.rng)

    def seek(self) -> Requests:
        """The calls that must come before an estimate."""
        return safeguards.seek_failure(self.study)

    def assess(self) -> Estimate:
        self._estimate = self.gauge.assess(self.committee.members())
        return self._estimate

    def probes(self, known: Array, worth: float, count: int) -> Array:
        view = self._estimate.view
        return self._modes.probes(view.surrogate, view.expected, known, worth, count)

    def choose(self, count: int) -> Array:
        return self.gauge.choose(count)

    def refine(self, error: float) -> Estimate:
        return self.gauge.refine(error)

    def conclude(self, final: Estimate) -> str:
        """Why the study has converged, given an estimate that meets the target."""
        safeguards.check_not_certain(final.view)
        return safeguards.target_met(final, self.study.aim)
