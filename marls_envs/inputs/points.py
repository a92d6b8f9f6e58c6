"""Reading targets, demand and sites: from a table, a layer of a GIS, a raster or a data frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.gis.files import GEOJSON, RASTERS, format_of
from marls_envs.inputs.gis.geojson import collector_paused, parse_geojson
from marls_envs.inputs.gis.layers import has_geometry, read_layer
from marls_envs.inputs.gis.locating import Located, locate, placed, to_degrees
from marls_envs.inputs.gis.raster_points import raster_points
from marls_envs.inputs.gis.wkt import geometry_column, open_with_geometry, parse_geometries
from marls_envs.inputs.positions import check_positions, could_be_degrees, look_like_degrees
from marls_envs.inputs.tables.amounts import check_amounts, spare_amounts
from marls_envs.inputs.tables.cells import chosen_cells, missing_cells
from marls_envs.inputs.tables.columns import (
    Columns,
    choose,
    choose_in_note,
    describe,
    is_declined,
    named_columns,
    parse_columns,
)
from marls_envs.inputs.tables.frames import FrameTable, frame_table
from marls_envs.inputs.tables.marks import mark_columns, parse_marks
from marls_envs.inputs.tables.point_columns import (
    attribute_columns,
    constraint_columns,
    coordinate_columns,
    could_be_attribute,
    could_be_header,
    exported_rows,
    has_coordinates,
    layer_ids,
)
from marls_envs.inputs.tables.table import Source, Table, clean_id, is_path
from marls_envs.inputs.text import read_text

_COORDINATES = ("x", "y", "lon", "lat")

Cells = dict[str, Sequence[str]]


@dataclass(frozen=True, eq=False)
class Points:
    """N points, in the order of the file.

    xy: (N, 2), which is (longitude, latitude) if `lonlat`.
    weights: (N,), all 1 without a weight column. steps: (N,) whole numbers, or None without a step column.
    ids: as in the file, or "1", "2", ... without an id column.
    columns: the header that each role was read from. notes: that, in words for the user.
    system: from pyproj, if they were converted from one. existing: (N,), which a column marks as open.

    The rest is for a task to warn of, where it matters there.
    unused: the headers of numbers that could be the weights, if no column was taken for them, or for sites,
    of capacities and costs. marks: the headers that seem to mark open sites.
    polygons: how many became a point.
    maybe_degrees: whether plain x and y could be degrees, and nobody has said or asked which they are.
    """

    xy: np.ndarray
    lonlat: bool
    weights: np.ndarray
    steps: np.ndarray | None
    ids: tuple[str, ...]
    columns: Mapping[str, str]
    notes: tuple[str, ...]
    unused: tuple[str, ...] = ()
    polygons: int = 0
    maybe_degrees: bool = False
    system: Any = None
    existing: np.ndarray | None = None
    marks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.xy)


class _Request(NamedTuple):
    wanted: Mapping[str, str]
    optional: Collection[str]
    weighted: bool
    system: Any


class _Rows(NamedTuple):
    """lines: what messages call each row."""

    lines: Sequence[int]
    cells: Cells


def read_points(
    path: Source,
    columns: Columns = None,
    *,
    optional: Collection[str] = (),
    weighted: bool = True,
    name: str = "the points",
    system: Any = None,
    cell_size: float | None = None,
) -> Points:
    """Read points from a table, a vector file, a raster, or a table in memory called `name`.

    `columns` gives the headers of the roles x, y, lon, lat, geometry, weight, step, id and existing where
    the usual ones do not settle it: `{"weight": "people"}` or `"weight=people"`. Where it serves several
    files, the roles in `optional` may be absent from this one. Sites are not `weighted`: they have no weights
    or steps. `system`, from pyproj, is that of a file that names none, which is then converted to degrees.
    `cell_size` is the side of the blocks that a raster's pixels are merged into.
    """
    if isinstance(path, Points):
        return path
    given = parse_columns(columns)
    roles = (*_COORDINATES, "id", "existing", *(("weight", "step") if weighted else ()))
    wanted = {role: header for role, header in given.items() if role in roles}
    request = _Request(wanted, optional, weighted, system)
    form = format_of(path) if is_path(path) else None
    if form in RASTERS:
        return _from_raster(path, request, cell_size)
    if form == GEOJSON:
        return _from_geojson(read_text(path), path, given, request)
    if form or (
        has_geometry(path)
        and not any(wanted.get(role) in getattr(path, "columns", ()) for role in _COORDINATES)
    ):
        return _from_layer(path, name, given, request)
    table = open_with_geometry(path, lambda cells: could_be_header(cells, wanted), name, given)
    with table.blaming_header():
        by_shape = "geometry" in given or not has_coordinates(table.header, wanted)
        geometry = geometry_column(table, given) if by_shape else None
    return _from_table(table, request) if geometry is None else _from_wkt(table, geometry, request)


def _from_table(table: Table, request: _Request) -> Points:
    path, header, wanted = table.path, table.header, request.wanted
    with table.blaming_header():
        if not table.headed and not wanted.keys() & set(_COORDINATES):
            if len(header) != 2:
                raise ValueError(f"there is no header: give the columns by number, as in {choose('x=1,y=2')}")
            warn(
                f"{path} has no header, so its columns are read as x and y. Confirm that with "
                f"{choose('x=1,y=2')}, or name degrees, as in {choose('lon=1,lat=2')}"
            )
            wanted = {**wanted, "x": "1", "y": "2"}
        found = coordinate_columns(header, wanted, request.optional)
        roles, id_choices = attribute_columns(table, found, wanted, request.weighted)
    lonlat = "lon" in roles
    pair = ("lon", "lat") if lonlat else ("x", "y")
    lines, cells = table.collect(roles)
    if "kind" in roles:
        lines, cells = _only(exported_rows(cells["kind"], request.weighted, path), lines, cells)
    lines, cells = _located_rows(path, lines, cells, pair)
    values = table.amounts(roles, cells, lines, numeric=(*pair, "weight", "step"))
    cells = {role: cells[role] for role in ("id", "existing") if role in cells}
    xy = np.column_stack([values.pop(role) for role in pair])
    located = Located(xy, np.arange(len(xy)), lonlat)
    if request.system is not None and (request.system.is_geographic or not lonlat):
        check_positions(xy, lonlat, path, lines)
        located = to_degrees(located, request.system, path)
        xy, lonlat = located.xy, located.lonlat
    check_positions(xy, lonlat, path, lines)
    check_amounts(values, path, lines)
    in_doubt = not lonlat and not wanted.keys() & {"x", "y"} and could_be_degrees(xy)
    if in_doubt and look_like_degrees(xy):
        first, second = (header[roles[role]] for role in pair)
        cause = f"{quoted(first)} and {quoted(second)} are read as plain x and y, but look like degrees"
        warn(f"{path}: {cause}. {say_which_axes(first, second)}")
        in_doubt = False
    return _points(table, located, roles, id_choices, values, _Rows(lines, cells), request, in_doubt)


def say_which_axes(x: str, y: str) -> str:
    """The end of a warning that the columns with these headers may hold degrees."""
    return (
        f"If they are, say which is which with {choose(f'lon={x},lat={y}')} or {choose(f'lat={x},lon={y}')}; "
        f"if not, confirm with {choose(f'x={x},y={y}')}"
    )


@collector_paused()
def _from_geojson(text: str, path: PathLike, settings: Mapping[str, str], request: _Request) -> Points:
    located, table = parse_geojson(text, path, _property_test(request.wanted), request.system)
    roles, id_choices = _attributes(table.follow(settings), request)
    return _from_shapes(located, table, roles, id_choices, _rows(table, roles), request)


def _from_layer(source: Source, name: str, settings: Mapping[str, str], request: _Request) -> Points:
    layer = read_layer(source, request.system, name=name)
    located = locate(layer.geometries, layer.label, layer.lonlat and layer.system.is_geographic)
    table = (layer.table() if is_path(source) else frame_table(source, name)).follow(settings)
    roles, id_choices = _attributes(table, request)
    if (
        isinstance(table, FrameTable)
        and not is_declined("id", settings)
        and not _is_named("id", table, request)
    ):
        taken = [index for role, index in roles.items() if role != "id"]
        id_choices = layer_ids(table, taken, id_choices)
        roles |= {"id": id_choices[0]} if id_choices else {}
    located = placed(located, layer.system, layer.label)
    return _from_shapes(located, table, roles, id_choices, _rows(table, roles), request)


def _from_wkt(table: Table, geometry: int, request: _Request) -> Points:
    roles, id_choices = _attributes(table, request, {"geometry": geometry})
    rows = _Rows(*table.collect(roles))
    shapes, system = parse_geometries(rows.cells.pop("geometry"), table.path, rows.lines)
    system = system or request.system
    located = locate(shapes, table.path, system is not None and system.is_geographic, rows.lines)
    return _from_shapes(placed(located, system, table.path), table, roles, id_choices, rows, request)


def _from_raster(path: PathLike, request: _Request, cell_size: float | None) -> Points:
    located, weights, ids = raster_points(path, request.system, request.wanted, request.weighted, cell_size)
    first, *others = located.notes
    notes = tuple(f"{path}: {note}" for note in (f"{_count(located)}; {first}", *others))
    columns = {"weight": "value"} if request.weighted else {}
    return Points(
        located.xy, located.lonlat, weights, None, tuple(ids), columns, notes, system=located.system
    )


def _is_named(role: str, table: Table, request: _Request) -> bool:
    return role in request.wanted and bool(named_columns(table.header, {role: request.wanted[role]}, [role]))


def _property_test(wanted: Mapping[str, str]) -> Callable[[str], bool]:
    return lambda name: (
        could_be_attribute(name)
        or any(named_columns([name], {role: header}, [role]) for role, header in wanted.items())
    )


def _attributes(
    table: Table, request: _Request, known: Mapping[str, int] | None = None
) -> tuple[dict[str, int], list[int]]:
    """The roles of the columns beside a geometry, and every column that could be the id."""
    wanted = {role: name for role, name in request.wanted.items() if role not in _COORDINATES}
    with table.blaming_header():
        found = named_columns(table.header, wanted, request.optional)
        return attribute_columns(table, {**found, **(known or {})}, wanted, request.weighted)


def _rows(table: Table, roles: Mapping[str, int]) -> _Rows:
    numbers, columns = table.columns(list(roles.values()))
    return _Rows(numbers, dict(zip(roles, columns, strict=True)))


def _from_shapes(
    located: Located,
    table: Table,
    roles: Mapping[str, int],
    id_choices: Sequence[int],
    rows: _Rows,
    request: _Request,
) -> Points:
    path, (numbers, cells) = table.path, rows
    if "kind" in roles:
        kept = np.isin(located.owners, exported_rows(cells["kind"], request.weighted, path))
        located = replace(located, xy=located.xy[kept], owners=located.owners[kept])
    xy, owners = located.xy, located.owners
    if not np.array_equal(owners, np.arange(len(numbers))):
        numbers, cells = _only(owners, numbers, cells)
    if len(bad := np.flatnonzero(~np.isfinite(xy).all(axis=1))):
        raise InputError.at(path, numbers[bad[0]], "its coordinates are not finite numbers")
    values = table.amounts(roles, cells, numbers, numeric=("weight", "step"))
    check_positions(xy, located.lonlat, path, numbers)
    check_amounts(values, path, numbers)
    extra = list(located.notes)
    if request.weighted and (parts := np.bincount(owners)[owners]).max() > 1:
        values["weight"] = values.get("weight", 1.0) / parts
        extra.append("the points of a multipoint share its weight equally")
    return _points(
        table, replace(located, notes=tuple(extra)), roles, id_choices, values, _Rows(numbers, cells), request
    )


def _points(
    table: Table,
    located: Located,
    roles: Mapping[str, int],
    id_choices: Sequence[int],
    values: Mapping[str, np.ndarray],
    rows: _Rows,
    request: _Request,
    maybe_degrees: bool = False,
) -> Points:
    header, count, taken = table.header, len(located.xy), [*roles.values(), *id_choices]
    parts = [_count(located), describe(header, roles)]
    if others := [quoted(header[index]) for index in id_choices[1:] if header[index]]:
        parts.append(f"{choose_in_note('id=...')} could choose {listed(others, 3)}")
    if "kind" in roles:
        parts.append(f"only the {'demand' if request.weighted else 'open sites'} of this exported plan")
    marks = mark_columns(table, taken)
    taken += marks
    existing = None
    if "existing" in roles:
        existing = parse_marks(rows.cells["existing"], header[roles["existing"]], table.path, rows.lines)
    unused = [] if request.weighted else constraint_columns(table, taken)
    if request.weighted and "weight" not in roles:
        unused = [] if "weight" in request.wanted else spare_amounts(table, taken)
        spare = listed([quoted(header[index]) for index in unused], 6)
        parts.append(
            "each weighs 1" + f" ({choose_in_note('weight=...')} could choose {spare})" * bool(unused)
        )
    return Points(
        located.xy,
        located.lonlat,
        values.get("weight", np.ones(count)),
        values["step"].astype(np.int64) if "step" in values else None,
        _ids(rows.cells.get("id"), count),
        {role: header[index] for role, index in roles.items() if role != "kind"},
        tuple(f"{table.path}: {note}" for note in ("; ".join(filter(None, parts)), *located.notes)),
        tuple(header[index] for index in unused),
        located.polygons,
        maybe_degrees,
        located.system,
        existing,
        () if "existing" in request.wanted else tuple(header[index] for index in marks),
    )


def _count(located: Located) -> str:
    units = "in degrees, with lengths in metres" if located.lonlat else "on a plane, in the file's units"
    return f"{counted(len(located.xy), 'point')} {units}"


def _only(rows: np.ndarray, lines: Sequence[int], cells: Cells) -> tuple[Sequence[int], Cells]:
    return [lines[row] for row in rows.tolist()], {role: chosen_cells(cells[role], rows) for role in cells}


def _located_rows(
    path: PathLike, lines: Sequence[int], cells: Cells, pair: tuple[str, str]
) -> tuple[Sequence[int], Cells]:
    """Leave out the rows with neither coordinate, such as addresses that a geocoder did not find."""
    lost = missing_cells(cells[pair[0]])
    if not lost.any() or not (lost := lost & missing_cells(cells[pair[1]])).any():
        return lines, cells
    if lost.all():
        raise InputError.at(path, lines[0], "no row has coordinates")
    where = listed([lines[row] for row in np.flatnonzero(lost).tolist()])
    warn(
        f"{path}: left out {counted(int(lost.sum()), 'row')} without coordinates, on {unit_of(path)} {where}"
    )
    return _only(np.flatnonzero(~lost), lines, cells)


def _ids(cells: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if cells is None:
        return tuple(map(str, range(1, count + 1)))
    return tuple(clean_id(cell) or f"row {number}" for number, cell in enumerate(cells, 1))


def distinct_ids(ids: Sequence[str], path: PathLike) -> tuple[str, ...]:
    """`numbered_repeats`, with a warning."""
    if repeated := [quoted(name) for name, count in Counter(ids).items() if count > 1]:
        warn(f"{path}: some ids repeat, so the later ones are numbered: {listed(repeated, 4)}")
    return numbered_repeats(ids)


def numbered_repeats(ids: Sequence[str]) -> tuple[str, ...]:
    """The ids, with ` (2)`, ` (3)` and so on after repeats, so that an answer names one place."""
    if len(set(ids)) == len(ids):
        return tuple(ids)
    seen: Counter[str] = Counter()
    taken = set(ids)
    distinct = []
    for name in ids:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(distinct)
