"""The Lagrangian bound in which each point has a price u in place of having to be assigned.

A site is then worth v = fixed - (the most of sum (u - cost) that fits in it, a knapsack), and

    L(u) = sum(u) + the least sum of v over sites that may be open together

is a lower bound, for any u that is at most what it costs a point to go without. The volume algorithm
(Barahona and Anbil, 2000) raises it. Rules that it has no use for, such as a backup, are dropped, which only
lowers it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import kernel

SHUT, FREE, OPEN = -1, 0, 1
_MOST_NODES = 3000
_SLOWING, _QUICKENING, _MEMORY = 0.66, 1.1, 0.9
_OVERSHOOT = 1e-3
"""Steps aim this share past the cutoff, or they would shrink as fast as the gap."""


class Pairs(NamedTuple):
    """P pairs, listed by site as in CSR: `first` (A + 1,), and their `points` and `costs` (P,).

    outside: (M,), the least that a point pays if it takes none of its pairs. scale: (M,), how far its price
        is likely to move. quotas: how many existing sites are open, and how many new ones, or -1 for any.
    needed: the load that must be served.
    """

    first: np.ndarray
    points: np.ndarray
    costs: np.ndarray
    outside: np.ndarray
    scale: np.ndarray
    load: np.ndarray
    fixed: np.ndarray
    capacity: np.ndarray
    price: np.ndarray
    existing: np.ndarray
    quotas: np.ndarray
    budget: float
    needed: float
    whole: bool


class Node(NamedTuple):
    """A part of all the choices. sites: int8 (A,). alive: bool (P + M,), the pairs and then the outsides."""

    sites: np.ndarray
    alive: np.ndarray
    prices: np.ndarray


class Averages(NamedTuple):
    """Running means of the relaxation's answers: `opened` (A,), `taken` (P,), and the subgradient (M,).

    chosen: bool (A,), the sites that it opens at the best prices.
    """

    opened: np.ndarray
    taken: np.ndarray
    direction: np.ndarray
    chosen: np.ndarray


@kernel
def _knapsack(
    profits: np.ndarray, loads: np.ndarray, capacity: float, whole: bool, taken: np.ndarray
) -> tuple[float, float, float]:
    """At least the most profit that fits; the profit of a unit of load at the margin; the linear bound.

    Branch and bound, depth first (Horowitz and Sahni, 1974). If that takes too long, the linear bound stands.
    The best that it has found goes into `taken`, which starts as zeros.
    """
    ratios, count = np.empty(len(profits)), 0
    for item in range(len(profits)):
        is_useful = profits[item] > 0 and not (whole and loads[item] > capacity)
        ratios[item], count = (
            -profits[item] / max(loads[item], 1e-300) if is_useful else 1.0,
            count + is_useful,
        )
    order, room, linear, rate = np.argsort(ratios), capacity, 0.0, 0.0
    for item in order[:count]:
        share = 1.0 if loads[item] <= room else room / loads[item]
        linear, room, taken[item] = (
            linear + share * profits[item],
            room - loads[item],
            0.0 if whole and share < 1 else share,
        )
        if share < 1:
            rate = -ratios[item]
            break
    if not whole or rate == 0:
        return linear, rate, linear
    stack, best, value, room, size, at = np.empty(count, np.int64), 0.0, 0.0, capacity, 0, 0
    for _ in range(_MOST_NODES):
        hope, left, end = value, room, at
        while end < count and loads[order[end]] <= left:
            hope, left, end = hope + profits[order[end]], left - loads[order[end]], end + 1
        if hope - (left * ratios[order[end]] if end < count else 0.0) > best:
            for place in range(at, end):
                stack[size], size = place, size + 1
            value, room, at = hope, left, end + 1
            if value > best:
                best = value
                taken.fill(0.0)
                for place in stack[:size]:
                    taken[order[place]] = 1.0
            if at < count:
                continue
        if size == 0:
            return best, rate, linear
        size -= 1
        value, room, at = (
            value - profits[order[stack[size]]],
            room + loads[order[stack[size]]],
            stack[size] + 1,
        )
    return linear, rate, linear


@kernel
def _select(
    pairs: Pairs, sites: np.ndarray, values: np.ndarray, chosen: np.ndarray, rises: np.ndarray
) -> float:
    """At most the least sum of `values` (A,) over sites that may be open together, which go into `chosen`.

    rises: (A,), at least how much more it is if a site is opened or shut against that choice.
    """
    least, spare, budget = 0.0, -pairs.needed, pairs.budget * (1 + 1e-11)
    members, worth, sizes = np.empty(len(sites), np.int64), np.empty(len(sites)), np.empty(len(sites))
    for site in range(len(sites)):
        chosen[site], rises[site] = sites[site] == OPEN, 0.0
        spare += pairs.capacity[site] * (1 + 1e-11) if sites[site] != SHUT else 0.0
        if chosen[site]:
            least, budget = least + values[site], budget - pairs.price[site]
    if spare < 0 or budget < 0:
        return np.inf
    for group in range(2):
        count, quota = 0, pairs.quotas[group]
        for site in range(len(sites)):
            if pairs.existing[site] == (group == 0):
                quota -= sites[site] == OPEN
                if sites[site] == FREE:
                    members[count], worth[count], count = site, values[site], count + 1
        if pairs.quotas[group] >= 0:
            if not 0 <= quota <= count:
                return np.inf
            order = np.argsort(worth[:count])
            last, following = (
                worth[order[quota - 1]] if quota else -np.inf,
                worth[order[quota]] if quota < count else np.inf,
            )
            for rank in range(count):
                site = members[order[rank]]
                chosen[site], rises[site] = (
                    rank < quota,
                    following - values[site] if rank < quota else values[site] - last,
                )
                least += values[site] if rank < quota else 0.0
            continue
        # A knapsack: the sites to buy with the budget, or else those to do without and still have room.
        is_buying, taken, loose, total = budget < np.inf, np.zeros(count), 0.0, 0.0
        for at in range(count):
            loose, total = loose + min(worth[at], 0.0), total + worth[at]
            sizes[at] = pairs.price[members[at]] if is_buying else pairs.capacity[members[at]]
            worth[at] *= -1 if is_buying else 1
        gain = _knapsack(worth[:count], sizes[:count], budget if is_buying else spare, True, taken)[0]
        tight = max(-gain if is_buying else total - gain - 1e-13 * (abs(total) + gain), loose)
        for at in range(count):
            site = members[at]
            chosen[site] = (taken[at] > 0) == is_buying
            rises[site] = max(
                loose + (abs(values[site]) if chosen[site] == (values[site] < 0) else 0.0) - tight, 0.0
            )
        least += tight
    return least


@kernel
def _evaluate(pairs: Pairs, node: Node, live: tuple, prices: np.ndarray, found: tuple) -> float:
    """L at these prices, less what rounding could have added.

    live: what `_settle` gives. found: filled with what is `taken` (P,), and by site `chosen`, its rise, and
        its knapsack's rate and slack.
    """
    (first, entries, room, base, constant), (taken, chosen, rises, rates, slacks) = live, found
    values, size = np.zeros(len(room)), len(prices)
    profits, loads, picked, shares = np.empty(size), np.empty(size), np.empty(size, np.int64), np.empty(size)
    for site in range(len(room)):
        count, gain, load, rates[site], slacks[site] = 0, 0.0, 0.0, 0.0, 0.0
        for pair in entries[first[site] : first[site + 1]]:
            point, taken[pair] = pairs.points[pair], 0.0
            if prices[point] > pairs.costs[pair]:
                profits[count], loads[count], picked[count] = (
                    prices[point] - pairs.costs[pair],
                    pairs.load[point],
                    pair,
                )
                gain, load, count = gain + profits[count], load + loads[count], count + 1
        shares[:count].fill(1.0 if load <= room[site] else 0.0)
        if load > room[site]:
            gain, rates[site], linear = _knapsack(
                profits[:count], loads[:count], room[site], pairs.whole, shares[:count]
            )
            slacks[site] = linear - gain
        for at in range(count):
            taken[picked[at]] = shares[at]
        values[site] = pairs.fixed[site] - gain
    bound, size_of_terms = constant + _select(pairs, node.sites, values, chosen, rises), constant
    for point in range(size):
        if not base[point]:
            bound, size_of_terms = bound + prices[point], size_of_terms + abs(prices[point])
    return bound - 1e-12 * size_of_terms


@kernel
def _settle(pairs: Pairs, node: Node) -> tuple:
    """Assign the points that have one way left. The rest is CSR over the live pairs of the others.

    With that come each site's room, which points are settled, and their cost: infinite if a point has no way.
    """
    n_pairs, (sites, alive, _) = len(pairs.points), node
    ways, room, cost = np.zeros(len(pairs.load), np.int64), pairs.capacity.copy(), 0.0
    for site in range(len(sites)):
        for pair in range(pairs.first[site], pairs.first[site + 1]):
            alive[pair] &= sites[site] != SHUT
            ways[pairs.points[pair]] += alive[pair]
    is_settled = np.zeros(len(ways), np.bool_)
    for point in range(len(ways)):
        is_settled[point] = ways[point] + alive[n_pairs + point] <= 1
        if ways[point] == 0:
            cost += pairs.outside[point] if alive[n_pairs + point] else np.inf
    first, entries, count = np.zeros(len(sites) + 1, np.int64), np.empty(n_pairs, np.int64), 0
    for site in range(len(sites)):
        for pair in range(pairs.first[site], pairs.first[site + 1]):
            if alive[pair] and is_settled[pairs.points[pair]]:
                sites[site], room[site] = OPEN, room[site] - pairs.load[pairs.points[pair]]
                cost += pairs.costs[pair] if room[site] >= 0 else np.inf
            elif alive[pair]:
                entries[count], count = pair, count + 1
        first[site + 1] = count
    return first, entries, room, is_settled, cost


@kernel
def ascend(
    pairs: Pairs, node: Node, means: Averages, pace: float, iterations: int, patience: int, cutoff: float
) -> tuple[float, float, int]:
    """Raise a node's bound, and then take from it the sites and pairs that would lift that above `cutoff`.

    A negative `pace` begins the `means` afresh. It returns the bound, the pace, and the pairs that it looked
    at.
    """
    live, n_pairs, (sites, alive, best) = _settle(pairs, node), len(pairs.points), node
    (first, entries, _, is_settled, constant), n_sites = live, len(sites)
    if constant == np.inf:
        return np.inf, 0.0, n_pairs
    taken, chosen, rises = np.zeros(n_pairs), means.chosen, np.zeros(n_sites)
    found = taken, chosen, rises, np.zeros(n_sites), np.zeros(n_sites)
    prices, gradient, bound, idle, looks = best.copy(), np.zeros(len(best)), -np.inf, 0, n_pairs
    for iteration in range(iterations + 1):
        length, memory = 0.0, 0.0 if pace < 0 else _MEMORY
        for point in range(len(best)):
            most = pairs.outside[point] if alive[n_pairs + point] else np.inf
            is_held = is_settled[point] or (best[point] >= most and means.direction[point] > 0)
            prices[point] = 0.0 if is_held else pairs.scale[point] * means.direction[point]
            length += prices[point] * means.direction[point]
        step = pace * (cutoff * (1 + _OVERSHOOT) - bound) / length if iteration and length > 0 else 0.0
        for point in range(len(best)):
            most = pairs.outside[point] if alive[n_pairs + point] else np.inf
            prices[point], gradient[point] = (
                min(best[point] + step * prices[point], most),
                1 - is_settled[point],
            )
        value, looks, pace = (
            _evaluate(pairs, node, live, prices, found),
            looks + first[-1] + 10 * n_sites,
            abs(pace),
        )
        agreement = 0.0
        for site in range(n_sites):
            means.opened[site] = memory * means.opened[site] + (1 - memory) * chosen[site]
            for pair in entries[first[site] : first[site + 1]]:
                means.taken[pair] = memory * means.taken[pair] + (1 - memory) * taken[pair] * chosen[site]
                gradient[pairs.points[pair]] -= taken[pair] * chosen[site]
        for point in range(len(best)):
            agreement += gradient[point] * means.direction[point] * pairs.scale[point]
            means.direction[point] = memory * means.direction[point] + (1 - memory) * gradient[point]
        idle += 1
        if value > bound:
            pace = min(pace * _QUICKENING, 2.0) if agreement > 0 and iteration else pace
            bound, idle = value, 0
            for point in range(len(best)):
                best[point] = prices[point]
        elif idle % patience == 0:
            pace *= _SLOWING
        if bound > cutoff:
            return bound, pace, looks
    _evaluate(pairs, node, live, best, found)
    room, (_, _, _, rates, slacks) = (cutoff - bound) * (1 + 1e-9) + 1e-12 * abs(cutoff), found
    for site in range(n_sites):
        if sites[site] == FREE and rises[site] > room:
            sites[site] = OPEN if chosen[site] else SHUT
        for pair in entries[first[site] : first[site + 1]]:
            loss = pairs.costs[pair] - best[pairs.points[pair]]
            loss = max(loss, max(loss + rates[site] * pairs.load[pairs.points[pair]], 0.0) - slacks[site])
            loss *= pairs.whole  # a small enough share of a split point costs next to nothing
            alive[pair] = sites[site] != SHUT and loss + (0.0 if chosen[site] else rises[site]) <= room
    return bound, pace, looks
