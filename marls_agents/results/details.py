"""How a result was made: typed attributes, which `details` shows as the plain dict that is saved."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any, Literal, Protocol

if TYPE_CHECKING:
    from marls_agents.search.anytime import Stopped


class _Detail:
    """An attribute that is kept in `details` under its own name, from when it is first set."""

    def __init__(self, default: Any) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = name

    def __get__(self, result: Any, owner: type | None = None) -> Any:
        return getattr(result, "details", {}).get(self._key, copy.copy(self._default))

    def __set__(self, result: Any, value: Any) -> None:
        result.details[self._key] = value


def _detail(default: Any) -> Any:
    """Like `dataclasses.field`, it passes for a value of the attribute's type."""
    return _Detail(default)


class Detailed(Protocol):
    """The details of any result. `provenance` adds the keys `command`, `inputs` and `version`.

    stopped: why the search ended. None for a method that does not search.
    until: the share of what can be earned that a goal asked for.
    minimised: what it uses as little of as it can, to reach that goal. least_possible: a proved lower bound.
    team_sizes: a row for each size of team that was compared.
    learning: the learning curve. broke_rules: the learned policy does not keep the problem's rules.
    replanned: the `step` at which it takes over from another plan, and its `agents`' indices in that one.
    lost: the numbers of the agents that were lost since the first plan. The rest keep theirs.
    warnings: all that were given while the problem was read, built and planned.
    notes: what was read and assumed. seed: of the job. altitude: of exported missions, in metres.
    flight: for drones, their `acceleration` and each one's seconds in `durations`, which are None if open.
    pads: each agent's `VehicleRoute.pad`, where an earlier plan has fixed them.
    """

    details: dict[str, Any]

    stopped: Stopped | None = _detail(None)
    until: float | None = _detail(None)
    minimised: Literal["agents", "horizon"] | None = _detail(None)
    least_possible: int | None = _detail(None)
    team_sizes: list[dict[str, Any]] = _detail([])
    learning: dict[str, Any] = _detail({})
    broke_rules: bool = _detail(False)
    replanned: dict[str, Any] = _detail({})
    notes: list[str] = _detail([])
    lost: list[int] = _detail([])
    warnings: list[str] = _detail([])
    seed: int = _detail(0)
    altitude: float | None = _detail(None)
    flight: dict[str, Any] = _detail({})
    pads: list[int | None] = _detail([])
    unwritten: tuple[str, ...] = ()  # the files that Ctrl-C kept from being written; it is not saved
