"""What a study and an external code tell each other, through whatever wraps it."""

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
    keeps_folders: bool = False


_current: ContextVar[tuple[Context, list[BaseException]] | None] = ContextVar(
    "context", default=None
)


def current() -> Context:
    return (_current.get() or (Context(),))[0]


def report(trouble: BaseException) -> None:
    """Tell the study of an error that is not the point's doing, in case a wrapper hides it."""
    if found := _current.get():
        found[1].append(trouble)


@contextmanager
def within(context: Context) -> Iterator[list[BaseException]]:
    """It gives the list of what is reported."""
    reported: list[BaseException] = []
    token = _current.set((context, reported))
    try:
        yield reported
    finally:
        _current.reset(token)
