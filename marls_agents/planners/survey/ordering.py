"""The order and the direction in which to fly lanes.

Lane n has the ends 2n and 2n + 1. An order lists the end at which each lane is entered. Lane 0 stands for
the pad, and comes first.
"""

from __future__ import annotations

import numpy as np
import pyvrp
import shapely

from marls_agents.planners.survey.airspace import Airspace
from marls_agents.planners.survey.params import PARAMS
from marls_agents.planners.survey.tour import Tour
from marls_agents.search.clock import Clock
from marls_envs.common.limits import check_memory

_TICKS = 100
"""PyVRP counts in whole numbers: this many to a second."""
_NO_WAY = 1e6


class LaneOrder:
    """An order of lanes (N, 2, 2), from a pad and back to it. Without a pad, it begins and ends anywhere.

    in_order: this many of the first lanes are in a good order already.
    """

    def __init__(
        self, airspace: Airspace, lanes: np.ndarray, pad: np.ndarray | None, clock: Clock, in_order: int = 0
    ) -> None:
        self._airspace, self._clock, self._closed = airspace, clock, pad is not None
        home = airspace.problem.pads[0] if pad is None else pad
        self._ends = np.vstack([home, home, lanes.reshape(-1, 2)])
        check_memory(48.0 * len(self._ends) ** 2, "the order of the lanes", "plan the ground in parts")
        table = np.minimum(airspace.table(self._ends, self._ends), _NO_WAY)
        self._table = np.minimum(table, table.T)
        if pad is None:
            short = airspace.seconds(np.array([PARAMS.short_link * airspace.spacing, 0]))
            self._table += PARAMS.long_link_cost * np.maximum(self._table - short, 0)
            self._table[:2] = self._table[:, :2] = 0
        clock.charge(2e-3 + 1e-4 * len(table) + 3e-6 * min(table.size, PARAMS.most_sight_lines))
        order = self._inserted(in_order) if in_order else self._nearest_neighbour()
        self._order = self._two_opt(order, list(order))

    def __len__(self) -> int:
        return len(self._order) - 1

    @property
    def seconds(self) -> float:
        """Of the lanes and the links between them."""
        lanes = self._airspace.seconds(self._ends[1::2] - self._ends[::2])
        return float(lanes.sum()) + self._links(self._order)

    def tour(self) -> Tour:
        """The lanes and the ways between them.

        In an open tour, a long way that crosses lanes covers nothing, so that a team can fly it as a transit.
        """
        airspace, ends = self._airspace, np.column_stack([self._order, self._order ^ 1]).ravel()
        stops = self._ends[np.append(ends[1:], 0) if self._closed else ends[2:]]
        clear, ways = airspace.is_clear(stops[:-1], stops[1:]), []
        for start, end, is_clear in zip(stops[:-1], stops[1:], clear, strict=True):
            ways.append(np.array([start, *(() if is_clear else airspace.way(start, end)), end]))
        covers = np.full(len(ways), True)
        if not self._closed:
            lines = np.array([shapely.LineString(way) for way in ways])
            crossing = shapely.STRtree(lines[::2]).query(lines[1::2], "crosses")[0] * 2 + 1
            covers[crossing] = shapely.length(lines[crossing]) < PARAMS.short_link * airspace.spacing
        points = np.vstack([stops[0], *(way[1:] for way in ways)])
        return Tour(airspace, points, covers.repeat([len(way) - 1 for way in ways]), self._clock)

    def kick(self, count: int, rng: np.random.Generator, until: float) -> None:
        """Iterated 2-opt, with double bridges (Martin, Otto and Felten, 1991). It moves blocks of lanes."""
        size, best = len(self._order), self._links(self._order)
        for _ in range(count if size > 3 else 0):
            if self._clock.spent > until:
                break
            order = self._order
            # The cuts are at links near each other, or the bridges would all be long.
            near = np.argsort(self._table[order[rng.integers(size)] ^ 1, order[1:]])[: rng.integers(4, 30)]
            first, second, third = np.sort(rng.permutation(near)[:3]) + 1
            moved = np.concatenate([order[:first], order[second:third], order[first:second], order[third:]])
            touched = order[[first - 1, first, second - 1, second, third - 1, third]]
            moved = self._two_opt(moved, list(touched))
            if (seconds := self._links(moved)) <= best:
                self._order, best = moved, seconds

    def route(self, iterations: int, seed: int, until: float) -> None:
        """Improve it with PyVRP (Wouda, Lan and Kool, 2024). A lane is a group of a client for each way."""
        count, done = len(self._ends), iter(range(iterations, -1, -1))
        if count < 8 or self._clock.spent + 2e-7 * count**2 > until:
            return
        entries = np.arange(1, count)
        costs = np.rint(self._table[np.ix_(entries ^ 1, entries)] * _TICKS).astype(np.int64)
        np.fill_diagonal(costs, 0)
        data = pyvrp.ProblemData(
            [pyvrp.Location(*point) for point in self._ends[1:]],
            [pyvrp.Client(client + 1, required=False, group=client // 2) for client in range(count - 2)],
            [pyvrp.Depot(0)],
            [pyvrp.VehicleType()],
            [costs],
            [np.zeros_like(costs)],
            [pyvrp.ClientGroup([client, client + 1]) for client in range(0, count - 2, 2)],
        )

        def stop(best_cost: float) -> bool:
            self._clock.charge(3e-4 + 1e-6 * count)
            return not next(done) or self._clock.spent > until

        start = pyvrp.Solution(data, [(self._order[1:] - 2).tolist()])
        best = pyvrp.solve(data, stop, seed, collect_stats=False, initial_solution=start).best
        order = np.array([0, *(visit.idx + 2 for visit in best.routes()[0] if visit.is_client())])
        self._order = min(self._order, self._two_opt(order, list(order)), key=self._links)

    def _links(self, order: np.ndarray) -> float:
        return float(self._table[order ^ 1, np.roll(order, -1)].sum())

    def _nearest_neighbour(self) -> np.ndarray:
        order, barred = [0], np.zeros(len(self._ends))
        for _ in range(len(self._ends) // 2 - 1):
            barred[[order[-1], order[-1] ^ 1]] = np.inf
            order.append(int((self._table[order[-1] ^ 1] + barred).argmin()))
        return np.array(order)

    def _inserted(self, in_order: int) -> np.ndarray:
        """The first lanes as they come, and each of the others where it adds least."""
        order, table = np.arange(in_order + 1) * 2, self._table
        for lane in range(in_order + 1, len(table) // 2):
            exits, entries, ends = order ^ 1, np.roll(order, -1), np.array([[2 * lane], [2 * lane + 1]])
            added = table[ends, exits] + table[ends ^ 1, entries] - table[exits, entries]
            way, link = np.unravel_index(added.argmin(), added.shape)
            order = np.insert(order, link + 1, 2 * lane + way)
        return order

    def _two_opt(self, order: np.ndarray, waiting: list[int]) -> np.ndarray:
        """Reverse runs of lanes while that saves time, looking at the links beside the `waiting` ends."""
        table, ring, looks = self._table, np.append(order, 0), 0
        while waiting:
            exits, entries = ring[:-1] ^ 1, ring[1:]
            links, position = table[exits, entries], int((ring >> 1 == waiting.pop() >> 1).argmax())
            looks += 1
            for link in position, (position - 1) % len(links):
                saved = links + links[link] - table[exits[link]][exits] - table[entries[link]][entries]
                saved[link] = 0
                if saved[other := int(saved.argmax())] > 1e-6:
                    low, high = min(link, other), max(link, other)
                    waiting += ring[[low, low + 1, high, high + 1]].tolist()
                    ring[low + 1 : high + 1] = ring[high:low:-1] ^ 1
                    break
        self._clock.charge(looks * (2e-5 + 3e-8 * len(ring)))
        return ring[:-1]
