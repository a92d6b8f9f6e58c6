"""Reading a network in whichever form it comes."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

from marls_envs.common.errors import InputError
from marls_envs.inputs.gis.files import format_of
from marls_envs.inputs.gis.layers import has_geometry, read_layer
from marls_envs.inputs.gis.wkt import names_geometry
from marls_envs.inputs.networks.attributed import OWN_FIELDS, from_networkx, is_networkx, network_of
from marls_envs.inputs.networks.costs import Request
from marls_envs.inputs.networks.graphml import is_graphml, parse_graphml
from marls_envs.inputs.networks.lines import network_of_lines
from marls_envs.inputs.tables.columns import Columns, parse_columns
from marls_envs.inputs.tables.graphs import Graph, names_ends, read_graph
from marls_envs.inputs.tables.layout import open_table
from marls_envs.inputs.tables.table import Source, is_path, source_file


def read_network(
    source: Source,
    columns: Columns = None,
    *,
    name: str = "the graph",
    travel: str | None = None,
    system: Any = None,
) -> Graph:
    """Read GraphML, a networkx graph, a layer of lines, or what `read_graph` does.

    With coordinates, the result is `Streets`. `system`, from pyproj, serves an input that names none.
    """
    if isinstance(source, Graph):
        return source
    request = Request(parse_columns(columns), travel, system)

    def keeps(attribute: str) -> bool:
        return (attribute in OWN_FIELDS or request.could_use(attribute)) and not request.ignores(attribute)

    if is_networkx(source):
        return network_of(from_networkx(source, keeps), request, name)
    if is_path(source) and source_file(source).is_file() and is_graphml(source_file(source)):
        return network_of(parse_graphml(source, keeps), request, source)
    is_gis = format_of(source) if is_path(source) else has_geometry(source)
    if not (is_gis or _has_only_shapes(source, request, name)):
        return read_graph(source, columns, name=name, travel=travel)
    layer = read_layer(source, system, kind="line", name=name, wanted=request.columns)
    if all(request.columns.get(role) in layer.columns for role in ("site", "point")):
        return read_graph(layer.table(), columns, name=name, travel=travel)
    kept = {header: cells for header, cells in layer.columns.items() if not request.ignores(header)}
    streets = network_of_lines(layer._replace(columns=kept), request)
    return replace(streets, notes=(*layer.notes, *streets.notes))


def _has_only_shapes(source: Source, request: Request, name: str) -> bool:
    """Whether this table has a column of geometries, and none for the ends of its edges."""
    with warnings.catch_warnings(action="ignore"):  # the reader that takes the table will give them
        try:
            table = open_table(
                source, lambda cells: names_geometry(cells, request.columns), name, request.columns
            )
        except InputError:
            return False
    return names_geometry(table.header, request.columns) and not names_ends(table.header, request.columns)
