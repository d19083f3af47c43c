"""What an estimate leaves open, beyond its own variance; and the verdicts on it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, squared_distances
from otgprel.criteria.errors import OUTLOOK_POINTS, Estimate
from otgprel.kriging.surrogate import Surrogate
from otgprel.questions.progress import NotConverged
from otgprel.sampling.particles import SMALLEST_PROBABILITY
from otgprel.sampling.population import Classification

UNSEEN = 3.0  # so many failures are expected of random calls that miss them one time in twenty
RARE = 1e-6  # a probability under which the first calls are no guide to where failure lies
PATIENCE = 12  # vain calls, while the surrogate gives failure some chance

IMPOSSIBLE = (
    "no failure was found, and the surrogate predicts none: the event looks impossible, or rarer "
    f"than {SMALLEST_PROBABILITY:g}. Check the threshold and the operator, give a failing point "
    "with setInitialDesign, or let it search further with setMaximumCallsNumber"
)
CERTAIN = (
    "every point fails: the event looks certain. Check the threshold and the operator, or "
    "estimate the opposite event with ActiveReliability"
)


def check_not_certain(view: Classification) -> None:
    if view.failing.sum() == len(view.population):
        raise NotConverged(CERTAIN)


def target_met(estimate: Estimate, target: float) -> str:
    return (
        f"the total coefficient of variation, {estimate.variation:.2%}, "
        f"meets the target of {target:.2%}"
    )


def unsettled(estimate: Estimate, history: Array, calls: int) -> Estimate:
    """A surrogate that has not passed its checks is no surer than its recent estimates were.

    They count with their own errors, and with their gaps to this one.
    """
    if not len(recent := _recent(history, calls)) or estimate.probability <= 0.0:
        return estimate
    drift = np.mean(np.log(recent[:, 1] / estimate.probability) ** 2)
    square = min(float(drift) + recent_variation(history, calls) ** 2, 1.0)
    variance = min(square * estimate.probability**2, 0.25)
    return replace(estimate, surrogate_variance=max(estimate.surrogate_variance, variance))


def unproven_part(probability: float, variance: float) -> float:
    """All of an unconverged estimate whose error is as large: it may be too high by decades."""
    return probability if variance >= min(probability**2, 0.25) else 0.0


def recent_variation(history: Array, calls: int) -> float:
    """The surrogate's usual relative error of late, or one if that is less."""
    recent = _recent(history, calls)
    return min(float(np.median(np.sqrt(recent[:, 3]) / recent[:, 1])), 1.0) if len(recent) else 1.0


def _recent(history: Array, calls: int) -> Array:
    return history[(history[:, 0] >= 2 * calls / 3) & (history[:, 1] > 0.0)]


def denied_failures(surrogate: Surrogate, calls: Array) -> Array:
    """The calls that have failed, if the surrogate takes them all for outliers of its noise.

    At a call itself it gives that call's value, so it is asked just on either side.
    """
    learnt = replace(surrogate, transport=None)
    failed = calls[learnt.quantile(calls, 0.0) <= 0.0]
    beside = np.vstack([failed - 1e-3, failed + 1e-3])
    return failed if len(failed) and learnt.quantile(beside, -2.0).min() > 0.0 else calls[:0]


def unseen_probability(calls: Array, rng: np.random.Generator) -> float:
    """The rule of three. Each call counts by the probability that lies nearest to it.

    So calls in a cluster count as one, and those far in the tails as none.
    """
    points = rng.standard_normal((OUTLOOK_POINTS, calls.shape[1]))
    shares = np.bincount(squared_distances(points, calls).argmin(axis=1)) / OUTLOOK_POINTS
    return min(UNSEEN * float(shares @ shares), 1.0)
