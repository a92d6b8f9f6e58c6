"""Rolling a controller out in advance, so that its run can be repaired to keep the rules.

Agents that give way one step at a time crowd each other at a shared home, where none has time left to wait.
Without slip one run is the whole plan, and waits can be put into it.
"""

from __future__ import annotations

import numpy as np

from marls_agents.constraints.ends import rest
from marls_agents.constraints.rules import has_ends
from marls_agents.control.acting import Act
from marls_agents.planners.keeping import kept_to_rules
from marls_agents.policy import blank_actions
from marls_envs import CentralEnv, TeamMDP
from marls_envs.model.conflicts import conflicts_in


def needs_repair(mdp: TeamMDP) -> bool:
    return mdp.dynamics.deterministic and mdp.keeps_apart and has_ends(mdp)


def repaired_rollout(mdp: TeamMDP, act: Act) -> np.ndarray:
    """Actions (K, H, S) for one run of a controller, within the rules as far as can be."""
    env, run = CentralEnv(mdp), np.empty((mdp.horizon, mdp.n_agents), np.int64)
    seen, taken = env.reset()[0], np.empty_like(run)
    for step in range(mdp.horizon):
        run[step] = seen[:-1]
        taken[step] = act(run[step][None], step)[0]
        seen = env.step(taken[step])[0]
    return repaired_run(mdp, run, taken)


def repaired_run(mdp: TeamMDP, run: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Actions (K, H, S) for the states `run` (H, K) and the actions `taken` (H, K), without conflicts."""
    actions = blank_actions(mdp.sizes)
    for agent, table in enumerate(actions):
        table[np.arange(mdp.horizon), run[:, agent]] = taken[:, agent]
        rest(mdp, agent, table)
    return kept_to_rules(mdp, actions) if len(conflicts_in(mdp, run)) else actions
