"""Stable-Baselines3 PPO for a team: a network for each agent, one that they share, or one controller.

A *stream* is what one network sees of one episode. With N episodes in a rollout, each of the K
independent networks learns from N streams, a shared one from N*K, and the controller from N.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from marls_agents.baselines.deep.inputs import unmasked, with_masks
from marls_agents.baselines.deep.learner import DeepLearner, needs_extra, softmax_draw, tabulated
from marls_agents.baselines.deep.settings import PPOSettings, check_switch
from marls_agents.control.acting import predict_by_agent
from marls_agents.policy import Policy
from marls_envs import TeamEnv
from marls_envs.common.limits import check_memory


class MaskedPolicy:
    """The actions (N, K) for own states and masks. No table can hold masks that depend on a belief."""

    observations, masks = "index", True

    def __init__(self, best: Callable[[np.ndarray, np.ndarray, int], np.ndarray]) -> None:
        self._best = best

    def __call__(self, observations: Mapping[str, np.ndarray]) -> np.ndarray:
        seen, masks = unmasked(observations)
        if not masks.shape[-1]:
            raise ValueError("only the masks say how to be home in time: make the env with masks=True")
        return self._best(masks, seen[..., 0], int(seen[0, 0, 1]))


class TeamPPO(DeepLearner):
    """Plays whole episodes in the env's simulator, and lets every network learn from them."""

    _FORMAT, _MASKS_SINCE = ("marls ppo", 3), 3
    settings: PPOSettings

    def __init__(self, env: TeamEnv, seed: int | None, settings: dict[str, Any]) -> None:
        with needs_extra("PPO", "Stable-Baselines3"):
            from marls_agents.baselines.deep.ppo_network import Network, Streams

        super().__init__(env, seed)
        if env.instances is not None:
            raise ValueError(
                f"{type(self).__name__} learns one fixed problem, not a set of instances: "
                "use MAPPO, VDN or QMIX"
            )
        self.settings = PPOSettings().updated(settings, type(self).__name__)
        self._encoding = env.encoding(self.settings.encoding)
        self._simulator = env.vector(
            self.settings.rollout, observations="index", masks=self._masked, penalty=0.0
        )
        states = np.zeros((self.settings.rollout, self._sizes.n_agents), np.int64)
        inputs = self._inputs(
            states, 0, np.zeros((*states.shape, self._sizes.n_actions if self._masked else 0))
        )
        needed = 16.0 * self._sizes.horizon * inputs.size
        check_memory(needed, "a rollout of PPO", "lower rollout or the horizon")
        n_networks, n_streams, n_inputs = inputs.shape
        # Equal seeds would give equal weights, and agents that start as copies are slow to part.
        seeds: list[int] = np.random.default_rng([0, self.seed]).integers(2**31, size=(n_networks,)).tolist()
        streams = Streams(self._sizes.horizon, n_streams, n_inputs, self._action_space())
        self.networks = [Network(streams, self.settings, each, self._masked) for each in seeds]

    def act(self, states: np.ndarray, step: int) -> np.ndarray:
        """The likeliest actions (N, K) of N teams in `states` (N, K)."""
        if self._masks_vary:
            raise ValueError(
                "the way home depends on what the agents have seen: act by `policy` or `predict`"
            )
        return self._best(self._masks_in(states, step), states, step)

    def predict(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The likeliest actions, ready for `env.step`, for observations of (own state, step) by agent."""

        def act(states: np.ndarray, step: int) -> np.ndarray:
            masks = self._shown_masks(observations) if self._masks_vary else self._masks_in(states, step)
            return self._best(masks, states, step)

        return predict_by_agent(act, observations, self.env.possible_agents, self._sizes)

    def _best(self, masks: np.ndarray, states: np.ndarray, step: int) -> np.ndarray:
        return self._logits(self._inputs(states, step, masks), masks).argmax(axis=-1)

    def _update(self, rng: np.random.Generator) -> None:
        inputs, states, actions, rewards, breaches = self._play(rng)
        credit = self._credit(states, actions, rewards)
        rewards = credit - self._penalty * self._breaches_paid(breaches) if breaches.any() else credit
        rewards = rewards / self._typical_return(rewards)
        entropy = self.settings.entropy * self._halved(self.settings.entropy_half_life)
        for network, *streams in zip(self.networks, inputs, *self._streams(actions, rewards), strict=True):
            network.update(*streams, entropy, int(rng.integers(2**31)))

    def _play(self, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Inputs (networks, H, streams, D), states and actions (H, N, K), rewards (H, N), and breaches."""
        seen, _ = self._simulator.reset(seed=int(rng.integers(2**63)))
        record = []
        for step in range(self._sizes.horizon):
            own, masks = unmasked(self._simulator.agent_views(seen))
            states = own[..., 0]
            inputs = self._inputs(states, step, masks)
            actions = softmax_draw(self._logits(inputs, masks), rng)
            seen, rewards, *_, infos = self._simulator.step(actions)
            record.append((inputs, states, actions, rewards, infos.get("breaches", 0)))
        by_step, *rest = zip(*record, strict=True)
        return np.stack(by_step, axis=1), *map(np.stack, rest)

    def _logits(self, inputs: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """(N, K, A)."""
        outputs = [network.logits(own) for network, own in zip(self.networks, inputs, strict=True)]
        logits = np.stack(outputs, axis=1).reshape(-1, self._sizes.n_agents, self._sizes.n_actions)
        return np.where(masks, logits, -np.inf) if self._masked else logits

    def _credit(self, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """What each agent learns from, (H, N, K): the team's reward."""
        return np.broadcast_to(rewards[..., None], states.shape)

    def _breaches_paid(self, breaches: np.ndarray) -> np.ndarray:
        """The breaches (H, N, K) that each agent pays for: its own."""
        return breaches

    @abstractmethod
    def _action_space(self) -> spaces.Space: ...

    @abstractmethod
    def _inputs(self, states: np.ndarray, step: int, masks: np.ndarray) -> np.ndarray:
        """(networks, streams, D), for `states` (N, K) and `masks` (N, K, A or 0)."""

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
        check_switch(shared, "shared")
        check_switch(difference_rewards, "difference_rewards")
        self.shared, self.difference_rewards = shared, difference_rewards
        super().__init__(env, seed, settings)

    @property
    def given(self) -> str:
        return "oracle" if self.difference_rewards else "samples"

    @property
    def policy(self) -> Policy | MaskedPolicy:
        """Each network's likeliest action in every state and step, as a table that can be scored exactly."""
        if self._masks_vary:
            return MaskedPolicy(self._best)
        return tabulated(self.act, self._sizes, max(self._encoding.width(), self.settings.width))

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

    def _inputs(self, states: np.ndarray, step: int, masks: np.ndarray) -> np.ndarray:
        if not self.shared:
            return with_masks(self._encoding.each(states.T, step), masks.swapaxes(0, 1))
        ids = np.tile(np.eye(self._sizes.n_agents, dtype=np.float32), (len(states), 1))
        own = np.hstack([self._encoding.each(states.ravel(), step), ids])
        return with_masks(own, np.concatenate(masks))[None]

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
        if self._masks_vary:
            self.policy = MaskedPolicy(self._best)

    def _breaches_paid(self, breaches: np.ndarray) -> np.ndarray:
        return breaches.sum(axis=-1, keepdims=True)

    def _action_space(self) -> spaces.Space:
        return spaces.MultiDiscrete([self._sizes.n_actions] * self._sizes.n_agents)

    def _inputs(self, states: np.ndarray, step: int, masks: np.ndarray) -> np.ndarray:
        return with_masks(self._encoding.joint(states, step), np.hstack([*masks.swapaxes(0, 1)]))[None]

    def _streams(self, actions: np.ndarray, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return actions[None], rewards[None, ..., 0]  # the team's reward counts once
