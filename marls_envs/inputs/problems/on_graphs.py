"""Coverage on a network."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, quoted
from marls_envs.inputs.problems.demand import check_columns_used
from marls_envs.inputs.problems.team import DEFAULT_HORIZON, by_agent, find_ids, note_assumptions, team_starts
from marls_envs.inputs.tables.graphs import Graph, read_graph
from marls_envs.inputs.tables.weights import read_weights
from marls_envs.model.mdp import TeamMDP
from marls_envs.scenarios.scenario import Scenario, is_path
from marls_envs.tasks.graph_coverage import graph_coverage


def weighted_graph(
    scenario: Scenario, weights_path: PathLike | None, notes: list[str]
) -> tuple[Graph, np.ndarray]:
    """The scenario's graph, and the weight of each node."""
    assert scenario.graph is not None
    check_columns_used(scenario, ["site", "point", "distance", *(["id", "weight"] if weights_path else [])])
    graph = read_graph(scenario.graph, scenario.columns)
    notes += graph.notes
    if weights_path is None:
        notes.append("every node has weight 1")
        return graph, np.ones(len(graph.nodes))
    weights, note = read_weights(weights_path, graph.nodes, scenario.columns)
    notes.append(note)
    return graph, weights


def start_indices(scenario: Scenario, ids: tuple[str, ...], notes: list[str]) -> list[int] | None:
    """The starts, which off a grid are ids."""
    names: Any = scenario.starts
    if is_path(names):
        raise ValueError(f"here the starts are ids, such as {quoted(ids[0])}, and not a file like {names}")
    shared = None if names is None else [ids[index] for index in find_ids(names, ids, "the start")]
    starts = team_starts(scenario, shared, notes)
    return None if starts is None else find_ids(starts, ids, "the start")


def coverage_on_graph(scenario: Scenario, notes: list[str]) -> TeamMDP:
    graph, weights = weighted_graph(scenario, scenario.targets, notes)
    mdp = graph_coverage(
        graph.lengths,
        n_agents=scenario.n_agents,
        horizon=scenario.horizon or DEFAULT_HORIZON,
        starts=start_indices(scenario, graph.nodes, notes),
        weights=weights,
        node_ids=graph.nodes,
        radius=by_agent(scenario, "radius", None),
        detection=by_agent(scenario, "detection", 0.9),
        slip=by_agent(scenario, "slip", 0.1),
        cumulative=bool(scenario.cumulative),
    )
    assert mdp.scene is not None and mdp.scene.radius is not None
    notes.append("an agent crosses one edge a step, whatever its length")
    assumed = {
        "horizon": counted(mdp.horizon, "step"),
        "starts": f"a start at node {quoted(graph.nodes[mdp.starts[0]])}",
        "radius": f"a range of {mdp.scene.radius[0]:.4g} along the edges",
        "detection": "a detection chance of 0.9",
        "slip": "a slip chance of 0.1",
    }
    note_assumptions(scenario, mdp, assumed, notes)
    return mdp
