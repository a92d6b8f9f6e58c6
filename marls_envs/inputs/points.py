"""Reading targets, demand and sites: from a table, a layer of a GIS, a raster or a data frame.

Each column's role is found from its header, in any letter case and with any unit in brackets. Two columns
that could be the same coordinate, the weight or the step are an error until one is named. A column's number,
from 1, can stand for its header.

- `lon`, `lat`: also `lng`, `long`, `longitude` and `latitude`, as one word of a header too, and the US
  Census's `INTPTLONG` and `INTPTLAT`. They are on WGS 84, and may be written as `0°30'00"S`.
- `x`, `y`: also `easting` and `northing`. They are never taken for degrees, though they get a warning if they
  look so.
- `weight`: also `demand`, `population`, `pop` and `w`, or the only header like `total_pop` or `residents`.
  Without one, each point weighs 1. Withheld values, such as -1, -9999 and `*`, count as 0 with a warning. Any
  other negative weight is an error.
- `id`: or else `name`. Ids stay text, so `007` is not `7`. Without them, points are numbered from 1. In
  placement, `site=` and `point=` name the ids of each file.
- `step`: or `timestep`. Steps count from 0, unless they run exactly from 1 to the horizon. Rows at one
  position are one item, so a moving target needs a row for each step. In placement, steps make the facilities
  relocate.
- `geometry`: well-known text, with PostGIS's SRID or in its hexadecimal form too, if there are no
  coordinates.
- `existing`: only if it is named, it marks the sites that are open. `true`, `yes`, `1`, `x`, `existing`,
  `open` and `built` are among the marks, and `false`, `no`, `0`, `candidate` and an empty cell among their
  opposites. A word that is not known is an error.

A point at 0, 0, or one that seems to have its axes swapped, is read as it is written, with a warning. An
exported placement can be read again as sites or as demand.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from marls_envs.common.errors import unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.gis.crs import system_of
from marls_envs.inputs.gis.files import GEOJSON, RASTERS, format_of
from marls_envs.inputs.gis.geojson import collector_paused, geojson_points
from marls_envs.inputs.gis.layers import has_geometry, read_layer
from marls_envs.inputs.gis.locating import Located, locate, placed, to_degrees
from marls_envs.inputs.gis.raster_points import raster_points
from marls_envs.inputs.gis.wkt import geometry_column, open_with_geometry, parse_geometries
from marls_envs.inputs.positions import check_positions, could_be_degrees, look_like_degrees
from marls_envs.inputs.tables.amounts import check_amounts, spare_amounts, z_as_amount
from marls_envs.inputs.tables.cells import missing_cells
from marls_envs.inputs.tables.columns import (
    COORDINATES,
    Columns,
    choose,
    choose_in_note,
    is_declined,
    parse_columns,
    quoted_list,
    same_header,
)
from marls_envs.inputs.tables.frames import FrameTable, frame_table
from marls_envs.inputs.tables.marks import mark_columns, parse_marks
from marls_envs.inputs.tables.packed import PACKED, with_packed_amounts
from marls_envs.inputs.tables.point_columns import (
    attribute_columns,
    constraint_columns,
    coordinate_columns,
    could_be_attribute,
    could_be_header,
    exported_rows,
    layer_ids,
)
from marls_envs.inputs.tables.table import Source, Table, TableRows, check_rows, clean_id, is_path
from marls_envs.inputs.text import read_text


@dataclass(frozen=True, eq=False)
class Points:
    """N points, in the order of the file.

    xy: (N, 2), which is (longitude, latitude) if `lonlat`.
    weights: (N,), all 1 without a weight column. steps: (N,) whole numbers, or None without a step column.
    ids: as in the file, or "1", "2", ... without an id column.
    columns: the header that each role was read from. notes: that, in words for the user.
    existing: (N,), which a column marks as open.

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

    @property
    def crs(self) -> Any:
        """The pyproj system that they were converted from, or None. Its field keeps the name `system`."""
        return self.system


