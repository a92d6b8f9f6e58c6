"""One agent's best policy among those that get it to its end in time.

Where its moves are sure, any other end is forbidden. Where they can slip, missing the end has a price.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from marls_agents.constraints.ends import cannot_end, is_deterministic, rest, resting_actions, too_risky
from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel

_ROUNDING = 1e-12
_MOST_TRIES = 12
_LEAST_FACTOR = 0.01


def home_chance(mdp: TeamMDP, agent: int, actions: np.ndarray, floor: float = sweeps.NEGLIGIBLE) -> float:
    """The chance that `actions` (H, S) have the agent at its end at its last step."""
    return _mass_at_end(mdp, [agent], actions, floor)


def _mass_at_end(mdp: TeamMDP, agents: Sequence[int], actions: np.ndarray, floor: float) -> float:
    assert mdp.rules.ends is not None
    agent, last = agents[0], int(mdp.last_steps[agents[0]])
    where = sweeps.occupancy(
        mdp.dynamics, agent, mdp.starts[list(agents)].tolist(), actions[: last + 1], 1, floor
    )
    states, mass = where.at(last)
    return min(float(mass[states == mdp.rules.ends[agent]].sum()), len(agents))


class ChanceConstrainedSolver:
    """Backward induction under the rules that an agent can keep alone. It keeps the prices that worked."""

    def __init__(self, mdp: TeamMDP) -> None:
        self._mdp = mdp
        self._factors: dict[int, float] = {}
        """By agent, its last price over the `_unit`."""
        self._calls: Counter[int] = Counter()
        self._risk = max(mdp.rules.risk, _ROUNDING)

    def respond(
        self, agent: int, rewards: np.ndarray, actions: np.ndarray, penalties: sparse.csr_array | None = None
    ) -> None:
        """Fill `actions` (H, S) to earn the most of `rewards`, less `costs` (H, S*A), within the rules."""
        allowed = self._allowed(agent, rewards, penalties)
        if not self._is_priced(agent):
            self._sweep([agent], allowed, np.inf, actions)
            return
        unit, factor, trial = self._unit(rewards), self._factors.get(agent, 1.0), actions.copy()
        too_low, enough = 0.0, np.inf
        for _ in range(_MOST_TRIES):  # the lowest price that keeps to the risk gives up least
            self._sweep([agent], allowed, factor * unit, trial)
            if (excess := self._excess([agent], trial)) > 1:
                too_low = factor
            else:
                actions[:], enough = trial, factor
            if 0.8 < excess <= 1 or enough < max(1.25 * too_low, _LEAST_FACTOR):
                break
            if too_low and enough < np.inf:
                factor = math.sqrt(too_low * enough)
            else:
                factor *= float(np.clip(1.1 * excess, 0.4, 3 if factor < 10 else 100))
        if enough == np.inf:
            actions[:] = trial
            shield(self._mdp, agent, actions)
        else:
            self._factors[agent] = enough

    def bound(self, agents: Sequence[int], rewards: np.ndarray, actions: np.ndarray) -> float:
        """No less than what agents that are alike can earn in all. `actions` become the relaxed policy.

        For any price, E[reward] <= E[reward - price (missed - risk)]. Each call improves the price.
        """
        agent, allowed = agents[0], self._allowed(agents[0], rewards, None)
        if not self._is_priced(agent):
            return float(self._sweep(agents, allowed, np.inf, actions).sum())
        factor, calls = self._factors.get(agent, 1.0), self._calls[agent]
        price = factor * self._unit(rewards)
        values = self._sweep(agents, allowed, price, actions)
        # It is the mean risk that must fit, so one reckless policy counts for many that are too careful.
        change = (self._excess(agents, actions) - 1) * (0.02 + 0.5 / (1 + calls))
        self._factors[agent] = float(np.clip(factor * math.exp(min(change, 0.5)), _LEAST_FACTOR, 1e6))
        self._calls[agent] += 1
        return float((values + price * (self._mdp.rules.risk + _ROUNDING)).sum())

    def _is_priced(self, agent: int) -> bool:
        return self._mdp.rules.ends is not None and not is_deterministic(self._mdp, agent)

    def _unit(self, rewards: np.ndarray) -> float:
        """Turning back a step sooner about halves the risk, so all of the risk is worth about a step."""
        return 0.3 * (float(rewards.max(axis=1).mean()) or 1e-30) / max(self._risk, 1e-6)

    def _excess(self, agents: Sequence[int], actions: np.ndarray) -> float:
        """The mean chance of missing the end, over the risk."""
        mass = _mass_at_end(self._mdp, agents, actions, max(1e-7 * self._risk, sweeps.NEGLIGIBLE))
        return (1 - mass / len(agents)) / self._risk

    def _allowed(self, agent: int, rewards: np.ndarray, penalties: sparse.csr_array | None) -> np.ndarray:
        """Nothing is earned after the deadline, though an agent that rests may still be in the way."""
        mdp, last = self._mdp, int(self._mdp.last_steps[agent])
        if penalties is not None:
            rewards = rewards.repeat(penalties.shape[1] // rewards.shape[1], axis=1)
        elif last < mdp.horizon - 1:
            rewards = rewards.copy()
        rewards[last + 1 :] = 0.0
        if penalties is not None:
            steps = np.repeat(np.arange(mdp.horizon), np.diff(penalties.indptr))
            rewards[steps, penalties.indices] -= penalties.data
            if last < mdp.horizon - 1:
                moving = resting_actions(mdp, agent)[:, None] != np.arange(mdp.n_actions)
                rewards[last + (mdp.reward.n_choices > 1) :, moving.ravel()] = sweeps.FORBIDDEN
        return rewards

    def _sweep(
        self, agents: Sequence[int], rewards: np.ndarray, price: float, actions: np.ndarray
    ) -> np.ndarray:
        mdp, agent, last = self._mdp, agents[0], int(self._mdp.last_steps[agents[0]])
        own = rewards[last].copy()
        if mdp.rules.ends is not None:
            elsewhere = np.arange(mdp.n_states) != mdp.rules.ends[agent]
            rewards[last, elsewhere.repeat(len(own) // mdp.n_states)] += max(-price, sweeps.FORBIDDEN)
        try:
            starts = mdp.starts[list(agents)].tolist()
            values = sweeps.backward_induction(mdp.dynamics, agent, starts, rewards, actions)
        finally:
            rewards[last] = own
        if values.min() < 1e-100 * sweeps.FORBIDDEN:
            raise cannot_end(mdp, agents[int(values.argmin())], last + 1)
        rest(mdp, agent, actions)
        return values


def shield(mdp: TeamMDP, agent: int, actions: np.ndarray) -> None:
    """Overrule any policy (H, S), in place, wherever it leaves too little chance of getting to the end."""
    rest(mdp, agent, actions)
    if mdp.rules.ends is None:
        return
    dynamics, start, last = mdp.dynamics, int(mdp.starts[agent]), int(mdp.last_steps[agent])
    risk = 0.0 if is_deterministic(mdp, agent) else mdp.rules.risk
    if home_chance(mdp, agent, actions) >= 1 - risk - _ROUNDING:
        return
    moves = *dynamics.rows, dynamics.which[agent], mdp.n_actions, *sweeps.reachable(dynamics, agent, [start])
    for tolerated in risk * np.array([4, 1, 0.25, 0]):
        missed, trial = 1.0 * (np.arange(mdp.n_states) != mdp.rules.ends[agent]), actions[:last].copy()
        if (chance := _overrule(*moves, tolerated, missed, trial)[start]) <= risk + _ROUNDING:
            actions[:last] = trial
            return
    raise cannot_end(mdp, agent, last + 1) if chance > 1 - _ROUNDING else too_risky(mdp, agent, 1 - chance)


# missed[h, s] = sum_s' P(s' | s, a) missed[h + 1, s'], for the policy's a if that is tolerated, else the best
@kernel
def _overrule(
    indptr: np.ndarray,
    successors: np.ndarray,
    chances: np.ndarray,
    which: np.ndarray,
    n_actions: int,
    order: np.ndarray,
    count: np.ndarray,
    tolerated: float,
    later: np.ndarray,
    policy: np.ndarray,
) -> np.ndarray:
    now = later.copy()
    for step in range(len(policy) - 1, -1, -1):
        for state in order[: count[step]]:
            own, least = np.int64(policy[step, state]), np.inf
            for turn in range(n_actions):
                action, missed = (own + turn) % n_actions, 0.0
                row = (which[step] * len(now) + np.int64(state)) * n_actions + action
                for entry in range(indptr[row], indptr[row + 1]):
                    missed += chances[entry] * later[successors[entry]]
                if missed < least * (1 - 1e-9):
                    least, policy[step, state] = missed, action
                if least <= tolerated and turn == 0:
                    break
            now[state] = least
        now, later = later, now
    return later
