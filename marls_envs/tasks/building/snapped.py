"""The points of an option on the streets, with what the user should know about where they landed.

A point moves to the nearest spot on a street, but not to a tunnel, a bridge or a motorway, nor to a street
that is cut off. That is one with an end in a tiny strongly connected component, as clipping a map leaves at
its edge. A point over 500 m from the streets gets a warning. A demand point that no site has a route to is an
error, or with the cover objective a warning.
"""

from __future__ import annotations

import re
from functools import cached_property
from typing import Any

import numpy as np

from marls_envs.common.errors import recorded_warnings, warn
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.gis.crs import converter, fit_degrees
from marls_envs.inputs.gis.files import format_of
from marls_envs.inputs.gis.layers import has_geometry
from marls_envs.inputs.gis.wkt import names_geometry
from marls_envs.inputs.networks.snapping import Snapper, Spots
from marls_envs.inputs.networks.streets import Streets, true_lengths
from marls_envs.inputs.points import Points
from marls_envs.inputs.tables.layout import open_table
from marls_envs.inputs.tables.point_columns import could_be_header
from marls_envs.inputs.tables.table import is_path, is_table
from marls_envs.options.data_types import Positions
from marls_envs.options.setup import Setup
from marls_envs.options.types import Context, is_list
from marls_envs.tasks.building.items import (
    Items,
    holds_points,
    in_system,
    is_array,
    name_of,
    numbered,
    read_items,
)

_FAR_METRES, _FAR_STREETS = 500.0, 3.0
_PAIR = re.compile(r"\W*[-+\d.e]+\s*,\s*[-+\d.e]+[\s;)\]]*")


def holds_positions(setup: Setup, key: str) -> bool:
    """Whether an option gives points by their coordinates, and not nodes by their ids."""
    source = setup.get(key)
    if isinstance(source, Points) or has_geometry(source) or (is_path(source) and format_of(source)):
        return True
    if not is_table(source):
        return np.ndim(source) == 2 or (key in ("demand", "sites", "targets") and is_array(setup, key))
    if not holds_points(source):
        return False
    columns = setup.get("columns", {})

    def locates(cells: list[str]) -> bool:
        return could_be_header(cells, columns) or names_geometry(cells, columns)

    with recorded_warnings(muted=True):  # the reader that takes the table will give them
        header = open_table(source, locates, name_of(setup, key), columns).header
    by_number = any(columns.get(role, "").isdigit() for role in ("x", "lon"))
    return by_number or is_array(setup, key) or locates(header)


def typed_positions(value: Any, ids: tuple[str, ...], key: str) -> np.ndarray | None:
    """(N, 2) from pairs or from text such as `x,y;x,y`, unless that lists ids."""
    parts = list(value) if is_list(value) else [value]
    if all(isinstance(part, str) for part in parts):
        known = set(ids)
        as_ids = all(part in known or known >= {word.strip() for word in part.split(",")} for part in parts)
        if as_ids or not all(map(_PAIR.fullmatch, ";".join(parts).split(";"))):
            return None
    elif len(parts) == 2 and any(isinstance(part, float) for part in parts):
        parts = [parts]
    elif not all(map(is_list, parts)):
        return None
    return np.array(Positions().convert(parts, key, Context()), float)


class StreetSnapper:
    """Snaps the points of one problem's options to its streets."""

    def __init__(self, setup: Setup, streets: Streets) -> None:
        self._setup, self._streets = setup, streets

    @cached_property
    def _snapper(self) -> Snapper:
        return Snapper(self._streets)

    def read(
        self, key: str, weighted: bool = False, beside: tuple[str, ...] = (), id_role: str = "id"
    ) -> Items | None:
        """The option's points in the streets' input coordinates, or None if it gives none."""
        setup = self._setup
        if key not in setup or setup.is_word(key):
            return None
        if key in ("starts", "existing") and not holds_points(setup.get(key)):
            return self.typed(setup.get(key), key)
        if not holds_positions(setup, key):
            return None
        return self._in_frame(read_items(setup, key, weighted, beside, id_role), key)

    def typed(self, value: Any, key: str) -> Items | None:
        xy = typed_positions(value, self._streets.nodes, key)
        return None if xy is None else self._in_frame(in_system(self._setup, "starts", Items(xy)), key)

    def _in_frame(self, items: Items, key: str) -> Items:
        """Plain x and y beside a network that has a system are in that system, or else degrees."""
        setup, system, name = self._setup, self._streets.system, name_of(self._setup, key)
        if items.lonlat and self._streets.frame.kind != "lonlat":
            raise ValueError(
                f"{name} is in longitude and latitude, but {name_of(setup, 'graph')} names no coordinate "
                f"system: give it with {option('crs')}"
            )
        if items.lonlat or self._streets.frame.kind != "lonlat":
            return items
        xy = items.xy
        if not fit_degrees(xy) and system is not None and system.is_projected:
            xy = converter(system, system.name, name, xy)(xy)
            setup.note(f"{name}: x and y are taken to be in the system of {name_of(setup, 'graph')}")
        if not fit_degrees(xy):
            raise ValueError(
                f"{name} is not in longitude and latitude, as {name_of(setup, 'graph')} is: check the order "
                f"of its axes, or give its system with {option('crs')}"
            )
        return items._replace(xy=xy, lonlat=True)

    def snap(self, items: Items, key: str) -> Spots:
        streets, name = self._streets, name_of(self._setup, key)
        spots = self._snapper.snap(streets.frame.to_plane(items.xy))
        ids, gaps, unit = items.ids or numbered(len(items.xy)), spots.gap, streets.frame.suffix

        def named(which: np.ndarray) -> str:
            worst = np.flatnonzero(which)[np.argsort(-gaps[which], kind="stable")]
            return listed([f"{quoted(ids[point])} ({_rounded(gaps[point])}{unit})" for point in worst], 5)

        far = _FAR_METRES if unit else _FAR_STREETS * float(np.median(true_lengths(streets.lines, False)))
        if gaps.min() > max(far, 2 * float(np.ptp(streets.lines.points, axis=0).max())):
            raise ValueError(
                f"{name} lies {_rounded(gaps.min())}{unit} from the nearest street of "
                f"{name_of(self._setup, 'graph')}: are its axes swapped, or the two in different systems?"
            )
        typical = f"a median of {_rounded(np.median(gaps))}{unit} and at most " if len(gaps) > 1 else ""
        self._setup.note(f"{name}: snapped to the nearest street, {typical}{_rounded(gaps.max())}{unit} away")
        if spots.barred.any():
            self._setup.note(
                f"{name}: {counted(int(spots.barred.sum()), 'point')} snapped past a nearer tunnel, bridge "
                f"or motorway, which nothing opens onto: {named(spots.barred)}"
            )
        if (beyond := gaps > far).any():
            warn(
                f"{name} has {counted(int(beyond.sum()), 'point')} over {_rounded(far)}{unit} from the "
                f"streets: {named(beyond)}. Trips end on the nearest street, so check the network's extent"
            )
        if spots.diverted.any():
            warn(
                f"{name} has {counted(int(spots.diverted.sum()), 'point')} nearest to a street that is "
                "cut off from the rest, one way or both, and so snapped to the nearest that is not: "
                f"{named(spots.diverted)}"
            )
        return spots


def _rounded(length: float) -> str:
    return (
        f"{length:,.0f}" if length >= 100 else f"{round(length, 6):.2g}" if length < 10 else f"{length:.0f}"
    )