def read_points(
    path: Source,
    columns: Columns = None,
    *,
    optional: Collection[str] = (),
    weighted: bool = True,
    name: str = "the points",
    system: Any = None,
    cell_size: float | None = None,
    crs: Any = None,
) -> Points:
    """Read points from a table, a vector file, a raster, or a table in memory called `name`.

    `columns` gives the headers of the roles x, y, lon, lat, geometry, weight, step, id and existing where
    the usual ones do not settle it: `{"weight": "people"}` or `"weight=people"`. Where it serves several
    files, the roles in `optional` may be absent from this one. Sites are not `weighted`: they have no weights
    or steps. `crs`, a code such as `"EPSG:25833"` or a `pyproj.CRS`, is the system of a file that names none,
    which is then converted to degrees; `system` is another name for it.
    `cell_size` is the side of the blocks that a raster's pixels are merged into.
    """
    if crs is not None and system is not None:
        raise ValueError("crs and system are two names for one argument: give only crs")
    if isinstance(path, Points):
        return path
    crs = system if crs is None else crs
    if isinstance(crs, str | int):
        crs = system_of(str(crs))
    reader = _PointReader(parse_columns(columns), optional, weighted, crs)
    form = format_of(path) if is_path(path) else None
    if form in RASTERS:
        return reader.from_raster(path, cell_size)
    if form == GEOJSON:
        return reader.from_geojson(path)
    named = (reader.wanted.get(role) for role in COORDINATES)
    if form or (has_geometry(path) and not any(each in getattr(path, "columns", ()) for each in named)):
        return reader.from_layer(path, name)
    return reader.from_table(path, name)


