"""The team's size, starts and sensors, where a scenario gives only some of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from marls_envs.common.wording import counted, quoted, suggestion
from marls_envs.inputs.tables.table import clean_id
from marls_envs.model.mdp import TeamMDP
from marls_envs.scenarios.scenario import Scenario, flag, is_path

DEFAULT_AGENTS = 4
DEFAULT_HORIZON = 20


def team_starts(scenario: Scenario, starts: Sequence[Any] | None, notes: list[str]) -> list[Any] | None:
    """One start for all or one each, from the shared `starts` and the members' own, if there are any."""
    size = scenario.n_agents
    if starts is not None and size and len(starts) > size and is_path(scenario.starts):
        notes.append(f"{scenario.starts}: using the first {size} of its {len(starts):,} starts")
        starts = starts[:size]
    if starts is not None and size and len(starts) not in (1, size):
        raise ValueError(
            f"there are {len(starts)} starts for {counted(size, 'agent')}: give one for all, or one each"
        )
    own = [member.start for member in scenario.team]
    if all(start is None for start in own):
        return None if starts is None else list(starts)
    if starts is None:
        if None in own:
            raise ValueError(
                f"agent {own.index(None)} has no start, though others do: give it one, or set `starts`"
            )
        return own
    return [starts[agent % len(starts)] if start is None else start for agent, start in enumerate(own)]


def by_agent(scenario: Scenario, key: str, default: float | None) -> Any:
    """A setting as one value for all, or as a list where members have their own."""
    shared = default if getattr(scenario, key) is None else getattr(scenario, key)
    own = [getattr(member, key) for member in scenario.team]
    if all(value is None for value in own):
        return shared
    if shared is None and None in own:
        raise ValueError(
            f"agent {own.index(None)} has no {key}, though others do: give it one, or set `{key}`"
        )
    return [shared if value is None else value for value in own]


def find_ids(names: Sequence[Any], ids: Sequence[str], what: str) -> list[int]:
    """The index of each name. One that is no id may be several, with commas between."""
    index = {name: place for place, name in enumerate(ids)}
    whole = [clean_id(str(name)) for name in names]
    parts = [clean_id(part) for name in whole for part in ([name] if name in index else name.split(","))]
    for part in parts:
        if part not in index:
            raise ValueError(f"{what} {quoted(part)} is not a known id: {suggestion(part, ids)}")
    return [index[part] for part in parts]


def note_assumptions(scenario: Scenario, mdp: TeamMDP, assumed: dict[str, str], notes: list[str]) -> None:
    """Say which of `assumed`, a phrase by key, were left to their defaults."""
    placed_on_graph = scenario.task == "placement" and scenario.graph  # the file gave the number
    if scenario.n_agents is None and scenario.starts is None and not placed_on_graph:
        assumed = {"agents": counted(mdp.n_agents, "agent")} | assumed
    phrases = [
        f"{phrase} ({flag(key)})"
        for key, phrase in assumed.items()
        if getattr(scenario, key) is None
        and not _all_members_give(scenario, "start" if key == "starts" else key)
    ]
    if phrases:
        notes.append("assumed " + ", ".join(phrases))


def _all_members_give(scenario: Scenario, key: str) -> bool:
    return bool(scenario.team) and all(getattr(member, key, None) is not None for member in scenario.team)
