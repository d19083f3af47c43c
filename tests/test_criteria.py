"""Each criterion against brute force: simulate the next observation, update, average."""

import numpy as np
import pytest
from helpers import surrogate
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri

from otgprel.criteria import indicators, lookahead, pointwise
from otgprel.criteria.candidates import Candidates, pointwise_batch
from otgprel.criteria.errors import Trajectories, posterior_variance
from otgprel.criteria.information import InformationGain, maximise_by_spsa
from otgprel.kriging.process import GaussianProcess
from otgprel.methods.limit_state import informative_batch, limit_state_sample
from otgprel.sampling.population import Population, classify

OUTCOMES = ndtri((np.arange(400) + 0.5) / 400)


def view_of(size, seed=0):
    return classify(surrogate(), Population(np.random.default_rng(seed).normal(size=(size, 2))))


def everyone(view):
    return Candidates(view, np.arange(len(view.members)))


def updated(view, points, values):
    old = view.surrogate.components[0].process
    new = np.vstack([old.points, points]), np.r_[old.values, values]
    return GaussianProcess(*new, old.kernel, old.trend, variance=old.variance)


def futures(view, index):
    """The predictions after each equally likely outcome of a call at one member."""
    for value in view.mean[index] + view.std[index] * OUTCOMES:
        yield updated(view, view.points([index]), [value]).predict(view.points())


def exact_draws(view, count=40_000):
    covariance = view.surrogate.covariance(view.points(), view.points())
    return np.random.default_rng(1).multivariate_normal(
        view.mean, covariance, count, method="eigh", check_valid="ignore"
    )


@given(st.floats(-3, 3), st.floats(0.1, 3), st.floats(0.3, 3))
def test_pointwise_criteria_equal_their_expectations(mean, std, width):
    values = mean + std * ndtri((np.arange(200_000) + 0.5) / 200_000)
    arguments = np.array([mean]), np.array([std])
    band = width * std
    assert pointwise.misclassification(*arguments)[0] == pytest.approx(
        min(np.mean(values > 0), np.mean(values < 0)), abs=1e-4
    )
    assert pointwise.expected_feasibility(*arguments, width)[0] == pytest.approx(
        np.maximum(band - np.abs(values), 0).mean(), abs=1e-4
    )
    assert pointwise.expected_improvement(*arguments)[0] == pytest.approx(
        np.maximum(-values, 0).mean(), abs=1e-4
    )
    assert pointwise.contour_improvement(*arguments, width)[0] == pytest.approx(
        np.maximum(band**2 - values**2, 0).mean(), abs=1e-3
    )


@given(st.floats(-4, 4), st.floats(-4, 4), st.floats(-0.999, 0.999))
def test_bivariate_cdf_equals_scipy(h, k, correlation):
    expected = stats.multivariate_normal.cdf(
        [h, k], cov=[[1, correlation], [correlation, 1]], abseps=1e-9
    )
    assert indicators.bivariate_normal_cdf(*np.array([[h], [k], [correlation]]))[
        0
    ] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("h, k", [(0.0, 0.0), (1.0, 1.0), (1.0, -1.0), (-0.3, 2.0), (0.0, -1.0)])
def test_bivariate_cdf_at_full_correlation(h, k):
    values = indicators.bivariate_normal_cdf(np.full(2, h), np.full(2, k), np.array([1.0, -1.0]))
    assert values == pytest.approx([ndtr(min(h, k)), max(ndtr(h) + ndtr(k) - 1, 0)], abs=1e-9)


def test_contributions_equal_simulated_covariances():
    view = view_of(30)
    some, simulated = everyone(view), np.cov((exact_draws(view) <= 0).T)
    assert indicators.indicator_covariance(some.score, some.correlation) == pytest.approx(
        simulated, abs=0.006
    )


def test_variances_of_the_probability_equal_exact_simulation():
    view, rng = view_of(900), np.random.default_rng(0)
    exact = (exact_draws(view, 10_000) <= 0) @ view.weights
    assert 0.9 < posterior_variance(view, rng) / exact.var() < 1.2
    trajectories = Trajectories(view, rng, most=300)
    draws = trajectories.probabilities(10_000)
    assert (draws.mean(), draws.std()) == pytest.approx((exact.mean(), exact.std()), rel=0.06)
    total = exact.var() + np.mean(exact * (1 - exact)) / 900
    assert trajectories.probabilities(10_000, bootstrap=True).var() == pytest.approx(
        total, rel=0.12
    )


