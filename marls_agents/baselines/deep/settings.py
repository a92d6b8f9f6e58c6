"""The hyperparameters of the deep baselines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

from marls_agents.baselines.deep.credit import CREDITS
from marls_agents.learners.arguments import MOST_EPISODES
from marls_envs.api.encoding import ENCODINGS
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import checked_number, choose
from marls_envs.common.wording import suggestion


def _one_of(*choices: str) -> Callable[[Any, str], str]:
    return partial(choose, {choice: choice for choice in choices})


def check_switch(value: Any, name: str) -> None:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, not {value!r}")


def _penalty(value: Any, name: str) -> float | None:
    return None if value is None else checked_number(value, name, 0, 1e12)


_FRACTION = partial(checked_number, low=0, high=1)
_SIZE = partial(checked_count, most=4096)
_EPISODES = partial(checked_count, most=MOST_EPISODES)
_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "encoding": _one_of(*ENCODINGS),
    "activation": _one_of("tanh", "relu"),
    "agent_id": _one_of("bias", "gain", "weights"),
    "credit": _one_of(*CREDITS),
    "window": partial(checked_count, most=101, least=3),
    "rollout": partial(checked_count, most=100_000, least=2),
    **dict.fromkeys(["entropy", "temperature"], partial(checked_number, low=0)),
    "penalty": _penalty,
    **dict.fromkeys(["masks", "recurrent"], check_switch),
    **dict.fromkeys(["epochs", "minibatches", "width", "batches"], _SIZE),
    **dict.fromkeys(["entropy_half_life", "exploration_half_life", "replay", "averaging"], _EPISODES),
    **dict.fromkeys(
        ["learning_rate", "gamma", "gae_lambda", "td_lambda", "clip_range", "epsilon"], _FRACTION
    ),
}


@dataclass(frozen=True)
class Settings:
    """A learner's hyperparameters, which are checked by their names."""

    def __post_init__(self) -> None:
        for field in fields(self):
            _CHECKS[field.name](getattr(self, field.name), field.name)

    def updated(self, options: dict[str, Any], method: str) -> Self:
        """These settings, with the `options` that a user gave to `method` in their place."""
        known = [field.name for field in fields(self)]
        for name in options:
            if name not in known:
                raise ValueError(f"{method} has no setting {name!r}: {suggestion(name, known)}")
        return replace(self, **options)


@dataclass(frozen=True)
class PPOSettings(Settings):
    """The settings of IPPO and CentralPPO. The defaults won `python -m benchmarks.ppo_search`.

    rollout: episodes played between two updates.
    epochs, minibatches: passes over a rollout, and gradient steps in each pass.
    entropy, entropy_half_life: the weight of the entropy bonus, and the episodes in which it halves.
    width: units in each of the two hidden layers, of the actor and of the critic.
    penalty: what a breach of the rules costs in training. By default the env's, or if it has none, 1.
    masks: where agents must come home, take only the actions that the env's masks allow.
    """

    encoding: str = "features"
    rollout: int = 50
    epochs: int = 4
    minibatches: int = 2
    learning_rate: float = 0.01
    gamma: float = 0.95
    gae_lambda: float = 0.7
    clip_range: float = 0.4
    entropy: float = 0.2
    entropy_half_life: int = 10_000
    width: int = 64
    activation: str = "relu"
    penalty: float | None = None
    masks: bool = True


@dataclass(frozen=True)
class MAPPOSettings(Settings):
    """The settings of MAPPO. The defaults, for own-cell observations, won `python -m benchmarks.deep_search`.

    rollout, epochs, minibatches, entropy, entropy_half_life, penalty, masks: PPO's, as in `PPOSettings`.
    agent_id: `bias`, `gain` or `weights`: what each agent has of its own in the actor's first layer.
    averaging: the policy's weights are a moving average over about this many episodes.
    recurrent: each agent has a memory of the episode so far, in a GRU.
    """

    rollout: int = 30
    epochs: int = 6
    minibatches: int = 2
    learning_rate: float = 0.008
    gamma: float = 0.85
    gae_lambda: float = 0.7
    clip_range: float = 0.3
    entropy: float = 0.2
    entropy_half_life: int = 3000
    width: int = 64
    agent_id: str = "gain"
    averaging: int = 100
    penalty: float | None = None
    masks: bool = True
    recurrent: bool = False


@dataclass(frozen=True)
class MarginalSettings(Settings):
    """The settings of MarginalPPO. Those not named here are as in `MAPPOSettings`.

    window: the side of the local view.
    credit: what an agent learns from: the `team`'s reward, its `difference` reward, or its `ordered`
        marginal gain over the agents before it.
    """

    window: int
    credit: str = "difference"
    rollout: int = 32
    epochs: int = 2
    minibatches: int = 6
    learning_rate: float = 0.001
    gamma: float = 0.98
    gae_lambda: float = 0.85
    clip_range: float = 0.3
    entropy: float = 0.02
    entropy_half_life: int = 2000
    width: int = 64
    averaging: int = 20_000
    penalty: float | None = None


@dataclass(frozen=True)
class QSettings(Settings):
    """The settings of VDN and QMIX. The defaults are VDN's, for own-cell observations.

    rollout, width, agent_id, averaging, penalty, masks, recurrent: as in `MAPPOSettings`.
    replay: the latest episodes, that are kept to learn from.
    batches, minibatches: after a rollout, it learns from that many batches, each as large as a rollout and
        cut into that many gradient steps.
    td_lambda: 0 for one-step targets, and 1 for whole returns.
    temperature, epsilon, exploration_half_life: an agent draws from the softmax of its values, or with the
        chance epsilon from all actions alike. Both halve in that many episodes.
    """

    rollout: int = 30
    replay: int = 150
    batches: int = 6
    minibatches: int = 2
    learning_rate: float = 0.004
    gamma: float = 0.85
    td_lambda: float = 0.7
    temperature: float = 0.08
    epsilon: float = 0.05
    exploration_half_life: int = 1500
    width: int = 64
    agent_id: str = "weights"
    averaging: int = 200
    penalty: float | None = None
    masks: bool = True
    recurrent: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.minibatches > self.rollout:
            raise ValueError(f"minibatches must be at most rollout, {self.rollout}; not {self.minibatches}")
        if self.replay < self.rollout:
            raise ValueError(f"replay must be at least rollout, {self.rollout}; not {self.replay}")


# The other winners of the search: for QMIX, and for local views.
QMIX_OWN_CELL = QSettings(replay=300, minibatches=3, learning_rate=0.002)
MAPPO_LOCAL = MAPPOSettings(
    rollout=50,
    epochs=2,
    minibatches=8,
    learning_rate=0.002,
    gamma=0.8,
    gae_lambda=0.5,
    entropy=0.08,
    entropy_half_life=10_000,
    agent_id="bias",
    averaging=1000,
)
Q_LOCAL = QSettings(
    rollout=50,
    replay=500,
    batches=2,
    minibatches=5,
    learning_rate=0.002,
    gamma=0.8,
    td_lambda=0.6,
    temperature=0.05,
    epsilon=0.0,
    exploration_half_life=10_000,
    width=96,
    agent_id="bias",
    averaging=1000,
)
