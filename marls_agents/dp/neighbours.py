"""Which states lie one move apart, and which lie near each other."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_envs import TeamMDP
from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option


def links(mdp: TeamMDP, agent: int | None = None) -> sparse.csr_array:
    """(S, S), with sorted rows: not 0 where some action of the agent, or of any agent, can lead."""
    total = sparse.csr_array((mdp.n_states, mdp.n_states))
    which = mdp.dynamics.which if agent is None else mdp.dynamics.which[agent]
    for index in np.unique(which):
        matrix = mdp.dynamics.stored(index)
        by_state = np.ones(matrix.nnz), matrix.indices.copy(), matrix.indptr[:: mdp.n_actions].copy()
        own = sparse.csr_array(by_state, total.shape)
        own.sum_duplicates()
        total = total + own
    total.sort_indices()
    return total


def within(mdp: TeamMDP, distance: float) -> sparse.csr_array:
    """(S, S), with sorted rows: true for each state itself, and for those at most `distance` away."""
    own = sparse.eye_array(mdp.n_states, dtype=bool, format="csr")
    if not distance:
        return own
    from scipy.spatial import KDTree  # slow to import

    assert mdp.scene is not None and mdp.scene.place_xy is not None
    tree = KDTree(mdp.scene.place_xy)
    sample = tree.data[:: max(tree.n // 200, 1)]
    count = tree.n * float(tree.query_ball_point(sample, distance, return_length=True).mean())
    advice = f"lower {option('separation')}, or raise {option('cell_size')}"
    check_memory(30 * count, "the pairs of places that are too near", advice)
    pairs = tree.query_pairs(distance, output_type="ndarray")
    half = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), own.shape)
    near = sparse.csr_array(own + half + half.T)
    near.sort_indices()
    return near
