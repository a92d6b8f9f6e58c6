"""Reading distances between sites and demand points, as a long table or as a matrix.

A long table has a row for each pair, and may repeat the point's weight. Those of ArcGIS, QGIS, QNEAT3,
pgRouting and r5py are read as they are. Its roles are `site` (or `facility`, `origin`, `from`), `point` (or
`customer`, `destination`, `to`) and `distance` (or `cost`, `length`, `time`, `minutes`). Origins are the
sites.

A matrix may have ids along its top, down its side, or neither. Its rows are points if the corner says `point`
or there is a column of weights. Otherwise they are sites, with a warning unless the corner says `site`.
`--columns site=1` or `point=1` settles it. OSRM's JSON must be saved as a matrix first.

- A pair that is absent, empty, `NA`, `null` or `inf` is unreachable. So, with a warning, is -1, -9999 or the
  like.
- 9999, 1e20 or the like stays a distance, with a warning.
- A missing diagonal is 0, and a missing half is the way back, each with a warning.
- A pair that is given twice with different values is an error.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from marls_envs.common.errors import InputError
from marls_envs.common.wording import counted, quoted
from marls_envs.inputs.tables.columns import Columns, parse_columns
from marls_envs.inputs.tables.gaps import filled
from marls_envs.inputs.tables.layout import open_table
from marls_envs.inputs.tables.matrix import read_matrix
from marls_envs.inputs.tables.matrix_margins import is_corner
from marls_envs.inputs.tables.pairs import USUAL, fitting_roles, is_long, read_pairs
from marls_envs.inputs.tables.table import Source


@dataclass(frozen=True, eq=False)
class Distances:
    """The distances from sites to demand points.

    matrix: (sites, points), infinite where a site cannot serve a point. weights: (points,).
    columns: the header that each role was read from. notes: what was read, in words for the user.
    unused: the headers of numbers that could be the weights, if no column was taken for them.
    """

    matrix: np.ndarray
    sites: tuple[str, ...]
    points: tuple[str, ...]
    weights: np.ndarray
    columns: Mapping[str, str]
    notes: tuple[str, ...]
    unused: tuple[str, ...] = ()


def read_distances(path: Source, columns: Columns = None, *, name: str = "the distances") -> Distances:
    """Read a long table, with a row for each site and point, or a matrix. A missing pair is unreachable.

    `columns` names the roles site, point, distance and weight. For a matrix, `site=1` or `point=1` says
    which of the two its rows are, and which column has their ids. Messages call a table in memory `name`.
    """
    if isinstance(path, Distances):
        return path
    given = parse_columns(columns)
    wanted = {role: header for role, header in given.items() if role in USUAL}

    def is_header(cells: list[str]) -> bool:
        return is_corner(cells, wanted) or all(fitting_roles(cells, wanted).values())

    table = open_table(path, is_header, name, given)
    read = read_pairs(table) if is_long(table) else read_matrix(table)
    matrix, sites, points, completed = filled(read.matrix, read.sites, read.points, table.path, given)
    weights = read.weights
    if points != read.points:
        known = dict(zip(read.points, weights, strict=True))
        if "weight" in read.roles and (lacking := [point for point in points if point not in known]):
            cause = f"{quoted(lacking[0])} is never a point, so it has no weight: add a row from it to itself"
            raise InputError.at(table.path, None, cause)
        weights = np.array([known.get(point, 1.0) for point in points])
    units = "in minutes" if table.in_minutes else "in the file's units"
    sizes = f"{counted(len(sites), 'site')} and {counted(len(points), 'point')}, {units}"
    parts = [sizes, read.layout, *completed]
    if gaps := int(np.isinf(matrix).sum()):
        parts.append(f"{counted(gaps, 'pair')} without a distance, taken as unreachable")
    used = {role: table.header[index] for role, index in read.roles.items()}
    note = f"{table.path}: {'; '.join(parts)}"
    return Distances(matrix, tuple(sites), tuple(points), weights, used, (note,), read.unused)
