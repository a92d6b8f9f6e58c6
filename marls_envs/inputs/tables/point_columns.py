"""The columns of a table of points, or the properties of GeoJSON features."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from marls_envs.common.wording import listed, quoted
from marls_envs.inputs.tables.columns import WEIGHT, Names, find_columns, named_columns

_PAIRS = (
    {
        "lon": Names("lon lng long longitude", "lon lng longitude long"),
        "lat": Names("lat latitude", "lat latitude"),
    },
    {
        "x": Names("x xcoord xcoordinate xpos easting", "x easting"),
        "y": Names("y ycoord ycoordinate ypos northing", "y northing"),
    },
)
_ATTRIBUTES = {"weight": WEIGHT, "step": Names("step timestep")}
_IDS = (Names("id"), Names("name", "name", "title label site"), Names("", "id", "objectid fid moteid node"))


def could_be_attribute(name: str) -> bool:
    return any(names.candidates([name]) for names in (*_ATTRIBUTES.values(), *_IDS))


def could_be_header(cells: list[str], wanted: Mapping[str, str]) -> bool:
    """Whether two different cells name a pair of coordinates."""
    named = {name.casefold() for role, name in wanted.items() if role in ("x", "y", "lon", "lat")}
    given = {index for index, cell in enumerate(cells) if cell.casefold() in named and not cell.isdigit()}
    for pair in _PAIRS:
        first, second = (given.union(names.candidates(cells)) for names in pair.values())
        if first and second and len(first | second) > 1:
            return True
    return False


def attribute_columns(
    header: Sequence[str], found: Mapping[str, int], weighted: bool, frame_index: int | None
) -> tuple[dict[str, int], list[int]]:
    """`found` with the weight, step and id added, and every column that could be the id, best first."""
    roles = find_columns(header, found, _ATTRIBUTES if weighted else {})
    if "id" in roles:
        return roles, [roles["id"]]
    ids = [index for names in _IDS for index in names.candidates(header, roles.values())]
    if frame_index is not None and frame_index not in roles.values():
        ids.insert(0 if header[frame_index] else len(ids), frame_index)
    return (roles | {"id": ids[0]} if ids else roles), list(dict.fromkeys(ids))


def coordinate_columns(
    header: Sequence[str], wanted: Mapping[str, str], optional: Collection[str]
) -> dict[str, int]:
    """The named columns, with one pair of coordinates among them."""
    found = named_columns(header, wanted, optional)
    pairs = [pair for pair in _PAIRS if pair.keys() & found.keys()] or [
        pair for pair in _PAIRS if all(names.candidates(header, found.values()) for names in pair.values())
    ]
    if len(pairs) > 1:
        raise ValueError(
            "there are both longitude/latitude and x/y columns: "
            "choose with --columns lon=HEADER,lat=HEADER or --columns x=HEADER,y=HEADER"
        )
    roles = find_columns(header, found, pairs[0]) if pairs else {}
    if not pairs or not pairs[0].keys() <= roles.keys():
        raise ValueError(
            f"found no pair of coordinates among {listed([quoted(name) for name in header], 20)}: "
            "name them with --columns lon=HEADER,lat=HEADER or --columns x=HEADER,y=HEADER"
        )
    if len({roles[role] for role in pairs[0]}) == 1:
        raise ValueError("the two coordinates are given the same column")
    return roles
