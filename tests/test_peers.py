"""The harness that runs other tools. FORM is always there, and scripts stand in for the others."""

import sys
from pathlib import Path

import pytest
from scipy.special import ndtr

from otgprel.benchmarks import getProblem
from otgprel.benchmarks.peers import guest, host
from otgprel.benchmarks.peers.table import peer_table
from otgprel.benchmarks.suites import Row

STAND_IN = """
import sys
sys.path.insert(0, {folder!r})
import guest

def form(task, response):
    response([0, 0]), response([1, 0]), response([0, 0])
    {body}

guest.form = form
guest.main(*sys.argv[1:])
"""


def test_form_gets_the_problem_and_its_calls_are_counted():
    run = host.measure_peer("ot.FORM", "RP24", seed=0, budget=100, seconds=60)
    probability = (1.0 + run["error"]) * getProblem("RP24").getProbability()
    assert probability == pytest.approx(ndtr(-2.5), rel=0.01)
    assert run["converged"] and 3 < run["calls"] < 30
    capped = host.measure_peer("ot.FORM", "RP24", seed=0, budget=run["calls"] - 1, seconds=60)
    assert capped["end"] == "call cap" and "error" not in capped


@pytest.mark.parametrize(
    "body, end",
    [("while True: pass", "time cap"), ("bytearray(2**33)", "memory cap"), ("1 / 0", "error")],
)
def test_a_cap_is_reported_as_a_cap(tmp_path, monkeypatch, body, end):
    script = tmp_path / "peer.py"
    script.write_text(STAND_IN.format(folder=str(Path(guest.__file__).parent), body=body))
    monkeypatch.setattr(guest, "__file__", str(script))
    monkeypatch.setattr(host, "interpreter", lambda peer: sys.executable)
    run = host.measure_peer("ot.FORM", "RP24", seed=0, budget=100, seconds=1)
    assert (run["end"], run["calls"], run["converged"]) == (end, 2, False)


def test_the_ratio_is_to_the_cheapest_peer_that_is_accurate():
    def runs(calls, error):
        return [{"calls": calls, "error": error, "converged": True}] * 2

    capped = {"calls": 9, "converged": False, "end": "time cap"}
    rows = [Row(tool, "p") for tool in ("ActiveReliability", *host.PEERS)]
    found = [runs(20, 0.01), runs(5, -0.4), [capped, capped], runs(80, 0.03), runs(50, -0.04)]
    assert "| p | 20, 1.0% | 5, 40.0% | 9 (time cap: 2) | 80, 3.0% | 50, 4.0% | 0.40 |" in (
        peer_table(rows, found)
    )
    found[2] = [capped, *runs(40, 0.02)]
    assert "| 40, 2.0% (time cap: 1) | 80, 3.0% | 50, 4.0% | 0.50 |" in peer_table(rows, found)
