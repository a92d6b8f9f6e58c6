"""MarginalPPO's network, as a policy for Stable-Baselines3's PPO. A stream is one agent."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from marls_agents.baselines.deep.layers import AveragedActor, log_chances, masked
from marls_agents.baselines.deep.ppo_network import ADAM, DrivenPPO, Streams
from marls_agents.baselines.deep.settings import MarginalSettings
from marls_agents.baselines.deep.torch_state import own_settings
from marls_agents.baselines.prospects import SUMS_SHAPE, Outlook
from marls_envs.model.reward import Sizes

_SUMS = math.prod(SUMS_SHAPE)
_OWN, _COMMON = 2 * _SUMS + 4, _SUMS + 3
"""The inputs that each action has of its own, and those that all share."""
_RIDGE = 0.1  # keeps whitening from blowing up directions in which the first rollout hardly varied


def n_inputs(n_actions: int) -> int:
    return n_actions * (_OWN + 1) + _COMMON


class ProspectNetwork(AveragedActor):
    """Scores (B, A), each from that action's inputs, the common ones and the mean over the actions."""

    own_units: torch.Tensor
    common_units: torch.Tensor
    centre: torch.Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own, self.common = nn.Linear(_OWN, width, bias=False), nn.Linear(_COMMON, width)
        self.second, self.pooled = nn.Linear(width, width // 2, bias=False), nn.Linear(width, width // 2)
        self.last = nn.Linear(width // 2, 1, bias=False)
        nn.init.zeros_(self.last.weight)
        self.register_buffer("own_units", torch.eye(_OWN))
        self.register_buffer("common_units", torch.eye(_COMMON))
        self.register_buffer("centre", torch.zeros(_COMMON))

    @staticmethod
    def inputs(prospects: Outlook) -> np.ndarray:
        """(B, D): each action's own inputs, then the common ones, then the mask.

        An action's sums are given as their lead over the mean of all actions: in roots, and as shares of
        the best, which shows the way to weight that is far off.
        """
        sums, moves, is_open, numbers, _ = prospects
        roots, home = np.sqrt(sums.reshape(*is_open.shape, _SUMS)), numbers[:, 2:, None]
        usual = roots.mean(axis=1)
        leads = roots - usual[:, None]
        shares = leads / (usual[:, None] + np.float32(1e-4))
        lengths, distance = np.hypot(moves[..., :1], moves[..., 1:]), np.hypot(home[:, 0], home[:, 1])
        own = np.concatenate([leads, shares, moves, lengths, moves @ home], axis=2).reshape(len(roots), -1)
        return np.hstack([own, usual, numbers[:, :2], distance, is_open], dtype=np.float32)

    def scores(self, inputs: np.ndarray) -> np.ndarray:
        with own_settings(), torch.no_grad():
            return self(torch.from_numpy(inputs)).numpy()

    def standardise(self, inputs: np.ndarray) -> None:
        """Whiten the inputs by a sample (..., D). The sums are so alike that PPO is slow without that."""
        with own_settings():
            own, common, _ = _parts(torch.from_numpy(inputs).flatten(0, -2))
            self.own_units.copy_(_whitening(own.flatten(0, 1)))
            self.common_units.copy_(_whitening(common))
            self.centre.copy_(common.mean(dim=0))

    def standard(self, inputs: torch.Tensor) -> torch.Tensor:
        """(B, _COMMON): the common inputs in their units."""
        return (_parts(inputs)[1] - self.centre) @ self.common_units

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        own, _, mask = _parts(inputs)
        first = own @ (self.own_units @ self.own.weight.T)
        first = (first + self.common(self.standard(inputs))[:, None]).relu_()
        second = (self.second(first) + self.pooled(first.mean(dim=1))[:, None]).relu_()
        return masked(self.last(second)[..., 0], mask)


def _whitening(sample: torch.Tensor) -> torch.Tensor:
    """A matrix (F, F) that makes the columns of `sample` (B, F) about unit and uncorrelated."""
    centred = (sample - sample.mean(dim=0)).double()
    spread = centred.square().mean(dim=0).sqrt() + 1e-3
    variances, axes = torch.linalg.eigh((centred / spread).T @ (centred / spread) / len(sample))
    return ((axes / (variances + _RIDGE).sqrt()) @ axes.T / spread[:, None]).float()


def _parts(inputs: torch.Tensor) -> tuple[torch.Tensor, ...]:
    n_actions = (inputs.shape[1] - _COMMON) // (_OWN + 1)
    own, common, mask = inputs.split([n_actions * _OWN, _COMMON, n_actions], dim=1)
    return own.unflatten(1, (n_actions, _OWN)), common, mask


class AgentActorCritic(BasePolicy):
    """The actor, and a critic of one agent's pay that sees no more than the actor does."""

    def __init__(
        self, inputs: spaces.Space, actions: spaces.Space, lr_schedule: Schedule, use_sde: bool, width: int
    ) -> None:
        super().__init__(inputs, actions)
        self.actor = ProspectNetwork(width)
        self.critic = nn.Sequential(
            nn.Linear(_COMMON, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1)
        )
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), **ADAM)
        self.average = self.actor.frozen()

    def evaluate_actions(self, inputs: torch.Tensor, actions: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return self.critic(self.actor.standard(inputs)), *log_chances(self.actor(inputs), actions)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self.actor(observation).argmax(dim=-1)


class MarginalNetwork(DrivenPPO):
    def __init__(self, sizes: Sizes, settings: MarginalSettings, seed: int) -> None:
        n_agents, horizon, _, n_actions = sizes
        streams = Streams(
            horizon, settings.rollout * n_agents, n_inputs(n_actions), spaces.Discrete(n_actions)
        )
        super().__init__(
            streams, settings, seed, policy=AgentActorCritic, policy_kwargs={"width": settings.width}
        )
        self.actor, self.average = self.model.policy.actor, self.model.policy.average
