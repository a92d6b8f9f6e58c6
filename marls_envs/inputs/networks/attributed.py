"""Nodes and edges with attributes, as GraphML and networkx hold them, as a network."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.common.wording import counted, quoted
from marls_envs.geo.geometry import Polylines
from marls_envs.inputs.gis.crs import crs_from_wkt, is_on_earth, named_crs, warn_if_degrees
from marls_envs.inputs.networks.costs import (
    LENGTHS,
    Costs,
    NetworkOptions,
    column_each_way,
    costs_of,
    measured_costs,
    numbers,
    street_tags,
)
from marls_envs.inputs.networks.streets import chosen, lonlat_or_plane, owners, streets_of, true_lengths
from marls_envs.inputs.networks.tags import Attributes, Tags, can_be_joined, ways_of
from marls_envs.inputs.tables.columns import choose, choose_in_note
from marls_envs.inputs.tables.directions import NO, ONEWAY, YES
from marls_envs.inputs.tables.frames import columns_of
from marls_envs.inputs.tables.graphs import Graph, shortest_arcs
from marls_envs.inputs.tables.travel_times import wants_time

_PAIRS = ("x", "y"), ("lon", "lat"), ("longitude", "latitude")
NODE_FIELDS = tuple(name for pair in _PAIRS for name in pair)
OWN_FIELDS = (*NODE_FIELDS, "crs", "geometry", "from")

# A PROJ string is taken only with these keys: others, such as `nadgrids`, name files to open.
_PROJ = re.compile(
    r"(\s*\+(proj|zone|south|ellps|datum|units|no_defs|type|towgs84|(lat|lon|x|y|k)_(\d|ts)|k|a|b|rf)"
    r"(=[\w.,+-]+)?)+\s*"
)


class AttributedGraph(NamedTuple):
    """A graph with attributes. ends: (E, 2). crs: text, a pyproj system or None.

    directed: (E,), or None if the edges' tags say. length: the attribute of lengths, if that is settled.
    """

    nodes: tuple[str, ...]
    of_nodes: Attributes
    ends: np.ndarray
    directed: np.ndarray | None
    of_edges: Attributes
    crs: Any
    length: str | None = None


def is_networkx(value: object) -> bool:
    return all(hasattr(value, member) for member in ("is_directed", "nodes", "edges", "graph"))


def from_networkx(graph: Any, keeps: Callable[[str], bool]) -> AttributedGraph:
    """The nodes and edges of a networkx graph, with the attributes whose names it `keeps`."""
    index, edges = {node: place for place, node in enumerate(graph.nodes)}, list(graph.edges(data=True))
    names = tuple(map(str, index))
    if len(set(names)) < len(names):
        raise ValueError("two nodes of the graph have the same id as text, as 1 and '1' do")
    ends = np.array([(index[tail], index[head]) for tail, head, _ in edges], np.int64).reshape(-1, 2)
    of_nodes = columns_of([row for _, row in graph.nodes(data=True)], keeps)
    of_edges = columns_of([row for _, _, row in edges], keeps)
    directed = np.full(len(ends), graph.is_directed())
    return AttributedGraph(names, of_nodes, ends, directed, of_edges, graph.graph.get("crs"))


def network_of(found: AttributedGraph, options: NetworkOptions, name: PathLike) -> Graph:
    """Build the network, which is `Streets` if the nodes have coordinates."""
    path, count = Label(name, "edge"), len(found.ends)
    if not count:
        raise InputError.at(path, None, "the graph has no edges")
    checked_count(len(found.nodes), f"the number of nodes in {path}", MAX_STATES)
    xy, crs = _positions(found, options, Label(name, "node"))
    tags, network_type, notes = street_tags(found.of_edges, count, path, options, is_graph=True)
    lonlat, lines, kept = is_on_earth(crs), None, tags.rows - 1
    if xy is not None:
        lines = _shapes(found.of_edges.get("geometry"), xy[found.ends], path)
        points = lonlat_or_plane(np.vstack([xy, lines.points]), crs, path)
        xy, lines = points[: len(xy)], chosen(Polylines(points[len(xy) :], lines.first), kept)
    directed = None if found.directed is None else found.directed[kept]
    found = found._replace(ends=found.ends[kept], directed=directed)
    lengths = _lengths(tags, found.length or LENGTHS.best(tags.header), lines, lonlat, options.travel)
    costs = costs_of(tags, lengths, lengths.unit is None and lonlat, options)
    ways, aside = _ways(found, tags, network_type)
    costs = costs._replace(each_way=np.where(ways, costs.each_way, np.inf), joinable=can_be_joined(tags))
    if xy is not None and lines is not None:
        streets = streets_of(found.nodes, xy, found.ends, lines, costs, crs, path, aside)
        return replace(streets, notes=(*streets.notes, *notes))
    note = f"{path}: {counted(len(found.nodes), 'node')} without coordinates and {counted(len(kept), 'edge')}"
    if directed is None:
        aside = f"; {(~ways.all(axis=1)).sum():,} one-way{aside}"
    matrix, _ = shortest_arcs(found.ends, costs.each_way, len(found.nodes))
    return Graph(found.nodes, matrix, None, (f"{note}, {costs.words}{aside}", *notes), costs.unit or None)


def _positions(found: AttributedGraph, options: NetworkOptions, path: Label) -> tuple[np.ndarray | None, Any]:
    """The nodes' coordinates (N, 2), and their pyproj system."""
    pair = next((pair for pair in _PAIRS if set(pair) <= found.of_nodes.keys()), None)
    if pair is None:
        return None, None
    rows = range(1, len(found.nodes) + 1)
    xy = np.column_stack([numbers(found.of_nodes[axis], axis, path, rows) for axis in pair])
    crs = _parse_crs(found.crs if pair == _PAIRS[0] else "EPSG:4326", path) or options.crs
    if crs is None:
        warn_if_degrees(xy, path)
    return xy, crs


