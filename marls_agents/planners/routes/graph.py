"""The graph on which agents walk: each action leads to the one state that it is meant to reach."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.rules import end_states
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.reach import moves_to
from marls_envs.model.stack import Rows

Walks = list[np.ndarray]
"""One int32 walk for each agent."""


def walkable(mdp: TeamMDP) -> bool:
    """Whether items pay once, for the states that are passed, on a graph that never changes."""
    fixed = mdp.horizon > 1 and mdp.reward.n_choices == 1 and mdp.dynamics.same_at_all_steps
    return fixed and mdp.reward.detection_model() is not None


class MoveGraph(NamedTuple):
    """A team's directed graphs, with its starts and ends. Agents that move alike share one of the G graphs.

    successors: (G, S, A). Agent i's action a leads from s to `successors[kind[i], s, a]`.
    predecessors: the states one move before s in graph g, from `first_predecessor[g * S + s]` on.
    reversible: (G,), whether every move can be undone.
    kind, starts, ends: (K,). The end is -1 for an agent that may end anywhere.
    xy: (S, 2), for counting turns; zeros where the problem has no coordinates.
    """

    successors: np.ndarray
    first_predecessor: np.ndarray
    predecessors: np.ndarray
    reversible: np.ndarray
    kind: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    xy: np.ndarray

    @classmethod
    def of(cls, mdp: TeamMDP) -> MoveGraph:
        """The graph of the problem's first step."""
        n_states = mdp.n_states
        used, which = np.unique(mdp.dynamics.which[:, 0], return_inverse=True)
        tables = [intended_moves(mdp.dynamics, int(index)).successors for index in used]
        distinct = {table.tobytes(): table for table in tables}
        kinds = np.array([list(distinct).index(table.tobytes()) for table in tables])
        sources = np.repeat(np.arange(n_states), mdp.n_actions)
        arrivals = [
            sparse.csr_array((np.ones(table.size, bool), (table.ravel(), sources)), (n_states, n_states))
            for table in distinct.values()
        ]
        stacked = sparse.vstack(arrivals, format="csr")
        xy = None if mdp.scene is None else mdp.scene.place_xy
        if xy is None or len(xy) != n_states:
            xy = np.zeros((n_states, 2))
        return cls(
            successors=np.stack(list(distinct.values())),
            first_predecessor=stacked.indptr.astype(np.int64),
            predecessors=stacked.indices.astype(np.int32),
            reversible=np.array([(each != each.T).nnz == 0 for each in arrivals]),
            kind=kinds[which].astype(np.int64),
            starts=mdp.starts.astype(np.int64),
            ends=end_states(mdp),
            xy=np.array(xy, float, order="C"),
        )

    @property
    def n_states(self) -> int:
        return int(self.successors.shape[1])

    def subteam(self, agents: list[int]) -> MoveGraph:
        return self._replace(kind=self.kind[agents], starts=self.starts[agents], ends=self.ends[agents])

    def successors_of(self, agent: int) -> np.ndarray:
        """(S, A)."""
        return self.successors[self.kind[agent]]

    def predecessors_of(self, agent: int) -> tuple[np.ndarray, np.ndarray]:
        """The row pointers (S + 1,) and the indices of a sparse (S, S) table."""
        first = self.kind[agent] * self.n_states
        return self.first_predecessor[first : first + self.n_states + 1], self.predecessors

    def distances_from(self, agent: int, states: np.ndarray | Sequence[int]) -> np.ndarray:
        """(S,): the fewest moves from any of `states`."""
        table = self.successors_of(agent)
        return moves_to(np.arange(len(table) + 1) * table.shape[1], table.ravel(), states)

    def distances_to(self, agent: int, states: np.ndarray | Sequence[int]) -> np.ndarray:
        """(S,): the fewest moves to any of `states`."""
        return moves_to(*self.predecessors_of(agent), states)

    def distances_to_ends(self) -> np.ndarray:
        """(K, S): the fewest moves to each agent's end; 0 if it has none."""
        distances = np.zeros((len(self.ends), self.n_states), np.int32)
        for agent in np.flatnonzero(self.ends >= 0).tolist():
            distances[agent] = self.distances_to(agent, [self.ends[agent]])
        return distances

    def least_moves(self) -> np.ndarray:
        """(K,): the fewest moves from each agent's start to its end."""
        return self.distances_to_ends()[range(len(self.starts)), self.starts]

    def shortest_path(self, agent: int, state: int, distances: np.ndarray) -> np.ndarray:
        """The states after `state` on a shortest path to where `distances` (S,) is 0."""
        path = np.empty(distances[state], np.int32)
        _descend(self.successors_of(agent), state, distances, path)
        return path

    def brought_to_ends(self, walks: Walks, to_end: np.ndarray, limits: np.ndarray) -> Walks:
        """Each walk `cut_back`, and then a shortest path to its end."""
        return [
            np.append(walk, self.shortest_path(agent, walk[-1], to_end[agent]))
            for agent, walk in enumerate(cut_back(walks, to_end, limits))
        ]

    def empty_walks(self) -> Walks:
        """The walks of a team that has yet to move."""
        return [np.array([start], np.int32) for start in self.starts]


