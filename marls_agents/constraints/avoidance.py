"""Changing a policy minimally to avoid penalties, where what it earns depends on its whole path."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_agents.constraints.chance_constrained import shield
from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel


def dodge(mdp: TeamMDP, agent: int, actions: np.ndarray, penalties: sparse.csr_array, worth: float) -> None:
    """Trade `costs` (H, S*A) against departures from `actions` (H, S), in place, and keep to the agent's end.

    worth: what the policy earns. A departure is taken to lose two steps' share of that.
    """
    dynamics, last = mdp.dynamics, int(mdp.last_steps[agent])
    moves = *dynamics.rows, dynamics.which[agent], mdp.n_actions
    reach, loss = sweeps.reachable(dynamics, agent, [mdp.starts[agent]]), max(2 * worth / (last + 1), 1e-300)
    _dodge(
        *moves,
        *reach,
        penalties.indptr.astype(np.int64),
        penalties.indices.astype(np.int64),
        penalties.data,
        loss,
        last,
        actions,
    )
    shield(mdp, agent, actions)


# J[h, s] = min_a toll[h, s, a] + loss (a is not the policy's) + sum_s' P(s' | s, a) J[h + 1, s']
@kernel
def _dodge(
    indptr: np.ndarray,
    successors: np.ndarray,
    chances: np.ndarray,
    which: np.ndarray,
    n_actions: int,
    order: np.ndarray,
    count: np.ndarray,
    first_toll: np.ndarray,
    pairs: np.ndarray,
    penalties: np.ndarray,
    loss: float,
    last: int,
    policy: np.ndarray,
) -> None:
    n_states = policy.shape[1]
    now, later, due = np.zeros(n_states), np.zeros(n_states), np.zeros(n_states * n_actions)
    for step in range(len(policy) - 1, -1, -1):
        for entry in range(first_toll[step], first_toll[step + 1]):
            due[pairs[entry]] = penalties[entry]
        for state in order[: count[step]]:
            own, least = np.int64(policy[step, state]), np.inf
            for turn in range(n_actions if step < last else 1):
                action = (own + turn) % n_actions
                cost = due[np.int64(state) * n_actions + action] + loss * (turn > 0)
                row = (which[step] * n_states + np.int64(state)) * n_actions + action
                for entry in range(indptr[row], indptr[row + 1]):
                    cost += chances[entry] * later[successors[entry]]
                if cost < least:
                    least, policy[step, state] = cost, action
                if least <= loss:
                    break
            now[state] = least
        due[pairs[first_toll[step] : first_toll[step + 1]]] = 0.0
        now, later = later, now
