"""Placement from points, from a table of distances, or on a network."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted
from marls_envs.inputs.points import Points, distinct_ids, read_points
from marls_envs.inputs.problems.demand import as_items, check_columns_used, optional_roles, roles_taken
from marls_envs.inputs.problems.on_graphs import start_indices, weighted_graph
from marls_envs.inputs.problems.team import by_agent, find_ids, note_assumptions
from marls_envs.inputs.tables.distances import read_distances
from marls_envs.inputs.tables.weights import read_weights
from marls_envs.model.geometry import Frame
from marls_envs.model.mdp import TeamMDP
from marls_envs.scenarios.scenario import Scenario, flag, is_path
from marls_envs.tasks.facility_placement import PRESETS, facility_placement

Options = dict[str, Any]


def placement(scenario: Scenario, notes: list[str]) -> TeamMDP:
    generated = not (scenario.graph or scenario.distances or scenario.demand)
    read = _on_graph if scenario.graph else _from_distances if scenario.distances else _from_points
    options: Options = {"n_agents": scenario.n_agents, "horizon": scenario.horizon}
    options |= (_generated if generated else read)(scenario, notes)
    ids = options["site_ids"]
    if "existing" not in options and scenario.existing:
        names: Any = scenario.existing
        if is_path(names):
            raise ValueError(f"the sites have no coordinates to match {names}: list --existing by id")
        options["existing"] = find_ids(names, ids, "the existing facility")
    options["starts"] = start_indices(scenario, ids, notes)
    options["slip"] = by_agent(scenario, "slip", None if generated else 0.0)
    if not (generated or options["n_agents"] or options["starts"]):
        raise ValueError("say how many facilities to place with --agents, or try a range: --agents 1..10")
    mdp = facility_placement(
        scenario.preset or "small",
        objective=scenario.objective or "median",
        radius=scenario.radius,
        neighbours=scenario.neighbours,
        seed=scenario.seed,
        **options,
    )
    assumed = {"objective": "the median objective"}
    if mdp.horizon > 1:
        _note_unserved_cost(mdp, notes)
        assumed |= {
            "horizon": counted(mdp.horizon, "step"),
            "starts": f"a start at site {ids[mdp.starts[0]]!r}",
        }
    else:
        for key, value in (
            ("starts", options["starts"]),
            ("slip", options["slip"]),
            ("neighbours", scenario.neighbours),
        ):
            if value:
                raise ValueError(f"{flag(key)} is for facilities that relocate: give a --horizon above 1")
    note_assumptions(scenario, mdp, assumed, notes)
    return mdp


def _note_unserved_cost(mdp: TeamMDP, notes: list[str]) -> None:
    scene = mdp.scene
    if scene and scene.far and scene.distance is not None and scene.distance.max() > scene.far:
        notes.append(f"demand with no facility within {scene.far:g} counts as that far away")


def _generated(scenario: Scenario, notes: list[str]) -> Options:
    notes.append(f"no --demand, --distances or --graph, so a town is generated from seed {scenario.seed}")
    return {"site_ids": tuple(map(str, range(1, PRESETS[scenario.preset or "small"].n_sites + 1)))}


def _on_graph(scenario: Scenario, notes: list[str]) -> Options:
    graph, weights = weighted_graph(scenario, scenario.demand, notes)
    options = {"distances": graph.distances(), "weights": weights, "n_agents": scenario.n_agents or graph.p}
    return options | {"site_ids": graph.nodes, "demand_ids": graph.nodes}


def _from_distances(scenario: Scenario, notes: list[str]) -> Options:
    assert scenario.distances is not None
    check_columns_used(
        scenario, ["site", "point", "distance", "weight", *(["id"] if scenario.demand else [])]
    )
    columns = {
        role: name for role, name in scenario.columns.items() if role != "weight" or not scenario.demand
    }
    table = read_distances(scenario.distances, columns)
    notes += table.notes
    weights = table.weights
    if scenario.demand:
        weights, note = read_weights(scenario.demand, table.points, scenario.columns)
        notes.append(note + ("; these weights replace the table's" if "weight" in table.columns else ""))
    return {
        "distances": table.matrix,
        "weights": weights,
        "site_ids": table.sites,
        "demand_ids": table.points,
    }


def _from_points(scenario: Scenario, notes: list[str]) -> Options:
    assert scenario.demand is not None
    optional = optional_roles(1 + (scenario.sites is not None) + is_path(scenario.existing))
    used: set[str] = set()

    def read(path: PathLike, id_role: str) -> Points:
        """`site=` and `point=` name the ids of one kind of file, where `id=` would name both."""
        columns = dict(scenario.columns)
        columns |= {"id": columns[id_role]} if id_role in columns else {}
        points = read_points(path, columns, optional=optional, weighted=id_role == "point")
        taken = roles_taken(points, columns)
        used.update(taken - {"id"}, [id_role if id_role in columns else "id"] if "id" in taken else [])
        notes.extend(points.notes)
        return points

    def read_sites(path: PathLike) -> Points:
        points = read(path, "site")
        if points.lonlat != demand.lonlat:
            degrees, plain = (path, scenario.demand) if points.lonlat else (scenario.demand, path)
            raise ValueError(
                f"{degrees} is in longitude and latitude, but {plain} is in plain x and y: "
                "if those are degrees too, name them with --columns lon=HEADER,lat=HEADER"
            )
        return points

    demand = read(scenario.demand, "point")
    items = as_items(demand, scenario.horizon, scenario.demand, notes)
    sites, ids = items.xy, items.ids
    if scenario.sites is None:
        notes.append("no --sites, so the demand points are the candidates")
    else:
        candidates = read_sites(scenario.sites)
        sites, ids = candidates.xy, candidates.ids
    options: Options = {"demand": items.xy, "weights": items.weights, "demand_ids": items.ids}
    fixed_path: Any = scenario.existing
    if is_path(fixed_path):
        sites, ids, options["existing"] = _with_existing(sites, ids, read_sites(fixed_path))
    check_columns_used(scenario, used)
    options["frame"] = Frame.around(np.vstack([items.xy, sites])) if demand.lonlat else Frame("plane")
    ids = distinct_ids(ids, scenario.sites or scenario.demand)
    return options | {"sites": sites, "site_ids": ids, "horizon": items.horizon}


def _with_existing(
    sites: np.ndarray, ids: tuple[str, ...], fixed: Points
) -> tuple[np.ndarray, tuple[str, ...], list[int]]:
    """Existing facilities take the candidate at their position, or else become further sites."""
    index = {(x, y): place for place, (x, y) in enumerate(sites.tolist())}
    new = [row for row, (x, y) in enumerate(fixed.xy.tolist()) if (x, y) not in index]
    names = [fixed.ids[row] if "id" in fixed.columns else f"existing {row + 1}" for row in new]
    matched = [index[x, y] for x, y in fixed.xy.tolist() if (x, y) in index]
    return (
        np.vstack([sites, fixed.xy[new]]),
        (*ids, *names),
        [*matched, *range(len(ids), len(ids) + len(new))],
    )
