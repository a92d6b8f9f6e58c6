"""The rules as every form of the environment applies them: deadlines are enforced, and the rest reported."""

from __future__ import annotations

import numpy as np

from marls_envs.common.validation import checked_number
from marls_envs.model.conflicts import batches, conflicts_at
from marls_envs.model.mdp import TeamMDP


class ConstraintMonitor:
    """Applies the rules of `mdp` to N teams. It reads no transitions and no reward.

    A *breach* is a conflict where there is a separation, or an agent away from its end at its last step.
    """

    def __init__(self, mdp: TeamMDP, n_teams: int, penalty: float) -> None:
        self._mdp, self._penalty = mdp, penalty
        self._meetings = np.zeros(n_teams, np.int64)
        self._breaches = np.zeros((n_teams, mdp.n_agents), np.int64)
        self._earned = np.zeros(n_teams)

    @classmethod
    def of(cls, mdp: TeamMDP, n_teams: int, penalty: float) -> ConstraintMonitor | None:
        """None for a problem without rules."""
        penalty = checked_number(penalty, "penalty", 0, 1e12)
        if penalty and not mdp.rules.can_be_broken:
            raise ValueError("a penalty needs a rule that can be broken: give return_home or separation")
        return cls(mdp, n_teams, penalty) if mdp.rules else None

    def restart(self, teams: slice | np.ndarray) -> None:
        starts = self._mdp.starts[None]
        self._meetings[teams], self._earned[teams] = 0, 0.0
        self._judge(0, teams, starts, starts)

    def settle(
        self, step: int, teams: slice | np.ndarray, before: np.ndarray, moved: np.ndarray, earned: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states (n, K) and rewards (n,) of teams that `earned` at `step`, and would have `moved`."""
        states = np.where(step < self._mdp.last_steps, moved, before)
        self._earned[teams] = earned
        return states, earned - self._penalty * self._judge(step + 1, teams, before, states)

    def infos(self, states: np.ndarray, steps: np.ndarray) -> dict[str, np.ndarray]:
        """Fresh arrays, (N,) for the team and (N, K) by agent, for `states` (N, K) at `steps` (N,)."""
        mdp = self._mdp
        infos = {
            "team_reward": self._earned.copy(),
            "meetings": self._meetings.copy(),
            "breaches": self._breaches.copy(),
            "moves_left": np.maximum(mdp.last_steps - steps[:, None], 0),
        }
        if mdp.rules.ends is not None:
            infos["at_home"] = (states == mdp.rules.ends).astype(np.int64)
        return infos

    def _judge(
        self, step: int, teams: slice | np.ndarray, before: np.ndarray, states: np.ndarray
    ) -> np.ndarray:
        """Record the arrival at `step`, and return each team's breaches (n,)."""
        mdp, rules = self._mdp, self._mdp.rules
        met = np.zeros(states.shape, np.int64)
        for part in batches(mdp, len(states) if step < mdp.horizon else 0):
            pairs = conflicts_at(mdp, before[part], states[part])
            met[part] = pairs.sum(axis=1) + pairs.sum(axis=2)
        self._meetings[teams] += met.sum(axis=1) // 2
        if rules.separation is None:
            met[:] = 0
        late = (step == mdp.last_steps) & (states != (states if rules.ends is None else rules.ends))
        self._breaches[teams] = met + late
        return met.sum(axis=1) // 2 + late.sum(axis=1)
