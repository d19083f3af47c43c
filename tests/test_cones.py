"""The norm of a vector, such as a resultant or a von Mises stress, and the square that suits it."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event, solved, surrogate
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi, rice

import otgprel
from otgprel import ActiveReliability
from otgprel.kriging.fitting import Kriging, fit
from otgprel.kriging.models import flexible_families
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.warps import ColumnWarps, OutputWarp, SquareWarp
from otgprel.sampling.designs import spread_design, unit_rows

properties = settings(max_examples=25, deadline=None, derandomize=True)
bends = st.floats(0.05, 0.4) | st.floats(-0.4, -0.05)
VALUES = np.linspace(-2.0, 2.0, 9)


@properties
@given(bends)
def test_a_square_rises_through_its_pole_and_has_an_inverse(bend):
    warp, values = SquareWarp(bend), np.linspace(-30.0, 30.0, 101)
    assert np.all(np.diff(warp(values)) > 0.0)
    assert warp.inverse(warp(values)) == pytest.approx(values, abs=1e-6)
    assert warp.slope(VALUES) == pytest.approx((warp(VALUES + 1e-6) - warp(VALUES)) / 1e-6, 1e-4)


@properties
@given(bends, st.floats(-2.0, 2.0))
def test_a_lowered_square_is_that_of_another_threshold(bend, level):
    whole = Surrogate((Kriging(surrogate().components[0].process, warp=SquareWarp(bend)),))
    points = np.random.default_rng(0).normal(size=(20, 2))
    expected = (whole.margins(points, 1.0) - level) * (1.0 + bend * level)
    assert whole.lowered(level).margins(points, 1.0) == pytest.approx(expected, abs=1e-6)


@properties
@given(bends, st.floats(-2.0, 2.0))
def test_each_column_has_its_own_warp_from_any_origin(bend, level):
    warps = ColumnWarps(np.array([bend, bend, 0.0]), np.array([True, False, True]))
    table, levels = np.tile(VALUES[:, None], 3), np.full(3, level)
    each = [warp(VALUES) for warp in (SquareWarp(bend), OutputWarp(bend), OutputWarp())]
    assert warps(table) == pytest.approx(np.transpose(each))
    margins = warps.lowered(levels).inverse(warps(table) - warps(levels)) * warps.units(levels)
    assert margins == pytest.approx(table - level, abs=1e-9)


@pytest.mark.parametrize(
    "formula, dimension, operator, threshold, reference",
    [
        ("4 - sqrt(x1^2 + x2^2)", 2, ot.Less(), 0.0, chi.sf(4.0, 2)),
        ("sqrt(x1^2 + x2^2 + x3^2)", 3, ot.Greater(), 3.9, chi.sf(3.9, 3)),
        ("sqrt((x1 - 0.5)^2 + x2^2)", 2, ot.Greater(), 3.8, rice.sf(3.8, 0.5)),
        ("sqrt((x1 - 3)^2 + x2^2)", 2, ot.Less(), 0.6, rice.cdf(0.6, 3.0)),
    ],
)
def test_a_norm_is_as_cheap_and_as_right_as_a_quadratic(
    formula, dimension, operator, threshold, reference
):
    algo = ActiveReliability(event(formula, dimension, operator, threshold))
    result = solved(algo, MaximumCallsNumber=18)
    assert_right(result, reference)
    assert result.getProbabilityEstimate() == pytest.approx(reference, rel=0.06)
    assert not result.getWarnings()


def test_one_fit_climbs_the_narrow_likelihood_of_a_cone():
    """In the steps of its other parameters, it stops at a cost of about -24."""
    model, costs = flexible_families(3, None)[2][-2], []
    for rng in map(np.random.default_rng, range(9)):
        outer = rng.uniform(3.7, 5.0, (5, 1)) * unit_rows(rng.standard_normal((5, 3)))
        points = np.vstack([spread_design(np.empty((0, 3)), 8, 4.0, rng, 3.3), outer])
        costs.append(fit(model, points, 3.9 - np.linalg.norm(points - [0.3, 0, 0], axis=1))[1])
    assert np.median(costs) < -32.0


def test_the_quantile_of_a_norm_and_its_stored_metamodel():
    model = ot.SymbolicFunction(["x1", "x2", "x3"], ["sqrt(x1^2 + x2^2 + x3^2)"])
    norm = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(3)))
    result = solved(otgprel.ActiveQuantile(norm, 0.999), MaximumCallsNumber=20)
    assert result.hasConverged()
    assert result.getQuantileEstimate() == pytest.approx(chi.ppf(0.999, 3), rel=0.005)
    metamodel = pickle.loads(pickle.dumps(result)).getMetaModel()
    assert metamodel([1.0, 2.0, 2.0])[0] == pytest.approx(3.0, rel=0.01)


@pytest.mark.parametrize("offset", [0.0, 5.0])
def test_an_envelope_of_norms_and_its_stored_metamodel(offset):
    formulas = [f"{offset} + {size} * sqrt(x1^2 + x2^2 + x3^2)" for size in (1.0, 0.9, 0.5)]
    model = ot.SymbolicFunction(["x1", "x2", "x3"], formulas)
    algo = ActiveReliability(otgprel.EnvelopeEvent(model, ot.Normal(3), upper=offset + 3.9))
    result = solved(algo, MaximumCallsNumber=18)
    assert_right(result, chi.sf(3.9, 3))
    metamodel = pickle.loads(pickle.dumps(result)).getMetaModel()
    assert metamodel([1.0, 2.0, 2.0]) == pytest.approx(model([1.0, 2.0, 2.0]), rel=0.01)


def test_a_norm_under_a_formula():
    solver = ot.SymbolicFunction(["x1", "x2", "x3"], ["sqrt(x1^2 + x2^2 + x3^2)"])
    solver.setOutputDescription(["norm"])
    formula = ot.SymbolicFunction(["norm", "x4"], ["16 - norm^2 - x4^2"])
    model = otgprel.PostProcessedModel(["x1", "x2", "x3", "x4"], solver, formula)
    result = solved(ActiveReliability(event(model, 4)), MaximumCallsNumber=18)
    assert_right(result, chi.sf(4.0, 4))
    assert result.getProbabilityEstimate() == pytest.approx(chi.sf(4.0, 4), rel=0.06)
