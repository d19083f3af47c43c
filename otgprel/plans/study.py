"""What a plan works with: the design, its responses, the progress made, and the user's rules."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otgprel.arrays import Array
from otgprel.criteria.errors import Estimate
from otgprel.kriging.models import Families
from otgprel.kriging.surrogate import Surrogate
from otgprel.plans.hidden_modes import HiddenModes
from otgprel.questions.probability import Question
from otgprel.questions.progress import Progress
from otgprel.questions.vantage import Vantage
from otgprel.responses.responses import Responses

FINE, COARSE = "fine", "coarse"


class Request(NamedTuple):
    """Standard points for one source. Points alone are for the fine model."""

    points: Array
    source: str = FINE


# A plan yields what it wants, is sent their margins, and returns why it has converged.
Steps = Generator[Array | Request, Array, str]
Requests = Generator[Array | Request, Array, None]


@dataclass(frozen=True)
class Rules:
    """The user's settings that bear on a method."""

    families: Families
    block_size: int
    target: float | None
    design_size: int | None
    has_user_design: bool
    policy: str
    asynchronous: bool = False
    deviation: float = 0.0
    effort: float = 1.0


class Study:
    """If it is asynchronous, `block_size` is the number of workers that are free."""

    def __init__(self, responses: Responses, rules: Rules, rng: np.random.Generator) -> None:
        self.responses, self.design, self.rules, self.rng = responses, responses.design, rules, rng
        self.progress = Progress(self.design, rules.target, rules.deviation)
        self.dimension, self.block_size = self.design.dimension, rules.block_size
        self.searched_at, self.inherited = 0, len(self.design)
        self.question: Question | None = None

    @cached_property
    def modes(self) -> HiddenModes:
        return HiddenModes(*self.vantage().searched_space(), self.rng)

    def vantage(self) -> Vantage:
        return self.question.vantage() if self.question else Vantage(self.responses)

    def fit(self) -> Surrogate:
        return self.responses.fit()

    def record(self, estimate: Estimate) -> Estimate:
        return self.progress.record(estimate)
