"""Placement where trips follow a network."""

from __future__ import annotations

from marls_envs.tasks.placement.region import Region, candidates_by_id
from marls_envs.tasks.setup import Setup
from marls_envs.tasks.worlds.networks import read_network, weights_by_id


def on_network(setup: Setup) -> Region:
    graph = read_network(setup)
    weights = weights_by_id(setup, "demand", graph.nodes) if "demand" in setup else None
    if weights is None and "weights" not in setup:
        setup.note("every node has weight 1")
    rows, ids, existing = candidates_by_id(setup, graph.nodes)
    return Region(graph.distances(rows), weights, ids, graph.nodes, existing=existing, n_agents=graph.p)
