"""Keeping the rules one step at a time, for methods that choose as they go and plan nothing ahead.

An agent turns home when the env's masks would, for a quarter of the risk, and steps out of the others' way.
"""

from __future__ import annotations

import numpy as np

from marls_agents.constraints.rules import allowed_risk, with_risk
from marls_agents.planners.best_response.beam import likeliest_moves
from marls_envs import TeamMDP
from marls_envs.api.masks import ActionMasks
from marls_envs.model.conflicts import conflicts_at

_SHARE_OF_RISK = 0.25  # such methods are judged by samples, in which the whole risk would often seem exceeded


class Steering:
    """The way home is as sure as the env's masks make it. Giving way is a heuristic, and comes second."""

    def __init__(self, mdp: TeamMDP) -> None:
        careful = mdp if mdp.dynamics.deterministic else with_risk(mdp, _SHARE_OF_RISK * allowed_risk(mdp))
        self._mdp, self._masks = mdp, ActionMasks(careful)
        self._ahead = likeliest_moves(mdp.dynamics)[0].reshape(-1, mdp.n_states, mdp.n_actions)

    def allowed(self, step: int, states: np.ndarray) -> np.ndarray:
        """bool (..., K, A): the actions that keep each agent in `states` (..., K) able to get home."""
        return self._masks.homeward(states, step)

    def choose(self, step: int, states: np.ndarray, liking: np.ndarray) -> np.ndarray:
        """(N, K): of the allowed actions that meet nobody, those with the highest `liking` (N, K, A)."""
        mdp = self._mdp
        liking = np.where(self.allowed(step, states), liking, -np.inf)
        actions = liking.argmax(axis=-1)
        if not mdp.keeps_apart:
            return actions
        options = self._ahead[mdp.dynamics.which[:, step], states]
        options = np.where((step < mdp.last_steps)[:, None], options, states[..., None])
        for _ in range(mdp.n_agents):
            before = actions.copy()
            ahead = np.take_along_axis(options, actions[..., None], axis=-1)[..., 0]
            pairs = conflicts_at(mdp, states, ahead)
            meeting = pairs.sum(axis=1) + pairs.sum(axis=2)
            for agent in np.flatnonzero(meeting.any(axis=0))[::-1].tolist():
                teams = np.flatnonzero(meeting[:, agent])
                own = options[teams, agent], liking[teams, agent]
                actions[teams, agent] = self._give_way(agent, states[teams], ahead[teams], *own)
                ahead[teams, agent] = options[teams, agent, actions[teams, agent]]
            if np.array_equal(actions, before):
                break
        return actions

    def _give_way(
        self, agent: int, states: np.ndarray, ahead: np.ndarray, options: np.ndarray, liking: np.ndarray
    ) -> np.ndarray:
        """(N,): its action with the fewest conflicts. If all have some it stays, and the others give way."""
        trials = ahead.repeat(options.shape[1], axis=0)
        trials[:, agent] = options.ravel()
        pairs = conflicts_at(self._mdp, states.repeat(options.shape[1], axis=0), trials)
        met = (pairs[:, agent] | pairs[:, :, agent]).sum(axis=1).reshape(options.shape)
        cost = np.where(options == states[:, agent, None], np.minimum(met, 0.5), met)
        cost[np.isneginf(liking)] = np.inf
        return np.where(cost == cost.min(axis=1, keepdims=True), liking, -np.inf).argmax(axis=1)
