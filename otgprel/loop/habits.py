"""The rest of what scripts ask of an `ot.EventSimulation`, and copies of an algorithm."""

from __future__ import annotations

import pickle
from typing import Any, NoReturn

import cloudpickle
import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.arrays import named_sample
from otgprel.coupling.workers import LOCAL
from otgprel.findings.findings import Findings
from otgprel.loop.planner import Planner
from otgprel.plans.study import FINE
from otgprel.reporting import curves
from otgprel.version import __version__


class Habits(Planner):
    """Each method works, or says what to use instead."""

    _name = "Unnamed"

    def _findings(self) -> Findings:
        raise NotImplementedError

    def setName(self, name: str) -> None:
        """Set the algorithm's name."""
        self._name = checks.text("the name", name)

    def getName(self) -> str:
        """The algorithm's name."""
        return self._name

    def hasName(self) -> bool:
        """Whether it was given a name."""
        return self._name not in ("", Habits._name)

    def getId(self) -> int:
        """A number that no other living object has."""
        return id(self)

    def getImplementation(self) -> Habits:
        """The algorithm itself."""
        return self

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """The estimate and its interval against the calls; for a curve, the curve."""
        return curves.course(self._findings(), checks.positive("level", level, below=1.0))

    def getInputSample(self) -> ot.Sample:
        """The points of known output: those given with their outputs, then the successful calls."""
        calls = [call for call in (*self._given(), *self._log.calls) if call.outputs is not None]
        return named_sample(
            np.array([call.point for call in calls]), self._problem.solver.input_names
        )

    def getOutputSample(self) -> ot.Sample:
        """The model's values at :meth:`getInputSample`."""
        calls, source = (*self._given(), *self._log.calls), self._sources[FINE]
        rows = [source.seen(call, self._problem).outputs for call in calls]
        values = np.array([row for row in rows if row is not None])
        return named_sample(values, self._problem.solver.output_names)

    def setKeepSample(self, keepSample: bool) -> None:
        """This changes nothing: the calls are always kept."""
        checks.flag("keepSample", keepSample)

    def setEvent(self, event: Any) -> NoReturn:
        """Not available: an algorithm keeps its event."""
        raise NotImplementedError(
            "an algorithm keeps its event. Make a new one, and give it the same journal, or this "
            "one's result with setInitialDesign: no call is repeated"
        )

    def setConvergenceStrategy(self, strategy: Any) -> NoReturn:
        """Not available: every step is kept, in the result's `getHistory`."""
        self.getConvergenceStrategy()

    def getConvergenceStrategy(self) -> NoReturn:
        """Not available: every step is kept, in the result's `getHistory`."""
        raise NotImplementedError("every step is kept: use getResult().getHistory()")

    def __reduce__(self) -> tuple[Any, ...]:
        state = self._state()
        if self._executor != LOCAL:  # a pool or a cluster belongs to this process
            state["_executor"] = None
        return _restored, (type(self), __version__, cloudpickle.dumps(state))

    def __copy__(self) -> Habits:
        return self.__deepcopy__({})

    def __deepcopy__(self, memo: Any) -> Habits:
        """The copy has the same models, callbacks and journal, and calls of its own."""
        other = object.__new__(type(self))
        sources = {name: source.copy() for name, source in self._sources.items()}
        vars(other).update(self._state(), _sources=sources, _doubted=set())
        return other

    def _state(self) -> dict[str, Any]:
        """A method that is under way cannot be copied, and is replayed from the calls."""
        return vars(self) | {"_replay": None, "_earlier_history": self._history()}


def _restored(kind: type[Habits], version: str, state: bytes) -> Habits:
    if version != __version__:
        raise ValueError(
            f"this algorithm was pickled by otgprel {version}, and this is {__version__}. "
            "Journals and results open in any later version, and algorithms in their own only"
        )
    algorithm = object.__new__(kind)
    vars(algorithm).update(pickle.loads(state))
    return algorithm
