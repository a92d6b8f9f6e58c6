"""UCB-GVI in a form that learns in tens of episodes. The paper's regret bound does not cover it.

It still plans the agents one after another, each for what it adds. It differs from the paper in these ways:

- Counts are pooled over agents, steps or both, where the env declares that they share their dynamics.
- Marginal rewards are exact in the estimated model, where the reward allows that.
- The bonus is far smaller. Let U be the most that the remaining steps could pay. An untried pair has
  Q = R + U, and one with n visits has Q = R + min(U, PV + 0.3 sqrt(L Var / n) + 0.1 L (U - PV) / n), where
  L = exploration (1 + log^2(1 + the mean count) / 2).
- It applies in a random share of the places (step, state), and ties are broken at random. So the agents
  spread out, and none repeats a blocked move for a whole episode.
- It plans ever more rarely, and some episodes are pure `exploration`. Cumulative rewards and rules have no
  bonus, and rely on those.
- The deployed policy has no bonus, and uses `smoothing`. After the greedy pass each agent answers the rest
  once more, which is why it can beat GPO.
"""

from __future__ import annotations

import math

import numpy as np

from marls_agents.learners.ucb_gvi.constrained import constrained_team
from marls_agents.learners.ucb_gvi.counts import PlanningInput
from marls_agents.learners.ucb_gvi.exploration import exploring_actions
from marls_agents.learners.ucb_gvi.optimism import Optimism
from marls_agents.learners.ucb_gvi.params import PARAMS
from marls_agents.learners.ucb_gvi.team import cumulative_team, stepwise_team
from marls_envs import Briefing
from marls_envs.common.validation import checked_number


class PracticalMode:
    """Pools what the env declares to be shared, and plans again only once the counts have grown."""

    def __init__(self, briefing: Briefing, exploration: float = 1.0) -> None:
        self._exploration = checked_number(exploration, "exploration", 0, 1e6)
        self._cumulative = briefing.reward.detection_model() is not None
        # Neither such a reward nor a plan within rules has a value by state that a bonus could be added to.
        self._has_bonus = not (self._cumulative or briefing.rules)
        self.settings = {"exploration": self._exploration}
        self.pooling = briefing.same_for_all_agents, briefing.same_at_all_steps

    def explore(self, given: PlanningInput) -> tuple[np.ndarray, float]:
        """The actions (K, H, S) to play, and the growth (see `Counts.add_keys`) that calls for others."""
        actions = exploring_actions(given, self._exploration, self._has_bonus)
        if actions is not None:
            return actions, 0.0
        if not self._has_bonus:
            return self.exploit(given, PARAMS.playing_rounds), PARAMS.patience_without_bonus
        # With constants this small, a bonus that grew only as the log would let a little bad luck
        # hide the best action for good.
        scale = self._exploration * (1 + math.log1p(given.counts.mean_visits) ** 2 / 2)
        optimism = Optimism(PARAMS.bonus_share, PARAMS.spread * math.sqrt(scale), PARAMS.surprise * scale)
        return stepwise_team(given, PARAMS.playing_rounds, optimism), PARAMS.patience

    def exploit(self, given: PlanningInput, rounds: int = PARAMS.deploying_rounds) -> np.ndarray:
        """The best actions (K, H, S) in the smoothed model."""
        if given.briefing.rules:
            return constrained_team(given, rounds)
        return cumulative_team(given, rounds) if self._cumulative else stepwise_team(given, rounds)
