"""Sites to a proven optimum: swaps for the plan, and branch and bound on a Lagrangian relaxation."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from marls_agents.planners.facility.incumbent import Incumbent, reversal_costs
from marls_agents.planners.facility.sites import Relaxation, SiteProblem

_SLICE = 20_000_000
"""Table entries to read between two looks at the clock."""

_MOST_STORED_NUMBERS = 100_000_000


class _Node(NamedTuple):
    """The choices that include all of `opened`, and take the rest from `free`."""

    opened: np.ndarray
    free: np.ndarray
    thresholds: np.ndarray


class SiteSearch(Incumbent):
    """`steps()` pauses often, with `chosen`, `loss` and `bound` valid, and ends at a proven optimum.

    thresholds: (M,), where the relaxation starts, if good ones are known.
    """

    def __init__(
        self,
        problem: SiteProblem,
        chosen: np.ndarray,
        rng: np.random.Generator,
        thresholds: np.ndarray | None = None,
    ) -> None:
        self._problem = problem
        self._rng = rng
        self._thresholds = thresholds
        self._queue: list[tuple[float, int, _Node]] = []
        self._tickets = itertools.count()
        self._searching = 0.0
        super().__init__(problem, chosen, problem.simple_bound(chosen))
        self.effort = 0.0
        """Estimated seconds so far."""

    def offer(self, chosen: np.ndarray) -> None:
        before = self.loss
        super().offer(chosen)
        if self.loss < before:
            self._floor = self._problem.floor(self.loss)

    def improve(self) -> Iterator[None]:
        """Swap until no swap gains."""
        return self._descend(self.chosen.copy(), self._problem.candidates)

    def steps(self) -> Generator[None, None, None]:
        problem = self._problem
        yield from self.improve()
        thresholds = problem.served(self.chosen) if self._thresholds is None else self._thresholds
        self._push(self._open_bound, _Node(self.chosen[:0], problem.candidates, thresholds))
        root = True
        while self._queue and not self._drop(self._queue[0][0]):
            full = len(self._queue) * (len(problem.weights) + len(problem.candidates)) > _MOST_STORED_NUMBERS
            if not root and (full or self._searching < 0.25 * self.effort):
                yield from self._shake()
                continue
            bound, _, node = heapq.heappop(self._queue)
            yield from self._explore(node, bound, root)
            self._open_bound, root = self._queue[0][0] if self._queue else math.inf, False
            yield
        self._open_bound = math.inf

    def _explore(self, node: _Node, bound: float, root: bool) -> Iterator[None]:
        """Bound a node, and queue what is left of it."""
        problem, (opened, free, thresholds) = self._problem, node
        count = problem.count - len(opened)
        if count in (0, len(free)):
            self.offer(np.concatenate([opened, free[:count]]))
            return
        served, relaxation = problem.served(opened), Relaxation(thresholds, len(free), 1.0)
        entries = len(free) * len(served)
        iterations, done = int(np.clip(_SLICE // entries, 1, 40)), 0
        while relaxation.step > (2e-3 if root else 0.1) and done < (4000 if root else 120):
            problem.relax(free, count, np.maximum(served, self._floor), self.loss, iterations, relaxation)
            self.effort += 5e-5 + iterations * (4e-10 * entries + 3e-9 * len(served))
            done += iterations
            bound = max(bound, relaxation.bound)
            if root:
                self._open_bound = bound
            yield
            if self._drop(bound):
                return
            likely = np.concatenate([opened, free[np.argsort(-relaxation.share, kind="stable")[:count]]])
            self.offer(likely)
            if root and done >= 80 and done % 40 < iterations:
                yield from self._descend(likely, free)
        self._branch(_Node(opened, free, relaxation.thresholds), bound, relaxation, count)

    def _branch(self, node: _Node, bound: float, relaxation: Relaxation, count: int) -> None:
        """Fix the sites whose other choice cannot win, then split on the most fractional one."""
        order = np.argsort(-relaxation.excess, kind="stable")
        free, excess, share = node.free[order], relaxation.excess[order], relaxation.share[order]
        inside, rises = reversal_costs(excess, count, self._problem.rounding)
        fixed = self._drop(relaxation.bound + rises)
        opened = np.concatenate([node.opened, free[fixed & inside]])
        free, share = free[~fixed], share[~fixed]
        if self._problem.count - len(opened) in (0, len(free)):
            self._push(bound, _Node(opened, free, node.thresholds))
            return
        fractional = int(np.abs(share - 0.5).argmin())
        rest = np.sort(np.delete(free, fractional))
        self._push(bound, _Node(np.append(opened, free[fractional]), rest, node.thresholds))
        self._push(bound, _Node(opened, rest, node.thresholds))

    def _shake(self) -> Iterator[None]:
        """Replace a few sites at random, and descend from there."""
        before, trial = self.effort, self.chosen.copy()
        outside = np.setdiff1d(self._problem.candidates, trial)
        count = min(int(self._rng.integers(2, 6)), len(trial), len(outside))
        trial[self._rng.choice(len(trial), count, replace=False)] = self._rng.choice(
            outside, count, replace=False
        )
        yield from self._descend(trial, self._rng.permutation(self._problem.candidates))
        self._searching += self.effort - before

    def _descend(self, trial: np.ndarray, sites: np.ndarray) -> Iterator[None]:
        """Swap until no swap gains."""
        n_items = len(self._problem.weights)
        batches = np.array_split(sites, min(math.ceil(4 * len(sites) * n_items / _SLICE), len(sites)))
        quiet, turns = 0, itertools.cycle(batches)
        while quiet < len(batches):
            batch = next(turns)
            swaps = self._problem.swap(trial, batch)
            quiet = 0 if swaps else quiet + 1
            self.effort += 5e-5 + n_items * (2e-9 * len(batch) + 1e-9 * (swaps + 1) * len(trial))
            self.offer(trial)
            yield

    def _push(self, bound: float, node: _Node) -> None:
        heapq.heappush(self._queue, (bound, -next(self._tickets), node))
