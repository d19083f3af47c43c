"""The models that a study can run, each with the log of its runs."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array
from otgprel.coupling.internals import Portable
from otgprel.coupling.model import Model
from otgprel.events.envelope import as_function
from otgprel.events.post_processed import chains_in
from otgprel.events.problem import Problem
from otgprel.findings.findings import Findings
from otgprel.plans.study import COARSE, FINE
from otgprel.runs.calls import Call, checked_call
from otgprel.runs.journal import Journal, Record
from otgprel.runs.log import CallLog
from otgprel.runs.provenance import check_model

STALE = (
    "{} calls gave only the one output into which the event folds its parts, for other thresholds "
    "or for unknown ones, and are set aside. If the event is as it was, use "
    "setJournal(path, acceptChangedModel=True). An ot.IntersectionEvent, ot.UnionEvent or "
    "ot.DomainEvent of the parts keeps its calls at any thresholds."
)


class Source:
    """The event's own model. It takes the `inputs` of these numbers, and gives these `outputs`.

    Its log holds what `tell` is given: the event's own outputs, with their `parts` if seen.
    """

    name = FINE

    def __init__(self, problem: Problem) -> None:
        self.problem, self.parts = problem, problem.parts()
        self.inputs, self.outputs = problem.solver.inputs, problem.solver.output_names
        self.log = CallLog(len(self.inputs), len(self.outputs))
        self.folding, self.trusts_folding = self.parts.folding if self.parts else "", False

    @property
    def input_names(self) -> list[str]:
        return [self.problem.solver.input_names[place] for place in self._places]

    @property
    def _places(self) -> list[int]:
        """Those of its inputs among the solver's."""
        return list(map(self.problem.solver.inputs.tolist().index, self.inputs.tolist()))

    def label(self, point: Array) -> str:
        pairs = zip(self.input_names, point.tolist(), strict=True)
        return "(" + ", ".join(f"{name} = {value!r}" for name, value in pairs) + ")"

    def copy(self) -> Source:
        other = object.__new__(type(self))
        vars(other).update(vars(self), log=self.log.copy())
        return other

    def functions(self, problem: Problem) -> list[ot.Function]:
        return problem.solver.functions

    def identity(self) -> Record:
        """The formulas of a folded event hold its thresholds, which may change."""
        own = Model(self.functions(self.problem)).identity()
        of_parts = Model(self.functions(self.parts)).identity() if self.parts else own
        return own | {"formulas": of_parts["formulas"]}

    def attach(self, path: Any, accepts_model: bool, accepts_laws: bool) -> None:
        journal = Journal(self._path(path), self._header(), accepts_laws)
        self.log.attach(journal, lambda log: check_model(log, self.identity(), accepts_model))
        self.trusts_folding = accepts_model

    def fits(self, inputs: Any, outputs: Any) -> bool:
        """Whether these tables have the shapes of its own."""
        try:
            checks.table("", inputs, len(self.inputs))
            self.outputs_in("", outputs)
        except (TypeError, ValueError):
            return False
        return True

    def inputs_in(self, sample: Any, name: str = "inputSample") -> Array:
        """A table of all the inputs will do for a source that takes fewer."""
        whole = len(self.problem.input_names)
        if _width(sample) == whole > len(self.inputs):
            return checks.table(name, sample, whole)[:, self.inputs]
        return checks.table(name, sample, len(self.inputs))

    def outputs_in(self, name: str, sample: Any) -> Array:
        """An output that several of the event's components use may be given once."""
        width, given = len(self.outputs), _width(sample)
        is_short = self.outputs is self.problem.solver.output_names and 0 < given < width
        if is_short and (columns := self.problem.columns_in([""] * given)) is not None:
            return checks.table(name, sample, given, finite=False)[:, columns]
        return checks.table(name, sample, width, finite=False)

    def logged(self, call: Call, problem: Problem) -> Call:
        """Of a call of that problem's functions."""
        values = call.infinite if call.outputs is None else call.outputs
        if problem.folds and self.parts and values is not None:
            own = checked_call(call.point, problem.own_values(values[None])[0], call.gradient)
            call = replace(own, parts=call.outputs, seconds=call.seconds)
        return replace(call, folding=self.folding)

    def is_stale(self, call: Call) -> bool:
        """Whether it has only an output that was folded otherwise than the event is."""
        if call.outputs is None or self._has_parts(call):
            return False
        is_vouched = self.trusts_folding and not call.folding
        return call.parts is not None or not (is_vouched or call.folding == self.folding)

    def lacks_parts(self, call: Call) -> bool:
        return call.outputs is not None and not (self._has_parts(call) or self.is_stale(call))

    def seen(self, call: Call, problem: Problem) -> Call:
        """With the values of that problem, and their gradients."""
        if call.outputs is None or not self._has_parts(call):
            return call
        assert self.parts is not None and call.parts is not None
        if problem.folds:
            return replace(call, outputs=call.parts)
        return replace(call, outputs=self.parts.own_values(call.parts[None])[0], gradient=None)

    def calls_of(self, findings: Findings) -> list[Call]:
        """Those of an earlier study, on any event of the same model."""
        theirs, names = findings.problem, findings.problem.solver.output_names
        points = checks.table("the result's inputs", findings.run_inputs, len(self.inputs))
        outputs = findings.values[:, -len(names) :]
        blind = None if theirs.folds else theirs.parts()
        are_parts = self.parts and not blind and self.parts.columns_in(names) is not None
        problem = self.parts if self.parts and are_parts else self.problem
        if (columns := problem.columns_in(names)) is None:
            raise ValueError(f"the result has the outputs {names[:9]}, not {self.outputs[:9]}")
        calls = [
            self.logged(each, problem) for each in map(checked_call, points, outputs[:, columns])
        ]
        if not problem.folds:
            calls = [replace(each, folding=blind.folding if blind else "") for each in calls]
        return calls + [Call(point, None, "it failed") for point in findings.failed_run_inputs]

    def _has_parts(self, call: Call) -> bool:
        return bool(
            self.parts and call.parts is not None and len(call.parts) == len(self.parts.value_names)
        )

    def _path(self, path: Any) -> Any:
        return path

    def _header(self) -> Record:
        return self.problem.identity()


