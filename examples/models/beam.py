"""A clamped beam under a sudden pressure, solved by CalculiX (Wang, Lin and Li 2016, 4.3).

Half the span is meshed with one row of CPS8 elements. The analysis is dynamic and geometrically
nonlinear. The paper gives no duration: one millisecond holds the first peak.
"""

import re
from pathlib import Path

import numpy as np
import openturns as ot
from scipy.signal import find_peaks

import otgprel

# Table 1 of the paper: means and variances.
MOMENTS = {
    "L": (5.0, 6.25e-2),
    "h": (0.1, 2.5e-5),
    "rho": (7.77e-4, 1.51e-9),
    "E": (3e7, 3.6e13),
    "nu": (0.3, 2.25e-4),
    "pressure": (200.0, 40.0),
}
LARGEST_DEFLECTION, DURATION = 0.23, 1e-3

DECK = """*NODE, NSET=NALL
{nodes}
*ELEMENT, TYPE=CPS8, ELSET=BEAM
{elements}
*NSET, NSET=CLAMP
1, 2, 3
*NSET, NSET=MIRROR
{last}, {centre}, {top}
*NSET, NSET=CENTRE
{centre}
*MATERIAL, NAME=STEEL
*ELASTIC
@E@, @nu@
*DENSITY
@rho@
*SOLID SECTION, ELSET=BEAM, MATERIAL=STEEL
0.1
*BOUNDARY
CLAMP, 1, 2
MIRROR, 1, 1
*STEP, NLGEOM, INC=10000
*DYNAMIC, DIRECT, ALPHA=0.0
{step:.6e}, {duration:.6e}
*DLOAD
BEAM, P3, @pressure@
*NODE PRINT, NSET=CENTRE
U
*END STEP
"""


def deck(elements, steps):
    """The template. Node 3 i + j + 1 is at station i along the span and level j across it."""
    stations = 2 * elements
    nodes = [
        f"{3 * i + j + 1}, @x{i}@, @y{j}@"
        for i in range(stations + 1)
        for j in range(3)
        if (i % 2, j) != (1, 1)
    ]
    cells = [
        ", ".join(map(str, [e + 1, *(6 * e + n for n in (1, 7, 9, 3, 4, 8, 6, 2))]))
        for e in range(elements)
    ]
    last = 3 * stations + 1
    return DECK.format(
        nodes="\n".join(nodes),
        elements="\n".join(cells),
        last=last,
        centre=last + 1,
        top=last + 2,
        step=DURATION / steps,
        duration=DURATION,
    )


def peak_deflection(folder):
    """The top of the parabola through the three steps around the highest peak."""
    rows = re.findall(
        r"^\s+\d+\s+\S+\s+(\S+)\s+\S+\s*$", (folder / "beam.dat").read_text(), re.MULTILINE
    )
    deflections = -np.array(rows, dtype=float)
    # CalculiX prints seven digits, so two steps may share the top.
    peaks = find_peaks(deflections, plateau_size=1)[1]["left_edges"]
    if not len(peaks):
        raise ValueError("the deflection has no peak within the analysis")
    peak = peaks[deflections[peaks].argmax()]
    before, top, after = deflections[peak - 1 : peak + 2]
    return top + (after - before) ** 2 / (8.0 * (2.0 * top - before - after))


def model(folder, elements=8, steps=50):
    """The peak deflection, as a function of the six inputs."""
    template = Path(folder, f"beam-{elements}-{steps}.template")
    template.write_text(deck(elements, steps))
    # The deck needs node coordinates, which an OpenTURNS function derives from L and h.
    values = {f"x{i}": f"L*{i}/{4 * elements}" for i in range(2 * elements + 1)}
    values |= {f"y{j}": f"h*{j}/2" for j in range(3)}
    values |= {name: name for name in ("rho", "E", "nu", "pressure")}
    solver = otgprel.ExternalCode(
        list(values),
        {"deflection": peak_deflection},
        command=["ccx", "beam"],
        templates={"beam.inp": template},
        workDirectory=Path(folder, "calls"),
        timeout=120,
    )
    return ot.ComposedFunction(solver, ot.SymbolicFunction(list(MOMENTS), list(values.values())))


def distribution():
    inputs = ot.JointDistribution(
        [ot.Normal(mean, variance**0.5) for mean, variance in MOMENTS.values()]
    )
    inputs.setDescription(list(MOMENTS))
    return inputs
