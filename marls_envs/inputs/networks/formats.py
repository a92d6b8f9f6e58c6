"""Reading a network in whichever form it comes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from marls_envs.common.errors import InputError, recorded_warnings
from marls_envs.inputs.gis.files import format_of
from marls_envs.inputs.gis.layers import has_geometry, read_layer
from marls_envs.inputs.gis.wkt import names_geometry
from marls_envs.inputs.networks.attributed import OWN_FIELDS, from_networkx, is_networkx, network_of
from marls_envs.inputs.networks.costs import NetworkOptions
from marls_envs.inputs.networks.graphml import is_graphml, parse_graphml
from marls_envs.inputs.networks.lines import network_of_lines
from marls_envs.inputs.tables.columns import Columns, is_ignored, parse_columns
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
    if not (is_gis or _has_only_shapes(source, options.columns, name)):
        if network_type:
            raise ValueError("a network type is for GraphML or a layer of lines, and not an edge list")
        return read_graph(source, columns, name=name, travel=travel)
    layer = read_layer(source, system, kind="line", name=name, wanted=options.columns)
    if all(options.columns.get(role) in layer.columns for role in ("site", "point")):
        return read_graph(layer.table(), columns, name=name, travel=travel)
    kept = {key: cells for key, cells in layer.columns.items() if not is_ignored(key, options.columns)}
    return network_of_lines(layer._replace(columns=kept), options)


def _has_only_shapes(source: Source, columns: Mapping[str, str], name: str) -> bool:
    """Whether this table has a column of geometries, and none for the ends of its edges."""
    with recorded_warnings(muted=True):  # the reader that takes the table will give them
        try:
            header = open_table(source, lambda cells: names_geometry(cells, columns), name, columns).header
        except InputError:
            return False
    return names_geometry(header, columns) and not names_ends(header, columns)
