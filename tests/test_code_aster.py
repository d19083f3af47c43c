"""The example on the solver of Salome-Meca."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import otgprel

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("run_aster"), reason="code_aster is NOT installed"),
]
EXAMPLE = Path(__file__).parents[1] / "examples/aster"


def test_a_study_reads_its_table_by_a_columns_title(tmp_path, capsys):
    algo = runpy.run_path(EXAMPLE / "elastoplastic.py")["study"](tmp_path)
    algo.check()
    assert "of beam.resu" in capsys.readouterr().out
    algo.setMaximumCallsNumber(4)
    algo.run()
    (modulus, _, load), (deflection,) = algo.getInputSample()[0], algo.getOutputSample()[0]
    # Three nodes bear the load, and elements of four nodes are too stiff in bending.
    assert 0.6 < -deflection / (3 * load / (3 * modulus * 0.1**3 / 12)) < 1.0
    assert len(np.unique(algo.getOutputSample())) == 4


def test_a_run_that_does_not_converge_is_a_failed_call(tmp_path):
    deck = shutil.copytree(EXAMPLE, tmp_path / "deck") / "beam.comm.template"
    deck.write_text(deck.read_text().replace("D_SIGM_EPSI=2e9", "D_SIGM_EPSI=0."))
    solver = runpy.run_path(deck.with_name("elastoplastic.py"))["solver"](tmp_path)
    with pytest.raises(otgprel.FailedCallError, match="exited with status"):
        solver.check([2.1e11, 3e8, 9e5])  # far beyond the collapse load
