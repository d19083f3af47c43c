"""AK-IS (Echard, Gayton, Lemaire and Relun 2013)."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import numpy as np
import openturns as ot

from otgprel.arrays import Array, without_last_bits
from otgprel.findings.design_points import form_design_point
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import SQUARED_EXPONENTIAL
from otgprel.kriging.systems import combined
from otgprel.loop.on_population import GrowingPopulation
from otgprel.methods.akmcs import AKMCS
from otgprel.plans import opening, search
from otgprel.plans.study import Steps, Study
from otgprel.questions import doubts
from otgprel.questions.progress import NotConverged
from otgprel.sampling.mixture import GaussianMixture

_DIFFERENCE_STEP = 0.02  # in standard space: wide enough for a solver's rounding, and for kriging
_FORM_TOLERANCE = 0.02
_SHORTEST_STEP = 0.3  # the sample has unit width, so its centre need be no surer
_FORM_ROUNDS = 60
_LONGEST_FIRST_STEP, _FARTHEST = 7.0, 12.0
_ONE_REGION = "AKIS sees one failure region, that of its design point. Any other is not counted."


class AKIS(AKMCS):
    r"""FORM, then active kriging with importance sampling at the design point.

    It sees one failure region. The calls of :class:`openturns.FORM` are counted, budgeted and
    journalled like any other, and train the surrogate.

    Parameters
    ----------
    event : :class:`openturns.ThresholdEvent` or :class:`openturns.FORMResult`
        The failure event, or the result of a FORM analysis of it.
    formResult : :class:`openturns.FORMResult`, optional
        An analysis already made, whose design point is used at no call.
    populationSize : int
        The first size of the importance sample, which grows until the target is met.

    References
    ----------
    B. Echard, N. Gayton, M. Lemaire, N. Relun, A combined Importance Sampling and Kriging
    reliability method for small failure probabilities with time-demanding numerical models,
    Reliability Engineering & System Safety 111 (2013) 232-240.

    Examples
    --------
    >>> import otgprel.benchmarks
    >>> algo = otgprel.AKIS(otgprel.benchmarks.getProblem("cubic").getEvent())
    >>> algo.run()
    >>> round(algo.getResult().getProbabilityEstimate(), 2)
    0.01
    """

    _WHY_NOT_ASYNCHRONOUS = "each step of FORM needs the one before"

    def __init__(
        self, event: Any, *, formResult: ot.FORMResult | None = None, populationSize: int = 3000
    ) -> None:
        if isinstance(event, ot.FORMResult):
            event, formResult = event.getLimitStateVariable(), event
        super().__init__(event, populationSize=populationSize)
        if self._problem.is_system or self._problem.components[0].field:
            raise ValueError(
                "AKIS sees one failure region: use ActiveReliability for a system event"
            )
        if self._problem.space.cells:
            raise ValueError(
                "AKIS starts with FORM, which needs continuous inputs: use ActiveReliability"
            )
        self._design_point = None if formResult is None else self._design_point_of(formResult)

    def _default_design_size(self) -> int:
        return self._problem.sight.dimension + 2

    def _default_models(self) -> list[list[Hyperparameters]]:
        return [[Hyperparameters(self._matern(SQUARED_EXPONENTIAL))]]

    def _steps(self, study: Study) -> Steps:
        study.progress.warnings.append(_ONE_REGION)
        centre = self._design_point
        if centre is None:
            centre = yield from _form(study.dimension)
        if centre is None:
            yield from opening.start(study, 2 * self._default_design_size())
            yield from search.seek_failure(study)
            if np.all(study.responses.margins <= 0.0):
                raise NotConverged(doubts.CERTAIN)
            raise NotConverged(
                "FORM found no design point: use ActiveReliability, which needs none"
            )
        if (missing := self.getInitialDesignSize() - len(study.design)) > 0:
            yield centre + study.design.spread(missing, 1.5, study.rng)
        yield from opening.start(study, 0)
        # If the origin fails, failure is frequent, and the design point is where it ends.
        origin = np.zeros((1, study.dimension))
        frequent = study.fit().quantile(origin, 0.0).item() <= 0.0
        density = GaussianMixture.around(origin if frequent else centre[None, :])
        population = GrowingPopulation(
            study, self._population_size, lambda size: density.draw(size, study.rng)
        )
        return (yield from self._learn(study, population, explore=False))

    def _design_point_of(self, result: ot.FORMResult) -> Array:
        if not isinstance(result, ot.FORMResult):
            raise TypeError(f"formResult must be an ot.FORMResult, not a {type(result).__name__}")
        point = np.array([result.getPhysicalSpaceDesignPoint()])
        if point.shape[1] != len(self._problem.input_names):
            raise ValueError(
                f"formResult has dimension {point.shape[1]}, "
                f"and the event has {len(self._problem.input_names)} inputs"
            )
        return self._problem.space.to_standard(point)[0]


def _form(dimension: int) -> Generator[Array, Array, Array | None]:
    """The design point by `ot.FORM`, or None if it finds none.

    FORM calls its function and a method may not. So FORM runs on the values known, is stopped at
    the first it lacks, and runs again once that is known: it retraces its steps at no call.
    """
    known: dict[bytes, float] = {}
    wanted, scale = np.zeros((1, dimension)), 0.0

    def margins(points: Array) -> Array:
        nonlocal wanted
        wanted = np.array([point for point in points if point.tobytes() not in known])
        if len(wanted):
            raise LookupError("these points need calls")
        return np.array([known[point.tobytes()] for point in points])

    def gradient(point: ot.Point) -> Array:
        values = margins(np.vstack([point, np.array(point) + _DIFFERENCE_STEP * np.eye(dimension)]))
        return (values[1:, None] - values[0]) / _DIFFERENCE_STEP

    function = ot.PythonFunction(dimension, 1, lambda u: margins(np.array([u])), gradient=gradient)
    for _ in range(_FORM_ROUNDS):
        values = combined(0, (yield wanted))
        if not np.isfinite(values).all():
            return None
        scale = scale or abs(float(values[0])) or 1.0
        known.update(
            zip(map(np.ndarray.tobytes, wanted), without_last_bits(values / scale), strict=True)
        )
        try:
            # From the origin itself, OpenTURNS's line search takes very short steps.
            origin = np.zeros(dimension)
            slope = gradient(ot.Point(origin))[:, 0]
            start = -margins(origin[None, :]) * slope / max(float(slope @ slope), 1e-300)
            start *= min(1.0, _LONGEST_FIRST_STEP / max(float(np.linalg.norm(start)), 1e-300))
            return form_design_point(function, start, _FORM_TOLERANCE)
        except (LookupError, RuntimeError, TypeError, ValueError):
            if not len(wanted) or not np.all(np.abs(wanted) < 1e3):
                return None
        if np.linalg.norm(wanted, axis=1).max() > _FARTHEST:
            return None
        # With approximate gradients FORM ends by halving steps that no longer matter.
        if len(wanted) == 1:
            points = np.array([np.frombuffer(point) for point in known])
            on_limit = np.abs(list(known.values())) < _FORM_TOLERANCE
            if np.any(np.linalg.norm(points[on_limit] - wanted, axis=1) < _SHORTEST_STEP):
                return wanted[0]
    return None
