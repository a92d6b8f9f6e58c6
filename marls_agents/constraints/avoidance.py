"""Changing any policy as little as it takes: to get to its end in time, or to avoid penalties."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_agents.constraints import ends
from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.model.reach import Reach, away_from_end
from marls_envs.model.stack import Rows

_STEPS_LOST = 2  # by one departure from the policy: a step aside, and one back
_LEAST_LOSS = 1e-300
_TIE = 1e-9
_SHIELD_TOLERANCES = 4, 1, 0.25, 0  # in risks: how likely a miss may become before a policy is overruled


def shield(mdp: TeamMDP, agent: int, actions: np.ndarray) -> None:
    """Overrule any policy (H, S), in place, wherever it leaves too little chance of getting to the end."""
    ends.rest(mdp, agent, actions)
    start, last = int(mdp.starts[agent]), int(mdp.last_steps[agent])
    risk = 0.0 if ends.is_deterministic(mdp, agent) else mdp.rules.risk
    if ends.home_chance(mdp, [agent], actions) >= 1 - risk - ends.ROUNDING:
        return
    none = sparse.csr_array((mdp.horizon, 1))
    for tolerance in _SHIELD_TOLERANCES:
        trial = actions[:last].copy()
        missed = _overruled(mdp, agent, trial, none, 0.0, tolerance * risk, away_from_end(mdp, agent))[start]
        if missed <= risk + ends.ROUNDING:
            actions[:last] = trial
            return
    if missed > 1 - ends.ROUNDING:
        raise ends.cannot_end(mdp, agent, last + 1)
    raise ends.too_risky(mdp, agent, 1 - missed)


def dodge(mdp: TeamMDP, agent: int, actions: np.ndarray, penalties: sparse.csr_array, worth: float) -> None:
    """Trade `penalties` (H, S*A) against departures from `actions` (H, S), in place, within the rules.

    worth: what the policy earns, of which each departure is taken to lose some steps' share.
    """
    loss = max(_STEPS_LOST * worth / (int(mdp.last_steps[agent]) + 1), _LEAST_LOSS)
    _overruled(mdp, agent, actions, penalties, loss, loss, np.zeros(mdp.n_states))
    shield(mdp, agent, actions)


def _overruled(
    mdp: TeamMDP,
    agent: int,
    actions: np.ndarray,
    penalties: sparse.csr_array,
    loss: float,
    tolerated: float,
    final: np.ndarray,
) -> np.ndarray:
    """Change `actions` (steps, S) in place, and return J[0], where J[steps] is `final` (S,) and

        J[h, s] = penalty[h, s, a] + loss (a is not the policy's) + sum_s' P(s' | s, a) J[h + 1, s'],

    for the policy's a if that is at most `tolerated`, or if the agent rests, and otherwise for the best a.
    """
    dynamics, reach = mdp.dynamics, sweeps.reachable(mdp.dynamics, agent, [mdp.starts[agent]])
    moves, limits = (
        (dynamics.rows, dynamics.which[agent]),
        (loss, float(tolerated), int(mdp.last_steps[agent])),
    )
    return _sweep(*moves, mdp.n_actions, reach, Rows.of(penalties), limits, final, actions)


@kernel
def _sweep(
    moves: Rows,
    which: np.ndarray,
    n_actions: int,
    reach: Reach,
    penalties: Rows,
    limits: tuple[float, float, int],
    later: np.ndarray,
    policy: np.ndarray,
) -> np.ndarray:
    (loss, tolerated, last), n_states = limits, len(later)
    now, penalty = later.copy(), np.zeros(n_states * n_actions)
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
                if cost < least * (1 - _TIE):
                    least, policy[step, state] = cost, action
                if least <= (loss if turn else tolerated) or step >= last:
                    break
            now[state] = least
        for entry in range(penalties.indptr[step], penalties.indptr[step + 1]):
            penalty[penalties.indices[entry]] = 0.0
        now, later = later, now
    return later
