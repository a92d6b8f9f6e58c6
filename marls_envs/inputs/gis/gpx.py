"""Reading GPX files: their waypoints, or their tracks and routes."""

from __future__ import annotations

from typing import Any

from marls_envs.common.errors import InputError, Label
from marls_envs.common.files import PathLike
from marls_envs.inputs.gis.crs import system_of
from marls_envs.inputs.gis.features import GeometryKind, Layer, as_shapely, warn_of_left_out
from marls_envs.inputs.gis.kml import parse_xml
from marls_envs.inputs.tables.frames import columns_of
from marls_envs.inputs.text import read_text


def read_gpx(path: PathLike, kind: GeometryKind | None) -> Layer:
    """The waypoints if there are any and no line is wanted, and otherwise all. Their fields are columns."""
    root, label = parse_xml(read_text(path), path), Label(path, "feature")
    items = [*root.iter("wpt"), *root.iter("rte"), *root.iter("trk")]
    if not items:
        raise InputError.at(path, None, "this GPX file has no waypoint, route or track")
    if kind is None and items[0].tag == "wpt":
        warn_of_left_out(
            label, [at for at, item in enumerate(items, 1) if item.tag != "wpt"], "single position"
        )
        items = list(root.iter("wpt"))
    geometries: list[dict[str, Any]] = []
    rows = []
    for item in items:
        runs: list[Any] = [[item]] if item.tag == "wpt" else [item.findall("rtept"), *item.iter("trkseg")]
        lines = [[(at.get("lon"), at.get("lat")) for at in run if "lat" in at.attrib] for run in runs]
        shape = ("MultiPoint", lines[0]) if item.tag == "wpt" else ("MultiLineString", [*filter(None, lines)])
        geometries.append({"type": shape[0], "coordinates": shape[1]})
        fields = [*item, *item.iterfind("extensions//*")]
        rows.append({each.tag: each.text.strip() for each in fields if each.text and each.text.strip()})
    return Layer(as_shapely(geometries, label), columns_of(rows), system_of("4326"), label)
