"""A learner's state as a file.

The format is `marls checkpoint`: version 3 if the reward is unknown, and otherwise version 2.

- `mode`, `settings`, `seed`: the learner's arguments. All random numbers follow from the seed and the
  episode's number.
- `sizes`, `declared_shared`: [K, H, S, A], and whether [agents, steps] were declared to share their dynamics.
- `episodes`, `last_return`, `starts`, `played`, `details`: as in `UCBGVI`.
- `keys`, `times`: the counts. `keys` is sorted, and holds ((table S + s) A + a) S + s'. The table is i H + h;
  or i, h or 0 where steps, agents or both are pooled.
- `patience`: how much more the log of the counts may grow before the next plan.
- `runs`: in version 3, each run's first step and length in `spans`, and end to end its `rows` and `rewards`.
- `problem`: the stored problem, or null.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from marls_agents.learners.ucb_gvi.episodes import checked_rewards
from marls_agents.learners.ucb_gvi.weights import RewardTrace
from marls_envs import TeamMDP
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import as_indices, checked_number
from marls_envs.model.reward import Sizes
from marls_envs.scenarios.stored_problem import problem_from_data, problem_to_data

FORMAT, VERSION = "marls checkpoint", 3
_WITHOUT_RUNS = 2  # a learner with the oracle needs nothing newer, so older releases can open its file


@dataclass(eq=False)
class Checkpoint:
    """A `UCBGVI`'s state. Its random numbers follow from `seed` and `episodes`, so no generator is stored.

    keys, times: as in `Counts`.  played: the table (K, H, S) of the last episode.
    patience: how much more the counts may grow before the next plan.
    runs: where the reward is unknown, what its weights are learned from.
    """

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
    runs: list[RewardTrace] | None = None

    def write(self, path: PathLike) -> None:
        content = vars(self) | {"problem": problem_to_data(self.problem) if self.problem else None}
        del content["runs"]
        if (runs := self.runs) is not None:
            no_rows = np.zeros((0, self.sizes.n_agents), np.int32)
            content["runs"] = {
                "spans": np.array([(run.step, len(run.rows)) for run in runs], np.int64).reshape(-1, 2),
                "rows": np.vstack([no_rows, *(run.rows for run in runs)]),
                "rewards": np.concatenate([[], *(run.rewards for run in runs)]),
            }
        try:
            write_archive(path, FORMAT, _WITHOUT_RUNS if runs is None else VERSION, content)
        except TypeError as error:
            raise ValueError(f"details must be numbers, text, arrays, lists and dicts: {error}") from None


def read_checkpoint(path: PathLike) -> Checkpoint:
    return read_archive(path, FORMAT, VERSION, _build)


def _build(content: dict[str, Any], version: int) -> Checkpoint:
    """The checkpoint in a file. Kernels do not check their indices, so every array is checked here."""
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
    if saved.runs is not None:
        saved.runs = _runs(sizes, **content["runs"])
    return saved


def _runs(sizes: Sizes, spans: np.ndarray, rows: np.ndarray, rewards: np.ndarray) -> list[RewardTrace]:
    steps, lengths = _checked(spans, "spans", (len(spans), 2), sizes.horizon + 1).T
    if not lengths.all() or (steps + lengths > sizes.horizon).any():
        raise ValueError("a run is empty, or goes past the horizon")
    shape, n_rows = (int(lengths.sum()), sizes.n_agents), sizes.n_states * sizes.n_actions
    rows = (_checked(rows + 1, "rows", shape, n_rows + 1) - 1).astype(np.int32)
    rewards, ends = checked_rewards(rewards, rows[None])[0], lengths.cumsum()
    parts = map(slice, ends - lengths, ends)
    return [
        RewardTrace(step, rows[part], rewards[part]) for step, part in zip(steps.tolist(), parts, strict=True)
    ]


def _checked(array: np.ndarray, name: str, shape: tuple[int, ...], size: int) -> np.ndarray:
    if array.shape != shape or array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be whole numbers of shape {shape}")
    return as_indices(array, name, size).astype(np.int64)
