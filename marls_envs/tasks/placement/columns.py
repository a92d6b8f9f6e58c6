"""The other columns of the user's files: those that options name, and the rest for the outputs."""

from __future__ import annotations

import copy
import re
from contextlib import suppress
from typing import Any

import numpy as np

from marls_envs.common.errors import recorded_warnings
from marls_envs.common.spelling import option
from marls_envs.common.validation import as_floats, check_range
from marls_envs.common.wording import listed, quoted
from marls_envs.inputs.gis.files import RASTERS, format_of
from marls_envs.inputs.points import Points
from marls_envs.inputs.tables.columns import HEAD_COUNT, PLAIN_WEIGHT, WEIGHT, same_header
from marls_envs.inputs.tables.table import is_path
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import holds_points, is_array, name_of, read_items
from marls_envs.tasks.building.networks import read_by_id
from marls_envs.tasks.building.snapped import holds_positions
from marls_envs.tasks.placement.layers import layer_of
from marls_envs.tasks.placement.region import SAME_DEGREES, Region

OF_SITES = "capacity", "opening_cost"
_MOST_CARRIED_ROWS = 25_000


def set_aside_named_columns(setup: Setup) -> None:
    """Keep the readers from warning that capacities and costs go unused, or taking them for more."""
    columns = setup.get("columns", {})
    named = [
        header
        for header in map(setup.get, OF_SITES)
        if isinstance(header, str)
        and not (
            WEIGHT.fits(header)
            or PLAIN_WEIGHT.fits(header)
            or any(same_header(header, each) for each in columns.values())
        )
    ]
    if named:
        ignored = "+".join(filter(None, [columns.get("ignore"), *named]))
        setup.given = {**setup.given, "columns": {**columns, "ignore": ignored}}


def add_amounts(setup: Setup, region: Region) -> None:
    """Give the region what `capacity`, `opening_cost` and `load` say. An unlisted site has NaN."""
    for key in *OF_SITES, "load":
        size, given = region.distance.shape[key == "load"], setup.get(key)
        if isinstance(given, str):
            region.amounts[key] = values = np.full(size, 0.0 if key == "load" else np.nan)
            for file in _files(setup, key == "load"):
                is_optional = file == "existing" and not np.isnan(values).all()
                with suppress(*[LookupError] * is_optional):
                    places, found = _rows(setup, region, file, key)
                    if key == "load":
                        np.add.at(values, places[places >= 0], found[places >= 0])
                    else:
                        values[places[places >= 0]] = found[places >= 0]
            setup.note(f"{key.replace('_', ' ')} = {quoted(given)}")
        elif given is not None:
            values = as_floats(given, key)
            if values.shape not in ((), (size,)):
                raise ValueError(f"{option(key)} has {values.size:,} numbers: give one, or {size:,}")
            check_range(values, key, low=0)
            region.amounts[key] = np.full(size, values)


def check_amounts_known(region: Region, needed: np.ndarray, key: str) -> None:
    """Refuse a site among the `needed` (A,) that has no such amount."""
    if len(lacking := np.flatnonzero(np.isnan(region.amounts[key]) & needed)):
        names = listed([quoted((region.site_ids or ())[site]) for site in lacking], 5)
        raise ValueError(
            f"no file gives the {key.replace('_', ' ')} of {names}: list them with it, as {option('sites')}"
        )


