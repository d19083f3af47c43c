"""The figures by which versions are judged, with their standard errors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from otgprel.arrays import Array
from otgprel.benchmarks.runner import Run
from otgprel.benchmarks.suites import Row
from otgprel.benchmarks.tables import markdown, mean_of

_WRONG = 0.25
_SHARES = "converged", "hold", "wrong"


def kind_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line for all the drawn problems, then one a shape and one a blemish."""
    row, own = rows[0], runs[0]
    kinds = [kind for place in (0, 1) for kind in sorted({run["kinds"][place] for run in own})]
    lines = []
    for kind in ("**all**", *kinds):
        some = [run for run in own if kind in run["kinds"] or kind == "**all**"]
        (calls, *shares, _), (spread, *errors, _) = _means([_scores(row, run) for run in some])
        lines.append(
            [
                kind,
                str(len(some)),
                f"{math.exp(calls):.1f} ± {math.exp(calls) * spread:.1f}",
                *(f"{each:.1%} ± {error:.1%}" for each, error in zip(shares, errors, strict=True)),
                f"{np.mean([run.get('forecast', np.nan) for run in some]):.0%}",
                f"{np.median([run['seconds'] for run in some]):.1f}",
            ]
        )
    return markdown(["kind", "runs", "calls", *_SHARES, "forecast holds", "median seconds"], lines)


def effort_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line an effort of the search for hidden modes."""
    lines = []
    for row, own in zip(rows, runs, strict=True):
        calls, *shares, _ = _means([_scores(row, run) for run in own])[0]
        figures = (f"{each:.0%}" for each in (mean_of(own, "search"), *shares))
        lines.append([f"{row.settings['SearchEffort']:g}", f"{math.exp(calls):.1f}", *figures])
    return markdown(["effort", "calls", "search coverage", *_SHARES], lines)


def comparison(
    rows: Sequence[Row], runs: Sequence[list[Run]], others: Sequence[list[Run | None]]
) -> str:
    """These runs against another record's, in pairs of the same row and the same number."""
    pairs = [
        (_scores(row, run), _scores(row, other))
        for row, own, theirs in zip(rows, runs, others, strict=True)
        for run, other in zip(own, theirs, strict=True)
        if other is not None
    ]
    if not pairs:
        return "The other record has none of these runs."
    now, before = np.array(pairs).transpose(1, 0, 2)
    lines = []
    for name, new, old, gap, error in zip(
        ("calls", *_SHARES, "seconds"),
        now.mean(0),
        before.mean(0),
        *_means(now - before),
        strict=True,
    ):
        if name in _SHARES:
            lines.append([name, f"{new:.1%}", f"{old:.1%}", f"{gap:+.1%} ± {error:.1%}"])
        else:
            ratio = f"{math.exp(gap):.3f} ± {math.exp(gap) * error:.3f} times"
            lines.append([name, f"{math.exp(new):.1f}", f"{math.exp(old):.1f}", ratio])
    return markdown([f"{len(pairs)} pairs", "this record", "the other", "difference"], lines)


def _scores(row: Row, run: Run) -> list[float]:
    """Calls and seconds as logarithms. A run that did not converge costs its whole budget."""
    budget = row.settings.get("MaximumCallsNumber") or run["calls"]
    return [
        math.log(run["calls"] if run["converged"] else budget),
        run["converged"],
        run["covered"],
        run["converged"] and abs(run["error"]) > _WRONG,
        math.log(max(run["seconds"], 1e-3)),
    ]


def _means(scores: Array | list[list[float]]) -> tuple[Array, Array]:
    """With their standard errors."""
    table = np.array(scores, dtype=float)
    return table.mean(axis=0), table.std(axis=0, ddof=len(table) > 1) / math.sqrt(len(table))