def _parse_crs(crs: Any, path: PathLike) -> Any:
    """The pyproj system in a graph's `crs`: a code, well-known text or a PROJ string."""
    import pyproj

    if crs is None or isinstance(crs, pyproj.CRS):
        return crs
    text = str(crs).strip()[:20_000]
    if text.casefold() in ("", "none"):
        return None
    if _PROJ.fullmatch(text):
        with suppress(pyproj.exceptions.ProjError):
            return pyproj.CRS(text)
    if re.match(r"\w+\[", text):
        return crs_from_wkt(text, path)
    # Early OSMnx wrote `{'init': 'epsg:4326'}` or `+init=epsg:4326`.
    code = re.match(r"(?:\W*init\W+epsg:)?(\d+)\b", text, re.IGNORECASE)
    return named_crs(f"EPSG:{code[1]}" if code else text, path) or pyproj.CRS("EPSG:4326")


def _shapes(cells: Sequence[Any] | None, ends_xy: np.ndarray, path: Label) -> Polylines:
    """Each edge from its first node to its second, at `ends_xy` (E, 2, 2), straight if it has no geometry."""
    count = len(ends_xy)
    cells = [None] * count if cells is None else cells
    shapes = np.array([cell if isinstance(cell, shapely.Geometry) else None for cell in cells], object)
    texts = [edge for edge, cell in enumerate(cells) if isinstance(cell, str) and cell.strip()]
    # GEOS recurses on nested collections, so it is shown nothing but lines.
    lines = [cells[edge] if cells[edge].count("(") == 1 else None for edge in texts]
    with np.errstate(invalid="ignore"):
        shapes[texts] = shapely.from_wkt(np.array(lines, object), on_invalid="ignore")
    given = shapely.is_geometry(shapes)
    given[texts] = True
    if len(bad := np.flatnonzero(given & ((shapely.get_type_id(shapes) != 1) | shapely.is_empty(shapes)))):
        raise InputError.at(path, int(bad[0]) + 1, f"its geometry is not a line: {quoted(cells[bad[0]])}")
    first = np.append(0, np.cumsum(np.where(given, shapely.get_num_coordinates(shapes), 2)))
    every = Polylines(np.empty((first[-1], 2)), first)
    drawn = given[owners(every)]
    every.points[drawn] = shapely.get_coordinates(shapes)
    every.points[~drawn] = ends_xy[~given].reshape(-1, 2)
    tips = every.points[np.column_stack([first[:-1], first[1:] - 1])]
    turned = abs(tips - ends_xy[:, ::-1]).sum(axis=(1, 2)) < abs(tips - ends_xy).sum(axis=(1, 2))
    return chosen(every, np.arange(count), turned)


def _lengths(
    tags: Tags, name: str | None, lines: Polylines | None, lonlat: bool, travel: str | None
) -> Costs:
    """The attribute `name` if there is one, or else the lengths of the shapes."""
    shaped = None if lines is None else true_lengths(lines, lonlat)
    if name is None or tags.settings.get("distance", name).casefold() != name.casefold():
        if shaped is not None:
            return measured_costs(shaped, lonlat)
        if "distance" not in tags.settings and not wants_time(travel):
            advice = f"name them with {choose('distance=NAME')}"
            warn(f"{tags.path} has no lengths, so each edge counts 1: {advice}")
        return Costs(np.ones((tags.count, 2)), None, "each of length 1")
    values = column_each_way(tags, name)
    if lonlat and lines is not None and shaped is not None and shaped.any():
        in_degrees = values.min(axis=1)[shaped > 0] / true_lengths(lines, False)[shaped > 0]
        if "distance" not in tags.settings and abs(np.median(in_degrees) - 1) < 0.01:
            words = f"as long as their shapes, in metres, since {quoted(name)} is in degrees"
            return Costs(np.where(np.isfinite(values), shaped[:, None], np.inf), None, words)
        if 0.8 < np.median(values[shaped > 0, 0] / shaped[shaped > 0]) < 2:
            return Costs(values, None, f"with metres from {quoted(name)}", name)
        return Costs(values, "", f"in a unit that is not metres, from {quoted(name)}", name)
    return Costs(values, None, f"of length {quoted(name)}", name)


def _ways(found: AttributedGraph, tags: Tags, network_type: str) -> tuple[np.ndarray, str]:
    """(E, 2): whether each edge runs forward, and whether backward; and what a note should add."""
    if found.directed is None:
        return ways_of(tags, network_type)
    setting, count = tags.settings.get("oneway", "no" if network_type == "walk" else None), len(found.ends)
    if setting is None or (setting.casefold() not in NO and found.directed.all()):
        marked, aside = ONEWAY.best(tags.header), ""
        if marked and not found.directed.any() and tags.has(marked, "true yes").any():
            aside = f"; the graph is undirected, but {choose_in_note(f'oneway={marked}')} obeys its marks"
        return np.column_stack([np.ones(count, bool), ~found.directed]), aside
    ways, _ = ways_of(tags, network_type)
    if "from" in tags.header and setting.casefold() not in (*YES, *NO):  # where OSMnx keeps the direction
        pairs = zip(tags.attributes["from"], found.ends[:, 0].tolist(), strict=True)
        turned = np.array([str(start) != found.nodes[tail] for start, tail in pairs])
        ways = np.where(turned[:, None], ways[:, ::-1], ways)
    return ways, ""
