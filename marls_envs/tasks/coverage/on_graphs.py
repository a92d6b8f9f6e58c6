"""Coverage on a network: agents move along its edges, and detect the targets within a path length."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.limits import check_problem_size
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import quoted
from marls_envs.inputs.networks.streets import Streets
from marls_envs.inputs.tables.graphs import Graph
from marls_envs.inputs.tables.table import is_table
from marls_envs.inputs.tables.travel_times import MINUTES
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.scene import Scene
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import (
    check_columns_used,
    frame_of,
    holds_points,
    is_array,
    names_of,
    numbered,
)
from marls_envs.tasks.building.networks import frame_for, read_network, weights_by_id
from marls_envs.tasks.building.rules import MOST_MOVES, longest_journey
from marls_envs.tasks.building.snapped import StreetSnapper
from marls_envs.tasks.building.team import (
    horizon_of,
    per_agent,
    sensing,
    sensor_ranges,
    starts_by_id,
    team_size,
)
from marls_envs.tasks.coverage import EVERYWHERE, TASK
from marls_envs.worlds.graph import busiest_node, edge_moves, nodes_within
from marls_envs.worlds.pacing import NetworkPlaces, places_on

_STEPS_AN_EDGE = 4
_LONG_DELAY = 0.25
_MINUTES_A_SECOND = 1 / 60
"""The speed on a network whose lengths are travel times."""


class _Targets(NamedTuple):
    """The targets on a network. places: (M,). xy: (M, 2) in the plane, or None."""

    places: np.ndarray
    ids: tuple[str, ...]
    weights: Any
    xy: np.ndarray | None


def on_graph(setup: Setup) -> TeamMDP:
    """The coverage problem on the network of the `graph` option."""
    graph = read_network(setup)
    if not graph.lengths.nnz:
        raise ValueError("the graph has no edges")
    streets = graph if isinstance(graph, Streets) else None
    snapper = None if streets is None else StreetSnapper(setup, streets)
    points = snapper.read("targets", True, ("starts",)) if snapper else None
    if points is None:
        graph = replace(graph, nodes=names_of(setup, "target_ids", graph.nodes, len(graph.nodes)) or ())
    frame = frame_for(setup, streets) if streets else frame_of(setup, False, np.zeros((1, 2)))
    unit = frame.suffix if graph.unit is None else f" {graph.unit}".rstrip()
    median = float(np.median(graph.lengths.data))
    step = _step_length(setup, graph, median, unit)
    seconds = step / _MINUTES_A_SECOND if step and graph.unit == MINUTES else None
    places = places_on(graph, step)
    if snapper and points:
        ids = names_of(setup, "target_ids", points.ids, len(points.xy)) or numbered(len(points.xy))
        at = places.nearest(snapper.snap(points, "targets"))
        targets = _Targets(at, ids, setup.get("weights", points.weights), frame.to_plane(points.xy))
    else:
        targets = _nodes_as_targets(setup, graph)
    shared, located = _snapped_starts(setup, snapper, places) if snapper else (None, None)
    check_columns_used(setup)
    _describe_pace(setup, step, places, unit)

    starts = starts_by_id(setup, places.ids, shared, located)
    weights = targets.weights
    n_agents = team_size(setup, starts)
    horizon = horizon_of(setup, len(weights) if np.ndim(weights) == 2 else None, step, seconds)
    check_problem_size(n_agents, horizon, len(places.ids), len(targets.ids), setup["cumulative"])
    if starts is None:
        starts = [busiest_node(graph.lengths) if streets is None else _middle(streets)]
        setup.assume("starts", f"node {quoted(places.ids[starts[0]])}")
    radii = sensor_ranges(setup, n_agents, median, f"{unit} along the edges".lstrip())
    pairs = np.sort(np.column_stack(places.lengths.tocoo().coords), axis=1)
    scene = Scene(
        TASK.name,
        frame,
        place_xy=places.xy,
        item_xy=targets.xy,
        place_ids=places.ids,
        item_ids=targets.ids,
        edges=np.unique(pairs, axis=0).astype(np.int64),
        radius=np.array(radii),
        seconds_per_step=seconds,
        streets=None if streets is None else streets.lines,
        distance_unit=graph.unit,
        step_length=step,
    )
    view = partial(nodes_within, places.lengths, targets=targets.places)
    reward = sensing(setup, radii, view, weights, setup["cumulative"])
    moves = edge_moves(places.lengths, per_agent(setup, "slip", n_agents))
    return TeamMDP(moves, np.resize(starts, n_agents), horizon, reward, scene)


def _nodes_as_targets(setup: Setup, graph: Graph) -> _Targets:
    weights = setup.get("weights")
    is_bare = is_array(setup, "targets") and not is_table(setup["targets"])
    if is_bare or (setup.is_word("targets") and setup["targets"] != EVERYWHERE):
        raise ValueError("on a graph, the targets are a table of node ids and weights")
    if "targets" in setup and not setup.is_word("targets"):
        weights = setup.get("weights", weights_by_id(setup, "targets", graph.nodes))
    elif weights is None:
        setup.note("every node has weight 1")
    xy = graph.xy if isinstance(graph, Streets) else None
    return _Targets(np.arange(len(graph.nodes)), graph.nodes, weights, xy)


def _step_length(setup: Setup, graph: Graph, median: float, unit: str) -> float | None:
    """How far a step goes, or None if every edge takes one step."""
    durations = "duration" in setup or any(member.duration for member in setup.team)
    if not (durations or "step_length" in setup or "speed" in setup):
        return None
    speed = None
    if graph.unit == MINUTES:
        setup.refuse_unused("speed", "on a network of travel times")
        speed = _MINUTES_A_SECOND
    usual = max(median / _STEPS_AN_EDGE, (longest_journey(setup, speed) or 0) / MOST_MOVES) or 1.0
    usual = float(f"{usual:.2g}")
    setup.assume("step_length", f"{usual:g}{unit}")
    return float(setup.get("step_length", usual))


def _describe_pace(setup: Setup, step: float | None, places: NetworkPlaces, unit: str) -> None:
    if step is None:
        advice = f"; with {flag('step_length')}, it takes time by its length" if places.xy is not None else ""
        setup.note(f"an agent crosses one edge a step, whatever its length{advice}")
        return
    pace = f"an edge takes a step for every {step:.4g}{unit} or part of that"
    pace += f", which adds {percent(places.delay)} to the time for all the edges"
    if places.delay > _LONG_DELAY:
        warn(f"{pace}: for truer times, lower {option('step_length')}")
    else:
        setup.note(pace)


def _snapped_starts(
    setup: Setup, snapper: StreetSnapper, places: NetworkPlaces
) -> tuple[list[int] | None, dict[Any, int]]:
    """The places nearest to the starts that are points: the team's, and by their start the members'."""
    shared = None
    if points := snapper.read("starts", beside=("targets",)):
        most = setup.n_agents if holds_points(setup["starts"]) else None
        if most and len(points.xy) > most:
            setup.note(f"using the first {most} of the {len(points.xy):,} starts")
        shared = places.nearest(snapper.snap(points._replace(xy=points.xy[:most]), "starts")).tolist()
    located = {}
    for start in dict.fromkeys(member.start for member in setup.team):
        if start is not None and (points := snapper.typed([start], "team")):
            located[start] = int(places.nearest(snapper.snap(points, "starts"))[0])
    return shared, located


def _middle(streets: Streets) -> int:
    """The junction nearest to the middle, of those that are not cut off."""
    nodes = np.flatnonzero(streets.connected)
    return int(nodes[np.hypot(*(streets.xy[nodes] - np.median(streets.xy[nodes], axis=0)).T).argmin()])
