"""The geometry of a GeoDataFrame or a GeoSeries, read without importing geopandas."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.errors import Label, warn
from marls_envs.inputs.gis.crs import to_degrees
from marls_envs.inputs.gis.shapes import Located, locate
from marls_envs.inputs.positions import look_like_degrees


def has_geometry(frame: Any) -> bool:
    return hasattr(getattr(frame, "geometry", None), "geom_type")


def locate_frame(frame: Any, path: Label, default_system: Any = None) -> Located:
    """Without a CRS or a default for it, the coordinates are on a plane."""
    shapes, system = frame.geometry, frame.geometry.crs or default_system
    in_degrees = system is not None and system.is_geographic
    if (shapes.geom_type == "Point").all() and not shapes.is_empty.any():
        located = Located(np.column_stack([shapes.x, shapes.y]), np.arange(len(shapes)), in_degrees)
    else:
        located = locate((getattr(shape, "__geo_interface__", None) for shape in shapes), path, in_degrees)
    if system is None and look_like_degrees(located.xy):
        warn(
            f"{path} has no CRS, so it is read as a plane, but it looks like degrees: if it is, use "
            "set_crs(4326)"
        )
    if system is None or system.equals("EPSG:4326", ignore_axis_order=True):
        return located
    return to_degrees(located, system, system.name, path)
