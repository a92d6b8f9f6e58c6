"""The area to cover and the zones to keep out of, as polygons on the problem's plane."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import shapely

from marls_envs.common.errors import InputError, recorded_warnings, warn
from marls_envs.common.number_format import figure
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted, quoted
from marls_envs.geo.geometry import Frame, GridMap
from marls_envs.geo.polygons import Area, extent_of
from marls_envs.inputs.gis import outline_columns as columns
from marls_envs.inputs.gis.crs import fit_degrees, warn_if_degrees
from marls_envs.inputs.gis.files import MISSION_PLANNER, QGC_PLAN, format_of
from marls_envs.inputs.gis.outlines import Outline, Outlines, read_outlines
from marls_envs.inputs.maps.image_maps import is_ros_map
from marls_envs.inputs.tables.columns import COORDINATES
from marls_envs.inputs.tables.table import is_path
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
WIDEST_METRES = 2e6
_EDGE_DEGREES = 0.002
"""Edges are straight in degrees. Pieces this short are also straight on the plane, to a millimetre."""
_QUARTER_SEGMENTS = 16
_NEARBY_DEGREES = 2.0
_DEGREE_METRES = 111e3
_NEARLY_CLOSED = 0.05
"""The widest gap in a boundary that was walked, as a share of its length."""
_LEAST_CORNERS, _ROUNDNESS, _SLIVER = 8, 0.05, 1e-4
_FULL = 0.8 * math.pi


class _Placed(NamedTuple):
    """A part on the plane. is_ring: the polygon within a line. gap: the distance between a line's ends."""

    shape: Any
    part: Outline
    is_ring: bool = False
    gap: float = 0.0


def read_area(setup: Setup, own: GridMap | None = None) -> Area:
    """The polygons of the `area` option. On the map `own`, they are in its coordinates."""
    outlines = _read(setup, "area")
    surveys = [part for part in outlines.parts if part.purpose in (None, "survey")]
    if not (parts := surveys or [part for part in outlines.parts if part.purpose == "inclusion"]):
        raise InputError.at(outlines.label, None, f"it holds only zones: give it as {option('no_fly')}")
    outlines = outlines._replace(parts=parts)
    if own is None:
        frame = _own_frame(setup, outlines)
    else:
        _check_same_coordinates(outlines, frame := own.frame, "the map")
    shape = _union(_ground(setup, outlines, frame))
    if own is not None and not shape.intersects(extent_of(own)):
        raise InputError.at(outlines.label, None, "it lies off the map: give it in the map's coordinates")
    polygons = shapely.get_parts(shape)
    holes = int(shapely.get_num_interior_rings(polygons).sum())
    count = counted(len(polygons), "polygon") + (f" with {counted(holes, 'hole')}" if holes else "")
    setup.note(f"{outlines.label}: {count}, {area_text(shape.area, frame)} in all")
    return Area(shape, frame)


def read_corridor(setup: Setup) -> tuple[Area, Any]:
    """The ground of the width `corridor` along the lines of the `area` option, and those lines."""
    outlines = _read(setup, "area")
    if not (parts := [part for part in outlines.parts if part.shape.length and not part.shape.area]):
        raise InputError.at(outlines.label, None, f"there is no line in it: leave out {option('corridor')}")
    if others := [part for part in outlines.parts if part not in parts]:
        warn(
            f"{outlines.label}: left out points and polygons, which are no corridor: {outlines.which(others)}"
        )
    frame, lines = _own_frame(setup, outlines._replace(parts=parts)), [part.shape for part in parts]
    if frame.kind == "lonlat":
        lines = shapely.segmentize([_unwrapped(line, frame) for line in lines], _EDGE_DEGREES)
    centre = shapely.line_merge(shapely.transform(shapely.multilinestrings(lines), frame.to_plane))
    shape = centre.buffer(setup["corridor"] / 2, cap_style="flat")
    setup.note(
        f"{outlines.label}: {figure(centre.length)}{frame.suffix} long, {area_text(shape.area, frame)} in all"
    )
    return Area(shape, frame), centre


