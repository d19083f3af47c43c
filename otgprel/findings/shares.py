"""Which outputs make the failure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otgprel.arrays import Array
from otgprel.findings.findings import Findings
from otgprel.kriging.systems import Node

_BLOCK = 200


@dataclass(frozen=True)
class Shares:
    """The probability that each output passes its limit, and that any up to each one does."""

    each: Array
    cumulative: Array


def has_shares(findings: Findings) -> bool:
    """An output can fail without the event only if there is an intersection."""

    def is_union(node: Node) -> bool:
        return isinstance(node, int) or (node[0] == "any" and all(map(is_union, node[1])))

    problem = findings.problem
    return is_union(problem.tree) and all(each.side > 0.0 for each in problem.components)


def output_shares(findings: Findings) -> Shares:
    """From the sample of the inputs given failure."""
    if not has_shares(findings):
        raise ValueError("the outputs' probabilities are those of an envelope or of a union")
    problem, points = findings.problem, findings.failure_points
    counts, firsts = np.zeros((2, len(problem.value_names)))
    has_scalars = not all(each.field for each in problem.components)
    for start in range(0, len(points), _BLOCK):
        block = points[start : start + _BLOCK]
        passed = np.zeros((len(block), len(counts)), bool)
        outputs = findings.predict_outputs(block) if has_scalars else None
        for index, each in enumerate(problem.components):
            if each.field:
                rows, margins = np.nonzero(findings.limit_margins(index, block) <= 0.0)
                passed[rows, each.columns.start + each.limits.owners[margins]] = True
            elif outputs is not None:
                passed[:, each.columns.start] = each.margin(outputs[:, index]) <= 0.0
        counts += passed.sum(axis=0)
        firsts += np.bincount(passed.argmax(axis=1), passed.any(axis=1), len(firsts))
    unit = findings.probability / max(len(points), 1)
    return Shares(unit * counts, unit * firsts.cumsum())
