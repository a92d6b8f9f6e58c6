"""The expected return of a policy."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.dp.rollouts import sample_rows
from marls_agents.planners.best_response.choice import exact_responder
from marls_agents.planners.best_response.responders import Responder
from marls_agents.planners.best_response.sampled import count_teams, list_teams
from marls_agents.policy import Policy
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.common.limits import checked_count
from marls_envs.model.reward import Effect

_MOST_LISTED_TEAMS = 200_000
_BATCH_NUMBERS = 4_000_000


@dataclass(frozen=True)
class Evaluation:
    """`stderr` is 0 where `value` is exact. `contributions` (K,): what each agent adds to those before it."""

    value: float
    stderr: float
    contributions: np.ndarray = field(repr=False, compare=False)

    @classmethod
    def of_prefixes(cls, values: list[float] | np.ndarray, stderr: float = 0.0) -> Evaluation:
        """From the values of the first 1, 2, ... K agents."""
        return cls(float(values[-1]), stderr, np.diff(values, prepend=0.0))


def evaluate(mdp: TeamMDP, policy: Policy, samples: int = 2000, seed: int | None = 0) -> Evaluation:
    """Exact if the expectation factors or the team's positions are few; else from `samples` episodes."""
    actions = (policy if isinstance(policy, Policy) else Policy(policy)).compact(mdp)
    checked_count(samples, "samples", 10**9, least=2)
    if mdp.horizon > 1 and (responder := exact_responder(mdp)) is not None:
        return evaluate_team(responder, [responder.member(*each).effect for each in enumerate(actions)])
    return _by_listing(mdp, actions) or simulate(mdp, actions, samples, np.random.default_rng(seed))


def evaluate_team(responder: Responder, team: list[Effect]) -> Evaluation:
    return Evaluation.of_prefixes([responder.value(team[: count + 1]) for count in range(len(team))])


def simulate(mdp: TeamMDP, actions: np.ndarray, count: int, rng: np.random.Generator) -> Evaluation:
    """The mean return of `count` episodes."""
    batch = max(
        _BATCH_NUMBERS // max(mdp.n_agents * max(mdp.horizon, mdp.n_agents), mdp.reward.n_items or 1), 1
    )
    returns = np.zeros((mdp.n_agents, count))
    for done in range(0, count, batch):
        size = min(batch, count - done)
        rows = np.full((mdp.horizon, size, mdp.n_agents), -1, np.int64)
        for agent in range(mdp.n_agents):
            rows[:, :, agent] = sample_rows(mdp, agent, actions[agent], size, rng)
            memory = mdp.reward.new_memory(size)
            for step in range(mdp.horizon):
                returns[agent, done : done + size] += mdp.reward.values(step, rows[step], memory)
    return Evaluation.of_prefixes(returns.mean(axis=1), float(returns[-1].std(ddof=1) / np.sqrt(count)))


def _by_listing(mdp: TeamMDP, actions: np.ndarray) -> Evaluation | None:
    reward, steps = mdp.reward, range(mdp.horizon)
    if mdp.horizon > 1 and reward.new_memory(1) is not None:
        return None
    team = [
        sweeps.occupancy(mdp.dynamics, agent, [start], actions[agent], reward.n_choices)
        for agent, start in enumerate(mdp.starts)
    ]
    if sum(count_teams(step, team) for step in steps) > _MOST_LISTED_TEAMS:
        return None
    values = np.zeros(mdp.n_agents)
    for last in range(mdp.n_agents):
        for step in steps:
            rows, shares = list_teams(step, dict(enumerate(team[: last + 1])), mdp.n_agents)
            values[last] += dot(shares, reward.values(step, rows))
    return Evaluation.of_prefixes(values)
