"""Noise of a fixed size, on an output that is modelled by its logarithm."""

from dataclasses import replace

import numpy as np
import pytest

from otgprel.kriging.fitting import ModelChoice, fit
from otgprel.kriging.models import flexible_families, with_uneven_noise
from otgprel.kriging.observations import Observations
from otgprel.kriging.warps import OutputWarp

NOISE = 0.02


def noisy_growth(seed, power):
    """The margin to a limit of 1, of an output with that noise there and decades below it."""
    rng = np.random.default_rng(seed)
    points = np.column_stack([rng.uniform(-2.5, 0.3, 80), rng.normal(size=80)])
    outputs = np.exp(points @ [1.0, 0.1])
    return points, 1.0 - outputs - NOISE * outputs**power * rng.uniform(-1, 1, 80) * 3**0.5


def of_logarithm():
    family = with_uneven_noise(flexible_families(2, None))[1]
    model = next(each for each in family if each.logarithmic)
    return replace(model, warp=OutputWarp(-1.0), kernel=replace(model.kernel, nugget=1e-3))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("power", [0, 1], ids=["fixed", "relative"])
def test_the_noise_on_the_limit_state_is_found(seed, power):
    points, margins = noisy_growth(seed, power)
    model = fit(of_logarithm(), points, margins)[0]
    process = model.condition(points, margins)
    assert model.additive == pytest.approx(1 - power, abs=0.25)
    assert (process.nugget * process.variance) ** 0.5 == pytest.approx(NOISE, rel=0.35)


def test_a_bound_that_says_nothing_leaves_the_noisy_calls_their_weights():
    points, margins = noisy_growth(0, 0)
    choice = ModelChoice([of_logarithm()])
    plain = choice.update(Observations.exact(points, margins))
    seen = Observations(
        np.vstack([points, [-2.0, 0.0]]), np.r_[margins, 0.1], np.r_[margins, np.inf]
    )
    on_limit = np.column_stack([np.zeros(5), np.linspace(-1, 1, 5)])
    mean, std = choice.censored(plain, seen).process.predict(on_limit)
    assert mean == pytest.approx(plain.predict(on_limit)[0], abs=0.1 * std.min())


def test_a_call_on_the_limit_state_keeps_its_own_value():
    points, margins = noisy_growth(0, 0)
    kriging = ModelChoice([of_logarithm()]).update(Observations.exact(points, margins))
    near = np.abs(margins) < 0.1
    assert near.sum() > 2
    assert kriging.margin(points[near], 0.0) == pytest.approx(margins[near])


@pytest.mark.parametrize("output", [1e-2, 1e-4])
def test_a_failed_call_near_the_pole_does_not_pass_for_noise(output):
    """The output fails below 1, and does so only in a thin valley that one call has met."""
    points = np.vstack([np.random.default_rng(0).normal(size=(30, 2)), [2.5, 2.5]])
    outputs = np.r_[np.exp(2.0 + 0.3 * points[:-1, 0]), output]
    model = replace(of_logarithm(), warp=OutputWarp(1.0), additive=1.0)
    beside_it = points[-1:] + 0.01
    assert model.condition(points, outputs - 1.0).predict(beside_it)[0] < 0.0
