"""Writing records as the layers of a GeoPackage, in the input's coordinate system.

A placement has the layers `sites`, `demand` and `assignments`, whose lines are straight but carry each trip's
own `distance`. Other plans have `waypoints` and `routes`. The whole file is replaced. `--existing
F.gpkg:sites` reads the open sites again.
"""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from marls_agents.outputs.exports.tables import cut_at_date_line, shapes_of
from marls_agents.results.records import Records, Row, route_of
from marls_envs.common.files import PathLike, atomic_write
from marls_envs.geo.geometry import Frame
from marls_envs.geo.systems import system_from
from marls_envs.inputs.gis.files import gis_library, private_copies

_Layer = tuple[str, str, Sequence[Row], Sequence[Any]]
"""Its name, its type of geometry, its rows and their geometries."""


def check_geopackage(path: PathLike) -> None:
    """Raise a `ValueError` if the library is missing, or if a GIS has the file open."""
    gis_library("pyogrio", path, "writing a GeoPackage")
    if Path(f"{path}-wal").exists():  # SQLite would apply that log to the new file
        raise ValueError(f"cannot write {path}: a GIS has it open. Close it there, or choose another name")


def export_geopackage(records: Records, frame: Frame, path: PathLike) -> None:
    """Write layers of points, and of the lines that join them."""
    import pyogrio

    system = system_from(frame.crs or "EPSG:4326") if frame.crs or frame.kind == "lonlat" else None
    about = {"DESCRIPTION": "; ".join(records.notes)} if records.notes else {}
    with private_copies() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        draft = folder / "plan.gpkg"
        for name, kind, rows, shapes in _layers(records, frame, system is not None and system.is_geographic):
            keys = [key for key in records.columns if any(key in row for row in rows)]
            columns, gaps = zip(*(_column([row.get(key) for row in rows]) for key in keys), strict=True)
            try:
                pyogrio.raw.write(
                    str(draft),
                    shapely.to_wkb(np.array(shapes, dtype=object)),
                    list(columns),
                    keys,
                    field_mask=list(gaps),
                    layer=name,
                    driver="GPKG",
                    geometry_type=kind,
                    crs=system and system.to_wkt(),
                    promote_to_multi=kind.startswith("Multi"),
                    dataset_options={"VERSION": "1.2"},
                    layer_options=about,
                )
            except RuntimeError as error:
                raise ValueError(f"cannot write {path}: {error}") from None
        check_geopackage(path)
        with draft.open("rb") as finished, atomic_write(path) as stream:
            shutil.copyfileobj(finished, stream)


def _layers(records: Records, frame: Frame, wraps: bool) -> Iterator[_Layer]:
    """Those that hold anything. `wraps`: the coordinates are degrees, so lines are cut at the date line."""
    in_system = bool(frame.crs) and "lon" in records.axes
    axes = ("x", "y") if in_system else records.axes
    rows = list(records.rows)
    demand = [row for row in rows if row.get("kind") == "demand"]
    places = [row for row in rows if row.get("kind") != "demand"]

    def position(row: Row) -> list[float] | None:
        return [row[axis] for axis in axes] if axes[0] in row else None

    def points(name: str, chosen: list[Row]) -> Iterator[_Layer]:
        if chosen:
            yield name, "Point", chosen, [xy and shapely.Point(xy) for xy in map(position, chosen)]

    def lines(name: str, chosen: list[tuple[Row, list[Any]]]) -> Iterator[_Layer]:
        drawn = [(row, line) for row, line in chosen if len(line) > 1 and None not in line]
        parts = [cut_at_date_line(line) if wraps else [line] for _, line in drawn]
        shapes = [shapely.LineString(x[0]) if len(x) == 1 else shapely.MultiLineString(x) for x in parts]
        if drawn:
            kind = "MultiLineString" if any(len(each) > 1 for each in parts) else "LineString"
            yield name, kind, [row for row, _ in drawn], shapes

    yield from points("sites" if demand else "waypoints", places)
    shapes = shapes_of(records, frame.to_system if in_system else frame.to_input)[len(places) :]
    if shapes and None not in shapes:
        kinds = {shape.geom_type.removeprefix("Multi") for shape in shapes}
        is_multi = any(shape.geom_type.startswith("Multi") for shape in shapes)
        yield "demand", "Multi" * is_multi + kinds.pop() if len(kinds) == 1 else "Unknown", demand, shapes
    else:
        yield from points("demand", demand)
    sites = {(row.get("step"), row.get("id")): position(row) for row in places}
    left_out = {"kind", "x", "y", *records.axes}
    assignments = []
    for row in demand:
        if "site" in row:
            fields = {key: row[key] for key in row.keys() - left_out}
            assignments.append((fields, [position(row), sites[row.get("step"), row["site"]]]))
    yield from lines("assignments", assignments)
    routes: dict[Any, list[Any]] = {}
    for row in places:
        if "agent" in row:
            routes.setdefault(route_of(row), []).append(position(row))
    yield from lines("routes", [(dict(whose), route) for whose, route in routes.items()])


def _column(values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """A field of one type (N,), and where it is null (N,)."""
    gaps = np.array([value is None for value in values])
    if any(isinstance(value, str) or (isinstance(value, int) and abs(value) >= 2**63) for value in values):
        texts = [None if x is None else str(x).encode(errors="replace").decode() for x in values]
        return np.array(texts, dtype=object), gaps
    return np.array([0 if value is None else value for value in values]), gaps
