"""The kriging models that methods start from."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import SQUARED_EXPONENTIAL, ProductKernel, RadialKernel
from otgprel.kriging.priors import CAUTIOUS_PRIOR, NORMAL_PRIORS, LengthPrior
from otgprel.kriging.trends import PolynomialTrend
from otgprel.kriging.warps import AxisWarp, SquareWarp

Families = list[list[Hyperparameters]]

FEW_INPUTS = 3  # up to which a few calls cover all directions, and settle oblique axes
_MOST_INPUTS_WITH_CROSS_TERMS = 10  # whose number grows as the square of the dimension
MOST_INPUTS_WITH_PARTS = 15  # factors or pieces
_MOST_INPUTS_WITH_TERMS = 30


def starting_kernel(smoothness: float, dimension: int) -> RadialKernel:
    return RadialKernel(smoothness, np.full(dimension, CAUTIOUS_PRIOR.median * dimension**0.5))


def quadratic_model(smoothness: float, dimension: int) -> Hyperparameters:
    """With a quadratic trend that the data can switch off."""
    groups = 4 if dimension <= _MOST_INPUTS_WITH_CROSS_TERMS else 3
    trend = PolynomialTrend(groups, (math.exp(NORMAL_PRIORS["spreads"][0]),) * (groups - 1))
    return Hyperparameters(
        starting_kernel(smoothness, dimension), trend, ("lengths", "nugget", "spreads")
    )


def quadratic_families(dimension: int, axes: AxisWarp | None) -> Families:
    """A baseline model that assumes little, then two with a quadratic trend, which learn faster.

    All allow for noise. If some inputs are not normal, each has a variant on the physical `axes`.
    """
    baseline = Hyperparameters(starting_kernel(2.5, dimension), free=("lengths", "nugget"))
    quadratic = [
        quadratic_model(smoothness, dimension) for smoothness in (2.5, SQUARED_EXPONENTIAL)
    ]
    spaces = [None] if axes is None else [None, axes]
    return [[replace(model, axes=space) for space in spaces] for model in (baseline, *quadratic)]


def flexible_families(
    dimension: int, axes: AxisWarp | None, logarithms: AxisWarp | None = None
) -> Families:
    """The same, with a warped output and oblique axes for the last two.

    The last also tries the output's square, on the physical axes if there are any. More freedom
    needs more caution, so the prior on the lengths is narrower. Those with a swell, hinges, ridges
    and factors follow, unless the inputs are too many.
    """
    baseline, *quadratic = (
        [replace(model, length_prior=CAUTIOUS_PRIOR) for model in family]
        for family in quadratic_families(dimension, axes)
    )
    if 1 < dimension <= FEW_INPUTS:
        quadratic = [_freeing("shear", family) for family in quadratic]
    families = [baseline + _of_logarithm(baseline, logarithms)]
    families += [
        _freeing("bend", family) + _of_logarithm(family, logarithms) for family in quadratic
    ]
    (smoothest,) = _freeing("bend", quadratic[-1][-1:])
    families[-1] += [replace(smoothest, warp=SquareWarp(side)) for side in (-1.0, 1.0)]
    if dimension > _MOST_INPUTS_WITH_TERMS:
        return families
    families.append([_swelling(model) for model in _freeing("swell", families[1])])
    plain = quadratic_families(dimension, axes)[1]
    ridges = [replace(model, terms="ridges") for model in _freeing("ridge", plain)]
    hinges = [replace(model, terms="hinges", length_prior=CAUTIOUS_PRIOR) for model in plain]
    families.append(hinges + _of_logarithm(hinges, logarithms))
    families += [_freeing("bend", ridges) + _of_logarithm(ridges, logarithms)] * (dimension > 1)
    return families + [_product_family(dimension, axes)] * (1 < dimension <= MOST_INPUTS_WITH_PARTS)


def with_uneven_noise(families: Families) -> Families:
    """A solver's noise may be relative, or of a fixed size: then a warp makes it uneven."""

    def uneven(model: Hyperparameters) -> Hyperparameters:
        is_warped = model.logarithmic or "bend" in model.free
        return replace(model, free=(*model.free, "additive"), additive=0.5) if is_warped else model

    return [list(map(uneven, family)) for family in families]


def _product_family(dimension: int, axes: AxisWarp | None) -> list[Hyperparameters]:
    """For sums and products of functions of one input."""
    models = [
        Hyperparameters(
            ProductKernel(smoothness, np.ones(dimension), np.full(dimension, 0.1)),
            free=("lengths", "shares", "nugget"),
            axes=axes,
            length_prior=LengthPrior(1.0, 1.0, 1.0),
            terms="factors",
        )
        for smoothness in (1.5, SQUARED_EXPONENTIAL)
    ]
    return _freeing("bend", models) + _of_logarithm(models, axes)


def sloped_families(
    dimension: int, axes: AxisWarp | None, logarithms: AxisWarp | None = None
) -> Families:
    """The two quadratic models, for calls that give gradients."""
    _, *quadratic = quadratic_families(dimension, axes)
    aided = [[replace(model, aid="gradients") for model in family] for family in quadratic]
    return [family + _of_logarithm(family, logarithms) for family in aided]


def coarse_families(dimension: int) -> Families:
    """Models of the difference from a coarse model, whose output is one more input."""
    baseline, quadratic, _ = quadratic_families(dimension + 1, None)
    return [
        [replace(family[0], length_prior=CAUTIOUS_PRIOR, aid="coarse")]
        for family in (baseline, quadratic)
    ]


def _freeing(parameter: str, models: list[Hyperparameters]) -> list[Hyperparameters]:
    return [replace(model, free=(*model.free, parameter)) for model in models]


def _swelling(model: Hyperparameters) -> Hyperparameters:
    assert isinstance(model.kernel, RadialKernel)
    return replace(model, kernel=replace(model.kernel, swell=np.zeros(len(model.kernel.lengths))))


def _of_logarithm(models: list[Hyperparameters], axes: AxisWarp | None) -> list[Hyperparameters]:
    """With these `axes` for the standard ones: on logarithms, a product of powers is a plane."""
    physical = [model for model in models if model.axes is models[-1].axes]
    others = [replace(model, axes=axes) for model in physical if model.axes is not axes]
    return [replace(model, logarithmic=True) for model in others + physical]
