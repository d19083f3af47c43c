"""What a method works with: the calls so far in standard space, and their surrogate."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otgprel.arrays import Array, Mask, squared_norms
from otgprel.coupling.calls import Call
from otgprel.criteria.errors import Estimate
from otgprel.events.problem import Problem
from otgprel.kriging.cells import snapped
from otgprel.kriging.classifier import RegionFinder
from otgprel.kriging.fitting import Kriging
from otgprel.kriging.likelihood import Hyperparameters
from otgprel.kriging.observations import Observations
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.systems import Node, substituted
from otgprel.kriging.trends import free_coefficients
from otgprel.learning.component import Aids, Component, ComponentFit
from otgprel.learning.crashes import checks_owed, flukes
from otgprel.learning.envelope import Envelope
from otgprel.learning.reading import FEWEST_VALUES, Reading
from otgprel.learning.search import filling
from otgprel.sampling.designs import spread_design


@dataclass(frozen=True)
class CoarseRequest:
    """Points for the coarse model."""

    points: Array


# A method yields the points it wants, is sent their margins, and returns why it has converged.
Steps = Generator[Array | CoarseRequest, Array, str]
Requests = Generator[Array | CoarseRequest, Array, None]

DESIGN_RADIUS, SEARCH_RADIUS = 4.0, 6.5
USUAL_TARGET = 0.05
_LOOSEST = 0.25  # a larger relative error is no error bar, whatever the absolute one
_NEARBY = 0.7  # deviation of a step along each input


class NotConverged(Exception):
    """Ends a method that cannot reach its goal. The message says why, and what to do."""


@dataclass(frozen=True)
class Rules:
    """The user's settings that bear on a method.

    Each of the `families` lists variants of one kriging model. `target` is None if the method's
    own rule decides alone, or the absolute `deviation` if that is positive.
    """

    families: Sequence[Sequence[Hyperparameters]]
    block_size: int
    target: float | None
    design_size: int | None
    has_user_design: bool
    policy: str
    asynchronous: bool = False
    deviation: float = 0.0

    def of_coarse(self) -> Rules:
        """Where a coarse model crashes, the fine one need not fail."""
        unaided = [family for family in self.families if not family[0].aid]
        return replace(self, families=unaided, policy="raise" if self.policy == "raise" else "skip")


class Study:
    """The design and its margins, with NaN for failed calls, and the estimates made on the way.

    In an asynchronous study a method goes on before all its points are known: the others are
    `pending`, and `block_size` is the number of workers that are free. The calls of a coarse
    model make a study of their own, `coarse`.
    """

    def __init__(self, problem: Problem, rules: Rules, rng: np.random.Generator) -> None:
        self.problem, self.rules, self.rng = problem, rules, rng
        self.dimension, self.tree = problem.dimension, problem.tree
        self.block_size, self.target = rules.block_size, rules.target
        self.points = np.empty((0, problem.dimension))
        self.pending, self.cells = self.points, problem.space.cells
        self.margins = np.empty((0, len(problem.functions)))
        self.components = [
            Component(rules.families, threshold, strict)
            for threshold, strict in zip(
                problem.signs * problem.thresholds, problem.strict, strict=True
            )
        ]
        self.limits, self._calls = problem.limits, list[Call]()
        if self.limits is not None:
            self.components = [Envelope(rules.families, self.limits)]
        self.seen: list[Observations] = []  # by component, as of the last fit
        self.leader: Surrogate | None = None  # of a learner whose estimates are at other levels
        self.coarse: Study | None = None
        self.calls = self.searched_at = 0
        self.history: dict[int, tuple[float, float, float]] = {}
        self.stages: list[tuple[float, float, int]] = []
        self.warnings: list[str] = []
        self.hopeless: str | None = None  # why the points asked for are only a blind search
        self._estimate: tuple[int, Estimate] | None = None
        self._fitted: list[tuple[Surrogate, float]] = []
        self._fitted_at: object = None
        self._slopes: dict[Call, Array] = {}
        self._crashes = RegionFinder()

    def __len__(self) -> int:
        return len(self.points)

    @property
    def valid(self) -> Mask:
        return ~np.isnan(self.margins[:, 0])

    @property
    def aim(self) -> float:
        """The relative error that sets the sizes of samples, even if the target is switched off."""
        return self.target or USUAL_TARGET

    @property
    def estimate(self) -> Estimate | None:
        """The method's estimate, if it rests on all the calls."""
        return self._estimate[1] if self._estimate and self._estimate[0] == len(self) else None

    @property
    def scales(self) -> Array:
        """The units of the last surrogate."""
        return np.array([component.scale for component in self.components])

    @property
    def reading(self) -> Reading:
        """Of the first output, at the last fit."""
        assert self.components[0].reading is not None
        return self.components[0].reading

    def knows(self, point: Array) -> bool:
        return bool(np.any(squared_norms(self.points - snapped(point[None], self.cells)) <= 1e-18))

    def add(self, point: Array, call: Call) -> None:
        if not self.knows(point):
            self.points = np.vstack([self.points, snapped(point[None], self.cells)])
            self.margins = np.vstack([self.margins, self.margins_of(call)])
            self._calls.append(call)

    def move_threshold(self, threshold: float) -> None:
        """Measure the margins of the one output from there, before any learning."""
        self.problem = problem = self.problem.rebuilt(threshold=threshold)
        self.margins = np.reshape(list(map(self.margins_of, self._calls)), (-1, 1))
        origin, strict = problem.signs.item() * threshold, problem.strict.item()
        self.components, self._fitted_at = [Component(self.rules.families, origin, strict)], None
        if self.coarse is not None:
            self.coarse.move_threshold(threshold)

    def margins_of(self, call: Call) -> Array:
        return self.problem.margins(self.problem.reduced(self.problem.values_of(call)))

    def expect(self, pending: Array, free: int) -> None:
        self.pending, self.block_size = pending, free
        self._fitted = [(replace(each, pending=pending), cost) for each, cost in self._fitted]

    @property
    def occupied(self) -> Array:
        """The points that are known or pending."""
        return np.vstack([self.points, self.pending])

    def is_awaiting(self, points: Array) -> bool:
        points = self.problem.space.admissible(points)
        return bool(np.any(np.all(self.pending[:, None] == points, axis=2)))

    def awaiting(self, points: Array) -> Requests:
        """Ask for points whose values the method cannot go on without."""
        yield points
        while len(self.pending):
            yield points[:0]

    def record(self, estimate: Estimate) -> Estimate:
        self._estimate = len(self), estimate
        errors = estimate.sampling_variance, estimate.surrogate_variance
        self.history[self.calls] = (estimate.probability, *errors)
        if self.rules.deviation and estimate.probability > 0.0:
            allowed = min(self.rules.deviation / estimate.probability, _LOOSEST)
            self.target = max(self.rules.target or 0.0, allowed)
        return estimate

    def start(self, size: int, radius: float = DESIGN_RADIUS) -> Requests:
        """The initial design, of `size` points unless the user has said otherwise."""
        fewest = max(
            FEWEST_VALUES, free_coefficients(self.rules.families[0][0].trend, self.dimension) + 2
        )
        if not self.rules.asynchronous:
            size += -size % self.block_size  # a block takes as long, full or not
        size = self.rules.design_size or (0 if self.rules.has_user_design else size)
        size = max(size, fewest)
        if len(self.occupied) < size:
            yield self.spread(size - len(self.occupied), radius)
        while self.rules.asynchronous and len(self) < size:  # no worker waits for the slowest
            yield self.spread(self.block_size, radius)
        for cells in self.cells:
            if len(visits := cells.visits(self.occupied, self.rng)):
                yield from self.awaiting(visits)
        for shrink in (0.5, 0.25, 0.1):  # solvers mostly crash far from their usual inputs
            if (missing := max(fewest, size // 2) - int(self.valid.sum())) > 0:
                yield from self.awaiting(shrink * self.spread(missing, radius))
        if self.valid.sum() < FEWEST_VALUES:
            raise NotConverged("nearly all calls failed: mend the model, or narrow the inputs")
        if self.is_constant():
            yield from self.awaiting(self.search(max(2 * self.dimension, 8)))
        while self.is_constant():
            yield from self.search_blindly(
                "the model is constant over all the calls, so the event looks impossible or "
                "certain. Check that the inputs reach the model, and use an output that varies "
                "as failure nears"
            )
        if self.limits is None:
            yield from self._gather_values(
                max(self.dimension + 2, min(size, 2 * self.dimension + 8))
            )

    def _gather_values(self, wanted: int) -> Requests:
        """Calls beside those that gave a value, if a plateau has left the design short of them."""
        for index, component in enumerate(self.components):
            last = len(self) + 2 * wanted
            while len(self) < last:
                points = self.points[self.valid]
                reading = component.read(points, self.margins[self.valid, index])
                values = reading.margins[reading.measured]
                if len(values) >= wanted or not np.any(reading.margins[~reading.measured] > 0.0):
                    break
                steps = self.rng.standard_normal((self.block_size, self.dimension))
                yield points[reading.measured][values.argmin()] + _NEARBY * steps

    def search_blindly(self, reason: str) -> Requests:
        """The loop makes these calls only within a budget that the user has set."""
        self.hopeless, count = reason, max(len(self) // 8 // self.block_size, 1) * self.block_size
        known = len(self)
        yield from self.awaiting(filling(self.occupied, max(count, 4), self.rng))
        if len(self) == known:  # discrete inputs have no more points
            raise NotConverged(reason)
        self.hopeless = None

    def spread(self, count: int, radius: float) -> Array:
        return spread_design(self.occupied, count, radius, self.rng)

    def search(self, count: int) -> Array:
        """Points far out, and some among the usual inputs: far out, bounded ones are at an end."""
        radius = max(SEARCH_RADIUS, 2.0 * self.dimension**0.5)
        usual = self.rng.standard_normal((count // 2, self.dimension))
        return np.vstack([self.spread(count, radius), usual])

    def fit(self) -> Surrogate:
        """The surrogate of all the calls, by the likeliest family of models."""
        return min(self.fit_families(), key=lambda fitted: fitted[1])[0]

    def last_surrogate(self) -> Surrogate:
        """The one that the method ended on, for the study's own threshold and all its inputs."""
        if self.leader is not None:
            return self.leader
        return self.estimate.view.surrogate if self.estimate else self.fit()

    def fit_families(self) -> list[tuple[Surrogate, float]]:
        """One surrogate a family of models, each with minus its log-evidence for a component."""
        state = len(self), self.coarse and (len(self.coarse), id(self.coarse.leader))
        if self._fitted_at != state:
            points, margins = self.points[self.valid], self._by_component()
            fits = [
                each.update(points, margins[index], self._aids(index))
                for index, each in enumerate(self.components)
            ]
            crashes = self._crash_classifier()
            costs = np.mean([fit.costs for fit in fits], axis=0).tolist()
            self._fitted = [
                (self._assemble(fits, family, crashes), cost) for family, cost in enumerate(costs)
            ]
            self._fitted_at, self.seen = state, [fit.seen for fit in fits]
        return self._fitted

    def checking_crashes(self, steps: Steps) -> Steps:
        """The method's steps and, under the policy "skip", a call beside each lone crash."""
        try:
            points = next(steps)
            while True:
                margins = yield points
                while (
                    self.rules.policy == "skip"
                    and not self.valid.all()
                    and len(checks := checks_owed(self.points, ~self.valid, self.rng))
                ):
                    yield from self.awaiting(checks)
                points = steps.send(margins)
        except StopIteration as end:
            return str(end.value)

    def can_be_fitted(self) -> bool:
        return self.valid.sum() >= FEWEST_VALUES and not self.is_constant()

    def _aids(self, index: int) -> Aids:
        aids, kinds = Aids(), {family[0].aid for family in self.rules.families}
        if "gradients" in kinds:
            slopes = [self._slope(row)[index] for row in np.flatnonzero(self.valid).tolist()]
            aids = replace(aids, slopes=np.array(slopes))
        if self.coarse is not None and self.coarse.can_be_fitted():
            whole = self.coarse.last_surrogate()
            own = Surrogate((whole.components[index],), 0, whole.inflation, whole.avoided)
            aids = replace(aids, coarse=(own, float(self.coarse.scales[index])))
        return aids

    def _slope(self, row: int) -> Array:
        """Of each margin, in standard space."""
        if (call := self._calls[row]) not in self._slopes:
            self._slopes[call] = np.full((len(self.components), self.dimension), np.nan)
            if call.gradient is not None:
                jacobian = self.problem.space.jacobian(self.points[row])
                self._slopes[call] = self.problem.signs[:, None] * call.gradient @ jacobian
        return self._slopes[call]

    def _crash_classifier(self) -> Kriging | None:
        crashed, kept = ~self.valid, np.ones(len(self), bool)
        if crashed.any() and self.rules.policy == "skip":
            kept = ~flukes(self.points, crashed)
        if not crashed[kept].any():
            return None
        return self._crashes.update(self.points[kept], crashed[kept])

    def _assemble(
        self, fits: list[ComponentFit], family: int, crashes: Kriging | None
    ) -> Surrogate:
        """The outputs' krigings come first among the components, then the regions' classifiers."""
        parts, nodes = [fit.krigings[family] for fit in fits], list[Node](range(len(fits)))
        for index, fit in enumerate(fits):
            for gate, region in fit.regions:
                nodes[index] = (gate, (nodes[index], len(parts)))
                parts.append(region)
        tree = substituted(self.tree, nodes)
        if crashes is not None and self.rules.policy == "failure":
            parts, tree, crashes = [*parts, crashes], ("any", (tree, len(parts))), None
        return Surrogate(
            tuple(parts), tree, avoided=crashes, pending=self.pending, cells=self.cells
        )

    def is_constant(self) -> bool:
        crashes_count = self.rules.policy == "failure" and not self.valid.all()
        return not crashes_count and all(np.all(each == each[0]) for each in self._by_component())

    def _by_component(self) -> list[Array]:
        """The valid calls' margins: a column a component, or the whole table of an envelope."""
        if self.limits is None:
            return list(self.margins[self.valid].T)
        values = [call.outputs for call in self._calls if call.outputs is not None]
        return [self.limits.margins(np.array(values))]
