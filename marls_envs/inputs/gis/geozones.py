"""The geozones of EUROCAE's ED-269 and ED-318, as plain GeoJSON geometries and properties."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from marls_envs.common.errors import InputError

_SIDES = 128


def plain_feature(item: dict[str, Any]) -> tuple[Any, Any]:
    """A feature's geometry and properties. A geozone's gain its `lowerLimit`, and any `circleUnit`."""
    geometry, properties = item.get("geometry"), item.get("properties")
    if isinstance(geometry, list):  # ED-269 lists volumes, and has its properties beside them
        geometry, properties = {"type": "GeometryCollection", "geometries": geometry}, properties or item
    if not isinstance(geometry, dict):
        return geometry, properties
    members, added = geometry.get("geometries"), dict[str, Any]()
    for volume in (geometry, *members) if isinstance(members, list) else (geometry,):
        match volume:
            case {"layer": {"lower": int(lower) | float(lower)}} | {"lowerLimit": int(lower) | float(lower)}:
                added["lowerLimit"] = min(lower, added.get("lowerLimit", lower))
        match volume:
            case {"horizontalProjection": {"radius": _}, "uomDimensions": unit}:
                added["circleUnit"] = unit
    return geometry, (properties if isinstance(properties, dict) else {}) | added if added else properties


def horizontal_shape(geometry: dict[str, Any]) -> dict[str, Any]:
    """The ground under a volume, with a polygon around a circle. Any other geometry stays as it is."""
    match geometry:
        case {"horizontalProjection": {"center": [lon, lat, *_]} as circle}:
            return circle_geometry(lon, lat, circle.get("radius"))
        case {"type": "Point", "coordinates": [lon, lat, *_], "extent": dict(circle)}:
            return circle_geometry(lon, lat, circle.get("radius"))
        case {"horizontalProjection": dict(shape)}:
            return shape
    return geometry


def circle_geometry(lon: Any, lat: Any, radius: Any, within: bool = False) -> dict[str, Any]:
    """The GeoJSON polygon around a circle on WGS 84 with a radius in metres, or `within` it."""
    from pyproj import Geod

    if not (0 < float(radius or 0) < math.inf and abs(float(lat)) <= 90):
        raise InputError("its circle needs a radius above 0, and a latitude from -90 to 90")
    # A little further than the plane would need, since the sides are straight in degrees.
    reach = float(radius) if within else float(radius) / math.cos(1.1 * math.pi / _SIDES)
    rays: Any = np.broadcast_arrays(float(lon), float(lat), np.arange(_SIDES) * 360 / _SIDES, reach)
    return {"type": "Polygon", "coordinates": [np.column_stack(Geod(ellps="WGS84").fwd(*rays)[:2]).tolist()]}
