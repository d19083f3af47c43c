"""
Sizing the clamped beam
=======================

The cheapest depth and span of the CalculiX beam whose peak deflection passes its limit with a
probability of at most 1e-3. Steel costs by the depth, and supports by their number.
"""

import tempfile

import openturns as ot
from models import beam
from models.comparison import QUICK
from openturns.viewer import View

import otgprel

whole = beam.model(tempfile.mkdtemp(), *((4, 25) if QUICK else (8, 50)))
model = ot.ParametricFunction(whole, [2, 4], [7.77e-4, 0.3])  # of L, h, E and the pressure


def inputs(design):
    depth, span = design
    modulus = ot.LogNormalMuSigma(3e7, 1.5e6).getDistribution()
    pressure = ot.GumbelMuSigma(200.0, 25.0).getDistribution()
    return ot.JointDistribution([ot.Dirac(span), ot.Normal(depth, 0.02 * depth), modulus, pressure])


problem = ot.OptimizationProblem(ot.SymbolicFunction(["depth", "span"], ["10 * depth + 9 / span"]))
problem.setBounds(ot.Interval([0.07, 4.0], [0.14, 6.0]))
deflection = ot.CompositeRandomVector(model, ot.RandomVector(inputs([0.1, 5.0])))
event = ot.ThresholdEvent(deflection, ot.Greater(), beam.LARGEST_DEFLECTION)

algo = otgprel.ActiveOptimization(problem, inputs, [event], [1e-3])
algo.setBlockSize(2)
algo.run()
result = algo.getResult()
print(result)
view = View(result.drawDesignSpace())

# %%
# What would ten times more or less safety cost? The surrogate says so for no further run.
trade_off = result.computeTradeOff([1e-4, 1e-3, 1e-2])
print(trade_off)
view = View(trade_off.draw())
