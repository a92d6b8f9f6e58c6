"""The team's size, starts and sensors, from the shared options and the members' own."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any

import numpy as np
from scipy import sparse

from marls_envs.common.limits import check_problem_size
from marls_envs.common.spelling import option
from marls_envs.common.validation import as_indices
from marls_envs.common.wording import counted, quoted, suggestion
from marls_envs.inputs.tables.table import clean_id
from marls_envs.options.setup import Setup
from marls_envs.rewards.coverage.reward import Coverage
from marls_envs.tasks.building.items import holds_points, name_of
from marls_envs.tasks.building.rules import own_steps, step_seconds


def team_size(setup: Setup, starts: Sized | None = None) -> int:
    """The size stated, else one agent a start, else the preset's."""
    if setup.n_agents:
        return setup.n_agents
    if starts is not None and len(starts):
        return len(starts)
    size = setup["agents"]
    setup.assume("agents", None if "until" in setup and setup.timed else counted(size, "agent"))
    return size


def horizon_of(
    setup: Setup,
    default: int | None = None,
    step_length: float | None = None,
    seconds_per_step: float | None = None,
) -> int:
    """The horizon given, else that of the longest duration, else `default`, else the preset's.

    A duration needs the `seconds_per_step`, or a speed and the `step_length`.
    It refuses at once what could never fit.
    """
    steps = own_steps(setup, seconds_per_step or step_seconds(setup, step_length))
    if None not in steps and "horizon" not in setup and not setup.open_ended:
        horizon = max(filter(None, steps))
    else:
        horizon = setup["horizon"] if default is None else setup.assumed("horizon", default)
        setup.assume("horizon", None if setup.open_ended else counted(horizon, "step"))
    check_problem_size(setup.n_agents or 1, horizon, 1)
    return horizon


def per_agent(setup: Setup, key: str, n_agents: int, default: float | None = None) -> list[float]:
    """K numbers: each member's own, else the team's option, else `default`, else the option's default."""
    own = [getattr(member, key) for member in setup.team] or [None] * n_agents
    if None not in own:
        return own
    shared = setup[key] if default is None else setup.assumed(key, default)
    if not isinstance(shared, tuple):
        shared = [shared] * n_agents
    elif len(shared) != n_agents:
        raise ValueError(f"{key} has {len(shared)} entries, but there are {n_agents} agents")
    return [common if value is None else value for value, common in zip(own, shared, strict=True)]


def ranges_given(setup: Setup) -> list[float]:
    """Every range that is stated, for the team or for a member."""
    own = [member.radius for member in setup.team]
    return [radius for radius in [*np.ravel(setup.get("radius", ())).tolist(), *own] if radius is not None]


def shortest_range(setup: Setup) -> float:
    """The shortest range above 0 that is stated, or else infinity."""
    return min(filter(None, ranges_given(setup)), default=np.inf)


def sensor_ranges(setup: Setup, n_agents: int, default: float, unit: str) -> list[float]:
    """Each agent's range. A note names the `default`, with its `unit`, if any agent takes it."""
    radii = per_agent(setup, "radius", n_agents, default)
    if setup.assumes("radius"):
        setup.assume("radius", f"{default:.4g} {unit.removesuffix('s') if default == 1 else unit}")
    return radii


def sensing(
    setup: Setup,
    radii: list[float],
    view: Callable[[float], sparse.csr_array],
    weights: Any,
    cumulative: bool,
) -> Coverage:
    """The reward of agents that detect what lies in `view(radius)`, (S, M). Equal sensors share a table."""
    sensors = list(zip(radii, per_agent(setup, "detection", len(radii)), strict=True))
    views = {radius: view(radius) for radius in set(radii)}
    tables = {(radius, chance): chance * views[radius] for radius, chance in set(sensors)}
    each = [tables[sensor] for sensor in sensors]
    return Coverage(each[0] if len(tables) == 1 else each, weights, cumulative)


def with_members_starts(setup: Setup, starts: Sequence[Any] | None, own: list[Any]) -> list[Any] | None:
    """One start for all or one each, from the shared `starts` and the members' `own`, if there are any."""
    size, source = setup.n_agents, setup.get("starts")
    if starts is not None and size and len(starts) > size and holds_points(source):
        setup.note(f"{name_of(setup, 'starts')}: using the first {size} of its {len(starts):,} starts")
        starts = starts[:size]
    if starts is not None and size and len(starts) not in (1, size):
        raise ValueError(
            f"there are {len(starts)} starts for {counted(size, 'agent')}: give one for all, or one each"
        )
    if all(start is None for start in own):
        return None if starts is None else list(starts)
    if starts is None:
        if None in own:
            raise ValueError(
                f"agent {own.index(None)} has no start, though others do: "
                f"give it one, or set {option('starts')}"
            )
        return own
    return [starts[agent % len(starts)] if start is None else start for agent, start in enumerate(own)]


def starts_by_id(
    setup: Setup,
    ids: Sequence[str],
    shared: list[int] | None = None,
    located: Mapping[Any, int] | None = None,
) -> list[int] | None:
    """Off a grid, the index of one start for all or of one each.

    Where starts are points, `shared` has the places of the team's, and `located` those of the members'.
    """
    if shared is None and "starts" in setup:
        if holds_points(setup["starts"]):
            raise ValueError(f"here the starts are ids, such as {quoted(ids[0])}, and not a file or a table")
        shared = find_places(setup, setup["starts"], ids, "starts")

    def place_of(start: Any) -> int:
        if located and start in located:
            return located[start]
        if len(places := find_places(setup, [start], ids, "starts")) != 1:
            raise ValueError(f"a member's start must be one id, not {quoted(start)}")
        return places[0]

    own = [None if member.start is None else place_of(member.start) for member in setup.team]
    return with_members_starts(setup, shared, own)


def find_places(setup: Setup, names: Any, ids: Sequence[str], key: str) -> list[int]:
    """The index of each id. Text that is no id may be several, with commas between.

    Under a versioned id, numbers are indices already.
    """
    index = {name: place for place, name in enumerate(ids)}
    found = []
    for name in names if isinstance(names, list | tuple) else np.ravel(names).tolist():
        if setup.versioned and isinstance(name, numbers.Real):
            found += as_indices([name], key, len(ids)).tolist()
            continue
        whole = clean_id(str(name))
        for part in [whole] if whole in index else map(clean_id, whole.split(",")):
            if part not in index:
                raise ValueError(
                    f"{quoted(part)} in {option(key)} is not a known id: {suggestion(part, ids)}"
                )
            found.append(index[part])
    return found
