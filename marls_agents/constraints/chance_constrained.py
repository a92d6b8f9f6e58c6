"""One agent's best policy among those that get it to its end in time.

Where its moves are deterministic, any other end is forbidden. Where they can slip, missing the end has a
price: the Lagrange multiplier of a constrained MDP (Altman, 1999).

For any price >= 0, a policy that keeps the risk has E[reward] <= E[reward - price (missed - risk)], which
gives the bound.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from marls_agents.constraints import ends
from marls_agents.constraints.avoidance import shield
from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.model.reach import away_from_end

_DROPPED_SHARE_OF_RISK = 1e-7  # smaller chances are not followed when a policy's risk is measured


@dataclass(frozen=True)
class RiskPriceParams:
    """How the price of missing the end is searched for. A *factor* is a price over the unit price.

    unit: the unit price times the risk, in steps' rewards. Turning back a step sooner about halves the risk.
    least_risk: lower risks have the unit price of this one.
    least_factor, most_factor: the range of factors.
    trials: the most factors that a best response tries.
    enough_risk, enough_ratio: it stops once it uses this share of the risk, or has a bracket this narrow.
    overshoot, least_change, most_change: without a bracket, the factor is multiplied by `overshoot` times
        the share of the risk that was used, within these limits.
    first_step, last_step, most_step: a bound's n-th subgradient step on the logarithm of the factor has the
        size `last_step + first_step / n`, and raises it by at most `most_step`.
    """

    unit: float = 0.3
    least_risk: float = 1e-6
    least_factor: float = 0.01
    most_factor: float = 1e6
    trials: int = 12
    enough_risk: float = 0.8
    enough_ratio: float = 1.25
    overshoot: float = 1.1
    least_change: float = 0.4
    most_change: float = 3.0
    first_step: float = 0.5
    last_step: float = 0.02
    most_step: float = 0.5


class ChanceConstrainedSolver:
    """Backward induction under the rules that an agent can keep alone. It keeps the prices that worked."""

    def __init__(self, mdp: TeamMDP, params: RiskPriceParams | None = None) -> None:
        self._mdp, self._params = mdp, params or RiskPriceParams()
        self._factors: dict[int, float] = {}
        self._bounds_made: Counter[int] = Counter()
        self._risk = max(mdp.rules.risk, ends.ROUNDING)

    def respond(
        self, agent: int, rewards: np.ndarray, actions: np.ndarray, penalties: sparse.csr_array | None = None
    ) -> None:
        """Fill `actions` (H, S) to earn the most of `rewards` less `penalties` (H, S*A), within the rules."""
        net, params = self._net_rewards(agent, rewards, penalties), self._params
        if not self._is_priced(agent):
            self._sweep([agent], net, np.inf, actions)
            return
        unit, factor, trial = self._unit_price(rewards), self._factors.get(agent, 1.0), actions.copy()
        too_low, enough = 0.0, np.inf
        for _ in range(params.trials):  # the lowest price that keeps to the risk gives up least
            self._sweep([agent], net, factor * unit, trial)
            used = self._risk_used([agent], trial)
            if used > 1:
                too_low = factor
            else:
                actions[:], enough = trial, factor
            narrow = enough < max(params.enough_ratio * too_low, params.least_factor)
            if params.enough_risk < used <= 1 or narrow:
                break
            if too_low and enough < np.inf:
                factor = math.sqrt(too_low * enough)
            else:
                factor *= float(np.clip(params.overshoot * used, params.least_change, params.most_change))
        if enough == np.inf:
            actions[:] = trial
            shield(self._mdp, agent, actions)
        else:
            self._factors[agent] = enough

    def bound(self, agents: Sequence[int], rewards: np.ndarray, actions: np.ndarray) -> float:
        """An upper bound on what agents that are alike earn in all. `actions` become the relaxed policy.

        For any price, E[reward] <= E[reward - price (missed - risk)]. Each call improves the price.
        """
        agent, net, params = agents[0], self._net_rewards(agents[0], rewards, None), self._params
        if not self._is_priced(agent):
            return float(self._sweep(agents, net, np.inf, actions).sum())
        factor = self._factors.get(agent, 1.0)
        price = factor * self._unit_price(rewards)
        values = self._sweep(agents, net, price, actions)
        self._bounds_made[agent] += 1
        # It is the mean risk that must fit, so one reckless policy counts for many that are too careful.
        size = params.last_step + params.first_step / self._bounds_made[agent]
        factor *= math.exp(min((self._risk_used(agents, actions) - 1) * size, params.most_step))
        self._factors[agent] = float(np.clip(factor, params.least_factor, params.most_factor))
        return float((values + price * (self._mdp.rules.risk + ends.ROUNDING)).sum())

    def _is_priced(self, agent: int) -> bool:
        return self._mdp.rules.ends is not None and not ends.is_deterministic(self._mdp, agent)

    def _unit_price(self, rewards: np.ndarray) -> float:
        step_reward = float(rewards.max(axis=1).mean()) or 1e-30
        return self._params.unit * step_reward / max(self._risk, self._params.least_risk)

    def _risk_used(self, agents: Sequence[int], actions: np.ndarray) -> float:
        """The mean chance of missing the end, over the risk."""
        floor = max(_DROPPED_SHARE_OF_RISK * self._risk, sweeps.NEGLIGIBLE)
        return (1 - ends.home_chance(self._mdp, agents, actions, floor)) / self._risk

    def _net_rewards(self, agent: int, rewards: np.ndarray, penalties: sparse.csr_array | None) -> np.ndarray:
        """Nothing is earned after the deadline, though an agent that rests may still be in the way."""
        mdp, last = self._mdp, int(self._mdp.last_steps[agent])
        if last < mdp.horizon - 1:
            rewards = rewards.copy()
            rewards[last + 1 :] = 0.0
        if penalties is None:
            return rewards
        rewards = rewards.repeat(penalties.shape[1] // rewards.shape[1], axis=1)
        steps = np.repeat(np.arange(mdp.horizon), np.diff(penalties.indptr))
        rewards[steps, penalties.indices] -= penalties.data
        if (first := ends.first_resting_step(mdp, agent)) < mdp.horizon:
            moving = ends.resting_actions(mdp, agent)[:, None] != np.arange(mdp.n_actions)
            rewards[first:, moving.ravel()] = sweeps.FORBIDDEN
        return rewards

    def _sweep(
        self, agents: Sequence[int], rewards: np.ndarray, price: float, actions: np.ndarray
    ) -> np.ndarray:
        """Fill `actions` for this price of missing the end, and return the value of each agent's start."""
        mdp, agent, last = self._mdp, agents[0], int(self._mdp.last_steps[agents[0]])
        unpriced = rewards[last].copy()
        if mdp.rules.ends is not None:
            away = away_from_end(mdp, agent).repeat(len(unpriced) // mdp.n_states)
            rewards[last] += away * max(-price, sweeps.FORBIDDEN)
        try:
            starts = mdp.starts[list(agents)].tolist()
            values = sweeps.backward_induction(mdp.dynamics, agent, starts, rewards, actions)
        finally:
            rewards[last] = unpriced
        if values.min() < 1e-100 * sweeps.FORBIDDEN:
            raise ends.cannot_end(mdp, agents[int(values.argmin())], last + 1)
        ends.rest(mdp, agent, actions)
        return values
