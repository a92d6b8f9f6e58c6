"""The rules of a problem with a hidden state, applied by the monitors of the models that it wraps."""

from __future__ import annotations

import numpy as np

from marls_envs.api.constraint_monitor import ConstraintMonitor
from marls_envs.model.hidden.problem import HiddenProblem


class CellMonitor:
    """A `ConstraintMonitor` for the `teams` that play one problem, with cells in place of states."""

    def __init__(self, problem: HiddenProblem, teams: slice, penalty: float) -> None:
        self._state_of, self._teams = problem.state_of, teams
        self._monitor = ConstraintMonitor(problem.mdp, teams.stop - teams.start, penalty)

    def restart(self, teams: np.ndarray) -> None:
        self._monitor.restart(teams[self._teams])

    def settle(self, steps: np.ndarray, before: np.ndarray, moved: np.ndarray, rewards: np.ndarray) -> None:
        """Take the penalties from `rewards` (N,). `steps` (N,) is -1 for a team that has not moved."""
        steps, rewards = steps[self._teams], rewards[self._teams]
        before, moved = self._state_of[before[self._teams]], self._state_of[moved[self._teams]]
        for step in np.unique(steps[steps >= 0]).tolist():
            now = steps == step
            _, rewards[now] = self._monitor.settle(step, now, before[now], moved[now], rewards[now])

    def infos(self, cells: np.ndarray, steps: np.ndarray) -> dict[str, np.ndarray]:
        return self._monitor.infos(self._state_of[cells[self._teams]], steps[self._teams])
