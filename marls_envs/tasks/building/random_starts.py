"""Starts that are drawn anew for each instance."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from marls_envs.common.spelling import option
from marls_envs.model.mdp import TeamMDP
from marls_envs.options.setup import Setup


def with_random_starts(setup: Setup, mdp: TeamMDP) -> TeamMDP:
    """Unless the user gave starts, each agent gets its own, among the states that the usual one leads to."""
    if "starts" in setup or any(member.start is not None for member in setup.team):
        return mdp
    moves = mdp.dynamics.matrix(0, 0)
    by_state = moves.indptr[:: mdp.n_actions].copy()
    links = sparse.csr_array((moves.data, moves.indices, by_state), (mdp.n_states,) * 2)
    reached = breadth_first_order(links, int(mdp.starts[0]), return_predecessors=False)
    states = setup.rng.permutation(np.sort(reached))
    if setup.get("separation") and mdp.scene is not None and mdp.scene.place_xy is not None:
        states = _apart(states, mdp.scene.place_xy, mdp.n_agents, float(setup["separation"]))
    return mdp.replace(starts=np.resize(states, mdp.n_agents))


def _apart(states: np.ndarray, place_xy: np.ndarray, count: int, separation: float) -> np.ndarray:
    """The first `count` of `states` that keep their distance."""
    chosen: list[int] = []
    while len(chosen) < count:
        if not len(states):
            raise ValueError(
                f"there is no room to draw {count} starts that are {separation:g} apart: "
                f"lower {option('separation')}, or give {option('starts')}"
            )
        chosen.append(states[0])
        states = states[np.hypot(*(place_xy[states] - place_xy[states[0]]).T) >= separation]
    return np.array(chosen)
