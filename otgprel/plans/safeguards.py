"""What keeps a method from a confident wrong answer: the regions that it may have missed."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from otgprel.arrays import Array, Mask, largest, squared_distances, squared_norms, systematic_draw
from otgprel.criteria.candidates import pointwise_batch
from otgprel.criteria.choice import CAUTION, most_informative
from otgprel.criteria.errors import Estimate, outlook
from otgprel.criteria.pointwise import misclassification, normal_density
from otgprel.events.inputs import reliability_index
from otgprel.kriging.classifier import Classifier
from otgprel.kriging.models import FEW_INPUTS
from otgprel.kriging.systems import governing
from otgprel.kriging.verdicts import NOTABLE_SHARE, SURPRISE
from otgprel.plans.hidden_modes import USUAL_WORTH
from otgprel.plans.regions import fail_by_a_region
from otgprel.plans.search import surrounding
from otgprel.plans.study import Study
from otgprel.questions.progress import USUAL_TARGET
from otgprel.responses.design import Design
from otgprel.responses.responses import Responses
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.designs import farthest_points, unit_rows
from otgprel.sampling.population import Classification

_COMFORTABLE = 0.2  # of the margin at the origin
_OVERLOOKED_DOUBT = 0.01  # of the failure probability
# In units of the probes' radius: a direction is covered by a call this near and this far out.
# The mesh of a circle would double the calls on a sphere.
_CIRCLE_MESH, _SPHERE_MESH = (0.55, 0.85), (0.7, 0.7)
_ON_LIMIT_STATE = 0.05  # a scaled margin
_NEGLIGIBLE = 1e-4  # of the failure probability: an extrapolation may be wrong by decades
_NEAR = 0.04  # deviations of the inputs: ripples could explain what changes over more
_FEWEST_TO_STAND_OUT = 8


def blind_spots(view: Classification, size: int) -> Array:
    """Points, if any, that the surrogate calls comfortably safe without really knowing.

    A paper's rule looks at the limit state that has been found. A region that has not been found
    shows only as a large deviation under a large mean, which a cautious surrogate takes seriously.
    """
    origin = np.zeros((1, view.population.points.shape[1]))
    comfortable = _COMFORTABLE * abs(view.surrogate.quantile(origin, 0.0).item())

    def risk(mean: Array, std: Array, weights: Array) -> Array:
        return (
            weights * misclassification(mean, std) * (mean > comfortable) * (mean < SURPRISE * std)
        )

    cautious = view.inflated(CAUTION)
    if risk(cautious.mean, cautious.std, cautious.weights).sum() <= USUAL_TARGET * view.plug_in:
        return origin[:0]
    return pointwise_batch(cautious, risk, size)


def probes(study: Study, view: Classification, count: int) -> Array:
    """Points predicted safe, a little beyond the limit state's radius, where no call has been.

    They owe nothing to the surrogate's deviation, which cannot see what it has no hint of.
    """
    if count <= 0:
        return study.design.points[:0]
    index = reliability_index(min(view.plug_in, 0.1))
    radius = max(index + 1.0, 1.4 * math.sqrt(study.dimension))
    opposite = -(view.weights * view.failing) @ view.points()
    directions = np.vstack([opposite, study.rng.standard_normal((1000, study.dimension))])
    points = radius * unit_rows(directions)
    safe = view.surrogate.predict(points)[0] > 0.0
    points, calls = view.surrogate.snapped(points), study.design.occupied
    near, far_out = _SPHERE_MESH if study.dimension > 2 else _CIRCLE_MESH
    # Discrete inputs draw the probes inwards, and each must cover its own direction once called.
    depth = far_out * max(math.sqrt(squared_norms(points).min()), near * radius)
    known = np.vstack([np.zeros(study.dimension), calls[squared_norms(calls) > depth**2]])
    return farthest_points(points[safe], known, count, near * radius)


def unconfirmed_component(study: Study) -> Array:
    """Points on the limit state of a system's component that matters, if too few calls are on it.

    A rule on the whole probability is met once the largest component is learnt, while a smaller
    one may rest on an extrapolation.
    """
    if len(study.responses.parts) == 1:
        return study.design.points[:0]
    view = outlook(study.fit(), study.dimension, study.rng).view
    points, weights = view.points(view.failing), view.weights[view.failing]
    margins = np.column_stack(
        [part.quantile(view.surrogate.snapped(points), 0.0) for part in view.surrogate.components]
    )
    deciding = governing(view.surrogate.tree, margins)
    for index, seen in enumerate(fit.seen for fit in study.responses.fits):
        own, on_it = (
            weights * (deciding == index),
            np.abs(seen.values.reshape(len(seen), -1).min(axis=1)) < _ON_LIMIT_STATE,
        )
        if (
            own.sum() > _NEGLIGIBLE * view.plug_in
            and on_it.sum() <= min(study.dimension, FEW_INPUTS) + 1
        ):
            drawn = systematic_draw(own, 500, study.rng)
            shallow = points[drawn[largest(margins[drawn, index], 100)]]
            if len(found := farthest_points(shallow, study.design.occupied, study.block_size, 0.5)):
                return found
    return study.design.points[:0]


def unconfirmed_failure(
    study: Study, view: Classification, reach: float = math.inf, among: Mask | slice = slice(None)
) -> Array:
    """The likeliest point that is sure to fail, if no call lies in the bulk of predicted failure.

    Where an output spans decades, a surrogate can dip under zero between calls that are all safe.
    The bulk ends at most `reach` deviations further out than that point. Of the design's calls,
    only those `among` count.
    """
    surrogate, sure = view.surrogate, view.score < -SURPRISE
    if not sure.any():
        return study.design.points[:0]
    points, learnt = surrogate.snapped(view.points()), replace(surrogate, transport=None)
    squares = squared_norms(view.points() if surrogate.transport else points)
    masses = view.weights * view.failing
    bulk = np.quantile(squares, 1.0 - NOTABLE_SHARE, weights=masses, method="inverted_cdf")
    bulk = min(bulk, (math.sqrt(squares[sure].min()) + reach) ** 2)
    calls = learnt.snapped(study.design.occupied[among])
    seen = study.vantage().seen(calls)
    if np.any((learnt.predict(calls)[0] <= 0.0) & (squared_norms(seen) <= bulk)):
        return study.design.points[:0]
    point = points[sure][squares[sure].argmin()]
    is_new = not study.design.knows(point) and squares[sure].min() <= bulk
    return point[None] if is_new else study.design.points[:0]


def unconfirmed_mode(study: Study, view: Classification) -> Array:
    """The same for the whole, then for each mechanism that has a notable share of the failure.

    Calls on the border of a code, or on another mechanism's limit state, pass a model's tests
    without telling anything of this one. Nor does a code confirm the values that it hides.
    """
    if len(points := unconfirmed_failure(study, view)):
        return points
    surrogate = view.surrogate
    is_hidden = fail_by_a_region(surrogate, view.points())
    has_values = ~fail_by_a_region(replace(surrogate, transport=None), study.design.occupied)
    for decides, index, kriging in surrogate.mechanisms(view.points()):
        alone = replace(surrogate.with_component(index, kriging), tree=index)
        is_region = isinstance(kriging, Classifier)
        own = replace(view.only(decides & (is_region | ~is_hidden)), surrogate=alone)
        is_notable, telling = own.plug_in > NOTABLE_SHARE * view.plug_in, is_region | has_values
        if is_notable and len(points := unconfirmed_failure(study, own, among=telling)):
            break
    return points


def unconfirmed_smoothness(study: Study, view: Classification) -> Array:
    """A point just beside a call on the limit state, if noise that matters could still hide.

    Among calls that lie far apart, noise passes for curvature. The surrogate then takes its errors
    to cancel far sooner than those of noisy calls do.
    """
    design, near = study.design, view.weights * normal_density(view.score)
    could_matter = near.sum() > 0.25 * study.progress.aim * view.expected * len(design) ** 0.5
    calls, seen = design.points[design.valid], design.sight(design.occupied)
    if not could_matter or np.sum(squared_distances(seen, seen) < _NEAR**2) > len(seen):
        return design.points[:0]
    if 2.0 * near @ view.surrogate.noise_at(view.points()) > near @ view.std:
        return design.points[:0]
    margins = np.abs(replace(view.surrogate, transport=None).quantile(calls, 0.0))
    if margins.min() > _COMFORTABLE:  # such a call is yet to come
        return design.points[:0]
    return _beside(design, calls[margins.argmin()], study.rng)


def unconfirmed_outlier(responses: Responses, rng: np.random.Generator) -> Array:
    """A point beside a failed call that is further from all the others than they are spread.

    It may be a code for a run that diverged. That shows only when it repeats, and until then it
    bends the whole surrogate. If it stays alone, the border may pass just beside it, so up to three
    are made in turn.
    """
    design = responses.design
    for margins in responses.margins.T:
        finite = np.flatnonzero(np.isfinite(margins))
        if len(finite) < _FEWEST_TO_STAND_OUT:
            continue
        lowest, second, *_, highest = np.sort(margins[finite])
        centre = design.points[design.valid][finite[margins[finite].argmin()]]
        gaps = squared_norms(design.sight(design.occupied) - design.sight(centre[None]))
        made, pending = np.split(gaps < _NEAR**2, [len(design)])
        if lowest < min(2.0 * second - highest, 0.0) and made.sum() <= 3 and not pending.any():
            return _beside(design, centre, rng)
    return design.points[:0]


def _beside(design: Design, centre: Array, rng: np.random.Generator) -> Array:
    """None if discrete inputs leave no such point."""
    step = rng.standard_normal((1, design.sight.dimension)) @ design.sight.basis
    point = design.snapped(centre + 0.5 * _NEAR * unit_rows(design.free_axes * step))
    is_beside = math.dist(point[0], centre) < _NEAR and not design.knows(point[0])
    return point if is_beside else point[:0]


def second_look(study: Study, view: Classification) -> Array | None:
    """None if a method whose own rule is met may stop. Else the calls that it still owes.

    They are none while calls are pending: the rule must hold with those too.
    """
    points = _overlooked(study, view)
    return points if len(points) or len(study.design.pending) else None


def _overlooked(study: Study, view: Classification) -> Array:
    if len(points := surrounding(study)):
        return points
    effort, count = study.rules.effort, study.block_size
    if effort and study.dimension <= FEW_INPUTS and len(points := probes(study, view, count)):
        return points
    if effort > 1.0:  # the default method's search, which the papers lack
        known, worth = study.design.occupied, USUAL_WORTH / effort
        if len(points := study.modes.probes(view.surrogate, view.expected, known, worth, count)):
            return points
    if len(points := unconfirmed_component(study)):
        return points
    # A paper's rule may be met on little more than a design, whose far points confirm nothing.
    if len(points := unconfirmed_failure(study, view, reach=1.0)):
        return points
    if view.population.log_weights is not None:  # it covers only the regions that it was aimed at
        sampler = AdaptiveSampler(study.dimension, study.rng)
        cautious = sampler.follow(view.surrogate.inflated(CAUTION))[0]
        known, view = view.weights @ view.doubt, cautious.inflated(1.0 / CAUTION)
        if view.weights @ view.doubt > 1.3 * known + _OVERLOOKED_DOUBT * view.plug_in:
            return most_informative(cautious, study.block_size, study.rng)
    return blind_spots(view, study.block_size)


def missed_region(study: Study, estimate: Estimate) -> Array:
    """Failing points by an independent sampler, if it finds clearly more than this estimate."""
    other = outlook(estimate.view.surrogate, study.dimension, study.rng)
    noise = math.sqrt(other.sampling_variance + estimate.sampling_variance)
    view = other.view
    if view.plug_in - estimate.view.plug_in <= 3.5 * noise:
        return study.design.points[:0]
    return view.points(systematic_draw(view.weights * view.failing, 200, study.rng))
