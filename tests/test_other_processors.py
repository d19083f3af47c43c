"""Another processor rounds differently, and so asks for other points."""

import json

import numpy as np
import pytest
from helpers import WAVY, assert_right, counted, wavy
from hypothesis import example, given
from hypothesis import strategies as st

from otgprel import ActiveReliability
from otgprel.sampling.designs import spread_design


class Rounding:
    """A generator whose normal numbers are off in their last digits."""

    def __init__(self, seed, error):
        self._rng, self._error = np.random.default_rng(seed), error
        self.permutation = self._rng.permutation

    def normal(self, size):
        errors = self._error * np.random.default_rng(0).normal(size=size)
        return self._rng.normal(size=size) * (1.0 + errors)


@given(st.integers(2, 12), st.integers(1, 30), st.integers(0, 3), st.integers(0, 99))
@example(3, 4, 0, 0)
@example(3, 5, 0, 1)
def test_the_initial_design_does_not_amplify_rounding(dimension, count, known, seed):
    points = 3.0 * np.random.default_rng(seed).normal(size=(known, dimension))
    designs = [spread_design(points, count, 4.0, Rounding(seed + 1, each)) for each in (0, 1e-14)]
    assert np.abs(designs[0] - designs[1]).max() < 1e-7


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("told", [2, 7])
def test_an_unfinished_journal_of_other_points_is_used_whole(asynchronous, told, tmp_path):
    def study():
        failure, received = counted()
        algo = ActiveReliability(failure)
        algo.setBlockSize(3)
        algo.setAsynchronous(asynchronous)
        algo.setJournal(tmp_path / "journal")
        return algo, received

    algo = study()[0]
    for _ in range(told):
        point = np.array(algo.ask())[:1]
        algo.tell(point, wavy(point.T)[:, None])
    algo.ask()
    header, *records = map(json.loads, (tmp_path / "journal").read_text().splitlines())
    for record in records:
        for name in {"x", "points", "pending"} & set(record):
            record[name] = (np.array(record[name]) * (1.0 + 1e-12) + 1e-13).tolist()
    (tmp_path / "journal").write_text("\n".join(map(json.dumps, [header, *records])))
    algo, received = study()
    algo.run()
    result, points = algo.getResult(), np.array(algo.getInputSample())
    assert_right(result, WAVY)
    assert len(received) == result.getCallsNumber() - told
    assert len(np.unique(points.round(6) + 0.0, axis=0)) == len(points)
    assert len(result._findings.surrogate.components[0].process.points) > len(points) - 3
    assert not len(algo.ask())
