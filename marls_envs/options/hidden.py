"""The options that the tasks with a hidden state share."""

from __future__ import annotations

from typing import Any

from marls_envs.options import shared
from marls_envs.options.option import Option, without
from marls_envs.options.types import Choice, Context, Length, shown

WHOLE_TEAM, NOBODY = "team", "none"


class Communication(Length):
    """`team`, `none` or a range."""

    metavar = "team|none|RANGE"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if isinstance(value, str) and (word := value.strip().casefold()) in (WHOLE_TEAM, NOBODY):
            return word
        try:
            return super().convert(value, key, context)
        except ValueError:
            raise ValueError(
                f"{key} must be team, none or a range of 0 or more, not {shown(value)}"
            ) from None


TEAM_AND_MISSION = (
    shared.AGENTS,
    shared.HORIZON,
    shared.STARTS,
    shared.RADIUS.but(otherwise="the preset's, or 2 cells on your own map"),
    shared.ROBOT_RADIUS,
    shared.SLIP.but(default=0.0, assumed=""),
    shared.WIND,
    shared.MEMBERS,
    Option(
        "communication",
        Communication(),
        "Who shares what was sensed: the whole team, nobody, or agents that a chain of this range links.",
        default=WHOLE_TEAM,
        section=shared.TEAM,
    ),
    *shared.RULES,
    shared.SPEED,
    shared.DURATION,
)
GENERATED = (
    shared.PRESET,
    shared.SIZE,
    Option(
        "layout",
        Choice("rooms", "maze", "caves", "offices", "open"),
        "The kind of map to generate.",
        default="rooms",
        section=shared.GENERATED,
        only_if=without("map"),
    ),
    shared.SEED,
)
