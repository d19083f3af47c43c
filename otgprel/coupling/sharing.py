"""One run of a Python function, shared among the copies of it that OpenTURNS makes.

Each marginal of a model holds a deep copy of its Python object, and would run the solver again.
While a call is under way, those objects' entry points are wrapped.
"""

from __future__ import annotations

import copy
import hashlib
import io
import pickle
import threading
import types
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import openturns as ot

from otgprel.coupling.internals import reclaim_ctrl_c

Part: TypeAlias = ot.OpenTURNSPythonFunction

_ENTRIES = ("_exec", "_exec_sample", "_gradient")
_lock = threading.Lock()
_wrapped: Counter[int] = Counter()
_states: WeakKeyDictionary[Part, Hashable] = WeakKeyDictionary()
_current: ContextVar[Runs | None] = ContextVar("runs", default=None)


@dataclass
class Runs:
    """What the Python functions did in one call: their results, and what they raised."""

    results: dict[Hashable, Any] = field(default_factory=dict)
    by_code: Counter[Hashable] = field(default_factory=Counter)
    error: BaseException | None = None


def state_of(part: Part) -> Hashable:
    """Equal for the copies of one object. It is taken once, as running one copy may change it."""
    if part not in _states:
        stream = io.BytesIO()
        try:
            _StatePickler(stream).dump((type(part), vars(part)))
            _states[part] = hashlib.sha256(stream.getvalue()).digest()
        except Exception:  # it may hold anything, and is then like no other
            _states[part] = object()
    return _states[part]


def code_of(part: Part) -> Hashable:
    """Equal for objects that run the same code, whatever their data."""
    entry = vars(part).get("_exec_sample") or part._exec
    while isinstance(entry, partial | types.MethodType | _Entry):
        entry = entry.__func__ if isinstance(entry, types.MethodType) else entry.func
    code: Any = getattr(entry, "__code__", type(entry))
    return code


def is_vectorised(part: Part) -> bool:
    own = vars(part).get("_exec_sample")
    if isinstance(own, _Entry):
        own = own.replaced
    return own is not None or type(part)._exec_sample is not Part._exec_sample


@contextmanager
def shared(parts: Sequence[Part]) -> Iterator[Runs]:
    """In this thread, each point runs once on all the copies. Other threads are not affected."""
    token = _current.set(runs := Runs())
    with _lock:
        for part in parts:
            _wrapped[id(part)] += 1
            if _wrapped[id(part)] == 1:
                names = [name for name in _ENTRIES if hasattr(part, name)]
                vars(part).update({name: _Entry(part, name) for name in names})
    try:
        yield runs
    finally:
        _current.reset(token)
        with _lock:
            for part in parts:
                _wrapped[id(part)] -= 1
                if not _wrapped[id(part)]:
                    del _wrapped[id(part)]
                    _unwrap(part)


def _unwrap(part: Part) -> None:
    for name in vars(part).keys() & _ENTRIES:
        if (replaced := vars(part)[name].replaced) is None:
            del vars(part)[name]
        else:
            vars(part)[name] = replaced


class _Entry:
    def __init__(self, part: Part, name: str) -> None:
        self.func: Callable[[Any], Any] = getattr(part, name)
        self.replaced, self._key = vars(part).get(name), (state_of(part), name)
        self._code = name if name == "_gradient" else code_of(part)  # that is no further run

    def __call__(self, inputs: Any) -> Any:
        runs = _current.get()
        if runs is None:
            return self.func(inputs)
        key = *self._key, np.array(inputs).tobytes()
        if key not in runs.results:
            reclaim_ctrl_c()
            token = _current.set(None)  # what the model itself calls is its own business
            runs.by_code[self._code] += 1
            try:
                runs.results[key] = self.func(inputs)
            except BaseException as error:
                runs.error = error  # OpenTURNS 1.27 would leave only its text
                raise
            finally:
                _current.reset(token)
        return runs.results[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return copy.copy, (self.func,)  # a copy made meanwhile is not wrapped


class _StatePickler(pickle.Pickler):
    """Pickles what a deep copy copies, and identifies what it shares."""

    def persistent_id(self, item: Any) -> Any:
        if isinstance(item, ot.Point | ot.Sample | ot.Matrix | ot.Indices | ot.Description):
            return repr(np.array(item).tolist())
        shared_kinds = type | types.FunctionType | types.BuiltinFunctionType | types.ModuleType
        own_way = hasattr(item, "__deepcopy__") and not isinstance(item, np.ndarray | np.generic)
        return id(item) if isinstance(item, shared_kinds) or own_way else None
