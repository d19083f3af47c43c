"""A coarse model beside the event's: its functions, its cost, and the log of its calls."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import openturns as ot

from otgprel import checks
from otgprel.coupling.internals import Portable
from otgprel.coupling.journal import Journal
from otgprel.coupling.log import CallLog
from otgprel.coupling.model import Model
from otgprel.coupling.provenance import check_model
from otgprel.events.problem import Problem


class CoarseModel:
    """Its journal is a file beside the fine model's, so that either model can change alone."""

    def __init__(self, problem: Problem, function: Any, relative_cost: Any) -> None:
        if not isinstance(function, ot.Function):
            raise TypeError(f"expected an ot.Function, not a {type(function).__name__}")
        shape = len(problem.input_names), len(problem.value_names)
        if (own := (function.getInputDimension(), function.getOutputDimension())) != shape:
            raise ValueError(
                f"the coarse model has {own[0]} inputs and {own[1]} outputs, "
                f"and the event's has {shape[0]} and {shape[1]}"
            )
        self.function, self.log, self._problem = function, CallLog(*shape), problem
        self.cost = checks.positive("the relative cost", relative_cost, below=1.0)
        self.functions = (
            [function] if shape[1] == 1 else [function.getMarginal(i) for i in range(shape[1])]
        )

    def copy(self) -> CoarseModel:
        other = CoarseModel(self._problem, self.function, self.cost)
        other.log = self.log.copy()
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return CoarseModel, (self._problem, Portable(self.function), self.cost), {"log": self.log}

    def attach(self, fine: Path, accept_change: bool) -> None:
        identity = Model(self.functions).identity()
        header = self._problem.identity() | {"parameters": identity["parameters"]}
        journal = Journal(f"{fine}.coarse", header)
        self.log.attach(journal, lambda log: check_model(log, identity, accept_change))
