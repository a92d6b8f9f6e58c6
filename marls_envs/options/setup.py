"""What a task's builder is handed."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from marls_envs.common.errors import SettingError, warn
from marls_envs.common.spelling import flag, option
from marls_envs.options.members import Member
from marls_envs.options.option import Given, Option


class Setup:
    """The checked options of one problem, and the notes on what was read and assumed for it.

    `setup[key]` is the value given, else one that another option implies, the preset's or the default.
    `key in setup` says if it was given.
    versioned: the problem is that of a versioned id, whose defaults must never change.
    is_instance: the problem is one of a set of `Instances`, so its starts are drawn at random.
    """

    def __init__(
        self,
        options: Mapping[str, Option],
        given: Given,
        presets: Mapping[str, Mapping[str, Any]],
        pinned: bool = False,
    ) -> None:
        self.given: Given = dict(given)
        self.versioned = self.pinned = pinned  # the second is its released name
        self.is_instance = False
        self.notes: list[str] = []
        self.columns_used: set[str] = set()
        self.input_crs: str | None = None
        """The coordinate system of the first input that was read, for the results. It is empty for WGS 84."""
        self._options = options
        self._assumed: dict[str, Any] = {}
        self.implied: Given = {
            other: value
            for key in given
            if given[key] is not False
            for other, value in options[key].implies.items()
        }
        self.preset = presets[given.get("preset", options["preset"].default)] if presets else {}

    def __contains__(self, key: str) -> bool:
        return key in self.given

    def __getitem__(self, key: str) -> Any:
        return self.assumed(key, self.preset.get(key, self._options[key].default))

    def get(self, key: str, default: Any = None) -> Any:
        return self.given.get(key, default)

    def assumed(self, key: str, default: Any) -> Any:
        """The value given, or else a default, which a note then names."""
        if key in self.given:
            return self.given[key]
        if (default := self.implied.get(key, default)) is not None:
            self.assume(key, default)
        return default

    def assume(self, key: str, shown: Any) -> None:
        """Say how the note should show this option's default; None leaves it out."""
        self._assumed[key] = shown

    def assumes(self, key: str) -> bool:
        """Whether this option's default has been used."""
        return key in self._assumed

    def is_word(self, key: str) -> bool:
        """Whether the option is given as one of the words that stand in place of its data."""
        value = self.given.get(key)
        return isinstance(value, str) and value in getattr(self._options[key].kind, "words", ())

    def note(self, *notes: str) -> None:
        self.notes += notes

    def refuse_unused(self, key: str, why: str) -> None:
        """Refuse an option that has no effect. Versioned ids accepted such options, and so only warn."""
        if key in self.given:
            self.given = {other: value for other, value in self.given.items() if other != key}
            message = f"{option(key)} has no effect {why}"
            if not self.versioned:
                raise SettingError(message, key)
            warn(message)

    @property
    def team(self) -> tuple[Member, ...]:
        """The members, if they are listed one by one."""
        return self.given.get("team", ())

    @property
    def n_agents(self) -> int | None:
        """The size of the whole team, if it is stated. A range of sizes is built for the largest."""
        agents = self.given.get("agents")
        if isinstance(agents, range):
            return agents[-1]
        return agents or len(self.team) or None

    @property
    def timed(self) -> bool:
        """Whether the mission's length is given, in steps or in time."""
        return "horizon" in self or "duration" in self

    @property
    def open_ended(self) -> bool:
        """Whether the planner is to find the horizon, so that the problem's own is only a placeholder."""
        return "until" in self and not self.timed

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self["seed"])

    def all_notes(self) -> tuple[str, ...]:
        """The notes, followed by one that lists the defaults which were assumed."""
        phrases = [
            f"{each.assumed.format(self._assumed[key])} ({flag(key)})"
            for key, each in self._options.items()
            if each.assumed and self._assumed.get(key) is not None and key not in self.given
        ]
        if not phrases:
            return tuple(self.notes)
        return (*self.notes, "assumed " + ", ".join(phrases))
