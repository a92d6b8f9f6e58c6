"""Reading targets, demand and sites: from delimited text, a workbook or GeoJSON."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from marls_envs.common.errors import InputError, Label, unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_HORIZON
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.gis.geoframes import has_geometry, locate_frame
from marls_envs.inputs.gis.geojson import parse_geojson
from marls_envs.inputs.gis.shapes import Located
from marls_envs.inputs.tables.columns import Columns, describe, named_columns, parse_columns
from marls_envs.inputs.tables.frames import frame_table
from marls_envs.inputs.tables.layout import is_workbook, open_table
from marls_envs.inputs.tables.numerals import NumberColumn, chosen_cells, looks_numeric, missing_cells
from marls_envs.inputs.tables.point_columns import (
    attribute_columns,
    coordinate_columns,
    could_be_attribute,
    could_be_header,
)
from marls_envs.inputs.tables.table import Source, Table, check_not_negative, clean_id, is_path
from marls_envs.inputs.text import read_text

_COORDINATES = ("x", "y", "lon", "lat")
# Far past any real length or weight, and far enough below overflow to square and sum.
_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Points:
    """N points, in the order of the file.

    xy: (N, 2), which is (longitude, latitude) if `lonlat`.
    weights: (N,), all 1 without a weight column. steps: (N,) whole numbers, or None without a step column.
    ids: as in the file, or "1", "2", ... without an id column.
    columns: the header that each role was read from. notes: that, in words for the user.
    """

    xy: np.ndarray
    lonlat: bool
    weights: np.ndarray
    steps: np.ndarray | None
    ids: tuple[str, ...]
    columns: Mapping[str, str]
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.xy)


def read_points(
    path: Source,
    columns: Columns = None,
    *,
    optional: Collection[str] = (),
    weighted: bool = True,
    name: str = "the points",
) -> Points:
    """Read points from CSV, TSV, a whitespace table, `.xlsx`, GeoJSON or a table in memory called `name`.

    `columns` gives the headers of the roles x, y, lon, lat, weight, step and id where the usual ones do
    not settle it: `{"weight": "people"}` or `"weight=people"`. Where it serves several files, the roles in
    `optional` may be absent from this one. Sites are not `weighted`: they have no weights or steps.
    """
    if isinstance(path, Points):
        return path
    roles = (*_COORDINATES, "id", *(("weight", "step") if weighted else ()))
    wanted = {role: header for role, header in parse_columns(columns).items() if role in roles}
    if has_geometry(path):
        table: Table = frame_table(path, name)
        return _from_shapes(locate_frame(path, Label(name)), table, wanted, optional, weighted)
    text = read_text(path) if is_path(path) and not is_workbook(path) else None
    if text is not None and re.match(r"\s*(\{|\[\s*[{\]])|\s*//.*\n\s*\{", text):
        return _from_shapes(*parse_geojson(text, path, _property_test(wanted)), wanted, optional, weighted)
    table = open_table(path, lambda cells: could_be_header(cells, wanted), name, text)
    del text
    return _from_table(table, wanted, optional, weighted)


def _from_table(table: Table, wanted: dict[str, str], optional: Collection[str], weighted: bool) -> Points:
    path, header = table.path, table.header
    with table.blaming_header():
        if not table.headed and not wanted.keys() & set(_COORDINATES):
            if len(header) != 2:
                raise ValueError("there is no header: give the columns by number, as in --columns x=1,y=2")
            warn(f"{path} has no header, so its columns are read as x and y; see --columns for lon and lat")
            wanted = wanted | {"x": "1", "y": "2"}
        roles, id_choices = attribute_columns(
            header, coordinate_columns(header, wanted, optional), weighted, table.index
        )
    lonlat = "lon" in roles
    pair = ("lon", "lat") if lonlat else ("x", "y")
    lines, cells = _located_rows(path, *table.collect(roles), pair)
    numeric = [role for role in (*pair, "weight", "step") if role in roles]
    texts = [
        NumberColumn(header[roles[role]], cells.pop(role), role not in ("lon", "lat")) for role in numeric
    ]
    values = dict(zip(numeric, table.numbers(texts, lines), strict=True))
    del texts
    xy = np.column_stack([values[role] for role in pair])
    _check_values(xy, lonlat, values, path, lines)
    if not lonlat and table.headed and not wanted.keys() & {"x", "y"} and _look_like_degrees(xy):
        first, second = (header[roles[role]] for role in pair)
        warn(
            f"{path}: {quoted(first)} and {quoted(second)} are read as plain x and y, but look like degrees. "
            f"If they are, say which is which: --columns {quoted(f'lon={first},lat={second}')} "
            f"or --columns {quoted(f'lat={first},lon={second}')}"
        )
    spare = [
        name
        for index, (name, cell) in enumerate(zip(header, table.sample[0], strict=False))
        if name and index not in (*roles.values(), *id_choices) and looks_numeric(cell)
    ]
    notes = _notes(path, len(xy), lonlat, header, roles, id_choices, spare if weighted else None)
    ids = _ids(cells.get("id"), len(xy))
    return _points(xy, lonlat, values, ids, {role: header[index] for role, index in roles.items()}, notes)


def _property_test(wanted: Mapping[str, str]) -> Callable[[str], bool]:
    return lambda name: (
        could_be_attribute(name)
        or any(named_columns([name], {role: header}, [role]) for role, header in wanted.items())
    )


def _from_shapes(
    located: Located, table: Table, wanted: dict[str, str], optional: Collection[str], weighted: bool
) -> Points:
    wanted = {role: name for role, name in wanted.items() if role not in _COORDINATES}
    path, header, owners = table.path, table.header, located.owners
    with table.blaming_header():
        roles, id_choices = attribute_columns(
            header, named_columns(header, wanted, optional), weighted, table.index
        )
    numbers, cells = table.collect(roles)
    if not np.array_equal(owners, np.arange(len(numbers))):
        numbers, cells = (owners + 1).tolist(), {role: chosen_cells(cells[role], owners) for role in cells}
    if len(bad := np.flatnonzero(~np.isfinite(located.xy).all(axis=1))):
        raise InputError.at(path, numbers[bad[0]], "its coordinates are not finite numbers")
    numeric = [role for role in ("weight", "step") if role in roles]
    texts = [NumberColumn(header[roles[role]], cells[role]) for role in numeric]
    values = dict(zip(numeric, table.numbers(texts, numbers), strict=True))
    _check_values(located.xy, located.lonlat, values, path, numbers)
    extra = list(located.notes)
    if shapes := located.lines + located.polygons:
        extra.insert(0, f"{counted(shapes, 'shape')} taken at the centroid")
    if weighted and (parts := np.bincount(owners)[owners]).max() > 1:
        values["weight"] = values.get("weight", 1.0) / parts
        extra.append("the points of a multipoint share its weight equally")
    spare = [name for index, name in enumerate(header) if index not in (*roles.values(), *id_choices)]
    count = len(owners)
    notes = _notes(path, count, located.lonlat, header, roles, id_choices, spare if weighted else None)
    notes += tuple(f"{path}: {note}" for note in extra)
    used = {role: header[index] for role, index in roles.items()}
    return _points(located.xy, located.lonlat, values, _ids(cells.get("id"), count), used, notes)


def _points(
    xy: np.ndarray,
    lonlat: bool,
    values: Mapping[str, np.ndarray],
    ids: tuple[str, ...],
    columns: Mapping[str, str],
    notes: tuple[str, ...],
) -> Points:
    steps = values["step"].astype(np.int64) if "step" in values else None
    return Points(xy, lonlat, values.get("weight", np.ones(len(xy))), steps, ids, columns, notes)


def _located_rows(
    path: PathLike, lines: Sequence[int], cells: dict[str, Sequence[str]], pair: tuple[str, str]
) -> tuple[Sequence[int], dict[str, Sequence[str]]]:
    """Leave out the rows with neither coordinate, such as addresses that a geocoder did not find."""
    located = ~missing_cells(cells[pair[0]])
    if located.all() or (located := located | ~missing_cells(cells[pair[1]])).all():
        return lines, cells
    if not any(located):
        raise InputError.at(path, lines[0], "no row has coordinates")
    lost = [line for line, kept in zip(lines, located, strict=True) if not kept]
    warn(
        f"{path}: left out {counted(len(lost), 'row')} without coordinates, on {unit_of(path)} {listed(lost)}"
    )
    return list(compress(lines, located)), {
        role: chosen_cells(cells[role], np.flatnonzero(located)) for role in cells
    }


def _check_values(
    xy: np.ndarray, lonlat: bool, values: Mapping[str, np.ndarray], path: PathLike, lines: Sequence[int]
) -> None:
    def refuse(bad: np.ndarray, column: np.ndarray, complaint: str) -> None:
        if bad.any():
            raise InputError.at(path, lines[int(bad.argmax())], complaint.format(column[bad.argmax()]))

    x, y = xy.T
    if lonlat:
        advice = "are longitude and latitude swapped, or not in degrees?"
        refuse(abs(y) > 90, y, f"the latitude {{:g}} is outside -90 to 90: {advice}")
        refuse((x < -180) | (x > 360), x, "the longitude {:g} is outside -180 to 360: is it in degrees?")
    for column in (x, y, *values.values()):
        refuse(abs(column) > _LARGEST, column, "the number {:g} is too large")
    if "weight" in values:
        check_not_negative(values["weight"], "weight", path, lines)
    if "step" in values:
        steps = values["step"]
        bad = (steps < 0) | (steps > MAX_HORIZON) | (steps != np.round(steps))
        refuse(bad, steps, f"the step {{:g}} is not a whole number from 0 to {MAX_HORIZON:,}")


def _look_like_degrees(xy: np.ndarray) -> bool:
    """In range, given to many decimals, and away from the origin that a local survey would be near."""
    low, high = abs(xy).max(axis=0).min(), abs(xy).max()
    precise = np.mean(abs(xy * 100 - np.round(xy * 100)) > 1e-6) > 0.5
    return bool(
        low <= 90 and high <= 180 and precise and abs(xy).min(axis=0).max() > np.ptp(xy, axis=0).max()
    )


def _ids(cells: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if cells is None:
        return tuple(map(str, range(1, count + 1)))
    return tuple(clean_id(cell) or f"row {number}" for number, cell in enumerate(cells, 1))


def distinct_ids(ids: Sequence[str], path: PathLike) -> tuple[str, ...]:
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
    repeated = [quoted(name) for name, count in seen.items() if count > 1]
    warn(f"{path}: some ids repeat, so the later ones are numbered: {listed(repeated, 4)}")
    return tuple(distinct)


def _notes(
    path: PathLike,
    count: int,
    lonlat: bool,
    header: Sequence[str],
    roles: Mapping[str, int],
    id_choices: Sequence[int],
    spare: Sequence[str] | None,
) -> tuple[str, ...]:
    """`spare` holds the columns that could be a weight, or is None if weights do not apply."""
    units = "in degrees, with lengths in metres" if lonlat else "on a plane, in the file's units"
    parts = [f"{counted(count, 'point')} {units}", describe(header, roles)]
    if len(id_choices) > 1:
        parts.append(
            f"--columns id=... could choose {listed([quoted(header[i]) for i in id_choices[1:]], 3)}"
        )
    if spare is not None and "weight" not in roles:
        choices = f" (--columns weight=... could choose {listed([quoted(name) for name in spare], 6)})"
        parts.append("each weighs 1" + (choices if spare else ""))
    return (f"{path}: " + "; ".join(filter(None, parts)),)