class CoarseSource(Source):
    """Its journal is a file beside the fine model's, so that either model can change alone."""

    name = COARSE

    def __init__(self, problem: Problem, function: Any, relative_cost: Any) -> None:
        self.model, function, fine = function, as_function(function)[0], problem.solver
        if problem.is_post_processed and len(chains := chains_in(function)) == 1 and chains[0]:
            function = chains[0].solver
        super().__init__(problem)
        ours, theirs = fine.input_names, list(function.getInputDescription())
        for known in (list(fine.functions[0].getInputDescription()), ours):
            if len(set(known)) == len(known) and len(set(theirs) & set(known)) == len(theirs):
                self.inputs = fine.inputs[[known.index(name) for name in theirs]]
        if theirs == list(fine.functions[0].getInputDescription()):  # as the fine model has them
            self.inputs = fine.inputs
        names = list(function.getOutputDescription())
        self._own = problem.columns_in(names)
        self._of_parts = self.parts.columns_in(names) if self.parts else None
        if len(theirs) != len(self.inputs) or (self._own is None and self._of_parts is None):
            raise ValueError(
                f"the coarse model has {len(theirs)} inputs and {len(names)} outputs, and the "
                f"event's has {len(ours)} and {len(self.outputs)}. To take some of the inputs "
                f"only, it must have their names: it has {theirs}, and they are {ours}"
            )
        self.outputs = self.outputs if len(names) == len(self.outputs) else names
        self.function, self.log = function, CallLog(len(theirs), len(names))
        self.cost = checks.positive("the relative cost", relative_cost, below=1.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return CoarseSource, (self.problem, Portable(self.function), self.cost), {"log": self.log}

    @property
    def gives_parts(self) -> bool:
        return self._of_parts is not None

    def functions(self, problem: Problem) -> list[ot.Function]:
        """Journals note a model of threshold events output by output."""
        count, fine = len(self.outputs), self.problem.solver
        is_split = 1 < count == len(fine.functions) == len(fine.output_names)
        return list(map(self.function.getMarginal, range(count))) if is_split else [self.function]

    def logged(self, call: Call, problem: Problem) -> Call:
        return call

    def is_stale(self, call: Call) -> bool:
        return False

    def seen(self, call: Call, problem: Problem) -> Call:
        if call.outputs is None:
            return call
        if self.parts is None or self._of_parts is None:
            return replace(call, outputs=call.outputs[self._own])
        return super().seen(replace(call, parts=call.outputs[self._of_parts]), problem)

    def _path(self, path: Any) -> Any:
        return f"{Path(path).resolve()}.coarse"

    def _header(self) -> Record:
        landmarks = np.array(self.problem.identity()["landmarks"])[:, self._places].tolist()
        own = {"inputs": self.input_names, "outputs": self.outputs, "landmarks": landmarks}
        return own | {"parameters": self.identity()["parameters"]}


def whole_points(source: Source, points: Array) -> Array:
    """With the inputs that the source does not take at their medians."""
    space = source.problem.space
    is_all = len(source.inputs) == len(space.names)
    whole = np.tile(np.zeros(len(space.names)) if is_all else space.medians, (len(points), 1))
    whole[:, source.inputs] = np.reshape(points, (len(points), len(source.inputs)))
    return whole


def _width(table: Any) -> int:
    """Its columns; zero if it is no table."""
    try:
        return int(np.shape(table)[1])
    except (IndexError, TypeError, ValueError):
        return 0
