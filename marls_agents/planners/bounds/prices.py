"""Upper bounds on the best joint policy. docs/guarantees.md derives them.

Under any joint policy, each agent's own occupancy is one that it could reach alone. So once the
reward is bounded by a sum over agents, each term is bounded by a single-agent problem.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from marls_agents.constraints.chance_constrained import ChanceConstrainedSolver
from marls_agents.dp import sweeps
from marls_agents.planners.bounds.cuts import CutDual
from marls_agents.policy import blank_table
from marls_envs import TeamMDP
from marls_envs.model.reward import Dual, Effect, Marginals

_DIRECTION_FLOOR = 1e-4
_HOMING_TRIES = 4
_FIRST_STEP, _MEMORY, _HALVED_AFTER = 0.08, 0.25, 25


def raised(horizon: int, bound: float) -> float:
    """A sum of terms that are not negative, raised by a share that is well above its rounding error."""
    return float(bound) * (1 + 1e-11 + 4e-15 * horizon)


def best_alone(mdp: TeamMDP, rewards: Callable[[int], np.ndarray]) -> float:
    """No less than sum_i DP_i(rewards(i)), over the policies that get each agent to its end."""
    actions, homing, total = blank_table(mdp.sizes), ChanceConstrainedSolver(mdp), 0.0
    tries = 1 if mdp.rules.ends is None or mdp.dynamics.deterministic else _HOMING_TRIES
    for group in mdp.alike_agents():
        table = rewards(group[0])
        total += min(homing.bound(group, table, actions) for _ in range(tries))
    return total


def marginal_bound(mdp: TeamMDP, marginals: Marginals, team: Sequence[Effect]) -> float:
    """V* <= V(team) + sum_i (the most that one more copy of agent i could add), for any team."""
    shortfalls = []

    def gains(agent: int) -> np.ndarray:
        table = marginals.gains(agent, team)
        shortfalls.append(getattr(marginals, "shortfall", 0.0))
        return table

    return raised(
        mdp.horizon, marginals.value(team) + best_alone(mdp, gains) + mdp.n_agents * max(shortfalls)
    )


def step_sizes(iterations: int) -> tuple[float, float]:
    """The step of the prices, and the weight of the latest usage in its running average."""
    slowing = 1 / (1 + iterations / _HALVED_AFTER)
    return _FIRST_STEP * slowing, _MEMORY * slowing**0.5


class PriceSearch:
    """Lowers a `Dual`'s bound. Every iterate is valid, so it can stop at any time.

    The usage of one iterate is far from the optimal mixture, because alike agents all take the same
    route. Steps follow a running average of the usages, and shrink like 1 / iterations.
    """

    def __init__(
        self, mdp: TeamMDP, actions: Sequence[np.ndarray], rng: np.random.Generator, thorough: bool = True
    ):
        self._mdp = mdp
        self._groups = mdp.alike_agents()
        self._dual: Dual = mdp.reward.dual(mdp.dynamics) or CutDual(mdp.reward, rng, thorough)
        self._actions = np.zeros_like(actions[0])
        self._homing = ChanceConstrainedSolver(mdp)
        team = [
            sweeps.sensing(mdp, [agent], table, self._dual.n_choices, 1e-9)
            for agent, table in enumerate(actions)
        ]
        self._prices = self._dual.start(team)
        self._average = sum(self._dual.usage(agent, where, self._prices) for agent, where in enumerate(team))
        self._iterations = 0
        self.bound = np.inf
        for extreme in self._dual.extremes():
            self._try(extreme)
        self.iterate()

    def iterate(self) -> None:
        usage = self._try(self._prices)
        self._iterations += 1
        size, weight = step_sizes(self._iterations)
        self._average += weight * (usage - self._average)
        self._prices = self._dual.step(self._prices, self._average, size)

    def _try(self, prices: np.ndarray) -> np.ndarray:
        """Record the bound at these prices, and return the agents' usage."""
        mdp, dual = self._mdp, self._dual
        bound, usage = dual.constant(prices), np.zeros(prices.shape)
        for group in self._groups:
            bound += self._homing.bound(group, dual.rewards(group[0], prices), self._actions)
            where = sweeps.sensing(mdp, group, self._actions, dual.n_choices, _DIRECTION_FLOOR)
            usage += dual.usage(group[0], where, prices)
        self.bound = min(self.bound, raised(mdp.horizon, bound))
        return usage
