"""Sweeping the floor of a map in metres. Tiles of its pixels are the items, and the value is ground.

A free pixel is seen when its centre is in range of a route, with no wall between. A whole number of cells fit
across the swath. Where a robot does not fit at a cell's centre, it stands at the nearest place where it does,
so moves beside a wall are up to 1.06 cells long. The cells are shifted and shrunk until they miss at most
0.5% of what a freely moving robot could reach, or until planning would be too slow.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import shapely

from marls_envs.common.errors import warn
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import outline_of, rings_of
from marls_envs.inputs.maps.coarsening import MOST_FREE_CELLS
from marls_envs.model.wording import Wording
from marls_envs.tasks.building.grid_defaults import GridTeam, default_range
from marls_envs.tasks.building.grid_problem import GridItems, GridRecipe
from marls_envs.tasks.building.maps import OwnMap, check_cells_suit_sensor
from marls_envs.tasks.building.site import area_unit, read_area
from marls_envs.tasks.building.team import sensor_ranges
from marls_envs.worlds.fitting import FreeSpace
from marls_envs.worlds.grid import GridWorld, open_grid, values_at
from marls_envs.worlds.obstacles import Obstacles, zone_margin
from marls_envs.worlds.passages import Passages, ShutDoor
from marls_envs.worlds.tiles import main_range, swept_among, tiles_of_pixels

_WORDING = Wording(place="node", item="tile", value="floor in view", value_once="floor seen", circles=False)


@dataclass(frozen=True)
class FloorParams:
    """For the choice of cells, which are tried at a few shifts and then made smaller."""

    tolerance: float = 0.005
    """The share of the floor in the robot's reach that they may miss. Twice this gets a warning."""
    samples: int = 5000
    """The pixels that measure it. Past a range of ten cells they cost more, and there are fewer."""
    shifts: int = 3
    shrink: float = 0.8
    most_work: float = 3e8
    """They get no smaller once the states times the steps of a whole sweep would pass this."""


PARAMS = FloorParams()


