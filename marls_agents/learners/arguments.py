"""The arguments that every learner takes: a seed, a number of episodes, a callback and a problem to save."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from marls_envs.common.limits import checked_count
from marls_envs.model.reward import Sizes

MOST_EPISODES = 10**15


def checked_seed(seed: int | None) -> int:
    """The seed, or a fresh one for None."""
    chosen = np.random.default_rng().integers(2**62) if seed is None else seed
    return checked_count(chosen, "seed", 2**64, least=0)


def checked_episodes(episodes: int, callback: Callable[[Any], Any] | None = None) -> int:
    """Check the arguments of `learn`, and return the episodes."""
    episodes = checked_count(episodes, "episodes", MOST_EPISODES, least=0)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of the learner, not {callback!r}")
    return episodes


def check_saved_problem(problem: Any, sizes: Sizes) -> None:
    if problem is not None and getattr(problem, "sizes", None) != sizes:
        raise ValueError(f"problem must be the TeamMDP that is being learned, with {sizes}; not {problem!r}")


def goes_on(learner: Any, callback: Callable[[Any], Any] | None) -> bool:
    """Call the callback. It stops the learning with any false answer but None."""
    answer = None if callback is None else callback(learner)
    return answer is None or bool(answer)
