"""What a checker must find in a report."""

import hashlib
import html
import re

import numpy as np
import openturns as ot
import pytest
from helpers import PATTERN, event, solved
from scipy.special import ndtr

import otgprel
from otgprel import ActiveReliability


def text_of(result, folder, **keywords):
    result.saveReport(path := folder / "report.html", **keywords)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", path.read_text())).split())


def test_it_says_what_was_computed_and_on_what(tmp_path):
    deck = tmp_path / "deck.template"
    deck.write_text("@x@\n")
    script = "awk '$1 < -2 {exit 7} {printf \"y = %.15g\\n\", 3 - $1}' deck > out.txt"
    code = otgprel.ExternalCode(
        ["x"],
        {"y": PATTERN},
        command=["sh", "-c", script],
        templates=[deck],
        workDirectory=tmp_path / "work",
    )
    algo = ActiveReliability(event(code, ot.Uniform(-4.0, 4.0)))
    result = solved(algo, FailedCallPolicy="failure", MaximumCallsNumber=12, Seed=0)
    text = text_of(result, tmp_path, title="Tie <rod>", notes="Load case 3.")
    for expected in (
        "Tie <rod>",
        "Load case 3.",
        "Failure is when y is under 0.",
        f"0 {8 / 12**0.5:.6g} -4 4",
        "sh -c",
        hashlib.sha256(deck.read_bytes()).hexdigest(),
        "status 7",
        f"{result.getSearchCoverage():.0%} hold a run",
    ):
        assert expected in text
    assert re.search(r"\d{4}-\d\d-\d\d", text) and "marginal_0" not in text


def test_it_says_what_one_percent_more_of_each_moment_does(tmp_path):
    def probability(mean, deviation):
        law = ot.LogNormalMuSigma(mean, deviation).getDistribution()
        return law.computeComplementaryCDF(16.0)

    law = ot.JointDistribution([ot.LogNormalMuSigma(10.0, 1.5).getDistribution(), ot.Normal()])
    text = text_of(solved(ActiveReliability(event("16 - x1", law)), Seed=0), tmp_path)
    shown = [float(each) for each in re.findall(r"([-+][\d.e+-]+) % ±", text)[:2]]
    moved = np.array([probability(10.001, 1.5), probability(10.0, 1.50015)])
    assert shown == pytest.approx(1e4 * (moved / probability(10.0, 1.5) - 1.0), rel=0.1)


@pytest.mark.slow
def test_an_envelopes_report_gives_its_limits(tmp_path):
    model = ot.SymbolicFunction(["a", "b"], ["a", "a + 0.1 * b", "b"])
    envelope = otgprel.EnvelopeEvent(model, ot.Normal(2), upper=[2.5, 2.5, 3.25])
    result = solved(ActiveReliability(envelope), Seed=0)
    assert result.getProbabilityEstimate() > ndtr(-2.5)
    text = text_of(result, tmp_path)
    assert "y0 to y1 no limit 2.5" in text and "y2 no limit 3.25" in text
