"""Agents' action values, joined by one of TorchRL's mixers and fitted to the team's lambda-returns.

The loss is that of TorchRL's `QMixerLoss`, as the tests check. `benchmarks/mixer_loss.py` times the two.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import nn
from torchrl.modules import QMixer, VDNMixer

from marls_agents.baselines.deep.inputs import Shape
from marls_agents.baselines.deep.layers import AgentNetwork
from marls_agents.baselines.deep.settings import QSettings
from marls_agents.baselines.deep.torch_state import borrowed_generators, own_settings, restore, to_data

_STATE_WIDTH, _MIXING_WIDTH = 32, 16


class StateMixer(nn.Module):
    """QMIX's mixer behind a hidden layer, without which it would grow as K times the width of the state."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.hidden = nn.Linear(shape.state, _STATE_WIDTH)
        self.mixer = QMixer((_STATE_WIDTH,), _MIXING_WIDTH, shape.n_agents, "cpu")

    def forward(self, values: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
        return self.mixer(values, self.hidden(state).relu())


class TeamValues(nn.Module):
    """Q(team) = mixer(each agent's Q(view, action), state). VDN's mixer is a sum, and needs no state."""

    def __init__(self, shape: Shape, mixes_by_state: bool, settings: QSettings) -> None:
        super().__init__()
        self.actor = AgentNetwork(shape, settings.width, settings.agent_id)
        self.average = self.actor.frozen()
        self.mixer = StateMixer(shape) if mixes_by_state else VDNMixer(shape.n_agents, "cpu")

    def forward(self, actions: torch.Tensor, views: torch.Tensor, *state: torch.Tensor) -> torch.Tensor:
        """(...), for `actions` (..., K), `views` (..., K, D) and, if the mixer needs it, `state` (..., E)."""
        return self.mixer(self.actor(views).gather(-1, actions[..., None]), *state)[..., 0]

    def best(self, views: torch.Tensor, *state: torch.Tensor) -> torch.Tensor:
        """The mixer rises with every agent's value, so the team's best action is each agent's best."""
        return self.mixer(self.actor(views).amax(dim=-1, keepdim=True), *state)[..., 0]


class QNetwork:
    def __init__(self, shape: Shape, mixes_by_state: bool, settings: QSettings, seed: int) -> None:
        self._settings = settings
        with borrowed_generators(seed):
            self.values = TeamValues(shape, mixes_by_state, settings)
        trained = [each for each in self.values.parameters() if each.requires_grad]
        self.optimizer = torch.optim.Adam(trained, settings.learning_rate, fused=True)
        self.actor, self.average = self.values.actor, self.values.average

    def update(
        self, seen: list[np.ndarray], actions: np.ndarray, rewards: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Learn from B episodes: `actions` (H, B, K), `rewards` (H, B), and the views and perhaps the state.

        The targets are fixed first, so the weights as they are now play the part of a target network.
        """
        with own_settings():
            inputs = [torch.from_numpy(each) for each in seen]
            targets = self.targets(inputs, rewards)
            steps = [each.flatten(0, 1) for each in (targets, torch.from_numpy(actions), *inputs)]
            for chosen in torch.from_numpy(rng.permutation(rewards.size)).chunk(self._settings.minibatches):
                self.descend(self.loss(*(each.index_select(0, chosen) for each in steps)))

    def targets(self, seen: list[torch.Tensor], rewards: np.ndarray) -> torch.Tensor:
        """(H, B): G[h] = r[h] + gamma ((1 - lambda) max Q[h + 1] + lambda G[h + 1]). The horizon ends it."""
        gamma, td_lambda = self._settings.gamma, self._settings.td_lambda
        with torch.no_grad():
            best = self.values.best(*(each[1:] for each in seen)).numpy()
        returns = rewards.astype(np.float32)
        for step in reversed(range(len(best))):
            returns[step] += gamma * ((1 - td_lambda) * best[step] + td_lambda * returns[step + 1])
        return torch.from_numpy(returns)

    def loss(self, targets: torch.Tensor, actions: torch.Tensor, *seen: torch.Tensor) -> torch.Tensor:
        return nn.functional.mse_loss(self.values(actions, *seen), targets)

    def descend(self, loss: torch.Tensor) -> None:
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()

    def to_data(self) -> dict[str, Any]:
        return to_data(self.values, self.optimizer)

    def restore(self, data: dict[str, Any]) -> None:
        restore(self.values, self.optimizer, data)
