"""A pay-once problem as its bounds see it: who can get where, and when each item can first be seen.

Nothing here depends on the horizon unless it is an argument, so one `RelaxedProblem` serves many horizons.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.ends import is_deterministic
from marls_agents.dp.neighbours import links
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.common.limits import MAX_HORIZON


class AgentGroup(NamedTuple):
    """Agents of one kind that must end in the same state, or anywhere if `end` is -1.

    out, home: (S,), the fewest moves from any of `starts`, and to `end`.
    alternating: every move changes `home` by an odd number, as on a grid.
    """

    starts: np.ndarray
    end: int
    out: np.ndarray
    home: np.ndarray
    alternating: bool


class AgentKind(NamedTuple):
    """Agents with the moves and the sensor of `agent`.

    moves: (S, S), not 0 where some action can lead at some step.  sure: every action has one outcome.
    most, least: (S, M), the greatest and the least chance of detection that any action gives.
    steps: the most that their deadline allows.
    aim: the end that they must reach with all but the risk, if they can slip; otherwise -1.
    """

    agent: int
    moves: sparse.csr_array
    sure: bool
    most: sparse.csr_array
    least: sparse.csr_array
    parties: list[AgentGroup]
    steps: int
    aim: int

    @property
    def starts(self) -> np.ndarray:
        return np.concatenate([party.starts for party in self.parties])


class RelaxedProblem:
    """For the first `n_agents` agents. The first step is settled at once: it earns at most `opening`.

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
        self.steady = weights.strides[0] == 0 or all((row == weights[0]).all() for row in weights)
        """Whether the weights are the same at every step."""
        groups = ([agent for agent in group if agent < self.n_agents] for group in mdp.alike_agents())
        self.kinds = [
            _kind(
                mdp,
                agents,
                detections.detection.matrix(detections.first_row[agents[0]], mdp.reward.n_rows, n_items),
            )
            for agents in groups
            if agents
        ]
        found, self._unseen, self.best = np.zeros(n_items), np.ones(n_items), np.zeros(n_items)
        self.first, self.trip, self.back = np.full((3, n_items), np.inf)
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
        ways = np.concatenate([party.home[party.starts] for kind in self.kinds for party in kind.parties])
        return int(ways.max(where=np.isfinite(ways), initial=0))

    @property
    def sure(self) -> bool:
        return all(kind.sure for kind in self.kinds)

    def _note_views(self, kind: AgentKind) -> None:
        first, trip, back = np.full((3, self.mdp.n_states), np.inf)
        for party in kind.parties:
            out = np.maximum(party.out, 1)
            first, trip = np.minimum(first, out), np.minimum(trip, out + party.home)
            back = np.minimum(back, np.where(np.isfinite(out), party.home, np.inf))
        sizes, items = np.diff(kind.most.indptr), kind.most.indices
        for by_item, by_state in (self.first, first), (self.trip, trip), (self.back, back):
            np.minimum.at(by_item, items, np.repeat(by_state, sizes))
        np.maximum.at(self.best, items, kind.most.data * np.repeat(np.isfinite(trip), sizes))

    def worth(self, horizon: int, steps: range | None = None) -> np.ndarray:
        """(M,): the most that a first detection pays, in `steps` or after step 0; 0 if out of reach."""
        top = self._weights[0] if self.steady else np.zeros(self.n_items)
        for step in () if self.steady else steps or range(1, horizon):
            top = np.maximum(top, self._weights[step] * (self.first <= step))
        return top * self._unseen * (self.trip < horizon)

    def looks(self, horizon: int) -> np.ndarray:
        """(M,): the most times that the team can have each item in view after step 0."""
        return self.n_agents * np.maximum(horizon - self.first - self.back, 0)

    def chance(self, looks: np.ndarray) -> np.ndarray:
        """(M,): the greatest chance of a detection in so many looks."""
        return -np.expm1(looks * np.log1p(-np.minimum(self.best, 1 - 2.0**-53)))

    def moves(self, horizon: int) -> float:
        """The most moves after which the team can see something for the first time."""
        total = 0
        for kind in self.kinds:
            for party in kind.parties:
                moves = np.full(len(party.starts), min(horizon, kind.steps) - 1)
                if party.end >= 0:
                    if (
                        self.perfect_detection and party.alternating
                    ):  # a step to spare is spent standing still
                        moves -= (moves - np.minimum(party.home[party.starts], moves).astype(np.int64)) % 2
                    moves -= not self._unseen[_row(kind.most, party.end)[0]].any()
                total += int(np.maximum(moves, 0).sum())
        return total


def _row(matrix: sparse.csr_array, row: int) -> tuple[np.ndarray, np.ndarray]:
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return matrix.indices[entries], matrix.data[entries]


def _kind(mdp: TeamMDP, agents: list[int], view: sparse.csr_array) -> AgentKind:
    from scipy.sparse.csgraph import dijkstra  # slow to import

    n_states, choices = mdp.n_states, mdp.reward.n_choices
    moves, sure = links(mdp, agents[0]), is_deterministic(mdp, agents[0])
    most = least = view if choices == 1 else view[::choices]
    for choice in range(1, choices):
        most, least = most.maximum(view[choice::choices]), least.minimum(view[choice::choices])
    rules = mdp.rules
    ends = rules.ends[agents] if sure and rules.ends is not None else np.full(len(agents), -1)
    aim = -1 if sure or rules.ends is None else int(rules.ends[agents[0]])
    if (
        aim >= 0
        and mdp.dynamics.matrix(agents[0], 0)[aim * mdp.n_actions :][: mdp.n_actions, [aim]].max() < 1
    ):
        aim = -1  # without a sure way to wait there, a longer horizon could be worse than a shorter one
    steps = MAX_HORIZON if rules.deadlines is None else int(rules.deadlines[agents[0]]) + 1
    parties, backwards, pairs = [], moves.T.tocsr(), moves.nonzero()
    moving = pairs[0] != pairs[1]
    for end in np.unique(ends).tolist():
        starts = mdp.starts[agents][ends == end]
        out = dijkstra(moves, indices=np.unique(starts), unweighted=True, min_only=True)
        home = np.zeros(n_states) if end < 0 else dijkstra(backwards, indices=end, unweighted=True)
        before, after = (home[states[moving]] for states in pairs)
        known = np.isfinite(after)
        parties.append(
            AgentGroup(starts, end, out, home, bool(((before[known] - after[known]) % 2 == 1).all()))
        )
    return AgentKind(agents[0], moves, sure, most, least, parties, steps, aim)
