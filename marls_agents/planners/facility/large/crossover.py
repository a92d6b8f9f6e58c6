"""The best of two plans, district by district: a partition crossover."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from marls_agents.planners.facility.near.swaps import Assignment

_MOST_SURPLUS = 20
"""The knapsack takes no district that changes the number of sites by more."""


def crossed(base: Assignment, other: Assignment, weights: np.ndarray) -> np.ndarray | None:
    """K sites that lose less than `base`, if taking some of its districts from `other` gives that.

    A district is a set of sites that only one plan has, linked by the points that pass between them. Each
    changes the loss and the number of sites on its own, so a small knapsack finds the best mixture.
    """
    count = len(base.chosen)
    sites = np.concatenate([base.chosen, [-1], other.chosen, [-1]])
    own = ~np.isin(sites, np.intersect1d(base.chosen, other.chosen)) & (sites >= 0)
    before, after = base.ranking.owner, other.ranking.owner + count + 1
    linked = own[before] & own[after]
    links = sparse.coo_array((np.ones(linked.sum(), bool), (before[linked], after[linked])), (len(own),) * 2)
    size, district = connected_components(links, directed=False)
    in_base = np.arange(len(own)) <= count
    by_point = weights * (other.ranking.first - base.ranking.first)
    change = np.bincount(district[np.where(own[before], before, after)], by_point, size)
    surplus = np.bincount(district[own], np.where(in_base, -1, 1)[own], size).astype(int)
    taken = (surplus == 0) & (change < 0)
    uneven = np.flatnonzero((surplus != 0) & (abs(surplus) <= _MOST_SURPLUS))
    taken[uneven] = _balanced(change[uneven], surplus[uneven])
    if change[taken].sum() >= 0:
        return None
    return sites[(sites >= 0) & np.where(own, taken[district] != in_base, in_base)]


def _balanced(change: np.ndarray, surplus: np.ndarray) -> np.ndarray:
    """Which to take, for the least change with no surplus in all."""
    least = np.full(4 * _MOST_SURPLUS + 1, np.inf)
    least[level := 2 * _MOST_SURPLUS] = 0.0
    better = np.zeros((len(change), len(least)), bool)
    for at, shift in enumerate(surplus.tolist()):
        moved = np.full(len(least), np.inf)
        moved[max(shift, 0) : len(least) + min(shift, 0)] = least[max(-shift, 0) : len(least) - max(shift, 0)]
        better[at] = moved + change[at] < least
        least = np.minimum(least, moved + change[at])
    taken = np.zeros(len(change), bool)
    for at in reversed(range(len(change))):
        if better[at, level]:
            taken[at], level = True, level - surplus[at]
    return taken
