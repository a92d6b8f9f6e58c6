"""Where a problem's places and items go in a picture: x runs right and y down, in the layout's own units.

On a grid a unit is a cell, and the map lies as in its image, however its frame is rotated. An area on
open ground lies with north up, however its grid is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from marls_envs.geo.geometry import GridMap, Polylines
from marls_envs.model.scene import Scene
from marls_envs.render import schematic
from marls_envs.render.floor import Floor, floor_of_tiles

Box = tuple[float, float, float, float]
Polygons = tuple[tuple[np.ndarray, ...], ...]
"""Each is its outline (N, 2), and then its holes."""

_WORST_FAITHFUL_ERROR = 0.15


@dataclass(frozen=True, eq=False)
class Layout:
    """The fixed parts of a picture.

    places: (places, 2), NaN where one is not drawn.  items: (M, 2), or None if they have no position.
    box: left, top, right and bottom.  free: a grid's (rows, columns).  edges: (E, 2).
    radii: (K,), where an agent's range is a circle.
    unit: the length of one unit in the user's units, unless the picture is only a diagram.
    on_grid: the places are cells, one unit apart.  floor: how the items are drawn, if they are ground.
    streets: drawn in place of edges.  walled: `area` is a map's floor, so all outside it is wall.
    """

    kind: Literal["map", "network", "distances", "hubs"]
    places: np.ndarray
    items: np.ndarray | None
    box: Box
    free: np.ndarray | None = None
    edges: np.ndarray | None = None
    radii: np.ndarray | None = None
    unit: float | None = None
    on_grid: bool = False
    floor: Floor | None = None
    area: Polygons = ()
    zones: Polygons = ()
    streets: Polylines | None = None
    walled: bool = False


def scene_layout(
    scene: Scene, n_items: int | None, circles: bool, chosen: np.ndarray | None, visited: np.ndarray | None
) -> Layout | None:
    """A map, or a diagram of the distances. None if the scene has neither coordinates nor distances.

    n_items: how many items have weights. circles: an agent's range may be drawn as a circle.
    chosen: (K,), the sites of a one-shot placement, which help where no plane holds the distances.
    visited: all the places that will be drawn, if they are known. A picture of an area keeps to them.
    """
    if scene.grid is not None and scene.cells is not None:
        return _grid(scene, n_items, circles, visited)
    if scene.place_xy is not None and (scene.item_xy is not None or scene.distance is None):
        return _plane(scene, n_items, circles)
    return None if scene.distance is None else _table(scene, scene.distance, n_items, chosen)


def _grid(scene: Scene, n_items: int | None, circles: bool, visited: np.ndarray | None) -> Layout:
    assert scene.grid is not None and scene.cells is not None
    grid = scene.grid
    open_area = bool(scene.area) and grid.free.all()

    def pictured(plane: np.ndarray) -> np.ndarray:
        if open_area:
            return plane * _flip(scene) / grid.cell_size
        return grid.positions(plane)[:, ::-1] + 0.5

    places = pictured(grid.centres(scene.cells)) if open_area else scene.cells[:, ::-1] + 0.5
    if scene.step_length and scene.place_xy is not None:
        places = pictured(scene.place_xy)
    items = pictured(scene.item_xy) if scene.item_xy is not None and len(scene.item_xy) == n_items else None
    area, zones = (tuple(tuple(map(pictured, rings)) for rings in each) for each in (scene.area, scene.zones))
    radii = scene.radius / grid.cell_size if circles and scene.radius is not None else None
    if open_area:
        shown = places if visited is None else places[np.unique(visited)]
        box = _box(shown, *(rings[0] for rings in area), margin=0.04)
    else:
        box = _box_on_grid(grid, places, items)
    floor = None
    if items is not None and area:
        floor = floor_of_tiles(items, box)
    elif items is not None and _are_cells(items, places, grid):
        floor = Floor(items, np.arange(len(items)), side=1.0, tiles=False)
    free = None if open_area else grid.free
    size, walled = grid.cell_size, bool(scene.step_length)
    return Layout("map", places, items, box, free, None, radii, size, True, floor, area, zones, None, walled)


def _box_on_grid(grid: GridMap, places: np.ndarray, items: np.ndarray | None) -> Box:
    """Robots' maps are mostly unknown space, so keep to the free cells and the walls around them."""
    if len(places) < np.count_nonzero(grid.free):  # robots keep clear of the walls
        places = np.argwhere(grid.free)[:, ::-1] + 0.5
    rim = 1.5 + np.ptp(places, axis=0).max() // 60
    low = np.maximum(places.min(axis=0) - rim, 0)
    high = np.minimum(places.max(axis=0) + rim, grid.free.shape[::-1])
    if items is not None:
        margin = (high - low).max() / 4
        near = items[((items > low - margin) & (items < high + margin)).all(axis=1)]
        low = np.minimum(low, near.min(axis=0, initial=np.inf) - 0.5)
        high = np.maximum(high, near.max(axis=0, initial=-np.inf) + 0.5)
    left, top = np.floor(low + 1e-6).tolist()
    right, bottom = np.ceil(high - 1e-6).tolist()
    return left, top, right, bottom


