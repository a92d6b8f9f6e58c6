"""The column of a network that holds travel times, and its unit."""

from __future__ import annotations

import re

from marls_envs.common.errors import warn
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.columns import Headers

MINUTES = "min"
"""The unit of every travel time, once it is read."""

TIMES = Headers(
    "traveltime drivetime time duration minutes seconds costs",
    "~time ~traveltime ~duration ~minutes ~mins ~seconds ~secs ~hours",
    unless="reverse tf stamp date created updated edited",
)

# OSMnx's `travel_time` and osm2pgrouting's `cost_s` are in seconds.
_UNITS = (
    ("minutes", 1.0, r"min(ute)?s?\b"),
    ("seconds", 1 / 60, r"sec(ond)?s?\b|\bs\b|^travel time$"),
    ("hours", 60.0, r"hours?\b|\bh(rs?)?\b"),
)
_NAMED_UNITS = [unit for unit, _, _ in _UNITS]


def wants_time(travel: str | None) -> bool:
    return travel not in (None, "length")


def unit_of_time(header: str, travel: str | None, path: PathLike) -> tuple[str, float]:
    """The unit that `travel` or else the header names, and the minutes in it."""
    words = " ".join(re.findall(r"[a-z]+", header.casefold()))
    for unit, minutes, pattern in _UNITS:
        if unit == travel or (travel not in _NAMED_UNITS and re.search(pattern, words)):
            return unit, minutes
    warn(
        f"{path}: {quoted(header)} names no unit, so it is read as minutes. Confirm that with "
        f"{option('travel', 'minutes')}, or say {option('travel', 'seconds')}"
    )
    return "minutes", 1.0
