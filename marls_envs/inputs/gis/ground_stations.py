"""The surveys and fences that QGroundControl and Mission Planner save. Both put the latitude first."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted
from marls_envs.geo.geometry import Frame
from marls_envs.inputs.gis.crs import system_of
from marls_envs.inputs.gis.features import Layer, Purpose, as_shapely
from marls_envs.inputs.gis.geozones import circle_geometry
from marls_envs.inputs.text import read_text, without_gz

_Shapes = Iterable[tuple[Purpose | None, dict[str, Any]]]
_VERTICES: dict[float, Purpose] = {5001: "inclusion", 5002: "exclusion"}
_CIRCLES: dict[float, Purpose] = {5003: "inclusion", 5004: "exclusion"}  # MAV_CMD_NAV_FENCE_*
_SURVEY_ITEM = "survey"  # QGroundControl's name for a kind of item, and not our task


def read_qgc_plan(path: PathLike) -> Layer:
    """Read the surveys, corridor scans and geofence of a `.plan`."""
    return _layer(_plan_shapes(read_text(path), path), path)


def read_mission_planner(path: PathLike) -> Layer:
    """Read a polygon (`.poly`), a fence with its return point (`.fen`), or a fence in `QGC WPL` rows."""
    text, rows = read_text(path), []
    is_table = text.lstrip().startswith("QGC WPL")
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := re.findall(r"[^\s,]+", line)) or words[0].startswith(("#", "QGC")):
            continue
        try:
            rows.append(np.array(words, float).reshape(12 if is_table else 2))
        except ValueError:
            wanted = "a row of 12 numbers" if is_table else "a latitude and a longitude"
            cause = f"{quoted(line)} is not {wanted}, as Mission Planner writes: save the shape as GeoJSON"
            raise InputError.at(path, number, cause) from None
    if is_table:
        return _layer(_fence_items(rows), path)
    # In a fence it is the second point that comes again at the end.
    closes_on_second = len(rows) > 4 and (rows[1] == rows[-1]).all() and (rows[0] != rows[1]).any()
    is_fence = without_gz(path).suffix.lower() == ".fen" or closes_on_second
    return _layer([("inclusion", _polygon(rows[1:])) if is_fence else (None, _polygon(rows))], path)


def _layer(shapes: _Shapes, path: PathLike) -> Layer:
    try:
        found = list(shapes)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError) as error:
        cause = f"the key {error} is missing" if isinstance(error, KeyError) else quoted(error)
        raise InputError.at(path, None, f"its surveys and fences cannot be read: {cause}") from None
    if not found:
        raise InputError.at(path, None, "it holds no survey, no corridor scan and no fence")
    label, (purposes, geometries) = Label(path, "shape"), zip(*found, strict=True)
    return Layer(as_shapely(geometries, label), {}, system_of("4326"), label, purposes=purposes)


def _plan_shapes(text: str, path: PathLike) -> _Shapes:
    plan = json.loads(text)
    for item in plan.get("mission", {}).get("items", ()):
        if (kind := str(item.get("complexItemType")).lower()) == _SURVEY_ITEM:
            yield "survey", _polygon(item["polygon"])
        elif kind == "corridorscan":
            yield "survey", _corridor(np.array(item["polyline"], float)[:, 1::-1], item["CorridorWidth"])
        elif "polygon" in item:
            warn(f"{path}: left out its {quoted(item.get('complexItemType'))}, which is no survey or fence")
    fence = plan.get("geoFence", {})
    if fence.get("polygon"):  # version 1
        yield "inclusion", _polygon(fence["polygon"])
    for each in (*fence.get("polygons", ()), *fence.get("circles", ())):
        purpose: Purpose = "inclusion" if each["inclusion"] is True else "exclusion"
        if circle := each.get("circle"):
            lat, lon = circle["center"][:2]
            yield purpose, circle_geometry(lon, lat, circle["radius"], within=purpose == "inclusion")
        else:
            yield purpose, _polygon(each["polygon"])


def _fence_items(rows: list[np.ndarray]) -> _Shapes:
    """The first parameter of an item is a circle's radius, or the number of its polygon's vertices."""
    corners = []
    for _, _, _, command, size, _, _, _, lat, lon, _, _ in rows:
        if command in _CIRCLES:
            yield _CIRCLES[command], circle_geometry(lon, lat, size, within=_CIRCLES[command] == "inclusion")
        elif command in _VERTICES:
            corners.append((lat, lon))
            if len(corners) == size:
                yield _VERTICES[command], _polygon(corners)
                corners = []
    if corners:
        raise ValueError("a polygon has another number of vertices than it says")


def _polygon(corners: Any) -> dict[str, Any]:
    return {"type": "Polygon", "coordinates": [[(corner[1], corner[0]) for corner in corners]]}


def _corridor(lonlat: np.ndarray, width: float) -> dict[str, Any]:
    frame = Frame.around(lonlat)
    strip = shapely.LineString(frame.to_plane(lonlat)).buffer(width / 2, cap_style="flat", join_style="mitre")
    return dict(shapely.transform(strip, frame.to_input).__geo_interface__)
