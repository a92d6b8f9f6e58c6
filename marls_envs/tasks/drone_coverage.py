"""Drones that keep targets in view."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.errors import InputWarning
from marls_envs.common.limits import MAX_ITEMS, check_problem_size, checked_count
from marls_envs.common.validation import as_floats, check_range, checked_number
from marls_envs.model.geometry import Frame, GridMap
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.reach import reach
from marls_envs.rewards.coverage.reward import Coverage
from marls_envs.tasks.options import PerAgent, as_points, choose, per_agent, team_size
from marls_envs.tasks.worlds.generators import clustered_tracks, no_fly_blocks
from marls_envs.tasks.worlds.grid import GridWorld, as_grid, grid_over, square_side
from marls_envs.tasks.worlds.sight import in_range


class _Preset(NamedTuple):
    size: int
    n_agents: int
    horizon: int
    n_targets: int


PRESETS = {
    "small": _Preset(10, 4, 20, 60),
    "medium": _Preset(32, 8, 40, 500),
    "large": _Preset(64, 16, 64, 2000),
}


def drone_coverage(
    preset: str = "small",
    *,
    n_agents: int | None = None,
    horizon: int | None = None,
    map: Any = None,
    size: int | None = None,
    no_fly: float = 0.05,
    starts: ArrayLike | None = None,
    targets: ArrayLike | str | None = None,
    weights: ArrayLike | None = None,
    target_ids: Sequence[str] | None = None,
    n_targets: int | None = None,
    moving: bool = True,
    radius: PerAgent | None = None,
    detection: PerAgent = 0.9,
    slip: PerAgent = 0.1,
    wind: str | None = None,
    frame: Frame | None = None,
    cell_size: float | None = None,
    seed: int = 0,
) -> TeamMDP:
    """`DroneCoverage-v0`: drones keep weighted, moving targets in view, in wind, around no-fly cells.

    | | |
    |---|---|
    | observation | `MultiDiscrete([S, H + 1])`: own free cell, step |
    | action | `Discrete(5)`: stay, up, down, left, right |
    | reward | the expected share of the target weight that is detected; drones see over no-fly cells |

    | argument | meaning |
    |---|---|
    | `preset` | side, K, H, M: `small` 10, 4, 20, 60; `medium` 32, 8, 40, 500; `large` 64, 16, 64, 2000 |
    | `n_agents`, `horizon` | K and H |
    | `map` | a file, lines of text, a `GridMap`, or a boolean array that is true where free |
    | `size`, `no_fly` | the side of a generated map, and the share of it that is closed |
    | `starts` | (x, y) in the map's coordinates, one for all or one each; by default a depot in the middle |
    | `targets` | (M, 2) positions; (H, N, 2) tracks; or `"everywhere"`, every free cell |
    | `weights`, `target_ids` | (M,) or (H, M), and names for messages and reports |
    | `n_targets`, `moving` | how many targets to generate, and whether they drift |
    | `radius` | sensor range in the map's units; by default a twelfth of the map, from 1 to 8 cells |
    | `detection` | the chance of detecting a target in range |
    | `slip`, `wind` | the chance that a move is replaced by the wind's (`up`, ...), or by a random one |
    | `frame`, `cell_size` | for targets without a map: their kind of coordinates, and the grid's cells |
    | `seed` | draws the generated map and targets |

    `radius`, `detection` and `slip` take one number, or one for each agent.
    """
    defaults = choose(PRESETS, preset, "preset")
    n_agents = team_size(
        n_agents, 0 if starts is None else len(as_points(starts, "starts")), defaults.n_agents
    )
    horizon = defaults.horizon if horizon is None else horizon
    check_problem_size(n_agents, horizon, 1)
    rng = np.random.default_rng(seed)
    points = None if targets is None or isinstance(targets, str) else _as_tracks(targets, horizon)
    if map is not None:
        grid = as_grid(map)
    elif points is not None and size is None:
        frame = frame or Frame()
        corners = (
            points.reshape(-1, 2) if starts is None else np.vstack([*points, as_points(starts, "starts")])
        )
        grid = grid_over(
            frame.to_plane(corners), frame, 1.0 if frame.kind == "cells" and not cell_size else cell_size
        )
    else:
        share = checked_number(no_fly, "no_fly", 0, 0.5)
        grid = GridMap(no_fly_blocks(square_side(defaults.size if size is None else size), share, rng))
    n_targets = checked_count(defaults.n_targets if n_targets is None else n_targets, "n_targets", MAX_ITEMS)
    check_problem_size(
        n_agents, horizon, int(grid.free.sum()), n_targets if points is None else points.shape[1]
    )
    world = GridWorld(grid)

    if isinstance(targets, str):
        if targets != "everywhere":
            raise ValueError(
                f"targets must be positions or 'everywhere', not {targets!r}; read files with read_points"
            )
        positions = world.cells.astype(float)
    elif points is None:
        tracks = clustered_tracks(n_targets, grid.free.shape, horizon if moving else 1, rng)
        positions, weights = _weights_by_cell(tracks, weights)
    elif len(points) > 1:
        positions, weights = _weights_by_cell(grid.positions(grid.frame.to_plane(points)), weights)
    else:
        positions = grid.positions(grid.frame.to_plane(points[0]))
    if target_ids is not None and len(target_ids) != len(positions):
        raise ValueError(f"there are {len(target_ids)} target_ids for {len(positions)} items")

    if radius is None:
        radius = float(np.clip(np.ptp(world.cells, axis=0).max() / 12 + 1 / 12, 1, 8)) * grid.cell_size
    radii = per_agent(radius, "radius", n_agents)
    sensors = list(zip(radii, per_agent(detection, "detection", n_agents, 1), strict=True))
    tables = {
        sensor: sensor[1] * in_range(world, positions, sensor[0] / grid.cell_size, False)
        for sensor in set(sensors)
    }
    reward = Coverage(
        tables[sensors[0]] if len(tables) == 1 else [tables[sensor] for sensor in sensors], weights
    )
    states = np.full(n_agents, world.depot()) if starts is None else world.start_states(starts, n_agents)
    ids = None if target_ids is None else tuple(str(name) for name in target_ids)
    scene = world.scene("coverage", item_xy=grid.centres(positions), item_ids=ids, radius=np.array(radii))
    mdp = TeamMDP(
        world.transitions(per_agent(slip, "slip", n_agents, 1), wind), states, horizon, reward, scene
    )
    if points is not None:
        check_targets_in_reach(mdp, reward)
    return mdp


def check_targets_in_reach(mdp: TeamMDP, reward: Coverage) -> None:
    """Name the targets that nobody can sense within the horizon, and refuse if that is all of them."""
    wanted = np.atleast_2d(reward.weights).any(axis=0)
    if not wanted.any():
        raise ValueError("every target has weight 0, so there is nothing to plan for")
    sensed = np.zeros(reward.n_items, bool)
    for agents in mdp.alike_agents():
        reached = np.zeros(mdp.n_states)
        reached[reach(mdp.dynamics, agents[0], mdp.starts[agents].tolist()).order] = 1
        sensed |= np.repeat(reached, reward.n_choices) @ reward.table(agents[0]) > 0
    missed = np.flatnonzero(wanted & ~sensed)
    if not missed.size:
        return
    names = ", ".join(_name(mdp, item) for item in missed[:5]) + (", ..." if len(missed) > 5 else "")
    if len(missed) == wanted.sum():
        raise ValueError(
            f"no agent can get within range of any target in {mdp.horizon} steps ({names}): check that "
            "the targets use the map's coordinates, or raise --horizon or --radius"
        )
    message = (
        f"{len(missed):,} of {reward.n_items:,} targets are out of every agent's reach in {mdp.horizon} steps"
    )
    warnings.warn(f"{message}: {names}", InputWarning, stacklevel=3)


def _name(mdp: TeamMDP, item: int) -> str:
    scene = mdp.scene
    name = repr(scene.item_ids[item]) if scene and scene.item_ids else f"number {item + 1}"
    if scene is None or scene.item_xy is None:
        return name
    return "{} at ({:.7g}, {:.7g})".format(name, *np.round(scene.frame.to_input(scene.item_xy[item]), 9))


def _as_tracks(targets: ArrayLike, horizon: int) -> np.ndarray:
    """(1, M, 2) or (H, N, 2)."""
    points = as_floats(targets, "targets")
    if points.ndim != 3:
        return as_points(points, "targets")[None]
    if points.shape[::2] != (horizon, 2) or not points.size:
        raise ValueError(
            f"tracks of targets have shape {points.shape}; they must be (H, N, 2) with H = {horizon}"
        )
    check_range(points, "targets")
    return points


def _weights_by_cell(tracks: np.ndarray, weights: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """Moving targets become the cells that they visit (M, 2), with weights by step."""
    steps, count = tracks.shape[:2]
    each = np.ones(count) if weights is None else as_floats(weights, "weights")
    if each.shape not in ((count,), (steps, count)):
        raise ValueError(
            f"weights has shape {each.shape}, but there are {count} targets and {steps} positions each"
        )
    check_range(each, "weights", low=0)
    snapped = np.floor(tracks.reshape(-1, 2) + 0.5)
    cells, item = np.unique(snapped[:, 0] + 1j * snapped[:, 1], return_inverse=True)
    totals = np.zeros((steps, len(cells)))
    np.add.at(totals, (np.arange(steps)[:, None], item.reshape(steps, count)), each)
    return np.column_stack([cells.real, cells.imag]), totals if steps > 1 else totals[0]
