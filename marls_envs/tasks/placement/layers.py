"""A file's own columns and shapes as plain data, which results carry into their reports and exports."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from marls_envs.geo.geometry import Frame
from marls_envs.inputs.gis.layers import is_layer, read_layer
from marls_envs.inputs.gis.locating import Located, locate, to_degrees
from marls_envs.inputs.gis.wkt import geometry_column, open_with_geometry
from marls_envs.inputs.tables.cells import as_cell
from marls_envs.inputs.tables.point_columns import could_be_header, is_own_export
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import name_of
from marls_envs.tasks.building.systems import system_given

_MOST_CELLS, _MOST_CORNERS = 2_000_000, 3_000_000
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]*[1-9]|\.0)?")


def layer_of(setup: Setup, key: str, frame: Frame | None) -> dict[str, Any]:
    """`columns` by header; `shapes` on the plane, as hexadecimal WKB, or None for points; and `owners`.

    Those are the row of each point that `read_points` gives. Without a `frame` there are no shapes.
    """
    source, wanted, shapes = setup[key], setup.get("columns", {}), None
    plain = {role: name for role, name in wanted.items() if role != "ignore"}
    table = None
    if not is_layer(source):
        table = open_with_geometry(
            source, lambda cells: could_be_header(cells, wanted), name_of(setup, key), plain
        )
    if table is None or geometry_column(table) is not None:
        layer = read_layer(source, system_given(setup), wanted=plain)
        columns, owners = layer.columns, locate(layer.geometries.copy(), layer.label, False).owners
        if (
            frame
            and (shapely.get_dimensions(layer.geometries) > 0).any()
            and shapely.get_num_coordinates(layer.geometries).sum() <= _MOST_CORNERS
        ):

            def onto_plane(xy: np.ndarray) -> np.ndarray:
                located = Located(xy, np.zeros(len(xy), int))
                return frame.to_plane(
                    xy if layer.crs is None else to_degrees(located, layer.crs, layer.label).xy
                )

            shapes = shapely.to_wkb(shapely.transform(layer.geometries, onto_plane), hex=True).tolist()
    else:
        lines, cells = table.columns(range(len(table.header)))
        columns, owners = dict(zip(table.header, cells, strict=True)), np.arange(len(lines))
    if is_own_export(list(columns)) or len(columns) * len(owners) > _MOST_CELLS:
        columns = {}
    values = {str(name): _plain(column) for name, column in columns.items() if name}
    return {"columns": values, "shapes": shapes, "owners": owners.tolist()}


def _plain(column: Sequence[Any]) -> list[Any]:
    """Numbers, text and None. Text that only looks like a number, such as 007, stays text."""
    cells = column.tolist() if hasattr(column, "tolist") else list(column)
    cells = [cell if type(cell) in (int, float, bool, type(None)) else as_cell(cell) for cell in cells]
    cells = [
        None if cell == "" or (isinstance(cell, float) and not math.isfinite(cell)) else cell
        for cell in cells
    ]
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not all(map(_PLAIN_NUMBER.fullmatch, texts)):
        return cells
    return [(float if "." in cell else int)(cell) if isinstance(cell, str) else cell for cell in cells]
