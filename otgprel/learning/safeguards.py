"""What keeps a method from a confident wrong answer: false zeros and missed regions."""

from __future__ import annotations

import math

import numpy as np

from otgprel.arrays import Array, largest, squared_distances, squared_norms, systematic_draw
from otgprel.criteria.candidates import Candidates, pointwise_batch
from otgprel.criteria.errors import Estimate, outlook
from otgprel.criteria.indicators import variance_reduction
from otgprel.criteria.pointwise import misclassification
from otgprel.events.inputs import reliability_index
from otgprel.kriging.systems import combined
from otgprel.learning.study import SEARCH_RADIUS, NotConverged, Requests, Study
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.designs import farthest_points, unit_rows
from otgprel.sampling.particles import SMALLEST_PROBABILITY, failure_particles
from otgprel.sampling.population import Classification, Population, classify

_WARINESS = 2.0  # factor on the deviations when looking for a missed region
_COMFORTABLE = 0.2  # of the margin at the origin
_RULED_OUT = 2.5  # wary deviations
_TOLERATED_RISK = 0.05  # of the failure probability
_OVERLOOKED_DOUBT = 0.01  # of the failure probability
# In units of the probes' radius: a direction is covered by a call this near and this far out.
_PROBE_GAP, _PROBE_DEPTH = 0.7, 0.7
_SPOT_GAP = 0.85  # times the root of the dimension
_NEAR_ZERO = 0.05  # of the margin at the origin, or of this share of the mean margin if larger:
_USUAL_MARGIN = 0.3
_CROSSING_GAP = 0.3
_MOST_INPUTS_PROBED = 3  # beyond this, covering all directions takes too many calls
_CANDIDATES = 300
_TAIL_RADIUS = 3.0

IMPOSSIBLE = (
    "no failure was found, and the surrogate predicts none: the event looks impossible, or rarer "
    f"than {SMALLEST_PROBABILITY:g}. Check the threshold and the operator, or give a failing point "
    "with setInitialDesign"
)
CERTAIN = (
    "every point fails: the event looks certain. Check the threshold and the operator, or "
    "estimate the opposite event with ActiveReliability"
)


def blind_spots(view: Classification, size: int) -> Array:
    """Points, if any, that the surrogate calls comfortably safe without really knowing.

    A paper's rule looks at the limit state that has been found. A region that has not been found
    shows only as a large deviation under a large mean, which a wary surrogate takes seriously.
    """
    origin = np.zeros((1, view.population.points.shape[1]))
    comfortable = _COMFORTABLE * abs(view.surrogate.quantile(origin, 0.0).item())

    def risk(mean: Array, std: Array, weights: Array) -> Array:
        return (
            weights
            * misclassification(mean, std)
            * (mean > comfortable)
            * (mean < _RULED_OUT * std)
        )

    wary = view.inflated(_WARINESS)
    if risk(wary.mean, wary.std, wary.weights).sum() <= _TOLERATED_RISK * view.plug_in:
        return origin[:0]
    return pointwise_batch(wary, risk, size)


def has_seen_failure(study: Study) -> bool:
    if study.rules.policy == "failure" and not study.valid.all():
        return True
    return bool(np.any(combined(study.tree, study.margins[study.valid]) <= 0.0))


def surrounding(study: Study) -> Array:
    """Points in the tails, if a design that the user gave has too few there to judge from."""
    in_tails = int(np.sum(squared_norms(study.points) > (0.9 * _TAIL_RADIUS) ** 2))
    return study.spread(min(study.dimension + 3, 8) - in_tails, _TAIL_RADIUS + 1.0)


def probes(study: Study, view: Classification, count: int) -> Array:
    """Points predicted safe, a little beyond the limit state's radius, where no call has been.

    They owe nothing to the surrogate's deviation, which cannot see what it has no hint of.
    """
    if count <= 0:
        return study.points[:0]
    index = reliability_index(min(view.plug_in, 0.1))
    radius = max(index + 1.0, 1.4 * math.sqrt(study.dimension))
    opposite = -(view.weights * view.failing) @ view.points()
    directions = np.vstack([opposite, study.rng.standard_normal((1000, study.dimension))])
    points = radius * unit_rows(directions)
    safe = view.surrogate.predict(points)[0] > 0.0
    outer = study.points[squared_norms(study.points) > (_PROBE_DEPTH * radius) ** 2]
    known = np.vstack([np.zeros(study.dimension), outer])
    return farthest_points(points[safe], known, count, _PROBE_GAP * radius)


def spot_checks(study: Study, view: Classification, count: int) -> Array:
    """Failing points far from every call, while a tenth of the probability lies that far."""
    if count <= 0 or study.dimension > _MOST_INPUTS_PROBED or not view.failing.any():
        return study.points[:0]
    points = view.points(systematic_draw(view.weights * view.failing, 200, study.rng))
    gaps = squared_distances(points, study.points).min(axis=1)
    if np.quantile(gaps, 0.9) < _SPOT_GAP**2 * study.dimension:
        return study.points[:0]
    return farthest_points(points[gaps <= np.quantile(gaps, 0.95)], study.points, count, _SPOT_GAP)


