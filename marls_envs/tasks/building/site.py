"""The area to cover and the zones to keep out of, as polygons on the problem's plane."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import InputError, warn
from marls_envs.common.number_format import figure
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted, listed
from marls_envs.geo.geometry import Frame, GridMap
from marls_envs.geo.polygons import Area, extent_of
from marls_envs.inputs.gis.crs import fit_degrees
from marls_envs.inputs.gis.outlines import Outline, Outlines, read_outlines
from marls_envs.options.setup import Setup
from marls_envs.options.shared import has_zones
from marls_envs.options.types import Context, Length, Metres
from marls_envs.tasks.building.items import frame_of
from marls_envs.tasks.building.systems import (
    is_on_placed_map,
    onto_map,
    record_system,
    refuse_unnamed_degrees,
    system_given,
)

_USUAL_ZONE_METRES = 30.0
_QUARTER_SEGMENTS = 16
_EDGE_DEGREES = 0.002
"""Edges are straight in degrees. Pieces this short are also straight on the plane, to a millimetre."""
_NEARBY_DEGREES = 2.0
WIDEST_METRES = 2e6


def read_area(setup: Setup, own: GridMap | None = None) -> Area:
    """The polygons of the `area` option. On the map `own`, they are in its coordinates."""
    outlines = _read(setup, "area")
    if own is None:
        frame = frame_of(setup, _in_degrees(setup, outlines), outlines.xy)
        if frame.kind == "lonlat" and abs(frame.to_plane(outlines.xy)).max() > WIDEST_METRES / 2:
            raise InputError.at(
                outlines.label,
                None,
                f"read as degrees, it is over {WIDEST_METRES / 1e3:,.0f} km wide. If it is in plain x "
                f"and y, give {option('frame', 'metres')}",
            )
    else:
        _check_same_coordinates(outlines, frame := own.frame, "the map")
    shapes, bare = _on_plane(outlines, frame, None)
    shape = shapely.union_all(shapes)
    if not shape.area > 0:
        raise InputError.at(outlines.label, None, "there is no polygon in it, so there is no ground to cover")
    if bare:
        warn(
            f"{outlines.label}: left out points and lines, which enclose no ground: {_which(outlines, bare)}"
        )
    if own is not None and not shape.intersects(extent_of(own)):
        raise InputError.at(outlines.label, None, "it lies off the map: give it in the map's coordinates")
    polygons = shapely.get_parts(shape)
    holes = int(shapely.get_num_interior_rings(polygons).sum())
    parts = counted(len(polygons), "polygon") + (f" with {counted(holes, 'hole')}" if holes else "")
    setup.note(f"{outlines.label}: {parts}, {area_text(shape.area, frame)} in all")
    return Area(shape, frame)


def read_zones(setup: Setup, frame: Frame, around: Any, beside: str) -> Any:
    """The union of the no-fly zones, or None. `around` is the shape that is worked on, named `beside`."""
    if not has_zones(setup.given):
        return None
    outlines = _read(setup, "no_fly")
    _check_same_coordinates(outlines, frame, beside)
    usual = setup.get("zone_radius", _USUAL_ZONE_METRES if frame.kind == "lonlat" else None)
    shapes, bare = _on_plane(outlines, frame, usual, around)
    if bare and "zone_radius" not in setup:
        cause = f"{outlines.label}: points and lines have no width ({_which(outlines, bare)})"
        advice = f"give each a property named radius, or set {option('zone_radius')}"
        if usual is None:
            raise InputError(f"{cause}: {advice}")
        warn(f"{cause}, so agents keep {usual:g} m from them. For another distance, {advice}")
    elif not bare and "zone_radius" in setup:
        warn(f"{option('zone_radius')} has no effect: every zone is a polygon or has its own radius")
    zones = shapely.union_all(shapes)
    if zones.is_empty or not zones.dwithin(around, around.envelope.length / 4):
        warn(f"{outlines.label}: no zone is anywhere near {beside}. Are its axes swapped?")
    setup.note(f"{outlines.label}: {counted(len(outlines.parts), 'no-fly zone')}")
    return None if zones.is_empty else zones


def area_unit(frame: Frame) -> str:
    return {"m": "m²", "cells": "cells"}.get(frame.unit, "square units")


def area_text(area: float, frame: Frame) -> str:
    hectares = frame.unit == "m" and area >= 1e4
    return f"{figure(area / 1e4)} ha" if hectares else f"{figure(area)} {area_unit(frame)}"


def _read(setup: Setup, key: str) -> Outlines:
    name, columns = "the area" if key == "area" else "the zones", setup.get("columns", {})
    outlines = read_outlines(setup[key], name, system_given(setup), columns)
    setup.note(*outlines.notes)
    setup.columns_used.add("geometry")
    record_system(setup, outlines.system)
    if not is_on_placed_map(setup) or outlines.coordinates == "plane":
        return outlines
    shapes = shapely.segmentize([part.shape for part in outlines.parts], _EDGE_DEGREES)
    shapes = shapely.transform(shapes, lambda xy: onto_map(setup, xy))
    parts = [part._replace(shape=shape) for part, shape in zip(outlines.parts, shapes, strict=True)]
    return outlines._replace(parts=parts, coordinates="plane")


def _in_degrees(setup: Setup, outlines: Outlines) -> bool:
    if outlines.coordinates == "degrees" or (
        outlines.coordinates == "usually degrees" and "frame" not in setup
    ):
        _check_degrees(outlines)
        return True
    if outlines.coordinates == "unknown":
        refuse_unnamed_degrees(setup, outlines.label, outlines.xy)
    return False


def _check_degrees(outlines: Outlines) -> None:
    if not fit_degrees(xy := outlines.xy):
        x, y = xy[(~(abs(xy) <= [360, 90])).any(axis=1).argmax()]
        advice = "the two seem swapped"
        if not fit_degrees(xy[:, ::-1]):
            advice = f"name its system with {option('crs')}, or give {option('frame', 'metres')}"
        raise InputError.at(outlines.label, None, f"{x:.9g}, {y:.9g} is not longitude, latitude: {advice}")


def _check_same_coordinates(outlines: Outlines, frame: Frame, other: str) -> None:
    if frame.kind == "lonlat" and outlines.coordinates != "plane":
        _check_degrees(outlines)
    elif frame.kind == "lonlat":
        raise ValueError(f"{outlines.label} is in plain x and y, unlike {other}: give both in degrees")
    elif outlines.coordinates == "degrees":
        raise ValueError(
            f"{outlines.label} is in longitude and latitude, unlike {other}: give both in one system, "
            f"or name that of {other} with {option('crs')}"
        )


def _on_plane(
    outlines: Outlines, frame: Frame, usual_radius: float | None, around: Any = None
) -> tuple[list[Any], list[int]]:
    """Valid polygons, and the numbers of the points and lines that have no radius of their own."""
    shapes, bare, crossed = [], [], []
    window = None if around is None or frame.kind != "lonlat" else _window(frame, around)
    for part in outlines.parts:
        shape, radius = part.shape, _radius_of(part, outlines, frame)
        if frame.kind == "lonlat":
            shape = _unwrapped(shape, frame)
        if shape.geom_type == "LineString" and shape.is_closed and len(shape.coords) > 3 and not radius:
            shape = shapely.Polygon(shape.coords)  # a boundary that was drawn as a path
        if not shape.is_valid:
            crossed += [part.number] if shape.convex_hull.area > 0 else []
            shape = shapely.make_valid(shape, method="structure")
        if not shape.area and not radius:
            bare.append(part.number)
            if not (radius := usual_radius or 0.0):
                continue
        if frame.kind == "lonlat":
            shape = shape if window is None or window.contains(shape) else shape.intersection(window)
            shape = shapely.transform(shapely.segmentize(shape, _EDGE_DEGREES), frame.to_plane)
            shape = shapely.make_valid(shape, method="structure")
        # The polygon that stands for a circle lies around it, and not within it.
        wider = radius / math.cos(math.pi / 4 / _QUARTER_SEGMENTS * 1.5)
        shapes.append(shape.buffer(wider, quad_segs=_QUARTER_SEGMENTS) if radius else shape)
    if crossed:
        which = _which(outlines, crossed)
        warn(f"{outlines.label}: an outline crosses itself, so all that it encloses counts: {which}")
    return [each for each in shapely.get_parts(shapes) if each.area > 0], bare


def _radius_of(part: Outline, outlines: Outlines, frame: Frame) -> float:
    try:
        radius = Length().convert(part.radius or 0, "its radius", Context())
    except ValueError as error:
        raise InputError.at(outlines.label, part.number, str(error)) from None
    if isinstance(radius, Metres) and frame.kind == "cells":
        raise InputError.at(outlines.label, part.number, "the map is in cells, so its radius takes no unit")
    return float(radius)


def _unwrapped(shape: Any, frame: Frame) -> Any:
    """With longitudes that run on across the date line, on the side of the frame's centre."""
    west, _, east, _ = shape.bounds
    if 180 < east - west < 360:
        shape = shapely.transform(shape, lambda xy: xy + np.where(xy < (west + east) / 2, [360, 0], 0))
        west, _, east, _ = shape.bounds
    turns = round(((west + east) / 2 - frame.centre[0]) / 360)
    return shapely.transform(shape, lambda xy: xy - [360 * turns, 0]) if turns else shape


def _window(frame: Frame, around: Any) -> Any:
    """The degrees that matter. The projection means nothing on the far side of the Earth."""
    lon, lat = frame.centre
    tall = _NEARBY_DEGREES + 3 * max(map(abs, around.bounds)) / 111e3
    wide = min(tall / math.cos(math.radians(min(abs(lat) + tall, 89.9))), 179)
    return shapely.box(lon - wide, max(lat - tall, -90), lon + wide, min(lat + tall, 90))


def _which(outlines: Outlines, numbers: list[int]) -> str:
    return f"{outlines.label.unit} {listed(sorted(set(numbers)))}"
