"""What every form of the environment shares: its checks, and one team's episode."""

from __future__ import annotations

import logging
import warnings
from typing import Any

import numpy as np

from marls_envs.api.constraint_monitor import ConstraintMonitor
from marls_envs.api.instance_cache import Shuffle
from marls_envs.api.observations import Observer, Problem, first_model
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.simulation import next_states
from marls_envs.tasks.instances import Instances

RENDERING: dict[str, Any] = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 4}
_THE_TEAM = np.ones(1, bool)


def check_arguments(mdp: Problem, render_mode: str | None) -> None:
    if not isinstance(mdp, Problem):
        raise ValueError(
            f"an environment needs a TeamMDP or Instances, not {mdp!r}; for a built-in task, call make()"
        )
    if render_mode is not None and render_mode not in RENDERING["render_modes"]:
        raise ValueError(f"render_mode must be one of {RENDERING['render_modes']}, not {render_mode!r}")


def asked_instance(options: Any, instances: Instances | None) -> Any:
    """What the `options` of `reset` ask for, or None."""
    asked = (options or {}).get("instance")
    if asked is not None and instances is None:
        raise ValueError("this env plays one fixed problem: to choose an instance, make it with instances=")
    return asked


def checked_actions(actions: Any, shape: tuple[int, ...], n_actions: int) -> np.ndarray:
    """int64 of this shape, in range: the kernels do not check."""
    chosen = np.asarray(actions)
    if chosen.shape != shape:
        raise ValueError(f"actions must have shape {shape}, not {chosen.shape}")
    if chosen.dtype.kind not in "iu":
        raise ValueError(f"actions must be whole numbers, not of type {chosen.dtype}")
    chosen = np.asarray(chosen, np.int64, order="C")
    if chosen.view(np.uint64).max() >= n_actions:  # as unsigned numbers, negative ones are huge
        wrong = chosen[(chosen < 0) | (chosen >= n_actions)].flat[0]
        raise ValueError(f"an action is {wrong}; it must lie in 0..{n_actions - 1}")
    return chosen


class Screen:
    """The picture of one team. The drawing code is imported on first use. A copy leaves the window behind."""

    def __init__(self, mdp: TeamMDP, mode: str) -> None:
        self._mdp, self._mode = mdp, mode
        self._viewer: Any = None
        self._history: list[tuple[np.ndarray, ...]] = [(mdp.starts,)]
        self._shown = 0

    def reset(self, mdp: TeamMDP) -> None:
        if mdp is not self._mdp:
            self.close()
        self._mdp, self._history, self._shown = mdp, [(mdp.starts,)], 0
        if self._mode == "human":
            self.render()

    def step(self, states: np.ndarray, actions: np.ndarray) -> None:
        """The new `states` (K,), and the `actions` (K,) that led to them."""
        self._history.append((states.copy(), actions.copy()))
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        if self._viewer is None:
            from marls_envs.render import Viewer

            self._viewer, self._shown = Viewer(self._mdp, self._mode), 0
        for index in range(self._shown, len(self._history)):
            (self._viewer.step if index else self._viewer.reset)(*self._history[index])
        self._shown = len(self._history)
        if self._mode != "human":
            return self._viewer.render()
        # Checkers try every mode, on servers too. Having no display is no fault of the env: log it.
        with warnings.catch_warnings(record=True, action="always") as notices:
            self._viewer.render()
        for notice in notices:
            logging.getLogger("marls").warning("%s", notice.message)
        return None

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
        self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None, "_history": list(self._history)}


class Episode:
    """One team, now in `states` (1, K) at `step` of `mdp`, which with `instances` is number `instance`."""

    def __init__(
        self,
        problem: Problem,
        render_mode: str | None,
        observations: str,
        masks: bool,
        penalty: float,
        window: int | None,
    ) -> None:
        check_arguments(problem, render_mode)
        self.instances = problem if isinstance(problem, Instances) else None
        self.instance = self.instances.numbers[0] if self.instances else None
        self.mdp = mdp = first_model(problem)
        self.referee = ConstraintMonitor.of(mdp, 1, penalty)
        self.observer = Observer(problem, observations, masks, window)
        self.states = mdp.starts[None].copy()
        self.step = 0
        self.running = False
        self._penalty = penalty
        self._shuffle = Shuffle(self.instances) if self.instances else None
        self._memory: np.ndarray | None = None
        self._draws = np.empty(self.states.shape)
        self._screen = None if render_mode is None else Screen(mdp, render_mode)

    def reset(self, rng: np.random.Generator | None, reseeded: bool = False, options: Any = None) -> None:
        asked = asked_instance(options, self.instances)
        if self.instances and self._shuffle:
            if reseeded:
                self._shuffle.forget()
            self.instance = int(self._shuffle.choose(asked, 1, rng)[0])
            self.mdp = self.instances[self.instance]
            self.referee = ConstraintMonitor.of(self.mdp, 1, self._penalty)
            self.observer.watch(self.mdp)
        self.states = self.mdp.starts[None].copy()
        self.step = 0
        self.running = True
        self._memory = self.mdp.reward.new_memory(1)
        if self.referee:
            self.referee.restart(slice(None))
        if self.observer.view.remembers:
            self.observer.view.arrive(_THE_TEAM, self.states, 0)
        if self._screen:
            self._screen.reset(self.mdp)

    def each(self) -> list[Any]:
        """What every agent now observes."""
        return self.observer.each(self.states, self.step)

    def masks(self) -> np.ndarray:
        """int8 (K, A)."""
        return self.observer.masks(self.states, self.step)[0]

    def state(self) -> np.ndarray:
        return self.observer.view.state(self.states, self.step)[0]

    def check_running(self) -> None:
        if not self.running:
            raise ValueError("the episode is over, or has not begun: call reset()")

    def advance(self, actions: np.ndarray, rng: np.random.Generator) -> float:
        """Take checked `actions` (1, K), and return the team's reward, less any penalty."""
        mdp, step, before = self.mdp, self.step, self.states
        reward = mdp.reward.values(step, mdp.rows(step, before, actions), self._memory)
        self.states = next_states(mdp.dynamics, step, before, actions, rng.random(out=self._draws))
        if self.referee:
            self.states, reward = self.referee.settle(step, slice(None), before, self.states, reward)
        self.step = step + 1
        self.running = self.step < mdp.horizon
        if self.observer.view.remembers:
            self.observer.view.arrive(_THE_TEAM, self.states, self.step)
        if self._screen:
            self._screen.step(self.states[0], actions[0])
        return reward.item()

    def info(self) -> dict[str, Any]:
        """A controller's: numbers for the team, and arrays (K,) by agent. It is empty without rules."""
        if self.referee is None:
            return {}
        infos = self.referee.infos(self.states, self.step)
        return {key: values[0] if values.ndim > 1 else values.item() for key, values in infos.items()}

    def own_infos(self) -> list[dict[str, Any]]:
        """Each agent's part of `info`."""
        info = self.info()
        return [
            {
                key: value.item(agent) if isinstance(value, np.ndarray) else value
                for key, value in info.items()
            }
            for agent in range(self.mdp.n_agents)
        ]

    def render(self) -> Any:
        return self._screen and self._screen.render()

    def close(self) -> None:
        if self._screen:
            self._screen.close()
