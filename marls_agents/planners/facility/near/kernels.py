"""Sums over the points that a site serves for less than a threshold of their own.

`reach` (nodes,) holds the squared chord within which that can happen for some point under each node of the
tree. A walk down the tree then finds the *runs* of points to look at, and their costs are computed afresh,
which is as quick as reading them from memory. Sites are given by their coordinates (N, 3).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from marls_agents.planners.facility.near.tree import Metric, Tree
from marls_envs.common.kernels import kernel, subkernel


class Ranking(NamedTuple):
    """Each point's two least costs (M,), and the slots of the open sites that give them, or else K.

    open_xyz: (3, K).  removal: (K + 1,), what closing each would lose.  reach: for `second`.
    """

    first: np.ndarray
    second: np.ndarray
    owner: np.ndarray
    runner_up: np.ndarray
    open_xyz: np.ndarray
    removal: np.ndarray
    reach: np.ndarray


@subkernel
def _cost(metric: Metric, square: float) -> float:
    length = np.sqrt(square) * metric.factor
    if metric.bend > 0:  # the series of asin, whose terms are all positive
        bent = square * metric.bend
        length *= 1 + bent * (1 / 6 + bent * (3 / 40 + bent * (15 / 336 + bent * 105 / 3456)))
    length = length - metric.slack if length > metric.slack else 0.0
    length = np.floor(length) if metric.rounded_down else length
    if metric.radius >= 0:
        return metric.far if length > metric.radius else 0.0
    return length


@subkernel
def _trip(tree: Tree, metric: Metric, site: tuple[float, float, float], point: int) -> float:
    xyz = tree.xyz
    return _cost(
        metric,
        (xyz[0, point] - site[0]) ** 2 + (xyz[1, point] - site[1]) ** 2 + (xyz[2, point] - site[2]) ** 2,
    )


@subkernel
def _at(sites: np.ndarray, site: int) -> tuple[float, float, float]:
    return sites[site, 0], sites[site, 1], sites[site, 2]


@subkernel
def _set_leaf(tree: Tree, metric: Metric, thresholds: np.ndarray, leaf: int, reach: np.ndarray) -> None:
    most = 0.0
    for point in range(np.uint64(leaf * tree.leaf), np.uint64((leaf + 1) * tree.leaf)):
        most = thresholds[point] if thresholds[point] > most else most
    length = (most if metric.radius < 0 else metric.radius) + metric.rounded_down + metric.slack
    reach[len(reach) // 2 + leaf] = length * length * (1 + 1e-12) if most > 0 else -1.0


@subkernel
def _set_reach(tree: Tree, metric: Metric, thresholds: np.ndarray, reach: np.ndarray) -> None:
    for node in range(len(reach)):
        reach[node] = -1.0
    for leaf in range(len(thresholds) // tree.leaf):
        _set_leaf(tree, metric, thresholds, leaf, reach)
    for node in range(len(reach) // 2 - 1, 0, -1):
        reach[node] = max(reach[2 * node], reach[2 * node + 1])


@subkernel
def _update_reach(tree: Tree, metric: Metric, thresholds: np.ndarray, leaf: int, reach: np.ndarray) -> None:
    _set_leaf(tree, metric, thresholds, leaf, reach)
    node = (len(reach) // 2 + leaf) // 2
    while node:
        reach[node] = max(reach[2 * node], reach[2 * node + 1])
        node //= 2


@subkernel
def _find_runs(tree: Tree, reach: np.ndarray, site: tuple[float, float, float], runs: np.ndarray) -> int:
    boxes, width, node, count = tree.boxes, len(reach) // 2, 1, 0
    while True:
        at, square = np.uint64(node), 0.0
        for axis in range(3):
            square += max(max(boxes[at, axis] - site[axis], site[axis] - boxes[at, 3 + axis]), 0.0) ** 2
        if square <= reach[at]:
            if node < width:
                node *= 2
                continue
            first = (node - width) * tree.leaf
            if count == 0 or np.int64(runs[count - 1, 1]) != first:
                runs[count, 0] = first
                count += 1
            runs[count - 1, 1] = first + tree.leaf
        while node & 1:
            node >>= 1
        if node == 0:
            return count
        node += 1


@subkernel
def _excess(
    tree: Tree,
    metric: Metric,
    weights: np.ndarray,
    thresholds: np.ndarray,
    site: tuple[float, float, float],
    runs: np.ndarray,
    count: int,
) -> float:
    total = 0.0
    for run in range(count):
        for point in range(runs[run, 0], runs[run, 1]):
            below = thresholds[point] - _trip(tree, metric, site, point)
            total += weights[point] * (below if below > 0 else 0.0)
    return total


@subkernel
def _looked_at(runs: np.ndarray, count: int) -> int:
    """The work of a walk and its runs, in pairs."""
    total: Any = 150 + 40 * count
    for run in range(count):
        total += np.int64(runs[run, 1] - runs[run, 0])
    return total


@kernel
def _new_runs(tree: Tree) -> np.ndarray:
    return np.empty((len(tree.boxes) // 2, 2), np.uint64)


# out[s] = sum_m w_m (t_m - cost[s, m])+, for as many of `which` as `budget` allows
@kernel
def excess_of_each(
    tree: Tree,
    metric: Metric,
    weights: np.ndarray,
    thresholds: np.ndarray,
    sites: np.ndarray,
    which: np.ndarray,
    budget: float,
    out: np.ndarray,
) -> tuple[int, int]:
    """Returns how many are done, and the work."""
    reach, runs, work = np.empty(len(tree.boxes)), _new_runs(tree), 0
    _set_reach(tree, metric, thresholds, reach)
    for at in range(len(which)):
        site = _at(sites, which[at])
        count = _find_runs(tree, reach, site, runs)
        out[at] = _excess(tree, metric, weights, thresholds, site, runs, count)
        work += _looked_at(runs, count)
        if work > budget:
            return at + 1, work
    return len(which), work


# slope[m] -= how many of the sites cost less than t_m
@kernel
def subtract_usage(
    tree: Tree, metric: Metric, thresholds: np.ndarray, sites: np.ndarray, slope: np.ndarray
) -> None:
    reach, runs = np.empty(len(tree.boxes)), _new_runs(tree)
    _set_reach(tree, metric, thresholds, reach)
    for at in range(len(sites)):
        site = _at(sites, at)
        for run in range(_find_runs(tree, reach, site, runs)):
            for point in range(runs[run, 0], runs[run, 1]):
                slope[point] -= 1.0 if _trip(tree, metric, site, point) < thresholds[point] else 0.0


@kernel
def list_pairs(
    tree: Tree,
    metric: Metric,
    weights: np.ndarray,
    thresholds: np.ndarray,
    limits: np.ndarray,
    sites: np.ndarray,
    allowances: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """The (s, m) with cost < limit_m and w_m (cost - t_m) <= allowance_s. Returns -1 if there is no room."""
    reach, runs, count = np.empty(len(tree.boxes)), _new_runs(tree), 0
    _set_reach(tree, metric, limits, reach)
    for at in range(len(sites)):
        site = _at(sites, at)
        for run in range(_find_runs(tree, reach, site, runs)):
            for point in range(runs[run, 0], runs[run, 1]):
                cost = _trip(tree, metric, site, point)
                if cost < limits[point] and weights[point] * (cost - thresholds[point]) <= allowances[at]:
                    if count == pairs.shape[1]:
                        return -1
                    pairs[0, count], pairs[1, count] = at, point
                    count += 1
    return count


@subkernel
def _open(
    tree: Tree,
    metric: Metric,
    weights: np.ndarray,
    site: tuple[float, float, float],
    costs: np.ndarray,
    reach: np.ndarray,
    runs: np.ndarray,
    by_leaf: np.ndarray,
) -> None:
    for run in range(_find_runs(tree, reach, site, runs)):
        for leaf in range(np.int64(runs[run, 0]) // tree.leaf, np.int64(runs[run, 1]) // tree.leaf):
            total = 0.0
            for point in range(np.uint64(leaf * tree.leaf), np.uint64((leaf + 1) * tree.leaf)):
                costs[point] = min(costs[point], _trip(tree, metric, site, point))
                total += weights[point] * costs[point]
            by_leaf[leaf] = total
            _update_reach(tree, metric, costs, leaf, reach)


@kernel
def add_sampled(
    tree: Tree,
    metric: Metric,
    weights: np.ndarray,
    costs: np.ndarray,
    sites: np.ndarray,
    nearest: np.ndarray,
    draws: np.ndarray,
    given: int,
    chosen: np.ndarray,
) -> None:
    """Fill `chosen` after its `given` sites, each time with the best of a few that are `nearest` a point.

    The points are drawn in proportion to their weighted cost, by the rising `draws` (K, N) in [0, 1).
    """
    reach, runs = np.empty(len(tree.boxes)), _new_runs(tree)
    by_leaf, taken, spare = np.zeros(len(costs) // tree.leaf), np.zeros(len(sites), np.bool_), 0
    _set_reach(tree, metric, costs, reach)
    for point in range(len(costs)):
        by_leaf[point // tree.leaf] += weights[point] * costs[point]
    for slot in range(len(chosen)):
        if slot >= given:
            while taken[spare]:
                spare += 1
            chosen[slot], best, total, leaf, passed = spare, 0.0, by_leaf.sum(), 0, 0.0
            for draw in draws[slot]:
                while leaf < len(by_leaf) - 1 and passed + by_leaf[leaf] <= draw * total:
                    passed, leaf = passed + by_leaf[leaf], leaf + 1
                point, left = leaf * tree.leaf, draw * total - passed
                while point < (leaf + 1) * tree.leaf - 1 and left >= weights[point] * costs[point]:
                    point, left = point + 1, left - weights[point] * costs[point]
                site = _at(sites, nearest[point])
                gain = _excess(tree, metric, weights, costs, site, runs, _find_runs(tree, reach, site, runs))
                if gain > best and not taken[nearest[point]]:
                    chosen[slot], best = nearest[point], gain
        taken[chosen[slot]] = True
        _open(tree, metric, weights, _at(sites, chosen[slot]), costs, reach, runs, by_leaf)


@kernel
def order_greedily(
    tree: Tree, metric: Metric, weights: np.ndarray, costs: np.ndarray, sites: np.ndarray, order: np.ndarray
) -> None:
    """Lazy greedy over all of `sites`: gains only fall, so one is recomputed only when it leads."""
    reach, runs, by_leaf = np.empty(len(tree.boxes)), _new_runs(tree), np.empty(len(costs) // tree.leaf)
    width = len(sites)
    gains, fresh_at, slot = np.full(2 * width, np.inf), np.full(width, -1), 0  # a tournament of the gains
    _set_reach(tree, metric, costs, reach)
    while slot < width:
        node = 1
        while node < width:
            node = 2 * node + (gains[2 * node + 1] > gains[2 * node])
        site = _at(sites, node - width)
        if fresh_at[node - width] == slot:
            order[slot], gains[node], slot = node - width, -1.0, slot + 1
            _open(tree, metric, weights, site, costs, reach, runs, by_leaf)
        else:
            gains[node] = _excess(
                tree, metric, weights, costs, site, runs, _find_runs(tree, reach, site, runs)
            )
            fresh_at[node - width] = slot
        while node := node // 2:
            gains[node] = max(gains[2 * node], gains[2 * node + 1])


@subkernel
def _rank_leaf(
    tree: Tree, metric: Metric, caps: np.ndarray, ranking: Ranking, leaf: int, squares: np.ndarray
) -> None:
    """Only the open sites that are as near the leaf's box as some two are to all of it can matter."""
    xyz, box = ranking.open_xyz, tree.boxes[len(tree.boxes) // 2 + leaf]
    x, y, z = (box[0] + box[3]) / 2, (box[1] + box[4]) / 2, (box[2] + box[5]) / 2
    for slot in range(len(squares)):
        squares[slot] = (xyz[0, slot] - x) ** 2 + (xyz[1, slot] - y) ** 2 + (xyz[2, slot] - z) ** 2
    least, next_least = np.inf, np.inf
    for slot in range(len(squares)):
        if squares[slot] < next_least:
            least, next_least = min(least, squares[slot]), max(least, squares[slot])
    diagonal = np.sqrt((box[3] - box[0]) ** 2 + (box[4] - box[1]) ** 2 + (box[5] - box[2]) ** 2)
    limit = (np.sqrt(next_least) + diagonal) ** 2 * (1 + 1e-9)
    start, end = np.uint64(leaf * tree.leaf), np.uint64((leaf + 1) * tree.leaf)
    for point in range(start, end):
        ranking.first[point] = ranking.second[point] = caps[point]
        ranking.owner[point] = ranking.runner_up[point] = len(squares)
    for slot in range(len(squares)):
        if squares[slot] <= limit:
            site = xyz[0, slot], xyz[1, slot], xyz[2, slot]
            for point in range(start, end):
                cost, first, second = (
                    _trip(tree, metric, site, point),
                    ranking.first[point],
                    ranking.second[point],
                )
                owner, runner_up = ranking.owner[point], ranking.runner_up[point]
                runner_up = slot if cost < second else runner_up
                ranking.runner_up[point] = owner if cost < first else runner_up
                ranking.owner[point] = slot if cost < first else owner
                ranking.second[point], ranking.first[point] = min(second, max(first, cost)), min(first, cost)


@kernel
def rank_leaves(
    tree: Tree, metric: Metric, weights: np.ndarray, caps: np.ndarray, ranking: Ranking, leaves: np.ndarray
) -> None:
    """Bring `ranking` up to date for these leaves."""
    squares = np.empty(ranking.open_xyz.shape[1])
    for leaf in leaves:
        for sign in -1.0, 1.0:
            if sign > 0:
                _rank_leaf(tree, metric, caps, ranking, leaf, squares)
            for point in range(np.uint64(leaf * tree.leaf), np.uint64((leaf + 1) * tree.leaf)):
                spread = ranking.second[point] - ranking.first[point]
                ranking.removal[np.uint64(ranking.owner[point])] += sign * weights[point] * spread
        _update_reach(tree, metric, ranking.second, leaf, ranking.reach)


@kernel
def replace_site(
    tree: Tree,
    metric: Metric,
    weights: np.ndarray,
    caps: np.ndarray,
    ranking: Ranking,
    slot: int,
    site: tuple[float, float, float],
) -> int:
    """Returns the work."""
    stale, runs = np.zeros(len(weights) // tree.leaf, np.bool_), _new_runs(tree)
    for run in range(_find_runs(tree, ranking.reach, site, runs)):
        for point in range(runs[run, 0], runs[run, 1]):
            if _trip(tree, metric, site, point) < ranking.second[point]:
                stale[np.int64(point) // tree.leaf] = True
    leaves, count = np.empty(len(stale), np.int64), 0
    for leaf in range(len(stale)):
        served = 0
        for point in range(np.uint64(leaf * tree.leaf), np.uint64((leaf + 1) * tree.leaf)):
            served += (ranking.owner[point] == slot) | (ranking.runner_up[point] == slot)
        leaves[count] = leaf
        count += stale[leaf] or served > 0
    for axis in range(3):
        ranking.open_xyz[axis, slot] = site[axis]
    rank_leaves(tree, metric, weights, caps, ranking, leaves[:count])
    return len(weights) + count * (2 * len(ranking.removal) + 25 * tree.leaf)


# Opening s and closing r gains sum_m w (first - cost)+ - removal[r] + back[r], where
# back[r] = sum over the points that r serves of w (second - max(cost, first))+.
@kernel
def swap(
    tree: Tree,
    metric: Metric,
    weights: np.ndarray,
    caps: np.ndarray,
    ranking: Ranking,
    sites: np.ndarray,
    which: np.ndarray,
    chosen: np.ndarray,
    cursor: np.ndarray,
    budget: float,
) -> int:
    """Try `which` in a circle, keeping every gain. Returns the work.

    cursor: the next to try, and how many have been tried since the last swap.
    """
    first, second, removal = ranking.first, ranking.second, ranking.removal
    runs, back, parts = _new_runs(tree), np.zeros(len(removal)), np.empty(len(weights))
    touched, cheapest, work = np.empty(len(weights) + 1, np.int64), -1, 0
    while cursor[1] < len(which) and work < budget:
        candidate = which[cursor[0]]
        cursor[0], cursor[1] = (cursor[0] + 1) % len(which), cursor[1] + 1
        site = _at(sites, candidate)
        count, gain, n_touched = _find_runs(tree, ranking.reach, site, runs), 0.0, 0
        work += 2 * _looked_at(runs, count)
        for run in range(count):
            for point in range(runs[run, 0], runs[run, 1]):
                cost = _trip(tree, metric, site, point)
                below, between = (
                    first[point] - cost,
                    second[point] - (cost if cost > first[point] else first[point]),
                )
                gain += weights[point] * (below if below > 0 else 0.0)
                parts[point] = weights[point] * between
        if gain <= 0:
            continue
        for run in range(count):
            for point in range(runs[run, 0], runs[run, 1]):
                if parts[point] > 0:
                    owner = np.uint64(ranking.owner[point])
                    if back[owner] == 0:
                        touched[n_touched] = owner
                        n_touched += 1
                    back[owner] += parts[point]
        if cheapest < 0:
            cheapest = 0
            for slot in range(len(chosen)):
                cheapest = slot if removal[slot] < removal[cheapest] else cheapest
        leaving, lost = cheapest, removal[cheapest]
        for slot in touched[:n_touched]:
            if slot < len(chosen) and removal[slot] - back[slot] < lost:
                leaving, lost = slot, removal[slot] - back[slot]
            back[slot] = 0.0
        if gain - lost > 1e-11 * (gain + abs(removal[leaving])):
            for slot in range(len(chosen)):  # rounding may make an open site seem to gain
                leaving = -1 if chosen[slot] == candidate else leaving
            if leaving >= 0:
                chosen[leaving], cheapest, cursor[1] = candidate, -1, 0
                work += replace_site(tree, metric, weights, caps, ranking, leaving, site)
    return work
