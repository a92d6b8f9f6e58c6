"""The types of options. Each takes a flag's text, a YAML file's text and lists, or a Python value."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from marls_envs.common.limits import MAX_AGENTS, checked_count
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted, suggestion
from marls_envs.inputs.yaml_file import TRUTH


@dataclass(frozen=True)
class Context:
    """How values are read: paths start at `folder` (None in Python), and `on_grid` places are not ids."""

    folder: Path | None = None
    on_grid: bool = True


class Kind(ABC):
    """An option's type. metavar: its placeholder in `--help`. repeats: its flag may be given again."""

    metavar = "X"
    repeats = False

    @abstractmethod
    def convert(self, value: Any, key: str, context: Context) -> Any:
        """The checked value, which converts to itself."""

    def from_flags(self, texts: tuple[str, ...]) -> Any:
        """What a repeated flag stands for."""
        return texts[0] if len(texts) == 1 else list(texts)

    def merged(self, old: Any, new: Any) -> Any:
        """The value where a flag or keyword overrides a file's."""
        return new

    def files(self, value: Any) -> list[Path]:
        """The files that this value makes a task read."""
        return []


class Metres(float):
    """A length that was given with a unit, and so cannot be in cells."""


@dataclass(frozen=True)
class Number(Kind):
    """A number from 0 to `most`, or if `per_agent` also a list of those, as in `2;2;4`."""

    most: float = math.inf
    may_be_zero: bool = True
    per_agent: bool = False
    _UNITS: ClassVar[Mapping[str, float]] = {}
    _WITH_UNIT: ClassVar[type[float]] = Metres

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if self.per_agent and isinstance(value, str) and ";" in value:
            value = value.split(";")
        if self.per_agent and is_list(value):
            return tuple(self._checked(each, f"{key} of agent {agent}") for agent, each in enumerate(value))
        return self._checked(value, key)

    def parse(self, text: str) -> float:
        match = re.fullmatch(r"(.*[0-9.])\s*([a-z/]+)", text.strip().casefold())
        if match and match[2] in self._UNITS:
            return self._WITH_UNIT(float(match[1]) * self._UNITS[match[2]])
        return float(text)

    def _checked(self, value: Any, name: str) -> float:
        try:
            number: Any = self.parse(value) if isinstance(value, str) else value
        except ValueError:
            number = None
        is_number = isinstance(number, numbers.Real) and math.isfinite(number)
        if not (is_number and 0 <= number <= self.most and (number or self.may_be_zero)):
            allowed = "of 0 or more" if self.may_be_zero else "above 0"
            if self.most < math.inf:
                allowed = f"{'from 0 to' if self.may_be_zero else 'above 0 and at most'} {self.most:g}"
            raise ValueError(f"{name} must be a number {allowed}, not {shown(value)}")
        return number if isinstance(number, Metres) else float(number)


@dataclass(frozen=True)
class Chance(Number):
    most: float = 1.0
    metavar = "P"


@dataclass(frozen=True)
class Share(Number):
    """A share, as in `0.95` or `95%`."""

    most: float = 1.0
    may_be_zero: bool = False
    metavar = "SHARE"

    def parse(self, text: str) -> float:
        return float(text.strip()[:-1]) / 100 if text.strip().endswith("%") else float(text)


class Length(Number):
    """A length in the input's own units, or with one such as `5km`."""

    metavar = "LENGTH"
    _UNITS: ClassVar = {"mm": 1e-3, "cm": 0.01, "m": 1, "km": 1e3, "ft": 0.3048, "mi": 1609.344, "nmi": 1852}
    _UNITS["nm"] = _UNITS["nmi"]


class Duration(Number):
    """A time in seconds, or with a unit such as `20min`."""

    metavar = "SECONDS"
    _UNITS: ClassVar = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}
    _WITH_UNIT = float

    def convert(self, value: Any, key: str, context: Context) -> Any:
        return None if value == math.inf else super().convert(value, key, context)


class Speed(Number):
    """A speed in the input's units a second, or with a unit such as `36km/h`."""

    metavar = "SPEED"
    _UNITS: ClassVar = {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600}


class Amounts(Number):
    """One number for all, the header of a column, or a list with a number for each."""

    metavar = "N|HEADER"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if is_list(value) or hasattr(value, "to_numpy"):
            return tuple(self._checked(each, key) for each in value)
        if (
            isinstance(value, str)
            and value.strip()
            and not re.fullmatch(r"[-+0-9.,_ ]+([eE][-+]?[0-9]+)?", value)
        ):
            return value.strip()
        return self._checked(value, key)


