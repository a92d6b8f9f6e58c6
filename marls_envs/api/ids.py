"""Giving tasks their ids in Gymnasium's and PettingZoo's registries."""

from __future__ import annotations

import gymnasium
import pettingzoo

from marls_envs.tasks import registry
from marls_envs.tasks.task import Task

_ENTRY = "marls_envs.api.registry"


def register_task(task: Task) -> Task:
    """Make a task of your own known to `solve`, `make`, `compare`, scenario files and the command line."""
    registry.add(task)
    register()
    return task


def register() -> None:
    """Give every task its ids: `marls/DroneCoverage-v0`, `marls/DroneCoverageOneAgent-v0` and so on."""
    for task in registry.TASKS:
        name, kwargs = f"marls/{task}", {"task": task}
        if name in gymnasium.registry:
            continue
        gymnasium.register(
            name, f"{_ENTRY}:central_env", vector_entry_point=f"{_ENTRY}:vector_env", kwargs=kwargs
        )
        gymnasium.register(name.replace("-v", "OneAgent-v"), f"{_ENTRY}:one_agent_env", kwargs=kwargs)
        if hasattr(pettingzoo, "register"):  # since 1.28
            pettingzoo.register("parallel", name, f"{_ENTRY}:parallel_env", kwargs=kwargs)
            pettingzoo.register("aec", name, f"{_ENTRY}:env", kwargs=kwargs)
