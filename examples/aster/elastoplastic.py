"""An elastoplastic cantilever in code_aster. `run_aster` must be on the path."""

import sys
from pathlib import Path

import openturns as ot

import otgprel

DECK = Path(__file__).parent


def solver(folder):
    return otgprel.ExternalCode(
        ["E", "SY", "F"],
        {"DY": ("beam.resu", "DY", 3)},  # the column DY, at the three nodes of the tip
        command=["run_aster", "export"],
        templates=[DECK / "beam.comm.template"],
        files=[DECK / "beam.mail", DECK / "export"],
        requiredText={"otgprel.log": "DIAGNOSTIC JOB : OK"},
        workDirectory=Path(folder, "calls"),
        timeout=600,
    )


def study(folder):
    inputs = ot.JointDistribution(
        [
            ot.LogNormalMuSigma(2.1e11, 1e10).getDistribution(),
            ot.LogNormalMuSigma(3e8, 2.5e7).getDistribution(),
            ot.GumbelMuSigma(1.6e5, 2.2e4).getDistribution(),
        ]
    )
    middle = ot.CompositeRandomVector(solver(folder).getMarginal(1), ot.RandomVector(inputs))
    algo = otgprel.ActiveReliability(ot.ThresholdEvent(middle, ot.Less(), -0.02))
    # Newton's method gives up where the beam is collapsing, which is failure.
    algo.setFailedCallPolicy("failure")
    algo.setBlockSize(2)
    algo.setJournal(Path(folder, "study.jsonl"))
    return algo


if __name__ == "__main__":
    algo = study(sys.argv[1] if len(sys.argv) > 1 else ".")
    algo.check()
    algo.run()
    print(algo.getResult())
