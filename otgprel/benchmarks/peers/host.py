"""Runs a peer in a process of its own, serves it the model, and counts its calls."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from otgprel.benchmarks.catalogue import getProblem
from otgprel.benchmarks.peers import guest
from otgprel.events.problem import Problem

# For each name: its function in the guest script, and what that imports.
PEERS = {
    "ot.FORM": ("form", "import openturns"),
    "OpenTURNS": ("openturns", "from openturns.experimental import ActiveLearningUFunction"),
    "Pystra": ("pystra", "import pystra.active_learning, sklearn"),
    "EGRA": ("dakota", "import dakota.environment"),
}
GUESTS = PEERS | {"Dakota": ("dakota_design", PEERS["EGRA"][1])}
PYTHON = "OTGPREL_PEER_PYTHON"  # names the interpreter of the peers that this one lacks
_MEMORY = 4 * 2**30


@cache
def interpreter(peer: str) -> str | None:
    """The first Python that has this peer."""
    for python in filter(None, (sys.executable, os.environ.get(PYTHON))):
        if not subprocess.run([python, "-c", GUESTS[peer][1]], capture_output=True).returncode:
            return python
    return None


def measure_peer(peer: str, name: str, seed: int, budget: int, seconds: int) -> dict[str, Any]:
    """One run. `end` says why it gave no probability: a cap, or the peer's own error."""
    benchmark, python = getProblem(name), interpreter(peer)
    if python is None:
        raise RuntimeError(f"{peer} is not installed: set {PYTHON} to a Python that has it")
    problem, values = Problem(benchmark.getEvent()), dict[tuple[float, ...], float]()
    sign, (model,) = problem.components[0].sign, problem.functions

    def response(point: list[float]) -> float | None:
        """A point that is asked for again is not counted again."""
        if (key := tuple(point)) not in values and len(values) < budget:
            values[key] = sign * model(problem.space.to_physical(np.array([point]))[0])[0]
        return values.get(key)

    level, start = sign * problem.components[0].threshold, _seconds_of_children()
    task = guest.Task(PEERS[peer][0], problem.dimension, level, seed, budget, seconds, _MEMORY)
    answer = run_guest(python, task, response)
    run = {"calls": len(values), "converged": False, "seconds": _seconds_of_children() - start}
    if "probability" not in answer:
        return run | answer
    error = answer["probability"] / benchmark.getProbability() - 1.0
    return run | {"error": error, "converged": bool(answer["converged"])}


def run_guest(
    python: str, task: guest.Task, response: Callable[[list[float]], Any]
) -> guest.Answer:
    reading, writing = os.pipe()  # peers print freely, so their standard output is no channel
    command = [python, guest.__file__, json.dumps(asdict(task)), str(writing)]
    with tempfile.TemporaryDirectory() as folder, os.fdopen(reading) as requests:
        log = Path(folder, "log")
        with (
            log.open("w") as output,
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=folder,
                pass_fds=[writing],
                text=True,
            ) as process,
        ):
            os.close(writing)
            assert process.stdin is not None
            if answer := _serve(requests, process.stdin, response):
                process.kill()
                return answer
        if process.returncode == -signal.SIGXCPU:
            return {"end": "time cap"}
        return {"end": "error", "message": log.read_text(errors="replace")[-300:]}


def _serve(
    requests: IO[str], replies: IO[str], response: Callable[[list[float]], Any]
) -> guest.Answer | None:
    for message in map(json.loads, requests):
        if "point" not in message:
            return message
        if (value := response(message["point"])) is None:
            return {"end": "call cap"}
        print(json.dumps(value), file=replies, flush=True)
    return None


def _seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system
