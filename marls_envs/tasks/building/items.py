"""Targets, demand and sites, from a file, a data frame or an array, as a reward's items."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.limits import check_problem_size
from marls_envs.common.spelling import option
from marls_envs.common.validation import as_floats, check_range
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.geo.geometry import Frame
from marls_envs.geo.systems import system_from
from marls_envs.inputs.gis.crs import converter, fit_degrees
from marls_envs.inputs.points import Points, numbered_repeats, read_points
from marls_envs.inputs.tables.columns import SETTINGS, is_declined, same_header
from marls_envs.inputs.tables.marks import warn_of_marks
from marls_envs.inputs.tables.table import Table, is_path, is_table
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.input_warnings import warn_of_points
from marls_envs.tasks.building.systems import (
    is_on_placed_map,
    onto_map,
    record_system,
    system_given,
    with_system,
)


class Items(NamedTuple):
    """The points of one option.

    xy: (M, 2). weights: (M,) or (H, M). An array has neither weights nor ids of its own.
    horizon: the number of steps that the weights are for, if they change by step.
    existing: the items that a column marks as open sites.
    """

    xy: np.ndarray
    lonlat: bool = False
    weights: np.ndarray | None = None
    ids: tuple[str, ...] | None = None
    horizon: int | None = None
    existing: tuple[int, ...] = ()

    @property
    def marked(self) -> tuple[str, ...]:
        """The ids of the `existing` items, with repeats numbered as those of sites are."""
        ids = numbered_repeats(self.ids) if self.ids and self.existing else ()
        return tuple(ids[row] for row in self.existing) if ids else ()


def is_array(setup: Setup, key: str, any_width: bool = False) -> bool:
    """Whether an option holds bare numbers, and not a file, a table or what a reader returns.

    A versioned id has always taken a data frame of numbers as the array that it holds, if that fits.
    """
    value = setup.get(key)
    if value is None or is_dataclass(value):
        return False
    if not hasattr(value, "dtypes") or not all(dtype.kind in "iuf" for dtype in np.ravel(value.dtypes)):
        return not is_table(value)
    headers = [str(name).casefold() for name in getattr(value, "columns", ())]
    fits = not {"site", "point", "distance"} <= set(headers) if any_width else value.shape[-1] == 2
    unnamed = bool(headers) and headers == list(map(str, range(len(headers))))
    return fits and "columns" not in setup and (setup.versioned or unnamed)


def holds_points(value: Any) -> bool:
    """A file or a table of points, and not a list or a column of ids."""
    is_column = getattr(value, "ndim", 2) == 1 and hasattr(value, "dtypes") and not hasattr(value, "geometry")
    return isinstance(value, Points) or (is_table(value) and not is_column)


def name_of(setup: Setup, key: str) -> str:
    """What messages call an input."""
    source = setup.get(key)
    if isinstance(source, Table):
        return str(source.path)
    return str(source) if is_path(source) else f"the {key}"


def holds_sites(setup: Setup, key: str) -> bool:
    """Whether this input gives the candidates."""
    return key == ("sites" if "sites" in setup else "demand")


def as_points(values: Any, name: str) -> np.ndarray:
    """`values` as at least one finite position, (N, 2)."""
    points = as_floats(values, name)
    if points.shape == (2,):
        points = points[None]
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise ValueError(f"{name} must be a list of (x, y), with at least one; its shape is {points.shape}")
    check_range(points, name)
    return points


def read_items(
    setup: Setup, key: str, weighted: bool = True, beside: Sequence[str] = (), id_role: str = "id"
) -> Items:
    """The points of one option. One `columns` also serves the options `beside`, so each may lack some of it.

    `id_role`, such as `site`, names the ids of this input alone, where `id` would name those of all.
    """
    source, name = setup[key], name_of(setup, key)
    if is_array(setup, key):
        return items_at(setup, key, as_points(source, key))
    columns = dict(setup.get("columns", {}))
    if id_role in columns:
        columns["id"] = columns[id_role]
    if not holds_sites(setup, key):
        columns.pop("existing", None)
    shared = any(is_table(setup.get(other)) for other in beside)
    optional = ("x", "y", "lon", "lat", "id") if shared else ()
    points = read_points(
        source,
        columns,
        optional=optional,
        weighted=weighted,
        name=name,
        crs=system_given(setup),
        cell_size=setup.get("cell_size") if key == "demand" else None,
    )
    record_system(setup, points.crs)
    taken = _roles_taken(points, columns)
    setup.columns_used |= {id_role if role == "id" and id_role in columns else role for role in taken}
    setup.note(*points.notes)
    warn_of_points(setup, key, name, points)
    if holds_sites(setup, key):
        warn_of_marks(name, points.marks)
    marked = () if points.existing is None else tuple(np.flatnonzero(points.existing).tolist())
    items = Items(
        points.xy, points.lonlat or _frame_is_lonlat(setup), points.weights, points.ids, existing=marked
    )
    if points.lonlat and is_on_placed_map(setup):
        items = items._replace(xy=onto_map(setup, points.xy), lonlat=False)
    if points.steps is not None and weighted:
        items = _by_position_and_step(setup, key, items, points.steps)
    return items


def items_at(setup: Setup, key: str, xy: np.ndarray) -> Items:
    """The items of an option that holds bare positions (..., 2)."""
    return in_system(setup, key, Items(xy, _frame_is_lonlat(setup)))


def _frame_is_lonlat(setup: Setup) -> bool:
    frame = setup.get("frame")
    return getattr(frame, "kind", frame) == "lonlat"


def in_system(setup: Setup, key: str, items: Items) -> Items:
    """Bare numbers as degrees, if their system is given. On a map, they are in the map's own.

    Starts may be typed in degrees, or else in the system of the files.
    """
    system = system_given(setup)
    if system is None and key == "starts" and setup.input_crs:
        system = system_from(setup.input_crs)
    if system is None or "map" in setup:
        return items
    record_system(setup, system)
    flat = items.xy.reshape(-1, 2)
    if key == "starts" and not fit_degrees(flat) and fit_degrees(flat[:, ::-1]):
        raise ValueError(f"{option('starts')} seems to have the latitude first: give longitude,latitude")
    if not (key == "starts" and fit_degrees(flat)):
        flat = converter(system, system.name, f"the {key}", flat)(flat)
    if not fit_degrees(flat):
        raise ValueError(f"the {key} do not lie within {quoted(system.name)}: check {option('crs')}")
    return items._replace(xy=flat.reshape(items.xy.shape), lonlat=True)


def _by_position_and_step(setup: Setup, key: str, rows: Items, steps: np.ndarray) -> Items:
    """Merge the rows at each position into one item, with weights by step."""
    assert rows.weights is not None and rows.ids is not None
    kept, steps, horizon = steps_in_horizon(setup, key, steps)
    places = rows.xy[kept] @ np.array([1, 1j])
    _, earliest, item = np.unique(places, return_index=True, return_inverse=True)
    in_file_order = np.argsort(np.argsort(earliest))
    weights = weights_by_step(steps, in_file_order[item], rows.weights[kept], (horizon, len(earliest)))
    firsts = kept[np.sort(earliest)]
    marked = tuple(np.unique(in_file_order[item][np.isin(kept, rows.existing)]).tolist())
    ids = tuple(rows.ids[row] for row in firsts)
    return Items(rows.xy[firsts], rows.lonlat, weights, ids, horizon, marked)


def steps_in_horizon(setup: Setup, key: str, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The rows of an input that lie within the horizon, their steps from 0, and that horizon."""
    name, horizon = name_of(setup, key), setup.get("horizon")
    # Steps count from 0, unless they plainly run from 1 to the horizon.
    first = 1 if steps.min() == 1 and horizon in (None, steps.max()) else 0
    steps = steps - first
    horizon = horizon or int(steps.max()) + 1
    setup.note(f"{name}: weights by step, for steps {first} to {horizon - 1 + first}")
    kept = np.flatnonzero(steps < horizon)
    past = f"{horizon} or later, which is past {option('horizon')}"
    if not len(kept):
        raise ValueError(f"{name}: every row's step is {past}")
    if late := len(steps) - len(kept):
        warn(f"{name}: left out {counted(late, 'row')} at step {past}")
    if empty := sorted(set(range(horizon)) - set(steps.tolist())):
        warn(
            f"{name} has no rows for step {listed([step + first for step in empty])}, so nothing counts then"
        )
    return kept, steps[kept], horizon


