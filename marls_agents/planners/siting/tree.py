"""Branch and bound on the Lagrangian bound, the weakest node first: on sites, and then on pairs."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from marls_agents.planners.siting.model import Model, Selection
from marls_agents.planners.siting.program import Kept
from marls_agents.planners.siting.relaxation import FREE, OPEN, SHUT, Averages, Node, Pairs, ascend


@dataclass(frozen=True)
class TreeParams:
    """The first pace, the iterations and the patience of `ascend`, at the root and at other nodes."""

    at_root: tuple[float, int, int] = 0.1, 30, 15
    at_node: tuple[float, int, int] = 0.4, 40, 5
    settled_pace: float = 2e-4
    most_pairs: int = 600_000
    """Past this, a point keeps only about `reach` times the sites that there are for each open one."""
    reach: int = 4
    most_bytes: float = 3e8
    seconds_per_look: float = 1.2e-8


PARAMS = TreeParams()


class PriceTree:
    """at_root: it has not branched yet. effort: the estimated seconds of the last step.

    chosen: (A,), the sites that the last relaxation opened.
    """

    def __init__(self, model: Model, expected: int) -> None:
        """expected: about how many sites are open."""
        self._model, (self._pairs, prices, self._is_whole) = model, _pairs_of(model, max(expected, 1))
        pairs, self._floor, self._numbers = self._pairs, np.inf, itertools.count()
        self._site_of = np.arange(len(pairs.fixed)).repeat(np.diff(pairs.first))
        alive = np.append(np.ones(len(pairs.points), bool), np.isfinite(pairs.outside))
        self._root = Node(np.zeros(len(pairs.fixed), np.int8), alive, prices)
        sizes = len(pairs.fixed), len(pairs.points), len(prices)
        self.chosen = np.zeros(len(pairs.fixed), bool)
        self._means = Averages(*map(np.zeros, sizes), self.chosen)  # type: ignore[call-arg]
        # Nodes from branching on sites, and on pairs. They take turns, lest one set of sites get all.
        self._heaps: list[list[tuple[float, int, Node]]] = [[], []]
        self._turn = False
        self._pace, self._root_bound, self.at_root, self.effort = -PARAMS.at_root[0], 0.0, True, 0.0

    @property
    def bound(self) -> float:
        """On the choices below the least cutoff that it has been given."""
        if self.at_root:
            return self._root_bound
        return min([self._floor, *(heap[0][0] for heap in self._heaps if heap)])

    @property
    def has_work(self) -> bool:
        each = self._root.alive.size / 8 + self._root.prices.nbytes + 500
        return self.at_root or 0 < sum(map(len, self._heaps)) * each < PARAMS.most_bytes

    def kept(self, cutoff: float) -> Kept | None:
        """What the root's prices leave of the model, unless far pairs were left out."""
        if not self._is_whole:
            return None
        root = Node(*(part.copy() for part in self._root))
        ascend(self._pairs, root, Averages(*map(np.zeros_like, self._means)), -1.0, 0, 1, cutoff)
        alive = root.alive[: len(self._site_of)] & (root.sites != SHUT)[self._site_of]
        return Kept(root.sites != SHUT, root.sites == OPEN, (self._pairs.points[alive], self._site_of[alive]))

    def step(self, cutoff: float) -> Selection | None:
        """Work on one node. If its relaxation is a whole assignment that keeps the rules, return that."""
        if self.at_root:
            bound, self._pace, looks = ascend(
                self._pairs, self._root, self._means, self._pace, *PARAMS.at_root[1:], cutoff
            )
            self._root_bound, self.effort = max(self._root_bound, bound), PARAMS.seconds_per_look * looks
            if bound > cutoff or self._pace < PARAMS.settled_pace:
                self.at_root = False
                self._keep(self._root_bound, self._root, cutoff)
            return None
        self._turn = not self._turn
        heap = self._heaps[self._turn] or self._heaps[not self._turn]
        least, _, (sites, packed, prices) = heapq.heappop(heap)
        if least > cutoff:
            heap.clear()
            return None
        node = Node(sites, np.unpackbits(packed, count=self._root.alive.size).view(bool), prices)
        bound, _, looks = ascend(
            self._pairs, node, self._means, -PARAMS.at_node[0], *PARAMS.at_node[1:], cutoff
        )
        self.effort = 6e-5 + PARAMS.seconds_per_look * looks
        return None if bound > cutoff else self._branch(max(bound, least), node, cutoff)

    def _branch(self, bound: float, node: Node, cutoff: float) -> Selection | None:
        pairs, means, (sites, alive, prices) = self._pairs, self._means, node
        n_pairs, doubts = len(pairs.points), np.where(sites == FREE, means.opened * (1 - means.opened), -1)
        live = np.flatnonzero(alive[:n_pairs])
        ways = np.bincount(pairs.points[live], minlength=len(prices)) + alive[n_pairs:]
        open_pairs = live[ways[pairs.points[live]] > 1] if pairs.whole else live[:0]
        if doubts.max() > (0.03 if len(open_pairs) and self._model.capacity is not None else -1):
            for state in OPEN, SHUT:
                child = sites.copy()
                child[doubts.argmax()] = state
                self._keep(bound, Node(child, alive, prices), cutoff)
            return None
        if not len(open_pairs):
            chosen = np.full(len(prices), len(sites))
            chosen[pairs.points[live]] = self._site_of[live]
            choice = self._model.judge(sites == OPEN, self._model.shares_of(chosen))
            if choice is None or choice.value > bound * (
                1 + 1e-10
            ):  # rules were dropped, or points may split
                self._floor = min(self._floor, bound)
            return choice
        shares, points = means.taken[open_pairs], pairs.points[open_pairs]
        pair = open_pairs[((shares * (1 - shares) + 1e-3 * shares) * (pairs.load[points] + 1e-300)).argmax()]
        others = np.append(pairs.points, np.arange(len(prices))) == pairs.points[pair]
        is_it = np.arange(len(alive)) == pair
        for child in alive & (is_it | ~others), alive & ~is_it:
            self._keep(bound, Node(sites, child, prices), cutoff, by_pair=True)
        return None

    def _keep(self, bound: float, node: Node, cutoff: float, by_pair: bool = False) -> None:
        if bound <= cutoff:
            stored = Node(node.sites.copy(), np.packbits(node.alive), node.prices.copy())
            heapq.heappush(self._heaps[by_pair], (bound, -next(self._numbers), stored))


