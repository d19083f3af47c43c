"""Margins that are smooth in pieces: the searches for them, and a switch between two."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from otgprel.kriging.annealing import least_of, sides_of_jump
from otgprel.kriging.classifier import RegionFinder
from otgprel.kriging.fitting import Kriging, ModelChoice
from otgprel.kriging.kernels import RadialKernel
from otgprel.kriging.models import flexible_families
from otgprel.kriging.observations import Observations
from otgprel.kriging.partition import Allotment
from otgprel.kriging.piece_finder import PieceFinder
from otgprel.kriging.piecewise import PiecewiseKriging, SwitchedKriging
from otgprel.kriging.process import GaussianProcess
from otgprel.kriging.trends import CONSTANT
from otgprel.kriging.warps import OutputWarp
from otgprel.sampling.designs import unit_rows


def mechanisms(seed, size, count, dimension=8):
    """Points, and the margins there of a few slightly bent planes."""
    rng = np.random.default_rng(seed)
    points = 1.5 * rng.normal(size=(size, dimension))
    slopes, bends = (points @ unit_rows(rng.normal(size=(count, dimension))).T for _ in range(2))
    return points, 1.0 - 0.3 * slopes + 0.005 * bends**2, rng


def agreement(groups, labels):
    """The share of the calls that are grouped with most of their own kind."""
    return sum(np.bincount(labels[members]).max() for members in groups) / len(labels)


@pytest.mark.parametrize(("count", "size"), [(2, 45), (3, 75)])
def test_annealing_sorts_the_calls_of_mechanisms_in_eight_inputs(count, size):
    shares = []
    for seed in range(7):
        points, margins, rng = mechanisms(seed, size, count)
        groups, _ = least_of(points, margins.min(axis=1), count, rng)
        shares.append(agreement(groups, margins.argmin(axis=1)))
    assert np.median(shares) > 0.9


def test_a_rounded_value_whose_cell_passes_the_pole_of_a_warp_is_still_a_value():
    points, margins, _ = mechanisms(0, 40, 2, dimension=2)
    values, kernel = np.round(margins.min(axis=1), 1), RadialKernel(2.5, np.ones(2))
    warp = OutputWarp(-1.0 / (values.max() + 0.02))
    smooth = Kriging(GaussianProcess(points, warp(values), kernel, CONSTANT), None, warp)
    calls = Allotment(smooth, Observations(points, values - 0.05, values + 0.05), RegionFinder(), 0)
    parts = [calls.part(np.flatnonzero(margins.argmin(axis=1) == at)) for at in range(2)]
    assert np.isfinite(calls.improved(parts, 1.0).cost)


def test_annealing_finds_the_sides_of_a_jump_in_eight_inputs():
    shares = []
    for seed in range(7):
        points, margins, rng = mechanisms(seed, 45, 2)
        beyond = margins[:, 1] < 1.0
        groups = sides_of_jump(points, margins[:, 0] - 0.3 * beyond, rng)
        shares.append(agreement(groups, beyond.astype(int)))
    assert np.median(shares) > 0.95


def test_three_mechanisms_in_eight_inputs_beat_the_smooth_model_on_few_calls():
    gains = []
    for seed in range(5):
        points, margins, rng = mechanisms(seed, 60, 3)
        choice = ModelChoice(flexible_families(8, None)[1][:1])
        smooth = choice.update(seen := Observations.exact(points, margins.min(axis=1)))
        found = PieceFinder(None, rng).update(smooth, seen, choice.cost)
        gains.append(choice.cost - found[1] if found else 0.0)
    assert np.median(gains) > 10.0


def test_the_pieces_of_a_large_design_are_found_in_a_part_of_it(monkeypatch):
    monkeypatch.setattr("otgprel.kriging.piece_finder.LARGE_DESIGN", 50)
    points, margins, rng = mechanisms(0, 150, 2, dimension=4)
    choice = ModelChoice(flexible_families(4, None)[1][:1])
    smooth = choice.update(seen := Observations.exact(points, margins.min(axis=1))[np.arange(90)])
    model, cost = PieceFinder(None, rng).update(smooth, seen, choice.cost)
    assert cost < choice.cost - 10.0
    unseen = model.quantile(points[90:], 0.0) - margins[90:].min(axis=1)
    assert np.abs(unseen).mean() < 1e-3


def level(value, deviation):
    """A process with this mean, and at least this deviation, at the origin."""
    kernel = RadialKernel(2.5, np.ones(1))
    return GaussianProcess(
        np.array([[50.0]]), np.array([value]), kernel, CONSTANT, variance=deviation**2
    )


@pytest.mark.parametrize("vague_mean", [0.5, 2.0])
def test_a_vague_piece_casts_no_doubt_where_it_is_sure_not_to_hold(vague_mean):
    known, vague, origin = level(1.0, 0.01), level(vague_mean, 3.0), np.zeros((1, 1))
    model = SwitchedKriging(known, pieces=(known, vague, level(-1.0, 0.01)), side=0.0)
    assert np.divide(*model.predict(origin)) > 10.0
    elsewhere = replace(model, pieces=(known, vague, level(1.0, 0.01)))
    assert np.divide(*elsewhere.predict(origin)) < 1.0


@pytest.mark.parametrize(("kind", "count"), [(PiecewiseKriging, 2), (SwitchedKriging, 3)])
def test_a_call_that_is_likely_to_land_on_a_plateau_tells_less(kind, count):
    vague, origin = level(2.0, 1.0), np.zeros((1, 1))
    model = kind(vague, pieces=(vague, level(50.0, 0.01), level(-9.0, 0.01))[:count])
    mean, std = vague.predict(origin)
    assert model.signal(origin) == pytest.approx(1.0)
    assert replace(model, ceiling=0.5).signal(origin) ** 2 == pytest.approx(
        norm.cdf(0.5, mean, std)
    )
