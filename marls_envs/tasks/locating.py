"""From where a user says that agents are to the states of a problem that is already built."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.spelling import option
from marls_envs.common.validation import as_floats, as_indices
from marls_envs.common.wording import counted, quoted, suggestion
from marls_envs.geo.systems import in_degrees, system_from
from marls_envs.inputs.points import read_points
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.scene import Scene
from marls_envs.options.data_types import Places
from marls_envs.options.types import Context, is_list
from marls_envs.tasks.building.items import holds_points

_FARTHEST = 2.0
"""In cells. A real robot may stand nearer to a wall than any free cell's centre does."""


def locate(mdp: TeamMDP, positions: Any, agents: np.ndarray, notes: list[str]) -> np.ndarray:
    """The states (N,) of `agents` (N,), from a position for each of them, of the team or of the first team.

    A position is a pair of input coordinates on a grid, an id elsewhere, and without a scene a state.
    """
    scene, key = mdp.scene, option("positions")
    on_grid = scene is not None and scene.grid is not None
    numbers, first_size = np.array(mdp.agent_numbers)[agents], mdp.n_agents + len(mdp.origin.get("lost", ()))
    by_count = {first_size: numbers, mdp.n_agents: agents, len(agents): np.arange(len(agents))}
    if isinstance(positions, list | tuple) and len(positions) in by_count.keys() - {len(agents)}:
        own = [positions[index] for index in by_count[len(positions)]]
        positions = own if not on_grid or all(map(is_list, own)) else positions  # the lost may have None
    given = Places().convert(positions, key, Context(None, on_grid))
    if on_grid:
        given = read_points(given).xy if holds_points(given) else as_floats(given, key)
        if given.ndim != 2 or given.shape[1] != 2 or not np.isfinite(given).all():
            raise ValueError(f"{key} must be a pair of finite numbers, x and y, for each agent")
        assert scene is not None
        if scene.frame.kind == "lonlat" and scene.frame.crs and (np.abs(given) > (360, 90)).any():
            given = in_degrees(given, system_from(scene.frame.crs))
    elif isinstance(positions, str) and len(agents) > 1:
        given = positions.split(",")
    if not is_list(given) or len(given) not in by_count:
        lost = f", or {len(agents)} without the lost" if len(agents) < first_size else ""
        raise ValueError(f"{key} must have {counted(first_size, 'place')}{lost}: one for each agent")
    given = [given[index] for index in by_count[len(given)]]
    if scene is None or (scene.place_ids is None and not on_grid and not mdp.wording.numbered):
        return as_indices([int(each) if isinstance(each, str) else each for each in given], key, mdp.n_states)
    if on_grid:
        return np.array([_cell(scene, *each, notes) for each in zip(numbers.tolist(), given, strict=True)])
    ids = scene.place_ids or tuple(str(number + 1) for number in range(mdp.n_states))
    for name in (names := [str(each).strip() for each in given]):
        if name not in ids:
            raise ValueError(f"{quoted(name)} in {key} is not a known id: {suggestion(name, ids)}")
    return np.array([ids.index(name) for name in names])


def _cell(scene: Scene, agent: int, position: np.ndarray, notes: list[str]) -> int:
    assert scene.grid is not None and scene.place_xy is not None
    try:
        return scene.state_at(position)
    except ValueError as error:
        gaps = np.hypot(*(scene.place_xy - scene.frame.to_plane(position)).T)
        if not gaps.min() <= _FARTHEST * scene.grid.cell_size:
            raise ValueError(f"agent {agent}: {error}") from None
        away = f"{gaps.min():.3g} {scene.frame.unit}"
        notes.append(f"agent {agent} is on no free cell, and starts from the nearest, {away} away")
        return int(gaps.argmin())
