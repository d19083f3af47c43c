"""Design problems under reliability constraints, and how a returned design is judged.

`margins` takes one array an input and gives one array a failure mode, at most zero where it fails.
Each `optimum` meets the probabilities by sampling the true model, not by FORM, so it can differ
from the printed ones. Its cost is good to about 0.1 %.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

import otgprel
from otgprel.arrays import Array
from otgprel.benchmarks.field import gumbel
from otgprel.benchmarks.post_processed import lognormal, vectorised
from otgprel.designs.tails import Tail
from otgprel.events.inputs import InputSpace

Normal, Dirac, Joint = ot.Normal, ot.Dirac, ot.JointDistribution
_JUDGING_POINTS = 200_000


@dataclass(frozen=True)
class DesignProblem:
    """`probability` is allowed to each mode or, if it `is_system`, to any of them."""

    cost: Callable[..., float]
    bounds: tuple[Sequence[float], Sequence[float]]
    inputs: Callable[..., ot.Distribution]
    margins: Callable[..., list[Array]]
    probability: float
    optimum: Sequence[float]
    rules: Callable[..., list[float]] | None = None
    is_system: bool = False

    def table(self, points: Array) -> Array:
        return np.column_stack(self.margins(*np.array(points).T))

    def model(self) -> ot.Function:
        names = [f"v{index}" for index in range(self.inputs(*self.optimum).getDimension())]
        with np.errstate(all="ignore"):
            return vectorised(self.table, names, "g")

    def optimisation(self) -> ot.OptimizationProblem:
        size, rules = len(self.optimum), self.rules
        problem = ot.OptimizationProblem(ot.PythonFunction(size, 1, lambda x: [self.cost(*x)]))
        problem.setBounds(ot.Interval(*self.bounds))
        if rules:
            count = len(rules(*self.optimum))
            problem.setInequalityConstraint(ot.PythonFunction(size, count, lambda x: rules(*x)))
        return problem

    def algorithm(self) -> otgprel.ActiveOptimization:
        model, inputs = self.model(), ot.RandomVector(self.inputs(*self.optimum))
        outputs = map(model.getMarginal, range(model.getOutputDimension()))
        events = [
            ot.ThresholdEvent(ot.CompositeRandomVector(each, inputs), ot.LessOrEqual(), 0.0)
            for each in outputs
        ]
        events = [ot.UnionEvent(events)] if self.is_system else events
        allowed = [self.probability] * len(events)
        return otgprel.ActiveOptimization(
            self.optimisation(), lambda x: self.inputs(*x), events, allowed
        )

    def probabilities(self, design: Sequence[float]) -> list[float]:
        """Of the true model, by importance sampling; zero for one far under what is allowed."""
        space, rng, found = InputSpace(self.inputs(*design)), np.random.default_rng(0), []

        def margins(points: Array) -> Array:
            with np.errstate(all="ignore"):
                table = self.table(space.to_physical(points))
            return table.min(axis=1, keepdims=True) if self.is_system else table

        for index in range(margins(np.zeros((1, space.dimension))).shape[1]):
            for depth in (1.0, 1e-2, 1e-4):
                tail = Tail(depth * self.probability, space.dimension, rng)
                anchor = tail.anchor(lambda points, at=index: margins(points)[:, at], 4000)  # type: ignore[misc]
                if is_reached := anchor.level < 2.3 * anchor.unit:
                    break
            population = tail.density.draw(_JUDGING_POINTS if is_reached else 1, rng)
            assert population.log_weights is not None
            fails = is_reached * (margins(population.points)[:, index] <= 0.0)
            found.append(float(np.mean(np.exp(population.log_weights) * fails)))
        return found

    def judged(self, design: Sequence[float]) -> dict[str, Any]:
        true = self.probabilities(design)
        error = self.cost(*design) / self.cost(*self.optimum) - 1.0
        return {"error": error, "true": true, "ratio": max(true) / self.probability}


def _about(deviation: float) -> Callable[..., ot.Distribution]:
    return lambda *design: Joint([Normal(mean, deviation) for mean in design])


def _three_curves(a: Array, b: Array) -> list[Array]:
    return [
        a * a * b / 20 - 1,
        (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1,
        80 / (a * a + 8 * b + 5) - 1,
    ]


def _short_column_inputs(width: float, depth: float) -> ot.Distribution:
    correlation = ot.CorrelationMatrix(5)
    correlation[0, 1] = 0.5
    laws = [Normal(500, 100), Normal(2000, 400), lognormal(5, 0.5), Dirac(width), Dirac(depth)]
    return Joint(laws, ot.NormalCopula(correlation))


def _cantilever_inputs(width: float, depth: float) -> ot.Distribution:
    laws = [Normal(4e4, 2e3), Normal(2.9e7, 1.45e6), Normal(500, 100), Normal(1000, 100)]
    return Joint([*laws, Dirac(width), Dirac(depth)])


def _cantilever_margins(*inputs: Array) -> list[Array]:
    strength, modulus, across, down, w, t = inputs
    tip = 4e6 / (modulus * w * t) * np.hypot(down / t**2, across / w**2)
    return [strength - 600 * (down / t + across / w) / (w * t), 2.2535 - tip]


def _reducer_weight(*design: float) -> float:
    face, module, teeth, span1, span2, shaft1, shaft2 = design
    gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    shafts = 7.477 * (shaft1**3 + shaft2**3) + 0.7854 * (span1 * shaft1**2 + span2 * shaft2**2)
    return gears + shafts - 1.508 * face * (shaft1**2 + shaft2**2)


def _reducer_margins(*inputs: Array) -> list[Array]:
    face, module, teeth, span1, span2, shaft1, shaft2 = inputs
    pitch = module * teeth
    return [
        1 - 27 / (face * module * pitch),
        1 - 397.5 / (face * pitch**2),
        1 - 1.93 * span1**3 / (pitch * shaft1**4),
        1 - 1.93 * span2**3 / (pitch * shaft2**4),
        1100 - np.sqrt((745 * span1 / pitch) ** 2 + 16.9e6) / (0.1 * shaft1**3),
        850 - np.sqrt((745 * span2 / pitch) ** 2 + 157.5e6) / (0.1 * shaft2**3),
        40 - pitch,
        face / module - 5,
        12 - face / module,
        1 - (1.5 * shaft1 + 1.9) / span1,
        1 - (1.1 * shaft2 + 1.9) / span2,
    ]


def _buckling(probability: float, bounds: tuple[float, float]) -> DesignProblem:
    """Dubourg, Sudret and Bourinet 2011. The capacity is lognormal, so the optimum is exact."""
    laws = [lognormal(0.6, 0.06), lognormal(1e4, 500), lognormal(3000, 30)]
    (k, s_k), (e, s_e), (length, s_l) = (law.getParameter()[:2] for law in laws)
    least = k + e - 2 * length + ndtri(probability) * np.linalg.norm([s_k, s_e, 2 * s_l])
    side = float(12 * 1.4622e6 / np.pi**2 / np.exp(least)) ** 0.25
    return DesignProblem(
        lambda b, h: b * h,
        ([bounds[0]] * 2, [bounds[1]] * 2),
        lambda b, h: Joint([*laws, Dirac(b), Dirac(h)]),
        lambda k, e, length, b, h: [k * np.pi**2 * e * b * h**3 / (12 * length**2) - 1.4622e6],
        probability,
        [side, side],
        rules=lambda b, h: [b - h],
    )


_LOADS = np.linspace(1.0, 2.0, 10)


def _ten_bars() -> DesignProblem:
    """Ten bars in series, whose stretch is limited. The optimum is by sampling the true model."""
    return DesignProblem(
        lambda *areas: sum(areas),
        ([0.8] * 10, [2.5] * 10),
        lambda *areas: Joint(
            [*(lognormal(a, 0.05 * a) for a in areas), *(Normal(f, 0.1 * f) for f in _LOADS)]
        ),
        lambda *x: [11.0 - np.sum(np.divide(x[10:], x[:10]), axis=0)],
        1e-3,
        (1.2339 * np.sqrt(_LOADS)).tolist(),
    )


DESIGNS = {
    "buckling-column": _buckling(0.05, (150, 350)),
    # Youn and Choi 2004.
    "three-curves": DesignProblem(
        lambda a, b: a + b, ([0, 0], [10, 10]), _about(0.3), _three_curves, ndtr(-3), [3.455, 3.275]
    ),
    # Lee and Jung 2008. The safe set is in several parts.
    "wavy": DesignProblem(
        lambda a, b: (a - 3.7) ** 2 + (b - 4) ** 2,
        ([0, 0], [3.7, 4]),
        _about(0.1),
        lambda a, b: [-a * np.sin(4 * a) - 1.1 * b * np.sin(2 * b), a + b - 3],
        ndtr(-2),
        [2.8416, 3.2325],
    ),
    # Kuschel and Rackwitz 1997.
    "short-column": DesignProblem(
        lambda b, h: b * h,
        ([5, 15], [15, 25]),
        _short_column_inputs,
        lambda p, m, y, b, h: [1 - 4 * m / (b * h * h * y) - (p / (b * h * y)) ** 2],
        ndtr(-2.5),
        [8.648, 25],
    ),
    # Wu, Shin, Sues and Cesare 2001.
    "cantilever-sizing": DesignProblem(
        lambda w, t: w * t,
        ([1, 1], [4, 4]),
        _cantilever_inputs,
        _cantilever_margins,
        ndtr(-3),
        [2.451, 3.886],
    ),
    # Golinski's gearbox, with the scatter of Lee and Lee 2005.
    "speed-reducer": DesignProblem(
        _reducer_weight,
        ([2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5]),
        _about(0.005),
        _reducer_margins,
        ndtr(-3),
        [3.5765, 0.7, 17, 7.3, 7.754, 3.365, 5.302],
    ),
    "buckling-column-rare": _buckling(1e-7, (150, 350)),
    "ten-bars": _ten_bars(),
    # The optima of these two are by sampling the true model.
    "portal-frame": DesignProblem(
        lambda column, beam: 2 * 5 * column + 10 * beam,
        ([60, 60], [260, 260]),
        lambda c, b: Joint(
            [lognormal(c, 0.1 * c), lognormal(b, 0.1 * b), gumbel(40, 12), Normal(85, 15)]
        ),
        lambda c, b, h, v: [4 * c - 5 * h, 2 * c + 2 * b - 5 * v, 4 * c + 2 * b - 5 * h - 5 * v],
        1e-3,
        [225.0, 127.26],
        is_system=True,
    ),
    # A tighter tolerance costs more.
    "clearance": DesignProblem(
        lambda gap, scatter: gap + 0.01 / scatter,
        ([0.2, 0.01], [1.5, 0.2]),
        lambda gap, scatter: Joint([Normal(gap, scatter), gumbel(60, 10), Normal(1, 0.1)]),
        lambda gap, heat, k: [
            gap - 2e-3 * k * heat * (1 + heat / 300),
            1.6 - gap * np.abs(k) ** 0.5,
        ],
        1e-4,
        [0.4550, 0.0657],
        is_system=True,
    ),
}
