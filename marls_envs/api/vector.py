"""Many copies of a problem as one Gymnasium `VectorEnv`, stepped by compiled kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate

from marls_envs.api.episode import TeamEpisodes, checked_actions
from marls_envs.api.observations import EnvOptions
from marls_envs.api.screen import RENDERING
from marls_envs.api.sightings import Sensed
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.common.limits import checked_count
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.instances import Instances

MOST_COPIES = 100_000_000


class TeamVectorEnv(VectorEnv):
    """N copies of `CentralEnv`: actions are (N, K), and rewards (N,).

    All copies draw on one random stream, so a seed repeats a run only with the same N.
    `render()` gives a frame for each copy; in `human` mode only the first is shown.
    With `Instances`, every copy takes another at each reset. `instance` (N,) holds their numbers, and `mdp`
    is the first copy's model. `max_episode_steps` truncates episodes, as Gymnasium's `TimeLimit` does.
    """

    metadata: dict[str, Any] = {**RENDERING, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        mdp: TeamMDP | Instances,
        num_envs: int = 1,
        render_mode: str | None = None,
        observations: str = "index",
        masks: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        penalty: float = 0.0,
        window: int | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self.num_envs = checked_count(num_envs, "num_envs", MOST_COPIES)
        self.observations, self.render_mode = observations, render_mode
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        options = EnvOptions(observations, masks, penalty, window)
        self._episodes = episodes = TeamEpisodes(mdp, options, render_mode, self.num_envs)
        self._simulator, self.instances, like = episodes.simulator, episodes.instances, episodes.like
        self.single_observation_space = episodes.space(like.n_agents)
        self.single_action_space = spaces.MultiDiscrete([like.n_actions] * like.n_agents)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.agent_observation_space, self.state_space = episodes.space(1), episodes.state_space
        self._horizon = np.array(like.horizon)  # NumPy compares with an array sooner than with an int
        limit = like.horizon + 1 if max_episode_steps is None else max_episode_steps
        self._limit = np.array(checked_count(limit, "max_episode_steps", 2**62))
        self._last_step, self._begun = np.array(min(like.horizon, limit)), False

    @property
    def mdp(self) -> TeamMDP:
        return self._episodes.model(0)

    @property
    def instance(self) -> np.ndarray | None:
        return self._episodes.numbers

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Restart every copy, or only those marked in `options["reset_mask"]` (N,).

        `options["instance"]` is the number of an instance for them all, or one (N,) for each copy.
        """
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if seed is not None and np.ndim(seed):  # a seed for each copy, as Gymnasium's own vector envs take
            if np.shape(seed) != (self.num_envs,):
                raise ValueError(f"seed must be one number, or a list of {self.num_envs}: one for each copy")
            given = [each for each in np.ravel(seed).tolist() if each is not None]
            seed = int(np.random.SeedSequence(given).generate_state(1, np.uint64)[0]) if given else None
        super().reset(seed=None if seed is None else int(seed))  # type: ignore[arg-type]
        self._episodes.restart(chosen | (not self._begun), self, seed is not None, options)
        self._begun = True
        return self._episodes.joint(), self._infos()

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        episodes, simulator = self._episodes, self._simulator
        if not self._begun:
            raise ValueError("the episodes have not begun: call reset()")
        chosen = checked_actions(actions, simulator.states.shape, episodes.like.n_actions)
        running = simulator.steps < self._last_step
        restarting = np.count_nonzero(running) < self.num_envs
        if restarting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ValueError(f"the episode of copy {running.argmin()} is over: call reset()")
        rewards = episodes.advance(running, chosen, self.np_random)
        if restarting:
            episodes.restart(~running, self)
        terminated, truncated, final = simulator.steps == self._horizon, simulator.steps == self._limit, {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            final = self._final_info(ended)
            episodes.restart(ended, self)
        return episodes.joint(), rewards, terminated, truncated, self._infos() | final

    def agent_views(self, observations: Any) -> Any:
        """(N, K, ...): each agent's own observation, as `TeamEnv` gives it, out of the controllers'."""
        return self._episodes.split(observations)

    def state(self) -> np.ndarray:
        """(N, ...): each copy's `TeamEnv.state`, for a central critic."""
        return self._simulator.state()

    def action_masks(self) -> np.ndarray:
        """bool (N, K*A): the actions that are worth trying now."""
        return self._simulator.masks().reshape(self.num_envs, -1).astype(bool)

    def sensed(self, actions: Any) -> Sensed:
        """The reward oracle: what `step(actions)` would pay for, agent by agent and item by item."""
        shape, n_actions = self._simulator.states.shape, self._episodes.like.n_actions
        return self._simulator.sensed(checked_actions(actions, shape, n_actions))

    def situations(self) -> list[list[GroupSituation]]:
        """Each copy's `TeamEnv.situations`."""
        return self._simulator.situations()

    def render(self) -> tuple[Any, ...] | None:
        return tuple(screen.render() for screen in self._episodes.screens) or None

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """A method's result, or an attribute, for each copy, as Gymnasium's own vector envs give it."""
        if name in ("reset", "step", "close"):
            raise ValueError(f"the copies {name} together: use {name}(), not call({name!r})")
        if name == "mdp":
            return tuple(map(self._episodes.model, range(self.num_envs)))
        if name == "instance" and self.instance is not None:
            return tuple(self.instance.tolist())
        found = getattr(self, f"single_{name}" if name in ("observation_space", "action_space") else name)
        if not callable(found):
            return (found,) * self.num_envs
        results = found(*args, **kwargs)
        each = (
            list(results)
            if name in ("render", "action_masks", "state", "situations") and results is not None
            else []
        )
        return (*each, *[None if each else results] * (self.num_envs - len(each)))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_episodes"):  # Gymnasium may close an env that was refused
            self._episodes.close()

    def _infos(self, copies: np.ndarray | None = None) -> dict[str, Any]:
        """As in Gymnasium, `_key` marks the `copies` that have `key`; by default, all."""
        if not (infos := self._simulator.infos()):
            return infos
        marks = np.ones(self.num_envs, bool) if copies is None else copies
        return infos | {f"_{key}": marks.copy() for key in infos}

    def _final_info(self, ended: np.ndarray) -> dict[str, Any]:
        final = np.full(self.num_envs, None, object)
        for copy, seen in enumerate(iterate(self.observation_space, self._episodes.joint())):
            if ended[copy]:
                final[copy] = seen
        return {
            "final_obs": final,
            "_final_obs": ended.copy(),
            "final_info": self._infos(ended),
            "_final_info": ended.copy(),
        }


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        known = ", ".join(each.value for each in AutoresetMode)
        raise ValueError(f"autoreset_mode must be one of {known}; not {mode!r}") from None
