"""An output that is mild among the usual inputs, and bends sharply near its limit."""

import numpy as np
import openturns as ot
import pytest
from helpers import Known, assert_right, counted, event, solved
from scipy.optimize import brentq
from scipy.stats import norm

from otgprel import ActiveReliability
from otgprel.criteria.choice import most_informative
from otgprel.events.problem import Problem
from otgprel.kriging.fitting import Kriging, ModelChoice
from otgprel.kriging.hinges import HingedTrend
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.models import flexible_families
from otgprel.kriging.observations import Observations
from otgprel.kriging.piece_finder import PieceFinder
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.trends import CONSTANT, LINEAR
from otgprel.questions.gauge import Gauge
from otgprel.questions.probability import Question
from otgprel.questions.progress import Progress
from otgprel.responses.committee import Committee, Member
from otgprel.responses.design import Design
from otgprel.responses.responses import Responses
from otgprel.sampling.population import Population, classify


def test_the_deviance_of_all_calls_but_one_lacks_that_ones_surprise():
    rng, kernel = np.random.default_rng(0), RadialKernel(2.5, np.full(2, 2.0), 1e-4)
    points, values, noise = rng.normal(size=(12, 2)), rng.normal(size=12), rng.random(12)
    process = GaussianProcess(points, values, kernel, LINEAR, variance=0.7, noise=noise)
    lacking = [process.deviance() - process.deviance_of(kept) for kept in ~np.eye(12, dtype=bool)]
    errors, deviations = process.leave_one_out()
    assert lacking == pytest.approx(-norm.logpdf(errors, 0.0, deviations) + norm.logpdf(0.0))


@pytest.mark.parametrize("share", [0.05, 0.5])
def test_the_depth_is_the_rise_that_takes_a_share_of_the_failure_away(share):
    points = np.random.default_rng(0).normal(3.0, 1.0, (200_000, 1))
    population = Population(points, norm.logpdf(points[:, 0]) - norm.logpdf(points[:, 0], 3.0))
    view = classify(Surrogate((Known(lambda x: 3.0 - x[0]),)), population)
    assert norm.sf(3.0 + view.depth(share)) / norm.sf(3.0) == pytest.approx(1.0 - share, abs=0.01)


def lead_of_pieces(elastic_slope):
    """In log-evidence, if the margin is the least of a plane and of a rough piece."""
    rng = np.random.default_rng(0)
    points = np.vstack([1.3 * rng.normal(size=(40, 2)), rng.normal([3.1, 0.0], 0.6, (20, 2))])
    first, second = points.T
    plastic = 0.8 * (3.4 - first) - 0.05 * np.abs(np.sin(3.0 * first + 2.0 * second))
    seen = Observations.exact(points, np.minimum(1.0 - elastic_slope * second, plastic))
    choice = ModelChoice(flexible_families(2, None)[1][:1])
    smooth = choice.update(seen)
    return choice.cost - PieceFinder(None, rng).update(smooth, seen, choice.cost)[1]


def test_an_exact_regime_counts_in_full_only_if_it_can_fail():
    assert lead_of_pieces(0.3) > 100.0 and lead_of_pieces(0.05) < 20.0


def next_call(near_limit):
    """Failure is past 3, and the usual inputs are safe by some four deviations."""
    points = np.array([[-4.0], [-1.5], [1.5], [2.0], *np.c_[near_limit], [4.0], [6.0]])
    values = np.minimum(3.0 - points[:, 0], 1.0)
    kernel, rng = RadialKernel(2.5, np.full(1, 1.5)), np.random.default_rng(0)
    model = Kriging(GaussianProcess(points, values, kernel, CONSTANT, variance=0.26**2))
    problem = Problem(event("3.0 - x1", 1))
    responses = Responses(problem, Design(problem.sight, 1), flexible_families(1, None), "raise")
    gauge = Gauge(Committee(responses, rng), 1, Progress(responses.design, 0.005, 0.0), rng)
    gauge.assess([Member(1.0, Surrogate((model,)))])
    return gauge.choose(1, most_informative).item()


def test_remote_doubts_get_calls_only_once_the_limit_state_is_known():
    assert next_call([]) > 2.5
    assert abs(next_call([2.8, 2.9, 3.0, 3.1])) < 1.0


@pytest.mark.parametrize(("outlier", "is_kept"), [(-5.0, False), (1.0, True), (6.0, True)])
def test_one_call_beyond_a_hinge_does_not_make_its_plane_the_limit_state(outlier, is_kept):
    points = np.vstack([np.random.default_rng(0).uniform(-2.0, 2.0, (30, 2)), [0.0, 4.0]])
    values = np.r_[2.0 - 0.3 * np.abs(points[:-1, 0]), outlier]
    trend = HingedTrend(2, (1e6,), np.array([[0.0, 1.0, 0.0], [-2.5, 0.0, 1.0]]))
    model = Hyperparameters(RadialKernel(2.5, np.full(2, 3.0), 1e-6), trend, terms="hinges")
    assert isinstance(model.posterior(points, values).trend, HingedTrend) == is_kept


def test_no_study_ends_without_a_call_on_its_limit_state(monkeypatch):
    """Here the usual choice goes among the usual inputs, as remote doubts can make it."""
    monkeypatch.setattr(Question, "choose", lambda self, count, _: self.rng.random((count, 2)))
    design = [[0.0, 0.0], [3.3, 0.1], [-3.0, 1.0], [0.5, 3.0], [1.0, -3.0], [-2.0, -2.5]]
    algo = ActiveReliability(event("3 - x1"))
    result = solved(algo, InitialDesign=design, SearchEffort=0.0)
    assert result.hasConverged()
    assert np.abs(result.getOutputSample()).min() < 0.2


@pytest.mark.slow
def test_a_limit_just_past_the_last_of_three_knees():
    def solver(x):
        strength = np.exp(0.08 * x[1])
        load = np.exp(0.13 * x[0]) / strength
        strain = load + np.maximum(load - [1.35, 1.6, 1.8], 0.0) @ [1.0, 2.0, 25.0]
        return 3.0 - strain * strength * np.exp(0.05 * x[2])

    sample = np.array(ot.LowDiscrepancyExperiment(ot.SobolSequence(), ot.Normal(2), 512).generate())
    firsts = [
        brentq(lambda first, rest=rest: solver([first, *rest]), -9.0, 19.0) for rest in sample
    ]
    results = [solved(ActiveReliability(counted(solver, 3)[0]), Seed=seed) for seed in range(3)]
    for result in results:
        assert_right(result, norm.sf(firsts).mean())
    assert np.median([result.getCallsNumber() for result in results]) < 65
