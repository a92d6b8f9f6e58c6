"""Models and environments by the id or the name of their task."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import pettingzoo

from marls_envs.api.central import CentralEnv
from marls_envs.api.observations import first_model
from marls_envs.api.one_agent import OneAgentEnv
from marls_envs.api.parallel import TeamEnv
from marls_envs.api.screen import RENDERING
from marls_envs.api.vector import TeamVectorEnv
from marls_envs.common.errors import InputWarning, UnknownOptionError
from marls_envs.common.wording import suggestion
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.builder import builder_of
from marls_envs.tasks.instances import Instances
from marls_envs.tasks.registry import TASKS, bare_id, task_of_model

Env = TypeVar("Env")

DEFAULT_TASK = "DroneCoverage-v0"


def make_mdp(name: str, **options: Any) -> TeamMDP:
    """The model of a task. A versioned id keeps its released defaults, and a name has today's."""
    return _checked_builder(name, options, ())(**options)


def make(name: str, **options: Any) -> TeamEnv:
    """A task as a PettingZoo `ParallelEnv`. It takes the task's options and `TeamEnv`'s.

    With `instances="train"`, `"test"` or a range of numbers, every reset draws another of those `Instances`.
    The id may begin with `marls/`, and `max_cycles` is another name for `horizon`.
    """
    env = _build_env(TeamEnv, name, options)
    env.__doc__ = _builder(name).__doc__
    return env


def parallel_env(task: str = DEFAULT_TASK, max_cycles: int | None = None, **options: Any) -> TeamEnv:
    """`make`, in PettingZoo's words: `max_cycles` is the horizon."""
    return make(task, max_cycles=max_cycles, **options)


def env(task: str = DEFAULT_TASK, **options: Any) -> pettingzoo.AECEnv:
    """`parallel_env` in the turn-taking form."""
    return parallel_env(task, **options).aec()


def _rendered(entry_point: Callable[..., Env]) -> Callable[..., Env]:
    """Gymnasium offers `render_mode="rgb_array_list"` only if it finds the modes on the entry point."""
    vars(entry_point)["metadata"] = RENDERING
    return entry_point


@_rendered
def central_env(task: str, **options: Any) -> CentralEnv:
    return _build_env(CentralEnv, task, options)


@_rendered
def one_agent_env(task: str, **options: Any) -> OneAgentEnv:
    return _build_env(OneAgentEnv, task, options)


def vector_env(task: str, **options: Any) -> TeamVectorEnv:
    return _build_env(TeamVectorEnv, task, options)


def _build_env(form: Callable[..., Env], task: str, options: dict[str, Any]) -> Env:
    if "max_cycles" not in task_of_model(task)[0].keywords:  # a user's task may have such an option
        cycles = options.pop("max_cycles", None)
        if cycles is not None and options.setdefault("horizon", cycles) != cycles:
            raise ValueError("max_cycles is another name for horizon: give only one of them")
    known = inspect.signature(form).parameters.keys() - {"mdp"}
    own = {key: options.pop(key) for key in known & options.keys()}
    if (which := options.pop("instances", None)) is None:
        problem: Any = _checked_builder(task, options, {*known, "instances"})(**options)
    else:
        _checked_builder(task, options, known)
        problem = Instances(task, which, **options)
    if isinstance(first_model(problem), HiddenProblem):  # an index would show nothing of what was sensed
        own.setdefault("observations", "local")
    made = form(problem, **own)
    if which is not None and "observations" not in own:
        cause = "index observations mean other places in each instance"
        warnings.warn(f'{cause}: to learn across them, give observations="local"', InputWarning, stacklevel=3)
    return made


def _builder(name: str) -> Callable[..., TeamMDP]:
    if isinstance(name, str) and bare_id(name) in TASKS:
        return TASKS[bare_id(name)]
    return builder_of(*task_of_model(name))


def _checked_builder(
    name: str, options: dict[str, Any], env_options: Collection[str]
) -> Callable[..., TeamMDP]:
    build = _builder(name)
    known = inspect.signature(build).parameters
    for option in options.keys() - known.keys():
        advice = suggestion(option, [*known, *env_options])
        # TorchRL tries keywords, and drops each on a TypeError with Python's own words.
        raise UnknownOptionError(
            f"{name} has no option {option!r}; {advice} (unexpected keyword argument {option!r})"
        )
    return build
