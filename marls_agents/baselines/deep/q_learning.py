"""Value decomposition: the team's action value is a mix of its agents' own, learned from a replay buffer."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_agents.baselines.deep.learner import needs_extra, softmax_draw
from marls_agents.baselines.deep.settings import Q_LOCAL, QMIX_OWN_CELL, QSettings
from marls_agents.baselines.deep.shared import Rollout, SharedLearner
from marls_envs import TeamEnv
from marls_envs.common.limits import check_memory

_SPREADS = 3.0  # standard deviations of the reward in one unit of value


class TeamQLearner(SharedLearner):
    """Explores by a softmax, and keeps whole episodes, so that its targets can look many steps ahead."""

    settings: QSettings
    _LOCAL = Q_LOCAL

    def __init__(
        self, env: TeamEnv, seed: int | None = 0, observations: str | None = None, **settings: Any
    ) -> None:
        super().__init__(env, seed, observations, **settings)
        self._capacity = max(self.settings.replay // self.settings.rollout, 1) * self.settings.rollout
        blank = self._blank_step()
        needed = self._sizes.horizon * self._capacity * sum(part.nbytes for part in blank)
        check_memory(float(needed), f"the replay buffer of {type(self).__name__}", "lower replay")
        self._replay = Rollout(
            *(np.zeros((self._sizes.horizon, self._capacity, *part.shape), part.dtype) for part in blank)
        )

    def _network(self, seed: int) -> Any:
        with needs_extra(type(self).__name__, "TorchRL"):
            from marls_agents.baselines.deep.q_network import QNetwork
        return QNetwork(self._shape, self._SEES_STATE, self.settings, seed)

    def _explore(self, scores: np.ndarray, masks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        settings, teams = self.settings, scores.shape[:-1]
        left = self._halved(settings.exploration_half_life)
        drawn = softmax_draw(scores, rng, settings.temperature * left)
        at_random = rng.random(teams) < settings.epsilon * left
        if self._masked:
            return np.where(at_random, (masks * (1 + rng.random(masks.shape))).argmax(axis=-1), drawn)
        return np.where(at_random, rng.integers(scores.shape[-1], size=teams), drawn)

    def _train(self, played: Rollout, rng: np.random.Generator) -> None:
        rollout = self.settings.rollout
        first = self._updates * rollout % self._capacity
        for kept, new in zip(self._replay, played, strict=True):
            kept[:, first : first + rollout] = new
        n_kept = self._kept(self._updates + 1)
        # A constant for each step changes no choice. Taking out the mean leaves the network only the
        # differences to fit, and in this unit one temperature suits every task.
        usual = self._replay.rewards[:, :n_kept].mean(axis=1, keepdims=True)
        unit = _SPREADS * float((self._replay.rewards[:, :n_kept] - usual).std())
        unit = unit if unit > 1e-9 * np.abs(usual).max() else 1.0
        for _ in range(self.settings.batches):
            chosen = rng.choice(n_kept, rollout, replace=False)
            batch = Rollout(*(kept.take(chosen, axis=1) for kept in self._replay))
            seen = [self._inputs.views(batch.views, batch.masks)]
            if self._SEES_STATE:
                seen.append(self._inputs.state(batch.states))
            self.networks[0].update(seen, batch.actions, (batch.rewards - usual) / unit)

    def _kept(self, updates: int) -> int:
        """The episodes in the replay buffer after that many updates."""
        return min(updates * self.settings.rollout, self._capacity)

    def _content(self) -> dict[str, Any]:
        n_kept = self._kept(self._updates)
        return super()._content() | {"replay": [kept[:, :n_kept] for kept in self._replay]}

    def _restore(self, saved: dict[str, Any]) -> None:
        super()._restore(saved)
        replay = self._replay if self._masked else self._replay[:-1]
        for kept, stored in zip(replay, saved["replay"][: len(replay)], strict=True):
            filled = kept[:, : self._kept(self._updates)]
            if (stored.shape, stored.dtype) != (filled.shape, filled.dtype):
                raise ValueError("the replay buffer does not fit the learner")
            filled[:] = stored


class VDN(TeamQLearner):
    """Value-decomposition networks (Sunehag et al., 2018): the team's value is the sum of its agents'.

    observations: the kind that the agents act on; by default the env's.
    settings: any field of `QSettings`.
    """

    _OWN_CELL, _SEES_STATE = QSettings(), False


class QMIX(TeamQLearner):
    """QMIX (Rashid et al., 2018): the team's value is a state-dependent, monotone mix of its agents'.

    observations: the kind that the agents act on; by default the env's.
    settings: any field of `QSettings`.
    """

    _OWN_CELL = QMIX_OWN_CELL
