"""What every form of the environment shares, whatever its simulator: instances, masks, infos and pictures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs.api.instance_cache import Shuffle
from marls_envs.api.observations import EnvOptions, Problem, first_model, simulator_for
from marls_envs.api.screen import RENDERING, Screen
from marls_envs.api.simulator import THE_TEAM
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.instances import Instances


def checked_actions(actions: Any, shape: tuple[int, ...], n_actions: int) -> np.ndarray:
    """int64 of this shape, in range: the kernels do not check."""
    chosen = np.asarray(actions)
    if chosen.shape != shape:
        raise ValueError(f"actions must have shape {shape}, not {chosen.shape}")
    if chosen.dtype.kind not in "iu":
        raise ValueError(f"actions must be whole numbers, not of type {chosen.dtype}")
    chosen = np.asarray(chosen, np.int64, order="C")
    if np.count_nonzero(chosen.view(np.uint64) >= n_actions):  # unsigned, negative numbers are huge
        wrong = chosen[(chosen < 0) | (chosen >= n_actions)].flat[0]
        raise ValueError(f"an action is {wrong}; it must lie in 0..{n_actions - 1}")
    return chosen


def own_info(infos: dict[str, np.ndarray], agent: int) -> dict[str, Any]:
    """Of the `infos` of one team, those of the whole team and the agent's own."""
    return {key: values.item(agent if values.ndim > 1 else 0) for key, values in infos.items()}


class TeamEpisodes:
    """The episodes of the `n_teams` of a vector env, or else of one team.

    like: a model with the agents, steps and actions of them all.
    numbers: (N,), the instance that each team plays; None for a fixed problem.
    """

    def __init__(
        self, problem: Problem, options: EnvOptions, render_mode: str | None, n_teams: int | None = None
    ) -> None:
        if render_mode is not None and render_mode not in RENDERING["render_modes"]:
            raise ValueError(f"render_mode must be one of {RENDERING['render_modes']}, not {render_mode!r}")
        self.simulator = self._whole = simulator_for(problem, options, n_teams)
        self.like, self._masked, count = first_model(problem), options.masks, n_teams or 1
        self.instances = problem if isinstance(problem, Instances) else None
        self.numbers = np.full(count, self.instances.numbers[0]) if self.instances else None
        self.state_space = self.simulator.state_space()
        self._shuffle = Shuffle(self.instances) if self.instances else None
        shown = {None: 0, "human": 1}.get(render_mode, count)
        self.screens = [Screen(self.like, str(render_mode), self.simulator.shown(0)) for _ in range(shown)]

    def model(self, team: int) -> TeamMDP:
        if self.instances is None or self.numbers is None:
            return self.like
        return self.instances[self.numbers.item(team)]

    def restart(self, teams: np.ndarray, env: Any, reseeded: bool = False, options: Any = None) -> None:
        """Begin again for the `teams` (N,), on the instances that `options` asks for, or else the next.

        `env.np_random` is read only if there is something to draw, so that copies of a new env differ.
        """
        asked, numbers = (options or {}).get("instance"), None
        if self._shuffle and self.numbers is not None:
            if reseeded:
                self._shuffle.forget()
            if asked is None:
                numbers = self._shuffle.take(int(np.count_nonzero(teams)), env.np_random)
            else:
                numbers = self._shuffle.checked(asked, len(teams))[teams]
            self.numbers = self.numbers.copy()  # the caller may have kept the last
            self.numbers[teams] = numbers
        elif asked is not None:
            raise ValueError(
                "this env plays one fixed problem: to choose an instance, make it with instances="
            )
        self._whole.draw_keys(teams, env)
        self._whole.restart(teams, numbers)
        for team, screen in enumerate(self.screens):
            if teams[team]:
                screen.reset(self.model(team), self.simulator.shown(team))

    def advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """As `Simulator.advance`."""
        rewards = self.simulator.advance(teams, actions, rng)
        for team, screen in enumerate(self.screens):
            if teams[team]:
                screen.step(self.simulator.shown(team), actions[team])
        return rewards

    def space(self, n_agents: int) -> spaces.Space:
        """The observations of one who sees, and acts for, `n_agents` agents."""
        seen = self.simulator.view.space(n_agents)
        if not self._masked:
            return seen
        masks = spaces.Box(0, 1, (n_agents * self.like.n_actions,), np.int8)
        return spaces.Dict(observation=seen, action_mask=masks)

    def joint(self) -> Any:
        """(N, ...): the controllers' observations."""
        seen = self.simulator.observations()
        if not self._masked:
            return seen
        return {"action_mask": self.simulator.masks().reshape(len(seen), -1), "observation": seen}

    def split(self, joint: Any) -> Any:
        """(N, K, ...): the agents' own observations, out of `joint`."""
        if not isinstance(joint, Mapping):
            return self.simulator.view.split(np.asarray(joint), self.like.n_agents)
        masks = joint["action_mask"].reshape(-1, self.like.n_agents, self.like.n_actions)
        return {"action_mask": masks, "observation": self.split(joint["observation"])}

    def close(self) -> None:
        for screen in self.screens:
            screen.close()


class Episode(TeamEpisodes):
    """The episode of a single env's team."""

    running = False

    @property
    def instance(self) -> int | None:
        return None if self.numbers is None else self.numbers.item()

    def reset(self, env: Any, reseeded: bool, options: Any) -> None:
        self.restart(THE_TEAM, env, reseeded, options)
        self.running, self.simulator = True, self._whole.of_one_team()

    def check_running(self) -> None:
        if not self.running:
            raise ValueError("the episode is over, or has not begun: call reset()")

    def step(self, actions: np.ndarray, rng: np.random.Generator) -> float:
        """Take checked `actions` (1, K), and return the team's reward, less any penalty."""
        reward = self.advance(THE_TEAM, actions, rng).item()
        self.running = self.simulator.steps.item() < self.like.horizon
        return reward

    def each(self) -> list[Any]:
        """What every agent now observes."""
        seen = self.simulator.view.each(self.simulator.states, self.simulator.steps)
        if not self._masked:
            return seen
        masks = self.simulator.masks()[0]
        return [{"action_mask": mask, "observation": own} for mask, own in zip(masks, seen, strict=True)]

    def render(self) -> Any:
        return self.screens[0].render() if self.screens else None
