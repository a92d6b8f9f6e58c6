"""Moving and seeing on a believed map, where whatever is unknown is taken for open floor.

The map has S cells, walls included, and an agent may see V of them from each.
"""

from __future__ import annotations

import numpy as np
import scipy  # its subpackages load on first use

from marls_agents.planners.hidden.beam import Surroundings
from marls_envs.common.kernels import kernel
from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option
from marls_envs.model.hidden.briefing import HiddenBriefing
from marls_envs.model.hidden.maps import KNOWN, N_ACTIONS, WALL, move_table
from marls_envs.model.reach import moves_to


class Ground:
    """One belief's map, with tables that `update` keeps in step with it.

    flags: uint8 (S,). moves: int32 (S, A), where each action leads. sight: the longest range, in whole cells.
    """

    def __init__(self, briefing: HiddenBriefing) -> None:
        self._stencil, self._map = briefing.stencil, briefing.map
        needed = 4.0 * briefing.map.size * np.unique(self._stencil.counts).size * len(self._stencil.offsets)
        advice = f"lower {option('radius')} or raise {option('cell_size')}"
        check_memory(needed * briefing.n_beliefs, "a controller's views", advice)
        self.sight = int(abs(self._stencil.offsets).max())
        self._views: dict[int, tuple[int, np.ndarray]] = {}
        self._first = np.arange(briefing.map.size + 1) * N_ACTIONS
        self.flags, self.moves = self._map.ravel(), move_table(self._map).astype(np.int32)

    def update(self, flags: np.ndarray) -> None:
        """Take up the map `flags` (R, C). Only the views near a wall that has come or gone are cast again."""
        changed, self._map, self.flags = flags ^ self._map, flags, flags.ravel()
        if changed.any():
            self.moves = move_table(flags).astype(np.int32)
        if (walls := changed & WALL).any():
            cells = np.flatnonzero(scipy.ndimage.maximum_filter(walls, 2 * self.sight + 1))
            for agent, table in self._views.values():
                table[cells] = self._stencil.table(flags, agent, cells)

    def views(self, agent: int) -> np.ndarray:
        """int32 (S, V): the floor that the agent would see from each cell, or -1."""
        if (count := self._stencil.counts.item(agent)) not in self._views:
            self._views[count] = agent, self._stencil.table(self._map, agent)
        return self._views[count][1]

    def view(self, agent: int, cell: int) -> np.ndarray:
        """The cells that the agent would see from one."""
        seen = self.views(agent)[cell]
        return seen[seen >= 0]

    def terrain(self, agent: int, latest: np.ndarray, noise: np.ndarray) -> Surroundings:
        return Surroundings(self.moves, self.views(agent), latest, noise, self._map.shape[1], self.sight)

    def distances(self, cells: np.ndarray | int, moves: np.ndarray | None = None) -> np.ndarray:
        """(S,): the fewest moves from any of `cells`, or `FAR`. `moves` (S, A) replaces the map's own."""
        return moves_to(self._first, (self.moves if moves is None else moves).ravel(), np.atleast_1d(cells))

    def on_known_cells(self) -> np.ndarray:
        """`moves`, but staying in place of entering the unknown."""
        return np.where(self.flags[self.moves] & KNOWN, self.moves, self.moves[:, :1])

    def way(self, cell: int, distances: np.ndarray, liking: np.ndarray) -> np.ndarray:
        """The cells after `cell` on a shortest way to where `distances` (S,) are 0. `liking` breaks ties."""
        return _descent(self.moves, distances, liking, cell)

    def toward(self, cell: int, goal: int, liking: np.ndarray) -> int:
        """The next cell on the `way` to `goal`; or `cell`, if it is there or cannot get there."""
        return int(np.append(self.way(cell, self.distances(goal), liking), cell)[0])


@kernel
def _descent(moves: np.ndarray, distances: np.ndarray, liking: np.ndarray, cell: int) -> np.ndarray:
    way = np.empty(distances[cell] if distances[cell] < len(distances) else 0, np.int64)
    for step in range(len(way)):
        best = -1
        for ahead in moves[cell]:
            if distances[ahead] < distances[cell] and (best < 0 or liking[ahead] > liking[best]):
                best = ahead
        way[step] = cell = best
    return way


@kernel
def in_view(views: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(S,): the sum of `weights` (S,) over each cell's view."""
    sums = np.zeros(len(views))
    for cell in range(len(views)):
        for seen in views[cell]:
            if seen >= 0:
                sums[cell] += weights[seen]
    return sums
