"""Array types, the one way large arrays are walked through, and arrays as users get them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[Any]  # of floats
Indices = NDArray[Any]  # of integers
Mask = NDArray[np.bool_]

_BLOCK_ELEMENTS = 40_000  # a few temporaries of this size stay in the second-level cache
LARGE_BLOCK = 500_000  # of points or numbers, so that what is made of them fits in memory
_MINIMUM_BLOCK_ROWS = 256
_BLOCKS_PER_THREAD = 8
_MANTISSA_BITS = 36
_threads: ContextVar[int] = ContextVar("threads", default=1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def own_threads() -> Iterator[None]:
    """Lend the BLAS threads to `in_blocks`, and give them back afterwards.

    Our matrices are too small for BLAS to share out, and with one BLAS thread the results do not
    depend on the number of cores, which the replay of a journal relies on.
    """
    allowed = min((pool["num_threads"] for pool in _blas().info()), default=1)
    token = _threads.set(max(allowed, _threads.get()))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _threads.reset(token)


def in_blocks(work: Callable[[slice], None], rows: int, width: int, threaded: bool = True) -> None:
    """Apply `work` to cache-sized slices of `rows` rows that each hold `width` numbers."""
    step = max(_MINIMUM_BLOCK_ROWS, _BLOCK_ELEMENTS // max(width, 1))
    starts = range(0, rows, step)
    threads = min(_threads.get(), len(starts) // _BLOCKS_PER_THREAD) if threaded else 1

    def work_through(share: range) -> None:
        for start in share:
            work(slice(start, start + step))

    if threads <= 1:
        work_through(starts)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work_through, [starts[first::threads] for first in range(threads)]))


def squared_distances(left: Array, right: Array) -> Array:
    """All squared distances between two sets of rows, by one matrix product."""
    first = np.empty((len(left), left.shape[1] + 2))
    first[:, :-2], first[:, -2], first[:, -1] = left, squared_norms(left), 1.0
    second = np.empty((len(right), right.shape[1] + 2))
    norms = first[:, -2] if right is left else squared_norms(right)
    second[:, :-2], second[:, -2], second[:, -1] = -2.0 * right, 1.0, norms
    squares = first @ second.T
    return np.abs(squares, out=squares)


def squared_norms(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def largest(scores: Array, count: int) -> Indices:
    """Where the `count` largest scores are, the largest first."""
    if len(scores) <= count:
        return np.argsort(-scores, kind="stable")
    top = np.argpartition(-scores, count)[:count]
    return top[np.argsort(-scores[top], kind="stable")]


def systematic_draw(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """`count` indices, each as often as its weight asks, give or take one."""
    cumulated = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) * (cumulated[-1] / count)
    return np.minimum(np.searchsorted(cumulated, marks, side="right"), len(weights) - 1)


def named_sample(rows: Array, names: Sequence[str]) -> ot.Sample:
    sample = ot.Sample(np.ascontiguousarray(rows, float)) if len(rows) else ot.Sample(0, len(names))
    sample.setDescription(list(names))
    return sample


def named_point(values: Array, names: Sequence[str], name: str = "") -> ot.PointWithDescription:
    point = ot.PointWithDescription(len(values))  # the one constructor of both 1.27 and 1.28
    point.setDescription(list(names))
    for index, value in enumerate(values.tolist()):
        point[index] = value
    if name:
        point.setName(name)
    return point


def without_last_bits(values: Array) -> Array:
    """Less the bits in which the unit of a scaled quantity would show."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissa, _MANTISSA_BITS)), exponent - _MANTISSA_BITS)