def read_fence(setup: Setup, frame: Frame, around: Any) -> tuple[Any, Any]:
    """The polygons of the `fence` option; and if it is a ground station's file, what that rules out."""
    outlines = _read(setup, "fence")
    _check_same_coordinates(outlines, frame, "the area")
    inside = outlines._replace(parts=[part for part in outlines.parts if part.purpose in (None, "inclusion")])
    _warn_of_gaps(inside, shapes := _on_plane(inside, frame, around), frame)
    if not (fence := _union(shapes)).area or not fence.intersects(around):
        raise InputError.at(
            outlines.label, None, "it has no polygon round any of the area, so it is no fence"
        )
    if not any(part.purpose for part in outlines.parts):
        return fence, shapely.Polygon()
    return fence, _zones_of(setup, outlines, frame, around, "the area")


def _own_frame(setup: Setup, outlines: Outlines) -> Frame:
    frame = frame_of(setup, _in_degrees(setup, outlines), outlines.xy)
    if frame.kind == "lonlat" and abs(frame.to_plane(outlines.xy)).max() > WIDEST_METRES / 2:
        raise InputError.at(
            outlines.label,
            None,
            f"read as degrees, it is over {WIDEST_METRES / 1e3:,.0f} km wide. If it is in plain x "
            f"and y, give {option('frame', 'metres')}",
        )
    return frame


def _ground(setup: Setup, outlines: Outlines, frame: Frame) -> list[_Placed]:
    """The shapes of an area that enclose ground. Beside polygons, a ring that overlaps one is a route."""
    label, shapes = outlines.label, _on_plane(outlines, frame)
    drawn = _union(each for each in shapes if not each.is_ring)
    ground, left_out = list[_Placed](), list[_Placed]()
    for each in shapes:
        is_route = (
            each.is_ring and drawn.area and (each.gap or (drawn & each.shape).area > _SLIVER * drawn.area)
        )
        (ground if each.shape.area and not is_route else left_out).append(each)
    if not ground:
        cause = "there is no polygon in it, so there is no ground to cover"
        if gaps := [each.gap for each in shapes if each.gap]:
            cause += f". The ends of its line are {figure(min(gaps))}{frame.suffix} apart: close it"
        raise InputError.at(label, None, cause)
    if left_out:
        which = outlines.which(each.part for each in left_out)
        warn(f"{label}: left out points and lines, which enclose no ground: {which}")
    _warn_of_gaps(outlines, ground, frame)
    if rings := [each.part for each in ground if each.is_ring and not each.gap]:
        setup.note(f"{label}: a closed line counts as a boundary: {outlines.which(rings)}")
    marked = columns.NOT_GROUND.find(outlines.layer)
    if 0 < len(zones := [each.part for each in ground if each.part.number in marked]) < len(ground):
        warn(
            f"{label}: {outlines.which(zones)} seems to be a zone, but counts as ground to cover. "
            f"To keep out of it, move it to a file for {option('no_fly')}"
        )
    return ground


def read_zones(setup: Setup, frame: Frame, around: Any, beside: str) -> Any:
    """The union of the no-fly zones, or None. `around` is the shape that is worked on, named `beside`."""
    files = [_read(setup, "no_fly")] if has_zones(setup.given) else []
    if is_path(area := setup.get("area")) and format_of(area) in (QGC_PLAN, MISSION_PLANNER):
        with recorded_warnings(muted=True):  # given already; its fence holds in any case
            outlines = _read(setup, "area")
        is_new = not files or files[0].label != outlines.label
        if is_new and any(part.purpose in ("inclusion", "exclusion") for part in outlines.parts):
            files.append(outlines)
    found = [_zones_of(setup, each, frame, around, beside) for each in files]
    # A needless union would start each ring elsewhere, and so change the digest of a stored problem.
    zones = found[0] if len(found) == 1 else shapely.union_all(found)
    return None if zones.is_empty else zones


def zone_advice(setup: Setup) -> str:
    """What to add to an error that the zones cause, if their size was only assumed."""
    advice = f". Points and lines are assumed to reach {_USUAL_ZONE_METRES:g} m: set {option('zone_radius')}"
    return advice if setup.assumes("zone_radius") else ""


