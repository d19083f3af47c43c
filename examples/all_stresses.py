"""
Every stress of a CalculiX model
================================

A beam, clamped at both ends, carries three loads. It fails where the stress at any integration
point passes the yield stress, in tension or in compression. The study is given all 648 stresses,
and not their maximum. It needs the command ``ccx``.
"""

import tempfile
from pathlib import Path

import numpy as np
import openturns as ot
from openturns.viewer import View

import otgprel

ELEMENTS, POINTS_PER_ELEMENT, YIELD_STRESS = 24, 27, 300.0

# Node 3 i + j + 1 is at station i along the 1200 mm span, and level j across the 60 mm depth.
stations = range(2 * ELEMENTS + 1)
nodes = [f"{3 * i + j + 1}, {25 * i}, {30 * j}" for i in stations for j in range(3)]
cells = [
    ", ".join(map(str, [e + 1, *(6 * e + n for n in (1, 7, 9, 3, 4, 8, 6, 2))]))
    for e in range(ELEMENTS)
]
clamps = [f"{3 * i + j + 1}, 1, 2" for i in (stations[0], stations[-1]) for j in range(3)]
loads = [f"{3 * i + 3}, 2, -@F{k}@" for k, i in enumerate((8, 24, 40), 1)]
deck = [
    *["*NODE", *nodes, "*ELEMENT, TYPE=CPS8, ELSET=BEAM", *cells],
    *["*MATERIAL, NAME=STEEL", "*ELASTIC", "210000, 0.3"],
    *["*SOLID SECTION, ELSET=BEAM, MATERIAL=STEEL", "@width@", "*BOUNDARY", *clamps],
    *["*STEP", "*STATIC", "*CLOAD", *loads, "*EL PRINT, ELSET=BEAM", "S", "*END STEP\n"],
]
folder = Path(tempfile.mkdtemp())
(folder / "beam.inp.template").write_text("\n".join(deck))

# %%
# The axial stress is the third column of the table that CalculiX prints.
model = otgprel.ExternalCode(
    ["F1", "F2", "F3", "width"],
    {"stress": ("beam.dat", 2, ELEMENTS * POINTS_PER_ELEMENT)},
    command=["ccx", "beam"],
    templates=folder / "beam.inp.template",
    workDirectory=folder / "calls",
)
force = ot.LogNormalMuSigma(2500.0, 700.0).getDistribution()
inputs = ot.JointDistribution([force, force, force, ot.Normal(6.0, 0.3)])
algo = otgprel.ActiveReliability(otgprel.EnvelopeEvent(model, inputs, -YIELD_STRESS, YIELD_STRESS))
algo.run()
result = algo.getResult()
print(result)
view = View(result.drawOutputProbabilities())

# %%
# The model is linear, so three runs give the stresses under any loads, and Monte Carlo can check
# the result without the surrogate.
unit = np.array(model(np.c_[np.eye(3), np.full(3, 6.0)]))
failures = [
    np.abs(x[:, :3] @ unit).max(axis=1) * 6.0 / x[:, 3] >= YIELD_STRESS
    for x in (np.array(inputs.getSample(10_000)) for _ in range(40))
]
print(f"Monte Carlo: {np.mean(failures):.3e}, CoV {np.sum(failures) ** -0.5:.1%}")
