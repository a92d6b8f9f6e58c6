"""One description of a job, whether it came from flags, from a YAML file or from Python."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_AGENTS, MAX_HORIZON, MAX_STATES, checked_count
from marls_envs.common.wording import quoted, suggestion
from marls_envs.inputs.maps.formats import map_files
from marls_envs.inputs.tables.columns import parse_columns

Place = tuple[float, float] | str
"""A position in the input's coordinates, or the id of a node or a site."""

FILE_KEYS = ("map", "targets", "demand", "sites", "distances", "graph")
CHOICES = {
    "task": ("coverage", "exploration", "placement"),
    "preset": ("small", "medium", "large"),
    "objective": ("median", "cover"),
    "wind": ("up", "down", "left", "right"),
    "method": ("plan", "gpo"),
}
_ON_MAPS = {"map", "cell_size", "detection", "wind", "cumulative"}
_ONLY_FOR = {
    "coverage": _ON_MAPS | {"targets", "graph"},
    "exploration": _ON_MAPS | {"footprint"},
    "placement": {"demand", "sites", "distances", "graph", "objective", "existing", "neighbours"},
}
_EXCLUSIVE = (
    *(("graph", key) for key in ("map", "cell_size", "wind", "distances", "sites")),
    ("distances", "sites"),
    ("footprint", "radius"),
    *(("preset", key) for key in FILE_KEYS),
)


class SettingError(ValueError):
    """A fault in one setting. `key` lets a scenario file's reader add the line."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key = key

    def __str__(self) -> str:
        return str(self.args[1])


@dataclass(frozen=True)
class Member:
    """One agent of a mixed team. What it leaves out comes from the scenario."""

    start: Place | None = None
    radius: float | None = None
    detection: float | None = None
    slip: float | None = None

    def __post_init__(self) -> None:
        _check_sensor(self)


@dataclass(frozen=True)
class Scenario:
    """Each field is a flag of `marls plan` and a key of a scenario file. None means the default.

    agents: a number, or a `range` of team sizes, whose problem holds the largest team.
    starts, existing: a file, or a tuple of places.
    source: the scenario file that this came from.
    """

    task: str
    map: PathLike | None = None
    targets: PathLike | None = None
    demand: PathLike | None = None
    sites: PathLike | None = None
    distances: PathLike | None = None
    graph: PathLike | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    cell_size: float | None = None
    preset: str | None = None
    agents: int | range | None = None
    horizon: int | None = None
    starts: PathLike | tuple[Place, ...] | None = None
    radius: float | None = None
    detection: float | None = None
    slip: float | None = None
    wind: str | None = None
    footprint: tuple[tuple[int, int], ...] | None = None
    cumulative: bool | None = None
    team: tuple[Member, ...] = ()
    objective: str | None = None
    existing: PathLike | tuple[str, ...] | None = None
    neighbours: int | None = None
    method: str = "plan"
    time_limit: float | None = None
    seed: int = 0
    source: PathLike | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", parse_columns(self.columns))
        for key, choices in CHOICES.items():
            value = getattr(self, key)
            if (value is not None or key == "task") and value not in choices:
                raise SettingError(key, f"{key} cannot be {quoted(value)}: {suggestion(str(value), choices)}")
        self._check_numbers()
        self._check_combination()
        self._check_team()

    @property
    def n_agents(self) -> int | None:
        """The size of the whole team, if it is given."""
        if isinstance(self.agents, range):
            return self.agents[-1]
        return self.agents or len(self.team) or None

    @property
    def on_grid(self) -> bool:
        """Whether places are positions. Otherwise they are ids."""
        return self.task != "placement" and self.graph is None

    def files(self) -> list[Path]:
        """Every file that this scenario reads, so that no output overwrites one."""
        named = [getattr(self, key) for key in (*FILE_KEYS, "starts", "existing", "source") if key != "map"]
        return (map_files(self.map) if self.map else []) + [Path(path) for path in named if is_path(path)]

    def _check_numbers(self) -> None:
        _check_sensor(self)
        _check_number(self, "cell_size", may_be_zero=False)
        _check_number(self, "time_limit")
        counts: list[tuple[str, Any, int, int]] = [
            ("horizon", self.horizon, 1, MAX_HORIZON),
            ("neighbours", self.neighbours, 1, MAX_STATES),
            ("seed", self.seed, 0, 2**63 - 1),
        ]
        sizes = self.agents
        if isinstance(sizes, range) and not (sizes and sizes.step == 1):
            raise SettingError("agents", "a range of team sizes must run upwards, as in 1..12")
        ends = [sizes[0], sizes[-1]] if isinstance(sizes, range) else [sizes]
        for key, value, least, most in counts + [("agents", end, 1, MAX_AGENTS) for end in ends]:
            try:
                if value is not None:
                    checked_count(value, key, most, f"lower {flag(key)}", least)
            except ValueError as error:
                raise SettingError(key, str(error)) from None

    def _check_combination(self) -> None:
        given = {item.name for item in fields(self) if getattr(self, item.name) is not None}
        for key in sorted(given - _ONLY_FOR[self.task]):
            if tasks := [task for task, keys in _ONLY_FOR.items() if key in keys]:
                raise SettingError(key, f"{flag(key)} is for {' and '.join(tasks)}, not for {self.task}")
        for first, second in _EXCLUSIVE:
            if {first, second} <= given:
                raise SettingError(second, f"{flag(first)} and {flag(second)} cannot be used together")
        if "sites" in given and "demand" not in given:
            raise SettingError("sites", "--sites needs --demand, the points that the sites serve")
        if self.on_grid and "cell_size" in given and not given & {"map", "targets"}:
            raise SettingError("cell_size", "--cell-size needs a file: a generated map keeps its own cells")
        if self.task == "placement" and "radius" in given and self.objective != "cover":
            raise SettingError(
                "radius", "--radius has no effect on the median objective: add --objective cover"
            )
        if self.columns and not (given & set(FILE_KEYS[1:]) or is_path(self.starts)):
            raise SettingError("columns", "--columns has no effect without a file of points or distances")

    def _check_team(self) -> None:
        if not self.team:
            return
        if self.n_agents != len(self.team):
            raise SettingError("agents", f"agents is {self.n_agents}, but the team lists {len(self.team)}")
        sensors = any(member.radius is not None or member.detection is not None for member in self.team)
        if self.task == "placement" and sensors:
            raise SettingError("team", "facilities are alike: a member may differ only in start and slip")


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _check_sensor(owner: Member | Scenario) -> None:
    _check_number(owner, "radius")
    _check_number(owner, "detection", most=1)
    _check_number(owner, "slip", most=1)


def _check_number(owner: object, key: str, most: float = math.inf, may_be_zero: bool = True) -> None:
    value = getattr(owner, key)
    if value is None:
        return
    is_number = isinstance(value, numbers.Real) and math.isfinite(value)
    if not (is_number and 0 <= float(value) <= most and (value or may_be_zero)):
        allowed = "from 0 to 1" if most == 1 else "of 0 or more" if may_be_zero else "above 0"
        raise SettingError(key, f"{key} must be a number {allowed}, not {value!r}")
