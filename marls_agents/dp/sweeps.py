"""Single-agent dynamic programming: backward for the best policy, forward for where it leads."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from marls_agents.dp.stencils import TIE, Stencils, find_runs, find_stencils, sweep_backward, sweep_forward
from marls_envs.common.kernels import kernel
from marls_envs.common.vectors import WIDTH
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.reach import Reach, reach

NEGLIGIBLE = 1e-14
"""A chance of being somewhere that exact evaluation may drop, unless the value is tiny too."""

FORBIDDEN = -1e250
"""The reward for breaking a rule. It is finite, because stencils multiply their unused slots by 0."""

_STENCILS_FROM_UPDATES = 20_000
"""Stencils compile once for each shape, which only large problems repay."""

_TRACE = 1e-300
"""A chance that marks a state as reached, and changes no sum."""


class AgentTransitions(NamedTuple):
    """One agent's dynamics, for kernels. Action a in s at step h is row `(which[h] * S + s) * A + a`."""

    indptr: np.ndarray
    successors: np.ndarray
    chances: np.ndarray
    which: np.ndarray
    n_actions: int

    @classmethod
    def of(cls, dynamics: Dynamics, agent: int) -> AgentTransitions:
        return cls(*dynamics.rows, dynamics.which[agent], dynamics.n_actions)


_CACHES: weakref.WeakKeyDictionary[Dynamics, dict[tuple, Any]] = weakref.WeakKeyDictionary()


def _cached(dynamics: Dynamics, key: tuple, make: Callable[[], Any]) -> Any:
    cache = _CACHES.setdefault(dynamics, {})
    return cache[key] if key in cache else cache.setdefault(key, make())  # another thread may be first


def reachable(dynamics: Dynamics, agent: int, starts: Sequence[int]) -> Reach:
    """The states that the agent can have reached from `starts` by each step, cached."""
    key = "reach", dynamics.which[agent].tobytes(), np.asarray(starts, np.int64).tobytes()
    return _cached(dynamics, key, lambda: reach(dynamics, agent, starts))


def backward_induction(
    dynamics: Dynamics, agent: int, starts: Sequence[int], rewards: np.ndarray, actions: np.ndarray
) -> np.ndarray:
    """Backward induction over the states reachable from `starts`, for rewards (H, S) or (H, S*A).

    Fills `actions` (H, S) in those states, and returns the value of each start.
    """
    within = reachable(dynamics, agent, starts)
    if (stencils := _stencils(dynamics, agent, within)) is not None:
        # The cache keeps `within` alive, so its id is not reused.
        runs = _cached(dynamics, ("runs", id(within)), lambda: find_runs(stencils, within))
        return sweep_backward(stencils, runs, rewards, actions)[np.asarray(starts)]
    values = np.zeros((2, dynamics.n_states))
    _backward(AgentTransitions.of(dynamics, agent), within, rewards, values, actions)
    return values[0, starts]


def sensing(
    mdp: TeamMDP, agents: Sequence[int], actions: np.ndarray, n_choices: int = 1, floor: float = NEGLIGIBLE
) -> Occupancy:
    """`occupancy` of agents that are alike, as the reward sees it: they are absent after their deadline."""
    last, starts = int(mdp.last_steps[agents[0]]), mdp.starts[list(agents)].tolist()
    where = occupancy(mdp.dynamics, agents[0], starts, actions[: last + 1], n_choices, floor)
    if last + 1 == len(actions):
        return where
    return where._replace(indptr=np.pad(where.indptr, (0, len(actions) - last - 1), "edge"))


