"""Multi-agent PPO: a shared actor, and a critic that sees the whole team."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_agents.baselines.deep.learner import needs_extra, softmax_draw
from marls_agents.baselines.deep.settings import MAPPO_LOCAL, MAPPOSettings
from marls_agents.baselines.deep.shared import Rollout, SharedLearner


class MAPPO(SharedLearner):
    """Multi-agent PPO (Yu et al., 2022): Stable-Baselines3's, with one actor for all and a central critic.

    observations: the kind that the agents act on; by default the env's.
    settings: any field of `MAPPOSettings`.
    """

    settings: MAPPOSettings
    _OWN_CELL, _LOCAL = MAPPOSettings(), MAPPO_LOCAL

    def _network(self, seed: int) -> Any:
        with needs_extra("MAPPO", "Stable-Baselines3"):
            from marls_agents.baselines.deep.mappo_network import MAPPONetwork
        return MAPPONetwork(self._shape, self._sizes.horizon, self.settings, seed)

    def _explore(self, scores: np.ndarray, masks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return softmax_draw(scores, rng)

    def _train(self, played: Rollout, rng: np.random.Generator) -> None:
        views = self._inputs.views(played.views, played.masks).reshape(*played.rewards.shape, -1)
        self.networks[0].update(
            np.concatenate([views, self._inputs.state(played.states)], axis=-1),
            played.actions,
            played.rewards / self._typical_return(played.rewards),
            self.settings.entropy * self._halved(self.settings.entropy_half_life),
            int(rng.integers(2**31)),
        )
