"""The search for a first failure, which keeps a method from a false zero."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array, squared_distances, squared_norms
from otgprel.criteria.choice import CAUTION, most_doubtful
from otgprel.kriging.systems import combined
from otgprel.plans.study import Requests, Study
from otgprel.questions.doubts import IMPOSSIBLE
from otgprel.questions.progress import NotConverged
from otgprel.sampling.designs import SEARCH_RADIUS
from otgprel.sampling.particles import failure_particles
from otgprel.sampling.population import Population, classify

_CANDIDATES = 2000
_UNLIKELY = 1e-5  # a cautious chance of failure, above which a search goes on
_PATIENCE = 12  # vain calls, while the surrogate gives failure some chance
_TAIL_RADIUS = 3.0


def seek_failure(study: Study) -> Requests:
    """Call the model where failure is likeliest, until a call fails or the surrogate predicts some.

    The search turns blind once the calls have stopped nearing failure, and even a cautious
    surrogate gives it next to no chance.
    """
    yield from complete_design(study)
    while not study.responses.has_seen_failure():
        cautious = study.fit().inflated(CAUTION)
        points, chance = failure_particles(cautious, study.dimension, 500, study.rng)
        view = classify(cautious, Population(points))
        patience = _PATIENCE if chance > 0.0 else 2
        if chance < _UNLIKELY and _vain_calls(study) >= patience:
            if not study.searched_at:  # look where the surrogate sees no reason to
                yield from awaiting(
                    study, far_and_near(study, min(study.design.sight.dimension + 3, 12))
                )
                study.searched_at = len(study.design)
                continue
            if len(study.design) >= study.searched_at + patience:
                yield from search_blindly(study, IMPOSSIBLE)
                continue
        if view.plug_in > 0.05:
            return
        yield most_doubtful(view, study.block_size) if view.doubt.any() else points[:1]


def _vain_calls(study: Study) -> int:
    """The calls since one last came a tenth nearer to failure than all before it."""
    lowest = np.minimum.accumulate(
        combined(study.responses.problem.tree, study.responses.margins / study.responses.scales)
    )
    return int(np.sum(0.9 * lowest <= lowest[-1]))


def complete_design(study: Study) -> Requests:
    if len(points := surrounding(study)):
        yield points


def surrounding(study: Study) -> Array:
    """Points in the tails, if a design that the user gave has too few there to judge from."""
    if not study.rules.has_user_design:
        return study.design.points[:0]
    in_tails = int(np.sum(squared_norms(study.design.occupied) > (0.9 * _TAIL_RADIUS) ** 2))
    return study.design.spread(
        min(study.design.sight.dimension + 3, 8) - in_tails, _TAIL_RADIUS + 1.0, study.rng
    )


def awaiting(study: Study, points: Array) -> Requests:
    """Ask for points whose values the method cannot go on without."""
    yield points
    while len(study.design.pending):
        yield points[:0]


def far_and_near(study: Study, count: int) -> Array:
    """Points far out, and some among the usual inputs: far out, bounded ones are at an end."""
    radius = max(SEARCH_RADIUS, 2.0 * study.design.sight.dimension**0.5)
    usual = study.rng.standard_normal((count // 2, study.dimension))
    return np.vstack([study.design.spread(count, radius, study.rng), study.design.plausible(usual)])


def search_blindly(study: Study, reason: str) -> Requests:
    """The loop makes these calls only within a budget that the user has set."""
    known, study.progress.hopeless = len(study.design), reason
    count = max(max(known // 8 // study.block_size, 1) * study.block_size, 4)
    yield from awaiting(
        study, study.design.plausible(_filling(study.design.occupied, count, study.rng))
    )
    if len(study.design) == known:  # discrete inputs have no more points
        raise NotConverged(reason)
    study.progress.hopeless = None


def _filling(known: Array, count: int, rng: np.random.Generator) -> Array:
    """Points in the largest gaps of probability, and one in four further out in the tails."""
    chosen = 2.0 * rng.standard_normal((count // 4, known.shape[1]))
    candidates = rng.standard_normal((_CANDIDATES + count, known.shape[1]))
    ranks = ndtr(candidates)
    gaps = squared_distances(ranks, ndtr(known)).min(axis=1)
    # Without this, nearly all gaps would seem to lie in the corners.
    walls = 8.0 * known.shape[1] * np.minimum(ranks, 1.0 - ranks).mean(axis=1) ** 2
    while len(chosen) < count:
        best = int(np.minimum(gaps, walls).argmax())
        chosen = np.vstack([chosen, candidates[best]])
        gaps = np.minimum(gaps, squared_distances(ranks, ranks[[best]])[:, 0])
    return chosen
