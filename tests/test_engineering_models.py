"""The examples' finite-element models against closed forms, and the real solvers."""

import os
import shutil

import numpy as np
import pytest
from models import beam, yacs

needs_ccx = pytest.mark.skipif(
    not shutil.which("ccx"), reason="it needs ccx, from Debian's calculix-ccx"
)
MEANS = [mean for mean, _ in beam.MOMENTS.values()]


def test_a_wall_without_ribs_is_a_chain_of_resistances():
    pytest.importorskip("skfem")
    from models import chamber_wall as wall

    # With the channel as wide as the pitch, heat flows straight from the gas to the coolant.
    inner = wall.COATING / wall.K_COATING + wall.FLOOR / wall.K_COPPER + 1 / 250e3
    expected = 40 + (880 - 40) * inner / (inner + 1 / 31e3)
    inputs = 75.0, 880.0, 31e3, 293.0, 40.0, 250e3
    assert wall.Wall(half_channel=wall.HALF_PITCH).peak_temperature(*inputs) == pytest.approx(
        expected, rel=1e-9
    )
    assert wall.Wall().peak_temperature(*inputs) == pytest.approx(
        wall.Wall(cells=12).peak_temperature(*inputs), abs=0.1
    )


def test_a_long_pile_under_a_small_load_follows_hetenyi():
    pytest.importorskip("skfem")
    from models import pile

    modulus, force, moment = 2e4, 1.0, 20.0
    decay = (modulus / (4 * pile.RIGIDITY)) ** 0.25
    expected = (
        2
        * decay
        / modulus
        * np.array([force + decay * moment, -decay * (force + 2 * decay * moment)])
    )
    motion = pile.Pile(length=200.0, elements=100).head_motion(
        modulus * pile.YIELD_DISPLACEMENT, force, moment
    )
    assert motion == pytest.approx(expected, rel=1e-4)


def test_the_field_has_its_correlation():
    pytest.importorskip("skfem")
    from models import pile

    modes = pile.field_modes(np.array([8.0, 10.0]))
    assert modes @ modes.T == pytest.approx(np.array([[1, 1 / np.e], [1 / np.e, 1]]), abs=0.01)


@needs_ccx
def test_calculix_at_the_means_and_in_the_linear_limit(tmp_path):
    nonlinear, linear = np.ravel(beam.model(tmp_path)([MEANS, [*MEANS[:5], 1.0]]))
    assert nonlinear == pytest.approx(0.146, rel=0.02)
    # A sudden load doubles the static deflection, q L^4 / (384 E I).
    assert linear == pytest.approx(2 * 5.0**4 / (384 * 3e7 * 0.1**3 / 12), rel=0.05)


def test_two_steps_may_share_the_peak(tmp_path):
    deflections = [1.0 - (step - 2.5) ** 2 / 10 for step in range(6)]
    (tmp_path / "beam.dat").write_text("".join(f" 26 0.0 {-d:.6E} 0.0\n" for d in deflections))
    assert beam.peak_deflection(tmp_path) == pytest.approx(1.0)


@needs_ccx
def test_calculix_rejects_a_negative_modulus(tmp_path):
    with pytest.raises(RuntimeError, match="folder is kept"):
        beam.model(tmp_path)([*MEANS[:3], -1e6, *MEANS[4:]])


@pytest.mark.skipif(
    not os.environ.get("OTGPREL_YACS"), reason="set OTGPREL_YACS to an environment with salome-yacs"
)
def test_a_yacs_schema_is_a_model(tmp_path):
    model = yacs.cantilever(os.environ["OTGPREL_YACS"], tmp_path)
    assert np.ravel(
        model([[7e10, force, 2.5, 1.5e-7] for force in (300.0, 600.0)])
    ) == pytest.approx([0.148809524, 0.297619048])
