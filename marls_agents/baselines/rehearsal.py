"""Letting a controller fly its mission in advance, so that its run can be made to keep the rules.

Agents that give way one step at a time crowd each other at a shared home, where none has time left to wait.
Without slip one run is the whole plan, and waits can be put into it.
"""

from __future__ import annotations

import contextlib

import numpy as np

from marls_agents.baselines.acting import Act
from marls_agents.dp.compliance import compliance
from marls_agents.dp.ends import rest
from marls_agents.dp.homing import Homing
from marls_agents.dp.rollouts import random_states
from marls_agents.planners.apart.pricing import NoRoomError, standing
from marls_agents.planners.apart.responder import traffic_of
from marls_agents.planners.keeping import kept_to_rules
from marls_agents.policy import blank_actions
from marls_envs import CentralEnv, TeamMDP
from marls_envs.model.meetings import meetings_in

_MOST_LAG = 10


def needs_rehearsal(mdp: TeamMDP) -> bool:
    return mdp.dynamics.deterministic and mdp.keeps_apart and mdp.rules.ends is not None


def rehearsed(mdp: TeamMDP, act: Act) -> np.ndarray:
    """Actions (K, H, S) for one run of a controller, within the rules as far as can be."""
    env, run = CentralEnv(mdp), np.empty((mdp.horizon, mdp.n_agents), np.int64)
    seen, taken = env.reset()[0], np.empty_like(run)
    for step in range(mdp.horizon):
        run[step] = seen[:-1]
        taken[step] = act(run[step][None], step)[0]
        seen = env.step(taken[step])[0]
    return mended(mdp, run, taken)


def mended(mdp: TeamMDP, run: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The same for the states `run` (H, K) and the actions `taken` (H, K)."""
    actions = blank_actions(mdp.sizes)
    for agent, table in enumerate(actions):
        table[np.arange(mdp.horizon), run[:, agent]] = taken[:, agent]
        rest(mdp, agent, table)
    return within_rules(mdp, actions) if len(meetings_in(mdp, run)) else actions


def within_rules(mdp: TeamMDP, actions: np.ndarray) -> np.ndarray:
    """`kept_to_rules`, with a second try. A team that cannot be parted is left to be reported as it is."""
    with contextlib.suppress(NoRoomError):
        if compliance(mdp, kept := kept_to_rules(mdp, actions)).kept:
            return kept
    return _following(mdp, random_states(mdp, actions, 1, 0)[..., 0])


def _following(mdp: TeamMDP, run: np.ndarray) -> np.ndarray:
    """From standing still, each agent in turn follows as much of its `run` (H, K) as the others allow."""
    traffic, homing, actions = traffic_of(mdp), Homing(mdp), standing(mdp)
    team = [traffic.presence(*each) for each in enumerate(actions)]
    for agent in [*range(mdp.n_agents)] * 2:
        lure = np.zeros(actions.shape[1:])
        for lag in sorted(range(-_MOST_LAG, _MOST_LAG + 1), key=abs, reverse=True):
            places = np.clip(np.arange(mdp.horizon) + lag, 0, mdp.horizon - 1)
            lure[np.arange(mdp.horizon), run[places, agent]] = 0.8 ** abs(lag)
        hazards = traffic.hazards(agent, team[:agent] + team[agent + 1 :])
        homing.respond(agent, lure, actions[agent], 2.0 * mdp.horizon * hazards)
        team[agent] = traffic.presence(agent, actions[agent])
    return actions
