"""The columns of a table of points, or the properties of GeoJSON features."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.inputs.tables.amounts import with_weight_and_step
from marls_envs.inputs.tables.columns import (
    COORDINATES,
    PLAIN_WEIGHT,
    STEP,
    WEIGHT,
    Headers,
    choose,
    is_declined,
    quoted_list,
)
from marls_envs.inputs.tables.frames import FrameTable
from marls_envs.inputs.tables.table import Table, TableRows

_CENSUS_LAT = r"intptlat\d*"
_PAIRS = (
    {
        "lon": Headers("lon lng long longitude", "~lon ~lng ~longitude ~long", r"intptlong?\d*"),
        "lat": Headers("lat latitude", "~lat ~latitude", _CENSUS_LAT),
    },
    {
        "x": Headers("x xcoord xcoordinate xpos easting", "~x ~easting", "coordsx1"),
        "y": Headers("y ycoord ycoordinate ypos northing", "~y ~northing", "coordsx2"),
    },
)
_IDS = (
    Headers("id"),
    Headers("name", "~name", "title label site"),
    Headers("~id", "objectid fid moteid node"),
)
_OF_LAYERS = (
    Headers(r"geoid\d*"),
    *_IDS[:2],
    Headers(r"\w*(key|code|fips|tract)\d* \w+name\d* ~id (poly|site|zone|tract|g|u)id\d*"),
    Headers("objectid fid ogcfid"),
)
_CENSUS_ID = Headers(r"geoid\d*")
# Facts about sites that count only if an option names them.
_CONSTRAINT = Headers(
    "~capacity ~capacities cap ~cost ~costs ~price ~rent ~budget ~predefined ~required ~existing ~mandatory "
    "~forbidden ~excluded ~available fixed open isopen mustopen facilitytype maxdemand maxload"
)
_OWN_EXPORT = {"kind", "id", "agent", "site", "distance", "weight", "served"}
_OWN_ROUTES = {"agent", "step", "state", "action", "probability"}


def could_be_attribute(name: str) -> bool:
    """Whether a column with this header could play a role that the user has not named."""
    return name == "kind" or any(names.fits(name) for names in (WEIGHT, STEP, PLAIN_WEIGHT, *_IDS))


def could_be_header(cells: list[str], wanted: Mapping[str, str]) -> bool:
    """Whether two different cells name a pair of coordinates."""
    named = {name.casefold() for role, name in wanted.items() if role in COORDINATES}
    given = {index for index, cell in enumerate(cells) if cell.casefold() in named and not cell.isdigit()}
    for pair in _PAIRS:
        first, second = (given.union(names.candidates(cells)) for names in pair.values())
        if first and second and len(first | second) > 1:
            return True
    return False


def attribute_columns(
    table: Table, found: Mapping[str, int], weighted: bool
) -> tuple[dict[str, int], list[int]]:
    """`found` with the weight, step and id added, and every column that could be the id, best first."""
    header, roles = table.header, dict(found)
    if is_own_export(header):
        ours = "kind", "id", *(["weight"] if weighted else [])  # the user's own columns follow them
        roles = {role: header.index(role) for role in ours if not is_declined(role, table.settings)} | roles
    if weighted:
        roles = with_weight_and_step(table, roles)
    if is_declined("id", table.settings):
        return roles, []
    if "id" in roles:
        return roles, [roles["id"]]
    census = [_CENSUS_ID] if "lat" in roles and Headers(_CENSUS_LAT).fits(header[roles["lat"]]) else []
    ids = [index for names in (*census, *_IDS) for index in names.candidates(header, roles.values())]
    if table.index is not None and table.index not in roles.values():
        ids.insert(0 if header[table.index] and not _IDS[0].candidates(header) else len(ids), table.index)
    return (roles | {"id": ids[0]} if ids else roles), list(dict.fromkeys(ids))


def layer_ids(table: FrameTable, taken: Collection[int], usual: Sequence[int]) -> list[int]:
    """The columns that could be a layer's id, best first. A GIS has many, so those without repeats lead."""
    own = [index for index in usual[:1] if index == table.index or _IDS[0].fits(table.header[index])]
    fitting = [
        index
        for names in _OF_LAYERS
        for index, name in enumerate(table.header)
        if index not in taken and names.fits(name)
    ]
    ids = list(dict.fromkeys([*own, *fitting, *usual]))
    distinct = [index for index in ids if table.are_distinct(index)]
    return distinct + [index for index in usual if index not in distinct]


def constraint_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The other columns that state capacities, costs and the like."""
    return _CONSTRAINT.candidates(table.header, taken)


def warn_of_constraints(path: PathLike, names: Sequence[str]) -> None:
    if names:
        warn(
            f"{path}: {quoted_list(names)} {'is' if len(names) == 1 else 'are'} not "
            f"used. A column counts only if {option('capacity')}, {option('opening_cost')} or "
            f"{choose('existing=HEADER')} names it. Confirm that none should with "
            f"{choose('ignore=' + '+'.join(names))}"
        )


def is_own_export(header: Sequence[str]) -> bool:
    """Whether marls wrote this table, with a placement's sites and demand together."""
    return set(header) >= _OWN_EXPORT


def exported_rows(records: TableRows, weighted: bool) -> np.ndarray:
    """The rows of such a table that hold its demand, or else its open sites."""
    kinds, what = (("demand",), "demand") if weighted else (("site", "existing"), "a site")
    rows = np.flatnonzero([kind in kinds for kind in records.cells["kind"]])
    if not len(rows):
        raise InputError.at(records.table.path, None, f"this exported plan has no row of {what}")
    return rows


def coordinate_columns(table: Table, found: Mapping[str, int]) -> dict[str, int]:
    """`found`, with one pair of coordinates among them."""
    header = table.header
    if (
        is_own_export(header)
        and found.keys().isdisjoint(COORDINATES)
        and header[2:4] in (["lon", "lat"], ["x", "y"])
    ):
        return {**found, header[2]: 2, header[3]: 3}
    pairs = [pair for pair in _PAIRS if pair.keys() & found.keys()] or [
        pair for pair in _PAIRS if all(names.candidates(header, found.values()) for names in pair.values())
    ]
    if len(pairs) > 1 and any(set(header) >= own for own in (_OWN_EXPORT, _OWN_ROUTES)):
        del pairs[1]  # the same places, in the input's system
    either = f"{choose('lon=HEADER,lat=HEADER')} or {choose('x=HEADER,y=HEADER')}"
    if len(pairs) > 1:
        raise table.error(f"there are both longitude/latitude and x/y columns: choose with {either}")
    roles = table.find(found, pairs[0]) if pairs else {}
    if not pairs or not pairs[0].keys() <= roles.keys():
        among = quoted_list(header, 20)
        raise table.error(f"found no pair of coordinates among {among}: name them with {either}")
    if len({roles[role] for role in pairs[0]}) == 1:
        raise table.error("the two coordinates are given the same column")
    return roles
