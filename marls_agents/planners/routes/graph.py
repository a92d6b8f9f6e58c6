"""A pay-once problem as walks on a graph: where each action is meant to lead, and what each state sees.

A *walk* is a sequence of states, each one move from the last. Its length counts the first state, as
the horizon does. G counts the distinct graphs of a team.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.reward import DetectionModel

Walks = list[np.ndarray]
"""One int32 walk for each agent."""

FAR = 2**30
"""The distance to a state that cannot be reached."""

_SURE = 16.0
"""An exposure that counts as a certain detection: it misses once in nine million."""

_LEVELS = 4096


class MoveGraph(NamedTuple):
    """Agent i's action a leads from s to `ahead[kind[i], s, a]`.

    The states one move before s are `behind[first_behind[g * S + s] : first_behind[g * S + s + 1]]`.
    two_way: (G,), whether every move can be undone.  ends: (K,), -1 for an agent that may end anywhere.
    xy: (S, 2), for counting turns; zeros where the problem has no coordinates.
    """

    ahead: np.ndarray
    first_behind: np.ndarray
    behind: np.ndarray
    two_way: np.ndarray
    kind: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    xy: np.ndarray

    @classmethod
    def of(cls, mdp: TeamMDP) -> MoveGraph:
        """From the moves of the first step."""
        used, which = np.unique(mdp.dynamics.which[:, 0], return_inverse=True)
        tables = [intended_moves(mdp.dynamics, int(index)).ahead for index in used]
        distinct = {table.tobytes(): table for table in tables}
        kinds = np.array([list(distinct).index(table.tobytes()) for table in tables])
        ahead, (n_states, n_actions) = np.stack(list(distinct.values())), tables[0].shape
        sources = np.repeat(np.arange(n_states), n_actions)
        arrivals = [
            sparse.csr_array((np.ones(table.size, bool), (table.ravel(), sources)), (n_states, n_states))
            for table in ahead
        ]
        behind = sparse.vstack(arrivals, format="csr")
        xy = None if mdp.scene is None else mdp.scene.place_xy
        return cls(
            ahead,
            behind.indptr.astype(np.int64),
            behind.indices.astype(np.int32),
            np.array([(each != each.T).nnz == 0 for each in arrivals]),
            kinds[which].astype(np.int64),
            mdp.starts.astype(np.int64),
            np.full(mdp.n_agents, -1) if mdp.rules.ends is None else mdp.rules.ends.copy(),
            np.array(xy, float, order="C")
            if xy is not None and len(xy) == n_states
            else np.zeros((n_states, 2)),
        )

    def distances_from(self, agent: int, states: np.ndarray | list[int]) -> np.ndarray:
        """(S,): the fewest moves from any of `states`."""
        table = self.ahead[self.kind[agent]]
        return _distances(
            np.arange(len(table) + 1) * table.shape[1], table.ravel(), np.array(states, np.int64)
        )

    def distances_to(self, agent: int, states: np.ndarray | list[int]) -> np.ndarray:
        """(S,): the fewest moves to any of `states`."""
        n_states = self.ahead.shape[1]
        rows = self.first_behind[self.kind[agent] * n_states :][: n_states + 1]
        return _distances(rows, self.behind, np.array(states, np.int64))

    def only(self, agents: list[int]) -> MoveGraph:
        return self._replace(kind=self.kind[agents], starts=self.starts[agents], ends=self.ends[agents])

    def standing(self) -> Walks:
        """The walks of a team that has yet to move."""
        return [np.array([start], np.int32) for start in self.starts]

    def ways_home(self) -> np.ndarray:
        """(K, S): the moves that each agent needs to get to its end; 0 if it has none."""
        homes = np.zeros((len(self.ends), self.ahead.shape[1]), np.int32)
        for agent in np.flatnonzero(self.ends >= 0).tolist():
            homes[agent] = self.distances_to(agent, [self.ends[agent]])
        return homes

    def descend(self, agent: int, state: int, distances: np.ndarray) -> np.ndarray:
        """The states after `state` on a shortest way to where `distances` is 0."""
        path = np.empty(distances[state], np.int32)
        _descend(self.ahead[self.kind[agent]], state, distances, path)
        return path


class VisibilityTable(NamedTuple):
    """What agent i sees from s: entries `indptr[first_row[i] + s]` on, of `items` and `exposure`.

    Exposures are -log(1 - detection) in whole units, so that they add up and come off again exactly. An
    item with exposure e in all is missed with the chance `missed[min(e, len(missed) - 1)]`.
    """

    indptr: np.ndarray
    items: np.ndarray
    exposure: np.ndarray
    first_row: np.ndarray
    missed: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, detections: DetectionModel, trust: float = 1.0) -> VisibilityTable:
        """Weights that change by step are averaged. `trust` scales every chance of detection."""
        indptr, items, chances = detections.detection
        with np.errstate(divide="ignore"):
            rates = np.minimum(-np.log1p(-trust * chances), _SURE)
        least, most = rates.min(initial=_SURE), rates.max(initial=0.0)
        unit = max(least if least >= most else min(least, _SURE / _LEVELS), _SURE / _LEVELS / 16)
        missed = np.append(np.exp(-unit * np.arange(np.ceil(_SURE / unit))), 0.0)
        exposure = np.where(rates >= _SURE, len(missed) - 1, np.ceil(rates / unit - 0.5)).astype(np.int32)
        weights = detections.weights
        weights = weights[0].copy() if _steady(detections) else weights.mean(axis=0)
        return cls(indptr, items, exposure, detections.first_row.astype(np.int64), missed, weights)

    def only(self, agents: list[int]) -> VisibilityTable:
        return self._replace(first_row=self.first_row[agents])

    def matrix(self, agent: int, n_states: int) -> sparse.csr_array:
        """One agent's exposures, (S, M)."""
        indptr = self.indptr[self.first_row[agent] :][: n_states + 1].astype(np.int64)
        entries = slice(indptr[0], indptr[-1])
        parts = self.exposure[entries], self.items[entries].view(np.int32), indptr - indptr[0]
        return sparse.csr_array(parts, (n_states, len(self.weights)))

    def exposed(self, walks: Walks) -> np.ndarray:
        """(M,): each item's exposure to the whole team."""
        total = np.zeros(len(self.weights), np.int64)
        for first, walk in zip(self.first_row, walks, strict=False):
            _expose(self.indptr[first:], self.items, self.exposure, walk, total)
        return total

    def left(self, exposed: np.ndarray) -> np.ndarray:
        """(M,): the weight that is still to be found."""
        return self.weights * self.missed[np.minimum(exposed, len(self.missed) - 1)]

    def found(self, exposed: np.ndarray) -> float:
        return float((self.weights - self.left(exposed)).sum())

    def value(self, walks: Walks) -> float:
        return self.found(self.exposed(walks))