class _PointReader:
    """One reading of points. Each kind of source gives positions and records, and the rest is shared.

    settings: all that the user said of columns. wanted: the headers of the roles that these points have.
    """

    def __init__(self, settings: dict[str, str], optional: Collection[str], weighted: bool, crs: Any) -> None:
        self.settings, self.optional, self.weighted, self.crs = settings, optional, weighted, crs
        roles = (*COORDINATES, "id", "existing", *(("weight", "step") if weighted else ()))
        self.wanted = {role: header for role, header in settings.items() if role in roles}
        self._id_choices: list[int] = []

    def from_raster(self, path: PathLike, cell_size: float | None) -> Points:
        located, weights, ids = raster_points(path, self.crs, self.wanted, self.weighted, cell_size)
        first, *others = located.notes
        notes = tuple(f"{path}: {note}" for note in (f"{_count(located)}; {first}", *others))
        columns = {"weight": "value"} if self.weighted else {}
        return Points(located.xy, located.lonlat, weights, None, ids, columns, notes, system=located.crs)

    @collector_paused()
    def from_geojson(self, path: PathLike) -> Points:
        def could_matter(name: str) -> bool:
            is_named = any(each.isdigit() or same_header(each, name) for each in self.wanted.values())
            return is_named or could_be_attribute(name) or PACKED.fits(name)

        located, table = geojson_points(read_text(path), path, could_matter, self.crs)
        table = self._unpacked(table.follow(self.settings))
        return self._from_shapes(located, table.all_records(self._attributes(table)))

    def from_layer(self, source: Source, name: str) -> Points:
        layer = read_layer(source, self.crs, name=name)
        located = locate(layer.geometries, layer.label, layer.crs is not None and layer.crs.is_geographic)
        table = (layer.table() if is_path(source) else frame_table(source, name)).follow(self.settings)
        unpacked = self._unpacked(table)
        roles = self._attributes(unpacked)
        is_settled = is_declined("id", self.wanted) or table.named(["id"], optional=["id"])
        if isinstance(table, FrameTable) and not is_settled:
            taken = [index for role, index in roles.items() if role != "id"]
            self._id_choices = layer_ids(table, taken, self._id_choices)
            if self._id_choices:
                roles["id"] = self._id_choices[0]
        return self._from_shapes(placed(located, layer.crs, layer.label), unpacked.all_records(roles))

    def from_table(self, source: Source, name: str) -> Points:
        is_header = partial(could_be_header, wanted=self.wanted)
        table = open_with_geometry(source, is_header, name, self.settings)
        has_coordinates = table.named(COORDINATES, optional=COORDINATES) or could_be_header(table.header, {})
        geometry = geometry_column(table) if "geometry" in self.settings or not has_coordinates else None
        if geometry is None:
            return self._from_coordinates(table)
        roles = self._attributes(table, geometry=geometry)
        check_rows(table.path, table.n_rows, are_points="step" not in roles)
        records = table.records(roles)
        shapes, crs = parse_geometries(records.cells.pop("geometry"), table.path, records.lines)
        crs = crs or self.crs
        located = locate(shapes, table.path, crs is not None and crs.is_geographic, records.lines)
        return self._from_shapes(placed(located, crs, table.path), records)

    def _unpacked(self, table: Table) -> Table:
        return with_packed_amounts(table) if self.weighted else table

    def _attributes(self, table: Table, **known: int) -> dict[str, int]:
        """The roles of the columns beside a geometry."""
        found = table.named(self.wanted.keys() - COORDINATES, self.optional) | known
        roles, self._id_choices = attribute_columns(table, found, self.weighted)
        return roles

    def _from_coordinates(self, table: Table) -> Points:
        path, is_bare = table.path, not table.headed and self.wanted.keys().isdisjoint(COORDINATES)
        found = _without_header(table) if is_bare else {}
        found = table.named(self.wanted, self.optional) | found
        roles, self._id_choices = attribute_columns(table, coordinate_columns(table, found), self.weighted)
        lonlat = "lon" in roles
        pair = ("lon", "lat") if lonlat else ("x", "y")
        records = table.records(roles)
        if "kind" in roles:
            records = records.only(exported_rows(records, self.weighted))
        records = _with_coordinates(records, pair)
        values = records.numbers((*pair, "weight", "step"))
        for role in values:
            del records.cells[role]  # their text takes far more memory than the numbers
        xy = np.column_stack([values.pop(role) for role in pair])
        located = Located(xy, np.arange(len(xy)), lonlat)
        if self.crs is not None and (self.crs.is_geographic or not lonlat):
            check_positions(xy, lonlat, path, records.lines)
            located = to_degrees(located, self.crs, path)
        check_positions(located.xy, located.lonlat, path, records.lines)
        check_amounts(values, path, records.lines)
        is_confirmed = self.wanted.keys() & {"x", "y"} or is_bare
        maybe_degrees = not located.lonlat and not is_confirmed and could_be_degrees(xy)
        if maybe_degrees and look_like_degrees(xy):
            first, second = map(records.heading, pair)
            cause = f"{quoted(first)} and {quoted(second)} are read as plain x and y, but look like degrees"
            warn(f"{path}: {cause}. {say_which_axes(first, second)}")
            maybe_degrees = False
        return replace(self._points(located, records, values), maybe_degrees=maybe_degrees)

    def _from_shapes(self, located: Located, records: TableRows) -> Points:
        """Give each point the record of the shape that it came from."""
        path = records.table.path
        if "kind" in records.roles:
            kept = np.isin(located.owners, exported_rows(records, self.weighted))
            located = replace(located, xy=located.xy[kept], owners=located.owners[kept])
        xy, owners = located.xy, located.owners
        if not np.array_equal(owners, np.arange(len(records.lines))):
            records = records.only(owners)
        if len(bad := np.flatnonzero(~np.isfinite(xy).all(axis=1))):
            raise records.error(bad[0], "its coordinates are not finite numbers")
        values = records.numbers(("weight", "step"))
        check_positions(xy, located.lonlat, path, records.lines)
        check_amounts(values, path, records.lines)
        n_parts = np.bincount(owners)[owners]
        if self.weighted and n_parts.max() > 1:
            values["weight"] = values.get("weight", 1.0) / n_parts
            note = "the points of a multipoint share its weight equally"
            located = replace(located, notes=(*located.notes, note))
        return self._points(located, records, values)

    def _points(self, located: Located, records: TableRows, values: Mapping[str, np.ndarray]) -> Points:
        """Put the result together, with its note and the columns that went unused."""
        table, roles, count = records.table, records.roles, len(located.xy)
        parts = [_count(located), table.describe(roles)]
        if others := list(filter(None, table.headings(self._id_choices[1:]))):
            parts.append(f"{choose_in_note('id=...')} could choose {quoted_list(others, 3)}")
        if "kind" in roles:
            parts.append(f"only the {'demand' if self.weighted else 'open sites'} of this exported plan")
        taken = [*roles.values(), *self._id_choices]
        marks = mark_columns(table, taken)
        unused: tuple[str, ...] = ()
        if not self.weighted:
            unused = table.headings(constraint_columns(table, taken + marks))
        elif "weight" not in roles:
            parts.append("each weighs 1")
            if "weight" not in self.wanted:
                unused = table.headings(spare_amounts(table, taken + marks) or z_as_amount(table, taken))
            if unused:
                parts[-1] += f" ({choose_in_note('weight=...')} could choose {quoted_list(unused, 6)})"
        return Points(
            xy=located.xy,
            lonlat=located.lonlat,
            weights=values.get("weight", np.ones(count)),
            steps=values["step"].astype(np.int64) if "step" in values else None,
            ids=_ids(records.cells.get("id"), count),
            columns={role: records.heading(role) for role in roles if role != "kind"},
            notes=tuple(f"{table.path}: {note}" for note in ("; ".join(filter(None, parts)), *located.notes)),
            unused=unused,
            polygons=located.polygons,
            system=located.crs,
            existing=parse_marks(records),
            marks=() if "existing" in self.wanted else table.headings(marks),
        )


