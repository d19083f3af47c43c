"""Which of a field's margins can govern near failure."""

from __future__ import annotations

import numpy as np

from otgprel.arrays import Array, Indices, systematic_draw
from otgprel.criteria.choice import CANDIDATES
from otgprel.kriging.envelope import EnvelopeKriging
from otgprel.responses.peaks import FEW_MARGINS
from otgprel.sampling.designs import unit_rows


def screened(kriging: EnvelopeKriging, calls: Array) -> tuple[Indices, Indices]:
    """The margins that can govern, and the one that does at each trial point near failure."""
    rng, (size, dimension) = np.random.default_rng(len(calls)), calls.shape
    steps = np.vstack([np.zeros(dimension), np.eye(dimension), -np.eye(dimension)])
    means = np.empty((len(steps), len(kriging.scales)))
    for group in kriging.groups:
        means[:, group.columns] = group.means(steps)
    # Trials about each margin's design point, were it a plane; about the calls; and anywhere.
    slopes = 0.5 * (means[1 : dimension + 1] - means[dimension + 1 :]).T
    indices = np.clip(means[0] / (np.linalg.norm(slopes, axis=1) + 1e-300), 0.0, 8.0)
    drawn = kriging.active[
        systematic_draw(np.exp(-0.25 * indices[kriging.active] ** 2), CANDIDATES, rng)
    ]
    along, noise = unit_rows(slopes[drawn]), rng.standard_normal((3, CANDIDATES, dimension))
    planar = noise[0] - along * (indices[drawn] + np.sum(noise[0] * along, axis=1))[:, None]
    near = calls[rng.integers(size, size=CANDIDATES)] + 0.7 * noise[1]
    mean, std, governing = kriging.deciding(np.vstack([planar, near, 2.0 * noise[2, :100]]))
    active = kriging.active if len(kriging.active) <= FEW_MARGINS else np.unique(governing)
    doubtful = mean < 2.0 * std + 0.1
    return active, governing[doubtful] if doubtful.any() else governing
