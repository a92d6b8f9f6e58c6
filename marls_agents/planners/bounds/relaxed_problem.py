"""A pay-once problem as its bounds see it: who can get where, and when each item can first be seen.

Nothing here depends on the horizon unless it is an argument, so one `RelaxedProblem` serves many horizons.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.ends import is_deterministic, terminal_rule
from marls_agents.dp.neighbours import links
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.model.reach import FAR, moves_to

ALMOST_ONE = 1 - 2.0**-53
"""Stands for a chance of 1 in logarithms."""


class AgentKind(NamedTuple):
    """Agents that differ from `agent` only in their `starts`.

    moves: (S, S), not 0 where some action can lead at some step.
    deterministic: every action has one outcome.
    most, least: (S, M), the greatest and the least chance of detection that any action gives.
    steps: the most that their deadline allows.
    end: the state in which they must end, if they cannot slip; otherwise -1.
    priced_end: the one that they must reach with all but the `risk`, if they can slip; otherwise -1.
    out, home: (S,), the fewest moves from any of `starts`, and to `end`.
    alternating: every move changes `home` by an odd number, as on a grid.
    """

    agent: int
    starts: np.ndarray
    moves: sparse.csr_array
    deterministic: bool
    most: sparse.csr_array
    least: sparse.csr_array
    steps: int
    end: int
    priced_end: int
    risk: float
    out: np.ndarray
    home: np.ndarray
    alternating: bool


class RelaxedProblem:
    """What the first `n_agents` agents could see at best. Step 0 is settled: it earns at most `opening`.

    best: (M,), the greatest chance that one look detects an item.
    first, trip, back: (M,), the earliest later step at which an item can be seen, the fewest moves of a
        whole walk that sees it then, and the fewest that are still needed once it is seen.
    """

    def __init__(self, mdp: TeamMDP, n_agents: int | None = None) -> None:
        if (detections := mdp.reward.detection_model()) is None:
            raise ValueError("this bound needs a reward that pays for each item once")
        self.mdp = mdp
        self.n_agents = n_agents or mdp.n_agents
        self._weights = weights = detections.weights
        self.n_items = n_items = weights.shape[1]
        self.stationary = weights.strides[0] == 0 or all((row == weights[0]).all() for row in weights)
        """Whether the weights are the same at every step."""
        self.kinds: list[AgentKind] = []
        for alike in mdp.alike_agents():
            if agents := [agent for agent in alike if agent < self.n_agents]:
                view = detections.detection.matrix(
                    detections.first_row[agents[0]], mdp.reward.n_rows, n_items
                )
                self.kinds.append(_kind(mdp, agents, view))
        self.deterministic = all(kind.deterministic for kind in self.kinds)
        self.best = np.zeros(n_items)
        self.first, self.trip, self.back = np.full((3, n_items), np.inf)
        found, self._unseen = np.zeros(n_items), np.ones(n_items)
        for kind in self.kinds:
            for start in kind.starts:
                items, chances = _row(kind.most, start)
                found[items] += chances * (1 - found[items])
                items, chances = _row(kind.least, start)
                self._unseen[items] *= 1 - chances
            self._note_views(kind)
        self.opening = dot(found, weights[0])
        self.perfect_detection = all((kind.least.data == 1).sum() == kind.most.nnz for kind in self.kinds)
        """Whether a second look from the same state never finds anything."""

    @property
    def way_home(self) -> int:
        """The fewest moves that get every agent to its end, of those that can get there."""
        ways = np.concatenate([kind.home[kind.starts] for kind in self.kinds])
        return int(ways.max(where=np.isfinite(ways), initial=0))

    def _note_views(self, kind: AgentKind) -> None:
        first = np.maximum(kind.out, 1)
        trip, back = first + kind.home, np.where(np.isfinite(first), kind.home, np.inf)
        sizes, items = np.diff(kind.most.indptr), kind.most.indices
        for by_item, by_state in (self.first, first), (self.trip, trip), (self.back, back):
            np.minimum.at(by_item, items, np.repeat(by_state, sizes))
        np.maximum.at(self.best, items, np.where(np.repeat(np.isfinite(trip), sizes), kind.most.data, 0))

    def worth(self, horizon: int, steps: range | None = None) -> np.ndarray:
        """(M,): the most that a first detection pays, in `steps` or after step 0; 0 if out of reach."""
        if self.stationary:
            top = self._weights[0]
        else:
            top = np.zeros(self.n_items)
            for step in steps or range(1, horizon):
                top = np.maximum(top, np.where(self.first <= step, self._weights[step], 0))
        return np.where(self.trip < horizon, top * self._unseen, 0.0)

    def looks(self, horizon: int) -> np.ndarray:
        """(M,): the most times that the team can have each item in view after step 0."""
        return self.n_agents * np.maximum(horizon - self.first - self.back, 0)

    def chance(self, looks: np.ndarray) -> np.ndarray:
        """(M,): the greatest chance of a detection in so many looks."""
        return -np.expm1(looks * np.log1p(-np.minimum(self.best, ALMOST_ONE)))

    def moves(self, horizon: int) -> float:
        """The most moves after which the team can see something for the first time."""
        total = 0
        for kind in self.kinds:
            moves = np.full(len(kind.starts), min(horizon, kind.steps) - 1)
            if kind.end >= 0 and self.perfect_detection and kind.alternating:
                # A step to spare is spent standing still.
                moves -= (moves - np.minimum(kind.home[kind.starts], moves).astype(np.int64)) % 2
            if kind.end >= 0 and not self._unseen[_row(kind.most, kind.end)[0]].any():
                moves -= 1  # the last one finds nothing
            total += int(np.maximum(moves, 0).sum())
        return total


def _row(matrix: sparse.csr_array, row: int) -> tuple[np.ndarray, np.ndarray]:
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return matrix.indices[entries], matrix.data[entries]


def _kind(mdp: TeamMDP, agents: list[int], view: sparse.csr_array) -> AgentKind:
    """For agents that are alike, with the chances of detection `view` (S*C, M)."""
    agent, n_choices = agents[0], mdp.reward.n_choices
    moves, deterministic = links(mdp, agent), is_deterministic(mdp, agent)
    most = least = view if n_choices == 1 else view[::n_choices]
    for choice in range(1, n_choices):
        most, least = most.maximum(view[choice::n_choices]), least.minimum(view[choice::n_choices])
    goal, deadline, risk = terminal_rule(mdp, agent)
    end = goal if deterministic else -1
    # An agent that cannot wait at its end could do worse with a longer horizon, so its end is left out.
    priced_end = goal if goal >= 0 and not deterministic and _can_wait(mdp, agent, goal) else -1
    out = _distances(moves, np.unique(mdp.starts[agents]))
    home = np.zeros(len(out)) if end < 0 else _distances(moves.T.tocsr(), np.array([end]))
    before, after = moves.nonzero()
    useful = (before != after) & np.isfinite(home[after])
    alternating = bool(((home[before[useful]] - home[after[useful]]) % 2 == 1).all())
    ending = deadline + 1, end, priced_end, risk
    return AgentKind(
        agent, mdp.starts[agents], moves, deterministic, most, least, *ending, out, home, alternating
    )


def _can_wait(mdp: TeamMDP, agent: int, state: int) -> bool:
    """Whether some action is certain to keep the agent in that state."""
    rows = slice(state * mdp.n_actions, (state + 1) * mdp.n_actions)
    return mdp.dynamics.matrix(agent, 0)[rows, [state]].max() >= 1


def _distances(moves: sparse.csr_array, sources: np.ndarray) -> np.ndarray:
    """(S,): the fewest `moves` from any of `sources`, or infinity."""
    counts = moves_to(moves.indptr, moves.indices, sources)
    return np.where(counts == FAR, np.inf, counts)