def weights_by_step(
    steps: np.ndarray, items: np.ndarray, weights: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """(H, M): the sum of the rows' weights at each step and item."""
    check_problem_size(1, shape[0], 1, shape[1])
    table = np.zeros(shape)
    np.add.at(table, (steps, items), weights)
    return table


def frame_of(setup: Setup, lonlat: bool, points: np.ndarray, default: str = "plane") -> Frame:
    """The kind of coordinates of `points` (N, 2)."""
    given = setup.get("frame", "lonlat" if lonlat else default)
    if lonlat and getattr(given, "kind", given) != "lonlat":
        raise ValueError(f"the points are in longitude and latitude, so leave out {option('frame')}")
    if given != "lonlat":
        return given if isinstance(given, Frame) else Frame(given)
    if (abs(points) > [360, 90]).any():
        raise ValueError("in degrees, x is a longitude and y a latitude, from -90 to 90: are they swapped?")
    return with_system(setup, Frame.around(points))


def names_of(setup: Setup, key: str, own: tuple[str, ...] | None, count: int) -> tuple[str, ...] | None:
    """The names that an option gives, or else the input's `own`."""
    names: tuple[str, ...] | None = setup.get(key, own)
    if names is not None and len(names) != count:
        raise ValueError(f"{key} has {len(names)} entries, not {count}")
    return names


def numbered(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1)))


def check_columns_used(setup: Setup) -> None:
    """Refuse a role in `columns` that no input took, since that is a mistake of the user's."""
    columns = setup.get("columns", {})
    named = {role for role in columns if role not in SETTINGS and not is_declined(role, columns)}
    if unused := named - setup.columns_used:
        role = min(unused)
        raise ValueError(
            f"{option('columns')} gives {quoted(columns[role])} as the {role}, but no input here has such a "
            "column in that role"
        )


def _roles_taken(points: Points, wanted: Mapping[str, str]) -> set[str]:
    """The roles in `wanted` that this file read from the named column, and not from one of a usual name."""
    return {
        role
        for role, name in wanted.items()
        if role in points.columns and (name.isdigit() or same_header(points.columns[role], name))
    }
