"""The rules as every form of the environment applies them: deadlines are enforced, and the rest reported."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import kernel
from marls_envs.common.validation import checked_number
from marls_envs.model.conflicts import least_distance
from marls_envs.model.mdp import TeamMDP


class _Ledger(NamedTuple):
    """Each team's rules, and its record: `meetings` (N,) so far. The others are (N, K)."""

    ends: np.ndarray
    depots: np.ndarray
    last_steps: np.ndarray
    meetings: np.ndarray
    breaches: np.ndarray


class ConstraintMonitor:
    """Applies rules like those of `mdp` to N teams, which may each have ends and depots of their own.

    A *breach* is a conflict where there is a separation, or an agent away from its end at its last step.
    """

    def __init__(self, mdp: TeamMDP, n_teams: int, penalty: float) -> None:
        rules, self._penalty = mdp.rules, penalty
        self._has_ends = rules.ends is not None
        self._form = mdp.horizon, least_distance(mdp), rules.separation is not None, self._has_ends
        ends, depots, last, breaches = np.zeros((4, n_teams, mdp.n_agents), np.int64)
        self._ledger = _Ledger(ends, depots, last, np.zeros(n_teams, np.int64), breaches)
        self._earned = np.zeros(n_teams)

    @classmethod
    def of(cls, mdp: TeamMDP, n_teams: int, penalty: float) -> ConstraintMonitor | None:
        """None for a problem without rules."""
        penalty = checked_number(penalty, "penalty", 0, 1e12)
        if penalty and not mdp.rules.can_be_broken:
            raise ValueError("a penalty needs a rule that can be broken: give return_home or separation")
        return cls(mdp, n_teams, penalty) if mdp.rules else None

    def restart(
        self, teams: np.ndarray, ends: np.ndarray, depots: np.ndarray, last_steps: np.ndarray
    ) -> None:
        """Give the chosen `teams` (N,) their rules, each (K,) or (n, K). `judge` must follow."""
        ledger = self._ledger
        ledger.ends[teams], ledger.depots[teams], ledger.last_steps[teams] = ends, depots, last_steps
        ledger.meetings[teams] = 0

    def judge(
        self,
        teams: np.ndarray,
        steps: np.ndarray,
        before: np.ndarray,
        states: np.ndarray,
        xy: np.ndarray | None,
        earned: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """The rewards (N,), less penalties, of `teams` that `earned` so much and are now at `steps` (N,).

        They went from `before` to `states` (N, K), which are at `xy` (N, K, 2) if there is a distance to
        keep.
        """
        np.copyto(self._earned, earned, where=teams)
        positions = np.zeros((0, 0, 2)) if xy is None else xy
        return earned - self._penalty * _judge(
            self._ledger, self._form, teams, steps, before, states, positions
        )

    def infos(self, states: np.ndarray, steps: np.ndarray) -> dict[str, np.ndarray]:
        """Fresh arrays, (N,) for the team and (N, K) by agent, for `states` (N, K) at `steps` (N,)."""
        ledger = self._ledger
        infos = {
            "team_reward": self._earned.copy(),
            "meetings": ledger.meetings.copy(),
            "breaches": ledger.breaches.copy(),
            "moves_left": np.maximum(ledger.last_steps - steps[:, None], 0),
        }
        if self._has_ends:
            infos["at_home"] = (states == ledger.ends).astype(np.int64)
        return infos


# The conflicts are those of `model.conflicts`.
@kernel
def _judge(
    ledger: _Ledger,
    form: tuple,
    teams: np.ndarray,
    steps: np.ndarray,
    before: np.ndarray,
    states: np.ndarray,
    xy: np.ndarray,
) -> np.ndarray:
    """Enter the arrival of the chosen teams in the ledger, and return each team's breaches (N,)."""
    (ends, depots, last_steps, meetings, breaches), (horizon, least, keeps_apart, has_ends) = ledger, form
    n_agents, totals = states.shape[1], np.zeros(len(teams))
    for team in range(len(teams)):
        if not teams[team]:
            continue
        for one in range(n_agents):
            is_late = (
                has_ends and steps[team] == last_steps[team, one] and states[team, one] != ends[team, one]
            )
            breaches[team, one] = is_late
            totals[team] += is_late
        for one in range(n_agents if steps[team] < horizon else 0):
            here, depot = states[team, one], depots[team, one]
            for other in range(one):
                there = states[team, other]
                meets = here == there or (here == before[team, other] and there == before[team, one])
                if least > 0 and not meets:
                    across, along = (
                        xy[team, one, 0] - xy[team, other, 0],
                        xy[team, one, 1] - xy[team, other, 1],
                    )
                    meets = abs(across) < least and np.hypot(across, along) < least
                if meets and not (depot == depots[team, other] and depot in (here, there)):
                    meetings[team] += 1
                    if keeps_apart:
                        breaches[team, one] += 1
                        breaches[team, other] += 1
                        totals[team] += 1
    return totals
