"""Baselines that do not learn: random moves, each agent for itself, and one-step greedy."""

from __future__ import annotations

from abc import ABC
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from scipy import sparse

from marls_agents.baselines.steering import Steering
from marls_agents.control.acting import predict_by_agent
from marls_agents.control.repair import needs_repair, repaired_rollout
from marls_agents.planners.best_response.choice import default_responder
from marls_agents.planners.keeping import kept_to_rules
from marls_agents.planners.route_search import PARAMS, route_search
from marls_agents.planners.routes.graph import walkable
from marls_agents.planners.routes.visibility import stationary_weights
from marls_agents.planners.routes.walk_search import WalkSearch
from marls_agents.policy import Policy
from marls_agents.search.clock import Clock
from marls_envs import TeamEnv, TeamMDP
from marls_envs.common.limits import checked_count

_TIE = 1e-12


class Fixed(ABC):  # noqa: B024  (stored runs are keyed by the metaclass too)
    """The learners' interface, for a method that needs no episodes: a `policy`, or else a controller."""

    given = "model"
    learns = False
    episodes = 0
    policy: Policy | None = None

    def __init__(self, env: TeamEnv, seed: int | None = 0) -> None:
        if not isinstance(env, TeamEnv):
            raise ValueError(f"{type(self).__name__} needs a TeamEnv, as make() gives, not {env!r}")
        self.env = env
        self._rng = np.random.default_rng(seed)

    def learn(self, episodes: int, callback: Callable[[Self], Any] | None = None) -> Self:
        checked_count(episodes, "episodes", 10**15, least=0)
        return self

    def act(self, states: np.ndarray, step: int) -> np.ndarray:
        """The actions (N, K) of N teams in `states` (N, K). The steps come in order, from 0."""
        if self.policy is None:
            return self._choose(states, step)
        return self.policy.actions[np.arange(states.shape[1]), step, states]

    def predict(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The actions, ready for `env.step`, for observations of (own state, step) by agent."""
        return predict_by_agent(self.act, observations, self.env.possible_agents, self.env.briefing.sizes)

    def _repair(self) -> None:
        """Where only a repaired rollout of the controller can keep the rules, that becomes the policy."""
        if needs_repair(self.env.mdp):
            self.policy = Policy(repaired_rollout(self.env.mdp, self._choose))

    def _choose(self, states: np.ndarray, step: int) -> np.ndarray:
        raise NotImplementedError


class RandomTeam(Fixed):
    """A team that draws every action uniformly. To turn home in time or to give way, it takes the model."""

    given = "nothing"

    def __init__(self, env: TeamEnv, seed: int | None = 0) -> None:
        super().__init__(env, seed)
        self._steering = None
        if env.briefing.rules.can_be_broken:
            self.given, self._steering = "model", Steering(env.mdp)
            self._repair()

    def _choose(self, states: np.ndarray, step: int) -> np.ndarray:
        n_actions = self.env.briefing.sizes.n_actions
        if self._steering is None:
            return self._rng.integers(n_actions, size=states.shape)
        return self._steering.choose(step, states, self._rng.random((*states.shape, n_actions)))


def _walks_alone(mdp: TeamMDP) -> np.ndarray:
    """(K, H, S), from a brief run of annealing for each agent: at most 5 s of estimated work in all."""
    clock, rng, walks = Clock(None), np.random.default_rng(0), []
    team = route_search(mdp, clock, 0)
    for agent in range(mdp.n_agents):
        search = WalkSearch(team.walks.problem.subteam([agent]), clock, rng)
        for _ in search.anneal(search.best.walks, min(2 * search.run_seconds, 5 / mdp.n_agents)):
            pass
        walks += search.best.walks
    team.walks.best = team.walks.problem.solution(walks)
    return team.actions()


class EachAlone(Fixed):
    """Every agent follows the policy that would be best if it had no team-mates, and then gives way."""

    def __init__(self, env: TeamEnv, seed: int | None = 0) -> None:
        super().__init__(env, seed)
        mdp = env.mdp
        if mdp.horizon > PARAMS.short_horizon and walkable(mdp) and stationary_weights(mdp):
            actions = _walks_alone(mdp)
        else:
            responder = default_responder(mdp, self._rng)
            actions = np.array([responder.respond(agent, []).actions for agent in range(mdp.n_agents)])
        self.policy = Policy(kept_to_rules(mdp, actions) if mdp.rules else actions)


class OneStepGreedy(Fixed):
    """A controller that looks one move ahead, and sees where every agent is and what has been found.

    The agents choose in turn. Each takes the action that adds most, now and in expectation at the next
    step, to those before it at their likeliest next states. Ties are broken at random, so an agent
    with nothing in range wanders. Under rules they turn home in time, and give way.
    """

    def __init__(self, env: TeamEnv, seed: int | None = 0) -> None:
        super().__init__(env, seed)
        self._memory: np.ndarray | None = None
        self._steering = Steering(env.mdp) if env.mdp.rules else None
        self._repair()

    def _choose(self, states: np.ndarray, step: int) -> np.ndarray:
        mdp, teams = self.env.mdp, np.arange(len(states))
        reward, n_actions = mdp.reward, mdp.n_actions
        if step == 0:
            self._memory = reward.new_memory(len(states))
        now, ahead = np.full(states.shape, -1), np.full(states.shape, -1)
        actions = np.zeros(states.shape, np.int64)
        preferences = np.zeros((*states.shape, n_actions))
        if self._steering is not None:
            preferences[~self._steering.allowed(step, states)] = -np.inf
        if reward.n_choices == 1 and self._memory is not None:  # this step's finds are already settled
            reward.values(step, np.ascontiguousarray(mdp.rows(step, states, actions)), self._memory)
        for agent in np.flatnonzero(step <= mdp.last_steps).tolist():
            own, goes_on = states[:, agent], step < mdp.last_steps[agent]
            pairs = own[:, None] * n_actions + np.arange(n_actions)
            moves = mdp.dynamics.matrix(agent, step)[pairs.ravel()]
            worth = preferences[:, agent]
            if reward.n_choices > 1:
                gains = self._joined(step, now, teams.repeat(n_actions), agent, pairs.ravel())
                worth += gains.reshape(pairs.shape)
            if goes_on:
                worth += self._expected(step + 1, ahead, agent, moves).reshape(pairs.shape)
            best = worth >= worth.max(axis=1, keepdims=True) - _TIE
            actions[:, agent] = (best + self._rng.random(best.shape)).argmax(axis=1)
            worth[teams, actions[:, agent]] += 1  # so that the steering prefers it
            now[:, agent] = reward.rows(own, actions[:, agent])
            likeliest = moves[teams * n_actions + actions[:, agent]].argmax(axis=1)
            ahead[:, agent] = likeliest.astype(np.int64) * reward.n_choices if goes_on else -1
        if self._steering is not None:
            preferences += _TIE * self._rng.random(preferences.shape)
            actions = self._steering.choose(step, states, preferences)
        if reward.n_choices > 1 and self._memory is not None:
            reward.values(step, mdp.rows(step, states, actions), self._memory)
        return actions

    def _expected(self, step: int, rows: np.ndarray, agent: int, moves: sparse.csr_array) -> np.ndarray:
        """(N*A,): the reward at `step` after each of `moves` (N*A, S), if the agent then takes action 0."""
        mdp, entries = self.env.mdp, moves.tocoo()
        # A team's actions mostly lead to the same few states, so each is valued once.
        keys = entries.row.astype(np.int64) // mdp.n_actions * mdp.n_states + entries.col
        distinct, inverse = np.unique(keys, return_inverse=True)
        teams, states = np.divmod(distinct, mdp.n_states)
        values = self._joined(step, rows, teams, agent, states * mdp.reward.n_choices)
        return np.bincount(entries.row, entries.data * values[inverse], moves.shape[0])

    def _joined(
        self, step: int, rows: np.ndarray, teams: np.ndarray, agent: int, own: np.ndarray
    ) -> np.ndarray:
        """The reward of each of `rows[teams]`, with the agent added in its row of `own`."""
        joined = rows[teams]
        joined[:, agent] = own
        return self.env.mdp.reward.values(step, joined, None if self._memory is None else self._memory[teams])
