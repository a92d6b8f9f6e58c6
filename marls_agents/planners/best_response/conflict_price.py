"""Removing conflicts by putting a price on each, and letting the agents respond to it in turn.

Without slip, the price is more than any plan can earn. Under slip, it is set so that the conflicts of a plan
that ignores the rule would cost half of that plan's value.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from marls_agents.constraints.avoidance import dodge, shield
from marls_agents.constraints.chance_constrained import ChanceConstrainedSolver
from marls_agents.constraints.ends import name_of_state, resting_actions
from marls_agents.constraints.legs import DeterministicTraffic
from marls_agents.constraints.traffic import traffic_of
from marls_agents.planners.best_response.conflict_penalty import ConflictPenaltyResponder
from marls_agents.planners.best_response.local_search import improve_agent
from marls_agents.planners.best_response.responders import Responder, Response
from marls_agents.policy import blank_actions
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP
from marls_envs.common.spelling import option


@dataclass(frozen=True)
class ConflictPriceParams:
    """What a conflict costs, and how often the agents respond.

    prohibitive: the price without slip, in horizons. No plan earns more than one horizon.
    share_of_value: under slip, all the conflicts of a plan that ignores them cost this share of its value.
    fewest_conflicts: a plan with fewer is priced as if it had this many.
    passes, dodging_passes: the most rounds of `move_apart` without slip, and of `give_way`.
    following_passes, following_price: the rounds of `follow_run`, and its price in horizons.
    most_lag, lag_discount: it pays to be on the run up to so many steps early or late, less for each.
    """

    prohibitive: float = 4.0
    share_of_value: float = 0.5
    fewest_conflicts: float = 0.01
    passes: int = 4
    dodging_passes: int = 3
    following_passes: int = 2
    following_price: float = 2.0
    most_lag: int = 10
    lag_discount: float = 0.8


PARAMS = ConflictPriceParams()


class UnresolvedConflictError(ValueError):
    """No way was found to keep the agents apart."""


def _price(mdp: TeamMDP, value: float, conflicts: float) -> float:
    """The price of a conflict, from the figures of a plan that ignores them."""
    if mdp.dynamics.deterministic:
        return PARAMS.prohibitive * mdp.horizon
    return PARAMS.share_of_value * value / max(conflicts, PARAMS.fewest_conflicts)


def move_apart(mdp: TeamMDP, responder: Responder, actions: np.ndarray) -> tuple[np.ndarray, float]:
    """Plan each agent of `actions` (K, H, S) again, to keep off the others. It also returns the price.

    An agent may shut in those that choose after it. If that is not soon resolved, all begin again from
    standing still, which nobody's choice can then make worse.
    """
    apart = ConflictPenaltyResponder(mdp, responder, 0.0)
    free = [apart.member(*each).effect for each in enumerate(actions)]
    apart.price = _price(mdp, apart.reward(free), apart.conflicts(free))
    team: list[Response] = []
    for agent in range(mdp.n_agents):
        team.append(apart.respond(agent, [member.effect for member in team]))
    if not mdp.dynamics.deterministic:
        _settle(apart, team, 1)
    elif not _settle(apart, team, PARAMS.passes):
        team = [apart.member(*each) for each in enumerate(standing(mdp))]
        _settle(apart, team, PARAMS.passes, least=2)
    actions = np.array([member.actions for member in team], actions.dtype)
    check_apart(mdp, actions)
    return actions, apart.price


def give_way(mdp: TeamMDP, actions: np.ndarray, clock: Clock) -> np.ndarray:
    """A copy of `actions` (K, H, S) in which each agent dodges the others: those before it, and then all.

    The first pass is made whatever the time.
    """
    traffic, actions = traffic_of(mdp), actions.copy()
    team = [traffic.presence(*each) for each in enumerate(actions)]
    conflicts = traffic.conflicts(team)
    price = _price(mdp, 1.0, conflicts)
    for done in range(PARAMS.dodging_passes):
        if not conflicts:
            break
        began = clock.elapsed
        for agent, table in enumerate(actions):
            others = team[:agent] + team[agent + 1 :] if done else team[:agent]
            dodge(mdp, agent, table, price * traffic.hazards(agent, others), 1 / mdp.n_agents)
            team[agent] = traffic.presence(agent, table)
        if not clock.allows(clock.elapsed - began):
            break
        conflicts = traffic.conflicts(team)
    return actions


def follow_run(mdp: TeamMDP, run: np.ndarray) -> np.ndarray:
    """(K, H, S): from standing still, each agent in turn follows `run` (H, K) as far as the others allow."""
    traffic, solver, actions = traffic_of(mdp), ChanceConstrainedSolver(mdp), standing(mdp)
    team, steps = [traffic.presence(*each) for each in enumerate(actions)], np.arange(mdp.horizon)
    for agent in list(range(mdp.n_agents)) * PARAMS.following_passes:
        rewards = np.zeros((mdp.horizon, mdp.n_states))
        for lag in sorted(range(-PARAMS.most_lag, PARAMS.most_lag + 1), key=abs, reverse=True):
            rewards[steps, run[:, agent].take(steps + lag, mode="clip")] = PARAMS.lag_discount ** abs(lag)
        hazards = traffic.hazards(agent, team[:agent] + team[agent + 1 :])
        solver.respond(agent, rewards, actions[agent], PARAMS.following_price * mdp.horizon * hazards)
        team[agent] = traffic.presence(agent, actions[agent])
    return actions


def standing(mdp: TeamMDP) -> np.ndarray:
    """(K, H, S): nobody moves, but to get to its end."""
    actions = blank_actions(mdp.sizes)
    for agent, table in enumerate(actions):
        table[:] = resting_actions(mdp, agent)
        shield(mdp, agent, table)
    return actions


def check_apart(mdp: TeamMDP, actions: np.ndarray) -> None:
    """Raise `UnresolvedConflictError` if nothing slips and `actions` (K, H, S) break the separation."""
    if mdp.dynamics.deterministic:
        traffic = DeterministicTraffic(mdp)
        clashes = traffic.clashes([traffic.presence(*each) for each in enumerate(actions)])
        if clashes.any():
            raise cannot_part(mdp, *np.argwhere(clashes)[0])


def cannot_part(mdp: TeamMDP, one: int, other: int) -> UnresolvedConflictError:
    """The error for two agents that are in each other's way."""
    origins = " and ".join(name_of_state(mdp, mdp.starts[agent]) for agent in (one, other))
    one, other = mdp.agent_numbers[one], mdp.agent_numbers[other]
    return UnresolvedConflictError(
        f"found no plan that keeps agents {one} and {other} apart, from {origins}: there is too little room "
        f"or time for them to wait or pass. Lower {option('separation')}, or use fewer {option('agents')}"
    )


def _settle(apart: ConflictPenaltyResponder, team: list[Response], passes: int, least: int = 0) -> bool:
    """Let each respond to all the rest until there are no conflicts, and say whether that came about."""
    value = apart.value([member.effect for member in team])
    for done in range(passes):
        if done >= least and not apart.conflicts([member.effect for member in team]):
            return True
        for agent in range(len(team)):
            value = improve_agent(apart, team, agent, value)
    return not apart.conflicts([member.effect for member in team])
