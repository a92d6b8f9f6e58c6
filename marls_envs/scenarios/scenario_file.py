"""Scenario files: a `Scenario` written as YAML."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_AGENTS
from marls_envs.inputs.settings import parse_agents, parse_places, parse_positions, resolve
from marls_envs.inputs.tables.columns import ROLES, parse_columns
from marls_envs.inputs.yaml_file import Entry, read_yaml
from marls_envs.scenarios.scenario import CHOICES, FILE_KEYS, Member, Place, Scenario, SettingError

VERSION = 1

_KEYS = ("version", *(item.name for item in fields(Scenario) if item.name != "source"))
_MEMBER_KEYS = ("count", *(item.name for item in fields(Member)))
_SIMPLE: dict[str, Callable[[Entry], Any]] = {
    **dict.fromkeys(("cell_size", "radius", "detection", "slip", "time_limit"), Entry.number),
    **dict.fromkeys(("horizon", "neighbours", "seed"), Entry.whole),
    "cumulative": Entry.truth,
    "agents": lambda entry: parse_agents(entry.text()),
}


def load_scenario(path: PathLike) -> Scenario:
    """Read a scenario file. Paths in it are relative to its folder."""
    root = read_yaml(path)
    _check_version(root)
    entries = root.mapping(_KEYS)
    if "task" not in entries:
        raise InputError.at(path, None, f"the key `task` is missing: one of {', '.join(CHOICES['task'])}")
    on_grid = entries["task"].choice(CHOICES["task"]) != "placement" and "graph" not in entries
    settings = {key: _setting(key, entry, on_grid) for key, entry in entries.items() if key != "version"}
    return _constructed(Scenario, settings | {"source": Path(path)}, entries, root)


def _check_version(root: Entry) -> None:
    """First, so that a newer file is not blamed for its new keys."""
    entries = root.mapping()
    if {"image", "resolution"} <= entries.keys():
        raise InputError.at(root.path, None, "this is a ROS map, not a scenario: give it as --map")
    if "version" in entries and (version := entries["version"].whole()) != VERSION:
        advice = ": upgrade marls" if version > VERSION else ""
        raise entries["version"].error(
            f"the file is version {version}, and this marls reads {VERSION}{advice}"
        )


def _constructed(kind: Any, settings: Mapping[str, Any], entries: Mapping[str, Entry], whole: Entry) -> Any:
    try:
        return kind(**settings)
    except SettingError as error:
        raise entries.get(error.key, whole).error(str(error)) from None


def _setting(key: str, entry: Entry, on_grid: bool) -> Any:
    folder = Path(entry.path).parent
    try:
        if key in FILE_KEYS:
            return resolve(entry.text(), folder)
        if key in CHOICES:
            return entry.choice(CHOICES[key])
        if key in _SIMPLE:
            return _SIMPLE[key](entry)
        if key == "columns":
            if isinstance(entry.value, str):
                return parse_columns(entry.text())
            return parse_columns({role: name.text() for role, name in entry.mapping(ROLES).items()})
        if key == "team":
            return _team(entry, on_grid)
        if key == "start":
            return _place(entry, on_grid)
        if isinstance(entry.value, str):
            if key == "footprint":
                return parse_positions(entry.text(), key)
            return parse_places([entry.text()], key, on_grid, folder)
        return _places(entry, on_grid or key == "footprint")
    except InputError:
        raise
    except ValueError as error:
        raise entry.error(str(error)) from None


def _places(entry: Entry, on_grid: bool) -> tuple[Place, ...] | None:
    items = entry.items()
    if on_grid and items and all(isinstance(item.value, str) and "," not in item.value for item in items):
        items = [entry]  # a bare [x, y]
    return tuple(_place(item, on_grid) for item in items) or None


def _place(entry: Entry, on_grid: bool) -> Place:
    if not on_grid:
        return entry.text()
    if isinstance(entry.value, str):
        numbers = [value for position in parse_positions(entry.text(), entry.name) for value in position]
    else:
        numbers = [item.number() for item in entry.items()]
    if len(numbers) != 2:
        raise entry.error(f"a position in {entry.name} must be [x, y]")
    return numbers[0], numbers[1]


def _team(entry: Entry, on_grid: bool) -> tuple[Member, ...]:
    team: list[Member] = []
    for item in entry.items():
        entries = item.mapping(_MEMBER_KEYS)
        count = entries["count"].whole() if "count" in entries else 1
        if not 1 <= count <= MAX_AGENTS - len(team):
            raise entries.get("count", item).error(
                f"a count is at least 1, and a team at most {MAX_AGENTS:,}"
            )
        settings = {key: _setting(key, value, on_grid) for key, value in entries.items() if key != "count"}
        team += [_constructed(Member, settings, entries, item)] * count
    if not team:
        raise entry.error("the team is empty")
    return tuple(team)
