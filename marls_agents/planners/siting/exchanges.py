"""Iterated local search on the sites and the assignment together, with annealing's rule for accepting.

An iteration moves a few points, or opens and shuts sites. It then descends, from only the points that this
touched: a point shifts to another site, two swap, or a site moves with all its points. An overload is at
    first only priced, so that points can push each other along, and then the price rises. A journal undoes
    what is rejected, so an iteration costs the same on any size of problem. Site A stands for being missed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from marls_agents.planners.siting.model import Model, Selection
from marls_envs.common.kernels import kernel, subkernel

_SECONDS_PER_LOOK = 3.5e-9
_NEAR_SITES, _LEAST_FOLLOWERS, _LEAST_MOVES = 4, 12, 12
_FEW_POINTS = 1000
_COST, _OVERLOAD, _SPENT, _ROOM, _PRICE = range(5)
_QUEUED, _JOURNAL, _TOUCHED, _LOOKS, _DRAW, _OPEN = range(6)


class _Data(NamedTuple):
    """cost, order: (M, A + 1). followers: (A + 1, any), the points that lose least by going to each site.

    moves_existing: which existing sites are open may change. is_free: so may the number of new ones.
    needed: the load that cannot be missed. keeps_sites: only points are shaken.
    """

    cost: np.ndarray
    order: np.ndarray
    followers: np.ndarray
    fixed: np.ndarray
    capacity: np.ndarray
    load: np.ndarray
    price: np.ndarray
    existing: np.ndarray
    moves_existing: bool
    is_free: bool
    budget: float
    needed: float
    keeps_sites: bool = False


class _State(NamedTuple):
    """site: (M,). first, after, before: each site's points as a linked list. opened, rank: the open sites.

    sums and counts have the entries that are named above. journal: (n, 2), a point and its site, or -1 and a
    site that was opened or shut.
    """

    site: np.ndarray
    loads: np.ndarray
    first: np.ndarray
    after: np.ndarray
    before: np.ndarray
    opened: np.ndarray
    rank: np.ndarray
    sums: np.ndarray
    counts: np.ndarray
    journal: np.ndarray
    queue: np.ndarray
    is_queued: np.ndarray
    touched: np.ndarray
    is_touched: np.ndarray


class ExchangeSearch:
    """From the sites `is_open` (A,), which must keep the rules of the model's openings."""

    _state: _State

    def __init__(self, model: Model, is_open: np.ndarray, rng: np.random.Generator) -> None:
        assert model.cost is not None
        self._model, openings, (capacity, load) = model, model.openings, model.sizes
        n_points, n_sites = model.cost.shape
        miss = model.miss if np.isinf(model.allowance) and model.covers is None else np.full(n_points, np.inf)
        cost = np.column_stack([model.cost, miss])
        longest = cost.max(axis=1, where=np.isfinite(cost), initial=0)
        np.minimum(
            cost, 10 * (longest.sum() / n_points**0.5 + longest.max() + model.fixed.max()) or 1.0, out=cost
        )
        order = np.column_stack([model.order, np.full(n_points, n_sites, np.int32)])
        size, least = (
            min(_LEAST_FOLLOWERS + 3 * n_points // max(is_open.sum(), 1), n_points),
            cost.min(axis=1),
        )
        followers = np.array(
            [np.argpartition(column - least, size - 1)[:size] for column in cost.T], np.int32
        )
        self._data = _Data(
            cost,
            order,
            followers,
            np.append(model.fixed, 0.0),
            np.append(capacity, np.inf if np.isfinite(miss).any() else 0.0),
            load,
            np.append(openings.price, 0.0),
            np.append(openings.existing, False),
            openings.close > 0,
            openings.count is None,
            np.inf if openings.budget is None else openings.budget,
            float(load[np.isinf(miss)].sum()),
        )
        self._rng, self._best = rng, np.full(4, np.inf)
        self._sites, self._ranks = np.zeros(n_points, np.int64), np.zeros(n_sites + 1, np.int64)
        self.restart(is_open)
        trips = np.minimum(cost[np.arange(n_points), self._state.site], longest) - least
        self._unit = (trips.sum() + model.fixed[is_open].sum()) / n_points or longest.mean() or 1.0
        self._state.sums[_PRICE] = self._unit / (load.mean() or 1.0)
        self._best[2:] = self._state.sums[_PRICE] * np.array([0.01, 100])
        if n_points > _FEW_POINTS and model.capacity is not None:
            self._take_better_start(is_open)

    def _take_better_start(self, is_open: np.ndarray) -> None:
        """Points push each other only so far. So where many crowd together, it may be better to pack them."""
        _iterate(self._data, self._state, (self._best.copy(), self._sites, self._ranks), 0, 0.0)
        pushed, standing = self._state, self.standing
        self.restart(is_open)
        _pack(self._data, self._state, np.argsort(-self._data.load, kind="stable"), 1e3 * self._best[3])
        if standing <= self.standing:
            self._state = pushed

    def restart(self, is_open: np.ndarray) -> None:
        n_points, n_sites = self._data.cost.shape
        sums, counts = np.zeros(5), np.zeros(6, np.int64)
        sums[_PRICE] = self._state.sums[_PRICE] if hasattr(self, "_state") else 0.0
        counts[_DRAW] = self._rng.integers(2**62)
        lists = (np.full(size, -1) for size in (n_sites, n_points, n_points, n_sites, n_sites))
        work = (np.zeros(size, kind) for size in (n_points, n_sites) for kind in (np.int64, bool))
        journal = np.zeros((20 * n_points + 2 * n_sites + 1000, 2), np.int64)
        parts: list[Any] = [np.full(n_points, -1), np.zeros(n_sites), *lists, sums, counts, journal, *work]
        self._state = _State(*parts)
        _start(self._data, self._state, np.flatnonzero(is_open))

    def work(self, seconds: float, warmth: float, keeps_sites: bool = False) -> Selection | None:
        """Iterate for about that long, at a temperature in typical trips. It returns any new best choice."""
        before = self._best.copy()
        best = self._best, self._sites, self._ranks
        data = self._data._replace(keeps_sites=keeps_sites)
        _iterate(data, self._state, best, int(seconds / _SECONDS_PER_LOOK), warmth * self._unit)
        if np.array_equal(before, self._best):
            return None
        return self._model.judge(self.best_sites, self._model.shares_of(self._sites))

    @property
    def standing(self) -> tuple[float, float]:
        """The overload and the cost of where it now is."""
        return self._state.sums[_OVERLOAD], self._state.sums[_COST]

    @property
    def best_sites(self) -> np.ndarray:
        """(A,): those with the least overload, and then the least cost."""
        return self._ranks[:-1] >= 0


@subkernel
def _random(state: _State) -> float:
    """In [0, 1), by a linear congruence."""
    draw = np.uint64(state.counts[_DRAW]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    state.counts[_DRAW] = np.int64(draw)
    return np.int64(draw >> np.uint64(11)) * 2.0**-53


@subkernel
def _growth(data: _Data, state: _State, site: int, added: float) -> float:
    """How a site's overload changes."""
    over = state.loads[site] - data.capacity[site]
    return max(over + added, 0.0) - max(over, 0.0)


@subkernel
def _push(state: _State, point: int) -> None:
    if not state.is_queued[point]:
        state.is_queued[point], state.queue[state.counts[_QUEUED]] = True, point
        state.counts[_QUEUED] += 1


@subkernel
def _touch(state: _State, site: int) -> None:
    if not state.is_touched[site]:
        state.is_touched[site], state.touched[state.counts[_TOUCHED]] = True, site
        state.counts[_TOUCHED] += 1


@subkernel
def _note(state: _State, point: int, site: int) -> None:
    state.journal[state.counts[_JOURNAL], 0], state.journal[state.counts[_JOURNAL], 1] = point, site
    state.counts[_JOURNAL] += 1


@kernel
def _move(data: _Data, state: _State, point: int, site: int) -> None:
    old, load = state.site[point], data.load[point]
    if old >= 0:
        state.sums[_COST] -= data.cost[point, old]
        state.sums[_OVERLOAD] += _growth(data, state, old, -load)
        state.loads[old] -= load
        if state.before[point] < 0:
            state.first[old] = state.after[point]
        else:
            state.after[state.before[point]] = state.after[point]
        if state.after[point] >= 0:
            state.before[state.after[point]] = state.before[point]
        _touch(state, old)
    state.sums[_COST] += data.cost[point, site]
    state.sums[_OVERLOAD] += _growth(data, state, site, load)
    state.loads[site] += load
    state.site[point], state.before[point], state.after[point] = site, -1, state.first[site]
    if state.first[site] >= 0:
        state.before[state.first[site]] = point
    state.first[site] = point
    state.counts[_LOOKS] += 30
    _touch(state, site)
    _note(state, point, old)


@kernel
def _toggle(data: _Data, state: _State, site: int) -> None:
    """Open a site, or shut it."""
    count, sign = state.counts[_OPEN], 1 if state.rank[site] < 0 else -1
    if sign > 0:
        state.opened[count], state.rank[site] = site, count
    else:
        state.opened[state.rank[site]] = state.opened[count - 1]
        state.rank[state.opened[count - 1]] = state.rank[site]
        state.rank[site] = -1
    state.counts[_OPEN] += sign
    state.sums[_COST] += sign * data.fixed[site]
    state.sums[_SPENT] += sign * data.price[site]
    state.sums[_ROOM] += sign * data.capacity[site]
    _touch(state, site)
    _note(state, -1, site)


@subkernel
def _nth(data: _Data, state: _State, point: int, skipped: int, wants_open: bool, existing: bool) -> int:
    """The point's next cheapest open site, or shut one of that kind, after some; or the last, or else -1."""
    found = -1
    for site in data.order[point, :-1]:
        state.counts[_LOOKS] += 1
        if state.rank[site] >= 0 if wants_open else state.rank[site] < 0 and data.existing[site] == existing:
            found, skipped = site, skipped - 1
            if skipped < 0:
                break
    return found


@kernel
def _rehome(data: _Data, state: _State, point: int) -> None:
    """Send a point to its cheapest open site."""
    site, missed = _nth(data, state, point, 0, True, False), len(data.fixed) - 1
    _move(
        data, state, point, missed if site < 0 or data.cost[point, missed] < data.cost[point, site] else site
    )
    _push(state, point)


@kernel
def _start(data: _Data, state: _State, sites: np.ndarray) -> None:
    for site in sites:
        _toggle(data, state, site)
    for point in range(len(state.site)):
        _rehome(data, state, point)


@kernel
def _improve_point(data: _Data, state: _State, point: int, price: float) -> None:
    """Make its best shift or swap, if one gains."""
    cost, own, load, missed = data.cost, state.site[point], data.load[point], len(data.fixed) - 1
    is_over, tried, looks = state.loads[own] > data.capacity[own], 0, 10
    best, target, partner = -1e-10 * (cost[point, own] + price * load), -1, -1
    for rank in range(-1, missed):
        site = missed if rank < 0 else data.order[point, rank]
        change, looks = cost[point, site] - cost[point, own], looks + 1
        if site == own or (rank >= 0 and state.rank[site] < 0):
            continue
        if change >= (price * load if is_over else 0.0) or tried == _NEAR_SITES:
            if rank < 0:
                continue
            break
        grows, tried = _growth(data, state, site, load), tried + (rank >= 0)
        if change + price * (grows + _growth(data, state, own, -load)) < best:
            best, target, partner = change + price * (grows + _growth(data, state, own, -load)), site, -1
        other = state.first[site] if grows > 0 or rank < 0 else -1
        while other >= 0:
            more, looks = load - data.load[other], looks + 2
            swap = change + cost[other, own] - cost[other, site]
            swap += price * (_growth(data, state, site, more) + _growth(data, state, own, -more))
            if swap < best - 1e-10 * cost[other, site]:
                best, target, partner = swap, site, other
            other = state.after[other]
    state.counts[_LOOKS] += looks
    if target >= 0:
        _move(data, state, point, target)
        _push(state, point)
        if partner >= 0:
            _move(data, state, partner, own)
            _push(state, partner)


@kernel
def _review_site(data: _Data, state: _State, site: int, price: float) -> None:
    """Move a site that has changed to where it serves its points best, and wake the points concerned."""
    cost, leader = data.cost, state.first[site]
    if state.rank[site] >= 0 and leader >= 0 and (data.moves_existing or not data.existing[site]):
        now, count, point = (
            data.fixed[site] + price * max(state.loads[site] - data.capacity[site], 0.0),
            0,
            leader,
        )
        while point >= 0:
            leader = point if cost[point, site] < cost[leader, site] else leader
            now, count, point = now + cost[point, site], count + 1, state.after[point]
        best, target = now * (1 - 1e-10), -1
        for other in data.order[leader, : min(_LEAST_MOVES + count // 4, len(data.fixed) - 1)]:
            is_affordable = state.sums[_SPENT] + data.price[other] - data.price[site] <= data.budget
            if state.rank[other] < 0 and data.existing[other] == data.existing[site] and is_affordable:
                value, point = (
                    data.fixed[other] + price * max(state.loads[site] - data.capacity[other], 0.0),
                    state.first[site],
                )
                while point >= 0 and value < best:
                    value, point = value + cost[point, other], state.after[point]
                    state.counts[_LOOKS] += 1
                if value < best:
                    best, target = value, other
        if target >= 0:
            _toggle(data, state, site)
            _toggle(data, state, target)
            while state.first[site] >= 0:
                _push(state, state.first[site])
                _move(data, state, state.first[site], target)
            return
    point = state.first[site] if state.loads[site] > data.capacity[site] else -1
    while point >= 0:
        _push(state, point)
        point = state.after[point]
    if state.rank[site] >= 0:
        state.counts[_LOOKS] += 2 * data.followers.shape[1]
        for point in data.followers[site]:
            if cost[point, site] < cost[point, state.site[point]]:
                _push(state, point)


@kernel
def _descend(data: _Data, state: _State, price: float) -> None:
    counts, most = state.counts, len(state.journal) // 2
    while counts[_QUEUED] or counts[_TOUCHED]:
        if counts[_QUEUED]:
            at, counts[_QUEUED] = int(_random(state) * counts[_QUEUED]), counts[_QUEUED] - 1
            point, state.queue[at] = state.queue[at], state.queue[counts[_QUEUED]]
            state.is_queued[point] = False
            if counts[_JOURNAL] < most:
                _improve_point(data, state, point, price)
        else:
            counts[_TOUCHED] -= 1
            site = state.touched[counts[_TOUCHED]]
            state.is_touched[site] = False
            if counts[_JOURNAL] < most:
                _review_site(data, state, site, price)


@kernel
def _pack(data: _Data, state: _State, points: np.ndarray, price: float) -> None:
    """Send each in turn from an overloaded site to the cheapest with room, and descend at a high price."""
    missed = len(data.fixed) - 1
    for point in points:
        own, state.counts[_JOURNAL] = state.site[point], 0
        for site in data.order[point] if state.loads[own] > data.capacity[own] else data.order[point, :0]:
            has_room = state.loads[site] + data.load[point] <= data.capacity[site]
            if has_room and (state.rank[site] >= 0 or site == missed):
                is_dear = data.cost[point, missed] < data.cost[point, site]
                _move(data, state, point, missed if is_dear else site)
                break
    _descend(data, state, price)
    if state.sums[_OVERLOAD] <= 1e-12 * data.load.sum():
        state.sums[_OVERLOAD] = 0.0


@kernel
def _shake(data: _Data, state: _State) -> bool:
    """Change the state at random. False if that breaks a rule, or leaves too little room."""
    point, kind = int(_random(state) * len(state.site)), _random(state)
    site, missed = state.site[point], len(data.fixed) - 1
    is_fixed = site == missed or (data.existing[site] and not data.moves_existing)
    if site != missed and (kind < 0.35 or data.keeps_sites):
        for _ in range(1 + int(3 * _random(state))):
            point = data.followers[site, int(_random(state) * data.followers.shape[1])]
            _move(data, state, point, _nth(data, state, point, int(3 * _random(state)), True, False))
        return True
    if (is_fixed or kind > 0.8) and state.counts[_OPEN]:  # from where a site is little used to a costly point
        site = state.opened[int(_random(state) * state.counts[_OPEN])]
        rival = state.opened[int(_random(state) * state.counts[_OPEN])]
        site, other = (
            rival if state.loads[rival] < state.loads[site] else site,
            int(_random(state) * len(state.site)),
        )
        point = other if data.cost[other, state.site[other]] > data.cost[point, state.site[point]] else point
    is_fixed = site == missed or (data.existing[site] and not data.moves_existing)
    existing, leaving, joining = data.existing[site] and not is_fixed, 0 if is_fixed else 1, 1
    if data.is_free and not existing:
        leaving, joining = int(2.4 * _random(state)) * leaving, int(2.4 * _random(state))
    elif is_fixed:
        return False
    shut, breadth = np.full(2, -1), 1 + len(data.fixed) / max(state.counts[_OPEN], 1) * (1 + 3 * data.is_free)
    for turn in range(leaving):
        shut[turn] = site if turn == 0 else _nth(data, state, point, int(6 * _random(state)), True, False)
    for _ in range(joining):
        other = _nth(data, state, point, int(breadth * _random(state) ** 2), False, existing)
        if other < 0:
            return False
        _toggle(data, state, other)
    for site in shut:
        if site >= 0 and state.rank[site] >= 0 and data.existing[site] == existing:
            _toggle(data, state, site)
    if state.sums[_SPENT] > data.budget or (state.sums[_ROOM] < data.needed and state.sums[_OVERLOAD] == 0):
        return False
    for site in shut:
        while site >= 0 and state.rank[site] < 0 and state.first[site] >= 0:
            _rehome(data, state, state.first[site])
    return True


@kernel
def _iterate(data: _Data, state: _State, best: tuple, looks: int, temperature: float) -> None:
    """best: the best state's overload and cost, and the range of the price; its `site`; its `rank`."""
    (record, sites, ranks), sums, counts = best, state.sums, state.counts
    trace, counts[_LOOKS] = 1e-12 * data.load.sum(), 0
    while counts[_LOOKS] <= looks:
        is_first = counts[_QUEUED] > 0
        cost, overload, counts[_JOURNAL] = sums[_COST], np.inf if is_first else sums[_OVERLOAD], 0
        limit, price = (
            cost - temperature * np.log(1 - _random(state)),
            sums[_PRICE] * 10 ** (_random(state) - 0.5),
        )
        is_sound = is_first or _shake(data, state)
        for attempt in range(4 if is_sound else 0):
            _descend(data, state, price * 5.0 ** (attempt * attempt))
            if (
                attempt == 0 and not is_first
            ):  # the price settles where a third of the descents end within the capacities
                sums[_PRICE] *= 1.001 if sums[_OVERLOAD] > overload + trace else 0.998
                sums[_PRICE] = min(max(sums[_PRICE], record[2]), record[3])
            if sums[_OVERLOAD] <= trace or (sums[_COST] > limit and overload <= trace):
                break
            for entry in range(counts[_JOURNAL]):
                site = state.site[state.journal[entry, 0]]
                if state.journal[entry, 0] >= 0 and state.loads[site] > data.capacity[site]:
                    _touch(state, site)
        if is_sound and sums[_OVERLOAD] <= trace:
            sums[_OVERLOAD] = 0.0
        is_better = sums[_OVERLOAD] < overload - trace or (
            sums[_OVERLOAD] <= overload + trace and sums[_COST] <= limit
        )
        if not (is_sound and is_better):
            for entry in range(counts[_JOURNAL] - 1, -1, -1):
                point, site, counts[_JOURNAL] = state.journal[entry, 0], state.journal[entry, 1], entry
                if point < 0:
                    _toggle(data, state, site)
                else:
                    _move(data, state, point, site)
            sums[_COST], sums[_OVERLOAD], counts[_JOURNAL] = cost, overload, len(state.journal)
            _descend(data, state, price)  # with a full journal, this only empties the queues
        elif sums[_OVERLOAD] < record[0] - trace or (
            sums[_OVERLOAD] <= record[0] + trace and sums[_COST] < record[1] - 1e-12 * abs(cost)
        ):
            record[0], record[1] = sums[_OVERLOAD], sums[_COST]
            for point in range(len(sites)):
                sites[point] = state.site[point]
            for site in range(len(ranks)):
                ranks[site] = state.rank[site]
        counts[_LOOKS] += 50
