"""A mission's fence and zones as the `geoFence` of a `.plan`, within the points that an autopilot stores.

The fence of a `.plan` has at most 70 points. Round zones become circles. Routes may graze a zone, so other
outlines are only ever simplified away from them. If they still do not fit, those nearest the route come
first, and the notes say so.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from marls_agents.results.mission import Mission, VehicleRoute

MOST_POINTS = 70


def geofence(mission: Mission, route: VehicleRoute) -> tuple[dict[str, Any], list[str]]:
    """The fence for one route, and the notes. If not every zone fits, those nearest the route are kept."""
    path, frame = shapely.LineString([route.home, *route.xy]), mission.scene.frame
    zones = [shapely.Polygon(rings[0]) for rings in mission.scene.zones]
    polygons, circles = list[dict[str, Any]](), list[dict[str, Any]]()
    notes, left_out, error = [], 0, 0.0

    def add(shape: Any, inclusion: bool) -> None:
        ring = shapely.get_coordinates(shapely.orient_polygons(shape, exterior_cw=True).exterior)[:-1]
        corners = frame.to_input(ring).round(8)[:, ::-1].tolist()
        polygons.append({"version": 1, "inclusion": inclusion, "polygon": corners})

    if mission.fence:
        # Autopilots take several inclusion polygons to mean their intersection.
        outline, *holes = min(mission.fence, key=lambda rings: shapely.Polygon(rings[0]).distance(path))
        most = MOST_POINTS // 2 if zones or holes else MOST_POINTS
        simple, error = _simplified(shapely.Polygon(outline), most, 1)
        add(simple, True)
        zones += map(shapely.Polygon, holes)
    for zone in sorted(zones, key=path.distance):
        room = MOST_POINTS - len(circles) - sum(len(each["polygon"]) for each in polygons)
        radius, (simple, off) = zone.exterior.distance(zone.centroid), _simplified(zone, MOST_POINTS // 4, -1)
        if not room or zone.contains(path):  # a route may lie in a hole of the zone
            left_out += 1
        elif zone.contains(zone.centroid) and np.pi * radius**2 > 0.99 * zone.area:
            centre = frame.to_input(np.array(zone.centroid.coords[0])).round(8)[::-1].tolist()
            circle = {"center": centre, "radius": round(radius, 2)}
            circles.append({"version": 1, "inclusion": False, "circle": circle})
        elif 0 < _corners(simple) <= room:
            error = max(error, off)
            for part in shapely.get_parts(simple):
                add(part, False)
        else:
            left_out += 1
    if error:
        notes.append(
            f"to fit an autopilot, the fence's outlines are simplified by {error:g} m, away from the route"
        )
    if left_out:
        notes.append(
            f"some zones are not in the fence, which holds {MOST_POINTS} points: the nearest come first"
        )
    if polygons or circles:
        notes.append(
            "routes may graze the fence, so allow for the autopilot's margin. ArduPilot's fence also has a "
            "300 m circle and a 100 m ceiling, unless FENCE_TYPE is 4"
        )
    return {"version": 2, "polygons": polygons, "circles": circles}, notes


def _simplified(shape: Any, most: int, outward: int) -> tuple[Any, float]:
    """A shape around this one (1) or inside it (-1) with at most `most` corners, and how far off it is."""
    simple, tolerance = shape, 0.0
    while _corners(simple) > most:
        tolerance = 2 * tolerance or 0.25
        simple = shape.buffer(outward * tolerance).simplify(tolerance)
    return simple, 2 * tolerance


def _corners(shape: Any) -> int:
    return int(shapely.get_num_coordinates(shape) - shapely.get_num_geometries(shape))
