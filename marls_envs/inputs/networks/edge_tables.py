"""An edge list that also holds the shapes of its edges, or their tags, as a graph with attributes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import warn
from marls_envs.common.spelling import option
from marls_envs.inputs.gis.crs import system_of
from marls_envs.inputs.gis.wkt import geometry_column, parse_geometries
from marls_envs.inputs.networks.attributed import AttributedGraph
from marls_envs.inputs.positions import look_like_degrees
from marls_envs.inputs.tables.columns import Headers
from marls_envs.inputs.tables.directions import ONEWAY, warn_if_directed
from marls_envs.inputs.tables.graphs import edge_columns, edge_nodes
from marls_envs.inputs.tables.table import Table

_ENDS = {"1": "1|a|u|from|start|source|src|origin", "2": "2|b|v|to|end|target|dst|destination"}
_AXES = {"x": "x", "y": "y"}, {"lon": "lon|lng|long|longitude", "lat": "lat|latitude"}


def shape_columns(table: Table) -> dict[str, int]:
    """The column of geometries, or else the four with the coordinates of both ends, or else none."""
    index = geometry_column(table)
    if index is not None and not any("POINT" in cell.upper() for cell in table.first_cells(index)):
        return {"geometry": index}
    for axes in _AXES[::-1]:
        found = {
            axis + end: Headers(f"({names})({marks}) ({marks})({names})").candidates(table.header)
            for end, marks in _ENDS.items()
            for axis, names in axes.items()
        }
        if all(found.values()):
            return {role: columns[0] for role, columns in found.items()}
    return {}


def from_edge_table(table: Table, keeps: Callable[[str], bool], crs: Any) -> AttributedGraph:
    """The graph, with the columns that it `keeps`. `crs`, from pyproj, serves a table that names none."""
    shaped = shape_columns(table)
    roles = edge_columns(table, timed=False, shaped=bool(shaped))
    length = table.header[roles.pop("distance")] if "distance" in roles else None
    roles |= shaped
    others = {
        name: at
        for at, name in enumerate(table.header)
        if at not in roles.values() and name and (keeps(name) or name == length)
    }
    records = table.all_records(roles | {f"tag {name}": at for name, at in others.items()})
    nodes, ends = edge_nodes(records)
    if "oneway" not in table.settings and not ONEWAY.candidates(table.header):
        warn_if_directed(ends, np.ones(len(ends)), len(nodes), table.path)
    of_edges: dict[str, Any] = {name: records.cells[f"tag {name}"] for name in others}
    if not shaped:
        return AttributedGraph(tuple(nodes), {}, ends, None, of_edges, None, length)
    if "geometry" in shaped:
        shapes, own = parse_geometries(records.cells["geometry"], table.path, records.lines)
        is_multi = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
        shapes[is_multi] = shapely.line_merge(shapes[is_multi], directed=True)
        of_edges["geometry"], crs = shapes, own or crs
        tips = shapely.bounds(shapely.get_point(shapes[:, None], [0, -1]))[..., :2]
    else:
        tips = np.column_stack(list(records.numbers(shaped).values())).reshape(-1, 2, 2)
        crs = system_of("4326") if "lon1" in shaped and not (crs and crs.is_geographic) else crs
    drawn = np.isfinite(tips).all(axis=(1, 2))
    xy = _node_positions(ends[drawn], tips[drawn], len(nodes))
    if crs is None and np.isfinite(xy).all() and look_like_degrees(xy):
        advice = f"Confirm that with {option('crs', 'EPSG:4326')}"
        warn(f"{table.path} names no CRS, but looks like longitude and latitude, and is read so. {advice}")
        crs = system_of("4326")
    of_nodes = dict(zip("xy", xy.T, strict=True))
    return AttributedGraph(tuple(nodes), of_nodes, ends, None, of_edges, crs, length)


def _node_positions(ends: np.ndarray, tips: np.ndarray, n_nodes: int) -> np.ndarray:
    """(nodes, 2), from the tips (E, 2, 2) of the edges. One drawn backward is told by its neighbours."""
    spots = np.unique((tips @ [1, 1j]).ravel(), return_inverse=True)[1].reshape(-1, 2)
    pairs = np.hstack([spots, spots[:, ::-1]]) * n_nodes + np.hstack([ends, ends])
    _, which, counts = np.unique(pairs.ravel(), return_inverse=True, return_counts=True)
    forward, backward = counts[which].reshape(-1, 2, 2).sum(axis=2).T
    xy = np.full((n_nodes, 2), np.nan)
    xy[ends] = np.where((backward > forward)[:, None, None], tips[:, ::-1], tips)
    return xy
