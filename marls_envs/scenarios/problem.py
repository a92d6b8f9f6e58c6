"""From a `Scenario` to a `TeamMDP`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from marls_envs.common.spelling import option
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
    if scenario.return_home:
        if not mdp.dynamics.deterministic:
            raise ValueError(f"{option('return_home')} needs moves that never slip: give {option('slip', 0)}")
        mdp = mdp.replace(rules=replace(mdp.rules, ends=mdp.starts))
    return Problem(mdp, setup.all_notes(), tuple(scenario.files()))
