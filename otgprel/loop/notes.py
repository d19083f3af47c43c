"""What a study writes of itself into its journal and its results, for those who read them."""

from __future__ import annotations

import math
import time
from typing import Any

from otgprel.criteria.errors import interval
from otgprel.findings.account import Account, account_of
from otgprel.findings.findings import Findings
from otgprel.loop.habits import Habits
from otgprel.plans.study import COARSE
from otgprel.questions.progress import Progress
from otgprel.reporting import summary
from otgprel.version import __version__

Latest = tuple[
    str, float, float, float
]  # the name of what is sought, its estimate and its interval


class Notes(Habits):
    _noted: Any = None

    def _asked(self) -> str:
        return f"Probability of {self._learnt().describe()}"

    def _latest(self, progress: Progress) -> Latest:
        probability, *variances = next(reversed(progress.history.values()))
        return "probability", probability, *interval(min(probability, 1.0), sum(variances))

    def _forecast(self, error: float, progress: Progress) -> tuple[int, int] | None:
        """The fewest and the most calls that are likely to come, if that has been measured."""
        return None

    def _account(self) -> Account:
        rules, coarse = self._rules(), self._sources.get(COARSE)
        settings = {
            "Method": f"{self.getClassName()}, of otgprel {__version__}",
            "Target CoV": f"{rules.target:.2%}" if rules.target else "none",
            "Target deviation": f"{rules.deviation:g}" if rules.deviation else "",
            "Budget": f"{self._budget} calls",
            "Block size": f"{rules.block_size}{', asynchronous' * rules.asynchronous}",
            "Failed-call policy": rules.policy
            + ", and an infinity is a value" * self._accept_infinity,
            "Search effort": f"{rules.effort:g}",
            "Initial design": f"{len(self._design)} points given" * bool(len(self._design)),
            "Aids": " and ".join(
                ["gradients"] * self._use_gradient + ["a coarse model"] * bool(coarse)
            ),
            "Covariance model": str(self._covariance_model or ""),
            "Seed": str(self.getSeed()),
        }
        rows = [[name, text] for name, text in settings.items() if text]
        return account_of(self._learnt()) | {"question": self._asked(), "settings": rows}

    def _note(self, state: str, reason: str = "", findings: Findings | None = None) -> None:
        """Unless the last note says as much."""
        progress = self._replay.study.progress if self._replay else None
        steps = len(progress.history) if progress else 0
        if self._log.journal is None or self._noted == (state, reason, self._revision, steps):
            return
        if self._noted is None or self._noted[2] != self._revision:
            self._log.note({"type": "study", "study": self._account()})
        self._noted = state, reason, self._revision, steps
        record = {
            "type": "state",
            "state": state,
            "time": time.time(),
            "calls": self.getCallsNumber(),
        }
        if progress and steps:
            probability, *variances = next(reversed(progress.history.values()))
            (name, *estimate), deviation = self._latest(progress), math.sqrt(sum(variances))
            error = deviation / probability if probability else math.inf
            if findings is not None:
                estimate, error = (
                    summary.headline(findings) or estimate,
                    error if findings.optimum else findings.variation,
                )
            record |= {"name": name, "estimate": list(map(_plain, estimate))}
            record |= {"cov": _plain(error), "target": progress.target}
            record |= {"to come": self._forecast(error, progress)}
        if findings is not None:
            record |= {"answer": summary.answer(findings), "warnings": findings.warnings}
        self._log.note(record | {"reason": reason} if reason else record)


def _plain(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
