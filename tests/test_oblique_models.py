"""Models that find a few oblique directions: ridges and hinges."""

import numpy as np
import pytest
from helpers import assert_right, event, solved
from scipy.special import ndtr

from otgprel import ActiveReliability
from otgprel.kriging.fitting import ModelChoice
from otgprel.kriging.hinges import with_one_more
from otgprel.kriging.models import flexible_families
from otgprel.kriging.oblique import HingeChoice, RidgeChoice
from otgprel.kriging.observations import Observations
from otgprel.kriging.ridges import pursued

SHAPES = {"ridges": lambda along: np.sin(2.0 * along), "hinges": lambda along: abs(along - 0.3)}


def drawn(shape, seed, size=60, dimension=6):
    rng = np.random.default_rng(seed)
    direction, slope = rng.normal(size=(2, dimension))
    direction /= np.linalg.norm(direction)
    points = rng.normal(size=(size + 300, dimension))
    values = SHAPES[shape](points @ direction) + 0.2 * points @ slope
    return direction, (points[:size], values[:size]), (points[size:], values[size:]), rng


def cosine(first, second):
    return abs(first @ second) / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize("seed", range(4))
def test_pursuit_finds_the_direction_of_a_wave(seed):
    direction, calls, _, rng = drawn("ridges", seed)
    assert cosine(pursued(*calls, rng)[0], direction) > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_the_plane_of_a_kink_is_found(seed):
    direction, calls, _, rng = drawn("hinges", seed)
    (plane,), misfit = with_one_more(*calls, np.empty((0, 7)), rng)
    assert cosine(plane[1:], direction) > 0.999 and misfit < 1e-4
    assert -plane[0] / (plane[1:] @ direction) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(("shape", "choice"), [("ridges", RidgeChoice), ("hinges", HingeChoice)])
def test_each_predicts_its_shape_better_than_a_plain_kriging_and_wins(shape, choice):
    _, calls, (points, values), _ = drawn(shape, 0)
    families = {family[0].terms: family[:1] for family in flexible_families(6, None)}
    choices, errors = (choice(families[shape]), ModelChoice(families[""])), []
    for each in choices:
        kriging = each.update(Observations.exact(*calls))
        errors.append(np.median(np.abs(kriging.margin(points, 0.0) - values)))
    assert errors[0] < 0.2 * errors[1] and choices[0].cost < choices[1].cost - 10.0


@pytest.mark.slow
def test_an_oblique_kink_in_eight_inputs_takes_few_calls():
    first, second = "(x1+x2+x3+x4+x5+x6+x7+x8)/sqrt(8)", "(x1-x2+x3-x4+x5-x6+x7-x8)/sqrt(8)"
    result = solved(ActiveReliability(event(f"4.5 - {first} - abs({second})", 8)), Seed=0)
    assert_right(result, 1.0 - ndtr(4.5 / 2.0**0.5) ** 2)
    assert result.getCallsNumber() < 70