def crossing_checks(study: Study, view: Classification, count: int) -> Array:
    """Points where the limit state is most probable, until a call there finds a margin near zero.

    If the output jumps across the threshold none does, and a smooth surrogate draws the limit
    state anywhere between the calls. These calls close in on the jump, and expose it.
    """
    if not view.failing.any():
        return study.points[:0]
    calls = study.points[study.valid]
    margins = np.abs(combined(study.tree, study.margins[study.valid] / study.scales))
    usual = max(margins[squared_norms(calls).argmin()], _USUAL_MARGIN)
    failing = systematic_draw(view.weights * view.failing, 400, study.rng)
    shallow = view.points(failing[largest(view.mean[failing], 40)])
    likeliest = shallow[largest(-squared_norms(shallow), 15)]
    gaps = squared_distances(likeliest, calls[margins < _NEAR_ZERO * usual])
    reach = _CROSSING_GAP if study.dimension <= _MOST_INPUTS_PROBED else math.inf
    if np.any(gaps < reach**2):
        return study.points[:0]
    return np.vstack([likeliest[:1], farthest_points(shallow, likeliest[:1], count - 1)])


def second_look(study: Study, view: Classification) -> Array:
    """The calls, if any, that are owed to regions a method's own rule may have overlooked."""
    if study.rules.has_user_design and len(points := surrounding(study)):
        return points
    if study.dimension <= _MOST_INPUTS_PROBED and len(
        points := probes(study, view, study.block_size)
    ):
        return points
    if view.population.log_weights is not None:  # it covers only the regions that it was aimed at
        sampler = AdaptiveSampler(study.dimension, study.rng)
        wary = sampler.follow(view.surrogate.inflated(_WARINESS))[0]
        known, view = view.weights @ view.doubt, wary.inflated(1.0 / _WARINESS)
        if view.weights @ view.doubt > 1.3 * known + _OVERLOOKED_DOUBT * view.plug_in:
            return most_informative(wary, study.block_size, study.rng)
    return blind_spots(view, study.block_size)


def misses_a_region(study: Study, estimate: Estimate) -> bool:
    """Whether an independent sampler finds clearly more failure under the same surrogate."""
    other = outlook(estimate.view.surrogate, study.dimension, study.rng)
    noise = math.sqrt(other.sampling_variance + estimate.sampling_variance)
    return other.view.plug_in - estimate.view.plug_in > 3.5 * noise


def most_informative(view: Classification, count: int, rng: np.random.Generator) -> Array:
    """The calls expected to reduce the variance of the probability most."""
    some = Candidates.doubtful(view, _CANDIDATES + 10 * count, rng)
    if len(some) < max(count, 5):  # the surrogate is sure: test it on its limit state
        some = Candidates(view, largest(-np.abs(view.mean), 10 * count))
    signal = view.surrogate.signal(some.points)[:, None]
    return some.batch(lambda c: variance_reduction(c.score, c.weights, c.news() * signal), count)


def most_doubtful(view: Classification, size: int) -> Array:
    """The points that carry most of the probability of a wrong sign."""
    return pointwise_batch(
        view, lambda mean, std, weights: weights * misclassification(mean, std), size
    )


def seek_failure(study: Study) -> Requests:
    """Call the model where failure is likeliest, until the surrogate predicts some.

    It ends the method if even a wary surrogate sees no way to fail, or after many vain calls.
    """
    if study.rules.has_user_design and len(points := surrounding(study)):
        yield points
    hopeless = 0
    for _ in range(max(30, 3 * study.dimension)):
        surrogate = study.fit()
        points, chance = failure_particles(
            surrogate.inflated(_WARINESS), study.dimension, 500, study.rng
        )
        view = classify(surrogate.inflated(_WARINESS), Population(points))
        if has_seen_failure(study) or view.plug_in > 0.05:
            return
        hopeless = hopeless + 1 if chance == 0.0 else 0
        if hopeless > 2:
            break
        if hopeless == 1:  # before giving up, look where the surrogate sees no reason to
            yield study.spread(min(study.dimension + 3, 12), SEARCH_RADIUS)
        else:
            yield most_doubtful(view, study.block_size) if view.doubt.any() else points[:1]
    raise NotConverged(IMPOSSIBLE)


def check_not_certain(view: Classification) -> None:
    if view.failing.sum() == len(view.population):
        raise NotConverged(CERTAIN)


def target_met(estimate: Estimate, target: float) -> str:
    return (
        f"the total coefficient of variation, {estimate.variation:.2%}, "
        f"meets the target of {target:.2%}"
    )
