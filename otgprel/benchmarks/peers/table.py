"""The peers' runs and ours, side by side."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from otgprel.benchmarks.peers.host import PEERS
from otgprel.benchmarks.runner import Run
from otgprel.benchmarks.suites import Row
from otgprel.benchmarks.tables import markdown, mean_of

_OURS = "ActiveReliability"
_ACCURATE = 0.05  # a mean error; at our target, errors average 2.4 % at most


def peer_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line a problem, with our calls over those of the cheapest peer that is accurate."""
    found = {(row.problem, row.method): each for row, each in zip(rows, runs, strict=True)}
    tools = list(dict.fromkeys(row.method for row in rows))
    lines, ratios = [], []
    for problem in dict.fromkeys(row.problem for row in rows):
        own = {tool: found[problem, tool] for tool in tools}
        calls = {tool: _calls(each) for tool, each in own.items()}
        rivals = [calls[tool] for tool in tools if tool in PEERS and _is_accurate(own[tool])]
        ratio = "none is"
        if rivals and _OURS in own:
            ratios.append(calls[_OURS] / min(rivals))
            ratio = f"{ratios[-1]:.2f}"
        lines.append([problem, *map(_cell, own.values()), ratio])
    if ratios:
        lines.append(["geometric mean", *[""] * len(tools), f"{np.exp(np.log(ratios).mean()):.2f}"])
    return markdown(["problem", *tools, "over the best accurate peer"], lines)


def _calls(runs: list[Run]) -> float:
    """Of the runs that gave a probability, if any did: one cut early is no cheap answer."""
    return mean_of([run for run in runs if "error" in run] or runs, "calls")


def _errors(runs: list[Run]) -> list[float]:
    return [abs(run["error"]) for run in runs if "error" in run]


def _is_accurate(runs: list[Run]) -> bool:
    """Runs that a cap has cut are not held against a peer, if most gave a probability."""
    errors = _errors(runs)
    return 2 * len(errors) > len(runs) and float(np.mean(errors)) <= _ACCURATE


def _cell(runs: list[Run]) -> str:
    """The mean calls and error, and how many runs ended in each other way."""
    ends = Counter(run.get("end", "unconverged") for run in runs if not run["converged"])
    error = f", {np.mean(errors):.1%}" if (errors := _errors(runs)) else ""
    notes = ", ".join(f"{end}: {count}" for end, count in ends.items())
    return f"{_calls(runs):.0f}{error}" + (f" ({notes})" if notes else "")
