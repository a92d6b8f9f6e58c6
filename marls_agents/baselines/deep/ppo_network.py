"""One Stable-Baselines3 PPO, trained on episodes that are played outside it. Only this file imports torch."""

from __future__ import annotations

import random
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from marls_agents.baselines.deep.ppo_settings import PPOSettings

try:
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.distributions import make_proba_distribution
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import DummyVecEnv
except ImportError as error:
    raise ImportError(
        f"PPO needs Stable-Baselines3 and torch ({error}): run pip install 'marls[baselines]'"
    ) from error

_GLOBAL_STATE = threading.RLock()


@contextmanager
def _own_settings() -> Iterator[None]:
    """Single precision, on the CPU and with gradients, whatever the caller has set for torch.

    Networks this small are fastest on one thread, and their sums then ignore the number of cores.
    """
    elsewhere = torch.empty(0).device.type != "cpu"
    with _GLOBAL_STATE, torch.inference_mode(False), torch.device("cpu") if elsewhere else nullcontext():
        threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
        torch.set_num_threads(1)
        torch.set_default_dtype(torch.float32)
        try:
            with torch.enable_grad():
                yield
        finally:
            torch.set_num_threads(threads)
            torch.set_default_dtype(dtype)


@contextmanager
def _borrowed_generators(seed: int) -> Iterator[None]:
    """Stable-Baselines3 draws on the global generators: seed them, and give them back as they were."""
    with _own_settings(), torch.random.fork_rng(devices=[]):
        python_state, numpy_state = random.getstate(), np.random.get_state()
        np.random.seed(seed)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)


class _Spaces(gymnasium.Env):
    """PPO takes its spaces from an env, even one that it never steps."""

    def __init__(self, observation_space: spaces.Space, action_space: spaces.Space) -> None:
        self.observation_space, self.action_space = observation_space, action_space


class Network:
    """An actor and a critic with D inputs, that learn from B streams of H steps at a time."""

    def __init__(
        self,
        n_inputs: int,
        actions: spaces.Space,
        n_streams: int,
        horizon: int,
        settings: PPOSettings,
        seed: int,
    ) -> None:
        inputs = spaces.Box(-1.0, 1.0, (n_inputs,), np.float32)
        with _borrowed_generators(seed), warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "You have specified a mini-batch size"
            )  # the last is a bit short
            self.model = PPO(
                "MlpPolicy",
                DummyVecEnv([lambda: _Spaces(inputs, actions)] * n_streams),
                learning_rate=settings.learning_rate,
                n_steps=horizon,
                batch_size=max(2, -(-n_streams * horizon // settings.minibatches)),
                n_epochs=settings.epochs,
                gamma=settings.gamma,
                gae_lambda=settings.gae_lambda,
                clip_range=settings.clip_range,
                policy_kwargs={
                    "net_arch": [settings.width] * 2,
                    "activation_fn": {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[settings.activation],
                    "optimizer_kwargs": {"eps": 1e-5, "fused": True},
                },
                seed=seed,
                device="cpu",
            )
        self.model.set_logger(Logger(None, []))

    def logits(self, inputs: np.ndarray) -> np.ndarray:
        """(B, A) for `inputs` (B, D); (B, K*A) if the network acts for the team."""
        policy = self.model.policy
        with _own_settings(), torch.no_grad():
            return policy.action_net(policy.mlp_extractor.forward_actor(torch.from_numpy(inputs))).numpy()

    def update(
        self, inputs: np.ndarray, actions: np.ndarray, rewards: np.ndarray, entropy: float, seed: int
    ) -> None:
        """Train on the current policy's episodes: `inputs` (H, B, D), `actions` and `rewards` (H, B)."""
        model, (horizon, n_streams) = self.model, rewards.shape
        with _borrowed_generators(seed):
            with torch.no_grad():
                values, log_chances, _ = model.policy.evaluate_actions(
                    torch.tensor(inputs).flatten(0, 1), torch.tensor(actions).flatten(0, 1)
                )
            values, log_chances = values.view(horizon, n_streams), log_chances.view(horizon, n_streams)
            buffer = model.rollout_buffer
            buffer.reset()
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
        """The weights and the optimiser's moments, as plain arrays."""
        policy = self.model.policy
        moments = policy.optimizer.state_dict()["state"]
        return {
            "weights": _arrays(policy.state_dict()),
            "moments": {str(index): _arrays(tensors) for index, tensors in moments.items()},
        }

    def restore(self, data: dict[str, Any]) -> None:
        policy = self.model.policy
        policy.load_state_dict(_tensors(data["weights"]))
        moments = {int(index): _tensors(arrays) for index, arrays in data["moments"].items()}
        weights = list(policy.parameters())
        for index, tensors in moments.items():  # the fused optimiser does not check
            if any(tensors[name].shape != weights[index].shape for name in ("exp_avg", "exp_avg_sq")):
                raise ValueError("the optimiser's moments do not fit the network")
        policy.optimizer.load_state_dict({**policy.optimizer.state_dict(), "state": moments})


def _arrays(tensors: dict[str, torch.Tensor]) -> dict[str, np.ndarray]:
    return {name: tensor.numpy() for name, tensor in tensors.items()}


def _tensors(arrays: dict[str, np.ndarray]) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}
