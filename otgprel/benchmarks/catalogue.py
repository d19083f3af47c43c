"""All the problems, by name."""

from __future__ import annotations

from otgprel import checks
from otgprel.benchmarks.field import ENVELOPES, FIELD, MESHED
from otgprel.benchmarks.hard import HARD, HELD_OUT
from otgprel.benchmarks.literature import CHALLENGE, PAPERS, SYSTEMS
from otgprel.benchmarks.post_processed import POST_PROCESSED
from otgprel.benchmarks.problem import BenchmarkProblem
from otgprel.benchmarks.twins import TWINS

_ALL = PAPERS | CHALLENGE | SYSTEMS | HARD | HELD_OUT | FIELD | TWINS | ENVELOPES | MESHED
_ALL |= POST_PROCESSED


def getProblemNames() -> list[str]:
    """The names of all the problems."""
    return list(_ALL)


def getProblem(name: str) -> BenchmarkProblem:
    """The problem of this name, with a new event each time.

    Examples
    --------
    >>> from otgprel.benchmarks import getProblem
    >>> getProblem("four-branch-6").getProbability()
    0.00445733
    """
    build, probability, source = _ALL[checks.one_of("the problem's name", name, list(_ALL))]
    return BenchmarkProblem(name, build(), probability, source)
