"""A `TeamMDP` as a Gymnasium env for one agent, whose team-mates follow fixed policies."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs.api.episode import checked_actions, own_info
from marls_envs.api.hooks import asked_view, call_resets
from marls_envs.api.observations import EnvOptions
from marls_envs.api.single import SingleEnv
from marls_envs.common.validation import as_indices
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.instances import Instances


class OneAgentEnv(SingleEnv):
    """`agent` observes (own state, step), and gets the team's reward.

    teammates: a `Plan`, a `Policy` or actions (K, H, S); or a function from all the agents' observations
        (1, K, ...) to their actions (1, K), which alone can serve with instances. What it chooses for `agent`
        is ignored. By default they always take action 0, which in the moving tasks is to stay.
    The other arguments are as in `TeamEnv`.
    """

    def __init__(
        self,
        mdp: TeamMDP | Instances,
        agent: int = 0,
        teammates: Any = None,
        render_mode: str | None = None,
        observations: str = "index",
        masks: bool = False,
        penalty: float = 0.0,
        window: int | None = None,
    ) -> None:
        super().__init__(mdp, EnvOptions(observations, masks, penalty, window), render_mode)
        if not isinstance(agent, int | np.integer) or not 0 <= agent < self.mdp.n_agents:
            raise ValueError(f"agent must be a whole number in 0..{self.mdp.n_agents - 1}, not {agent!r}")
        self.agent = int(agent)
        self.observation_space = self._episode.space(1)
        self.action_space = spaces.Discrete(self.mdp.n_actions)
        self._method, teammates = teammates, getattr(teammates, "policy", teammates)
        asked = asked_view(teammates, self._method).get("observations", observations)
        if callable(teammates) and asked != observations:
            raise ValueError(f"teammates asks for observations={asked!r}: make the env with those")
        self._policy = teammates if callable(teammates) else None
        self._tables = None
        if teammates is not None and not callable(teammates):
            if self.instances:
                raise ValueError(
                    "a table fits one problem: with instances, teammates must act on observations"
                )
            self._tables = _tables(teammates, self.mdp)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        self._episode.check_running()
        simulator, n_actions = self._episode.simulator, self.mdp.n_actions
        own, actions = checked_actions(action, (), n_actions), np.zeros_like(simulator.states)
        if self._tables is not None:
            actions[0] = self._tables[np.arange(self.mdp.n_agents), simulator.steps[0], simulator.states[0]]
        elif self._policy is not None:
            if simulator.steps[0] == 0:
                call_resets(1, self._policy, self._method)
            seen = self._episode.split(simulator.observations())
            actions[:] = checked_actions(self._policy(seen), actions.shape, n_actions)
        actions[0, self.agent] = own
        return self._advance(actions)

    def action_masks(self) -> np.ndarray:
        """bool (A,): the actions that are worth trying now."""
        return self._episode.simulator.masks()[0, self.agent].astype(bool)

    def _info(self) -> dict[str, Any]:
        return own_info(self._episode.simulator.infos(), self.agent)

    def _observation(self) -> Any:
        return self._episode.each()[self.agent]


def _tables(teammates: Any, mdp: TeamMDP) -> np.ndarray:
    """A private copy (K, H, S). Plans and policies live in `marls_agents`, so they are known by attribute."""
    tables = np.asarray(getattr(teammates, "actions", teammates))
    if tables.shape != (wanted := mdp.sizes[:3]):
        raise ValueError(f"teammates has shape {tables.shape}, but the problem has (K, H, S) = {wanted}")
    return as_indices(tables, "teammates", mdp.n_actions).astype(np.min_scalar_type(mdp.n_actions))
