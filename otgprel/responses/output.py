"""The models of one output: a kriging of its values, and classifiers of what is no value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array, Indices, Mask, without_last_bits
from otgprel.events.problem import Component
from otgprel.kriging.classifier import Classifier, RegionFinder
from otgprel.kriging.cokriging import CoarseChoice
from otgprel.kriging.fitting import Kriging, ModelChoice
from otgprel.kriging.hyperparameters import Hyperparameters
from otgprel.kriging.models import Families
from otgprel.kriging.oblique import HingeChoice, RidgeChoice, StructuredChoice, SwellChoice
from otgprel.kriging.observations import Observations
from otgprel.kriging.sloped_choice import SlopedChoice
from otgprel.kriging.surrogate import Surrogate
from otgprel.kriging.verdicts import DECISIVE, REFUTED
from otgprel.kriging.warps import OutputWarp
from otgprel.responses.reading import Reading, read

_EXACT = 1e-5  # of the values' deviation
_CHOICES: dict[str, type[ModelChoice]] = {
    "": ModelChoice,
    "ridges": RidgeChoice,
    "hinges": HingeChoice,
    "factors": StructuredChoice,
    "swell": SwellChoice,
    "gradients": SlopedChoice,
    "coarse": CoarseChoice,
}


@dataclass(frozen=True)
class Aids:
    """The gradients, by run; and a coarse model's surrogate of the margin, with that one's unit."""

    slopes: Array | None = None
    coarse: tuple[Surrogate, float] | None = None


@dataclass(frozen=True)
class ResponseFit:
    """One kriging a family, and minus its log-evidence.

    `regions` override them: ("any", c) fails where c is negative, and ("all", c) is safe where c is
    positive. `seen` has a row for every valid call, and is unbounded where a region explains it.
    The costs leave out `bounds_cost`, the least that bounds add to any.
    """

    krigings: list[Kriging]
    costs: list[float]
    regions: list[tuple[str, Classifier]]
    seen: Observations
    bounds_cost: float = 0.0
    coded: dict[str, Mask] = field(default_factory=dict)  # by gate, the calls in its region

    @property
    def likeliest(self) -> Kriging:
        return self.krigings[int(np.argmin(self.costs))]


class Leader(NamedTuple):
    """One of a response's columns that has models of its own, and the `weight` of its evidence."""

    column: int
    output: Output
    fit: ResponseFit
    weight: float = 1.0


class Response:
    """Follows one margin as the design grows. `threshold` is signed so as to rise with it."""

    _columns: slice | Indices

    def __init__(self, families: Families, threshold: float, strict: bool) -> None:
        self._families, self._threshold, self._strict = families, threshold, strict
        axes = families[0][-1].axes
        self._finders = {gate: RegionFinder(axes) for gate in ("any", "all")}
        self.reading: Reading | None = None
        self.scale = 1.0  # the unit of the surrogates
        self.span = 0.0, 0.0  # the least and the greatest margin that stand for a threshold

    @property
    def is_rounded(self) -> bool:
        return bool(self.reading and self.reading.rounding)

    def table(self, values: Array) -> Array:
        """The margins that it learns, from the raw values of runs."""
        raise NotImplementedError

    def own(self, values: Array) -> Array:
        """The columns of the runs that it learns from."""
        return values[:, self._columns]

    def behind(self, values: Array) -> Array:
        """The same, if its margin is made of them."""
        return self.own(values)

    def is_open(self, values: Array) -> bool:
        """Whether a mode of failure would show in a column of its own, before it governs."""
        return self.own(values).shape[1] > 1

    def is_partly_flat(self, values: Array) -> bool:
        """Whether one of its columns could hide a mode, as it has not changed at these calls."""
        return False

    def learn(self, points: Array, values: Array, aids: Aids) -> ResponseFit:
        raise NotImplementedError

    def lone_leaders(self) -> list[Leader]:
        """Those that pieces could serve, at the last fit."""
        return []

    def read(self, points: Array, margins: Array) -> Reading:
        return read(points, margins, self._threshold, self._strict, self.span)

    def warnings(self, name: str) -> list[str]:
        return self.reading.warnings(name) if self.reading else []

    def _regions(self, points: Array, coded: dict[str, Mask]) -> list[tuple[str, Classifier]]:
        return [
            (gate, self._finders[gate].update(points, rows == (gate == "any")))
            for gate, rows in coded.items()
        ]


