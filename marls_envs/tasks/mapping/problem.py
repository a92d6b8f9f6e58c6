"""Mapping: the true map, and the part of it that is known at the start."""

from __future__ import annotations

import numpy as np

from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap
from marls_envs.inputs.maps.image_maps import read_half_made
from marls_envs.model.hidden.problem import MappingProblem
from marls_envs.options.data_types import is_path
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.grid_defaults import GridTeam
from marls_envs.tasks.building.grid_problem import GridItems
from marls_envs.tasks.building.hidden import HiddenRecipe
from marls_envs.tasks.building.maps import OwnMap
from marls_envs.tasks.mapping import TASK
from marls_envs.worlds.grid import GridWorld, values_at


def build(setup: Setup) -> MappingProblem:
    setup.versioned = False  # that stands for the defaults of ids which are older than this one
    recipe = _Mapping(setup)
    return MappingProblem(**recipe.fields(TASK.name), known=recipe.known)


class _Mapping(HiddenRecipe):
    def __init__(self, setup: Setup) -> None:
        self.setup, self.cumulative = setup, True
        if half_made := setup.is_word("known"):
            if not is_path(setup.get("map")):
                raise ValueError(f"{option('known', 'map')} needs the file of a half-made {option('map')}")
            setup.refuse_unused("avoid_unknown", "on a map that is still being made")
        self.own = OwnMap(setup, half_made) if "map" in setup else None

    def depot_candidates(self, world: GridWorld) -> np.ndarray | None:
        return self._known_cells(world.grid)[tuple(world.cells.T)]

    def items(self, team: GridTeam) -> GridItems:
        grid, cells = team.world.grid, team.world.cells[team.starts]
        self.known = self._known_cells(grid)
        if "known" in self.setup and (lost := np.flatnonzero(~self.known[tuple(cells.T)])).size:
            x, y = grid.frame.to_input(grid.centres(cells[lost[0]]))
            raise ValueError(
                f"agent {lost[0]} starts at ({x:.7g}, {y:.7g}), on ground that is not mapped: "
                f"check {option('starts')}, which are in the map's coordinates"
            )
        if self.known[grid.free].all():
            raise ValueError("all the floor is mapped already, so there is nothing to explore")
        return self.floor_items(team, np.where(self.known, 0.0, 1.0))

    def _known_cells(self, grid: GridMap) -> np.ndarray:
        """bool (R, C). A cell is known if its centre is, or if it holds a wall of a half-made map."""
        source, fine = self.setup.get("known"), self.own.fine if self.own else grid
        if source is None:
            return np.zeros_like(grid.free)
        centres = grid.centres(np.moveaxis(np.indices(grid.free.shape), 0, -1))
        if self.setup.is_word("known"):
            assert self.own is not None and self.own.unknown is not None
            return ~values_at(self.own.unknown, fine, centres) | ~grid.free
        if is_path(source):
            partial, unmapped = read_half_made(source)
            if partial.frame.kind != fine.frame.kind:
                raise ValueError(f"{source} is in {partial.frame.kind}, but the map is in {fine.frame.kind}")
            pixels = partial.cells(centres)
            inside = ((pixels >= 0) & (pixels < unmapped.shape)).all(axis=-1)
            return inside & ~values_at(unmapped, partial, centres)
        mask = np.asarray(source)
        if mask.shape != fine.free.shape or not np.isin(mask, (0, 1)).all():
            raise ValueError(
                f"known must be a file, or a boolean array of the map's shape, {fine.free.shape}"
            )
        return values_at(mask.astype(bool), fine, centres)
