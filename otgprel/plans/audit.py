"""Two-stage importance sampling (Li 2012, section 4.2.1): an estimate from real calls."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, ndtr

from otgprel.arrays import Array, Indices, Mask, squared_norms, systematic_draw
from otgprel.criteria.choice import CAUTION
from otgprel.events.inputs import reliability_index
from otgprel.findings.findings import Findings
from otgprel.kriging.surrogate import Surrogate
from otgprel.questions.gauge import REMOTE
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.densities import Sum
from otgprel.sampling.mixture import GaussianMixture
from otgprel.sampling.population import most_points

_SHARES = (0.5, 0.3, 0.2)  # of the calls: expected to fail, near the limit state, and remote
_NEAR = 50.0  # times the failure probability: the mass of the safe side that counts as near
_UNSEEN_HITS = 2.3  # a region that calls hit this often on average is missed one time in ten
_POPULATION = 400_000


@dataclass(frozen=True)
class AuditPlan:
    """Points to call, in the `strata` of `_SHARES`.

    `weights` are input density over audit density, for the strata pooled. `chances` are the
    surrogate's of failure, and `first_stage` is the relative variance of its estimate.
    """

    points: Array
    weights: Array
    strata: Indices
    chances: Array
    first_stage: float

    def estimate(self, failed: Mask) -> tuple[float, float]:
        """The corrected probability, equation (4.11), and its variance."""
        terms, size = self.weights * failed, len(self.points)
        probability = min(float(terms.mean()), 1.0)
        parts = [terms[self.strata == stratum] for stratum in np.unique(self.strata)]
        variance = sum(len(part) * float(part.var(ddof=1)) for part in parts) / size**2
        # Calls that all agree show no variance, yet the next might not: count one that differs.
        variance += self._one_hit(self.strata.min()) ** 2
        return probability, variance + self.first_stage * probability**2

    def unseen(self) -> float:
        """The probability of a failure region on the safe side that no call need have hit."""
        safe_side = np.setdiff1d(self.strata, 0)
        return _UNSEEN_HITS * max(map(self._one_hit, safe_side), default=0.0)

    def _one_hit(self, stratum: int) -> float:
        return float(np.median(self.weights[self.strata == stratum])) / len(self.points)


def plan_audit(
    surrogate: Surrogate, dimension: int, count: int, rng: np.random.Generator
) -> AuditPlan:
    cautious, sampler = surrogate.inflated(CAUTION), AdaptiveSampler(dimension, rng)
    expected = min(max(sampler.follow(cautious)[0].expected, 1e-12), 0.3)
    # A missed region matters if it is about as likely as the one found, so about as far away.
    index, origin = reliability_index(expected), np.zeros((1, dimension))
    wide = GaussianMixture.around(origin, scale=math.sqrt(1.0 + index**2 / dimension))
    mixture = Sum((wide, sampler.mixture or GaussianMixture.around(origin)), np.array([0.3, 0.7]))
    population = mixture.draw(max(min(_POPULATION, most_points(dimension)), 20 * count), rng)
    assert population.log_weights is not None
    weights = np.exp(population.log_weights) / len(population)
    mean, std = cautious.predict(population.points)
    chance = ndtr(-mean / std)
    safe = weights * (1.0 - chance)
    stakes = [
        weights * chance,
        safe * _graded(surrogate.quantile(population.points, 0.0), safe, expected),
        safe * _beyond_a_plane(population.points, index),
    ]
    shares = np.array(_SHARES) * [stake.sum() > 0.0 for stake in stakes]
    sizes = np.diff(np.rint(count * np.cumsum([0.0, *shares]) / shares.sum())).astype(int)
    density, drawn = np.zeros(len(population)), []
    for stake, size in zip(stakes, sizes, strict=True):
        if size:
            density += size / count * stake / stake.sum()
            drawn.append(systematic_draw(stake, size, rng))
    chosen = np.concatenate(drawn)
    total = float(stakes[0].sum())
    return AuditPlan(
        population.points[chosen],
        weights[chosen] / density[chosen],
        np.repeat(np.arange(len(sizes)), sizes),
        chance[chosen],
        len(population) * float(stakes[0].var()) / total**2 if total > 1e-150 else 0.0,
    )


def _graded(margins: Array, masses: Array, probability: float) -> Array:
    """As many calls for each doubling of the probability of being nearer to failure."""
    order, nearer = np.argsort(margins), np.empty(len(margins))
    nearer[order] = probability + np.cumsum(masses[order])
    return (nearer < _NEAR * probability) / nearer


def _beyond_a_plane(points: Array, distance: float) -> Array:
    """The chance that each point is beyond a plane at this distance, in a random direction."""
    sines = np.maximum(1.0 - distance**2 / np.maximum(squared_norms(points), 1e-300), 0.0)
    return 0.5 * betainc(max(points.shape[1] - 1, 1e-6) / 2, 0.5, sines)


def audited(
    findings: Findings, plan: AuditPlan, outputs: Array, policy: str, target: float
) -> tuple[Findings, bool]:
    """The findings with the audit's estimate, and whether it agrees with the surrogate's."""
    problem = findings.problem
    crashed = np.isnan(outputs[:, 0])
    failed = problem.fails(np.where(crashed[:, None], 0.0, outputs))
    predicted = plan.chances >= 0.5
    failed[crashed] = True if policy == "failure" else predicted[crashed]
    probability, variance = plan.estimate(failed)
    missed = int(np.sum(failed & (plan.chances < ndtr(-REMOTE))))
    gap = abs(probability - findings.probability)
    agrees = not missed and gap <= 3.0 * math.sqrt(variance + findings.variance)
    warnings = list(findings.warnings)
    if not agrees:
        found = f": it found {missed} failing points in regions called safe" if missed else ""
        warnings.append(
            f"The audit contradicts the surrogate's estimate, {findings.probability:.3e}{found}. "
            "Call run() to learn from its calls."
        )
    variation = math.sqrt(variance) / probability if probability else math.inf
    reason = (
        f"an audit of {len(failed)} calls, {np.sum(failed != predicted)} of them "
        "misclassified by the surrogate, leaves a coefficient of variation of "
        f"{variation:.2%}, which "
        f"{'meets' if variation <= target else 'misses'} the target of {target:.2%}. "
        f"The interval also allows {plan.unseen():.2g} for a region that no call hit"
    )
    last = [findings.calls, probability, variance, 0.0]
    corrected = replace(
        findings,
        probability=probability,
        sampling_variance=variance,
        surrogate_variance=0.0,
        history=np.vstack([findings.history[findings.history[:, 0] < findings.calls], last]),
        warnings=tuple(warnings),
        unexamined=(findings.unexamined[0], findings.unexamined[1] + plan.unseen()),
        converged=variation <= target and sum(findings.unexamined) <= 2.0 * math.sqrt(variance),
        reason=reason,
    )
    return corrected, agrees
