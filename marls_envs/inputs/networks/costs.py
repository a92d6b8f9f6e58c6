"""What it takes to cross each edge each way, from the edges' attributes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.columns import (
    Names,
    choose,
    find_columns,
    is_declined,
    named_columns,
    same_header,
)
from marls_envs.inputs.tables.directions import NO, ONEWAY, YES, open_ways
from marls_envs.inputs.tables.numerals import NumberColumn, parse_numbers
from marls_envs.inputs.tables.travel_times import MINUTES, TIMES, unit_of_time, wants_time

Attributes = Mapping[str, Sequence[Any]]
"""A value for each edge, by the attribute's name. None is a missing one."""

LENGTHS = Names("length", "distance dist", "weight cost")
_SPEEDS = Names("speedkph speedkmh speedmph", "speed", "maxspeed speedlimit", "~speed ~kph ~kmh ~mph")
_CLASSES = Names("highway fclass")
_KM_A_MILE = 1.609344


class Request(NamedTuple):
    """How the user wants a network read. system: from pyproj, for one that names none."""

    columns: Mapping[str, str]
    travel: str | None = None
    system: Any = None

    def ignores(self, name: str) -> bool:
        names = self.columns.get("ignore")
        return names is not None and any(same_header(name, other) for other in (names, *names.split("+")))

    def could_use(self, name: str) -> bool:
        """With a named column, whose twin for the way back may have many names, any can matter."""
        usual = LENGTHS, ONEWAY, *((TIMES, _SPEEDS, _CLASSES) if wants_time(self.travel) else ())
        return bool(self.columns.keys() & {"distance", "oneway"}) or any(each.fits(name) for each in usual)


class Costs(NamedTuple):
    """each_way: (E, 2). unit: as in `Graph`. words: where they came from, for a note. column: if any."""

    each_way: np.ndarray
    unit: str | None
    words: str
    column: str | None = None


def costs_of(
    attributes: Attributes, lengths: Costs, in_metres: bool, request: Request, path: PathLike
) -> Costs:
    """The `lengths`, unless the user names a column or wants times."""
    header, timed = list(attributes), wants_time(request.travel)
    wanted = {role: name for role, name in request.columns.items() if role == "distance"}
    if is_declined("distance", wanted) and not timed:
        return Costs(np.ones_like(lengths.each_way), "", "each of length 1")
    try:
        found = find_columns(
            header, named_columns(header, wanted), {"distance": TIMES} if timed else {}, wanted
        )
    except ValueError as error:
        raise InputError.at(path, None, str(error)) from None
    if not found:
        return _from_speeds(attributes, lengths, in_metres, path) if timed else lengths
    name = header[found["distance"]]
    values = column_each_way(attributes, name, path)
    if timed or (request.travel is None and TIMES.fits(name)):
        unit, minutes = unit_of_time(name, request.travel, path)
        return Costs(values * minutes, MINUTES, f"with times in minutes, from {quoted(name)} in {unit}")
    return lengths if name == lengths.column else Costs(values, "", f"of length {quoted(name)}")


def column_each_way(attributes: Attributes, name: str, path: PathLike) -> np.ndarray:
    """(E, 2). pgRouting and ArcGIS keep the way back in a second column, and close a way with a negative."""
    twins = f"reverse_{name}".casefold(), re.sub("^ft(?=.)", "tf", name.casefold())
    back = next((other for other in attributes if other != name and other.casefold() in twins), None)
    values = np.column_stack([numbers(attributes[each], each, path) for each in (name, back or name)])
    if back is None and values.min() < 0:
        raise InputError.at(path, int(values[:, 0].argmin()) + 1, f"{quoted(name)} is negative")
    return np.where(values < 0, np.inf, values)


def numbers(cells: Sequence[Any], name: str, path: PathLike) -> np.ndarray:
    try:
        values = np.array(cells, float).reshape(len(cells))
    except (TypeError, ValueError):
        column = NumberColumn(name, [_text(cell) for cell in cells], True, True, True, False)
        values = parse_numbers([column], path, range(1, len(cells) + 1), None, None)[0]
    if len(bad := np.flatnonzero(np.isnan(values))):
        raise InputError.at(path, int(bad[0]) + 1, f"{quoted(name)} is missing")
    return values


def ways_of(attributes: Attributes, count: int, request: Request, path: PathLike) -> tuple[np.ndarray, str]:
    """(E, 2): whether each line runs forward, and whether backward; and for a note, what says so."""
    header, setting = list(attributes), request.columns.get("oneway")
    if setting is not None and setting.casefold() in (*YES, *NO):
        return np.tile([True, setting.casefold() in NO], (count, 1)), ""
    try:
        found = (
            ONEWAY.candidates(header)
            if setting is None
            else named_columns(header, {"oneway": setting}).values()
        )
    except ValueError as error:
        raise InputError.at(path, None, str(error)) from None
    if not found:
        return np.ones((count, 2), bool), ""
    name = header[max(found)]
    cells = [_text(cell) for cell in attributes[name]]
    return open_ways(cells, name, path, range(1, count + 1)), f" by {quoted(name)}"


def _from_speeds(attributes: Attributes, lengths: Costs, in_metres: bool, path: PathLike) -> Costs:
    """An edge without a speed takes the mean of its class of road, or else of all."""
    header = list(attributes)
    name = next((header[index] for index in _SPEEDS.candidates(header)), "")
    cells = [_text(cell) for cell in attributes.get(name, ())]
    by_text = {text: _km_an_hour(text, "mph" in name.casefold()) for text in set(cells)}
    speeds = np.array([by_text[text] for text in cells])
    known = speeds > 0
    if not known.any() or not in_metres:
        cause = (
            "its lengths are not in metres, so its speeds give no times"
            if known.any()
            else "it has no speeds"
        )
        raise InputError.at(
            path,
            None,
            f"found no travel times, and {cause}: name their column with {choose('distance=HEADER')}, "
            f"or go by {option('travel', 'length')}",
        )
    if not known.all():
        column = next((attributes[header[index]] for index in _CLASSES.candidates(header)), [""] * len(cells))
        classes = np.unique([_text(cell) for cell in column], return_inverse=True)[1]
        totals, counts = np.bincount(classes, speeds), np.bincount(classes, known)
        means = np.where(counts > 0, totals / np.maximum(counts, 1), speeds[known].mean())
        speeds = np.where(known, speeds, means[classes])
        warn(
            f"{path}: {(~known).sum():,} of {len(known):,} edges have no {quoted(name)}, and take the mean "
            "speed of their class of road, or else of all roads"
        )
    unit = "mph" if "mph" in name.casefold() else "km/h unless it says mph"
    words = f"with times in minutes, from the lengths and {quoted(name)} in {unit}"
    return Costs(lengths.each_way * 0.06 / speeds[:, None], MINUTES, words)


def _km_an_hour(text: str, in_miles: bool) -> float:
    """The mean of `50`, `25 mph` or a list of such; 0 for a word such as `DE:urban`."""
    found = re.findall(r"(?<![-\d.])(\d{1,4}(?:\.\d+)?)\s*(mph)?", text.casefold())
    speeds = [float(number) * (_KM_A_MILE if miles or in_miles else 1) for number, miles in found]
    return sum(speeds) / max(len(speeds), 1)


def _text(cell: Any) -> str:
    return "" if cell is None or str(cell) in ("nan", "<NA>") else str(cell)