def carried(setup: Setup, region: Region) -> dict[str, Any]:
    """Plain data for the outputs: the `layers` of demand and sites, and whether weights are `people`."""
    layers: list[dict[str, Any]] = []
    for of_points in True, False:
        size = region.distance.shape[of_points]
        for file in _files(setup, of_points, required=False) if size <= _MOST_CARRIED_ROWS else ():
            with suppress(ValueError), recorded_warnings(muted=True):  # the answer does not need them
                if file == "demand" and not of_points:
                    layers += [layer | {"of_points": False} for layer in layers if _are_one(region)]
                    continue
                layer = layer_of(setup, file, region.frame if region.demand is not None else None)
                places = _rows(setup, region, file)[0]
                if len(owners := layer["owners"]) == len(places):
                    rows = np.full(size, -1)
                    rows[places[places >= 0]] = np.array(owners)[places >= 0]
                    layers.append(layer | {"of_points": of_points, "rows": rows.tolist()})
    are_people = any(
        HEAD_COUNT.fits(name) for note in setup.notes for name in re.findall("weight = '(.*?)'", note)
    )
    return {"layers": layers, "people": are_people and "weights" not in setup}


def _are_one(region: Region) -> bool:
    """Whether the sites are the demand points, in their order."""
    if region.sites is None or region.demand is None:
        return region.site_ids is not None and region.site_ids == region.demand_ids
    return np.array_equal(region.sites, region.demand)


def _files(setup: Setup, of_points: bool, required: bool = True) -> list[str]:
    """The options whose tables describe the points, or the sites."""
    keys = ["demand"] if of_points else ["sites" if "sites" in setup else "demand", "existing"]
    files = [
        key
        for key in keys
        if holds_points(source := setup.get(key))
        and not (
            is_array(setup, key)
            or isinstance(source, Points)
            or (is_path(source) and format_of(source) in RASTERS)
        )
    ]
    if required and not files:
        raise ValueError(
            f"there is no table of {keys[0]} to read a column from: give one as {option(keys[0])}"
        )
    return files


class _NoColumnError(ValueError, LookupError):
    pass


def _rows(setup: Setup, region: Region, file: str, key: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """For each row of a file, its point or site, or -1; and the column that `key` names.

    That is read as the weights are, so numbers may be written in all the same ways.
    """
    again, columns = copy.copy(setup), dict(setup.get("columns", {}))
    if key:
        kept = [
            name
            for name in columns.pop("ignore", "").split("+")
            if name and not same_header(name, setup[key])
        ]
        columns |= {"weight": setup[key], "step": "none"} | ({"ignore": "+".join(kept)} if kept else {})
    again.given, again.notes, again.columns_used = {**setup.given, "columns": columns}, [], set()
    of_points, weighted = file == "demand" and key in (None, "load"), key is not None or file == "demand"
    by_id = "distances" in setup and not is_array(setup, "distances", any_width=True)
    by_id |= "graph" in setup and not (region.streets is not None and holds_positions(setup, file))
    try:
        with recorded_warnings(muted=True) as warnings:  # the first reading gave them
            if by_id:
                rows = read_by_id(
                    again, file, (region.demand_ids if of_points else region.site_ids) or (), weighted
                )
                places = rows.places
                values: np.ndarray | None = rows.weights
            else:
                others = [other for other in ("demand", "sites", "existing") if other != file]
                items = read_items(again, file, weighted, others, "point" if file == "demand" else "site")
                places, values = (
                    _matched(items.xy, region.demand if of_points else region.sites),
                    items.weights,
                )
    except ValueError as error:
        kind = _NoColumnError if "there is no column" in str(error) else ValueError
        raise kind(
            re.sub(r"\b(for|a|the) weight\b", rf"\1 {(key or 'weight').replace('_', ' ')}", str(error))
        ) from None
    if key in OF_SITES and any("no data" in message for message in warnings):
        raise ValueError(f"{name_of(setup, file)}: {quoted(setup[key])} must have a number for every site")
    return places, np.asarray(values)


def _matched(xy: np.ndarray, among: np.ndarray | None) -> np.ndarray:
    """(N,): where each position is among others, or -1."""
    assert among is not None
    if np.array_equal(xy, among[: len(xy)]):
        return np.arange(len(xy))
    from scipy.spatial import KDTree  # slow to import

    gaps, found = KDTree(among).query(xy)
    return np.where(gaps < 2 * SAME_DEGREES, found, -1)
