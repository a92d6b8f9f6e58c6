"""A first team that keeps apart, and the price of a meeting."""

from __future__ import annotations

import numpy as np

from marls_agents.constraints.avoidance import dodge
from marls_agents.constraints.chance_constrained import shield
from marls_agents.constraints.ends import name_of_state, resting_actions
from marls_agents.constraints.legs import SureTraffic
from marls_agents.planners.best_response.conflict_penalty import ConflictPenaltyResponder, traffic_of
from marls_agents.planners.best_response.responders import Responder, Response
from marls_agents.policy import blank_actions
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP
from marls_envs.common.spelling import option

WORTH_OF_APART = 0.5
"""Under slip, the share of a plan's value that is the price of all the meetings that it would have had."""

_FEWEST_MEETINGS = 0.01
_PASSES, _DODGING_PASSES = 4, 3


class UnresolvedConflictError(ValueError):
    """No way was found to keep the agents apart."""


def meeting_price(mdp: TeamMDP, value: float, meetings: float) -> float:
    """From a plan that takes no notice of meetings."""
    if mdp.dynamics.deterministic:
        return 4.0 * mdp.horizon
    return WORTH_OF_APART * value / max(meetings, _FEWEST_MEETINGS)


def move_apart(mdp: TeamMDP, responder: Responder, actions: np.ndarray) -> float:
    """Plan each agent of `actions` (K, H, S) again, in place, to keep off the others. Returns the price.

    An agent may shut in those that choose after it. If that is not soon mended, all begin again from
    standing still, which nobody's choice can then make worse.
    """
    apart, agents = ConflictPenaltyResponder(mdp, responder, 0.0), range(mdp.n_agents)
    free = [apart.member(*each).effect for each in enumerate(actions)]
    apart.price = meeting_price(mdp, apart.reward(free), apart.meetings(free))
    team: list[Response] = []
    for agent in agents:
        team.append(apart.respond(agent, [member.effect for member in team]))
    if not mdp.dynamics.deterministic:
        _settle(apart, team, 1)
    elif not _settle(apart, team, _PASSES):
        team = [apart.member(*each) for each in enumerate(standing(mdp))]
        _settle(apart, team, _PASSES, least=2)
    actions[:] = [member.actions for member in team]
    check_apart(mdp, actions)
    return apart.price


def give_way(mdp: TeamMDP, actions: np.ndarray, clock: Clock | None = None) -> np.ndarray:
    """A copy of `actions` (K, H, S) in which each agent dodges the others: those before it, and then all.

    The first pass is made whatever the time.
    """
    traffic, actions, clock = traffic_of(mdp), actions.copy(), clock or Clock(None)
    team = [traffic.presence(*each) for each in enumerate(actions)]
    price = meeting_price(mdp, 1.0, meetings := traffic.meetings(team))
    for done in range(_DODGING_PASSES):
        began = clock.elapsed
        for agent, table in enumerate(actions if meetings else ()):
            others = team[:agent] + team[agent + 1 :] * (done > 0)
            dodge(mdp, agent, table, price * traffic.hazards(agent, others), 1 / mdp.n_agents)
            team[agent] = traffic.presence(agent, table)
        if not clock.allows(clock.elapsed - began):
            break
        meetings = traffic.meetings(team)
    return actions


def standing(mdp: TeamMDP) -> np.ndarray:
    """(K, H, S): nobody moves, but to get to its end."""
    actions = blank_actions(mdp.sizes)
    for agent, table in enumerate(actions):
        table[:] = resting_actions(mdp, agent)
        shield(mdp, agent, table)
    return actions


def check_apart(mdp: TeamMDP, actions: np.ndarray) -> None:
    """Where nothing slips, a table that breaks the separation is no answer."""
    if mdp.dynamics.deterministic:
        traffic = SureTraffic(mdp)
        clashes = traffic.clashes([traffic.presence(*each) for each in enumerate(actions)])
        if clashes.any():
            raise cannot_part(mdp, *np.argwhere(clashes)[0])


def cannot_part(mdp: TeamMDP, one: int, other: int) -> UnresolvedConflictError:
    origins = " and ".join(name_of_state(mdp, mdp.starts[agent]) for agent in (one, other))
    return UnresolvedConflictError(
        f"found no plan that keeps agents {one} and {other} apart, from {origins}: there is too little room "
        f"or time for them to wait or pass. Lower {option('separation')}, or use fewer {option('agents')}"
    )


def _settle(apart: ConflictPenaltyResponder, team: list[Response], passes: int, least: int = 0) -> bool:
    """Let each respond to all the rest until there are no meetings, and say whether that came about."""
    effects = [member.effect for member in team]
    for done in range(passes):
        if done >= least and not apart.meetings(effects):
            break
        for agent, old in enumerate(team):
            before = apart.value(effects)
            new = apart.respond(agent, effects[:agent] + effects[agent + 1 :], old)
            effects[agent] = new.effect
            team[agent] = new if apart.value(effects) >= before else old
            effects[agent] = team[agent].effect
    return not apart.meetings(effects)
