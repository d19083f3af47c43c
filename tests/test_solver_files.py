"""A value is read whole and from its own column, or refused with the cause."""

from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otgprel
from otgprel.coupling.outputs import checked_reader, read_output
from otgprel.files.numbers import parse_number

REAL = Path(__file__).parent / "solver_files"


@pytest.fixture
def read(tmp_path):
    def read(text, *where, mark=None):
        (tmp_path / "out").write_text(text)
        return read_output(checked_reader("y", ("out", *where)), tmp_path, mark)

    return read


@pytest.mark.parametrize(
    "pattern, text, value",
    [
        (r"y = ([\d.]+)", "y = 1.25-3", 1.25e-3),
        (r"y = ([\d.]+)", "y = 1.25D+2", 125.0),
        (r"y = (\d+)", "y = 12.25", 12.25),
        (r"y = ([\d.]+)", "y = 12.5MPa", 12.5),
        (r"y = ([\d.]+)n", "y = 1.0250n", 1.025),
        (r"y = ([\d.]+)", "It ends with y = 12.5.", 12.5),
        (r"y = (\S+)", "y = 12.5, z = 3", 12.5),
        (r"y = (\S+)", "y = 12,25", 12.25),
        (r"y = ([\d,E+]+)", "y = 1,25E+02", 125.0),
        (r"y = ([\d.]+)", "y = 1.5,2.5", 1.5),
        (r"y = (\S+)", "y = \N{MINUS SIGN}2.5", -2.5),
        (r"STRESS.*(\d+\.\d+)", "STRESS MAX 215.5", 215.5),
        (r"STRESS.*(\d+\.\d+)", "STRESS MAX -2.155E+02", -215.5),
        (r"STRESS.*(\d+)", "STRESS MAX 2.155E+02", 215.5),
        (r"uy =.*?([\d.]+)", "uy = -0.25", -0.25),
        (r"vmax = (\S+)", "vmax = 1\nout_vmax = 2", 1.0),
        (r"vmax = (\S+)", "out_vmax = 2", 2.0),
        (r"vmax.*= (\S+)", "vmax = 1\nvmax2 = 2", 1.0),
        (r"^y\s+(\S+)", "y 1\ny 2", 2.0),
        (r"y =(.{10})", "y = 1.000E+00-2.000E+00", 1.0),
        (r"y = \S+?(-[\d.E+]+)", "y = 1.000E+00-2.000E+00", -2.0),
    ],
)
def test_a_pattern_reads_the_whole_number(pattern, text, value, read):
    assert read(text + "\n", pattern) == value


