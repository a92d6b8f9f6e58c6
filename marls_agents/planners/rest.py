"""What is left of a mission at some step, and how its agents would carry on."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from marls_agents.constraints.rules import remaining_rules
from marls_agents.planners.routes.graph import MoveGraph
from marls_agents.planners.routes.tables import table_of
from marls_agents.policy import blank_actions
from marls_envs import TeamMDP
from marls_envs.model.reach import FAR

_ON_TIME = 2
"""An agent within this many moves of its planned place is taken to have done all that was planned so far."""


class Situation(NamedTuple):
    """At `step`, the `agents` (N,) that are left are in `states` (N,).

    planned: (H, K), the states of the plan's likeliest run.  done: (K,), the steps of it that each has done.
    """

    step: int
    agents: np.ndarray
    states: np.ndarray
    planned: np.ndarray
    done: np.ndarray

    @classmethod
    def of(
        cls, mdp: TeamMDP, planned: np.ndarray, step: int, agents: np.ndarray, states: np.ndarray
    ) -> Situation:
        """An agent that is well behind on its own route has yet to do the part in between."""
        done, graph = np.full(mdp.n_agents, step), MoveGraph.of(mdp)
        for agent, state in zip(agents.tolist(), states, strict=True):
            passed = np.flatnonzero(planned[:step, agent] == state)
            if passed.size and graph.distances_from(agent, [state])[planned[step, agent]] > _ON_TIME:
                done[agent] = passed[-1]
        return cls(step, agents, states, planned, done)


def rest_of(mdp: TeamMDP, actions: np.ndarray, now: Situation) -> TeamMDP:
    """The problem from `now` on, where the plan's likeliest run takes `actions` (H, K)."""
    step, agents = now.step, now.agents
    steps = np.arange(step)[:, None]
    rows = mdp.reward.rows(now.planned[:step], actions[:step])
    history = np.where((steps < now.done) & (steps <= mdp.last_steps), rows, -1)
    starts = now.planned[step].copy()
    starts[agents] = now.states
    return mdp.replace(
        transitions=replace(mdp.dynamics, which=mdp.dynamics.which[:, step:].copy()),
        starts=starts,
        horizon=mdp.horizon - step,
        reward=mdp.reward.onward(history),
        rules=remaining_rules(mdp, step, starts),
    ).subteam(agents.tolist())


def carrying_on(rest: TeamMDP, table: np.ndarray, now: Situation) -> np.ndarray:
    """The old policy `table` (K, H, S), for the `rest`. It may break the rules, from where the agents are.

    Where nothing slips, a table says nothing of the states off its route, so agents first rejoin that.
    """
    if not (rest.dynamics.deterministic and rest.dynamics.same_at_all_steps) or (
        (now.states == now.planned[now.step, now.agents]).all() and len(table[0]) - now.step == rest.horizon
    ):
        actions = blank_actions(rest.sizes)
        actions[:, : len(table[0]) - now.step] = table[now.agents, now.step :]
        return actions
    graph, walks = MoveGraph.of(rest), []
    for place, (agent, state) in enumerate(zip(now.agents.tolist(), now.states.tolist(), strict=True)):
        route = now.planned[now.done[agent] :, agent]
        away = graph.distances_to(place, [route[0]])
        way = [graph.shortest_path(place, state, away), route[1:]] if away[state] < FAR else []
        walks.append(np.concatenate([[state], *way]).astype(np.int32))
    return table_of(rest, graph, graph.brought_to_ends(walks, graph.distances_to_ends(), rest.last_steps + 1))
