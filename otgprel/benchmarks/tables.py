"""The runs as Markdown tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otgprel.benchmarks.aids import COARSE_COST
from otgprel.benchmarks.runner import Run
from otgprel.benchmarks.suites import QUESTIONS, Row

_FAR_OFF = 0.15
_QUALITY = "error", "bias", "coverage", "converged", "seconds"
_SHORT = {
    "MaximumCoefficientOfVariation": "CoV",
    "InitialDesignSize": "design",
    "BlockSize": "block",
    "MaximumCallsNumber": "budget",
    "populationSize": "population",
}
_EXTRAS = {
    "settling": "added calls to stay within 10, 3, 1 %",
    "misclassified": "misclassified mass, % of Pf",
    "derivatives": "% of intervals that hold: all, larger; half-width of the largest, %",
    "revised": "new calls in % of a new study's, % of intervals that hold",
    "workers": "% of the time busy, seconds to the end",
    "branches": "least share of a branch found in any run, %",
}


def markdown(header: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    return "\n".join(
        f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *lines)
    )


def row_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line a row. Columns that say nothing, being empty or the same name, are left out."""
    lines = [_line(row, each) for row, each in zip(rows, runs, strict=True)]
    silent = {name for name in lines[0] if not any(line[name] for line in lines)}
    if len(lines) > 1:
        silent |= {
            name for name in ("class", "settings") if len({line[name] for line in lines}) == 1
        }
    header = [name for name in lines[0] if name not in silent]
    return markdown(header, [[line[name] for name in header] for line in lines])


def pooled_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line a class, over all its rows."""
    lines = []
    for method in dict.fromkeys(row.method for row in rows):
        own = [(row, each) for row, each in zip(rows, runs, strict=True) if row.method == method]
        pooled = [run for _, each in own for run in each]
        converged = [run for run in pooled if run["converged"]]
        ratios = [mean_of(each, "calls") / row.published for row, each in own if row.published]
        far_off = sum(abs(run["error"]) > _FAR_OFF for run in converged)
        lines.append(
            [
                method,
                f"{len(converged)} of {len(pooled)}",
                f"{mean_of(pooled, 'covered'):.1%}",
                f"{mean_of(converged, 'covered'):.1%}" if converged else "",
                f"{far_off / len(converged):.1%}" if converged else "",
                f"{np.exp(np.log(ratios).mean()):.3f}" if ratios else "",
            ]
        )
    header = [
        "class",
        "converged",
        "coverage, all runs",
        "coverage, converged",
        "converged and over 15 % off",
        "calls over published, geometric mean",
    ]
    return markdown(header, lines)


def field_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line over all the rows. A run that did not converge costs its whole budget."""
    pooled = [run for each in runs for run in each]
    converged = [[run for run in each if run["converged"]] for each in runs]
    good, bad = ([run for run in pooled if run["converged"] == flag] for flag in (True, False))
    costs = [
        np.mean(
            [
                run["calls"] if run["converged"] else row.settings["MaximumCallsNumber"]
                for run in each
            ]
        )
        for row, each in zip(rows, runs, strict=True)
    ]
    figures = {
        "calls, geometric mean": f"{np.exp(np.log(costs).mean()):.1f}",
        "converged": f"{len(good)} of {len(pooled)}",
    }
    if good:
        worst = min(mean_of(each, "covered") for each in converged if each)
        figures |= {
            "their coverage": f"{mean_of(good, 'covered'):.1%}",
            "on the worst problem": f"{worst:.0%}",
            "over 15 % off": f"{np.mean([abs(run['error']) > _FAR_OFF for run in good]):.1%}",
            "bias": f"{mean_of(good, 'error'):+.1%}",
        }
    if bad:
        figures["coverage, unconverged"] = f"{mean_of(bad, 'covered'):.0%}"
    return markdown(list(figures), [list(figures.values())])


def question_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line a question and problem, against the study of one probability; then their sums."""
    pairs = list(zip(rows, runs, strict=True))
    plain = {
        row.problem: mean_of(each, "calls") for row, each in pairs if row.method not in QUESTIONS
    }
    lines = []
    for method in (name for name in QUESTIONS if any(row.method == name for row in rows)):
        own = [(row.problem, each) for row, each in pairs if row.method == method]
        ratios = [mean_of(each, "calls") / plain.get(name, np.nan) for name, each in own]
        own.append(("**all**", [run for _, each in own for run in each]))
        for (name, each), ratio in zip(own, [*ratios, np.exp(np.log(ratios).mean())], strict=True):
            worst = np.max([run["extra"] for run in each], axis=0)
            lines.append(
                [
                    method,
                    name,
                    f"{mean_of(each, 'calls'):.1f}",
                    f"{ratio:.2f}",
                    f"{np.mean([abs(run['error']) for run in each]):.1%}",
                    f"{mean_of(each, 'covered'):.0%}",
                    f"{mean_of(each, 'converged'):.0%}",
                    f"{mean_of(each, 'seconds'):.1f}",
                    f"{worst[0]:.0f}%, {worst[1] / 100:.2f}" if len(worst) else "",
                ]
            )
    header = ["class", "problem", "calls", "over one probability's", "error at the worst point"]
    header += ["coverage", "converged", "seconds", "worst derivative, worst index"]
    return markdown(header, lines)


def coarse_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line a coarse model, against the study without it."""
    pairs = list(zip(rows, runs, strict=True))
    alone = {row.problem: mean_of(each, "calls") for row, each in pairs if not row.coarse}
    lines = []
    for row, each in (pair for pair in pairs if pair[0].coarse):
        fine, coarse, line = mean_of(each, "calls"), mean_of(each, "coarse"), _line(row, each)
        counts = [f"{count:.1f}" for count in (alone[row.problem], fine, coarse)]
        ratios = [
            f"{cost / alone[row.problem]:.2f}" for cost in (fine, fine + COARSE_COST * coarse)
        ]
        lines.append(
            [row.problem, row.coarse, *counts, *ratios, *(line[name] for name in _QUALITY)]
        )
    header = ["problem", "coarse model", "calls without", "fine calls", "coarse calls"]
    return markdown([*header, "ratio of fine calls", "ratio of cost", *_QUALITY], lines)


