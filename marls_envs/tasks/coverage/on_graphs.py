"""Coverage on a network: agents cross one edge a step, and detect the nodes within a path length."""

from __future__ import annotations

from functools import partial

import numpy as np

from marls_envs.common.limits import check_problem_size
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.table import is_table
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.scene import Scene
from marls_envs.tasks.coverage import EVERYWHERE, TASK
from marls_envs.tasks.items import check_columns_used, frame_of, is_array, names_of
from marls_envs.tasks.setup import Setup
from marls_envs.tasks.team import horizon_of, per_agent, sensing, sensor_ranges, starts_by_id, team_size
from marls_envs.tasks.worlds.graph import busiest_node, edge_moves, nodes_within
from marls_envs.tasks.worlds.networks import read_network, weights_by_id


def on_graph(setup: Setup) -> TeamMDP:
    graph = read_network(setup)
    edges, n_nodes, weights = graph.lengths, len(graph.nodes), setup.get("weights")
    if not edges.nnz:
        raise ValueError("the graph has no edges")
    ids = names_of(setup, "target_ids", graph.nodes, n_nodes) or ()
    is_bare = is_array(setup, "targets") and not is_table(setup["targets"])
    if is_bare or (setup.is_word("targets") and setup["targets"] != EVERYWHERE):
        raise ValueError("on a graph, the targets are a table of node ids and weights")
    if "targets" in setup and not setup.is_word("targets"):
        weights = setup.get("weights", weights_by_id(setup, "targets", ids))
    elif weights is None:
        setup.note("every node has weight 1")
    check_columns_used(setup)
    setup.note("an agent crosses one edge a step, whatever its length")

    starts = starts_by_id(setup, ids)
    n_agents = team_size(setup, starts)
    horizon = horizon_of(setup, len(weights) if np.ndim(weights) == 2 else None)
    check_problem_size(n_agents, horizon, n_nodes, n_nodes, setup["cumulative"])
    if starts is None:
        starts = [busiest_node(edges)]
        setup.assume("starts", f"node {quoted(ids[starts[0]])}")
    radii = sensor_ranges(setup, n_agents, float(np.median(edges.data)), "along the edges")
    reward = sensing(setup, radii, partial(nodes_within, edges), weights)
    pairs = np.unique(np.sort(np.column_stack(edges.tocoo().coords), axis=1), axis=0).astype(np.int64)
    frame = frame_of(setup, False, np.zeros((1, 2)))
    scene = Scene(TASK.name, frame, place_ids=ids, item_ids=ids, edges=pairs, radius=np.array(radii))
    moves = edge_moves(edges, per_agent(setup, "slip", n_agents))
    return TeamMDP(moves, np.resize(starts, n_agents), horizon, reward, scene)
