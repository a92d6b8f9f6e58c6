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
    setup = scenario.setup()
    model = task_named(scenario.task).problem(setup)
    return Problem(model, setup.all_notes(), tuple(scenario.files()))
