"""From a `Scenario` to a `TeamMDP`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from marls_envs.model.mdp import TeamMDP
from marls_envs.scenarios.scenario import Scenario
from marls_envs.tasks.registry import task_named


@dataclass(frozen=True)
class Problem:
    """notes: what was read and what was assumed, in words for the user. inputs: the files that were read."""

    mdp: TeamMDP
    notes: tuple[str, ...]
    inputs: tuple[Path, ...]


def build_problem(scenario: Scenario) -> Problem:
    """For a range of team sizes, the problem holds the largest team."""
    setup = scenario.setup()
    mdp = task_named(scenario.task).problem(setup)
    return Problem(mdp, setup.all_notes(), tuple(scenario.files()))
