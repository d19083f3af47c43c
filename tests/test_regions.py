"""Studies in which the values fail in one place, and a code or crashes in another."""

import numpy as np
import openturns as ot
import pytest
from helpers import Known, assert_right, counted, event, solved
from scipy.special import ndtr
from scipy.stats import ncx2

from otgprel import ActiveReliability
from otgprel.events.problem import Problem
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.models import flexible_families
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import without
from otgprel.plans.safeguards import unconfirmed_mode, unconfirmed_outlier
from otgprel.plans.study import Rules, Study
from otgprel.plans.value_search import ValueSearch
from otgprel.responses.design import Design
from otgprel.responses.reading import read
from otgprel.responses.responses import Responses
from otgprel.sampling.population import Population, classify

RING = np.array([[r * np.cos(a), r * np.sin(a)] for a, r in enumerate(np.linspace(1.0, 4.0, 14))])


class KnownRegion(Known, Classifier):
    pass


def study_of(solver, calls, effort=1.0):
    problem, families = Problem(event("1 - x1")), flexible_families(2, None)[:3]
    responses = Responses(problem, Design(problem.sight, 1), families, "failure")
    rules = Rules(families, 1, 0.03, None, False, "failure", effort=effort)
    for point in np.array(calls, float):
        responses.design.add(point, np.array([solver(point)]))
    return Study(responses, rules, np.random.default_rng(0))


def owed(second, calls):
    """Beside values that fail where the first input is above one."""
    study = study_of(lambda x: 1.0 - x[0], calls)
    surrogate = Surrogate((Known(lambda x: 1.0 - x[0], 0.001), second), ("any", (0, 1)))
    population = Population(study.rng.normal(size=(20_000, 2)))
    return unconfirmed_mode(study, classify(surrogate, population))


@pytest.mark.parametrize(("second", "is_owed"), [(Known, False), (KnownRegion, True)])
def test_a_code_or_a_crash_does_not_confirm_the_values_that_it_hides(second, is_owed):
    """The last call fails by both components. Only if both have values does it show the first."""
    points = owed(second(lambda x: 0.8 - x[1], 0.001), [[0.0, 0.0], [1.1, 0.9]])
    assert points == pytest.approx(np.array([[1.05, 0.0]] * is_owed).reshape(-1, 2), abs=0.3)


def test_values_that_fail_only_within_a_region_are_owed_no_call():
    assert not len(owed(KnownRegion(lambda x: 0.7 - x[0], 0.05), [[0.0, 0.0], [0.9, 0.1]]))


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_plateau_stays_a_bound_beside_a_code(side):
    def solver(x):
        return side * (999.0 if x[1] > 1.0 else min(1.0 - side * x[0], 2.0))

    calls = np.random.default_rng(0).normal(0.0, 1.5, (40, 2))
    (responses := study_of(solver, calls).responses).fit()
    ((_, region),), is_coded = responses.fits[0].regions, calls[:, 1] > 1.0
    assert np.array_equal(side * region.predict(calls)[0] > 0.0, is_coded)
    on_plateau = responses.fits[0].seen[~is_coded & (side * calls[:, 0] < -1.0)]
    assert on_plateau.values * responses.scales == pytest.approx(2.0 * side, rel=1e-6)


def test_a_lone_deep_failure_is_tried_again_if_its_border_passes_just_beside_it():
    def owed_after(neighbours):
        calls = [*RING / 2.0, [0.0, 3.0], *([0.0, 2.99 - 0.003 * at] for at in range(neighbours))]
        study = study_of(lambda x: -99.0 if x[1] >= 3.0 else 3 - x[0], calls)
        return unconfirmed_outlier(study.responses, study.rng)

    assert [len(owed_after(count)) for count in range(4)] == [1, 1, 1, 0]


def test_only_the_members_of_a_union_are_spared():
    tree = "any", (("all", (("any", (0, 2)), 3)), 1, 4)
    assert without(tree, [2, 3, 4]) == ("any", (("all", (("any", (0,)), 3)), 1))


