"""Two-stage importance sampling (Li 2012, section 4.2.1): an estimate from real calls."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from otgprel.arrays import Array, Mask, squared_norms, systematic_draw
from otgprel.events.inputs import reliability_index
from otgprel.findings.findings import Findings
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import combined
from otgprel.sampling.adaptive import AdaptiveSampler
from otgprel.sampling.mixture import GaussianMixture

_DEFENSIVE_SHARE = 0.4
_WARINESS = 2.0
_POPULATION, _MOST_NUMBERS = 400_000, 8_000_000
_INNER_FALL = 6.0  # power of the radius by which the defensive density falls inside its shell


@dataclass(frozen=True)
class AuditPlan:
    """Points to call, drawn in two strata: where failure is expected, and defensively.

    `weights` are input density over audit density, for the two strata pooled. `predicted` is the
    surrogate's verdict on each point, and `first_stage` the relative variance of its estimate.
    """

    points: Array
    weights: Array
    defensive: Mask
    predicted: Mask
    first_stage: float

    def estimate(self, failed: Mask) -> tuple[float, float]:
        """The corrected probability, equation (4.11), and its variance."""
        terms, size = self.weights * failed, len(self.points)
        probability = min(float(terms.mean()), 1.0)
        strata = [terms[self.defensive], terms[~self.defensive]]
        variance = (
            sum(len(part) * float(part.var(ddof=1)) for part in strata if len(part) > 1) / size**2
        )
        # Calls that all agree show no variance, yet the next might not: count one that differs.
        typical = float(
            np.median(self.weights[~self.defensive] if (~self.defensive).any() else self.weights)
        )
        return probability, variance + (typical / size) ** 2 + self.first_stage * probability**2


def plan_audit(
    surrogate: Surrogate, dimension: int, count: int, rng: np.random.Generator
) -> AuditPlan:
    wary, sampler = surrogate.inflated(_WARINESS), AdaptiveSampler(dimension, rng)
    expected = sampler.follow(wary)[0].expected
    # A missed region matters if it is about as likely as the one found, so about as far away.
    shell = max(reliability_index(min(max(expected, 1e-12), 0.3)), 0.0)
    origin = np.zeros((1, dimension))
    mixture = GaussianMixture.around(origin, scale=math.sqrt(1.0 + shell**2 / dimension))
    mixture = mixture.mixed(sampler.mixture or GaussianMixture.around(origin), 0.7)
    population = mixture.draw(max(min(_POPULATION, _MOST_NUMBERS // dimension), 20 * count), rng)
    assert population.log_weights is not None
    weights = np.exp(population.log_weights) / len(population)
    mean, std = wary.predict(population.points)
    chance = ndtr(-mean / std)

    reach = shell**2 + max(dimension - 2, 0)  # the squared radius of a typical failing point
    inside = np.clip(squared_norms(population.points), 1e-12, reach + 1e-12) / (reach + 1e-12)
    outward = np.exp(0.5 * reach * (inside - 1.0)) * inside ** (0.5 * _INNER_FALL)
    stakes = [weights * chance, weights * (1.0 - chance) * outward]
    defensive = round(_DEFENSIVE_SHARE * count)
    if not stakes[0].sum() > 0.0 or not stakes[1].sum() > 0.0:
        defensive = count * bool(stakes[1].sum() > 0.0)
    density, drawn = np.zeros(len(population)), []
    for stake, size in zip(stakes, (count - defensive, defensive), strict=True):
        if size:
            density += size / count * stake / stake.sum()
            drawn.append(systematic_draw(stake, size, rng))
    chosen = np.concatenate(drawn)
    total = float(stakes[0].sum())
    relative = len(population) * float(stakes[0].var()) / total**2 if total > 1e-150 else 0.0
    is_defensive = np.arange(count) >= count - defensive
    return AuditPlan(
        population.points[chosen],
        weights[chosen] / density[chosen],
        is_defensive,
        mean[chosen] <= 0.0,
        relative,
    )


def audited(
    findings: Findings, plan: AuditPlan, outputs: Array, policy: str, target: float
) -> tuple[Findings, bool]:
    """The findings with the audit's estimate, and whether it agrees with the surrogate's."""
    problem, crashed = findings.problem, np.isnan(outputs[:, 0])
    failed = combined(problem.tree, problem.margins(np.nan_to_num(outputs))) <= 0.0
    failed[crashed] = True if policy == "failure" else plan.predicted[crashed]
    probability, variance = plan.estimate(failed)
    missed = int(np.sum(failed & plan.defensive & ~plan.predicted))
    gap = abs(probability - findings.probability)
    agrees = not missed and gap <= 3.0 * math.sqrt(variance + findings.variance)
    warnings = [
        f"The audit contradicts the surrogate's estimate, {findings.probability:.3e}"
        + f": it found {missed} failing points in regions called safe" * bool(missed)
        + ". Call run() to learn from its calls."
    ]
    variation = math.sqrt(variance) / probability if probability else math.inf
    reason = (
        f"an audit of {len(failed)} calls, {np.sum(failed != plan.predicted)} of them "
        "misclassified by the surrogate, leaves a coefficient of variation of "
        f"{variation:.2%}, which "
        f"{'meets' if variation <= target else 'misses'} the target of {target:.2%}"
    )
    last = [findings.calls, probability, variance, 0.0]
    corrected = replace(
        findings,
        probability=probability,
        sampling_variance=variance,
        surrogate_variance=0.0,
        history=np.vstack([findings.history[findings.history[:, 0] < findings.calls], last]),
        warnings=(*findings.warnings, *warnings * (not agrees)),
        converged=variation <= target and sum(findings.unexamined) <= 2.0 * math.sqrt(variance),
        reason=reason,
    )
    return corrected, agrees
