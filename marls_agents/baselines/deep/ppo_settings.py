"""The hyperparameters of PPO."""

from __future__ import annotations

import difflib
from dataclasses import dataclass, fields
from typing import Any

from marls_envs.api.encoding import ENCODINGS
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import checked_number


@dataclass(frozen=True)
class PPOSettings:
    """The defaults won `python -m benchmarks.ppo_search`; docs/comparing.md has its results.

    rollout: episodes played between two updates.
    epochs, minibatches: passes over a rollout, and gradient steps in each pass.
    entropy, entropy_half_life: the weight of the entropy bonus, and the episodes in which it halves.
    width: units in each of the two hidden layers, of the actor and of the critic.
    penalty: what a breach of the rules costs in training. By default the env's, or if it has none, 1.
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

    def __post_init__(self) -> None:
        for name, choices in ("encoding", ENCODINGS), ("activation", ("tanh", "relu")):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}; not {getattr(self, name)!r}")
        checked_count(self.rollout, "rollout", 100_000, least=2)
        checked_count(self.entropy_half_life, "entropy_half_life", 10**15)
        for name in "epochs", "minibatches", "width":
            checked_count(getattr(self, name), name, 4096)
        for name in "learning_rate", "gamma", "gae_lambda", "clip_range":
            checked_number(getattr(self, name), name, 0, 1)
        checked_number(self.entropy, "entropy", 0)
        if self.penalty is not None:
            checked_number(self.penalty, "penalty", 0, 1e12)

    @classmethod
    def of(cls, options: dict[str, Any]) -> PPOSettings:
        known = [field.name for field in fields(cls)]
        for name in options.keys() - set(known):
            nearest = difflib.get_close_matches(name, known, n=1)
            advice = f"did you mean {nearest[0]!r}?" if nearest else f"its settings are {', '.join(known)}"
            raise ValueError(f"PPO has no setting {name!r}; {advice}")
        return cls(**options)