def searched(margin, effort=1.0):
    """The values that the search gets, until it ends. The solver crashes at the top."""

    def solver(x):
        return np.nan if x[1] > 2.5 else margin(x)

    study, values = study_of(solver, [[0.0, 0.0], [0.0, 3.5], *RING], effort), []
    search = ValueSearch(study)
    while len(points := search.points(1)) and len(values) < 80:
        values.append(solver(points[0]))
        study.design.add(points[0], np.array(values[-1:]))
    return values


def test_the_search_for_a_failing_value_climbs_a_peak_that_crashes_would_hide():
    values = searched(lambda x: 0.9 - 1.0 / (1.0 + np.sum((x - [-1.0, -0.9]) ** 2) / 0.5))
    assert np.nanmin(values) < 0.02


@pytest.mark.parametrize("effort", [0.0, 0.5, 1.0])
def test_the_search_for_a_failing_value_ends_as_its_effort_says(effort):
    assert len(searched(lambda x: 30.0 + np.sin(x[0]) + 0.1 * x[1], effort)) == 12 * effort


def test_no_value_is_searched_for_once_one_has_failed():
    assert not searched(lambda x: 2.0 - x[0])


@pytest.mark.parametrize(("crash", "has_border"), [([5.0, 1.0], False), ([2.3, 1.0], True)])
def test_a_crash_needs_a_border_if_a_call_has_succeeded_deeper(crash, has_border):
    study = study_of(lambda x: np.nan if list(x) == crash else 2.0 - x[0], [*RING, crash])
    assert (len(study.fit().components) == 2) == has_border


@pytest.mark.parametrize(("rarest", "has_border"), [(-1.0, False), (-3.5, True)])
def test_on_a_curve_a_crash_needs_no_border_beyond_the_rarest_threshold(rarest, has_border):
    study = study_of(lambda x: np.nan if x[0] == 5.0 else 2.0 - x[0], [*RING, [5.0, 1.0]])
    study.responses.focus(np.array([rarest, 0.0]))
    assert (len(study.fit().components) == 2) == has_border


@pytest.mark.parametrize(("count", "has_border"), [(3, False), (5, True)])
def test_crashes_that_crowd_get_a_border_or_their_place_would_be_called_again(count, has_border):
    crashes = [[5.0, 1.0 + 0.01 * index] for index in range(count)]
    study = study_of(lambda x: np.nan if x[0] == 5.0 else 2.0 - x[0], [*RING, *crashes])
    assert (len(study.fit().components) == 2) == has_border


@pytest.mark.parametrize(
    ("repeats", "is_code"),
    [
        ([-50.0] * 3, True),
        ([-50.0] * 2, True),
        ([0.4321987] * 2, False),
        ([-1.234567, -2.7654321] * 2, False),
    ],
)
def test_a_failed_value_that_alone_repeats_is_no_value_though_others_pass_it(repeats, is_code):
    rng = np.random.default_rng(0)
    margins = np.r_[repeats, -90.123456, rng.normal(1.0, 3.0, 10)]
    reading = read(rng.normal(size=(len(margins), 3)), margins, 0.0, False)
    assert (~reading.measured[: len(repeats)]).tolist() == [is_code] * len(repeats)
    assert reading.measured[len(repeats) + 1 :].all()


@pytest.mark.slow
@pytest.mark.parametrize("fault", [np.nan, -50.0])
def test_a_peak_is_counted_beside_a_region(fault):
    centre = np.array([-1.2, 0.6, 0.5])

    def solver(x):
        return fault if x[0] > 2.3 else 0.8 - 1.0 / (1.0 + np.sum((x - centre) ** 2))

    algo = ActiveReliability(counted(solver, 3)[0])
    result = solved(algo, FailedCallPolicy="failure", Seed=0, MaximumCallsNumber=150)
    assert_right(result, ndtr(-2.3) + ncx2.cdf(0.25, 3, centre @ centre))


@pytest.mark.slow
def test_a_code_that_true_values_pass_is_a_region():
    algo = ActiveReliability(event("if(x2 > 2.5, -3, 15 - exp(x1))"))
    algo.setInitialDesign(ot.Sample([[4.0, 0.0], [0.0, 3.5]]))
    result = solved(algo, Seed=0, MaximumCallsNumber=100)
    assert_right(result, 1.0 - ndtr(2.5) * ndtr(np.log(15.0)))
    assert "same failed value" in " ".join(result.getWarnings())
