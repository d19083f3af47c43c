"""The settings that give each call more worth: gradients, and a coarse model."""

from __future__ import annotations

from dataclasses import replace

import openturns as ot

from otgprel import checks
from otgprel.coupling.gradients import check_gradient
from otgprel.kriging.models import coarse_families, sloped_families
from otgprel.learning.study import Rules
from otgprel.loop.algorithm import Algorithm
from otgprel.loop.coarse import CoarseModel

_NOT_BOTH = "a study with a coarse model cannot be asynchronous: use setBlockSize alone"


class AidedAlgorithm(Algorithm):
    """Each aid adds kriging models to the method's own, which remain as their rivals."""

    def setUseGradient(self, use: bool) -> None:
        """Take the model's own gradient at each call, such as an adjoint's.

        It may be symbolic, or the `gradient=` of a Python function or of an :class:`ExternalCode`.
        Finite differences are refused. A call may lack its gradient, and gradients that the values
        contradict count for less or for nothing, with a warning.
        """
        if checks.flag("use", use):
            self._refuse_envelope("gradients")
            for function in self._problem.functions:
                check_gradient(function)
        self._revise("_use_gradient", bool(use))

    def setCoarseModel(self, function: ot.Function | None, relativeCost: float = 0.0) -> None:
        """Learn the model's shape from a cheaper one, and spend the fine calls on their difference.

        The answer and its interval are the fine model's.

        Parameters
        ----------
        function : :class:`openturns.Function` or None
            The same inputs, and one output a component of the event. None removes it.
        relativeCost : float
            The cost of one of its runs over that of a fine run, under one.
        """
        coarse = None
        if function is not None:
            self._refuse_envelope("a coarse model")
            if self._asynchronous:
                raise ValueError(_NOT_BOTH)
            coarse = CoarseModel(self._problem, function, relativeCost)
            if self._coarse is not None and self._coarse.function is function:
                coarse.log = self._coarse.log
            elif self._log.journal is not None:
                coarse.attach(self._log.journal.path, self._accepts_change)
            coarse.log.accept_infinity(self._accept_infinity)
        self._revise("_coarse", coarse)

    def getCoarseModel(self) -> ot.Function | None:
        """The coarse model, or None."""
        return self._coarse.function if self._coarse else None

    def getCoarseRelativeCost(self) -> float | None:
        """The cost of a coarse run over that of a fine one, or None."""
        return self._coarse.cost if self._coarse else None

    def setAsynchronous(self, asynchronous: bool) -> None:
        """Keep a block of calls running: start a new point as soon as a call ends.

        `ask` then tops up the outstanding points, instead of waiting for them all.
        """
        if checks.flag("asynchronous", asynchronous) and self._coarse is not None:
            raise ValueError(_NOT_BOTH)
        super().setAsynchronous(asynchronous)

    def _rules(self) -> Rules:
        rules, problem = super()._rules(), self._problem
        families = list(rules.families)
        if self._use_gradient:
            families += sloped_families(problem.dimension, problem.space.physical_axes)
        if self._coarse is not None:
            families += coarse_families(problem.dimension)
        return replace(rules, families=families)

    def _refuse_envelope(self, aid: str) -> None:
        if self._problem.limits is not None:
            raise ValueError(
                f"an EnvelopeEvent cannot use {aid}: give its governing outputs as an ot.UnionEvent"
            )
