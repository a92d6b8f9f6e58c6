"""The network that all agents share in MAPPO, VDN and QMIX, and the parts that others use too."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from marls_agents.baselines.deep.inputs import Shape
from marls_agents.baselines.deep.torch_state import own_settings

_NEVER = -1e6  # a score that is finite, so that a chance of 0 times its logarithm is 0


def masked(scores: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
    return torch.where(mask > 0, scores, _NEVER)


def log_chances(scores: torch.Tensor, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The log-probabilities (B,) of the B `actions`, and the entropies (B,), for `scores` (B, A)."""
    # Softmax is several times faster when the short axis of actions is not the innermost.
    logs = scores.T.contiguous().log_softmax(dim=0)
    return logs.gather(0, actions.long().view(1, -1))[0], -(logs.exp() * logs).sum(dim=0)


class AveragedActor(nn.Module):
    """A network that scores actions, of which a learner keeps a moving average."""

    def frozen(self) -> Self:
        with own_settings():
            return copy.deepcopy(self).requires_grad_(False)

    def move_towards(self, other: Self, share: float) -> None:
        with own_settings(), torch.no_grad():
            for own, theirs in zip(self.parameters(), other.parameters(), strict=True):
                own.lerp_(theirs, share)
            for units, fitted in zip(self.buffers(), other.buffers(), strict=True):
                units.copy_(fitted)


class AgentNetwork(AveragedActor):
    """From each agent's own view (..., K, D) to a score for each of its actions (..., K, A).

    agent_id: how the first layer tells the agents apart. Each has its own `bias`; or also its own `gain` for
        every unit; or its own `weights`. Agents that start together and see alike need one of the last two.
    recurrent: a GRU's memory is added to the first layer. `forward` then takes episodes, (H, B, K, D).
    """

    def __init__(self, shape: Shape, width: int, agent_id: str, recurrent: bool) -> None:
        super().__init__()
        self._masked = shape.masked
        n_agents = shape.n_agents
        own = (n_agents,) if agent_id == "weights" else ()
        self.weights = nn.Parameter(torch.randn(*own, shape.view, width) / shape.view**0.5)
        self.gains = nn.Parameter(torch.randn(n_agents, width)) if agent_id == "gain" else None
        self.biases = nn.Parameter(torch.zeros(n_agents, width))
        self.second, self.last = nn.Linear(width, width), nn.Linear(width, shape.n_actions)
        for layer, gain in (self.second, 2**0.5), (self.last, 0.01):
            nn.init.orthogonal_(layer.weight, gain)
            nn.init.zeros_(layer.bias)
        self.memory = nn.GRU(width, width) if recurrent else None

    def forward(self, views: torch.Tensor) -> torch.Tensor:
        return self._go_on(views, None)[0]

    def step(self, views: np.ndarray, memory: Any) -> tuple[np.ndarray, Any]:
        """The scores for one step's views (N, K, D), and the memory after it. An episode begins with None."""
        with own_settings(), torch.no_grad():
            scores, memory = self._go_on(torch.from_numpy(views)[None], memory)
        return scores[0].numpy(), memory

    def _go_on(self, views: torch.Tensor, memory: Any) -> tuple[torch.Tensor, Any]:
        if self.weights.dim() == 2:
            first = views @ self.weights
        else:
            first = torch.einsum("...kd,kdw->...kw", views, self.weights).contiguous()
        first = first + self.biases if self.gains is None else torch.addcmul(self.biases, first, self.gains)
        first = first.relu()
        if self.memory is not None:
            recalled, memory = self.memory(first.flatten(1, 2), memory)
            first = first + recalled.view_as(first)
        scores = self.last(self.second(first).relu())
        return masked(scores, views[..., -scores.shape[-1] :]) if self._masked else scores, memory