def cut_back(walks: Walks, to_end: np.ndarray, limits: np.ndarray) -> Walks:
    """Each walk for as long as its end, `to_end` (K, S) moves away, stays within its limit."""
    return [
        walk[: np.count_nonzero(np.arange(len(walk)) + distances[walk] < limit)].astype(np.int32)
        for walk, distances, limit in zip(walks, to_end, limits, strict=True)
    ]


class IntendedMoves(NamedTuple):
    """Where each action is meant to lead, `successors` (S, A), and the `chances` (S, A) that it does.

    pace: the moves along a walk that a step makes on average, if each move astray takes another to mend.
    """

    successors: np.ndarray
    chances: np.ndarray
    pace: float


def intended_moves(dynamics: Dynamics, index: int) -> IntendedMoves:
    """Each action's likeliest outcome under one stored transition matrix.

    Where that is to stay, but no action is likelier to reach the runner-up, it is the runner-up: trying
    again and again is then the way there.
    """
    shape = dynamics.n_states, dynamics.n_actions
    successors, chances, stays = np.empty(shape, np.int32), np.zeros(shape), np.zeros(shape)
    rows = dynamics.rows._replace(indptr=dynamics.rows.indptr[index * successors.size :])
    _intend(rows, successors, chances, stays, np.zeros(dynamics.n_states))
    moving = successors != np.arange(dynamics.n_states)[:, None]
    progress = np.maximum(2 * chances + stays - 1, chances / 2)[moving]
    return IntendedMoves(successors, chances, float(progress.mean()) if progress.size else 1.0)


# best[t] is the greatest chance that any action has of leading from the present state to t.
@kernel
def _intend(
    rows: Rows, successors: np.ndarray, chances: np.ndarray, stays: np.ndarray, best: np.ndarray
) -> None:
    indptr, indices, data = rows
    n_states, n_actions = successors.shape
    for state in range(n_states):
        entries = range(indptr[state * n_actions], indptr[(state + 1) * n_actions])
        for entry in entries:
            best[indices[entry]] = max(best[indices[entry]], data[entry])
        for action in range(n_actions):
            row, chance, to = state * n_actions + action, 0.0, state
            for entry in range(indptr[row], indptr[row + 1]):
                if indices[entry] == state:
                    stays[state, action] = data[entry]
                elif data[entry] > chance:
                    chance, to = data[entry], int(np.int64(indices[entry]))
            if to == state or (chance <= stays[state, action] and chance < best[to]):
                chance, to = stays[state, action], state
            successors[state, action], chances[state, action] = to, chance
        for entry in entries:
            best[indices[entry]] = 0.0


@kernel
def _descend(successors: np.ndarray, state: int, distances: np.ndarray, path: np.ndarray) -> None:
    action = 0
    for step in range(len(path)):
        # The last action is tried first, for fewer turns.
        while distances[successors[state, action]] >= distances[state]:
            action = (action + 1) % successors.shape[1]
        path[step] = state = successors[state, action]
