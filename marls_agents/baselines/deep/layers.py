"""The network that all agents share, in MAPPO, VDN and QMIX."""

from __future__ import annotations

import copy

import numpy as np
import torch
from torch import nn

from marls_agents.baselines.deep.inputs import Shape
from marls_agents.baselines.deep.torch_state import own_settings


class AgentNetwork(nn.Module):
    """From each agent's own view (..., K, D) to a score for each of its actions (..., K, A).

    agent_id: how the first layer tells the agents apart. Each has its own `bias`; or also its own `gain` for
        every unit; or its own `weights`. Agents that start together and see alike need one of the last two.
    """

    def __init__(self, shape: Shape, width: int, agent_id: str) -> None:
        super().__init__()
        n_agents = shape.n_agents
        own = (n_agents,) if agent_id == "weights" else ()
        self.weights = nn.Parameter(torch.randn(*own, shape.view, width) / shape.view**0.5)
        self.gains = nn.Parameter(torch.randn(n_agents, width)) if agent_id == "gain" else None
        self.biases = nn.Parameter(torch.zeros(n_agents, width))
        self.second, self.last = nn.Linear(width, width), nn.Linear(width, shape.n_actions)
        for layer, gain in (self.second, 2**0.5), (self.last, 0.01):
            nn.init.orthogonal_(layer.weight, gain)
            nn.init.zeros_(layer.bias)

    def forward(self, views: torch.Tensor) -> torch.Tensor:
        if self.weights.dim() == 2:
            first = views @ self.weights
        else:
            first = torch.einsum("...kd,kdw->...kw", views, self.weights).contiguous()
        first = first + self.biases if self.gains is None else torch.addcmul(self.biases, first, self.gains)
        return self.last(self.second(first.relu()).relu())

    def scores(self, views: np.ndarray) -> np.ndarray:
        with own_settings(), torch.no_grad():
            return self(torch.from_numpy(views)).numpy()

    def frozen(self) -> AgentNetwork:
        with own_settings():
            return copy.deepcopy(self).requires_grad_(False)

    def move_towards(self, other: AgentNetwork, share: float) -> None:
        with own_settings(), torch.no_grad():
            for own, theirs in zip(self.parameters(), other.parameters(), strict=True):
                own.lerp_(theirs, share)
