"""A model that is an expensive solver followed by a cheap formula."""

from __future__ import annotations

import pickle
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array
from otgprel.coupling import sharing
from otgprel.coupling.internals import Portable, dissect, missing_function
from otgprel.coupling.plain import PlainlyCopied
from otgprel.events.envelope import as_function


class PostProcessedModel(PlainlyCopied):
    """An expensive solver, then a cheap formula of its outputs and of further inputs.

    A study of any event on this function learns the solver alone, over the inputs that the solver
    sees, and passes what it has learnt through the formula. A call is then a run of the solver:
    the journal, `ask`, `tell` and the samples of a result have the solver's inputs and outputs.

    Parameters
    ----------
    inputNames : sequence of str
        All the inputs, in the order of their distribution.
    solver : :class:`openturns.Function` or :class:`ExternalCode`
        Its input names are some of `inputNames`.
    formula : :class:`openturns.Function`
        Its input names are outputs of the solver, and any of `inputNames`. It is evaluated
        millions of times, so it should be symbolic, or a Python function with `func_sample`.

    Examples
    --------
    >>> import openturns as ot
    >>> import otgprel
    >>> solver = ot.SymbolicFunction(["load", "area"], ["load / area"])
    >>> solver.setOutputDescription(["stress"])
    >>> check = ot.SymbolicFunction(["stress", "strength"], ["stress / strength"])
    >>> model = otgprel.PostProcessedModel(["load", "area", "strength"], solver, check)
    >>> model([6.0, 2.0, 4.0])[0]
    0.75
    """

    def __init__(self, inputNames: Sequence[str], solver: Any, formula: ot.Function) -> None:
        if not isinstance(formula, ot.Function):
            raise TypeError(f"the formula must be an ot.Function, not a {type(formula).__name__}")
        names, function = checks.names("inputNames", inputNames), as_function(solver)[0]
        _check_names(list(names), function, formula)
        chain = Chain(list(names), ot.Function(function), ot.Function(formula), solver.getId())
        super().__init__(_Evaluation(chain))


def _check_names(names: list[str], solver: ot.Function, formula: ot.Function) -> None:
    taken, given = list(solver.getInputDescription()), list(solver.getOutputDescription())
    used = list(formula.getInputDescription())
    lists = {"solver's inputs": taken, "solver's outputs": given, "formula's inputs": used}
    for title, each in lists.items():
        if doubled := [name for name, count in Counter(each).items() if count > 1]:
            raise ValueError(f"the {title} have the names {doubled} more than once")
    if both := [name for name in given if name in names]:
        raise ValueError(f"{both} are both inputs and outputs of the solver: rename either")
    if missing := [name for name in taken if name not in names]:
        raise ValueError(f"the solver's inputs {missing} are not among the inputs {names}")
    known = {*names, *given}
    if missing := [name for name in used if name not in known]:
        raise ValueError(
            f"the formula's inputs {missing} are neither among the inputs {names} nor among the "
            f"solver's outputs {given}. Name those with setOutputDescription"
        )
    if set(given).isdisjoint(used):
        raise ValueError(f"the formula's inputs {used} hold none of the solver's outputs {given}")


@dataclass
class StandIn:
    """Outputs to take in place of the solver's, and what the models have made of them.

    With a list for what is `asked`, each model only notes its points, and gives marks of its own.
    """

    outputs: Array
    asked: list[tuple[Chain, Array, Array]] | None = None


_stand_in: ContextVar[StandIn | None] = ContextVar("stand_in", default=None)


_living: weakref.WeakSet[Chain] = weakref.WeakSet()


@contextmanager
def standing_in(stand_in: StandIn) -> Iterator[None]:
    """No solver runs in here, however OpenTURNS has wrapped the models."""
    token = _stand_in.set(stand_in)
    try:
        yield
    finally:
        _stand_in.reset(token)


