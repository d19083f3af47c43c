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
from otgprel.coupling.context import Context
from otgprel.coupling.evaluation import Evaluator
from otgprel.coupling.gradients import told_gradients
from otgprel.coupling.model import Model, account_of_call
from otgprel.coupling.workers import workers_for
from otgprel.events.problem import Problem
from otgprel.events.solver import FormulaError
from otgprel.findings.findings import Findings
from otgprel.loop.calling import Calling
from otgprel.loop.matching import attributed, news_among
from otgprel.loop.notes import Notes
from otgprel.loop.replay import Replay
from otgprel.loop.sources import STALE, Source, whole_points
from otgprel.plans.conclusion import INFINITY_ADVICE, conclude, unjudged
from otgprel.plans.study import FINE
from otgprel.questions.progress import History
from otgprel.reporting.progress import ProgressBar
from otgprel.result import ReliabilityResult
from otgprel.runs.calls import CHECK, DESIGN, Call, checked_call, key
from otgprel.runs.errors import FailedCallError
from otgprel.runs.provenance import mark_model, model_warnings
from otgprel.runs.pulse import beating

_RUN_PATIENCE = 1.0  # seconds to wait for the journal: enough for an `ask` or `tell` elsewhere
_MOST_NAMED = 3
_MISPLACED = (
    "The point {} is set aside: it lies too far in the inputs' tails, or off their values, to have "
    "a place in the standard space."
)
_UNFINISHED = "the study is not finished: go on with run(), or with ask() and tell()"
_FOLDED = (
    "The event folds its parts into one output, and some calls gave that output alone. An "
    "ot.IntersectionEvent, ot.UnionEvent or ot.DomainEvent of the parts takes fewer calls."
)


