"""What is run for each table of docs/benchmarks.md, with the figures it is measured against."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from otgprel.benchmarks import drawn, formulas, histories, pairs
from otgprel.benchmarks.ablation import INGREDIENTS
from otgprel.benchmarks.aids import COARSE, DISTORTED
from otgprel.benchmarks.combinations import CELLS
from otgprel.benchmarks.design import DESIGNS
from otgprel.benchmarks.design_runs import DAKOTA, DOUBLE_LOOP
from otgprel.benchmarks.field import ENVELOPES, FIELD
from otgprel.benchmarks.hard import HARD, HELD_OUT
from otgprel.benchmarks.literature import CHALLENGE, PAPERS, SYSTEMS
from otgprel.benchmarks.peers.host import PEERS
from otgprel.benchmarks.post_processed import POST_PROCESSED
from otgprel.benchmarks.questions import CURVES
from otgprel.benchmarks.twins import TWINS


@dataclass(frozen=True)
class Row:
    """One class, with its settings, on one problem.

    `keywords` go to the constructor, and `settings` to the setters of those names. `published`
    is the paper's mean number of calls. `extra` names a further measure of `measures.py`,
    and `without` an ingredient of `ablation.py`. `coarse` names a model of `aids.py`.
    """

    method: str
    problem: str
    keywords: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    published: float | None = None
    extra: str = ""
    without: str = ""
    coarse: str = ""


def _rows(
    method: str, published: dict[str, Any], keywords: Any = None, **settings: Any
) -> list[Row]:
    return [Row(method, name, keywords or {}, settings, calls) for name, calls in published.items()]


_TARGET = {"MaximumCoefficientOfVariation": 0.03}


def _menz(method: str, four_branch: float, oscillator: float, **keywords: Any) -> list[Row]:
    """The paper's sizes of the first population and of the initial design."""
    return [
        Row(
            method,
            name,
            keywords | {"populationSize": size},
            _TARGET | {"InitialDesignSize": design},
            calls,
        )
        for name, size, design, calls in (
            ("four-branch-6", 50_000, 16, four_branch),
            ("oscillator", 10_000, 12, oscillator),
        )
    ]


_PUBLISHED = [
    *_menz("AKMCS", 128, 59.8, learningFunction="U"),
    *_menz("AKMCS", 144, 52.5, learningFunction="EFF"),
    *_rows("AKIS", {"oscillator-rare": 67}, **_TARGET),
    *_menz("VarianceBasedActiveGP", 68, 22.5),
    *_rows(
        "VarianceBasedActiveGP",
        {"four-branch-rare": 104, "oscillator-rare": 58},
        {"sampler": "NAIS"},
        **_TARGET,
    ),
    *_rows("DependentKrigingAKMCS", {"cubic": 12, "roof-truss": 24.35}),
    *_rows("DependentKrigingAKMCS", {"four-branch-7": 116}, InitialDesignSize=20),
    *_rows(
        "MixtureISAdaptiveKriging",
        {
            "four-branch-3.5-7": 49.2,
            "four-branch-4.5-9": 54.4,
            "four-branch-5.5-11": 55.4,
            "oscillator": 17.7,
            "oscillator-margin-0.5": 24.5,
            "oscillator-margin-1": 31.7,
        },
    ),
    *_rows(
        "BayesianSubsetSimulation",
        {"four-branch-extreme": 352, "cantilever": 104, "oscillator-upper": 101},
    ),
    Row(
        "StepwiseUncertaintyReduction",
        "four-branch-6",
        {"tolerance": 0.0},
        {"MaximumCallsNumber": 70},
        extra="settling",
    ),
    Row(
        "LimitStateInference",
        "branin",
        {"tolerance": 0.0},
        {"MaximumCallsNumber": 14},
        13,
        "misclassified",
    ),
    Row(
        "LimitStateInference",
        "four-branch-7",
        {"tolerance": 0.0},
        {"MaximumCallsNumber": 62, "BlockSize": 4, "InitialDesignSize": 10},
        62,
        "misclassified",
    ),
    Row("LimitStateInference", "branin", extra="misclassified"),
    Row("LimitStateInference", "four-branch-7", settings={"BlockSize": 4}, extra="misclassified"),
]

BEST_PUBLISHED = {
    "four-branch-6": 68,
    "four-branch-7": 62,
    "four-branch-rare": 104,
    "four-branch-5.5-11": 55.4,
    "four-branch-extreme": 352,
    "oscillator": 17.7,
    "oscillator-rare": 58,
    "oscillator-margin-1": 31.7,
    "roof-truss": 24.35,
}


def _default(names: Any, budget: int, **settings: Any) -> list[Row]:
    published = {name: None if settings else BEST_PUBLISHED.get(name) for name in names}
    return _rows("ActiveReliability", published, MaximumCallsNumber=budget, **_TARGET, **settings)


_ABLATION_PROBLEMS = [
    *("roof-truss", "cantilever", "RP14", "crack-growth"),
    *("saturation", "three-planes", "noisy-plane", "epidemic"),
]

