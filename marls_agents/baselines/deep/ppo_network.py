"""Stable-Baselines3's PPO, trained on episodes that are played outside it."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.distributions import make_proba_distribution
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv

from marls_agents.baselines.deep.layers import masked
from marls_agents.baselines.deep.settings import MAPPOSettings, MarginalSettings, PPOSettings
from marls_agents.baselines.deep.torch_state import borrowed_generators, own_settings, restore, to_data

ADAM: dict[str, Any] = {"eps": 1e-5, "fused": True}


class Streams(NamedTuple):
    """What a network learns from at a time: B streams of H steps, each with D inputs and an action."""

    horizon: int
    n_streams: int
    n_inputs: int
    actions: spaces.Space


class _Spaces(gymnasium.Env):
    """An env that is never stepped, from which PPO takes its spaces."""

    def __init__(self, streams: Streams) -> None:
        self.observation_space = spaces.Box(-1.0, 1.0, (streams.n_inputs,), np.float32)
        self.action_space = streams.actions


class DrivenPPO:
    """A PPO that is handed its episodes. `options` are PPO's own."""

    def __init__(
        self,
        streams: Streams,
        settings: PPOSettings | MAPPOSettings | MarginalSettings,
        seed: int,
        **options: Any,
    ) -> None:
        with borrowed_generators(seed), warnings.catch_warnings():
            # The last minibatch may be a little short.
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            self.model = PPO(
                env=DummyVecEnv([lambda: _Spaces(streams)] * streams.n_streams),
                learning_rate=settings.learning_rate,
                n_steps=streams.horizon,
                batch_size=max(2, math.ceil(streams.n_streams * streams.horizon / settings.minibatches)),
                n_epochs=settings.epochs,
                gamma=settings.gamma,
                gae_lambda=settings.gae_lambda,
                clip_range=settings.clip_range,
                seed=seed,
                device="cpu",
                **options,
            )
        self.model.set_logger(Logger(None, []))

    def update(
        self, inputs: np.ndarray, actions: np.ndarray, rewards: np.ndarray, entropy: float, seed: int
    ) -> None:
        """Train on the current policy's episodes: `inputs` (H, B, D), `actions` and `rewards` (H, B)."""
        model, (horizon, n_streams) = self.model, rewards.shape
        with borrowed_generators(seed):
            buffer = model.rollout_buffer
            buffer.reset()
            with torch.no_grad():
                values, log_chances, _ = model.policy.evaluate_actions(
                    torch.from_numpy(inputs).flatten(0, 1), torch.tensor(actions).flatten(0, 1)
                )
            # Where a stream is a team, each agent has a log-probability, and a copy of the team's value.
            values = values.view(horizon, n_streams, -1)[..., 0]
            log_chances = log_chances.view(buffer.log_probs.shape)
            for step in range(horizon):
                first = np.full(n_streams, step == 0)
                buffer.add(inputs[step], actions[step], rewards[step], first, values[step], log_chances[step])
            # The horizon ends the task, so nothing is bootstrapped past it.
            buffer.compute_returns_and_advantage(torch.zeros(n_streams), np.ones(n_streams, bool))
            model.ent_coef = entropy
            model.train()
        # The policy keeps its last distribution, whose graph could be neither copied nor pickled.
        model.policy.action_dist = make_proba_distribution(model.action_space)

    def to_data(self) -> dict[str, Any]:
        return to_data(self.model.policy, self.model.policy.optimizer)

    def restore(self, data: dict[str, Any]) -> None:
        restore(self.model.policy, self.model.policy.optimizer, data)


class MaskedActorCritic(ActorCriticPolicy):
    """The usual networks, for inputs that end with a mask of the actions."""

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        for_actor, for_critic = self.mlp_extractor(obs)
        logits = self.action_net(for_actor)
        chances = self.action_dist.proba_distribution(masked(logits, obs[:, -logits.shape[1] :]))
        return self.value_net(for_critic), chances.log_prob(actions), chances.entropy()


class Network(DrivenPPO):
    """An actor and a critic that see the same D inputs."""

    def __init__(self, streams: Streams, settings: PPOSettings, seed: int, has_masks: bool) -> None:
        layers = {
            "net_arch": [settings.width] * 2,
            "activation_fn": {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[settings.activation],
            "optimizer_kwargs": dict(ADAM),
        }
        policy = MaskedActorCritic if has_masks else ActorCriticPolicy
        super().__init__(streams, settings, seed, policy=policy, policy_kwargs=layers)

    def logits(self, inputs: np.ndarray) -> np.ndarray:
        """(B, A) for `inputs` (B, D), before any mask; (B, K*A) if the network acts for the team."""
        policy = self.model.policy
        with own_settings(), torch.no_grad():
            return policy.action_net(policy.mlp_extractor.forward_actor(torch.from_numpy(inputs))).numpy()
