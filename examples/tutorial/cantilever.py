"""The solver, its inputs, and a study of the deflection against a limit."""

import openturns as ot

import otgprel

solver = otgprel.ExternalCode(
    ["E", "depth", "load"],
    {"deflection": ("cantilever.dat", r"^\s+9\s+\S+\s+(\S+)")},  # node 9, second component
    command=["ccx", "cantilever"],
    templates=["cantilever.inp.template"],
    forbiddenText={"otgprel.log": "*ERROR"},
    workDirectory="calls",
    timeout=600,
)
inputs = ot.JointDistribution(
    [
        ot.LogNormalMuSigma(210e3, 8e3).getDistribution(),
        ot.Normal(100.0, 2.0),
        ot.GumbelMuSigma(8e3, 1.2e3).getDistribution(),
    ]
)


def study(limit):
    deflection = ot.CompositeRandomVector(solver, ot.RandomVector(inputs))
    algo = otgprel.ActiveReliability(ot.ThresholdEvent(deflection, ot.Greater(), limit))
    algo.setMaximumCoefficientOfVariation(0.03)
    algo.setSeed(1)
    algo.setJournal("study.jsonl")
    return algo
