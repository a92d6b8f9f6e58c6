"""Sites to a proven optimum: swaps for the plan, and branch and bound on a Lagrangian relaxation.

It starts from lazy greedy, and tries each candidate against all the open sites at once. The bound suggests
further starts and rules out sites. Costs are capped at twice the first plan's total, which changes no optimum
and keeps one huge entry from swamping the rest. With whole numbers, a gap below 1 proves optimality.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marls_agents.planners.facility.incumbent import Incumbent, reversal_costs, shaken
from marls_agents.planners.facility.table import TableProblem
from marls_agents.planners.facility.table_kernels import Relaxation

# Estimated seconds: for a kernel's call, an entry of the table in each kind of work, and a point's threshold.
_CALL, _PRICE_ENTRY, _SWAP_ENTRY, _RANK_ENTRY, _THRESHOLD = 5e-5, 4e-10, 2e-9, 1e-9, 3e-9


@dataclass(frozen=True)
class SiteSearchParams:
    """The tuning of `SiteSearch`. An iteration is one subgradient step on a node's relaxation."""

    priced_per_pause: int = 20_000_000  # entries of the table
    swapped_per_pause: int = 5_000_000
    iterations_per_pause: int = 40  # at most; and between the descents from the root's relaxation
    first_descent: int = 80  # iterations before the first of those
    root_iterations: int = 4000
    root_least_step: float = 2e-3
    node_iterations: int = 120
    node_least_step: float = 0.1
    shaking_share: float = 0.25  # of the effort
    shaken_sites: tuple[int, int] = (2, 5)  # the fewest and the most that a shake replaces
    most_stored_numbers: int = 100_000_000  # in the open nodes; past it, the search only shakes


class _Node(NamedTuple):
    """The choices that include all of `opened`, and take the rest from `free`."""

    opened: np.ndarray
    free: np.ndarray
    thresholds: np.ndarray


class SiteSearch(Incumbent):
    """Chooses sites from a table, by best-first branch and bound with rounds of shaking and swaps between.

    thresholds: (M,), where the relaxation starts, if good ones are known.
    """

    params = SiteSearchParams()

    def __init__(
        self,
        problem: TableProblem,
        chosen: np.ndarray,
        rng: np.random.Generator,
        thresholds: np.ndarray | None = None,
    ) -> None:
        self._problem = problem
        self._rng = rng
        self._thresholds = thresholds
        self._queue: list[tuple[float, int, _Node]] = []
        self._serials = itertools.count()
        self._effort = self._shaking_effort = 0.0
        super().__init__(problem, chosen)

    @property
    def effort(self) -> float:
        return self._effort

    def offer(self, chosen: np.ndarray) -> None:
        before = self.loss
        super().offer(chosen)
        if self.loss < before:
            self._floor = self._problem.floor(self.loss)

    def steps(self) -> Generator[None, None, None]:
        problem, params = self._problem, self.params
        yield from self._descend(self.chosen.copy(), problem.candidates)
        thresholds = problem.served(self.chosen) if self._thresholds is None else self._thresholds
        self._push(self._open_bound, _Node(self.chosen[:0], problem.candidates, thresholds))
        most_nodes = params.most_stored_numbers / (len(problem.weights) + len(problem.candidates))
        root = True
        while self._queue and not self._prune(self._queue[0][0]):
            shake_is_due = self._shaking_effort < params.shaking_share * self._effort
            if not root and (shake_is_due or len(self._queue) > most_nodes):
                yield from self._shake()
                continue
            bound, _, node = heapq.heappop(self._queue)
            yield from self._explore(node, bound, root)
            self._open_bound = self._queue[0][0] if self._queue else math.inf
            root = False
            yield
        self._open_bound = math.inf

    def _explore(self, node: _Node, bound: float, root: bool) -> Iterator[None]:
        """Bound a node, and queue what is left of it."""
        problem, params = self._problem, self.params
        opened, free, thresholds = node
        count = problem.count - len(opened)
        if count in (0, len(free)):
            self.offer(np.concatenate([opened, free[:count]]))
            return
        served, relaxation = problem.served(opened), Relaxation.start(free, count, thresholds)
        entries = len(free) * len(served)
        batch = int(np.clip(params.priced_per_pause // entries, 1, params.iterations_per_pause))
        least_step = params.root_least_step if root else params.node_least_step
        most_iterations = params.root_iterations if root else params.node_iterations
        done = 0
        while relaxation.step > least_step and done < most_iterations:
            problem.relax(relaxation, np.maximum(served, self._floor), self.loss, batch)
            self._effort += _CALL + batch * (_PRICE_ENTRY * entries + _THRESHOLD * len(served))
            done += batch
            bound = max(bound, relaxation.bound)
            if root:
                self._open_bound = bound
            yield
            if self._prune(bound):
                return
            likely = np.concatenate([opened, free[np.argsort(-relaxation.share, kind="stable")[:count]]])
            self.offer(likely)
            if root and done >= params.first_descent and done % params.iterations_per_pause < batch:
                yield from self._descend(likely, free)
        self._branch(opened, bound, relaxation)

    def _branch(self, opened: np.ndarray, bound: float, relaxation: Relaxation) -> None:
        """Fix the sites whose other choice cannot win, then split on the most fractional one."""
        order, thresholds = np.argsort(-relaxation.excess, kind="stable"), relaxation.thresholds
        free, excess, share = relaxation.sites[order], relaxation.excess[order], relaxation.share[order]
        inside, rises = reversal_costs(excess, relaxation.n_open, self._problem.rounding)
        fixed = self._prune(relaxation.bound + rises)
        opened = np.concatenate([opened, free[fixed & inside]])
        free, share = free[~fixed], share[~fixed]
        if self._problem.count - len(opened) in (0, len(free)):
            self._push(bound, _Node(opened, free, thresholds))
            return
        fractional = int(np.abs(share - 0.5).argmin())
        rest = np.sort(np.delete(free, fractional))
        self._push(bound, _Node(np.append(opened, free[fractional]), rest, thresholds))
        self._push(bound, _Node(opened, rest, thresholds))

    def _shake(self) -> Iterator[None]:
        """Replace a few sites at random, and descend from there."""
        rng, before, sites = self._rng, self._effort, self._problem.candidates
        count = int(rng.integers(*self.params.shaken_sites, endpoint=True))
        yield from self._descend(shaken(self.chosen, sites, count, rng), rng.permutation(sites))
        self._shaking_effort += self._effort - before

    def _descend(self, trial: np.ndarray, sites: np.ndarray) -> Iterator[None]:
        """Swap `sites` into `trial` until no swap gains."""
        n_items = len(self._problem.weights)
        n_batches = min(math.ceil(len(sites) * n_items / self.params.swapped_per_pause), len(sites))
        batches, unchanged = itertools.cycle(np.array_split(sites, n_batches)), 0
        while unchanged < n_batches:
            batch = next(batches)
            swaps = self._problem.swap(trial, batch)
            unchanged = 0 if swaps else unchanged + 1
            per_item = _SWAP_ENTRY * len(batch) + _RANK_ENTRY * (swaps + 1) * len(trial)
            self._effort += _CALL + n_items * per_item
            self.offer(trial)
            yield

    def _push(self, bound: float, node: _Node) -> None:
        """Of nodes with equal bounds, the newest comes first."""
        heapq.heappush(self._queue, (bound, -next(self._serials), node))
