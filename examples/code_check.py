"""
A code check over fifty years
=============================

CalculiX gives the clamped beam's peak deflection under a unit of sudden pressure. A formula then
adds what the solver never sees: each year's largest pressure, corrosion, a model factor and the
code's limit of a twentieth of the span. There are 56 inputs, and the solver is learnt over four.
"""

import tempfile

import numpy as np
import openturns as ot
from models import beam
from models.comparison import QUICK
from openturns.viewer import View

import otgprel

YEARS = np.arange(1, 51)
whole = beam.model(tempfile.mkdtemp(), *((4, 20) if QUICK else (8, 50)))
solver = ot.ParametricFunction(whole, [4, 5], [0.3, 1.0])  # Poisson's ratio, and the pressure
solver.setOutputDescription(["compliance"])


def use_of_the_limit(sample):
    compliance, span, factor, rust, *pressures = np.array(sample).T
    stiffness = np.exp(-3.0 * np.outer(rust, YEARS))  # that the thinning leaves
    deflections = (factor * compliance)[:, None] * np.transpose(pressures) / stiffness
    return deflections / (span[:, None] / 20.0)


others = ["factor", "rust", *(f"pressure{year}" for year in YEARS)]
formula = ot.PythonFunction(2 + len(others), len(YEARS), func_sample=use_of_the_limit)
formula.setInputDescription(["compliance", "L", *others])
model = otgprel.PostProcessedModel(["L", "h", "rho", "E", *others], solver, formula)

laws = [ot.Normal(5.0, 0.05), ot.Normal(0.1, 0.002), ot.Normal(7.77e-4, 2e-5)]
laws += [
    ot.LogNormalMuSigma(*each).getDistribution() for each in ((3e7, 1.5e6), (1, 0.1), (1e-3, 4e-4))
]
laws += [ot.GumbelMuSigma(55.0, 8.0).getDistribution()] * len(YEARS)

algo = otgprel.ActiveReliability(
    otgprel.EnvelopeEvent(model, ot.JointDistribution(laws), upper=1.0)
)
algo.run()
result = algo.getResult()
print(result)

# %%
# The probability up to each year, and the yearly rate, cost no further run.
for year in (10, 30, 50):
    up_to, rate = result.getCumulativeProbabilities()[year - 1], result.getFailureRates()[year - 1]
    print(f"year {year}: {up_to:.2e} up to then, and {rate:.2e} in that year")
view = View(result.drawFirstPassage())
