"""Planning the agents one by one, each in its own estimated model."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.learners.ucb_gvi.counts import Counts, EstimatedModel, PlanningInput
from marls_agents.learners.ucb_gvi.optimism import Optimism, cautious_policy, most_to_come, optimistic_policy
from marls_agents.learners.ucb_gvi.params import PARAMS
from marls_agents.learners.ucb_gvi.smoothing import SmoothedModel
from marls_agents.planners.best_response.choice import default_responder
from marls_agents.planners.best_response.responders import Responder, Response
from marls_agents.planners.best_response.sampled import SampledMarginals
from marls_agents.policy import blank_actions
from marls_envs import TeamMDP
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.reward import Effect, effect_of

Models = Callable[[int], EstimatedModel]


def one_at_a_time(counts: Counts, estimate: Models) -> Models:
    """Each agent's model, built when it is asked for: K of them at once could be large."""
    latest = lru_cache(maxsize=1)(estimate)
    return lambda agent: latest(0 if counts.pool_agents else agent)


def stepwise_team(given: PlanningInput, rounds: int, optimism: Optimism | None = None) -> np.ndarray:
    """Actions (K, H, S). The first round is greedy; in later ones each agent answers all the others.

    With `optimism` the agents plan in the empirical model, and otherwise cautiously in the smoothed one.
    """
    reward, (_, counts, starts, _, rng) = given.briefing.reward, given
    floor = PARAMS.floor_with_bonus if optimism else PARAMS.floor
    models = one_at_a_time(counts, counts.estimate if optimism else SmoothedModel(counts).estimate)
    marginals = reward.marginals(floor) or SampledMarginals(reward, reward.default_samples, rng)
    actions = blank_actions(reward.sizes)
    team: dict[int, Effect] = {}
    turns = list(range(len(starts))) * rounds
    for turn, agent in enumerate(turns):
        team.pop(agent, None)
        estimate, gains = models(agent), marginals.gains(agent, list(team.values()))
        if optimism is None:
            cautious_policy(estimate, gains, rng, actions[agent])
        else:
            ceilings = most_to_come(gains)
            optimistic_policy(estimate, starts[agent], gains, ceilings, optimism, rng, actions[agent])
        if turn + 1 < len(turns):
            where = sweeps.occupancy(
                estimate.dynamics, agent, [starts[agent]], actions[agent], reward.n_choices, floor
            )
            team[agent] = effect_of(marginals, agent, where)
    return actions


def cumulative_team(given: PlanningInput, rounds: int) -> np.ndarray:
    """Actions (K, H, S) for a reward that pays once for each item, where a response is a heuristic's."""
    reward, (_, counts, starts, _, rng) = given.briefing.reward, given
    models = one_at_a_time(counts, SmoothedModel(counts).estimate)

    @lru_cache(maxsize=1)
    def responder_in(dynamics: Dynamics) -> Responder:
        return default_responder(TeamMDP(dynamics, starts, reward.sizes.horizon, reward), rng, PARAMS.floor)

    return best_responses(lambda agent: responder_in(models(agent).dynamics), len(starts), rounds)


def best_responses(responder_of: Callable[[int], Responder], n_agents: int, rounds: int) -> np.ndarray:
    """Actions (K, H, S). The first round is greedy; in later ones each agent answers all the others."""
    team: dict[int, Response] = {}
    for agent in list(range(n_agents)) * rounds:
        current = team.pop(agent, None)
        team[agent] = responder_of(agent).respond(agent, [other.effect for other in team.values()], current)
    return np.array([member.actions for member in team.values()])
