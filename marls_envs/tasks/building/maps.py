"""The user's own map, and the grid that stands for it.

A cell is free only if every pixel that it touches is free, so larger cells never open a wall, though they can
close a passage. Grids and images keep their own cells, up to 65,536 free ones. A ROS map gets cells of up to
0.3 m, and targets without a map get 25 to 50 cells along their longer side.

The default cells then shrink until three things hold. A `--cell-size` that breaks one gets a warning.

- A cell is no wider than the shortest range that was given.
- Every target that is within reach on the original map is still within reach.
- Of the floor that each start leads to, 97% is within one cell of where the agents can go.

On a ROS map the default range is at least 1 m. The default horizon is enough to cross the map, or to sweep it
if items pay once, up to 1,000 steps.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.spelling import flag, option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import extent_of
from marls_envs.inputs.maps.coarsening import coarsen, coarsen_by_default, default_factor
from marls_envs.inputs.maps.formats import read_pixels
from marls_envs.inputs.maps.image_maps import read_half_made
from marls_envs.inputs.maps.text_maps import parse_ascii_map
from marls_envs.options.data_types import is_path
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.rules import LEAST_MOVES, MOST_MOVES, longest_journey
from marls_envs.tasks.building.site import read_zones
from marls_envs.tasks.building.systems import placed_map
from marls_envs.tasks.building.team import ranges_given, shortest_range
from marls_envs.worlds.fidelity import Fidelity
from marls_envs.worlds.grid import GridWorld, values_at
from marls_envs.worlds.obstacles import Obstacles
from marls_envs.worlds.passages import Passages

MOST_DEFAULT_CELLS = 500_000
"""Past this, a default grid would not plan in reasonable time."""

# Few robots are narrower.
_NARROW_METRES = 0.2


class OwnMap:
    """The user's map, as the `map` option gives it.

    fine: the map at its own resolution. unknown: its free pixels that were never mapped, if it has any.
    obstacles: its walls, with the zones and the robot's radius.
    """

    def __init__(self, setup: Setup, half_made: bool = False) -> None:
        self._setup = setup
        self._source = source = setup["map"]
        self.unknown: np.ndarray | None = None
        if half_made:
            self.fine, self.unknown = read_half_made(source)
        elif is_path(source):
            self.fine, self.unknown = read_pixels(source, setup.get("avoid_unknown"))
        else:
            self.fine = _as_grid(source)
        self.fine = placed_map(setup, self.fine)
        zones = read_zones(setup, self.fine.frame, extent_of(self.fine), "the map")
        self.obstacles = Obstacles(self.fine, zones, setup.get("robot_radius", 0.0))

    def grid(self, starts: np.ndarray | None, targets: np.ndarray | None = None) -> GridMap:
        """The grid to plan on. Its default cells keep the `starts` and `targets` (N, 2) connected."""
        setup, fine = self._setup, self.fine
        fidelity = Fidelity(fine, starts, targets, max(ranges_given(setup), default=None))
        if "cell_size" in setup:
            grid = coarsen(fine, setup["cell_size"])
            cause: object = None
            if grid is not fine:
                check_cells_suit_sensor(setup, grid)
                cause = fidelity.fault(grid)
            if self.obstacles and not cause:
                cause = Passages(fine, self.obstacles, starts).loss(self.obstacles.world(grid))
            if cause:
                advice = "leave out" if grid is fine else "lower"
                warn(f"cells of size {grid.cell_size:g} {cause}: {advice} {option('cell_size')}")
        elif self.obstacles:
            grid = self._grid_for_robot(starts, fidelity)
        elif isinstance(self._source, GridMap) or (setup.versioned and not is_path(self._source)):
            grid = fine
        elif setup.versioned:
            grid = coarsen_by_default(fine)
        else:
            grid = coarsen_by_default(fine, self.factor(), lambda coarse: fidelity.fault(coarse) is None)
        self.note_grid(grid, grid.cell_size)
        return grid

    def note_grid(self, grid: GridMap, gap: float) -> None:
        """Describe the grid, on which an agent without width passes through a `gap`."""
        setup, name = self._setup, self._source if is_path(self._source) else "the map"
        setup.note(f"{name}: {describe_grid(grid)}, {np.count_nonzero(grid.free):,} of them free")
        is_narrow = grid.frame.kind == "metres" and gap < _NARROW_METRES - 1e-9
        if is_narrow and "robot_radius" not in setup:
            setup.note(
                f"agents have no width, so they pass through gaps as narrow as {gap:g} m; "
                f"{flag('robot_radius')} keeps them clear of walls"
            )

    def factor(self) -> int:
        """The most pixels that a default cell may be wide. A horizon in steps asks for finer ones."""
        if isinstance(self._source, GridMap):
            return 1
        factor = default_factor(self.fine, whole_mission="horizon" not in self._setup)
        shortest = shortest_range(self._setup)
        if journey := longest_journey(self._setup):
            shortest = min(shortest, journey / LEAST_MOVES)
            factor = max(factor, int(journey / MOST_MOVES / self.fine.cell_size))
        return int(min(factor, shortest / self.fine.cell_size + 1e-6))

    def _grid_for_robot(self, starts: np.ndarray | None, fidelity: Fidelity) -> GridMap:
        passages = Passages(self.fine, self.obstacles, starts)
        grid, loss = passages.best_grid(self.factor(), lambda grid: not fidelity.loses_targets(grid))
        if loss is not None:
            warn(
                f"cells of size {grid.cell_size:g} {loss}. Smaller ones would be slow to plan on, but "
                f"{option('cell_size')} can ask for them"
            )
        return grid

    def mapped_floor(self, world: GridWorld) -> np.ndarray | None:
        """(S,): the states that are known to be floor, if some are not."""
        if self.unknown is None or self._setup.versioned:
            return None
        mapped = ~values_at(self.unknown, self.fine, world.places)
        return mapped if mapped.any() else None


def check_cells_suit_sensor(setup: Setup, grid: GridMap, ground: bool = False) -> None:
    """Warn if the cells that were asked for are wider than a range. ground: the items are tiles."""
    shortest = shortest_range(setup)
    if "cell_size" in setup and grid.cell_size > shortest * (1 + 1e-6):
        harm = "yet all that lies in an agent's own cell counts as seen"
        if ground or "area" in setup:
            harm = "so the share that is reported may be some points more than the routes sweep"
        warn(
            f"cells of size {grid.cell_size:g} are wider than the range of {shortest:g}, {harm}: "
            f"lower {option('cell_size')}"
        )


def note_sight_over_walls(setup: Setup) -> None:
    if "line_of_sight" not in setup and not setup["line_of_sight"]:
        setup.note(f"sensors see over walls; with {flag('line_of_sight')}, walls block them")


def describe_grid(grid: GridMap) -> str:
    rows, columns = grid.free.shape
    size = "1 cell" if grid.free.size == 1 else f"{columns} by {rows} cells"
    if grid.frame.kind == "cells" and grid.cell_size == 1:
        return size
    unit = "of the file's" if grid.frame.kind == "cells" else grid.frame.unit
    each = "each " if grid.free.size > 1 else ""
    return f"{size}, {each}{grid.cell_size:g} {unit} wide ({flag('cell_size')})"


def _as_grid(source: Any) -> GridMap:
    if isinstance(source, str):
        source = parse_ascii_map(source)
    elif not isinstance(source, GridMap):
        free = np.asarray(source)
        if free.ndim != 2 or free.dtype != bool:
            raise ValueError(
                "a map is a file, lines of text, a GridMap, or a 2-D boolean array (True is free)"
            )
        source = GridMap(free.copy())
    if not source.free.any():
        raise ValueError("the map has no free cell")
    return source
