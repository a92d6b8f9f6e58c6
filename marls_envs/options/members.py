"""Agents that differ from their team."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from marls_envs.common.errors import SettingError
from marls_envs.common.limits import MAX_AGENTS
from marls_envs.common.wording import quoted, split_words, suggestion
from marls_envs.options.data_types import Place, Positions
from marls_envs.options.types import Chance, Context, Count, Duration, Kind, Length, is_list, shown


@dataclass(frozen=True)
class Member:
    """One agent of a mixed team. What it leaves out comes from the team's own options."""

    start: Place | None = None
    radius: float | None = None
    detection: float | None = None
    slip: float | None = None
    duration: float | None = None

    OWN: ClassVar[dict[str, Kind]] = {
        "radius": Length(),
        "detection": Chance(),
        "slip": Chance(),
        "duration": Duration(may_be_zero=False),
    }

    def __post_init__(self) -> None:
        for key, kind in self.OWN.items():
            if (value := getattr(self, key)) is not None:
                object.__setattr__(self, key, kind.convert(value, key, Context()))

    def __repr__(self) -> str:
        """Released checkpoints know their team by this text, which had no duration."""
        own = [f"{key}={value!r}" for key, value in vars(self).items() if key != "duration" or value]
        return f"Member({', '.join(own)})"


class Members(Kind):
    """A list of `Member`s, or of mappings or `key=value` texts, which may also have a `count`."""

    metavar = "MEMBER"
    repeats = True

    def __init__(self, member: type[Member] = Member) -> None:
        self._member = member

    def convert(self, value: Any, key: str, context: Context) -> Any:
        team: list[Member] = []
        for index, entry in enumerate(value if is_list(value) else [value]):
            if type(entry) is self._member:
                team.append(entry)
                continue
            if isinstance(entry, Member):  # another task's, whose keys must be checked
                entry = {name: each for name, each in vars(entry).items() if each is not None}
            own = {}
            for name, setting in _pairs(entry, key).items():
                try:
                    own[name] = _setting(self._member.OWN, name, setting, context, MAX_AGENTS - len(team))
                except ValueError as error:
                    raise SettingError(str(error), key, index, name) from None
            count = own.pop("count", 1)
            team += [self._member(**own)] * count
        if not team and context.folder is not None:
            raise ValueError("the team is empty")
        return tuple(team) or None


def _pairs(entry: Any, key: str) -> Mapping[str, Any]:
    if isinstance(entry, str) and all("=" in word for word in split_words(entry)):
        return dict(word.split("=", 1) for word in split_words(entry))
    if not isinstance(entry, Mapping):
        raise ValueError(f"each member of {key} must be a set of keys and values, not {shown(entry)}")
    return entry


def _setting(own: Mapping[str, Kind], name: str, value: Any, context: Context, room: int) -> Any:
    if name in own:
        return own[name].convert(value, name, context)
    if name == "count":
        if not 1 <= (count := Count(10**30, 0).convert(value, name, context)) <= room:
            raise ValueError(f"a count is at least 1, and a team at most {MAX_AGENTS:,}")
        return count
    if name != "start":
        raise ValueError(f"unknown key {quoted(name)}: {suggestion(str(name), ['count', 'start', *own])}")
    places = Positions().convert(value, name, context) if context.on_grid else [value]
    if not is_list(places) or len(places) != 1 or (is_list(value) and not context.on_grid):
        raise ValueError(f"a member's start must be one {'position, [x, y]' if context.on_grid else 'id'}")
    return places[0]
