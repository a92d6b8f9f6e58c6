"""Distances as a long table, with a row for each site and point."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from marls_envs.common.errors import InputError, unit_of, warn
from marls_envs.common.wording import counted, quoted
from marls_envs.inputs.tables.amounts import (
    LENGTH_WORDS,
    check_not_negative,
    spare_amounts,
    with_plain_weight,
)
from marls_envs.inputs.tables.columns import WEIGHT, Headers, choose
from marls_envs.inputs.tables.gaps import without_markers
from marls_envs.inputs.tables.ids import numbered_places
from marls_envs.inputs.tables.matrix import RawDistances, check_matrix_size
from marls_envs.inputs.tables.table import Table, TableRows

_ORIGIN = "origin from source", "(origin|orig|from|source|src|start|input|in)(id|oid|fid|vid)"
_DESTINATION = "destination dest to target", "(destination|dest|to|target|dst|end|near)(id|oid|fid|vid)"
_NO_ID = "rank lat lon lng latitude longitude x y"
USUAL = {
    "distance": Headers(
        "distance dist cost length time traveltime duration minutes",
        "(total|agg)(cost|length|distance|time|traveltime|minutes|miles|kilometers|meters)",
        "~distance ~dist ~cost ~length ~time ~duration ~minutes ~km",
        LENGTH_WORDS,
        unless="shape",
    ),
    # Where one end is plainly the site or the point, the other is whichever end is left.
    "point": Headers(
        "point demandpoint demandid customer client",
        _DESTINATION[0],
        "(point|customer|client|incident)(id|oid)",
        _DESTINATION[1],
        "~point ~customer ~client ~destination ~dest ~to ~target dst",
        *_ORIGIN,
        unless=_NO_ID,
    ),
    "weight": WEIGHT,
    "site": Headers(
        "site facility store depot candidate",
        _ORIGIN[0],
        "(site|facility|store|depot|candidate)(id|oid)",
        _ORIGIN[1],
        "~site ~facility ~store ~depot ~candidate ~origin ~from ~source src",
        *_DESTINATION,
        "name",
        unless=_NO_ID,
    ),
}
_SAYS_WHICH = Headers("~site ~facility ~store ~depot ~candidate ~point ~demand ~customer ~client ~incident")
_NEEDED = ("distance", "point", "site")


def fitting_roles(cells: list[str], wanted: Mapping[str, str]) -> dict[str, list[int]]:
    """The cells of a header that could be the distance, the point and the site, none of them twice."""
    folded = [cell.casefold() for cell in cells]
    named = [role for role in _NEEDED if role in wanted and not wanted[role].isdigit()]
    fits = {role: [at for at, cell in enumerate(folded) if cell == wanted[role].casefold()] for role in named}
    for role in _NEEDED:
        if role not in fits:
            fits[role] = USUAL[role].candidates(cells, [found[0] for found in fits.values() if found])
    return fits


def is_long(table: Table) -> bool:
    """Whether the table has a row for each pair, by its headers or by ids that repeat."""
    fits = fitting_roles(table.header, table.settings)
    if "distance" in table.settings or {"site", "point"} <= table.settings.keys() or all(fits.values()):
        return True
    ends = [table.first_cells(found[0]) for found in (fits["site"], fits["point"]) if len(found) == 1]
    return len(ends) == 2 and all(len(set(cells)) < len(cells) for cells in ends)


def read_pairs(table: Table) -> RawDistances:
    """Read a long table. A pair that it lacks is infinitely far."""
    path, wanted = table.path, table.settings
    roles, spare = _pair_columns(table)
    records = table.records(roles)
    lines, cells = records.lines, records.cells
    (sites, site), (points, point) = numbered_places([cells["site"], cells["point"]], path, lines)
    check_matrix_size(len(sites), len(points), "keep fewer sites or merge points")
    values = records.numbers(("distance", "weight"), may_be_missing=["distance"])
    distance = without_markers(values["distance"], path, table.settings)
    check_not_negative(distance, "distance", path, lines)
    pair = site * len(points) + point
    matrix = np.full((len(sites), len(points)), np.inf)
    matrix.flat[pair] = distance
    if not np.array_equal(matrix.flat[pair], distance):
        raise _disagreement(pair, distance, "this site and point have another distance", records)

    of_sites, of_points = records.heading("site"), records.heading("point")
    turned = choose(f"site={of_points},point={of_sites}")
    weights = np.ones(len(points))
    if "weight" in values:
        check_not_negative(values["weight"], "weight", path, lines)
        weights[point] = values["weight"]
        if not np.array_equal(weights[point], values["weight"]):
            error = _disagreement(point, values["weight"], "this point has another weight", records)
            if _follows(values["weight"], site):
                advice = f"The weights go with the sites: to turn the table round, use {turned}"
                raise InputError(f"{error}. {advice}")
            raise error
    elif not wanted.keys() & {"site", "point"} and not _SAYS_WHICH.candidates([of_sites, of_points]):
        # Among the same places, a list with each pair once may have one more on either side.
        slack = 1 if len({*sites, *points}) <= len(sites) + 1 else 0
        if len(sites) > len(points) + slack:
            warn(
                f"{path}: {quoted(of_sites)} is read as {counted(len(sites), 'candidate site')}, "
                f"and {quoted(of_points)} as only {counted(len(points), 'demand point')}. Confirm "
                f"that with {choose(f'site={of_sites}')}, or turn it round with {turned}"
            )
    if "weight" in roles or "weight" in wanted:
        spare = []
    unused = table.headings(index for index in spare if _could_weigh(table, index, roles["point"]))
    return RawDistances(matrix, sites, points, weights, roles, table.describe(roles), unused)


def _pair_columns(table: Table) -> tuple[dict[str, int], list[int]]:
    """The column of each role, and the other columns of amounts."""
    roles = with_plain_weight(table, table.find(table.named(USUAL), USUAL))
    spare = spare_amounts(table, roles.values())
    if "distance" not in roles and len(spare) == 1:
        roles["distance"] = spare.pop()
        name = table.header[roles["distance"]]
        confirm = choose(f"distance={name}")
        warn(f"{table.path}: {quoted(name)} is read as the distance. Confirm that with {confirm}")
    if missing := [role for role in _NEEDED if role not in roles]:
        raise table.error(f"no column is the {missing[0]}: name it with {choose(f'{missing[0]}=HEADER')}")
    return roles, spare


def _follows(values: np.ndarray, keys: np.ndarray) -> bool:
    """Whether rows with the same key have the same value."""
    by_key = np.zeros(keys.max() + 1)
    by_key[keys] = values
    return np.array_equal(by_key[keys], values)


def _could_weigh(table: Table, index: int, point: int) -> bool:
    """Whether this column is the same in all the rows of a point, as a weight is and a distance is not."""
    pairs = set(zip(table.first_cells(point), table.first_cells(index), strict=False))
    return len(pairs) == len(dict(pairs)) and not USUAL["distance"].fits(table.header[index])


def _disagreement(keys: np.ndarray, values: np.ndarray, complaint: str, records: TableRows) -> InputError:
    """An error at the first row whose value is not that of an earlier row with its key."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    row = int(np.argmax(values != values[first[group]]))
    earlier = first[group[row]]
    where = f"{unit_of(records.table.path)} {records.lines[earlier]}"
    return records.error(row, f"{complaint} on {where}: {values[earlier]:g}, and here {values[row]:g}")
