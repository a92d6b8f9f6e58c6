"""PPO in which every agent learns from its marginal gain, with one network for any map and any team."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from marls_agents.baselines.deep.credit import marginal_gains
from marls_agents.baselines.deep.learner import DeepLearner, needs_extra, paid_on_leaving, softmax_draw
from marls_agents.baselines.deep.settings import MarginalSettings
from marls_agents.baselines.prospects import Lookout, Outlook
from marls_agents.baselines.scripted import ProspectPolicy, lookout_in, window_in
from marls_agents.constraints.rules import has_ends
from marls_envs import TeamEnv
from marls_envs.common.limits import check_memory


class MarginalPolicy(ProspectPolicy):
    """The likeliest actions of a `ProspectNetwork`."""

    def __init__(self, network: Any, lookout: Lookout, window: int, needs_masks: bool) -> None:
        super().__init__(lookout, window, needs_masks)
        self._network = network

    def _scores(self, prospects: Outlook) -> np.ndarray:
        return self._network.scores(self._network.inputs(prospects))


class MarginalPPO(DeepLearner):
    """One network that all agents run on their local views, trained by PPO on each agent's marginal gain.

    It scores each action by the same weights, from what lies ahead of that action, so the weights act on
    any map and in any team. Training takes the reward oracle, and acting does not.

    settings: any field of `MarginalSettings`.
    """

    _FORMAT = "marls marginal ppo", 1
    settings: MarginalSettings

    def __init__(self, env: TeamEnv, seed: int | None = 0, **settings: Any) -> None:
        with needs_extra("MarginalPPO", "Stable-Baselines3"):
            from marls_agents.baselines.deep.marginal_network import MarginalNetwork, n_inputs

        super().__init__(env, seed)
        self._lookout = lookout_in(env)
        defaults = MarginalSettings(window=window_in(env, self._lookout))
        self.settings = defaults.updated(settings, type(self).__name__)
        n_agents, horizon, _, n_actions = self._sizes
        rollout, window = self.settings.rollout, self.settings.window
        needed = 24.0 * horizon * rollout * n_agents * (n_inputs(n_actions) + n_actions * self.settings.width)
        check_memory(needed, "a rollout of MarginalPPO", "lower rollout or the horizon")
        self._simulator = env.vector(rollout, observations="local", window=window, masks=True, penalty=0.0)
        first = int(np.random.default_rng([0, self.seed]).integers(2**31))
        self.networks = [MarginalNetwork(self._sizes, self.settings, first)]

    @property
    def given(self) -> str:
        return "samples" if self.settings.credit == "team" else "oracle"

    @property
    def policy(self) -> MarginalPolicy:
        """The agents' best actions now, as a function of their local views."""
        return self._acting(self.networks[0].average.frozen())

    def predict(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The best actions, ready for `env.step`, for local views by agent. A narrower window earns less."""
        return self._acting(self.networks[0].average).predict(observations)

    def _acting(self, network: Any) -> MarginalPolicy:
        return MarginalPolicy(network, self._lookout, self.settings.window, has_ends(self.env.briefing))

    def _update(self, rng: np.random.Generator) -> None:
        inputs, actions, rewards = self._play(rng)
        network, horizon = self.networks[0], len(rewards)
        if not self._updates:
            network.actor.standardise(inputs)
        entropy = self.settings.entropy * self._halved(self.settings.entropy_half_life)
        rewards = (rewards / self._typical_return(rewards)).reshape(horizon, -1)
        network.update(inputs, actions, rewards, entropy, int(rng.integers(2**31)))
        self._update_average()

    def _play(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Inputs (H, N*K, D), actions (H, N*K) and each agent's pay (H, N, K)."""
        simulator, actor, credit = self._simulator, self.networks[0].actor, self.settings.credit
        acting, record, sensed = self._acting(actor), [], []
        seen, _ = simulator.reset(seed=int(rng.integers(2**63)))
        for _ in range(self._sizes.horizon):
            prospects, teams = acting.look(simulator.agent_views(seen))
            inputs = actor.inputs(prospects)
            actions = softmax_draw(actor.scores(inputs), rng)
            if credit != "team":
                sensed.append(simulator.sensed(actions.reshape(teams)))
            seen, rewards, *_, infos = simulator.step(actions.reshape(teams))
            record.append((inputs, actions, rewards, infos.get("breaches", np.zeros(teams))))
        inputs, actions, rewards, breaches = map(np.stack, zip(*record, strict=True))
        if credit == "team":
            pay, breaches = rewards[..., None].repeat(teams[1], axis=2), breaches.sum(axis=2, keepdims=True)
        else:
            pay = marginal_gains(sensed, ordered=credit == "ordered")
        return inputs, actions, paid_on_leaving(self.env, pay) - self._penalty * breaches

    @classmethod
    def _misfit(cls, saved: dict[str, Any], env: TeamEnv) -> str | None:
        return None if isinstance(env, TeamEnv) else "needs a TeamEnv, as make() gives"
