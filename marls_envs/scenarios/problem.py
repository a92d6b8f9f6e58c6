"""From a `Scenario` to the problem that it describes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from marls_envs.scenarios.scenario import Scenario
from marls_envs.tasks.registry import task_named


@dataclass(frozen=True)
class Problem:
    """What a scenario builds.

    mdp: a `TeamMDP` or, for a task of another kind, whatever `ProblemModel` its builder returned.
    notes: what was read and what was assumed, in words for the user. inputs: the files that were read.
    """

    mdp: Any
    notes: tuple[str, ...]
    inputs: tuple[Path, ...]


def build_problem(scenario: Scenario) -> Problem:
    """Read a scenario's files and build its problem. For a range of team sizes, it holds the largest."""
    from marls_envs.model.hidden.problem import HiddenProblem  # `--help` must not load SciPy

    setup, task = scenario.setup(), task_named(scenario.task)
    model: Any = task.problem(setup)
    if "acceleration" in setup and "acceleration" not in task.by_name:
        durations = [member.duration or setup.get("duration") for member in setup.team] or [
            setup.get("duration")
        ]
        flight = {"acceleration": setup["acceleration"], "durations": durations if any(durations) else None}
        known = model.mdp if isinstance(model, HiddenProblem) else model
        known.origin = {**getattr(known, "origin", {}), "flight": flight}
    return Problem(model, setup.all_notes(), tuple(scenario.files()))
