"""From a `Scenario` to a `TeamMDP`: read its files, fill in the defaults, and call a task's builder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from marls_envs.inputs.problems.on_graphs import coverage_on_graph
from marls_envs.inputs.problems.on_grids import coverage_on_grid, exploration
from marls_envs.inputs.problems.placement import placement
from marls_envs.model.mdp import TeamMDP
from marls_envs.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Problem:
    """notes: what was read and what was assumed, in words for the user. inputs: the files that were read."""

    mdp: TeamMDP
    notes: tuple[str, ...]
    inputs: tuple[Path, ...]


def build_problem(scenario: Scenario) -> Problem:
    coverage = coverage_on_grid if scenario.on_grid else coverage_on_graph
    build = {"coverage": coverage, "exploration": exploration, "placement": placement}[scenario.task]
    notes: list[str] = []
    mdp = build(scenario, notes)
    return Problem(mdp, tuple(notes), tuple(scenario.files()))
