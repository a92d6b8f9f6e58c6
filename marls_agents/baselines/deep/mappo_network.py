"""MAPPO as a policy and a rollout buffer for Stable-Baselines3's PPO, whose training step is unchanged.

A stream is a whole team, so the critic runs once for its K agents. PPO still gets a sample for each agent,
and clips each agent's own ratio.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples, Schedule
from torch import nn

from marls_agents.baselines.deep.inputs import Shape
from marls_agents.baselines.deep.layers import AgentNetwork, log_chances
from marls_agents.baselines.deep.ppo_network import ADAM, DrivenPPO, Streams
from marls_agents.baselines.deep.settings import MAPPOSettings

_CRITIC_WIDTH = 32


class CentralCritic(nn.Module):
    """The team's value (B,), from all the agents' views (B, K, D) and the state (B, E)."""

    def __init__(self, shape: Shape, width: int) -> None:
        super().__init__()
        self.views = nn.Linear(shape.view, width)
        self.state = nn.Linear(shape.state, width)
        self.value = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, views: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
        pooled = self.views(views).relu().mean(dim=1)
        return self.value(torch.cat([pooled, self.state(state).relu()], dim=1))[:, 0]


class TeamActorCritic(BasePolicy):
    """The shared actor and the central critic. An observation (B, K*D + E) is all views, then the state."""

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        use_sde: bool,
        shape: Shape,
        horizon: int,
        settings: MAPPOSettings,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.shape, self._in_a_row = shape, horizon if settings.recurrent else 1
        self.actor = AgentNetwork(shape, settings.width, settings.agent_id, settings.recurrent)
        self.critic = CentralCritic(shape, _CRITIC_WIDTH)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), **ADAM)
        self.average = self.actor.frozen()

    def evaluate_actions(self, seen: torch.Tensor, actions: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """Values, log-probabilities and entropies, each (B*K,), for `actions` (B, K).

        With a memory, the B rows are whole episodes: first all their steps 0, then their steps 1, and so on.
        """
        views, state = self._split(seen)
        scores = self.actor(views.unflatten(0, (self._in_a_row, -1)))
        values = self.critic(views, state).repeat_interleave(self.shape.n_agents)
        return values, *log_chances(scores.flatten(0, 2), actions)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        logits = self.actor(self._split(observation)[0][None])[0]
        if deterministic:
            return logits.argmax(dim=-1)
        return torch.distributions.Categorical(logits=logits).sample()

    def _split(self, seen: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        views, state = seen[:, : -self.shape.state], seen[:, -self.shape.state :]
        return views.contiguous().view(len(seen), self.shape.n_agents, -1), state


class TeamBuffer(RolloutBuffer):
    """Keeps a log-probability for each agent, and hands each the advantage of its team."""

    def reset(self) -> None:
        super().reset()
        self.log_probs = np.zeros(self.actions.shape, np.float32)

    def _get_samples(self, batch_inds: np.ndarray, env: Any = None) -> RolloutBufferSamples:
        teams = super()._get_samples(batch_inds, env)
        shared = "old_values", "advantages", "returns"
        return teams._replace(
            **{name: getattr(teams, name).repeat_interleave(self.action_dim) for name in shared}
        )


class EpisodeBuffer(TeamBuffer):
    """Hands out whole episodes, step by step, as a network with a memory takes them."""

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        next(super().get(1))  # which lays the episodes end to end
        horizon, order = self.buffer_size, np.random.permutation(self.n_envs)
        n_batches = math.ceil(horizon * self.n_envs / (batch_size or horizon * self.n_envs))
        for episodes in np.array_split(order, min(n_batches, self.n_envs)):
            yield self._get_samples((episodes * horizon + np.arange(horizon)[:, None]).ravel())


class MAPPONetwork(DrivenPPO):
    """A PPO whose streams are teams."""

    def __init__(self, shape: Shape, horizon: int, settings: MAPPOSettings, seed: int) -> None:
        actions = spaces.MultiDiscrete([shape.n_actions] * shape.n_agents)
        super().__init__(
            Streams(horizon, settings.rollout, shape.team, actions),
            settings,
            seed,
            policy=TeamActorCritic,
            policy_kwargs={"shape": shape, "horizon": horizon, "settings": settings},
            rollout_buffer_class=EpisodeBuffer if settings.recurrent else TeamBuffer,
        )
        self.actor, self.average = self.model.policy.actor, self.model.policy.average
