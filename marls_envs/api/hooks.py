"""What a user's method has beside its way to act. `parts` are a policy and the method that has it."""

import inspect
from functools import partial
from typing import Any


def asked_view(*parts: Any) -> dict[str, Any]:
    """The env's options that they ask for. An attribute of another type means something else."""
    asked: dict[str, Any] = {}
    for owner in _owners(*parts):
        for name, kind in {"observations": str, "window": int, "masks": bool}.items():
            value = getattr(owner, name, None)
            if isinstance(value, kind) and asked.setdefault(name, value) != value:
                raise ValueError(f"the method asks for both {name}={asked[name]!r} and {name}={value!r}")
    if "observations" not in asked:  # by itself, it may well be the length of a history
        asked.pop("window", None)
    return asked


def call_resets(n_teams: int, *parts: Any) -> None:
    """Call each `reset` once, with `n_teams` if it takes an argument."""
    resets = [owner.reset for owner in _owners(*parts) if callable(getattr(owner, "reset", None))]
    for reset in (each for index, each in enumerate(resets) if each not in resets[:index]):
        reset(n_teams) if inspect.signature(reset).parameters else reset()


def _owners(*parts: Any) -> list[Any]:
    """The parts, and the instances behind those that are bound methods or partials of them."""
    inner = [part.func if isinstance(part, partial) else part for part in parts]
    bound = [each.__self__ for each in inner if inspect.ismethod(each)]
    return [*parts, *inner, *(each for each in bound if not isinstance(each, type))]
