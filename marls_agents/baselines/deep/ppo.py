"""Stable-Baselines3 PPO for a team: a network for each agent, one that they share, or one controller.

A *stream* is what one network sees of one episode. With N episodes in a rollout, each of the K
independent networks learns from N streams, a shared one from N*K, and the controller from N.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from marls_agents.baselines.acting import predict_by_agent
from marls_agents.baselines.deep.ppo_settings import PPOSettings
from marls_agents.policy import Policy, action_dtype
from marls_envs import TeamEnv, TeamMDP
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.common.limits import check_memory, checked_count
from marls_envs.scenarios.stored_problem import no_problem, problem_from_data, problem_to_data

FORMAT, VERSION = "marls ppo", 2
_TABULATED_AT_ONCE = 1 << 22


class TeamPPO(ABC):
    """Plays whole episodes in the env's simulator, and lets every network learn from them."""

    def __init__(self, env: TeamEnv, seed: int | None, settings: dict[str, Any]) -> None:
        from marls_agents.baselines.deep.ppo_network import Network  # torch is slow to import, and optional

        if not isinstance(env, TeamEnv):
            raise ValueError(
                f"{type(self).__name__} plays in copies of a bare TeamEnv, as make() gives, not in {env!r}"
            )
        self.env = env
        self.seed = checked_count(
            np.random.default_rng().integers(2**62) if seed is None else seed, "seed", 2**64, least=0
        )
        self.settings = PPOSettings.of(settings)
        self.episodes = 0
        self._sizes = env.briefing.sizes
        self._encoding = env.encoding(self.settings.encoding)
        self._simulator = env.vector(self.settings.rollout, observations="index", masks=False, penalty=0.0)
        self._penalty = (env.penalty or 1.0) if self.settings.penalty is None else self.settings.penalty
        self._updates = 0
        self._mean_square_return = 0.0
        inputs = self._inputs(np.zeros((self.settings.rollout, self._sizes.n_agents), np.int64), 0)
        check_memory(
            16.0 * self._sizes.horizon * inputs.size, "a rollout of PPO", "lower rollout or the horizon"
        )
        n_networks, n_streams, n_inputs = inputs.shape
        # Equal seeds would give equal weights, and agents that start as copies are slow to part.
        seeds: list[int] = np.random.default_rng([0, self.seed]).integers(2**31, size=(n_networks,)).tolist()
        self.networks = [
            Network(n_inputs, self._action_space(), n_streams, self._sizes.horizon, self.settings, each)
            for each in seeds
        ]

    def learn(self, episodes: int, callback: Callable[[Self], Any] | None = None) -> Self:
        """Learn from that many more episodes, counting every copy's.

        `callback(learner)` follows each update, and stops the learning by returning False. Episodes that
        do not fill a rollout wait for the next call, so `learn(a).learn(b)` is `learn(a + b)`.
        """
        goal = self.episodes + checked_count(episodes, "episodes", 10**15, least=0)
        if callback is not None and not callable(callback):
            raise ValueError(f"callback must be a function of the learner, not {callback!r}")
        while (played := (self._updates + 1) * self.settings.rollout) <= goal:
            self._update()
            self.episodes = played
            if callback is not None and (verdict := callback(self)) is not None and not verdict:
                return self
        self.episodes = goal
        return self

    def act(self, states: np.ndarray, step: int) -> np.ndarray:
        """The likeliest actions (N, K) of N teams in `states` (N, K)."""
        return self._logits(self._inputs(states, step)).argmax(axis=-1)

    def predict(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The likeliest actions, ready for `env.step`, for observations of (own state, step) by agent."""
        return predict_by_agent(self.act, observations, self.env.possible_agents, self._sizes)

    def save(self, path: PathLike, problem: TeamMDP | None = None) -> None:
        """Write a checkpoint of plain arrays, atomically. With `problem` in it, `load` needs no env."""
        if problem is not None and getattr(problem, "sizes", None) != self._sizes:
            raise ValueError(f"problem must be the TeamMDP that is being learned, not {problem!r}")
        content = {
            "learner": type(self).__name__,
            "options": self._options(),
            "seed": self.seed,
            "sizes": self._sizes,
            "episodes": self.episodes,
            "mean_square_return": self._mean_square_return,
            "networks": [network.to_data() for network in self.networks],
            "problem": problem and problem_to_data(problem),
        }
        write_archive(path, FORMAT, VERSION, content)

    @classmethod
    def load(cls, path: PathLike, env: TeamEnv | None = None) -> Self:
        """A learner that goes on exactly as the saved one would have, by default in the saved problem."""

        def build(saved: dict[str, Any], version: int) -> Any:
            """The learner, or what stands in its way."""
            if saved["learner"] != cls.__name__:
                return f"was saved by {saved['learner']!s:.40}, not by {cls.__name__}"
            home = env
            if home is None:
                problem = saved["problem"] and problem_from_data(saved["problem"])
                if problem is None or problem.reward.why_missing:
                    return no_problem(problem, cls.__name__)
                home = TeamEnv(problem)
            if not isinstance(home, TeamEnv) or list(home.briefing.sizes) != saved["sizes"]:
                return f"needs a TeamEnv with (K, H, S, A) = {tuple(saved['sizes'])}"
            learner = cls(home, saved["seed"], **saved["options"])
            learner.episodes = checked_count(saved["episodes"], "episodes", 10**15, least=0)
            learner._updates = learner.episodes // learner.settings.rollout
            learner._mean_square_return = float(saved["mean_square_return"])
            for network, data in zip(learner.networks, saved["networks"], strict=True):
                network.restore(data)
            return learner

        loaded = read_archive(path, FORMAT, VERSION, build)
        if isinstance(loaded, str):  # raised inside, a sound file would be called damaged
            raise ValueError(f"{path} {loaded}")
        return loaded

    def _update(self) -> None:
        settings = self.settings
        rng = np.random.default_rng([1 + self._updates, self.seed])
        inputs, states, actions, rewards, breaches = self._play(rng)
        credit = self._credit(states, actions, rewards)
        rewards = self._rescaled(credit - self._penalty * self._blame(breaches) if breaches.any() else credit)
        entropy = settings.entropy * 0.5 ** (self._updates * settings.rollout / settings.entropy_half_life)
        for network, *streams in zip(self.networks, inputs, *self._streams(actions, rewards), strict=True):
            network.update(*streams, entropy, int(rng.integers(2**31)))  # type: ignore[call-arg]
        self._updates += 1

    def _play(self, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Inputs (networks, H, streams, D), states and actions (H, N, K), rewards (H, N), and breaches."""
        seen, _ = self._simulator.reset(seed=int(rng.integers(2**63)))
        record = []
        for step in range(self._sizes.horizon):
            states = seen[:, :-1]
            inputs = self._inputs(states, step)
            logits = self._logits(inputs)
            actions = (logits + rng.gumbel(size=logits.shape)).argmax(axis=-1)  # a draw from the softmax
            seen, rewards, *_, infos = self._simulator.step(actions)
            record.append((inputs, states, actions, rewards, infos.get("breaches", 0)))
        by_step, *rest = zip(*record, strict=True)
        return np.stack(by_step, axis=1), *map(np.stack, rest)

    def _logits(self, inputs: np.ndarray) -> np.ndarray:
        """(N, K, A)."""
        outputs = [network.logits(own) for network, own in zip(self.networks, inputs, strict=True)]
        return np.stack(outputs, axis=1).reshape(-1, self._sizes.n_agents, self._sizes.n_actions)

    def _rescaled(self, rewards: np.ndarray) -> np.ndarray:
        """Rewards (H, ...) in units of the typical return so far, so that one setting suits every task."""
        to_go, total = np.zeros(rewards.shape[1:]), 0.0
        for reward in rewards[::-1]:
            to_go = reward + self.settings.gamma * to_go
            total += float((to_go**2).mean())
        self._mean_square_return += (total / len(rewards) - self._mean_square_return) / (self._updates + 1)
        return rewards / (self._mean_square_return**0.5 or 1.0)

    def _credit(self, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """What each agent learns from, (H, N, K): the team's reward."""
        return np.broadcast_to(rewards[..., None], states.shape)

    def _blame(self, breaches: np.ndarray) -> np.ndarray:
        """The breaches (H, N, K) that each agent pays for: its own."""
        return breaches

    def _options(self) -> dict[str, Any]:
        return asdict(self.settings)

    @abstractmethod
    def _action_space(self) -> spaces.Space: ...

    @abstractmethod
    def _inputs(self, states: np.ndarray, step: int) -> np.ndarray:
        """(networks, streams, D), for `states` (N, K)."""

    @abstractmethod
    def _streams(self, actions: np.ndarray, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Actions and rewards (H, N, K) as (networks, H, streams, ...)."""


class IPPO(TeamPPO):
    """Independent PPO: every agent has its own network, and all learn at once from the same episodes.

    shared: one network for all, which also sees the agent's id.
    difference_rewards: each agent learns from what it adds to the others, which takes the reward oracle.
    settings: any field of `PPOSettings`.
    """

    def __init__(
        self,
        env: TeamEnv,
        seed: int | None = 0,
        shared: bool = False,
        difference_rewards: bool = False,
        **settings: Any,
    ) -> None:
        for name, flag in ("shared", shared), ("difference_rewards", difference_rewards):
            if not isinstance(flag, bool):
                raise ValueError(f"{name} must be true or false, not {flag!r}")
        self.shared, self.difference_rewards = shared, difference_rewards
        super().__init__(env, seed, settings)

    @property
    def given(self) -> str:
        return "oracle" if self.difference_rewards else "samples"

    @property
    def policy(self) -> Policy:
        """Each network's likeliest action in every state and step, as a table that can be scored exactly."""
        n_agents, horizon, n_states, n_actions = self._sizes
        table: np.ndarray = np.empty((n_agents, horizon, n_states), action_dtype(n_actions))
        widest = max(self._encoding.width(), self.settings.width, n_actions)
        batch = max(1, _TABULATED_AT_ONCE // (n_agents * widest))
        for first in range(0, n_states, batch):
            states = np.arange(first, min(first + batch, n_states))[:, None].repeat(n_agents, axis=1)
            for step in range(horizon):
                table[:, step, first : first + batch] = self.act(states, step).T
        return Policy(table)

    def _credit(self, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        credit = super()._credit(states, actions, rewards)
        if not self.difference_rewards:
            return credit
        oracle, without = self.env.briefing.reward, np.empty(states.shape)
        present = oracle.rows(states, actions)
        if (last_steps := self.env.briefing.last_steps) is not None:
            present = np.where(np.arange(len(states))[:, None, None] <= last_steps, present, -1)
        for agent in range(self._sizes.n_agents):
            others = present.copy()
            others[..., agent] = -1
            memory = oracle.new_memory(others.shape[1])
            without[..., agent] = [oracle.values(step, rows, memory) for step, rows in enumerate(others)]
        return credit - without

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "shared": self.shared, "difference_rewards": self.difference_rewards}

    def _action_space(self) -> spaces.Space:
        return spaces.Discrete(self._sizes.n_actions)

    def _inputs(self, states: np.ndarray, step: int) -> np.ndarray:
        if not self.shared:
            return self._encoding.each(states.T, step)
        ids = np.tile(np.eye(self._sizes.n_agents, dtype=np.float32), (len(states), 1))
        return np.hstack([self._encoding.each(states.ravel(), step), ids])[None]

    def _streams(self, actions: np.ndarray, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.shared:
            return actions.reshape(1, len(actions), -1), rewards.reshape(1, len(rewards), -1)
        return actions.transpose(2, 0, 1), rewards.transpose(2, 0, 1)


class CentralPPO(TeamPPO):
    """One network that sees every agent and chooses every action.

    It has no table, so it is scored by simulating `act`. settings: any field of `PPOSettings`.
    """

    given = "samples"

    def __init__(self, env: TeamEnv, seed: int | None = 0, **settings: Any) -> None:
        super().__init__(env, seed, settings)

    def _blame(self, breaches: np.ndarray) -> np.ndarray:
        return breaches.sum(axis=-1, keepdims=True)

    def _action_space(self) -> spaces.Space:
        return spaces.MultiDiscrete([self._sizes.n_actions] * self._sizes.n_agents)

    def _inputs(self, states: np.ndarray, step: int) -> np.ndarray:
        return self._encoding.joint(states, step)[None]

    def _streams(self, actions: np.ndarray, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return actions[None], rewards[None, ..., 0]  # the team's reward counts once
