"""The user's functions as one model: what it is made of, and one call of it."""

from __future__ import annotations

import pickle
import subprocess
import time
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle
import numpy as np
import openturns as ot

from otgprel.arrays import Array
from otgprel.coupling import sharing, supervisor
from otgprel.coupling.accounts import account_of_run, labelled
from otgprel.coupling.context import Context, within
from otgprel.coupling.external import workshop_of
from otgprel.coupling.gradients import usable
from otgprel.coupling.internals import Portable, dissect, is_ctrl_c
from otgprel.runs.calls import DESIGN, REPEATED, VOID, Call, checked_call
from otgprel.runs.errors import BrokenModelError, FailedCallError, SetupError, StoppedError

_MOST_SHOWN = 20


class Model:
    """The functions that give a call's values. It pickles with their Python parts' globals."""

    def __init__(
        self, functions: Sequence[ot.Function | ot.Evaluation], gradients: bool = False
    ) -> None:
        self._functions, self._gradients = list(functions), gradients
        self._dissections = [dissect(function, whole=gradients) for function in functions]
        objects = [part for each in self._dissections for part in each.parts]
        self._parts = [part for part in objects if isinstance(part, sharing.Part)]
        self.codes = list(
            {id(code): code for code in map(workshop_of, self._parts) if code}.values()
        )
        self.is_vectorised = (
            0 < len(self._parts) == len(objects)
            and all(map(sharing.is_vectorised, self._parts))
            and not (self.codes or gradients)
        )
        own = {sharing.state_of(part): part for part in self._parts if not workshop_of(part)}
        self._copies = Counter(map(sharing.code_of, own.values()))

    @property
    def runs_per_point(self) -> int:
        """How often the components of a system run one Python function, where they cannot share."""
        return self._runs(self._copies)

    def identity(self) -> dict[str, list[Any]]:
        """What can be known of the model without running it."""
        identity: dict[str, list[Any]] = {
            "parameters": [list(function.getParameter()) for function in self._functions],
            "formulas": [text for each in self._dissections for text in each.formulas],
            "decks": [code.deck for code in self.codes],
            "readers": [code.fingerprint for code in self.codes],
        }
        links = [code.links for code in self.codes if code.links]
        return identity | {"links": links} if links else identity

    def __call__(self, points: Array, context: Context) -> list[Call]:
        """The calls, successful or failed, then a void one for each further run that they took.

        Ctrl-C, a run stopped from outside and a fault of the set-up are no calls, and are raised.
        """
        sample, start = ot.Sample(points.tolist()), time.monotonic()
        with sharing.shared(self._parts) as runs, within(context) as reported:
            try:
                if self._gradients:
                    calls = [self._with_gradient(point, runs) for point in points]
                else:
                    outputs = np.hstack(
                        [np.array(function(sample)) for function in self._functions]
                    )
                    calls = list(map(checked_call, points, outputs))
            except Exception as error:
                cause = _cause(runs.error or error)
                # Of several points some one is bad, and only single calls can tell which.
                role = VOID if len(points) > 1 else DESIGN
                calls = [Call(point, None, cause, role) for point in points]
        if reported:
            raise reported[0] from None
        seconds = (time.monotonic() - start) / len(points)
        calls = [replace(call, seconds=seconds) for call in calls]
        again = [Call(point, None, REPEATED, VOID) for point in points]
        return calls + again * (self._runs(runs.by_code) - 1)

    def _with_gradient(self, point: Array, runs: sharing.Runs) -> Call:
        """By the entry for one point, which is the one that a chain rule calls again."""
        outputs = np.concatenate([function(point.tolist()) for function in self._functions])
        gradient = np.full((len(outputs), len(point)), np.nan)
        ends = np.cumsum([function.getOutputDimension() for function in self._functions])
        for rows, function in zip(np.split(gradient, ends[:-1]), self._functions, strict=True):
            try:
                if np.isfinite(outputs).all():
                    rows[:] = np.transpose(_own_gradient(function).gradient(point.tolist()))
            except Exception as error:  # the value is paid for, and good without it
                if is_ctrl_c(error) or isinstance(runs.error, KeyboardInterrupt):
                    raise
                warnings.warn(f"a call gave no gradient: {runs.error or error!r}", stacklevel=1)
        return checked_call(point, outputs, usable(gradient))

    def _runs(self, by_code: Counter[Any]) -> int:
        most = max((by_code[code] for code in self._copies), default=1)
        return min(max(most, 1), len(self._functions))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._parcel,)

    @cached_property
    def _parcel(self) -> bytes:
        packed = list(map(Portable, self._functions)) if self._gradients else self._dissections
        return bytes(cloudpickle.dumps((packed, self._gradients)))


def account_of_call(model: Model, inputs: list[str], outputs: list[str], call: Call) -> str:
    """That of each external code whose inputs are the call's, or else the call's own numbers."""
    assert call.outputs is not None
    values, accounts = dict(zip(inputs, call.point.tolist(), strict=True)), []
    for code in model.codes:
        names = code.templates.names
        point = (
            [values[name] for name in names] if set(names) <= set(values) else call.point.tolist()
        )
        if len(point) == len(names) and code.last_folder(point):
            with within(Context(True, keeps_folders=True)):
                accounts.append(account_of_run(code, point, code(point)))
    rows = [("Time", f"{call.seconds:.3g} s")] if call.seconds is not None else []
    numbers = [
        *values.items(),
        *list(zip(outputs, call.outputs.tolist(), strict=True))[:_MOST_SHOWN],
    ]
    return "\n\n".join(accounts) or labelled(
        rows + [(name, f"{each:.12g}") for name, each in numbers]
    )


@dataclass(frozen=True)
class _Parcel:
    """A model on its way. Only a worker opens it: a scheduler need not have the user's modules."""

    content: bytes

    def __call__(self, points: Array, context: Context) -> list[Call]:
        return _opened(self.content)(points, context)


@lru_cache(maxsize=1)
def _opened(parcel: bytes) -> Model:
    packed, gradients = pickle.loads(parcel)
    return Model(packed if gradients else [each.reassembled() for each in packed], gradients)


def _own_gradient(function: ot.Function) -> Any:
    """Where its gradient fails, a function takes finite differences: free for a formula alone."""
    is_formula = isinstance(function.getEvaluation().getImplementation(), ot.SymbolicEvaluation)
    return function if is_formula else function.getGradient()


def _cause(error: BaseException) -> str:
    """Why the call failed. An error that is not the point's doing is raised."""
    if not isinstance(error, Exception) or isinstance(error, SetupError | StoppedError):
        raise error from None
    if is_ctrl_c(error):
        raise KeyboardInterrupt from None
    if isinstance(error, subprocess.CalledProcessError) and supervisor.was_stopped(
        error.returncode
    ):
        raise StoppedError(str(error)) from None
    if isinstance(error, NameError | ImportError):
        raise BrokenModelError(
            f"the model cannot run at any point ({type(error).__name__}: {error}). "
            "This is not counted as a call: mend the model and run again"
        ) from error
    if isinstance(error, FailedCallError):
        return str(error)
    return f"{type(error).__name__}: {error}".strip()