def use_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line an aid or a question, against the first row of the same envelope."""
    plain, lines = dict[str, float](), []
    for row, each in zip(rows, runs, strict=True):
        calls, line = mean_of(each, "calls"), _line(row, each)
        cost = (calls + COARSE_COST * mean_of(each, "coarse")) / plain.setdefault(
            row.problem, calls
        )
        use = "coarse model" if row.coarse else "gradients" * ("UseGradient" in row.settings)
        use = "quantile of the maximum" if row.method in QUESTIONS else use or "plain"
        lines.append(
            [row.problem, use, line["calls"], f"{cost:.2f}", *(line[name] for name in _QUALITY)]
        )
    return markdown(["problem", "study", "calls", "ratio of cost", *_QUALITY], lines)


def combination_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line a choice, over all the cells that have it."""
    cells, lines = [row.problem.split(", ") for row in rows], []
    for choice in (
        "**all**",
        *dict.fromkeys(each for axis in zip(*cells, strict=True) for each in axis),
    ):
        pairs = zip(cells, runs, strict=True)
        own = [run for cell, each in pairs for run in each if choice in (*cell, "**all**")]
        shares = [f"{mean_of(own, name):.0%}" for name in ("converged", "covered", "counted")]
        worst = max(abs(run["error"]) for run in own)
        lines.append(
            [choice, str(len(own)), f"{mean_of(own, 'calls'):.1f}", f"{worst:.0%}", *shares]
        )
    header = ["cells with", "runs", "calls", "worst error", "converged", "coverage"]
    return markdown([*header, "no run lost or repeated"], lines)


def design_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """A run is good if it converges, is within 1 % of the least cost, and is safe within 15 %."""
    lines = []
    for row, each in zip(rows, runs, strict=True):
        good = [
            run["converged"] and abs(run["error"]) <= 0.01 and run["ratio"] <= 1.15 for run in each
        ]
        lines.append(
            [
                row.problem + f", by {row.method}" * (row.method != "ActiveOptimization"),
                f"{mean_of(each, 'calls'):.1f}",
                f"{mean_of(each, 'error'):+.2%}",
                f"{max(run['ratio'] for run in each):.2f}",
                f"{sum(good)} of {len(good)}",
                f"{mean_of(each, 'covered'):.0%}",
                f"{np.median([run['seconds'] for run in each]):.0f}",
            ]
        )
    header = ["problem", "calls", "cost over the least", "worst probability over the allowed"]
    return markdown([*header, "good", "coverage", "median seconds"], lines)


def ablation_table(rows: Sequence[Row], runs: Sequence[list[Run]]) -> str:
    """One line an ingredient: the calls on each problem, then how all its runs ended."""
    lines = []
    for ingredient in dict.fromkeys(row.without for row in rows):
        own = [each for row, each in zip(rows, runs, strict=True) if row.without == ingredient]
        pooled = [run for each in own for run in each]
        far_off = sum(run["converged"] and abs(run["error"]) > _FAR_OFF for run in pooled)
        calls = [f"{mean_of(each, 'calls'):.0f}" for each in own]
        shares = [f"{mean_of(pooled, name):.0%}" for name in ("converged", "covered")]
        lines.append([ingredient or "nothing", *calls, *shares, str(far_off)])
    problems = dict.fromkeys(row.problem for row in rows)
    ends = "converged", "coverage", "converged and over 15 % off"
    return markdown(["without", *problems, *ends], lines)


def _line(row: Row, runs: list[Run]) -> dict[str, str]:
    errors = np.array([run["error"] for run in runs])
    settings = [
        value if isinstance(value, str) else f"{_SHORT.get(name, name)} {value:g}"
        for name, value in (row.keywords | row.settings).items()
    ]
    pool = np.min if row.extra == "branches" else np.mean
    extra = (
        ", ".join(f"{value:.1f}" for value in pool([run["extra"] for run in runs], axis=0))
        if row.extra
        else ""
    )
    return {
        "class": row.method,
        "settings": ", ".join(settings),
        "problem": row.problem,
        "calls": f"{mean_of(runs, 'calls'):.1f}",
        "published": f"{row.published:g}" if row.published else "",
        "most calls": str(max(run["calls"] for run in runs)),
        "rounds": f"{mean_of(runs, 'rounds'):.1f}"
        if "BlockSize" in row.settings and row.extra != "workers"
        else "",
        "error": f"{np.abs(errors).mean():.1%}",
        "bias": f"{errors.mean():+.1%}",
        "spread": f"{errors.std(ddof=min(1, len(runs) - 1)):.1%}",
        "coverage": f"{mean_of(runs, 'covered'):.0%}",
        "converged": f"{mean_of(runs, 'converged'):.0%}",
        "seconds": f"{mean_of(runs, 'seconds'):.1f}",
        "also": extra and f"{_EXTRAS[row.extra]}: {extra}",
    }


def mean_of(runs: list[Run], name: str) -> float:
    return float(np.mean([run[name] for run in runs]))
