"""Agents' action values, joined by one of TorchRL's mixers and fitted by its `QMixerLoss`."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule, TensorDictSequential
from torch import nn
from torchrl.modules import QMixer, QValueModule, VDNMixer
from torchrl.objectives import HardUpdate, QMixerLoss, ValueEstimators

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
        # It starts near a plain sum, so the agents' values are in the unit that the temperature assumes.
        with torch.no_grad():
            for layer in self.mixer.hyper_w_1, self.mixer.hyper_w_final:
                layer.weight.mul_(0.1)
                layer.bias.fill_(_MIXING_WIDTH**-0.5)

    def forward(self, values: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
        return self.mixer(values, self.hidden(state).relu())


class _ByEpisode(nn.Module):
    """The values (B, H, K, A) at each step of episodes, or if they are marked `ahead`, at the next step.

    A memory must run from step 0 in either case, so the values are shifted and not the views.
    """

    def __init__(self, actor: AgentNetwork) -> None:
        super().__init__()
        self.actor = actor

    def forward(self, views: torch.Tensor, ahead: torch.Tensor) -> torch.Tensor:
        values = (
            self.actor(views)
            if self.actor.memory is None
            else self.actor(views.transpose(0, 1)).transpose(0, 1)
        )
        return values.roll(-1, dims=1) if ahead.any() else values


class QNetwork:
    """Q(team) = mixer(each agent's Q(view, action), state). VDN's mixer is a sum, and needs no state."""

    def __init__(self, shape: Shape, mixes_by_state: bool, settings: QSettings, seed: int) -> None:
        self._settings, self._mixes_by_state = settings, mixes_by_state
        with borrowed_generators(seed):
            self.actor = AgentNetwork(shape, settings.width, settings.agent_id, settings.recurrent)
            self.mixer = StateMixer(shape) if mixes_by_state else VDNMixer(shape.n_agents, "cpu")
        self.average = self.actor.frozen()
        self._stored = nn.ModuleDict({"actor": self.actor, "mixer": self.mixer, "average": self.average})
        trained = [*self.actor.parameters(), *self.mixer.parameters()]
        self._optimizer = torch.optim.Adam(trained, settings.learning_rate, fused=True)
        self._build_loss()

    def update(self, seen: list[np.ndarray], actions: np.ndarray, rewards: np.ndarray) -> None:
        """Learn from B episodes: `actions` (H, B, K), `rewards` (H, B), and the views and perhaps the state.

        The target network takes the present weights first, so a checkpoint need not hold it.
        """
        with own_settings():
            self._target.step()
            for part in np.array_split(np.arange(rewards.shape[1]), self._settings.minibatches):
                loss = self.loss([each[:, part] for each in seen], actions[:, part], rewards[:, part])
                self._optimizer.zero_grad()
                loss.backward()
                self._optimizer.step()

    def loss(self, seen: list[np.ndarray], actions: np.ndarray, rewards: np.ndarray) -> torch.Tensor:
        """The mean of (Q - G)^2, for G[h] = r[h] + gamma ((1 - lambda) max Q[h + 1] + lambda G[h + 1])."""
        now = dict(zip(("views", "state"), seen, strict=False))
        last = np.zeros((*rewards.shape, 1), bool)
        last[-1] = True  # the horizon ends the task, so what follows the last step is never used
        then = now | {"ahead": np.ones_like(last)}
        if "state" in now:
            then["state"] = np.roll(now["state"], -1, axis=0)
        then |= {"reward": rewards[..., None].astype(np.float32), "done": last, "terminated": last}
        batch = _by_episode(now | {"action": actions, "ahead": np.zeros_like(last)}).set(
            "next", _by_episode(then)
        )
        return self._loss(batch)["loss"]

    def to_data(self) -> dict[str, Any]:
        return to_data(self._stored, self._optimizer)

    def restore(self, data: dict[str, Any]) -> None:
        restore(self._stored, self._optimizer, data)

    def __getstate__(self) -> dict[str, Any]:
        """All but TorchRL's loss, a copy of which would not share its weights with the copied actor."""
        return {name: value for name, value in vars(self).items() if name not in ("_loss", "_target")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._build_loss()

    def _build_loss(self) -> None:
        with own_settings():
            agents = TensorDictSequential(
                TensorDictModule(_ByEpisode(self.actor), ["views", "ahead"], ["values"]),
                QValueModule("categorical", "values", out_keys=["action", "values", "own_value"]),
            )
            mixed: list[Any] = ["own_value", "state"] if self._mixes_by_state else ["own_value"]
            team = TensorDictModule(self.mixer, mixed, ["team_value"])
            self._loss = QMixerLoss(agents, team, action_space="categorical")
            # Flat keys, since every level of a TensorDict costs time.
            self._loss.set_keys(
                action="action", action_value="values", local_value="own_value", global_value="team_value"
            )
            self._loss.make_value_estimator(
                ValueEstimators.TDLambda,
                gamma=self._settings.gamma,
                lmbda=self._settings.td_lambda,
                vectorized=False,
            )
            self._target = HardUpdate(self._loss, value_network_update_interval=0)


def _by_episode(arrays: dict[str, np.ndarray]) -> TensorDict:
    """Arrays (H, B, ...) as (B, H, ...), which is how TorchRL lays out episodes."""
    tensors = {
        key: torch.from_numpy(np.ascontiguousarray(each.swapaxes(0, 1))) for key, each in arrays.items()
    }
    return TensorDict(tensors, tensors["views"].shape[:2])
