"""The default settings of MAPPO, VDN and QMIX."""

from __future__ import annotations

from typing import Any, NamedTuple


class Defaults(NamedTuple):
    own_cell: dict[str, Any]
    local: dict[str, Any]


_MAPPO = {
    "rollout": 30,
    "epochs": 4,
    "minibatches": 2,
    "learning_rate": 0.005,
    "gamma": 0.95,
    "gae_lambda": 0.7,
    "clip_range": 0.3,
    "entropy": 0.15,
    "entropy_half_life": 2000,
    "width": 64,
    "agent_id": "gain",
    "averaging": 100,
}
_Q = {
    "rollout": 30,
    "replay": 600,
    "batches": 4,
    "minibatches": 3,
    "learning_rate": 0.004,
    "gamma": 0.85,
    "td_lambda": 0.6,
    "temperature": 0.1,
    "epsilon": 0.0,
    "exploration_half_life": 1000,
    "width": 64,
    "agent_id": "weights",
    "averaging": 200,
}
_LOCAL = {
    "rollout": 50,
    "minibatches": 4,
    "learning_rate": 0.002,
    "gamma": 0.7,
    "agent_id": "bias",
    "averaging": 500,
}
MAPPO = Defaults(_MAPPO, _MAPPO | _LOCAL | {"epochs": 2, "entropy": 0.03})
VDN = QMIX = Defaults(_Q, _Q | _LOCAL | {"batches": 2, "exploration_half_life": 5000})
