"""Sums over the points that a site serves for less than a threshold of their own.

`reach` (nodes,) holds the squared chord within which that can happen for some point under each node of the
tree. A walk down the tree then finds the *runs* of points to look at, and their costs are computed afresh,
which is as quick as reading them from memory. Sites are given by their coordinates (N, 3).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.planners.facility.near.tree import Metric, Tree
from marls_envs.common.kernels import kernel, subkernel

Position = tuple[float, float, float]

_PAIRS_PER_WALK, _PAIRS_PER_RUN = 150, 40
"""Work is counted in pairs of a site and a point."""

_LEAST_SWAP_GAIN = 1e-11
"""Of the sums that make it up. Less may be rounding."""


class Ranking(NamedTuple):
    """Each point's two least costs (M,), and the slots of the open sites that give them, or else K.

    caps: (M,), the costs with no open site. open_xyz: (3, K).
    removal: (K + 1,), what closing each would lose. reach: for `second`.
    """

    first: np.ndarray
    second: np.ndarray
    owner: np.ndarray
    runner_up: np.ndarray
    caps: np.ndarray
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
def _trip(tree: Tree, site: Position, point: int) -> float:
    x, y, z = tree.xyz[0, point] - site[0], tree.xyz[1, point] - site[1], tree.xyz[2, point] - site[2]
    return _cost(tree.metric, x * x + y * y + z * z)


@subkernel
def _at(sites: np.ndarray, site: int) -> Position:
    return sites[site, 0], sites[site, 1], sites[site, 2]


@subkernel
def _leaf_reach(tree: Tree, thresholds: np.ndarray, leaf: int) -> float:
    most, metric = 0.0, tree.metric
    for point in range(np.uint64(leaf * tree.leaf), np.uint64((leaf + 1) * tree.leaf)):
        most = thresholds[point] if thresholds[point] > most else most
    length = (most if metric.radius < 0 else metric.radius) + metric.slack
    length = length + 1 if metric.rounded_down else length
    return length * length * (1 + 1e-12) if most > 0 else -1.0


@kernel
def _reach(tree: Tree, thresholds: np.ndarray) -> np.ndarray:
    reach, width = np.full(len(tree.boxes), -1.0), len(tree.boxes) // 2
    for leaf in range(len(thresholds) // tree.leaf):
        reach[width + leaf] = _leaf_reach(tree, thresholds, leaf)
    for node in range(width - 1, 0, -1):
        reach[node] = max(reach[2 * node], reach[2 * node + 1])
    return reach


@subkernel
def _update_reach(tree: Tree, thresholds: np.ndarray, leaf: int, reach: np.ndarray) -> None:
    node = len(reach) // 2 + leaf
    reach[node] = _leaf_reach(tree, thresholds, leaf)
    while node > 1:
        node //= 2
        reach[node] = max(reach[2 * node], reach[2 * node + 1])


@subkernel
def _find_runs(tree: Tree, reach: np.ndarray, site: Position, runs: np.ndarray) -> int:
    """Fill `runs` with the first and the end of each run of points in reach. Returns their number."""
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
def _excess(tree: Tree, thresholds: np.ndarray, site: Position, runs: np.ndarray, count: int) -> float:
    total = 0.0
    for run in range(count):
        for point in range(runs[run, 0], runs[run, 1]):
            below = thresholds[point] - _trip(tree, site, point)
            total += tree.weights[point] * (below if below > 0 else 0.0)
    return total


@subkernel
def _looked_at(runs: np.ndarray, count: int) -> int:
    """The work of a walk and its runs, in pairs."""
    total = _PAIRS_PER_WALK + _PAIRS_PER_RUN * count
    for run in range(count):
        total += int(np.int64(runs[run, 1] - runs[run, 0]))
    return total


@kernel
def _new_runs(tree: Tree) -> np.ndarray:
    return np.empty((len(tree.boxes) // 2, 2), np.uint64)


# out[s] = sum_m w_m (t_m - cost[s, m])+, for as many of `which` as `budget` allows
@kernel
def excess_of_each(
    tree: Tree, thresholds: np.ndarray, sites: np.ndarray, which: np.ndarray, budget: float, out: np.ndarray
) -> tuple[int, int]:
    """Returns how many are done, and the work."""
    reach, runs, work = _reach(tree, thresholds), _new_runs(tree), 0
    for at in range(len(which)):
        site = _at(sites, which[at])
        count = _find_runs(tree, reach, site, runs)
        out[at] = _excess(tree, thresholds, site, runs, count)
        work += _looked_at(runs, count)
        if work > budget:
            return at + 1, work
    return len(which), work


# slope[m] -= how many of the sites cost less than t_m
@kernel
def subtract_usage(tree: Tree, thresholds: np.ndarray, sites: np.ndarray, slope: np.ndarray) -> None:
    reach, runs = _reach(tree, thresholds), _new_runs(tree)
    for at in range(len(sites)):
        site = _at(sites, at)
        for run in range(_find_runs(tree, reach, site, runs)):
            for point in range(runs[run, 0], runs[run, 1]):
                slope[point] -= 1.0 if _trip(tree, site, point) < thresholds[point] else 0.0


@kernel
def list_pairs(
    tree: Tree,
    thresholds: np.ndarray,
    limits: np.ndarray,
    sites: np.ndarray,
    allowances: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """The (s, m) with cost < limit_m and w_m (cost - t_m) <= allowance_s. Returns -1 if there is no room."""
    reach, runs, count = _reach(tree, limits), _new_runs(tree), 0
    for at in range(len(sites)):
        site = _at(sites, at)
        for run in range(_find_runs(tree, reach, site, runs)):
            for point in range(runs[run, 0], runs[run, 1]):
                cost = _trip(tree, site, point)
                if (
                    cost < limits[point]
                    and tree.weights[point] * (cost - thresholds[point]) <= allowances[at]
                ):
                    if count == pairs.shape[1]:
                        return -1
                    pairs[0, count], pairs[1, count] = at, point
                    count += 1
    return count


@subkernel
def _open(
    tree: Tree, site: Position, costs: np.ndarray, reach: np.ndarray, runs: np.ndarray, by_leaf: np.ndarray
) -> None:
    """Lower `costs` (M,) to those of `site`, and renew their weighted sums `by_leaf`."""
    for run in range(_find_runs(tree, reach, site, runs)):
        for leaf in range(np.int64(runs[run, 0]) // tree.leaf, np.int64(runs[run, 1]) // tree.leaf):
            total = 0.0
            for point in range(np.uint64(leaf * tree.leaf), np.uint64((leaf + 1) * tree.leaf)):
                costs[point] = min(costs[point], _trip(tree, site, point))
                total += tree.weights[point] * costs[point]
            by_leaf[leaf] = total
            _update_reach(tree, costs, leaf, reach)


@kernel
def add_sampled(
    tree: Tree,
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
    reach, runs = _reach(tree, costs), _new_runs(tree)
    by_leaf, taken, spare = np.zeros(len(costs) // tree.leaf), np.zeros(len(sites), np.bool_), 0
    for point in range(len(costs)):
        by_leaf[point // tree.leaf] += tree.weights[point] * costs[point]
    for slot in range(len(chosen)):
        if slot >= given:
            while taken[spare]:
                spare += 1
            chosen[slot], best, total, leaf, passed = spare, 0.0, by_leaf.sum(), 0, 0.0
            for draw in draws[slot]:
                while leaf < len(by_leaf) - 1 and passed + by_leaf[leaf] <= draw * total:
                    passed, leaf = passed + by_leaf[leaf], leaf + 1
                point, left = leaf * tree.leaf, draw * total - passed
                while point < (leaf + 1) * tree.leaf - 1 and left >= tree.weights[point] * costs[point]:
                    point, left = point + 1, left - tree.weights[point] * costs[point]
                site = _at(sites, nearest[point])
                gain = _excess(tree, costs, site, runs, _find_runs(tree, reach, site, runs))
                if gain > best and not taken[nearest[point]]:
                    chosen[slot], best = nearest[point], gain
        taken[chosen[slot]] = True
        _open(tree, _at(sites, chosen[slot]), costs, reach, runs, by_leaf)


@kernel
def order_greedily(tree: Tree, costs: np.ndarray, sites: np.ndarray, order: np.ndarray) -> None:
    """Lazy greedy over all of `sites`: gains only fall, so one is recomputed only when it leads."""
    reach, runs, by_leaf = _reach(tree, costs), _new_runs(tree), np.empty(len(costs) // tree.leaf)
    width = len(sites)
    gains, fresh_at, slot = np.full(2 * width, np.inf), np.full(width, -1), 0  # a tournament of the gains
    while slot < width:
        node = 1
        while node < width:
            node = 2 * node + 1 if gains[2 * node + 1] > gains[2 * node] else 2 * node
        site = _at(sites, node - width)
        if fresh_at[node - width] == slot:
            order[slot], gains[node], slot = node - width, -1.0, slot + 1
            _open(tree, site, costs, reach, runs, by_leaf)
        else:
            gains[node] = _excess(tree, costs, site, runs, _find_runs(tree, reach, site, runs))
            fresh_at[node - width] = slot
        while node := node // 2:
            gains[node] = max(gains[2 * node], gains[2 * node + 1])


@subkernel
def _rank_leaf(tree: Tree, ranking: Ranking, leaf: int, squares: np.ndarray) -> None:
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
        ranking.first[point] = ranking.second[point] = ranking.caps[point]
        ranking.owner[point] = ranking.runner_up[point] = len(squares)
    for slot in range(len(squares)):
        if squares[slot] <= limit:
            site = xyz[0, slot], xyz[1, slot], xyz[2, slot]
            for point in range(start, end):
                cost, first, second = _trip(tree, site, point), ranking.first[point], ranking.second[point]
                owner, runner_up = ranking.owner[point], ranking.runner_up[point]
                runner_up = slot if cost < second else runner_up
                ranking.runner_up[point] = owner if cost < first else runner_up
                ranking.owner[point] = slot if cost < first else owner
                ranking.second[point], ranking.first[point] = min(second, max(first, cost)), min(first, cost)


@kernel
def rank_leaves(tree: Tree, ranking: Ranking, leaves: np.ndarray) -> None:
    """Bring `ranking` up to date for these leaves."""
    squares = np.empty(ranking.open_xyz.shape[1])
    for leaf in leaves:
        for sign in -1.0, 1.0:
            if sign > 0:
                _rank_leaf(tree, ranking, leaf, squares)
            for point in range(np.uint64(leaf * tree.leaf), np.uint64((leaf + 1) * tree.leaf)):
                spread = ranking.second[point] - ranking.first[point]
                ranking.removal[np.uint64(ranking.owner[point])] += sign * tree.weights[point] * spread
        _update_reach(tree, ranking.second, leaf, ranking.reach)


@kernel
def _replace_site(tree: Tree, ranking: Ranking, slot: int, site: Position) -> int:
    """Put `site` in `slot`, and rank again the leaves that this changes. Returns the work."""
    stale, runs = np.zeros(len(tree.weights) // tree.leaf, np.bool_), _new_runs(tree)
    for run in range(_find_runs(tree, ranking.reach, site, runs)):
        for point in range(runs[run, 0], runs[run, 1]):
            if _trip(tree, site, point) < ranking.second[point]:
                stale[np.int64(point) // tree.leaf] = True
    leaves, count = np.empty(len(stale), np.int64), 0
    for leaf in range(len(stale)):
        served = 0
        for point in range(np.uint64(leaf * tree.leaf), np.uint64((leaf + 1) * tree.leaf)):
            served += 1 if (ranking.owner[point] == slot) | (ranking.runner_up[point] == slot) else 0
        if stale[leaf] or served > 0:
            leaves[count] = leaf
            count += 1
    for axis in range(3):
        ranking.open_xyz[axis, slot] = site[axis]
    rank_leaves(tree, ranking, leaves[:count])
    return len(tree.weights) + count * (2 * len(ranking.removal) + 25 * tree.leaf)


# Opening s and closing r gains sum_m w (first - cost)+ - removal[r] + back[r], where
# back[r] = sum over r's points of w (second - max(cost, first))+ (Resende and Werneck, 2007).
@kernel
def swap(
    tree: Tree,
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
    runs, back, parts = _new_runs(tree), np.zeros(len(removal)), np.empty(len(tree.weights))
    touched, cheapest, work = np.empty(len(tree.weights) + 1, np.int64), -1, 0
    while cursor[1] < len(which) and work < budget:
        candidate = which[cursor[0]]
        cursor[0], cursor[1] = (cursor[0] + 1) % len(which), cursor[1] + 1
        site = _at(sites, candidate)
        count, gain, n_touched = _find_runs(tree, ranking.reach, site, runs), 0.0, 0
        work += 2 * _looked_at(runs, count)
        for run in range(count):
            for point in range(runs[run, 0], runs[run, 1]):
                cost = _trip(tree, site, point)
                below = first[point] - cost
                gain += tree.weights[point] * (below if below > 0 else 0.0)
                parts[point] = tree.weights[point] * (second[point] - (first[point] if below >= 0 else cost))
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
        if gain - lost > _LEAST_SWAP_GAIN * (gain + abs(removal[leaving])):
            for slot in range(len(chosen)):  # rounding may make an open site seem to gain
                leaving = -1 if chosen[slot] == candidate else leaving
            if leaving >= 0:
                chosen[leaving], cheapest, cursor[1] = candidate, -1, 0
                work += _replace_site(tree, ranking, leaving, site)
    return work
