"""Local search: open one site and close another, for as long as that gains."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from marls_agents.planners.facility.near import kernels
from marls_agents.planners.facility.near.problem import PAIRS_PER_PAUSE, NearProblem
from marls_envs.common.kernels import dot


class Assignment:
    """K open sites, and how they serve the points by the costs of the problem's `Metric`."""

    def __init__(self, problem: NearProblem, chosen: np.ndarray) -> None:
        self._problem = problem
        self.chosen = np.array(chosen, np.int64)
        size, tree = len(problem.weights), problem.tree
        (first, second), (owner, runner_up) = np.zeros((2, size)), np.zeros((2, size), np.int32)
        xyz, removal = problem.sites[chosen].T.copy(), np.zeros(len(chosen) + 1)
        reach = np.full(len(tree.boxes), -1.0)
        self.ranking = kernels.Ranking(first, second, owner, runner_up, problem.caps, xyz, removal, reach)
        kernels.rank_leaves(tree, self.ranking, np.arange(size // tree.leaf))
        problem.charge(size * (25 + 2 * len(chosen) / tree.leaf))

    @property
    def loss(self) -> float:
        """Never above the true loss, but for rounding."""
        return dot(self.ranking.first, self._problem.weights)

    def descend(self, sites: np.ndarray) -> Iterator[None]:
        """Swap until none of `sites` gains."""
        problem, cursor, loss = self._problem, np.zeros(2, np.int64), np.inf
        while cursor[1] < len(sites):
            state = self.ranking, problem.sites, sites, self.chosen, cursor
            quiet, start = cursor[1], cursor[0]
            problem.charge(kernels.swap(problem.tree, *state, PAIRS_PER_PAUSE))
            swapped = cursor[1] != quiet + (cursor[0] - start) % len(sites)
            if swapped and self.loss >= loss:  # the swaps gained only by rounding
                return
            loss = self.loss
            yield
