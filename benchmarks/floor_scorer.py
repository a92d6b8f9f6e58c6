"""Scores exported routes on a ROS map's own pixels. It shares no code with marls.

    python -m benchmarks.floor_scorer MAP.yaml ROUTES.csv RANGE ROBOT_RADIUS

A free pixel is *swept* if its centre is within range of some point of a route, with no wall between the two.
It is *reachable* if that holds for some place that a round robot can drive to from the starts.
Inside, lengths are in pixels, and pixel (i, j) is the square from (i, j) to (i + 1, j + 1).
"""

from __future__ import annotations

import csv
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import shapely
import yaml
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree


class FloorScore(NamedTuple):
    """Areas in m². clearance: the least distance from a route to a wall, in m. length: of all the routes."""

    swept: float
    reachable: float
    clearance: float
    length: float


def score(map_file: Path, routes_file: Path, reach: float, robot_radius: float) -> FloorScore:
    keys = yaml.safe_load(Path(map_file).read_text())
    size, (x, y, yaw) = keys["resolution"], keys["origin"]
    shade = np.asarray(Image.open(Path(map_file).parent / keys["image"]).convert("RGB")).mean(axis=2) / 255
    free = np.pad(((shade if keys["negate"] else 1 - shade) < keys["free_thresh"])[::-1].T, 1)
    back = np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])
    routes = [(route - (x, y)) @ back / size + 1 for route in _routes(routes_file)]
    legs = np.unique(
        np.vstack([np.stack([each, np.vstack([each[1:], each[-1:]])], 1) for each in routes]), axis=0
    )
    lines = np.where(np.ptp(legs, axis=1).any(axis=1), shapely.linestrings(legs), shapely.points(legs[:, 0]))

    pixels, radius = np.argwhere(free) + 0.5, reach / size
    along = [shapely.get_coordinates(shapely.segmentize(lines, step)) for step in (0.25, 3)]
    swept = _in_sight(free, pixels, radius, *along)
    room = _room(free, robot_radius / size, np.array([route[0] for route in routes]))
    rim = np.argwhere(room & ~ndimage.binary_erosion(room)) / 2
    reachable = swept | room[1::2, 1::2][free]
    reachable[~reachable] = _in_sight(free, pixels[~reachable], radius, rim, rim[::3])

    i, j = np.nonzero(~free & ndimage.binary_dilation(free))
    walls = shapely.STRtree(shapely.box(i, j, i + 1, j + 1))
    clearance = walls.query_nearest(lines, return_distance=True, all_matches=False)[1].min()
    length = sum(np.hypot(*np.diff(route, axis=0).T).sum() for route in routes)
    return FloorScore(swept.sum() * size**2, reachable.sum() * size**2, clearance * size, length * size)


def _routes(path: Path) -> list[np.ndarray]:
    routes: dict[str, list[tuple[float, float]]] = {}
    with open(path, encoding="utf-8-sig") as stream:
        for row in csv.DictReader(stream):
            routes.setdefault(row["agent"], []).append((float(row["x"]), float(row["y"])))
    return [np.array(route) for route in routes.values()]


def _room(free: np.ndarray, radius: float, starts: np.ndarray) -> np.ndarray:
    """Where the robot's centre can get to, at every half pixel. There the distance to a square is exact."""
    walls = np.zeros(2 * np.array(free.shape) + 1, bool)
    walls[1::2, 1::2] = ~free
    walls = ndimage.binary_dilation(walls, np.ones((3, 3), bool))
    labels = ndimage.label(ndimage.distance_transform_edt(~walls) >= max(2 * radius - 1e-6, 1))[0]
    own = [labels[i : i + 2, j : j + 2].max() for i, j in (2 * starts).astype(int)]
    return np.isin(labels, own) & (labels > 0)


def _in_sight(
    free: np.ndarray, pixels: np.ndarray, radius: float, dense: np.ndarray, sparse: np.ndarray
) -> np.ndarray:
    """Try the nearest of the `dense` points, and where a wall hides that one, all of the `sparse`."""
    distance, nearest = KDTree(dense).query(pixels, distance_upper_bound=radius)
    near = np.isfinite(distance)
    near[near] = _seen(free, pixels[near], radius, dense[nearest[near]], sparse)
    return near


@numba.njit(cache=True)
def _seen(free, pixels, radius, nearest, others):  # type: ignore[no-untyped-def]
    seen = np.zeros(len(pixels), np.bool_)
    for n in range(len(pixels)):
        x, y = pixels[n, 0], pixels[n, 1]
        for other in range(-1, len(others)):
            dx = (nearest[n, 0] if other < 0 else others[other, 0]) - x
            dy = (nearest[n, 1] if other < 0 else others[other, 1]) - y
            if dx * dx + dy * dy <= radius * radius:
                step, steps = 0, int(4 * (dx * dx + dy * dy) ** 0.5) + 1
                while step < steps and free[int(x + dx * step / steps), int(y + dy * step / steps)]:
                    step += 1
                if step == steps:
                    seen[n] = True
                    break
    return seen


if __name__ == "__main__":
    found = score(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4]))
    print(f"{found.swept:.2f} of {found.reachable:.2f} m² swept ({found.swept / found.reachable:.2%})")
    print(f"{found.length:.1f} m of routes, at least {found.clearance:.4f} m from every wall")