_DERIVATIVE_PROBLEMS = [
    *("four-branch-7", "oscillator", "oscillator-rare", "roof-truss", "cantilever"),
    *("RP8", "RP14", "RP25", "RP28", "RP54", "RP55", "crack-growth", "truss", "ishigami"),
]

_REVISED_PROBLEMS = ["four-branch-7", "oscillator-rare", "roof-truss", "RP8", "RP14", "truss"]

_PEER_PROBLEMS = [
    *("four-branch-6", "oscillator", "roof-truss", "RP24"),
    *("crack-growth", "printed-stress", "diverged-value", "truss"),
]
_PEER_CAPS = {"budget": 250, "seconds": 240}

DRAWN, COMBINATION = "drawn", "combination"
FAMILIES: dict[str, Callable[[int], Any]] = {
    DRAWN: drawn.draw,
    "formulas": formulas.draw,
    "norms": formulas.norm,
    "adjacent": formulas.adjacent,
    "wrapped": formulas.wrapped,
    "histories": histories.envelope,
    "peaks": histories.peak,
    "unions": pairs.union,
    "limits": pairs.envelope,
}
QUESTIONS = {"ActiveQuantile": CURVES["ExceedanceCurve"], **CURVES}


def _question(method: str, name: str) -> Row:
    extra = "sensitivities" if method == "ActiveQuantile" else ""
    return replace(_default([name], 250)[0], method=method, published=None, extra=extra)


def _plain(name: str) -> Row:
    """The study of one probability, as its own suite runs it."""
    row = _default([name], 250, AcceptInfinity=True) if name in FIELD else _default([name], 150)
    return replace(row[0], published=None)


def _drawn(name: str, **settings: Any) -> list[Row]:
    settings |= {"MaximumCallsNumber": 200, "FailedCallPolicy": "failure"}
    return _rows("ActiveReliability", {name: None}, **settings)


SUITES: dict[str, list[Row]] = {
    **{name: _drawn(name) for name in FAMILIES},
    "effort": [row for effort in (0.0, 1.0, 4.0) for row in _drawn(DRAWN, SearchEffort=effort)],
    "design": [Row("ActiveOptimization", name) for name in DESIGNS],
    "double-loop": [Row(method, name) for method in (DOUBLE_LOOP, DAKOTA) for name in DESIGNS],
    "published": _PUBLISHED,
    "default": _default(PAPERS | CHALLENGE, 150),
    "hard": _default(SYSTEMS | HARD, 200),
    "held-out": _default(HELD_OUT, 200),
    "field": _default(FIELD, 250, AcceptInfinity=True),
    "twins": _default(TWINS, 250, AcceptInfinity=True),
    "envelopes": _default(ENVELOPES, 250),
    "envelope-uses": [
        each
        for row in _default(ENVELOPES, 250)
        for each in (
            row,
            replace(row, settings=row.settings | {"UseGradient": True}),
            replace(row, coarse=DISTORTED),
            replace(row, method="ActiveQuantile"),
        )
    ],
    "post-processed": _default([name for name in POST_PROCESSED if "black" not in name], 200),
    "black-box": _default([name for name in POST_PROCESSED if "black" in name], 200),
    "revised": [replace(_plain(name), extra="revised") for name in _REVISED_PROBLEMS],
    "combinations": [Row(COMBINATION, str(cell)) for cell in CELLS],
    "questions": [
        *map(_plain, dict.fromkeys(name for names in QUESTIONS.values() for name in names)),
        *(_question(method, name) for method, names in QUESTIONS.items() for name in names),
    ],
    "derivatives": [replace(_plain(name), extra="derivatives") for name in _DERIVATIVE_PROBLEMS],
    "gradients": _default(
        ["truss", "steel-column", "diffusion-100", "RP63"], 150, UseGradient=True
    ),
    "coarse": [
        *map(_plain, dict.fromkeys(problem for problem, _ in COARSE.values())),
        *(replace(_plain(problem), coarse=name) for name, (problem, _) in COARSE.items()),
    ],
    "peers": [
        row
        for name in _PEER_PROBLEMS
        for row in (_plain(name), *(Row(peer, name, _PEER_CAPS) for peer in PEERS))
    ],
    "blocks": _default(
        [name for name in BEST_PUBLISHED if name.startswith("four")], 200, BlockSize=8
    ),
    "asynchronous": [
        replace(row, extra="workers")
        for name in ("four-branch-6", "oscillator-rare", "truss")
        for flag in (False, True)
        for row in _default([name], 250, BlockSize=8, Asynchronous=flag)
    ],
    "ablation": [
        replace(row, without=ingredient, published=None)
        for ingredient in ("", *INGREDIENTS)
        for row in _default(_ABLATION_PROBLEMS, 150)
    ],
    "false-zero": [
        Row(method, "four-branch-6", settings={"InitialDesignSize": 12}, extra="branches")
        for method in ("AKMCS", "DependentKrigingAKMCS", "VarianceBasedActiveGP")
    ],
    "index-7": [
        Row("VarianceBasedActiveGP", "linear-7", {"sampler": "NAIS"}),
        Row("MixtureISAdaptiveKriging", "linear-7"),
        Row("BayesianSubsetSimulation", "linear-7"),
    ],
}