def test_weighted_bootstrap_equals_resampling():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(300, 2)) + np.array([1.0, 0.0])
    view = classify(surrogate(20), Population(points, 0.5 - points[:, 0]))
    terms = np.zeros((4000, 300))
    terms[:, view.members] = (exact_draws(view, 4000) <= 0) * view.weights
    resampled = np.take_along_axis(terms, rng.integers(300, size=terms.shape), axis=1).sum(axis=1)
    assert Trajectories(view, rng).probabilities(8000, bootstrap=True).var() == pytest.approx(
        resampled.var(), rel=0.1
    )


def test_lookahead_criteria_equal_brute_force():
    view = view_of(40)
    some, weights = everyone(view), view.weights
    for index in np.argsort(-view.doubt)[:2]:
        means, stds = np.transpose(list(futures(view, index)), (1, 0, 2))
        doubt = ndtr(-np.abs(means) / stds)
        spread = doubt * (1 - doubt)
        brute = {
            "J1": (np.sqrt(doubt) @ weights) ** 2,
            "J2": (np.sqrt(spread) @ weights) ** 2,
            "J3": doubt @ weights,
            "J4": spread @ weights,
        }
        for name, values in brute.items():
            ours = lookahead.expected_uncertainty(name, some.score, weights, some.correlation, 60)
            assert ours[index] == pytest.approx(values.mean(), rel=0.03)
        window = stats.norm.pdf(view.mean, scale=np.hypot(0.1, view.std))
        targeted = lookahead.targeted_variance(some.mean, some.std, weights, some.correlation, 0.1)
        assert targeted[index] == pytest.approx(weights @ (window * stds[0] ** 2), rel=1e-4)
        reduction = indicators.variance_reduction(some.score, weights, some.correlation, order=200)
        assert reduction[index] == pytest.approx(np.var(ndtr(-means / stds) @ weights), rel=0.03)


def test_a_batch_conditions_on_its_pending_points():
    view = view_of(3000)
    some = everyone(view)
    batch = some.batch(lambda c: c.left * c.std, 4)
    _, std = updated(view, batch[:3], np.zeros(3)).predict(some.points)
    assert some.left == pytest.approx((std / some.std) ** 2, abs=1e-5)
    spread = pointwise_batch(view, lambda mean, std, _: pointwise.misclassification(mean, std), 4)
    ranked = view.points(np.argsort(-view.doubt)[:4])
    matrices = [view.surrogate.covariance(each, each) for each in (spread, ranked)]
    volume = [np.linalg.det(matrix) / np.diag(matrix).prod() for matrix in matrices]
    assert volume[0] > volume[1]


def test_information_gain_equals_the_divergence_of_the_posterior():
    view, rng = view_of(5000), np.random.default_rng(0)
    limit_points = limit_state_sample(view, rng)
    batch = limit_points[[3, 90]] + 0.2
    laws = []
    for point in limit_points:
        given_zero = updated(view, point[None, :], [0.0])
        laws.append(
            stats.multivariate_normal(
                given_zero.predict(batch)[0], given_zero.covariance(batch, batch)
            )
        )
    values = np.vstack([law.rvs(20, random_state=rng) for law in laws])
    posterior = np.array([law.pdf(values) for law in laws])
    posterior /= posterior.sum(axis=0)
    divergence = np.mean([stats.entropy(column, np.ones(len(laws))) for column in posterior.T])
    ours = np.mean(
        [InformationGain(view.surrogate, limit_points, 2, rng)(batch) for _ in range(20)]
    )
    assert ours == pytest.approx(divergence, rel=0.1)


def test_limit_state_batches_beat_random_ones():
    view, rng = view_of(3000), np.random.default_rng(0)

    def doubt_left(batch):
        mean, covariance = view.surrogate.predict(batch)[0], view.surrogate.covariance(batch, batch)
        outcomes = np.random.default_rng(1).multivariate_normal(mean, covariance, 15)
        predictions = [updated(view, batch, values).predict(view.points()) for values in outcomes]
        return np.mean([view.weights @ pointwise.misclassification(*each) for each in predictions])

    chosen = [doubt_left(informative_batch(view, 4, 30, rng)) for _ in range(3)]
    random = [doubt_left(rng.normal(size=(4, 2))) for _ in range(15)]
    assert np.mean(chosen) < 0.85 * np.mean(random)


def test_spsa_climbs():
    best = maximise_by_spsa(
        lambda x: -np.sum((x - 1) ** 2), np.zeros((2, 2)), 100, 0.3, np.random.default_rng(0)
    )
    assert np.abs(best - 1).max() < 0.35
