"""Environments by name."""

from __future__ import annotations

import difflib
import inspect
from typing import Any

from marls_envs.api.parallel import TeamEnv
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks import TASKS

_ENV_OPTIONS = set(inspect.signature(TeamEnv).parameters) - {"mdp"}


def make_mdp(name: str, **options: Any) -> TeamMDP:
    """The model of a built-in task. Each builder in `marls_envs.tasks` lists its options."""
    if name not in TASKS:
        raise ValueError(f"there is no task {name!r}; the tasks are {', '.join(TASKS)}")
    build: Any = TASKS[name]
    known = inspect.signature(build).parameters
    for option in options.keys() - known.keys():
        nearest = difflib.get_close_matches(option, [*known, *_ENV_OPTIONS], n=1)
        raise ValueError(
            f"{name} has no option {option!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else "")
        )
    return build(**options)


def make(name: str, **options: Any) -> TeamEnv:
    """A built-in task as a PettingZoo `ParallelEnv`. It takes the task's options and `TeamEnv`'s."""
    env_options = {key: options.pop(key) for key in _ENV_OPTIONS & options.keys()}
    env = TeamEnv(make_mdp(name, **options), **env_options)
    env.__doc__ = TASKS[name].__doc__
    return env