def _zones_of(setup: Setup, outlines: Outlines, frame: Frame, around: Any, beside: str) -> Any:
    label = outlines.label
    _check_same_coordinates(outlines, frame, beside)
    if frame.kind == "cells" and is_ros_map(label):
        raise InputError.at(label, None, f"a mask is in metres: give a ROS map's YAML as {option('map')}")
    if not (parts := [part for part in outlines.parts if part.purpose != "survey"]):
        raise InputError.at(label, None, f"it holds no fence: give its survey as {option('area')}")
    if free := columns.UNRESTRICTED.find(outlines.layer):
        setup.note(f"{label}: left out {counted(len(free), 'zone')} with NO_RESTRICTION")
    fences = outlines._replace(parts=[part for part in parts if part.purpose == "inclusion"])
    parts = [part for part in parts if part.purpose != "inclusion" and part.number not in free]
    shapes = _on_plane(outlines._replace(parts=parts), frame, around)
    _warn_of_gaps(outlines, shapes, frame)
    shapes = _with_width(setup, outlines, shapes, frame)
    reach = around.envelope.length / 4
    near = [each.part for each in shapes if each.shape.dwithin(around, reach)]
    if parts and not near and not fences.parts:
        warn(f"{label}: no zone is anywhere near {beside}. Are its axes swapped?")
    setup.note(f"{label}: {counted(len(parts), 'no-fly zone')}")
    _warn_of_unread(outlines, near)
    return _union(shapes) | _outside(setup, fences, frame) if fences.parts else _union(shapes)


def _with_width(setup: Setup, outlines: Outlines, shapes: list[_Placed], frame: Frame) -> list[_Placed]:
    """The zones, with a radius around the points and the open lines that have none of their own."""
    usual = setup.get("zone_radius", _USUAL_ZONE_METRES if frame.kind == "lonlat" else None)
    bare = [each for each in shapes if not each.shape.area or each.gap]
    if bare and "zone_radius" not in setup:
        which = outlines.which(each.part for each in bare)
        cause = f"{outlines.label}: points and lines have no width ({which})"
        advice = f"give each a property named radius, or set {option('zone_radius')}"
        if usual is None:
            raise InputError(f"{cause}: {advice}")
        setup.assume("zone_radius", None)
        warn(f"{cause}, so agents keep {usual:g} m from them. For another distance, {advice}")
    elif "zone_radius" in setup and not bare and not outlines.layer.purposes:
        warn(f"{option('zone_radius')} has no effect: every zone nearby is a polygon or has its own radius")
    wide = [each._replace(shape=_widened(each.shape, usual)) for each in bare]
    return [each for each in shapes if each.shape.area and not each.gap] + wide


def _outside(setup: Setup, fences: Outlines, frame: Frame) -> Any:
    """The plane beyond the inclusion fences. Autopilots differ on several, so this is the most of it."""
    shapes = [_union([each]) for each in _on_plane(fences, frame)]
    setup.note(f"{fences.label}: agents stay within {counted(len(shapes), 'inclusion fence')}")
    if not (inside := shapely.intersection_all(shapes)).area:
        raise InputError.at(fences.label, None, "no ground is within every inclusion fence: keep only one")
    if len(shapes) > 1:
        warn(f"{fences.label}: agents stay within all its inclusion fences at once, the strictest reading")
    return inside.envelope.buffer(_NEARBY_DEGREES * _DEGREE_METRES).envelope - inside


def _warn_of_unread(outlines: Outlines, near: list[Outline]) -> None:
    """Warn of what a file says of the zones `near` the work that could change the plan, but is not used."""
    label, layer = outlines.label, outlines.layer
    if any("its only layer" in note for note in layer.notes):
        warn(f"{label}: its layers of points and lines are not zones. Name the layer to confirm that")
    thin = [part for part in near if not (part.shape.area or part.radius)]
    checks = [(columns.SIZE, thin), (columns.UNIT, [part for part in near if part.radius])]
    for sign, parts in (*checks, *((sign, near) for sign in columns.ZONE_DOUBTS)):
        headers = sign.find(layer)
        if parts := [part for part in parts if part.number in headers]:
            warn(f"{label}: {outlines.which(parts)} {sign.remark.format(quoted(headers[parts[0].number]))}")


def _warn_of_gaps(outlines: Outlines, shapes: list[_Placed], frame: Frame) -> None:
    if rings := [each for each in shapes if each.is_ring and each.gap]:
        gap, which = max(each.gap for each in rings), outlines.which(each.part for each in rings)
        warn(f"{outlines.label}: closed a line whose ends are {figure(gap)}{frame.suffix} apart: {which}")


def _union(shapes: Iterable[_Placed]) -> Any:
    parts = shapely.get_parts(np.array([each.shape for each in shapes], object))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def area_unit(frame: Frame) -> str:
    return {"m": "m²", "cells": "cells"}.get(frame.unit, "square units")