def occupancy(
    dynamics: Dynamics,
    agent: int,
    starts: Sequence[int],
    actions: np.ndarray,
    n_choices: int = 1,
    floor: float = NEGLIGIBLE,
    fringe: bool = False,
) -> Occupancy:
    """Where agents that begin at `starts` and follow `actions` (H, S) will be, summed over them.

    States with a chance below `floor` are dropped. With `fringe` they are listed, as is every other
    state that some action would have led to, but lead nowhere themselves.
    """
    within = reachable(dynamics, agent, starts)
    capacity = int(within.counts.sum()) + 1
    out = Occupancy(np.zeros(len(actions) + 1, np.uint64), np.empty(capacity, np.uint32), np.empty(capacity))
    arriving = np.zeros(dynamics.n_states + WIDTH)
    np.add.at(arriving, starts, 1)
    stencils = None if fringe else _stencils(dynamics, agent, within)
    if stencils is None:
        transitions = AgentTransitions.of(dynamics, agent)
        _forward(transitions, actions, n_choices, floor, fringe, arriving[:-WIDTH], out)
    else:
        sweep_forward(stencils, actions, n_choices, max(floor, _TRACE), arriving, out)
    size = out.indptr[-1]
    copy = np.copy if 8 * size < capacity else np.asarray  # only to free much memory
    return Occupancy(out.indptr, copy(out.rows[:size]), copy(out.mass[:size]))


def _stencils(dynamics: Dynamics, agent: int, within: Reach) -> Stencils | None:
    which = dynamics.which[agent]
    if within.counts.sum() < _STENCILS_FROM_UPDATES or (which != which[0]).any():
        return None
    index = int(which[0])
    return _cached(
        dynamics, ("stencils", index), lambda: find_stencils(dynamics.stored(index), dynamics.n_actions)
    )


# V[h, s] = max_a R[h, s, a] + sum_s' P[h](s' | s, a) V[h + 1, s']; V[h] is values[h % 2]
@kernel
def _backward(
    transitions: AgentTransitions, within: Reach, rewards: np.ndarray, values: np.ndarray, policy: np.ndarray
) -> None:
    indptr, successors, chances, which, n_actions = transitions
    order, count = within
    n_states = values.shape[1]
    by_action = rewards.shape[1] > n_states
    for step in range(len(count) - 1, -1, -1):
        later = values[1 - step % 2]
        for state in order[: count[step]]:
            best, choice = -np.inf, 0
            for action in range(n_actions):
                q = rewards[step, state * n_actions + action if by_action else state]
                row = (which[step] * n_states + state) * n_actions + action
                for entry in range(indptr[row], indptr[row + 1]):
                    q += chances[entry] * later[successors[entry]]
                choice = action if q - TIE * abs(q) > best else choice
                best = max(best, q)
            values[step % 2, state], policy[step, state] = best, choice


# d[h + 1, s'] = sum_s d[h, s] P[h](s' | s, policy[h, s]); all of it lies in states low..high
@kernel
def _forward(
    transitions: AgentTransitions,
    policy: np.ndarray,
    n_choices: int,
    floor: float,
    fringe: bool,
    arriving: np.ndarray,
    out: Occupancy,
) -> None:
    indptr, successors, chances, which, n_actions = transitions
    steps, rows, mass = out
    total, low, high = 0, np.uint32(0), np.uint32(len(arriving) - 1)
    least = _TRACE if fringe else max(floor, _TRACE)
    for step in range(len(policy)):
        first = total
        for state in range(np.uint64(low), np.uint64(high + 1)):
            if arriving[state] >= least:
                rows[total], mass[total] = state, arriving[state]
                total += 1
        arriving[low : high + 1] = 0.0
        steps[step + 1] = total
        low, high = np.uint32(len(arriving)), np.uint32(0)
        for at in range(first, total):
            action, share = np.int64(policy[step, rows[at]]), mass[at]
            row = (which[step] * len(arriving) + rows[at]) * n_actions
            if n_choices > 1:
                rows[at] = rows[at] * n_choices + action
            if share < floor:
                continue
            for entry in range(indptr[row + action], indptr[row + action + 1]):
                low, high = min(low, successors[entry]), max(high, successors[entry])
                arriving[successors[entry]] += share * chances[entry]
            if fringe:
                for entry in range(indptr[row], indptr[row + n_actions]):
                    low, high = min(low, successors[entry]), max(high, successors[entry])
                    arriving[successors[entry]] += _TRACE