def _pairs_of(model: Model, expected: int) -> tuple[Pairs, np.ndarray, bool]:
    """With them come the first prices, and whether all the pairs are there."""
    assert model.cost is not None
    openings, cost, (capacity, load) = model.openings, model.cost, model.sizes
    n_points, n_sites = cost.shape
    miss = np.full(n_points, np.inf) if model.covers is not None and model.capacity is None else model.miss
    size = max(PARAMS.most_pairs // n_points, PARAMS.reach * n_sites // expected + 10)
    near, usual, beyond = np.take_along_axis(
        cost, model.order[:, np.minimum([0, n_sites // expected, size], n_sites - 1)], 1
    ).T
    outside = np.minimum(miss, beyond if size < n_sites else np.inf)
    sites, points = np.nonzero((cost < outside[:, None]).T)
    fits = model.split | (load[points] <= capacity[sites])
    sites, points = sites[fits], points[fits]
    near, usual = np.minimum(near, miss), np.minimum(usual, miss)
    gaps = np.where(np.isfinite(usual), usual, near) - near + model.fixed.mean() * expected / n_points
    gaps = np.where(np.isfinite(miss) & (gaps == 0), miss, gaps)
    pairs = Pairs(
        np.searchsorted(sites, np.arange(n_sites + 1)),
        points,
        cost[points, sites],
        outside,
        gaps + (0.3 * gaps.mean() or 1.0),
        load,
        model.fixed,
        capacity,
        openings.price,
        openings.existing,
        np.array(
            [openings.existing.sum() - openings.close, -1 if openings.count is None else openings.count]
        ),
        np.inf if openings.budget is None else float(openings.budget),
        float(load[np.isinf(miss)].sum()),
        not model.split,
    )
    return pairs, np.minimum(near + gaps / 2, outside), bool((outside == miss).all())
