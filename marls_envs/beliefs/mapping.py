"""Beliefs about a map: uint8 (N, B, R*C) flags, for N teams that each have B = 1 or K beliefs.

Sensing is exact, so a belief is the truth wherever it is `KNOWN`, and two are merged by a bitwise or.
"""

from __future__ import annotations

import numpy as np

from marls_envs.common.kernels import kernel
from marls_envs.model.hidden.maps import SEEN


@kernel
def mark_seen(beliefs: np.ndarray, noticed: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Record the floor that each agent `noticed` (N, K, V), and return (N,) how much of it is new.

    seen: bool (N, R*C), what anyone in the team has seen.
    """
    new = np.zeros(len(beliefs))
    for team in range(len(beliefs)):
        for agent in range(noticed.shape[1]):
            belief = beliefs[team, min(agent, beliefs.shape[1] - 1)]
            for cell in noticed[team, agent]:
                if cell >= 0:
                    belief[cell] |= SEEN
                    new[team] += 0 if seen[team, cell] else 1
                    seen[team, cell] = True
    return new


@kernel
def merge_maps(beliefs: np.ndarray, groups: np.ndarray) -> None:
    """Give each agent all that its group knows. `groups` (N, K) names each group by its first agent."""
    for team in range(len(beliefs)):
        for _ in range(2):  # the first pass gathers, and the second hands out
            for agent in range(beliefs.shape[1]):
                own, first = beliefs[team, agent], beliefs[team, groups[team, agent]]
                for cell in range(len(own) if groups[team, agent] != agent else 0):
                    own[cell] = first[cell] = own[cell] | first[cell]
