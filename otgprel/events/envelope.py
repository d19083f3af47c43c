"""The event that any of a model's many outputs passes its limit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, Indices
from otgprel.coupling.internals import dissect


class EnvelopeEvent(ot.ThresholdEvent):
    r"""Failure where any output of a model is at or beyond a limit.

    Give it everything that the solver computes, such as each member's stress or each time step,
    in place of the maximum. Each output is smooth where their maximum is not, so a study takes far
    fewer calls. It is also an ordinary event, which :class:`openturns.SubsetSampling` can check.

    Parameters
    ----------
    model : :class:`openturns.Function` or :class:`openturns.PointToFieldFunction`
        With at most 50000 outputs. Those of a field are its values, vertex after vertex.
    distribution : :class:`openturns.Distribution`
        The inputs.
    lower, upper : float or sequence of float, optional
        One limit for all the outputs, or one an output. An infinite one is no limit.

    Examples
    --------
    >>> import openturns as ot
    >>> import otgprel
    >>> stresses = ot.SymbolicFunction(["a", "b"], ["a", "b", "0.6*a + 0.8*b"])
    >>> event = otgprel.EnvelopeEvent(stresses, ot.Normal(2), upper=[3.0, 4.0, 3.0])
    >>> algo = otgprel.ActiveReliability(event)
    >>> algo.run()
    >>> round(algo.getResult().getOutputProbabilities()[0], 3)
    0.001
    """

    def __init__(
        self, model: Any, distribution: ot.Distribution, lower: Any = None, upper: Any = None
    ) -> None:
        function, places = _as_function(model)
        checks.distribution(distribution, function.getInputDimension())
        count = function.getOutputDimension()
        limits = Limits(
            _limit("lower", lower, count, -np.inf), _limit("upper", upper, count, np.inf), places
        )
        if not len(limits.owners):
            raise ValueError("no output has a limit: give `lower` or `upper`")
        if len(crossed := np.flatnonzero(limits.lower >= limits.upper)):
            raise ValueError(f"the lower limit of output {crossed[0]} is not under its upper one")
        excess = ot.PythonFunction(count, 1, func_sample=_Excess(limits))
        excess.setOutputDescription(["excess"])
        output = ot.CompositeRandomVector(
            ot.ComposedFunction(excess, function), ot.RandomVector(distribution)
        )
        super().__init__(output, ot.GreaterOrEqual(), 0.0)
        self._arguments = model, distribution, lower, upper
        self._function, self._limits = function, limits

    def __reduce__(self) -> tuple[Any, ...]:
        return EnvelopeEvent, self._arguments

    def __deepcopy__(self, memo: Any) -> EnvelopeEvent:
        return EnvelopeEvent(*self._arguments)


@dataclass(frozen=True)
class Limits:
    """One margin a finite limit. `places` are the outputs' times, if they lie on a line's mesh."""

    lower: Array
    upper: Array
    places: Array | None = None

    @cached_property
    def owners(self) -> Indices:
        """The output of each margin."""
        return self._finite % len(self.lower)

    @cached_property
    def signs(self) -> Array:
        return np.where(self._finite < len(self.lower), 1.0, -1.0)

    @cached_property
    def levels(self) -> Array:
        return np.r_[self.lower, self.upper][self._finite]

    @cached_property
    def units(self) -> Array:
        """What makes the margins comparable before any is known: the size of each limit."""
        return np.where(self.levels == 0.0, 1.0, np.abs(self.levels))

    def margins(self, outputs: Array) -> Array:
        return self.signs * (outputs[..., self.owners] - self.levels)

    def least(self, margins: Array) -> Array:
        return np.min(margins / self.units, axis=-1, keepdims=True)

    @cached_property
    def _finite(self) -> Indices:
        return np.flatnonzero(np.isfinite(np.r_[self.lower, self.upper]))


@dataclass(frozen=True)
class _Excess:
    limits: Limits

    def __call__(self, sample: Any) -> Array:
        return -self.limits.least(self.limits.margins(np.array(sample)))

    def __deepcopy__(self, memo: Any) -> _Excess:
        return self


class _Flattened:
    """A field function's values as one row."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __call__(self, point: Any) -> Array:
        return np.ravel(self._model(point))

    def __deepcopy__(self, memo: Any) -> _Flattened:
        return self

    def __getstate__(self) -> Any:
        return dissect(self._model)  # OpenTURNS's own pickle would lose a Python function's globals

    def __setstate__(self, state: Any) -> None:
        self._model = state.reassembled()


def _as_function(model: Any) -> tuple[ot.Function, Array | None]:
    if isinstance(model, ot.Function):
        _check_count(model.getOutputDimension())
        return model, None
    if not isinstance(model, ot.PointToFieldFunction | ot.PointToFieldFunctionImplementation):
        raise TypeError(
            f"expected an ot.Function or an ot.PointToFieldFunction, not a {type(model).__name__}"
        )
    model = ot.PointToFieldFunction(model)
    vertices, names = np.array(model.getOutputMesh().getVertices()), model.getOutputDescription()
    count = _check_count(len(vertices) * len(names))
    function = ot.PythonFunction(model.getInputDimension(), count, _Flattened(model))
    function.setInputDescription(model.getInputDescription())
    function.setOutputDescription(
        [f"{name}[{at}]" for at in range(len(vertices)) for name in names]
    )
    return function, np.repeat(vertices[:, 0], len(names)) if vertices.shape[1] == 1 else None


def _check_count(count: int) -> int:
    return checks.whole_number("the model's number of outputs", count, most=checks.MOST_OUTPUTS)


def _limit(name: str, value: Any, count: int, none: float) -> Array:
    try:
        limit = np.array(none if value is None else value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a number, or one number an output, not {value!r}"
        ) from None
    if len(limit) not in (1, count):
        raise ValueError(f"{name} has {len(limit)} limits, and the model has {count} outputs")
    if np.isnan(limit).any() or np.any(limit == -none):
        raise ValueError(f"{name} holds NaN, or an infinity that every output passes")
    return np.resize(limit, count)
