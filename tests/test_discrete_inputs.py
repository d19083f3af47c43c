"""Counts, categories and laws with an atom."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, assert_right, event, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import otgprel
from otgprel.events.inputs import InputSpace

GRADES = ot.UserDefined([[1.0], [2.0], [3.0], [4.0]], [0.5, 0.002, 0.3, 0.198])
STRENGTHS = {1.0: 4.0, 2.0: 0.5, 3.0: 5.0, 4.0: 3.5}
LOAD = ot.Mixture([ot.Dirac(0.0), ot.Gumbel(0.5, 3.0)], [0.7, 0.3])
CASES = {
    "count": (ot.Poisson(3.0), lambda x: 9.6 - x[0] - x[1], 2.099e-3),
    "atom": (LOAD, lambda x: 6.5 - x[0] - x[1], 1.840e-3),
    "rare category": (
        GRADES,
        lambda x: STRENGTHS[x[0]] - x[1],
        sum(GRADES.computePDF(grade) * ndtr(-strength) for grade, strength in STRENGTHS.items()),
    ),
}


def counted_case(name):
    law, margin, reference = CASES[name]
    received = []
    model = ot.PythonFunction(2, 1, lambda x: received.append(tuple(x)) or [margin(x)])
    return event(model, ot.JointDistribution([law, ot.Normal()])), received, reference


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["default", "nais"])
@pytest.mark.slow
def test_right_in_few_admissible_and_distinct_calls(name, method, tmp_path):
    model, received, reference = counted_case(name)
    result = solved(METHODS[method](model), MaximumCallsNumber=60)
    assert_right(result, reference)
    assert result.getCallsNumber() == len(received) == len(set(received)) <= 40
    first = np.array(received)[:, 0]
    assert np.all((first == 0) | (first > 1) if name == "atom" else first == np.rint(first))
    stored = pickle.loads(pickle.dumps(result))
    assert np.array(stored.getMetaModel()(received)) == pytest.approx(
        np.array(result.getOutputSample()), abs=0.02
    )
    stored.saveReport(tmp_path / "report.html")


def test_inputs_that_are_all_discrete():
    laws = ot.JointDistribution([ot.Poisson(2.0), ot.Binomial(6, 0.3)])
    counts = np.arange(30.0)[:, None], np.arange(7.0)[:, None]
    masses = np.outer(*(laws.getMarginal(i).computePDF(counts[i]) for i in range(2)))
    result = solved(otgprel.ActiveReliability(event("9.5 - x1 - 1.13*x2", laws)))
    assert_right(result, masses[counts[0] + 1.13 * counts[1].T > 9.5].sum())
    assert len(np.unique(result.getInputSample(), axis=0)) == result.getCallsNumber()


@given(st.sampled_from([ot.Poisson(3.0), ot.Bernoulli(1e-3), GRADES, LOAD]), st.integers(0, 99))
def test_the_standard_space_gives_the_law_and_inverts(law, seed):
    space = InputSpace(ot.Distribution(law))
    scores = np.random.default_rng(seed).normal(size=(400, 1))
    values = space.to_physical(scores)
    assert space.to_physical(space.to_standard(values)) == pytest.approx(values, rel=1e-6)
    for level in (0.0, 1.0, 3.0):
        assert np.mean(values <= level) == pytest.approx(law.computeCDF(level), abs=0.1)


def test_a_value_that_the_input_cannot_take_is_refused():
    with pytest.raises(ValueError, match="not one of that input's values"):
        otgprel.ActiveReliability(counted_case("count")[0]).tell([[2.5, 0.0]], [[1.0]])
