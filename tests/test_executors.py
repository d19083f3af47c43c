import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, WAVY, assert_right, counted, event, solved, wavy

quick = METHODS["variance"]


def logging_model(folder, killed_call=None):
    """It logs each completed call, and may kill its own process once, in mid-call."""

    def model(x):
        log = folder / "completed"
        if killed_call and log.exists() and len(log.read_text().splitlines()) >= killed_call:
            try:
                (folder / "killed").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        with log.open("a") as file:
            file.write(f"{os.getpid()} {x[0]!r} {x[1]!r}\n")
        return [2.3 - x[0] + 0.4 * np.sin(1.5 * x[1])]

    return event(ot.PythonFunction(2, 1, model))


def completed(folder):
    return np.loadtxt(folder / "completed")


def test_any_executor_runs_a_block_at_once_and_changes_nothing():
    barrier = threading.Barrier(4, timeout=20)
    model, received = counted(lambda x: (len(received) > 4 or barrier.wait() + 1) and wavy(x))
    with ThreadPoolExecutor(4) as pool:
        result = solved(quick(model), Seed=1, BlockSize=4, Executor=pool)
    assert (
        result.getProbabilityEstimate()
        == solved(quick(counted()[0]), Seed=1, BlockSize=4).getProbabilityEstimate()
    )


@pytest.mark.slow
def test_local_workers_serve_a_closure_and_survive_a_death(tmp_path):
    algo = quick(logging_model(tmp_path, killed_call=4))
    with pytest.raises(RuntimeError, match="executor could not run a call"):
        solved(algo, BlockSize=2, Executor="local", FailedCallPolicy="failure")
    result = solved(algo)
    assert_right(result, WAVY)
    assert not len(result.getFailedInputSample())
    assert os.getpid() not in completed(tmp_path)[:, 0]


@pytest.mark.slow
def test_dask_with_a_worker_killed_in_mid_block(tmp_path):
    distributed = pytest.importorskip("distributed", reason="it needs the extra otgprel[dask]")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        result = solved(
            quick(logging_model(tmp_path, killed_call=4)),
            BlockSize=4,
            Executor=client,
            Journal=tmp_path / "journal",
        )
    assert (tmp_path / "killed").exists()
    assert_right(result, WAVY)
    assert set(map(tuple, completed(tmp_path)[:, 1:])) == set(map(tuple, result.getInputSample()))
