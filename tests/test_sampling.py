"""Each sampler against exact probabilities, on a margin that is known."""

import numpy as np
import pytest
from helpers import Known, surrogate
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from otgprel.kriging.surrogate import Surrogate
from otgprel.methods.bayesian_subset import _Stage
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.designs import spread_design
from otgprel.sampling.mixture import GaussianMixture
from otgprel.sampling.multiple import GrowingMixture
from otgprel.sampling.nais import nais
from otgprel.sampling.particles import Metropolis, failure_particles, residual_resampling
from otgprel.sampling.population import Population, Screen, classify

CASES = {
    "index 7": (lambda u: 7 - u[0], 1e-9, 3, ndtr(-7)),
    "two sides": (lambda u: 4 - np.abs(u[0]), 1e-9, 2, 2 * ndtr(-4)),
    "unsure": (lambda u: 4 - u[0], 0.75, 2, ndtr(-4 / 1.25)),
    "frequent": (lambda u: -0.5 - u[0], 1e-9, 2, ndtr(0.5)),
}


@pytest.fixture(params=CASES)
def case(request):
    margin, std, dimension, probability = CASES[request.param]
    return Surrogate((Known(margin, std),)), dimension, probability, np.random.default_rng(0)


def assert_estimates(view, probability):
    deviation = view.sampling_variance(view.failure_chance) ** 0.5
    assert abs(view.expected - probability) < 4 * deviation < 0.15 * probability


def test_adaptive_sampler(case):
    known, dimension, probability, rng = case
    sampler = AdaptiveSampler(dimension, rng)
    sampler.follow(known)
    assert_estimates(classify(known, sampler.draw(50_000)), probability)


def test_nais(case):
    known, dimension, probability, rng = case
    density, _ = nais(known, dimension, 2500, rng)
    assert_estimates(classify(known, density.draw(50_000, rng)), probability)


def test_nais_stalls_on_a_flat_surrogate():
    _, drawn = nais(
        Surrogate((Known(lambda u: 1 + 0 * u[0], 0.1),)), 2, 500, np.random.default_rng(0)
    )
    assert len(drawn) <= 1000


def test_subset_simulation_on_a_surrogate(case):
    known, dimension, probability, rng = case
    assert 0.5 < failure_particles(known, dimension, 5000, rng)[1] / probability < 2


def test_bayesian_stages_are_unbiased_and_know_their_variance():
    known, rng = Surrogate((Known(lambda u: 3.5 - u[0], 0.3),)), np.random.default_rng(0)
    known.components[0].covariance = lambda a, b: np.zeros((len(a), len(b)))
    estimates = []
    for _ in range(60):
        stage, mover = (
            _Stage(rng.normal(size=(2000, 2)), np.zeros(2000), np.arange(2000), 0.0),
            Metropolis(rng),
        )
        while (step := stage.classify(known, 0.1))[0] > 0:
            stage = stage.next(step[1], 200, mover, rng)
        estimates.append(stage.estimate(step[1], rng))
    probabilities = [each.probability for each in estimates]
    assert np.mean(probabilities) == pytest.approx(ndtr(-3.5 / 1.09**0.5), rel=0.1)
    assert 0.5 < np.mean([each.sampling_variance for each in estimates]) / np.var(probabilities) < 2


def test_growing_mixture_keeps_its_density_by_increments():
    mixture = GrowingMixture(2, 100_000, np.random.default_rng(0))
    centres, counts = np.array([[0.0, 0.0], [7.0, 0.0], [-7.0, 0.0]]), [5000, 20_000, 30_000]
    for centre, count in zip(centres, counts, strict=True):
        mixture.add(centre, count)
    population = mixture.population
    density = sum(
        n * stats.multivariate_normal.pdf(population.points, c)
        for c, n in zip(centres, counts, strict=True)
    )
    expected = stats.multivariate_normal.logpdf(population.points, [0, 0]) - np.log(
        density / sum(counts)
    )
    assert population.log_weights == pytest.approx(expected, abs=1e-9)
    assert_estimates(
        classify(Surrogate((Known(lambda u: 7 - np.abs(u[0])),)), population), 2 * ndtr(-7)
    )


@given(st.integers(0, 1000))
def test_mixture_density_equals_scipy(seed):
    rng = np.random.default_rng(seed)
    mixture = GaussianMixture(
        3 * rng.normal(size=(3, 2)), rng.uniform(0.3, 2, (3, 2)), rng.dirichlet(np.ones(3))
    )
    drawn = mixture.draw(20, rng)
    parts = stats.norm.pdf(drawn.points[:, None], mixture.centres, mixture.scales).prod(axis=2)
    expected = stats.norm.logpdf(drawn.points).sum(axis=1) - np.log(parts @ mixture.shares)
    assert drawn.log_weights == pytest.approx(expected, abs=1e-8)


@given(st.lists(st.floats(0.001, 10), min_size=1, max_size=20), st.integers(1, 100))
def test_residual_resampling_keeps_the_whole_parts(weights, count):
    copies = np.bincount(
        residual_resampling(np.array(weights), count, np.random.default_rng(0)),
        minlength=len(weights),
    )
    assert copies.sum() == count
    assert np.all(copies >= np.floor(count * np.array(weights) / sum(weights) - 1e-9))


@given(st.integers(1, 30), st.integers(2, 40))
def test_designs_have_distinct_points_around_the_origin(dimension, count):
    design = spread_design(np.empty((0, dimension)), count, 4.0, np.random.default_rng(count))
    assert len(np.unique(design, axis=0)) == count
    assert not design[0].any()
    assert np.linalg.norm(design, axis=1).max() <= max(4, dimension**0.5) + 1e-9


def test_a_screen_says_when_it_has_skipped_points():
    population, screen = Population(np.random.default_rng(0).normal(size=(5000, 2))), Screen()
    screen.classify(surrogate(30), population)
    later = surrogate(30)
    assert not screen.classify(later, population).complete
    full = screen.classify(later, population, full=True)
    assert full.complete
    assert np.array_equal(full.mean, classify(later, population).mean)


def test_a_screen_keeps_the_doubt_of_skipped_renewed_and_added_points():
    first, more = map(Population, np.random.default_rng(0).normal(size=(2, 5000, 2)))
    screen = Screen(growth=2.0)
    screen.classify(surrogate(20), first)
    view = screen.classify(surrogate(21), first.joined(more))
    assert not view.complete
    assert view.members.max() >= len(first)
    assert np.allclose(view.doubt, ndtr(-np.abs(view.mean / view.std)), rtol=0.0, atol=1e-15)
