"""Where calls run at once: threads, local processes, or the user's executor."""

from __future__ import annotations

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import psutil

from otgprel.coupling.model import Model

LOCAL = "local"
_LOOK_EVERY, _PATIENCE = 5.0, 30.0  # seconds, for a cluster without workers


class Workers:
    """An executor for the length of a run. None means threads, which only wait for solvers."""

    def __init__(self, executor: Executor | str | None, size: int) -> None:
        self._choice, self._size = executor, size
        self._pool = executor if isinstance(executor, Executor) else None
        self._looked = self._staffed = time.monotonic()

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._pool is None:
            self._pool = self._new_pool()
        try:
            return self._pool.submit(task, *arguments)
        except Exception as error:  # a broken pool: the other calls are still to be collected
            refused: Future[Any] = Future()
            refused.set_exception(error)
            return refused

    def check(self) -> None:
        """Warn when a Dask cluster has had no worker for a while, as its tasks just wait."""
        client, now = getattr(self._pool, "_client", None), time.monotonic()
        if client is None or now < self._looked + _LOOK_EVERY:
            return
        self._looked = now
        if client.nthreads():
            self._staffed = now
        elif now > self._staffed + _PATIENCE:
            self._staffed = float("inf")  # once, until there are workers again
            warnings.warn(
                f"the Dask cluster has had no worker for {_PATIENCE:g} s, and the study waits. Its "
                "jobs may be queued. If they have expired, cluster.adapt() would replace them, "
                "which cluster.scale() does not",
                stacklevel=1,
            )

    def close(self, kill: bool) -> None:
        if self._pool is None or self._pool is self._choice:
            return
        if kill and self._choice == LOCAL:
            self._pool.shutdown(wait=False, kill_workers=True)  # type: ignore[call-arg]
        self._pool.shutdown()
        self._pool = None

    def _new_pool(self) -> Executor:
        if self._choice != LOCAL:
            return ThreadPoolExecutor(self._size)
        from loky import ProcessPoolExecutor  # it needs no __main__ guard

        return ProcessPoolExecutor(self._size, initializer=_end_with, initargs=(os.getpid(),))


def workers_for(model: Model, executor: Executor | str | None, block: int) -> Workers | None:
    """None if the calls are to run in this thread."""
    if executor is not None:
        return Workers(executor, block)
    if not model.codes or block == 1:
        return None
    if block > (most := min(code.workers for code in model.codes)):
        warnings.warn(
            f"the block size is {block}, and the external code makes at most {most} runs at once: "
            "raise its `workers`, or lower the block size",
            stacklevel=6,
        )
    return Workers(None, block)


def _end_with(study: int) -> None:
    """In a worker: end when the study does, with the solvers whose values nobody could collect.

    The runs of an external code have sessions of their own, and go on for the restarted study.
    """

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(study)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error, OSError):
                if os.name != "posix" or os.getsid(child.pid) == os.getsid(0):
                    child.send_signal(signal.SIGTERM)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