class Chain:
    """The two functions and their wiring. Chains of one `source` have the same solver."""

    def __init__(
        self, names: list[str], solver: ot.Function, formula: ot.Function, source: int
    ) -> None:
        self.names, self.solver, self.formula, self.source = names, solver, formula, source
        _living.add(self)
        places = {name: at for at, name in enumerate([*names, *solver.getOutputDescription()])}
        self.taken = np.array([places[name] for name in solver.getInputDescription()])
        self._used = np.array([places[name] for name in formula.getInputDescription()])
        self.used_outputs = self._used[self._used >= len(names)] - len(names)

    def __call__(self, points: Array) -> Array:
        if (stand_in := _stand_in.get()) is None:
            return self.at(points)(np.array(self.solver(_sample(points[:, self.taken]))))
        if stand_in.asked is None:
            return self.at(points)(stand_in.outputs)
        shape = len(points), self.formula.getOutputDimension()
        marks = 1.0 + np.random.default_rng(1 + len(stand_in.asked)).random(shape)
        stand_in.asked.append((self, points, marks))
        return marks

    def at(self, points: Array) -> Callable[[Array], Array]:
        """From the solver's outputs at these points to the formula's."""
        table = points.take(np.minimum(self._used, len(self.names) - 1), axis=1)

        def formula(outputs: Array) -> Array:
            table[:, self._used >= len(self.names)] = outputs[:, self.used_outputs]
            (shown := table.view()).flags.writeable = False
            return np.asarray(self._evaluate(shown), dtype=float).reshape(len(table), -1).copy()

        return formula

    @cached_property
    def _evaluate(self) -> Callable[[Array], Any]:
        """A vectorised Python function is called past OpenTURNS, which copies five times over."""
        inside, evaluation = dissect(self.formula), self.formula.getEvaluation()
        is_bare = (saved := inside.saved()) and saved.kind == "PythonEvaluation"
        if is_bare and sharing.is_vectorised(inside.parts[0]):
            return lambda table: inside.parts[0]._exec_sample(table)
        evaluation.setCheckOutput(False)  # a study names the point of a NaN, and OpenTURNS does not
        return lambda table: evaluation(_sample(table))

    def gradient(self, point: Array) -> Array:
        """By the chain rule, so that finite differences run the solver along its inputs only."""
        taken, count = point[self.taken].tolist(), len(point)
        whole = np.r_[point, self.solver(taken)]
        slopes = np.zeros((len(whole), self.formula.getOutputDimension()))
        slopes[self._used] = self.formula.gradient(whole[self._used].tolist())
        slopes[self.taken] += np.array(self.solver.gradient(taken)) @ slopes[count:]
        return slopes[:count]

    def __deepcopy__(self, memo: Any) -> Chain:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored_chain, (
            self.names,
            *map(_packed, (self.solver, self.formula)),
            self.source,
        )


def _sample(table: Array) -> ot.Sample:
    return ot.Sample(np.ascontiguousarray(table))


def _packed(function: ot.Function) -> tuple[bytes, list[str], list[str]]:
    """Each function apart: a result's formula must open where its solver's code does not."""
    try:
        content = cloudpickle.dumps(Portable(function))
    except Exception:  # a Python model may hold anything
        content = b""
    return content, list(function.getInputDescription()), list(function.getOutputDescription())


# Stored results name this function and the next class: their names and module must stay.
def _restored_chain(names: list[str], solver: Any, formula: Any, source: int) -> Chain:
    def unpacked(content: bytes, inputs: list[str], outputs: list[str]) -> ot.Function:
        try:
            return pickle.loads(content)
        except Exception:
            return missing_function(inputs, outputs)

    return Chain(names, unpacked(*solver), unpacked(*formula), source)


class _Evaluation(ot.OpenTURNSPythonFunction):
    def __init__(self, chain: Chain) -> None:
        super().__init__(len(chain.names), chain.formula.getOutputDimension())
        self.setInputDescription(chain.names)
        self.setOutputDescription(list(chain.formula.getOutputDescription()))
        self.chain = chain

    def _exec(self, point: Sequence[float]) -> Array:
        return self._exec_sample([list(point)])[0]

    def _exec_sample(self, sample: Any) -> Array:
        return self.chain(np.array(sample, dtype=float))

    def _gradient(self, point: Sequence[float]) -> list[list[float]]:
        return list(self.chain.gradient(np.array(point, dtype=float)).tolist())


def chains_in(function: ot.Function) -> list[Chain | None]:
    """One entry a Python object of the function: None for any that is no post-processed model."""
    parts = dissect(function).parts if _living else []  # a look inside takes a file
    return [part.chain if isinstance(part, _Evaluation) else None for part in parts]
