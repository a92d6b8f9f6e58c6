"""Robots that see as much of a map as they can."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.limits import check_problem_size
from marls_envs.model.geometry import GridMap
from marls_envs.model.mdp import TeamMDP
from marls_envs.rewards.coverage.reward import Coverage
from marls_envs.tasks.options import PerAgent, as_points, choose, per_agent, team_size
from marls_envs.tasks.worlds.generators import rooms
from marls_envs.tasks.worlds.grid import GridWorld, as_grid, square_side
from marls_envs.tasks.worlds.sight import in_footprint, in_range


class _Preset(NamedTuple):
    size: int
    n_agents: int
    horizon: int
    radius: float


PRESETS = {"small": _Preset(10, 4, 20, 1), "medium": _Preset(32, 8, 40, 2), "large": _Preset(64, 16, 64, 3)}


def map_exploration(
    preset: str = "small",
    *,
    n_agents: int | None = None,
    horizon: int | None = None,
    map: Any = None,
    size: int | None = None,
    starts: ArrayLike | None = None,
    radius: PerAgent | None = None,
    footprint: ArrayLike | None = None,
    detection: PerAgent = 1.0,
    slip: PerAgent = 0.1,
    wind: str | None = None,
    cumulative: bool = True,
    seed: int = 0,
) -> TeamMDP:
    """`MapExploration-v0`: robots see as many free cells as they can, and walls block sight.

    | | |
    |---|---|
    | observation | `MultiDiscrete([S, H + 1])`: own free cell, step |
    | action | `Discrete(5)`: stay, up, down, left, right |
    | reward | the share of the free cells that is seen for the first time, so a return is at most 1 |

    | argument | meaning |
    |---|---|
    | `preset` | side, K, H, radius: `small` 10, 4, 20, 1; `medium` 32, 8, 40, 2; `large` 64, 16, 64, 3 |
    | `n_agents`, `horizon` | K and H |
    | `map` | a file, lines of text, a `GridMap`, or a boolean array that is true where free |
    | `size` | the side of a generated map of rooms |
    | `starts` | (x, y) in the map's coordinates, one for all or one each; by default a depot in the middle |
    | `radius` | sight range in the map's units; 2 cells by default on your own map |
    | `footprint` | in place of sight, the (columns right, rows down) offsets of the cells covered |
    | `detection` | the chance of seeing a cell in range |
    | `slip`, `wind` | the chance that a move is replaced by the wind's (`up`, ...), or by a random one |
    | `cumulative` | if false, pay at every step for all that is in view |
    | `seed` | draws the generated map |

    `radius`, `detection` and `slip` take one number, or one for each agent.
    """
    defaults = choose(PRESETS, preset, "preset")
    n_agents = team_size(
        n_agents, 0 if starts is None else len(as_points(starts, "starts")), defaults.n_agents
    )
    horizon = defaults.horizon if horizon is None else horizon
    if map is None:
        grid = GridMap(
            rooms(square_side(defaults.size if size is None else size), np.random.default_rng(seed))
        )
    else:
        grid = as_grid(map)
    check_problem_size(n_agents, horizon, int(grid.free.sum()), int(grid.free.sum()))
    world = GridWorld(grid)

    if footprint is None:
        radius = (defaults.radius if map is None else 2 * grid.cell_size) if radius is None else radius
        radii = per_agent(radius, "radius", n_agents)
        views = {each: in_range(world, world.cells, each / grid.cell_size, True) for each in set(radii)}
    else:
        offsets = as_points(footprint, "footprint")[:, ::-1]
        if radius is not None or (offsets != np.round(offsets)).any():
            raise ValueError("a footprint is whole numbers of cells, and replaces the radius")
        radii = [float(np.hypot(*offsets.T).max()) * grid.cell_size] * n_agents
        views = {radii[0]: in_footprint(world, offsets.astype(np.int64))}
    sensors = list(zip(radii, per_agent(detection, "detection", n_agents, 1), strict=True))
    tables = {sensor: sensor[1] * views[sensor[0]] for sensor in set(sensors)}
    reward = Coverage(
        tables[sensors[0]] if len(tables) == 1 else [tables[key] for key in sensors], None, cumulative
    )
    states = np.full(n_agents, world.depot()) if starts is None else world.start_states(starts, n_agents)
    scene = world.scene("exploration", item_xy=grid.centres(world.cells), radius=np.array(radii))
    return TeamMDP(
        world.transitions(per_agent(slip, "slip", n_agents, 1), wind), states, horizon, reward, scene
    )
