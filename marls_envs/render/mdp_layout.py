"""The layout of a `TeamMDP`."""

from __future__ import annotations

import numpy as np

from marls_envs.model.mdp import TeamMDP
from marls_envs.render.layout import Layout, network_layout, scene_layout

_MOST_DRAWN_STATES = 5000


def layout_of(mdp: TeamMDP, chosen: np.ndarray | None = None, visited: np.ndarray | None = None) -> Layout:
    """Its `scene_layout`, or else a diagram of its moves."""
    scene = mdp.scene
    n_items = None if mdp.reward.item_weights() is None else mdp.reward.n_items
    if scene is None:
        return network_layout(mdp.n_states, _moves(mdp), None)
    if layout := scene_layout(scene, n_items, mdp.wording.circles, chosen, visited):
        return layout
    count = mdp.n_actions if scene.one_shot else mdp.n_states
    # Where edges take several steps, the nodes come first among the places.
    on_nodes = n_items == count or scene.step_length is not None
    edges = _moves(mdp) if scene.edges is None else scene.edges
    return network_layout(count, edges, n_items if on_nodes else None)


def homes_of(mdp: TeamMDP) -> np.ndarray:
    """The places that are marked as homes: the ends, or under other rules the depots."""
    if not mdp.rules or mdp.horizon == 1:
        return np.empty(0, np.int64)
    return np.unique(mdp.rules.homes(mdp.depots))


def _moves(mdp: TeamMDP) -> np.ndarray | None:
    """(E, 2): the states that a first move joins, unless there are too many to read."""
    if mdp.n_states > _MOST_DRAWN_STATES:
        return None
    rows, ends = mdp.dynamics.matrix(0, 0).nonzero()
    pairs = np.unique(np.sort(np.column_stack([rows // mdp.n_actions, ends]), axis=1), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return pairs if 0 < len(pairs) <= 6 * mdp.n_states else None
