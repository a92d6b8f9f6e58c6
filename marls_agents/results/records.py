"""A result as rows of named values, in the coordinates and with the ids of the input.

Routes have a row for each `agent` and `step`, up to the agent's own duration. It holds the position or the
node's `id`, the policy's `state` and `action`, and the `probability` that the agent really is there.

Placements have a row for each facility and each demand point, and for each `step` if facilities move.

- `kind`: `site`, `existing`, `closed` or `demand`.
- `agent`: the one that holds the site, or serves the point.
- `site`, `distance`, `weight`: of a point. `site` is empty if none is in range.
- `served`: of a site, the weight that it serves.
- `site_before`, `distance_before`, `served_before`: the same with the existing sites alone.
- `load`, `capacity`, `opening_cost`, `share`: where they apply. A point that is split has a row for each
  share.

Sites that do not move keep the other columns of the input, with `input_` before a name that is taken.
Positions are `x` and `y`, or `lon` and `lat`, and then also `x` and `y` if the input was in another system.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from marls_envs.model.scene import Scene

Row = dict[str, Any]


class Records(NamedTuple):
    """A table of points. A row leaves out what does not apply to it.

    axes: the two columns that hold coordinates, if any do.
    rows: each is a waypoint of its `agent`, unless its `kind` is "site", "existing", "closed" or "demand".
        Where an agent has several routes, its waypoints also have a `sortie`.
    notes: what to beware of. shapes: if any row is not a point, each row's on the plane, as hexadecimal WKB.
    """

    columns: Sequence[str]
    axes: tuple[str, ...]
    rows: Iterable[Row]
    notes: Sequence[str] = ()
    shapes: Sequence[str | None] = ()


def route_of(row: Row) -> tuple[tuple[str, int], ...]:
    """The columns and values that say which route a waypoint is on."""
    return tuple((key, row[key]) for key in ("agent", "sortie") if key in row)


def axes_of(scene: Scene | None) -> tuple[str, ...]:
    """The names of the coordinates, if there are any."""
    if scene is None or (scene.place_xy is None and scene.item_xy is None):
        return ()
    return ("lon", "lat") if scene.frame.kind == "lonlat" else ("x", "y")


def name_of(ids: tuple[str, ...] | None, index: int) -> str:
    """The input's id, or else the number from 1."""
    return ids[index] if ids else str(index + 1)


def input_positions(scene: Scene, plane: np.ndarray) -> np.ndarray:
    """Input coordinates (..., 2), without the rounding noise that a projection or a grid adds."""
    positions = scene.frame.to_input(plane)
    return positions if scene.grid is None and scene.frame.kind != "lonlat" else np.round(positions, 9) + 0.0


def located(scene: Scene | None, plane: np.ndarray | None, which: Any) -> list[Row]:
    """The coordinate columns of the points `plane[which]`."""
    if scene is None or plane is None:
        return [{} for _ in which]
    positions = input_positions(scene, plane[which])
    if own := in_system(scene):
        positions = np.hstack([positions, scene.frame.to_system(plane[which])])
    return [dict(zip((*axes_of(scene), *own), row, strict=True)) for row in positions.tolist()]


def in_system(scene: Scene | None) -> tuple[str, ...]:
    """The columns for positions in the system of the user's files, beside longitude and latitude."""
    return ("x", "y") if scene and scene.frame.crs and "lon" in axes_of(scene) else ()
