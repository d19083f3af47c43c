import io
import re
import zipfile

import numpy as np
import openturns as ot
import pytest
from helpers import counted, solved
from hypothesis import given
from hypothesis import strategies as st

import otgprel

EXPECTED = [[1.5, 2000.25, -3e-4], [0.125, 4.0, 6.0]]


def read(path, content, **keywords):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    inputs, outputs = otgprel.readRuns(path, ["load", "Température"], ["gap"], **keywords)
    assert list(inputs.getDescription()) + list(outputs.getDescription()) == [
        "load",
        "Température",
        "gap",
    ]
    return np.hstack([inputs, outputs]).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "load,Température,gap\n1.5,2000.25,-3e-4\n0.125,4,6",
        "load;Température;gap;\r\n1,5;2000,25;-3,0E-04;\r\n0,125;4;6;\r\n;;;\r\n",
        'load,Température,gap\n"1,5","2.000,25","-0,0003"\n"0,125",4,6\n',
        'load,Température,gap\r1.5,"2,000.25",-3.0D-04\r0.125,4,6\r',
        "Runs of load Température gap\n\nid\tGAP (mm)\t TEMPÉRATURE \tLoad [kN]\n"
        "1\t-0.0003\t2 000.25\t1.5\n\n2\t6\t4\t.125",
        "# load   Température gap\n  1.5  2000.25  -3e-4\n# a comment\n  0.125 4 6\n",
        "sep=;\nload;Température;gap;note\n(kN);(K);(mm);\n"
        '1.5;2000.25;-3e-4;"two\nlines; here"\n0.125;4;6;\n',
        ",load,Température,gap\n0,1.5,2000.25,-3e-4\nload,Température,gap\n1,0.125,4,6".replace(
            "\nload", "\n,load"
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_tables_as_people_save_them(text, encoding, tmp_path):
    assert read(tmp_path / "runs", text.encode(encoding)) == EXPECTED


@given(
    st.lists(
        st.lists(st.floats(-1e300, 1e300, allow_subnormal=False), min_size=3, max_size=3),
        min_size=1,
        max_size=4,
    )
)
def test_openturns_own_csv(tmp_path_factory, rows):
    sample, path = ot.Sample(rows), tmp_path_factory.getbasetemp() / "sample.csv"
    sample.setDescription(["a", "b", "c"])
    sample.exportToCSVFile(str(path))
    assert np.hstack(otgprel.readRuns(path, ["a", "b"], "c")) == pytest.approx(
        np.array(rows), rel=1e-15
    )


@pytest.mark.parametrize(
    "rows, message",
    [
        ("load;Température;gap\n1,234;2;3", "line 2: '1,234' is ambiguous"),
        ("load;Température;gap\n1,5;2;3\n1.5;2;3", "line 3, column 'load'"),
        ("load,Température,gap\n1,5,2,5,3,5", "line 2: it has 6 fields.*decimal commas"),
        ("load,Température,gap\n1,2", "line 2: it has 2 fields"),
        ("load,Température,gap\n1,,3", "line 2, column 'Température': it is empty"),
        ("load,Température,gap\n1,NaN,2", "line 2, column 'Température'"),
        ("load,Température,gap\n1,2,crashed", "line 2, column 'gap'"),
        ("load,Température,gap\n1,2,3\n#N/A,2,3", "line 3, column 'load'"),
        ("load,Température,gap\n1,2,3\n2020-01-02,2,3", "line 3, column 'load'"),
        ("LOAD,Load,Température,gap\n1,2,3,4", "line 1: it is ambiguous which column is 'load'"),
        ("load,gap\n1,2", r"line 1: the header lacks \['Température'\]"),
        ("load,Température,gap\n", "no row"),
        ("", "header"),
        ("PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_a_doubtful_file_gets_its_line_and_cause(rows, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "runs", rows)


@pytest.mark.parametrize("cell", ["", "NaN", "-nan", "#N/A"])
def test_a_missing_output_is_a_failed_run(cell, tmp_path):
    (tmp_path / "runs").write_text(f"x0;x1;y0\n0;0;2,3\n1;1;{cell}\n2;0;-inf\n")
    runs = otgprel.readRuns(tmp_path / "runs", ["x0", "x1"], ["y0"])
    assert np.array_equal(runs[1], [[2.3], [np.nan], [-np.inf]], equal_nan=True)
    for give in ("tell", "setInitialDesign"):
        algo = otgprel.AKMCS(counted()[0])
        algo.setFailedCallPolicy("skip")
        algo.setAcceptInfinity(True)
        getattr(algo, give)(*runs)
        assert len(solved(algo, MaximumCallsNumber=3).getFailedInputSample()) == 1


def test_a_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl", reason="it needs the extra otgprel[xlsx]")
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    for row in (["March\nruns"], [], ["Load [kN]", "Température", "gap"], *EXPECTED, [1.234, 2]):
        book.active.append(row)
    book.save(path)
    assert np.array_equal(read(path, path.read_bytes()), [*EXPECTED, [1.234, 2, np.nan]], True)
    book.active.append([1, 2, "=A4*2"])
    book.save(path)
    with pytest.raises(ValueError, match="line 7, column 'gap': '=A4"):
        read(path, path.read_bytes())
    with pytest.raises(ValueError, match="cannot be read"):
        read(path, path.read_bytes()[:-200])


def test_the_decimal_mark_can_be_given(tmp_path):
    text = "load;Température;gap\n1,234;2;3"
    assert [read(tmp_path / "runs", text, decimalMark=mark)[0][0] for mark in ",."] == [1.234, 1234]


def test_a_huge_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="limit of 20 MB"):
        read(tmp_path / "runs", b"1" * 20_000_001)


RUNS = "1,1.5,20,3\n2,2.5,10,8\n3,4,60,1\n4,8,30,4\n"
READ = [[1.5, 20, 3], [2.5, 10, 8], [4, 60, 1], [8, 30, 4]]
HEADER = "run,load,Température,gap\n"


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}{RUNS}Mean,4,30,4\nStd,2.86,21.6,2.94\nTotal,16,120,16\n",
        f"{HEADER}{RUNS}\nMax,8,60,8\nStd. dev.,2.86,21.6,2.94\n",
        f"{HEADER}COMPONENT,0,0,0\n{RUNS}",
        f"{HEADER},kN,K,mm\n{RUNS}",
        f"{HEADER}-,1/s,m2,1\nint,float64,float64,float64\n{RUNS}",
        f"% {HEADER}{RUNS}",
        f"% Model: beam\n% {HEADER}{RUNS}".replace(",", "   "),
    ],
)
def test_rows_that_are_no_runs(text, tmp_path):
    assert read(tmp_path / "runs", text) == READ


