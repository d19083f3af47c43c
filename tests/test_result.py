import copy
import os
import pickle
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import METHODS, bounds, counted, event, solved, wavy
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from openturns.viewer import View
from scipy.stats import norm

import otgprel
from otgprel.benchmarks import getProblem
from otgprel.findings.findings import interval

NAMES = ["<script>document.title='run'</script>", "cost $a_$ \\x", "R&D"]
GRAPHS = [
    "Convergence",
    "Variances",
    "LimitState",
    "ImportanceFactors",
    "LeaveOneOut",
    "SobolIndices",
    "Stages",
]


@pytest.fixture(scope="module")
def linear():
    inputs = ot.Normal([5.0, 100.0, 0.0], [2.0, 10.0, 1.0])
    inputs.setDescription(NAMES)
    model = ot.SymbolicFunction(["a", "b", "c"], ["0.3*(a - 5) + 0.08*(b - 100) + 0*c"])
    model.setOutputDescription(["<b>$y^$"])
    return solved(otgprel.BayesianSubsetSimulation(event(model, inputs, ot.Greater(), 3.0)), Seed=0)


def test_every_inherited_method_works(linear):
    assert isinstance(linear, ot.ProbabilitySimulationResult)
    for name in dir(ot.ProbabilitySimulationResult):
        if name.startswith(("get", "has", "draw")):
            assert getattr(linear, name)() is not None
    assert linear.getOuterSampling() * linear.getBlockSize() == linear.getCallsNumber()
    assert linear.getReliabilityIndex() == pytest.approx(3.0, abs=0.1)
    assert list(linear.getImportanceFactors()) == pytest.approx([0.36, 0.64, 0.0], abs=0.01)
    beyond = norm.pdf(3) / norm.sf(3)
    assert list(linear.getMeanPointInEventDomain())[:2] == pytest.approx(
        [5 + 1.2 * beyond, 100 + 8 * beyond], rel=0.04
    )


@given(st.floats(0, 1), st.floats(0, 4), st.floats(0.5, 0.98))
def test_intervals_hold_the_estimate_and_grow_with_the_level(probability, variance, level):
    (low, high), (lower, higher) = (interval(probability, variance, each) for each in (level, 0.99))
    assert 0 <= lower <= low + 1e-15
    assert low - 1e-15 <= probability <= high + 1e-15
    assert high <= higher <= 1


def test_a_small_error_gives_the_normal_interval():
    assert interval(1e-3, 1e-12) == pytest.approx((1e-3 - 1.96e-6, 1e-3 + 1.96e-6), rel=1e-5)


def test_a_zero_estimate_has_no_negative_variation():
    result = solved(otgprel.AKMCS(event("1 + x1^2 + x2^2")))
    assert result.getCoefficientOfVariation() == np.inf
    assert "NOT converged" in str(result)
    with pytest.raises(RuntimeError, match="no failure region"):
        result.getImportanceFactors()


@pytest.mark.parametrize("getter", ["getGaussianProcessResult", "getKrigingResult"])
@pytest.mark.parametrize("basis", [ot.ConstantBasisFactory, ot.LinearBasisFactory])
def test_openturns_gets_the_very_same_kriging(getter, basis, capfd):
    inputs = ot.Normal([1e6, 0.0], [1e5, 1e-3])
    model = event("x1/1e5 - 10 + sin(1500*x2)", inputs, ot.Greater(), 2.5)
    result = solved(METHODS["variance"](model), Basis=basis(2).build())
    exported, at = getattr(result, getter)(), inputs.getSample(5)
    assert np.array(exported.getMetaModel()(at)) == pytest.approx(
        np.array(result.getMetaModel()(at)), abs=1e-4
    )
    posterior = (
        exported
        if getter == "getKrigingResult"
        else ot.GaussianProcessConditionalCovariance(exported)
    )
    findings = result._findings
    ours = (
        findings.surrogate.predict(findings.problem.space.to_standard(np.array(at)))[1]
        * findings.scales
    )
    assert np.ravel(posterior.getConditionalMarginalVariance(at)) == pytest.approx(
        ours**2, rel=0.01, abs=1e-5
    )
    assert capfd.readouterr().err == ""


def test_metamodels_are_physical_for_any_inputs():
    problem = getProblem("RP8")
    result, at = (
        solved(otgprel.ActiveReliability(problem.getEvent())),
        problem.getEvent().getAntecedent().getSample(5),
    )
    truth = np.array(problem.getEvent().getFunction()(at))
    for function in (result.getMetaModel(), result.getGaussianProcessResult().getMetaModel()):
        assert np.array(function(at)) == pytest.approx(truth, rel=0.02)
    assert np.ravel(result.getMetaModel().gradient(at[0])) == pytest.approx(
        [1, 2, 2, 1, -5, -5], rel=0.02
    )


