"""The default method as an algorithm: its question, and the aids that give each call more worth."""

from __future__ import annotations

from dataclasses import replace

import openturns as ot

from otgprel import checks
from otgprel.coupling.gradients import check_gradient, has_gradient
from otgprel.events.problem import Problem
from otgprel.kriging import models
from otgprel.loop.algorithm import Algorithm
from otgprel.loop.lane import Lane
from otgprel.loop.sources import CoarseSource
from otgprel.plans import opening
from otgprel.plans.default import Plan
from otgprel.plans.guides import CoarseGuide, Guide
from otgprel.plans.hidden_modes import probing_radius
from otgprel.plans.study import COARSE, FINE, Rules, Steps, Study
from otgprel.questions.probability import Question
from otgprel.questions.progress import USUAL_TARGET
from otgprel.responses.responses import Responses

_DESIGN_WITH_GRADIENTS, _DESIGN_WITH_COARSE = 5, 4


class DefaultMethod(Algorithm):
    """Each aid adds kriging models to the method's own, which remain as their rivals."""

    _DEFAULT_TARGET = USUAL_TARGET
    _parts_have_gradients = False

    def setUseGradient(self, use: bool) -> None:
        """Take the model's own gradient at each call, such as an adjoint's.

        It may be symbolic, or the `gradient=` of a Python function or of an :class:`ExternalCode`.
        Finite differences are refused. A call may lack its gradient, and gradients that the values
        contradict count for less or for nothing, with a warning.
        """
        if checks.flag("use", use):
            parts = self._sources[FINE].parts
            self._parts_have_gradients = bool(parts and all(map(has_gradient, parts.functions)))
            for function in [] if self._parts_have_gradients else self._problem.solver.functions:
                check_gradient(function)
        self._revise("_use_gradient", bool(use))

    def setCoarseModel(self, function: ot.Function | None, relativeCost: float = 0.0) -> None:
        """Learn the model's shape from a cheaper one, and spend the fine calls on their difference.

        The answer and its interval are the fine model's.

        Parameters
        ----------
        function : :class:`openturns.Function`, :class:`openturns.PointToFieldFunction` or None
            It has the model's outputs, and the same inputs or, by their names, some of them. None
            removes it.
        relativeCost : float
            The cost of one of its runs over that of a fine run, under one.
        """
        sources, earlier = {FINE: self._sources[FINE]}, self._coarse
        if function is not None:
            sources[COARSE] = coarse = CoarseSource(self._problem, function, relativeCost)
            if earlier is not None and earlier.model is function:
                coarse.log = earlier.log
            elif self._log.journal is not None:
                coarse.attach(self._log.journal.path, *self._accepts_changes)
            coarse.log.accept_infinity(self._accept_infinity)
        self._revise("_sources", sources)

    def getCoarseModel(self) -> ot.Function | None:
        """The coarse model, or None."""
        return self._coarse.model if self._coarse else None

    def getCoarseRelativeCost(self) -> float | None:
        """The cost of a coarse run over that of a fine one, or None."""
        return self._coarse.cost if self._coarse else None

    def _question(self, study: Study) -> Question:
        return Question(study.responses, study.progress, study.rng)

    def _steps(self, study: Study) -> Steps:
        size, full, problem = (
            self._default_design_size(),
            self._full_design_size(),
            study.responses.problem,
        )
        is_probing = size == full and not study.responses.need_few_probes
        inner = probing_radius(problem.sight.dimension) if is_probing else 0.0
        yield from opening.start(study, size, inner=inner)
        study.question = question = self._question(study)
        if study.responses.problem is not problem:  # a plateau may now be on the safe side
            yield from opening.start(study, size)
        sizes = full, size < full
        guide = (
            CoarseGuide(study, *sizes, self._coarse.cost) if self._coarse else Guide(study, *sizes)
        )
        return (yield from Plan(study, question, guide).steps())

    @property
    def _coarse(self) -> CoarseSource | None:
        source = self._sources.get(COARSE)
        return source if isinstance(source, CoarseSource) else None

    def _default_design_size(self) -> int:
        if self._use_gradient:
            return _DESIGN_WITH_GRADIENTS
        return _DESIGN_WITH_COARSE if self._coarse else self._full_design_size()

    def _full_design_size(self) -> int:
        """The calls must surround the origin, unless a formula brings inputs of its own."""
        seen = self._problem.sight.dimension
        return max(8 if seen == self._problem.dimension else 6, seen + 3)

    def _default_models(self) -> models.Families:
        sight = self._problem.sight
        families = models.flexible_families(
            sight.dimension, sight.physical_axes, sight.logarithmic_axes
        )
        return models.with_uneven_noise(families)

    def _rules(self) -> Rules:
        rules, sight = super()._rules(), self._problem.sight
        sloped = (
            models.sloped_families(sight.dimension, sight.physical_axes, sight.logarithmic_axes)
            if self._use_gradient
            else []
        )
        coarse = models.coarse_families(sight.dimension) if self._coarse else []
        return replace(rules, families=[*rules.families, *sloped, *coarse])

    def _responses(self, problem: Problem, rules: Rules, lanes: list[Lane]) -> Responses:
        """Where a coarse model crashes, the fine one need not fail."""
        responses = super()._responses(problem, rules, lanes)
        for lane in lanes[1:]:
            unaided = [family for family in rules.families if not family[0].aid]
            responses.coarse = Responses(problem, lane.design, unaided, "skip")
        return responses

    def _opened(self) -> Problem:
        """Unless an aid is given for the folded output only."""
        lacks_gradients = self._use_gradient and not self._parts_have_gradients
        is_closed = lacks_gradients or (self._coarse and not self._coarse.gives_parts)
        return self._problem if is_closed else super()._opened()
