"""An output that is flat over most of the inputs, as a plastic strain is."""

import numpy as np
import pytest
from helpers import counted, event, process, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from otgprel import ActiveReliability
from otgprel.coupling.calls import Call
from otgprel.events.problem import Problem
from otgprel.kriging.fitting import Kriging, ModelChoice
from otgprel.kriging.likelihood import Hyperparameters
from otgprel.kriging.models import flexible_families, starting_kernel
from otgprel.kriging.observations import Observations
from otgprel.kriging.trends import LINEAR, QUADRATIC
from otgprel.learning.committee import Committee
from otgprel.learning.study import Rules, Study


def test_the_search_ends_at_the_first_value_and_goes_on_from_it():
    limit, received = counted(lambda x: min(7.0 - np.linalg.norm(x), 2.9), 4)
    solved(ActiveReliability(limit), MaximumCallsNumber=10)
    *design, found, following = np.array(received)
    assert np.linalg.norm(design, axis=1).max() < 4.1 < np.linalg.norm(found)
    assert np.linalg.norm(following - found) < 3.0


def test_calls_beside_a_failing_value_go_back_towards_the_limit_state():
    rules = Rules(flexible_families(2, None), 200, 0.03, None, True, "raise")
    study = Study(Problem(event("3 - x1")), rules, np.random.default_rng(0))
    for point in np.array([[0.0, 0.0], [-3.0, 1.0], [1.0, 3.0], [6.0, 0.0], [7.0, 4.0]]):
        study.add(point, Call(point, np.minimum(3.0 - point[:1], 0.5)))
    middle = next(study.start(5)).mean(axis=0)
    assert 4.5 < middle[0] < 5.5 and abs(middle[1]) < 0.3


@given(st.lists(st.tuples(st.floats(-3.0, 3.0), st.booleans()), min_size=1, max_size=6))
def test_the_cost_of_bounds_is_that_of_their_normal_tails(rows):
    ends, is_lower = map(np.array, zip(*rows, strict=True))
    kriging, points = Kriging(process()), 5.0 + np.arange(2.0 * len(rows)).reshape(-1, 2)
    seen = Observations(points, np.where(is_lower, ends, -np.inf), np.where(is_lower, np.inf, ends))
    law = norm(*kriging.predict(points))
    expected = -np.where(is_lower, law.logsf(ends), law.logcdf(ends)).sum()
    assert kriging.bounds_cost(seen) == pytest.approx(expected, rel=1e-4, abs=1e-9)


def test_bounds_overrule_a_trend_that_bends_back_under_the_plateau():
    x = np.r_[np.linspace(2.0, 4.0, 6), -3.0, -4.0]
    low = np.r_[1.0 - 0.2 * (x[:6] - 1.0) ** 2, 0.85, 0.85]
    seen = Observations(x[:, None], low, np.where(x > 0.0, low, np.inf))
    kernel = starting_kernel(2.5, 1)
    choice = ModelChoice([Hyperparameters(kernel, trend) for trend in (QUADRATIC, LINEAR)])
    plain = choice.update(seen[seen.measured])
    assert plain.process.trend is QUADRATIC
    assert choice.censored(plain, seen).process.trend is LINEAR


@pytest.mark.parametrize("ceiling, members", [(np.inf, 0), (1.0, 1)])
def test_the_sober_model_stays_in_the_committee_beside_a_plateau(ceiling, members):
    rules = Rules(flexible_families(2, None), 1, 0.03, None, False, "raise")
    study = Study(Problem(event("3 - x1")), rules, rng := np.random.default_rng(0))
    for point in rng.normal([3.0, 0.0], size=(30, 2)):
        study.add(point, Call(point, np.minimum(3.0 - point[:1] + 0.1 * point[1] ** 2, ceiling)))
    trends = [each.surrogate.components[0].process.trend for each in Committee(study).members()]
    assert sum(trend.groups == 1 for trend in trends) == members
