"""Scenario files: a `Scenario` written as YAML."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted, suggestion
from marls_envs.inputs.yaml_file import Entry, read_yaml
from marls_envs.scenarios.scenario import Scenario, checked
from marls_envs.tasks.registry import BY_NAME

VERSION = 1


def as_scenario(source: Scenario | PathLike) -> Scenario:
    """The scenario that a task's name, or the path of a scenario file, stands for."""
    if isinstance(source, Scenario):
        return source
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected the name of a task, a scenario file or a Scenario, not {quoted(source)}")
    if isinstance(source, str) and source.casefold() in BY_NAME:
        return Scenario(source)
    if os.path.exists(source) or Path(source).suffix:
        return load_scenario(source)
    raise ValueError(
        f"{quoted(source)} is neither a task nor a scenario file: {suggestion(str(source), BY_NAME)}"
    )


def load_scenario(path: PathLike) -> Scenario:
    """Read a scenario file. Paths in it are relative to its folder."""
    root = read_yaml(path)
    _check_version(root)
    entries = {key: entry for key, entry in root.mapping().items() if key != "version"}
    if "task" not in entries:
        raise InputError.at(path, None, f"the key `task` is missing: one of {', '.join(BY_NAME)}")
    task = BY_NAME[entries.pop("task").choice(BY_NAME)]
    for key, entry in entries.items():
        if entry.value is None:
            raise entry.error(f"{quoted(key)} is empty")
    try:
        given = checked(task, {key: entry.plain() for key, entry in entries.items()}, Path(path).parent)
        return Scenario(task.name, **given, source=Path(path))
    except ValueError as error:
        raise _entry_at(root, getattr(error, "place", ())).error(str(error)) from None


def _check_version(root: Entry) -> None:
    """Refuse another format or version, before a newer file is blamed for its new keys."""
    entries = root.mapping()
    if {"image", "resolution"} <= entries.keys():
        raise InputError.at(root.path, None, f"this is a ROS map, not a scenario: give it as {option('map')}")
    if "version" in entries and (version := entries["version"].whole()) != VERSION:
        advice = ": upgrade marls" if version > VERSION else ""
        raise entries["version"].error(
            f"the file is version {version}, and this marls reads {VERSION}{advice}"
        )


def _entry_at(entry: Entry, place: tuple[Any, ...]) -> Entry:
    """As deep into the file as these keys and indices lead."""
    for key in place:
        if isinstance(entry.value, list) and isinstance(key, int):
            entry = entry.value[key]
        elif isinstance(entry.value, dict):
            entry = entry.value.get(key, entry)
    return entry