def _are_cells(items: np.ndarray, places: np.ndarray, grid: GridMap) -> bool:
    """The floor holds more cells than there are places, if robots keep clear of walls or zones."""
    floor = np.argwhere(grid.free)[:, ::-1] + 0.5
    return any(items.shape == cells.shape and np.allclose(items, cells) for cells in (places, floor))


def _flip(scene: Scene) -> np.ndarray:
    return np.array([1, 1 if scene.frame.kind == "cells" else -1])


def _plane(scene: Scene, n_items: int | None, circles: bool) -> Layout:
    assert scene.place_xy is not None
    flip = _flip(scene)
    places = scene.place_xy * flip
    items = places if scene.item_xy is None else scene.item_xy * flip
    drawn = items if len(items) == n_items else None
    if scene.streets is not None:
        streets = Polylines(scene.streets.points * flip, scene.streets.first)
        box = _box(places, items, streets.points, margin=0.03)
        return Layout("map", places, drawn, box, unit=1.0, streets=streets)
    straight = circles and scene.edges is None
    if circles and scene.distance is not None:
        straight = np.allclose(np.linalg.norm(items - places[0], axis=1), scene.distance[0], rtol=0.02)
    radii = scene.radius if straight else None
    return Layout("map", places, drawn, _box(places, items), edges=scene.edges, radii=radii, unit=1.0)


def _table(scene: Scene, distance: np.ndarray, n_items: int | None, chosen: np.ndarray | None) -> Layout:
    places, items, error = schematic.from_distances(distance)
    as_hubs = chosen is not None and scene.one_shot and error > _WORST_FAITHFUL_ERROR
    if chosen is not None and as_hubs:
        reach = np.inf if scene.radius is None else float(scene.radius.max())
        places, items = schematic.around_hubs(distance, np.append(chosen, scene.existing).astype(int), reach)
    drawn = items if len(items) == n_items else None
    return Layout("hubs" if as_hubs else "distances", places, drawn, _box(places, items))


def network_layout(count: int, edges: np.ndarray | None, n_items: int | None) -> Layout:
    """A diagram of `count` places joined by `edges` (E, 2), with an item on each of the first `n_items`."""
    places = schematic.lattice(count) if edges is None else schematic.from_edges(count, edges)
    return Layout("network", places, None if n_items is None else places[:n_items], _box(places), edges=edges)


def _box(*groups: np.ndarray, margin: float = 0.06) -> Box:
    points = np.vstack(groups)
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    margin = margin * float((high - low).max()) or 1.0
    (left, top), (right, bottom) = (low - margin).tolist(), (high + margin).tolist()
    return left, top, right, bottom
