"""What it takes to cross each edge each way: a length, a time or a column that the user names.

Times come from the first of these that the network has:

1. The attribute that `--columns distance=HEADER` names.
2. With `--network-type walk` or `bike`, the length at 5 or 15 km/h.
3. An attribute such as `travel_time` or `minutes`. OSMnx's is in seconds, and `--travel seconds` or `minutes`
   states the unit.
4. The length and a speed from `speed_kph`, `speed` or `maxspeed`, in km/h unless it says mph. A street
   without one takes the mean of its class, with a warning. A named limit such as `DE:urban` is the usual
   legal one.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted
from marls_envs.inputs.networks.speeds import LIMITS, PACES, SPEEDS, tagged_speeds, with_mean_speeds
from marls_envs.inputs.networks.tags import TAGS, Attributes, Tags, is_path_only, streets_among, tag_texts
from marls_envs.inputs.tables.columns import Headers, choose, is_declined, is_ignored
from marls_envs.inputs.tables.directions import DIRECTIONS, ONEWAY
from marls_envs.inputs.tables.frames import columns_of
from marls_envs.inputs.tables.numerals import NumberColumn, NumberParser
from marls_envs.inputs.tables.packed import PACKED, packed_fields
from marls_envs.inputs.tables.travel_times import MINUTES, TIMES, unit_of_time, wants_time

LENGTHS = Headers("length", "distance dist", "weight cost")
_BACKWARD = Headers("~reverse ~tf rcost")
_MINUTES_A_METRE = 0.06
"""At 1 km/h."""
_FASTEST_ON_PATHS = 25.0


class NetworkOptions(NamedTuple):
    """How the user wants a network read. crs: from pyproj, for one that names none."""

    columns: Mapping[str, str]
    travel: str | None = None
    crs: Any = None
    network_type: str | None = None

    def could_use(self, name: str) -> bool:
        """Whether an attribute can matter. Any can beside a named column, as its twin for the way back."""
        return bool(self.columns.keys() & {"distance", "oneway"}) or self.has_rule_for(name)

    def has_rule_for(self, name: str) -> bool:
        timed = (TIMES, SPEEDS, LIMITS) if wants_time(self.travel) else ()
        usual = any(each.fits(name) for each in (LENGTHS, _BACKWARD, ONEWAY, DIRECTIONS, TAGS, *timed))
        return (usual or name in self.columns.values()) and not is_ignored(name, self.columns)


class Costs(NamedTuple):
    """The cost (E, 2) of each edge forward and backward.

    unit: as in `Graph`. words: where the costs came from, for a note. column: their header, if any.
    joinable: (E,), whether a point may join each edge, unless it may join all.
    """

    each_way: np.ndarray
    unit: str | None
    words: str
    column: str | None = None
    joinable: np.ndarray | None = None


def street_tags(
    attributes: Attributes, count: int, path: Label, options: NetworkOptions, is_graph: bool
) -> tuple[Tags, str, tuple[str, ...]]:
    """The tags of those of `count` edges that are in the network; its type; and notes on the others.

    Speed limits are for cars, so times from them imply a network for driving.
    """
    for packed in filter(TAGS.fits, filter(PACKED.fits, list(attributes))):
        fields = columns_of(list(map(packed_fields, attributes[packed])), options.has_rule_for)
        attributes = {**fields, **attributes}
    tags = Tags(attributes, np.arange(1, count + 1), path, options.columns)
    has_times = "distance" in options.columns or TIMES.best(tags.header)
    by_limits = wants_time(options.travel) and not has_times and LIMITS.fits(_speed_column(tags))
    network_type = options.network_type or ("drive" if by_limits else "all" if is_graph else "public")
    kept, notes = streets_among(tags, network_type, is_graph)
    return tags.only(kept), network_type, notes


def measured_costs(lengths: np.ndarray, lonlat: bool) -> Costs:
    """The lengths (E,) of the edges' shapes, both ways."""
    words = "as long as their shapes, in metres" if lonlat else "as long as their shapes"
    return Costs(np.column_stack([lengths, lengths]), None, words)


def costs_of(tags: Tags, lengths: Costs, in_metres: bool, options: NetworkOptions) -> Costs:
    """The `lengths`, unless the user names a column or wants times."""
    pace = PACES.get(options.network_type or "")
    if pace and wants_time(options.travel) and "distance" not in tags.settings:
        if not in_metres:
            raise tags.error(f"its lengths are not in metres, so a pace gives no times: give {option('crs')}")
        words = f"with times in minutes, at {pace:g} km/h"
        return Costs(lengths.each_way * _MINUTES_A_METRE / pace, MINUTES, words)
    costs = _stated_costs(tags, lengths, in_metres, options.travel)
    if in_metres and costs.unit == MINUTES and options.network_type is None:
        too_fast = lengths.each_way * _MINUTES_A_METRE > _FASTEST_ON_PATHS * costs.each_way
        if count := int((too_fast.any(axis=1) & is_path_only(tags)).sum()):
            warn(
                f"{tags.path}: its times take paths and steps, {count:,} in all, at a car's speed. Say who "
                f"travels with {option('network_type', 'drive')}, walk or bike, or confirm with all"
            )
    return costs


def _stated_costs(tags: Tags, lengths: Costs, in_metres: bool, travel: str | None) -> Costs:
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
    twins = f"reverse_{name}".casefold(), f"r{name}".casefold(), re.sub("^ft(?=.)", "tf", name.casefold())
    back = next((other for other in tags.header if other != name and other.casefold() in twins), None)
    rows = tags.rows.tolist()
    values = np.column_stack([numbers(tags.attributes[n], n, tags.path, rows) for n in (name, back or name)])
    if back is None and values.min() < 0:
        raise InputError.at(tags.path, rows[values[:, 0].argmin()], f"{quoted(name)} is negative")
    return np.where(values < 0, np.inf, values)


def numbers(cells: Sequence[Any], name: str, path: PathLike, rows: Sequence[int]) -> np.ndarray:
    """An attribute's values (N,), none of which may be missing. Messages know them by their `rows`."""
    try:
        values = np.array(cells, float).reshape(len(cells))
    except (TypeError, ValueError):
        column = NumberColumn(name, tag_texts(cells), may_be_missing=True, amount=True)
        [values] = NumberParser(path, rows).parse([column])
    if len(bad := np.flatnonzero(np.isnan(values))):
        raise InputError.at(path, rows[bad[0]], f"{quoted(name)} is missing")
    return values


def _speed_column(tags: Tags) -> str:
    return SPEEDS.best(tags.header) or LIMITS.best(tags.header) or "maxspeed"


def _from_speeds(tags: Tags, lengths: Costs, in_metres: bool) -> Costs:
    """Travel times, from the lengths and the tags of speed."""
    name = _speed_column(tags)
    speeds = tagged_speeds(tags, name)
    if not speeds.any() or not in_metres:
        cause = "it has no speeds"
        if speeds.any():
            cause = "its lengths are not in metres, so its speeds give no times"
        advice = f"name their column with {choose('distance=HEADER')}, or go by {option('travel', 'length')}"
        advice += f", or at a steady pace with {option('network_type', 'walk')} or bike" if in_metres else ""
        raise tags.error(f"found no travel times, and {cause}: {advice}")
    speeds = with_mean_speeds(speeds, tags, name)
    unit = "mph" if "mph" in name.casefold() else "km/h unless it says mph"
    words = f"with times in minutes, from the lengths and {quoted(name)} in {unit}"
    return Costs(lengths.each_way * _MINUTES_A_METRE / speeds, MINUTES, words)