def walkable(mdp: TeamMDP) -> bool:
    """Whether items pay once, for the states that are passed, on a graph that never changes."""
    fixed = mdp.horizon > 1 and mdp.reward.n_choices == 1 and mdp.dynamics.same_at_all_steps
    return fixed and mdp.reward.detection_model() is not None


def steady(mdp: TeamMDP) -> bool:
    """Whether items pay once, and as much at one step as at another."""
    return (detections := mdp.reward.detection_model()) is not None and _steady(detections)


def _steady(detections: DetectionModel) -> bool:
    weights = detections.weights
    return weights.strides[0] == 0 or bool((weights == weights[0]).all())


class Moves(NamedTuple):
    """ahead: (S, A), where each action is meant to lead.  sureness: (S, A), the chance that it does.

    pace: the moves along a walk that a step makes on average, if each move astray takes another to mend.
    """

    ahead: np.ndarray
    sureness: np.ndarray
    pace: float


def intended_moves(dynamics: Dynamics, index: int) -> Moves:
    """Each action's likeliest outcome under one stored matrix.

    Where that is to stay, but no action is likelier to reach the runner-up, it is the runner-up: trying
    again and again is then the way there.
    """
    shape = dynamics.n_states, dynamics.n_actions
    indptr, successors, chances = dynamics.rows
    ahead, sure, stays = np.empty(shape, np.int32), np.zeros(shape), np.zeros(shape)
    _intend(indptr[index * ahead.size :], successors, chances, ahead, sure, stays, np.zeros(shape[0]))
    progress = np.maximum(2 * sure + stays - 1, sure / 2)[ahead != np.arange(shape[0])[:, None]]
    return Moves(ahead, sure, float(progress.mean()) if progress.size else 1.0)


@kernel
def _intend(
    indptr: np.ndarray,
    successors: np.ndarray,
    chances: np.ndarray,
    ahead: np.ndarray,
    sureness: np.ndarray,
    stays: np.ndarray,
    best: np.ndarray,
) -> None:
    n_states, n_actions = ahead.shape
    for state in range(n_states):
        first, last = indptr[state * n_actions], indptr[(state + 1) * n_actions]
        for entry in range(first, last):
            best[successors[entry]] = max(best[successors[entry]], chances[entry])
        for action in range(n_actions):
            moving, to = 0.0, state
            for entry in range(indptr[state * n_actions + action], indptr[state * n_actions + action + 1]):
                if successors[entry] == state:
                    stays[state, action] = chances[entry]
                elif chances[entry] > moving:
                    moving, to = chances[entry], int(np.int64(successors[entry]))
            if moving <= stays[state, action] and moving < best[to]:
                moving, to = 0.0, state
            ahead[state, action], sureness[state, action] = to, moving if moving else stays[state, action]
        for entry in range(first, last):
            best[successors[entry]] = 0.0


@kernel
def _distances(indptr: np.ndarray, neighbours: np.ndarray, sources: np.ndarray) -> np.ndarray:
    distances, queue = np.full(len(indptr) - 1, FAR, np.int32), np.empty(len(indptr) - 1, np.int32)
    done = count = 0
    for state in sources:
        if distances[state]:
            distances[state], queue[count] = 0, state
            count += 1
    while done < count:
        state = queue[done]
        done += 1
        for other in neighbours[indptr[state] : indptr[state + 1]]:
            if distances[other] == FAR:
                distances[other], queue[count] = distances[state] + 1, other
                count += 1
    return distances


@kernel
def _descend(ahead: np.ndarray, state: int, distances: np.ndarray, path: np.ndarray) -> None:
    action = 0
    for step in range(len(path)):
        while distances[ahead[state, action]] >= distances[state]:  # the last action first, for fewer turns
            action = (action + 1) % ahead.shape[1]
        path[step] = state = ahead[state, action]


@kernel
def _expose(
    indptr: np.ndarray, items: np.ndarray, exposure: np.ndarray, walk: np.ndarray, total: np.ndarray
) -> None:
    for state in walk:
        for entry in range(indptr[state], indptr[state + 1]):
            total[items[entry]] += exposure[entry]
