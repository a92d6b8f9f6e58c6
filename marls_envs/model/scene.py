"""What a task's states and items mean in the world: all that is needed to draw or export a plan."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.geo.geometry import Frame, GridMap, Polylines
from marls_envs.model.wording import Wording

if TYPE_CHECKING:  # `--help` loads this module, and must not load numba
    from marls_envs.geo.lines import StraightLines


@dataclass(frozen=True, eq=False)
class Scene:
    """Positions are plane coordinates, or None where the input had none (a table of distances).

    A *place* is where an agent can be: a state, or in one-shot placement an action.

    place_xy: (places, 2).  item_xy: (M, 2), in the order of the reward's items.
    cells: (S, 2), each state's (row, column) on `grid`. A free cell in a zone or too near a wall has none.
    edges: (E, 2), pairs of places joined by a road.
    radius: (K,), each agent's range.
    existing: places that hold a fixed facility. The reward includes what they already serve.
    far: for the median objective, utility is `1 - distance / far`.
    distance: (places, M) for placement, infinite where unreachable. If large, it is `StraightLines`.
    wording: what things are called; by default, what is registered for `task`, or else plain words.
    seconds_per_step: where a speed was given.
    area, zones: the polygons to cover, and those to keep out of. Each is its outline (N, 2), then its holes.
    streets: the network that trips and routes follow, to be drawn.
    distance_unit: of `distance`, `far` and `radius`, if not the frame's: `min`, or empty if it is unknown.
    step_length: on a network, how far a step goes in that unit, if edges take time by their length.
        On a grid, the longest move, if places lie off their cells' centres to follow the walls.
    """

    task: str
    frame: Frame = field(default_factory=Frame)
    grid: GridMap | None = None
    cells: np.ndarray | None = None
    place_xy: np.ndarray | None = None
    item_xy: np.ndarray | None = None
    place_ids: tuple[str, ...] | None = None
    item_ids: tuple[str, ...] | None = None
    edges: np.ndarray | None = None
    radius: np.ndarray | None = None
    action_names: tuple[str, ...] | None = None
    objective: Literal["median", "cover"] | None = None
    one_shot: bool = False
    existing: tuple[int, ...] = ()
    far: float | None = None
    distance: Annotated[Any, np.ndarray, StraightLines] = None
    wording: Wording | None = None
    seconds_per_step: float | None = None
    area: tuple[tuple[np.ndarray, ...], ...] = ()
    zones: tuple[tuple[np.ndarray, ...], ...] = ()
    streets: Polylines | None = None
    distance_unit: str | None = None
    step_length: float | None = None

    @property
    def distance_cap(self) -> float | None:
        """The distance past which a trip costs no more. Its field keeps the released name, `far`."""
        return self.far

    @property
    def distance_suffix(self) -> str:
        """What follows a distance or a range in print. Use it, and not the frame's, for `distance`."""
        return self.frame.suffix if self.distance_unit is None else f" {self.distance_unit}".rstrip()

    @property
    def has_imposed_grid(self) -> bool:
        """Whether a grid was laid over ground that a vehicle could cross in any direction."""
        grid = self.grid
        return grid is not None and bool(self.area or self.frame.kind != "cells" or grid.cell_size != 1)

    def state_at(self, position: ArrayLike) -> int:
        """The state at a position in input coordinates. Off a grid, the nearest place."""
        if self.place_xy is None:
            raise ValueError("this problem has no coordinates")
        point = np.asarray(position, dtype=float)
        if point.shape != (2,) or not np.isfinite(point).all():
            raise ValueError(f"a position is two finite numbers, not {position!r}")
        plane = self.frame.to_plane(point)
        if self.grid is None or self.cells is None:
            return int(np.argmin(((self.place_xy - plane) ** 2).sum(axis=1)))
        cell = self.grid.cells(plane)
        found = np.flatnonzero((self.cells == cell).all(axis=1))
        if self.step_length:
            gaps = np.hypot(*(self.place_xy - plane).T)
            if found.size or gaps.min() < self.step_length / 2:
                return int(gaps.argmin())
        if not found.size:
            inside = ((cell >= 0) & (cell < self.grid.free.shape)).all()
            where = "in a wall" if inside else "off the map"
            if inside and self.grid.free[tuple(cell)]:
                where = "in a cell that is too near a wall or a no-fly zone"
            raise ValueError(f"({point[0]:g}, {point[1]:g}) is {where}")
        return int(found[0])

    def position_of(self, place: ArrayLike) -> np.ndarray:
        """Input coordinates (..., 2) of places."""
        if self.place_xy is None:
            raise ValueError("this problem has no coordinates")
        return self.frame.to_input(self.place_xy[np.asarray(place)])
