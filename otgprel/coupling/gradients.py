"""A model's own gradients: whether it has them, and those that a user tells."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.coupling.internals import dissect


def has_gradient(function: ot.Function) -> bool:
    saved = dissect(function, whole=True).saved()
    kinds = saved.gradient_kinds() if saved else {repr(function.getGradient())}
    return not any("FiniteDifferenceGradient" in kind or "NoGradient" in kind for kind in kinds)


def check_gradient(function: ot.Function) -> None:
    if not has_gradient(function):
        raise ValueError(
            "the model has no gradient of its own. OpenTURNS would take finite differences, which "
            f"hide {function.getInputDimension()} or more runs of the solver in each call. Give it "
            "one, with `gradient=` of ot.PythonFunction or of otgprel.ExternalCode"
        )


def told_gradients(gradients: Any, count: int, inputs: int, outputs: int) -> list[Array | None]:
    """One matrix a point, with a row an output; None where there is no finite entry."""
    if gradients is None:
        return [None] * count
    try:
        tables = [None if each is None else np.array(each, dtype=float) for each in gradients]
    except (TypeError, ValueError) as error:
        raise TypeError("gradients must hold one matrix or row of numbers a point") from error
    if len(tables) != count:
        raise ValueError(f"there are {count} points and {len(tables)} gradients")
    shapes = [(inputs, outputs)] + [(inputs,)] * (outputs == 1)
    for index, table in enumerate(tables):
        if table is not None and table.shape not in shapes:
            raise ValueError(
                f"gradient {index} has shape {table.shape}, and must have one row an input and one "
                f"column an output: {shapes[0]}"
            )
    return [None if table is None else usable(table.reshape(inputs, outputs).T) for table in tables]


def usable(gradient: Array) -> Array | None:
    """An output whose derivatives are not all finite has none."""
    finite = np.isfinite(gradient).all(axis=1, keepdims=True)
    return np.where(finite, gradient, np.nan) if finite.any() else None
