"""Checks of what users pass in. Each names the argument and the cause."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import openturns as ot

from otgprel.arrays import Array

MOST_DIMENSIONS = 200
MOST_OUTPUTS = 50_000
MOST_DESIGN_POINTS = 2000
MOST_CURVE_POINTS = 200
MOST_POPULATION_POINTS = 20_000_000
MOST_POPULATION_NUMBERS = 100_000_000  # points times dimension: 800 MB


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """An integer, which may be spelt 1e5."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not isinstance(value, Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    number = int(value) if isinstance(value, Integral) else round(float(value))
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    if number > most:
        raise ValueError(f"{name} is limited to {most}, and {value!r} was asked")
    return number


def positive(name: str, value: Any, below: float = math.inf, or_zero: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (0.0 < number < below or (or_zero and number == 0.0)):
        limit = "finite" if below == math.inf else f"below {below:g}"
        sign = "zero or positive" if or_zero else "positive"
        raise ValueError(f"{name} must be {sign} and {limit}, not {value!r}")
    return number


def limit(name: str, value: Any) -> float:
    """A positive number; or 0 or -1, with which OpenTURNS switches a criterion off."""
    is_off = isinstance(value, Real) and not isinstance(value, bool) and value in (0, -1)
    return float(value) if is_off else positive(f"{name}, unless 0 or -1 for none,", value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}: expected True or False, not {value!r}")
    return bool(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {value!r}")
    return value


def one_of(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def population_size(value: Any, dimension: int) -> int:
    most = min(MOST_POPULATION_POINTS, MOST_POPULATION_NUMBERS // dimension)
    return whole_number(f"populationSize, in dimension {dimension},", value, 100, most)


def table(name: str, sample: Any, columns: int, finite: bool = True) -> Array:
    """A sample as a new array with one row a point."""
    try:
        rows = np.array(sample, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an ot.Sample or a table of numbers") from error
    if rows.size == 0 or (rows.ndim == 1 and columns == 1):
        rows = rows.reshape(-1, columns)
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise ValueError(
            f"{name} must have one row a point and dimension {columns}, "
            f"but its shape is {rows.shape}"
        )
    if finite and not np.isfinite(rows).all():
        row = int(np.flatnonzero(~np.isfinite(rows).all(axis=1))[0])
        raise ValueError(f"{name} holds NaN or an infinity, in row {row}")
    return rows


def grid(name: str, values: Any) -> Array:
    """The values of a curve."""
    found = table(name, values, 1).ravel()
    if not 0 < len(found) <= MOST_CURVE_POINTS:
        raise ValueError(
            f"{name} must hold from 1 to {MOST_CURVE_POINTS} numbers, not {len(found)}"
        )
    return found


def same_size(inputs: Array, outputs: Array) -> None:
    if len(inputs) != len(outputs):
        raise ValueError(
            f"the samples differ in size: {len(inputs)} input points and {len(outputs)} outputs"
        )


def names(name: str, values: Any) -> list[str]:
    """Distinct names; a single one may be given without its list."""
    found = [values] if isinstance(values, str) else list(values)
    if not found or not all(isinstance(value, str) and value.strip() for value in found):
        raise ValueError(f"{name} must be a list of names, not {values!r}")
    if len(set(found)) < len(found):
        raise ValueError(f"{name} has the same name twice: {found}")
    return found


def distribution(law: Any, dimension: int) -> None:
    if not isinstance(law, ot.Distribution | ot.DistributionImplementation):
        raise TypeError(f"expected an ot.Distribution, not a {type(law).__name__}")
    if law.getDimension() != dimension:
        raise ValueError(
            f"the model has {dimension} inputs, "
            f"and the distribution has dimension {law.getDimension()}"
        )
