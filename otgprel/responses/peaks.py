"""The peaks of a field, and the pools that are made of them.

A peak is a run of neighbouring margins, along which the worst one moves from call to call. Each
margin is then rough, while their least may be smooth. Nothing is assumed of the outputs' order:
two margins are neighbours if the calls gave them nearly the same values.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from otgprel.arrays import Array, Indices, Mask
from otgprel.kriging.workload import MOST_COLUMNS
from otgprel.sampling.designs import farthest_points, unit_rows

Pools = tuple[Indices, ...]
NO_POOLS: Pools = (np.empty(0, np.intp),) * 4

_NEIGHBOURS, _CORRELATED = 4, 0.7
FEW_MARGINS, _MOVING = 50, 3  # so few are pooled only once so many of one peak have governed
_LASTING = 0.8  # the share of the calls in which a peak stands out, or else it is another's flank


def choose_pools(margins: Array, are_rough: Mask, is_smooth: Callable[[Array], bool]) -> Pools:
    """One pool of nearly all the margins, then one for each other smooth peak.

    In the first, a peak that governs at no call would leave no trace. One whose margins are all
    known well needs no pool.
    """
    least, rest, own = margins.argmin(axis=1), np.ones(len(are_rough), bool), list[Indices]()
    peaks = find_peaks(margins) if are_rough.any() else []
    moves = any(len(np.intersect1d(least, columns)) >= _MOVING for columns in peaks)
    if not (moves or (are_rough.any() and len(are_rough) > FEW_MARGINS)):
        return NO_POOLS
    for columns in peaks:
        rest[columns] = are_rough[columns].any()
    others = [each for each in peaks if rest[each].any() and np.isin(least, each).mean() < 0.5]
    for columns in others[: len(NO_POOLS) - 1]:
        if is_smooth(margins[:, columns].min(axis=1)):
            rest[columns] = False
            own.append(columns)
    return (*filter(len, (np.flatnonzero(rest), *own)), *NO_POOLS)[: len(NO_POOLS)]


def find_peaks(margins: Array) -> list[Indices]:
    """The columns of each lasting peak, from one row a call; the nearest to failure comes first."""
    pairs = _neighbours(sample := _thinned(margins))
    tops = np.array([_tops(call, *pairs) for call in sample])
    labels = _labels(tops)
    calls = np.bincount(np.concatenate([np.unique(each) for each in labels[tops]]))
    if sample is not margins:
        labels = labels[KDTree(sample.T).query(margins.T)[1]]
    lasting = np.flatnonzero(calls >= _LASTING * len(margins))
    peaks = [columns for each in lasting if len(columns := np.flatnonzero(labels == each))]
    return sorted(peaks, key=lambda columns: margins[:, columns].min())


def _thinned(margins: Array) -> Array:
    """Evenly in their values: the gaps of a random sample would cut a peak in pieces."""
    if margins.shape[1] <= MOST_COLUMNS:
        return margins
    some = margins.T[np.random.default_rng(0).permutation(margins.shape[1])[: 20 * MOST_COLUMNS]]
    return np.vstack([some[:1], farthest_points(some, some[:1], MOST_COLUMNS)]).T


def _labels(tops: Indices) -> Indices:
    """Two calls have the same peak if the top of each leads to the other's, in the other call."""
    count = tops.shape[1]
    links = []
    for call in tops:
        others = tops[:, own := np.unique(call)]
        links.append(np.stack([call[others], others])[:, (call[others] == own) & (others != own)])
    ends = np.hstack(links)
    labels = connected_components(coo_matrix((np.ones(ends.shape[1]), ends), (count, count)))[1]
    usual = np.array([np.bincount(each).argmax() for each in labels[tops].T])
    return np.where(np.isin(np.arange(count), tops), labels, usual)


def _neighbours(margins: Array) -> tuple[Indices, Indices]:
    """Each pair in both orders."""
    columns, shapes = margins.T, unit_rows((margins - margins.mean(axis=0)).T)
    nearest = KDTree(columns).query(columns, range(1, min(_NEIGHBOURS + 1, len(columns)) + 1))[1]
    first, rank = np.nonzero(np.einsum("ic,ikc->ik", shapes, shapes[nearest]) > _CORRELATED)
    second = nearest[first, rank]
    return np.r_[first, second], np.r_[second, first]


def _tops(call: Array, first: Indices, second: Indices) -> Indices:
    """For each margin, the one that is reached by going on to the worst neighbour."""
    order = np.argsort(call, kind="stable")
    ranks = np.argsort(order)
    np.minimum.at(ranks, first, ranks[second])
    tops = order[ranks]
    while not np.array_equal(tops, further := tops[tops]):
        tops = further
    return tops
