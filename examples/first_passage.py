"""
First passage over time
=======================

A steel member heats up in a fire that flares and then decays. When does it first reach 550 °C?
The model returns the whole history, as an :class:`openturns.PointToFieldFunction`.
"""

import numpy as np
import openturns as ot
from openturns.viewer import View

import otgprel

minutes = ot.RegularGrid(0.0, 1.0, 90)


def temperatures(peak, duration, lag):
    steel, history = 20.0, []
    for time in np.ravel(minutes.getVertices()):
        gas = 20.0 + peak * time / duration * np.exp(1.0 - time / duration)
        steel = steel + (gas - steel) * (1.0 - np.exp(-1.0 / lag))
        history.append(steel)
    return np.array(history)


model = ot.PythonPointToFieldFunction(3, minutes, 1, lambda x: temperatures(*x)[:, None])
moments = (500.0, 50.0), (25.0, 6.0), (25.0, 5.0)
inputs = ot.JointDistribution([ot.LogNormalMuSigma(*each).getDistribution() for each in moments])
algo = otgprel.ActiveReliability(otgprel.EnvelopeEvent(model, inputs, upper=550.0))
algo.run()
result = algo.getResult()
print(result)
view = View(result.drawOutputProbabilities())

# %%
# The model is cheap, so Monte Carlo can check the curve.
histories = temperatures(*np.array(inputs.getSample(300_000)).T)
passed = np.logical_or.accumulate(histories >= 550.0).mean(axis=1)
for time in (40, 55, 89):
    estimate = result.getCumulativeProbabilities()[time]
    print(f"By minute {time}: {estimate:.2e}, and {passed[time]:.2e} by Monte Carlo")
