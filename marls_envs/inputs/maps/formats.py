"""Reading a map of any kind."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from marls_envs.common.files import PathLike
from marls_envs.geo.geometry import GridMap
from marls_envs.inputs.maps.coarsening import coarsen, coarsen_by_default
from marls_envs.inputs.maps.image_maps import is_ros_map, read_image_map, read_ros_map, ros_image_path
from marls_envs.inputs.maps.text_maps import parse_ascii_map
from marls_envs.inputs.text import read_text, without_gz

_IMAGES = {".png", ".pgm", ".pbm", ".ppm", ".pnm", ".bmp", ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".webp"}


def read_map(path: PathLike, cell_size: float | None = None) -> GridMap:
    """Read a MovingAI map, a ROS map's YAML file, an image or an ASCII grid.

    `cell_size` is in the map's units: metres for ROS, otherwise cells or pixels. Without it, a large
    map gets larger cells as far as its corridors allow. Coordinates stay those of the file.
    """
    grid = read_pixels(path)[0]
    return coarsen_by_default(grid) if cell_size is None else coarsen(grid, cell_size)


def read_pixels(path: PathLike, avoid_unknown: bool | None = None) -> tuple[GridMap, np.ndarray | None]:
    """The map at its own resolution, and which of its free pixels were never mapped, if there are any."""
    suffix = without_gz(path).suffix.lower()
    if is_ros_map(path):
        return read_ros_map(path, avoid_unknown)
    return read_image_map(path) if suffix in _IMAGES else parse_ascii_map(read_text(path), path), None


def map_files(path: PathLike) -> list[Path]:
    """Every file that `read_map` opens for this map."""
    return [Path(path), ros_image_path(path)] if is_ros_map(path) else [Path(path)]
