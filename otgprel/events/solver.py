"""What a call runs: the event's own functions, or the solver behind their formula."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy.special import ndtr

from otgprel.arrays import Array
from otgprel.coupling import sharing
from otgprel.coupling.internals import dissect, is_ctrl_c
from otgprel.events.inputs import InputSpace
from otgprel.events.post_processed import Chain, StandIn, chains_in, standing_in

_PROBES = 3
_TANGLED = (
    "The event mixes a PostProcessedModel with other Python functions, solvers or changes of its "
    "inputs, so all is learnt as one black box. Put what is cheap into the formula."
)
_POINT_BY_POINT = (
    "The formula is evaluated point by point, some million times, which may take minutes. Make it "
    "an ot.SymbolicFunction, or give the ot.PythonFunction a func_sample."
)


class FormulaError(ValueError):
    """The cheap formula has no value somewhere."""


class Solver:
    """It takes the event's `inputs` of these numbers. Here its outputs are the event's values."""

    def __init__(
        self,
        functions: list[ot.Function],
        input_names: list[str],
        output_names: list[str],
        warnings: Sequence[str] = (),
    ) -> None:
        self.functions, self.input_names, self.output_names = functions, input_names, output_names
        self.inputs, self.width = np.arange(len(input_names)), len(output_names)
        self.warnings, self.hints = list(warnings), list[str]()

    def values(self, physical: Array, outputs: Array) -> Array:
        """The `width` values of runs at these points of all the inputs. The outputs come last."""
        return outputs

    def check(self, physical: Array, values: Array) -> None:
        """Raise if a run has outputs that make no values."""

    def landmarks(self, space: InputSpace, scores: Array) -> Array:
        """Points that tell the laws of its inputs from others."""
        return space.to_physical(np.outer(scores, np.ones(space.dimension)))


class _Link(NamedTuple):
    """One of the event's functions. It may be just some `columns` of a post-processed model."""

    function: ot.Function
    chain: Chain
    columns: list[int] | None
    taken: tuple[int, ...]


class PostProcessedSolver(Solver):
    """The event's functions are cheap once its outputs stand in for it. They need those `used`."""

    def __init__(self, links: list[_Link], chains: list[Chain], of_event: Solver) -> None:
        function, self._of_event, self._links = chains[0].solver, of_event, links
        names = function.getInputDescription(), function.getOutputDescription()
        super().__init__([function], *map(list, names))
        self.inputs, self.width = np.array(links[0].taken), of_event.width + self.width
        self.used = np.unique(np.concatenate([each.used_outputs for each in chains]))
        parts = [part for each in chains for part in dissect(each.formula).parts]
        if any(isinstance(p, sharing.Part) and not sharing.is_vectorised(p) for p in parts):
            self.hints = [_POINT_BY_POINT]

    def values(self, physical: Array, outputs: Array) -> Array:
        values, ran = np.full((len(outputs), self.width), np.nan), ~np.isnan(outputs).any(axis=1)
        if ran.any():
            values[ran] = np.hstack([self.formula(physical[ran])(outputs[ran]), outputs[ran]])
        return values

    def check(self, physical: Array, values: Array) -> None:
        outputs = values[:, self._of_event.width :]
        for row in np.flatnonzero(np.isnan(values).any(axis=1) & ~np.isnan(outputs).any(axis=1)):
            raise self.blame(physical[row], outputs[row])

    def landmarks(self, space: InputSpace, scores: Array) -> Array:
        laws = (space.marginals[index] for index in self.inputs)
        return np.hstack([np.array(law.computeQuantile(ndtr(scores))) for law in laws])

    def formula(self, physical: Array) -> Callable[[Array], Array]:
        """From the outputs at these points to the event's values; NaN where the formula raises."""
        evaluate = self._unguarded(physical)

        def values(outputs: Array) -> Array:
            try:
                return evaluate(outputs)
            except Exception as error:
                if is_ctrl_c(error):
                    raise KeyboardInterrupt from None
            if len(physical) <= 1:
                return np.full((len(physical), self._of_event.width), np.nan)
            halves = zip(np.array_split(physical, 2), np.array_split(outputs, 2), strict=True)
            return np.vstack([self.formula(points)(own) for points, own in halves])

        return values

    def _unguarded(self, physical: Array) -> Callable[[Array], Array]:
        direct = {each.chain for each in self._links if each.columns is not None}
        formulas = {chain: chain.at(physical) for chain in direct}

        def evaluate(outputs: Array) -> Array:
            with standing_in(StandIn(outputs)), np.errstate(all="ignore"):
                tables = {chain: formula(outputs) for chain, formula in formulas.items()}
                return np.hstack(
                    [
                        np.array(each.function(ot.Sample(np.ascontiguousarray(physical))))
                        if each.columns is None
                        else tables[each.chain].take(each.columns, axis=1)
                        for each in self._links
                    ]
                )

        return evaluate

    def blame(self, physical: Array, outputs: Array) -> FormulaError:
        """For one point at which the formula has no value."""
        fault = "gives NaN"
        try:
            self._unguarded(physical[None])(outputs[None])
        except Exception as error:
            fault = f"raises ({(str(error).strip() or repr(error)).splitlines()[-1]})"
        pairs = (
            *((self.output_names[index], outputs[index]) for index in self.used),
            *zip(self._of_event.input_names, physical.tolist(), strict=True),
        )
        point = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
        return FormulaError(
            f"the formula, and not the solver, {fault} at ({point}). Give it a value there, on the "
            "failing side if that is the meaning. The solver's runs are all kept"
        )


def solver_behind(of_event: Solver) -> Solver:
    """The one solver of the post-processed models that make the event, or else the event's own."""
    found = [chain for function in of_event.functions for chain in chains_in(function)]
    if not (chains := list({id(each): each for each in found if each}.values())):
        return of_event
    if all(found) and len({each.source for each in chains}) == 1:
        with suppress(LookupError):
            links = list(map(_link, of_event.functions))
            if len({each.taken for each in links}) == 1:
                return PostProcessedSolver(links, chains, of_event)
    return Solver(of_event.functions, of_event.input_names, of_event.output_names, [_TANGLED])


def _link(function: ot.Function) -> _Link:
    """How a function wraps its models, told from the numbers that go through. No solver runs."""
    points = 1.0 + np.random.default_rng(0).random((_PROBES, function.getInputDimension()))
    stand_in, given = StandIn(points, []), np.empty((0, 1))
    with standing_in(stand_in), suppress(RuntimeError, TypeError, ValueError):
        given = np.array(function(ot.Sample(points)))  # what follows a model may refuse its marks
    asked = stand_in.asked or []
    chain, seen, marks = asked[0]
    taken = {tuple(_places(own[:, each.taken], points)) for each, own, _ in asked}
    if len(taken) > 1:
        raise LookupError
    with suppress(LookupError):
        if len(asked) == 1 and np.array_equal(seen, points):
            return _Link(function, chain, _places(given, marks), *taken)
    return _Link(function, chain, None, *taken)


def _places(columns: Array, table: Array) -> list[int]:
    places = {column.tobytes(): place for place, column in enumerate(table.T)}
    return [places[column.tobytes()] for column in columns.T]
