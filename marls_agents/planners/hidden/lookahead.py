"""One agent's next walk on a belief: a beam search, after the way to a goal if that lies beyond it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.planners.hidden.beam import Prospects, Surroundings, best_goal, best_walk
from marls_agents.planners.hidden.ground import Ground
from marls_envs.model.reach import FAR

NO_WALK = np.zeros(0, np.int64)
_LEAD = 0.6
"""The share of its depth that the beam spends on getting to a far goal."""


class Lookahead(NamedTuple):
    """A beam of `width` walks of `depth` moves, in which each move counts `discount` times the one before."""

    depth: int
    width: int
    discount: float

    def seek(
        self,
        ground: Ground,
        terrain: Surroundings,
        cell: int,
        once: np.ndarray,
        last: np.ndarray,
        arrivals: np.ndarray | None = None,
        repeats: float = 0.0,
    ) -> np.ndarray:
        """The cells of a walk from `cell` that sees much of `once` (any, S) soon, as in `Prospects`.

        last: the rest of its last walk. It is given up only for a better one, so the agent does not dither.
        arrivals: int32 (S,), the move after which a team-mate first sees each cell, or `FAR`.
        repeats: the share of a cell's weight that another look at it earns.
        """
        distances, nobody = ground.distances(cell), np.full(len(ground.flags), FAR, np.int32)
        arrivals = nobody if arrivals is None else arrivals
        if (goal := best_goal(terrain, once[-1], arrivals, distances, self.discount)) < 0:
            goal = best_goal(terrain, once.max(axis=0), arrivals := nobody, distances, self.discount)
        if goal < 0:
            return np.array([cell])
        way = ground.way(cell, ground.distances(goal), terrain.noise)
        skipped = max(len(way) - max(int(_LEAD * self.depth), 1), 0)
        if skipped:
            cell = way.item(skipped - 1)
            last = last[skipped:] if cell in last[skipped - 1 : skipped] else NO_WALK
            terrain, once = (
                terrain._replace(latest=terrain.latest - skipped),
                once[min(skipped, len(once) - 1) :],
            )
        rivals, claimed = np.zeros(len(arrivals), np.float32), np.flatnonzero(arrivals < FAR)
        rivals[claimed] = self.discount ** np.maximum(arrivals[claimed] - skipped, 0)
        steady = once * np.float32(repeats / (1 - repeats)) if repeats > 0.01 else once[:0]
        prospects = Prospects(once, steady, rivals, self.discount)
        return np.append(way[:skipped], self._walk(terrain, prospects, cell, last, way[skipped:]))

    def follow(self, terrain: Surroundings, cell: int, steady: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The cells of the walk that has the most of `steady` (any, S) in view, summed over its moves."""
        nothing = np.zeros_like(steady[:1])
        return self._walk(terrain, Prospects(nothing, steady, nothing[0], self.discount), cell, last)

    def _walk(self, terrain: Surroundings, prospects: Prospects, cell: int, *walks: np.ndarray) -> np.ndarray:
        kept = np.full((len(walks), self.depth), -1)
        for row, walk in zip(kept, walks, strict=True):
            row[: len(walk)] = walk[: self.depth]
        return best_walk(terrain, prospects, cell, kept, self.depth, self.width)


def repeats_of(detection: float) -> float:
    """For `seek`: a walk that looks at a cell again has, as a rule, looked about twice before."""
    return min((1 - detection) ** 2, 0.99)
