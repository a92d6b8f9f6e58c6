"""A learner's state as a file. docs/learning.md describes the format."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from marls_envs import TeamMDP
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import as_indices, checked_number
from marls_envs.model.reward import Sizes
from marls_envs.scenarios.stored_problem import problem_from_data, problem_to_data

FORMAT, VERSION = "marls checkpoint", 2


@dataclass(eq=False)
class Checkpoint:
    """Random numbers follow from `seed` and `episodes`, so no generator's state is stored."""

    mode: str
    settings: dict[str, Any]
    seed: int
    sizes: Sizes
    declared_shared: tuple[bool, bool]
    episodes: int
    starts: np.ndarray | None
    keys: np.ndarray
    times: np.ndarray
    played: np.ndarray | None
    patience: float
    last_return: float | None
    problem: TeamMDP | None
    details: dict[str, Any]

    def write(self, path: PathLike) -> None:
        content = {field.name: getattr(self, field.name) for field in fields(self)}
        content["problem"] = self.problem and problem_to_data(self.problem)
        try:
            write_archive(path, FORMAT, VERSION, content)
        except TypeError as error:
            raise ValueError(f"details must be numbers, text, arrays, lists and dicts: {error}") from None


def read_checkpoint(path: PathLike) -> Checkpoint:
    return read_archive(path, FORMAT, VERSION, _build)


def _build(content: dict[str, Any], version: int) -> Checkpoint:
    """Kernels do not check their indices, so every array is checked here."""
    saved = Checkpoint(**content)
    saved.sizes = sizes = Sizes(*(checked_count(size, "a size", 2**31) for size in saved.sizes))
    saved.problem = content["problem"] and problem_from_data(content["problem"])
    by_agents, by_steps = saved.declared_shared
    saved.declared_shared = bool(by_agents), bool(by_steps)
    saved.settings, saved.details = dict(saved.settings), dict(saved.details)
    checked_count(saved.episodes, "episodes", 2**62, least=0)
    checked_number(saved.patience, "patience")
    saved.keys = _checked(saved.keys, "keys", (len(saved.times),), math.prod(sizes) * sizes.n_states)
    saved.times = _checked(saved.times, "times", saved.keys.shape, 2**62)
    if (np.diff(saved.keys) <= 0).any() or not saved.times.all():
        raise ValueError("the counts are out of order, or zero")
    if saved.starts is not None:
        saved.starts = _checked(saved.starts, "starts", sizes[:1], sizes.n_states)
    if saved.played is not None:
        _checked(saved.played, "played", sizes[:3], sizes.n_actions)
    return saved


def _checked(array: np.ndarray, name: str, shape: tuple[int, ...], size: int) -> np.ndarray:
    if array.shape != shape or array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be whole numbers of shape {shape}")
    return as_indices(array, name, size).astype(np.int64)
