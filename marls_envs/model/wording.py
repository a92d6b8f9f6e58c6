"""What a task calls things. It is plain data that is saved with a plan, and it imports nothing heavy."""

from __future__ import annotations

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Wording:
    """Nouns are singular and in lower case, and take an "s" for the plural.

    state, place, item: what is counted as S, where an agent is said to be, and what is counted as M.
    value, unit: the name of a plan's value, and the unit of `reward * scale`, such as "nats".
    value_once: the value's name instead, where each item pays once.
    covered: what an item is while it pays, as in "60% of the weight is in view".
    find, found: what agents do to an item that pays once, and what it then is.
    circles: an agent's range is drawn as a circle, which is wrong where walls cut it.
    numbered: places and items without ids go by their numbers from 1, and not by their positions.
    """

    state: str = "state"
    place: str = "state"
    item: str = "target"
    value: str = "expected reward"
    unit: str = ""
    value_once: str = ""
    covered: str = "in view"
    find: str = "find"
    found: str = "found"
    circles: bool = True
    numbered: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            if not isinstance(given := getattr(self, field.name), kind := type(field.default)):
                raise ValueError(f"a wording's {field.name} must be a {kind.__name__}, not {given!r}")


_BY_TASK: dict[str, Wording] = {}


def register_wording(task: str, wording: Wording) -> Wording:
    """Serve every `Scene` that names `task` and brings no wording of its own."""
    _BY_TASK[task] = wording
    return wording


def wording_for(task: str | None) -> Wording:
    return _BY_TASK.get(task or "") or Wording()
