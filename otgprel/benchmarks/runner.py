"""Runs rows over seeds in parallel, and keeps each run, so that a stopped campaign resumes."""

from __future__ import annotations

import json
from collections.abc import Sequence
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

from loky import ProcessPoolExecutor
from tqdm import tqdm

from otgprel.benchmarks.measures import measure
from otgprel.benchmarks.suites import Row

Run = dict[str, Any]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "OPENTURNS_NUM_THREADS": "1"}


def run_rows(rows: Sequence[Row], seeds: Sequence[int], store: Path, jobs: int) -> list[list[Run]]:
    """For each row, one run a seed. Those that `store` holds are not made again."""
    done = _load(store)
    missing = {_key(row, seed): (row, seed) for seed in seeds for row in rows}
    missing = {key: task for key, task in missing.items() if key not in done}
    if missing:
        store.parent.mkdir(parents=True, exist_ok=True)
        pool = ProcessPoolExecutor(jobs, env=ONE_THREAD)
        try:
            futures = {pool.submit(measure, *task): key for key, task in missing.items()}
            for future in tqdm(as_completed(futures), total=len(futures), disable=None, unit="run"):
                done[futures[future]] = run = future.result()
                with store.open("a") as file:  # the line end comes first, to close a torn line
                    file.write("\n" + json.dumps({"key": futures[future], **run}))
        finally:
            pool.shutdown(kill_workers=True)
    return [[done[_key(row, seed)] for seed in seeds] for row in rows]


def recorded(rows: Sequence[Row], seeds: Sequence[int], store: Path) -> list[list[Run | None]]:
    """The same from another record, with None for the runs that it lacks."""
    done = _load(store)
    return [[done.get(_key(row, seed)) for seed in seeds] for row in rows]


def _key(row: Row, seed: int) -> str:
    variant = row.without + row.coarse + row.extra
    return json.dumps(
        [row.method, row.problem, row.keywords, row.settings, variant, seed], sort_keys=True
    )


def _load(store: Path) -> dict[str, Run]:
    runs = {}
    for line in store.read_text().splitlines() if store.exists() else []:
        try:
            run = json.loads(line)
        except ValueError:
            continue
        runs[run.pop("key")] = run
    return runs
