"""The search for a first failure, which keeps a method from a false zero."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from otgprel.arrays import Array, squared_norms
from otgprel.criteria.candidates import pointwise_batch
from otgprel.criteria.choice import CAUTION, most_doubtful
from otgprel.criteria.pointwise import expected_improvement
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import combined
from otgprel.kriging.verdicts import NOTABLE_SHARE
from otgprel.plans.hidden_modes import probing_radius
from otgprel.plans.study import Requests, Study
from otgprel.questions.doubts import IMPOSSIBLE, PATIENCE, RARE
from otgprel.questions.progress import NotConverged
from otgprel.responses.reading import are_floored
from otgprel.sampling.designs import DESIGN_RADIUS, SEARCH_RADIUS, usual_points
from otgprel.sampling.particles import PARTICLES, failure_particles
from otgprel.sampling.population import Classification, Population, classify

_FAR_IF_FLAT, _FLANK_STEP = 3.0, 0.4  # deviations of each input
_FLOORED = (
    "no failure was found, and the calls nearest to it all give one value, as if the output were "
    "clipped there: the event looks impossible. Check the threshold, and whether the operator "
    "should include it; or let it search further with setMaximumCallsNumber"
)


def seek_failure(study: Study) -> Requests:
    """Call the model until a call fails, or the surrogate predicts some failure.

    Two steps climb towards failure, and a third goes where a cautious surrogate finds it likeliest.
    The search turns blind once the calls have stopped nearing failure, if even that surrogate
    gives it next to no chance, or if they meet a floor, past which their slope leads in vain.
    """
    yield from complete_design(study)
    for step in itertools.count(1):
        if study.responses.has_seen_failure():
            return
        cautious = study.vantage().of(study.fit()).inflated(CAUTION)
        points, chance = failure_particles(cautious, study.dimension, PARTICLES, study.rng)
        view = classify(cautious, Population(points))
        patience = PATIENCE if chance > 0.0 else 3
        is_floored = are_floored(event_margins(study))
        is_stuck = (is_floored or chance < RARE) and _vain_calls(study) >= patience
        if is_stuck and not study.searched_at:  # look where the surrogate sees no reason to
            points = near_and_far(study, 3 * min(study.design.sight.dimension + 3, PATIENCE) // 4)
            yield from until(study.responses.has_seen_failure, study, points)
            study.searched_at = len(study.design)
        elif is_stuck and len(study.design) >= study.searched_at + patience:
            yield from search_blindly(study, _FLOORED if is_floored else IMPOSSIBLE, climbs=2)
        elif view.plug_in > NOTABLE_SHARE:
            return
        elif step % 3 and len(higher := climb(study, study.fit())):
            yield higher
        else:
            yield most_doubtful(view, study.block_size) if view.doubt.any() else points[:1]


def climb(study: Study, surrogate: Surrogate, negligible: float = 0.0) -> Array:
    """The points of most expected improvement on the lowest margin (Jones et al. 1998).

    Seen from a threshold many deviations away, the likeliest failure is only the place least known.
    A peak is found by following its slope, unless that leads to a `negligible` probability. Only a
    whole stride counts as improvement, or the top of a safe peak would be called again and again.
    """
    vantage, calls = study.vantage(), study.design.points[study.design.valid]
    bold = vantage.of(surrogate).inflated(1.0 / CAUTION)
    margins = bold.quantile(vantage.covered(calls), 0.0)
    bold = bold.above(float(margins.min()) - _stride(margins))
    points, chance = failure_particles(bold, vantage.dimension, PARTICLES, study.rng)
    if chance < negligible:
        return calls[:0]
    return _most_improving(study, classify(bold, Population(points)))


def climb_among_usual(study: Study, surrogate: Surrogate) -> Array:
    """The same among the usual inputs, where a slope that leads far out cannot hide a peak."""
    vantage, calls = study.vantage(), study.design.points[study.design.valid]
    if not len(calls := calls[vantage.are_usual(calls)]):
        return calls
    margins = surrogate.quantile(calls, 0.0)
    draws = study.rng.standard_normal((2000, vantage.dimension))
    draws[::2] = vantage.seen(calls[[margins.argmin()]]) + _FLANK_STEP * draws[::2]
    draws = draws[vantage.are_usual(vantage.asked(draws))]
    view = classify(vantage.of(surrogate).above(float(margins.min())), Population(draws))
    return _most_improving(study, view)


def _most_improving(study: Study, view: Classification) -> Array:
    if not view.doubt.any():
        return study.design.points[:0]
    points = pointwise_batch(
        view, lambda mean, std, _: expected_improvement(mean, std), study.block_size
    )
    return study.design.unknown(study.vantage().asked(points))


def up_a_flank(study: Study, count: int) -> Array:
    """Points beside a safe call that rises from a plateau, among the usual inputs.

    A few such values shape no model, and the surrogate would not follow them. A flank that leads
    out of the usual inputs is a slope, and is left.
    """
    design, points = study.design, study.design.points[study.design.valid]
    beyond = np.sqrt(squared_norms(design.sight(points))) - (2 * design.sight.dimension + 3) ** 0.5
    margins, is_near = event_margins(study), beyond < 1.0
    on_plateau = np.sum(margins[is_near] == margins.max())
    lowest = np.where(is_near, margins, np.inf).argmin()
    if not (1 < on_plateau < is_near.sum() and margins[lowest] > 0.0 and beyond[lowest] < 0.0):
        return points[:0]
    steps = study.rng.standard_normal((count, design.sight.dimension)) @ design.sight.basis
    return design.plausible(points[lowest] + _FLANK_STEP * steps)


def event_margins(study: Study) -> Array:
    """Of the whole event, by valid call."""
    return combined(study.responses.problem.tree, study.responses.margins / study.responses.scales)


def _vain_calls(study: Study) -> int:
    """The calls since one last came a stride nearer to failure than all before it.

    The first calls do not count, as they only surround the origin.
    """
    lowest = np.minimum.accumulate(margins := event_margins(study))
    return int(np.sum(lowest[study.design.sight.dimension + 3 :] <= lowest[-1] + _stride(margins)))


def _stride(margins: Array) -> float:
    """A tenth of the way left to failure or, at the foot of a peak, of the way come."""
    lowest = float(margins.min())
    return 0.1 * max(min(lowest, float(np.median(margins)) - lowest), 0.0)


def until(is_found: Callable[[], bool], study: Study, points: Array) -> Requests:
    """Ask for these points, block by block, for as long as they are needed."""
    while len(points) and not is_found():
        block, points = np.split(points, [study.block_size])
        yield block
    if not is_found():
        yield from awaiting(study, points[:0])


def complete_design(study: Study) -> Requests:
    if len(points := surrounding(study)):
        yield points


def surrounding(study: Study) -> Array:
    """Points in the tails, if a design that the user gave has too few there to judge from."""
    if not study.rules.has_user_design:
        return study.design.points[:0]
    in_tails = int(np.sum(squared_norms(study.design.occupied) > (2 / 3 * DESIGN_RADIUS) ** 2))
    return study.design.spread(
        min(study.design.sight.dimension + 3, 8) - in_tails, DESIGN_RADIUS, study.rng
    )


def awaiting(study: Study, points: Array) -> Requests:
    """Ask for points whose values the method cannot go on without."""
    yield points
    while len(study.design.pending):
        yield points[:0]


def near_and_far(study: Study, pairs: int) -> Array:
    """In turn a point among the usual inputs, for a peak, and one far out, for a slope.

    Where the output varies they stay nearer: a remote value would mislead its surrogate.
    """
    design, rng = study.design, study.rng
    is_flat = study.responses.is_constant() or are_floored(event_margins(study))
    dimension = design.sight.dimension
    inner = _FAR_IF_FLAT * dimension**0.5 if is_flat else probing_radius(dimension)
    near = design.plausible(usual_points(design.occupied, pairs, rng))
    far = design.spread(pairs, SEARCH_RADIUS, rng, inner)
    return np.stack([near, far], axis=1).reshape(-1, study.dimension)


def search_blindly(study: Study, reason: str, climbs: int = 0) -> Requests:
    """The loop makes these calls only within a budget that the user has set.

    A few `climbs` follow up what they have found.
    """
    known, study.progress.hopeless = len(study.design), reason
    count = max(max(known // 8 // study.block_size, 1) * study.block_size, 4)
    yield from awaiting(study, near_and_far(study, (count + 1) // 2)[:count])
    if len(study.design) == known:  # discrete inputs have no more points
        raise NotConverged(reason)
    for _ in range(climbs):
        if not study.responses.has_seen_failure() and len(higher := climb(study, study.fit())):
            yield higher
    study.progress.hopeless = None