def _without_header(table: Table) -> dict[str, int]:
    """The columns of x and y, in a table that has no others."""
    if len(table.header) != 2:
        raise table.error(f"there is no header: give the columns by number, as in {choose('x=1,y=2')}")
    warn(
        f"{table.path} has no header, so its columns are read as x and y. Confirm that with "
        f"{choose('x=1,y=2')}, or name degrees, as in {choose('lon=1,lat=2')}"
    )
    return {"x": 0, "y": 1}


def say_which_axes(x: str, y: str) -> str:
    """The end of a warning that the columns with these headers may hold degrees."""
    return (
        f"If they are, say which is which with {choose(f'lon={x},lat={y}')} or {choose(f'lat={x},lon={y}')}; "
        f"if not, confirm with {choose(f'x={x},y={y}')}"
    )


def _count(located: Located) -> str:
    units = "in degrees, with lengths in metres" if located.lonlat else "on a plane, in the file's units"
    return f"{counted(len(located.xy), 'point')} {units}"


def _with_coordinates(records: TableRows, pair: tuple[str, str]) -> TableRows:
    """Leave out the rows with neither coordinate, such as addresses that a geocoder did not find."""
    table, _, lines, cells = records
    lost = missing_cells(cells[pair[0]])
    if lost.any():
        lost &= missing_cells(cells[pair[1]])
    if not lost.any():
        return records
    if lost.all():
        raise records.error(0, "no row has coordinates")
    where = f"{unit_of(table.path)} {listed([lines[row] for row in np.flatnonzero(lost).tolist()])}"
    warn(f"{table.path}: left out {counted(int(lost.sum()), 'row')} without coordinates, on {where}")
    return records.only(np.flatnonzero(~lost))


def _ids(cells: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if cells is None:
        return tuple(map(str, range(1, count + 1)))
    return tuple(clean_id(cell) or f"row {number}" for number, cell in enumerate(cells, 1))


def distinct_ids(ids: Sequence[str], path: PathLike) -> tuple[str, ...]:
    """The ids with their repeats numbered, and a warning of those."""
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