class Algorithm(Notes):
    """What all methods share."""

    def setJournal(
        self,
        path: str | os.PathLike[str],
        acceptChangedModel: bool = False,
        acceptChangedLaws: bool = False,
    ) -> None:
        """Record every call in this file as it completes, and resume from the calls it holds.

        Parameters
        ----------
        path : path
            The journal. It is created if it does not exist.
        acceptChangedModel : bool
            Take its calls although a formula, a parameter or an external code's deck has changed.
        acceptChangedLaws : bool
            Take its calls although they were made under other laws of the inputs.
        """
        accepts = (
            checks.flag("acceptChangedModel", acceptChangedModel),
            checks.flag("acceptChangedLaws", acceptChangedLaws),
        )
        for source in self._sources.values():
            source.attach(path, *accepts)
            self._replay, self._noted, self._accepts_changes = None, None, accepts

    def getJournal(self) -> str | None:
        """The journal's path, or None."""
        return str(self._log.journal.path) if self._log.journal else None

    def setAcceptInfinity(self, accept: bool) -> None:
        """Take an infinite output, such as an infinite life, as lying on its side of the threshold.

        By default it is a failed call. Calls already made are read anew, and not repeated.
        """
        self._revise("_accept_infinity", checks.flag("accept", accept))
        for source in self._sources.values():
            source.log.accept_infinity(self._accept_infinity)

    def run(self) -> None:
        """Call the model until the method stops, or a limit is reached.

        Whatever ends it, an exception too, the calls are kept: `getResult` works, and `run` goes
        on from them.
        """
        self._call(self._next_points, DESIGN)
        if self._progress_callback is not None:
            self._progress_callback(100.0)

    def check(self) -> None:
        """Run the solver once, at the inputs' medians, and print an account of that run.

        For an :class:`ExternalCode` it has the folder, which is kept, the command, the time, and
        each value with the line that it was read from. The run is journalled, and the study uses
        it. If it fails, that is raised whatever the policy, and says nothing of failure there.
        """
        source, design = self._sources[FINE], self._new_replay(afresh=False).study.design
        centre = design.space.admissible(design.plausible(np.zeros((1, design.dimension))))
        points, halt, made = (
            design.space.to_physical(centre)[:, source.inputs],
            self._halt,
            len(self._log.calls),
        )

        def wanted() -> tuple[Source, Array]:
            known = self._log.answer(points[0])
            return source, points[
                : len(self._log.calls) == made and (known is None or known.outputs is None)
            ]

        try:
            self._call(wanted, CHECK)
        finally:
            self._halt = halt
        call = self._log.answer(points[0])
        assert call is not None and call.outputs is not None
        print(
            account_of_call(
                Model(source.functions(self._opened())), source.input_names, source.outputs, call
            )
        )

    def ask(self) -> ot.Sample:
        """The next points to compute: at most a block, and an empty sample when done.

        Points that were asked and not yet told are returned again, and nothing else until they are,
        unless the study is asynchronous. The sample's name, "fine" or "coarse", says which model
        they are all for.
        """
        with self._exclusive():
            self._halt = None
        source, points = self._next_points()
        source.log.hand_out(points)
        if len(points):
            self._note("asking")
        else:
            self._note_the_end()
        sample = named_sample(points, source.input_names)
        sample.setName(source.name)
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
            One column a threshold event, and all the outputs of an envelope's model; NaN for a
            call that failed.
        gradients : sequence, optional
            For each point, a matrix as :meth:`openturns.Function.gradient` gives, or a row if there
            is one output. None or NaN for a call that has none.
        model : {"fine", "coarse"}, optional
            Which model gave the values. By default, the one for which the points were asked.
        """
        if gradients is not None and not self._use_gradient:
            raise ValueError("the gradients would not be used: call setUseGradient(True) first")
        sources = self._tellers(inputSample, outputSample, model)
        source, inputs = sources[0], sources[0].inputs_in(inputSample)
        outputs = source.outputs_in("outputSample", outputSample)
        checks.same_size(inputs, outputs)
        self._problem.space.check_support(whole_points(source, inputs))
        slopes = told_gradients(gradients, len(inputs), inputs.shape[1], outputs.shape[1])
        told = [
            each.accepting_infinity(self._accept_infinity)
            for each in map(checked_call, inputs, outputs, slopes)
        ]
        with self._exclusive():
            shares = attributed(told, sources, self._doubted) if len(sources) > 1 else [told]
            news = [
                news_among([source.logged(call, self._problem) for call in share], source)
                for source, share in zip(sources, shares, strict=True)
            ]
            self._halt = None
            for source, calls in zip(sources, news, strict=True):
                source.log.add(*calls)
        for source, calls in zip(sources, news, strict=True):
            self._raise_if_failed([c for c in calls if c.outputs is None], source, self._policy)

    def _tellers(self, inputs: Any, outputs: Any, model: str | None) -> list[Source]:
        """The sources that may have given these tables: by its name, else by their shapes."""
        if model is not None:
            return [self._sources[checks.one_of("the model", model, list(self._sources))]]
        if isinstance(inputs, ot.Sample) and inputs.getName() in self._sources:
            return [self._sources[inputs.getName()]]
        fitting = [source for source in self._sources.values() if source.fits(inputs, outputs)]
        if len({tuple(source.inputs) for source in fitting}) > 1:  # the same inputs, reordered
            fitting = [source for source in reversed(fitting) if source.log.outstanding()][:1]
        return fitting or [self._sources[FINE]]

    def getResult(self) -> ReliabilityResult:
        """The result of all the calls so far, whether the study has converged or not."""
        return ReliabilityResult(self._findings())

    def _findings(self) -> Findings:
        if not self._log.calls and self._replay is None and self._halt is None:
            raise RuntimeError("there is no result yet: call run(), or ask() and tell()")
        try:
            return self._judged()
        except FormulaError as error:  # the runs are as good as ever
            blank = unjudged(self._learnt(), self._runs(self._learnt()))
            return self._ended(replace(blank, warnings=()), False, str(error))

    def _judged(self) -> Findings:
        if self._halt is None:
            self._next_points()
        replay = self._replay
        ending = replay.ending if replay and self._replay_revision == self._revision else None
        converged, reason = ending or (False, self._halt or _UNFINISHED)
        if not (replay and (replay.ending or (replay.study.progress.estimate and not replay.lags))):
            # The method has no estimate from all the calls, and must not be disturbed.
            replay = self._new_replay(afresh=True)
            if self._replay:
                own, theirs = replay.study.progress, self._replay.study.progress
                own.stages, own.warnings = theirs.stages, theirs.warnings
        with own_threads():
            findings = self._conclude(replay, self._history(), converged)
        return self._ended(findings.warning(*self._warnings(replay)), converged, reason)

    def _ended(self, findings: Findings, converged: bool, reason: str) -> Findings:
        findings = replace(
            findings, coarse_calls=self.getCoarseCallsNumber(), account=self._account()
        )
        name, seed, calls = self.getClassName(), self.getSeed(), self.getCallsNumber()
        return findings.ended(name, seed, calls, self._duration, converged, reason)

    def _conclude(self, replay: Replay, history: History, converged: bool) -> Findings:
        return conclude(
            replay.study, self._runs(replay.study.responses.problem), history, converged
        )

    def _runs(self, problem: Problem) -> list[Call]:
        """The calls that still hold, at points of all the inputs."""
        source = self._sources[FINE]
        calls = [call for call in (*self._given(), *self._log.calls) if not source.is_stale(call)]
        points = whole_points(source, np.array([call.point for call in calls]))
        pairs = zip(calls, points, strict=True)
        return [replace(source.seen(call, problem), point=point) for call, point in pairs]

    def _warnings(self, replay: Replay) -> list[str]:
        source, found = self._sources[FINE], list(self._problem.warnings)
        misplaced = replay.fine.misplaced
        found += [_MISPLACED.format(source.label(point)) for point in misplaced[:_MOST_NAMED]]
        if len(misplaced) > _MOST_NAMED:
            found.append(f"In all, {len(misplaced)} points are set aside for that reason.")
        if stale := sum(map(source.is_stale, (*self._given(), *self._log.calls))):
            found.append(STALE.format(stale))
        if self._opened().folds and not replay.study.responses.problem.folds:
            found.append(_FOLDED)
        return found + (model_warnings(self._log, source.identity()) if self._log.models else [])

    def _call_all(self, whole: Array, role: str) -> Array:
        """The values at these points; NaN where a call fails. Known points cost nothing."""
        source = self._sources[FINE]
        points = whole[:, source.inputs]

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

        self._call(lambda: (source, unknown()), role)
        problem = self._learnt()
        outputs = np.full((len(points), len(problem.solver.output_names)), np.nan)
        for row, call in zip(outputs, map(self._log.answer, points), strict=True):
            if call is not None and call.outputs is not None:
                row[:] = source.seen(call, problem).outputs
        problem.solver.check(whole, values := problem.solver.values(whole, outputs))
        return values

    def _call(self, wanted: Callable[[], tuple[Source, Array]], role: str) -> None:
        """Call the models for as long as points are `wanted`. This is the one loop."""
        policy = "raise" if role == CHECK else self._policy
        with self._calling(role) as (callings, bar):
            busy: list[Calling] = []
            while True:
                must_raise = any(
                    each.is_troubled or (each.failed and policy == "raise")
                    for each in callings.values()
                )
                if (self._asynchronous or not busy) and not must_raise and self._halt is None:
                    source, points = wanted()
                    points = callings[source.name].unstarted(points)
                    if len(points) and not (role == DESIGN and self._must_pause()):
                        self._report(bar)
                        self._note("running")
                        callings[source.name].start(points)
                if not (busy := [each for each in callings.values() if each.is_busy]):
                    break
                busy[-1].collect()  # the cheapest source, for which the method waits
                busy = [each for each in busy if each.is_busy]
            for calling in callings.values():
                calling.raise_if_troubled()
                self._raise_if_failed(calling.failed, calling.source, policy)
            self._report(bar)

    @contextmanager
    def _calling(self, role: str) -> Iterator[tuple[dict[str, Calling], ProgressBar]]:
        """The journals, the workers and the progress bar, held while models are being called."""
        self._started, self._halt, problem = time.monotonic(), None, self._opened()
        models = {
            name: Model(source.functions(problem), self._use_gradient and name == FINE)
            for name, source in self._sources.items()
        }
        widths = problem.space.widths()[problem.solver.inputs]
        spreads = dict(zip(problem.solver.input_names, widths, strict=True))
        context, callings = Context(self._accept_infinity, spreads, role == CHECK), {}
        self._runs_per_point = models[FINE].runs_per_point
        bar = ProgressBar(type(self).__name__, self._budget, self.getShowProgress())
        with self._exclusive(_RUN_PATIENCE), closing(bar), ExitStack() as ends:
            try:
                for name, source in self._sources.items():
                    workers = workers_for(models[name], self._executor, self._block_size)
                    calling = Calling(
                        Evaluator(models[name], context, workers), source, role, problem
                    )
                    callings[name] = ends.enter_context(closing(calling))
                    mark_model(source.log, source.identity())
                if self._log.journal is not None:
                    ends.enter_context(beating(self._log.journal.path))
                self._note("running")
                yield callings, bar
                if role == DESIGN:
                    self._note_the_end()
                else:
                    self._note("stopped", f"its {role} is done: go on with run()")
            except KeyboardInterrupt:
                self._halt = "the run was interrupted: run again to go on"
                self._note("interrupted", self._halt)
                raise
            except Exception as error:
                first_line, _, _ = str(error).partition("\n")
                self._halt = f"the run ended on an error: {first_line}"
                self._note("stopped", self._halt)
                raise
            finally:
                self._duration += time.monotonic() - self._started
                self._runs_per_point = 1  # a point that is told is one call

    def _note_the_end(self) -> None:
        """A study that is only paused must not be kept waiting for its result."""
        if self._halt is not None:
            self._note("stopped", self._halt)
        elif self._log.journal is not None:
            findings = self._findings()
            self._note("converged" if findings.converged else "stopped", findings.reason, findings)

    def _report(self, bar: ProgressBar) -> None:
        history = self._replay.study.progress.history if self._replay else {}
        bar.show(self.getCallsNumber(), next(reversed(history.values()), None))
        if self._progress_callback is not None:
            self._progress_callback(min(100.0 * self.getCallsNumber() / self._budget, 100.0))

    def _must_pause(self) -> bool:
        if 0.0 <= self._time_limit <= time.monotonic() - self._started:
            self._halt = f"the time limit of {self._time_limit:g} s is reached: run again to go on"
        elif self._stop_callback is not None and self._stop_callback():
            self._halt = "the stop callback asked to stop: run again to go on"
        return self._halt is not None

    def _raise_if_failed(self, failed: list[Call], source: Source, policy: str) -> None:
        if failed and policy == "raise":
            advice = "" if failed[0].infinite is None else f"{INFINITY_ADVICE}\n"
            raise FailedCallError(
                f"the {'' if source.name == FINE else source.name + ' '}model failed at "
                f"{source.label(failed[0].point)}: {failed[0].error}\n"
                f"{advice}"
                "All other calls are kept. Mend the model and run again, or go on with "
                "setFailedCallPolicy('skip') or setFailedCallPolicy('failure')."
            )
