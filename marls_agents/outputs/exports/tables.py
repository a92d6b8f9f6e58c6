"""Writing records as CSV or GeoJSON.

In CSV, a name that a spreadsheet would run as a formula gets an apostrophe in front. Text beyond ASCII brings
a byte-order mark, so read it as `utf-8-sig`. With a range of agents, `F.csv.sizes.csv` has the figures for
each size.

GeoJSON has a feature for each row, and a line of kind `route` for each agent. Coordinates that are not
degrees are marked by `"crs": null`, or by the map's system.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
import shapely

from marls_agents.results.records import Records, route_of
from marls_envs.common.csv_files import write_csv
from marls_envs.common.files import PathLike, atomic_write
from marls_envs.geo.geometry import Frame


def export_csv(records: Records, frame: Frame, path: PathLike) -> None:
    """Write a line for each row, with empty cells for what it leaves out."""
    rows = ([_plain(row.get(key)) for key in records.columns] for row in records.rows)
    write_csv(path, list(records.columns), rows)


def _plain(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def export_geojson(records: Records, frame: Frame, path: PathLike) -> None:
    """Write a feature collection, with a feature on each line."""
    head: dict[str, Any] = {"type": "FeatureCollection"}
    if records.axes != ("lon", "lat"):
        # Without this member, readers would take the coordinates for degrees.
        head["crs"] = {"type": "name", "properties": {"name": frame.crs}} if frame.crs else None
    if records.notes:
        head["description"] = "; ".join(records.notes)
    features = (
        json.dumps(feature, ensure_ascii=False, allow_nan=False) for feature in _features(records, frame)
    )
    text = json.dumps(head)[:-1] + ', "features": [\n' + ",\n".join(features) + "\n]}\n"
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="replace"))


def _features(records: Records, frame: Frame) -> Iterator[dict[str, Any]]:
    """A point for each row, and then a line for each route that has more than one waypoint."""
    routes: dict[Any, list[list[float]]] = {}
    keys = [key for key in records.columns if key not in records.axes]
    for row, shape in zip_longest(records.rows, shapes_of(records, frame.to_input)):
        position = [row[axis] for axis in records.axes if axis in row]
        properties = {"kind": "waypoint"} | {key: _plain(row[key]) for key in keys if key in row}
        if position and properties["kind"] in ("waypoint", "site"):
            routes.setdefault(route_of(row), []).append(position)
        geometry = {"type": "Point", "coordinates": position} if position else None
        if shape is not None:
            geometry = json.loads(shapely.to_geojson(shapely.orient_polygons(shape)))
            properties |= dict(zip(records.axes, position, strict=False))
        yield {"type": "Feature", "properties": properties, "geometry": geometry}
    for whose, route in routes.items():
        if len(route) > 1:
            parts = cut_at_date_line(route) if records.axes == ("lon", "lat") else [route]
            kind, line = ("LineString", route) if len(parts) == 1 else ("MultiLineString", parts)
            geometry = {"type": kind, "coordinates": line}
            yield {"type": "Feature", "properties": {"kind": "route", **dict(whose)}, "geometry": geometry}


def shapes_of(records: Records, convert: Callable[[np.ndarray], np.ndarray]) -> list[Any]:
    """The rows' own shapes, if they have any, in the coordinates that `convert` gives."""
    shapes = shapely.from_wkb(np.array(records.shapes, object))
    return list(shapely.transform(shapes, lambda xy: convert(xy).round(9))) if len(shapes) else []


def export_curve(sizes: list[dict[str, Any]], path: PathLike) -> None:
    """Write a line for each number of sites that was compared."""
    keys = ["agents", "objective", "objective_bound", "certified", "mean", "p90", "worst", "served"]
    rows = ([*(_plain(size.get(key)) for key in keys), "; ".join(map(str, size["sites"]))] for size in sizes)
    write_csv(path, [*keys, "sites"], rows)


def cut_at_date_line(route: list[list[float]]) -> list[list[list[float]]]:
    """The parts of a line on each side of the date line (RFC 7946). Uncut, it would go round the globe."""
    parts = [[route[0]]]
    for (lon, lat), (next_lon, next_lat) in pairwise(route):
        if abs(next_lon - lon) > 180:
            edge = 180.0 if lon > 0 else -180.0
            crossing = lat + (next_lat - lat) * (edge - lon) / ((next_lon + 2 * edge - lon) or 1)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
        parts[-1].append([next_lon, next_lat])
    return parts
