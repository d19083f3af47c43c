"""The one loop: ask and tell, the budget, the journal, failed calls and progress."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, named_sample, own_threads
from otgprel.coupling.calls import DESIGN, VOID, Call, checked_call, key
from otgprel.coupling.context import Context
from otgprel.coupling.errors import FailedCallError
from otgprel.coupling.evaluation import Evaluator
from otgprel.coupling.gradients import told_gradients
from otgprel.coupling.journal import Journal
from otgprel.coupling.model import Model
from otgprel.coupling.provenance import check_model, model_warnings
from otgprel.coupling.workers import workers_for
from otgprel.findings.findings import Findings
from otgprel.learning.conclusion import INFINITY_ADVICE, History, conclude
from otgprel.learning.study import Study
from otgprel.loop.calling import Calling
from otgprel.loop.habits import Habits
from otgprel.loop.matching import news_among, were_asked
from otgprel.reporting.progress import ProgressBar
from otgprel.result import ReliabilityResult

_RUN_PATIENCE = 1.0  # seconds to wait for the journal: enough for an `ask` or `tell` elsewhere
_MODELS = "fine", "coarse"
_UNFINISHED = "the study is not finished: go on with run(), or with ask() and tell()"
_FOLDED = (
    "The event folds its parts into one output, and some calls gave that output alone. An "
    "ot.IntersectionEvent, ot.UnionEvent or ot.DomainEvent of the parts takes fewer calls."
)


class Algorithm(Habits):
    """What all methods share."""

    def setJournal(self, path: str | os.PathLike[str], acceptChangedModel: bool = False) -> None:
        """Record every call in this file as it completes, and resume from the calls it holds.

        Parameters
        ----------
        path : path
            The journal. It is created if it does not exist.
        acceptChangedModel : bool
            Take its calls although a formula, a parameter or an external code's deck has changed.
        """
        accept = checks.flag("acceptChangedModel", acceptChangedModel)
        journal = Journal(path, self._problem.identity())
        self._log.attach(journal, lambda log: check_model(log, self._model().identity(), accept))
        self._replay, self._accepts_change = None, accept
        if self._coarse is not None:
            self._coarse.attach(journal.path, accept)

    def getJournal(self) -> str | None:
        """The journal's path, or None."""
        return str(self._log.journal.path) if self._log.journal else None

    def setAcceptInfinity(self, accept: bool) -> None:
        """Take an infinite output, such as an infinite life, as lying on its side of the threshold.

        By default it is a failed call. Calls already made are read anew, and not repeated.
        """
        self._revise("_accept_infinity", checks.flag("accept", accept))
        for log in self._logs():
            log.accept_infinity(self._accept_infinity)

    def run(self) -> None:
        """Call the model until the method stops, or a limit is reached.

        Whatever ends it, an exception too, the calls are kept: `getResult` works, and `run` goes
        on from them.
        """
        self._call(self._next_points, DESIGN)
        if self._progress_callback is not None:
            self._progress_callback(100.0)

    def ask(self) -> ot.Sample:
        """The next points to compute: at most a block, and an empty sample when done.

        Points that were asked and not yet told are returned again, and nothing else until they are,
        unless the study is asynchronous. The sample's name, "fine" or "coarse", says which model
        they are all for.
        """
        with self._exclusive():
            self._halt = None
        points = self._next_points()
        self._logs()[self._asks_coarse].hand_out(points)
        sample = named_sample(points, self._problem.input_names)
        sample.setName(_MODELS[self._asks_coarse])
        return sample

    def tell(
        self, inputSample: Any, outputSample: Any, gradients: Any = None, model: str | None = None
    ) -> None:
        """Give the model's values, for any of the asked points in any order, or for others.

        Parameters
        ----------
        inputSample : 2-d sequence of float
            The points. They may have been rounded on their way.
        outputSample : 2-d sequence of float
            One column a component of the event; NaN for a call that failed.
        gradients : sequence, optional
            For each point, a matrix as :meth:`openturns.Function.gradient` gives, or a row if there
            is one output. None or NaN for a call that has none.
        model : {"fine", "coarse"}, optional
            Which model gave the values. By default, the one for which the points were asked.
        """
        problem = self._problem
        inputs = checks.table("inputSample", inputSample, len(problem.input_names))
        outputs = checks.table("outputSample", outputSample, len(problem.value_names), finite=False)
        checks.same_size(inputs, outputs)
        problem.space.check_support(inputs)
        if gradients is not None and not self._use_gradient:
            raise ValueError("the gradients would not be used: call setUseGradient(True) first")
        slopes = told_gradients(gradients, len(inputs), inputs.shape[1], outputs.shape[1])
        with self._exclusive():
            logs, told = self._logs(), map(checked_call, inputs, outputs, slopes)
            log = logs[-1] if were_asked(inputs, logs[-1], problem) else logs[0]
            if model is not None:
                log = logs[_MODELS.index(checks.one_of("the model", model, _MODELS[: len(logs)]))]
            accept = self._accept_infinity
            calls = news_among([call.accepting_infinity(accept) for call in told], log, problem)
            self._halt = None
            log.add(*calls)
        self._raise_if_failed(calls, log is not self._log)

    def getResult(self) -> ReliabilityResult:
        """The result of all the calls so far, whether the study has converged or not."""
        return ReliabilityResult(self._findings())

    def _findings(self) -> Findings:
        if not self._log.calls and self._replay is None and self._halt is None:
            raise RuntimeError("there is no result yet: call run(), or ask() and tell()")
        if self._halt is None:
            self._next_points()
        replay, calls = self._replay, self._log.calls
        ending = replay.ending if replay and self._replay_revision == self._revision else None
        converged, reason = ending or (False, self._halt or _UNFINISHED)
        if replay and (replay.ending or (replay.study.estimate and not replay.lags)):
            study = replay.study
        else:  # the method has no estimate from all the calls, and must not be disturbed
            study = self._new_replay(afresh=True).study
            if replay:
                study.stages, study.warnings = replay.study.stages, replay.study.warnings
        history = self._earlier_history | (replay.study.history if replay else {})
        with own_threads():
            findings = self._conclude(study, [*self._given(), *calls], history, converged)
        findings = replace(findings, coarse_calls=self.getCoarseCallsNumber())
        findings = findings.warning(*self._problem.warnings)
        if self._opened().folds and not study.problem.folds:
            findings = findings.warning(_FOLDED)
        if self._log.models:
            findings = findings.warning(*model_warnings(self._log, self._model().identity()))
        name, seed = self.getClassName(), self.getSeed()
        return findings.ended(name, seed, len(calls), self._duration, converged, reason)

    def _conclude(
        self, study: Study, calls: list[Call], history: History, converged: bool
    ) -> Findings:
        return conclude(study, calls, history, converged)

    def _call_all(self, points: Array, role: str) -> list[Call]:
        """The calls at these points. Known points cost nothing."""

        def unknown() -> Array:
            answers = {key(point): (point, self._log.answer(point)) for point in points}
            retry = self._policy == "raise"
            wanted = [
                x
                for x, call in answers.values()
                if call is None or (retry and call.outputs is None)
            ]
            if len(wanted) > self._room():
                raise ValueError(
                    f"{len(wanted)} calls are needed, and the budget has {self._room()} left: "
                    "raise it with setMaximumCallsNumber"
                )
            return np.reshape(wanted[: self._block_size], (-1, points.shape[1]))

        self._call(unknown, role)
        return [self._log.answer(point) or Call(point, None) for point in points]

    def _call(self, wanted: Callable[[], Array], role: str) -> None:
        """Call the model for as long as points are `wanted`. This is the one loop."""
        with self._calling(role) as (callings, bar):
            calling = callings[0]
            while True:
                must_raise = calling.is_troubled or (calling.failed and self._policy == "raise")
                has_room = self._asynchronous or not calling.is_busy
                if has_room and not must_raise and self._halt is None:
                    points = wanted()
                    calling = callings[role == DESIGN and self._asks_coarse]
                    points = calling.unstarted(points)
                    if len(points) and not (role == DESIGN and self._must_pause()):
                        self._report(bar)
                        calling.start(points)
                if not calling.is_busy:
                    break
                calling.collect()
            calling.raise_if_troubled()
            self._raise_if_failed(calling.failed, calling is not callings[0])
            self._report(bar)

    @contextmanager
    def _calling(self, role: str) -> Iterator[tuple[list[Calling], ProgressBar]]:
        """The journals, the workers and the progress bar, held while models are being called."""
        self._started, self._halt, problem = time.monotonic(), None, self._opened()
        models, known = [Model(problem.functions, self._use_gradient)], [self._model()]
        if self._coarse is not None:
            models.append(Model(self._coarse.functions))
        spreads = dict(zip(problem.input_names, problem.space.widths(), strict=True))
        context, callings = Context(self._accept_infinity, spreads), []
        self._runs_per_point = models[0].runs_per_point
        bar = ProgressBar(type(self).__name__, self._budget, self.getShowProgress())
        with self._exclusive(_RUN_PATIENCE), closing(bar), ExitStack() as ends:
            try:
                for model, own, log in zip(models, known + models[1:], self._logs(), strict=True):
                    workers = workers_for(model, self._executor, self._block_size)
                    calling = Calling(Evaluator(model, context, workers), log, role, problem)
                    callings.append(ends.enter_context(closing(calling)))
                    if any(any(part) for part in own.identity().values()):
                        log.mark_model(own.identity())
                yield callings, bar
            except KeyboardInterrupt:
                self._halt = "the run was interrupted: run again to go on"
                raise
            except Exception as error:
                first_line, _, _ = str(error).partition("\n")
                self._halt = f"the run ended on an error: {first_line}"
                raise
            finally:
                self._duration += time.monotonic() - self._started
                self._runs_per_point = 1  # a point that is told is one call

    def _report(self, bar: ProgressBar) -> None:
        history = self._replay.study.history if self._replay else {}
        bar.show(self.getCallsNumber(), next(reversed(history.values()), None))
        if self._progress_callback is not None:
            self._progress_callback(min(100.0 * self.getCallsNumber() / self._budget, 100.0))

    def _must_pause(self) -> bool:
        if 0.0 <= self._time_limit <= time.monotonic() - self._started:
            self._halt = f"the time limit of {self._time_limit:g} s is reached: run again to go on"
        elif self._stop_callback is not None and self._stop_callback():
            self._halt = "the stop callback asked to stop: run again to go on"
        return self._halt is not None

    def _raise_if_failed(self, calls: list[Call], is_coarse: bool) -> None:
        failed = [call for call in calls if call.outputs is None and call.role != VOID]
        if failed and self._policy == "raise":
            advice = "" if failed[0].infinite is None else f"{INFINITY_ADVICE}\n"
            raise FailedCallError(
                f"the {'coarse model' if is_coarse else 'model'} failed at "
                f"{self._problem.label(failed[0].point)}: {failed[0].error}\n"
                f"{advice}"
                "All other calls are kept. Mend the model and run again, or go on with "
                "setFailedCallPolicy('skip') or setFailedCallPolicy('failure')."
            )
