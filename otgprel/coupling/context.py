"""What a study tells an external code, through whatever wraps it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Context:
    """`spreads` are the inputs' deviations by name, against which a format's digits are judged."""

    accepts_infinity: bool = False
    spreads: dict[str, float] = field(default_factory=dict)


_current: ContextVar[Context | None] = ContextVar("context", default=None)


def current() -> Context:
    return _current.get() or Context()


@contextmanager
def within(context: Context) -> Iterator[None]:
    token = _current.set(context)
    try:
        yield
    finally:
        _current.reset(token)
