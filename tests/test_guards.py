"""Small formulas and guards, each against an independent value."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, bounds, counted, process, solved, surrogate

import otgprel
from otgprel.criteria.errors import plug_in_estimate
from otgprel.findings.diagnosis import predictivity
from otgprel.findings.findings import interval
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.warps import OutputWarp
from otgprel.responses.crashes import flukes
from otgprel.sampling.population import Population, classify


@pytest.fixture(scope="module")
def result():
    return solved(otgprel.ActiveReliability(counted()[0]), Seed=0)


def test_an_unexamined_region_widens_each_end_by_its_own_part(result):
    low, high = bounds(result)
    widened = replace(result._findings, unexamined=(1e-3, 2e-3)).interval()
    assert widened == pytest.approx((low - 1e-3, high + 2e-3))


def test_the_confidence_length_follows_the_level(result):
    for level in (0.5, 0.99):
        assert result.getConfidenceLength(level) == pytest.approx(np.ptp(bounds(result, level)))


def test_a_large_error_gives_the_log_normal_interval():
    law = ot.LogNormalMuSigma(1e-3, 8e-4).getDistribution()
    low, median, high = np.ravel(law.computeQuantile([0.025, 0.5, 0.975]))
    assert interval(1e-3, 8e-4**2) == pytest.approx((1e-3 * low / median, 1e-3 * high / median))


def test_the_plug_in_error_is_the_mean_square_over_trajectories():
    rng, model = np.random.default_rng(0), surrogate(size=12, seed=2)
    points = rng.standard_normal((240, 2))
    view = classify(model, Population(points))
    paths = rng.multivariate_normal(
        model.predict(points)[0], model.covariance(points, points), 20_000, check_valid="ignore"
    )
    errors = (paths <= 0).mean(axis=1) - view.plug_in
    assert errors.mean() ** 2 > 0.1 * errors.var()  # or the gap would not be tested
    assert plug_in_estimate(view, rng).surrogate_variance == pytest.approx(
        np.mean(errors**2), rel=0.06
    )


def test_the_predictivity_is_that_of_refits_without_each_call():
    whole = process()
    errors = []
    for left_out in np.eye(len(whole.values), dtype=bool):
        rest = GaussianProcess(
            whole.points[~left_out], whole.values[~left_out], whole.kernel, whole.trend
        )
        errors.append(rest.predict(whole.points[left_out])[0] - whole.values[left_out])
    assert predictivity(Kriging(whole)) == pytest.approx(
        1 - np.mean(np.square(errors)) / whole.values.var()
    )


@pytest.mark.parametrize("bend", [-0.3, 0.7])
def test_the_warps_jacobian_is_its_slope(bend):
    warp, values = OutputWarp(bend), np.array([-1.0, 0.2, 2.5])
    slopes = (warp(values + 1e-6) - warp(values - 1e-6)) / 2e-6
    assert warp.log_jacobian(values) == pytest.approx(np.log(slopes).sum(), abs=1e-6)


def test_crashes_in_a_row_are_no_flukes_although_a_neighbour_succeeded():
    points = np.array([[0.0], [0.1], [0.4], [0.5], [0.6], [0.7], [0.8], [3.0], [3.1]])
    crashed = np.array([False, *[True] * 7, False])
    assert np.flatnonzero(flukes(points, crashed)).tolist() == [7]
    few = [0, 1, 2, 7, 8]  # two may be chance
    assert np.flatnonzero(flukes(points[few], crashed[few])).tolist() == [1, 3]


def test_a_told_point_that_is_only_near_an_asked_one_does_not_answer_it():
    algo = METHODS["variance"](counted()[0])
    asked = np.array(algo.ask())
    algo.tell(asked + 0.05, [[2.0]])
    assert np.array_equal(algo.ask(), asked)


def test_a_journal_cut_while_in_use_is_refused(tmp_path):
    algo, path = METHODS["variance"](counted()[0]), tmp_path / "journal"
    solved(algo, Journal=path, MaximumCallsNumber=3)
    path.write_bytes(cut := path.read_bytes()[:-80])
    with pytest.raises(otgprel.JournalError, match="cut while in use"):
        solved(algo, MaximumCallsNumber=4)
    assert path.read_bytes() == cut