class FloorSweep(GridRecipe):
    """The items are the free pixels of the user's map, within the `area` option if there is one."""

    own: OwnMap

    def ground(self, starts: np.ndarray | None, n_agents: int) -> tuple[GridMap, Obstacles]:
        setup, own, fine = self.setup, self.own, self.own.fine
        widest = setup.get("cell_size", max(own.factor(), 1) * fine.cell_size) / fine.cell_size
        self._radii = sensor_ranges(setup, n_agents, default_range(setup, fine, 2 * widest), fine.frame.unit)
        self._outline, self._floor = outline_of(fine), replace(fine, free=fine.free.copy())
        self._opaque = fine if setup["line_of_sight"] else replace(fine, free=np.ones_like(fine.free))
        points = fine.centres(np.argwhere(fine.free))
        if "area" in setup:
            self._floor.free[fine.free] = shapely.contains_xy(read_area(setup, fine).shape, *points.T)
            if not len(points := points[self._floor.free[fine.free]]):
                raise ValueError("the area holds none of the map's floor: give it in the map's coordinates")
        missed, door, self._world = self._best_fit(widest, starts, points)
        grid = self._world.grid
        own.note_grid(grid, fine.cell_size)
        check_cells_suit_sensor(setup, grid, ground=True)
        loss = f"miss about {missed:.1%} of the floor that the robot could reach"
        if door or missed > 2 * PARAMS.tolerance:
            warn(f"cells of size {grid.cell_size:g} {door or loss}: lower {option('cell_size')}")
        if missed >= 0.0005:
            setup.note(f"routes on these cells {loss}")
        return grid, own.obstacles

    def world(self, grid: GridMap, obstacles: Obstacles) -> GridWorld:
        return self._world

    def depot_candidates(self, world: GridWorld) -> np.ndarray | None:
        return values_at(self._floor.free, self._floor, world.places) if "area" in self.setup else None

    def ranges(self, world: GridWorld, n_agents: int) -> list[float]:
        return self._radii

    def items(self, team: GridTeam) -> GridItems:
        positions, areas = tiles_of_pixels(self._floor, team.world.grid, self._radii)
        steps = team.steps_for_tiles(positions) if "area" in self.setup else team.steps_for_map()
        view = partial(swept_among, team.world, self._opaque, positions)
        words = replace(_WORDING, unit=area_unit(self._floor.frame), find="see", found="seen")
        horizon = team.horizon(steps, len(positions))
        return GridItems(horizon, positions, view, areas, wording=words, area=rings_of(self._outline))

    def _best_fit(
        self, widest: float, starts: np.ndarray | None, points: np.ndarray
    ) -> tuple[float, ShutDoor | None, GridWorld]:
        """The share of the floor's `points` (N, 2) that is missed, a door that is shut, and the world."""
        fine, obstacles, reach = self.own.fine, self.own.obstacles, max(self._radii)
        floor, zones = self._outline, obstacles.zones
        floor = floor if zones is None else floor - zones.buffer(zone_margin(fine))
        space = FreeSpace(floor, obstacles.radius or fine.cell_size / 4)
        passages, fits = Passages(fine, obstacles, starts), []
        count = PARAMS.samples // min(math.ceil(reach / fine.cell_size / widest / 10), 5)
        points = np.random.default_rng(0).choice(points, count)
        points = passages.in_reach(points, reach, self._opaque)
        for grid in self._grids(widest):
            world = space.world(grid)
            seen = passages.reach(world) @ swept_among(world, self._opaque, grid.positions(points), reach)
            fits.append((np.count_nonzero(seen == 0) / max(len(points), 1), passages.loss(world), world))
            if fits[-1][0] <= PARAMS.tolerance and not fits[-1][1]:
                return fits[-1]
        enough = min(fit[0] for fit in fits) + PARAMS.tolerance / 2
        return min(fits, key=lambda fit: (fit[0] > enough, fit[1] is not None))

    def _grids(self, widest: float) -> Iterator[GridMap]:
        """A whole number of cells to the swath, so that lanes touch; then whole pixels, which suit doors."""
        fine, pixels = self.own.fine, np.count_nonzero(self.own.fine.free)
        swath = 2 * min(main_range(self._radii), 2 * min(self._radii)) / fine.cell_size
        finest = max((pixels / MOST_FREE_CELLS) ** 0.5, (pixels**2 / swath / PARAMS.most_work) ** 0.333, 1)
        whole = np.floor(min(widest, swath / 2) * PARAMS.shrink ** np.arange(20) + 1e-6)
        sizes = np.append(swath / 2 if swath / 2 < widest + 1 else widest, whole[whole >= finest])
        # Unless the swath is whole pixels too, such cells would leave stripes that no pixel's centre shows.
        cut = slice(1 if math.isclose(swath, round(swath)) else None)
        sizes[cut] = swath / np.ceil(swath / sizes[cut] - 1e-6)
        bounds = np.array([np.flatnonzero(fine.free.any(axis))[[0, -1]] for axis in (0, 1)]).T + 0.5
        advice = f"raise {option('cell_size' if 'cell_size' in self.setup else 'radius')}"
        for size in [widest] if "cell_size" in self.setup else dict.fromkeys(np.round(sizes, 9)):
            # A swath that ended at the centres of pixels would leave it to rounding whether they are swept.
            phase = swath / 2 % 1 if math.isclose(size, round(size)) else 0.137
            for anchor in phase + np.unique(size * np.arange(PARAMS.shifts) // PARAMS.shifts):
                first, last = (bounds - anchor) // size + [[-1], [2]]
                left, top = anchor - 0.5 + size * first
                affine = fine.affine @ [[size, 0, left], [0, size, top], [0, 0, 1]]
                yield open_grid(last - first + 1, affine, fine.frame, advice)
