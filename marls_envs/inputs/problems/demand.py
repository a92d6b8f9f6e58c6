"""Targets and demand as a reward's items, with weights by step where the file has a step column."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import check_problem_size
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.points import Points
from marls_envs.inputs.tables.columns import same_header
from marls_envs.scenarios.scenario import Scenario


class Items(NamedTuple):
    """xy: (M, 2). weights: (M,) or (H, M). horizon: the one asked for, or else the file's, if either is."""

    xy: np.ndarray
    weights: np.ndarray
    ids: tuple[str, ...]
    horizon: int | None


def as_items(points: Points, horizon: int | None, path: PathLike, notes: list[str]) -> Items:
    """With steps, the rows at one position become one item."""
    if points.steps is None:
        return Items(points.xy, points.weights, points.ids, horizon)
    # Steps count from 0, unless they plainly run from 1 to the horizon.
    first = int(points.steps.min() == 1 and horizon in (None, points.steps.max()))
    steps = points.steps - first
    horizon = horizon or int(steps.max()) + 1
    notes.append(f"{path}: weights by step, for steps {first} to {horizon - 1 + first}")
    kept = np.flatnonzero(steps < horizon)
    if not len(kept):
        raise ValueError(f"{path}: every row's step is {horizon} or later, which is past --horizon")
    if late := len(steps) - len(kept):
        warn(f"{path}: left out {counted(late, 'row')} at step {horizon} or later, which is past --horizon")
    places = points.xy[kept] @ np.array([1, 1j])
    _, earliest, item = np.unique(places, return_index=True, return_inverse=True)
    check_problem_size(1, horizon, 1, len(earliest))
    in_file_order = np.argsort(np.argsort(earliest))
    weights = np.zeros((horizon, len(earliest)))
    np.add.at(weights, (steps[kept], in_file_order[item]), points.weights[kept])
    if empty := sorted(set(range(horizon)) - set(steps.tolist())):
        warn(
            f"{path} has no rows for step {listed([step + first for step in empty])}, so nothing counts then"
        )
    rows = kept[np.sort(earliest)]
    return Items(points.xy[rows], weights, tuple(points.ids[row] for row in rows), horizon)


def optional_roles(n_files: int) -> tuple[str, ...]:
    """One `--columns` serves every file of points, so with several, each may lack some of its headers."""
    return ("x", "y", "lon", "lat", "id") if n_files > 1 else ()


def check_columns_used(scenario: Scenario, used: Iterable[str]) -> None:
    """A role that no file took is a slip of the user's, and must not pass in silence."""
    for role in sorted(scenario.columns.keys() - set(used)):
        raise ValueError(
            f"--columns gives {quoted(scenario.columns[role])} as the {role}, but no input here has such a "
            "column in that role"
        )


def roles_taken(points: Points, wanted: Mapping[str, str]) -> set[str]:
    """The roles in `wanted` that this file read from the named column, and not from one of a usual name."""
    return {
        role
        for role, name in wanted.items()
        if role in points.columns and (name.isdigit() or same_header(points.columns[role], name))
    }
