"""Coverage and exploration on a map, or on a grid laid over the targets."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted
from marls_envs.inputs.maps.formats import read_map
from marls_envs.inputs.maps.scen import read_scen
from marls_envs.inputs.points import Points, read_points
from marls_envs.inputs.problems.demand import as_items, check_columns_used, optional_roles, roles_taken
from marls_envs.inputs.problems.team import DEFAULT_AGENTS, by_agent, note_assumptions, team_starts
from marls_envs.model.geometry import Frame, GridMap
from marls_envs.model.mdp import TeamMDP
from marls_envs.rewards.coverage.reward import Coverage
from marls_envs.scenarios.scenario import Scenario, is_path
from marls_envs.tasks.drone_coverage import drone_coverage
from marls_envs.tasks.map_exploration import map_exploration

_SLIP = 0.1
# Enough to get from the middle of a grid that was laid over the targets to its corners.
_STEPS_TO_CROSS_GRID = 50


def coverage_on_grid(scenario: Scenario, notes: list[str]) -> TeamMDP:
    grid = _read_grid(scenario, notes)
    used: set[str] = set()
    options: dict[str, Any] = {"horizon": scenario.horizon}
    lonlat = False
    if scenario.targets is not None:
        points = _read_points(scenario, scenario.targets, True, used, notes)
        lonlat = _in_degrees(points, scenario.targets, grid)
        items = as_items(points, scenario.horizon, scenario.targets, notes)
        options = {"horizon": items.horizon, "targets": items.xy, "weights": items.weights}
        options["target_ids"] = items.ids
        if grid is None:
            options["frame"] = Frame.around(items.xy) if lonlat else Frame("plane")
            options["cell_size"] = scenario.cell_size
            options["horizon"] = items.horizon or _STEPS_TO_CROSS_GRID
    elif grid is not None:
        options["targets"] = "everywhere"
        notes.append("no --targets, so every free cell is taken as a target of weight 1")
    else:
        notes.append(f"no --map or --targets, so both are generated from seed {scenario.seed}")
    options |= _team_options(scenario, grid, lonlat, 0.9, used, notes)
    mdp = drone_coverage(scenario.preset or "small", map=grid, **options)
    assert mdp.scene is not None and mdp.scene.grid is not None
    if grid is None and scenario.targets is not None:
        notes.append(f"no --map, so an open grid lies over the targets: {_shape(mdp.scene.grid)}")
    _note_defaults(scenario, mdp, 0.9, notes)
    return paid_once(mdp) if scenario.cumulative else mdp


def exploration(scenario: Scenario, notes: list[str]) -> TeamMDP:
    grid = _read_grid(scenario, notes)
    if grid is None:
        notes.append(f"no --map, so a map of rooms is generated from seed {scenario.seed}")
    mdp = map_exploration(
        scenario.preset or "small",
        map=grid,
        horizon=scenario.horizon,
        footprint=scenario.footprint,
        cumulative=scenario.cumulative is not False,
        **_team_options(scenario, grid, False, 1.0, set(), notes),
    )
    _note_defaults(scenario, mdp, 1.0, notes)
    return mdp


def paid_once(mdp: TeamMDP) -> TeamMDP:
    """The same coverage problem as a search: each target pays only when it is first detected."""
    assert isinstance(mdp.reward, Coverage)
    reward = Coverage(**mdp.reward.arguments() | {"cumulative": True})
    return mdp.replace(reward=reward)


def _read_grid(scenario: Scenario, notes: list[str]) -> GridMap | None:
    if scenario.map is None:
        return None
    grid = read_map(scenario.map, scenario.cell_size)
    notes.append(f"{scenario.map}: {_shape(grid)}, {np.count_nonzero(grid.free):,} of them free")
    return grid


def _shape(grid: GridMap) -> str:
    rows, columns = grid.free.shape
    unit = "of the file's" if grid.frame.kind == "cells" else grid.frame.unit
    plain = grid.frame.kind == "cells" and grid.cell_size == 1
    return f"{columns} by {rows} cells" + (
        "" if plain else f", each {grid.cell_size:g} {unit} wide (--cell-size)"
    )


def _read_points(
    scenario: Scenario, path: PathLike, weighted: bool, used: set[str], notes: list[str]
) -> Points:
    n_files = (scenario.targets is not None) + is_path(scenario.starts)
    points = read_points(path, scenario.columns, optional=optional_roles(n_files), weighted=weighted)
    used |= roles_taken(points, scenario.columns)
    notes += points.notes
    return points


def _in_degrees(points: Points, path: PathLike, grid: GridMap | None) -> bool:
    """A map has no place on the globe, so points on one are in its own coordinates, whatever their label."""
    if grid is None or not points.lonlat:
        return points.lonlat
    cells = grid.cells(points.xy)
    spread = np.ptp(cells, axis=0).max() > 0 or len(points) == 1
    if not (spread and ((cells >= 0) & (cells < grid.free.shape)).all()):
        raise ValueError(
            f"{path} is in longitude and latitude, but the map is in {grid.frame.kind}: "
            "give x and y in the map's coordinates, or leave out --map"
        )
    warn(f"{path} is marked as longitude and latitude, but is read as x and y on the map")
    return False


def _team_options(
    scenario: Scenario, grid: GridMap | None, lonlat: bool, detection: float, used: set[str], notes: list[str]
) -> dict[str, Any]:
    starts = team_starts(scenario, _shared_starts(scenario, grid, lonlat, used, notes), notes)
    check_columns_used(scenario, used)
    for x, y in starts if starts and lonlat else ():
        if abs(y) > 90 or abs(x) > 360:
            raise ValueError(f"the start ({x:g}, {y:g}) must be longitude,latitude, as the targets are")
    return {
        "n_agents": scenario.n_agents,
        "starts": starts,
        "radius": by_agent(scenario, "radius", None),
        "detection": by_agent(scenario, "detection", detection),
        "slip": by_agent(scenario, "slip", _SLIP),
        "wind": scenario.wind,
        "seed": scenario.seed,
    }


def _shared_starts(
    scenario: Scenario, grid: GridMap | None, lonlat: bool, used: set[str], notes: list[str]
) -> Any:
    path: Any = scenario.starts
    if not is_path(path):
        return path
    if Path(path).suffix.lower() != ".scen":
        points = _read_points(scenario, path, False, used, notes)
        if _in_degrees(points, path, grid) != lonlat:
            raise ValueError(f"{path} and the targets must both be in degrees, or both be in x and y")
        return points.xy.tolist()
    scen = read_scen(path)
    if grid is None or grid.frame.kind != "cells":
        raise ValueError(f"{path} holds cells of the MovingAI map {scen.map_name!r}: give that as --map")
    if grid.free.shape != tuple(np.ceil(np.array([scen.height, scen.width]) / grid.cell_size - 1e-9)):
        raise ValueError(
            f"{path} is for {scen.map_name!r}, which is {scen.width} by {scen.height}, not for this map"
        )
    if scenario.n_agents is not None:
        return scen.starts.tolist()
    starts = scen.starts[:DEFAULT_AGENTS].tolist()
    notes.append(f"{path}: assumed {counted(len(starts), 'agent')} (--agents), at its first starts")
    return starts


def _note_defaults(scenario: Scenario, mdp: TeamMDP, detection: float, notes: list[str]) -> None:
    scene = mdp.scene
    assert scene is not None and scene.radius is not None
    x, y = np.round(scene.position_of(mdp.starts[0]), 9)
    assumed = {
        "horizon": counted(mdp.horizon, "step"),
        "starts": f"a start at {x:.7g},{y:.7g}",
        "radius": f"a range of {scene.radius[0]:.4g} {scene.frame.unit}",
        "detection": f"a detection chance of {detection:g}",
        "slip": f"a slip chance of {_SLIP:g}",
    }
    if mdp.reward.varies_by_step and scenario.targets is not None:
        del assumed["horizon"]  # the file's steps gave it
    if scenario.footprint:
        del assumed["radius"]
    note_assumptions(scenario, mdp, assumed, notes)
