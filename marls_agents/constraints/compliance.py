"""Whether a team keeps the rules."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.conflicts import ConflictCounter
from marls_agents.constraints.ends import home_chance
from marls_envs import TeamMDP
from marls_envs.model.stack import Rows

_ROUNDING = 1e-9


class Compliance(NamedTuple):
    """How well a team keeps the rules.

    home_chance: (K,), of being at the end in time; None without ends.
    meetings: the expected number of conflicts, over all pairs and steps.
    kept: no agent runs more than the risk, and agents that must keep apart and cannot slip never conflict.
    """

    home_chance: np.ndarray | None
    meetings: float
    kept: bool

    @classmethod
    def of(cls, mdp: TeamMDP, home_chance: np.ndarray, conflicts: float) -> Compliance:
        """The verdict on exact or sampled figures. Without ends, `home_chance` is ignored."""
        rules = mdp.rules
        apart = conflicts == 0 or rules.separation is None or not mdp.dynamics.deterministic
        if rules.ends is None:
            return cls(None, conflicts, bool(apart))
        return cls(home_chance, conflicts, bool(apart and home_chance.min() >= 1 - rules.risk - _ROUNDING))

    @property
    def conflicts(self) -> float:
        return self.meetings


def compliance(mdp: TeamMDP, actions: np.ndarray) -> Compliance:
    """The exact figures for the table `actions` (K, H, S), in the kernels' type."""
    conflicts = ConflictCounter(_stopped_at_deadlines(mdp)).expected(actions) if mdp.n_agents > 1 else 0.0
    chances = np.array([home_chance(mdp, [agent], table) for agent, table in enumerate(actions)])
    return Compliance.of(mdp, chances, conflicts)


def _stopped_at_deadlines(mdp: TeamMDP) -> TeamMDP:
    """The problem in which an agent stays where it is from its deadline on, whatever its table says."""
    if mdp.rules.deadlines is None:
        return mdp
    dynamics, count = mdp.dynamics, int(mdp.dynamics.which.max()) + 1
    stay = sparse.eye_array(mdp.n_states, format="csr")[np.arange(mdp.n_states).repeat(mdp.n_actions)]
    rows = Rows.of(sparse.vstack([*map(dynamics.stored, range(count)), stay], format="csr"))
    which = np.where(np.arange(mdp.horizon) < mdp.last_steps[:, None], dynamics.which, count)
    return mdp.replace(transitions=replace(dynamics, rows=rows, which=which))