@dataclass(frozen=True)
class Count(Kind):
    most: int
    least: int = 1
    metavar = "N"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if isinstance(value, str):
            if re.fullmatch(r"\s*[+-]?[0-9]{1,30}\s*", value):
                value = int(value)
            elif re.fullmatch(r"\s*[0-9.]{1,30}(e\+?[0-9]{1,2})?\s*", value, re.I) and value.count(".") < 2:
                value = int(float(value)) if value.strip(" .") and float(value).is_integer() else value
        return checked_count(value, key, self.most, f"lower {option(key)}", self.least)


@dataclass(frozen=True)
class Seed(Count):
    """A whole number, or anything else that seeds NumPy."""

    most: int = 2**128 - 1
    least: int = 0

    def convert(self, value: Any, key: str, context: Context) -> Any:
        sources = np.random.Generator, np.random.BitGenerator, np.random.SeedSequence
        if context.folder is None and (is_list(value) or isinstance(value, sources)):
            return value
        return super().convert(value, key, context)


@dataclass(frozen=True)
class TeamSizes(Count):
    """A team's size, or `1..12` (in Python also a `range`) for every size between."""

    most: int = MAX_AGENTS
    metavar = "K"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if isinstance(value, str):
            match = re.fullmatch(r"\s*(-?[0-9]{1,18})\s*(?:\.\.\s*([0-9]{1,18})\s*)?", value)
            if not match:
                raise ValueError(
                    f"{key} must be a whole number or a range such as 1..12, not {quoted(value)}"
                )
            value = int(match[1]) if match[2] is None else range(int(match[1]), int(match[2]) + 1)
        if not isinstance(value, range):
            return super().convert(value, key, context)
        if not value or value.step != 1:
            raise ValueError("a range of team sizes must run upwards, as in 1..12")
        for end in value[0], value[-1]:
            super().convert(end, key, context)
        return value


class Choice(Kind):
    def __init__(self, *choices: str) -> None:
        self.choices = choices
        self.metavar = f"[{'|'.join(choices)}]"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        word = unicodedata.normalize("NFKC", str(value)).strip().casefold()
        for choice in self.choices:
            if word == choice.casefold():
                return choice
        fault, hint = f"{key} must be one of {', '.join(self.choices)}", suggestion(word, self.choices)
        raise ValueError(f"{fault}; not {quoted(value)}" + (f": {hint}" if hint.endswith("?") else ""))


@dataclass(frozen=True)
class Switch(Kind):
    """True or false. opposite: the name that turns it off, if it has one."""

    opposite: str | None = None

    def convert(self, value: Any, key: str, context: Context) -> Any:
        truth = TRUTH.get(value.strip().casefold()) if isinstance(value, str) else value
        if not isinstance(truth, numbers.Real | np.bool_):
            raise ValueError(f"{key} must be true or false, not {shown(value)}")
        return bool(truth)


class Numbers(Kind):
    """An array, which as text has commas between its numbers and semicolons between its rows."""

    metavar = "N,N,..."

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if isinstance(value, str):
            rows = [row.split(",") for row in value.split(";")]
            return as_numbers(rows if len(rows) > 1 else rows[0], key)
        return value if context.folder is None else as_numbers(value, key)


class Names(Kind):
    metavar = "NAME,..."

    def convert(self, value: Any, key: str, context: Context) -> Any:
        try:
            return tuple(map(str.strip, value.split(",")) if isinstance(value, str) else map(str, value))
        except TypeError:
            raise ValueError(f"{key} must be a list of names, not {shown(value)}") from None


def as_numbers(texts: Any, key: str) -> Any:
    """Lists of text, to any depth, as tuples of numbers."""
    if is_list(texts):
        return tuple(as_numbers(text, key) for text in texts)
    try:
        return float(texts.replace(".inf", "inf") if isinstance(texts, str) else texts)
    except (TypeError, ValueError):
        raise ValueError(f"{key} must hold numbers, not {shown(texts)}") from None


def is_list(value: Any) -> bool:
    """A sequence or an array, and not text or a mapping."""
    return (
        not isinstance(value, str | Mapping) and hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    )


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The values of an option that takes one, or one for each agent."""
    return value if isinstance(value, tuple) else (value,)


def shown(value: Any) -> str:
    if isinstance(value, Mapping) or is_list(value):
        return "a set of keys" if isinstance(value, Mapping) else "a list"
    return "empty" if value is None else quoted(value) if isinstance(value, str) else str(value)
