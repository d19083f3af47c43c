"""The plan of the default method, for any question. Its page in docs/methods explains it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.adjacent import AdjacentModes
from otgprel.criteria.choice import CAUTION, Criterion, most_informative
from otgprel.criteria.errors import Estimate
from otgprel.kriging.models import FEW_INPUTS
from otgprel.plans import safeguards, search
from otgprel.plans.guides import Guide
from otgprel.plans.hidden_modes import USUAL_WORTH
from otgprel.plans.lasting_error import LastingError
from otgprel.plans.study import Steps, Study
from otgprel.plans.value_search import ValueSearch
from otgprel.questions.doubts import RARE
from otgprel.questions.probability import Question
from otgprel.questions.progress import USUAL_TARGET
from otgprel.responses.track_record import FEWEST_TESTS

_USUAL_CALLS = 25  # beyond these a probe is ever cheaper, as it adds less to the study's cost
_CALLS_A_DECADE = 6  # among the usual inputs, for each decade by which a probability is rare
_CALLS_PER_EXTRA_POINT = 30  # a long study refits less often than at every call


class _Standing(NamedTuple):
    """The surrogate's relative error: at this step, and as it has lasted."""

    current: float
    error: float
    is_done: bool
    is_probing: bool


class Plan:
    def __init__(self, study: Study, question: Question, guide: Guide) -> None:
        self._study, self._question, self._guide = study, question, guide
        self._first = self._learnt = len(study.design)
        self._visited, self._climbed, self._is_tried = 0, 0, False
        self._probes, self._lasting, self._is_spent = study.design.points[:0], LastingError(), False
        self._value_search = ValueSearch(study)

    def steps(self) -> Steps:
        study, question, guide = self._study, self._question, self._guide
        seek = search.seek_failure if question.needs_failure else search.complete_design
        self._rehearse()
        while True:
            yield from guide.prepare(question)
            yield from seek(study)
            estimate = study.record(question.assess())
            if len(points := guide.owed(question)):
                yield points
                continue
            standing = self._standing(estimate)
            exposing = self._exposing if standing.is_probing else None
            if request := guide.cheaper(question, standing.current, exposing):
                yield request
                continue
            size = self._size(standing)
            points = self._checks(estimate, standing, size)
            is_checked = not (len(points) or study.design.is_awaiting(self._probes))
            if standing.is_done and self._is_tried and is_checked:
                final = study.record(question.refine(standing.error))
                if final.variation <= study.progress.aim:
                    return question.conclude(final)
            points = np.vstack([points, self._choose(estimate, standing, size - len(points))])
            # With discrete inputs, every point that could test the surrogate may be known.
            self._is_spent = len(points) > 0 and all(map(study.design.knows, points))
            yield points

    def _rehearse(self) -> None:
        """The last of many inherited calls test the models as new ones would, and cost nothing."""
        study = self._study
        if study.inherited >= self._guide.full_size + FEWEST_TESTS:
            with study.design.without_last(FEWEST_TESTS):
                if study.responses.can_be_fitted():
                    self._standing(self._question.assess())
                    self._is_tried = True

    def _standing(self, estimate: Estimate) -> _Standing:
        study, question = self._study, self._question
        calls, aim, block = len(study.design), study.progress.aim, study.rules.block_size
        current = estimate.relative(estimate.surrogate_variance)
        error = current if self._is_spent else self._lasting.update(calls, current, aim)
        is_tested = self._is_spent or question.committee.is_tested
        is_done = is_tested and error < question.gauge.allowance
        if block == 1 or not is_done:  # calls that only fill a block are not the study's need
            self._learnt = calls - len(self._probes)
        # Probes begin once the known regions are roughly learnt, however tight the target.
        is_probing = is_done or current < max(CAUTION * USUAL_TARGET * block**0.5, aim)
        return _Standing(current, error, is_done, is_probing)

    def _size(self, standing: _Standing) -> int:
        """Once the error meets its target, any call may be the last."""
        study = self._study
        if study.rules.asynchronous or standing.current < study.progress.aim:
            return study.block_size
        wanted = 1 + (len(study.design) - self._first) // _CALLS_PER_EXTRA_POINT
        return study.block_size * max(wanted // study.block_size, 1)

    def _choose(self, estimate: Estimate, standing: _Standing, count: int) -> Array:
        """A vague model passes any test. Once nearly sure, it is tried on its limit state.

        Where a block has room, it meets its challenges then too, which saves their round.
        """
        study, gauge, view = self._study, self._question.gauge, estimate.view
        if not standing.current < CAUTION * gauge.allowance:
            self._is_tried = False
            return self._question.choose(count, self._criterion())
        room = max(min(count, study.block_size) - 1, 0)
        challenges = view.surrogate.snapped(gauge.challenges(room, most_informative))
        if (count := count - len(challenges)) and not self._is_tried:
            self._is_tried, view = True, view.only(view.score < 1.0)
            points = view.surrogate.snapped(most_informative(view, count, study.rng))
        else:
            points = self._question.choose(count, self._criterion())
        return np.vstack([points, challenges])

    def _criterion(self) -> Criterion:
        """Calls look for adjacent modes too, unless the outputs show every mechanism."""
        study, vantage = self._study, self._question.vantage()
        basis, axes = vantage.searched_space()
        if study.responses.are_open or not study.rules.effort or len(basis) < 2:
            return most_informative
        return AdjacentModes(
            basis,
            axes or np.asarray,
            vantage.seen,
            study.design.occupied,
            study.rules.effort,
            study.progress.aim,
        ).choose

    def _checks(self, estimate: Estimate, standing: _Standing, count: int) -> Array:
        """The calls that look for what the surrogate does not suspect."""
        study = self._study
        if not len(points := safeguards.unconfirmed_outlier(study.responses, study.rng)):
            points = self._climbs(count)
        if not len(points):
            points = self._visits(count)
        if standing.is_probing and not len(points):
            points = self._value_search.points(count, estimate.probability)
        if standing.is_probing and not len(points):
            known = np.vstack([study.design.occupied, self._probes])
            points = self._exposing(
                known, self._weight() * _USUAL_CALLS / max(self._learnt, _USUAL_CALLS), count
            )
            if standing.is_done and not len(points):
                points = safeguards.unconfirmed_mode(study, estimate.view)
        # Noise that passes for ripples keeps the error high, so a long study does not wait for it.
        if not len(points) and (standing.is_probing or self._learnt >= _USUAL_CALLS):
            points = safeguards.unconfirmed_smoothness(study, estimate.view)
        self._probes = np.vstack([self._probes, points])
        return points

    def _visits(self, count: int) -> Array:
        """Failure that is found only far out leaves the usual inputs unvisited, and any peak there.

        So the less likely it is, the more calls look there, unless the surrogate foresees them.
        """
        study, question = self._study, self._question
        probability = max(question.gauge.cautious_probability, question.most_exposed()[1], 1e-17)
        due = _CALLS_A_DECADE * study.rules.effort * math.log10(RARE / probability)
        if (owed := int(due) - self._visited) <= 0 or question.committee.knows_safe_side:
            return study.design.points[:0]
        self._visited += (count := min(count, owed))
        return question.vantage().usual_calls(count, study.rng)

    def _climbs(self, count: int) -> Array:
        """Up the flank of a peak, if the visits have found one."""
        study = self._study
        if not self._visited or self._climbed >= 4 * (study.design.sight.dimension + 2):
            return study.design.points[:0]
        self._climbed += len(points := search.up_a_flank(study, count))
        return points

    def _exposing(self, known: Array, price: float, count: int) -> Array:
        """Probes for hidden modes, each worth its price in usual calls."""
        if not (effort := self._study.rules.effort):
            return known[:0]
        (surrogate, probability), vantage = self._question.most_exposed(), self._question.vantage()
        own = len(surrogate.cells) - len(self._study.design.space.cells)  # those of a curve's point
        asked = replace(surrogate, cells=surrogate.cells[:own]).snapped
        worth, modes = price * USUAL_WORTH / effort, self._study.modes

        def landing(points: Array) -> Array:
            return vantage.seen(asked(points))

        covered = vantage.covered(known)
        return asked(modes.probes(surrogate, probability, covered, worth, count, landing))

    def _weight(self) -> float:
        study, sight = self._study, self._study.design.sight
        # The responses that could hide a mode are all in sight, or have been probed for less.
        if study.responses.need_few_probes or self._guide.has_probed(self._question):
            return 7.2
        # Pieces hint at more pieces; and with few inputs, a few calls cover everything.
        pays = self._question.committee.finds_pieces or sight.dimension <= FEW_INPUTS
        # A mode of bounded inputs lies in a corner, which few calls reach on their own.
        return min(0.6 if pays else 1.0, 0.3 ** float(np.mean(sight.space.are_bounded[sight.axes])))
