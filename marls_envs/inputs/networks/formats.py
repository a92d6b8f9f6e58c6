"""Reading a network in whichever form it comes."""

from __future__ import annotations

from typing import Any

from marls_envs.common.errors import InputError, recorded_warnings
from marls_envs.inputs.gis.files import format_of
from marls_envs.inputs.gis.layers import has_geometry, read_layer
from marls_envs.inputs.gis.wkt import names_geometry
from marls_envs.inputs.networks.attributed import OWN_FIELDS, from_networkx, is_networkx, network_of
from marls_envs.inputs.networks.costs import NetworkOptions
from marls_envs.inputs.networks.edge_tables import from_edge_table, shape_columns
from marls_envs.inputs.networks.graphml import is_graphml, parse_graphml
from marls_envs.inputs.networks.lines import network_of_lines
from marls_envs.inputs.tables.columns import Columns, is_ignored, parse_columns
from marls_envs.inputs.tables.graphs import (
    Graph,
    could_be_angles,
    edge_columns,
    metre_column,
    names_ends,
    read_graph,
)
from marls_envs.inputs.tables.layout import open_table
from marls_envs.inputs.tables.table import Source, is_path, source_file
from marls_envs.inputs.tables.travel_times import TIMES, wants_time


def read_network(
    source: Source,
    columns: Columns = None,
    *,
    name: str = "the graph",
    travel: str | None = None,
    system: Any = None,
    network_type: str | None = None,
) -> Graph:
    """Read GraphML, a networkx graph, a layer of lines, or what `read_graph` does.

    With coordinates, the result is `Streets`. `system`, from pyproj, serves an input that names none.
    `network_type` is `drive`, `walk`, `bike`, `public` or `all`, for streets with OpenStreetMap's tags.
    """
    if isinstance(source, Graph):
        return source
    options = NetworkOptions(parse_columns(columns), travel, system, network_type)

    def keeps(attribute: str) -> bool:
        could_matter = attribute in OWN_FIELDS or options.could_use(attribute)
        return could_matter and not is_ignored(attribute, options.columns)

    if is_networkx(source):
        return network_of(from_networkx(source, keeps), options, name)
    if is_path(source) and source_file(source).is_file() and is_graphml(source_file(source)):
        return network_of(parse_graphml(source, keeps), options, source)
    is_gis = format_of(source) if is_path(source) else has_geometry(source)
    form, crs = "layer" if is_gis else _form_of_table(source, options, name), system
    if form == "layer":
        layer = read_layer(source, system, kind="line", name=name, wanted=options.columns)
        if not all(options.columns.get(role) in layer.columns for role in ("site", "point")):
            kept = {
                key: cells for key, cells in layer.columns.items() if not is_ignored(key, options.columns)
            }
            return network_of_lines(layer._replace(columns=kept), options)
        source, crs = (
            layer._replace(columns={**layer.columns, "geometry": layer.geometries}).table(),
            layer.crs,
        )
        form = _form_of_table(source, options, name)
    if form != "attributed":
        return read_graph(source, columns, name=name, travel=travel)
    table = open_table(source, lambda cells: names_ends(cells, options.columns), name, options.columns)
    return network_of(from_edge_table(table, keeps, crs), options, table.path)


def _form_of_table(source: Source, options: NetworkOptions, name: str) -> str:
    """`layer` for shapes without ends; `attributed` for edges whose shapes or tags are needed; or `edges`."""
    columns = options.columns

    def is_header(cells: list[str]) -> bool:
        return names_ends(cells, columns) or names_geometry(cells, columns)

    with recorded_warnings(muted=True):  # the reader that takes the table will give them
        try:
            table = open_table(source, is_header, name, columns)
            if names_geometry(table.header, columns) and not names_ends(table.header, columns):
                return "layer"
            roles, shaped = edge_columns(table, timed=False), shape_columns(table)
        except InputError:
            return "edges"
    if "distance" in columns:
        has_costs = True
    elif wants_time(options.travel):
        has_costs = bool(TIMES.best(table.header))
    else:
        has_costs = "distance" in roles and (
            bool(metre_column(table, roles)) or not could_be_angles(table, roles)
        )
    is_needed = shaped and (options.crs is not None or "geometry" in columns or not has_costs)
    return "attributed" if is_needed or options.network_type else "edges"
