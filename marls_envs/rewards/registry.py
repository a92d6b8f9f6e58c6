"""The families of reward that a file may name. Only what a program has registered is ever built."""

from __future__ import annotations

from typing import TypeVar

from marls_envs.model.reward import Reward
from marls_envs.rewards.coverage.reward import Coverage
from marls_envs.rewards.facility.nearest import NearestSite
from marls_envs.rewards.facility.reward import FacilityLocation
from marls_envs.rewards.information import InformationGain

Family = TypeVar("Family", bound=type[Reward])

BUILT_IN: tuple[type[Reward], ...] = Coverage, FacilityLocation, InformationGain, NearestSite
_FAMILIES = {family.__name__: family for family in BUILT_IN}


def register_reward(cls: Family) -> Family:
    """Let plans and checkpoints be loaded with this reward, as `cls(**reward.arguments())`.

    Files know a family by the name of its class. This also serves as a decorator.
    """
    if not (isinstance(cls, type) and issubclass(cls, Reward)):
        raise ValueError(f"register_reward takes a subclass of Reward, not {cls!r}")
    if cls.arguments is Reward.arguments:
        raise ValueError(f"{cls.__name__} needs an arguments() method that gives its constructor's keywords")
    # A notebook defines a class again whenever its cell is run.
    known = _FAMILIES.get(cls.__name__, cls)
    if _full_name(known) != _full_name(cls):
        raise ValueError(f"the name {cls.__name__} is taken by {_full_name(known)}: rename the class")
    _FAMILIES[cls.__name__] = cls
    return cls


def family_named(name: str) -> type[Reward] | None:
    return _FAMILIES.get(name)


def is_registered(cls: type) -> bool:
    known = _FAMILIES.get(cls.__name__)
    return known is not None and _full_name(known) == _full_name(cls)


def family_name(cls: type) -> str:
    """What a file calls `cls`: never the name of another family."""
    return cls.__name__ if is_registered(cls) or cls.__name__ not in _FAMILIES else _full_name(cls)


def _full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def is_thread_safe(reward: Reward) -> bool:
    """Whether threads may call it at once. A user's code, even in a subclass, stays in the user's thread."""
    return type(reward) in BUILT_IN and not any(map(callable, vars(reward).values()))
