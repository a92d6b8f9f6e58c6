"""The user's own map, and the grid that stands for it."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.spelling import flag, option
from marls_envs.inputs.maps.coarsening import coarsen, coarsen_by_default, default_factor
from marls_envs.inputs.maps.formats import read_pixels
from marls_envs.inputs.maps.text_maps import parse_ascii_map
from marls_envs.model.geometry import GridMap
from marls_envs.tasks.data_kinds import is_path
from marls_envs.tasks.setup import Setup
from marls_envs.tasks.team import ranges_given
from marls_envs.tasks.worlds.fidelity import Fidelity
from marls_envs.tasks.worlds.grid import GridWorld

# Few robots are narrower.
_NARROW_METRES = 0.2


class OwnMap:
    """fine: the map at its own resolution. unknown: its free pixels that were never mapped, if it has any."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._source = source = setup["map"]
        self.unknown: np.ndarray | None = None
        if is_path(source):
            self.fine, self.unknown = read_pixels(source, setup.get("avoid_unknown"))
        else:
            self.fine = _as_grid(source)

    def grid(self, starts: np.ndarray | None, targets: np.ndarray | None = None) -> GridMap:
        """With the cells asked for, or else cells that keep the `starts` and `targets` (N, 2) in touch."""
        setup, fine = self._setup, self.fine
        shortest = min(filter(None, ranges_given(setup)), default=None)
        fidelity = Fidelity(fine, starts, targets, max(ranges_given(setup), default=None))
        if "cell_size" in setup:
            grid = coarsen(fine, setup["cell_size"])
            if grid is not fine:
                check_cells_suit_sensor(setup, grid)
                if cause := fidelity.fault(grid):
                    warn(f"cells of size {grid.cell_size:g} {cause}: lower {option('cell_size')}")
        elif isinstance(self._source, GridMap) or (setup.pinned and not is_path(self._source)):
            grid = fine
        elif setup.pinned:
            grid = coarsen_by_default(fine)
        else:
            factor = default_factor(fine, whole_mission=not setup.timed)
            if shortest is not None:
                factor = min(factor, int(shortest / fine.cell_size + 1e-6))
            grid = coarsen_by_default(fine, factor, lambda coarse: fidelity.fault(coarse) is None)
        name = self._source if is_path(self._source) else "the map"
        setup.note(f"{name}: {describe_grid(grid)}, {np.count_nonzero(grid.free):,} of them free")
        if grid.frame.kind == "metres" and grid.cell_size < _NARROW_METRES - 1e-9:
            setup.note(
                f"agents have no width, so they pass through gaps as narrow as {grid.cell_size:g} m; "
                f"a {flag('cell_size')} of the robot's width keeps them out of those"
            )
        return grid

    def mapped_floor(self, world: GridWorld) -> np.ndarray | None:
        """(S,): the states that are known to be floor, if some are not."""
        if self.unknown is None or self._setup.pinned:
            return None
        pixels = self.fine.cells(world.grid.centres(world.cells)).clip(0, np.array(self.unknown.shape) - 1)
        mapped = ~self.unknown[tuple(pixels.T)]
        return mapped if mapped.any() else None


def check_cells_suit_sensor(setup: Setup, grid: GridMap) -> None:
    shortest = min(filter(None, ranges_given(setup)), default=np.inf)
    if "cell_size" in setup and grid.cell_size > shortest * (1 + 1e-6):
        warn(
            f"cells of size {grid.cell_size:g} are wider than the range of {shortest:g}, yet all "
            f"that lies in an agent's own cell counts as seen: lower {option('cell_size')}"
        )


def describe_grid(grid: GridMap) -> str:
    rows, columns = grid.free.shape
    if grid.frame.kind == "cells" and grid.cell_size == 1:
        return f"{columns} by {rows} cells"
    unit = "of the file's" if grid.frame.kind == "cells" else grid.frame.unit
    return f"{columns} by {rows} cells, each {grid.cell_size:g} {unit} wide ({flag('cell_size')})"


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
