"""Where a team's agents go, and the conflicts that another would have with them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from marls_agents.constraints.flows import StochasticTraffic
from marls_agents.constraints.legs import DeterministicTraffic
from marls_envs import TeamMDP

Presence = Any
"""Where one agent goes, in a form private to the `Traffic` that made it."""


class Traffic(Protocol):
    """What planners need to know about conflicts, whether or not moves can slip."""

    def presence(self, agent: int, actions: np.ndarray) -> Presence:
        """Where an agent goes if it follows `actions` (H, S)."""

    def hazards(self, agent: int, others: Sequence[Presence]) -> sparse.csr_array:
        """(H, S*A): the conflicts with `others` that taking an action in a state is expected to lead to."""

    def conflicts(self, team: Sequence[Presence]) -> float:
        """The expected conflicts of the whole team, given in the order of its agents."""


def traffic_of(mdp: TeamMDP) -> Traffic:
    return DeterministicTraffic(mdp) if mdp.dynamics.deterministic else StochasticTraffic(mdp)
