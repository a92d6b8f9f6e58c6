"""Many copies of a problem as one Gymnasium `VectorEnv`, stepped by compiled kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate

from marls_envs.api.episode import RENDERING, Screen, check_arguments, checked_actions
from marls_envs.api.observations import Observer
from marls_envs.api.referee import Referee
from marls_envs.common.limits import check_memory, checked_count
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.simulation import next_states

MOST_COPIES = 100_000_000


class TeamVectorEnv(VectorEnv):
    """N copies of `CentralEnv`: actions are (N, K), and rewards (N,).

    All copies draw on one random stream, so a seed repeats a run only with the same N.
    `render()` gives a frame for each copy; in `human` mode only the first is shown.
    """

    metadata: dict[str, Any] = {**RENDERING, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        mdp: TeamMDP,
        num_envs: int = 1,
        render_mode: str | None = None,
        observations: str = "index",
        masks: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        penalty: float = 0.0,
    ) -> None:
        self._screens: list[Screen] = []  # Gymnasium may close an env that was refused
        check_arguments(mdp, render_mode)
        self.mdp = mdp
        self.num_envs = checked_count(num_envs, "num_envs", MOST_COPIES)
        self.render_mode = render_mode
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._observer = Observer(mdp, observations, masks)
        self._check_memory()
        self._referee = Referee.of(mdp, self.num_envs, penalty)
        self.single_observation_space = self._observer.space(mdp.n_agents)
        self.single_action_space = spaces.MultiDiscrete([mdp.n_actions] * mdp.n_agents)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._states = np.tile(mdp.starts, (self.num_envs, 1))
        self._steps = np.zeros(self.num_envs, np.int64)
        self._draws = np.empty(self._states.shape)
        self._memory: np.ndarray | None = None
        self._begun = False
        self._in_step = True  # only a reset of some of the copies puts them out of step
        shown = {None: 0, "human": 1}.get(render_mode, self.num_envs)
        self._screens = [Screen(mdp, str(render_mode)) for _ in range(shown)]

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Restart every copy, or only those marked in `options["reset_mask"]` (N,)."""
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if seed is not None and np.ndim(seed):  # a seed for each copy, as Gymnasium's own vector envs take
            if np.shape(seed) != (self.num_envs,):
                raise ValueError(f"seed must be one number, or a list of {self.num_envs}: one for each copy")
            given = [each for each in np.ravel(seed).tolist() if each is not None]
            seed = int(np.random.SeedSequence(given).generate_state(1, np.uint64)[0]) if given else None
        super().reset(seed=None if seed is None else int(seed))  # type: ignore[arg-type]
        self._restart(chosen | (not self._begun))
        self._begun = True
        return self._observer.joint(self._states, self._steps), self._infos()

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        mdp = self.mdp
        if not self._begun:
            raise ValueError("the episodes have not begun: call reset()")
        chosen = checked_actions(actions, self._states.shape, mdp.n_actions)
        ended = self._steps == mdp.horizon
        restarting = ended.any()
        if restarting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ValueError(f"the episode of copy {ended.argmax()} is over: call reset()")
        if self._in_step and not restarting:
            rewards = self._advance(int(self._steps[0]), slice(None), chosen)
        else:
            rewards = np.zeros(self.num_envs)
            for step in np.unique(self._steps[~ended]).tolist():
                copies = self._steps == step
                rewards[copies] = self._advance(step, copies, chosen)
        self._steps += 1
        for copy, screen in enumerate(self._screens):
            if not ended[copy]:
                screen.step(self._states[copy], chosen[copy])
        if restarting:
            self._restart(ended)
        terminated, final = self._steps == mdp.horizon, {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and terminated.any():
            final = self._final_info(terminated)
            self._restart(terminated)
        seen = self._observer.joint(self._states, self._steps)
        return seen, rewards, terminated, np.zeros(self.num_envs, bool), self._infos() | final

    def action_masks(self) -> np.ndarray:
        """bool (N, K*A): the actions that are worth trying now."""
        return self._observer.masks(self._states, self._steps).reshape(self.num_envs, -1).astype(bool)

    def render(self) -> tuple[Any, ...] | None:
        return tuple(screen.render() for screen in self._screens) or None

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """A method's result, or an attribute, for each copy, as Gymnasium's own vector envs give it."""
        if name in ("reset", "step", "close"):
            raise ValueError(f"the copies {name} together: use {name}(), not call({name!r})")
        found = getattr(self, f"single_{name}" if name in ("observation_space", "action_space") else name)
        if not callable(found):
            return (found,) * self.num_envs
        results = found(*args, **kwargs)
        each = list(results) if name in ("render", "action_masks") and results is not None else []
        return (*each, *[None if each else results] * (self.num_envs - len(each)))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def close_extras(self, **kwargs: Any) -> None:
        for screen in self._screens:
            screen.close()

    def _advance(self, step: int, copies: slice | np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Move some copies that are all at `step`, and return their rewards."""
        mdp, states, actions = self.mdp, self._states[copies], actions[copies]
        memory = None if self._memory is None else self._memory[copies]
        rewards = mdp.reward.values(step, mdp.rows(step, states, actions), memory)
        if self._memory is not None and not isinstance(copies, slice):
            self._memory[copies] = memory
        draws = self.np_random.random(out=self._draws[: len(states)])
        moved = next_states(mdp.dynamics, step, states, actions, draws)
        if self._referee:
            moved, rewards = self._referee.settle(step, copies, states, moved, rewards)
        self._states[copies] = moved
        return rewards

    def _restart(self, copies: np.ndarray) -> None:
        if copies.all():
            self._states = np.tile(self.mdp.starts, (self.num_envs, 1))
            self._memory = self.mdp.reward.new_memory(self.num_envs)
        else:
            self._states[copies] = self.mdp.starts
            if self._memory is not None:
                self._memory[copies] = self.mdp.reward.new_memory(int(copies.sum()))
        self._steps[copies] = 0
        if self._referee:
            self._referee.restart(copies)
        self._in_step = bool((self._steps == self._steps[0]).all())
        for screen, restarted in zip(self._screens, copies, strict=False):
            if restarted:
                screen.reset()

    def _infos(self, copies: np.ndarray | None = None) -> dict[str, Any]:
        """As in Gymnasium, `_key` marks the `copies` that have `key`; by default, all."""
        if self._referee is None:
            return {}
        infos = self._referee.infos(self._states, self._steps)
        marks = np.ones(self.num_envs, bool) if copies is None else copies
        return infos | {f"_{key}": marks.copy() for key in infos}

    def _final_info(self, ended: np.ndarray) -> dict[str, Any]:
        final = np.full(self.num_envs, None, object)
        for copy, seen in enumerate(
            iterate(self.observation_space, self._observer.joint(self._states, self._steps))
        ):
            if ended[copy]:
                final[copy] = seen
        return {
            "final_obs": final,
            "_final_obs": ended.copy(),
            "final_info": self._infos(ended),
            "_final_info": ended.copy(),
        }

    def _check_memory(self) -> None:
        memory = self.mdp.reward.new_memory(1)
        each = (
            8 * self._observer.state(self.mdp.starts, 0).nbytes
            + (192 if self.mdp.rules else 64) * self.mdp.n_agents
        )
        each += 0 if memory is None else 2 * memory.nbytes
        check_memory(float(each) * self.num_envs, f"{self.num_envs:,} copies", "lower num_envs")


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        known = ", ".join(each.value for each in AutoresetMode)
        raise ValueError(f"autoreset_mode must be one of {known}; not {mode!r}") from None
