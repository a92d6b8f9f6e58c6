"""Upper bounds on the best joint policy.

Under any joint policy, each agent's own occupancy is one that it could reach alone, because its moves depend
only on its own state and action. So if

    f_h(x_1, ..., x_K) <= c_h + sum_i R_{i,h}(x_i)    for every team of pairs x,

then V* <= sum_h c_h + sum_i DP_i(R_i), where DP_i is the most that agent i can earn alone. A reward's `Dual`
is a family of such inequalities, indexed by prices. All prices give a valid bound, so the search can stop at
any time.

No tolerance is absolute. Every bound is `raised`, and each reward adds the worst error of its own sums.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from marls_agents.constraints.chance_constrained import ChanceConstrainedSolver
from marls_agents.constraints.rules import is_chance_constrained
from marls_agents.dp import sweeps
from marls_agents.planners.bounds.cuts import CutDual
from marls_agents.policy import blank_table
from marls_envs import TeamMDP
from marls_envs.model.reward import Dual, Effect, Marginals


@dataclass(frozen=True)
class PriceParams:
    """The subgradient method of every priced bound.

    first_step, halved_after: the first step of the prices, and the iterations after which it is half that.
    first_weight: the weight of the latest usage in its running average, at first.
    start_floor, usage_floor: smaller chances are dropped from the first prices, and from the usage.
    risk_tries: the prices of a risk that `best_alone` tries.
    """

    first_step: float = 0.08
    halved_after: int = 25
    first_weight: float = 0.25
    start_floor: float = 1e-9
    usage_floor: float = 1e-4
    risk_tries: int = 4


PARAMS = PriceParams()


def raised(horizon: int, bound: float) -> float:
    """A sum of terms that are not negative, raised by a share that is well above its rounding error."""
    return float(bound) * (1 + 1e-11 + 4e-15 * horizon)


def best_alone(mdp: TeamMDP, rewards: Callable[[int], np.ndarray]) -> float:
    """No less than sum_i DP_i(rewards(i)), over the policies that get each agent to its end."""
    actions, solver, total = blank_table(mdp.sizes), ChanceConstrainedSolver(mdp), 0.0
    tries = PARAMS.risk_tries if is_chance_constrained(mdp) else 1
    for group in mdp.alike_agents():
        table = rewards(group[0])
        total += min(solver.bound(group, table, actions) for _ in range(tries))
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
    slowing = 1 / (1 + iterations / PARAMS.halved_after)
    return PARAMS.first_step * slowing, PARAMS.first_weight * slowing**0.5


class PriceSearch:
    """A proximal subgradient method on a `Dual`'s bound. Every iterate is valid.

    The usage of one iterate is far from the optimal mixture, because alike agents all take the same
    route. Steps follow a running average of the usages, and shrink like 1 / iterations.
    """

    def __init__(
        self, mdp: TeamMDP, actions: Sequence[np.ndarray], rng: np.random.Generator, thorough: bool = True
    ) -> None:
        self._mdp = mdp
        self._groups = mdp.alike_agents()
        self._dual: Dual = mdp.reward.dual(mdp.dynamics) or CutDual(mdp.reward, rng, thorough)
        self._actions = np.zeros_like(actions[0])
        self._solver = ChanceConstrainedSolver(mdp)
        team = [
            sweeps.sensing(mdp, [agent], table, self._dual.n_choices, PARAMS.start_floor)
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
            bound += self._solver.bound(group, dual.rewards(group[0], prices), self._actions)
            where = sweeps.sensing(mdp, group, self._actions, dual.n_choices, PARAMS.usage_floor)
            usage += dual.usage(group[0], where, prices)
        self.bound = min(self.bound, raised(mdp.horizon, bound))
        return usage
