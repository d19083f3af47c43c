"""
An adjoint, or a coarser mesh
=============================

A plate of random conductivity must not get too hot. Its finite-element model, in
``models/heated_plate.py``, has 15 inputs. The same study is made with values alone, with the
solver's adjoint gradient, and with a mesh of 16 elements beside the fine one of 1024.
"""

import openturns as ot
from models import heated_plate
from models.comparison import QUICK, show

import otgprel

fine, coarse = heated_plate.model(4 if QUICK else 5), heated_plate.model(2)
inputs = ot.Normal(fine.getInputDimension())
temperature = ot.CompositeRandomVector(fine, ot.RandomVector(inputs))
event = ot.ThresholdEvent(temperature, ot.Greater(), 2.0)
print("At the median inputs:", fine(inputs.getMean()), "and coarsely", coarse(inputs.getMean()))

for aid in ("values alone", "adjoint", "coarse mesh"):
    algo = otgprel.ActiveReliability(event)
    algo.setMaximumCoefficientOfVariation(0.2 if QUICK else 0.03)
    algo.setUseGradient(aid == "adjoint")
    if aid == "coarse mesh":
        algo.setCoarseModel(coarse, 16 / 1024)
    algo.run()
    result = algo.getResult()
    figures = result.getProbabilityEstimate(), result.getCoefficientOfVariation()
    show(f"{aid}, {result.getCoarseCallsNumber()} coarse", *figures, result.getCallsNumber())

# %%
# An independent check on the fine model, by importance sampling around the design point.
centre = result.getDesignPoints()[0]
check = ot.ProbabilitySimulationAlgorithm(
    event, ot.ImportanceSamplingExperiment(ot.Normal(centre, [1.0] * 15))
)
check.setMaximumOuterSampling(300 if QUICK else 6000)
check.setMaximumCoefficientOfVariation(0.0)
check.run()
found = check.getResult()
figures = found.getProbabilityEstimate(), found.getCoefficientOfVariation()
show("importance sampling", *figures, found.getOuterSampling())
