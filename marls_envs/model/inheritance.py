"""A subclass that changes what a reward pays must not inherit the shortcuts that describe its parent."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

_SHORTCUTS = (
    "mean_gains",
    "marginals",
    "dual",
    "detection_model",
    "sightings",
    "sites",
    "item_table",
    "item_weights",
    "onward",
)
_PROBED_STEPS, _PROBED_ROWS, _PROBED_TEAMS = 32, 4096, 256


def guard_shortcuts(cls: type, root: type) -> None:
    """Have each shortcut that `cls` inherits give way to the default of `root`, unless the values agree."""
    parents = [each for each in cls.__mro__[1:] if each is not root and "values" in vars(each)]
    parent = next((each for each in parents if issubclass(each, root)), None)
    if parent is None or cls.values is parent.values:  # type: ignore[attr-defined]
        return
    for name in _SHORTCUTS:
        if (inherited := getattr(cls, name)) is getattr(parent, name) and inherited is not getattr(
            root, name
        ):
            setattr(cls, name, _guarded(inherited, getattr(root, name), parent))


def _guarded(inherited: Callable[..., Any], default: Callable[..., Any], parent: type) -> Callable[..., Any]:
    @functools.wraps(inherited)
    def shortcut(reward: Any, *arguments: Any, **keywords: Any) -> Any:
        return (inherited if _pays_as(reward, parent) else default)(reward, *arguments, **keywords)

    return shortcut


def _pays_as(reward: Any, parent: Any) -> bool:
    """Tried on every row alone, as far as is cheap, and on random teams. Wrappers that only log will pass."""
    verdicts, key = vars(reward).setdefault("_agreement", {}), (parent.__qualname__, reward.sizes)
    if key not in verdicts:
        verdicts[key] = True  # `values` may itself use a shortcut
        verdicts[key] = _agree(reward, parent)
    return bool(verdicts[key])


def _agree(reward: Any, parent: Any) -> bool:
    rng, (n_agents, horizon, *_) = np.random.default_rng(0), reward.sizes
    singles = np.full((min(reward.n_rows, _PROBED_ROWS), n_agents), -1)
    if (memory := reward.new_memory(1)) is not None:
        singles = singles[: max(10_000_000 // memory.size - _PROBED_TEAMS, 0)]
    count = len(singles) + _PROBED_TEAMS
    own, theirs = reward.new_memory(count), parent.new_memory(reward, count)
    for step in np.unique(np.linspace(0, horizon - 1, _PROBED_STEPS).astype(int)).tolist():
        singles[:, step % n_agents] = rng.permutation(reward.n_rows)[: len(singles)]
        teams = np.vstack([singles, rng.integers(reward.n_rows, size=(_PROBED_TEAMS, n_agents))])
        if not np.allclose(
            reward.values(step, teams, own), parent.values(reward, step, teams, theirs), 1e-12, 0
        ):
            return False
        singles[:] = -1
    return True
