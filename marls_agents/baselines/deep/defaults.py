"""The default settings of MAPPO, VDN and QMIX, which won ``python -m benchmarks.deep_search``."""

from __future__ import annotations

from typing import Any, NamedTuple


class Defaults(NamedTuple):
    own_cell: dict[str, Any]
    local: dict[str, Any]


MAPPO = Defaults(
    own_cell={
        "rollout": 30,
        "epochs": 6,
        "minibatches": 2,
        "learning_rate": 0.008,
        "gamma": 0.85,
        "gae_lambda": 0.7,
        "clip_range": 0.3,
        "entropy": 0.2,
        "entropy_half_life": 3000,
        "width": 64,
        "agent_id": "gain",
        "averaging": 100,
    },
    local={
        "rollout": 50,
        "epochs": 2,
        "minibatches": 8,
        "learning_rate": 0.002,
        "gamma": 0.8,
        "gae_lambda": 0.5,
        "clip_range": 0.3,
        "entropy": 0.08,
        "entropy_half_life": 10000,
        "width": 64,
        "agent_id": "bias",
        "averaging": 1000,
    },
)
VDN = Defaults(
    own_cell={
        "rollout": 30,
        "replay": 150,
        "batches": 6,
        "minibatches": 2,
        "learning_rate": 0.004,
        "gamma": 0.85,
        "td_lambda": 0.7,
        "temperature": 0.08,
        "epsilon": 0.05,
        "exploration_half_life": 1500,
        "width": 64,
        "agent_id": "weights",
        "averaging": 200,
    },
    local={
        "rollout": 50,
        "replay": 500,
        "batches": 2,
        "minibatches": 5,
        "learning_rate": 0.002,
        "gamma": 0.8,
        "td_lambda": 0.6,
        "temperature": 0.05,
        "epsilon": 0.0,
        "exploration_half_life": 10000,
        "width": 96,
        "agent_id": "bias",
        "averaging": 1000,
    },
)
QMIX = Defaults(VDN.own_cell | {"replay": 300, "minibatches": 3, "learning_rate": 0.002}, VDN.local)
