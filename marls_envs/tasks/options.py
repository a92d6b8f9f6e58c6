"""Reading the arguments that the task builders share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from marls_envs.common.validation import as_floats, check_range, checked_number

Preset = TypeVar("Preset")
PerAgent = float | Sequence[float]


def choose(options: Mapping[Any, Preset], key: Any, name: str) -> Preset:
    if not isinstance(key, str | None) or key not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(str, options))}; not {key!r}")
    return options[key]


def per_agent(value: Any, name: str, n_agents: int, high: float = np.inf) -> list[float]:
    """One number for the whole team, or one for each agent, as a list of K."""
    if np.ndim(value) == 0:
        return [checked_number(value, name, 0, high)] * n_agents
    if len(value) != n_agents:
        raise ValueError(f"{name} has {len(value)} entries, but there are {n_agents} agents")
    return [checked_number(entry, f"{name} of agent {agent}", 0, high) for agent, entry in enumerate(value)]


def as_points(values: Any, name: str) -> np.ndarray:
    points = as_floats(values, name)
    if points.shape == (2,):
        points = points[None]
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise ValueError(f"{name} must be a list of (x, y), with at least one; its shape is {points.shape}")
    check_range(points, name)
    return points


def team_size(n_agents: int | None, n_starts: int, default: int) -> int:
    """The size asked for, else one agent a start, else the preset's."""
    if n_agents is None:
        return n_starts if n_starts else default
    return n_agents


def one_each(starts: np.ndarray, n_agents: int) -> np.ndarray:
    if len(starts) not in (1, n_agents):
        raise ValueError(
            f"there are {len(starts)} starts for {n_agents} agents: give one for all, or one each"
        )
    return np.resize(starts, n_agents)