def area_text(area: float, frame: Frame) -> str:
    hectares = frame.unit == "m" and area >= 1e4
    return f"{figure(area / 1e4)} ha" if hectares else f"{figure(area)} {area_unit(frame)}"


def _read(setup: Setup, key: str) -> Outlines:
    name, wanted = "the zones" if key == "no_fly" else f"the {key}", setup.get("columns", {})
    outlines = read_outlines(setup[key], name, system_given(setup), wanted)
    setup.note(*outlines.notes)
    setup.columns_used |= {"geometry", *COORDINATES}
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
    elif "frame" not in setup:
        warn_if_degrees(outlines.xy, outlines.label)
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


def _on_plane(outlines: Outlines, frame: Frame, around: Any = None) -> list[_Placed]:
    """Each part, widened by its radius. In degrees, only what is near the shape `around`, if given."""
    found, crossed, drawn = [], [], []
    may_be_circles = any("radius" in header.lower() for header in columns.radius_headers(outlines.layer))
    for part in outlines.parts:
        shape, radius, window = part.shape, _radius_of(part, outlines, frame), None
        if frame.kind == "lonlat":
            shape = _unwrapped(shape, frame)
            window = None if around is None else _window(frame, around, radius)
            if window is not None and not window.intersects(shape.envelope):
                continue
        is_ring, gap = False, 0.0
        if shape.geom_type == "LineString" and len(shape.coords) > 3 and not radius:
            line = shapely.transform(shape, frame.to_plane)
            gap = math.dist(line.coords[0], line.coords[-1])
            if is_ring := gap <= _NEARLY_CLOSED * line.length and shape.convex_hull.area > 0:
                shape = shapely.Polygon(shape.coords)  # a boundary that was drawn as a path
        circle = _drawn_circle(shape, radius, frame) if may_be_circles else None
        if not shape.is_valid:
            crossed += [part] if shape.convex_hull.area > 0 and not gap else []
            shape = shapely.make_valid(shape, method="structure")
        if frame.kind == "lonlat":
            shape = shape if window is None or window.contains(shape) else shape.intersection(window)
            shape = shapely.transform(shapely.segmentize(shape, _EDGE_DEGREES), frame.to_plane)
            shape = shapely.make_valid(shape, method="structure")
        if circle is not None:
            drawn.append(part)
            shape = shapely.union(shape, _widened(circle, radius))
        elif radius:
            shape = _widened(shape, radius)
        found.append(_Placed(shape, part, is_ring, gap))
    if crossed:
        which = outlines.which(crossed)
        warn(f"{outlines.label}: an outline crosses itself, so all that it encloses counts: {which}")
    if drawn:
        warn(
            f"{outlines.label}: a circle that is drawn with its own radius is not widened by it: "
            f"{outlines.which(drawn)}. For a margin around it, call that column buffer"
        )
    return [each for each in found if not each.shape.is_empty]


def _widened(shape: Any, radius: float) -> Any:
    """All that is within the radius. The polygon that stands for a circle lies around it."""
    return shape.buffer(radius / math.cos(math.pi / 4 / _QUARTER_SEGMENTS * 1.5), quad_segs=_QUARTER_SEGMENTS)


def _drawn_circle(shape: Any, radius: float, frame: Frame) -> Any:
    """The centre on the plane, if the shape is itself a circle of this radius."""
    if len(corners := shapely.get_coordinates(shape)) < _LEAST_CORNERS or not radius:
        return None
    ring = shapely.Polygon(corners := frame.to_plane(corners))
    errors = np.linalg.norm(corners - ring.centroid.coords[0], axis=1) / radius - 1
    return ring.centroid if abs(errors).max() < _ROUNDNESS and ring.area > _FULL * radius**2 else None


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


def _window(frame: Frame, around: Any, radius: float) -> Any:
    """The degrees that matter. The projection means nothing on the far side of the Earth."""
    lon, lat = frame.centre
    tall = _NEARBY_DEGREES + (3 * max(map(abs, around.bounds)) + radius) / _DEGREE_METRES
    wide = min(tall / math.cos(math.radians(min(abs(lat) + tall, 89.9))), 179)
    return shapely.box(lon - wide, max(lat - tall, -90), lon + wide, min(lat + tall, 90))
