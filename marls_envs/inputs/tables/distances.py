"""Reading distances between sites and demand points, as a long table or as a matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from marls_envs.common.errors import InputError, unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import check_memory
from marls_envs.common.wording import counted, quoted
from marls_envs.inputs.tables.columns import (
    WEIGHT,
    Columns,
    Names,
    describe,
    find_columns,
    named_columns,
    parse_columns,
)
from marls_envs.inputs.tables.layout import open_table
from marls_envs.inputs.tables.numerals import NumberColumn, looks_numeric
from marls_envs.inputs.tables.table import Source, Table, check_not_negative, clean_id

_USUAL = {
    "distance": Names(
        "distance dist cost length time traveltime duration minutes",
        "distance dist cost length time duration minutes km",
    ),
    "point": Names(
        "point demandpoint demandid customer client destination dest to target",
        "point customer client destination dest to target",
    ),
    "weight": WEIGHT,
    "site": Names(
        "site facility store depot candidate origin from source",
        "site facility store depot candidate origin from source",
        "name",
    ),
}
_NEEDED = {"site", "point", "distance"}
_SITE_CORNER = Names("", "site sites facility facilities store stores depot depots candidate candidates")
_POINT_CORNER = Names("", "point points demand customer customers client clients")
_CORNERS = (*_SITE_CORNER.part.split(), *_POINT_CORNER.part.split(), "id")


@dataclass(frozen=True, eq=False)
class Distances:
    """matrix: (sites, points), infinite where a site cannot serve a point. weights: (points,).

    columns: the header that each role was read from. notes: what was read, in words for the user.
    """

    matrix: np.ndarray
    sites: tuple[str, ...]
    points: tuple[str, ...]
    weights: np.ndarray
    columns: Mapping[str, str]
    notes: tuple[str, ...]


def read_distances(path: Source, columns: Columns = None, *, name: str = "the distances") -> Distances:
    """Read a long table, with a row for each site and point, or a matrix. A missing pair is unreachable.

    `columns` names the roles site, point, distance and weight. For a matrix, `site=1` or `point=1` says
    which of the two its rows are, and which column has their ids.
    """
    if isinstance(path, Distances):
        return path
    wanted = {role: header for role, header in parse_columns(columns).items() if role in _USUAL}
    table = open_table(path, lambda cells: _is_long(cells, wanted) or _is_corner(cells, wanted), name)
    if "distance" in wanted or {"site", "point"} <= wanted.keys() or _is_long(table.header, wanted):
        return _from_long_table(table, wanted)
    return _from_matrix(table, wanted)


def check_matrix_size(n_sites: int, n_points: int, advice: str) -> None:
    """Planning holds several copies of the matrix: as utilities, by site and by point."""
    what = f"the distances from {n_sites:,} sites to {n_points:,} points"
    check_memory(48.0 * n_sites * n_points, what, advice)


def _is_long(cells: list[str], wanted: Mapping[str, str]) -> bool:
    folded = [cell.casefold() for cell in cells]
    fits = {
        role: [index for index, cell in enumerate(folded) if cell == wanted[role].casefold()]
        if role in wanted and not wanted[role].isdigit()
        else _USUAL[role].candidates(cells)
        for role in _NEEDED
    }
    return all(fits.values()) and len({index for found in fits.values() for index in found}) >= 3


def _is_corner(cells: list[str], wanted: Mapping[str, str]) -> bool:
    """Whether this row heads a matrix. Its ids may be numbers, so only the corner can show it."""
    corner = cells[0].casefold()
    named = corner in (name.casefold() for name in wanted.values() if not name.isdigit())
    return (named or corner in _CORNERS) and any(cells[1:])


def _from_long_table(table: Table, wanted: Mapping[str, str]) -> Distances:
    with table.blaming_header():
        roles = find_columns(table.header, named_columns(table.header, wanted), _USUAL)
        if missing := sorted(_NEEDED - roles.keys()):
            raise ValueError(f"no column is the {missing[0]}: name it with --columns {missing[0]}=HEADER")
    lines, cells = table.collect(roles)
    sites: dict[str, int] = {}
    points: dict[str, int] = {}
    site, point = table.indices(cells["site"], sites, lines), table.indices(cells["point"], points, lines)
    check_matrix_size(len(sites), len(points), "keep fewer sites or merge points")
    numeric = [role for role in ("distance", "weight") if role in roles]
    texts = [
        NumberColumn(table.header[roles[role]], cells[role], True, role == "distance") for role in numeric
    ]
    values = dict(zip(numeric, table.numbers(texts, lines), strict=True))
    for role in numeric:
        check_not_negative(values[role], role, table.path, lines)
    distance = np.nan_to_num(values["distance"], nan=np.inf)
    pair = site * len(points) + point
    matrix = np.full((len(sites), len(points)), np.inf)
    matrix.flat[pair] = distance
    _check_agreement(pair, distance, "this site and point have another distance", table.path, lines)
    weights = np.ones(len(points))
    if "weight" in values:
        _check_agreement(point, values["weight"], "this point has another weight", table.path, lines)
        weights[point] = values["weight"]
    return _distances(table, matrix, list(sites), list(points), weights, roles, describe(table.header, roles))


def _check_agreement(
    keys: np.ndarray, values: np.ndarray, complaint: str, path: PathLike, lines: Sequence[int]
) -> None:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    if len(clashes := np.flatnonzero(values != values[first[group]])):
        row, earlier = clashes[0], first[group[clashes[0]]]
        cause = (
            f"{complaint} on {unit_of(path)} {lines[earlier]}: {values[earlier]:g}, and here {values[row]:g}"
        )
        raise InputError.at(path, lines[row], cause)


def _from_matrix(table: Table, wanted: Mapping[str, str]) -> Distances:
    path = table.path
    if (
        table.headed
        and table.separator == " "
        and table.sample
        and len(table.sample[0]) == len(table.header) + 1
    ):
        table.header.insert(0, "")  # white space cannot show an empty corner
    header, labelled = table.header, table.headed
    with table.blaming_header():
        roles = named_columns(header, wanted)
        corners = [index for index, name in enumerate(header) if name.casefold() in _CORNERS]
        corners = [index for index in corners if header[index].casefold() != "demand" or index == 0]
        label = roles.get("site", roles.get("point", corners[0] if corners else 0)) if labelled else -1
        if table.headed and not table.header_line and not corners and looks_numeric(table.sample[0][label]):
            label = -1 if table.index is None else table.index
            labelled = label >= 0
        weight = find_columns(header, roles | {"id": label}, {"weight": WEIGHT}).get("weight")
    lines, cells = table.columns(range(len(header)))
    kept = [index for index in range(len(header)) if index not in (label, weight)]
    kept = [index for index in kept if header[index] or any(map(str.strip, cells[index]))]
    if not kept:
        raise InputError.at(path, table.header_line, "there are no columns of distances")
    check_matrix_size(len(lines), len(kept), "keep fewer sites or merge points")
    row_ids = list(map(clean_id, cells[label]) if labelled else map(str, range(1, len(lines) + 1)))
    column_ids = [header[index] for index in kept]
    _check_labels(column_ids, [table.header_line] * len(kept), path)
    _check_labels(row_ids, lines, path)
    texts = [
        NumberColumn(header[index], cells[index], may_be_missing=index != weight)
        for index in (kept if weight is None else [*kept, weight])
    ]
    values = table.numbers(texts, lines)
    for column, text in zip(values, texts, strict=True):
        check_not_negative(column, "distance" if text.may_be_missing else "weight", path, lines)
    weights = None if weight is None else values.pop()
    matrix = np.nan_to_num(np.column_stack(values), nan=np.inf)
    symmetric = row_ids == column_ids and np.array_equal(matrix, matrix.T)
    if weight is not None:
        roles["weight"] = weight
    if _rows_are_points(table, label, roles, symmetric):
        weights = np.ones(len(lines)) if weights is None else weights
        layout = "a row for each point" + ("" if weight is None else f", weight = {quoted(header[weight])}")
        return _distances(table, matrix.T.copy(), column_ids, row_ids, weights, roles, layout)
    return _distances(table, matrix, row_ids, column_ids, np.ones(len(kept)), roles, "a row for each site")


def _rows_are_points(table: Table, label: int, roles: Mapping[str, int], symmetric: bool) -> bool:
    corner = [table.header[label]]
    sites, points = bool(_SITE_CORNER.candidates(corner)), bool(_POINT_CORNER.candidates(corner))
    if "site" in roles or "point" in roles:
        sites, points = "site" in roles, "point" in roles
    if "weight" in roles:
        if sites and not points:
            raise InputError.at(table.path, table.header_line, "the rows are sites, which take no weight")
        return True
    if sites == points and not symmetric:
        number = max(label, 0) + 1
        named = f", with their ids in column {number}," if table.header_line else ""
        warn(
            f"{table.path}: the rows are read as sites{named} and the columns as demand points. "
            f"Confirm that with --columns site={number}, or turn it round with --columns point={number}"
        )
    return points and not sites


def _check_labels(ids: Sequence[str], lines: Sequence[int], path: PathLike) -> None:
    seen = set()
    for name, line in zip(ids, lines, strict=True):
        if not name or name in seen:
            fault = f"has the id {quoted(name)} twice" if name else "lacks an id"
            advice = "If it is a long table, use --columns site=...,point=...,distance=..."
            raise InputError.at(path, line, f"read as a matrix, the file {fault}. {advice}")
        seen.add(name)


def _distances(
    table: Table,
    matrix: np.ndarray,
    sites: list[str],
    points: list[str],
    weights: np.ndarray,
    roles: Mapping[str, int],
    layout: str,
) -> Distances:
    parts = [
        f"{counted(len(sites), 'site')} and {counted(len(points), 'point')}, in the file's units",
        layout,
    ]
    if gaps := int(np.isinf(matrix).sum()):
        parts.append(f"{counted(gaps, 'pair')} without a distance, taken as unreachable")
    used = {role: table.header[index] for role, index in roles.items()}
    return Distances(
        matrix, tuple(sites), tuple(points), weights, used, (f"{table.path}: {'; '.join(parts)}",)
    )
