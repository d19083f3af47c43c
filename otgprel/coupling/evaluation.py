"""Sends points to the model and yields each call as it completes."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.coupling.calls import VOID, Call, FailedCallError, checked_call, key
from otgprel.coupling.external import codes_in
from otgprel.coupling.folders import WorkFolderError
from otgprel.coupling.pointwise import reclaim_ctrl_c, watched

LOCAL = "local"
_POLL = 0.05
_INTERRUPT = re.compile(r"^KeyboardInterrupt\b", re.MULTILINE)


class Evaluator:
    """Calls a model, given as one function an output, so that no completed call is lost.

    A vectorised model gets a batch as one sample. Any other gets it point by point: in turn,
    or at once on an executor. External codes get threads by default, as they only wait.
    """

    def __init__(self, functions: Sequence[ot.Function], executor: Executor | str | None) -> None:
        self._functions, self._executor = list(functions), executor
        descriptions = [repr(function.getEvaluation()) for function in functions]
        self._codes = codes_in("".join(descriptions))
        python_parts = [text.count("class=PythonEvaluation") for text in descriptions]
        self._vectorised = any(python_parts) and not self._codes  # until a batch shows otherwise
        self._may_refuse = max(python_parts) == 1  # or a part before it may have been paid for
        self._suspects: set[bytes] = set()
        self._resources = ExitStack()
        self._own_pool: Executor | None = None
        self._pool_size = 0

    def close(self) -> None:
        self._resources.close()
        self._own_pool = None

    def evaluate(self, points: Array) -> Generator[list[Call], None, None]:
        """The calls, in the groups in which they complete."""
        if self._executor is not None or (self._codes and len(points) > 1):
            yield from self._concurrently(points)
        elif self._vectorised and len(points) > 1 and self._suspects.isdisjoint(map(key, points)):
            yield from self._together(points)
        else:
            yield from ([call_model(self._functions, point)] for point in points)

    def _together(self, points: Array) -> Iterator[list[Call]]:
        columns: list[Array] = []
        for function in self._functions:
            with watched(refuse=self._may_refuse and not columns) as watch:
                try:
                    columns.append(np.array(function(ot.Sample(points)))[:, 0])
                    continue
                except Exception as error:
                    cause = _cause(error)
            if watch.refused:
                self._vectorised = False
                yield from self.evaluate(points)
            else:  # some point is bad, and only single calls can tell which
                self._suspects.update(map(key, points))
                yield [Call(point, None, cause, VOID) for point in points]
            return
        yield list(map(checked_call, points, np.column_stack(columns)))

    def _concurrently(self, points: Array) -> Iterator[list[Call]]:
        pool, task = self._pool(len(points)), partial(call_model, self._functions)
        pending = {pool.submit(task, point): point for point in points}
        trouble: Exception | None = None
        try:
            for future in _as_completed(set(pending)):
                del pending[future]
                try:
                    call = future.result()
                except Exception as error:  # the executor's own: a lost worker, a failed pickle
                    trouble = error
                else:
                    yield [call]
        except KeyboardInterrupt:
            yield list(_successes(pending))
            raise
        finally:
            if pending:
                self._abandon(pending)
        if trouble is not None:
            self.close()
            raise RuntimeError(
                f"the executor could not run a call ({type(trouble).__name__}: {trouble}); "
                "the completed calls are kept, and run() goes on from them"
            ) from trouble

    def _abandon(self, pending: dict[Future[Call], Array]) -> None:
        for future in pending:
            future.cancel()
        for code in self._codes:
            code.stop()
        if self._executor == LOCAL and self._own_pool is not None:
            self._own_pool.shutdown(wait=False, kill_workers=True)  # type: ignore[call-arg]
        self.close()

    def _pool(self, size: int) -> Executor:
        if isinstance(self._executor, Executor):
            return self._executor
        if self._own_pool is None or size > self._pool_size:
            self.close()
            self._own_pool = self._resources.enter_context(self._new_pool(size))
            self._pool_size = size
        return self._own_pool

    def _new_pool(self, size: int) -> Executor:
        if self._executor != LOCAL:
            return ThreadPoolExecutor(size)
        from loky import ProcessPoolExecutor  # it can send lambdas, and needs no __main__ guard

        return ProcessPoolExecutor(size)


def call_model(functions: Sequence[ot.Function], point: Array) -> Call:
    """One call, successful or failed. Ctrl-C is neither, and is raised."""
    sample = ot.Sample([point.tolist()])
    try:
        with watched():
            return checked_call(point, np.array([function(sample)[0, 0] for function in functions]))
    except Exception as error:
        return Call(point, None, _cause(error))


def _as_completed(futures: set[Future[Call]]) -> Iterator[Future[Call]]:
    """Calls in other threads take the handler of Ctrl-C for the whole process: take it back."""
    while futures:
        done, futures = wait(futures, _POLL, FIRST_COMPLETED)
        reclaim_ctrl_c()
        yield from done


def _successes(pending: dict[Future[Call], Array]) -> Iterator[Call]:
    for future in list(pending):
        if future.done() and not future.cancelled() and future.exception() is None:
            del pending[future]
            if future.result().outputs is not None:  # a failure may be the interrupt's doing
                yield future.result()


def _cause(error: Exception) -> str:
    """The message of what the model raised, which OpenTURNS 1.27 wraps in its own error."""
    text = str(error)
    if isinstance(error, WorkFolderError):
        raise error
    if isinstance(error, FailedCallError):
        return text
    if _INTERRUPT.search(text) or text.startswith("Interruption"):
        raise KeyboardInterrupt from None
    _, found, traceback = text.rpartition("Traceback (most recent call last):")
    if not found:
        return f"{type(error).__name__}: {text}".strip()
    lines = traceback.strip("\n").splitlines()
    first = next((i for i, line in enumerate(lines) if not line.startswith(" ")), 0)
    kind, _, message = "\n".join(lines[first:]).partition(": ")
    if kind.endswith(WorkFolderError.__name__):
        raise WorkFolderError(message) from None
    return message if kind.endswith(FailedCallError.__name__) else f"{kind}: {message}"