def test_an_unlabelled_mean_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="line 6 is left out"):
        assert read(tmp_path / "runs", f"{HEADER}{RUNS},4,30,4\n") == READ


def test_a_run_may_be_named_like_a_statistic(tmp_path):
    text = f"{HEADER}low,1.5,20,3\nmean,2.5,10,8\nhigh,4,60,1\nmax,8,30,4"
    assert read(tmp_path / "runs", text) == READ


def test_a_dash_is_no_value(tmp_path):
    found = read(tmp_path / "runs", f"{HEADER}1,2,3,-\n{RUNS}")
    assert np.array_equal(found, [[2, 3, np.nan], *READ], equal_nan=True)


def test_a_workbook_is_read_by_its_cells(tmp_path):
    openpyxl = pytest.importorskip("openpyxl", reason="it needs the extra otgprel[xlsx]")
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    for row in (["load", "Température", "gap"], *READ, [1, 2, '=""']):
        book.active.append(row)
    book.active["XFD900000"].number_format = "0.00"
    book.save(path)
    saved = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(saved, "w") as target:
        for name in source.namelist():
            part = re.sub(rb'dimension ref="[^"]*"', b'dimension ref="A1:C2"', source.read(name))
            target.writestr(name, part.replace(b'<c r="C6">', b'<c r="C6" t="str">'))
    assert np.array_equal(read(path, saved.getvalue()), [*READ, [1, 2, np.nan]], equal_nan=True)
