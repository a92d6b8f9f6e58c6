"""Changing a policy minimally to avoid penalties, where what it earns depends on its whole path."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_agents.constraints.chance_constrained import shield
from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.model.reach import Reach
from marls_envs.model.stack import Rows

_STEPS_LOST = 2  # by one departure from the policy: a step aside, and one back
_LEAST_LOSS = 1e-300


def dodge(mdp: TeamMDP, agent: int, actions: np.ndarray, penalties: sparse.csr_array, worth: float) -> None:
    """Trade `penalties` (H, S*A) against departures from `actions` (H, S), in place, within the rules.

    worth: what the policy earns, of which each departure is taken to lose some steps' share.
    """
    dynamics, last = mdp.dynamics, int(mdp.last_steps[agent])
    which, reach = dynamics.which[agent], sweeps.reachable(dynamics, agent, [mdp.starts[agent]])
    loss = max(_STEPS_LOST * worth / (last + 1), _LEAST_LOSS)
    _dodge(dynamics.rows, which, mdp.n_actions, reach, Rows.of(penalties), loss, last, actions)
    shield(mdp, agent, actions)


# J[h, s] = min_a penalty[h, s, a] + loss (a is not the policy's) + sum_s' P(s' | s, a) J[h + 1, s']
@kernel
def _dodge(
    moves: Rows,
    which: np.ndarray,
    n_actions: int,
    reach: Reach,
    penalties: Rows,
    loss: float,
    last: int,
    policy: np.ndarray,
) -> None:
    n_states = policy.shape[1]
    now, later, penalty = np.zeros(n_states), np.zeros(n_states), np.zeros(n_states * n_actions)
    for step in range(len(policy) - 1, -1, -1):
        for entry in range(penalties.indptr[step], penalties.indptr[step + 1]):
            penalty[penalties.indices[entry]] = penalties.data[entry]
        for state in reach.order[: reach.counts[step]]:
            own, least = np.int64(policy[step, state]), np.inf
            for turn in range(n_actions):
                action = (own + turn) % n_actions
                cost = penalty[np.int64(state) * n_actions + action] + (loss if turn else 0.0)
                row = (which[step] * n_states + np.int64(state)) * n_actions + action
                for entry in range(moves.indptr[row], moves.indptr[row + 1]):
                    cost += moves.data[entry] * later[moves.indices[entry]]
                if cost < least:
                    least, policy[step, state] = cost, action
                if least <= loss or step >= last:  # no departure can pay, or none is allowed
                    break
            now[state] = least
        for entry in range(penalties.indptr[step], penalties.indptr[step + 1]):
            penalty[penalties.indices[entry]] = 0.0
        now, later = later, now