def crashing_study():
    model = counted(lambda x: np.nan if x[1] > 2.2 else wavy(x))[0]
    return solved(otgprel.ActiveReliability(model), FailedCallPolicy="skip")


STUDIES = {
    "pieces": lambda: solved(otgprel.ActiveReliability(getProblem("kink").getEvent())),
    "system": lambda: solved(otgprel.ActiveReliability(getProblem("RP25-intersection").getEvent())),
    "physical axes": lambda: solved(
        otgprel.ActiveReliability(getProblem("load-and-strength").getEvent())
    ),
    "one input": lambda: solved(METHODS["akmcs"](getProblem("bumps-1d").getEvent())),
    "crashes": crashing_study,
    "openturns kernel": lambda: solved(
        METHODS["variance"](counted()[0]),
        CovarianceModel=ot.AbsoluteExponential(2),
        MaximumCallsNumber=13,
    ),
    "impossible": lambda: solved(otgprel.AKMCS(event("1 + x1^2 + x2^2"))),
    "certain": lambda: solved(otgprel.AKMCS(event("-1 - x1^2 - x2^2"))),
    "constant": lambda: solved(otgprel.AKMCS(event("1"))),
    "one call": lambda: solved(otgprel.AKMCS(counted()[0]), MaximumCallsNumber=1),
}


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_any_result_pickles_and_reports(study, tmp_path):
    result = STUDIES[study]()
    for twin in (copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert str(twin) == str(result)
        assert twin.getHistory() == result.getHistory()
        if result.getCallsNumber() > 1:
            at = result.getInputSample() * 0.9
            assert np.array(twin.getMetaModel()(at)) == pytest.approx(
                np.array(result.getMetaModel()(at)), abs=1e-4
            )
    twin.saveReport(tmp_path / "report.html")
    assert result.getStopReason()[:30] in (tmp_path / "report.html").read_text()


def test_a_result_pickles_although_its_model_does_not():
    lock, numbers = threading.Lock(), (number for number in range(3))
    result = solved(METHODS["variance"](counted(lambda x: wavy(x) if lock and numbers else 0)[0]))
    assert bounds(pickle.loads(pickle.dumps(result))) == bounds(result)


def test_stored_format_1_opens_whole():
    stored = pickle.loads((Path(__file__).parent / "data" / "results-1.pickle").read_bytes())
    for result, summary, points, outputs in stored:
        assert str(result).split()[:12] == summary.split()[:12]
        assert (
            len(result.getInputSample()) + len(result.getFailedInputSample())
            == result.getCallsNumber()
        )
        assert np.array(result.getMetaModel()(points)) == pytest.approx(
            np.array(outputs), rel=1e-4, abs=1e-4
        )
        assert len(result.getDesignPoints()) >= 1


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs_show_in_the_viewer_with_awkward_names(linear, name):
    graph = getattr(linear, f"draw{name}")()
    assert isinstance(graph, ot.Graph)
    assert len(graph.getDrawables()) > 1
    View(graph).getFigure().canvas.draw()
    pyplot.close("all")


def test_a_slice_goes_through_the_true_limit_state(linear):
    graph = linear.drawLimitState(NAMES[1], 0)
    assert (graph.getXTitle(), graph.getYTitle()) == (NAMES[1].replace("$", r"\$"), NAMES[0])
    line = np.array(
        next(each for each in graph.getDrawables() if each.getLegend() == "limit state").getData()
    )
    assert 0.08 * (line[:, 0] - 100) + 0.3 * (line[:, 1] - 5) == pytest.approx(3.0, abs=0.05)
    with pytest.raises(ValueError, match="not the name or index"):
        linear.drawLimitState("nope")


def test_names_stay_text(linear, tmp_path):
    linear.saveReport(path := tmp_path / "report.html")
    for html in (path.read_text(), linear._repr_html_()):
        assert "<script" not in html
        assert "&lt;b&gt;$y^$" in html
    assert "http" not in path.read_text().split("<img")[0]
    assert len(str(linear).splitlines()) < 12


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_report_in_a_browser(linear, tmp_path):
    linear.saveReport(path := tmp_path / "report.html")
    flags = (
        "--headless --disable-gpu --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom"
    )
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path}/profile",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    page = subprocess.run(
        [*command, path.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<title>Probability of" in page
    assert page.count("<img") == len(GRAPHS)
    assert "&lt;script&gt;" in page
