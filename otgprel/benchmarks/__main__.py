"""The command line: `python -m otgprel.benchmarks --help`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import otgprel
from otgprel.benchmarks import plots, scores, speed, tables
from otgprel.benchmarks.catalogue import getProblem, getProblemNames
from otgprel.benchmarks.design import DESIGNS
from otgprel.benchmarks.peers.host import GUESTS, PEERS, PYTHON, interpreter
from otgprel.benchmarks.peers.table import peer_table
from otgprel.benchmarks.runner import recorded, run_rows
from otgprel.benchmarks.suites import FAMILIES, QUESTIONS, SUITES, Row
from otgprel.coupling.external import usable_cores
from otgprel.loop.algorithm import Algorithm

_TABLES = {
    **dict.fromkeys(FAMILIES, scores.kind_table),
    **dict.fromkeys(("design", "double-loop"), tables.design_table),
    "effort": scores.effort_table,
    "ablation": tables.ablation_table,
    "questions": tables.question_table,
    "coarse": tables.coarse_table,
    "envelope-uses": tables.use_table,
    "combinations": tables.combination_table,
    "peers": peer_table,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.list:
        print(*map(getProblem, getProblemNames()), sep="\n")
    elif options.suite == "speed":
        print(speed.report())
    elif not options.suite and set(options.classes or []) & set(QUESTIONS):
        parser.error("quantiles and curves have references in the suite `questions` only")
    elif not options.suite and set(options.classes or []) & set(PEERS):
        parser.error("other tools are run by the suite `peers` only")
    elif not options.suite and set(options.problems or []) & set(DESIGNS):
        parser.error("design problems are run by the suites `design` and `double-loop` only")
    elif options.compare and not options.compare.is_file():
        parser.error(f"there is no record {options.compare}")
    elif rows := _available(_rows(options)):
        seeds = options.numbers or range(options.first_seed, options.first_seed + options.seeds)
        runs = run_rows(rows, seeds, options.output, options.jobs)
        if options.compare:
            print(scores.comparison(rows, runs, recorded(rows, seeds, options.compare)))
        elif options.plot:
            plots.calls_and_errors(rows, runs).savefig(options.plot, dpi=110)
        elif options.suite in _TABLES:
            print(_TABLES[options.suite](rows, runs))
        else:
            pooled = (
                tables.field_table if options.suite in ("field", "twins") else tables.pooled_table
            )
            print(tables.row_table(rows, runs), pooled(rows, runs), sep="\n\n")
    else:
        parser.error("nothing to run: name a suite, or --problems, and filters that match a row")


def _rows(options: argparse.Namespace) -> list[Row]:
    if options.suite:
        return [
            row
            for row in SUITES[options.suite]
            if row.method in (options.classes or [row.method])
            and row.problem in (options.problems or [row.problem])
        ]
    settings = {"MaximumCoefficientOfVariation": options.cov} if options.cov else {}
    return [
        Row(method, problem, settings=settings)
        for method in options.classes or ["ActiveReliability"]
        for problem in options.problems or []
    ]


def _available(rows: list[Row]) -> list[Row]:
    missing = {row.method for row in rows if row.method in GUESTS and not interpreter(row.method)}
    if missing:
        names = " and ".join(sorted(missing))
        print(f"Left out: {names}. Set {PYTHON} to a Python that has them.", file=sys.stderr)
    return [row for row in rows if row.method not in missing]


def _parser() -> argparse.ArgumentParser:
    exported = {name: getattr(otgprel, name) for name in otgprel.__all__}
    classes = [
        name
        for name, item in exported.items()
        if isinstance(item, type) and issubclass(item, Algorithm)
    ]
    parser = argparse.ArgumentParser(
        "python -m otgprel.benchmarks",
        description="Run classes on problems over seeds, and print calls, error and coverage.",
    )
    add = parser.add_argument
    add("suite", nargs="?", choices=[*SUITES, "speed"], help="a table of the documentation")
    add(
        "--classes",
        nargs="+",
        choices=[*classes, *PEERS],
        metavar="CLASS",
        help="only these classes",
    )
    add(
        "--problems",
        nargs="+",
        choices=[*getProblemNames(), *DESIGNS],
        metavar="NAME",
        help="only these problems",
    )
    add("--cov", type=float, help="the target coefficient of variation, without a suite")
    add("--seeds", type=_count, default=20, help="runs a row (default 20)")
    add("--first-seed", type=int, default=2000, help="default 2000; tuning used seeds below it")
    add(
        "--numbers",
        type=_range,
        metavar="FIRST-LAST,...",
        help="in place of those two; in the suite `drawn`, each number is a new problem",
    )
    add(
        "--compare",
        type=Path,
        metavar="RECORD",
        help="print the differences from the same runs in the output of another version",
    )
    add("--plot", type=Path, metavar="PICTURE", help="draw calls and errors, in place of a table")
    add("--jobs", type=_count, default=usable_cores(), help="processes, of one thread each")
    add(
        "--output",
        type=Path,
        default=Path("benchmark-runs/runs.jsonl"),
        help="where runs are kept and resumed from; remove it after a change of code",
    )
    add("--list", action="store_true", help="list the problems")
    return parser


def _count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def _range(text: str) -> list[int]:
    numbers: list[int] = []
    for first, _, last in (part.partition("-") for part in text.split(",")):
        if not (first.isdigit() and (last or first).isdigit() and int(first) <= int(last or first)):
            raise argparse.ArgumentTypeError("it must be like 1000-1191, or 5,13,21")
        numbers += range(int(first), int(last or first) + 1)
    return numbers


if __name__ == "__main__":
    main()