@pytest.mark.parametrize(
    "pattern, text, cause",
    [
        *(
            (r"y = ([\d.]+)", f"y = {word}", "line 1.*(only a part|not a finite)")
            for word in ("12,25", "1.0250n", "1.#IND", "4.7uF", "1,234.5", "1/3", "1.2.3", "2x10^3")
        ),
        (r"y = (\S+)", "y = 1,234", "ambiguous"),
        (r"y =.*?(\d+)$", "y = 12,25", "only a part"),
        (r"vmax = (\S+)", "in_vmax = 1\nout_vmax = 2", "several labels"),
        (r"STRESS:\s*(\S+)", "STRESS: 12\n\nSTRESS: SUMMARY", "line 3, 'STRESS: SUMMARY'"),
    ],
)
def test_a_part_of_a_number_is_refused_with_its_line(pattern, text, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(text + "\n", pattern)


def test_the_decimal_mark_can_be_given(read, code):
    assert read("y = 12,25", r"y = ([\d.]+)", mark=",") == 12.25
    assert [read("y = 1,234", r"y = (\S+)", mark=mark) for mark in ",."] == [1.234, 1234]
    assert code("echo y = 1,234 > out.txt", decimalMark=",")([0.0])[0] == 1.234


@given(
    st.floats(-1e12, 1e12, allow_subnormal=False),
    st.sampled_from([".6f", ".4e", ".9E", "+.3e", "g"]),
    st.sampled_from([r"y =.*(\d+)", r"y =.*?([\d.]+)", r"y = (\S+)", r"y = ([-+]?\d)"]),
)
def test_no_loose_pattern_gives_another_number(tmp_path_factory, value, style, pattern):
    folder, text = tmp_path_factory.getbasetemp(), format(value, style)
    (folder / "loose").write_text(f"step 1\ny = {text}\n")
    assert read_output(("loose", pattern), folder) == float(text)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_the_grammar_agrees_with_python(value):
    assert parse_number(repr(value)) == parse_number(repr(value).replace(".", ","), ",") == value


@pytest.mark.parametrize(
    "text, column, values",
    [
        ("0,5;12,25\n1,5;13,5", 1, [12.25, 13.5]),
        ("1\t12,25\n2\t13", 1, [12.25, 13]),
        ("1 1,25E+02\n2 2,5E+02", 1, [125, 250]),
        ("1,25E+02\n2,50E+02", 0, [125, 250]),
        ("1,12\n2,13", 1, [12, 13]),
        ("0.5,12.25\n1.5, 13.5", 1, [12.25, 13.5]),
        ("1 1.000E+00-2.000E+00 7\n2 1.000E+00 3.000E+00 8", 2, [-2, 3]),
        ("1\t\t5\t7\n2\t4\t6\t8", 2, [5, 6]),
        ("    1    2.0    5.0\n    2           6.0\n    3    4.0    7.0", 2, [5, 6, 7]),
        ("    1      2.0   5.0\n    2  *   3.0   6.0\n    3      4.0   7.0", 2, [5, 6, 7]),
        ("    1      2.0   5.0\n    2  OR  3.0   6.0\n    3      4.0   7.0", 1, [2, 3, 4]),
        ("0      11   2.0   5.0\n       12   3.0   6.0\n       13   4.0   7.0", 1, [2, 3, 4]),
        ('"t","y"\n"0.5","12.25"\n"1.5","13.5"', 1, [12.25, 13.5]),
        ('"t","y"\n"0,5","12,25"\n"1,5","13,5"', "y", [12.25, 13.5]),
        ("0.1 ((1.5 2.5 3.5) (4 5 6))\n0.2 ((7 8 9) (1 2 3))", 2, [2.5, 8]),
        ("NODE DX DY\nN1 1.5 2.5\nN2 3.5 4.5", 2, [2.5, 4.5]),
        ("+---+\n| Iter| CL |\n+---+\n|  0| 0.25|\n|  1| 0.5|\n+---+", 1, [0.25, 0.5]),
        ("+---+\n| Iter| CL |\n+---+\n|  0| 0.25|\n|  1| 0.5|\n+---+", "CL", [0.25, 0.5]),
        ("Results\n t [s]  y [mm]\n 0.5  12\n 1.5  13\nTotal 25", "y", [12, 13]),
        ("2 rows\n0.5 12 1\n1.5 13 2", 2, [1, 2]),
    ],
)
def test_columns_are_decided_for_the_whole_table(text, column, values, read):
    assert read(text + "\n", column, len(values)) == values


@pytest.mark.parametrize(
    "text, column, cause",
    [
        ("1\t\t5\n2\t4\t6", 1, "line 1.*not a finite"),
        ("1 2.0 5.0 9\n2 6.0 9\n3 4.0 7.0 9", 2, "line 2"),
        ("1 12.34567.890 1\n2 12.34567.890 2", 2, "line 1.*touch"),
        ("12,25\n13,5", 0, "ambiguous"),
        ("1 2\n2 *****", 1, "line 2.*not a finite"),
        ("t y\n1 2\n2 3", "z", "no line is a header"),
        ("t y y\n1 2 3\n2 3 4", "y", "ambiguous"),
    ],
)
def test_a_doubtful_table_is_refused(text, column, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(text + "\n", column, text.count("\n") + 1)


@given(
    st.lists(st.lists(st.floats(-1e5, 1e5), min_size=3, max_size=3), min_size=2, max_size=5),
    st.sampled_from(["", " ", "\t", ";", ", ", " | "]),
    st.booleans(),
    st.sampled_from([0, 1, 2, "a", "b", "c"]),
)
def test_any_table_comes_back(tmp_path_factory, rows, separator, commas, column):
    cells = [[f"{round(value, 9):11.4E}" for value in row] for row in rows]
    lines = [separator.join(row) for row in [[f"{name:>11}" for name in "abc"], *cells]]
    text, folder = "\n".join(lines), tmp_path_factory.getbasetemp()
    (folder / "table").write_text(text.replace(".", ",") if commas and "," not in text else text)
    expected = [float(row["abc".index(column) if column in [*"abc"] else column]) for row in cells]
    assert read_output(("table", column, len(rows)), folder) == expected


DEFLECTIONS = [-6.50174e-3, -6.50122e-3, -6.50174e-3]
DRAG = [-1.263668e-03, -1.092073e-03, -1.001256e-03, -9.505456e-04]
FORCES = "openfoam/postProcessing/forces/0/force.dat"


@pytest.mark.parametrize(
    "reader, expected",
    [
        (("code_aster/beam.resu", "DY", 3), DEFLECTIONS),
        (("code_aster/beam.resu", 11, 3), DEFLECTIONS),
        (("calculix/bar.dat", 7, 8), [0.0] * 8),
        (("calculix/bar.dat", 4, 8), [-100.0] * 8),
        (("ngspice/rc.log", r"vmax\s*=\s*(\S+)"), 0.9502567),
        (("ngspice/rc.log", ("time", "v(out)"), [1e-3, 3e-3]), 1 - np.exp([-1, -3])),
        ((FORCES, 1, 4), DRAG),
        ((FORCES, "viscous_x", 4), DRAG),
        (("openfoam/postProcessing/probes/0/U", 5, 4), [0.0308123, 0.0530242, 0.0696681, 0.082437]),
    ],
)
def test_files_of_real_solvers(reader, expected):
    tolerance = 1e-3 if isinstance(reader[-1], list) else 1e-5
    found = read_output(checked_reader("y", reader), REAL)
    assert found == pytest.approx(expected, rel=tolerance, abs=1e-10)


@pytest.mark.parametrize("grid", [[0.0, 0.5, 1.0], ot.RegularGrid(0.0, 0.5, 3)])
def test_a_history_with_steps_of_its_own_is_read_onto_a_grid(grid, code):
    script = "awk -v n=$1 'BEGIN { for (i = 0; i <= n; i++) print i / n, n * i / n }' > out.txt"
    outputs = {
        "y": ("out.txt", (0, 1), grid),
        "z": (lambda folder: np.loadtxt(folder / "out.txt").T, grid),
    }
    expected = np.outer([3, 7], [0, 0.5, 1, 0, 0.5, 1])
    assert np.array(code(script, outputs)([[3], [7]])) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "text, cause", [("0 1\n0.7 2", "does not cover"), ("0 1\n2 2\n1 3", "goes back")]
)
def test_a_history_is_not_made_up(text, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(text, (0, 1), [0.0, 1.0])


def test_a_history_needs_two_columns():
    with pytest.raises(TypeError, match="time column"):
        otgprel.ExternalCode(["x"], {"y": ("out", 1, [0.0, 1.0])}, command=["echo", "@x@"])