class Output(Response):
    """An output that is no value gets the strongest meaning that the values allow.

    The smooth margin is beyond it, as under a plateau; or else it marks a region of its own, with
    a border to learn.
    """

    def __init__(self, families: Families, threshold: float, strict: bool) -> None:
        super().__init__(families, threshold, strict)
        self._choices: list[ModelChoice] = []
        self._kind: tuple[bool, ...] = ()

    def update(self, points: Array, margins: Array, aids: Aids) -> ResponseFit:
        reading = self.read(points, margins)
        self._adopt(reading)
        slopes = None if aids.slopes is None else aids.slopes / self.scale
        coarse = aids.coarse and (aids.coarse[0], aids.coarse[1] / self.scale)
        seen = replace(reading.observations(points, self.scale), slopes=slopes, coarse=coarse)
        safe, failed = np.isinf([seen.high, seen.low]) & ~reading.passed
        values = seen[reading.measured]
        if reading.is_scarce:  # meanwhile the safe bounds stand in as values
            stand_ins = np.where(reading.detached, np.abs(seen.values).max(), seen.values)
            values = Observations.exact(points, stand_ins)[~failed]
        choices, krigings = self._fit(values)
        unaided = zip(choices, self._families, strict=True)
        least = min(choice.cost for choice, family in unaided if not family[0].aid)
        for choice in self._choices:
            choice.best_rival = least
        judges = [
            each
            for each, choice, (model, *_) in zip(krigings, choices, self._families, strict=True)
            if choice.cost < np.inf and not (model.aid or model.terms)
        ]

        coded = {gate: np.zeros(len(points), bool) for gate in ("all", "any")}
        for rows in [] if reading.is_scarce else reading.alike(safe):
            is_hiding = _refute(judges, replace(seen[rows], low=np.zeros(rows.sum())))
            if is_hiding or reading.detached[rows].any() or _are_codes(judges, seen[rows], values):
                coded["all"][rows], seen.low[rows] = True, -np.inf if is_hiding else 0.0
        for rows in reading.alike(failed):
            if reading.is_scarce or reading.detached[rows].any() or _refute(judges, seen[rows]):
                coded["any"][rows], seen.high[rows] = True, np.inf
        coded = {gate: rows for gate, rows in coded.items() if rows.any()}
        regions = self._regions(points, coded)

        telling = seen[np.isfinite(seen.low) | np.isfinite(seen.high)]
        if telling.widths.any():
            pairs = zip(choices, krigings, strict=True)
            krigings = [choice.censored(plain, telling) for choice, plain in pairs]
        costs, bounds_cost = self._costs(choices)
        return ResponseFit(krigings, costs, regions, seen, bounds_cost, coded)

    def _fit(self, values: Observations) -> tuple[list[ModelChoice], list[Kriging]]:
        """By family. Once a model is exact, the likeliest stands in for those with a structure.

        Among exact models the evidence tells only which fit went furthest into the rounding.
        """
        choices, krigings = list[ModelChoice](), list[Kriging]()
        for choice, (model, *_) in zip(self._choices, self._families, strict=True):
            if model.terms and any(map(_is_exact, krigings)):
                likeliest = int(np.argmin([each.cost for each in choices]))
                choices.append(choices[likeliest])
                krigings.append(krigings[likeliest])
            else:
                choices.append(choice)
                krigings.append(choice.update(values))
        return choices, krigings

    def _costs(self, choices: list[ModelChoice]) -> tuple[list[float], float]:
        """Bounds rank the models that take them. The best still meets others on the values."""
        costs = np.array([choice.cost for choice in choices])
        costs += DECISIVE * np.not_equal(np.array(choices), np.array(self._choices))
        takers = np.array([not family[0].aid for family in self._families])
        whole = (costs + [choice.bounds_cost for choice in choices])[takers]
        bounds_cost = float(whole.min() - costs[takers].min())
        costs[takers] = whole - bounds_cost
        return list(costs.tolist()), bounds_cost

    def _adopt(self, reading: Reading) -> None:
        """Models fitted under one kind of reading are of no use under another."""
        self.reading, kept = reading, ~reading.detached
        # The output has a logarithm if it is always on the threshold's side of zero.
        outputs = (reading.margins[kept] + self._threshold) * np.sign(self._threshold)
        positive = bool(np.all(outputs - reading.cells[kept] > 1e-9 * abs(self._threshold)))
        if (kind := (*reading.kind, positive)) != self._kind:
            self._kind = kind
            self.scale = max(float(np.abs(reading.margins[reading.measured]).mean()), 1e-300)
            self._choices = [
                _CHOICES[each[0].kind](self._variants(each, positive)) for each in self._families
            ]

    def _variants(self, family: Sequence[Hyperparameters], positive: bool) -> list[Hyperparameters]:
        variants = [model for model in family if not model.logarithmic]
        if positive:
            warp = OutputWarp(without_last_bits(np.array(self.scale / self._threshold)).item())
            variants += [replace(model, warp=warp) for model in family if model.logarithmic]
        return variants


class ScalarResponse(Output):
    def __init__(self, families: Families, component: Component) -> None:
        super().__init__(families, component.sign * component.threshold, component.strict)
        self._component, self._columns = component, component.columns

    def table(self, values: Array) -> Array:
        return self._component.margin(self._component.output(values))

    def behind(self, values: Array) -> Array:
        return values[:, :0]

    def learn(self, points: Array, values: Array, aids: Aids) -> ResponseFit:
        if aids.slopes is not None:
            own = aids.slopes[:, self._component.columns.start]
            aids = replace(aids, slopes=self._component.sign * own)
        return self.update(points, self.table(values), aids)


def _refute(krigings: list[Kriging], bounds: Observations) -> bool:
    """Whether every model of the values contradicts one of the bounds."""
    if not len(bounds):
        return False
    return bool(
        np.min([np.abs(each.surprises(bounds)) for each in krigings], axis=0).max() > REFUTED
    )


def _are_codes(krigings: list[Kriging], safe: Observations, values: Observations) -> bool:
    """A plateau may surprise the models too, but values run up to it, and are expected near it."""
    if not _refute(krigings, safe):
        return False
    expected = np.max([each.margin(safe.points, 0.0) for each in krigings], axis=0)
    spread = values.high.std()
    return bool(safe.low.min() > min(values.high.max(), expected.min() + spread) + spread)


def _is_exact(kriging: Kriging) -> bool:
    """Whether it predicts every value from the others."""
    errors, _ = kriging.leave_one_out()
    return bool(np.abs(errors).max() < _EXACT * kriging.regression.values.std())
