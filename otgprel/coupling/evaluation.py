"""Sends points to the model and gives back each call as it completes."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np

from otgprel.arrays import Array
from otgprel.coupling.context import Context
from otgprel.coupling.internals import reclaim_ctrl_c
from otgprel.coupling.model import Model
from otgprel.coupling.workers import Workers
from otgprel.runs.calls import VOID, Call, key
from otgprel.runs.errors import SetupError, StoppedError

_POLL = 0.05
_MOST_STOPS = 5  # of one point, before the study stops too
_RESPITE = 1.0  # seconds before a stopped run starts again: its job may be ending


class Evaluator:
    """Calls a model so that no completed call is lost.

    With `workers`, each point is a task. Without, the points run here when they are collected:
    together if the model is vectorised, and else in turn.
    """

    def __init__(self, model: Model, context: Context, workers: Workers | None) -> None:
        self._model, self._context, self._workers = model, context, workers
        self._queued: list[Array] = []
        self._running: dict[Future[list[Call]], Array] = {}
        self._suspects: set[bytes] = set()
        self._stops: Counter[bytes] = Counter()
        self._trouble: Exception | None = None

    @property
    def points(self) -> list[Array]:
        """Those that were started, and are not yet collected."""
        return [*self._queued, *self._running.values()]

    def start(self, points: Array) -> None:
        if self._workers is None:
            self._queued.extend(points)
            return
        for point in points:
            self._running[self._workers.submit(self._model, point[None], self._context)] = point

    def collect(self) -> Iterator[list[Call]]:
        """The calls that complete next, and any others that have."""
        if self._queued:
            yield self._call_here()
            return
        assert self._workers is not None
        while not (done := wait(self._running, _POLL, FIRST_COMPLETED).done):
            reclaim_ctrl_c()  # calls in other threads take its handler for the whole process
            self._workers.check()
        for future in [future for future in self._running if future in done]:
            point = self._running.pop(future)
            try:
                calls = future.result()
            except StoppedError as error:
                self._restart(point, error)
            except Exception as error:
                self._trouble = self._trouble or error
            else:
                yield calls

    @property
    def is_troubled(self) -> bool:
        """Whether a task ended without a call. The others are worth waiting for."""
        return self._trouble is not None

    def raise_if_troubled(self) -> None:
        if (trouble := self._trouble) is None:
            return
        if isinstance(trouble, SetupError | StoppedError):
            raise trouble
        raise RuntimeError(
            f"the executor could not run a call ({type(trouble).__name__}: {trouble}); "
            "the completed calls are kept, and run() goes on from them"
        ) from trouble

    def forget_queued(self) -> None:
        self._queued.clear()

    def abandon(self) -> list[Call]:
        """End the runs under way, and return the successes that had come in."""
        ended = [each for each in self._running if each.done() and not each.cancelled()]
        results = [each.result() for each in ended if each.exception() is None]
        busy = len(self._running) > len(ended)
        for future in self._running:
            future.cancel()
        self._running.clear()
        if busy:
            for code in self._model.codes:
                code.stop()
        if self._workers is not None:
            self._workers.close(kill=busy)
        # A failure may be the interruption's doing.
        return [call for calls in results if calls[0].outputs is not None for call in calls]

    def _call_here(self) -> list[Call]:
        together = self._model.is_vectorised and self._suspects.isdisjoint(map(key, self._queued))
        count = len(self._queued) if together else 1
        while True:
            try:
                calls = self._model(np.array(self._queued[:count]), self._context)
                break
            except StoppedError as error:
                self._count_stop(self._queued[0], error)
        if calls[0].role == VOID:
            self._suspects.update(map(key, self._queued))
        del self._queued[:count]
        return calls

    def _restart(self, point: Array, error: StoppedError) -> None:
        try:
            self._count_stop(point, error)
        except StoppedError as last:
            self._trouble = last
        else:
            self.start(point[None])

    def _count_stop(self, point: Array, error: StoppedError) -> None:
        self._stops[key(point)] += 1
        if self._stops[key(point)] >= _MOST_STOPS:
            raise StoppedError(
                f"a run was stopped from outside {_MOST_STOPS} times ({error}). It is not taken "
                "for a failed call: give it more time, and run() goes on from the completed calls"
            ) from None
        time.sleep(_RESPITE)
