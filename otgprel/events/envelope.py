"""The event that any of a model's many outputs passes its limit, and the worst of many outputs."""

from __future__ import annotations

import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import Array, Indices
from otgprel.coupling.internals import dissect, is_composite

WORST = "max", "min", "abs"
_EXCESS = "excess"
_living: weakref.WeakValueDictionary[int, EnvelopeEvent] = weakref.WeakValueDictionary()


class EnvelopeEvent(ot.ThresholdEvent):
    r"""Failure where any output of a model is at or beyond a limit.

    Give it everything that the solver computes, such as each member's stress or each time step,
    in place of the maximum. Each output is smooth where their maximum is not, so a study takes far
    fewer calls. It is also an ordinary event, which :class:`openturns.SubsetSampling` can check,
    and which can be a member of a union or an intersection.

    Parameters
    ----------
    model : :class:`openturns.Function` or :class:`openturns.PointToFieldFunction`
        With at most 50000 outputs. Those of a field are its values, vertex after vertex.
    distribution : :class:`openturns.Distribution` or :class:`openturns.RandomVector`
        The inputs. Envelopes of equal distributions have the same inputs. To combine one with a
        threshold event, give the random vector of that event's inputs, or use :meth:`join`.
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
        function, places = as_function(model)
        inputs, count = as_inputs(distribution, function), function.getOutputDimension()
        limits = Limits(
            _limit("lower", lower, count, -np.inf), _limit("upper", upper, count, np.inf), places
        )
        if not len(limits.owners):
            raise ValueError("no output has a limit: give `lower` or `upper`")
        if len(crossed := np.flatnonzero(limits.lower >= limits.upper)):
            raise ValueError(f"the lower limit of output {crossed[0]} is not under its upper one")
        self._field = Field(function, limits, source=model.getId())
        super().__init__(self._field.of(inputs), ot.GreaterOrEqual(), 0.0)
        self._arguments, self._function = (model, distribution, lower, upper), function
        if not isinstance(distribution, ot.RandomVector | ot.RandomVectorImplementation):
            _living[id(self)] = self

    def join(self, other: ot.RandomVector) -> ot.UnionEvent:
        """The union with another event, whose inputs have the same distribution."""
        return ot.UnionEvent([self._on_inputs_of(other), other])

    def intersect(self, other: ot.RandomVector) -> ot.IntersectionEvent:
        """The intersection with another event, whose inputs have the same distribution."""
        return ot.IntersectionEvent([self._on_inputs_of(other), other])

    def _on_inputs_of(self, other: ot.RandomVector) -> ot.ThresholdEvent:
        if not _are_equal(*(each.getAntecedent().getDistribution() for each in (self, other))):
            raise ValueError("the inputs of the two events have different distributions")
        return ot.ThresholdEvent(self._field.of(other.getAntecedent()), ot.GreaterOrEqual(), 0.0)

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
        return np.min(margins / self.units, axis=-1)

    @cached_property
    def _finite(self) -> Indices:
        return np.flatnonzero(np.isfinite(np.r_[self.lower, self.upper]))


@dataclass(frozen=True, eq=False)
class Field:
    """A function's many outputs as one: their largest excess over `limits`, or else the `worst`.

    It is the Python object of an OpenTURNS function, where `field_of` finds it again. Fields of
    one `source` have the same outputs.
    """

    function: ot.Function
    limits: Limits | None = None
    worst: str = ""
    places: Array | None = None
    source: int = 0

    def __call__(self, sample: Any) -> Array:
        return self.reduced(np.array(sample))[:, None]

    def __deepcopy__(self, memo: Any) -> Field:
        return self

    @property
    def outward(self) -> float:
        """The sign of the output's change as some value nears its limit."""
        return -1.0 if self.worst == "min" else 1.0

    def reduced(self, values: Array) -> Array:
        if self.limits is not None:
            return -self.limits.least(self.limits.margins(values))
        outward = np.abs(values) if self.worst == "abs" else self.outward * values
        return self.outward * outward.max(axis=-1)

    def limits_at(self, threshold: float) -> Limits:
        """Those that some value reaches where the output reaches this threshold."""
        if self.limits is not None:
            return self.limits
        ends = {"max": (-np.inf, threshold), "min": (threshold, np.inf)}
        lower, upper = ends.get(self.worst, (-threshold, threshold))
        count = self.function.getOutputDimension()
        return Limits(np.full(count, lower), np.full(count, upper), self.places)

    def of(self, inputs: ot.RandomVector) -> ot.RandomVector:
        outer = ot.PythonFunction(self.function.getOutputDimension(), 1, func_sample=self)
        outer.setOutputDescription([self.worst or _EXCESS])
        return ot.CompositeRandomVector(ot.ComposedFunction(outer, self.function), inputs)


def field_of(event: ot.RandomVector) -> Field | None:
    """Of a threshold event. Within a union, OpenTURNS keeps no Python class but this object's."""
    function = event.getFunction()
    if function.getOutputDescription()[0] not in (*WORST, _EXCESS) or not is_composite(function):
        return None
    saved = dissect(function).saved()
    if saved is None or saved.kind != "ComposedEvaluation":
        return None
    if (outer := saved.member("leftFunction_")).kind != "PythonEvaluation":
        return None
    field = vars(dissect(outer.loaded(ot.Evaluation)).parts[0]).get("_exec_sample")
    is_at_limits = event.getThreshold() == 0.0
    return field if isinstance(field, Field) and (field.worst or is_at_limits) else None


def worst_of(output: Any, worst: str) -> ot.RandomVector:
    """Of a composite random vector, of a model and its inputs, or of an envelope's model."""
    worst = checks.one_of("worst", worst, WORST)
    if isinstance(output, EnvelopeEvent):
        output = output._arguments[0], output.getAntecedent()
    model, inputs = (
        output if isinstance(output, tuple) else (output.getFunction(), output.getAntecedent())
    )
    function, places = as_function(model)
    inputs = as_inputs(inputs, function)
    if function.getOutputDimension() == 1 and worst != "abs":
        return ot.CompositeRandomVector(function, inputs)
    return Field(function, None, worst, places).of(inputs)


def as_inputs(inputs: Any, function: ot.Function) -> ot.RandomVector:
    """OpenTURNS combines events only if their inputs are one and the same random vector."""
    if isinstance(inputs, ot.RandomVector | ot.RandomVectorImplementation):
        return ot.RandomVector(inputs)
    checks.distribution(inputs, function.getInputDimension())
    law, names = ot.Distribution(inputs), list(inputs.getDescription())
    for other in list(_living.values()):
        theirs = other.getAntecedent().getDistribution()
        if (
            list(theirs.getDescription()) == names
            and _are_equal(theirs, law)
            and repr(theirs) == repr(law)
        ):
            return other.getAntecedent()
    return ot.RandomVector(law)


def _are_equal(first: ot.Distribution, second: ot.Distribution) -> bool:
    """OpenTURNS cannot tell laws apart that are written in Python, so their quantiles are asked."""
    if first.getDimension() != second.getDimension() or str(first) != str(second):
        return False
    marks = [
        [
            law.getMarginal(index).computeQuantile([0.01, 0.4, 0.9])
            for index in range(law.getDimension())
        ]
        for law in (first, second)
    ]
    return first.getParameter() == second.getParameter() and marks[0] == marks[1]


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


def as_function(model: Any) -> tuple[ot.Function, Array | None]:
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
