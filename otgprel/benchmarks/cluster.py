"""A study on simulated workers whose run times vary, with the library's real time between calls."""

from __future__ import annotations

import math
import time

import numpy as np

from otgprel.loop.algorithm import Algorithm

_MEDIAN, _SPREAD = 3.0, 0.7  # of the log-normal run times: nine in ten lie within a factor of ten


def simulate(algorithm: Algorithm, seed: int) -> list[float]:
    """The percentage of the time that workers are busy until the last start, and the duration."""
    rng, model = np.random.default_rng(seed), algorithm.getEvent().getFunction()
    running: dict[tuple[float, ...], float] = {}
    runs, clock = [], 0.0
    while True:
        before = time.process_time()
        points = algorithm.ask()
        clock += time.process_time() - before
        for point in map(tuple, points):
            if point not in running:
                running[point] = clock + _MEDIAN * math.exp(_SPREAD * rng.standard_normal())
                runs.append((clock, running[point]))
        if not running:
            break
        clock = max(clock, min(running.values()))
        ended = sorted(
            (point for point in running if running[point] <= clock), key=running.__getitem__
        )
        algorithm.tell(ended, model(ended))
        running = {point: end for point, end in running.items() if end > clock}
    starts, ends = np.transpose(runs)
    busy = np.sum(np.minimum(ends, starts.max()) - starts)
    return [100.0 * float(busy / (algorithm.getBlockSize() * starts.max())), clock]
