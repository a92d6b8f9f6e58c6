"""What it takes to cross each edge each way: a length, a time or a column that the user names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted
from marls_envs.inputs.networks.tags import (
    ROAD_CLASSES,
    SPEEDS,
    Tags,
    tag_texts,
    tagged_speeds,
    with_mean_speeds,
)
from marls_envs.inputs.tables.columns import Headers, choose, is_declined
from marls_envs.inputs.tables.directions import ONEWAY
from marls_envs.inputs.tables.numerals import NumberColumn, NumberParser
from marls_envs.inputs.tables.travel_times import MINUTES, TIMES, unit_of_time, wants_time

LENGTHS = Headers("length", "distance dist", "weight cost")
_MINUTES_A_METRE = 0.06
"""At 1 km/h."""


class NetworkOptions(NamedTuple):
    """How the user wants a network read. crs: from pyproj, for one that names none."""

    columns: Mapping[str, str]
    travel: str | None = None
    crs: Any = None

    def could_use(self, name: str) -> bool:
        """Whether an attribute can matter. Any can beside a named column, as its twin for the way back."""
        usual = LENGTHS, ONEWAY, *((TIMES, SPEEDS, ROAD_CLASSES) if wants_time(self.travel) else ())
        return bool(self.columns.keys() & {"distance", "oneway"}) or any(each.fits(name) for each in usual)


class Costs(NamedTuple):
    """The cost (E, 2) of each edge forward and backward.

    unit: as in `Graph`. words: where the costs came from, for a note. column: their header, if any.
    """

    each_way: np.ndarray
    unit: str | None
    words: str
    column: str | None = None


def measured_costs(lengths: np.ndarray, lonlat: bool) -> Costs:
    """The lengths (E,) of the edges' shapes, both ways."""
    words = "as long as their shapes, in metres" if lonlat else "as long as their shapes"
    return Costs(np.column_stack([lengths, lengths]), None, words)


def costs_of(tags: Tags, lengths: Costs, in_metres: bool, travel: str | None) -> Costs:
    """The `lengths`, unless the user names a column or wants times."""
    timed = wants_time(travel)
    if is_declined("distance", tags.settings) and not timed:
        return Costs(np.ones_like(lengths.each_way), "", "each of length 1")
    if not (found := tags.find(tags.named(["distance"]), {"distance": TIMES} if timed else {})):
        return _from_speeds(tags, lengths, in_metres) if timed else lengths
    name = tags.header[found["distance"]]
    values = column_each_way(tags, name)
    if timed or (travel is None and TIMES.fits(name)):
        unit, minutes = unit_of_time(name, travel, tags.path)
        return Costs(values * minutes, MINUTES, f"with times in minutes, from {quoted(name)} in {unit}")
    return lengths if name == lengths.column else Costs(values, "", f"of length {quoted(name)}")


def column_each_way(tags: Tags, name: str) -> np.ndarray:
    """A column's values (E, 2), forward and backward.

    pgRouting and ArcGIS keep the way back in a second column, and close a way with a negative value.
    """
    twins = f"reverse_{name}".casefold(), re.sub("^ft(?=.)", "tf", name.casefold())
    back = next((other for other in tags.header if other != name and other.casefold() in twins), None)
    values = np.column_stack([numbers(tags.attributes[key], key, tags.path) for key in (name, back or name)])
    if back is None and values.min() < 0:
        raise InputError.at(tags.path, int(values[:, 0].argmin()) + 1, f"{quoted(name)} is negative")
    return np.where(values < 0, np.inf, values)


def numbers(cells: Sequence[Any], name: str, path: PathLike) -> np.ndarray:
    """An attribute's values (N,), none of which may be missing."""
    try:
        values = np.array(cells, float).reshape(len(cells))
    except (TypeError, ValueError):
        column = NumberColumn(name, tag_texts(cells), may_be_missing=True, amount=True)
        [values] = NumberParser(path, range(1, len(cells) + 1)).parse([column])
    if len(bad := np.flatnonzero(np.isnan(values))):
        raise InputError.at(path, int(bad[0]) + 1, f"{quoted(name)} is missing")
    return values


def _from_speeds(tags: Tags, lengths: Costs, in_metres: bool) -> Costs:
    """Travel times, from the lengths and the tags of speed."""
    name = SPEEDS.best(tags.header) or ""
    speeds = tagged_speeds(tags, name)
    if not speeds.any() or not in_metres:
        cause = "it has no speeds"
        if speeds.any():
            cause = "its lengths are not in metres, so its speeds give no times"
        advice = f"name their column with {choose('distance=HEADER')}, or go by {option('travel', 'length')}"
        raise tags.error(f"found no travel times, and {cause}: {advice}")
    speeds = with_mean_speeds(speeds, tags, name)
    unit = "mph" if "mph" in name.casefold() else "km/h unless it says mph"
    words = f"with times in minutes, from the lengths and {quoted(name)} in {unit}"
    return Costs(lengths.each_way * _MINUTES_A_METRE / speeds[:, None], MINUTES, words)
