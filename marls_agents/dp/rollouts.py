"""Runs of a policy table: random ones, and the likeliest."""

from __future__ import annotations

import numpy as np

from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.model.simulation import trajectories


def sample_rows(
    mdp: TeamMDP, agent: int, actions: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The reward's rows (H, N) along N runs of one agent, which is absent after its deadline."""
    states = trajectories(mdp.dynamics, agent, int(mdp.starts[agent]), actions, count, rng)
    if mdp.reward.n_choices > 1:
        states = mdp.reward.rows(states, np.take_along_axis(actions, states, axis=1))
    states[mdp.last_steps[agent] + 1 :] = -1
    return states.astype(np.int32)


def random_states(mdp: TeamMDP, table: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(H, K, N): the states along N runs of the policy `table` (K, H, S)."""
    rng = np.random.default_rng(seed)
    each = [
        trajectories(mdp.dynamics, agent, int(start), table[agent], count, rng)
        for agent, start in enumerate(mdp.starts)
    ]
    return np.stack(each, axis=1)


def likeliest_states(mdp: TeamMDP, agent: int, actions: np.ndarray) -> np.ndarray:
    """(H,): the path that maximises sum_h occupancy[h, s_h], by dynamic programming."""
    where = sweeps.occupancy(mdp.dynamics, agent, [mdp.starts[agent]], actions)
    indptr, ends, _ = mdp.dynamics.rows
    bounds = indptr.view(np.int64)
    values, choices = np.zeros(mdp.n_states), []
    for step in reversed(range(mdp.horizon)):
        states, chances = where.at(step)
        pairs = (mdp.dynamics.which[agent, step] * mdp.n_states + states.astype(np.int64)) * mdp.n_actions
        rows = pairs + actions[step, states]
        first, last = bounds[rows, None], bounds[rows + 1, None]
        successors = ends[np.minimum(first + np.arange((last - first).max()), last - 1)]  # padded by repeats
        best = successors[np.arange(len(states)), values[successors].argmax(axis=1)]
        choices.append((states, best))
        later = values[best]
        values = np.full(mdp.n_states, -np.inf)
        values[states] = chances + later
    path = [mdp.starts[agent]]
    for states, best in choices[:0:-1]:
        path.append(best[states == path[-1]][0])
    return np.array(path, np.int64)
