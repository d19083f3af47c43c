"""
A seismic fragility curve
=========================

A one-storey frame yields under a fading ground motion, and fails if it drifts by 32 cm. How does
that probability grow with the motion's amplitude, and which amplitude does it stand at 1e-3?
"""

import numpy as np
import openturns as ot
from models.comparison import QUICK
from openturns.viewer import View

import otgprel


def peak_drift(mass, stiffness, strength, damping, amplitude, period):
    """A bilinear oscillator, over 3 s."""
    step, dashpot = 0.02, 2.0 * damping * np.sqrt(mass * stiffness)
    place = speed = hysteretic = peak = 0.0
    for time in step * np.arange(150):
        push = amplitude * np.exp(-time) * np.sin(2.0 * np.pi * time / period)
        speed += step / mass * (push - dashpot * speed - hysteretic - 0.05 * stiffness * place)
        place += step * speed
        hysteretic = np.clip(hysteretic + 0.95 * stiffness * step * speed, -strength, strength)
        peak = np.maximum(peak, np.abs(place))
    return peak


def lognormal(mean, deviation):
    return ot.LogNormalMuSigma(mean, deviation).getDistribution()


frame = [lognormal(1.0, 0.1), lognormal(40.0, 6.0), lognormal(3.0, 0.45), lognormal(0.05, 0.015)]
inputs = ot.JointDistribution([*frame, ot.Dirac(3.0), lognormal(0.9, 0.18)])
inputs.setDescription(["mass", "stiffness", "strength", "damping", "amplitude", "period"])
model = ot.PythonFunction(6, 1, lambda x: [peak_drift(*x)])
model.setOutputDescription(["drift"])
drift = ot.CompositeRandomVector(model, ot.RandomVector(inputs))

amplitudes = np.linspace(5.0, 8.0, 7)
algo = otgprel.FragilityCurve(ot.ThresholdEvent(drift, ot.Greater(), 0.32), "amplitude", amplitudes)
algo.setMaximumCoefficientOfVariation(0.15 if QUICK else 0.05)
algo.run()
result = algo.getResult()
print(result)
view = View(result.draw())

# %%
# The inverse costs no call.
amplitude, interval = result.computeInverse(1e-3)
print(f"The probability is 1e-3 at an amplitude of {amplitude:.3f}, within {interval}")

# %%
# The model is cheap, so Monte Carlo can check that.
sample = np.array(inputs.getSample(200_000))
sample[:, 4] = amplitude
failures = peak_drift(*sample.T) > 0.32
print(f"Monte Carlo there: {failures.mean():.2e}, CoV {failures.sum() ** -0.5:.0%}")
