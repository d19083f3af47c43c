"""Questions, forms of event, aids and ways of driving, in cells that cover every pair of them."""

import pytest

from otgprel.benchmarks.combinations import covering, measure_cell


@pytest.mark.slow
@pytest.mark.parametrize("cell", covering(), ids=str)
def test_a_cell_is_right_and_loses_no_run(cell):
    run = measure_cell(cell, seed=0)
    assert run["converged"] and run["counted"]
    assert abs(run["error"]) < 0.17
    assert run["calls"] < 80
    assert bool(run["coarse"]) == (cell.aid == "coarse")
